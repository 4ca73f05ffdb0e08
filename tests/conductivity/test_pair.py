import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from xgsg import GSG, TPV, Exponential, Gamma, Gaussian, Lognormal, Matern, Pareto, Spherical
from xgsg.conductivity import GSGPair

FIRST = GSG(Lognormal(1.6), 0.02, -0.85, Exponential(4))
SECOND = GSG(Gamma(5), 0.1, -7, Exponential(9))
PAIR = GSGPair(FIRST, SECOND, -0.6)


def with_correlations(first, second, strength=0.0, cross=None):
    fields = (GSG(Lognormal(2), correlation=each) for each in (first, second))
    return GSGPair(*fields, strength, cross)


@pytest.mark.parametrize(("p", "q"), [(0, 0), (1, 1), (2, 0), (3, 1), (2, 3), (6, 4), (7, 9)])
@pytest.mark.parametrize("lag", [0, 3.0])
def test_cross_moments_match_gauss_hermite_sums(p, q, lag):
    z, weights = special.roots_hermitenorm(20)
    rho = -0.6 * np.exp(-lag / 6)
    other = rho * z[:, None] + np.sqrt(1 - rho**2) * z
    gaussian = weights @ (z[:, None] ** p * other**q) @ weights / (2 * np.pi)
    factor = 0.02**p * np.exp(0.08 * p**2) * 0.1**q * special.poch(5, q)
    assert PAIR.cross_moment(p, q, lag) / factor == pytest.approx(gaussian, rel=1e-11, abs=1e-13)


def test_cross_covariance_has_no_nugget():
    sill = -0.6 * 0.02 * np.exp(0.08) * 0.5
    assert PAIR.cross_covariance([0, 1e-12, 6]) == pytest.approx([sill, sill, sill / np.e])
    assert PAIR.cross_variogram(6) == pytest.approx(sill * (1 - 1 / np.e))


def test_extreme_moments():
    small = GSG(Lognormal(2), 0.1)
    expected = np.exp(special.gammaln(401) - special.gammaln(201) + 200 * np.log(0.01 / 2))
    assert GSGPair(small, small, 1).cross_moment(200, 200) == pytest.approx(expected, rel=1e-9)
    assert np.isnan(GSGPair(GSG(Pareto(3)), small, 0.5).cross_moment(3, 1))


def test_gaussian_joint_density():
    pair = GSGPair(GSG(Lognormal(2), 2, 1), GSG(Gamma(np.inf), 3e-9, 0), 0.8)
    expected = stats.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]]).pdf([0.5, -1]) / 6e-9
    assert pair.joint_pdf(2, -3e-9) == pytest.approx(expected)


@pytest.mark.parametrize("point", [(0, 0), (0.4, -3), (-2, 6), (9, 25)])
def test_joint_density_matches_a_double_sum(point):
    logs = np.linspace(-6, 6, 1201)
    u, v = np.exp(logs)[:, None], np.exp(logs)
    first, second = point[0] / u, point[1] / v
    normal = np.exp(-(first**2 + 1.2 * first * second + second**2) / 1.28) / (1.6 * np.pi)
    expected = np.sum(normal * stats.lognorm(0.4).pdf(u) * stats.gamma(5).pdf(v)) * 1e-4
    ours = PAIR.joint_pdf(-0.85 + 0.02 * point[0], -7 + 0.1 * point[1]) * 0.002
    assert ours == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("order", [1, -1])
def test_joint_density_integrates_to_the_marginal(order):
    heavy, normal = GSG(Pareto(3)), GSG(Lognormal(2))
    pair, z = GSGPair(*[heavy, normal][::order], 0.99), np.linspace(-7, 7, 701)
    density = pair.joint_pdf(*[2.5, z][::order])
    assert integrate.trapezoid(density, z) == pytest.approx(heavy.pdf(2.5), rel=1e-7)


def test_joint_density_at_the_edges():
    np.testing.assert_array_equal(PAIR.joint_pdf([np.nan, np.inf], -7), [np.nan, 0])
    assert GSGPair(FIRST, GSG(Gamma(0.5)), 0.3).joint_pdf(-0.8, 0) == np.inf
    with pytest.raises(ValueError, match="between -1 and 1"):
        GSGPair(FIRST, FIRST, 1).joint_pdf(0, 0)


@settings(max_examples=30)
@given(st.floats(0.2, 5), st.floats(0.2, 5), st.sampled_from([1, 2, 3]), st.sampled_from([1e-9, 1]))
def test_limit_matches_the_exponential_spectra(second, cross, ndim, unit):
    frequency = np.geomspace(1e-5, 1e7, 4000)

    def spectrum(length):
        return length**ndim / (1 + (frequency * length) ** 2) ** ((ndim + 1) / 2)

    exact = np.min(np.sqrt(spectrum(1) * spectrum(second)) / spectrum(cross))
    pair = with_correlations(
        Exponential(unit), Exponential(second * unit), 0, Exponential(cross * unit)
    )
    assert exact * (1 - 1e-7) <= pair.largest_cross_correlation(ndim) <= exact * 1.02


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_limit_for_gaussian_correlations(ndim):
    limit = with_correlations(Gaussian(1), Gaussian(2)).largest_cross_correlation(ndim)
    assert limit == pytest.approx(0.8 ** (ndim / 2), rel=1e-6)


@pytest.mark.parametrize(
    "models",
    [
        (Spherical(1), Spherical(2), None),
        (Matern(1, 0.4), Matern(2, 1.5), None),
        (TPV(0.2, 0.05, 2), TPV(0.4, 0.1, 1), None),
        (Exponential(1), Spherical(3), Gaussian(1)),
    ],
)
def test_limit_matches_the_eigenvalues_of_a_covariance_matrix(models):
    pair = with_correlations(*models[:2], 0, models[2])
    lags = 0.04 * np.subtract.outer(np.arange(400), np.arange(400))
    first, second, cross = (
        model(lags[:, 0])[np.rint(abs(lags) / 0.04).astype(int)] for model in pair._correlations
    )
    whitened = np.linalg.solve(np.linalg.cholesky(first), cross)
    whitened = np.linalg.solve(np.linalg.cholesky(second), whitened.T)
    on_this_grid = 1 / np.linalg.norm(whitened, 2)
    assert pair.largest_cross_correlation() == pytest.approx(on_this_grid, rel=0.07)


@pytest.mark.parametrize(
    "models",
    [
        (Exponential(1), Exponential(4), None),
        (Gaussian(1), Gaussian(1), Exponential(1)),
        (Exponential(1), Exponential(1), Exponential(1, nugget=0.01)),
        (Exponential(1), Exponential(4, ratio=0.25), Exponential(1)),
    ],
)
def test_an_impossible_cross_correlation_raises(models):
    with pytest.raises(ValueError, match=r"No fields in 1-D .* can be at most"):
        with_correlations(*models[:2], -0.85, models[2])


def test_the_nuggets_have_a_limit_of_their_own():
    first, second, cross = (Exponential(1, nugget=nugget) for nugget in (0.1, 0.4, 0.5))
    limit = with_correlations(first, second, 0, cross).largest_cross_correlation()
    assert limit == pytest.approx(np.sqrt(0.1 * 0.4) / 0.5)


def test_validity_depends_on_the_dimension():
    pair = with_correlations(Exponential(1), Exponential(4), 0.76)
    assert pair.simulate({"x": 20}, seed=0).attrs["correlation_error"] == 0
    with pytest.raises(ValueError, match=r"No fields in 2-D .* at most 0\.72"):
        pair.simulate({"y": 20, "x": 20})


def test_unlike_families_need_a_cross_model():
    assert with_correlations(Exponential(1), Gaussian(1)).cross_covariance(1.0) == 0
    with pytest.raises(ValueError, match="cross_model="):
        with_correlations(Exponential(1), Gaussian(1), 0.3)
