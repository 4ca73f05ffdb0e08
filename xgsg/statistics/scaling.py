"""Scaling exponents of the structure functions."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import xarray as xr

from xgsg.geometry.keywords import PairKeywords
from xgsg.statistics.moments import checked_orders, moments
from xgsg.units import describe


def scaling(
    array: xr.DataArray,
    orders: float | Sequence[float] = (0.5, 1, 1.5, 2, 3, 4),
    **pairs: Unpack[PairKeywords],
) -> xr.Dataset:
    r"""The exponents of :math:`\langle |D|^q \rangle \propto h^{\xi(q)}`.

    Each is the least-squares slope on log axes, at the pairs' real distances. A self-affine
    Gaussian field has :math:`\xi = q H`; a GSG field bends below that line. A power law seldom
    spans all lags, so look at the plot and narrow them with ``lags=`` or ``max_lag=``.

    Parameters
    ----------
    orders
        The orders q, all positive.
    **pairs
        Which pairs to use, as for `moments`.

    Returns
    -------
    xarray.Dataset
        Along ``order``: ``exponent``, its ``r_squared``, and along ``lag`` too the
        ``structure_function``. With under two usable lags the exponent is NaN.

    Examples
    --------
    The increments of a ramp are proportional to the lag.

    >>> ramp = xr.DataArray(np.arange(50.0), dims="x")
    >>> ramp.gsg.scaling(orders=[1, 2])["exponent"].values.round(3).tolist()
    [1.0, 2.0]
    """
    if not checked_orders(orders):
        raise ValueError("scaling needs at least one order, such as orders=(1, 2).")
    result = moments(array, orders, **pairs)[["structure_function", "pairs", "distance"]]
    exponent, r_squared = xr.apply_ufunc(
        _slopes,
        result["distance"].variable,
        result["structure_function"].variable,
        input_core_dims=[["lag"], ["lag"]],
        output_core_dims=[[], []],
        dask="parallelized",
        output_dtypes=[float, float],
    )
    exponent.attrs = describe("scaling exponent of the structure function", "1")
    r_squared.attrs = describe("share of the variation on log axes that the line explains", "1")
    return result.assign(exponent=exponent, r_squared=r_squared).assign_attrs(xgsg_result="scaling")


def _slopes(distance: np.ndarray, structure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    usable = (distance > 0) & (structure > 0) & np.isfinite(structure)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.where(usable, np.log(np.broadcast_arrays(distance, structure)), 0)
        x, y = (logs - logs.sum(-1, keepdims=True) / usable.sum(-1, keepdims=True)) * usable
        xx, xy, yy = (x * x).sum(-1), (x * y).sum(-1), (y * y).sum(-1)
        return xy / xx, xy**2 / (xx * yy)
