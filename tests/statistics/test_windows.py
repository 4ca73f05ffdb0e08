"""Each window's result is that of its cut-out."""

import itertools

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xgsg
from xgsg.engine import windows as engine_windows

MODEL = xgsg.GSG(xgsg.Lognormal(1.6), correlation=xgsg.Exponential(6))


@pytest.fixture(scope="module")
def raster():
    coords = {"y": 500 + 2.0 * np.arange(53), "x": 2.0 * np.arange(70)}
    field = xgsg.simulate(MODEL, coords, seed=1).compute()
    field[5:9, 20:41] = np.nan
    for name in coords:
        field[name].attrs["units"] = "m"
    return field


def assert_like_cut_outs(result, array, window, stride, statistic, most=6):
    array = array.sortby([dim for dim in window if dim in array.coords])
    counts = {dim: (array.sizes[dim] - size) // stride[dim] + 1 for dim, size in window.items()}
    assert {dim: result.sizes[dim] for dim in window} == counts
    places = list(itertools.product(*map(range, counts.values())))
    for place in places[:: -max(len(places) // most, 1)]:
        at = dict(zip(window, place, strict=True))
        cut = array.isel(
            {d: slice(n * stride[d], n * stride[d] + window[d]) for d, n in at.items()}
        )
        expected, found = statistic(cut), result.isel(at)
        for dim in window.keys() & set(array.coords):
            assert found[dim] == cut[dim][0] + (cut[dim][-1] - cut[dim][0]) / 2
        found = found.drop_vars(list(window)).transpose(*expected.dims)
        xr.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("variogram", {}),
        ("variogram", {"estimator": "dowd", "steps": [1, 3]}),
        ("moments", {"direction": ["x", 45], "orders": [1]}),
        ("moments", {"direction": "y", "difference": 2}),
        ("variogram_map", {}),
        ("spectrum", {}),
        ("pdf", {"bins": 11}),
        ("increment_pdf", {"bins": 11, "steps": 2}),
        ("scaling", {}),
        ("normality", {"subsets": 2}),
        ("fit", {"model": "gaussian"}),
    ],
)
def test_every_statistic(raster, name, arguments):
    window, stride = {"y": 24, "x": 30}, {"y": 13, "x": 20}
    result = getattr(raster.gsg, name)(window=window, stride=stride, **arguments)
    assert_like_cut_outs(
        result, raster, window, stride, lambda cut: getattr(cut.gsg, name)(**arguments), most=2
    )


@pytest.mark.parametrize("arguments", [{}, {"anisotropic": True}, {"model": "gmix", "starts": 4}])
def test_fits(raster, arguments):
    result = raster.gsg.fit(window=40, stride=30, **arguments).isel(y=0, x=1, drop=True)
    expected = raster[:40, 30:].gsg.fit(**arguments)
    xr.testing.assert_allclose(result, expected, rtol=1e-6)


def test_two_variables_and_comparisons(raster):
    other = raster.roll(x=2) ** 2
    found = raster.gsg.cross_variogram(other.chunk(20), window=32).isel(y=0, x=1, drop=True)
    cut = {"y": slice(32), "x": slice(32, 64)}
    xr.testing.assert_allclose(found, raster[cut].gsg.cross_variogram(other[cut]), rtol=1e-9)
    models = ["gaussian", "lognormal"]
    found = raster.chunk(20).gsg.compare(models, window=32, steps=1).isel(y=0, x=1, drop=True)
    xr.testing.assert_allclose(found, raster[cut].gsg.compare(models, steps=1), rtol=1e-6)


@pytest.mark.parametrize("chunks", [-1, 7, 16, {"y": 1}, {"y": (3, 40, 10), "x": 33}])
@pytest.mark.parametrize("stride", [5, 16, 23])
def test_any_chunks_order_and_direction(raster, chunks, stride, no_compute):
    expected = raster.gsg.moments(window=16, stride=stride, steps=[1, 4])
    with no_compute():
        stored = raster[::-1].T.chunk(chunks)
        found = stored.gsg.moments(window={"x": 16, "y": 16}, stride=stride, steps=[1, 4])
    assert found["m2"].dims == ("y", "x", "lag")
    xr.testing.assert_allclose(found, expected, rtol=1e-12)


def test_large_frames_are_read_again_for_windows_across_chunks(raster, monkeypatch):
    monkeypatch.setattr(engine_windows, "LARGE_SAMPLE", 0)
    monkeypatch.setattr(engine_windows, "_FEWEST", 1)
    found = (2 * raster.chunk(20)).gsg.variogram(window=16, stride=8)
    assert any("reread" in name for name in found["gamma"].data.dask.layers)
    xr.testing.assert_allclose(found, (2 * raster).gsg.variogram(window=16, stride=8))


def test_masked_chunks():
    values = np.ma.masked_greater(np.random.default_rng(0).integers(0, 9, (20, 20)), 7)
    lazy = xr.DataArray(dask.array.from_array(values, 8, asarray=False), dims=("y", "x"))
    expected = xr.DataArray(values, dims=("y", "x")).gsg.variogram(window=8, stride=4)
    xr.testing.assert_allclose(lazy.gsg.variogram(window=8, stride=4), expected)


@pytest.mark.parametrize("window", [{"z": 4}, {"z": 5, "y": 6, "x": 7}, {"x": 5, "y": 8}])
def test_stacks_of_volumes(window):
    values = np.random.default_rng(2).normal(size=(9, 2, 12, 14))
    volumes = xr.DataArray(values, {"z": -np.arange(9.0)}, ("z", "time", "y", "x"))
    found = volumes.chunk(5).gsg.variogram(window=window).compute()
    assert found["gamma"].dims[0] == "time"
    assert_like_cut_outs(found, volumes, window, window, lambda cut: cut.gsg.variogram(), most=2)


def test_a_window_in_time_pools_its_frames():
    times = pd.date_range("2020-01-01", periods=7)[::-1]
    values = np.random.default_rng(3).normal(size=(7, 10, 12))
    stack = xr.DataArray(values, {"time": times}, ("time", "y", "x"))
    window, stride = {"time": 4, "x": 6}, {"time": 2, "x": 6}
    found = stack.gsg.variogram(window=window, stride={"time": 2})
    assert_like_cut_outs(found, stack, window, stride, lambda cut: cut.gsg.variogram(pool="time"))


@pytest.mark.parametrize("jitter", [0, 0.2])
@pytest.mark.parametrize("chunks", [None, 70])
def test_logs_even_and_uneven(jitter, chunks):
    rng = np.random.default_rng(4)
    depth = (np.arange(400) + jitter * rng.random(400))[::-1]
    log = xr.DataArray(rng.normal(size=400), {"depth": depth}, "depth")
    source = log if chunks is None else log.chunk(chunks)
    edges = {"lag_edges": [0.5, 1.5, 4, 9]}
    found = source.gsg.moments(window=90, stride=40, **edges).compute()
    window, stride = {"depth": 90}, {"depth": 40}
    assert_like_cut_outs(found, log, window, stride, lambda cut: cut.gsg.moments(**edges))
    assert source.gsg.variogram(window=90)["lag"].max() < 32


def test_an_empty_window_is_flagged_and_stops_nothing(raster):
    fit = raster.where(raster.x > 50).gsg.fit(window=24)
    assert fit.gsg.flags()["no_data"].values.tolist() == [[True, False], [True, False]]
    assert fit["scale"][:, 1].notnull().all()


def test_a_map_is_a_raster_in_the_right_place(raster, tmp_path):
    rioxarray = pytest.importorskip("rioxarray")
    source = raster[::-1].rio.write_crs(32632).rio.write_transform()
    maps = source.gsg.fit("gaussian", window=16, stride=8)
    assert maps["y"].attrs["units"] == "m"
    maps["scale"].rio.to_raster(tmp_path / "theirs.tif")
    xgsg.io.write(maps[["scale"]], tmp_path / "ours.tif")
    for name in ("theirs.tif", "ours.tif"):
        with rioxarray.open_rasterio(tmp_path / name) as stored:
            assert stored.rio.crs.to_epsg() == 32632
            np.testing.assert_allclose(stored.x, 15 + 16 * np.arange(7))
            np.testing.assert_allclose(stored.sortby("y").y, 515 + 16 * np.arange(5))
            np.testing.assert_allclose(stored.sortby("y")[0], maps["scale"], rtol=1e-6)


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_maps_survive_storage(raster, tmp_path, suffix):
    maps = raster.chunk(25).gsg.fit(window=20, stride=11, by=raster.chunk(25) > 0)
    xgsg.io.write(maps, tmp_path / f"maps.{suffix}")
    with xr.open_dataset(tmp_path / f"maps.{suffix}") as stored:
        xr.testing.assert_allclose(stored["scale"], maps["scale"])
        assert stored.attrs["windows"] == maps.attrs["windows"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"window": 54}, "does not fit in the 53 along 'y'"),
        ({"window": {"xx": 4}}, "Did you mean 'x'"),
        ({"window": 0}, "whole number of cells"),
        ({"window": 2.5}, "whole number of cells"),
        ({"window": (8, 8)}, "by name"),
        ({"window": {}}, "names no dimension"),
        ({"stride": 4}, "Give window= too"),
        ({"window": {"x": 8}, "stride": {"y": 2}}, "dimension in stride"),
        ({"window": 8, "stride": -1}, "stride is a whole number"),
    ],
)
def test_bad_windows(raster, keywords, message):
    with pytest.raises(ValueError, match=message):
        raster.gsg.variogram(**keywords)
