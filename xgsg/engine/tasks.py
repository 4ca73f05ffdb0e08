"""What the engine needs of Dask's graphs."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import dask.array
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode

# The name of the engine's results. They are small, so a second pass shares them.
RESULTS = "xgsg-results"
# Those that are tables of any kind, where the others are plain records that a file can hold.
TABLES = f"{RESULTS}-tables"


def is_lazy(values: Any) -> bool:
    """Tell whether values are a Dask array, refusing the kind that the engine cannot extend."""
    if not isinstance(values, dask.array.Array):
        return False
    if hasattr(values, "expr"):
        raise NotImplementedError(
            "xgsg builds task graphs of its own, which Dask's experimental array.query-planning "
            "cannot take. Unset DASK_ARRAY__QUERY_PLANNING, or set array.query-planning to False "
            "before dask.array is imported. Arrays in memory work either way."
        )
    return True


def keys_of(array: dask.array.Array) -> list[tuple[Any, ...]]:
    """List the keys of an array's chunks."""
    return [(array.name, *index) for index in product(*map(range, array.numblocks))]


def constant(name: str, value: Any) -> Any:
    """Put a value in a graph once, to serve every task that needs it."""
    graph = HighLevelGraph.from_collections(name, {name: DataNode(name, value)})
    return Delayed(name, graph)


def tasks_of(graph: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return a graph with every task as an object, however it was written.

    Dask has no public call for this, so callers must be ready for an ImportError.
    """
    from dask._task_spec import convert_legacy_graph

    return convert_legacy_graph(dict(graph))


def with_layers(
    graph: HighLevelGraph, layers: Mapping[str, Any], needs: Mapping[str, Iterable[str]]
) -> HighLevelGraph:
    """Return a graph with layers added or replaced, given the layers that new ones need."""
    dependencies = {**graph.dependencies, **{name: set(each) for name, each in needs.items()}}
    return HighLevelGraph({**graph.layers, **layers}, dependencies)
