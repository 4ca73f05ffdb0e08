"""Joining the small chunks of large frames, and cutting results up again.

A task costs about a millisecond of Python, and a block pays for its halo. So frames are worked on
in chunks of up to 2048 x 2048 cells, whatever their own.
"""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from operator import getitem
from typing import Any

import dask.array
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef

from xgsg.engine.sources import read_in_chunks
from xgsg.engine.tasks import is_lazy, with_layers
from xgsg.engine.tiling import boundaries

Chunks = tuple[tuple[int, ...], ...]

# An array keeps at least so many chunks to share out, of no fewer and no more than so many cells.
_FEWEST_CHUNKS, _FEWEST_CELLS, _MOST_CELLS = 8, 2**18, 2**22


def joined(values: Any, axes: Sequence[int]) -> Any:
    """Return an array whose chunks are not small along some axes. One in memory has none."""
    if not is_lazy(values):
        return values
    parts = getattr(values.dask.layers.get(values.name), "mapping", None)
    others = [axis for axis in range(values.ndim) if axis not in axes]
    if isinstance(parts, _Parts) and all(parts.chunks[n] == parts.whole[n] for n in others):
        return parts.source(values)
    if (chunks := _larger(values, axes)) == values.chunks:
        return values
    stored = read_in_chunks(values, chunks)
    return values.rechunk(chunks, method="tasks") if stored is None else stored


def split(values: dask.array.Array, chunks: Chunks) -> dask.array.Array:
    """Cut `joined` chunks up again, in a way that `joined` can undo for nothing."""
    if values.chunks == chunks:
        return values
    name = f"xgsg-split-{dask.base.tokenize(values, chunks)}"
    layer = MaterializedLayer(_Parts(name, chunks, values.name, values.chunks))
    graph = with_layers(values.dask, {name: layer}, {name: values.__dask_layers__()})
    return dask.array.Array(graph, name, chunks, meta=dask.array.utils.meta_from_array(values))


def _larger(values: dask.array.Array, axes: Sequence[int]) -> Chunks:
    """Join chunks in twos along their shortest side, for as long as they stay small enough."""
    chunks = list(values.chunks)
    most = min(values.size // _FEWEST_CHUNKS, _MOST_CELLS)
    while values.size > _FEWEST_CELLS and (cut := [n for n in axes if len(chunks[n]) > 1]):
        if 2 * prod(map(max, chunks)) > max(most, _FEWEST_CELLS):
            break
        axis = min(cut, key=lambda n: max(chunks[n]))
        chunks[axis] = tuple(
            sum(chunks[axis][at : at + 2]) for at in range(0, len(chunks[axis]), 2)
        )
    return tuple(chunks)


@dataclass(frozen=True, eq=False)
class _Parts(Mapping[Any, Task]):
    """The tasks that cut `chunks` from the `whole` ones of an array, each made when asked for."""

    name: str
    chunks: Chunks
    source_name: str
    whole: Chunks

    def source(self, parts: dask.array.Array) -> dask.array.Array:
        """Return the array that these parts were cut from."""
        layers = {name: each for name, each in parts.dask.layers.items() if name != self.name}
        graph = HighLevelGraph(layers, {name: parts.dask.dependencies[name] for name in layers})
        meta = dask.array.utils.meta_from_array(parts)
        return dask.array.Array(graph, self.source_name, self.whole, meta=meta)

    @cached_property
    def _places(self) -> list[dict[int, tuple[int, slice]]]:
        """Along each axis, the whole chunk that holds each part, and where."""
        found = []
        for sizes, edges in zip(self.chunks, map(boundaries, self.whole), strict=True):
            places = {}
            for part, (start, size) in enumerate(zip(boundaries(sizes), sizes, strict=False)):
                chunk = min(bisect_right(edges, start), len(edges) - 1) - 1
                places[part] = chunk, slice(start - edges[chunk], start - edges[chunk] + size)
            found.append(places)
        return found

    def __getitem__(self, key: Any) -> Task:
        if not (isinstance(key, tuple) and key[0] == self.name):
            raise KeyError(key)
        chunk, index = zip(*map(getitem, self._places, key[1:]), strict=True)
        return Task(key, _part, TaskRef((self.source_name, *chunk)), index)

    def __iter__(self) -> Iterator[Any]:
        return product([self.name], *(range(len(sizes)) for sizes in self.chunks))

    def __len__(self) -> int:
        return prod(map(len, self.chunks))


def _part(chunk: Any, index: tuple[slice, ...]) -> Any:
    # A view would keep the whole chunk alive.
    return chunk[index].copy()
