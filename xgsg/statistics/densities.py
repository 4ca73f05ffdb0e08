"""Histograms of the values and of the increments."""

from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xgsg import engine
from xgsg.engine.block import Block
from xgsg.engine.tables import Largest
from xgsg.errors import whole_number
from xgsg.geometry.keywords import PairKeywords, SplitKeywords
from xgsg.geometry.lags import Lags
from xgsg.kernels import direct
from xgsg.kernels.values import bin_counts
from xgsg.statistics.moments import counted
from xgsg.statistics.results import ALONG_LAG, Variable, pair_variables
from xgsg.statistics.sample import Sample
from xgsg.units import power

_BIN_COORDINATES = ["bin_center", "bin_edges"]


def pdf(array: xr.DataArray, bins: Any = 101, **keywords: Unpack[SplitKeywords]) -> xr.Dataset:
    """The density of the values, as a histogram.

    Parameters
    ----------
    bins
        A number of even bins over each frame's range, which takes two passes, or increasing
        edges for all frames, which take one. The last bin includes its upper edge.
    **keywords
        Which cells make one sample: ``dims``, ``pool``, ``coords`` and ``group``.

    Returns
    -------
    xarray.Dataset
        ``density`` and ``count`` along ``bin``, with coordinates ``bin_center`` and, along
        ``edge``, ``bin_edges``. ``outside`` is the share of values beyond the edges; it and the
        integral of the density add up to 1.

    Examples
    --------
    >>> line = xr.DataArray([0.0, 1, 3, 6], dims="x")
    >>> line.gsg.pdf(bins=[0, 5, 10])["density"].values.tolist()
    [0.15, 0.05]
    """
    bins = _checked_bins(bins)
    sample = Sample.of(array, keywords)
    return sample.dataset(
        "pdf",
        _variables(sample, sample.name, ()),
        partial(_collect_values, bins),
        partial(_finish_values, bins),
        given=engine.reduce(sample.field, marginal) if isinstance(bins, int) else None,
        sizes=_sizes(bins),
    ).set_coords(_BIN_COORDINATES)


def increment_pdf(
    array: xr.DataArray, bins: Any = 101, **pairs: Unpack[PairKeywords]
) -> xr.Dataset:
    """The density of the increments at each lag, as a histogram of every pair.

    Where all directions are pooled, a pair counts half at D and half at -D.

    Parameters
    ----------
    bins
        A number of even bins out to each lag's largest increment on both sides of zero, which
        takes two passes, or increasing edges for all lags, which take one.
    **pairs
        Which pairs to use, as for `moments`.

    Returns
    -------
    xarray.Dataset
        The variables of `pdf` along ``lag``, with ``pairs`` and ``distance``.

    Examples
    --------
    >>> line = xr.DataArray([0.0, 1, 3, 6], dims="x")
    >>> line.gsg.increment_pdf([0, 2.5, 5], steps=[1])["count"].values.tolist()
    [[2.0, 1.0]]
    """
    bins = _checked_bins(bins)
    sample = Sample.of(array, pairs)
    lags = sample.lags(pairs)
    largest = None
    if isinstance(bins, int):
        largest = engine.reduce(sample.field, partial(_largest, lags), reach=lags.reach)
    return sample.dataset(
        "increment_pdf",
        _variables(sample, f"increment of {sample.name}", ALONG_LAG) | pair_variables(lags),
        partial(_collect_increments, bins, lags),
        partial(_finish_increments, bins),
        lags=lags,
        given=largest,
        sizes=_sizes(bins),
    ).set_coords(_BIN_COORDINATES)


def marginal(block: Block) -> engine.Marginal:
    """Return the count, range and moments of a block's values."""
    return engine.Marginal.of(block.values)


def _checked_bins(bins: Any) -> int | np.ndarray:
    if np.ndim(bins) == 0:
        return whole_number("bins", bins, 1)
    edges = np.asarray(bins)
    if edges.dtype.kind in "iuf" and edges.ndim == 1 and edges.size > 1:
        edges = edges.astype(float)
        if np.isfinite(edges).all() and (np.diff(edges) > 0).all():
            return edges
    raise ValueError(f"bins must be a count, or two or more increasing finite edges, not {bins!r}.")


def _sizes(bins: int | np.ndarray) -> dict[str, int]:
    count = bins if isinstance(bins, int) else bins.size - 1
    return {"bin": count, "edge": count + 1}


def _variables(sample: Sample, name: str, dims: tuple[str, ...]) -> dict[str, Variable]:
    return {
        "density": Variable("probability density", power(sample.unit, -1), (*dims, "bin")),
        "count": Variable("number in the bin", "1", (*dims, "bin")),
        "outside": Variable("share beyond the outer edges", "1", dims),
        "bin_center": Variable(name, sample.unit, (*dims, "bin")),
        "bin_edges": Variable(name, sample.unit, (*dims, "edge")),
    }


def _even_edges(low: float, high: float, bins: int) -> np.ndarray:
    if not low <= high:
        low = high = 0.0
    if low == high:
        low, high = low - (abs(low) or 1) / 2, high + (abs(low) or 1) / 2
    return np.linspace(low, high, bins + 1)


def _value_edges(bins: int | np.ndarray, given: engine.Marginal) -> np.ndarray:
    return _even_edges(given.minimum, given.maximum, bins) if isinstance(bins, int) else bins


def _increment_edges(bins: int | np.ndarray, given: Largest, index: int) -> np.ndarray:
    return (
        _even_edges(-given.values[index], given.values[index], bins)
        if isinstance(bins, int)
        else bins
    )


def _counts(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return bin_counts(values, np.append(edges[:-1], np.nextafter(edges[-1], np.inf)))


def _histogram(counts: np.ndarray, edges: np.ndarray) -> dict[str, np.ndarray]:
    total = counts.sum(axis=-1)
    return {
        "density": counts[..., 1:-1] / total[..., None] / np.diff(edges),
        "count": counts[..., 1:-1],
        "outside": (counts[..., 0] + counts[..., -1]) / total,
        "bin_center": (edges[..., 1:] + edges[..., :-1]) / 2,
        "bin_edges": edges,
    }


def _collect_values(bins: int | np.ndarray, block: Block) -> np.ndarray:
    return _counts(block.values, _value_edges(bins, block.given))


def _finish_values(bins: int | np.ndarray, counts: np.ndarray, given: Any) -> dict[str, np.ndarray]:
    return _histogram(counts, _value_edges(bins, given))


def _largest(lags: Lags, block: Block) -> Largest:
    def kernel(block: Block, offsets: np.ndarray, index: int) -> Largest:
        return Largest(direct.size_ranges(block.window[None], block.core, offsets)[0, 1:])

    return Largest(np.concatenate([table.values for table in block.by_class(lags, kernel)]))


def _collect_increments(
    bins: int | np.ndarray, lags: Lags, block: Block
) -> tuple[np.ndarray, np.ndarray]:
    signed = lags.signed_classes

    def kernel(block: Block, offsets: np.ndarray, index: int) -> np.ndarray:
        edges = _increment_edges(bins, block.given, index)
        counts = np.zeros(edges.size + 1)
        for offset in offsets:
            values = direct.increments(block.window, block.core, offset)
            counts += _counts(values, edges)
            if not signed[index]:
                counts += _counts(-values, edges)
        return counts if signed[index] else counts / 2

    return block.power_sums(lags), np.array(block.by_class(lags, kernel))


def _finish_increments(
    bins: int | np.ndarray, table: tuple[np.ndarray, np.ndarray], given: Any
) -> dict[str, np.ndarray]:
    sums, counts = table
    edges = np.array([_increment_edges(bins, given, index) for index in range(len(counts))])
    return _histogram(counts, edges) | counted(sums)
