"""The same block of several samples, so that one call of a kernel serves them all.

A small sample would otherwise spend its time in Python, where threads cannot help.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from xgsg.engine.block import Block, class_sums
from xgsg.geometry.grid import GridLags
from xgsg.geometry.lags import Lags, Reach, joint_reach
from xgsg.kernels import corners, routes
from xgsg.kernels.values import packed


@dataclass(frozen=True)
class Stack:
    """Blocks that differ only in their values and in what they are `given`.

    Attributes
    ----------
    first
        The first of them.
    windows
        Their windows, along a first axis.
    """

    first: Block
    windows: np.ndarray
    given: Sequence[Any]

    @classmethod
    def of(cls, block: Block) -> "Stack":
        """Return the stack of one block."""
        return cls(block, block.window[None], [block.given])

    def __len__(self) -> int:
        return len(self.windows)

    def __iter__(self) -> Iterator[Block]:
        yield self.first
        for window, given in zip(self.windows[1:], self.given[1:], strict=True):
            yield replace(self.first, windows=(window,), given=given)

    @cached_property
    def cores(self) -> np.ndarray:
        """The cells of the cores, as (samples, layers, z, y, x)."""
        return packed(self.windows[:, *self.first.inside])

    def at(self, cells: np.ndarray) -> Sequence[np.ndarray]:
        """Return each sample's values, if present, at those of some (z, y, x) in the core."""
        first, places = self.first, cells - self.first.origin
        is_inside = ((places >= first.core[:, 0]) & (places < first.core[:, 1])).all(axis=1)
        places = np.ravel_multi_index(tuple(places[is_inside].T), self.windows.shape[2:])
        found = self.windows.reshape(*self.windows.shape[:2], -1).take(places, axis=2)
        rows = found.reshape(len(self), -1)
        return list(rows) if first.complete else [row[row == row] for row in rows]

    def power_sums(
        self, lag_sets: Sequence[Any], orders: Sequence[int], for_total: bool = False
    ) -> np.ndarray:
        """Return each sample's `Block.power_sums` of some sets of lags, one set after another.

        If they are only `for_total`, over blocks that all have `total_reach`, a pair may be left to
        another block than that of its first point. That can halve the work.
        """
        if not isinstance(lag_sets[0], GridLags):
            tables = ([block.power_sums(each, orders) for each in lag_sets] for block in self)
            return np.array([np.vstack(each) for each in tables])
        lags, first = _as_one(lag_sets), self.first
        route = corners.power_sums if for_total else routes.power_sums
        sums = route(self.windows, first.core, lags.offsets, orders, first.complete, first.threads)
        return class_sums(sums, lags)


def total_reach(lag_sets: Sequence[Lags], *others: Lags | None) -> Reach:
    """Return the halo for the `Stack.power_sums` of a total, and for the pairs of other lags."""
    is_grid = isinstance(lag_sets[0], GridLags)
    if not is_grid or (ends := corners.reach_of(_as_one(lag_sets).offsets)) is None:
        return joint_reach(*lag_sets, *others)
    own = zip(joint_reach(*others), ends.tolist(), strict=True)
    return tuple((before, max(after, end)) for (before, after), end in own)


def _as_one(lag_sets: Sequence[Any]) -> GridLags:
    """Join sets of lags, so that they share their transforms."""
    return lag_sets[0].followed_by(lag_sets[1:]) if len(lag_sets) > 1 else lag_sets[0]


@dataclass(frozen=True)
class Stacked:
    """A function from a stack to the table of each sample, which can be called on a block too.

    Given one as its ``collect``, `xgsg.engine.reduce` stacks samples that are small.
    """

    tables: Callable[[Stack], Sequence[Any]]

    def __call__(self, block: Block) -> Any:  # noqa: D102
        return _of_one(self.tables, block)


def collector(tables: Callable[[Stack], Sequence[Any]], lags: Lags) -> Callable[[Block], Any]:
    """Make a ``collect`` that takes stacks on a grid. Other pairs are found sample by sample."""
    return Stacked(tables) if isinstance(lags, GridLags) else partial(_of_one, tables)


def _of_one(tables: Callable[[Stack], Sequence[Any]], block: Block) -> Any:
    return tables(Stack.of(block))[0]
