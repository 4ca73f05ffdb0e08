"""Labels, seeds, laziness and bad input."""

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from xgsg.models import GMIX, GSG, Exponential, Gamma, Lognormal
from xgsg.simulation import simulate, tiles

TURNED = Exponential(2, ratio=0.5, angle=30)
MODEL = GSG(Gamma(4), correlation=TURNED)
MIXTURE = GMIX(0.3, (2, 0), (0.2, 0.1), (TURNED, Exponential(0.5)), Exponential(1))
COORDS = {"y": np.arange(50.0), "x": np.arange(70.0)}


@pytest.fixture(scope="module", autouse=True)
def small_tiles():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(tiles._TILE_SIDE, 2, 16)
        yield


@settings(max_examples=10)
@given(
    st.sampled_from([MODEL, MIXTURE]),
    st.sampled_from(["circulant", "tiled"]),
    st.dictionaries(st.sampled_from(["realization", "x", "y"]), st.sampled_from([2, 23, -1])),
    st.sampled_from(["sync", "threads"]),
)
def test_a_seed_fixes_the_fields_whatever_the_chunks(model, method, chunks, scheduler):
    eager = simulate(model, COORDS, 2, seed=7, method=method)
    lazy = simulate(model, COORDS, 3, seed=7, chunks=chunks, method=method)
    for name, size in chunks.items():
        assert max(lazy.chunksizes[name]) == min(size % 1000, lazy.sizes[name])
    xr.testing.assert_identical(lazy[:2].compute(scheduler=scheduler), eager)
    assert_array_equal(simulate(model, COORDS, seed=7, method=method), eager[0])
    assert not (eager[0] == eager[1]).any()


@pytest.mark.parametrize("method", ["circulant", "tiled"])
def test_order_direction_and_unit_of_coordinates_do_not_matter(method):
    plain = simulate(MODEL, COORDS, seed=1, method=method)
    turned = simulate(MODEL, {"x": COORDS["x"], "y": COORDS["y"][::-1]}, seed=1, method=method)
    assert turned.dims == ("x", "y")
    xr.testing.assert_identical(turned.T.sortby("y"), plain)
    tiny = GSG(Gamma(4), 1e-9, correlation=Exponential(2e-9, ratio=0.5, angle=30))
    scaled = simulate(tiny, {k: v * 1e-9 for k, v in COORDS.items()}, seed=1, method=method)
    assert_allclose(1e9 * scaled, plain, atol=1e-6)


def test_tiles_survive_pickling_and_have_no_seams():
    import cloudpickle

    model = GSG(Lognormal(2), correlation=Exponential(2))
    lazy = simulate(model, COORDS, 40, seed=0, chunks="auto", method="tiled")
    assert len(lazy.chunksizes["x"]) > 1
    fields = cloudpickle.loads(cloudpickle.dumps(lazy)).values
    assert_array_equal(fields, lazy)
    by_column = np.mean(np.diff(fields, axis=2) ** 2, axis=(0, 1)) / 2
    assert_allclose(by_column, model.variogram(1), rtol=0.15)


def test_a_field_larger_than_memory_is_tiled_and_lazy(no_compute, monkeypatch):
    monkeypatch.setitem(tiles._TILE_SIDE, 2, 1024)
    with no_compute():
        field = simulate(MODEL, {"y": 70_000, "x": 70_000}, seed=0, chunks="auto")
    assert field.method == "tiled"
    assert 0 < field.correlation_error <= 1e-4
    assert float(field[-200:, -200:].var().compute()) == pytest.approx(MODEL.variance, rel=0.1)


@pytest.mark.parametrize("method", ["circulant", "tiled"])
@pytest.mark.parametrize(
    "coords", [{"depth": 9}, {"z": 3, "y": 1, "x": 5}, {"x": 4, "z": 3, "y": 2}]
)
def test_one_to_three_dimensions(coords, method):
    fields = simulate(GSG(Gamma(4), correlation=Exponential(0.7)), coords, 2, 0, method=method)
    assert list(fields.sizes.items()) == [("realization", 2), *coords.items()]
    assert np.unique(fields).size == fields.size


def test_an_array_lends_its_grid():
    x = ("x", np.arange(5, dtype="f4") / 3, {"units": "m"})
    like = xr.DataArray(np.zeros((4, 5)), {"x": x, "crs": 7}, ("y", "x"))
    field = simulate(MODEL, like, seed=0)
    assert field.coords.identical(like.coords)
    assert simulate(MODEL, {"x": like.x}).x.units == "m"


def test_unseeded_runs_differ_and_can_be_repeated():
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = simulate(MODEL, COORDS), simulate(MODEL, COORDS)
    assert not (first == second).any()
    xr.testing.assert_identical(simulate(MODEL, COORDS, seed=first.attrs["seed"]), first)
    assert_array_equal(*(simulate(MODEL, COORDS, seed=np.random.default_rng(3)) for _ in "ab"))
    assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_lazy_fields_stream_to_zarr(tmp_path, no_compute):
    with no_compute():
        lazy = simulate(MIXTURE, COORDS, 6, chunks=2)
    assert dask.is_dask_collection(lazy)
    lazy.to_zarr(tmp_path / "fields.zarr")
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "fields.zarr")["field"], lazy)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"model": TURNED}, TypeError, "xgsg.GSG or xgsg.GMIX"),
        ({"model": GSG(Gamma(2))}, ValueError, "no correlation"),
        ({"coords": None}, TypeError, "needs a grid"),
        ({"coords": (4, 4)}, TypeError, "must map dimension names"),
        ({"coords": {}}, ValueError, "one to three dimensions"),
        ({"coords": {"x": []}}, ValueError, "none empty"),
        ({"coords": {"x": np.ones((2, 2))}}, ValueError, "1-D array"),
        ({"coords": {"x": np.array([0, 2, 1, 7]) * 1e-9}}, ValueError, "not a regular grid"),
        ({"coords": {"x": 4, "time": 4}}, ValueError, "cannot mix the units"),
        ({"realizations": 0}, ValueError, "at least 1"),
        ({"seed": -1}, ValueError, "seed must be"),
        ({"chunks": {"realisation": 1}, "realizations": 2}, ValueError, "Did you mean"),
        ({"chunks": 0}, ValueError, "at least 1"),
        ({"method": "tile"}, ValueError, "'circulant', 'tiled'"),
        ({"tolerance": 0}, ValueError, "tolerance must lie"),
    ],
)
def test_bad_input_raises_at_the_call(change, error, message):
    with pytest.raises(error, match=message):
        simulate(**{"model": MODEL, "coords": COORDS, "chunks": "auto"} | change)
