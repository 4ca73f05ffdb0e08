"""Removing cells that stand far outside their neighbours."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgsg import engine
from xgsg.engine.block import Block
from xgsg.errors import whole_number
from xgsg.kernels.quartiles import moving_quartiles
from xgsg.statistics.sample import Sample
from xgsg.surface.arguments import positive_number
from xgsg.surface.detrending import like
from xgsg.surface.stack import evenly_chunked

_LARGEST_BOX = 1000
# Quantised heights often lie exactly on a fence, where rounding must not decide their fate.
_MARGIN = 1 + 1e-6


def despike(
    array: xr.DataArray,
    threshold: float = 3.0,
    *,
    size: int = 5,
    fill: bool = False,
    dims: Any = None,
) -> xr.DataArray:
    """Remove spikes and thin scars, leaving steps and all other cells as they are.

    A cell is a spike if it lies more than ``threshold * spread`` below the lower quartile or above
    the upper quartile of the box around it (Tukey's fences). The spread is the box's interquartile
    range, or the frame's mean of those ranges if that is larger. Slopes widen the fences, so
    detrend first. Real heavy tails are trimmed too, which moves a fitted shape towards Gaussian.

    Parameters
    ----------
    threshold
        With 3, the fences of Gaussian noise are about 4.5 standard deviations from its mean.
    size
        The side of the box in cells, an odd number from 5. A feature counts as a spike only if
        it fills under a quarter of the box.
    fill
        Whether a spike takes the median of its box. By default it becomes NaN, which every
        statistic skips; a filled cell is smoother than its neighbours.
    dims
        The one to three dimensions of a frame, as for `moments`.

    Returns
    -------
    xarray.DataArray
        The heights as float64, with the array's coordinates and units.

    Examples
    --------
    >>> line = xr.DataArray([1.0, 2, 1, 2, 90, 2, 1, 2, 1], dims="x")
    >>> line.gsg.despike().values.tolist()
    [1.0, 2.0, 1.0, 2.0, nan, 2.0, 1.0, 2.0, 1.0]
    """
    threshold, size = positive_number("threshold", threshold), whole_number("size", size, 5)
    sample = Sample.of(array, {"dims": dims})
    sample.grid("despike")
    ndim = len(sample.dims)
    if size % 2 == 0 or size**ndim > _LARGEST_BOX:
        raise ValueError(
            f"size must be odd and give a box of at most {_LARGEST_BOX} cells, not {size}."
        )
    radii = np.array([0] * (3 - ndim) + [size // 2] * ndim)
    reach = tuple((radius, radius) for radius in radii.tolist())
    spreads = engine.reduce(
        sample.field, partial(_spread_sums, radii), _mean, dtype=float, reach=reach
    )
    remove = partial(_remove, radii, threshold, bool(fill))
    values = engine.transform(sample.field, remove, reach=reach, given=spreads)
    return evenly_chunked(like(array, sample.restore(values)))


def _spread_sums(radii: np.ndarray, block: Block) -> np.ndarray:
    lower, _, upper = moving_quartiles(block.window, block.core, radii)
    spreads = (upper - lower)[~np.isnan(block.window[block.inside])]
    return np.array([spreads.sum(), spreads.size])


def _mean(sums: np.ndarray, given: Any) -> float:
    return sums[0] / sums[1]


def _remove(radii: np.ndarray, threshold: float, fill: bool, block: Block) -> np.ndarray:
    lower, median, upper = moving_quartiles(block.window, block.core, radii)
    values = block.window[block.inside]
    allowed = _MARGIN * threshold * np.maximum(upper - lower, block.given)
    is_spike = np.maximum(values - upper, lower - values) > allowed
    return np.where(is_spike, median if fill else np.nan, values)
