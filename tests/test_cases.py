"""Small inputs with known answers, each standing for a fault that users of similar tools meet."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xgsg
from tests.reference import field, labelled
from xgsg.fitting.flags import LagStatus, Status

Z = np.array([0.0, 1, 3, 6, 10])
NAN = np.nan


def variogram(array, **keywords):
    result = array.gsg.variogram(**keywords)
    return result["gamma"].values.tolist(), result["pairs"].values.tolist()


def test_plain_and_gappy_series():
    steps = {"steps": [1, 2, 3, 4]}
    assert variogram(labelled(Z), **steps) == ([3.75, 83 / 6, 29.25, 50], [4, 3, 2, 1])
    assert variogram(labelled([0, 1, NAN, 6, 10]), **steps) == (
        [4.25, 12.5, 29.25, 50],
        [2, 1, 2, 1],
    )


def test_empty_lags_are_nan_and_fits_skip_them():
    gamma, pairs = variogram(labelled([0, NAN, 3, NAN, 10]), steps=[1, 2, 3, 4])
    np.testing.assert_array_equal([gamma, pairs], [[NAN, 14.5, NAN, 50], [0, 2, 0, 1]])
    line = field(size=60).stack(cell=("y", "x")).values
    line[1::2] = NAN
    for method in ("mom_b", "ml_b", "pairwise"):
        fit = labelled(line).gsg.fit(method=method, steps=[1, 2, 3, 4])
        assert (fit["status_by_lag"][::2] == LagStatus.NO_PAIRS).all()
        assert np.isfinite(fit["shape"]) and np.isfinite(fit["length_scale"])


def test_max_lag_sweeps_nothing_into_the_last_class():
    assert variogram(labelled(Z), max_lag=2) == ([3.75, 83 / 6], [4, 3])


def test_frames_apart_and_pooled():
    frames = xr.DataArray([Z, 2 * Z], dims=("time", "x"))
    assert variogram(frames, steps=1) == ([[3.75], [15]], [[4], [4]])
    assert variogram(frames, steps=1, pool="time") == ([9.375], [8])


def test_masks_nan_and_infinities_are_one_thing():
    masked = np.ma.masked_equal([0, 1, -999, 6, 10], -999)
    forms = [masked, dask.array.from_array(masked, 2), dask.array.from_array(masked, 5)]
    forms += [np.array([0, 1, bad, 6, 10]) for bad in (NAN, np.inf, -np.inf)]
    for form in forms:
        array = xr.DataArray(form, dims="x")
        assert variogram(array, steps=[1, 2]) == ([4.25, 12.5], [2, 1])
        np.testing.assert_array_equal(array.gsg.increments(), [1, NAN, NAN, 4, NAN])
        assert np.isnan(array.gsg.detrend(1).values).tolist() == [False, False, True, False, False]


@pytest.mark.parametrize("dtype", ["u1", "f2", ">f8", ">i4", "?"])
def test_dtypes_and_layouts(dtype):
    values = np.repeat([0, 200, 0, 200, 0], 2).astype(dtype)[::2]
    values.flags.writeable = False
    assert variogram(labelled(values), steps=1)[0] == [0.5 if dtype == "?" else 20000]


def test_angles_and_offsets():
    y, x = np.mgrid[:4, :4]
    assert variogram(labelled(x - y), steps=1, direction=45, tolerance=0) == ([0], [9])
    assert variogram(labelled(x - y), steps=1, direction={"x": 1, "y": -1}) == ([2], [9])
    result = labelled(x).gsg.variogram(steps=1, direction={"x": 1, "y": 1})
    assert result["distance"].item() == pytest.approx(np.sqrt(2)) and result["pairs"] == 9


def test_unequal_spacings():
    y, x = np.mgrid[:5, :5]
    assert variogram(labelled(x + 2 * y, [2, 1]), lags=2, direction=["x", "y"])[0] == [[2], [2]]


def test_reversal_and_transposition_change_nothing():
    array, keywords = field(size=20), {"direction": ["y", 60, {"x": 1, "y": -1}]}
    for other in (array[::-1], array.T, array.T[::-1]):
        xr.testing.assert_identical(other.gsg.moments(**keywords), array.gsg.moments(**keywords))


@pytest.mark.parametrize(
    "x",
    [
        np.arange(900, dtype="f4") / 3,
        5e6 + np.arange(900) * 0.1,
        (5e6 + np.arange(900) * 30.3).astype("f4"),
    ],
)
def test_rounded_coordinates_are_a_regular_grid(x):
    array = xr.DataArray(np.random.default_rng(0).normal(size=(40, 900)), {"y": x[:40], "x": x})
    assert variogram(array, steps=[1, 5, 30]) == variogram(
        array.drop_vars(["x", "y"]), steps=[1, 5, 30]
    )


def test_tiny_irregular_coordinates_are_not():
    x = np.array([0, 1, 2, 7]) * 1e-9
    with pytest.raises(ValueError, match="not a regular grid"):
        xr.DataArray(np.ones((4, 4)), {"y": x, "x": x}).gsg.variogram()
    assert variogram(xr.DataArray(Z[:4], {"x": x}), lag_edges=[5e-10, 15e-10]) == ([1.25], [2])


@pytest.mark.parametrize("keywords", [{}, {"direction": "x"}, {"coords": "x"}])
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_edges_that_fall_on_the_lags(keywords, dtype):
    array = xr.DataArray(np.zeros(50), {"x": (np.arange(50) * 0.1).astype(dtype)})
    assert variogram(array, lag_edges=np.arange(1, 31) * 0.1, **keywords)[1] == list(
        range(49, 20, -1)
    )


@pytest.mark.parametrize("method", ["mom_a", "mom_b", "ml_a", "ml_b", "pairwise"])
def test_nanometres_and_metres(method):
    array, keywords = field(), {"method": method, "steps": [1, 3, 9]}
    small = (array * 1e-9).assign_coords(x=array["x"] * 1e-9, y=array["y"] * 1e-9)
    fit, other = array.gsg.fit(**keywords), small.gsg.fit(**keywords)
    for name in ("shape", "rho", "status"):
        np.testing.assert_allclose(other[name], fit[name], rtol=1e-6)
    for name in ("scale", "location", "length_scale"):
        np.testing.assert_allclose(other[name], fit[name] * 1e-9, rtol=1e-6)


def test_a_mean_of_1e8():
    raised = field() + 1e8
    names = ["shape", "scale", "m4", "variance", "marginal_skewness", "marginal_excess_kurtosis"]
    wanted = (raised - 1e8).gsg.fit()[names]
    for array in (raised, raised.chunk(40)):
        xr.testing.assert_allclose(array.gsg.fit()[names], wanted, rtol=1e-10, atol=0)


@pytest.mark.parametrize("method", ["mom_a", "mom_b", "ml_a", "ml_b", "pairwise"])
def test_bad_frames_do_not_stop_a_stack(method):
    good, keywords = field(size=48), {"method": method, "steps": [1, 2]}
    stack = xr.concat([good * 0 + 0.1, good, good * NAN, good * 1e100], "time")
    fit = stack.chunk(time=2, x=20).gsg.fit(**keywords).compute()
    assert fit["status"][[0, 2, 3]].values.tolist() == [
        Status.CONSTANT,
        Status.NO_DATA,
        Status.OUT_OF_RANGE,
    ]
    assert fit["shape"][[0, 2, 3]].isnull().all()
    assert fit["shape"][1] == pytest.approx(good.gsg.fit(**keywords)["shape"].item(), rel=1e-6)
    assert "At time=2: Every cell is missing" in fit.gsg.summary()


def test_white_noise_has_an_unresolved_length():
    fit = labelled(np.random.default_rng(0).laplace(size=(100, 100))).gsg.fit()
    assert fit["status"] & Status.LENGTH_UNRESOLVED_SHORT and fit["length_scale"] < 1
    assert "unresolved" in fit.gsg.summary()


@pytest.mark.parametrize("correlation", ["tpv", "tpv_gaussian"])
@pytest.mark.parametrize("seed", range(3))
def test_a_brownian_path(correlation, seed):
    fit = labelled(np.random.default_rng(seed).normal(size=50_000).cumsum()).gsg.fit(
        correlation=correlation
    )
    assert fit["hurst"] == pytest.approx(0.5, abs=0.05)
    assert fit["status"] & Status.UPPER_CUTOFF_UNRESOLVED


@pytest.mark.parametrize("model", ["lognormal", "pareto", "gamma"])
def test_gaussian_data(model):
    fit = field(xgsg.Lognormal(2), 200).gsg.fit(model)
    assert fit["shape"] > {"lognormal": 1.9, "pareto": 10, "gamma": 100}[model]
    assert "looks Gaussian" in fit.gsg.summary()
    assert fit.gsg.model().variance == pytest.approx(fit["variance"].item())


@pytest.mark.parametrize("estimator", ["matheron", "cressie", "madogram", "dowd"])
def test_unit_noise(estimator):
    noise = labelled(np.random.default_rng(0).normal(size=(200, 200)))
    np.testing.assert_allclose(variogram(noise, estimator=estimator, steps=[1, 5])[0], 1, rtol=0.03)


def test_degrees_warn_at_the_callers_line():
    with pytest.warns(UserWarning, match="degrees.*reproject") as caught:
        labelled(np.ones((4, 4))).rename(x="lon", y="lat").gsg.variogram()
    assert caught[0].filename == __file__


@pytest.mark.parametrize(("first", "second"), [("s", "m"), ("m", "ft")])
def test_mixed_units(first, second):
    array = labelled(np.ones((4, 4)))
    array["y"].attrs["units"], array["x"].attrs["units"] = first, second
    with pytest.raises(ValueError, match=rf"\({first}\).*\({second}\)"):
        array.gsg.variogram()
    assert array.gsg.variogram(direction="x")["lag"].attrs["units"] == second


def test_irregular_depths():
    result = xr.DataArray(Z[:3], {"depth": [0, 1, 2.2]}).gsg.variogram(lag_edges=[0.5, 1.5])
    assert result["distance"].item() == pytest.approx(1.1) and result["pairs"] == 2


def test_no_pair_crosses_wells():
    coords = {"depth": ("sample", [0, 1, 2] * 2), "well": ("sample", list("aaabbb"))}
    cores = xr.DataArray([0, 1, 2, 100, 101, 102], coords, "sample")
    assert variogram(cores, coords="depth", group="well", lags=1) == ([0.5], [4])
    assert variogram(cores.swap_dims(sample="depth"), group="well", steps=1) == ([0.5], [4])


@pytest.mark.parametrize("chunks", [None, 7])
def test_a_detrended_plane(chunks):
    y, x = np.mgrid[:20, :30]
    plane = labelled(3 * x - 2.5 * y + 100)
    assert max(variogram((plane.chunk(chunks) if chunks else plane).gsg.detrend(1))[0]) < 1e-24


def test_meuse_equals_gstat(data):
    zinc = np.log(xgsg.read(data / "geostat/meuse.txt", "zinc"))
    result = zinc.gsg.variogram(coords=("x", "y"), lag_edges=np.linspace(0, 1596.607, 16))
    wanted = pd.read_csv(data / "geostat/meuse_logzinc_gstat_variogram.csv")
    np.testing.assert_array_equal(result["pairs"], wanted["np"])
    np.testing.assert_allclose(result["gamma"], wanted["gamma"], atol=1e-7)
    np.testing.assert_allclose(result["distance"], wanted["dist"], atol=1e-4)


def test_artefact_frames_of_a_movie_spoil_no_others(data):
    movie = xgsg.read(data / "timelapse/asd_sample_0.asd").gsg.detrend()
    fit = movie.gsg.fit().compute()
    xr.testing.assert_allclose(fit.isel(time=slice(22)), movie[:22].gsg.fit(), atol=0)
    assert np.isfinite(fit["scale"][:22]).all()


def test_a_spiky_scan_says_that_extremes_dominate(data):
    fit = xgsg.read(data / "profilometry/metropro-1.dat").gsg.detrend().gsg.fit()
    assert fit["marginal_excess_kurtosis"] == pytest.approx(6600, rel=0.02)
    assert fit["status"] & Status.EXTREMES_DOMINATE
    assert "Extreme values dominate" in fit.gsg.summary()
