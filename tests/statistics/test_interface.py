"""Labels, laziness, storage and errors, for every call."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.reference import field, labelled

CALLS = {
    "increments": lambda a: a.gsg.increments(2, ["x", 45]).to_dataset(),
    "moments": lambda a: a.gsg.moments([0.5], direction=["x", "y", {"x": 1, "y": -1}]),
    "dowd": lambda a: a.gsg.variogram("dowd", direction=[0, 90], steps=[1, 3]),
    "map": lambda a: a.gsg.variogram_map(),
    "cross": lambda a: a.gsg.cross_variogram(a.isel(time=0, drop=True)),
    "pdf": lambda a: a.gsg.pdf(),
    "increment_pdf": lambda a: a.gsg.increment_pdf(steps=[1, 2]),
    "scaling": lambda a: a.gsg.scaling(),
    "normality": lambda a: a.gsg.normality(50, 3),
    "detrend": lambda a: a.gsg.detrend().to_dataset(name="residual"),
    "fit": lambda a: a.gsg.detrend().gsg.fit("gamma", interval="blocks", replicates=39),
    "pairwise": lambda a: a.gsg.fit(method="pairwise", steps=[1, 4], direction=["x", "y"]),
    "compare": lambda a: a.gsg.compare(["lognormal", "gaussian"], steps=[1, 2]),
}
every_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


@pytest.fixture(scope="module")
def stack():
    array = field(size=40, realizations=2).rename(realization="time").assign_attrs(units="nm")
    array = array.assign_coords(time=pd.date_range("2020", periods=2), run=("time", [7, 8]))
    array["x"].attrs["units"] = array["y"].attrs["units"] = "um"
    return array


@every_call
def test_dask_input_computes_nothing_and_agrees_with_numpy(call, stack, no_compute):
    with no_compute():
        lazy = call(stack.chunk(time=1, y=17, x=25)[:, ::-1].transpose("x", "time", "y"))
    assert all(isinstance(each.data, dask.array.Array) for each in lazy.data_vars.values())
    eager = call(stack)
    assert all(
        isinstance(each.data, np.ndarray)
        for each in eager.variables.values()
        if each.dtype.kind == "f"
    )
    computed = lazy.compute().reindex_like(eager)
    xr.testing.assert_allclose(computed, eager, rtol=1e-5, atol=1e-10, check_dim_order=False)
    assert dict(lazy.dtypes) == dict(computed.dtypes) == dict(eager.dtypes)


@every_call
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.filterwarnings("error::zarr.errors.UnstableSpecificationWarning")
def test_results_are_labelled_and_survive_storage(call, stack, tmp_path):
    before, state = stack.copy(deep=True), np.random.get_state()[1].copy()  # noqa: NPY002
    result = call(stack)
    xr.testing.assert_identical(stack, before)
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    assert result["run"].values.tolist() == [7, 8]
    for name, variable in result.data_vars.items():
        assert variable.attrs["long_name"] and (name == "best" or variable.attrs["units"])
    result.to_netcdf(tmp_path / "result.nc")
    result.to_zarr(tmp_path / "result.zarr")
    for stored in (xr.load_dataset(tmp_path / "result.nc"), xr.open_zarr(tmp_path / "result.zarr")):
        xr.testing.assert_equal(stored.compute(), result)
        assert stored.attrs == result.attrs


def test_units_follow_the_powers(stack):
    result = stack.gsg.moments()
    found = [result[name].attrs["units"] for name in ("m1", "m4", "skewness", "lag", "distance")]
    assert found == ["nm", "nm^4", "1", "um", "um"]


@pytest.mark.parametrize(
    ("shape", "count", "longest"),
    [
        ((9000,), 24, 1024),
        ((600, 500), 24, 128),
        ((30, 200), 10, 10),
        ((99, 99, 99), 24, 32),
        ((1, 60), 20, 20),
    ],
)
def test_default_lags(shape, count, longest):
    lags = labelled(np.zeros(shape)).chunk().gsg.variogram()["lag"].values
    assert (lags[0], lags[-1], lags.size) == (1, longest, count)


def test_lags_snap_and_directions_are_outer_joined():
    array = labelled(np.random.default_rng(0).normal(size=(9, 9)), [0.3, 0.1])
    result = array.gsg.variogram(lags=[0.21, 0.62], direction=["x", "y"])
    assert result["lag"].values.tolist() == [0.2, 0.3, 0.6]
    assert result["pairs"].values.tolist() == [[63, 0, 27], [0, 72, 63]]


def test_dates_give_lags_in_seconds_and_accept_durations():
    series = xr.DataArray([0, 1, 3, 6, 10], {"time": pd.date_range("2020", periods=5, freq="h")})
    result = series.gsg.variogram(lags=pd.Timedelta(hours=2))
    assert (result["lag"].item(), result["lag"].attrs["units"]) == (7200, "s")
    assert result["gamma"].item() == pytest.approx(83 / 6)


@pytest.mark.parametrize("name", ["Time", "FRAME", "realization", "channel"])
def test_familiar_names_and_text_labels_are_batch_dimensions(name):
    array = xr.DataArray(np.zeros((2, 2, 6)), {"site": ["a", "b"]}, (name, "site", "x"))
    assert array.gsg.variogram()["gamma"].dims == (name, "site", "lag")


def test_a_long_stack_gives_few_even_chunks():
    frames = dask.array.zeros((1001, 1024, 1024), chunks=(1, -1, -1))
    chunks = xr.DataArray(frames, dims=("time", "y", "x")).gsg.variogram()["gamma"].chunks[0]
    assert 1 < len(chunks) <= 64 and len(set(chunks[:-1])) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: a.gsg.moments(dims="lon"), "'lon'; choose from 'y', 'x'"),
        (lambda a: a.gsg.moments(direction="xx"), "Did you mean 'x'"),
        (lambda a: a.gsg.moments(direction={"q": 1}), "choose from 'y', 'x'"),
        (lambda a: a.gsg.moments(direction={"x": 0.5}), "whole cells"),
        (lambda a: a.gsg.moments(direction={"x": 0}), "points nowhere"),
        (lambda a: a.gsg.moments(direction=[]), "not be empty"),
        (lambda a: a[0].gsg.moments(direction=45), "two or three"),
        (lambda a: a.gsg.moments(direction=0, tolerance=100), "0 to 90"),
        (lambda a: a.gsg.moments(direction="x", exclude="x"), "leaves none"),
        (lambda a: a.gsg.moments(step=1), "Did you mean 'steps'"),
        (lambda a: a.gsg.moments(steps=[1, -2]), "positive"),
        (lambda a: a.gsg.moments(steps=[]), "list of numbers"),
        (lambda a: a.gsg.moments(steps=1.5), "whole cells"),
        (lambda a: a.gsg.moments(lags=np.nan), "finite"),
        (lambda a: a.gsg.moments(lags=1e-9), "under half a cell"),
        (lambda a: a.gsg.moments(max_lag=0.2), "under one cell"),
        (lambda a: a.gsg.moments(steps=1, lags=1), "at most one"),
        (lambda a: a.gsg.moments(lag_edges=[2, 1]), "increasing"),
        (lambda a: a.gsg.moments(orders=[0]), "positive"),
        (lambda a: a.gsg.moments(pool="time"), "choose from"),
        (lambda a: a.gsg.moments(dims=["x", "y"], pool="y"), "cannot be pooled"),
        (lambda a: a.gsg.moments(coords="east"), "choose from"),
        (lambda a: a.expand_dims(["p", "q"]).gsg.moments(), "one to three"),
        (lambda a: a.rename(y="lag").gsg.moments(dims="x"), "Rename it"),
        (lambda a: (a + 1j).gsg.moments(), "complex"),
        (lambda a: a.astype(str).gsg.moments(), "not numeric"),
        (lambda a: a[:0].gsg.moments(), "empty"),
        (lambda a: a[0, 0].gsg.moments(), "single value"),
        (lambda a: a.assign_coords(x=[0, 1, 1, 2, 3]).gsg.moments(), "duplicate"),
        (lambda a: a[0].assign_coords(x=[0, 1, 1, 2, 3]).gsg.moments(), "duplicate"),
        (lambda a: a.assign_coords(x=[0, 1, np.nan, 2, 3]).gsg.moments(), "missing values"),
        (lambda a: a.gsg.variogram("mathern"), "Did you mean 'matheron'"),
        (lambda a: a.gsg.increments(), "need a direction"),
        (lambda a: a.gsg.increments(1, "x", lag=1), "not both"),
        (lambda a: a.gsg.variogram_map(0.1), "at least one cell"),
        (lambda a: a.gsg.cross_variogram(a[1:]), "same coordinates"),
        (lambda a: a.gsg.cross_variogram(np.zeros((4, 5))), "must be a DataArray"),
        (lambda a: a.gsg.pdf(0), "at least 1"),
        (lambda a: a.gsg.pdf([1, 1]), "increasing"),
        (lambda a: a.gsg.detrend(-1), "at least 0"),
        (lambda a: a.gsg.fit("lognormel"), "Did you mean 'lognormal'"),
        (lambda a: a.gsg.fit(method="mle"), "choose from 'mom_b'"),
        (lambda a: a.gsg.fit(correlation="cubic"), "choose from 'exponential'"),
        (lambda a: a.gsg.fit(interval="bca"), "choose from 'pairs'"),
        (lambda a: a.gsg.fit(interval="pairs", confidence=95), "fraction"),
        (lambda a: a.gsg.fit(interval="pairs", replicates=5), "at least 39"),
        (lambda a: a[0].gsg.fit(anisotropic=True), "two dimensions"),
        (lambda a: a.gsg.compare(["normal"]), "choose from"),
        (lambda a: a.to_dataset(name="z").gsg.summary(), "pick a variable"),
    ],
)
def test_bad_input_is_refused_at_the_call(call, message, no_compute):
    array = labelled(np.arange(20.0).reshape(4, 5)).chunk(2)
    with no_compute(), pytest.raises((ValueError, TypeError), match=message):
        call(array)
