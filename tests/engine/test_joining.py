"""Small chunks are joined, and blocks share pairs by their corners, without changing any result."""

import pickle

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr

from tests.reference import assert_moments, differences, labelled, offsets_between
from xgsg.engine import chunks, graph, joining, sources, tiling


@pytest.fixture
def frame():
    values = np.random.default_rng(0).normal(size=(700, 900)).astype("f4")
    return xr.DataArray(values, {"y": -np.arange(700), "x": np.arange(900)}, name="z")


@pytest.fixture
def stored(frame, tmp_path):
    frame.chunk(y=64, x=100).to_zarr(tmp_path / "in.zarr", consolidated=False)
    return xr.open_zarr(tmp_path / "in.zarr", consolidated=False)["z"]


@pytest.mark.parametrize(
    ("shape", "sizes", "wanted"),
    [
        ((1, 512, 512), (1, 16, 16), (1, 16, 16)),
        ((1, 2048, 2048), (1, 256, 256), (1, 1024, 512)),
        ((1, 32768, 32768), (1, 256, 256), (1, 2048, 2048)),
        ((1, 32768, 32768), (1, 4096, 4096), (1, 4096, 4096)),
        ((100, 1024, 1024), (1, 128, 128), (1, 1024, 1024)),
        ((100, 1024, 1024), (100, 256, 256), (100, 256, 256)),
    ],
)
def test_chunks_grow_while_enough_are_left(shape, sizes, wanted):
    assert joining.joined(dask.array.zeros(shape, chunks=sizes), (1, 2)).chunksize == wanted


def test_a_store_is_read_in_joined_chunks(frame, stored, monkeypatch):
    reads, read = [], sources.Source.__getitem__
    monkeypatch.setattr(sources.Source, "__getitem__", lambda *a: reads.append(1) or read(*a))
    found = stored.gsg.detrend().gsg.fit(max_lag=20).compute()
    assert 1 < len(reads) <= stored.data.npartitions / 10
    xr.testing.assert_allclose(
        found, frame.gsg.detrend().gsg.fit(max_lag=20), rtol=1e-7, atol=1e-12
    )


def test_a_lock_on_a_store_is_kept(frame, tmp_path):
    frame.to_zarr(tmp_path / "in.zarr", consolidated=False)
    opened = xr.open_zarr(tmp_path / "in.zarr", consolidated=False, chunks=None)["z"]
    for lock in (False, True):
        lazy = sources.naming_failures(opened.chunk(50, lock=lock)).data
        assert (sources.read_in_chunks(lazy, (700, 900)) is None) == lock


@pytest.mark.parametrize("change", [lambda a: a, lambda a: a.T + 1, lambda a: a[5:, ::2]])
def test_a_result_on_the_cells_keeps_their_chunks(frame, stored, change):
    lazy, wanted = change(stored).gsg.detrend(), change(frame).gsg.detrend()
    assert lazy.chunks == change(stored).chunks
    xr.testing.assert_allclose(pickle.loads(pickle.dumps(lazy)), wanted, atol=1e-12)
    xr.testing.assert_allclose(lazy[70:80, 3:], wanted[70:80, 3:], atol=1e-12)
    gamma = wanted.gsg.variogram(steps=[1, 9])
    for each in (lazy, lazy.persist()):
        xr.testing.assert_allclose(each.gsg.variogram(steps=[1, 9]), gamma, rtol=1e-12)


def test_the_next_step_takes_the_joined_chunks(stored):
    layers = stored.gsg.detrend().gsg.variogram(steps=1)["gamma"].data.dask.layers
    assert not any("split" in name or "rechunk" in name for name in layers)


@pytest.mark.parametrize("shape", [(70, 90), (21, 22, 23)])
@pytest.mark.parametrize("cut", ["chunks", "seams", "cache"])
@pytest.mark.parametrize("gaps", [0, 0.3])
def test_pairs_shared_by_corners_are_each_counted_once(shape, cut, gaps, monkeypatch):
    rng, steps = np.random.default_rng(0), range(1, 14 if len(shape) == 2 else 6)
    values = np.where(rng.random(shape) < gaps, np.nan, rng.normal(size=shape))
    array = labelled(values)
    if cut == "cache":
        monkeypatch.setattr(tiling, "WORKING_CELLS", 300)
    else:
        monkeypatch.setattr(graph, "LARGE_SAMPLE", 0 if cut == "seams" else 2**27)
        array = array.chunk(min(shape) // 2 - 1)
    rings = [offsets_between(np.minimum(shape, 15), 1, k - 0.5, k + 0.5) for k in steps]
    found = array.gsg.moments(steps=steps).compute()
    assert_moments(found, [differences(values, ring) for ring in rings], signed=False)


def test_a_cone_that_points_backwards_is_shared_by_corners_too():
    array = labelled(np.random.default_rng(0).normal(size=(120, 130)))
    options = {"steps": range(1, 30), "direction": 140, "tolerance": 30}
    found, wanted = (each.gsg.moments(**options) for each in (array.chunk(50), array))
    xr.testing.assert_allclose(found, wanted, rtol=1e-9)


def test_a_sum_that_overflows_in_a_halo_stays_infinite():
    values = np.random.default_rng(0).normal(size=(60, 60))
    values[31, 31] = 1e100
    with np.errstate(over="ignore"):
        found = labelled(values).chunk(30).gsg.moments(steps=range(1, 14)).compute()
    assert np.isposinf(found["m4"]).all() and np.isfinite(found["m2"]).all()


@pytest.fixture
def movie(tmp_path):
    """A store of many small frames, one to a chunk, upside down and with a code for gaps."""
    values = np.random.default_rng(0).normal(size=(67, 2, 12, 14))
    values[5, 1, 3] = -99
    coords = {"time": 10 * np.arange(67), "y": -np.arange(12)}
    movie = xr.DataArray(values, coords, ("time", "channel", "y", "x"), "z", {"nodata": -99})
    movie.chunk(time=1, channel=1).to_zarr(tmp_path / "in.zarr", consolidated=False)
    return movie, xr.open_zarr(tmp_path / "in.zarr", consolidated=False)["z"]


@pytest.mark.parametrize("options", [{}, {"method": "mom_a", "steps": [1, 2]}])
def test_a_task_takes_a_batch_of_stored_frames(movie, options, monkeypatch):
    monkeypatch.setattr(chunks, "_MANY_TASKS", 8)
    wanted, lazy = (each.gsg.detrend().gsg.fit(**options) for each in movie)
    assert len(lazy["shape"].data.dask) < movie[1].data.npartitions / 2
    xr.testing.assert_allclose(lazy.compute(), wanted, rtol=1e-9, atol=1e-12)


def test_frames_that_are_read_together_name_the_one_that_fails(movie, tmp_path):
    (tmp_path / "in.zarr/z/c/41/1/0/0").write_bytes(b"spoilt")
    with pytest.raises(sources.ChunkError, match=r"frame time=41 \(410\), channel=1 of"):
        movie[1].gsg.variogram().compute()


def test_joined_chunks_name_the_one_that_fails(stored, tmp_path):
    (tmp_path / "in.zarr/z/c/3/4").write_bytes(b"spoilt")
    with pytest.raises(sources.ChunkError, match="cells y=192 to 255, x=400 to 499 of"):
        stored.gsg.variogram().compute()
