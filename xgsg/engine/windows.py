"""Windows of an array as new batch axes, so that each is a sample like any other."""

from collections.abc import Mapping, Sequence
from itertools import pairwise, product
from math import ceil, prod
from typing import Any

import dask.array
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef
from numpy.lib.stride_tricks import sliding_window_view

from xgsg.engine import tiling
from xgsg.engine.graph import LARGE_SAMPLE
from xgsg.engine.limits import check_memory
from xgsg.engine.rereading import read_again
from xgsg.engine.tasks import is_lazy
from xgsg.engine.tiling import Span
from xgsg.errors import option
from xgsg.geometry.windows import Slide

# A chunk holds enough windows for estimators to solve many at once, and few enough for their
# results, and their cells if they must be copied to another worker, to stay small.
_FEWEST, _MOST = 64, 512
_FEWEST_CELLS, _MOST_CELLS = 2**18, 2**23


def slide(values: Any, slides: Mapping[int, Slide], batch_ndim: int) -> Any:
    """Cut some axes into windows, which are counted along new axes after the batch ones.

    Overlapping windows are views of the same cells.
    """
    slides = dict(sorted(slides.items()))
    if not is_lazy(values):
        return _views(values, slides, batch_ndim)
    counts = _windows_a_chunk(values, slides)
    edges = [tiling.boundaries(sizes) for sizes in values.chunks]
    spans = [
        _spans(slides[axis], counts[axis]) if axis in slides else list(pairwise(e))
        for axis, e in enumerate(edges)
    ]
    check_memory(
        8 * prod(max(stop - start for start, stop in each) for each in spans),
        "A chunk of these windows",
        f"Use a smaller {option('window')}.",
    )
    name = f"xgsg-windows-{dask.base.tokenize(values, slides, batch_ndim)}"
    sources = _Sources(values, slides)
    tasks: dict[Any, Any] = {}
    for place in product(*(range(len(each)) for each in spans)):
        within = [0 if axis in slides else at for axis, at in enumerate(place)]
        key = (name, *within[:batch_ndim], *(place[axis] for axis in slides), *within[batch_ndim:])
        own = [each[at] for each, at in zip(spans, place, strict=True)]
        tasks[key] = Task(key, _cut, *sources.pieces(edges, own), slides, batch_ndim)
    chunks = [(slides[n].size,) if n in slides else sizes for n, sizes in enumerate(values.chunks)]
    chunks[batch_ndim:batch_ndim] = [
        tuple((stop - start - each.size) // each.stride + 1 for start, stop in spans[axis])
        for axis, each in slides.items()
    ]
    inputs: Any = list(sources.copies.values())
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=inputs)
    meta = np.empty((0,) * len(chunks), values.dtype)
    return dask.array.Array(graph, name, tuple(chunks), meta=meta)


def _windows_a_chunk(values: dask.array.Array, slides: Mapping[int, Slide]) -> dict[int, int]:
    """Follow the array's own chunks, halved or doubled until they suit."""
    sizes = [max(each) for each in values.chunks]
    counts = {n: min(ceil(sizes[n] / each.stride), each.count) for n, each in slides.items()}
    cells = prod(slides[n].size if n in slides else size for n, size in enumerate(sizes))
    while prod(counts.values()) > max(min(_MOST, _MOST_CELLS // cells), 1):
        longest = max(counts, key=counts.__getitem__)
        counts[longest] = ceil(counts[longest] / 2)
    while prod(counts.values()) < min(_FEWEST, _FEWEST_CELLS // cells):
        if not (short := [n for n in counts if counts[n] < slides[n].count]):
            break
        shortest = min(short, key=counts.__getitem__)
        counts[shortest] = min(2 * counts[shortest], slides[shortest].count)
    return counts


def _spans(along: Slide, together: int) -> list[Span]:
    """Return the cells that each group of windows covers."""
    starts = along.starts
    groups = (starts[first : first + together] for first in range(0, along.count, together))
    return [(int(group[0]), int(group[-1]) + along.size) for group in groups]


class _Sources:
    """Where windows get their cells.

    A chunk that also served the windows reaching in from its neighbours would stay in memory
    until they had run, and so would a whole row of chunks. Where that is much, they read their
    own copies.
    """

    def __init__(self, values: dask.array.Array, slides: Mapping[int, Slide]) -> None:
        self.values, self.copies = values, {(0,) * values.ndim: values}
        cut = [axis for axis in slides if values.numblocks[axis] > 1]
        chunk = values.dtype.itemsize * prod(values.chunksize)
        row = chunk * prod(sorted(values.numblocks[axis] for axis in cut)[1:])
        is_near = all(slides[axis].size <= min(values.chunks[axis][:-1]) for axis in cut)
        self.rereads = len(cut) > 1 and row > LARGE_SAMPLE and is_near

    def pieces(self, edges: Sequence[Sequence[int]], spans: Sequence[Span]) -> tuple[Any, ...]:
        """Return the pieces of chunks that some spans cover, their places, and the whole shape."""
        found = [tuple(zip(*p, strict=True)) for p in product(*map(tiling.pieces, edges, spans))]
        home, parts = found[0][0], []
        for place, source, _ in found:
            away = tuple(int(self.rereads and a != b) for a, b in zip(place, home, strict=True))
            if away not in self.copies:
                self.copies[away] = read_again(self.values, away)
            parts.append(List(TaskRef((self.copies[away].name, *place)), source))
        targets = tuple(target for _, _, target in found)
        return List(*parts), targets, tuple(stop - start for start, stop in spans)


def _cut(
    parts: list[Any], targets: Any, shape: tuple[int, ...], slides: Mapping[int, Slide], batch: int
) -> np.ndarray:
    pieces = [chunk[source] for chunk, source in parts]
    if any(map(np.ma.isMA, pieces)):
        pieces = [np.ma.filled(piece.astype(float), np.nan) for piece in pieces]
    if len(pieces) == 1:
        return _views(pieces[0], slides, batch)
    cells = np.empty(shape, pieces[0].dtype)
    for piece, target in zip(pieces, targets, strict=True):
        cells[target] = piece
    return _views(cells, slides, batch)


def _views(cells: np.ndarray, slides: Mapping[int, Slide], batch_ndim: int) -> np.ndarray:
    axes: Any = tuple(slides)
    views = sliding_window_view(cells, tuple(each.size for each in slides.values()), axes)
    steps = (slides[axis].stride if axis in slides else 1 for axis in range(cells.ndim))
    within = [cells.ndim + axes.index(n) if n in slides else n for n in range(cells.ndim)]
    order = (*within[:batch_ndim], *axes, *within[batch_ndim:])
    return views[tuple(slice(None, None, step) for step in steps)].transpose(order)
