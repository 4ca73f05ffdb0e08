"""The time axis of a stack, and the layout of its frames."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgsg import units
from xgsg.errors import option
from xgsg.geometry import axes
from xgsg.statistics.sample import Sample, check_values

_TIME_NAMES = ("time", "t", "frame")
_SMALLEST_SIDE = 16


@dataclass(frozen=True)
class Clock:
    """When the frames were taken.

    Attributes
    ----------
    times
        In `unit`, and increasing: the order of the frames is reversed if `descending`.
    """

    dim: Hashable
    times: np.ndarray
    unit: str | None
    descending: bool

    @classmethod
    def of(cls, array: xr.DataArray, dim: Hashable | None) -> "Clock":
        """Read the times along a dimension, by default the only one that looks like time."""
        check_values(array)
        dim = _time_dimension(array, dim)
        if dim not in array.coords or not (_is_dated(array, dim) or array[dim].dtype.kind in "iuf"):
            return cls(dim, np.arange(float(array.sizes[dim])), "frame", False)
        times, unit = axes.positions(array[dim])
        times = times if times.dtype.kind == "f" else times.astype(np.int64) - int(times[0])
        steps = np.diff(times := times.astype(float))
        if not np.isfinite(times).all() or not ((steps > 0).all() or (steps < 0).all()):
            raise ValueError(
                f"The times along {dim!r} are missing, repeated or out of order. Drop frames "
                f"without a time of their own, and sort the rest with sortby({dim!r})."
            )
        descending = bool((steps < 0).any())
        unit = unit and unit.split(" since ")[0]
        return cls(dim, times[::-1] if descending else times, unit, descending)

    def forwards(self, labelled: Any) -> Any:
        """Put an xarray object's frames in the order of time, or back in the caller's order."""
        return labelled.isel({self.dim: slice(None, None, -1)}) if self.descending else labelled

    def intervals(self, frames: int) -> np.ndarray:
        """Return the time from each frame to the one so many later."""
        if frames >= self.times.size:
            raise ValueError(
                f"{option('frames', frames, of='rate')} needs at least {frames + 1} frames along "
                f"{self.dim!r}, and there are {self.times.size}."
            )
        return self.times[frames:] - self.times[:-frames]

    def speed_unit(self, length_unit: str | None) -> tuple[float, str | None]:
        """Return the unit of a length over a time, SI if both are known, and the factor to it."""
        metres, seconds = units.metres(length_unit), units.seconds(self.unit)
        if metres and seconds:
            return metres / seconds, "m s-1"
        return 1.0, f"{length_unit} {self.unit}-1" if length_unit and self.unit else None


def _is_dated(array: xr.DataArray, dim: Hashable) -> bool:
    values = array[dim].values
    return values.dtype.kind in "mM" or hasattr(values[0], "timetuple")


def _time_dimension(array: xr.DataArray, dim: Hashable | None) -> Hashable:
    if dim is not None:
        return axes.dimension_names("dimension", [dim], array.dims)[0]
    found = [name for name in array.dims if str(name).lower() in _TIME_NAMES] or [
        name
        for name in array.dims
        if _is_dated(array, name) or units.seconds(units.unit_of(array[name]))
    ]
    if len(found) != 1:
        raise ValueError(
            f"Cannot tell which of {array.dims} is time. Name it with {option('dim')}, or join "
            "single frames into a stack with xarray.concat(frames, 'time')."
        )
    return found[0]


def surface_sample(
    array: xr.DataArray, dims: Any, purpose: str, time: Hashable | None = None
) -> Sample:
    """Lay out an array of two-dimensional frames, with `time` as its last batch dimension."""
    if time is not None:
        array = array.transpose(..., time)
    names = axes.lag_dimensions(array, dims, () if time is None else (time,))
    if len(names) != 2 or time in names:
        raise ValueError(
            f"{purpose} works on frames of two dimensions other than time, not {names}. Name them "
            f"with {option('dims')}."
        )
    if min(sides := [array.sizes[name] for name in names]) < _SMALLEST_SIDE:
        raise ValueError(
            f"{purpose} needs frames of at least {_SMALLEST_SIDE} cells a side, not "
            f"{sides[0]} x {sides[1]}."
        )
    sample = Sample.of(array, {"dims": names})
    sample.grid(purpose)
    return sample


def evenly_chunked(labelled: xr.DataArray, sizes: Mapping[Any, int] | None = None) -> xr.DataArray:
    """Give an array and its lazy coordinates chunks of one size a dimension, as zarr needs."""
    if labelled.chunks is None:
        return labelled
    sizes = dict(zip(labelled.dims, map(max, labelled.chunks), strict=True)) | dict(sizes or {})

    def rechunked(variable: xr.Variable) -> xr.Variable:
        return variable.chunk({dim: sizes[dim] for dim in variable.dims}).drop_encoding()

    lazy = {
        name: rechunked(each) for name, each in labelled.coords.variables.items() if each.chunks
    }
    return labelled.copy(deep=False, data=rechunked(labelled.variable).data).assign_coords(lazy)
