"""TrueMap and GelSight height maps (.tmd), whose comment may be of any length."""

import struct

import numpy as np
import xarray as xr

from xgsg.io.problems import ReadError
from xgsg.io.request import Request, choose
from xgsg.io.scans import Extent, raster_at, scan_array

_GRID = struct.Struct("<2I4f")
_UNMEASURED = -1e10


def open_map(request: Request) -> xr.DataArray:
    """Open a height map, top row first."""
    if str(request.variable).lower() != "default":
        choose(request.variable, ["height"], "channel")
    content = request.path.read_bytes()

    def is_whole(start: int) -> bool:
        columns, rows = _GRID.unpack_from(content, start)[:2]
        return start + _GRID.size + 4 * rows * columns == len(content)

    # Some programs pad the comment with zeros to the 24 bytes of TrueMap's own.
    starts = [s for s in (content.find(b"\0", 32) + 1, 56) if 0 < s <= len(content) - _GRID.size]
    if not starts:
        raise ReadError("ends inside its header: it is truncated. Copy it again.")
    start = next(filter(is_whole, starts), starts[0])
    columns, rows, width, height, left, low = _GRID.unpack_from(content, start)
    values = raster_at(content, start + _GRID.size, (rows, columns), "<f4")
    values[values == _UNMEASURED] = np.nan
    # The format is in millimetres, but surfalize saves its micrometres unconverted.
    unit = "um" if b"surfalize" in content[:start] else "mm"
    return scan_array(values, Extent((height, width), unit, (low, left)), "height", unit)
