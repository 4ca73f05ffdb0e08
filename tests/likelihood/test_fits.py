"""Fits by likelihood, nested correlations and anisotropy in three dimensions."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xgsg
from xgsg.likelihood.estimates import estimate
from xgsg.likelihood.forms import Form
from xgsg.likelihood.frames import frames, likelihood_of
from xgsg.statistics.sample import Sample

SHARED = Path(__file__).parents[3] / "shared"
BRIEF = {"steps": [1, 2, 4]}


def simulated(correlation, shape=2, count=None, **sizes):
    model = xgsg.GSG(xgsg.Lognormal(shape), 2, 10, correlation)
    return xgsg.simulate(model, sizes or {"y": 64, "x": 72}, realizations=count, seed=0)


def holds(fit, **truths):
    """Check that 99.9% intervals hold the truth, and are narrow enough to mean something."""
    for name, truth in truths.items():
        low, high = fit[f"{name}_interval"].values
        assert low <= min(truth, fit[name]) <= max(truth, fit[name]) <= high < low + 2 * truth, name


def wide(field, model="gaussian", **keywords):
    return field.gsg.fit(
        model, interval="likelihood", confidence=0.999, replicates=1999, **keywords
    )


@pytest.mark.parametrize(
    ("correlation", "name", "truths"),
    [
        (xgsg.Exponential(3), "exponential", {"length_scale": 3}),
        (xgsg.Gaussian(3), "gaussian", {"length_scale": 3}),
        (xgsg.Matern(4, 1.5), "matern", {"length_scale": 4, "smoothness": 1.5}),
        (xgsg.HoleEffect(12, 7, 2), "hole_effect", {"length_scale": 12, "wavelength": 7}),
        (
            xgsg.Nested([xgsg.Gaussian(1.5), xgsg.Exponential(4)], [0.6, 0.4]),
            ["gaussian", "exponential"],
            {"length_scale_1": 1.5, "weight_1": 0.6},
        ),
    ],
)
def test_recovers_a_gaussian_field_with_a_hole(correlation, name, truths):
    field = simulated(correlation)
    fit = wide(field.where(np.hypot(field.x - 20, field.y - 30) > 9), correlation=name, **BRIEF)
    holds(fit, scale=2, location=10, **truths)
    assert fit.gsg.model().correlation(2.0) == pytest.approx(correlation(2.0), abs=0.08)


@pytest.mark.parametrize("name", ["hole_effect", ["spherical", "exponential"]])
def test_the_variogram_fit_takes_the_new_forms_too(name):
    truth = xgsg.Nested([xgsg.Spherical(4), xgsg.Exponential(8)])
    truth = xgsg.HoleEffect(12, 9, 1) if name == "hole_effect" else truth
    fit = simulated(truth, x=40_000).gsg.fit("gaussian", correlation=name, steps=range(1, 40))
    assert_allclose(fit.gsg.model().correlation(np.arange(20)), truth(np.arange(20)), atol=0.04)


def test_the_search_does_not_lose_the_lower_cutoff():
    # With a nugget, a cutoff of zero and a larger exponent is a second, lower maximum.
    for field in simulated(xgsg.TPV(0.33, 1, 30, nugget=0.04), count=3, y=128, x=128):
        likelihood = likelihood_of(frames(Sample.of(field, {})).item(), has_white=True)
        free, held = (
            estimate(likelihood, Form("tpv", nugget=True), fixed=fixed, refine=False)
            for fixed in ({}, {"lower": 1.0})
        )
        assert free.best.point.deviance < held.best.point.deviance + 0.05


def test_a_gsg_field():
    field = simulated(xgsg.Exponential(4), 1.5, y=96, x=96)
    fit = field.gsg.fit(interval="likelihood", confidence=0.99, **BRIEF)
    holds(fit, shape=1.5, scale=2, location=10, length_scale=4)
    assert fit.attrs["method"] == "whittle"
    assert fit.white_variance == pytest.approx(fit.gsg.model().nugget, rel=0.25)
    assert fit.correlation_misfit < 0.1
    assert fit.gsg.sound()


def test_anisotropy_in_three_dimensions(tmp_path):
    truth = xgsg.Exponential(5, ratio=(0.5, 0.1), angle=-35)
    field = simulated(truth, z=np.arange(16) * 0.2, y=32, x=36)
    fit = wide(field, anisotropic=True, **BRIEF)
    holds(fit, length_scale=5, anisotropy_ratio=0.5, anisotropy_vertical_ratio=0.1)
    assert fit.anisotropy_angle == pytest.approx(-35, abs=3)
    assert fit.correlation_misfit < 0.1
    fit.to_zarr(tmp_path / "fit.zarr", consolidated=False)
    model = xr.open_zarr(tmp_path / "fit.zarr", consolidated=False).gsg.model()
    assert model == field.gsg.fit("gaussian", anisotropic=True, **BRIEF).gsg.model()
    assert xgsg.simulate(model, field, seed=0).shape == field.shape


def test_a_small_frame_leaves_the_interval_open():
    fit = simulated(xgsg.Exponential(60), y=24, x=24).gsg.fit("gaussian", interval="likelihood")
    for name, truth in {"length_scale": 60, "scale": 2}.items():
        assert 0 < fit[f"{name}_interval"][0] < truth < fit[f"{name}_interval"][1] == np.inf
    assert fit.gsg.flags().open_interval
    assert "no upper bound on scale or length_scale" in " ".join(fit.gsg.summary().split())


def test_a_removed_trend_does_not_shorten_the_length():
    fields = simulated(xgsg.Exponential(8), count=5, y=20, x=20).gsg.detrend(1)
    allowed, unaware = (
        each.gsg.fit("gaussian", "whittle", **BRIEF) for each in (fields, fields + 0.02 * fields.x)
    )
    assert (allowed.trend_order == 1).all()
    assert (unaware.trend_order == 0).all()
    assert (allowed.length_scale > 1.1 * unaware.length_scale).all()


@pytest.mark.parametrize("layout", [{}, {"coords": ["x", "y"]}])
def test_depends_on_no_chunk_order_or_unit(layout):
    field = simulated(xgsg.Exponential(4), y=36, x=40)
    field = field[:16, :18] if layout else field
    other = (1e-9 * field).assign_coords(x=1e-6 * field.x, y=1e-6 * field.y).T[::-1].chunk(17)
    first, second = (a.gsg.fit("gaussian", interval="likelihood", **layout) for a in (field, other))
    assert second.scale.chunks is not None
    second = second.compute()
    for name, unit in {"scale": 1e-9, "location": 1e-9, "length_scale": 1e-6}.items():
        for each in (name, f"{name}_interval"):
            assert_allclose(second[each] / unit, first[each], rtol=1e-5)


@pytest.mark.parametrize("model", ["gaussian", "lognormal"])
def test_failed_frames_get_nan_and_a_flag(model):
    field = simulated(xgsg.Exponential(2), y=24, x=24)
    few, plane = field.where((field.x < 2) & (field.y < 2)), 0 * field + field.x
    stack = xr.concat([field, field * np.nan, field * 0, few, plane.gsg.detrend(1) * 0], "time")
    fit = stack.gsg.fit(model, interval="likelihood", replicates=39, **BRIEF)
    assert np.isfinite(fit.length_scale_interval[0]).all()
    assert (
        fit[["scale", "length_scale_interval"]].isel(time=slice(1, None)).count().to_array().sum()
        == 0
    )
    assert (fit.status[1:] != 0).all()
    assert fit.gsg.summary()


def test_fixed_parameters_are_held():
    field = simulated(xgsg.Matern(4, 1.5, nugget=0.1))
    held = {"scale": 2.0, "nugget": 0.1, "smoothness": 1.5}
    fit = wide(field, correlation="matern", fixed=held, **BRIEF)
    holds(fit, length_scale=4)
    for name, value in held.items():
        assert fit[name] == value == fit[f"{name}_interval"].min() == fit[f"{name}_interval"].max()


def test_repeated_positions_need_no_nugget():
    line = simulated(xgsg.Exponential(5), x=200)
    twice = xr.DataArray(np.tile(line, 2), {"x": ("n", np.tile(line.x, 2))}, "n")
    fit = twice.gsg.fit("gaussian", "whittle", coords=["x"])
    assert_allclose(fit.length_scale, line.gsg.fit("gaussian", "whittle").length_scale, rtol=1e-4)


def test_a_mixture():
    lengths = (xgsg.Exponential(3),) * 2
    model = xgsg.GMIX(0.3, (3, 0.5), (0.15, 0.05), lengths, xgsg.Exponential(4))
    field = xgsg.simulate(model, {"y": 64, "x": 64}, seed=0)
    fit = field.gsg.fit("gmix", interval="likelihood", confidence=0.98, replicates=99, **BRIEF)
    for part in (0, 1):
        truths = {"component_mean": model.means[part], "component_variance": model.variances[part]}
        holds(fit.isel(component=part), length_scale=3, indicator_length_scale=4, **truths)


def test_the_meuse_model_follows_its_variogram():
    if not (path := SHARED / "data/geostat/meuse.txt").exists():
        pytest.skip("the measured files are not here")
    zinc = np.log(xgsg.read(path, variable="zinc"))
    tied, free = (zinc.gsg.fit("gaussian", method, nugget=True) for method in (None, "whittle"))
    assert tied.model_gamma.max() < tied.variance < 0.8 * tied.gamma.max()
    assert free.model_gamma[-1] == pytest.approx(free.gamma[-1].item(), rel=0.15)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "mom_b", "interval": "likelihood"}, "only with each other"),
        ({"method": "whittle", "interval": "blocks"}, "only with each other"),
        ({"method": "whittle", "direction": "x"}, "has no direction="),
        ({"method": "pairwise", "anisotropic": True}, "needs method='whittle'"),
        ({"correlation": ["exponential", "cubic"]}, "Unknown correlation 'cubic'"),
        ({"correlation": []}, "nests 1 to 3"),
        ({"correlation": "matern+matern", "fixed": {"weight_1": 1.0}}, "sum to 1"),
        ({"fixed": {"anisotropy_vertical_ratio": 0.1}, "dims": ["x", "y"]}, "three dimensions"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        xr.DataArray(np.zeros((4, 4, 4)), dims=("z", "y", "x")).gsg.fit(**keywords)
