"""The two passes over the data that every fit and comparison is made from.

The first, the *survey*, finds the moments of the values and of the increments, and from them
where histogram bins should lie. The second fills the histograms. Every table of the second pass
is a plain array that is linear in the data, so resampling blocks is a weighted sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from xgsg import engine
from xgsg.engine.block import COUNT, DISTANCE, Block
from xgsg.engine.tables import Largest, Record, merge
from xgsg.geometry.grid import GridLags
from xgsg.geometry.lags import Lags, Reach, joint_reach
from xgsg.geometry.layout import cells_of
from xgsg.kernels import direct
from xgsg.kernels.threads import in_threads
from xgsg.kernels.values import bin_labels, central_sums, frozen, label_counts, oddities
from xgsg.statistics import probes, trend
from xgsg.statistics.sample import Sample

VALUE_BINS, PAIR_BINS = 128, 64
# Sizes of increments: eight bins an octave, from 1/256 of their width to 128 times it.
SIZE_BINS, _SIZE_BITS, _SIZE_UNIT = 96, 3, 1 / 32
_OCTAVES, _STEPS = np.divmod(np.arange(SIZE_BINS), 2**_SIZE_BITS)
_SIZE_EDGES = 2.0**_OCTAVES * (1 + _STEPS / 2**_SIZE_BITS) - 1
# A value or increment this many standard deviations out counts as extreme.
EXTREME = 8.0
# A long lag has hundreds of offsets that tell the same story. Moments use them all, and the
# histograms that judge a fit use this many, at right angles where they can be.
PROBED_OFFSETS = HEAD_OFFSETS = 2
_PARTS = 64
_MOST_TOGETHER = 256
_CELLS_WORTH_A_THREAD = 2**15


@dataclass(frozen=True)
class PowerSums:
    """A view of `Block.power_sums`, with the classes of pairs along the last axis."""

    table: np.ndarray

    def of(self, classes: Any) -> "PowerSums":
        """Return the sums of some classes."""
        return PowerSums(self.table[..., classes, :])

    @property
    def pairs(self) -> np.ndarray:
        """The number of pairs."""
        return self.table[..., COUNT]

    @property
    def distance(self) -> np.ndarray:
        """Their mean distance."""
        return self.table[..., DISTANCE] / self.pairs

    def moment(self, order: int) -> np.ndarray:
        """Return the mean of D^order."""
        return self.table[..., order] / self.pairs


@dataclass(frozen=True)
class Tables(Record):
    """The tables of a sample or of a part of it. Those that a plan does not collect are None.

    Attributes
    ----------
    central, sums
        The sums of powers 0 to 4 of the values about the survey's centre, and `Block.power_sums`.
    values, sizes, offset_sizes
        Histograms of the values, of abs(D) in each class, and of abs(D) at each probed offset.
    pairs, head
        Histograms of both ends of a pair, in each class and at each direction's shortest offsets.
    extreme_count, extreme_fourth
        The number of extreme values, and the sum of their fourth powers about the mean.
    off_level
        The number of values that are not a whole number of the survey's steps from the least.
    mask
        The number of cells present at each place of the grid.
    parts
        The tables of each part between the plan's cuts, by its number.
    """

    central: Any = None
    sums: Any = None
    values: Any = None
    sizes: Any = None
    offset_sizes: Any = None
    pairs: Any = None
    head: Any = None
    extreme_count: Any = None
    extreme_fourth: Any = None
    off_level: Any = None
    mask: Any = None
    parts: Any = None

    def overlaid(self, other: "Tables") -> Self:
        """Return these tables with those that another record has in their place."""
        return replace(self, **{name: t for name, t in vars(other).items() if t is not None})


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
    frame
        The values that a likelihood needs, if a fit gathers them.
    """

    marginal: engine.Marginal
    sums: np.ndarray
    centre: float
    width: float
    step: float
    trend: float
    ndim: int
    frame: Any = field(default=None, kw_only=True)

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
        with np.errstate(invalid="ignore"):
            spread = np.sqrt(PowerSums(self.sums).moment(2))
        usable = (spread > 1e-150) & (spread < 2 * self.width)
        return np.where(usable, spread, 2 * self.width) * _SIZE_UNIT * (1 + 1e-4)

    @property
    def size_edges(self) -> np.ndarray:
        """For each class, the lower edges of the bins of abs(D)."""
        return np.outer(self.size_units, _SIZE_EDGES)

    def true_edges(self, tables: Tables) -> tuple[np.ndarray, np.ndarray]:
        """Return the edges of values and of sizes that a continuous model should be given.

        Quantised data counts only multiples of a step, so a bin really spans half a step either
        side of the multiples in it, and some bins span nothing.
        """
        if tables.off_level or not self.step < np.inf:
            return self.value_edges, self.size_edges
        levels = np.ceil((self.value_edges - self.marginal.minimum) / self.step) - 0.5
        sizes = np.maximum(np.ceil(self.size_edges / self.step) - 0.5, 0)
        return self.marginal.minimum + levels * self.step, sizes * self.step


@dataclass(frozen=True)
class Evidence:
    """All that the passes found in one sample, or in a replicate of it.

    Attributes
    ----------
    parts
        The tables of those parts that hold data, if the plan has cuts.
    solutions
        Where an estimator may leave its solutions, for resampled replicates to start from.
    """

    survey: Any
    tables: Any
    parts: Sequence[Any] = ()
    solutions: dict[Any, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Plan:
    """Which tables to collect. A model that needs others extends this class and `Tables`.

    Attributes
    ----------
    lag_sets
        Tables by class hold the classes of each set in turn. The first set is the caller's.
    size_lags, pair_lags
        The same classes, perhaps with fewer offsets, for the histograms of abs(D) and of both
        ends of a pair. Without `size_lags`, those of abs(D) are of the `probed` offsets.
    head
        The shortest offsets of each direction, each with its own histogram of pairs.
    cuts
        If given, the last pass also keeps its tables for each part between these cuts.
    probed
        The caller's classes with `PROBED_OFFSETS` each. It is made here, and kept by `replace`.
    mask_shape
        If given, the second pass also counts the cells present at each place of the grid.
    """

    lag_sets: tuple[Lags, ...]
    size_lags: tuple[Lags, ...] = ()
    pair_lags: tuple[Lags, ...] = ()
    head: Lags | None = None
    cuts: tuple[np.ndarray, ...] | None = None
    mask_shape: tuple[int, ...] | None = None
    probed: Lags = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.probed is None:
            object.__setattr__(self, "probed", self.lags.thinned(PROBED_OFFSETS))

    @property
    def lags(self) -> Lags:
        """The caller's lags."""
        return self.lag_sets[0]

    @property
    def reach(self) -> Reach:
        """The halo that the last pass needs."""
        return joint_reach(*self.lag_sets)

    @property
    def together(self) -> int:
        """How many samples' tables may wait in memory, to be estimated at once."""
        return 1 if self.cuts or self.pair_lags or self.mask_shape else _MOST_TOGETHER

    def for_pairs(self) -> Self:
        """Return a plan that also collects what resampling the pairs needs."""
        return replace(self, size_lags=self.lag_sets)

    def earlier_passes(self, sample: Sample) -> Any:
        """Run the survey; return each sample's `Survey`, the `given` of `collect`."""
        ndim = 0 if cells_of(sample.layout) is None else len(sample.dims)
        cells = probes.choose_cells(sample.field, 4096, seed=0)
        collect = partial(_collect_survey, self, ndim, cells, self.probed.shortest(1))
        finish = partial(_finish_survey, len(sample.layout.names))
        return engine.reduce(sample.field, collect, finish, reach=joint_reach(*self.lag_sets))

    def collect(self, block: Block) -> Tables:
        """Return a block's tables in the last pass."""
        labelled, tables = self._labelled(block), self.judged(block)
        if self.cuts is None:
            return tables + self.histograms(block, labelled)
        parts = {number: self._linear(part, labelled) for number, part in block.parts(self.cuts)}
        return replace(tables, parts=parts)

    def evidence(self, tables: Tables, given: Any) -> Evidence:
        """Put together what the passes found in a sample, from its merged tables."""
        parts = [tables.parts[number] for number in sorted(tables.parts or ())]
        whole = replace(merge([*parts, tables]), central=given.marginal.sums, sums=given.sums)
        if not self.size_lags:
            whole = replace(whole, sizes=whole.offset_sizes.sum(axis=1))
        return Evidence(given, whole, [part for part in parts if part.values.any()])

    def resampled(self, sample: Evidence, tables: Tables, rng: np.random.Generator) -> Evidence:
        """Return the evidence of tables that were drawn from a sample's."""
        return replace(sample, tables=tables)

    def simulated(self, block: Block, sample: Evidence) -> Evidence:
        """Return the evidence of a whole simulated field, in a sample's bins."""
        drawn = self._linear(block, self._labelled(block))
        return Evidence(sample.survey, sample.tables.overlaid(drawn))

    def power_sums(self, block: Block) -> np.ndarray:
        """Return the power sums of every class."""
        return np.vstack([block.power_sums(lags, (2, 4)) for lags in self.lag_sets])

    def judged(self, block: Block) -> Tables:
        """Return the tables of a block that replicates do without."""
        survey, mask = block.given, None
        limit = EXTREME * np.sqrt(survey.marginal.moments[2])
        bounds = float(survey.marginal.mean), float(limit), survey.marginal.minimum, survey.step
        count, fourth, off_level = oddities(block.values, *bounds)
        if self.mask_shape is not None:
            mask, spans = np.zeros(self.mask_shape, np.int32), block.core + block.origin[:, None]
            mask[*(slice(*span) for span in spans)] = np.isfinite(block.window[block.inside]).sum(0)
        return Tables(
            offset_sizes=_offset_sizes(block, self.probed),
            extreme_count=count,
            extreme_fourth=fourth,
            off_level=off_level,
            mask=mask,
        )

    def histograms(self, block: Block, labelled: Block | None = None) -> Tables:
        """Return the histograms of a block's core."""
        labelled = replace(labelled or self._labelled(block), core=block.core)
        labels = labelled.windows[1][block.inside]
        sizes: list[np.ndarray] = []
        for lags in self.size_lags:
            sizes += block.by_class(lags, partial(_count_sizes, len(sizes)))
        pairs = [each for lags in self.pair_lags for each in labelled.by_class(lags, _count_pairs)]
        head = self.head and np.reshape(
            labelled.by_class(self.head, _count_pairs), (*self.head.shape, PAIR_BINS, PAIR_BINS)
        )
        return Tables(
            values=label_counts(labels, VALUE_BINS),
            sizes=np.array(sizes) if sizes else None,
            pairs=np.array(pairs) if pairs else None,
            head=head,
        )

    def _linear(self, block: Block, labelled: Block) -> Tables:
        """Return the tables of a block's core that estimates are made from."""
        central = central_sums(block.values, float(block.given.marginal.centre))
        tables = self.histograms(block, labelled)
        return replace(tables, central=central, sums=self.power_sums(block))

    def _labelled(self, block: Block) -> Block:
        """Return a block whose window holds the bin of each value."""
        labels = bin_labels(block.window.reshape(-1), block.given.value_edges)
        labels = labels.reshape(block.window.shape)
        # A bin of pairs is two bins of values, and the label of a missing cell halves too.
        return replace(block, windows=(frozen(labels >> 1), labels))


def even_cuts(sample: Sample, count: int = _PARTS) -> tuple[np.ndarray, ...]:
    """Return cuts along (z, y, x) that divide a sample into about `count` near-cubic parts."""
    shape = (1, 1, *sample.field.sample_shape[-sample.field.spatial_ndim :])[-3:]
    pieces = np.ones(3, int)
    while pieces.prod() < min(count, np.prod(shape)):
        pieces[np.argmax(np.where(pieces < shape, shape / pieces, 0))] += 1
    return tuple(np.arange(n + 1) * size // n for n, size in zip(pieces, shape, strict=True))


def _count_sizes(first: int, block: Block, offsets: np.ndarray, index: int) -> np.ndarray:
    unit = block.given.size_units[first + index]
    return direct.size_counts(block.window, block.core, offsets, 1.0, unit, _SIZE_BITS, SIZE_BINS)


def _offset_sizes(block: Block, lags: Lags) -> np.ndarray:
    """Return the histograms of abs(D) at each of the few offsets of each class."""
    if not isinstance(lags, GridLags):
        return np.array(block.by_class(lags, _count_each_offset))
    classes = np.repeat(np.arange(lags.count), np.diff(lags.starts))
    ranks = np.arange(classes.size) - lags.starts[classes]
    counts = np.zeros((lags.count, PROBED_OFFSETS, SIZE_BINS), np.int64)
    shares = block.threads if block.window.size > _CELLS_WORTH_A_THREAD else 1

    def count(share: int) -> None:
        own = slice(share, None, shares)
        units = block.given.size_units[classes[own]]
        singly = lags.offsets[own], np.arange(units.size + 1)
        counts[classes[own], ranks[own]] = direct.class_size_counts(
            block.window, block.core, *singly, 1.0, units, _SIZE_BITS, SIZE_BINS
        )

    in_threads(count, range(shares), shares)
    return counts


def _count_each_offset(block: Block, offsets: np.ndarray, index: int) -> np.ndarray:
    counts = np.zeros((PROBED_OFFSETS, SIZE_BINS), np.int64)
    for place in range(len(offsets)):
        counts[place] = _count_sizes(0, block, offsets[place : place + 1], index)
    return counts


def _count_pairs(block: Block, offsets: np.ndarray, index: int) -> np.ndarray:
    return direct.pair_counts(block.window, block.core, offsets, PAIR_BINS)


def _smallest_size(block: Block, offsets: np.ndarray, index: int) -> Largest:
    return Largest(-direct.size_range(block.window, block.core, offsets)[0])


@dataclass(frozen=True)
class _FirstTables(Record):
    marginal: engine.Marginal
    sums: np.ndarray
    probed: probes.Gathered
    negated_step: Largest
    trend: Any


def _collect_survey(
    plan: Plan, ndim: int, cells: np.ndarray, shortest: Lags, block: Block
) -> _FirstTables:
    return _FirstTables(
        engine.Marginal.of(block.values),
        plan.power_sums(block),
        probes.gather(block, cells),
        merge(block.by_class(shortest, _smallest_size)),
        trend.normal_equations(ndim, 2, block) if ndim else None,
    )


def _deciles(values: np.ndarray) -> np.ndarray:
    """Return the first, fifth and ninth deciles as `numpy.quantile` would, but sooner."""
    ordered = np.sort(values)
    below, share = np.divmod((values.size - 1) * np.array([0.1, 0.5, 0.9]), 1)
    low, high = ordered[below.astype(int)], ordered[below.astype(int) + 1]
    return low + (high - low) * share


def _finish_survey(ndim: int, tables: _FirstTables, given: None) -> Survey:
    marginal, probed = tables.marginal, tables.probed.values
    centre, width = marginal.mean, np.sqrt(marginal.moments[2])
    explained = np.nan
    if tables.trend is not None and 0 < width < np.inf:
        explained = tables.trend.explained() / (marginal.count * width**2)
    if probed.size >= 20:
        low, centre, high = _deciles(probed)
        width = (high - low) / 2.563 or width
    if not 0 < width < np.inf:
        centre, width = 0.0, 1.0
    step = -float(tables.negated_step.values)
    return Survey(marginal, tables.sums, centre, width, step, explained, ndim)
