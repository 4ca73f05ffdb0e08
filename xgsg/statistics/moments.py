"""Moments of the increments at each lag."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xgsg.engine.block import COUNT, DISTANCE, Block
from xgsg.engine.stack import Stack, collector, total_reach
from xgsg.errors import check_choice, option
from xgsg.geometry.grid import GridLags
from xgsg.geometry.keywords import PairKeywords
from xgsg.geometry.lags import Lags
from xgsg.kernels import direct, second_differences
from xgsg.statistics.increments import both_ways
from xgsg.statistics.results import ALONG_LAG, Variable, labels, pair_variables
from xgsg.statistics.sample import Sample
from xgsg.units import power


def moments(
    array: xr.DataArray,
    orders: float | Sequence[float] = (),
    *,
    difference: int = 1,
    **pairs: Unpack[PairKeywords],
) -> xr.Dataset:
    r"""Moments of the increments :math:`D = Y(x + h) - Y(x)` at each lag.

    Parameters
    ----------
    orders
        Positive orders q, whole or not, at which to add the structure function
        :math:`\langle |D|^q \rangle`.
    difference
        2 takes second differences, :math:`D = Y(x - h) - 2 Y(x) + Y(x + h)`, on a grid. They ignore
        a tilt, and their variance can grow as fast as :math:`h^4`. That of first differences stops
        at :math:`h^2`, and so looks alike for all smooth surfaces. ``pairs`` then counts triples.
    **pairs
        Which pairs to use: ``dims``, ``steps``, ``lags``, ``lag_edges``, ``max_lag``,
        ``direction``, ``tolerance``, ``exclude``, ``pool``, ``coords`` and ``group``. For a map,
        ``window`` and ``stride``, in cells, give one result for each window, and ``by``, an array
        of labels, one for each region.

    Returns
    -------
    xarray.Dataset
        Along ``lag``: the raw moments ``m1`` to ``m4``, ``skewness`` (:math:`m_3 / m_2^{3/2}`),
        ``excess_kurtosis`` (:math:`m_4 / m_2^2 - 3`), ``pairs`` and ``distance``; with `orders`,
        ``structure_function`` along ``order``. Odd moments are NaN where all directions are
        pooled, since a pair then has no first point.

    Examples
    --------
    >>> line = xr.DataArray([0.0, 1, 3, 6], dims="x")
    >>> line.gsg.moments(steps=[1, 2])["m2"].values.round(2).tolist()
    [4.67, 17.0]
    """
    exponents = checked_orders(orders)
    sample = Sample.of(array, pairs)
    lags = sample.lags(pairs)
    check_choice("difference", difference, (1, 2))
    noun, is_signed = "increments", lags.signed_classes
    powers = (1, 2, 3, 4) if lags.signed.any() else (2, 4)
    collect = collector(partial(summed, lags, powers), lags)
    reach = total_reach([lags], lags if exponents else None)
    if exponents:
        collect = partial(_with_absolute, collect, lags, exponents)
    if difference == 2:
        sample.grid(option("difference", 2))
        noun, is_signed = "second differences", np.ones_like(is_signed)
        collect, reach = partial(_collect_second, lags, exponents), both_ways(lags.reach)
    variables = {
        f"m{order}": Variable(
            f"raw moment {order} of the {noun}", power(sample.unit, order), ALONG_LAG
        )
        for order in range(1, 5)
    }
    variables["skewness"] = Variable(f"skewness of the {noun}", "1", ALONG_LAG)
    variables["excess_kurtosis"] = Variable(f"excess kurtosis of the {noun}", "1", ALONG_LAG)
    coords = {}
    if exponents:
        coords["order"] = labels("order", exponents, "order of the structure function", "1")
        variables["structure_function"] = Variable(
            f"mean of the absolute {noun} to a power",
            sample.unit and f"({sample.unit})^order",
            ("direction", "lag", "order"),
        )
    return sample.dataset(
        "moments",
        variables | pair_variables(lags),
        collect,
        partial(_finish, is_signed),
        lags=lags,
        reach=reach,
        coords=coords,
        attrs={"difference": 2} if difference == 2 else None,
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


def summed(lags: Lags, powers: Sequence[int], stack: Stack) -> list[dict[str, np.ndarray]]:
    """Return each sample's table of power ``sums``. Its blocks must have the `total_reach`."""
    return [{"sums": sums} for sums in stack.power_sums([lags], powers, for_total=True)]


def _with_absolute(
    collect: Callable[[Block], Any], lags: Lags, orders: Sequence[float], block: Block
) -> dict[str, np.ndarray]:
    return collect(block) | {"absolute": absolute_sums(block, lags, orders)}


def _collect_second(lags: Lags, orders: Sequence[float], block: Block) -> dict[str, np.ndarray]:
    assert isinstance(lags, GridLags)

    def sums_of(block: Block, offsets: np.ndarray, index: int) -> np.ndarray:
        sums = second_differences.power_sums(block.window, block.core, offsets)
        distance = sums[:, COUNT] @ np.linalg.norm(offsets * lags.spacings, axis=1)
        absolute = np.zeros(len(orders))
        for offset in offsets if orders else ():
            sizes = np.abs(second_differences.at_offset(block.window, block.core, offset))
            with np.errstate(over="ignore"):
                absolute += [np.nansum(sizes**order) for order in orders]
        return np.r_[sums.sum(axis=0), distance, absolute]

    sums, absolute = np.hsplit(np.array(block.by_class(lags, sums_of)), [DISTANCE + 1])
    return {"sums": sums, "absolute": absolute} if orders else {"sums": sums}


def _finish(
    is_signed: np.ndarray, table: dict[str, np.ndarray], given: None
) -> dict[str, np.ndarray]:
    sums = table["sums"]
    m1, m2, m3, m4 = sums[:, 1:5].T / sums[:, COUNT]
    m1, m3 = np.where(is_signed, [m1, m3], np.nan)
    result = {"m1": m1, "m2": m2, "m3": m3, "m4": m4}
    result |= {"skewness": m3 / m2**1.5, "excess_kurtosis": m4 / m2**2 - 3}
    if "absolute" in table:
        result["structure_function"] = table["absolute"] / sums[:, COUNT, None]
    return result | counted(sums)
