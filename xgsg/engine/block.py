"""A block of one sample with its halo, and the tables that it can be reduced to."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise, product
from typing import Any

import numpy as np

from xgsg.engine.parallels import RowPairs, pairs_of_row
from xgsg.engine.tables import merge
from xgsg.geometry.grid import GridLags
from xgsg.geometry.lags import Lags
from xgsg.geometry.points import PointLags
from xgsg.geometry.sphere import RowLags
from xgsg.kernels import direct, neighbours, routes
from xgsg.kernels.threads import in_threads
from xgsg.kernels.values import frozen, normalised

# Takes a block, the offsets of a class and the index of that class; returns a table.
PairKernel = Callable[["Block", np.ndarray, int], Any]

COUNT, DISTANCE = 0, 5
_NEXT_ROW = np.array([[0, 1, 0]])
_NO_PAIRS = np.zeros((2, 0), np.int64)
_CELLS_WORTH_A_THREAD = 2**15


@dataclass(frozen=True)
class Block:
    """Part of one sample. A pair belongs to the block whose core holds its first point.

    Attributes
    ----------
    windows
        For each array of the field, the core and its halo as read-only float64 of shape
        (layers, z, y, x), NaN where missing. Pooled axes are flattened into layers.
    core
        (3, 2) starts and stops of the core within the windows.
    origin
        Where the windows start in the sample, along (z, y, x).
    complete
        Whether no cell of the windows is missing.
    given
        This sample's result from an earlier pass, if one was passed.
    threads
        How many threads this block may use.
    first_row
        The row of the globe at which the sample starts, if it is a window with ground distances.
    """

    windows: tuple[np.ndarray, ...]
    core: np.ndarray
    origin: np.ndarray
    complete: bool
    given: Any = None
    threads: int = 1
    first_row: int = 0

    @property
    def window(self) -> np.ndarray:
        """The first of the windows."""
        return self.windows[0]

    @property
    def inside(self) -> tuple[slice, ...]:
        """The index that selects the core from a window."""
        return (slice(None), *(slice(start, stop) for start, stop in self.core))

    @cached_property
    def values(self) -> np.ndarray:
        """The values of the core that are not missing, flattened."""
        values = self.window[self.inside]
        return frozen(values.ravel() if self.complete else values[values == values])

    def holding(self, *windows: np.ndarray) -> "Block":
        """Return this block with other values, of the windows' shape, in their place."""
        cleaned, complete = zip(*map(normalised, windows), strict=True)
        return replace(self, windows=tuple(map(frozen, cleaned)), complete=all(complete))

    def parts(self, cuts: Sequence[np.ndarray]) -> Iterator[tuple[int, "Block"]]:
        """Cut the core along fixed places of the sample's (z, y, x); number the parts."""
        ranges = [
            np.clip(np.column_stack([places[:-1], places[1:]]) - origin, start, stop)
            for places, origin, (start, stop) in zip(cuts, self.origin, self.core, strict=True)
        ]
        for number, rows in enumerate(product(*ranges)):
            if all(stop > start for start, stop in rows):
                yield number, replace(self, core=np.array(rows))

    def power_sums(self, lags: Lags, orders: Sequence[int] = (2,)) -> np.ndarray:
        """Return, for each class, the sums of D^0 to D^4 and of the pairs' distances.

        Powers other than 0 and those in `orders`, which must hold 2, are not meaningful.
        """
        table = np.zeros((lags.count, 6))
        if isinstance(lags, RowLags):
            return self._by_row(lags, partial(_add_row_sums, max(orders)), table.copy)
        if isinstance(lags, PointLags):

            def kernel(block: Block, offsets: np.ndarray, index: int) -> np.ndarray:
                return direct.power_sums(block.window, block.core, offsets, block.complete, 4)[0]

            for index, (sums, distance) in self._over_points(lags, kernel).items():
                table[index] = *sums, distance
            return table
        assert isinstance(lags, GridLags)
        return class_sums(self.offset_sums(lags.offsets, orders), lags)

    def offset_sums(self, offsets: np.ndarray, orders: Sequence[int]) -> np.ndarray:
        """Return the sums of D^0 to D^4 at each offset of a grid, as `power_sums` does."""
        options = orders, self.complete, self.threads
        return routes.power_sums(self.window[None], self.core, offsets, *options)[0]

    def by_class(self, lags: Lags, kernel: PairKernel) -> list[Any]:
        """Return the table that a kernel makes of each class of pairs.

        Scattered pairs reach the kernel as a grid of two rows, first points above their partners,
        so one kernel serves both kinds of sample.
        """
        if isinstance(lags, RowLags):
            tables = self._by_row(lags, partial(_add_row_tables, kernel), dict)
            return [
                tables[index]
                if index in tables
                else kernel(self._rows(_NO_PAIRS), _NEXT_ROW, index)
                for index in range(lags.count)
            ]
        if isinstance(lags, PointLags):
            found = self._over_points(lags, kernel)
            return [
                found[index][0]
                if index in found
                else kernel(self._rows(_NO_PAIRS), _NEXT_ROW, index)
                for index in range(lags.count)
            ]
        assert isinstance(lags, GridLags)
        threads = self.threads if self.window.size > _CELLS_WORTH_A_THREAD else 1
        return in_threads(
            lambda index: kernel(self, lags.members(index), index), range(lags.count), threads
        )

    def _by_row(self, lags: RowLags, add: Callable[..., None], empty: Callable[[], Any]) -> Any:
        """Return a table to which ``add(table, block, pairs)`` has added each row of the core."""

        def fill(rows: np.ndarray) -> Any:
            table = empty()
            for row in rows.tolist():
                block = replace(self, core=np.array([self.core[0], (row, row + 1), self.core[2]]))
                for pairs in pairs_of_row(lags, row + int(self.origin[1]), self.first_row):
                    add(table, block, pairs)
            return table

        shares = [np.arange(*self.core[1])[first :: self.threads] for first in range(self.threads)]
        return merge(in_threads(fill, shares, self.threads))

    def _rows(self, pairs: np.ndarray) -> "Block":
        windows = tuple(frozen(each[:, 0, 0].take(pairs, 1)[:, None]) for each in self.windows)
        return replace(self, windows=windows, core=np.array([[0, 1], [0, 1], [0, pairs.shape[1]]]))

    def _over_points(self, lags: PointLags, kernel: PairKernel) -> dict[int, tuple[Any, float]]:
        # The window of a scattered sample is all of it, since any point may be a neighbour.
        kept = np.flatnonzero(np.isfinite(self.window[:, 0, 0]).any(axis=0))
        if not kept.size:
            return {}
        radius = max(neighbours.chord(lags.upper[-1], lags.points.radius), np.finfo(float).tiny)
        strips = neighbours.sort_into_strips(
            lags.points.positions, lags.points.groups, kept, radius
        )
        start, stop = self.core[2]
        firsts = np.flatnonzero((strips.order >= start) & (strips.order < stop))
        headings = lags.headings * (lags.signed & (len(lags.points.axes) > 1))[:, None]
        if len(lags.points.axes) == 1:
            headings[:, 2] = np.sign(lags.headings[:, 2])

        def search(share: np.ndarray) -> dict[int, tuple[Any, float]]:
            tables: dict[int, tuple[Any, float]] = {}
            for index, pairs, lengths in neighbours.batches(
                strips,
                share,
                lags.lower,
                lags.upper,
                headings,
                lags.cosine,
                lags.excluded,
                lags.points.radius,
            ):
                rows = self._rows(pairs)
                present: Any = len(rows.window)
                if not self.complete:
                    present = np.isfinite(rows.window[:, 0, 0] - rows.window[:, 0, 1]).sum(axis=0)
                table = kernel(rows, _NEXT_ROW, index), float(np.sum(lengths * present))
                tables[index] = merge([tables[index], table]) if index in tables else table
            return tables

        return merge(in_threads(search, np.array_split(firsts, self.threads), self.threads))


def class_sums(sums: np.ndarray, lags: GridLags) -> np.ndarray:
    """Turn (..., offset, 5) power sums into (..., class, 6), with the pairs' distances."""
    table = np.zeros((*sums.shape[:-2], lags.count, 6))
    if (filled := np.flatnonzero(np.diff(lags.starts))).size:
        distances, starts = (
            sums[..., COUNT] * np.linalg.norm(lags.vectors, axis=1),
            lags.starts[filled],
        )
        by_power = np.add.reduceat(sums.swapaxes(-1, -2), starts, axis=-1)
        table[..., filled, :DISTANCE] = by_power.swapaxes(-1, -2)
        table[..., filled, DISTANCE] = np.add.reduceat(distances, starts, axis=-1)
    return table


def _add_row_sums(highest: int, table: np.ndarray, block: Block, pairs: RowPairs) -> None:
    sums = direct.power_sums(block.window, block.core, pairs.offsets, block.complete, highest)
    if (filled := np.flatnonzero(np.diff(pairs.starts))).size:
        classes, starts = pairs.classes[filled], pairs.starts[filled]
        table[classes, :DISTANCE] += np.add.reduceat(sums, starts)
        table[classes, DISTANCE] += np.add.reduceat(sums[:, COUNT] * pairs.distances, starts)


def _add_row_tables(
    kernel: PairKernel, tables: dict[int, Any], block: Block, pairs: RowPairs
) -> None:
    for index, (start, stop) in zip(pairs.classes.tolist(), pairwise(pairs.starts), strict=True):
        if stop > start:
            tables[index] = merge(
                [tables.get(index), kernel(block, pairs.offsets[start:stop], index)]
            )
