"""Work on chunks that need no neighbours. Dask makes its tasks only when they are to run."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array
import numpy as np
from numpy.typing import DTypeLike

from xgsg.engine.tasks import constant, is_lazy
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
    inputs = [constant(f"xgsg-job-{token}", function), None]
    inputs += [table, None if table is None else axes[: table.ndim]]
    inputs += [part for array in arrays for part in (array, axes)]
    return dask.array.blockwise(_apply, kept, *inputs, align_arrays=False, **options)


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
