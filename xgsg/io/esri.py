"""ESRI ASCII grids."""

import re

import numpy as np
import xarray as xr

from xgsg.io.geotiff import on_map, reference_system
from xgsg.io.labels import labelled
from xgsg.io.missing import blank
from xgsg.io.numerals import stream_numbers, to_numbers
from xgsg.io.problems import ReadError, check_size
from xgsg.io.request import Request, choose

_KEY = r"ncols|nrows|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata(?:_value)?"
_ENTRY = re.compile(rf"\s*({_KEY})[\s;,=:]+([^\s;]+?)[\s;,]*", re.IGNORECASE)
_HEADER_LINES = 60


def _entries(lines: list[str]) -> dict[str, tuple[int, str]]:
    matches = enumerate(_ENTRY.fullmatch(line[:200]) for line in lines[:_HEADER_LINES])
    return {match[1].lower(): (place, match[2]) for place, match in matches if match}


def is_grid(lines: list[str]) -> bool:
    """Tell whether text starts with the header of an ESRI grid."""
    return "ncols" in _entries(lines)


def _centres(header: dict[str, float], name: str, count: int) -> np.ndarray:
    step = header.get(f"d{name}", header.get("cellsize", np.nan))
    centre = header.get(f"{name}llcenter", header.get(f"{name}llcentre"))
    first = header.get(f"{name}llcorner", np.nan) + step / 2 if centre is None else centre
    if not (step > 0 and np.isfinite(first + step * count)):
        raise ReadError(f"needs a positive cellsize and an {name}llcorner in its header.")
    return first + step * np.arange(count)


def parse_grid(lines: list[str], request: Request) -> xr.DataArray:
    """Parse a grid in double precision, with coordinates at the centres of its cells."""
    choose(request.variable, ["band 1"], "band")
    entries = _entries(lines)
    places, cells = [place for place, _ in entries.values()], [c for _, c in entries.values()]
    numbers = to_numbers(cells, lambda i: f"line {places[i] + 1}", request.decimal)
    header = dict(zip(entries, numbers.tolist(), strict=True))
    sizes = [header.get(key, np.nan) for key in ("nrows", "ncols")]
    if not all(size.is_integer() for size in sizes):
        raise ReadError("needs whole numbers for nrows and ncols in its header.")
    rows, columns = map(int, sizes)
    check_size((rows, columns))
    first = max(places) + 1
    # A grid that went through a spreadsheet has the same separator in its header and its rows.
    commas = re.match(r"\s*\w+\s*,", lines[entries["ncols"][0]])
    body = [line.replace("," if commas else ";", " ") for line in lines]
    values = stream_numbers(body, first, request.decimal)
    if values.size != rows * columns:
        raise ReadError(
            f"holds {values.size:,} values, but its header promises {rows} x {columns}: it is "
            "truncated, or the header is wrong."
        )
    values = blank(values, [header.get("nodata_value", header.get("nodata", np.nan))])
    array = labelled(values.reshape(rows, columns), {}, "band 1", dims=("y", "x"))
    y, x = _centres(header, "y", rows)[::-1], _centres(header, "x", columns)
    return on_map(array, y, x, reference_system(request.path))
