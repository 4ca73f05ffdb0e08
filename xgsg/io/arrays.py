"""Files that store arrays as such: netCDF, zarr and NumPy's .npy."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xgsg.errors import option
from xgsg.extras import require
from xgsg.geometry.crs import named_mapping
from xgsg.io import groups
from xgsg.io.calendars import decoded, in_days
from xgsg.io.labels import AXES, labelled
from xgsg.io.problems import ReadError, parsing, remark
from xgsg.io.request import Request, choose
from xgsg.statistics.declared import STORAGE_ATTRIBUTES, Declaration
from xgsg.units import is_degrees, unit_of

_ALIASES = {
    "x": ("x", "lon", "longitude", "easting", "projection_x_coordinate"),
    "y": ("y", "lat", "latitude", "northing", "projection_y_coordinate"),
    "time": ("time", "t"),
}
_DEGREES = {"x": "degrees_east", "y": "degrees_north"}
# Values stay as they are stored until their missing cells are known. Coordinates are decoded apart.
_DECODING: dict[str, Any] = {
    "mask_and_scale": False,
    "decode_times": False,
    "decode_timedelta": False,
    "cache": False,
    "chunks": None,
}


def is_zarr(path: Path) -> bool:
    """Tell whether a path is the folder of a zarr store."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def open_netcdf(request: Request) -> xr.DataArray:
    """Open one variable of a netCDF or HDF5 file."""
    with request.path.open("rb") as file:
        head = file.read(4)
    # SciPy notices a truncated classic file, which the netCDF library pads with zeros.
    classic = head in (b"CDF\x01", b"CDF\x02")
    if not classic:
        require("netCDF4", "io", "Reading netCDF-4 files")
    # Without h5py, the netCDF library alone still reads the root group.
    flat = head.startswith(b"CDF") or find_spec("h5py") is None
    with parsing("netCDF" if flat else "netCDF or HDF5"):
        return _stored(request, flat, engine="scipy" if classic else "netcdf4")


def open_zarr(request: Request) -> xr.DataArray:
    """Open one variable of a zarr store."""
    with parsing("a zarr store"):
        array = _stored(request, False, engine="zarr", consolidated=False)
    array.encoding["lazy"] = True
    return array


def _stored(request: Request, flat: bool, **options: Any) -> xr.DataArray:
    """Open the array asked for, in whichever group it is."""
    path = request.path.resolve()
    member = None if flat else groups.chosen(groups.members(path), request.variable)
    if member is None:
        return _variable(xr.open_dataset(path, **options, **_DECODING), request)
    if not member.named:
        return _variable(groups.plain_dataset(member, request), replace(request, variable=1))
    dataset = groups.group_dataset(member, path, **options, **_DECODING)
    return _variable(dataset, replace(request, variable=member.leaf))


def _variable(dataset: xr.Dataset, request: Request) -> xr.DataArray:
    names = [str(name) for name in dataset.data_vars]
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    fields = {
        place: dataset[name].ndim
        for place, name in enumerate(names)
        if dataset[name].ndim
        and dataset[name].dtype.kind in "fiub"
        and name not in bounds
        and " since " not in str(unit_of(dataset[name]))
    }
    likely = [place for place, ndim in fields.items() if ndim >= min(2, max(fields.values()))]
    try:
        with parsing("a labelled array"):
            array = dataset[names[choose(request.variable, names, "variable", likely)]]
            array = _standardised(_with_coordinates(array, dataset))
    except ReadError:
        dataset.close()
        raise
    curvilinear = any(c.ndim > 1 and is_degrees(unit_of(c)) for c in array.coords.values())
    if curvilinear and request.spacing is None and unit_of(array[array.dims[-1]]) is None:
        remark(
            "is on a curvilinear grid (two-dimensional latitude and longitude), so lags are "
            f"counted in cells. For real lengths pass {option('spacing')} if the cells are nearly "
            "equal, or regrid it to projected coordinates."
        )
    declaration = Declaration.of(array)
    array.attrs = {
        key: value for key, value in array.attrs.items() if key not in STORAGE_ATTRIBUTES
    }
    array.encoding.update(
        on_disk=True, declaration=declaration, packing=(declaration.scale, declaration.offset)
    )
    array.set_close(dataset.close)
    return array


def _with_coordinates(array: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """Decode an array's coordinates, and add the grid mapping that holds its CRS."""
    coords = {name: decoded(name, each) for name, each in array.coords.variables.items()}
    if (name := named_mapping(array)) in dataset.variables:
        attrs = {k: v for k, v in dataset[name].attrs.items() if k not in STORAGE_ATTRIBUTES}
        coords[name] = xr.Variable((), np.int32(0), attrs)
    return array.assign_coords(coords)


def _role(coord: xr.DataArray) -> str | None:
    """Recognise a dimension as x, y or time by its name or its CF attributes."""
    is_dated = coord.dtype.kind == "M" or isinstance(coord.to_index(), xr.CFTimeIndex)
    if is_dated or " since " in str(unit_of(coord)):
        return "time"
    clues = [coord.name, coord.attrs.get("standard_name"), coord.attrs.get("axis")]
    for role, aliases in _ALIASES.items():
        if any(str(clue).lower() in aliases for clue in clues):
            return role
    return next((role for role, unit in _DEGREES.items() if unit_of(coord) == unit), None)


def _standardised(array: xr.DataArray) -> xr.DataArray:
    """Name and order the dimensions as (time, ..., y, x), and drop those of one level."""
    stored = dict(array.encoding.get("preferred_chunks", {}))
    for dim in array.dims:
        role = _role(array[dim])
        if isinstance(array.indexes.get(dim), xr.CFTimeIndex):
            array = array.assign_coords(in_days(dim, array[dim].values))
        elif dim in array.coords:
            array = array.assign_coords({dim: _coordinate(array[dim], role)})
        if role is not None and role not in (*array.dims, *array.coords):
            array = array.rename({dim: role})
            stored[role] = stored.get(dim, "auto")
        elif role is None and array.sizes[dim] == 1 and array.ndim > 1:
            array = array.squeeze(dim)
    first, last = ([dim for dim in dims if dim in array.dims] for dims in (["time"], AXES))
    array = array.transpose(*first, ..., *last)
    for variable in (array, *array.coords.values()):
        # The variables that these point to are left behind.
        dangling = ("bounds", "grid_mapping", "_ChunkSizes")
        variable.attrs = {k: v for k, v in variable.attrs.items() if k not in dangling}
        if "original_units" in variable.attrs:
            variable.attrs["units"] = variable.attrs.pop("original_units")
        for synonym in {"unit", "length_unit"} & set(variable.attrs):
            variable.attrs.setdefault("units", variable.attrs[synonym])
    array.attrs.setdefault("long_name", str(array.name))
    array.encoding["preferred_chunks"] = stored
    return array


def _coordinate(coord: xr.DataArray, role: str | None) -> xr.Variable:
    values, attrs = coord.values, dict(coord.attrs)
    if values.dtype.kind == "f" or (values.dtype.kind in "iu" and role in _DEGREES):
        values = _widened(values)
    geographic = str(coord.name).lower() in ("lon", "longitude", "lat", "latitude")
    if role in _DEGREES and (is_degrees(unit_of(coord)) or (geographic and not unit_of(coord))):
        attrs["units"] = _DEGREES[role]
    return xr.Variable(coord.dims, values, attrs)


def _widened(positions: np.ndarray) -> np.ndarray:
    """Convert to double precision, where single-precision rounding would look like jitter."""
    wide = positions.astype(float)
    if positions.dtype.kind != "f" or positions.itemsize > 4 or wide.size < 3:
        return wide
    even = np.linspace(wide[0], wide[-1], wide.size)
    rounding = 2 * float(np.spacing(np.abs(positions).max()))
    return even if np.abs(wide - even).max() <= rounding else wide


def open_npy(request: Request) -> xr.DataArray:
    """Open a profile (x), an image (y, x), a movie (time, y, x) or a movie of volumes."""
    choose(request.variable, ["value"], "variable")
    with parsing("a NumPy array of numbers"):
        # Mapping checks the declared size against the file's, and allocates nothing.
        values = np.load(request.path, mmap_mode="r", allow_pickle=False)
    dims = groups.PLAIN_DIMS.get(values.ndim)
    if dims is None:
        raise ReadError(f"has {values.ndim} dimensions, but one to four are understood.")
    array = labelled(values, {}, "value", dims=dims)
    array.encoding["on_disk"] = True
    return array
