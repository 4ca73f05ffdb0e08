"""AFM and profilometer files, most of them through SurfaceTopography."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xgsg.errors import option
from xgsg.extras import require
from xgsg.io import gwyddion, nanonis, nanoscope, truemap, wsxm
from xgsg.io.labels import spelling
from xgsg.io.problems import ReadError, check_size, parsing, remark
from xgsg.io.request import Request
from xgsg.io.scans import Extent, height_channel, scan_array
from xgsg.units import metres

# SurfaceTopography lacks these formats, or refuses sound files of them.
OWN_READERS = {
    b"GWYO": gwyddion.open_document,
    b"GWYP": gwyddion.open_document,
    b":NANONIS_VERSION:": nanonis.open_scan,
    b"Binary TrueMap Data File v2": truemap.open_map,
    b"WSxM file copyright": wsxm.open_image,
}
# These accept nearly any bytes, or are formats that this package reads more strictly itself.
_BY_SUFFIX_ONLY = {"xyz", "asc", "npy", "npz", "nms", "hgt", "nc", "h5", "mat"}
# The ISO formats are right-handed: y grows with the row.
_Y_RISES = {"x3p", "sdf"}

Header = Mapping[str, Any]


def open_scan(request: Request, format: str | None = None) -> xr.DataArray:
    """Open one channel of an instrument's file, in one of SurfaceTopography's formats if named."""
    with request.path.open("rb") as file:
        head = file.read(64)
    for signature, open_own in OWN_READERS.items():
        if head.startswith(signature):
            return open_own(request)
    with warnings.catch_warnings():
        # Zones written as "CEST" are dropped, which leaves the instrument's local time.
        warnings.filterwarnings("ignore", "tzname")
        with _reader(request, format) as reader, parsing(reader.name()):
            return _scan(reader, request)


def _scan(reader: Any, request: Request) -> xr.DataArray:
    names = [str(channel.name) for channel in reader.channels]
    units = [_units(channel)[1] for channel in reader.channels]
    channel = reader.channels[
        height_channel(request.variable, names, units, reader.default_channel.index)
    ]
    check_size(channel.nb_grid_pts or (1,))
    lateral, vertical = _units(channel)
    # Without a size of some sort the library will not hand over the heights.
    sized = channel.physical_sizes is not None
    scan = channel.topography(**({} if sized else {"physical_sizes": channel.nb_grid_pts}))
    values: np.ndarray = np.ma.filled(np.ma.asarray(scan.heights(), dtype=float), np.nan).T
    if sized:
        extent = Extent(list(scan.physical_sizes)[::-1], lateral)
        header = scan.info.get("raw_metadata") or {}
        extent = _as_specified(extent, reader.format(), header, values.shape, request)
        if reader.format() == "sur":
            values += _length(header, "data_offset", header["delta_data_unit"], vertical)
    else:
        extent = Extent(None, None)
        if request.spacing is None:
            remark(f"gives no scan size, so lags are in pixels. Pass {option('spacing')}.")
    name = str(channel.name or "default")
    name = "height" if name.lower() == "default" else name
    array = scan_array(values, extent, name, vertical, scan.info.get("acquisition_time"))
    if not scan.is_uniform:
        array["x"] = array["x"].variable.copy(data=np.asarray(scan.positions(), dtype=float))
    return array


def _length(header: Header, key: str, own: str | None, wanted: str | None) -> float:
    """Convert a header's entry, which is zero if absent, from its own unit."""
    return float(header.get(key) or 0) * (metres(own) or 1) / (metres(wanted) or 1)


def _as_specified(
    extent: Extent, format: str, header: Header, shape: tuple[int, ...], request: Request
) -> Extent:
    """Apply what a header says of its geometry and SurfaceTopography leaves out or misreads."""
    assert extent.sizes is not None
    unit, origin = extent.unit, extent.origin
    if format == "di" and request.spacing is None:
        return replace(extent, sizes=nanoscope.scan_sizes(request.path, shape, extent.sizes))
    if format == "nms":
        # The pixel size is in nanometres, which the library takes as millimetres.
        return replace(extent, sizes=[size * 1e-6 for size in extent.sizes])
    if format == "x3p":
        axes = header["Record1"]["Axes"]
        origin = [_length(axes[name], "Offset", "m", unit) for name in ("CY", "CX")]
        rotation = axes.get("Rotation") or {}
        if any(abs(float(rotation.get(f"r{n}{n}", 1)) - 1) > 1e-9 for n in "123"):
            remark("has a 'Rotation', which was not applied: x, y and z are the grid's own axes.")
    elif format == "os3d":
        origin = [_length(header, f"origin_{dim}", "um", unit) for dim in "yx"]
    elif format == "sur":
        origin = [_length(header, f"{d}_offset", header[f"delta_{d}_unit"], unit) for d in "yx"]
    elif format == "bcr":
        origin = [_length(header, f"{dim}offset", "nm", unit) for dim in "yx"]
    return replace(extent, origin=origin, y_rises=format in _Y_RISES)


def _reader(request: Request, format: str | None) -> Any:
    """Try the readers that claim the file's suffix, then those that check a signature."""
    library = require("SurfaceTopography.IO", "io", "Reading instrument files")
    suffix = request.path.suffix.lower().lstrip(".")
    readers = [reader for reader in library.readers if format in (None, reader.format())]
    claiming = [reader for reader in readers if suffix in reader.file_extensions()]
    others = [r for r in readers if r not in claiming and r.format() not in _BY_SUFFIX_ONLY]
    failure = ""
    for reader in claiming + others:
        if reader.format() in ("asc", "xyz") and suffix != "hfm" and format is None:
            continue
        try:
            with parsing(reader.name()):
                opened = reader(str(request.path))
                if opened.channels:
                    return opened
        except ReadError as error:
            cause = type(error.__cause__).__name__
            # Only a reader that has recognised the file can find a feature that it lacks.
            if cause == "UnsupportedFormatFeature" or (reader in claiming and suffix != "dat"):
                failure = failure or (str(error) if cause != "FileFormatMismatch" else "")
    raise ReadError(
        failure
        or "is not text, nor in an instrument or raster format that xgsg knows. Export it as "
        "Gwyddion (.gwy, .gsf), GeoTIFF, netCDF or text; or, if it was truncated, copy it again."
    )


def _units(channel: Any) -> tuple[str | None, str | None]:
    """Return the lateral and vertical units, which some readers give as a pair."""
    if isinstance(channel.unit, tuple):
        # The values of such a channel are left as raw counts.
        return spelling(channel.unit[0]), None
    return spelling(channel.unit), spelling(getattr(channel, "data_unit", channel.unit))
