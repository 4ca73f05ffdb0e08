"""The stored arrays behind a lazy array, and errors that say which chunk could not be read.

`dask.array.from_array`, which xarray's readers use, keeps each stored array in a layer of one key.
Were that to change, errors would only lose their detail.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, product
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer

from xgsg.engine.tasks import is_lazy, with_layers
from xgsg.errors import call

# The coordinate that flags frames with unreadable chunks.
READ_STATUS = "read_status"
_STORED = "original-"
# For each axis: its name, and its labels if it has any.
Labels = Sequence[tuple[Hashable, Any]]


# Decoders raise any of the three, and programs that catch those must still catch this.
class ChunkError(OSError, RuntimeError, ValueError):
    """A chunk of a stored array cannot be read. The message names its frame."""


@dataclass(frozen=True, eq=False)
class Source:
    """A stored array whose failures name the place that was being read.

    Attributes
    ----------
    opened_chunks
        Those that it was opened with. A larger read that fails names the first of them that does.
    """

    array: Any
    labels: Labels | None = None
    opened_chunks: Sequence[Sequence[int]] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the array."""
        return self.array.shape

    @property
    def dtype(self) -> np.dtype:
        """That of the array."""
        return self.array.dtype

    def __getitem__(self, index: Any) -> Any:
        try:
            chunk = self.array[index]
            # xarray's wrappers read only when they are converted.
            return chunk if hasattr(chunk, "__array_function__") else np.asarray(chunk)
        except (MemoryError, ImportError, Warning):
            raise
        except Exception as error:
            for part in self._chunks_within(index):
                self[part]
            raise ChunkError(
                f"Cannot read {place(index, self.array.shape, self.labels)} ({cause(error)}). "
                f"Repair the file, or leave such chunks out with {call('skip_unreadable')}."
            ) from error

    def _chunks_within(self, index: Any) -> list[tuple[slice, ...]]:
        """Cut some slices at the `opened_chunks`; return none if they lie in one."""
        if not (self.opened_chunks and all(isinstance(part, slice) for part in index)):
            return []
        sides = []
        for part, sizes in zip(index, self.opened_chunks, strict=True):
            start, stop, _ = part.indices(sum(sizes))
            cuts = [start, *(at for at in accumulate(sizes) if start < at < stop), stop]
            sides.append([slice(*ends) for ends in pairwise(cuts)])
        return list(product(*sides)) if max(map(len, sides)) > 1 else []


def cause(error: BaseException) -> str:
    """Put an error in a few words."""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:160]}"


def place(index: Any, shape: Sequence[int], labels: Labels | None) -> str:
    """Word the part of an array that slices select: "frame time=3 (2024-01-04), y=0:256"."""
    frames: list[str] = []
    cells: list[str] = []
    index = index if isinstance(index, tuple) else (index,)
    for axis, (part, size) in enumerate(zip(index, shape, strict=False)):
        is_cell = axis >= max(len(shape) - 2, 0)
        chosen = range(size)[part] if isinstance(part, slice) else np.ravel(part)
        if len(chosen) == 0 or (len(chosen) == size and is_cell):
            continue
        first, last = min(chosen[0], chosen[-1]), max(chosen[0], chosen[-1])
        name, values = labels[axis] if labels else (f"axis {axis}" if is_cell else "", None)
        text = f"{name}=" * bool(name) + (f"{first}" if first == last else f"{first} to {last}")
        if values is not None and not is_cell:
            text += f" ({' to '.join(str(values[each]) for each in sorted({first, last}))})"
        (cells if is_cell else frames).append(text)
    found = {"frame": frames, "cells": cells}
    parts = [f"{word} {', '.join(texts)}" for word, texts in found.items() if texts]
    whole = "the array" if labels else "the array as it is stored"
    return f"{', '.join(parts)} of {whole}, counting from 0" if parts else whole


def stored_arrays(graph: HighLevelGraph) -> Iterator[tuple[str, Any]]:
    """Yield the key and the value of each array that a graph reads from outside memory."""
    for name, layer in graph.layers.items():
        if str(name).startswith(_STORED) and name in layer:
            stored = layer[name]
            if hasattr(stored, "shape") and not isinstance(stored, np.ndarray):
                yield name, stored


def opened(graph: HighLevelGraph, name: str) -> tuple[str, Source] | None:
    """Return the key and the source of a layer that only reads what xarray has opened, if it does.

    Any other slices of that source may then be read in its place.
    """
    layer, key = graph.layers.get(name), _STORED + name
    source = dict(stored_arrays(graph)).get(key)
    if not isinstance(source, Source) or graph.dependencies[name] != {key}:
        return None
    # A lock or a choice of workers would be lost.
    options = getattr(getattr(layer, "task", None), "kwargs", {"lock": True})
    is_plain = not (options.get("lock") or getattr(layer, "annotations", None))
    return (
        (key, source) if is_plain and type(source.array).__module__.startswith("xarray.") else None
    )


def read_in_chunks(values: dask.array.Array, chunks: Any) -> dask.array.Array | None:
    """Return an array that was just `opened` in other chunks; None for any other array."""
    if (found := opened(values.dask, values.name)) is None:
        return None
    name = f"xgsg-read-{dask.base.tokenize(values, chunks)}"
    meta = dask.array.utils.meta_from_array(values)
    return dask.array.from_array(found[1], chunks, name=name, asarray=False, meta=meta)


def labels_of(array: xr.DataArray) -> Labels:
    """Return the names and labels of an array's axes."""
    return [(dim, array.indexes.get(dim)) for dim in array.dims]


def naming_failures(array: xr.DataArray) -> xr.DataArray:
    """Return the same array, whose failures to read say where they are."""
    if array.chunks is None or not is_lazy(values := array.data):
        return array
    layers = {}
    for name, stored in stored_arrays(values.dask):
        if not isinstance(stored, Source):
            source = Source(stored)
            if _has_axes_of(values, name.removeprefix(_STORED)) and stored.shape == values.shape:
                source = Source(stored, labels_of(array), values.chunks)
            layers[name] = MaterializedLayer({name: source}, values.dask.layers[name].annotations)
    if not layers:
        return array
    meta = dask.array.utils.meta_from_array(values)
    graph = with_layers(values.dask, layers, {})
    return array.copy(
        deep=False, data=dask.array.Array(graph, values.name, values.chunks, meta=meta)
    )


def _has_axes_of(values: dask.array.Array, source: str) -> bool:
    """Tell whether only work on each chunk in place lies between a stored array and this one."""
    name, layers = values.name, values.dask.layers
    while name != source:
        needs: Mapping[Any, Any] = {
            each: axes
            for each, axes in getattr(layers.get(name), "indices", ())
            if axes and each in layers
        }
        if [*needs.values()] != [getattr(layers.get(name), "output_indices", None)]:
            return False
        (name,) = needs
    return True
