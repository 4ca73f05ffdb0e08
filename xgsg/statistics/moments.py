"""Moments of the increments at each lag."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xgsg.engine.block import COUNT, DISTANCE, Block
from xgsg.geometry.keywords import PairKeywords
from xgsg.geometry.lags import Lags
from xgsg.kernels import direct
from xgsg.statistics.results import ALONG_LAG, Variable, labels, pair_variables
from xgsg.statistics.sample import Sample
from xgsg.units import power


def moments(
    array: xr.DataArray, orders: float | Sequence[float] = (), **pairs: Unpack[PairKeywords]
) -> xr.Dataset:
    r"""Moments of the increments :math:`D = Y(x + h) - Y(x)` at each lag.

    Parameters
    ----------
    orders
        Positive orders q, whole or not, at which to add the structure function
        :math:`\langle |D|^q \rangle`.
    **pairs
        Which pairs to use: ``dims``, ``steps``, ``lags``, ``lag_edges``, ``max_lag``,
        ``direction``, ``tolerance``, ``exclude``, ``pool``, ``coords`` and ``group``.

    Returns
    -------
    xarray.Dataset
        Along ``lag``: the raw moments ``m1`` to ``m4``, ``skewness`` (:math:`m_3 / m_2^{3/2}`),
        ``excess_kurtosis`` (:math:`m_4 / m_2^2 - 3`), ``pairs`` and ``distance``; with `orders`,
        ``structure_function`` along ``order``. Odd moments are NaN where all directions are
        pooled, since a pair then has no first point.
    """
    exponents = checked_orders(orders)
    sample = Sample.of(array, pairs)
    lags = sample.lags(pairs)
    variables = {
        f"m{order}": Variable(
            f"raw moment {order} of the increments", power(sample.unit, order), ALONG_LAG
        )
        for order in range(1, 5)
    }
    variables["skewness"] = Variable("skewness of the increments", "1", ALONG_LAG)
    variables["excess_kurtosis"] = Variable("excess kurtosis of the increments", "1", ALONG_LAG)
    coords = {}
    if exponents:
        coords["order"] = labels("order", exponents, "order of the structure function", "1")
        variables["structure_function"] = Variable(
            "mean of the absolute increments to a power",
            sample.unit and f"({sample.unit})^order",
            ("direction", "lag", "order"),
        )
    return sample.dataset(
        "moments",
        variables | pair_variables(lags),
        partial(_collect, lags, exponents),
        partial(_finish, lags),
        lags=lags,
        coords=coords,
    )


def checked_orders(orders: Any) -> tuple[float, ...]:
    """Return the orders of structure functions as distinct positive floats."""
    values = np.atleast_1d(() if orders is None else orders)
    if values.dtype.kind not in "iuf" or values.ndim > 1 or not all(0 < q < np.inf for q in values):
        raise ValueError(
            f"orders must be positive finite numbers, such as (0.5, 1), not {orders!r}."
        )
    return tuple(dict.fromkeys(values.astype(float).tolist()))


def counted(sums: np.ndarray) -> dict[str, np.ndarray]:
    """Return ``pairs`` and ``distance`` from a table of power sums."""
    return {"pairs": sums[..., COUNT], "distance": sums[..., DISTANCE] / sums[..., COUNT]}


def absolute_sums(block: Block, lags: Lags, orders: Sequence[float]) -> np.ndarray:
    """Return the sums of abs(D)^order, by class and order."""
    return np.array(block.by_class(lags, partial(_absolute_sums, orders)))


def _absolute_sums(
    orders: Sequence[float], block: Block, offsets: np.ndarray, index: int
) -> np.ndarray:
    sums = np.zeros(len(orders))
    awkward = [place for place, order in enumerate(orders) if (2 * order) % 1 or order > 7.5]
    for place, order in enumerate(orders):
        if place not in awkward:
            sums[place] = direct.half_power_sum(block.window, block.core, offsets, int(2 * order))
    # NumPy's power is vectorised where Numba's is not.
    for offset in offsets if awkward else ():
        sizes = np.abs(direct.increments(block.window, block.core, offset))
        sizes = sizes if block.complete else sizes[sizes == sizes]
        with np.errstate(over="ignore"):
            sums[awkward] += [np.power(sizes, orders[place]).sum() for place in awkward]
    return sums


def _collect(lags: Lags, orders: Sequence[float], block: Block) -> dict[str, np.ndarray]:
    table = {"sums": block.power_sums(lags, (1, 2, 3, 4) if lags.signed.any() else (2, 4))}
    if orders:
        table["absolute"] = absolute_sums(block, lags, orders)
    return table


def _finish(lags: Lags, table: dict[str, np.ndarray], given: None) -> dict[str, np.ndarray]:
    sums = table["sums"]
    m1, m2, m3, m4 = sums[:, 1:5].T / sums[:, COUNT]
    m1, m3 = np.where(lags.signed_classes, [m1, m3], np.nan)
    result = {"m1": m1, "m2": m2, "m3": m3, "m4": m4}
    result |= {"skewness": m3 / m2**1.5, "excess_kurtosis": m4 / m2**2 - 3}
    if "absolute" in table:
        result["structure_function"] = table["absolute"] / sums[:, COUNT, None]
    return result | counted(sums)
