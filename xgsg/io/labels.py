"""Names, coordinates, units and attributes of the arrays that the readers return."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xgsg.errors import option
from xgsg.io.problems import ReadError, listing
from xgsg.io.request import Columns, Spacing, each, find
from xgsg.units import describe, metres, unit_of
from xgsg.units import spelling as spelling

AXES = ("z", "y", "x")


def safe_name(name: str) -> str:
    """Make a name that netCDF and zarr accept for a variable."""
    return re.sub(r"[^\w.]+", "_", name).strip("_.")[:100] or "value"


def axis(name: str, positions: Any, unit: str | None) -> xr.Variable:
    """Make the coordinate of one dimension."""
    return xr.Variable(name, np.asarray(positions, dtype=float), describe(name, unit))


def standard_name(dim: str, unit: str | None) -> str | None:
    """Return CF's name for the x or y of a map in a given unit."""
    if metres(unit):
        return f"projection_{dim}_coordinate"
    return {"degrees_east": "longitude", "degrees_north": "latitude"}.get(unit or "")


def image_axes(
    shape: Sequence[int], sizes: Sequence[float] | None, unit: str | None
) -> dict[str, xr.Variable]:
    """Make the coordinates of a profile, or of an image whose first row is its top."""
    if sizes is not None and not all(0 < size < np.inf for size in sizes):
        raise ReadError(f"gives an impossible scan size, {[float(size) for size in sizes]}.")
    coords = {}
    for place, (dim, count) in enumerate(zip(AXES[-len(shape) :], shape, strict=True)):
        step = 1.0 if sizes is None else sizes[place] / count
        positions = np.arange(count) * step
        coords[dim] = axis(dim, positions[::-1] if dim == "y" else positions, unit)
    return coords


def labelled(
    values: Any,
    coords: Mapping[str, Any],
    name: str,
    unit: str | None = None,
    *,
    dims: Sequence[str] | None = None,
    instrument: bool = False,
) -> xr.DataArray:
    """Assemble an array; an instrument's is marked for conversion to metres."""
    array = xr.DataArray(
        values, coords, tuple(dims or coords), safe_name(name), describe(name, unit)
    )
    array.encoding["to_metres"] = instrument
    return array


def in_metres(array: xr.DataArray) -> xr.DataArray:
    """Convert those of an array's values and coordinates that are lengths to metres."""

    def convert(variable: xr.Variable) -> xr.Variable:
        size = metres(unit_of(variable))
        if size is None:
            return variable
        data = variable.data if size == 1 else variable.data * np.float64(size)
        return xr.Variable(variable.dims, data, {**variable.attrs, "units": "m"})

    coords = {name: convert(coord.variable) for name, coord in array.coords.items()}
    return xr.DataArray(convert(array.variable), coords, name=array.name)


def spatial_dims(array: xr.DataArray) -> list[str]:
    """List the dimensions that run through space."""
    known = [str(dim) for dim in array.dims if dim in (*AXES, "depth")]
    return known or [str(dim) for dim in array.dims if dim != "time"]


def respaced(array: xr.DataArray, spacing: Spacing) -> xr.DataArray:
    """Replace coordinates by even steps, keeping each one's lowest value, direction and unit."""
    if "position_coords" in array.attrs:
        raise ReadError(
            f"holds scattered samples with their own positions: leave out {option('spacing')}."
        )
    if not isinstance(spacing, Mapping):
        dims, steps = spatial_dims(array) or ["time"], each(spacing)
        if len(steps) not in (1, len(dims)):
            raise ReadError(f"spacing needs one number, or one for each of {listing(dims)}.")
        spacing = dict(zip(dims, steps * (len(dims) // len(steps)), strict=True))
    for dim, step in spacing.items():
        if dim not in array.dims:
            raise ReadError(f"has no dimension {dim!r} to space: it has {listing(array.dims)}.")
        old, positions = array[dim], np.arange(array.sizes[dim]) * float(step)
        if old.dtype.kind not in "fiu":
            raise ReadError(
                f"{dim!r} is not labelled by numbers, so {option('spacing')} cannot set it."
            )
        if old.values[0] > old.values[-1]:
            positions = positions[::-1]
        array = array.assign_coords({dim: axis(dim, positions + old.values.min(), unit_of(old))})
    return array


def scattered(array: xr.DataArray, coords: Columns) -> xr.DataArray:
    """Note the coordinates by which the statistics are to take an array's cells as samples."""
    known = [str(name) for name, coordinate in array.coords.items() if coordinate.ndim]
    names = [known[find(name, known, "coordinate")] for name in each(coords)]
    return array.assign_attrs(position_coords=json.dumps(names))


def with_position_units(array: xr.DataArray, unit: str) -> xr.DataArray:
    """Declare the unit of an array's positions, without converting them."""
    names = json.loads(array.attrs.get("position_coords", "[]")) or spatial_dims(array)
    return array.assign_coords({name: array[name].assign_attrs(units=unit) for name in names})


def storable(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Rewrite attributes in types that netCDF and zarr both hold, dropping None."""

    def plain(value: Any) -> Any:
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        if isinstance(value, int):
            return int(value) if abs(value) < 2**63 else str(value)
        if isinstance(value, list | tuple) and value:
            items = [plain(item) for item in value]
            if all(isinstance(item, int | float) for item in items):
                return items
        if isinstance(value, Mapping | list | tuple):
            return json.dumps(value, default=str, skipkeys=True)
        return value if isinstance(value, float) else str(value)

    return {str(key): plain(value) for key, value in attrs.items() if value is not None}
