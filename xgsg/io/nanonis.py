"""Nanonis scans (.sxm): tagged lines of text, then each channel's lines in the order scanned."""

import re
from contextlib import suppress
from datetime import datetime

import xarray as xr

from xgsg.io.labels import spelling
from xgsg.io.problems import ReadError, parsing
from xgsg.io.request import Request
from xgsg.io.scans import Extent, height_channel, raster_at, remark_rotation, scan_array


def _channels(table: str) -> list[tuple[str, str | None, bool]]:
    """List each stored image's name and unit, and whether its lines run from right to left."""
    headings, *rows = ([c.strip() for c in line.strip().split("\t")] for line in table.splitlines())
    channels = []
    for row in (dict(zip(headings, row, strict=False)) for row in rows if any(row)):
        name, unit, direction = row["Name"], spelling(row["Unit"]), row["Direction"].lower()
        channels.append((name, unit, direction.startswith(("back", "bwd"))))
        if direction == "both":
            channels.append((f"{name} backward", unit, True))
    return channels


def _pair(entry: str) -> list[float]:
    """Read an x and a y, and return the y first."""
    x, y = entry.replace(",", ".").split()
    return [float(y), float(x)]


def open_scan(request: Request) -> xr.DataArray:
    """Open one channel in one direction, top row first."""
    content = request.path.read_bytes()
    start = content.find(b"\x1a\x04", max(content.find(b":SCANIT_END:"), 0)) + 2
    if start < 2:
        raise ReadError("ends inside its header: it is truncated. Copy it again.")
    parts = re.split(r"(?m)^:([^\r\n]+):[ \t\r]*$", content[:start].decode("latin-1"))
    header = {tag: entry.strip() for tag, entry in zip(parts[1::2], parts[2::2], strict=True)}
    with parsing("a Nanonis scan"):
        names, units, backward = zip(*_channels(header["DATA_INFO"]), strict=True)
        rows, columns = map(int, _pair(header["SCAN_PIXELS"]))
        sizes, centre = _pair(header["SCAN_RANGE"]), _pair(header.get("SCAN_OFFSET", "0 0"))
        remark_rotation("SCAN_ANGLE", float(header.get("SCAN_ANGLE", "0").replace(",", ".")))
    place = height_channel(request.variable, names, units)
    # Values are calibrated already, and big-endian even where an early header says otherwise.
    values = raster_at(content, start + 4 * place * rows * columns, (rows, columns), ">f4")
    upward = header.get("SCAN_DIR", "").lower() == "up"
    values = values[:: -1 if upward else 1, :: -1 if backward[place] else 1]
    moment = None
    with suppress(KeyError, ValueError):
        moment = datetime.strptime(f"{header['REC_DATE']} {header['REC_TIME']}", "%d.%m.%Y %X")
    origin = [middle - size / 2 for middle, size in zip(centre, sizes, strict=True)]
    return scan_array(values, Extent(sizes, "m", origin), names[place], units[place], moment)
