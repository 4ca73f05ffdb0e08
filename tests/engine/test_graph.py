"""The size of the graph, what it keeps in memory, and what it refuses."""

import os
import subprocess
import sys

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

from tests.reference import field
from xgsg.engine import graph, joining


def zeros(shape, chunks):
    return xr.DataArray(dask.array.zeros(shape, chunks=chunks), dims=("y", "x"))


def block_tasks(result):
    return sum(
        key[0].startswith("xgsg-block") for key in result["m2"].data.dask if isinstance(key, tuple)
    )


def test_one_task_a_block_however_many_lags():
    array = zeros((400, 400), 100)
    few, many = array.gsg.moments(steps=1), array.gsg.moments(steps=range(1, 90))
    assert block_tasks(few) == block_tasks(many) == 16
    assert len(few["m2"].data.dask) == len(many["m2"].data.dask)


@pytest.mark.parametrize(
    ("frames", "side", "chunks"), [(50, 64, 1), (64, 1024, 4), (5, 8192, 5), (6400, 1024, 64)]
)
def test_results_have_few_chunks_beside_the_work_behind_them(frames, side, chunks):
    stack = dask.array.zeros((frames, side, side), chunks=(1, -1, -1))
    result = xr.DataArray(stack, dims=("time", "y", "x")).gsg.variogram(steps=1)
    assert result["gamma"].data.npartitions == chunks


def test_different_requests_do_not_share_keys():
    array = field(size=30).chunk(15)
    results = [array.gsg.variogram(steps=step)["gamma"].data for step in (1, 2)]
    results += [array.gsg.variogram("madogram", steps=1)["gamma"].data]
    assert np.unique(dask.compute(*results)).size == 3


@pytest.fixture
def large(monkeypatch):
    """Treat every chunked frame as too large to hold, and its chunks as too large to join."""
    monkeypatch.setattr(graph, "LARGE_SAMPLE", 0)
    monkeypatch.setattr(joining, "_MOST_CELLS", 0)
    monkeypatch.setattr(joining, "_FEWEST_CELLS", 0)


@pytest.mark.parametrize("chunks", [(40, 40), (96, 33), (47, 95), (5, 5)])
def test_seams_and_rereading_change_nothing(large, chunks):
    array = field().where(lambda a: a < 2)

    def chain(a):
        return a[::-1].gsg.detrend().gsg.fit(max_lag=8)

    lazy = chain(array.chunk(dict(zip("yx", chunks, strict=True))))
    xr.testing.assert_allclose(lazy.compute(), chain(array), rtol=1e-7)


class Held(Callback):
    """The most bytes of arrays that the scheduler holds at once."""

    most = 0

    def _posttask(self, key, result, tasks, state, worker):
        self.most = max(
            self.most, sum(getattr(each, "nbytes", 0) for each in state["cache"].values())
        )


def test_a_two_pass_chain_holds_a_small_part_of_a_frame(large, tmp_path):
    noise = dask.array.random.default_rng(0).normal(size=(1024, 1024), chunks=128)
    xr.Dataset({"z": (("y", "x"), noise)}).to_zarr(tmp_path / "in.zarr", consolidated=False)
    height = xr.open_zarr(tmp_path / "in.zarr", consolidated=False)["z"]
    with Held() as held, dask.config.set(scheduler="synchronous"):
        height.gsg.detrend().gsg.fit(max_lag=4).to_zarr(tmp_path / "out.zarr", consolidated=False)
    assert held.most < height.nbytes / 6
    stored = xr.open_zarr(tmp_path / "out.zarr", consolidated=False).compute()
    xr.testing.assert_allclose(stored, height.compute().gsg.detrend().gsg.fit(max_lag=4))


def test_requests_beyond_memory_are_refused_at_once(no_compute):
    huge = zeros((60_000, 60_000), 4000)
    with no_compute():
        with pytest.raises(ValueError, match=r"limit is 4\.00 GiB\. Lower max_lag"):
            huge.gsg.variogram_map(20_000)
        with pytest.raises(ValueError, match=r"halo.*shorter lags"):
            huge.gsg.variogram(steps=20_000, direction=["x", "y"])
        with pytest.raises(ValueError, match=r"Transforming a block.*follow an axis"):
            huge.gsg.fit(max_lag=4000)
        with pytest.raises(ValueError, match="offsets, and the limit"):
            huge.gsg.variogram(lag_edges=[0, 20_000])
        with pytest.raises(ValueError, match="Use interval='blocks'"):
            huge.gsg.fit(interval="parametric")
        with dask.config.set({"xgsg.memory-limit": "16 GiB"}):
            assert huge.gsg.variogram(steps=20_000, direction=["x", "y"])["gamma"].shape == (2, 1)


def test_a_stack_is_read_once_and_its_graph_is_made_only_to_run():
    reads = []

    def read(chunk):
        reads.append(1)
        return chunk

    noise = dask.array.random.default_rng(0).normal(size=(4, 32, 32), chunks=(1, -1, -1))
    stack = xr.DataArray(noise.map_blocks(read, meta=noise._meta), dims=("time", "y", "x"))
    result = stack.gsg.detrend().gsg.pdf()
    layers = result["density"].data.dask.layers
    assert not any(layers[name].is_materialized() for name in layers if "xgsg-results" in name)
    # Each first pass is part of the task that needs it.
    assert not any("tables" in name for name in layers)
    result.compute()
    assert len(reads) == 4


@pytest.mark.parametrize(("allowed", "passes"), [("1 KiB", 3), ("1 MiB", 1)])
def test_a_frame_is_read_once_if_it_may_stay_in_memory(allowed, passes):
    reads, values = [], field(size=40).chunk(20).data
    counted = values.map_blocks(lambda chunk: reads.append(1) or chunk, meta=values._meta)
    with dask.config.set({"xgsg.frame-memory": allowed}):
        xr.DataArray(counted, dims=("y", "x")).gsg.detrend().gsg.fit().compute()
    assert len(reads) == 4 * passes


def test_a_second_pass_keeps_annotations(large):
    with dask.annotate(workers=["near"], priority=lambda key: key[0].count("-") + key[1]):
        array = zeros((40, 40), 20) + 1
    layers = array.gsg.detrend().data.dask.layers.values()
    found = [(key, each.annotations) for each in layers for key in each if key[0][:4] == "add-"]
    assert len(found) == 8
    assert all(each["workers"] == ["near"] for _, each in found)
    assert all(each["priority"](key) == 1 + key[1] for key, each in found)


def test_a_change_in_dasks_private_modules_only_costs_memory(large, monkeypatch):
    array = field(size=30)
    monkeypatch.delattr("dask._task_spec.convert_legacy_graph")
    with pytest.warns(UserWarning, match="stays in memory"):
        lazy = array.chunk(15).gsg.detrend()
    monkeypatch.undo()
    xr.testing.assert_allclose(lazy, array.gsg.detrend())


def test_query_planning_is_refused_by_name_and_arrays_in_memory_work():
    script = """
import numpy, xarray, xgsg
array = xarray.DataArray(numpy.random.default_rng(0).normal(size=(32, 32)))
print(array.gsg.variogram(steps=1, direction="dim_1")["pairs"].item())
array.chunk(16).gsg.variogram(steps=1)
"""
    settings = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    ran = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=settings
    )
    if "Dask array requirements are not installed" in ran.stderr:
        pytest.skip("this Dask cannot import its own array.query-planning")
    assert ran.stdout.split() == ["992"]
    assert "Unset DASK_ARRAY__QUERY_PLANNING" in ran.stderr
