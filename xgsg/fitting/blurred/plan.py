"""The tables of a blurred fit: sums over the pairs at single offsets."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xgsg.engine.block import Block
from xgsg.geometry.grid import GridLags
from xgsg.statistics.survey import Plan, Tables

# Four offsets to a lag show anisotropy. Beyond the first few lags, the level says little.
_OFFSETS_A_LAG, _LAGS_WITH_LEVELS = 4, 4


@dataclass(frozen=True)
class BlurredTables(Tables):
    """The further tables of a blurred fit, with a row for each of the plan's `singles`.

    Attributes
    ----------
    single_sums
        The sums of the powers 0 to 4 of the increments D.
    level_sums
        With S the sum of a pair's values about the mean, those of S^2, S^4 and D^2 S^2. They are
        zero where the offset is not short.
    """

    single_sums: Any = None
    level_sums: Any = None


@dataclass(frozen=True)
class BlurredPlan(Plan):
    """Which tables to collect, on a grid."""

    @cached_property
    def singles(self) -> GridLags:
        """The caller's classes, with the few offsets of each that have their own sums."""
        thinned = self.lags.thinned(_OFFSETS_A_LAG)
        assert isinstance(thinned, GridLags)
        return thinned

    @cached_property
    def owners(self) -> np.ndarray:
        """The class of each of those offsets."""
        return np.repeat(np.arange(self.lags.count), np.diff(self.singles.starts))

    @cached_property
    def is_short(self) -> np.ndarray:
        """Whether each belongs to one of the first lags that its direction has."""
        is_filled = np.diff(self.singles.starts).reshape(self.lags.shape) > 0
        return (np.cumsum(is_filled, axis=1) <= _LAGS_WITH_LEVELS).ravel()[self.owners]

    def judged(self, block: Block) -> BlurredTables:  # noqa: D102
        return BlurredTables(**vars(super().judged(block)))

    def histograms(self, block: Block, labelled: Block | None = None) -> BlurredTables:  # noqa: D102
        offsets = self.singles.offsets
        levels = np.zeros((len(offsets), 3))
        for place in np.flatnonzero(self.is_short):
            levels[place] = _level_sums(block, offsets[place])
        tables = BlurredTables(**vars(super().histograms(block, labelled)))
        return replace(tables, single_sums=block.offset_sums(offsets, (2, 4)), level_sums=levels)


def _level_sums(block: Block, offset: np.ndarray) -> tuple[float, float, float]:
    starts = np.maximum(block.core[:, 0], -offset)
    stops = np.maximum(np.minimum(block.core[:, 1], block.window.shape[1:] - offset), starts)
    first, second = (
        block.window[:, *map(slice, starts + step, stops + step)] for step in (0, offset)
    )
    levels, changes = (first + second - 2 * block.given.marginal.mean).ravel(), second - first
    levels, changes = levels**2, changes.ravel() ** 2
    if not block.complete:
        levels, changes = np.nan_to_num(levels, copy=False), np.nan_to_num(changes, copy=False)
    return levels.sum(), levels @ levels, levels @ changes
