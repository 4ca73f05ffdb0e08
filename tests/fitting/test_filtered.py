"""`fit("filtered")` on fields whose parameters are known, and on measured ones."""

import functools

import numpy as np
import pytest
import xarray as xr

import xgsg
from tests.benchmarks import study_filtered as study
from xgsg import Exponential, Features, FilteredGSG, Matern

PATCHY = FilteredGSG(Matern(5, 0.8), 2, 0.6, Exponential(5), location=10)


@functools.cache
def field():
    coords = {"y": 0.5 * np.arange(120), "x": 1.0 * np.arange(150)}
    drawn = xgsg.simulate(PATCHY, coords, seed=0)
    drawn[20:40, 50:90] = np.nan
    return drawn


@functools.cache
def fitted():
    return field().gsg.fit("filtered")


def parameters(fit):
    names = ["patchiness", "patch_length", "scale", "location", "length_scale", "smoothness"]
    return np.array([fit[name] for name in names])


def test_every_part_is_recovered():
    model = study.TRUTHS["all parts"]
    fit = xgsg.simulate(model, study.SQUARE, seed=0).gsg.fit("filtered")
    # About three standard deviations of the recovery study.
    loose = {"patch_length": 0.7, "feature_cover": 0.5, "line_noise": 0.3, "length_scale": 0.25}
    for name, truth in study.true_values(model).items():
        tolerance = 0.1 if name == "patchiness" else loose.get(name, 0.2)
        assert float(fit[name]) == pytest.approx(truth, rel=tolerance), name
    assert fit["integral_scale"] == fit["length_scale"]
    assert abs(fit["location"]) < 0.2
    assert fit["misfit"] < 0.05
    assert "Peaks about" in fit.gsg.summary()


@pytest.mark.parametrize("correlation", [Exponential(6), Matern(6, 2, ratio=0.5, angle=60)])
def test_a_gaussian_field_has_no_patches_or_features(correlation):
    fit = xgsg.simulate(FilteredGSG(correlation), {"y": 256, "x": 256}, seed=0).gsg.fit("filtered")
    assert fit["patchiness"] == fit["feature_cover"] == 0
    assert np.isnan(fit["patch_length"])
    assert fit.gsg.flags()["gaussian_limit"]
    assert fit.gsg.sound()
    assert fit.gsg.model().increment_kurtosis(1) == 3


def test_a_profile_with_pits():
    features = Features(0.01, -6, 2)
    model = FilteredGSG(Matern(12, 1), 1, 0.5, Exponential(20), features=features, ndim=1)
    fit = xgsg.simulate(model, {"depth": 60_000}, seed=0).gsg.fit("filtered")
    assert float(fit["patchiness"]) == pytest.approx(0.5, rel=0.1)
    assert float(fit["feature_height"]) == pytest.approx(-6, rel=0.2)
    assert "line_noise" not in fit
    assert fit.gsg.model().ndim == 1


def test_a_layered_volume():
    shape = {"ratio": (0.7, 0.2), "angle": 40}
    model = FilteredGSG(Matern(4, 0.7, **shape), 1, 0.6, Exponential(4, **shape), ndim=3)
    volume = xgsg.simulate(model, {"z": 0.25 * np.arange(48), "y": 56, "x": 56}, seed=0)
    fit = volume.gsg.fit("filtered")
    assert float(fit["patchiness"]) == pytest.approx(0.6, rel=0.15)
    assert float(fit["anisotropy_vertical_ratio"]) == pytest.approx(0.2, rel=0.1)
    assert float(fit["anisotropy_angle"]) == pytest.approx(40, abs=8)


def test_chunks_order_and_direction_change_nothing(no_compute):
    with no_compute():
        lazy = field().T[::-1].chunk({"x": 47, "y": 31}).gsg.fit("filtered")
    np.testing.assert_allclose(parameters(lazy.compute()), parameters(fitted()), rtol=1e-9)


def test_units_change_nothing():
    small = (1e-9 * field()).assign_coords(x=1e-6 * field().x, y=1e-6 * field().y)
    expected = parameters(fitted()) * [1, 1e-6, 1e-9, 1e-9, 1e-6, 1]
    np.testing.assert_allclose(parameters(small.gsg.fit("filtered")), expected, rtol=1e-6)


def test_a_stack_with_frames_that_cannot_be_fitted():
    lone = (np.nan * field()).copy()
    lone[::10, ::10] = field()[::10, ::10]
    fit = xr.concat([field(), 0 * field(), lone], "time").gsg.fit("filtered")
    np.testing.assert_allclose(parameters(fit)[:, 0], parameters(fitted()))
    assert np.isnan(parameters(fit)[:, 1:]).all()
    assert fit.gsg.flags()["no_admissible_lag"].values.tolist() == [False, False, True]
    assert "nothing was fitted" in fit.gsg.summary()


def test_rounding_to_the_median_increment_is_taken_for_noise():
    step = float(abs(field().diff("x")).median())
    fit = (np.round(field() / step) * step).gsg.fit("filtered")
    assert float(fit["patchiness"]) == pytest.approx(float(fitted()["patchiness"]), rel=0.15)
    assert float(fit["scale"]) == pytest.approx(float(fitted()["scale"]), rel=0.1)
    assert (np.round(field() / 6 / step)).gsg.fit("filtered").gsg.flags()["quantised"]


def test_fixed_parameters_are_held():
    fixed = {"smoothness": 0.8, "length_scale": 5, "anisotropy_ratio": 1, "feature_cover": 0}
    fit = field().gsg.fit("filtered", fixed=fixed)
    assert {name: float(fit[name]) for name in fixed} == fixed
    assert float(fit["patchiness"]) == pytest.approx(0.6, rel=0.2)
    assert fit["misfit"] < 0.1
    assert field().gsg.fit("filtered", fixed={"patchiness": 0})["patchiness"] == 0


def test_another_correlation():
    fit = field().gsg.fit("filtered", correlation="exponential")
    assert isinstance(fit.gsg.model().correlation, Exponential)
    assert isinstance(fitted().gsg.model().correlation, Matern)


@pytest.mark.parametrize("interval", ["blocks", "parametric"])
def test_intervals(interval):
    fit = field().gsg.fit("filtered", interval=interval, confidence=0.9, replicates=19)
    low, high = fit["patchiness_interval"].values
    assert 0.35 < low < fitted()["patchiness"] < high < 0.9


def test_a_length_beyond_the_frame_is_flagged():
    long = FilteredGSG(Exponential(300))
    fit = xgsg.simulate(long, {"y": 64, "x": 64}, seed=0).gsg.fit("filtered")
    assert fit.gsg.flags()["length_unresolved_long"]


def test_the_plot_draws_the_models_curves():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = fitted().gsg.plot()
    assert all(axes.lines for axes in figure.axes)
    pyplot.close(figure)


def test_a_stored_fit_gives_the_same_model(tmp_path):
    fitted().to_netcdf(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc") as stored:
        assert stored.gsg.model() == fitted().gsg.model()
    assert fitted().gsg.model().cell == (1.0, 0.5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"direction": "x"}, "all directions together"),
        ({"nugget": True}, "always has white noise"),
        ({"correlation": "tpv"}, "one length"),
        ({"interval": "pairs"}, "far from independent"),
        ({"fixed": {"patchiness": -1}}, "patchiness must lie"),
        ({"fixed": {"line_noise": 1}, "dims": "x", "pool": "y"}, "in 1-D has no"),
    ],
)
def test_bad_requests(keywords, message):
    with pytest.raises(ValueError, match=message):
        field().gsg.fit("filtered", **keywords)


def test_uneven_samples_along_a_line():
    model = FilteredGSG(Matern(12, 0.6), 1, 0.6, Exponential(20), ndim=1)
    log, rng = xgsg.simulate(model, {"depth": 20_000}, seed=0), np.random.default_rng(0)
    log = log.assign_coords(depth=log.depth + rng.uniform(-0.03, 0.03, log.size))
    fit = log[rng.random(log.size) < 0.9].gsg.fit("filtered")
    assert float(fit["patchiness"]) == pytest.approx(0.6, rel=0.1)
    assert float(fit["length_scale"]) == pytest.approx(12, rel=0.2)
    assert fit["misfit"] < 0.1


def test_samples_scattered_over_a_plane_are_refused():
    x, y, values = np.random.default_rng(0).random((3, 50))
    points = xr.DataArray(values, {"x": ("n", x), "y": ("n", y)}, "n")
    with pytest.raises(ValueError, match="regular grid"):
        points.gsg.fit("filtered", coords=["x", "y"])


@pytest.mark.parametrize("name", ["PTO with particles, AFM", "mi-1, AFM"])
def test_twins_of_measured_surfaces_resemble_them(data, name):
    array = study.raster(study.SURFACES[name])
    assert max(study.misses(array, array.gsg.fit("filtered"), study.AXES, study.UNSEEN)) < 0.2
