"""The tables of a filtered fit: wide histograms of differences at single offsets."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xgsg.engine.block import Block
from xgsg.fitting.filtered.targets import Differences, Quantiles, log_quantiles
from xgsg.geometry.lags import Lags, Reach
from xgsg.kernels import direct
from xgsg.kernels.values import frozen
from xgsg.statistics.survey import Evidence, Plan, Tables

# Eight bins an octave, from 2^-23 of the values' width to 2^16 times it. On flat ground with
# particles, the quantiles of one offset may span a factor of ten thousand.
_BITS, _BINS, _UNIT = 3, 288, 2.0**-20 * (1 + 1e-4)
_OCTAVES, _STEPS = np.divmod(np.arange(_BINS), 2**_BITS)
_EDGES = 2.0**_OCTAVES * (1 + _STEPS / 2**_BITS) - 1


@dataclass(frozen=True)
class FilteredTables(Tables):
    """The further tables of a filtered fit.

    Attributes
    ----------
    wide_sizes
        For each of the plan's differences, the histogram of its absolute values.
    second_sums
        For each second difference, the sums of its powers 0 to 4.
    """

    wide_sizes: Any = None
    second_sums: Any = None


@dataclass(frozen=True, kw_only=True)
class FilteredPlan(Plan):
    """Which tables to collect, on a grid of `shape` cells along x, y and z.

    Attributes
    ----------
    classes
        For uneven samples along a line, the pairs that stand for each of the differences.
    """

    differences: Differences
    shape: tuple[int, ...]
    classes: Lags | None = None

    @property
    def offsets(self) -> np.ndarray:
        """The offsets of the differences as the engine takes them, along (z, y, x)."""
        offsets = np.pad(self.differences.offsets, [(0, 0), (0, 3 - len(self.shape))])
        return np.ascontiguousarray(offsets[:, ::-1], np.int64)

    @property
    def reach(self) -> Reach:  # noqa: D102
        spans = self.offsets * self.differences.orders[:, None]
        own = np.column_stack([-spans.min(axis=0), spans.max(axis=0)])
        return tuple(map(tuple, np.maximum(super().reach, own).tolist()))

    @property
    def together(self) -> int:
        """Frames gain nothing from each other, and each takes long enough to be a task."""
        return 1

    def collect(self, block: Block) -> FilteredTables:  # noqa: D102
        return _extended(super().collect(block))

    def judged(self, block: Block) -> FilteredTables:  # noqa: D102
        return _extended(super().judged(block))

    def histograms(self, block: Block, labelled: Block | None = None) -> FilteredTables:  # noqa: D102
        tables = _extended(super().histograms(block, labelled))
        if self.classes is not None:
            return replace(tables, wide_sizes=np.array(block.by_class(self.classes, _count_sizes)))
        sizes, sums = [], []
        for offset, order in zip(self.offsets[:, None], self.differences.orders, strict=True):
            if order == 1:
                sizes.append(_count_sizes(block, offset))
                continue
            changes = replace(block, windows=(_increments(block.window, offset[0]),))
            sizes.append(_count_sizes(changes, offset))
            sums.append(direct.power_sums(changes.window, block.core, offset, False, 4)[0])
        return replace(
            tables, wide_sizes=np.array(sizes), second_sums=np.array(sums) if sums else None
        )

    def targets(self, frame: Evidence) -> Quantiles | None:
        """Return a frame's quantiles, or None if it has too few to fit."""
        edges = _true_edges(frame)
        logs = log_quantiles(frame.tables.wide_sizes, edges)
        # A size of exactly zero, where cells were filled or clipped, has no log to match.
        logs[logs < np.log(frame.survey.width * _UNIT)] = np.nan
        if np.isfinite(logs[self.differences.orders == 1, 1:]).any(axis=1).sum() < 2:
            return None
        return Quantiles.of(self.differences, logs, self.shape, float(frame.tables.values.sum()))

    def ties(self, frame: Evidence) -> float:
        """Return the share of neighbours that are equal."""
        counts = frame.tables.wide_sizes[: len(self.shape)]
        return float(counts[:, 0].sum() / max(counts.sum(), 1))

    def rises(self, frame: Evidence) -> bool:
        """Tell whether the features stand up. A peak skews the second differences downwards."""
        if frame.tables.second_sums is None:
            return bool(frame.survey.marginal.moments[3] >= 0)
        count, _, squares, cubes, _ = frame.tables.second_sums.T
        return bool(np.nansum(cubes / squares * np.sqrt(count / squares)) <= 0)


def _extended(tables: Tables) -> FilteredTables:
    return FilteredTables(**vars(tables))


def _count_sizes(block: Block, offsets: np.ndarray, index: int = 0) -> np.ndarray:
    unit = block.given.width * _UNIT
    return direct.size_counts(block.window, block.core, offsets, 1.0, unit, _BITS, _BINS)


def _increments(window: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Return the increments at a forward offset, each in its first point's cell."""
    first: Any = (..., *(slice(0, -step or None) for step in offset))
    second: Any = (..., *(slice(step, None) for step in offset))
    changes = np.full(window.shape, np.nan)
    np.subtract(window[second], window[first], out=changes[first])
    return frozen(changes)


def _true_edges(frame: Evidence) -> np.ndarray:
    """Return the bins' edges, moved halfway between the levels of quantised values."""
    edges, step = frame.survey.width * _UNIT * _EDGES, frame.survey.step
    if frame.tables.off_level or not step < np.inf:
        return edges
    return np.maximum(np.ceil(edges / step) - 0.5, 0) * step
