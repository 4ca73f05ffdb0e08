"""Keeping each chunk of the engine's records in a folder, so that no run repeats it."""

import os
import uuid
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import GraphNode, Task

from xgsg.engine.tasks import RESULTS, TABLES, with_layers


def journalled(graph: HighLevelGraph, folder: Path) -> HighLevelGraph:
    """Return a graph that loads the records which a folder holds, and saves the others there."""
    layers, saved = {}, set(os.listdir(folder))
    for name, title in _titles(graph).items():
        tasks: dict[Any, Any] = dict(graph.layers[name])
        for key, task in tasks.items():
            if key[0] == name and isinstance(task, GraphNode):
                path = folder / f"{'.'.join([title, *map(str, key[1:])])}.npy"
                is_saved = path.name in saved and _is_whole(path)
                tasks[key] = Task(key, np.load, path) if is_saved else Task(key, _save, path, task)
        layers[name] = MaterializedLayer(tasks, graph.layers[name].annotations)
    return with_layers(graph, layers, {})


def _titles(graph: HighLevelGraph) -> dict[str, str]:
    """Title the layers of records by how many others they rest on.

    Their names would change when an input is repaired, and a caller may then vouch for them.
    """
    names = {
        name for name in graph.layers if name.startswith(RESULTS) and not name.startswith(TABLES)
    }
    depths = {name: len(names & _ancestors(graph, name)) for name in names}
    counts = Counter(depths.values())
    return {name: f"step{depth}" if counts[depth] == 1 else name for name, depth in depths.items()}


def _ancestors(graph: HighLevelGraph, name: str) -> set[str]:
    found: set[str] = set()
    pending = [name]
    while pending:
        new = graph.dependencies.get(pending.pop(), set()) - found
        found |= new
        pending.extend(new)
    return found


def _is_whole(path: Path) -> bool:
    """Tell whether a file survived whatever stopped the machine."""
    try:
        np.load(path, mmap_mode="r")
    except (OSError, ValueError, EOFError):
        return False
    return True


def _save(path: Path, records: Any) -> Any:
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    with open(draft, "wb") as file:
        np.save(file, records, allow_pickle=False)
    draft.replace(path)
    return records
