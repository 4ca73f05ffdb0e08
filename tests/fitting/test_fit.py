"""Fits of simulated fields. tests/benchmarks/study_fits.py has the same at full size."""

import gstools
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xgsg
from tests.reference import field, labelled, riva_fields
from xgsg.fitting.correlation import CorrelationFitter, Correlogram, integrate
from xgsg.fitting.flags import LagStatus, Status


@pytest.mark.filterwarnings("ignore:A subordinator object")
@pytest.mark.parametrize("method", ["mom_a", "mom_b", "ml_a", "ml_b", "pairwise"])
@pytest.mark.parametrize(
    "subordinator",
    [xgsg.Lognormal(1.6), xgsg.Pareto(9), xgsg.Gamma(4), stats.weibull_min(2.5)],
    ids=["lognormal", "pareto", "gamma", "weibull"],
)
def test_every_method_recovers_every_family(method, subordinator):
    truth = xgsg.GSG(subordinator)
    array = field(subordinator, 400, correlation=xgsg.Exponential(2)) + 7
    fit = array.gsg.fit(subordinator, method, steps=[1, 2, 4])
    model = fit.gsg.model()
    assert fit["status"] == 0 and model.subordinator.name == truth.subordinator.name
    # Kurtosis is the common measure of a shape; 160,000 cells give its excess to about 10%.
    assert model.excess_kurtosis == pytest.approx(truth.excess_kurtosis, rel=0.3)
    assert model.variance == pytest.approx(truth.variance, rel=0.06)
    assert model.location == pytest.approx(7, abs=0.05 * np.sqrt(truth.variance))
    assert model.correlation.length_scale == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(
    ("subordinator", "target"),
    [
        (xgsg.Lognormal(1.8), 0.006),
        (xgsg.Lognormal(1.2), 0.010),
        (xgsg.Pareto(4.36), 0.14),
        (xgsg.Gamma(4), 0.11),
    ],
)
def test_pairwise_meets_its_targets(subordinator, target):
    shapes = riva_fields(subordinator, 8, seed=0).gsg.fit(subordinator.name, "pairwise", steps=1)[
        "shape"
    ]
    assert np.sqrt(np.mean((shapes - subordinator.shape) ** 2)) < target


def test_pairwise_needs_no_fourth_moment_and_shrugs_off_spikes():
    array = field(xgsg.Pareto(2.5), 200)
    array[50, 50] = 1e12
    fit = array.gsg.fit("pareto", "pairwise", steps=[1, 2])
    assert fit["shape"] == pytest.approx(2.5, rel=0.05) and fit["scale"] == pytest.approx(
        1, rel=0.1
    )
    assert fit["status"] & Status.EXTREMES_DOMINATE


@pytest.mark.parametrize("method", ["ml_a", "ml_b", "pairwise"])
def test_coarse_quantisation_is_not_taken_for_a_sharp_peak(method):
    array = field(xgsg.Lognormal(1.7), 200, correlation=xgsg.Exponential(3))
    exact, rounded = (
        each.gsg.fit(method=method, steps=2)["shape"]
        for each in (array, (array * 5).round() * 3e-9)
    )
    assert rounded == pytest.approx(exact.item(), abs=0.02)


def test_the_shape_is_the_median_over_admissible_lags():
    # Smoothing removes the nugget, which puts rho beyond 1 at short lags.
    array = field(xgsg.Lognormal(1.0), 120).rolling(x=7, y=7).mean()
    array = array * np.exp(field(xgsg.Lognormal(2), 120, 1, xgsg.Gaussian(12)))
    fit = array.gsg.fit()
    beyond = (fit["status_by_lag"] & LagStatus.RHO_BEYOND_ONE).astype(bool)
    assert 0 < beyond.sum() < beyond.size and (beyond == (fit["rho"] > 1)).all()
    assert np.isfinite(fit["shape_by_lag"]).all()
    counted = fit["shape_by_lag"][~beyond]
    assert fit["shape"] == pytest.approx(counted.median().item())
    assert fit["shape_cv"] == pytest.approx((counted.std(ddof=1) / counted.mean()).item())
    assert fit["scale"] ** 2 * np.exp(2 * (2 - fit["shape"]) ** 2) == pytest.approx(
        array.var().item()
    )
    assert f"rho exceeds 1 at {beyond.sum().item()} of 24 lags" in fit.gsg.summary()


@pytest.mark.parametrize(
    ("model", "limit"), [("lognormal", 2), ("pareto", np.inf), ("gamma", np.inf)]
)
def test_light_tails_take_the_gaussian_limit_and_count(model, limit):
    array = labelled(np.random.default_rng(0).random((60, 60)))
    fit = array.gsg.fit(model)
    assert (fit["status_by_lag"] == LagStatus.GAUSSIAN_LIMIT).all() and fit["shape"] == limit
    assert (
        fit["scale"] == pytest.approx(array.std().item()) and fit["status"] & Status.GAUSSIAN_LIMIT
    )
    assert "lighter tails" in fit.gsg.summary()


@pytest.mark.parametrize(
    "truth",
    [
        xgsg.Exponential(7e-9),
        xgsg.Gaussian(9e-9, nugget=0.2),
        xgsg.Spherical(30e-9),
        xgsg.Matern(8e-9, 1.3),
        xgsg.TPV(0.3, 1e-9, 40e-9),
        xgsg.TPV(0.7, 2e-9, 50e-9, "gaussian"),
        xgsg.Exponential(12e-9, ratio=0.4, angle=-70),
    ],
    ids=repr,
)
def test_an_exact_correlogram_gives_back_its_model(truth):
    distance, angle = (
        each.ravel() for each in np.meshgrid(np.geomspace(1e-9, 1e-7, 20), [0, 45, 90, 135])
    )
    rho = truth.at(distance * np.cos(np.radians(angle)), distance * np.sin(np.radians(angle)))
    fitter = CorrelationFitter.of(truth, truth.nugget > 0, truth.ratio != 1)
    columns = np.array([distance, rho, np.full(80, 1e4), 1 - rho])[:, None]
    values, status = fitter.fit(Correlogram(*columns, np.array([1e-9]), np.array([1e-7]), angle))
    assert status == 0
    for name in fitter.parameters:
        assert values[name] == pytest.approx(
            getattr(truth, name.removeprefix("anisotropy_")), rel=1e-4, abs=0
        )


def test_any_gstools_model_is_fitted_and_stored(tmp_path):
    truth = gstools.Stable(dim=2, len_scale=4, alpha=1.5)
    fit = field(size=200, correlation=truth).gsg.fit(
        correlation=gstools.Stable(alpha=1.5), max_lag=12
    )
    assert fit["length_scale"] == pytest.approx(truth.integral_scale, rel=0.1)
    fit.to_netcdf(tmp_path / "fit.nc")
    truth.integral_scale, lags = fit["length_scale"].item(), np.geomspace(1e-5, 100, 50)
    found = xr.load_dataset(tmp_path / "fit.nc").gsg.model().correlation.complement(lags)
    np.testing.assert_allclose(found, truth.variogram(lags), rtol=1e-5)


DEGENERATE = {
    "three values": lambda a: a[0, :3],
    "one row": lambda a: a[:1],
    "binary": lambda a: a > 0,
    "one spike": lambda a: (a["x"] == 3) & (a["y"] == 3),
    "mostly dry": lambda a: a.clip(min=1),
    "an unmasked no-data value": lambda a: a.where(a < 3, -3.4e38),
}


@pytest.mark.parametrize("change", DEGENERATE.values(), ids=DEGENERATE)
@pytest.mark.parametrize("method", ["mom_a", "mom_b", "ml_a", "ml_b", "pairwise"])
def test_degenerate_frames_give_a_model_or_a_status(change, method):
    fit = change(field(size=40)).gsg.fit("pareto", method, steps=[1, 2])
    assert fit["status"] if np.isnan(fit["shape"]) else fit.gsg.model().scale > 0
    assert "shape" in fit.gsg.summary()


def test_rho_is_integrated_to_its_first_zero():
    assert integrate(np.array([1.0, 3, 4]), np.array([0.5, -0.5, 0.9])) == 0.75 + 0.25


@pytest.mark.parametrize("angle", [0, 30])
def test_anisotropy(angle):
    stack = riva_fields(xgsg.Lognormal(1.8), 12, seed=0, ratio=0.5, angle=angle)
    fit = stack.gsg.fit(anisotropic=True).mean("realization")
    assert fit["anisotropy_ratio"] == pytest.approx(0.5, abs=0.05)
    assert fit["anisotropy_angle"] == pytest.approx(angle, abs=3)
    assert abs(fit["integral_scale_by_angle"].idxmax() - angle) < 20


def test_scattered_anisotropy_and_directional_integral_scales():
    array = field(size=160, correlation=xgsg.Exponential(4, ratio=0.5, angle=90))
    scales = array.gsg.fit(direction=["x", "y"])["sample_integral_scale"]
    np.testing.assert_allclose(scales, [2, 4], rtol=0.3)
    fit = array.gsg.fit(anisotropic=True, coords=("x", "y"), max_lag=5)
    assert (
        fit["anisotropy_ratio"] == pytest.approx(0.5, abs=0.1) and abs(fit["anisotropy_angle"]) > 80
    )


def test_isotropy_leaves_the_angle_unresolved():
    fit = field(size=300, correlation=xgsg.Exponential(3)).gsg.fit(anisotropic=True, max_lag=12)
    assert fit["status"] == Status.ANGLE_UNRESOLVED


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda a: a, "non-Gaussian"),
        (lambda a: a, "The shape holds over"),
        (lambda a: a + a["x"] / 20, "detrend()"),
        (lambda a: a + 8 * (field(xgsg.Lognormal(2), 128, 1) > 0.5), "second mode"),
        (lambda a: a.where((a["x"] != 9) | (a["y"] != 9), 300), "Extreme values dominate"),
        (lambda a: np.exp(field(xgsg.Lognormal(2), 128) / 2), "skewed"),
        (lambda a: a[:4, :5], "fewer than 30 values"),
    ],
)
def test_the_summary_says_what_is_there(change, words):
    assert words in " ".join(change(field(size=128)).gsg.fit().gsg.summary().split())


def test_a_sound_fit_draws_no_caution():
    text = field(size=256).gsg.fit().gsg.summary()
    assert "Take care" not in text and repr(text) == str(text)


def test_a_stored_fit_gives_its_summary_and_model(tmp_path):
    fit = field(realizations=2).gsg.fit(stats.weibull_min, correlation="matern", nugget=True)
    fit.to_netcdf(tmp_path / "fit.nc")
    stored = xr.load_dataset(tmp_path / "fit.nc")
    assert stored.gsg.summary() == fit.gsg.summary()
    assert stored.isel(realization=1).gsg.model() == fit.isel(realization=[1]).gsg.model()
    with pytest.raises(ValueError, match=r"isel\(realization=0\)"):
        stored.gsg.model()
    with pytest.raises(ValueError, match="Upgrade xgsg"):
        stored.assign_attrs(xgsg_format_version=3).gsg.summary()
    with pytest.raises(ValueError, match=r"no fit \(constant\)"):
        labelled(np.ones(50)).gsg.fit().gsg.model()
