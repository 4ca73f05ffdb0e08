"""Telling columns from a matrix in delimited text, and naming columns that have no names."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xgsg.io.cells import Table
from xgsg.io.gridding import on_grid
from xgsg.io.headings import find_column, role
from xgsg.io.labels import with_position_units
from xgsg.io.layout import find_table
from xgsg.io.matrices import header_entries, matrix
from xgsg.io.problems import listing, remark
from xgsg.io.request import Request
from xgsg.io.samples import listed_grid, samples


def parse_delimited(lines: list[str], request: Request) -> xr.DataArray:
    """Parse columns or a matrix, whichever the text holds."""
    table = find_table(lines, request)
    if request.format == "matrix" or (request.format is None and _is_matrix(table, request)):
        return matrix(table, request)
    headings = table.headings or _unnamed_headings(table, request)
    if request.shape is not None:
        return listed_grid(table, headings, request, request.shape)
    if table.headings and request.coords is None and not any(map(role, headings)):
        request = _with_leading_positions(table, request)
    array = samples(table, headings, request)
    # Gwyddion's XYZ export gives its units in comments.
    entries = header_entries(table.preamble)
    if "lateral" in entries and "unit" in entries:
        array = with_position_units(array, entries["lateral"]).assign_attrs(units=entries["unit"])
        array.encoding["to_metres"] = True
    return array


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
    if {"width", "height"} <= set(header_entries(table.preamble)) and not (
        table.headings and any(map(role, table.headings))
    ):
        return True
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
    if columns == 3 and rows >= 10:
        remark("has three unnamed columns, taken as x, y and z. If not, pass format='matrix'.")
        return False
    if columns <= 3 or (columns <= 8 and rows > 5 * columns):
        remark(
            f"has {columns} unnamed columns, taken as a matrix. If they are positions and values, "
            "pass their numbers, as in coords=(1, 2), variable=3."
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
    remark(f"took {listing(table.headings[:count])} as positions. If not, pass coords=.")
    return replace(request, coords=range(1, count + 1))
