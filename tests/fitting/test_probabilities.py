"""The quick bin probabilities of the likelihoods, against the exact model and simulation."""

import numpy as np
import pytest
from scipy import stats

import xgsg
from xgsg.fitting.gsg import likelihoods, probabilities
from xgsg.fitting.gsg.families import as_family

SUBORDINATORS = [
    xgsg.Lognormal(2),
    xgsg.Lognormal(1.9),
    xgsg.Lognormal(1.2),
    xgsg.Pareto(3),
    xgsg.Gamma(2),
    stats.weibull_min(2.5),
]
EDGES = np.sinh(np.linspace(-2.5, 2.5, 15)) + 0.03


@pytest.fixture(params=SUBORDINATORS, ids=lambda each: repr(xgsg.GSG(each).subordinator))
def case(request):
    """The model whose U has geometric mean 1, and its log quantiles."""
    family, subordinator = as_family(request.param), xgsg.GSG(request.param).subordinator
    logs, mean = family.log_quantiles(float(family.spread_at(subordinator.shape)))
    return xgsg.GSG(subordinator, np.exp(-mean)), logs


def test_values(case):
    model, logs = case
    wanted = np.diff(model.cdf(EDGES), prepend=0, append=1)
    np.testing.assert_allclose(probabilities.of_values(logs, EDGES), wanted, atol=1e-4)


@pytest.mark.parametrize("rho", [-0.5, 0.7, 0.999])
def test_sizes(case, rho):
    (model, logs), edges = case, np.append(0, np.geomspace(0.01, 8, 12))
    wanted = np.diff(2 * model.increment_cdf(edges, rho=rho) - 1, append=1)
    np.testing.assert_allclose(probabilities.of_sizes(logs, 1 - rho, edges), wanted, atol=1e-4)


@pytest.mark.parametrize("rho", [0.3, 0.93, 0.995])
def test_pairs(case, rho):
    (model, logs), rng, count = case, np.random.default_rng(0), 400_000
    cells = likelihoods.grid_cells(1 - rho)
    bins = probabilities.bins_given_gaussian(logs, EDGES, cells)
    joint = bins @ probabilities.gaussian_pairs(1 - rho, cells) @ bins.T
    np.testing.assert_allclose(
        joint.sum(axis=0), np.diff(model.cdf(EDGES), prepend=0, append=1), atol=3e-4
    )
    draws = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], count)
    draws *= model.scale * model.subordinator.sample(rng, draws.shape)
    counts = np.histogram2d(*draws.T, [[-np.inf, *EDGES, np.inf]] * 2)[0]
    ample = joint * count > 10
    misfit = np.sum((counts - joint * count)[ample] ** 2 / (joint * count)[ample])
    assert stats.chi2.sf(misfit, ample.sum()) > 1e-4
