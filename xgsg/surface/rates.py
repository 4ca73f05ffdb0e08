"""From a stack of heights to maps of the rate at which the surface retreats."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xgsg import units
from xgsg.engine.chunks import map_chunks
from xgsg.engine.sources import READ_STATUS
from xgsg.errors import whole_number
from xgsg.geometry.layout import LAYOUT_ATTRIBUTES
from xgsg.kernels.memory import aligned_empty
from xgsg.kernels.values import as_float
from xgsg.surface.alignment import RUN, STATUS, AlignStatus
from xgsg.surface.arguments import positive_number
from xgsg.surface.stack import Clock, evenly_chunked


def rate(
    array: xr.DataArray,
    frames: int = 1,
    molar_volume: float | None = None,
    *,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """The rate at which each cell loses height: positive for dissolution, negative for growth.

    R = (z(t) - z(t + dt)) / (V_m dt), after Siena et al. (2023), doi:10.1016/j.jhydrol.2022.128849.
    On detrended or levelled frames this is the fluctuation of the rate about its mean.

    Parameters
    ----------
    frames
        How many frames apart the two heights are. Their times may be uneven, and be dates,
        durations or numbers.
    molar_volume
        V_m in m^3/mol (36.9e-6 for calcite), for a rate in mol m-2 s-1. The heights and the
        times must then have known units. Without it the rate is height over time: in m s-1
        where both units are known, and otherwise in the array's own.
    dim
        The dimension of time. By default the one named time, t or frame, or else the one whose
        labels are dates or have a unit of time.

    Returns
    -------
    xarray.DataArray
        `frames` fewer maps than there were frames, as float64. Each has the coordinates of its
        earlier frame, and dt as ``time_step``. A cell missing from either frame is NaN.

    Examples
    --------
    >>> movie = xr.DataArray([[5.0, 5], [3, 4]], {"time": [0, 2]}, ("time", "x"))
    >>> movie.gsg.rate().values.tolist()
    [[1.0, 0.5]]
    """
    frames = whole_number("frames", frames, 1)
    clock = Clock.of(array, dim)
    if molar_volume is None:
        factor, unit = clock.speed_unit(units.unit_of(array))
    else:
        factor, unit = _molar_factor(array, clock, molar_volume), "mol m-2 s-1"
    shape = [-1 if name == clock.dim else 1 for name in array.dims]
    factors = (factor / clock.intervals(frames)).reshape(shape)

    earlier, later = frame_pairs(array, clock, frames)
    values = map_chunks(_scaled_loss, (earlier.data, later.data), factors)
    long_name = "rate of surface retreat" if molar_volume is None else "dissolution rate"
    result = xr.DataArray(
        values, earlier.coords, array.dims, "rate", units.describe(long_name, unit)
    )
    result.attrs |= {key: array.attrs[key] for key in LAYOUT_ATTRIBUTES if key in array.attrs}
    return _like_chunks(clock.forwards(result), array, clock)


def frame_pairs(
    array: xr.DataArray, clock: Clock, frames: int
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the earlier and the later frame of each pair, in the order of time.

    The earlier frames carry the coordinates that describe the pairs.
    """
    ordered = clock.forwards(array)
    sizes = {name: max(each) for name, each in array.variable.chunksizes.items()}
    earlier = evenly_chunked(ordered.isel({clock.dim: slice(None, -frames)}), sizes)
    later = evenly_chunked(ordered.isel({clock.dim: slice(frames, None)}), sizes)
    step = units.describe("time between the two frames", clock.unit)
    coords = {"time_step": xr.Variable([clock.dim], clock.intervals(frames), step)}
    if STATUS in array.coords and RUN in array.coords:
        first, second = earlier.coords.variables, later.coords.variables
        is_split = (first[RUN] != second[RUN]) & (first[RUN] >= 0) & (second[RUN] >= 0)
        status = (first[STATUS] | second[STATUS]) & ~int(AlignStatus.RESTARTED)
        status = status | is_split.astype(np.int32) * int(AlignStatus.RESTARTED)
        coords[STATUS] = xr.Variable(status.dims, status.data, first[STATUS].attrs)
    if READ_STATUS in array.coords:
        first, second = earlier.coords.variables, later.coords.variables
        coords[READ_STATUS] = first[READ_STATUS].copy(
            data=(first[READ_STATUS] | second[READ_STATUS]).data
        )
    return earlier.assign_coords(coords), later


def _like_chunks(result: xr.DataArray, array: xr.DataArray, clock: Clock) -> xr.DataArray:
    sizes = array.variable.chunksizes.get(clock.dim, (1,))
    return evenly_chunked(result, {clock.dim: max(sizes)})


def _molar_factor(array: xr.DataArray, clock: Clock, molar_volume: Any) -> float:
    volume = positive_number("molar_volume", molar_volume)
    if volume >= 1:
        raise ValueError(
            f"molar_volume is in m^3/mol, and {volume:g} looks like cm^3/mol. Pass {volume:g}e-6."
        )
    metres, seconds = units.metres(units.unit_of(array)), units.seconds(clock.unit)
    if metres is None:
        raise ValueError(
            "A rate in mol m-2 s-1 needs heights in a unit of length, and their units attribute "
            f"is {units.unit_of(array)!r}. Set it, as in da.assign_attrs(units='nm')."
        )
    if seconds is None:
        raise ValueError(
            f"A rate in mol m-2 s-1 needs the time of each frame, and {clock.dim!r} has no dates "
            "or known unit of time. Set them, as in "
            f"da.assign_coords({clock.dim}=({clock.dim!r}, times, {{'units': 'min'}}))."
        )
    return metres / seconds / volume


def _scaled_loss(factors: np.ndarray, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    loss = np.subtract(as_float(earlier), as_float(later), out=aligned_empty(earlier.shape))
    loss *= factors
    return loss
