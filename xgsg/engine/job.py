"""The work of one tile, the same on threads and in a Dask task."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from math import ceil, prod
from typing import Any

import numpy as np

from xgsg.engine.block import Block
from xgsg.engine.stack import Stack, Stacked
from xgsg.engine.tables import merge
from xgsg.engine.tiling import Halo, Tile, working_tiles
from xgsg.kernels.memory import aligned_empty
from xgsg.kernels.threads import blas
from xgsg.kernels.values import frozen, normalised

# Part of a window: an array whose last axes are a sample's, what to take, and where to put it.
Piece = tuple[Any, tuple[slice, ...], tuple[slice, ...]]
Index = tuple[int, ...]

_CELLS_A_STACK = 2**18


@dataclass(frozen=True)
class Job:
    """What to do with each block, and with each sample's merged table.

    If `together` is given, `finish` takes lists of up to that many samples.
    """

    work: Callable[[Block], Any]
    finish: Callable[[Any, Any], Any] | None
    dtype: np.dtype
    halo: Halo
    spatial_ndim: int
    together: int | None = None

    def block(
        self, windows: Sequence[np.ndarray], tile: Tile, part: Tile, given: Any, threads: int = 1
    ) -> Block:
        """Return the block for one part of a tile, given the tile's windows."""
        index = tuple(
            slice(start - origin, stop - origin)
            for (start, stop), (origin, _) in zip(part.window, tile.window, strict=True)
        )
        padding = [(0, 1)] * (3 - self.spatial_ndim)
        window, core = (
            np.array(padding + list(spans[-self.spatial_ndim :]))
            for spans in (part.window, part.core)
        )
        shape = (prod(part.window_shape[: -self.spatial_ndim]), *(window[:, 1] - window[:, 0]))
        empty = Block((), core - window[:, :1], window[:, 0], True, given, threads)
        return empty.holding(*(each[index].reshape(shape) for each in windows))

    def table(self, windows: Sequence[np.ndarray], tile: Tile, given: Any) -> Any:
        """Return the table of one sample's tile."""
        parts = working_tiles(tile, self.halo)
        return merge(self.work(self.block(windows, tile, part, given)) for part in parts)

    def stack_size(self, tile: Tile) -> int:
        """Return how many samples of one tile each go to `stacked_tables`; 1 if none should."""
        is_able = isinstance(self.work, Stacked)
        return max(_CELLS_A_STACK // prod(tile.window_shape), 1) if is_able else 1

    def stacked_tables(
        self, array: np.ndarray, tile: Tile, group: list[Index], given: Any
    ) -> list[Any]:
        """Return the tables of some whole samples of an array, a stack of them at a time."""
        assert isinstance(self.work, Stacked)
        tables: dict[int, Any] = {}
        for start in range(0, len(group), size := self.stack_size(tile)):
            indices = group[start : start + size]
            values, complete = normalised(array[tuple(np.transpose(indices))])
            # Samples without gaps keep their own route, whichever others they meet.
            has_gaps = np.zeros(len(values), bool)
            if not complete:
                has_gaps = np.isnan(values).reshape(len(values), -1).any(axis=1)
            for own in filter(len, map(np.flatnonzero, (~has_gaps, has_gaps))):
                entries = [None if given is None else given[indices[at]] for at in own.tolist()]
                first = self.block([values[own[0]]], tile, tile, entries[0])
                windows = frozen(values if len(own) == len(values) else values[own])
                stack = Stack(first, windows.reshape(-1, *first.window.shape), entries)
                tables |= zip((start + own).tolist(), self.work.tables(stack), strict=True)
        return [tables[place] for place in range(len(group))]

    def fill(
        self, result: np.ndarray, windows: Sequence[np.ndarray], tile: Tile, part: Tile, given: Any
    ) -> None:
        """Write the new values of one part into an array that covers the tile's core."""
        index = tuple(
            slice(start - origin, stop - origin)
            for (start, stop), (origin, _) in zip(part.core, tile.core, strict=True)
        )
        values = self.work(self.block(windows, tile, part, given))
        result[index] = values.reshape(*result[index].shape)

    def groups(
        self, shape: tuple[int, ...], workers: int = 1, stacked: int = 1
    ) -> list[list[Index]]:
        """Return the indices of some samples, in the groups whose tables are held at once."""
        indices = list(np.ndindex(shape))
        size = max(min(self.together or stacked, ceil(len(indices) / workers)), 1)
        return [indices[start : start + size] for start in range(0, len(indices), size)]

    def store(self, records: np.ndarray, group: list[Index], tables: list[Any], given: Any) -> None:
        """Finish the table of each sample of a group, and write the results at their indices."""
        entries = [None if given is None else np.asarray(given)[index] for index in group]
        serial = blas.serial() if self.together else nullcontext()
        # An empty lag or a constant frame divides zero by zero, and NaN is the right answer.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"), serial:
            if self.finish is None:
                results: Any = tables
            elif self.together:
                results = self.finish(tables, entries)
            else:
                results = list(map(self.finish, tables, entries))
        if self.dtype.names is None:
            for index, result in zip(group, results, strict=True):
                records[index] = result
            return
        # The samples of a group follow each other.
        first = int(np.ravel_multi_index(group[0], records.shape)) if records.ndim else 0
        rows = records.reshape(-1)[first : first + len(group)]
        for name in self.dtype.names:
            values = results[name] if self.together else [result[name] for result in results]
            rows[name] = np.reshape(values, rows[name].shape)


def assemble(pieces: Sequence[Piece], index: tuple[int, ...], tile: Tile) -> np.ndarray:
    """Return a tile's window for the sample at one index of a batch chunk."""
    if len(pieces) == 1:
        return pieces[0][0][(*index, *pieces[0][1])]
    window = aligned_empty(tile.window_shape)
    for array, source, target in pieces:
        part = array[(*index, *source)]
        window[target] = np.ma.filled(part.astype(float), np.nan) if np.ma.isMA(part) else part
    return window
