"""AFM and profilometer files, through SurfaceTopography and gsffile."""

import re
import warnings
from datetime import UTC, datetime
from typing import Any

import numpy as np
import xarray as xr

from xgsg.extras import require
from xgsg.io.labels import image_axes, labelled, spelling
from xgsg.io.nanoscope import slow_extent
from xgsg.io.problems import ReadError, check_size, parsing
from xgsg.io.request import Request, choose, find
from xgsg.units import metres

# These accept nearly any bytes, or are formats that this package reads more strictly itself.
_BY_SUFFIX_ONLY = {"xyz", "asc", "npy", "npz", "nms", "hgt", "nc", "h5", "mat"}
_HEIGHT = re.compile(r"height|topo|z[ _-]?(sens|axis)|^z\b", re.IGNORECASE)
_NOT_HEIGHT = re.compile(r"amplitude|deflection|phase|error|friction", re.IGNORECASE)


def open_scan(request: Request, format: str | None = None) -> xr.DataArray:
    """Open one channel of a file that SurfaceTopography knows."""
    with warnings.catch_warnings():
        # Zones written as "CEST" are dropped, which leaves the instrument's local time.
        warnings.filterwarnings("ignore", "tzname")
        with _reader(request, format) as reader:
            return _scan(reader, request)


def _scan(reader: Any, request: Request) -> xr.DataArray:
    with parsing(reader.name()):
        channel = reader.channels[_channel_place(reader, request.variable)]
        check_size(channel.nb_grid_pts or (1,))
        lateral, vertical = _units(channel)
        # Without a size of some sort the library will not hand over the heights.
        sized = channel.physical_sizes is not None
        scan = channel.topography(**({} if sized else {"physical_sizes": channel.nb_grid_pts}))
        values: np.ndarray = np.ma.filled(np.ma.asarray(scan.heights(), dtype=float), np.nan).T
        sizes = list(scan.physical_sizes)[::-1]
        if reader.format() == "di" and request.spacing is None:
            sizes[0] = slow_extent(request.path, values.shape, sizes)
        coords = image_axes(values.shape, sizes, lateral if sized else None)
        if not scan.is_uniform:
            coords["x"] = coords["x"].copy(data=np.asarray(scan.positions(), dtype=float))
        name = str(channel.name or "default")
        name = "height" if name.lower() == "default" else name
        array = labelled(values, coords, name, vertical, instrument=True)
        if isinstance(moment := scan.info.get("acquisition_time"), datetime):
            moment = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
            array.attrs["acquisition_time"] = moment.isoformat()
    return array


def _reader(request: Request, format: str | None) -> Any:
    """Try the readers that claim the file's suffix, then those that check a signature."""
    library = require("SurfaceTopography.IO", "io", "Reading instrument files")
    suffix = request.path.suffix.lower().lstrip(".")
    readers = [reader for reader in library.readers if format in (None, reader.format())]
    claiming = [reader for reader in readers if suffix in reader.file_extensions()]
    others = [r for r in readers if r not in claiming and r.format() not in _BY_SUFFIX_ONLY]
    failure = ""
    for reader in claiming + others:
        if reader.format() in ("asc", "xyz") and suffix != "hfm":
            continue
        try:
            with parsing(reader.name()):
                opened = reader(str(request.path))
                if opened.channels:
                    return opened
        except ReadError as error:
            failure = failure or (str(error) if reader in claiming else "")
    if suffix in ("xls", "xlsx", "ods"):
        raise ReadError("is a spreadsheet. Save the sheet as CSV.")
    if failure and suffix != "dat":
        raise ReadError(failure)
    raise ReadError(
        "is not text, nor in a known instrument or raster format; or it is truncated or damaged. "
        "Export it as Gwyddion (.gwy, .gsf), GeoTIFF, netCDF or text."
    )


def _units(channel: Any) -> tuple[str | None, str | None]:
    """Return the lateral and vertical units, which some readers give as a pair."""
    if isinstance(channel.unit, tuple):
        # The values of such a channel are left as raw counts.
        return spelling(channel.unit[0]), None
    return spelling(channel.unit), spelling(getattr(channel, "data_unit", channel.unit))


def _channel_place(reader: Any, variable: str | int | None) -> int:
    names = [str(channel.name) for channel in reader.channels]
    lengths = [
        place
        for place, channel in enumerate(reader.channels)
        if metres(_units(channel)[1]) and not _NOT_HEIGHT.search(names[place])
    ]
    heights = [place for place in lengths if _HEIGHT.search(names[place])] or lengths
    named = isinstance(variable, str) and variable.lower() in map(str.lower, names)
    if variable is None or (str(variable).lower() == "height" and not named):
        default = reader.default_channel.index
        return choose(
            None, names, "channel", [default] if default in heights else heights[:1] or None
        )
    return find(variable, names, "channel")


def open_simple_field(request: Request) -> xr.DataArray:
    """Open a Gwyddion Simple Field file."""
    gsffile = require("gsffile", "io", "Reading Gwyddion Simple Field files")
    with request.path.open("rb") as file:
        header = file.read(2**16).partition(b"\0")[0]
    shape = [int(size) for size in re.findall(rb"(?m)^\s*[XY]Res\s*=\s*(\d{1,18})", header)]
    if len(shape) != 2 or 4 * shape[0] * shape[1] > request.path.stat().st_size:
        raise ReadError("is shorter than its header says: it is truncated. Copy it again.")
    check_size(shape)
    with parsing("a Gwyddion Simple Field"):
        values, metadata = gsffile.read_gsf(request.path)
    name = metadata.get("Title") or "height"
    if request.variable != "height":
        choose(request.variable, [name], "channel")
    sizes = [metadata.get("YReal", 1.0), metadata.get("XReal", 1.0)]
    coords = image_axes(values.shape, sizes, spelling(metadata.get("XYUnits")))
    unit = spelling(metadata.get("ZUnits"))
    return labelled(values.astype(float), coords, name, unit, instrument=True)
