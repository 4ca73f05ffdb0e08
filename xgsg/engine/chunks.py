"""Work on chunks that need no neighbours. Dask makes its tasks only when they are to run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from operator import getitem
from typing import Any

import dask.array
import numpy as np
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef
from numpy.typing import DTypeLike

from xgsg.engine.sources import opened
from xgsg.engine.tasks import RESULTS, TABLES, constant, is_lazy, with_layers
from xgsg.engine.tiling import boundaries

# Small chunks are read together while that leaves the fewest tasks. Beyond many tasks, each reads
# several times, but not so often that a job would lose much when it is stopped.
_FEWEST_TASKS, _MANY_TASKS, _MOST_READS = 8, 512, 64


def map_chunks(
    function: Callable[..., np.ndarray],
    arrays: Sequence[Any],
    table: Any = None,
    *,
    dtype: DTypeLike = float,
    ndim: int | None = None,
    prefix: str = "xgsg-chunks",
    cells: int = 0,
) -> Any:
    """Call ``function(table, *arrays)`` on each chunk of arrays that are chunked alike.

    Parameters
    ----------
    table
        None, or a small array that broadcasts against the arrays' leading axes. The function
        gets the part that goes with the chunk.
    ndim
        How many leading axes the result keeps; by default all. The others must be one chunk.
    prefix
        The start of the tasks' names.
    cells
        How many cells the function would rather have at once than a smaller chunk.
    """
    first = arrays[0]
    if not is_lazy(first):
        return function(table, *arrays)
    axes = tuple(range(first.ndim))
    kept = axes[:ndim]
    token = dask.base.tokenize(function, arrays, table, np.dtype(dtype), kept)
    options: dict[str, Any] = {
        "name": f"{prefix}-{token}",
        "meta": np.empty((0,) * len(kept), dtype),
    }
    if table is not None and not (is_lazy(table) and table.chunks == first.chunks[: table.ndim]):
        if kept == axes:
            return _with_whole_table(function, arrays, table, token, options)
        table = dask.array.asarray(table).rechunk(first.chunks[: table.ndim])
    names = tuple(array.name for array in arrays)
    step = _Step(function, names if table is None else None)
    if (earlier := _step_behind(table)) is not None and earlier.inputs == names:
        step, table = _Step(function, names, earlier), None
    is_last = table is None and prefix == RESULTS and kept
    if is_last and (records := _in_batches(step, first, cells, options)) is not None:
        return records
    inputs = [constant(f"xgsg-job-{token}", step), None]
    inputs += [table, None if table is None else axes[: table.ndim]]
    inputs += [part for array in arrays for part in (array, axes)]
    return dask.array.blockwise(_apply, kept, *inputs, align_arrays=False, **options)


@dataclass(frozen=True)
class _Step:
    """A function of chunks, and the pass over the same chunks that makes its table.

    Dask fuses only chains of tasks, and a second pass branches from its input. Joined here, a
    frame's whole way from its file to its fit becomes one task.

    Attributes
    ----------
    inputs
        The names of the arrays, if the step needs nothing else.
    """

    function: Callable[..., np.ndarray]
    inputs: tuple[str, ...] | None
    earlier: "_Step | None" = None

    def __call__(self, table: Any, *chunks: np.ndarray) -> np.ndarray:
        table = table if self.earlier is None else self.earlier(None, *chunks)
        return self.function(table, *chunks)


def _step_behind(table: Any) -> _Step | None:
    """Return the step that makes the tables of an earlier pass, if `map_chunks` planned it."""
    if not (is_lazy(table) and table.name.startswith(TABLES)):
        return None
    return _step_of(table.dask, table.name)


def _step_of(graph: HighLevelGraph, name: str) -> _Step | None:
    key = f"xgsg-job-{name.rpartition('-')[2]}"
    step = graph.layers[key][key]() if key in graph.dependencies.get(name, ()) else None
    return step if isinstance(step, _Step) else None


def _in_batches(
    last: _Step, values: dask.array.Array, cells: int, options: dict[str, Any]
) -> dask.array.Array | None:
    """Give each task a batch of chunks, if they are many and only our steps lie behind them."""
    graph, sizes, ndim = values.dask, values.chunks[0], options["meta"].ndim
    at_once = max(min(cells // int(prod(values.chunksize)), len(sizes) // _FEWEST_TASKS), 1)
    count = at_once * min(max(len(sizes) // (at_once * _MANY_TASKS), 1), _MOST_READS)
    steps, name = [last], values.name
    while steps[0].inputs == (name,) and (step := _step_of(graph, name)) and step.inputs:
        if graph.layers[name].annotations:
            return None
        steps, name = [step, *steps], step.inputs[0]
    if count == 1 or steps[0].inputs != (name,) or (found := opened(graph, name)) is None:
        return None
    job, edges = constant(f"xgsg-steps-{options['name']}", steps), boundaries(sizes)
    batches = [edges[at : at + count + 1] for at in range(0, len(sizes), count)]
    others = [list(map(slice, each, each[1:])) for each in map(boundaries, values.chunks[1:])]
    tasks = {}
    for place in np.ndindex(len(batches), *values.numblocks[1:]):
        key, cuts = (options["name"], *place[:ndim]), batches[place[0]]
        reads = (*cuts[:-1:at_once], cuts[-1]), tuple(map(getitem, others, place[1:]))
        tasks[key] = Task(key, _run_batch, TaskRef(job.key), TaskRef(found[0]), *reads)
    layers = {found[0]: graph.layers[found[0]], options["name"]: MaterializedLayer(tasks)}
    joined = with_layers(job.dask, layers, {found[0]: [], options["name"]: [job.key, found[0]]})
    chunks = (tuple(cuts[-1] - cuts[0] for cuts in batches), *values.chunks[1:ndim])
    return dask.array.Array(joined, options["name"], chunks, meta=options["meta"])


def _run_batch(
    steps: Sequence[_Step], source: Any, cuts: Sequence[int], others: Sequence[slice]
) -> np.ndarray:
    """Take frames through some steps a few at a time, so that only their records pile up."""
    records = []
    for frames in map(slice, cuts, cuts[1:]):
        chunk = source[frames, *others]
        for step in steps:
            chunk = step(None, chunk)
        records.append(chunk)
    return np.concatenate(records)


def _apply(function: Any, table: Any, *chunks: Any) -> np.ndarray:
    return function(table, *map(_unnested, chunks))


def _unnested(chunk: Any) -> np.ndarray:
    # Dask wraps a chunk in a list for each axis that the result lacks.
    return _unnested(chunk[0]) if isinstance(chunk, list) else chunk


def _with_whole_table(
    function: Any, arrays: Sequence[Any], table: Any, token: str, options: dict[str, Any]
) -> dask.array.Array:
    """Give every task all of a table. Cut up, it would queue on a cluster while frames pile up."""
    first = arrays[0]
    edges = [boundaries(sizes) for sizes in first.chunks[: table.ndim]]
    job = constant(f"xgsg-job-{token}", partial(_with_part, function, edges))
    whole = dask.array.asarray(table).rechunk(-1)[(..., *[None] * (first.ndim - table.ndim))]
    return dask.array.map_blocks(_apply_at, *arrays, whole, job, chunks=first.chunks, **options)


def _apply_at(*inputs: Any, block_id: Any = None) -> np.ndarray:
    *chunks, table, job = inputs
    return job(block_id, table, chunks)


def _with_part(function: Any, edges: Any, block_id: Any, table: Any, chunks: Any) -> np.ndarray:
    part: tuple[Any, ...] = tuple(
        slice(None) if length == 1 else slice(places[number], places[number + 1])
        for number, places, length in zip(block_id, edges, table.shape, strict=False)
    )
    return function(table[(*part, *[0] * (table.ndim - len(part)), ...)], *chunks)


def flipped(values: Any, axes: Sequence[int]) -> Any:
    """Turn some axes of an array round, as a step that joins the others where it can."""
    if not axes:
        return values
    if is_lazy(values) and any(values.numblocks[axis] > 1 for axis in axes):
        return _flip(axes, None, values)
    return map_chunks(partial(_flip, tuple(axes)), [values], dtype=values.dtype, prefix="xgsg-flip")


def _flip(axes: Sequence[int], table: None, values: Any) -> Any:
    return values[tuple(slice(None, None, -1 if n in axes else 1) for n in range(values.ndim))]
