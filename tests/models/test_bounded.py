"""Bounded fields, against a closed form and against simulation."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xgsg
from xgsg import GSG, BoundedGSG, Exponential, Gamma, Lognormal, Pareto

LN_K = GSG(Lognormal(1.5), 1.2, 0.0, Exponential(3))


def test_a_bounded_gaussian_has_its_closed_form():
    model, normal = BoundedGSG(GSG(Lognormal(2)), -1, 2), stats.norm
    inside = np.exp(0.5) * (normal.cdf(1) - normal.cdf(-2))
    expected = inside + np.exp(-1) * normal.cdf(-1) + np.exp(2) * normal.sf(2)
    assert model.exp_moment() == pytest.approx(expected, rel=1e-9)
    mean = normal.pdf(-1) - normal.pdf(2) - normal.cdf(-1) + 2 * normal.sf(2)
    assert model.mean == pytest.approx(mean, rel=1e-9)
    assert model.ppf([0.01, 0.5, 0.999]) == pytest.approx([-1, 0, 2])
    assert model.cdf([-1.1, -1, 2]) == pytest.approx([0, normal.cdf(-1), 1])


def test_distant_bounds_change_nothing():
    field = GSG(Gamma(5), 0.2, 3, Exponential(3))
    model, lags = BoundedGSG(field, -40, 40), np.array([0, 1, 5])
    assert (model.variance, model.kurtosis) == pytest.approx((field.variance, field.kurtosis))
    assert model.variogram(lags) == pytest.approx(field.variogram(lags), rel=1e-6)
    assert model.increment_cdf(-1, lags) == pytest.approx(field.increment_cdf(-1, lags), abs=1e-3)
    assert model.increment_pdf(1, 2) == pytest.approx(field.increment_pdf(1, 2), rel=0.01)


@pytest.mark.parametrize("field", [LN_K, GSG(Pareto(1.5), 0.5, 0.0, Exponential(3))])
def test_simulated_fields_follow_the_formulas(field):
    model = BoundedGSG(field, -2, 4)
    values = xgsg.simulate(model, {"x": 600_000}, seed=0).values
    assert (values.min(), values.max()) == (-2, 4)
    assert np.isin(values, (-2, 4)).mean() == pytest.approx(model.share_at_bounds, rel=0.03)
    assert values.mean() == pytest.approx(model.mean, abs=0.015)
    assert values.var() == pytest.approx(model.variance, rel=0.02)
    for order in 1, -1:
        assert np.exp(order * values).mean() == pytest.approx(model.exp_moment(order), rel=0.03)
    for lag in 1, 6:
        d = values[lag:] - values[:-lag]
        assert np.mean(d**2) / 2 == pytest.approx(model.variogram(lag), rel=0.02)
        kurtosis = np.mean(d**4) / np.mean(d**2) ** 2
        assert kurtosis == pytest.approx(model.increment_kurtosis(lag), rel=0.03)
        assert np.mean(d <= -1) == pytest.approx(model.increment_cdf(-1, lag), abs=0.004)
        density = np.mean(np.abs(d - 1) < 0.1) / 0.2
        assert density == pytest.approx(model.increment_pdf(1, lag), rel=0.04)


def test_conditioning():
    model = BoundedGSG(LN_K, -2, 4)
    wells = xr.DataArray([3.5, -1.0], {"x": ("well", [5, 20])}, dims="well")
    fields = xgsg.simulate(model, {"x": 40}, 20, seed=0, data=wells)
    assert (fields.sel(x=[5, 20]) == wells.values).all()
    assert (fields.min(), fields.max()) == (-2, 4)
    with pytest.raises(ValueError, match="between the bounds"):
        xgsg.simulate(model, {"x": 40}, data=wells + 1)


def test_bounds_must_hold_the_location():
    with pytest.raises(ValueError, match="logarithms too"):
        BoundedGSG(LN_K, 1e-9, 1e-3)
