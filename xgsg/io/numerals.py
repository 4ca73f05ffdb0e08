"""Cells of text to numbers: decimal commas, grouped thousands and words for "missing"."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import numpy as np

from xgsg.errors import option
from xgsg.io.problems import ReadError

_MISSING = {
    *("", "-", "--", "---", "\u2014", ".", "?", "*", "\\n", "na", "n/a", "n.a.", "n.a", "<na>"),
    *("nan", "-nan", "+nan", "null", "(null)", "none", "nil", "nd", "n.d.", "missing", "nodata"),
    *("no data", "bad", "inf", "+inf", "-inf", "infinity", "-infinity", "1.#qnan", "-1.#ind"),
    *("#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#null!", "#name?"),
}


def _numeral(mark: str, separators: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{separators} '\u2019]\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][+-]?\d+)?")


_NUMERAL = {".": _numeral(".", ","), ",": _numeral(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("dD", "ee", ", '\u2019"),
    ",": str.maketrans(",dD", ".ee", ". '\u2019"),
}


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty or a word for "missing"."""
    return cell.strip().lower() in _MISSING


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    cell = cell.strip()
    return not cell.endswith(",") and any(form.fullmatch(cell) for form in _NUMERAL.values())


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that some cell proves, as "0,5" does and "1,234" does not."""
    proven = set()
    for cell in map(str.strip, cells):
        marks = [mark for mark, form in _NUMERAL.items() if form.fullmatch(cell)]
        if len(marks) == 1:
            proven.add(marks[0])
    return proven


def _decimal_mark(cells: Sequence[str], usual: str | None, where: Callable[[int], str]) -> str:
    """Settle the mark from these cells, or else from what is usual in the rest of the file."""
    marked = [i for i, cell in enumerate(cells) if ("," in cell or "." in cell) and is_number(cell)]
    proven = decimal_marks(cells[i] for i in marked[:1000]) or decimal_marks(
        cells[i] for i in marked
    )
    if len(proven) == 2:
        comma = next(i for i in marked if decimal_marks([cells[i]]) == {","})
        raise ReadError(
            f"{where(comma)} has {cells[comma].strip()!r} with a decimal comma, but other cells "
            "have a decimal point. Use one of the two throughout."
        )
    if proven or not marked:
        return proven.pop() if proven else "."
    signs = {"," if "," in cells[i] else "." for i in marked}
    if signs == {usual or "."}:
        return signs.pop()
    raise ReadError(
        f"{where(marked[0])} has {cells[marked[0]].strip()!r}, whose mark may be a decimal one or "
        f"may group thousands. Pass {option('decimal', ',')} or {option('decimal', '.')}."
    )


def to_numbers(
    cells: Sequence[str],
    where: Callable[[int], str],
    decimal: str | None = None,
    usual: str | None = None,
) -> np.ndarray:
    """Convert cells to floats, with NaN for the missing ones.

    Parameters
    ----------
    cells
        One column, or all the cells of a grid.
    where
        Describes the place of a cell, for messages.
    decimal
        The decimal mark, if the caller gave it.
    usual
        The decimal mark that the rest of the file points to.
    """
    if "," not in (decimal, usual):
        with suppress(ValueError):
            return np.array([float(cell or "nan") for cell in cells])
    mark = decimal or _decimal_mark(cells, usual, where)
    form, plain = _NUMERAL[mark], _TO_PYTHON[mark]
    numbers = np.full(len(cells), np.nan)
    for place, cell in enumerate(map(str.strip, cells)):
        if form.fullmatch(cell):
            numbers[place] = float(cell.translate(plain))
        elif not is_missing(cell):
            fault = f"a number with the decimal mark {mark!r}" if is_number(cell) else "a number"
            raise ReadError(
                f"{where(place)} has {cell[:40]!r}, which is not {fault}. Correct it, or write "
                "NaN if the value is missing."
            )
    return numbers


def stream_numbers(lines: Sequence[str], first: int, decimal: str | None) -> np.ndarray:
    """Convert all the blank-separated numbers from a line onwards, however they are wrapped."""

    def where(place: int) -> str:
        ends = np.cumsum([len(line.split()) for line in lines[first:]])
        return f"line {first + 1 + np.searchsorted(ends, place, side='right')}"

    return to_numbers(" ".join(lines[first:]).split(), where, decimal)
