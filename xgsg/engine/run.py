"""The engine's two operations: lazily on Dask arrays, and on threads for NumPy arrays."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from xgsg import progress
from xgsg.engine import graph, placing
from xgsg.engine.block import Block
from xgsg.engine.field import Field
from xgsg.engine.job import Job
from xgsg.engine.limits import check_memory, check_result
from xgsg.engine.tables import merge
from xgsg.engine.tiling import Tile, block_cuts, make_tiles, working_tiles
from xgsg.errors import option
from xgsg.geometry.lags import NO_REACH, Reach
from xgsg.kernels.threads import in_threads, thread_count

# Below this many cells a sample spends its time in Python, where threads only queue for the lock.
_CELLS_WORTH_A_THREAD = 2**12


def reduce(
    field: Field,
    collect: Callable[[Block], Any],
    finish: Callable[[Any, Any], Any] | None = None,
    *,
    dtype: DTypeLike = object,
    reach: Reach = NO_REACH,
    given: Any = None,
    together: int | None = None,
) -> Any:
    """Reduce each sample to one result.

    Parameters
    ----------
    collect
        Makes a block's table. Tables merge as `xgsg.engine.tables.merge` says. One that is
        `Stacked` gets small samples in stacks.
    finish
        Makes a sample's result from its merged table and its entry of `given`. By default the
        result is the table.
    dtype
        That of the results. If it is structured, `finish` returns a dict of its fields.
    reach
        The halo that `collect` needs.
    given
        An earlier result of `reduce`, or any array of the batch shape. Blocks carry their
        sample's entry.
    together
        If given, `finish` takes lists of the tables and entries of up to this many samples, and
        returns their results along a first axis.

    Returns
    -------
    An array of the batch shape, lazy if the field is.
    """
    if field.first_rows is not None:
        collect, finish, given = placing.placed(field, collect, finish, given)
    job = replace(_job(field, collect, finish, dtype, reach), together=together)
    if field.is_lazy:
        return graph.reduce(field, job, given)
    _check_room(field.batch_shape, job)
    whole, given = _whole(field), _eager(given, field)
    parts, records = working_tiles(whole, job.halo), np.empty(field.batch_shape, job.dtype)
    # Threads go to samples first, then to their parts, and what is left to the kernels.
    outer = min(_threads(field, job.stack_size(whole)), records.size)
    middle = min(max(_threads(field) // outer, 1), len(parts))
    inner = max(_threads(field) // outer // middle, 1)

    def part_table(index: tuple[int, ...], part: Tile) -> Any:
        windows = [array[index] for array in field.arrays]
        table = collect(job.block(windows, whole, part, given[index], inner))
        step()
        return table

    def table(index: tuple[int, ...]) -> Any:
        return merge(in_threads(partial(part_table, index), parts, middle))

    def store(group: list[tuple[int, ...]]) -> None:
        if len(group) > 1 and job.stack_size(whole) > 1:
            tables = job.stacked_tables(field.arrays[0], whole, group, given)
            step(len(group))
        else:
            tables = list(map(table, group))
        job.store(records, group, tables, given)
        step(len(group))

    with progress.steps(records.size * (len(parts) + 1)) as step:
        in_threads(store, job.groups(field.batch_shape, outer, job.stack_size(whole)), outer)
    return records


def transform(
    field: Field,
    function: Callable[[Block], np.ndarray],
    *,
    dtype: DTypeLike = float,
    reach: Reach = NO_REACH,
    given: Any = None,
) -> Any:
    """Return an array like the field's, of the values that a function gives each block's core.

    The other arguments are those of `reduce`.
    """
    job = _job(field, function, None, dtype, reach)
    if field.is_lazy:
        return graph.transform(field, job, given)
    _check_room(field.arrays[0].shape, job)
    whole, given = _whole(field), _eager(given, field)
    result = np.empty(field.arrays[0].shape, job.dtype)

    def fill(item: tuple[tuple[int, ...], Tile]) -> None:
        index, part = item
        job.fill(result[index], [array[index] for array in field.arrays], whole, part, given[index])
        step()

    parts = working_tiles(whole, job.halo)
    items = [(index, part) for index in np.ndindex(field.batch_shape) for part in parts]
    with progress.steps(len(items)) as step:
        in_threads(fill, items, _threads(field))
    return result


def check_workspace(field: Field, reach: Reach, bytes_a_cell: int) -> None:
    """Refuse a halo for which a kernel's workspace, so many bytes a cell, would be too large."""
    halo = _halo(field, reach)
    chunks = field.chunks[field.batch_ndim :]
    tiles = make_tiles(block_cuts(chunks, halo), halo, _whole(field).window)
    largest = max(tiles, key=lambda tile: prod(tile.window_shape))
    windows = (part.window_shape[-field.spatial_ndim :] for part in working_tiles(largest, halo))
    shape = max(windows, key=prod)
    check_memory(
        bytes_a_cell * prod(shape),
        f"Transforming a block with its halo, {' x '.join(map(str, shape))} cells,",
        f"Use shorter lags, follow an axis with {option('direction')}, or coarsen the data.",
    )


def _check_room(shape: tuple[int, ...], job: Job) -> None:
    check_result(
        prod(shape) * job.dtype.itemsize,
        "The result",
        "Give the array chunks, as in da.chunk(time=1), and save the lazy result.",
    )


def _halo(field: Field, reach: Reach) -> Reach:
    return ((0, 0),) * (len(field.sample_shape) - field.spatial_ndim) + reach[-field.spatial_ndim :]


def _job(field: Field, work: Any, finish: Any, dtype: DTypeLike, reach: Reach) -> Job:
    return Job(work, finish, np.dtype(dtype), _halo(field, reach), field.spatial_ndim)


def _whole(field: Field) -> Tile:
    spans = tuple((0, size) for size in field.sample_shape)
    return Tile(spans, spans)


def _eager(given: Any, field: Field) -> np.ndarray:
    return np.full(field.batch_shape, None) if given is None else np.asarray(given)


def _threads(field: Field, stacked: int = 1) -> int:
    if prod(field.sample_shape) * min(stacked, prod(field.batch_shape)) < _CELLS_WORTH_A_THREAD:
        return 1
    return thread_count()
