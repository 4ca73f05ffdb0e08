"""In the order that Dask gives the tasks, a long stack is never held as a whole."""

from collections import Counter

import dask.array
import pytest
from dask._task_spec import convert_legacy_graph
from dask.order import order

import xgsg  # noqa: F401
from tests.surface.scenes import stack
from xgsg.surface import alignment

COUNT = 400


def most_frames_held(result):
    graphs = []

    def capture(graph, keys, **options):
        graphs.append(convert_legacy_graph(dict(graph.__dask_graph__())))
        raise InterruptedError

    with pytest.raises(InterruptedError):
        result.compute(scheduler=capture)
    (graph,) = graphs
    waiting = Counter(key for task in graph.values() for key in task.dependencies)
    held, most, priorities = set(), 0, order(graph)
    for key in sorted(graph, key=priorities.get):
        waiting.subtract(graph[key].dependencies)
        held -= {each for each in graph[key].dependencies if not waiting[each]}
        # Of a stack's chunks, only frames are numbered along three axes.
        held |= {key} if isinstance(key, tuple) and len(key) == 4 else set()
        most = max(most, len(held))
    return most


@pytest.mark.parametrize(
    "prepare", [lambda z: z.gsg.detrend(), lambda z: z.gsg.level_lines("x").gsg.align()]
)
def test_frames_held_on_the_way_to_mean_rates(prepare, monkeypatch):
    monkeypatch.setattr(alignment, "LARGE_SAMPLE", 0)
    z = stack(dask.array.random.default_rng(0).random((COUNT, 16, 16), chunks=(1, 16, 16)))
    assert 2 <= most_frames_held(prepare(z).gsg.rate(2).sum(("x", "y"))) < COUNT / 8
