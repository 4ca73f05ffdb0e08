"""Mixtures of GSG fields, of any number of components, and with anisotropy."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import xgsg
from tests.gmix.fields import FINE, PAPER, draw, flags, words
from xgsg import GMIX, GSG, Exponential, GSGMixture, Lognormal
from xgsg.fitting.flags import Status

TAILED = GSGMixture(
    (0.3, 0.7),
    (GSG(Lognormal(1.5), 0.3, 4, Exponential(4)), GSG(Lognormal(1.8), 0.25, 0, Exponential(6))),
    Exponential(8),
)
THREE = GSGMixture(
    (0.25, 0.3, 0.45),
    [
        GSG(Lognormal(2), 0.3, mean, Exponential(length))
        for mean, length in ((6, 2), (3, 4), (0, 3))
    ],
    (Exponential(5), Exponential(3)),
)


@cache
def tailed():
    field = draw(TAILED, y=400, x=400)
    return field, field.gsg.fit("gmix", subordinator="lognormal", steps=[1, 2, 4, 8, 16, 32])


def test_two_gaussian_components_are_the_gmix_model():
    model, lags = (
        GSGMixture(PAPER.weights, PAPER.components, PAPER.indicator),
        np.array([0, 1, 7.0]),
    )
    d = np.linspace(-3, 3, 8)[:, None]
    for name, arguments in {
        **dict.fromkeys(("pdf", "logpdf", "cdf", "sf"), (d,)),
        **dict.fromkeys(("variogram", "covariance", "increment_kurtosis"), (lags,)),
        **dict.fromkeys(("increment_pdf", "increment_cdf"), (d, lags)),
        "ppf": (np.array([1e-6, 0.5, 0.9]),),
    }.items():
        ours, theirs = (getattr(each, name)(*arguments) for each in (model, PAPER))
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, err_msg=name)
    for name in ("mean", "variance", "skewness", "kurtosis", "integral_scale"):
        assert getattr(model, name) == pytest.approx(getattr(PAPER, name))
    np.testing.assert_allclose(draw(model), draw(PAPER))


@pytest.mark.parametrize("model", [TAILED, THREE])
def test_formulas_match_simulated_fields(model):
    field = draw(model, x=400_000).values
    d, sizes = field[3:] - field[:-3], np.array([-3.5, -2, -0.3, 0.1])
    assert np.mean(d**2) / 2 == pytest.approx(model.variogram(3), rel=0.03)
    assert np.mean(d**4) == pytest.approx(model.increment_moment(4, 3), rel=0.04)
    below = np.mean(d[:, None] <= sizes, axis=0)
    np.testing.assert_allclose(below, model.increment_cdf(sizes, 3), atol=0.004)
    assert stats.kstest(field[::200], model.cdf).pvalue > 0.001
    assert model.covariance(3) + model.variogram(3) == pytest.approx(model.variance)
    grid = np.linspace(-3.5, 0.1, 721)
    area = integrate.simpson(model.increment_pdf(grid, 3), x=grid)
    assert area == pytest.approx(np.diff(model.increment_cdf(sizes[[0, 3]], 3))[0], rel=1e-4)
    moves = model.transition_probabilities(np.array([3.0]))[0]
    np.testing.assert_allclose(model.weights @ moves, model.weights)


def test_bad_models_are_refused():
    parts = TAILED.components
    for arguments, message in {
        ((0.3, 0.3), parts): "sum to 1",
        ((0.5, 0.5), (1, 2)): "GSG models",
        ((0.5, 0.5), parts, (Exponential(1),) * 2): "need 1 indicators",
    }.items():
        with pytest.raises(ValueError, match=message):
            GSGMixture(*arguments)


def test_each_population_gets_its_own_tails():
    field, fit = tailed()
    np.testing.assert_allclose(fit["shape"], [1.5, 1.8], atol=0.05)
    np.testing.assert_allclose(fit["scale"], [0.3, 0.25], rtol=0.06)
    np.testing.assert_allclose(fit.length_scale, [4, 6], rtol=0.15)
    assert fit.gsg.sound() and "shape B" in words(fit)
    model, row = fit.gsg.model(), field[0]
    np.testing.assert_allclose(fit.component_variance, [each.variance for each in model.components])
    expected = model.weights[0] * model.components[0].pdf(row) / model.pdf(row)
    np.testing.assert_allclose(row.gsg.classify(fit).probability[:, 0], expected, atol=1e-3)
    assert fit.log_likelihood == pytest.approx(model.logpdf(field.values).sum(), rel=1e-3)


def test_other_calls_refuse_what_they_cannot_do():
    field, fit = tailed()
    with pytest.raises((TypeError, ValueError), match="GSGMixture"):
        field[:9, :9].gsg.predict(fit)
    with pytest.raises((TypeError, ValueError), match="GSGMixture"):
        xgsg.simulate(TAILED, data=field[:9, :9])


def test_another_family_survives_storage_chunks_and_units(tmp_path):
    field, options = (
        draw(TAILED, y=50, x=60),
        {"subordinator": xgsg.Gamma, "steps": [1, 2], "starts": 4},
    )
    fit = field.gsg.fit("gmix", **options)
    (1e-9 * field).chunk(x=25).gsg.fit("gmix", **options).to_zarr(
        tmp_path / "f", consolidated=False
    )
    model = xr.open_zarr(tmp_path / "f", consolidated=False).gsg.model()
    assert model.variogram(2) == pytest.approx(1e-18 * fit.gsg.model().variogram(2), 1e-3, 0)


def test_three_components_have_lengths_and_a_model():
    fit = draw(THREE, y=256, x=256).gsg.fit("gmix", components=3, max_lag=12)
    np.testing.assert_allclose(fit.length_scale, [2, 4, 3], rtol=0.15)
    np.testing.assert_allclose(fit.indicator_length_scale, [5, 3], rtol=0.15)
    np.testing.assert_allclose(fit.model_gamma, fit.gamma, rtol=0.06)
    assert fit.gsg.sound() and len(fit.gsg.model().indicators) == 2


@pytest.mark.parametrize("kind", ["pairs", "blocks", "parametric"])
def test_three_components_have_intervals(kind):
    options = {"interval": kind, "replicates": 19, "confidence": 0.9, "max_lag": 5}
    fit = draw(THREE, y=64, x=64).gsg.fit("gmix", components=3, **options)
    low, high = fit.indicator_length_scale_interval.values.T
    assert ((low < fit.indicator_length_scale) & (fit.indicator_length_scale < high)).all()


def test_each_frame_chooses_its_number_of_components():
    models = FINE, THREE, GSG(Lognormal(1.6), correlation=Exponential(2))
    stack = xr.concat([draw(each, y=64, x=64) for each in models], "time")
    fit = stack.gsg.fit("gmix", components="auto", max_lag=6, starts=12)
    assert fit.component_count.values.tolist() == [2, 3, 2]
    assert flags(fit.isel(time=2)) & Status.NO_SPLIT
    assert isinstance(fit.isel(time=0).gsg.model(), GMIX)
    assert "weight C" in words(fit) and "weight D" not in words(fit)
    for spatial in (False, True):
        labels = stack.gsg.classify(fit, spatial=spatial).label
        assert labels.max(["y", "x"]).values.tolist() == [1, 2, -1]


def test_the_plot_has_a_curve_for_each_indicator():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    fit = draw(THREE, y=64, x=64).gsg.fit("gmix", components="auto", max_lag=6, starts=12)
    curves = [line for line in fit.gsg.plot("indicator").lines if len(line.get_xdata()) > 100]
    for line, indicator in zip(curves, fit.gsg.model().indicators, strict=True):
        np.testing.assert_allclose(line.get_ydata(), indicator(line.get_xdata()))
    pyplot.close("all")


def test_components_and_indicator_have_their_own_anisotropy():
    parts = Exponential(6, ratio=0.5, angle=30), Exponential(5, ratio=0.4, angle=80)
    model = GMIX(0.4, (4, 0), (0.2, 0.1), parts, Exponential(10, ratio=0.3, angle=-50))
    fit = draw(model, y=256, x=256).gsg.fit("gmix", anisotropic=True, max_lag=16)
    found = fit.gsg.model()
    for ours, true in zip(
        (*found.correlations, found.indicator), (*parts, model.indicator), strict=True
    ):
        assert ours.length_scale == pytest.approx(true.length_scale, rel=0.15)
        assert ours.ratio == pytest.approx(true.ratio, rel=0.15)
        assert ours.angle == pytest.approx(true.angle, abs=5)
    np.testing.assert_allclose(fit.model_gamma, fit.gamma, rtol=0.06)


def test_a_volume_has_a_vertical_ratio():
    layered = Exponential(5, ratio=(0.6, 0.25), angle=20)
    field = draw(GMIX(0.4, (4, 0), (0.2, 0.1), (layered,) * 2, layered), z=24, y=48, x=48)
    fit = field.gsg.fit("gmix", anisotropic=True, max_lag=6)
    assert fit.indicator_anisotropy_vertical_ratio == pytest.approx(0.25, rel=0.15)
    np.testing.assert_allclose(fit.anisotropy_vertical_ratio, 0.25, rtol=0.2)


def test_transitions_give_the_weight_and_the_correlation():
    indicator = Exponential(5, ratio=0.5, angle=45)
    model = GMIX(0.3, (100, 0), (1, 1), FINE.correlations, indicator)
    fields = xgsg.simulate(model, {"y": 128, "x": 128}, 6, seed=0, method="transitions")
    ones = fields.values > 50
    assert ones.mean() == pytest.approx(0.3, abs=0.03)
    for y, x in ((0, 1), (1, 1), (1, -1), (3, 3), (6, 0)):
        unlike = (ones != np.roll(ones, (y, x), (1, 2)))[:, 8:-8, 8:-8].mean()
        assert 1 - unlike / (2 * ones.var()) == pytest.approx(indicator.at(x, y), abs=0.04)
    again = xgsg.simulate(model, {"y": 128, "x": 128}, 2, 0, chunks=1, method="transitions")
    np.testing.assert_array_equal(again, fields[:2])
    with pytest.raises(ValueError, match="has none"):
        xgsg.simulate(TAILED.components[0], {"x": 9}, method="transitions")
