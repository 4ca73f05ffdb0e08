"""The time axis of a stack, and work on whole frames along it."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import dask.array
import dask.config
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef

from xgsg import units
from xgsg.engine.rereading import RESULTS
from xgsg.engine.tiling import check_memory
from xgsg.geometry import axes
from xgsg.kernels.threads import in_threads, thread_count
from xgsg.statistics.sample import Sample, check_values

_TIME_NAMES = ("time", "t", "frame")
# Chunks of whole frames hold about this many cells, or one frame if that is more.
_CELLS_A_CHUNK = 2**21
# Work on a frame holds about this many float64 copies of it.
_WORKING_COPIES = 16
_SMALLEST_SIDE = 16


@dataclass(frozen=True)
class Clock:
    """When the frames were taken.

    Attributes
    ----------
    times
        In `unit`, and increasing: the order of the frames is reversed if `descending`.
    """

    dim: Hashable
    times: np.ndarray
    unit: str | None
    descending: bool

    @classmethod
    def of(cls, array: xr.DataArray, dim: Hashable | None) -> "Clock":
        """Read the times along a dimension, by default the only one that looks like time."""
        check_values(array)
        dim = _time_dimension(array, dim)
        if dim not in array.coords or not (_is_dated(array, dim) or array[dim].dtype.kind in "iuf"):
            return cls(dim, np.arange(float(array.sizes[dim])), "frame", False)
        times, unit = axes.positions(array[dim])
        times = times if times.dtype.kind == "f" else times.astype(np.int64) - int(times[0])
        steps = np.diff(times := times.astype(float))
        if not np.isfinite(times).all() or not ((steps > 0).all() or (steps < 0).all()):
            raise ValueError(
                f"The times along {dim!r} are missing, repeated or out of order. Drop frames "
                f"without a time of their own, and sort the rest with sortby({dim!r})."
            )
        descending = bool((steps < 0).any())
        unit = unit and unit.split(" since ")[0]
        return cls(dim, times[::-1] if descending else times, unit, descending)

    def forwards(self, labelled: Any) -> Any:
        """Put an xarray object's frames in the order of time, or back in the caller's order."""
        return labelled.isel({self.dim: slice(None, None, -1)}) if self.descending else labelled

    def intervals(self, frames: int) -> np.ndarray:
        """Return the time from each frame to the one so many later."""
        if frames >= self.times.size:
            raise ValueError(
                f"frames={frames} needs at least {frames + 1} frames along {self.dim!r}, and "
                f"there are {self.times.size}."
            )
        return self.times[frames:] - self.times[:-frames]

    def speed_unit(self, length_unit: str | None) -> tuple[float, str | None]:
        """Return the unit of a length over a time, SI if both are known, and the factor to it."""
        metres, seconds = units.metres(length_unit), units.seconds(self.unit)
        if metres and seconds:
            return metres / seconds, "m s-1"
        return 1.0, f"{length_unit} {self.unit}-1" if length_unit and self.unit else None


def _is_dated(array: xr.DataArray, dim: Hashable) -> bool:
    values = array[dim].values
    return values.dtype.kind in "mM" or hasattr(values[0], "timetuple")


def _time_dimension(array: xr.DataArray, dim: Hashable | None) -> Hashable:
    if dim is not None:
        return axes.dimension_names("dimension", [dim], array.dims)[0]
    found = [name for name in array.dims if str(name).lower() in _TIME_NAMES] or [
        name
        for name in array.dims
        if _is_dated(array, name) or units.seconds(units.unit_of(array[name]))
    ]
    if len(found) != 1:
        raise ValueError(
            f"Cannot tell which of {array.dims} is time. Name it with dim=, or join single "
            "frames into a stack with xarray.concat(frames, 'time')."
        )
    return found[0]


def surface_sample(
    array: xr.DataArray, dims: Any, purpose: str, time: Hashable | None = None
) -> Sample:
    """Lay out an array of two-dimensional frames, with `time` as its last batch dimension."""
    if time is not None:
        array = array.transpose(..., time)
    names = axes.lag_dimensions(array, dims, () if time is None else (time,))
    if len(names) != 2 or time in names:
        raise ValueError(
            f"{purpose} works on frames of two dimensions other than time, not {names}. "
            "Name them with dims=."
        )
    if min(sides := [array.sizes[name] for name in names]) < _SMALLEST_SIDE:
        raise ValueError(
            f"{purpose} needs frames of at least {_SMALLEST_SIDE} cells a side, not "
            f"{sides[0]} x {sides[1]}."
        )
    sample = Sample.of(array, {"dims": names})
    sample.grid(purpose)
    return sample


def whole_frames(values: Any) -> Any:
    """Rechunk a lazy array so that its last two axes are whole, refusing what will not fit."""
    if not isinstance(values, dask.array.Array):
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


def evenly_chunked(labelled: xr.DataArray, sizes: Mapping[Any, int] | None = None) -> xr.DataArray:
    """Give an array and its lazy coordinates chunks of one size a dimension, as zarr needs."""
    if labelled.chunks is None:
        return labelled
    sizes = dict(zip(labelled.dims, map(max, labelled.chunks), strict=True)) | dict(sizes or {})

    def rechunked(variable: xr.Variable) -> xr.Variable:
        return variable.chunk({dim: sizes[dim] for dim in variable.dims}).drop_encoding()

    lazy = {
        name: rechunked(each) for name, each in labelled.coords.variables.items() if each.chunks
    }
    return labelled.copy(deep=False, data=rechunked(labelled.variable).data).assign_coords(lazy)


def map_chunks(
    function: Callable[..., np.ndarray], *arrays: Any, table: Any = None, dtype: Any = float
) -> Any:
    """Apply a function to the chunks of arrays that are chunked alike, and to a table's part.

    The table is a small array that broadcasts against the arrays' leading axes. If there is one,
    the chunks must be even.
    """
    first = arrays[0]
    if not isinstance(first, dask.array.Array):
        return function(*arrays, *([] if table is None else [table]))
    options: dict[str, Any] = {"meta": np.empty((0,) * first.ndim, dtype), "token": "xgsg-frames"}
    if table is None:
        return dask.array.map_blocks(function, *arrays, **options)
    # Cut into chunks, a table would queue on a cluster while the frames that wait for it pile up.
    whole = dask.array.asarray(table).rechunk(-1)[(..., *[None] * (first.ndim - table.ndim))]
    with_part = partial(_with_part, function, first.chunksize[: table.ndim])
    return dask.array.map_blocks(with_part, *arrays, whole, chunks=first.chunks, **options)


def _with_part(function: Any, sizes: Any, *arrays: np.ndarray, block_id: Any = None) -> np.ndarray:
    *chunks, table = arrays
    part: tuple[Any, ...] = tuple(
        slice(None) if length == 1 else slice(number * size, (number + 1) * size)
        for number, size, length in zip(block_id, sizes, table.shape, strict=False)
    )
    return function(*chunks, table[part + (0,) * (table.ndim - len(part))])


def map_frames(
    function: Callable[..., np.ndarray], *arrays: Any, table: Any = None, dtype: Any = float
) -> Any:
    """Apply a function to each whole frame of some arrays, and to its entry in a table."""
    threads = 1 if isinstance(arrays[0], dask.array.Array) else thread_count()
    by_frame = partial(_map_chunk, function, dtype, threads)
    return map_chunks(by_frame, *arrays, table=table, dtype=dtype)


def _map_chunk(function: Any, dtype: Any, threads: int, *arrays: np.ndarray) -> np.ndarray:
    result = np.empty(arrays[0].shape, dtype)

    def fill(index: tuple[int, ...]) -> None:
        result[index] = function(*(each[index] for each in arrays))

    in_threads(fill, np.ndindex(result.shape[:-2]), threads)
    return result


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
    if not isinstance(values, dask.array.Array):
        located = [[(0, time) for time in group] for group in groups]
        return _compare_chunk(function, dtype, thread_count(), located, [values])
    # The engine's second passes share results of this name and do not repeat them.
    name = f"{RESULTS}-{tokenize(function, values, groups)}"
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

    in_threads(fill, np.ndindex(records.shape), threads)
    return records
