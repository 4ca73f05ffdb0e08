"""The tasks of a prediction: left to Dask for lazy input, and run on threads for the rest.

Each function returns tables of shape (*batch, rows, *targets).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise, product
from math import prod
from typing import Any

import dask.array
import dask.threaded
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from xgsg.engine.graph import LARGE_SAMPLE
from xgsg.engine.limits import check_result
from xgsg.engine.rereading import read_again
from xgsg.engine.tasks import is_lazy
from xgsg.engine.tiling import boundaries, pieces
from xgsg.kernels.threads import blas
from xgsg.models.arguments import Floats
from xgsg.prediction.folds import Folds
from xgsg.prediction.frames import Frame, Prepared, Spans, validate
from xgsg.prediction.inputs import Inputs
from xgsg.prediction.predictor import Question
from xgsg.prediction.targets import TargetBlock, Targets
from xgsg.prediction.tiles import Patch, Tiling, flag_wide_gaps, join, predict_tile

Index = tuple[int, ...]


def on_own_cells(inputs: Inputs, question: Question, tiling: Tiling, folds: Folds | None) -> Any:
    """Predict the gaps of a grid, or the cells that folds leave out."""
    graph = _Graph(inputs, inputs.is_lazy, tiling, question, folds)
    shared, chunks = graph.constant(folds), []
    for axis, side in zip(inputs.sample.layout.axes, tiling.sides, strict=True):
        # The short chunk must come last in the caller's order, or zarr would refuse the result.
        sizes = dask.array.core.normalize_chunks(side, (axis.size,))[0]
        chunks.append(sizes[::-1] if axis.descending else sizes)
    outputs = []
    for batch in graph.batches:
        patches = {
            tile: graph.add(
                predict_tile,
                graph.frame(batch, tiling.window(tile)),
                question,
                tiling,
                tile,
                shared,
            )
            for tile in np.ndindex(tiling.counts)
        }
        for box in product(*(pairwise(boundaries(sizes)) for sizes in chunks)):
            parts = [graph.add(Patch.inside, patches[tile], box) for tile in tiling.touching(box)]
            outputs.append((join, question, box, List(*parts)))
    return graph.result(question, chunks, outputs)


def at_targets(
    inputs: Inputs, question: Question, tiling: Tiling, targets: Targets, is_lazy: bool
) -> Any:
    """Predict blocks of targets. Those whose data lie in one window share its solution."""
    graph, outputs = _Graph(inputs, is_lazy, tiling, question, targets.blocks), []
    blocks = [graph.constant(block) for block in targets.blocks]
    for batch in graph.batches:
        prepared = {
            tile: graph.add(Prepared.of, graph.frame(batch, tiling.window(tile)), question)
            for tile in dict.fromkeys(block.tile for block in targets.blocks)
        }
        for block, reference in zip(targets.blocks, blocks, strict=True):
            outputs.append((_answer, prepared[block.tile], reference))
    return graph.result(question, targets.chunks, outputs)


def left_out(inputs: Inputs, question: Question, folds: Folds) -> Any:
    """Predict the scattered samples that folds leave out."""
    layout = inputs.layout
    graph = _Graph(inputs, inputs.is_lazy, Tiling.of(layout, None), question, folds)
    shared = graph.constant(folds)
    outputs = [(validate, graph.frame(b, layout.whole), question, shared) for b in graph.batches]
    return graph.result(question, [layout.shape], outputs)


def _answer(prepared: Prepared, block: TargetBlock) -> Floats:
    frame, positions = prepared.frame, block.positions
    table = prepared.answer(positions, block.groups)
    if frame.layout.spacings is not None:
        flag_wide_gaps(table, frame, np.nan_to_num(positions) / frame.layout.spacings)
    return table.reshape(len(table), *np.broadcast_shapes(*map(np.shape, block.columns)))


class _Graph:
    """The tasks of one call, as they are added."""

    def __init__(self, inputs: Inputs, lazy: bool, tiling: Tiling, *identity: Any) -> None:
        field, polynomials = inputs.sample.field, inputs.polynomials
        if field.is_lazy and is_lazy(polynomials) and 8 * prod(inputs.layout.shape) > LARGE_SAMPLE:
            field = replace(field, arrays=tuple(read_again(a, polynomials) for a in field.arrays))
        self.field, self.noise, self.is_lazy = field, inputs.noise, lazy
        self.given = [
            each.rechunk(1) if is_lazy(each) else each for each in (inputs.models, polynomials)
        ]
        identity = (field.arrays, self.given, inputs.layout, inputs.noise, tiling, identity)
        self.name = f"xgsg-predict-{dask.base.tokenize(identity) if lazy else 0}"
        self.tasks: dict[Any, Any] = {}
        self.cuts: dict[Any, TaskRef] = {}
        self.edges = [*([] for _ in field.batch_shape), *tiling.window_edges]
        self.layout, self.batches = (
            self.constant(inputs.layout),
            list(np.ndindex(field.batch_shape)),
        )

    def add(self, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = (f"{function.__name__.strip('_')}-{self.name}", len(self.tasks))
        self.tasks[key] = Task(key, _serially, function, *arguments)
        return TaskRef(key)

    def constant(self, value: Any) -> TaskRef:
        key = (f"constant-{self.name}", len(self.tasks))
        self.tasks[key] = DataNode(key, value)
        return TaskRef(key)

    def frame(self, batch: Index, window: Spans) -> Task:
        """Return the task, to be nested in another, that makes a window of a frame."""
        given = [
            TaskRef((each.name, *batch)) if is_lazy(each) else None if each is None else each[batch]
            for each in self.given
        ]
        spans = (*((index, index + 1) for index in batch), *window)
        arrays = List(*(self._pieces(array, spans) for array in self.field.arrays))
        return Task(None, _frame, self.layout, window, *given, self.noise, arrays)

    def _pieces(self, array: Any, spans: Spans) -> List:
        """Return the pieces of a window, and where each goes.

        Chunks are cut at the edges of all windows. So a chunk need not wait for its tiles, and what
        does wait is held once, however many tiles share it.
        """
        if not is_lazy(array):
            return List(List(array[tuple(slice(*span) for span in spans)], ...))
        found, edges = [], list(map(boundaries, array.chunks))
        for piece in product(*map(_parts, edges, self.edges, spans)):
            place, source, target = zip(*piece, strict=True)
            chunk = (array.name, *place)
            if (name := (chunk, *(part.start for part in source))) not in self.cuts:
                self.cuts[name] = self.add(_cut, TaskRef(chunk), source)
            found.append(List(self.cuts[name], target[self.field.batch_ndim :]))
        return List(*found)

    def result(
        self, question: Question, chunks: Sequence[tuple[int, ...]], outputs: list[tuple[Any, ...]]
    ) -> Any:
        """Return the array whose chunks, in C order, some calls give."""
        batch = self.field.batch_shape
        chunks = (*((1,) * size for size in batch), (question.rows,), *chunks)
        calls = zip(np.ndindex(*map(len, chunks)), outputs, strict=True)
        if self.is_lazy:
            for place, call in calls:
                key = (self.name, *place)
                self.tasks[key] = Task(key, _chunk, len(batch), Task(None, _serially, *call))
            needed = [each for each in (*self.field.arrays, *self.given) if is_lazy(each)]
            graph = HighLevelGraph.from_collections(self.name, self.tasks, dependencies=needed)
            return dask.array.Array(graph, self.name, chunks, meta=np.empty((0,) * len(chunks)))
        shape, edges = tuple(map(sum, chunks)), list(map(boundaries, chunks))
        remedy = "Make the array lazy with chunk(), and write the result to a file."
        check_result(8 * prod(shape), "The prediction", remedy)
        tables, keys = np.empty(shape), []
        for place, call in calls:
            part = tuple(slice(*each[at : at + 2]) for each, at in zip(edges, place, strict=True))
            keys.append(self.add(np.copyto, tables[part], Task(None, _serially, *call)).key)
        dask.threaded.get(self.tasks, keys)
        return tables


def _serially(function: Callable[..., Any], *arguments: Any) -> Any:
    with blas.serial():
        return function(*arguments)


def _parts(
    edges: list[int], cuts: list[int], span: tuple[int, int]
) -> list[tuple[int, slice, slice]]:
    """Return the `pieces` of a span along one axis, cut at some further places too."""
    start, stop = span
    ends = [start, *(cut for cut in cuts if start < cut < stop), stop]
    return [
        (index, source, slice(low - start + target.start, low - start + target.stop))
        for low, high in pairwise(ends)
        for index, source, target in pieces(edges, (low, high))
    ]


def _cut(chunk: Any, source: tuple[slice, ...]) -> Floats:
    # A view would keep the whole chunk alive.
    return chunk[source].copy()


def _frame(
    layout: Any, window: Spans, model: Any, polynomial: Any, noise: float, arrays: list[Any]
) -> Frame:
    joined = [np.empty([stop - start for start, stop in window]) for _ in arrays]
    for whole, parts in zip(joined, arrays, strict=True):
        for piece, target in parts:
            piece = np.ma.filled(piece.astype(float, copy=False), np.nan)
            whole[target] = piece.reshape(piece.shape[-whole.ndim :])
    model, polynomial = (np.asarray(each).item() for each in (model, polynomial))
    return Frame(layout, window, model, joined[0], joined[1] if joined[1:] else noise, polynomial)


def _chunk(batch_ndim: int, table: Floats) -> Floats:
    return table[(None,) * batch_ndim]
