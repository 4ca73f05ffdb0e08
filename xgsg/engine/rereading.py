"""Reading data again for a second pass.

A pass that needs the result of an earlier one would make Dask keep every chunk in memory between
the two. A copy of the array's graph, held back until the first pass ends, reads them afresh.
`dask.graph_manipulation.bind` has the same aim, but does not rename the keys inside `Task`
objects, such as those of a slice, and would repeat earlier reductions too.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import dask.array
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, Task, TaskRef

from xgsg.engine.tasks import RESULTS, keys_of, tasks_of, with_layers
from xgsg.errors import warn

_GATE = "xgsg-gate"


def read_again(array: dask.array.Array, after: Any) -> dask.array.Array:
    """Return the same array, computed anew and only once `after` has been.

    If `after` is not a Dask array, it only tells this copy from others, and nothing is waited for.
    """
    try:
        return _copy(array, after)
    except (ImportError, AttributeError, TypeError) as error:
        warn(
            f"With Dask {dask.__version__}, xgsg cannot read data again for a second pass "
            f"({error}), so it stays in memory between the passes. The results are the same. If "
            "memory runs short, update xgsg or install an earlier Dask."
        )
        return array


def _copy(array: dask.array.Array, after: Any) -> dask.array.Array:
    token = dask.base.tokenize(array, after)
    name, gate = f"xgsg-reread-{token}", f"{_GATE}-{token}"
    waits = isinstance(after, dask.array.Array)
    graph, outputs = array.dask, keys_of(array)
    tasks = tasks_of(graph)
    renamed = {key: _renamed(key, token) for key in _repeatable(tasks, outputs)}
    if not renamed:
        return array

    def copied(key: Any) -> Any:
        changes = {old: renamed[old] for old in tasks[key].dependencies if old in renamed}
        task = tasks[key].substitute(changes, key=renamed[key])
        return task if changes or not waits else Task(renamed[key], _first, task, TaskRef(gate))

    layers, needs = {}, {}
    if waits:
        opening = Task(gate, _first, None, *map(TaskRef, keys_of(after)))
        layers[gate], needs[gate] = MaterializedLayer({gate: opening}), set(after.__dask_layers__())
    # A layer for each of the input's, since annotations (which workers to use) belong to layers.
    for title, layer in graph.layers.items():
        if originals := {renamed[key]: key for key in layer if key in renamed}:
            layers[f"{title}-{token}"] = MaterializedLayer(
                {new: copied(old) for new, old in originals.items()},
                _annotations(layer.annotations or {}, originals),
            )
            needs[f"{title}-{token}"] = {*[gate] * waits, *graph.dependencies[title]}
    ends = {(name, *key[1:]): TaskRef(renamed.get(key, key)) for key in outputs}
    layers[name] = MaterializedLayer({key: Task(key, _first, end) for key, end in ends.items()})
    needs[name] = set(array.__dask_layers__())
    for titles in needs.values():
        titles |= {f"{title}-{token}" for title in titles} & layers.keys()
    joined = with_layers(HighLevelGraph.merge(graph, after.dask) if waits else graph, layers, needs)
    meta = dask.array.utils.meta_from_array(array)
    return dask.array.Array(joined, name, array.chunks, meta=meta)


def _repeatable(tasks: dict[Any, Any], outputs: list[Any]) -> set[Any]:
    """Return the tasks behind some outputs, short of stored data, futures and small results."""
    found, pending = set(), list(outputs)
    while pending:
        key = pending.pop()
        node = tasks.get(key)
        is_shared = str(key[0] if isinstance(key, tuple) else key).startswith((RESULTS, _GATE))
        if key in found or node is None or isinstance(node, DataNode) or is_shared:
            continue
        if key not in node.dependencies:
            found.add(key)
            pending.extend(node.dependencies)
    return found


def _annotations(annotations: Mapping[str, Any], originals: dict[Any, Any]) -> dict[str, Any]:
    """Return a layer's annotations for its copy. Those that are functions expect the old keys."""
    return {
        name: partial(_of_original, value, originals) if callable(value) else value
        for name, value in annotations.items()
    }


def _of_original(function: Callable[[Any], Any], originals: dict[Any, Any], key: Any) -> Any:
    return function(originals.get(key, key))


def _renamed(key: Any, token: str) -> Any:
    return (f"{key[0]}-{token}", *key[1:]) if isinstance(key, tuple) else f"{key}-{token}"


def _first(value: Any, *waited_for: Any) -> Any:
    return value
