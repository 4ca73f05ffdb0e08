"""The keywords ``window`` and ``stride``: where the windows lie, and their labels."""

import numbers
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgsg.errors import option, unknown
from xgsg.geometry import axes
from xgsg.geometry.crs import grid_mapping

_IN_CELLS = {"long_name": "centre of the window, in cells"}


@dataclass(frozen=True)
class Slide:
    """Whole windows along one dimension of `length` cells, from its lowest coordinate."""

    size: int
    stride: int
    length: int

    @property
    def count(self) -> int:
        """The number of windows."""
        return (self.length - self.size) // self.stride + 1

    @property
    def starts(self) -> np.ndarray:
        """The first cell of each."""
        return np.arange(self.count) * self.stride

    def middles(self, values: np.ndarray) -> np.ndarray:
        """Return what lies halfway between each window's ends, given a value for each cell."""
        if values.dtype.kind in "iuf":
            values = values.astype(float)
        elif values.dtype.kind in "mM" and np.datetime_data(values.dtype)[0] in ("s", "ms"):
            values = values.astype(f"{values.dtype.kind}8[us]")
        first, last = values[self.starts], values[self.starts + self.size - 1]
        try:
            return first + (last - first) / 2
        except TypeError:
            return values[self.starts + (self.size - 1) // 2]


def named_dimensions(array: xr.DataArray, window: Any) -> tuple[Hashable, ...]:
    """Return the dimensions that ``window=`` names, having checked them."""
    for name in window if isinstance(window, Mapping) else ():
        if name not in array.dims:
            along = array[name].dims if name in array.coords else ()
            raise ValueError(
                f"{option('window')} counts cells along dimensions, and {name!r} is a coordinate "
                f"along {along}. Name those, or label areas and pass the labels as {option('by')}."
                if along
                else unknown("dimension in window", name, array.dims)
            )
    return tuple(window) if isinstance(window, Mapping) else ()


def parse(
    array: xr.DataArray, window: Any, stride: Any, dims: Sequence[Hashable]
) -> dict[Hashable, Slide]:
    """Return the windows along each dimension. One number stands for all of `dims`."""
    if window is None:
        if stride is not None:
            raise ValueError(f"{option('stride')} moves windows. Give {option('window')} too.")
        return {}
    sizes = _by_dimension("window", window, dims)
    if not sizes:
        raise ValueError(f"window names no dimension. Try {option('window', {dims[-1]: 64})}.")
    strides = sizes | ({} if stride is None else _by_dimension("stride", stride, list(sizes)))
    for name in strides.keys() - sizes.keys():
        raise ValueError(unknown("dimension in stride", name, list(sizes)))
    for name, size in sizes.items():
        if size > array.sizes[name]:
            raise ValueError(
                f"A window of {size} cells does not fit in the {array.sizes[name]} along {name!r}. "
                f"{option('window')} counts cells, not coordinate units."
            )
    return {name: Slide(size, strides[name], array.sizes[name]) for name, size in sizes.items()}


def _by_dimension(keyword: str, given: Any, dims: Sequence[Hashable]) -> dict[Hashable, int]:
    sizes = dict(given) if isinstance(given, Mapping) else dict.fromkeys(dims, given)
    for size in sizes.values():
        is_number = isinstance(size, numbers.Real) and not isinstance(size, bool)
        if not (is_number and size >= 1 and float(size).is_integer()):
            raise ValueError(
                f"{keyword} is a whole number of cells, 1 or more, or one for each dimension by "
                f"name, as in {option(keyword, dict.fromkeys(dims, 64))}. It cannot be {given!r}."
            )
    return {name: int(size) for name, size in sizes.items()}


def ascending(array: xr.DataArray, dim: Hashable) -> np.ndarray:
    """Return the cells of a dimension from its lowest coordinate up.

    Labels that are not in order, and a dimension without any, are taken as they are stored.
    """
    cells = np.arange(array.sizes[dim])
    index = array.indexes.get(dim)
    if index is None or isinstance(index, pd.MultiIndex) or isinstance(index[0], str):
        return cells
    return cells[::-1] if index.is_monotonic_decreasing and index[0] != index[-1] else cells


def centres(
    array: xr.DataArray, slides: Mapping[Hashable, Slide], orders: Mapping[Hashable, np.ndarray]
) -> dict[Hashable, xr.Variable]:
    """Label windows by their centres, given each dimension's cells in ascending order."""
    found = {}
    for dim, along in slides.items():
        found[dim] = xr.Variable(dim, along.middles(np.arange(along.length)), _IN_CELLS)
        for name, each in array.coords.variables.items():
            is_usable = not isinstance(array.indexes.get(name), pd.MultiIndex)
            if each.dims == (dim,) and is_usable and (name == dim or each.dtype.kind in "fmM"):
                found[name] = _centres(array, name, along, orders[dim])
    return found


def _centres(array: xr.DataArray, name: Hashable, along: Slide, order: np.ndarray) -> xr.Variable:
    coordinate = array.coords.variables[name]
    values = np.asarray(coordinate.values)[order]
    if values.dtype.kind in "iuf" and axes.is_longitude(array, name) and np.isfinite(values).all():
        values = np.unwrap(values.astype(float), period=360)
    stale = ("bounds", "actual_range", "valid_range", "step", "resolution")
    attrs = {key: value for key, value in coordinate.attrs.items() if key not in stale}
    return xr.Variable(coordinate.dims, along.middles(values), attrs)


def moved_mapping(
    array: xr.DataArray, centred: Mapping[Hashable, xr.Variable], steps: Mapping[Hashable, float]
) -> dict[Hashable, xr.Variable]:
    """Return the array's grid mapping, if its ``GeoTransform`` must change to suit the windows.

    `steps` are the distances between windows along y and x, in that order.
    """
    name = grid_mapping(array)
    if name is None or "GeoTransform" not in array[name].attrs:
        return {}
    mapping = array.coords.variables[name].copy()
    del mapping.attrs["GeoTransform"]
    if len(steps) == 2:
        (y, dy), (x, dx) = ((float(centred[dim][0]), step) for dim, step in steps.items())
        corner = (x - dx / 2, dx, 0.0, y - dy / 2, 0.0, dy)
        mapping.attrs["GeoTransform"] = " ".join(map(str, corner))
    return {name: mapping}
