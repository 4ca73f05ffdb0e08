"""The passes over the data that follow the survey: one to fit the mixture, one to apply it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from xgsg import engine
from xgsg.engine.block import COUNT, DISTANCE, Block
from xgsg.engine.tiling import check_memory
from xgsg.fitting.estimation import DOMINANT, why_unfit
from xgsg.fitting.gmix import diagnosis, rounding
from xgsg.fitting.gmix.mixture import Histogram, Mixture, fine_table
from xgsg.fitting.gmix.settings import Settings
from xgsg.fitting.gmix.status import MixtureStatus
from xgsg.fitting.replicates import Bootstrap
from xgsg.geometry.grid import Grid, GridLags
from xgsg.geometry.lags import NO_REACH, Lags, Reach
from xgsg.kernels import mixture as kernels
from xgsg.kernels.clusters import cluster_lengths
from xgsg.kernels.threads import in_threads
from xgsg.statistics import probes
from xgsg.statistics.sample import Sample
from xgsg.statistics.survey import Plan, Survey, Tables

# Clusters need a frame's labels in one piece. Larger frames have them measured only on request.
MOST_CLUSTER_CELLS = 2**22
_BYTES_A_CLUSTER_CELL = 48
_DRAWN_OFFSETS, _RUN_OFFSETS = 2, 4
_DISTANCE_KEYWORDS = ("steps", "lags", "lag_edges", "max_lag")


@dataclass(frozen=True)
class Split:
    """What the first two passes found in one sample.

    Attributes
    ----------
    mixture
        None if nothing can be fitted.
    step, repeated
        The quantum of quantised values, or 0; a value that makes up much of a component, or NaN.
    """

    survey: Survey
    tables: Tables
    mixture: Mixture | None
    status: MixtureStatus
    step: float = 0.0
    repeated: float = np.nan

    @property
    def has_labels(self) -> bool:
        """Whether cells are given to components."""
        return not self.status & MixtureStatus.NO_SPLIT

    def histogram(self, table: np.ndarray) -> Histogram:
        """Read a fine table of this sample, or of a replicate."""
        return Histogram.of(table, self.survey, self.step)


@dataclass(frozen=True)
class Passes:
    """Which tables to collect.

    Attributes
    ----------
    plan
        That of the survey. On a grid, its second set of lags holds the steps along which runs of
        labels are measured.
    cell
        The side of a cell, and `ndim` the number of axes that the cells fill.
    cluster_shape, spacings
        The grid along (z, y, x), if clusters are measured.
    orders
        The powers of the increments that are summed within each component.
    cuts
        If given, the last pass keeps its tables for each part between these cuts.
    """

    settings: Settings
    plan: Plan
    cell: float
    ndim: int
    cluster_shape: tuple[int, ...] | None = None
    spacings: np.ndarray | None = None
    orders: tuple[int, ...] = (2,)
    cuts: tuple[np.ndarray, ...] | None = None

    @classmethod
    def of(
        cls,
        sample: Sample,
        settings: Settings,
        bootstrap: Bootstrap | None,
        pairs: Mapping[str, Any],
    ) -> "Passes":
        """Plan the passes over a sample."""
        layout, lags = sample.layout, sample.lags(pairs)
        plan = Plan((lags,), (lags.thinned(_DRAWN_OFFSETS),))
        ndim = max(sum(axis.size > 1 for axis in layout.axes), 1)
        passes = cls(settings, plan, layout.finest, ndim)
        if isinstance(layout, Grid) and settings.is_spatial:
            kept = {name: value for name, value in pairs.items() if name not in _DISTANCE_KEYWORDS}
            nearest = lags if len(kept) == len(pairs) else layout.lags(kept)
            plan = replace(plan, lag_sets=(lags, nearest.shortest(_RUN_OFFSETS)))
            shape, spacings = _cluster_shape(layout, settings), layout.ratios * layout.finest
            passes = replace(passes, plan=plan, cluster_shape=shape, spacings=spacings)
        if bootstrap is None:
            return passes
        return replace(
            passes,
            plan=replace(plan, mask_shape=bootstrap.mask_shape(sample)),
            orders=(2, 4) if bootstrap.kind == "pairs" else (2,),
            cuts=bootstrap.cuts(sample),
        )

    @property
    def lags(self) -> Lags:
        """The caller's lags."""
        return self.plan.lag_sets[0]

    @property
    def reach(self) -> Reach:
        """The halo of the last pass."""
        if self.cluster_shape is not None:
            return tuple((size - 1, size - 1) for size in self.cluster_shape)
        return self.plan.reach if self.settings.is_spatial else NO_REACH

    def splits(self, sample: Sample) -> Any:
        """Run the first two passes; return each sample's `Split`, the `given` of the last."""
        return engine.reduce(
            sample.field,
            partial(self._collect_values, probes.choose_cells(sample.field, 4096, seed=0)),
            self._fit_values,
            reach=tuple(
                map(tuple, np.maximum(self.plan.size_lags[0].reach, rounding.REACH).tolist())
            ),
            given=self.plan.survey(sample),
        )

    def _collect_values(self, cells: np.ndarray, block: Block) -> dict[Any, Any]:
        own = {"fine": fine_table(block, block.given), "probes": probes.gather(block, cells)}
        if isinstance(self.lags, GridLags):
            own["differences"] = rounding.third_differences(block, cells)
        return self.plan.collect(block) | own

    def _fit_values(self, merged: dict[Any, Any], survey: Survey) -> Split:
        probed, marginal = merged["probes"].values, survey.marginal
        tables = {name: merged[name] for name in merged.keys() - {"probes", "differences"}} | {
            "sums": survey.sums
        }
        if reason := why_unfit(marginal):
            return Split(survey, tables, None, MixtureStatus.NO_SPLIT | int(reason))
        step = survey.step if not tables["oddities"][2] and survey.step < np.inf else 0.0
        if not step and "differences" in merged:
            step = rounding.hidden_step(merged["differences"].values, survey)
        histogram = Histogram.of(tables["fine"], survey, step)
        mixture = histogram.search(self.settings)
        sums = survey.sums[: self.lags.count].reshape(*self.lags.shape, -1)
        independent = diagnosis.independent_values(survey, sums, self.cell, self.ndim)
        repeated = np.nan if step else diagnosis.repeated_value(mixture, probed)
        has_extremes = tables["oddities"][1] > DOMINANT * marginal.count * marginal.moments[4]
        status = diagnosis.diagnose(mixture, histogram, independent, repeated, has_extremes)
        if self.settings.assume_split:
            status &= ~MixtureStatus.NO_SPLIT
        return Split(survey, tables, mixture, status, step, repeated)

    def collect(self, block: Block) -> dict[Any, Any]:
        """Return a block's tables in the last pass. Those of part n are under the key n."""
        split: Split = block.given
        if split.mixture is None:
            return {}
        tables: dict[Any, Any] = {
            "log_likelihood": kernels.log_likelihood(block.values, *split.mixture.parabolas)
        }
        members = self.members(block, split.mixture) if split.has_labels else []
        tables |= self.clusters(members, split.mixture)
        if self.cuts is None:
            return tables | self.within(members)
        for number, part in block.parts(self.cuts):
            cut = [replace(each, core=part.core) for each in members]
            tables[number] = self.unlabelled(part, split.survey) | self.within(cut)
        return tables

    def members(self, block: Block, mixture: Mixture) -> list[Block]:
        """Return a block for each of two components, in which the other's cells are missing."""
        if not self.settings.is_spatial:
            return []
        parts = kernels.split(block.window.reshape(-1), *mixture.parabolas)
        parts.flags.writeable = False
        windows = parts.reshape(2, *block.window.shape)
        return [replace(block, windows=(window,), complete=False) for window in windows]

    def unlabelled(self, block: Block, survey: Survey) -> Tables:
        """Return the tables that the first two passes hold for a whole sample."""
        tables = {"fine": fine_table(block, survey)}
        return tables | (
            {"sums": self._power_sums(block, (2,))} if self.settings.is_spatial else {}
        )

    def within(self, members: list[Block]) -> Tables:
        """Return the power sums of the pairs within each component, and its number of cells."""
        if not members:
            return {}
        cells = [np.count_nonzero(np.isfinite(each.window[each.inside])) for each in members]
        threads = members[0].threads
        shares = [replace(each, threads=max(threads // 2, 1)) for each in members]
        sums = in_threads(partial(self._power_sums, orders=self.orders), shares, threads)
        return {"within": np.array(sums), "cells": np.array(cells)}

    def clusters(self, members: list[Block], mixture: Mixture) -> Tables:
        """Return the sums of powers 0 to 2 of the lengths of the rarer component's clusters."""
        if not members or self.cluster_shape is None or self.spacings is None:
            return {}
        rarer = members[int(mixture.weights.argmin())]
        # Every window holds whole frames, so the block with their first cell measures them.
        layers = [] if rarer.core[:, 0].any() else np.isfinite(rarer.window)
        lengths = np.concatenate([[], *(cluster_lengths(each, self.spacings) for each in layers)])
        return {"clusters": np.array([lengths.size, lengths.sum(), lengths @ lengths])}

    def _power_sums(self, block: Block, orders: tuple[int, ...]) -> np.ndarray:
        sums = np.vstack([block.power_sums(lags, orders) for lags in self.plan.lag_sets])
        # The other columns hold nothing meaningful, and must not overflow when tables merge.
        return np.where(np.isin(np.arange(6), (COUNT, *orders, DISTANCE)), sums, 0.0)


def _cluster_shape(grid: Grid, settings: Settings) -> tuple[int, ...] | None:
    """Return the grid's shape if its clusters are to be measured."""
    shape = tuple(grid.shape.tolist())
    has_one_unit = len({axis.unit for axis in grid.axes if axis.size > 1}) == 1
    if settings.rule != "clusters":
        return shape if has_one_unit and prod(shape) <= MOST_CLUSTER_CELLS else None
    remedy = "Use method='runs' or 'correlation'."
    if not has_one_unit:
        raise ValueError(f"method='clusters' needs axes that share one unit. {remedy}")
    check_memory(_BYTES_A_CLUSTER_CELL * prod(shape), "Measuring a frame's clusters", remedy)
    return shape
