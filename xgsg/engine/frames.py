"""Work that needs whole frames, which are the last two axes of an array."""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import Any

import dask.array
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef
from numpy.typing import DTypeLike

from xgsg import progress
from xgsg.engine.block import Block
from xgsg.engine.field import Field
from xgsg.engine.limits import check_memory
from xgsg.engine.run import transform
from xgsg.engine.tasks import RESULTS, is_lazy
from xgsg.kernels.threads import in_threads, thread_count

# Chunks of whole frames hold about this many cells, or one frame if that is more.
_CELLS_A_CHUNK = 2**21
# Work on a frame holds about this many float64 copies of it.
_WORKING_COPIES = 16


def whole_frames(values: Any) -> Any:
    """Rechunk a lazy array so that its last two axes are whole, refusing what will not fit."""
    if not is_lazy(values):
        return values
    cells, sizes = prod(values.shape[-2:]), list(values.chunksize[:-2])
    shape = " x ".join(map(str, values.shape[-2:]))
    check_memory(
        8 * _WORKING_COPIES * cells, f"Work on a whole {shape} frame", "Crop or coarsen the frames."
    )
    if values.numblocks[-2:] != (1, 1):
        check_memory(
            values.dtype.itemsize * cells * prod(sizes),
            f"Joining the chunks of {prod(sizes)} frames of {shape} cells",
            "Store the stack with fewer frames to a chunk.",
        )
    for axis in range(len(sizes)):
        sizes[axis] = max(1, min(sizes[axis], sizes[axis] * _CELLS_A_CHUNK // cells // prod(sizes)))
    return values.rechunk((*sizes, -1, -1))


def map_frames(
    function: Callable[..., np.ndarray], *arrays: Any, given: Any = None, dtype: DTypeLike = float
) -> Any:
    """Apply a function to each frame of some arrays, as float64, and to its entry of `given`."""
    # With a halo of everything, a frame is never cut.
    everything = ((max(arrays[0].shape[-2:]),) * 2,) * 3
    field = Field(arrays, arrays[0].ndim - 2, 2)
    return transform(
        field, partial(_on_frame, function), dtype=dtype, reach=everything, given=given
    )


def _on_frame(function: Callable[..., np.ndarray], block: Block) -> np.ndarray:
    frames = [window[0, 0] for window in block.windows]
    return function(*frames) if block.given is None else function(*frames, block.given)


def compare_frames(
    function: Callable[[list[np.ndarray]], Any],
    values: Any,
    groups: Sequence[Sequence[int]],
    dtype: np.dtype,
) -> Any:
    """Reduce groups of whole frames to one record each.

    `values` has the axes (..., time, y, x), and a group lists positions along time. The result has
    the axes (..., group), chunked as time is.
    """
    if not is_lazy(values):
        located = [[(0, time) for time in group] for group in groups]
        return _compare_chunk(function, dtype, thread_count(), located, [values])
    name = f"{RESULTS}-{dask.base.tokenize(function, values, groups)}"
    size, tasks = int(values.chunksize[-3]), {}
    shares = [groups[start : start + size] for start in range(0, len(groups), size)]
    for number, share in enumerate(shares):
        needed = sorted({time // size for group in share for time in group})
        places = tuple(tuple((needed.index(t // size), t % size) for t in group) for group in share)
        for batch in np.ndindex(values.numblocks[:-3]):
            chunks = List(*(TaskRef((values.name, *batch, each, 0, 0)) for each in needed))
            key = (name, *batch, number)
            tasks[key] = Task(key, _compare_chunk, function, dtype, 1, places, chunks)
    inputs: list[Any] = [values]
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=inputs)  # type: ignore[arg-type]
    sizes = (*values.chunks[:-3], tuple(map(len, shares)))
    return dask.array.Array(graph, name, sizes, meta=np.empty((0,) * len(sizes), dtype))


def _compare_chunk(
    function: Any, dtype: np.dtype, threads: int, places: Any, chunks: list[np.ndarray]
) -> np.ndarray:
    records = np.empty((*chunks[0].shape[:-3], len(places)), dtype)

    def fill(index: tuple[int, ...]) -> None:
        frames = [chunks[chunk][(*index[:-1], time)] for chunk, time in places[index[-1]]]
        records[index] = function(frames)
        step()

    with progress.steps(records.size) as step:
        in_threads(fill, np.ndindex(records.shape), threads)
    return records
