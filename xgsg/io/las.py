"""LAS well logs.

lasio reads the header. The rows are counted out here, so that a short one is an error and does
not shift the curves that follow it.
"""

import io
import re
from typing import Any

import numpy as np
import xarray as xr

from xgsg.extras import require
from xgsg.io.labels import axis, labelled, spelling
from xgsg.io.missing import blank
from xgsg.io.numerals import decimal_marks, is_number, to_numbers
from xgsg.io.problems import ReadError, parsing, remark
from xgsg.io.request import Request, choose
from xgsg.units import seconds

_SECTION = re.compile(r"\s*~\s*([A-Za-z]\w*)")
# Fixed-width columns run together where a negative number fills its field.
_RUN_ON = re.compile(r"(?<=\d)-(?=\d+[.,]\d)")
# The value ends at the colon. Writers leave out the dot, add a unit, and repeat the line.
_NULL = re.compile(
    r"\s*NULL(?:[ _]?VAL(?:UE)?)?_?\d?\s*(?:\.([^\s:]*)|\s|(?=:))([^:]*):?(.*)", re.IGNORECASE
)
_WORD = re.compile(r'"[^"]*"|\S+')


def is_log(lines: list[str]) -> bool:
    """Tell whether text starts with the sections of a LAS file."""
    return any(re.match(r"\s*~\s*[VWCvwc]", line) for line in lines[:200])


def _split(lines: list[str]) -> tuple[str, range]:
    """Return the header in the spelling that lasio expects, and the line numbers of the rows."""
    sections = {
        place: match[1].upper()
        for place, line in enumerate(lines)
        if "~" in line and (match := _SECTION.match(line))
    }
    data = next((p for p, name in sections.items() if name[0] == "A" or name == "LOG_DATA"), None)
    if data is None:
        raise ReadError("has no ~A section of data: it is truncated, or not a LAS log.")
    titles = {
        place: "~" + {"LOG_DEFINITION": "C", "LOG_PARAMETER": "P"}.get(name, name.capitalize())
        for place, name in sections.items()
    }
    header = [titles.get(place, lines[place]) for place in range(min(sections), data)]
    end = min((place for place in sections if place > data), default=len(lines))
    # lasio makes up a ~W section, in metres, where it finds none.
    header += [] if any(name[0] == "W" for name in sections.values()) else ["~Well"]
    return "\n".join([*header, "~A", ""]), range(data + 1, end)


def _item(section: Any, mnemonic: str) -> str:
    return str(section[mnemonic].value).strip() if mnemonic in section else ""


def _nulls(header: str) -> set[str]:
    """Return every spelling of "missing" that a header declares."""
    found = set()
    for match in filter(None, map(_NULL.match, header.splitlines())):
        unit, value, description = (part.strip() for part in match.groups(""))
        # With no blank after the dot the value sits where the unit should. LAS 1.2 may put it
        # after the colon.
        strays = [text for text in (unit, description) if is_number(text) or set(text) == {"*"}]
        for text in [value.strip("\"'")] if value else strays[:1]:
            words = [word.rstrip(",;") for word in text.split()]
            found |= set(words) if all(map(is_number, words)) else {text.casefold()}
    return found - {""}


def _codes(nulls: set[str]) -> list[float]:
    numbers = [text.replace(",", ".") for text in nulls if is_number(text)]
    return [float(to_numbers([text], lambda _: "the NULL line", ".")[0]) for text in numbers]


def _placed(positions: np.ndarray, codes: list[float]) -> np.ndarray:
    """Tell which rows have a depth. One that equals NULL does, if it is in step with the others."""
    placed = np.abs(positions) < 1e30
    doubtful = placed & np.isnan(blank(positions, codes))
    sure = np.flatnonzero(placed & ~doubtful)
    if sure.size < 2:
        return placed
    steps = np.abs(np.diff(positions[sure]) / np.diff(sure))
    for row in np.flatnonzero(doubtful):
        after = int(np.searchsorted(sure, row))
        if 0 < after < sure.size:
            ends = positions[sure[after - 1 : after + 1]]
            placed[row] = ends.min() <= positions[row] <= ends.max()
        else:
            # At an end of the log, it must carry on outwards by about its usual steps.
            end, inner = (sure[0], sure[1]) if after == 0 else (sure[-1], sure[-2])
            beyond = (positions[row] - positions[end]) * np.sign(positions[end] - positions[inner])
            placed[row] = 0 <= beyond <= 3 * steps.max() * abs(row - end)
    return placed


def _rows(lines: list[str], places: range, log: Any) -> tuple[list[list[str]], list[int]]:
    """Gather one row of cells for each depth, with the number of the line that it starts on."""
    width, wrapped = len(log.curves), _item(log.version, "WRAP").upper().startswith("Y")
    delimiter = {"COMMA": ",", "TAB": "\t"}.get(_item(log.version, "DLM").upper())
    rows: list[list[str]] = []
    numbers: list[int] = []
    for place in places:
        line = lines[place]
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        cells = line.split(delimiter)
        if len(cells) != width and delimiter is None:
            cells = _WORD.findall(_RUN_ON.sub(" -", line.replace(";", " ")))
        if wrapped and rows and len(rows[-1]) < width:
            rows[-1] += cells
        elif rows or any(map(is_number, cells[:2])):
            rows.append(cells)
            numbers.append(place + 1)
    for row, number in zip(rows, numbers, strict=True):
        if len(row) != width:
            raise ReadError(
                f"the row on line {number} has {len(row)} values for {width} curves: the file is "
                "truncated, or its ~C section does not match its data."
            )
    if not rows:
        raise ReadError("has no rows of numbers in its ~A section.")
    return rows, numbers


def _number(log: Any, mnemonic: str) -> float:
    try:
        return float(_item(log.well, mnemonic).replace(",", "."))
    except ValueError:
        return np.nan


def _index(log: Any, positions: np.ndarray, codes: list[float]) -> xr.Variable:
    stop, step = _number(log, "STOP"), np.abs(np.diff(positions)).max(initial=0)
    beyond = (stop - positions[-1]) * np.sign(positions[-1] - positions[0])
    if stop not in codes and beyond > 1.5 * step:
        remark(f"ends at {positions[-1]:g} but its header says {stop:g}: it may be truncated.")
    unit = (log.curves[0].unit or (log.well["STRT"].unit if "STRT" in log.well else "")).strip()
    if seconds(unit):
        return axis("time", positions, unit.lower())
    if re.fullmatch(r"0?\.?1 ?IN", unit.upper()):
        return axis("depth", positions / 10, "in")
    return axis("depth", positions, "ft" if unit.upper() == "F" else spelling(unit, position=True))


def parse_log(lines: list[str], request: Request) -> xr.DataArray:
    """Parse one curve along the file's own depths."""
    lasio = require("lasio", "io", "Reading LAS logs")
    header, places = _split(lines)
    with parsing("a LAS log"):
        log = lasio.read(io.StringIO(header), ignore_data=True, ignore_header_errors=True)
    names = [curve.mnemonic for curve in log.curves]
    chosen = choose(request.variable, names, "curve", range(1, len(names)))
    rows, numbers = _rows(lines, places, log)
    usual = "," if decimal_marks(cell for row in rows[:50] for cell in row) == {","} else "."

    nulls = _nulls(header)
    codes, words = _codes(nulls), {text for text in nulls if not is_number(text)}

    def column(place: int) -> np.ndarray:
        cells = [row[place] for row in rows]
        if words:
            cells = ["" if cell.strip(' "').casefold() in words else cell for cell in cells]
        return to_numbers(cells, lambda i: f"line {numbers[i]}", request.decimal, usual)

    positions, values = column(0), blank(column(chosen), codes)
    placed = _placed(positions, codes)
    if not placed.any():
        raise ReadError("has no row with a depth.")
    if not placed.all():
        remark(f"left out {np.sum(~placed)} rows that have no depth.")
    index = _index(log, positions[placed], codes)
    curve = log.curves[chosen]
    array = labelled(values[placed], {str(index.dims[0]): index}, names[chosen], curve.unit or None)
    extra = {"description": curve.descr.strip(), "well": _item(log.well, "WELL")}
    return array.assign_attrs({key: value for key, value in extra.items() if value})
