"""Text matrices: bare ones, those with coordinates in their margins, and those with a header."""

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np
import xarray as xr

from xgsg.errors import option
from xgsg.io import calibrating
from xgsg.io.cells import Table, split
from xgsg.io.header import Header
from xgsg.io.headings import split_unit
from xgsg.io.labels import axis, labelled, spelling
from xgsg.io.problems import listing, remark
from xgsg.io.request import Request, choose
from xgsg.io.scans import height_channel, scan_array


def _is_remark(line: str) -> bool:
    return not line.strip() or line.startswith("#")


def one_channel(lines: list[str], request: Request) -> tuple[list[str], Request]:
    """Blank all but one of the matrices that Gwyddion has exported into one file."""
    starts = [
        place
        for place, line in enumerate(lines)
        if line.startswith("# ") and ":" in line and Header([line]).get("channel")
    ]
    if len(starts) < 2:
        return lines, request
    headers = [Header(list(takewhile(_is_remark, lines[start : start + 20]))) for start in starts]
    if not all(header.states_cells() for header in headers):
        return lines, request
    names = [header.word("channel") or "" for header in headers]
    units = [spelling(header.word("unit", "z")) for header in headers]
    place = height_channel(request.variable, names, units)
    start, end = [*starts, len(lines)][place : place + 2]
    return [""] * start + lines[start:end], replace(request, variable=None)


def _margins(table: Table) -> xr.DataArray | None:
    """Read a matrix that has an empty corner, x along its top and y down its side."""
    if table.delimiter == " " or split(table.body[0], table.delimiter)[0]:
        return None
    values = table.matrix()
    margins = {"y": values[1:, 0], "x": values[0, 1:]}
    if not all(map(_is_even, margins.values())):
        return None
    remark("has an empty corner, so its first row and column were taken as x and y.")
    coords = {dim: axis(dim, np.linspace(p[0], p[-1], p.size), None) for dim, p in margins.items()}
    return labelled(values[1:, 1:], coords, "value")


def _is_even(positions: np.ndarray) -> bool:
    """Tell whether positions are evenly spaced, as far as a few printed digits can show."""
    if positions.size < 2 or not (np.abs(positions) < 1e30).all():
        return False
    steps = np.diff(positions)
    return bool(np.ptp(steps) < 0.1 * np.abs(steps).min())


def _first_column(table: Table) -> int:
    """Count the leading columns that are row names, or empty throughout."""
    if table.headings is not None:
        return int(table.headings[0] == "")
    if table.delimiter == " " or not all(line.startswith(table.delimiter) for line in table.body):
        return 0
    return min(len(line) - len(line.lstrip(table.delimiter)) for line in table.body)


def matrix(table: Table, request: Request) -> xr.DataArray:
    """Return a table as an image, or as a profile if it is a single row or column."""
    header = Header(table.preamble)
    name = header.word("channel") or "value"
    if request.variable != "height":
        choose(request.variable, [name], "channel")
    first, advice = _first_column(table), ""
    if table.headings is not None or first or (array := _margins(table)) is None:
        values = calibrating.folded(table.matrix(min(first, table.width - 1)), header)
        if np.unique(np.diff(table.line_numbers)).size > 1:
            remark("skipped the empty lines among its rows. Write NaN for a row of missing values.")
        array = _image(values, name, header, table.preamble, request)
        if not array.encoding["to_metres"] and request.spacing is None:
            advice = f"Pass {option('spacing')} for real lengths."
    elif unit := spelling(header.word("unit", "x")):
        header.word("unit", "y")
        array = array.assign_coords({dim: array[dim].assign_attrs(units=unit) for dim in "yx"})
    array = array.copy(data=calibrating.without_missing(array.values, header))
    array = calibrating.with_height_scale(array, header)
    header.report(advice)
    return array


def _image(
    values: np.ndarray, name: str, header: Header, preamble: list[str], request: Request
) -> xr.DataArray:
    """Lay values out as their header says, or else count their cells."""
    unit, opening = None, " ".join(preamble[:20]).lower()
    if "\\*file list" in opening:
        # Nanoscope's text export starts with the bottom line, under a heading with the unit.
        values, (name, unit) = values[::-1], split_unit(preamble[-1])
    elif "wsxm ascii matrix" in opening:
        # WSxM starts at the bottom right, and names the unit only with the range of the values.
        values, amplitude = values[::-1, ::-1], header.use(header.number("size", "z"))
        unit = amplitude.unit if amplitude else None
    width, height = header.number("size", "x"), header.number("size", "y")
    sized = width and height and width.line != height.line
    values = values.ravel() if 1 in values.shape and not sized else values
    extent = calibrating.stated_extent(header, values.shape, request)
    if extent is not None and (sized or not request.replaces_cell_size):
        return scan_array(values, extent, name, unit)
    stated = [line for line in preamble if re.search(r"[:=]\s*\d", line)]
    if stated and request.spacing is None and not header.has_unused():
        remark(
            f"has a header in which no scan size was recognised: {listing(stated, 4)}. Pass "
            f"{option('spacing')} for real lengths."
        )
    dims = ("y", "x")[-values.ndim :]
    coords = {dim: axis(dim, np.arange(n), None) for dim, n in zip(dims, values.shape, strict=True)}
    return labelled(values, coords, name, unit)
