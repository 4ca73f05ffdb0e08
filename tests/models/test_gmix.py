"""The GMIX model's formulas against numerical integration. Ensembles: tests/simulation."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate, stats

from xgsg.models import GMIX, TPV, Exponential, Gaussian, Spherical

# The synthetic case of Siena et al. (2023), and one with nothing in common between its parts.
PAPER = GMIX(0.2, (2.5, 0.5), (0.15, 0.05), (Exponential(6), Exponential(6)), Exponential(6.4))
UNLIKE = GMIX(
    0.7,
    (-1, 0.4),
    (0.3, 1.1),
    (Spherical(9, ratio=0.5, nugget=0.1), TPV(0.3, 1, 20)),
    Exponential(4, angle=60, ratio=0.7, nugget=0.05),
)
STEP = 0.02
GRID = np.arange(-14, 14, STEP)


@pytest.mark.parametrize("model", [PAPER, UNLIKE], ids=["paper", "unlike"])
class TestAgainstIntegration:
    def test_values(self, model):
        mass = STEP * model.pdf(GRID)
        assert (mass.sum(), mass @ GRID) == pytest.approx((1, model.mean))
        central = [mass @ (GRID - model.mean) ** order for order in range(7)]
        assert [model.moment(order) for order in range(7)] == pytest.approx(central)
        assert model.variance == pytest.approx(central[2])
        assert model.skewness == pytest.approx(central[3] / central[2] ** 1.5)
        assert model.excess_kurtosis == pytest.approx(central[4] / central[2] ** 2 - 3)
        assert model.absolute_moment(3.5) == pytest.approx(mass @ abs(GRID - model.mean) ** 3.5)
        assert model.cdf(0.9) == pytest.approx(integrate.quad(model.pdf, -14, 0.9)[0])

    def test_quantiles_logarithms_and_samples(self, model):
        p = np.array([0, 1e-200, 0.3, 0.8, 1 - 2.0**-40, 1])
        assert_allclose(model.cdf(model.ppf(p)), p, rtol=1e-10)
        assert_allclose(model.sf(model.ppf(p)), 1 - p, rtol=1e-10)
        assert np.isnan(model.ppf([-1, 2, np.nan])).all()
        assert model.logpdf(1.0) == pytest.approx(np.log(model.pdf(1.0)))
        assert -np.inf < model.logpdf(1e3) < -1e5
        assert stats.kstest(model.sample(0, 20000), model.cdf).pvalue > 1e-3

    @pytest.mark.parametrize("lag", [1, {"x": -3, "y": 5}])
    def test_joint_density_gives_everything_else(self, model, lag):
        y = GRID[::2]
        joint = model.joint_pdf(y[:, None], y, lag)
        mass, d = joint * (2 * STEP) ** 2, y[:, None] - y
        assert_allclose(joint, joint.T, atol=1e-13)
        assert_allclose(2 * STEP * joint.sum(axis=0), model.pdf(y), atol=1e-12)
        assert model.covariance(lag) == pytest.approx((y - model.mean) @ mass @ (y - model.mean))
        for offset in 0, 10, 50:
            expected = 2 * STEP * np.trace(joint, offset)
            assert model.increment_pdf(2 * STEP * offset, lag) == pytest.approx(expected)
        moments = [np.sum(mass * d**order) for order in range(5)]
        assert [model.increment_moment(order, lag) for order in range(5)] == pytest.approx(moments)
        assert model.increment_kurtosis(lag) == pytest.approx(moments[4] / moments[2] ** 2)
        assert model.variogram(lag) == pytest.approx(moments[2] / 2)
        assert model.increment_absolute_moment(4.5, lag) == pytest.approx(
            np.sum(mass * abs(d) ** 4.5)
        )
        below = integrate.quad(model.increment_pdf, -14, 0.7, args=(lag,))[0]
        assert model.increment_cdf(0.7, lag) == pytest.approx(below)

    def test_integral_scale_and_nugget(self, model):
        area = integrate.quad(model.covariance, 0, 600, points=[1, 5, 9, 50])[0]
        assert model.integral_scale == pytest.approx(area / model.variance, rel=1e-6)
        assert model.nugget == pytest.approx(model.variogram(1e-14))
        assert (model.covariance(0), model.variogram(0)) == pytest.approx((model.variance, 0))
        assert model.increment_cdf([-1, 0], 0).tolist() == [0, 1]


def test_a_distance_runs_along_the_indicators_major_axis():
    vector = {"x": 1, "y": np.sqrt(3)}
    assert UNLIKE.covariance(2) == pytest.approx(UNLIKE.covariance(vector))


def test_any_unit_and_labels():
    lengths = Exponential(6e-9), Exponential(6e-9)
    tiny = GMIX(0.2, [2.5e-9, 0.5e-9], np.array([0.15e-18, 0.05e-18]), lengths, Exponential(6.4e-9))
    assert pickle.loads(pickle.dumps(tiny)) == tiny
    assert_allclose(tiny.ppf(0.9), 1e-9 * PAPER.ppf(0.9), rtol=1e-12)
    assert_allclose(tiny.integral_scale, 1e-9 * PAPER.integral_scale, rtol=1e-12)
    lag, d = xr.DataArray([1, 2, 3], dims="lag"), xr.DataArray([0, 2], dims="d")
    density = tiny.increment_pdf(1e-9 * d, 1e-9 * lag)
    xr.testing.assert_allclose(1e-9 * density, PAPER.increment_pdf(d, lag))
    assert density.sizes == {"d": 2, "lag": 3}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weight": 1}, r"weight must lie in \(0, 1\)"),
        ({"means": (1, 2, 3)}, "must be a pair"),
        ({"variances": (1, 0)}, r"variance must lie in \(0, inf\)"),
        ({"correlations": Gaussian(1)}, "must be a pair"),
    ],
)
def test_invalid_parameters_raise(change, message):
    with pytest.raises(ValueError, match=message):
        replace(PAPER, **change)


def test_lags_need_the_correlations():
    with pytest.raises(ValueError, match="indicator="):
        GMIX(0.2, (1, 0), (1, 1)).variogram(1)


def test_quantiles_of_sizes_match_the_distribution_function_and_are_zero_at_lag_zero():
    lengths = Exponential(3), Gaussian(5)
    model, levels = GMIX(0.3, (2, 0), (0.2, 0.1), lengths, lengths[0]), np.array([0.5, 0.99])
    lags = np.array([0, 0.1, 2, 50, np.nan])
    quantiles = model.size_quantiles(levels, lags)
    assert not quantiles[0].any()
    assert np.isnan(quantiles[-1]).all()
    # They are promised to about a thousandth.
    for side in (-1, 1):
        beyond = 2 * model.increment_cdf(-quantiles[1:-1] * (1 + side * 2e-3), lags[1:-1, None])
        assert np.all(np.sign(1 - levels - beyond) == side)
