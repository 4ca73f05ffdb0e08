"""The GSG model's densities and moments."""

import pickle

import mpmath
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from tests.models import brute_force
from tests.models.reference import DENSITIES
from xgsg.models import GSG, Exponential, Gamma, Lognormal, Pareto, as_subordinator

WEIBULL = as_subordinator(stats.weibull_min(2.5))
TYPICAL = [Lognormal(1.5), Pareto(7), Gamma(3), WEIBULL, Lognormal(2)]
EXTREME = [
    *map(Lognormal, [1.9999, 1.98, 1.2, 0]),
    *map(Pareto, [1.5, 4.36, 3000]),
    *map(Gamma, [1, 50, 3e5]),
]
MULTIPLES = np.array([1e-6, 0.3, 1, 3, 6, 12, 20, 100, 1e4])


def assert_close_down_to(smallest, actual, expected):
    shown = expected > smallest
    assert_allclose(actual[shown], expected[shown], rtol=1e-7)
    assert (actual[~shown] < 10 * smallest).all()


@pytest.mark.parametrize(("subordinator", "points", "marginal", "increments"), DENSITIES)
def test_reference_densities(subordinator, points, marginal, increments):
    model = GSG(subordinator)
    assert_allclose(model.pdf(points), marginal, rtol=1e-6)
    for rho, expected in increments.items():
        assert_allclose(model.increment_pdf(points, rho=rho), expected, rtol=1e-6)


@pytest.mark.parametrize("subordinator", [*EXTREME, Gamma(0.2), WEIBULL], ids=repr)
def test_values_far_into_the_tails(subordinator):
    model, y = GSG(subordinator), subordinator.ppf(0.5) * MULTIPLES
    grid = brute_force.log_grid(brute_force.frozen(subordinator), 3000, low=1e-30)
    assert_close_down_to(1e-250, model.pdf(-y), brute_force.mixed(y, *grid))
    assert_close_down_to(1e-250, model.cdf(-y), brute_force.mixed(y, *grid, tail=True))


@pytest.mark.parametrize("subordinator", EXTREME, ids=repr)
@pytest.mark.parametrize("rho", [-0.9, 0.999])
def test_increments_far_into_the_tails(subordinator, rho):
    model, d = GSG(subordinator), subordinator.ppf(0.5) * MULTIPLES * np.sqrt(1 - rho)
    grid = brute_force.increment_grid(subordinator, rho)
    assert_close_down_to(1e-40, model.increment_pdf(d, rho=rho), brute_force.mixed(d, *grid))
    tails = brute_force.mixed(d[2::3], *grid, tail=True)
    assert_close_down_to(1e-40, model.increment_cdf(-d[2::3], rho=rho), tails)


@pytest.mark.parametrize("rho", [-0.9, 0.5, 0.99])
def test_weibull_increments_against_a_plain_grid(rho):
    logs, log_weights = brute_force.log_grid(WEIBULL.distribution, 60, 1e-11, 1e-30)
    u, d = np.exp(logs), np.array([0, 0.1, 1, 5])
    log_spread = np.log(u[:, None] ** 2 + u**2 - 2 * rho * u[:, None] * u) / 2
    expected = brute_force.mixed(d, log_spread, np.add.outer(log_weights, log_weights))
    assert_allclose(GSG(WEIBULL).increment_pdf(d, rho=rho), expected, rtol=1e-7)


def test_tails_beyond_the_reach_of_scipys_quantiles():
    # The log-logistic tail is that of Pareto, and a half-normal U makes a product of normals.
    assert_allclose(GSG(stats.fisk(5)).pdf([1e4, 1e20]), GSG(Pareto(5)).pdf([1e4, 1e20]), rtol=1e-7)
    y = np.array([1e-40, 1e-15, 1, 300])
    assert_allclose(GSG(stats.halfnorm()).pdf(y), special.k0(y) / np.pi, rtol=1e-7)


@pytest.mark.parametrize("y", [3.0, 300.0, 1e5, 1e120])
def test_logpdf_where_the_density_underflows(y):
    # Closed forms: an incomplete gamma function for Pareto, and Laplace's law for Rayleigh.
    a, half = mpmath.mpf(400), mpmath.mpf(y) ** 2 / 2
    pareto = a / mpmath.sqrt(8 * mpmath.pi) * mpmath.gammainc((a + 1) / 2, 0, half)
    expected = float(mpmath.log(pareto) - (a + 1) / 2 * mpmath.log(half))
    assert GSG(Pareto(400)).logpdf(y) == pytest.approx(expected, rel=1e-9)
    assert GSG(stats.rayleigh()).logpdf(-y) == pytest.approx(-y - np.log(2), rel=1e-9)


@pytest.mark.parametrize("subordinator", TYPICAL, ids=repr)
class TestContract:
    @pytest.fixture
    def model(self, subordinator):
        return GSG(subordinator, scale=1.7, location=-3, correlation=Exponential(4, nugget=0.1))

    @staticmethod
    def integral(density, order):
        x = np.exp(np.arange(-45, 14, 0.1))
        return 0.2 * np.sum(x ** (order + 1) * density(x))

    def test_density_returns_the_moments(self, model):
        for order in 0, 2, 4, 0.7, -0.5, 3:
            found = self.integral(lambda x: model.pdf(model.location + x), order)
            assert found == pytest.approx(model.absolute_moment(order), rel=1e-8)
        assert (model.moment(0), model.moment(3)) == (pytest.approx(1), 0)
        assert model.variance == pytest.approx(model.moment(2))
        assert model.kurtosis == pytest.approx(model.moment(4) / model.variance**2)

    @pytest.mark.parametrize("rho", [-0.9, 0.3, 0.999])
    def test_increment_density_returns_the_moments(self, model, rho):
        for order in 0, 2, 4, 0.7, -0.5, 3:
            found = self.integral(lambda d: model.increment_pdf(d, rho=rho), order)
            assert found == pytest.approx(model.increment_absolute_moment(order, rho=rho), rel=1e-7)
            if order in (0, 2, 4):
                assert found == pytest.approx(model.increment_moment(order, rho=rho), rel=1e-7)
        second, fourth = (model.increment_moment(order, rho=rho) for order in (2, 4))
        assert model.increment_kurtosis(rho=rho) == pytest.approx(fourth / second**2)
        assert model.increment_moment(3, rho=rho) == 0

    def test_quantiles_invert_the_distribution(self, model):
        p = np.array([0, 1e-100, 1e-9, 0.2, 0.5 - 1e-9, 0.5, 0.97, 1])
        y = model.ppf(p)
        assert_allclose(model.cdf(y), p, rtol=1e-9)
        assert_allclose(model.sf(2 * model.location - y), p, rtol=1e-9)
        assert_allclose(np.exp(model.logpdf(y)), model.pdf(y), rtol=1e-12)
        assert np.isnan(model.ppf([-0.1, 1.1, np.nan])).all()

    def test_samples_follow_the_distributions(self, model):
        rng = np.random.default_rng(1)
        assert stats.kstest(model.sample(rng, 5000), model.cdf).pvalue > 1e-3
        rho = model.correlation(1)
        pair = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], 5000)
        d = model.scale * np.diff(model.subordinator.sample(rng, pair.shape) * pair)[:, 0]
        assert stats.kstest(d, lambda x: model.increment_cdf(x, lag=1)).pvalue > 1e-3

    def test_joint_density_sums_to_the_increment_density(self, model):
        size = np.sqrt(model.variance)
        turn = np.arange(-4, 4, 0.05)
        middle, width = model.location + size * np.sinh(turn), 0.05 * size * np.cosh(turn)
        found = width @ model.joint_pdf(middle - size, middle + size, lag=2)
        # The gamma density has a cusp at its centre, which limits the trapezoid rule.
        assert found == pytest.approx(model.increment_pdf(2 * size, lag=2), rel=1e-4)

    def test_spatial_summaries_agree(self, model):
        lags = np.array([0, 1e-12, 1, 30])
        assert_allclose(model.variogram(lags), model.variance - model.covariance(lags), atol=1e-14)
        assert model.nugget == pytest.approx(model.variogram(1e-12))
        area = self.integral(model.covariance, 0) / 2
        assert model.integral_scale == pytest.approx(area / model.variance)
        assert model.variogram({"x": 3, "y": 4}) == pytest.approx(model.variogram(5))

    def test_an_increment_at_lag_zero_is_zero(self, model):
        assert model.increment_moment(4, lag=0) == model.increment_absolute_moment(1.5, lag=0) == 0
        assert model.increment_cdf([-1, 0, 1], lag=0).tolist() == [0, 1, 1]
        assert model.increment_pdf([0, 1], lag=0).tolist() == [np.inf, 0]

    def test_any_unit(self, model):
        tiny = GSG(model.subordinator, 1.7e-9, -3e-9, Exponential(4e-9, nugget=0.1))
        assert_allclose(tiny.pdf(2e-9), 1e9 * model.pdf(2), rtol=1e-12)
        assert_allclose(tiny.ppf(0.9), 1e-9 * model.ppf(0.9), rtol=1e-11)
        assert_allclose(tiny.increment_cdf(1e-9, 2e-9), model.increment_cdf(1, 2), rtol=1e-12)
        assert_allclose(tiny.increment_moment(4, 2e-9), 1e-36 * model.increment_moment(4, 2))
        assert pickle.loads(pickle.dumps(tiny)) == tiny


@pytest.mark.parametrize(
    "subordinator", [Lognormal(1.9), Pareto(4.36), Gamma(4), WEIBULL], ids=repr
)
@pytest.mark.parametrize("rho", [-0.9, 0.999])
def test_joint_density_against_a_plain_grid(subordinator, rho):
    points = subordinator.ppf(0.5) * np.array([(0.1, 0.2), (1, -1.1), (0, 0.1), (3, 2)])
    points[:, 1] *= np.sign(rho * points[:, 1])
    expected = [
        brute_force.joint(subordinator, *point, rho, 50 if rho < 0 else 160) for point in points
    ]
    assert_allclose(GSG(subordinator).joint_pdf(*points.T, rho=rho), expected, rtol=1e-6)


@settings(max_examples=15)
@given(
    st.one_of(
        st.floats(0.5, 2).map(Lognormal),
        st.floats(0.7, 12).map(lambda power: Pareto(10**power)),
        st.floats(-0.7, 12).map(lambda power: Gamma(10**power)),
    ),
    st.floats(-1, 0.9999),
)
def test_quadrature_returns_the_closed_forms(subordinator, rho):
    model = GSG(subordinator)
    for order in 2, 4:
        found = model.increment_absolute_moment(order, rho=rho)
        assert found == pytest.approx(model.increment_moment(order, rho=rho), rel=1e-8)


def test_moments_that_do_not_exist_are_infinite():
    model = GSG(Pareto(4), correlation=Exponential(1))
    assert model.kurtosis == model.moment(4) == model.moment(5) == np.inf
    assert model.increment_moment(4, 1) == model.increment_kurtosis(1) == np.inf
    assert model.increment_absolute_moment(4.5, 1) == model.absolute_moment(-1) == np.inf
    wild = GSG(Pareto(1.5), correlation=Exponential(1))
    assert wild.variance == wild.nugget == wild.variogram(1) == wild.covariance(0) == np.inf
    assert (wild.integral_scale, wild.variogram(0)) == (0, 0)
    beyond_floats = GSG(Lognormal(-30))
    assert beyond_floats.nugget == beyond_floats.increment_moment(4, rho=0.3) == np.inf
    barely = GSG(Pareto(4.001))
    found = barely.increment_absolute_moment(4, rho=0.5)
    assert found == pytest.approx(barely.increment_moment(4, rho=0.5), rel=1e-8)


def test_densities_at_the_centre():
    assert GSG(Gamma(1)).pdf(0) == GSG(Gamma(0.5)).increment_pdf(0, rho=0.3) == np.inf
    assert GSG(Gamma(3)).pdf(0) == pytest.approx(0.5 / np.sqrt(2 * np.pi))
    model = GSG(Gamma(0.7))
    assert model.increment_pdf(0, rho=0.3) == pytest.approx(model.increment_pdf(1e-30, rho=0.3))
    assert GSG(Lognormal(2)).cdf(-30) == pytest.approx(special.ndtr(-30), rel=1e-12, abs=0)


def test_labels_laziness_and_missing_values(no_compute):
    model = GSG(Lognormal(1.5), correlation=Exponential(3))
    lag = xr.DataArray([1, 2, np.nan], dims="lag")
    d = xr.DataArray([0, 1, 900, np.inf, np.nan], {"d": ("d", range(5), {"units": "m"})}, "d")
    d.attrs["units"] = "m"
    with no_compute():
        lazy = model.increment_pdf(d.chunk(2), lag)
        bare = model.cdf(d.chunk(2).data)
    assert_array_equal(bare, model.cdf(xr.Dataset({"values": d}))["values"])
    assert lazy.dims == ("d", "lag")
    assert (lazy.attrs, lazy.d.attrs) == ({}, {"units": "m"})
    one_by_one = [[model.increment_pdf(x, h) for h in lag.values] for x in d.values]
    assert_array_equal(lazy, one_by_one)
    assert lazy.isnull().sum() == 7
    assert np.isnan(model.pdf(np.ma.masked_equal([1, -999], -999))).tolist() == [False, True]
    assert model.ppf([]).shape == model.increment_cdf([], 1).shape == (0,)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda model: GSG(Gamma(2), scale=0), ValueError, r"scale must lie in \(0, inf\)"),
        (lambda model: GSG(Gamma(2), location=np.nan), ValueError, "location"),
        (lambda model: GSG(Gamma(2), correlation=3), TypeError, "xgsg.Exponential"),
        (lambda model: model.variogram(1), ValueError, "no correlation"),
        (lambda model: model.increment_pdf(1), TypeError, "exactly one"),
        (lambda model: model.increment_pdf(1, 1, rho=0), TypeError, "exactly one"),
        (lambda model: model.increment_cdf(1, rho=[0, 1.01]), ValueError, r"\[-1, 1\]"),
        (lambda model: model.joint_pdf(1, 1, rho=1), ValueError, "-1 < rho < 1"),
        (lambda model: model.moment(1.5), ValueError, "whole order"),
        (lambda model: model.pdf(1j), TypeError, "complex"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(GSG(Gamma(2)))
