"""Going on past chunks that cannot be read."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntFlag
from graphlib import TopologicalSorter
from operator import getitem
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.highlevelgraph import MaterializedLayer
from dask.task_spec import DataNode, Task, TaskRef

from xgsg.engine.sources import READ_STATUS, ChunkError, cause, labels_of, place
from xgsg.engine.tasks import is_lazy, keys_of, tasks_of, with_layers
from xgsg.engine.tiling import boundaries
from xgsg.errors import warn
from xgsg.geometry.layout import arrange
from xgsg.statistics.declared import as_declared
from xgsg.statistics.results import flag_variable
from xgsg.statistics.sample import check_values
from xgsg.units import describe


class ReadStatus(IntFlag):
    """Why a frame lacks cells that its file should hold."""

    UNREADABLE = 1


def skip_unreadable(array: xr.DataArray, dims: Any = None) -> xr.DataArray:
    """Treat the chunks that cannot be read as missing, and flag their frames.

    Open the data with chunks, and call this straight afterwards, since it catches the errors of
    every step before it. A warning names each such chunk when it is met.

    Parameters
    ----------
    dims
        The dimensions of a frame, if they cannot be told by name.

    Returns
    -------
    xarray.DataArray
        The values as floats, NaN in unreadable chunks. The coordinate ``read_status`` is 1 for the
        frames that have any, and results inherit it.

    Examples
    --------
    >>> stack = xr.DataArray(np.ones((2, 3, 3)), dims=("time", "y", "x")).chunk(time=1)
    >>> stack.gsg.skip_unreadable()["read_status"].values
    array([0, 0], dtype=int32)
    """
    check_values(array)
    own = arrange(array, {"dims": dims})[1]
    frames = [dim for dim in array.dims if dim not in own]
    array = as_declared(array)
    if is_lazy(array.data):
        values, failed = _guarded(array, [dim in own for dim in array.dims])
        status = xr.Variable(array.dims, failed).max(own).data
    else:
        values, status = array.data, np.zeros([array.sizes[dim] for dim in frames], np.int32)
    flags = flag_variable("status of the reading", ReadStatus)
    attrs = describe(flags.long_name, flags.unit) | dict(flags.attrs)
    labelled = xr.Variable(frames, status, attrs)
    return array.copy(deep=False, data=values).assign_coords({READ_STATUS: labelled})


@dataclass(frozen=True)
class _Reading:
    """The tasks that make one chunk, in order, and the keys of the stored data that they need."""

    key: Any
    steps: Sequence[tuple[Any, Any]]
    stored: Sequence[Any]
    shape: tuple[int, ...]
    dtype: np.dtype
    place: str

    def attempt(self, *stored: Any) -> tuple[np.ndarray, bool]:
        """Return the chunk, and whether it could not be read."""
        values = dict(zip(self.stored, stored, strict=True))
        try:
            for key, task in self.steps:
                values[key] = task({each: values[each] for each in task.dependencies})
        except (MemoryError, ImportError, Warning):
            raise
        except Exception as error:
            reason = cause(error.__cause__ or error if isinstance(error, ChunkError) else error)
            warn(f"Cannot read {self.place} ({reason}). Its cells are taken as missing.")
            return np.full(self.shape, np.nan, self.dtype), True
        return values[self.key].astype(self.dtype, copy=False), False


def _guarded(array: xr.DataArray, is_cell: list[bool]) -> tuple[Any, Any]:
    """Return an array's values, and flags with one cell for each frame of each chunk."""
    values, labels = array.data, labels_of(array)
    dtype = np.promote_types(values.dtype, np.float32)
    token, edges = dask.base.tokenize(values), [boundaries(sizes) for sizes in values.chunks]
    tried, kept, failed = (f"xgsg-{step}-{token}" for step in ("tried", "readable", "unreadable"))
    tasks = tasks_of(values.dask)
    layers: dict[str, dict[Any, Any]] = {tried: {}, kept: {}, failed: {}}
    for key in keys_of(values):
        spans = tuple(slice(*each[at : at + 2]) for each, at in zip(edges, key[1:], strict=True))
        shape = tuple(span.stop - span.start for span in spans)
        steps, stored = _steps(tasks, key)
        reading = _Reading(key, steps, stored, shape, dtype, place(spans, values.shape, labels))
        both, value, flag = ((name, *key[1:]) for name in (tried, kept, failed))
        layers[tried][both] = Task(both, _Reading.attempt, reading, *map(TaskRef, stored))
        layers[kept][value] = Task(value, getitem, TaskRef(both), 0)
        layers[failed][flag] = Task(flag, _flags, TaskRef(both), np.where(is_cell, 1, shape))
    annotations = {
        name: each
        for layer in values.dask.layers.values()
        for name, each in (layer.annotations or {}).items()
        if not callable(each)
    }
    graph = with_layers(
        values.dask,
        {name: MaterializedLayer(layer, annotations) for name, layer in layers.items()},
        {tried: values.dask.layers, kept: [tried], failed: [tried]},
    )
    empty = (0,) * values.ndim
    few = [(1,) * len(n) if cell else n for n, cell in zip(values.chunks, is_cell, strict=True)]
    return (
        dask.array.Array(graph, kept, values.chunks, meta=np.empty(empty, dtype)),
        dask.array.Array(graph, failed, tuple(few), meta=np.empty(empty, np.int32)),
    )


def _steps(tasks: dict[Any, Any], output: Any) -> tuple[list[tuple[Any, Any]], list[Any]]:
    """Return the tasks behind a chunk, in order, and the keys of their data and futures."""
    needs: dict[Any, Any] = {}
    pending, stored = [output], []
    while pending:
        if (key := pending.pop()) in needs or key in stored:
            continue
        task = tasks.get(key)
        if task is None or isinstance(task, DataNode) or key in task.dependencies:
            stored.append(key)
        else:
            needs[key] = task.dependencies
            pending.extend(task.dependencies)
    order = TopologicalSorter(needs).static_order()
    return [(key, tasks[key]) for key in order if key in needs], stored


def _flags(attempt: tuple[np.ndarray, bool], shape: np.ndarray) -> np.ndarray:
    return np.full(shape, attempt[1], np.int32)
