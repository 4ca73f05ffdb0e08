"""The first pass of every fit: moments of the values and increments, and where bins should lie."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from xgsg import engine
from xgsg.engine.block import COUNT, Block
from xgsg.engine.stack import Stack, collector, total_reach
from xgsg.engine.tables import Largest, Marginal, Record, merge
from xgsg.geometry.grid import GridLags
from xgsg.geometry.lags import Lags
from xgsg.geometry.layout import cells_of
from xgsg.kernels import direct, polynomial, selection, sizes
from xgsg.kernels.values import frozen
from xgsg.statistics import probes, trend
from xgsg.statistics.sample import Sample

VALUE_BINS = 128
MOST_TOGETHER = 256
# Bins of abs(D) then run from 1/256 of their width to 128 times it.
_SIZE_UNIT = 1 / 32
_PROBES, _FEWEST_PROBES = 4096, 20


@dataclass(frozen=True)
class Survey:
    """What the first pass found in one sample.

    Attributes
    ----------
    sums
        `Block.power_sums` of every class.
    centre, width
        The median and a standard deviation from the deciles, which spikes do not move.
    step
        The smallest difference between neighbours, which is the quantum of quantised data.
    trend
        The share of the variance that a quadratic trend accounts for.
    ndim
        The number of dimensions that lags run over.
    value_edges
        The inner edges of the bins of values, closest together at the centre.
    size_units
        For each class, the unit of `xgsg.kernels.sizes.EDGES`.
    frame
        The values that a likelihood needs, if a fit gathers them.
    """

    marginal: Marginal
    sums: np.ndarray
    centre: float
    width: float
    step: float
    trend: float
    ndim: int
    value_edges: np.ndarray
    size_units: np.ndarray
    frame: Any = field(default=None, kw_only=True)

    def true_edges(self, tables: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the edges of values and of sizes that a continuous model should be given."""
        values, increments = true_edges([self], np.array([tables.off_level]), slice(None))
        return values[0], increments[0]


def true_edges(
    surveys: Sequence[Survey], off_level: np.ndarray, classes: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return each sample's inner edges of values, and the lower edges of abs(D) in some classes.

    Quantised data, none of which is `off_level`, counts only multiples of a step. So a bin really
    spans half a step either side of the multiples in it, and some bins span nothing.
    """
    values = np.array([each.value_edges for each in surveys])
    increments = np.array([each.size_units for each in surveys])[:, classes, None] * sizes.EDGES
    steps, least = np.array([(each.step, each.marginal.minimum) for each in surveys]).T
    if (own := np.flatnonzero(np.logical_not(off_level) & (steps < np.inf))).size:
        step, low = steps[own, None], least[own, None]
        values[own] = low + (np.ceil((values[own] - low) / step) - 0.5) * step
        levels = np.maximum(np.ceil(increments[own] / step[:, None]) - 0.5, 0)
        increments[own] = levels * step[:, None]
    return values, increments


def surveys(sample: Sample, lag_sets: Sequence[Lags], shortest: Lags) -> Any:
    """Return each sample's `Survey`. Its step is sought among the `shortest` offsets."""
    ndim = 0 if cells_of(sample.layout) is None else len(sample.dims)
    cells = probes.choose_cells(sample.field, _PROBES, seed=0)
    return engine.reduce(
        sample.field,
        collector(partial(_collect, tuple(lag_sets), ndim, cells, shortest), lag_sets[0]),
        partial(_finish, len(sample.layout.names)),
        reach=total_reach(lag_sets, shortest),
        together=MOST_TOGETHER,
    )


@dataclass(frozen=True)
class _Tables(Record):
    marginal: Marginal
    sums: np.ndarray
    probed: probes.Gathered
    negated_step: Largest
    trend: Any


def _collect(
    lag_sets: Sequence[Lags], ndim: int, cells: np.ndarray, shortest: Lags, stack: Stack
) -> list[_Tables]:
    parts = (
        Marginal.of_rows(stack.cores.reshape(len(stack), -1)),
        stack.power_sums(lag_sets, (2, 4), for_total=True),
        map(probes.Gathered, stack.at(cells)),
        _negated_steps(stack, shortest),
        trend.stacked_equations(ndim, 2, stack) if ndim else [None] * len(stack),
    )
    return list(map(_Tables, *parts))


def _negated_steps(stack: Stack, shortest: Lags) -> list[Largest]:
    if isinstance(shortest, GridLags):
        ranges = direct.size_ranges(stack.windows, stack.first.core, shortest.offsets)
        return list(map(Largest, -ranges[:, 0]))
    return [merge(block.by_class(shortest, _negated_step)) for block in stack]


def _negated_step(block: Block, offsets: np.ndarray, index: int) -> Largest:
    return Largest(-direct.size_ranges(block.window[None], block.core, offsets)[0, 0])


def _finish(ndim: int, tables: Sequence[_Tables], given: Any) -> list[Survey]:
    marginals, sums = [each.marginal for each in tables], np.array([each.sums for each in tables])
    count, mean, variance, low, high = np.array(
        [(each.count, each.mean, each.variance, each.minimum, each.maximum) for each in marginals]
    ).T
    shares = np.full(len(tables), np.nan)
    if (own := np.flatnonzero((variance > 0) & (variance < np.inf))).size and tables[0].trend:
        shares[own] = (
            polynomial.explained([tables[at].trend for at in own.tolist()])
            / (count * variance)[own]
        )
    centre, width = _robustly(mean, np.sqrt(variance), [each.probed.values for each in tables])
    extent = np.maximum(high - centre, centre - low)
    end = np.arcsinh(np.clip(np.nan_to_num(extent / width), 3, 24) / 0.7)
    # The small shift keeps an edge off the median, which quantised data sits on.
    places = 0.7 * np.sinh(np.linspace(-end, end, VALUE_BINS - 1, axis=1)) + 1e-4
    edges = frozen(centre[:, None] + width[:, None] * places)
    spread, widest = np.sqrt(sums[..., 2] / sums[..., COUNT]), 2 * width[:, None]
    units = (
        np.where((spread > 1e-150) & (spread < widest), spread, widest) * _SIZE_UNIT * (1 + 1e-4)
    )
    steps = [-float(each.negated_step.values) for each in tables]
    scalars = centre, width, steps, shares, [ndim] * len(tables)
    return list(map(Survey, marginals, sums, *scalars, edges, units))


def _robustly(
    centre: np.ndarray, width: np.ndarray, probed: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Replace centres and widths with those from the deciles of probed values, where they serve."""
    counts = np.array([each.size for each in probed])
    if (own := np.flatnonzero(counts >= _FEWEST_PROBES)).size:
        values, ends = (
            np.concatenate([probed[at] for at in own.tolist()]),
            np.cumsum([0, *counts[own]]),
        )
        low, centre[own], high = selection.quantiles(values, ends, np.array([0.1, 0.5, 0.9])).T
        width[own] = np.where(high > low, (high - low) / 2.563, width[own])
    is_usable = (width > 0) & (width < np.inf)
    return np.where(is_usable, centre, 0.0), np.where(is_usable, width, 1.0)
