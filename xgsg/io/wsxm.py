"""WSxM images (.stp, .top, .ch1 and the like): labelled lines of text, then the values.

The values start at the bottom right of the image, so rows and columns are both reversed.
"""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from xgsg.io.labels import spelling
from xgsg.io.problems import ReadError, parsing, remark
from xgsg.io.request import Request, choose
from xgsg.io.scans import Extent, raster_at, remark_rotation, scan_array
from xgsg.units import metres

_TYPES = {"short": "<i2", "integer": "<i2", "float": "<f4", "double": "<f8"}
_END = re.compile(rb"\[Header end\]\r?\n")


def _quantity(entry: str) -> tuple[float, str | None]:
    number, _, unit = entry.partition(" ")
    # UTF-8 from other programs, where WSxM itself writes Latin-1.
    with suppress(UnicodeError):
        unit = unit.encode("latin-1").decode()
    return float(number.replace(",", ".")), None if unit == "a.u." else spelling(unit)


def _extent(header: dict[str, str]) -> Extent:
    width, unit = _quantity(header["x amplitude"])

    def length(key: str, default: float) -> float:
        size, own = _quantity(header[key]) if key in header else (default, unit)
        return size * (metres(own) or 1) / (metres(unit) or 1)

    origin = [length(f"{dim} starting offset", 0) for dim in "yx"]
    return Extent([length("y amplitude", width), width], unit, origin)


def _calibrated(values: np.ndarray, levels: bool, entry: str) -> np.ndarray:
    """Scale whole-number levels so that they span the stated amplitude. Floats do already."""
    amplitude, finite = _quantity(entry)[0], values[np.isfinite(values)]
    span = np.ptp(finite) if finite.size else 0
    if levels and span:
        return values * (amplitude / span)
    if span and not np.isclose(span, amplitude, rtol=0.01, atol=0):
        remark(f"has values that span {span:.4g}, so 'Z Amplitude: {entry}' was not used.")
    return values


def open_image(request: Request) -> xr.DataArray:
    """Open the one channel of an image, top row first."""
    content = request.path.read_bytes()
    if (end := _END.search(content)) is None:
        raise ReadError("ends inside its header: it is truncated. Copy it again.")
    text = content[: end.start()].decode("latin-1")
    if "image file" not in text[:200].lower():
        raise ReadError("holds WSxM curves or a movie, and only its images are read.")
    entries = re.findall(r"(?m)^[ \t]*([^:\r\n]+): *([^\r\n]*)", text)
    header = {key.lower(): entry.strip() for key, entry in entries}
    with parsing("a WSxM image"):
        shape = int(header["number of rows"]), int(header["number of columns"])
        dtype = _TYPES[header.get("image data type", "short").lower()]
        values = raster_at(content, end.end(), shape, dtype)[::-1, ::-1]
        values = _calibrated(values, dtype == "<i2", header["z amplitude"])
        extent, unit = _extent(header), _quantity(header["z amplitude"])[1]
        remark_rotation("Angle", _quantity(header.get("angle", "0"))[0])
    channel = header.get("acquisition channel", "value")
    name = "height" if metres(unit) else channel
    if str(request.variable).lower() not in ("height", "default", channel.lower()):
        choose(request.variable, [name], "channel")
    moment = None
    with suppress(KeyError, ValueError):
        moment = pd.Timestamp(header["acquisition time"]).to_pydatetime(warn=False)
    return scan_array(values, extent, name, unit, moment)
