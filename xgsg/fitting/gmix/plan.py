"""The passes over the data that follow the survey: one to fit the mixture, one to apply it."""

# The base class documents what is overridden.
# ruff: noqa: D102

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any, Self

import numpy as np

from xgsg import engine
from xgsg.engine.block import COUNT, DISTANCE, Block
from xgsg.engine.limits import check_memory
from xgsg.engine.tables import Record, merge
from xgsg.errors import option
from xgsg.fitting.batch import why_unfit
from xgsg.fitting.flags import DOMINANT, Status
from xgsg.fitting.gmix import diagnosis, rounding
from xgsg.fitting.gmix.mixture import Histogram, Mixture, fine_table
from xgsg.fitting.gmix.settings import MixtureSettings
from xgsg.geometry.grid import Grid, GridLags
from xgsg.geometry.lags import NO_REACH, Reach
from xgsg.kernels import mixture as kernels
from xgsg.kernels.clusters import cluster_lengths
from xgsg.kernels.threads import in_threads
from xgsg.statistics import probes
from xgsg.statistics.sample import Sample
from xgsg.statistics.survey import Evidence, Plan, PowerSums, Survey, Tables

# Clusters need a frame's labels in one piece. Larger frames have them measured only on request.
MOST_CLUSTER_CELLS = 2**22
_BYTES_A_CLUSTER_CELL = 48
_RUN_OFFSETS = 4
_DISTANCE_KEYWORDS = ("steps", "lags", "lag_edges", "max_lag")


@dataclass(frozen=True)
class MixtureTables(Tables):
    """The further tables of a mixture.

    Attributes
    ----------
    fine
        The `fine_table` of the values.
    within, cells
        For each component, the power sums of the pairs within it, and its number of cells.
    clusters
        The sums of powers 0 to 2 of the lengths of the rarer component's clusters.
    """

    fine: Any = None
    within: Any = None
    cells: Any = None
    clusters: Any = None
    log_likelihood: Any = None


@dataclass(frozen=True)
class _ValueTables(Record):
    common: Tables
    fine: np.ndarray
    probed: probes.Gathered
    differences: probes.Gathered | None


@dataclass(frozen=True)
class Split(Survey):
    """What the first two passes found in one sample.

    Attributes
    ----------
    mixture
        None if nothing can be fitted.
    quantum, repeated
        The step of quantised values, or 0; a value that makes up much of a component, or NaN.
    """

    tables: MixtureTables
    mixture: Any = None
    status: Status = Status.NO_SPLIT
    quantum: float = 0.0
    repeated: float = np.nan

    def histogram(self, fine: np.ndarray) -> Histogram:
        """Read a fine table of this sample, or of a replicate."""
        return Histogram.of(fine, self, self.quantum)


@dataclass(frozen=True, kw_only=True)
class MixturePlan(Plan):
    """Which tables to collect. On a grid, the second set of lags is that along which runs lie.

    Attributes
    ----------
    cell
        The side of a cell, and `ndim` the number of axes that the cells fill.
    cluster_shape
        The grid along (z, y, x), if clusters are measured.
    orders
        The powers of the increments that are summed within each component.
    """

    settings: MixtureSettings
    rule: str
    cell: float
    ndim: int
    cluster_shape: tuple[int, ...] | None = None
    orders: tuple[int, ...] = (2,)

    @classmethod
    def of(
        cls, sample: Sample, settings: MixtureSettings, rule: str, pairs: Mapping[str, Any]
    ) -> "MixturePlan":
        """Plan the passes over a sample."""
        layout, lags = sample.layout, sample.lags(pairs)
        ndim = max(sum(axis.size > 1 for axis in layout.axes), 1)
        plan = cls((lags,), settings=settings, rule=rule, cell=layout.finest, ndim=ndim)
        if not (isinstance(layout, Grid) and settings.is_spatial):
            return plan
        kept = {name: value for name, value in pairs.items() if name not in _DISTANCE_KEYWORDS}
        nearest = lags if len(kept) == len(pairs) else layout.lags(kept)
        lag_sets = lags, nearest.shortest(_RUN_OFFSETS)
        return replace(plan, lag_sets=lag_sets, cluster_shape=_cluster_shape(layout, rule))

    @property
    def reach(self) -> Reach:
        if self.cluster_shape is not None:
            return tuple((size - 1, size - 1) for size in self.cluster_shape)
        return super().reach if self.settings.is_spatial else NO_REACH

    def for_pairs(self) -> Self:
        return replace(self, orders=(2, 4))

    def earlier_passes(self, sample: Sample) -> Any:
        """Run the survey and fit the values; return each sample's `Split`."""
        return engine.reduce(
            sample.field,
            partial(self._collect_values, probes.choose_cells(sample.field, 4096, seed=0)),
            self._fit_values,
            reach=tuple(map(tuple, np.maximum(self.probed.reach, rounding.REACH).tolist())),
            given=super().earlier_passes(sample),
        )

    def collect(self, block: Block) -> MixtureTables:
        """Return a block's tables in the last pass, which labels its cells."""
        split: Split = block.given
        if split.mixture is None:
            return MixtureTables()
        members = [] if split.status & Status.NO_SPLIT else self._members(block, split.mixture)
        tables = MixtureTables(
            log_likelihood=kernels.log_likelihood(block.values, *split.mixture.parabolas),
            clusters=self._clusters(members, split.mixture),
        )
        if self.cuts is None:
            return tables + self._within(members)
        parts = {
            number: self._unlabelled(part)
            + self._within([replace(each, core=part.core) for each in members])
            for number, part in block.parts(self.cuts)
        }
        return replace(tables, parts=parts)

    def evidence(self, tables: Tables, given: Split) -> Evidence:
        parts = [tables.parts[number] for number in sorted(tables.parts or ())]
        parts = [part for part in parts if part.fine.any()]
        return Evidence(given, merge([tables, *parts]).overlaid(given.tables), parts)

    def resampled(self, sample: Evidence, tables: Any, rng: np.random.Generator) -> Evidence:
        """Refit the mixture to resampled tables. Cells keep the labels of the original fit."""
        if tables.clusters is not None:
            # A cluster can span blocks, so clusters are resampled as independent objects.
            count, total, squares = tables.clusters
            tables = replace(
                tables, clusters=(count, _redrawn(count, total, squares, rng), squares)
            )
        return Evidence(self._followed(sample.survey, tables.fine), tables)

    def simulated(self, block: Block, sample: Evidence) -> Evidence:
        tables = self._unlabelled(block)
        split = self._followed(sample.survey, tables.fine)
        members = self._members(block, split.mixture)
        clusters = self._clusters(members, split.mixture) if self.rule == "clusters" else None
        tables = sample.tables.overlaid(tables + self._within(members))
        return Evidence(split, replace(tables, clusters=clusters))

    def _collect_values(self, cells: np.ndarray, block: Block) -> _ValueTables:
        is_grid = isinstance(self.lags, GridLags)
        return _ValueTables(
            self.judged(block) + self.histograms(block),
            fine_table(block, block.given),
            probes.gather(block, cells),
            rounding.third_differences(block, cells) if is_grid else None,
        )

    def _fit_values(self, found: _ValueTables, survey: Survey) -> Split:
        common, marginal = super().evidence(found.common, survey).tables, survey.marginal
        surveyed = [getattr(survey, name) for name in Survey.__match_args__]
        split = Split(*surveyed, MixtureTables(**vars(common), fine=found.fine))  # type: ignore[call-arg]
        if why_unfit(survey):
            return split
        step = survey.step if not common.off_level and survey.step < np.inf else 0.0
        if not step and found.differences is not None:
            step = rounding.hidden_step(found.differences.values, survey)
        histogram = Histogram.of(found.fine, survey, step)
        mixture = histogram.search(self.settings)
        sums = survey.sums[: self.lags.count].reshape(*self.lags.shape, -1)
        independent = diagnosis.independent_values(survey, sums, self.cell, self.ndim)
        repeated = np.nan if step else diagnosis.repeated_value(mixture, found.probed.values)
        has_extremes = common.extreme_fourth > DOMINANT * marginal.count * marginal.moments[4]
        status = diagnosis.diagnose(mixture, histogram, independent, repeated, has_extremes)
        if self.settings.assume_split:
            status &= ~Status.NO_SPLIT
        return replace(split, mixture=mixture, status=status, quantum=step, repeated=repeated)

    def _followed(self, split: Split, fine: np.ndarray) -> Split:
        return replace(split, mixture=split.histogram(fine).follow(split.mixture, self.settings))

    def _members(self, block: Block, mixture: Mixture) -> list[Block]:
        """Return a block for each of two components, in which the other's cells are missing."""
        if not self.settings.is_spatial:
            return []
        parts = kernels.split(block.window.reshape(-1), *mixture.parabolas)
        parts.flags.writeable = False
        windows = parts.reshape(2, *block.window.shape)
        return [replace(block, windows=(window,), complete=False) for window in windows]

    def _unlabelled(self, block: Block) -> MixtureTables:
        """Return the tables that the first two passes hold for a whole sample."""
        sums = self._power_sums(block, (2,)) if self.settings.is_spatial else None
        return MixtureTables(fine=fine_table(block, block.given), sums=sums)

    def _within(self, members: list[Block]) -> MixtureTables:
        if not members:
            return MixtureTables()
        cells = [np.count_nonzero(np.isfinite(each.window[each.inside])) for each in members]
        threads = members[0].threads
        shares = [replace(each, threads=max(threads // 2, 1)) for each in members]
        sums = in_threads(partial(self._power_sums, orders=self.orders), shares, threads)
        return MixtureTables(within=np.array(sums), cells=np.array(cells))

    def _clusters(self, members: list[Block], mixture: Mixture) -> np.ndarray | None:
        if not members or self.cluster_shape is None:
            return None
        assert isinstance(self.lags, GridLags)
        rarer, spacings = members[int(mixture.weights.argmin())], self.lags.spacings
        # Every window holds whole frames, so the block with their first cell measures them.
        layers = [] if rarer.core[:, 0].any() else np.isfinite(rarer.window)
        lengths = np.concatenate([[], *(cluster_lengths(each, spacings) for each in layers)])
        return np.array([lengths.size, lengths.sum(), lengths @ lengths])

    def _power_sums(self, block: Block, orders: tuple[int, ...]) -> np.ndarray:
        sums = np.vstack([block.power_sums(lags, orders) for lags in self.lag_sets])
        # The other columns hold nothing meaningful, and must not overflow when tables merge.
        return np.where(np.isin(np.arange(6), (COUNT, *orders, DISTANCE)), sums, 0.0)


def from_pairs(tables: MixtureTables, rng: np.random.Generator) -> Iterator[MixtureTables]:
    """Resample the values, and each lag's pairs, as if they were independent."""
    counts, within, cells = tables.fine[:, 0], tables.within, tables.cells
    while True:
        factors = rng.multinomial(int(counts.sum()), counts / counts.sum()) / np.maximum(counts, 1)
        drawn = replace(tables, fine=tables.fine * factors[:, None])
        if within is not None:
            kept, pairs = PowerSums(within).pairs, PowerSums(tables.sums).pairs
            shares = np.vstack([kept, pairs - kept.sum(axis=0)]) / np.maximum(pairs, 1)
            factors = rng.multinomial(pairs.astype(int), shares.T).T[:2] / np.maximum(kept, 1)
            sums = within * factors[..., None]
            sums[..., 2] = factors * _redrawn(kept, within[..., 2], within[..., 4], rng)
            shuffled = rng.multinomial(cells.sum(), cells / cells.sum())
            drawn = replace(drawn, within=sums, cells=shuffled)
        yield drawn


def _redrawn(count: Any, total: Any, squares: Any, rng: np.random.Generator) -> Any:
    """Draw the sum of `count` positive terms resampled, from a gamma of its mean and variance."""
    relative = np.nan_to_num(squares / total / total - 1 / count, posinf=0, neginf=0)
    relative = np.maximum(relative, 1e-12)
    return total * rng.gamma(1 / relative, relative)


def _cluster_shape(grid: Grid, rule: str) -> tuple[int, ...] | None:
    """Return the grid's shape if its clusters are to be measured."""
    shape = tuple(grid.shape.tolist())
    has_one_unit = len({axis.unit for axis in grid.axes if axis.size > 1}) == 1
    if rule != "clusters":
        return shape if has_one_unit and prod(shape) <= MOST_CLUSTER_CELLS else None
    remedy = f"Use {option('method', 'runs')} or 'correlation'."
    if not has_one_unit:
        raise ValueError(f"{option('method', 'clusters')} needs axes that share one unit. {remedy}")
    check_memory(_BYTES_A_CLUSTER_CELL * prod(shape), "Measuring a frame's clusters", remedy)
    return shape
