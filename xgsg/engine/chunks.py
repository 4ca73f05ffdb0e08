"""Work on chunks that need no neighbours. Dask makes its tasks only when they are to run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array
import numpy as np
from numpy.typing import DTypeLike

from xgsg.engine.tasks import TABLES, constant, is_lazy
from xgsg.engine.tiling import boundaries


def map_chunks(
    function: Callable[..., np.ndarray],
    arrays: Sequence[Any],
    table: Any = None,
    *,
    dtype: DTypeLike = float,
    ndim: int | None = None,
    prefix: str = "xgsg-chunks",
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
    key = f"xgsg-job-{table.name.rpartition('-')[2]}"
    step = table.dask.layers[key][key]() if key in table.dask.layers else None
    return step if isinstance(step, _Step) else None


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
