"""Labels, laziness, trends, tiles and refusals."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgsg
from tests.prediction.cases import gaussian, points, with_holes
from xgsg import Exponential, Gaussian, Matern
from xgsg.prediction import solvers, tiles
from xgsg.prediction.status import PredictionStatus

MODEL = gaussian(Exponential(6, ratio=0.5, angle=30))
FIELD = xgsg.simulate(MODEL, {"y": 44, "x": 50}, seed=0).assign_attrs(units="m")
DATA = with_holes(FIELD, 6, 5)


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "_MOST_CELLS", 1000)
    monkeypatch.setitem(tiles._SIZES, 2, (24, 12, 6))


def test_the_result_is_labelled_and_survives_storage(tmp_path):
    filled = DATA.assign_coords(station="A").gsg.predict(MODEL, levels=[0.1, 0.9])
    assert filled["mean"].dims == DATA.dims
    assert filled["quantile"].dims == ("level", *DATA.dims)
    assert [filled[name].units for name in ("mean", "std", "quantile")] == ["m"] * 3
    assert filled["station"] == "A"
    filled = filled.drop_vars("station")
    filled.to_zarr(tmp_path / "a.zarr", consolidated=False)
    filled.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "a.nc"), filled)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "a.zarr", consolidated=False).load(), filled)


@pytest.mark.parametrize("is_tiled", [False, True])
def test_results_do_not_depend_on_layout_or_units(is_tiled, request, no_compute):
    if is_tiled:
        request.getfixturevalue("small_tiles")
    data = xr.concat([DATA, DATA[::-1].assign_coords(y=DATA.y + 44)], "y")
    wanted = data.gsg.predict(MODEL)
    tiny = gaussian(Exponential(6e-9, ratio=0.5, angle=30), 2e-9, 10e-9)
    turned = (1e-9 * data).assign_coords(x=1e-9 * data.x + 3e-6, y=1e-9 * data.y)
    with no_compute():
        lazy = turned[::-1].T.chunk(x=17, y=31).gsg.predict(tiny)
    assert all(
        len(set(sizes[:-1])) <= 1 and sizes[-1] <= sizes[0] for sizes in lazy.chunks.values()
    )
    found = lazy.compute().transpose("level", "y", "x").isel(y=slice(None, None, -1))
    for name in ("mean", "std", "quantile"):
        assert_allclose(found[name] * 1e9, wanted[name], rtol=1e-7)


def test_scattered_results_do_not_depend_on_order_or_units():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 40, (2, 60))
    data, at = points(rng.normal(10, 2, 60), x=x, y=y), {"y": np.arange(5.0), "x": np.arange(7.0)}
    model = xgsg.GSG(xgsg.Lognormal(1.7), 2, 10, Exponential(8))
    wanted = data.gsg.predict(model, at, draws=64)
    moved = points(data.values[::-1], x=1e3 * x[::-1] + 5e6, y=1e3 * y[::-1])
    at = {"x": 1e3 * at["x"] + 5e6, "y": 1e3 * at["y"][::-1]}
    found = moved.gsg.predict(xgsg.GSG(model.subordinator, 2, 10, Exponential(8e3)), at, draws=64)
    assert found["mean"].dims == ("x", "y")
    assert_allclose(found["quantile"].values.swapaxes(1, 2)[:, ::-1], wanted["quantile"], rtol=1e-7)


def test_tiles_match_one_solve(request):
    model = gaussian(Exponential(2))
    data = with_holes(xgsg.simulate(model, {"y": 75, "x": 80}, seed=0), 60, 1.6)
    at = points(np.zeros(3), x=[70.5, 3.2, 41], y=[2, 66.6, 30])
    whole = [data.gsg.predict(model, each) for each in (None, at, {"y": [1.5, 70], "x": 80})]
    request.getfixturevalue("small_tiles")
    for wanted, each in zip(whole, (None, at, {"y": [1.5, 70], "x": 80}), strict=True):
        found = data.gsg.predict(model, each)
        assert_allclose(found["mean"], wanted["mean"], rtol=0, atol=1e-4)
        assert_allclose(found["std"], wanted["std"], rtol=0.01)
        assert not found["status"].any()


def test_a_gap_wider_than_the_halo_is_flagged_and_has_no_seams(small_tiles):
    model = gaussian(Matern(60, 1))
    data = xgsg.simulate(model, {"y": 96, "x": 96}, seed=0)
    data[10:86, 10:86] = np.nan
    filled = data.gsg.predict(model).isel(y=slice(20, 76), x=slice(20, 76))
    assert (filled["status"] == PredictionStatus.APPROXIMATE).mean() > 0.9
    # A step would bend the surface as sharply as it is high. The blend spreads it over its band.
    slopes = filled["mean"].diff("x")
    assert abs(slopes.diff("x")).max() < 0.6 * abs(slopes).max()


def test_each_frame_of_a_stack_has_its_own_model(no_compute):
    stack = xr.concat([DATA, np.nan * DATA, 3 * DATA], "time").assign_coords(time=[5, 6, 7])
    with no_compute():
        fit = stack.chunk(time=2).gsg.fit("gaussian")
        lazy = stack.chunk(time=2).gsg.predict(fit)
    filled = lazy.compute()
    alone = stack[2].gsg.predict(fit.isel(time=2).gsg.model())
    xr.testing.assert_allclose(filled.isel(time=2), alone)
    assert (filled["status"][1] == PredictionStatus.NO_DATA).all()
    assert filled["mean"][1].isnull().all()
    # Frames find their models by label.
    xr.testing.assert_allclose(stack[::-2].gsg.predict(fit.compute()), filled.isel(time=[2, 0]))
    with pytest.raises(ValueError, match="model for each 'time'"):
        DATA.gsg.predict(fit)


@pytest.mark.parametrize("chunks", [None, 20])
def test_a_trend_is_carried_along(chunks):
    heights = DATA + 500 + 0.4 * DATA.x - 0.01 * DATA.x * DATA.y
    residuals, model = heights.gsg.detrend(2), gaussian(MODEL.correlation, location=0)
    # The same polynomial, in the gaps too.
    x, y = (each.values.ravel() for each in xr.broadcast(DATA.y, DATA.x)[::-1])
    terms, known = np.column_stack([x**0, x, y, x * x, x * y, y * y]), DATA.notnull().values.ravel()
    weights = np.linalg.lstsq(terms[known], heights.values.ravel()[known])[0]
    trend = DATA.copy(data=(terms @ weights).reshape(DATA.shape))
    wanted = residuals.gsg.predict(model)
    heights = heights.chunk(chunks) if chunks else heights
    for given in (2, trend):
        found = heights.gsg.predict(model, trend=given)
        assert_allclose(found["quantile"], wanted["quantile"] + trend, rtol=1e-9)
        assert_allclose(found["std"], wanted["std"])
    samples = points(heights.values.ravel(), x=x, y=y)
    for source in (heights, samples):
        found = source.gsg.predict(model, {"y": DATA.y[:9], "x": DATA.x}, trend=2)
        assert_allclose(found["mean"], (wanted["mean"] + trend)[:9], rtol=1e-7)


def test_a_forgotten_trend_is_noticed():
    with pytest.warns(UserWarning, match="give the order of their trend="):
        filled = (DATA + 500).gsg.predict(MODEL)
    assert_array_equal(filled["status"] == PredictionStatus.UNLIKE_MODEL, DATA.isnull())


def test_targets_come_in_many_forms(no_compute):
    table = pd.DataFrame({"x": [3.5, 20, np.nan], "y": [7, 9.5, 1]})
    found = DATA.gsg.predict(MODEL, table)
    assert found["status"].values.tolist() == [0, 0, PredictionStatus.NO_DATA]
    assert np.isnan(found["mean"][2])
    grid = DATA.gsg.predict(MODEL, {"x": table.x[:2].values, "y": table.y[:2].values})
    assert_allclose(np.diag(grid["mean"]), found["mean"][:2])
    with no_compute():
        lazy = DATA.gsg.predict(MODEL, grid["mean"].chunk())
    xr.testing.assert_allclose(lazy.compute(), grid)
    curved = {
        name: (("row", "column"), grid[name].broadcast_like(grid["mean"]).values) for name in "xy"
    }
    assert_allclose(DATA.gsg.predict(MODEL, curved)["mean"], grid["mean"])
    xr.testing.assert_identical(DATA.gsg.predict(MODEL, DATA), DATA.gsg.predict(MODEL))


def test_dates_are_positions():
    dates, model = pd.date_range("2020-01-01", periods=5), gaussian(Exponential(2 * 86400))
    series = xr.DataArray([9, 11, np.nan, 12, 10], {"time": dates})
    found = series.gsg.predict(model, {"time": dates[2:]})
    xr.testing.assert_allclose(found, series.gsg.predict(model).isel(time=slice(2, None)))


def test_the_crs_is_kept():
    pytest.importorskip("rioxarray")
    data = DATA.assign_coords(x=DATA.x + 5e5, y=DATA.y + 5e6).rio.write_crs(32632)
    for at in (None, {"y": data.y.values[:3] + 0.5, "x": data.x.values[:3]}):
        assert data.gsg.predict(MODEL, at)["std"].rio.crs == data.rio.crs
    with pytest.raises(ValueError, match="differ in their CRS"):
        data.gsg.predict(MODEL, data[:3].rio.write_crs(32633))


def test_holes_without_positions_are_predicted_apart():
    logs = points([9, np.nan, 12, 13, np.nan, 7], z=[0, 1, 2, 0, 1, 2])
    logs = logs.assign_coords(well=("n", list("aaabbb"))).assign_attrs(group_coord="well")
    alone = logs[3:].gsg.predict(MODEL, {"z": [1.0]})
    assert_allclose(logs.gsg.predict(MODEL)["mean"][4], alone["mean"][0])
    with pytest.raises(ValueError, match="Each 'well' is a set of data of its own"):
        logs.gsg.predict(MODEL, {"z": [1.0]})


FAILURES = [
    (np.nan * DATA, MODEL, PredictionStatus.NO_DATA, "no data"),
    (
        points([1, 2, np.nan], x=[3, 3, 4]) + 10,
        MODEL,
        PredictionStatus.CONTRADICTORY,
        "different values",
    ),
    (DATA, gaussian(Gaussian(20)), PredictionStatus.SINGULAR, "Add a small nugget"),
]


@pytest.mark.parametrize(("data", "model", "flag", "message"), FAILURES)
def test_an_impossible_request_is_an_error_or_a_flag(data, model, flag, message):
    data = data.assign_attrs(position_coords='["x"]') if "n" in data.dims else data
    with pytest.raises(ValueError, match=message):
        data.gsg.predict(model)
    lazy, gaps = data.chunk().gsg.predict(model).compute(), data.isnull().values
    assert (lazy["status"].values[gaps] == flag).all()
    assert np.isnan(lazy["quantile"].values[:, gaps]).all()


def test_a_solve_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(solvers, "_MOST_ITERATIONS", 2)
    data = with_holes(xgsg.simulate(MODEL, {"y": 100, "x": 100}, seed=0), 2, 5)
    with pytest.raises(ValueError, match="did not converge"):
        data.gsg.predict(MODEL)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"fit": "gaussian"}, TypeError, "fit or a model"),
        ({"fit": xgsg.GSG(xgsg.Lognormal(2))}, ValueError, "no correlation"),
        ({"levels": [5, 95]}, ValueError, "between 0 and 1"),
        ({"at": np.zeros((3, 2))}, TypeError, "must map names"),
        ({"at": {"x": [1.0]}}, ValueError, "no coordinate 'y'"),
        ({"at": {"x": [], "y": [1]}}, ValueError, "is empty"),
        ({"at": {"x": ("x", [1], {"units": "ft"}), "y": [1]}}, ValueError, "is in ft"),
        ({"noise": -1}, ValueError, "noise"),
        ({"noise": DATA[:5]}, ValueError, "own cells"),
        ({"trend": 1.5}, ValueError, "order of a polynomial"),
        ({"trend": FIELD, "at": {"x": [1], "y": [1]}}, ValueError, "other places"),
        ({"neighbours": 0}, ValueError, "at least 1"),
        ({"neighbors": 5}, TypeError, "Did you mean 'neighbours'"),
    ],
)
def test_bad_arguments_are_named(change, error, message):
    data = DATA.assign_coords({name: DATA[name].assign_attrs(units="m") for name in "xy"})
    with pytest.raises(error, match=message):
        data.gsg.predict(**{"fit": MODEL} | change)
