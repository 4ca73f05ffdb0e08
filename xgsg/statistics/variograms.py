"""Sample variograms of one variable and of two."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
import xarray as xr

from xgsg import engine
from xgsg.engine.block import COUNT, Block
from xgsg.engine.stack import collector, total_reach
from xgsg.errors import check_choice
from xgsg.geometry.keywords import PairKeywords
from xgsg.geometry.lags import Lags
from xgsg.kernels import direct
from xgsg.statistics import medians
from xgsg.statistics.declared import as_declared
from xgsg.statistics.moments import absolute_sums, counted, summed
from xgsg.statistics.results import ALONG_LAG, Variable, pair_variables
from xgsg.statistics.sample import Sample
from xgsg.units import power, product, unit_of

ESTIMATORS = ("matheron", "cressie", "madogram", "dowd")


def variogram(
    array: xr.DataArray,
    estimator: Literal["matheron", "cressie", "madogram", "dowd"] = "matheron",
    **pairs: Unpack[PairKeywords],
) -> xr.Dataset:
    r"""The semivariance at each lag, from every pair.

    Parameters
    ----------
    estimator
        All four agree on Gaussian increments D. On heavy tails only the first estimates the
        semivariance; the others follow the bulk and resist outliers, the last most of all.

        - "matheron": :math:`\langle D^2 \rangle / 2`
        - "madogram": :math:`\pi \langle |D| \rangle^2 / 4`
        - "cressie": :math:`\langle |D|^{1/2} \rangle^4 / (0.914 + 0.988/n + 0.09/n^2)` for n
          pairs (Cressie and Hawkins 1980)
        - "dowd": :math:`1.099 \, \mathrm{median}(|D|)^2` (Dowd 1984). The median comes from
          histograms in two passes, which puts gamma within 0.05% of its exact value.
    **pairs
        Which pairs to use, as for `moments`.

    Returns
    -------
    xarray.Dataset
        ``gamma``, ``pairs`` and ``distance`` along ``lag``. A lag without pairs is NaN.

    Examples
    --------
    >>> line = xr.DataArray([0.0, 1, 3, 6], dims="x")
    >>> line.gsg.variogram(steps=[1, 2])["gamma"].values.round(2).tolist()
    [2.33, 8.5]
    """
    check_choice("estimator", estimator, ESTIMATORS)
    sample = Sample.of(array, pairs)
    lags = sample.lags(pairs)
    gamma = Variable("semivariance", power(sample.unit, 2), ALONG_LAG)
    sums = collector(partial(summed, lags, (2,)), lags)
    return sample.dataset(
        "variogram",
        {"gamma": gamma} | pair_variables(lags),
        sums if estimator == "matheron" else partial(_collect, sums, lags, estimator),
        partial(_finish, estimator),
        lags=lags,
        reach=total_reach([lags], None if estimator == "matheron" else lags),
        given=medians.locate_medians(sample.field, lags) if estimator == "dowd" else None,
        attrs={"estimator": estimator},
    )


def _collect(
    sums: Callable[[Block], Any], lags: Lags, estimator: str, block: Block
) -> dict[str, np.ndarray]:
    if estimator == "dowd":
        return sums(block) | {"fine": medians.fine_counts(block, lags)}
    order = 0.5 if estimator == "cressie" else 1
    return sums(block) | {"absolute": absolute_sums(block, lags, [order])[:, 0]}


def _finish(estimator: str, table: dict[str, np.ndarray], given: Any) -> dict[str, np.ndarray]:
    count = table["sums"][:, COUNT]
    if estimator == "matheron":
        gamma = table["sums"][:, 2] / count / 2
    elif estimator == "madogram":
        gamma = np.pi / 4 * (table["absolute"] / count) ** 2
    elif estimator == "cressie":
        gamma = (table["absolute"] / count) ** 4 / (0.457 + 0.494 / count + 0.045 / count**2) / 2
    else:
        gamma = np.where(count > 0, 1.099 * medians.medians(table["fine"], given) ** 2, np.nan)
    return {"gamma": gamma} | counted(table["sums"])


def cross_variogram(
    array: xr.DataArray, other: xr.DataArray, **pairs: Unpack[PairKeywords]
) -> xr.Dataset:
    r"""How two variables at the same places vary together.

    .. math:: \gamma(h) = \langle (A(x+h) - A(x)) (B(x+h) - B(x)) \rangle / 2, \qquad
        C(h) = \langle (A(x) - \bar A) (B(x+h) - \bar B) \rangle

    Only cells where both are present count, in the pairs and in the means. Where all directions
    are pooled, C is the mean over h and -h.

    Parameters
    ----------
    other
        B, with the same coordinates. Either array may lack batch dimensions of the other.
    **pairs
        Which pairs to use, as for `moments`.

    Returns
    -------
    xarray.Dataset
        ``gamma``, ``covariance``, ``pairs`` and ``distance`` along ``lag``.

    Examples
    --------
    >>> line = xr.DataArray([0.0, 1, 3, 6], dims="x")
    >>> line.gsg.cross_variogram(-2 * line, steps=[1, 2])["gamma"].values.round(2).tolist()
    [-4.67, -17.0]
    """
    first, second = colocated(array, other)
    sample = Sample.of(first, pairs, second)
    lags = sample.lags(pairs)
    unit = product(unit_of(array), unit_of(other))
    variables = {
        "gamma": Variable("cross-semivariance", unit, ALONG_LAG),
        "covariance": Variable("cross-covariance", unit, ALONG_LAG),
    }
    return sample.dataset(
        "cross_variogram",
        variables | pair_variables(lags),
        partial(_collect_cross, lags),
        partial(_finish_cross, lags),
        lags=lags,
        given=engine.reduce(sample.field, shared_marginals),
    )


def colocated(array: xr.DataArray, other: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return two arrays with the same dimensions, refusing them if their places differ."""
    if not isinstance(other, xr.DataArray):
        raise TypeError(
            f"other must be a DataArray, not {type(other).__name__}. Label it with "
            "da.copy(data=other), or pick one variable of a Dataset."
        )
    array, other = as_declared(array), as_declared(other)
    if not (set(array.dims) <= set(other.dims) or set(other.dims) <= set(array.dims)):
        raise ValueError(
            f"The arrays have different dimensions, {array.dims} and {other.dims}. Rename those "
            "of one to match."
        )
    for dim, index in array.indexes.items():
        if dim in other.indexes and index.equals(other.indexes[dim][::-1]):
            other = other.isel({dim: slice(None, None, -1)})
    try:
        first, second = xr.align(array, other, join="exact", copy=False)
        for name in set(first.coords) & set(second.coords):
            own, others = first[name].variable, second[name].variable
            is_at_hand = own.ndim and not (own.chunks or others.chunks)
            if is_at_hand and not own.broadcast_equals(others):
                raise ValueError(f"{name!r} differs")
    except ValueError as error:
        raise ValueError(
            f"The arrays do not have the same coordinates ({error}). Put them on one grid first, "
            "with xr.align or other.interp_like(da)."
        ) from error
    first, second = xr.broadcast(first, second)
    return first.assign_attrs(array.attrs), second


def where_both(block: Block) -> Block:
    """Return a block of two windows in which a cell missing from either is missing from both."""
    if block.complete:
        return block
    missing = np.isnan(block.windows[0]) | np.isnan(block.windows[1])
    return block.holding(*(np.where(missing, np.nan, window) for window in block.windows))


def shared_marginals(block: Block) -> tuple[engine.Marginal, ...]:
    """Return the moments of each window, over the cells that both have."""
    block = where_both(block)
    return tuple(engine.Marginal.of(block.holding(window).values) for window in block.windows)


def _collect_cross(lags: Lags, block: Block) -> tuple[np.ndarray, np.ndarray]:
    block, means = where_both(block), np.array([marginal.mean for marginal in block.given])

    def kernel(block: Block, offsets: np.ndarray, index: int) -> np.ndarray:
        return direct.cross_sums(block.windows[0], block.windows[1], block.core, offsets, means)

    return block.power_sums(lags), np.array(block.by_class(lags, kernel))


def _finish_cross(
    lags: Lags, table: tuple[np.ndarray, np.ndarray], given: Any
) -> dict[str, np.ndarray]:
    sums, products = table
    both, forward, backward = products.T / sums[:, COUNT]
    covariance = np.where(lags.signed_classes, forward, (forward + backward) / 2)
    return {"gamma": both / 2, "covariance": covariance} | counted(sums)
