"""GeoEAS (GSLIB) tables: a title, the number of variables, their names, and then rows."""

import math
import re

import numpy as np
import xarray as xr

from xgsg.io.cells import Table, split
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


def _stated_sizes(table: Table) -> list[int]:
    """Read the nx, ny and nz that follow the count, or else stand in the title."""
    match = _SIZES.match(" ".join(table.preamble[-1].split()[1:]))
    match = match or _SIZES.search(" ".join(table.preamble[:-1])[:2000])
    return [int(size) for size in match.groups()] if match else [0]


def _stated_grid(table: Table, request: Request) -> xr.DataArray | None:
    """Fold the rows into the grid that the header describes, if it does."""
    after_count, sizes = table.preamble[-1].split()[1:], _stated_sizes(table)
    # Three numbers in a title may as well be a date.
    if 0 in sizes or (len(after_count) < 3 and len(table.body) % math.prod(sizes)):
        return None
    array = listed_grid(table, table.headings or [], request, sizes[::-1])
    # Later versions of GSLIB go on to give the centre of the first cell, and the cell's size.
    if len(cells := after_count[3:9]) == 6 and all(map(is_number, cells)):
        geometry = to_numbers(cells, lambda _: "its grid definition", request.decimal)
        for dim, origin, step in zip("xyz", geometry[:3], geometry[3:], strict=True):
            if dim in array.dims and step > 0 and np.abs(geometry).max() < 1e30:
                array[dim] = axis(dim, origin + step * array[dim].values, None)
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
    if request.shape is not None:
        return listed_grid(table, headings, request, request.shape)
    if request.coords is None and not {"x", "y"} <= set(map(role, headings)):
        if (array := _stated_grid(table, request)) is not None:
            return array
        if table.width == 1 and request.spacing is None:
            remark("gives no grid size, so it was read as a profile. For a grid, pass shape=.")
    array, sizes = samples(table, headings, request), _stated_sizes(table)
    if array.sizes.get("x") == sizes[0] and len(table.body) < math.prod(sizes):
        remark(f"has {len(table.body):,} rows for {math.prod(sizes):,} cells: it may be truncated.")
    return array
