"""Removing each frame's polynomial trend."""

import math
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xgsg import engine
from xgsg.engine.block import Block
from xgsg.errors import option, warn, whole_number
from xgsg.geometry.keywords import SampleKeywords
from xgsg.geometry.points import Points
from xgsg.kernels.polynomial import NormalEquations, Polynomial
from xgsg.statistics import trend
from xgsg.statistics.declared import STORAGE_ATTRIBUTES
from xgsg.statistics.sample import Sample

_HIGHEST_ORDER = 10
# These describe the values before the change, or how they were stored.
_OUTDATED = {"actual_range", "standard_name", "grid_mapping", *STORAGE_ATTRIBUTES}


def detrend(
    array: xr.DataArray, order: int = 2, **keywords: Unpack[SampleKeywords]
) -> xr.DataArray:
    """Subtract each frame's least-squares polynomial, ignoring missing cells.

    Parameters
    ----------
    order
        The polynomial's total degree, up to 10: 0 removes the mean, 1 a tilt, and 2 also the bow
        of a scanner.
    **keywords
        Which cells share a polynomial: ``dims``, ``pool``, ``coords`` and ``group``. Each group
        of scattered samples gets its own.

    Returns
    -------
    xarray.DataArray
        The residuals as float64, with the array's coordinates, chunks and units. A scattered
        sample becomes NaN if it has no position, or if its group is too small to leave a residual.

    Examples
    --------
    >>> line = xr.DataArray([1.0, 1, 2, 4], dims="x")
    >>> line.gsg.detrend(1).values.round(2).tolist()
    [0.5, -0.5, -0.5, 0.5]
    """
    order = whole_number("order", order, 0)
    if order > _HIGHEST_ORDER:
        raise ValueError(
            f"{option('order', order, of='detrend')} would fit the field itself. Use "
            f"{_HIGHEST_ORDER} at most."
        )
    sample = Sample.of(array, keywords)
    if isinstance(sample.layout, Points):
        values = trend.detrend_scattered(sample.field, sample.layout, order)
    else:
        ndim = len(sample.dims)
        polynomials = engine.reduce(
            sample.field, partial(trend.normal_equations, ndim, order), _solve
        )
        values = engine.transform(sample.field, partial(_subtract, ndim), given=polynomials)
    return like(array, sample.restore(values))


def like(array: xr.DataArray, changed: xr.DataArray) -> xr.DataArray:
    """Give changed values an array's name and those of its attributes that still hold."""
    attrs = {key: value for key, value in array.attrs.items() if key not in _OUTDATED}
    return changed.rename(array.name).assign_attrs(attrs)


def _solve(equations: NormalEquations, given: Any) -> Polynomial:
    terms = math.comb(equations.order + len(equations.box), equations.order)
    if 0 < equations.gram[0, 0] < terms + 0.5:
        warn(
            f"A frame has no more values than its polynomial has terms ({terms}), so its "
            "residuals say nothing of the field, and may all be 0. Leave that frame out."
        )
    return equations.solve()


def _subtract(ndim: int, block: Block) -> np.ndarray:
    values = block.window[block.inside]
    values = values.reshape(len(values), *values.shape[-ndim:])
    return block.given.subtract_from(values, trend.core_positions(block, ndim))
