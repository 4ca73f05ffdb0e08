"""The two passes over the data that every fit and comparison is made from.

The first, the *survey*, finds the moments of the values and of the increments, and from them
where histogram bins should lie. The second fills the histograms. Every table of the second pass
is a plain array that is linear in the data, so resampling blocks is a weighted sum.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from xgsg import engine
from xgsg.engine.block import COUNT, Block
from xgsg.engine.tables import Largest
from xgsg.geometry.grid import Grid
from xgsg.geometry.lags import Lags, Reach, joint_reach
from xgsg.kernels import direct
from xgsg.kernels.values import bin_labels, central_sums, frozen, oddities
from xgsg.statistics import probes, trend
from xgsg.statistics.sample import Sample

VALUE_BINS, PAIR_BINS = 128, 64
# Sizes of increments: eight bins an octave, from 1/256 of their width to 128 times it.
SIZE_BINS, _SIZE_BITS, _SIZE_UNIT = 96, 3, 1 / 32
# A value or increment this many standard deviations out counts as extreme.
EXTREME = 8.0
HEAD_OFFSETS = 2

Tables = dict[str, np.ndarray]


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
    """

    marginal: engine.Marginal
    sums: np.ndarray
    centre: float
    width: float
    step: float
    trend: float
    ndim: int

    @cached_property
    def value_edges(self) -> np.ndarray:
        """The inner edges of the bins of values, closest together at the centre."""
        extent = max(self.marginal.maximum - self.centre, self.centre - self.marginal.minimum)
        end = np.arcsinh(np.clip(np.nan_to_num(extent / self.width), 3, 24) / 0.7)
        # The small shift keeps an edge off the median, which quantised data sits on.
        places = 0.7 * np.sinh(np.linspace(-end, end, VALUE_BINS - 1)) + 1e-4
        return frozen(self.centre + self.width * places)

    @cached_property
    def size_units(self) -> np.ndarray:
        """For each class, the `unit` of `xgsg.kernels.direct.size_counts`."""
        spread = np.sqrt(self.sums[:, 2] / np.maximum(self.sums[:, COUNT], 1))
        usable = (spread > 1e-150) & (spread < 2 * self.width)
        return np.where(usable, spread, 2 * self.width) * _SIZE_UNIT * (1 + 1e-4)

    @property
    def size_edges(self) -> np.ndarray:
        """For each class, the lower edges of the bins of abs(D)."""
        octave, part = np.divmod(np.arange(SIZE_BINS), 2**_SIZE_BITS)
        return np.outer(self.size_units, 2.0**octave * (1 + part / 2**_SIZE_BITS) - 1)

    def true_edges(self, tables: Tables) -> tuple[np.ndarray, np.ndarray]:
        """Return the edges of values and of sizes that a continuous model should be given.

        Quantised data counts only multiples of a step, so a bin really spans half a step either
        side of the multiples in it, and some bins span nothing.
        """
        if tables["oddities"][2] or not self.step < np.inf:
            return self.value_edges, self.size_edges
        levels = np.ceil((self.value_edges - self.marginal.minimum) / self.step) - 0.5
        sizes = np.maximum(np.ceil(self.size_edges / self.step) - 0.5, 0)
        return self.marginal.minimum + levels * self.step, sizes * self.step


@dataclass(frozen=True)
class Plan:
    """Which tables to collect.

    Attributes
    ----------
    lag_sets
        Tables by class hold the classes of each set in turn. The first set is the caller's.
    size_lags, pair_lags
        The same classes, perhaps with fewer offsets, for the histograms of abs(D) and of both
        ends of a pair. Either may be empty.
    head
        The shortest offsets of each direction, each with its own histogram of pairs.
    cuts
        If given, the second pass also keeps its tables for each part between these cuts.
    mask_shape
        If given, the second pass also counts the cells present at each place of the grid.
    """

    lag_sets: tuple[Lags, ...]
    size_lags: tuple[Lags, ...] = ()
    pair_lags: tuple[Lags, ...] = ()
    head: Lags | None = None
    cuts: tuple[np.ndarray, ...] | None = None
    mask_shape: tuple[int, ...] | None = None

    @property
    def reach(self) -> Reach:
        """The halo that both passes need."""
        return joint_reach(*self.lag_sets)

    def survey(self, sample: Sample) -> Any:
        """Run the first pass; return each sample's `Survey`, the `given` of the second."""
        ndim = len(sample.dims) if isinstance(sample.layout, Grid) else 0
        cells = probes.choose_cells(sample.field, 4096, seed=0)
        collect = partial(_collect_survey, self, ndim, cells)
        finish = partial(_finish_survey, len(sample.layout.names))
        return engine.reduce(sample.field, collect, finish, reach=self.reach)

    def power_sums(self, block: Block) -> np.ndarray:
        """Return the power sums of every class."""
        return np.vstack([block.power_sums(lags, (2, 4)) for lags in self.lag_sets])

    def collect(self, block: Block) -> dict[Any, Any]:
        """Return a block's tables in the second pass. Those of part n are under the key n."""
        survey: Survey = block.given
        labelled = self.labelled(block)
        tables: dict[Any, Any] = {}
        if self.cuts is None:
            tables |= self.histograms(block, labelled)
        else:
            for number, part in block.parts(self.cuts):
                tables[number] = self.histograms(part, labelled) | self.moments(part)
        marginal = survey.marginal
        limit = EXTREME * np.sqrt(marginal.moments[2])
        bounds = float(marginal.mean), float(limit), marginal.minimum, survey.step
        tables["oddities"] = np.array(oddities(block.values, *bounds))
        if self.mask_shape is not None:
            tables["mask"] = np.zeros(self.mask_shape, np.int32)
            spans = block.core + block.origin[:, None]
            present = np.isfinite(block.window[block.inside]).sum(axis=0)
            tables["mask"][*(slice(*span) for span in spans)] = present
        return tables

    def labelled(self, block: Block) -> Block:
        """Return a block whose window holds the bin of each value."""
        labels = bin_labels(block.window.reshape(-1), block.given.value_edges)
        labels = labels.astype(np.uint8).reshape(block.window.shape)
        # A bin of pairs is two bins of values, and the label of a missing cell halves too.
        return replace(block, windows=(frozen(labels >> 1), labels))

    def moments(self, block: Block) -> Tables:
        """Return the tables that the survey holds for a whole sample."""
        centre = float(block.given.marginal.centre)
        return {"central": central_sums(block.values, centre), "sums": self.power_sums(block)}

    def histograms(self, block: Block, labelled: Block) -> Tables:
        """Return the histograms of a block's core."""
        labelled = replace(labelled, core=block.core)
        labels = labelled.windows[1][block.inside].ravel()
        tables = {"values": np.bincount(labels, minlength=VALUE_BINS + 1)[:VALUE_BINS]}
        sizes: list[np.ndarray] = []
        for lags in self.size_lags:
            sizes += block.by_class(lags, partial(_count_sizes, len(sizes)))
        pairs = [each for lags in self.pair_lags for each in labelled.by_class(lags, _count_pairs)]
        if self.head is not None:
            head = labelled.by_class(self.head, _count_pairs)
            tables["head"] = np.reshape(head, (*self.head.shape, PAIR_BINS, PAIR_BINS))
        found = {"sizes": sizes, "pairs": pairs}
        return tables | {name: np.array(counts) for name, counts in found.items() if counts}


def whole_and_parts(merged: dict[Any, Any], survey: Survey) -> tuple[Tables, list[Tables]]:
    """Return the tables of a whole sample, and those of its parts that hold data."""
    numbers = sorted(key for key in merged if isinstance(key, int))
    parts = [merged[number] for number in numbers]
    whole = engine.tables.merge([*parts, {k: v for k, v in merged.items() if isinstance(k, str)}])
    whole |= {"central": survey.marginal.sums, "sums": survey.sums}
    return whole, [part for part in parts if part["values"].any()]


def even_cuts(sample: Sample, count: int) -> tuple[np.ndarray, ...]:
    """Return cuts along (z, y, x) that divide a sample into about `count` near-cubic parts."""
    shape = (1, 1, *sample.field.sample_shape[-sample.field.spatial_ndim :])[-3:]
    pieces = np.ones(3, int)
    while pieces.prod() < min(count, np.prod(shape)):
        pieces[np.argmax(np.where(pieces < shape, shape / pieces, 0))] += 1
    return tuple(np.arange(n + 1) * size // n for n, size in zip(pieces, shape, strict=True))


def _count_sizes(first: int, block: Block, offsets: np.ndarray, index: int) -> np.ndarray:
    unit = block.given.size_units[first + index]
    return direct.size_counts(block.window, block.core, offsets, 1.0, unit, _SIZE_BITS, SIZE_BINS)


def _count_pairs(block: Block, offsets: np.ndarray, index: int) -> np.ndarray:
    return direct.pair_counts(block.window, block.core, offsets, PAIR_BINS)


def _smallest_size(block: Block, offsets: np.ndarray, index: int) -> Largest:
    return Largest(-direct.size_range(block.window, block.core, offsets)[0])


def _collect_survey(plan: Plan, ndim: int, cells: np.ndarray, block: Block) -> dict[str, Any]:
    table = {
        "marginal": engine.Marginal.of(block.values),
        "sums": plan.power_sums(block),
        "probes": probes.gather(block, cells),
        "step": engine.tables.merge(block.by_class(plan.lag_sets[0].shortest(1), _smallest_size)),
    }
    if ndim:
        table["trend"] = trend.normal_equations(ndim, 2, block)
    return table


def _finish_survey(ndim: int, table: dict[str, Any], given: None) -> Survey:
    marginal, probed = table["marginal"], table["probes"].values
    centre, width = marginal.mean, np.sqrt(marginal.moments[2])
    explained = np.nan
    if "trend" in table and 0 < width < np.inf:
        explained = table["trend"].explained() / (marginal.count * width**2)
    if probed.size >= 20:
        low, centre, high = np.quantile(probed, [0.1, 0.5, 0.9])
        width = (high - low) / 2.563 or width
    if not 0 < width < np.inf:
        centre, width = 0.0, 1.0
    step = -float(table["step"].values)
    return Survey(marginal, table["sums"], centre, width, step, explained, ndim)
