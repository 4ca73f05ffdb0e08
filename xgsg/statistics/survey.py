"""The two passes over the data that every fit and comparison is made from.

The first, the *survey* of `first_pass`, finds the moments of the values and of the increments, and
from them where histogram bins should lie. The second fills the histograms. Every table of the
second pass is a plain array that is linear in the data, so resampling blocks is a weighted sum.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from xgsg.engine.block import COUNT, DISTANCE, Block
from xgsg.engine.stack import Stack, collector
from xgsg.engine.tables import Record, merge
from xgsg.geometry.grid import GridLags
from xgsg.geometry.lags import Lags, Reach, joint_reach
from xgsg.kernels import direct, sizes
from xgsg.kernels.threads import in_threads
from xgsg.kernels.values import bin_labels, central_sums, find_oddities, frozen, label_counts
from xgsg.statistics.first_pass import MOST_TOGETHER, VALUE_BINS, Survey, surveys
from xgsg.statistics.sample import Sample

PAIR_BINS, SIZE_BINS = 64, sizes.BINS
# A value or increment this many standard deviations out counts as extreme.
EXTREME = 8.0
# A long lag has hundreds of offsets that tell the same story. Moments use them all, and the
# histograms that judge a fit use this many, at right angles where they can be.
PROBED_OFFSETS = HEAD_OFFSETS = 2
_PARTS = 64
_PAIR_TABLES_KEPT = 400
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
        if self.cuts or self.mask_shape:
            return 1
        classes = sum(lags.count for lags in self.pair_lags)
        return max(_PAIR_TABLES_KEPT // classes, 1) if classes else MOST_TOGETHER

    def for_pairs(self) -> Self:
        """Return a plan that also collects what resampling the pairs needs."""
        return replace(self, size_lags=self.lag_sets)

    def earlier_passes(self, sample: Sample) -> Any:
        """Run the survey; return each sample's `Survey`, the `given` of `collect`."""
        return surveys(sample, self.lag_sets, self.probed.shortest(1))

    @property
    def collector(self) -> Callable[[Block], Tables]:
        """`collect`, which takes stacks of small samples too unless the plan needs more."""
        if type(self) is not Plan or self.cuts or self.mask_shape or self.size_lags or self.head:
            return self.collect
        return collector(self._plain_tables, self.lags)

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
        whole = merge([*parts, tables])
        counts = whole.sizes if self.size_lags else whole.offset_sizes.sum(axis=1)
        whole = replace(whole, central=given.marginal.sums, sums=given.sums, sizes=counts)
        return Evidence(given, whole, [part for part in parts if part.values.any()])

    def resampled(self, sample: Evidence, tables: Tables, rng: np.random.Generator) -> Evidence:
        """Return the evidence of tables that were drawn from a sample's."""
        return replace(sample, tables=tables)

    def simulated(self, block: Block, sample: Evidence) -> Evidence:
        """Return the evidence of a whole simulated field, in a sample's bins."""
        drawn = self._linear(block, self._labelled(block))
        return Evidence(sample.survey, sample.tables.overlaid(drawn))

    def judged(self, block: Block) -> Tables:
        """Return the tables of a block that replicates do without."""
        mask = None
        if self.mask_shape is not None:
            mask, spans = np.zeros(self.mask_shape, np.int32), block.core + block.origin[:, None]
            mask[*(slice(*span) for span in spans)] = np.isfinite(block.window[block.inside]).sum(0)
        return replace(self._judged(Stack.of(block))[0], mask=mask)

    def histograms(self, block: Block, labelled: Block | None = None) -> Tables:
        """Return the histograms of a block's core."""
        labelled = replace(labelled or self._labelled(block), core=block.core)
        labels = labelled.windows[1][block.inside]
        counts: list[np.ndarray] = []
        for lags in self.size_lags:
            counts += block.by_class(lags, partial(_count_sizes, len(counts)))
        pairs = [each for lags in self.pair_lags for each in labelled.by_class(lags, _count_pairs)]
        head = self.head and np.reshape(
            labelled.by_class(self.head, _count_pairs), (*self.head.shape, PAIR_BINS, PAIR_BINS)
        )
        return Tables(
            values=label_counts(labels[None], VALUE_BINS)[0],
            sizes=np.array(counts) if counts else None,
            pairs=np.array(pairs) if pairs else None,
            head=head,
        )

    def _plain_tables(self, stack: Stack) -> list[Tables]:
        edges = np.array([survey.value_edges for survey in stack.given])
        labels = bin_labels(stack.cores.reshape(len(stack), -1), edges)
        return self._judged(stack, label_counts(labels, VALUE_BINS))

    def _judged(self, stack: Stack, values: np.ndarray | None = None) -> list[Tables]:
        """Return `judged` of each sample, and with it its row of some counts of `values`."""
        bounds = np.array([_bounds(survey) for survey in stack.given])
        bounds[:, 1], found = EXTREME * np.sqrt(bounds[:, 1]), np.empty((len(stack), 3))
        find_oddities(stack.cores.reshape(len(stack), -1), bounds, found)
        tables = []
        for sample, counts in enumerate(_offset_sizes(stack, self.probed)):
            extremes, fourth, off_level = found[sample].tolist()
            own = Tables(
                values=None if values is None else values[sample],
                offset_sizes=counts,
                extreme_count=int(extremes),
                extreme_fourth=fourth,
                off_level=int(off_level),
            )
            tables.append(own)
        return tables

    def _linear(self, block: Block, labelled: Block) -> Tables:
        """Return the tables of a block's core that estimates are made from."""
        central = central_sums(block.values[None], np.array([block.given.marginal.centre]))[0]
        tables = self.histograms(block, labelled)
        sums = Stack.of(block).power_sums(self.lag_sets, (2, 4))[0]
        return replace(tables, central=central, sums=sums)

    def _labelled(self, block: Block) -> Block:
        """Return a block whose window holds the bin of each value."""
        labels = bin_labels(block.window.reshape(1, -1), block.given.value_edges[None])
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


def _bounds(survey: Survey) -> tuple[float, ...]:
    return survey.marginal.mean, survey.marginal.variance, survey.marginal.minimum, survey.step


def _count_sizes(first: int, block: Block, offsets: np.ndarray, index: int) -> np.ndarray:
    starts, units = np.array([0, len(offsets)]), block.given.size_units[None, [first + index]]
    return sizes.histograms(block.window[None], block.core, offsets, starts, units)[0, 0]


def _offset_sizes(stack: Stack, lags: Lags) -> np.ndarray:
    """Return each sample's histograms of abs(D) at each of the few offsets of each class."""
    if not isinstance(lags, GridLags):
        return np.array([block.by_class(lags, _count_each_offset) for block in stack])
    classes = np.repeat(np.arange(lags.count), np.diff(lags.starts))
    ranks = np.arange(classes.size) - lags.starts[classes]
    units = np.array([survey.size_units for survey in stack.given])[:, classes]
    counts = np.zeros((len(stack), lags.count, PROBED_OFFSETS, SIZE_BINS), np.int64)
    shares = stack.first.threads if stack.windows.size > _CELLS_WORTH_A_THREAD else 1

    def count(share: int) -> None:
        own = slice(share, None, shares)
        singly = lags.offsets[own], np.arange(classes[own].size + 1), units[:, own]
        counts[:, classes[own], ranks[own]] = sizes.histograms(
            stack.windows, stack.first.core, *singly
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
