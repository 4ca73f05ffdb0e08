"""GeoEAS (GSLIB) tables: a title, the number of variables, their names, and then rows."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import xarray as xr

from xgsg.errors import option
from xgsg.io.cells import Table, split
from xgsg.io.header import Header, in_unit
from xgsg.io.headings import role
from xgsg.io.labels import axis
from xgsg.io.layout import content
from xgsg.io.numerals import is_missing, is_number, to_numbers
from xgsg.io.problems import ReadError, remark
from xgsg.io.request import Request
from xgsg.io.samples import listed_grid, samples

_PADDING = ' \t,;"'
_COUNT = re.compile(r"\s*([1-9][0-9]{0,3})(?:\s|[,;]*$)")
_SIZES = re.compile(r"(?<![\d.])(\d{1,9})[\sx,]+(\d{1,9})[\sx,]+(\d{1,9})(?![\d.])")
_PLANE = re.compile(r"(?<![\d.])(\d{1,9})\s*(?:[xX\u00d7]|by)\s*(\d{1,9})(?![\d.])")


def _is_name(line: str) -> bool:
    cells = re.split(r"[\s,;]+", line[:200].strip(_PADDING))
    return not is_number(cells[0]) and not (len(cells) > 1 and all(map(is_missing, cells[:2])))


def _delimiter(row: str, count: int) -> str | None:
    """Find the character that cuts a row into so many cells, some of them numbers."""
    for delimiter in " \t;," if count > 1 else " ":
        cells = split(row, delimiter)
        if len(cells) == count and (any(map(is_number, cells)) or all(map(is_missing, cells))):
            return delimiter
    return None


def _header(lines: list[str]) -> tuple[int, list[int], str] | None:
    """Return the places of the count and of the names that follow it, and the delimiter."""
    for place, line in enumerate(lines[:12]):
        if place == 0 or (match := _COUNT.match(line)) is None:
            continue
        count = int(match[1])
        *names, row = content(lines[: place + 2 * count + 20], place + 1)[: count + 1] or [0]
        named = len(names) == count and all(_is_name(lines[name]) for name in names)
        # A lone "NaN" after a 1 is a gap in a column of numbers.
        gap = named and count == 1 and is_missing(lines[names[0]])
        if named and not gap and (delimiter := _delimiter(lines[row], count)):
            return place, names, delimiter
    return None


def is_geoeas(lines: list[str]) -> bool:
    """Tell whether text starts as a GeoEAS file does."""
    return _header(lines) is not None


@dataclass(frozen=True)
class _Grid:
    """The counts of cells that a header states, x first, with any first position and cell size.

    Counts that are not `certain` stand in a title, where they may as well be a date.
    """

    counts: list[int]
    origin: Sequence[float] = ()
    steps: Sequence[float] = ()
    certain: bool = True


def _numbers(line: str, decimal: str | None) -> list[float]:
    """Read a line that holds only numbers, before any comment."""
    cells = re.split(r"[\s;]+|,\s|,(?=\d+,)", re.split("[#!]", line)[0].strip(_PADDING))
    if not all(map(is_number, cells)):
        return []
    numbers = to_numbers(cells, lambda _: "its grid definition", decimal)
    return numbers.tolist() if np.abs(numbers).max() < 1e30 else []


def _are_counts(numbers: list[float]) -> bool:
    return len(numbers) in (2, 3) and all(number >= 1 and number % 1 == 0 for number in numbers)


def _from_keys(title: list[str]) -> _Grid | None:
    """Read a title such as "nx=4 ny=3 xmn=0.5 xsiz=1"."""
    header = Header(title)

    def stated(kind: str, default: float) -> list[float]:
        entries = (header.use(header.number(kind, dim)) for dim in "xyz")
        return [in_unit(entry) if entry else default for entry in entries]

    if not (header.number("count", "x") and _are_counts(counts := stated("count", 1))):
        return None
    grid = _Grid([int(count) for count in counts], stated("origin", 0), stated("step", 1))
    header.report()
    return grid


def _stated(table: Table) -> _Grid | None:
    """Find the grid in the ways of GSLIB, GslibIO.jl, DeeSse and SGeMS, in that order."""
    *title, last = table.preamble
    words = takewhile(is_number, last.split()[1:])
    after = _numbers(" ".join(words), table.decimal)
    if _are_counts(after[:3]):
        if 3 < len(after) < 9:
            remark(f"did not use the end of the header's {last.strip()!r}.")
        origin, steps = (after[3:6], after[6:9]) if len(after) >= 9 else ([], [])
        return _Grid([int(count) for count in after[:3]], origin, steps, certain=len(after) > 2)
    rows = [row for line in title if (row := _numbers(line, table.decimal))]
    if len(rows) == 3 and _are_counts(rows[0]) and len(set(map(len, rows))) == 1:
        return _Grid([int(count) for count in rows[0]], rows[1], rows[2])
    if len(rows) == 1 and len(row := rows[0]) in (6, 9) and _are_counts(row[:3]):
        remark("has a title of numbers, taken as counts, cell sizes and origin, as in DeeSse.")
        centres = np.add(row[6:] or [0, 0, 0], np.divide(row[3:6], 2)).tolist()
        return _Grid([int(count) for count in row[:3]], centres, row[3:6])
    if (grid := _from_keys(title)) is not None:
        return grid
    text = " ".join(title)[:2000]
    match = _SIZES.search(text) or _PLANE.search(text)
    counts = [float(n) for n in match.groups()] if match else rows[0] if rows else []
    return _Grid([int(n) for n in counts], certain=False) if _are_counts(counts) else None


def _folded(table: Table, grid: _Grid, request: Request) -> xr.DataArray:
    shape = grid.counts[::-1] if request.shape is None else request.shape
    array = listed_grid(table, table.headings or [], request, shape)
    for dim, origin, step in zip("xyz", grid.origin, grid.steps, strict=False):
        if dim in array.dims and step > 0:
            array[dim] = axis(dim, origin + step * array[dim].values, None)
        elif dim in array.dims:
            remark(f"gives {step:g} as the size of a cell along {dim}, which was not used.")
    return array


def parse_table(lines: list[str], request: Request) -> xr.DataArray:
    """Parse samples, or a grid that is listed without positions."""
    if (header := _header(lines)) is None:
        raise ReadError("lacks the title, number of variables and names that start a GeoEAS file.")
    start, names, delimiter = header
    headings = [lines[place].strip(_PADDING) for place in names]
    places = content(lines, names[-1] + 1)
    table = Table(
        body=[lines[place] for place in places],
        line_numbers=[place + 1 for place in places],
        width=len(names),
        headings=headings,
        preamble=lines[: start + 1],
        delimiter=request.delimiter or delimiter,
        decimal=request.decimal,
        finished=False,
    )
    grid = _stated(table)
    cells = math.prod(grid.counts) if grid else 0
    if request.shape is not None:
        return _folded(table, grid or _Grid([]), request)
    if request.coords is None and not {"x", "y"} <= set(map(role, headings)):
        if grid and (grid.certain or len(table.body) % cells == 0):
            return _folded(table, grid, request)
        if table.width == 1 and request.spacing is None:
            remark(
                "gives no grid size, so it was read as a profile. For a grid, pass "
                f"{option('shape')}."
            )
    array = samples(table, headings, request)
    if grid and array.sizes.get("x") == grid.counts[0] and len(table.body) < cells:
        remark(f"has {len(table.body):,} rows for {cells:,} cells: it may be truncated.")
    return array
