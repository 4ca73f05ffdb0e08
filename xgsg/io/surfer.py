"""Surfer's text grids (DSAA). GDAL reads the binary ones."""

import re

import numpy as np
import xarray as xr

from xgsg.io.geotiff import on_map, reference_system
from xgsg.io.labels import labelled
from xgsg.io.layout import content
from xgsg.io.numerals import stream_numbers
from xgsg.io.problems import ReadError, check_size
from xgsg.io.request import Request, choose

_MARK = re.compile(r'\s*"?DSAA\b"?', re.IGNORECASE)
_BLANK = 1.7e38
_HEADER_NUMBERS = 8


def _start(lines: list[str]) -> int | None:
    return next((place for place, line in enumerate(lines[:20]) if _MARK.match(line)), None)


def is_grid(lines: list[str]) -> bool:
    """Tell whether text starts with the mark of a Surfer grid."""
    return _start(lines) is not None


def parse_grid(lines: list[str], request: Request) -> xr.DataArray:
    """Parse the counts and limits of the nodes, then their values from the south upwards."""
    choose(request.variable, ["band 1"], "band")
    if (start := _start(lines)) is None:
        raise ReadError("does not start with DSAA, as a Surfer text grid does.")
    lines = [*lines[:start], _MARK.sub("", lines[start]), *lines[start + 1 :]]
    kept = set(content(lines, start))
    # The counts are whole numbers, so a comma between them is the delimiter throughout.
    commas = bool(kept) and "," in lines[min(kept)]
    blanks = str.maketrans(dict.fromkeys(',;"' if commas else ';"', " "))
    body = [line.translate(blanks) if place in kept else "" for place, line in enumerate(lines)]
    numbers = stream_numbers(body, start, request.decimal)
    header, values = numbers[:_HEADER_NUMBERS], numbers[_HEADER_NUMBERS:]
    if header.size < _HEADER_NUMBERS or not (np.abs(header[:6]) < _BLANK).all():
        raise ReadError("needs two counts and the limits of x, y and z after DSAA.")
    (columns, rows), (west, east, south, north) = map(int, header[:2]), header[2:6]
    check_size((rows, columns))
    if values.size != rows * columns:
        raise ReadError(
            f"holds {values.size:,} values, but its header promises {rows} x {columns}: it is "
            "truncated, or the header is wrong."
        )
    if (west == east and columns > 1) or (south == north and rows > 1):
        raise ReadError("gives equal limits for x or y, so its cells have no size.")
    values = np.where(values >= _BLANK, np.nan, values).reshape(rows, columns)
    array = labelled(values[::-1], {}, "band 1", dims=("y", "x"))
    y, x = np.linspace(north, south, rows), np.linspace(west, east, columns)
    return on_map(array, y, x, reference_system(request.path))
