"""The Dask graph: one task a block for all lags, and a tree that merges their tables."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from math import prod
from typing import Any

import dask.array
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef
from dask.utils import parse_bytes

from xgsg.engine import tiling
from xgsg.engine.chunks import map_chunks
from xgsg.engine.field import Field
from xgsg.engine.job import Job, Piece, assemble
from xgsg.engine.limits import check_memory
from xgsg.engine.rereading import read_again
from xgsg.engine.stack import Stacked
from xgsg.engine.tables import merge
from xgsg.engine.tasks import RESULTS, TABLES
from xgsg.engine.tiling import Tile
from xgsg.kernels.memory import aligned_empty

_FAN_IN = 8
_CELLS_A_READ, _SAMPLES_A_READ = 2**22, 256
# A sample larger than this is not held in memory as a whole, unless a setting allows more.
LARGE_SAMPLE = 2**27

# For each piece of a window, what to take of its array and where to put that.
Layout = tuple[tuple[tuple[slice, ...], tuple[slice, ...]], ...]


def reduce(field: Field, job: Job, given: Any) -> dask.array.Array:
    """Build the graph of `xgsg.engine.reduce`."""
    prefix = TABLES if job.dtype.hasobject else RESULTS
    if not _is_cut(field):
        return _by_chunk(prefix, _whole, field, job, given, field.batch_ndim)
    builder = _Builder(prefix, field, job, given)
    chunks = field.chunks[field.batch_ndim :]
    seams = tiling.seam_cuts(chunks, job.halo) if _is_large(field) else None
    tiles = _tiles(field, job, seams or tiling.block_cuts(chunks, job.halo))
    for batch in builder.batches:
        if len(tiles) == 1:
            builder.add((builder.name, *batch), _whole, *builder.inputs(batch, tiles[0], False))
            continue
        keys = []
        for number, tile in enumerate(tiles):
            keys.append((f"xgsg-block-{builder.token}", *batch, number))
            builder.add(keys[-1], _collect, *builder.inputs(batch, tile, strips=bool(seams)))
        tables = builder.merged(batch, keys)
        builder.add((builder.name, *batch), _finish, builder.job, tables, builder.given(batch))
    return builder.array(field.chunks[: field.batch_ndim])


def transform(field: Field, job: Job, given: Any) -> dask.array.Array:
    """Build the graph of `xgsg.engine.transform`, with the chunks of the input."""
    if not _is_cut(field):
        return _by_chunk("xgsg-transform", _transform, field, job, given)
    builder = _Builder("xgsg-transform", field, job, given)
    tiles = _tiles(field, job, builder.edges)
    places = list(product(*(range(len(edges) - 1) for edges in builder.edges)))
    for batch in builder.batches:
        for place, tile in zip(places, tiles, strict=True):
            inputs = builder.inputs(batch, tile, strips=False)
            builder.add((builder.name, *batch, *place), _transform, *inputs)
    return builder.array(field.chunks)


def _is_cut(field: Field) -> bool:
    return any(len(sizes) > 1 for sizes in field.chunks[field.batch_ndim :])


def _is_large(field: Field) -> bool:
    most = parse_bytes(dask.config.get("xgsg.frame-memory", LARGE_SAMPLE))
    return _is_cut(field) and field.bytes_a_cell * prod(field.sample_shape) > most


def _tiles(field: Field, job: Job, cuts: Sequence[Sequence[int]]) -> list[Tile]:
    tiles = tiling.make_tiles(cuts, job.halo, [(0, size) for size in field.sample_shape])
    largest = max((tile.window_shape for tile in tiles), key=prod)
    check_memory(
        8 * len(field.arrays) * prod(largest),
        f"A block with its halo, {' x '.join(map(str, largest))} cells,",
        "Use shorter lags or smaller chunks, or coarsen the data.",
    )
    return tiles


def _by_chunk(
    prefix: str, task: Any, field: Field, job: Job, given: Any, ndim: int | None = None
) -> dask.array.Array:
    """Build the graph for samples that each lie in one chunk."""
    (tile,) = _tiles(field, job, [(0, size) for size in field.sample_shape])
    function = partial(_on_chunks, task, job, tile)
    given = given if given is None or hasattr(given, "ndim") else np.asarray(given)
    options: Any = {"dtype": job.dtype, "ndim": ndim, "prefix": prefix}
    if isinstance(job.work, Stacked):
        # Such work is quick, and costs less for each sample where several are finished together.
        options["cells"] = min(_CELLS_A_READ, _SAMPLES_A_READ * prod(tile.window_shape))
    return map_chunks(function, field.arrays, given, **options)


def _on_chunks(task: Any, job: Job, tile: Tile, given: Any, *chunks: np.ndarray) -> np.ndarray:
    everything = (slice(None),) * len(tile.core)
    return task(job, [[chunk] for chunk in chunks], ((everything, everything),), tile, given)


class _Builder:
    """The tasks of one operation, as they are added."""

    def __init__(self, prefix: str, field: Field, job: Job, given: Any) -> None:
        batch_chunks = field.chunks[: field.batch_ndim]
        if isinstance(given, dask.array.Array):
            given = given.rechunk(batch_chunks)
            if _is_large(field):
                field = replace(field, arrays=tuple(read_again(a, given) for a in field.arrays))
        elif given is not None:
            given = dask.array.from_array(given, batch_chunks)
        self.field, self.dtype, self.earlier = field, job.dtype, given
        self.token = dask.base.tokenize(
            field.arrays, field.batch_ndim, job, given, _is_large(field)
        )
        self.name = f"{prefix}-{self.token}"
        self.batches = list(product(*(range(len(sizes)) for sizes in batch_chunks)))
        self.edges = [tiling.boundaries(sizes) for sizes in field.chunks[field.batch_ndim :]]
        # One copy of the job, which holds the offsets, serves every task.
        self.job = TaskRef(f"xgsg-job-{self.token}")
        self.tasks: dict[Any, Any] = {self.job.key: DataNode(self.job.key, job)}

    def add(self, key: Any, function: Any, *arguments: Any) -> TaskRef:
        self.tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def given(self, batch: tuple[int, ...]) -> TaskRef | None:
        return None if self.earlier is None else TaskRef((self.earlier.name, *batch))

    def inputs(self, batch: tuple[int, ...], tile: Tile, strips: bool) -> tuple[Any, ...]:
        """Return the arguments of a tile's task. With `strips`, it waits on slices, not chunks."""
        arrays: list[list[TaskRef]] = [[] for _ in self.field.arrays]
        layout = []
        for piece in product(*map(tiling.pieces, self.edges, tile.window)):
            place, source, target = zip(*piece, strict=True)
            is_strip = strips and any(
                part.stop - part.start < edges[index + 1] - edges[index]
                for part, edges, index in zip(source, self.edges, place, strict=True)
            )
            for references, array in zip(arrays, self.field.arrays, strict=True):
                chunk = TaskRef((array.name, *batch, *place))
                if is_strip:
                    key = (f"xgsg-strip-{self.token}", len(self.tasks))
                    chunk = self.add(key, _strip, chunk, source)
                references.append(chunk)
            layout.append(((slice(None),) * len(source) if is_strip else source, target))
        chunks = List(*(List(*references) for references in arrays))
        return self.job, chunks, tuple(layout), tile, self.given(batch)

    def merged(self, batch: tuple[int, ...], keys: list[Any]) -> TaskRef:
        references, name = [TaskRef(key) for key in keys], f"xgsg-merge-{self.token}"
        while len(references) > 1:
            references = [
                self.add((name, *batch, len(self.tasks)), _merge, *references[at : at + _FAN_IN])
                for at in range(0, len(references), _FAN_IN)
            ]
        return references[0]

    def array(self, chunks: tuple[tuple[int, ...], ...]) -> dask.array.Array:
        inputs = [*self.field.arrays, *([] if self.earlier is None else [self.earlier])]
        graph = HighLevelGraph.from_collections(self.name, self.tasks, dependencies=inputs)
        meta = np.empty((0,) * len(chunks), self.dtype)
        return dask.array.Array(graph, self.name, chunks, meta=meta)


def _strip(chunk: Any, source: tuple[slice, ...]) -> np.ndarray:
    # A view would keep the whole chunk alive.
    return chunk[(..., *source)].copy()


def _batch_shape(chunks: list[list[np.ndarray]], tile: Tile) -> tuple[int, ...]:
    return chunks[0][0].shape[: -len(tile.core)]


def _windows(
    chunks: list[list[np.ndarray]], layout: Layout, tile: Tile, index: tuple[int, ...]
) -> list[np.ndarray]:
    def pieces(arrays: list[np.ndarray]) -> list[Piece]:
        return [(array, *slices) for array, slices in zip(arrays, layout, strict=True)]

    return [assemble(pieces(arrays), index, tile) for arrays in chunks]


def _entry(given: Any, index: tuple[int, ...]) -> Any:
    return None if given is None else np.asarray(given)[index]


def _collect(
    job: Job, chunks: list[list[np.ndarray]], layout: Layout, tile: Tile, given: Any
) -> np.ndarray:
    tables = np.empty(_batch_shape(chunks, tile), object)
    for index in np.ndindex(tables.shape):
        tables[index] = job.table(_windows(chunks, layout, tile, index), tile, _entry(given, index))
    return tables


def _whole(
    job: Job, chunks: list[list[np.ndarray]], layout: Layout, tile: Tile, given: Any
) -> np.ndarray:
    """Reduce and finish samples of one block, a group at a time, so that tables never pile up."""

    def table(index: tuple[int, ...]) -> Any:
        return job.table(_windows(chunks, layout, tile, index), tile, _entry(given, index))

    records = np.empty(_batch_shape(chunks, tile), job.dtype)
    for group in job.groups(records.shape, stacked=job.stack_size(tile)):
        if len(group) > 1 and job.stack_size(tile) > 1 and len(layout) == 1:
            tables = job.stacked_tables(chunks[0][0], tile, group, given)
        else:
            tables = list(map(table, group))
        job.store(records, group, tables, given)
    return records


def _merge(*parts: np.ndarray) -> np.ndarray:
    tables = np.empty(parts[0].shape, object)
    for index in np.ndindex(tables.shape):
        tables[index] = merge(part[index] for part in parts)
    return tables


def _finish(job: Job, tables: np.ndarray, given: Any) -> np.ndarray:
    records = np.empty(tables.shape, job.dtype)
    for group in job.groups(tables.shape):
        job.store(records, group, [tables[index] for index in group], given)
    return records


def _transform(
    job: Job, chunks: list[list[np.ndarray]], layout: Layout, tile: Tile, given: Any
) -> np.ndarray:
    batch_shape = _batch_shape(chunks, tile)
    shape = (*batch_shape, *(stop - start for start, stop in tile.core))
    parts = tiling.working_tiles(tile, job.halo)
    if len(parts) == 1 and prod(batch_shape) == 1:
        first = (0,) * len(batch_shape)
        block = job.block(_windows(chunks, layout, tile, first), tile, tile, _entry(given, first))
        return np.require(job.work(block), job.dtype, ["C", "W"]).reshape(shape)
    result = aligned_empty(shape) if job.dtype == float else np.empty(shape, job.dtype)
    for index in np.ndindex(batch_shape):
        windows = _windows(chunks, layout, tile, index)
        for part in parts:
            job.fill(result[index], windows, tile, part, _entry(given, index))
    return result
