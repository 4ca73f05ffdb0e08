"""LAS well logs.

lasio reads the header. The rows are counted out here, so that a short one is an error and does
not shift the curves that follow it.
"""

import io
import re
from typing import Any

import numpy as np
import xarray as xr

from xgsg.errors import option
from xgsg.extras import require
from xgsg.io import las_sections
from xgsg.io.cells import split
from xgsg.io.labels import axis, labelled, spelling
from xgsg.io.las_sections import DataSet
from xgsg.io.missing import blank
from xgsg.io.numerals import decimal_marks, is_number, to_numbers
from xgsg.io.problems import ReadError, listing, parsing, remark
from xgsg.io.request import Request, choose, find
from xgsg.units import metres, seconds

# Fixed-width columns run together where a negative number fills its field.
_RUN_ON = re.compile(r"(?<=\d)-(?=\d+[.,]\d)")
# The value ends at the colon. Writers leave out the dot, add a unit, and repeat the line.
_NULL = re.compile(
    r"\s*NULL(?:[ _]?VAL(?:UE)?)?_?\d?\s*(?:\.([^\s:]*)|\s|(?=:))([^:]*):?(.*)", re.IGNORECASE
)
_WORD = re.compile(r'"[^"]*"|\S+')
_BASES = ("B", "BOT", "BASE", "BOTTOM", "TO")


def is_log(lines: list[str]) -> bool:
    """Tell whether text starts with the sections of a LAS file."""
    return any(re.match(r"\s*~\s*[VWCvwc]", line) for line in lines[:200])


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


def _rows(lines: list[str], data: DataSet, log: Any) -> tuple[list[list[str]], list[int]]:
    """Gather one row of cells for each depth, with the number of the line that it starts on."""
    width, wrapped = len(log.curves), _item(log.version, "WRAP").upper().startswith("Y")
    delimiter = {"COMMA": ",", "TAB": "\t"}.get(_item(log.version, "DLM").upper())
    rows: list[list[str]] = []
    numbers: list[int] = []
    for place in data.rows:
        line = lines[place]
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        cells = split(line, delimiter) if delimiter and '"' in line else line.split(delimiter)
        if len(cells) != width and delimiter is None:
            cells = _WORD.findall(_RUN_ON.sub(" -", line.replace(";", " ")))
        if wrapped and rows and len(rows[-1]) < width:
            rows[-1] += cells
        elif rows or any(map(is_number, cells[:2] if data.is_log else cells)):
            rows.append(cells)
            numbers.append(place + 1)
    for row, number in zip(rows, numbers, strict=True):
        if len(row) != width:
            raise ReadError(
                f"the row on line {number} has {len(row)} values for {width} curves: the file is "
                "truncated, or its ~C section does not match its data."
            )
    if not rows:
        raise ReadError(f"has no rows of numbers in its ~{data.title} section.")
    return rows, numbers


def _number(log: Any, mnemonic: str) -> float:
    try:
        return float(_item(log.well, mnemonic).replace(",", "."))
    except ValueError:
        return np.nan


def _check_end(log: Any, positions: np.ndarray, codes: list[float]) -> None:
    stop, step = _number(log, "STOP"), np.abs(np.diff(positions)).max(initial=0)
    beyond = (stop - positions[-1]) * np.sign(positions[-1] - positions[0])
    if stop not in codes and beyond > 1.5 * step:
        remark(f"ends at {positions[-1]:g} but its header says {stop:g}: it may be truncated.")


def _index(log: Any, column: int, positions: np.ndarray) -> xr.Variable:
    unit = (
        log.curves[column].unit or (log.well["STRT"].unit if "STRT" in log.well else "")
    ).strip()
    if seconds(unit):
        return axis("time", positions, unit.lower())
    if re.fullmatch(r"0?\.?1 ?IN", unit.upper()):
        return axis("depth", positions / 10, "in")
    return axis("depth", positions, "ft" if unit.upper() == "F" else spelling(unit, position=True))


def _depth_columns(data: DataSet, log: Any) -> list[int]:
    """Find the column of depths, or the two that give the top and the base of an interval."""
    if data.is_log:
        return [0]
    names = [curve.mnemonic.upper() for curve in log.curves]
    for place, name in enumerate(names):
        stem = re.fullmatch(r"(.*?)(?:TOP|T|FROM)", name)
        bases = [stem[1] + end for end in _BASES if stem[1] + end in names] if stem else []
        if bases:
            return [place, names.index(bases[0])]
    depths = [place for place, name in enumerate(names) if re.fullmatch(r"MD|.*DEP(TH?)?", name)]
    lengths = [p for p, curve in enumerate(log.curves) if curve.unit == "F" or metres(curve.unit)]
    return (depths or lengths or [0])[:1]


def _chosen(logs: dict[DataSet, Any], variable: str | int | None) -> tuple[list[DataSet], int]:
    """Return the data sets that hold a curve, and its place in them. The log is searched first."""
    curves = [(data, place) for data, log in logs.items() for place in range(len(log.curves))]
    names = [logs[data].curves[place].mnemonic for data, place in curves]
    first = next(iter(logs))
    if isinstance(variable, str) and variable.strip().casefold() not in map(str.casefold, names):
        titled = [f"{data.title}/{name}" for (data, _), name in zip(curves, names, strict=True)]
        if variable.casefold() in map(str.casefold, titled):
            data, place = curves[find(variable, titled, "curve")]
            return [data], place
    if variable is None:
        likely = [
            number
            for number, (data, place) in enumerate(curves)
            if (data == first or (not first.is_log and data.definition != first.definition))
            and place not in _depth_columns(data, logs[data])
            and "{S" not in logs[data].curves[place].descr
        ]
        found = [choose(None, names, "curve", likely)]
    else:
        found = [n for n, name in enumerate(names) if name.casefold() == str(variable).casefold()]
        found.sort(key=lambda number: names[number] != variable)
        found = found or [find(variable, names, "curve")]
    data, place = curves[found[0]]
    # The cores of one well continue each other, where the runs of a log may repeat it.
    sets = [data] if data.is_log else [each for each in logs if each.definition == data.definition]
    name = names[found[0]]
    if others := [
        d.title for (d, _), n in zip(curves, names, strict=True) if n == name and d not in sets
    ]:
        remark(
            f"also has {name} in {listing(others)}, which was not read. For that, pass "
            f"{option('variable', f'{others[0]}/{name}')}."
        )
    return sets, place


def parse_log(lines: list[str], request: Request) -> xr.DataArray:
    """Parse one curve along the file's own depths."""
    lasio = require("lasio", "io", "Reading LAS logs")
    header, all_sets = las_sections.split(lines)
    logs = {}
    with parsing("a LAS log"):
        for data in all_sets:
            text = "\n".join([*header, "~C", *(lines[p] for p in data.definition), "~A", ""])
            logs[data] = lasio.read(io.StringIO(text), ignore_data=True, ignore_header_errors=True)
    sets, chosen = _chosen(logs, request.variable)
    log, parts = logs[sets[0]], [_rows(lines, data, logs[data]) for data in sets]
    rows = [row for each, _ in parts for row in each]
    numbers = [number for _, each in parts for number in each]
    usual = "," if decimal_marks(cell for row in rows[:50] for cell in row) == {","} else "."

    nulls = _nulls("\n".join(header))
    codes, words = _codes(nulls), {text for text in nulls if not is_number(text)}

    def column(place: int) -> np.ndarray:
        cells = [row[place] for row in rows]
        if words:
            cells = ["" if cell.strip(' "').casefold() in words else cell for cell in cells]
        return to_numbers(cells, lambda i: f"line {numbers[i]}", request.decimal, usual)

    depths = _depth_columns(sets[0], log)
    positions, values = column(depths[0]), blank(column(chosen), codes)
    placed = _placed(positions, codes)
    if len(depths) == 2:
        remark("gives intervals of depth, so each value was put at the middle of its own.")
        bases = blank(column(depths[1]), codes)
        positions = np.where(np.isnan(bases), positions, (positions + bases) / 2)
    if not placed.any():
        raise ReadError("has no row with a depth.")
    if not placed.all():
        remark(f"left out {np.sum(~placed)} rows that have no depth.")
    if sets[0].is_log and sum(data.is_log for data in logs) == 1:
        _check_end(log, positions[placed], codes)
    index, curve = _index(log, depths[0], positions[placed]), log.curves[chosen]
    array = labelled(
        values[placed], {str(index.dims[0]): index}, curve.mnemonic, curve.unit or None
    )
    extra = {"description": curve.descr.strip(), "well": _item(log.well, "WELL")}
    return array.assign_attrs({key: value for key, value in extra.items() if value})
