"""Comparing the grids of two files, and moving one onto the other."""

import numpy as np
import xarray as xr

from xgsg.errors import option
from xgsg.io.problems import ReadError
from xgsg.units import unit_of

# In cells: headers round their origins and sizes.
_SAME_PLACE = 1e-3


def _dims(array: xr.DataArray) -> list[str]:
    return [str(dim) for dim in array.dims if dim != "time"]


def _step(positions: np.ndarray) -> float:
    return float(np.median(np.abs(np.diff(positions)))) if positions.size > 1 else 0.0


def grid_difference(array: xr.DataArray, target: xr.DataArray) -> str | None:
    """Say how two grids differ, or return None if they are the same."""
    shapes = [
        " x ".join(f"{each.sizes[dim]} {dim}" for dim in _dims(each)) for each in (array, target)
    ]
    if shapes[0] != shapes[1]:
        return f"are on different grids, of {shapes[0]} and {shapes[1]} cells"
    for dim in _dims(array):
        ours, theirs = array[dim].values, target[dim].values
        if unit_of(array[dim]) != unit_of(target[dim]):
            return f"give {dim} in {unit_of(array[dim])} and in {unit_of(target[dim])}"
        if ours.dtype.kind not in "fiu" or theirs.dtype.kind not in "fiu":
            if not np.array_equal(ours, theirs):
                return f"have different labels along {dim}"
        elif (shift := np.abs(ours - theirs).max()) > _SAME_PLACE * _step(theirs):
            return f"are on different grids, whose {dim} differ by up to {shift:.3g}"
    return None


def _along(array: xr.DataArray, dim: str, wanted: np.ndarray, method: str) -> xr.DataArray:
    """Resample one dimension, with NaN beyond the outer cells."""
    order = np.argsort(array[dim].values)
    positions = array[dim].values[order].astype(float)
    place = np.interp(wanted, positions, np.arange(positions.size))
    nearest = np.rint(place)
    # A point on a cell must not take a neighbour's NaN, however small its weight.
    exact = np.abs(place - nearest) < _SAME_PLACE
    place = nearest if method == "nearest" else np.where(exact, nearest, place)
    reach = _step(positions) * (0.5 if method == "nearest" else _SAME_PLACE)
    inside = (wanted >= positions[0] - reach) & (wanted <= positions[-1] + reach)
    if not inside.any():
        raise ReadError(f"{array.attrs['source_file']}: does not overlap the first frame in {dim}.")
    source = array.variable
    result = source.isel({dim: order[np.floor(place).astype(int)]})
    if method == "linear":
        upper = source.isel({dim: order[np.ceil(place).astype(int)]})
        result = result + (upper - result) * xr.Variable(dim, place % 1)
    coords = {name: coord for name, coord in array.coords.items() if dim not in coord.dims}
    return xr.DataArray(result.where(xr.Variable(dim, inside)), coords, attrs=array.attrs)


def resampled(
    array: xr.DataArray, target: xr.DataArray, method: str | None, difference: str
) -> xr.DataArray:
    """Move an array to the grid of another lazily, or explain why it is not moved."""
    comparable = _dims(array) == _dims(target) and all(
        unit_of(array[dim]) == unit_of(target[dim])
        and {array[dim].dtype.kind, target[dim].dtype.kind} <= set("fiu")
        for dim in _dims(array)
    )
    if not comparable:
        raise ReadError(f"{difference}, so they cannot be stacked.")
    if method is None:
        raise ReadError(
            f"{difference}. Pass {option('resample', 'nearest')} to put all on the first one's "
            "grid."
        )
    for dim in _dims(array):
        array = _along(array, dim, target[dim].values, method)
    return array
