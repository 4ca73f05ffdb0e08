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
from xgsg.engine.stack import Stack, total_reach
from xgsg.engine.tables import Record, merge
from xgsg.errors import option
from xgsg.fitting.batch import why_unfit
from xgsg.fitting.flags import DOMINANT, Status
from xgsg.fitting.gmix import diagnosis, neighbours, rounding
from xgsg.fitting.gmix.mixture import Mixture, fine_table
from xgsg.fitting.gmix.settings import MixtureSettings
from xgsg.fitting.gmix.splitting import Split, Splitter
from xgsg.geometry.compass import compass_lags
from xgsg.geometry.grid import Grid, GridLags
from xgsg.geometry.lags import Lags, Reach
from xgsg.kernels.clusters import cluster_lengths
from xgsg.kernels.threads import in_threads
from xgsg.statistics import probes
from xgsg.statistics.first_pass import Survey
from xgsg.statistics.sample import Sample
from xgsg.statistics.survey import Evidence, Plan, PowerSums, Tables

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
    later
        For each component but the first and the last, the pairs with both ends in it or later ones.
    clusters
        The sums of powers 0 to 2 of the lengths of the rarer component's clusters.
    """

    fine: Any = None
    within: Any = None
    cells: Any = None
    later: Any = None
    clusters: Any = None
    log_likelihood: Any = None


@dataclass(frozen=True)
class _ValueTables(Record):
    common: Tables
    fine: np.ndarray
    probed: probes.Gathered
    differences: probes.Gathered | None
    beside: probes.Gathered | None


@dataclass(frozen=True, kw_only=True)
class MixturePlan(Plan):
    """Which tables to collect.

    Attributes
    ----------
    runs, compass
        Further sets of lags: on a grid, those along which runs lie; and those of an anisotropy.
    stride
        On a grid, the step between the cells whose neighbours are gathered.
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
    runs: Lags | None = None
    compass: Lags | None = None
    stride: int = 0
    cluster_shape: tuple[int, ...] | None = None
    orders: tuple[int, ...] = (2,)

    @classmethod
    def of(
        cls,
        sample: Sample,
        settings: MixtureSettings,
        rule: str,
        pairs: Mapping[str, Any],
        anisotropic: bool,
    ) -> "MixturePlan":
        """Plan the passes over a sample."""
        layout, lags = sample.layout, sample.lags(pairs)
        ndim = max(sum(axis.size > 1 for axis in layout.axes), 1)
        plan = cls((lags,), settings=settings, rule=rule, cell=layout.finest, ndim=ndim)
        if anisotropic:
            compass = compass_lags(layout, lags.labels[-1], pairs, vertical=True)[0]
            plan = replace(plan, lag_sets=(lags, compass), compass=compass)
        if not isinstance(layout, Grid):
            return plan
        kept = {name: value for name, value in pairs.items() if name not in _DISTANCE_KEYWORDS}
        runs = (lags if len(kept) == len(pairs) else layout.lags(kept)).shortest(_RUN_OFFSETS)
        count = neighbours.CELLS_FOR_SHAPES if settings.family else neighbours.CELLS_FOR_SPLIT
        layers = prod(sample.field.sample_shape) // prod(layout.shape)
        return replace(
            plan,
            lag_sets=(*plan.lag_sets, runs),
            runs=runs,
            stride=neighbours.stride_for(layout.shape.tolist(), layers, count),
            cluster_shape=_cluster_shape(layout, rule) if settings.components == 2 else None,
        )

    @property
    def reach(self) -> Reach:
        if self.cluster_shape is not None:
            return tuple((size - 1, size - 1) for size in self.cluster_shape)
        # The label of a cell may depend on its neighbours.
        margin = neighbours.ROUNDS if self.stride and not self.settings.family else 0
        reach = total_reach(self.lag_sets, *self.lag_sets)
        return tuple((before + margin, after + margin) for before, after in reach)

    def classes(self, lags: Lags) -> np.ndarray:
        """Return the rows of the tables that hold one of the sets of lags, by direction."""
        place = [each is lags for each in self.lag_sets].index(True)
        first = sum(each.count for each in self.lag_sets[:place])
        return first + np.arange(lags.count).reshape(lags.shape)

    def for_pairs(self) -> Self:
        return replace(self, orders=(2, 4))

    def earlier_passes(self, sample: Sample) -> Any:
        """Run the survey and fit the values; return each sample's `Split`."""
        reach = np.max([self.probed.reach, rounding.REACH, neighbours.NEXT], axis=0)
        return engine.reduce(
            sample.field,
            partial(self._collect_values, probes.choose_cells(sample.field, 4096, seed=0)),
            self._fit_values,
            reach=tuple(map(tuple, reach.tolist())),
            given=super().earlier_passes(sample),
        )

    def collect(self, block: Block) -> MixtureTables:
        """Return a block's tables in the last pass, which labels its cells."""
        split: Split = block.given
        if split.mixture is None:
            return MixtureTables()
        members = [] if split.status & Status.NO_SPLIT else split.members(block)
        tables = MixtureTables(
            log_likelihood=split.mixture.log_likelihood(block.values),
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
        if (known := sample.survey.neighbourhood) is not None:
            pairs = neighbours.pairs_by_axis(neighbours.gather(block, self.stride))
            refitted = known.refitted(pairs) or known
            split = replace(split, mixture=refitted.mixture, neighbourhood=refitted)
        members = split.members(block)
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
            neighbours.gather(block, self.stride) if self.stride else None,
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
        sums = survey.sums[: self.lags.count].reshape(*self.lags.shape, -1)
        return Splitter(
            self.settings,
            replace(split, quantum=step),
            found.probed.values,
            found.beside,
            diagnosis.independent_values(survey, sums, self.cell, self.ndim),
            common.extreme_fourth > DOMINANT * marginal.count * marginal.moments[4],
        ).split()

    def _followed(self, split: Split, fine: np.ndarray) -> Split:
        return replace(split, mixture=split.mixture.followed(split.histogram(fine), self.settings))

    def _unlabelled(self, block: Block) -> MixtureTables:
        """Return the tables that the first two passes hold for a whole sample."""
        return MixtureTables(
            fine=fine_table(block, block.given), sums=self._power_sums(block, (2,))
        )

    def _within(self, members: list[Block]) -> MixtureTables:
        if not members:
            return MixtureTables()
        cells = [np.count_nonzero(each.windows[1][each.inside]) for each in members]
        threads = members[0].threads
        shares = [replace(each, threads=max(threads // 2, 1)) for each in members]
        sums = in_threads(partial(self._power_sums, orders=self.orders), shares, threads)
        later, left = [], members[-1].window
        for each in members[-2:0:-1]:
            left = np.fmax(left, each.window)
            later.append(PowerSums(self._power_sums(each.holding(left), (2,))).pairs)
        return MixtureTables(
            within=np.array(sums),
            cells=np.array(cells),
            later=np.reshape(later[::-1], (-1, len(sums[0]))),
        )

    def _clusters(self, members: list[Block], mixture: Mixture) -> np.ndarray | None:
        if not members or self.cluster_shape is None:
            return None
        assert isinstance(self.lags, GridLags)
        rarer, spacings = members[int(mixture.weights.argmin())], self.lags.spacings
        # Every window holds whole frames, so the block with their first cell measures them.
        layers: Any = [] if rarer.core[:, 0].any() else rarer.windows[1]
        lengths = np.concatenate([[], *(cluster_lengths(each, spacings) for each in layers)])
        return np.array([lengths.size, lengths.sum(), lengths @ lengths])

    def _power_sums(self, block: Block, orders: tuple[int, ...]) -> np.ndarray:
        sums = Stack.of(block).power_sums(self.lag_sets, orders, for_total=self.cuts is None)[0]
        # The other columns hold nothing meaningful, and must not overflow when tables merge.
        return np.where(np.isin(np.arange(6), (COUNT, *orders, DISTANCE)), sums, 0.0)


def pairs_left(tables: MixtureTables) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each indicator and class, the pairs that reach it and those that it parts."""
    kept = PowerSums(tables.within).pairs
    left = np.vstack([PowerSums(tables.sums).pairs, tables.later, kept[-1]])
    return left[:-1], left[:-1] - kept[:-1] - left[1:]


def from_pairs(tables: MixtureTables, rng: np.random.Generator) -> Iterator[MixtureTables]:
    """Resample the values, and each lag's pairs, as if they were independent."""
    counts, within, cells = tables.fine[:, 0], tables.within, tables.cells
    while True:
        factors = rng.multinomial(int(counts.sum()), counts / counts.sum()) / np.maximum(counts, 1)
        drawn = replace(tables, fine=tables.fine * factors[:, None])
        if within is not None:
            kept, pairs = PowerSums(within).pairs, PowerSums(tables.sums).pairs
            shares = np.vstack([kept, pairs_left(tables)[1]]) / np.maximum(pairs, 1)
            own, parted = np.split(rng.multinomial(pairs.astype(int), shares.T).T, [len(kept)])
            later = own[-1] + np.cumsum((own[:-1] + parted)[::-1], axis=0)[::-1][1:]
            factors = own / np.maximum(kept, 1)
            sums = within * factors[..., None]
            sums[..., 2] = factors * _redrawn(kept, within[..., 2], within[..., 4], rng)
            shuffled = rng.multinomial(cells.sum(), cells / cells.sum())
            drawn = replace(drawn, within=sums, cells=shuffled, later=later)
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
