"""Reading data again for a second pass.

A pass that needs the result of an earlier one would make Dask keep every chunk in memory between
the two. A copy of the array's graph, held back until the first pass ends, reads them afresh.
`dask.graph_manipulation.bind` has the same aim, but does not rename the keys inside `Task`
objects, such as those of a slice, and would repeat earlier reductions too.
"""

from typing import Any

import dask.array
from dask._task_spec import convert_legacy_graph
from dask.base import tokenize
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, DataNode, Task, TaskRef

# The name of the engine's results, which are small, so both passes share them.
RESULTS = "xgsg-results"


def read_again(array: dask.array.Array, after: dask.array.Array) -> dask.array.Array:
    """Return the same array, computed anew and only once `after` has been."""
    token = tokenize(array, after)
    name, gate = f"xgsg-reread-{token}", f"xgsg-gate-{token}"
    graph = convert_legacy_graph(dict(array.__dask_graph__()))
    outputs = list(flatten(array.__dask_keys__()))
    renamed = {key: _renamed(key, token) for key in _repeatable(graph, outputs)}
    if not renamed:
        return array

    waits = [TaskRef(key) for key in flatten(after.__dask_keys__())]
    tasks: dict[Any, Any] = {gate: Task(gate, _first, None, *waits)}
    for key, new_key in renamed.items():
        changes = {old: renamed[old] for old in graph[key].dependencies if old in renamed}
        task = graph[key].substitute(changes, key=new_key)
        tasks[new_key] = task if changes else Task(new_key, _first, task, TaskRef(gate))
    for key in outputs:
        tasks[(name, *key[1:])] = Alias((name, *key[1:]), renamed.get(key, key))
    inputs: list[Any] = [array, after]
    layers = HighLevelGraph.from_collections(name, tasks, dependencies=inputs)
    return dask.array.Array(layers, name, array.chunks, meta=array._meta)


def _repeatable(graph: dict[Any, Any], outputs: list[Any]) -> set[Any]:
    """Return the tasks behind some outputs, short of stored data, futures and small results."""
    found, pending = set(), list(outputs)
    while pending:
        key = pending.pop()
        node = graph.get(key)
        is_shared = str(key[0] if isinstance(key, tuple) else key).startswith(
            (RESULTS, "xgsg-gate")
        )
        if key in found or node is None or isinstance(node, DataNode) or is_shared:
            continue
        if key not in node.dependencies:
            found.add(key)
            pending.extend(node.dependencies)
    return found


def _renamed(key: Any, token: str) -> Any:
    return (f"{key[0]}-{token}", *key[1:]) if isinstance(key, tuple) else f"{key}-{token}"


def _first(value: Any, *waited_for: Any) -> Any:
    return value
