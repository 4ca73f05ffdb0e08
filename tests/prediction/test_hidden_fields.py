"""GSG and GMIX predictions against samplers that share no code with them."""

import itertools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xgsg
from tests.prediction.cases import points, with_holes
from xgsg import GMIX, GSG, Exponential, Gamma, Lognormal, Pareto
from xgsg.prediction.laws import Law

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
X = np.array([0.0, 2, 3, 7, 1.2, 5, 12, 2])
MIXTURE = GMIX(0.35, (2, 0), (0.6, 0.3), (Exponential(5), Exponential(3)), Exponential(6))


def assert_same_law(found, draws):
    """Compare in probability: the share of the draws below each quantile."""
    shares = (draws <= found["quantile"].values[:, None]).mean(axis=1)
    assert_allclose(shares, np.broadcast_to(LEVELS[:, None], shares.shape), atol=0.02)
    assert_allclose((found["mean"] - draws.mean(axis=0)) / found["std"], 0, atol=0.05)
    assert_allclose(found["std"], draws.std(axis=0), rtol=0.05)


def metropolis(model, values, noise, rng, chains=20_000, steps=150):
    """Draw Y at X[4:], by chains on the quantiles of U at X[:4] with G integrated out."""
    rho = model.correlation(X[:, None] - X)

    def factors(scores):
        return model.scale * model.subordinator.ppf(stats.norm.cdf(scores))

    def covariance(u):
        return u[:, :, None] * rho[:4, :4] * u[:, None] + noise**2 * np.eye(4)

    def log_likelihood(scores):
        matrix = covariance(factors(scores))
        solved = np.linalg.solve(matrix, values - model.location)
        return -(solved @ (values - model.location) + np.linalg.slogdet(matrix)[1]) / 2

    scores = rng.normal(size=(4 * chains, 4))
    weights = np.exp(log_likelihood(scores))
    scores = scores[rng.choice(len(scores), chains, p=weights / weights.sum())]
    level = log_likelihood(scores)
    for _ in range(steps):
        proposal = 0.9 * scores + np.sqrt(1 - 0.81) * rng.normal(size=scores.shape)
        other = log_likelihood(proposal)
        moves = other - level > -rng.exponential(size=chains)
        scores[moves], level[moves] = proposal[moves], other[moves]
    u, free = factors(scores), rng.multivariate_normal(np.zeros(8), rho, chains, method="eigh")
    misses = values - model.location - u * free[:, :4] - noise * rng.normal(size=u.shape)
    field = (
        free[:, 4:] + (u * np.linalg.solve(covariance(u), misses[..., None])[..., 0]) @ rho[:4, 4:]
    )
    fresh = factors(rng.normal(size=u.shape))
    fresh[:, 3] = u[:, 1]
    return model.location + fresh * field


@pytest.mark.parametrize(
    ("subordinator", "noise"), [(Lognormal(1.4), 0), (Pareto(6), 0.5), (Gamma(3), 0)], ids=repr
)
def test_gsg_quantiles_match_long_chains(subordinator, noise):
    model = GSG(subordinator, 1 / subordinator.moment(1), 3, Exponential(9))
    values, count = np.array([4.0, 6.5, 3.4, 2.1]), 4 if noise else 3
    draws = metropolis(model, values, noise, np.random.default_rng(0), steps=10)
    found = points(values, x=X[:4]).gsg.predict(model, {"x": X[4:][:count]}, LEVELS, noise=noise)
    assert_same_law(found, draws[:, :count])


def mixture_draws(model, values, noise, x, rng, count=400_000):
    """Draw Y beyond the first of x: patterns from the prior, resampled by their likelihoods."""
    size, lags = len(values), x[:, None] - x
    latent = rng.multivariate_normal(0 * x, model.gaussian_parts[2](lags), count, method="eigh")
    labels = (latent <= stats.norm.isf(model.weight)).astype(int)
    codes, laws = labels @ 2 ** np.arange(len(x))[::-1], []
    for pattern in map(np.array, itertools.product((0, 1), repeat=len(x))):
        covariance = sum(
            variance * rho(lags) * np.outer(pattern == part, pattern == part)
            for part, (variance, rho) in enumerate(
                zip(model.variances, model.correlations, strict=True)
            )
        )
        mean, among = (
            np.array(model.means)[pattern],
            covariance[:size, :size] + noise**2 * np.eye(size),
        )
        weights = np.linalg.solve(among, covariance[:size, size:])
        laws.append(
            (
                stats.multivariate_normal.pdf(values, mean[:size], among),
                mean[size:] + (values - mean[:size]) @ weights,
                covariance[size:, size:] - covariance[size:, :size] @ weights,
            )
        )
    chances = np.bincount(codes, minlength=len(laws)) * np.array([law[0] for law in laws])
    counts = rng.multinomial(40_000, chances / chances.sum())
    return np.vstack(
        [
            rng.multivariate_normal(*law[1:], n, method="eigh")
            for law, n in zip(laws, counts, strict=True)
        ]
    )


@pytest.mark.parametrize("noise", [0, 0.4])
def test_gmix_quantiles_match_an_enumeration_of_patterns(noise):
    values, x = np.array([2.4, 1.1, 0.9, -0.3]), X if noise else X[:7]
    draws = mixture_draws(MIXTURE, values, noise, x, np.random.default_rng(0))
    found = points(values, x=x[:4]).gsg.predict(MIXTURE, {"x": x[4:]}, LEVELS, noise=noise)
    assert_same_law(found, draws)


@pytest.mark.parametrize(
    "model",
    [
        GSG(Lognormal(1.5), correlation=Exponential(6)),
        GMIX(0.4, (3, 0), (0.3, 0.2), (Exponential(4),) * 2, Exponential(6)),
    ],
    ids=["gsg", "gmix"],
)
def test_intervals_cover_in_frames_too_large_for_a_dense_chain(model):
    truth = xgsg.simulate(model, {"y": 48, "x": 48}, seed=0)
    data = with_holes(truth, 150, 1.5)
    filled, gaps = data.gsg.predict(model), data.isnull()
    low, _, high = filled["quantile"]
    assert gaps.sum() > 700
    assert 0.86 < ((low < truth) & (truth < high)).where(gaps).mean() < 0.94
    assert not filled["status"].any()


def test_moments_that_do_not_exist_are_not_invented():
    found = xr.DataArray([1, np.nan], dims="x").gsg.predict(
        GSG(Pareto(1.5), correlation=Exponential(3))
    )
    assert found["std"][1] == np.inf
    assert np.isfinite(found["quantile"]).all()


@pytest.mark.parametrize("count", [2, 300])
def test_quantiles_and_scores_of_mixtures_match_their_definitions(count):
    rng = np.random.default_rng(0)
    weights, means = rng.dirichlet(np.full(count, 9)), np.sort(rng.normal(0, 3, (1, count)))
    spreads = rng.uniform(0.3, 1, (1, count))
    law = Law.of(weights, means, spreads**2, np.zeros(1))
    grid = np.linspace(-20, 20, 8001)
    below = stats.norm.cdf(grid[:, None], means, spreads) @ weights
    assert_allclose(np.interp(law.quantiles(LEVELS)[:, 0], grid, below), LEVELS, atol=1e-4)
    probability, score = law.scores(np.array([1.0025]))[:, 0]
    assert_allclose(probability, np.interp(1.0025, grid, below), atol=1e-4)
    assert_allclose(score, 0.005 * np.sum((below - (grid > 1.0025)) ** 2), rtol=0.01)
