"""Telling columns from a matrix in delimited text, and naming columns that have no names."""

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from xgsg.errors import option
from xgsg.io.cells import Table
from xgsg.io.gridding import on_grid
from xgsg.io.header import Header
from xgsg.io.headings import POSITIONS, find_column, role
from xgsg.io.labels import with_position_units
from xgsg.io.layout import content, find_table
from xgsg.io.matrices import matrix, one_channel
from xgsg.io.numerals import is_missing, is_number
from xgsg.io.problems import listing, remark
from xgsg.io.request import Request
from xgsg.io.samples import listed_grid, samples
from xgsg.units import unit_of


def parse_delimited(lines: list[str], request: Request) -> xr.DataArray:
    """Parse columns or a matrix, whichever the text holds."""
    if lines[0].startswith("WSxM"):
        # It puts two tabs between its headings, and one between its numbers.
        lines = [line.replace("\t\t", "\t") for line in lines]
    lines, request = one_channel(lines, request)
    table = find_table(lines, request, _under_header(lines, request))
    if request.format == "matrix" or (request.format is None and _is_matrix(table, request)):
        return matrix(table, request)
    headings = table.headings or _unnamed_headings(table, request)
    if request.shape is not None:
        return listed_grid(table, headings, request, request.shape)
    if table.headings and request.coords is None and not any(map(role, headings)):
        request = _with_leading_positions(table, request)
    array = samples(table, headings, request)
    return _with_header(array, Header(table.preamble), any(map(role, headings)))


def _with_header(array: xr.DataArray, header: Header, positioned: bool) -> xr.DataArray:
    """Take the units that Gwyddion's XYZ export and its like give above their columns."""
    lateral, unit = header.word("unit", "x"), header.word("unit", "z")
    if lateral and ("x" in array.coords or unit):
        array = with_position_units(array, lateral)
        array.encoding["to_metres"] = bool(unit)
    header.report(only=["factor"] if positioned else ["factor", "step", "size"])
    return array.assign_attrs(units=unit) if unit and (lateral or not unit_of(array)) else array


def _words(line: str) -> list[str]:
    return re.findall(r'[^\s,;|"]+', line) or [""]


def _is_numbers(line: str) -> bool:
    cells = _words(line[:500])[:8]
    numbers = sum(is_number(cell) or is_missing(cell) for cell in cells)
    # A row with one mistyped cell is a row still, and has to be refused and not skipped.
    return numbers == len(cells) or (
        numbers >= max(len(cells) - 1, 3) and "=" not in line and ":" not in line
    )


def _under_header(lines: list[str], request: Request) -> int:
    """Find the first row of a matrix whose header gives its geometry, or else return 0.

    Left to itself, the search for a table could take such lines for headings or for rows.
    """
    numeric = (p for p in content(lines[:2000]) if _is_numbers(lines[p]))
    if request.format == "table" or not (first := next(numeric, 0)):
        return 0
    if not Header(lines[:first]).states_cells():
        return 0
    above = [lines[place] for place in content(lines[:first])[-2:]]
    words = [_words(line) for line in above if not re.search("[:=]", line)]
    unnumbered = [each for each in words if not any(map(is_number, each))]
    width = len(_words(lines[first]))
    headed = any(
        len(each) >= width > 1 or (width < 9 and role(each[0]) in POSITIONS) for each in unnumbered
    )
    return 0 if headed else first


def _leads_with_grid(table: Table) -> bool:
    """Tell whether the first two columns list the cells of a grid."""
    if table.width < 3 or not (table.is_numeric(0) and table.is_numeric(1)):
        return False
    x, y = table.numbers(0), table.numbers(1)
    return bool(np.isfinite([x, y]).all()) and on_grid([y, x]) is not None


def _leads_with_positions(table: Table) -> bool:
    """Tell whether the first of two columns runs one way, as the positions of a profile do."""
    if table.width != 2 or not table.is_numeric(0):
        return False
    positions = table.numbers(0)
    rising = positions[1:] > positions[:-1]
    return bool(rising.all() or (positions[1:] < positions[:-1]).all())


def _is_matrix(table: Table, request: Request) -> bool:
    """Tell a matrix from columns, and say so where the shape leaves room for doubt."""
    header = Header(table.preamble)
    positioned = table.headings and any(map(role, table.headings))
    if header.number("size", "x") and header.number("size", "y") and not positioned:
        return not (table.width == 3 and len(table.body) > 3 and _leads_with_grid(table))
    options = (request.variable, request.coords, request.group, request.shape)
    if table.headings or any(option is not None for option in options):
        return False
    rows, columns = len(table.body), table.width
    if columns == 1 or rows == 1:
        return True
    if request.path.suffix.lower() == ".xyz" or (not table.is_numeric(columns - 1) and columns < 4):
        return False
    if columns <= 8 and (_leads_with_grid(table) or (rows > 2 and _leads_with_positions(table))):
        return False
    if header.states_cells() and (columns > 3 or header.number("count", "x")):
        return True
    if columns == 3 and rows >= 10:
        remark(
            "has three unnamed columns, taken as x, y and z. If not, pass "
            f"{option('format', 'matrix')}."
        )
        return False
    if columns <= 3 or (columns <= 8 and rows > 5 * columns):
        remark(
            f"has {columns} unnamed columns, taken as a matrix. If they are positions and values, "
            f"pass their numbers, as in {option('coords', (1, 2))} with {option('variable', 3)}."
        )
    return True


def _unnamed_headings(table: Table, request: Request) -> list[str]:
    """Name columns by the custom of positions first: "x z" and "x y z"."""
    names = [f"column {number}" for number in range(1, table.width + 1)]
    if request.coords is not None or request.shape is not None or table.width == 1:
        return names
    return [*(("x", "z") if table.width == 2 else ("x", "y", "z")), *names[3:]]


def _with_leading_positions(table: Table, request: Request) -> Request:
    """Take the first columns as positions when their names are unknown but their pattern is not."""
    assert table.headings is not None
    if request.variable is not None and find_column(request.variable, table.headings) < min(
        2, table.width - 1
    ):
        return request
    if _leads_with_grid(table) or (request.path.suffix.lower() == ".xyz" and table.width >= 3):
        count = 2
    elif _leads_with_positions(table):
        count = 1
    else:
        return request
    remark(f"took {listing(table.headings[:count])} as positions. If not, pass {option('coords')}.")
    return replace(request, coords=range(1, count + 1))
