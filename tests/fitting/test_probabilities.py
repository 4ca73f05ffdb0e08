"""The quick bin probabilities of the likelihoods, against the exact model and simulation."""

import numpy as np
import pytest
from scipy import special, stats

import xgsg
from xgsg.fitting.contest import conditional
from xgsg.fitting.gsg import likelihoods, probabilities, tabulation
from xgsg.fitting.gsg.families import as_family
from xgsg.fitting.optimiser import FLOOR
from xgsg.kernels import pair_model
from xgsg.kernels.normal_tails import mixture_tails
from xgsg.models.subordinator import NORMAL_SCORES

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
    joint = probabilities.of_pairs(bins, 1 - rho)
    np.testing.assert_allclose(
        joint.sum(axis=0), np.diff(model.cdf(EDGES), prepend=0, append=1), atol=3e-4
    )
    draws = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], count)
    draws *= model.scale * model.subordinator.sample(rng, draws.shape)
    counts = np.histogram2d(*draws.T, [[-np.inf, *EDGES, np.inf]] * 2)[0]
    ample = joint * count > 10
    misfit = np.sum((counts - joint * count)[ample] ** 2 / (joint * count)[ample])
    assert stats.chi2.sf(misfit, ample.sum()) > 1e-4


def plain_bins(logs, edges, cells, level=0.0):
    """K, from the mean over U of the part of each cell that lies beyond each edge."""
    matrix, shares = probabilities._fine_rule()
    knots = np.maximum.accumulate(np.exp(logs @ matrix))
    faces = level + np.linspace(-5.5, 5.5, cells + 1)
    ramps = np.maximum((faces[:, None] / edges)[..., None] - knots, 0) @ np.diff(shares)
    tails = np.diff(ramps * edges, axis=0) * cells / 11
    return -np.diff(np.where(edges < 0, 1 - tails, tails), axis=1, prepend=1, append=0)


def plain_joint(bins, complement):
    step = 11 / len(bins)
    middles, variance = step * (np.arange(len(bins)) + 0.5) - 5.5, 1 - step**2 / 12
    law = stats.multivariate_normal(cov=[[variance, 1 - complement], [1 - complement, variance]])
    density = law.pdf(np.stack(np.meshgrid(middles, middles), axis=-1))
    return bins.T @ density @ bins / density.sum()


@pytest.mark.parametrize(
    "edges",
    [EDGES, EDGES[:10], EDGES + 9, EDGES - 9, np.round(EDGES) + 0.5],
    ids=["both signs", "a broken tile", "positive", "negative", "repeated"],
)
def test_the_kernels_of_pairs_agree_with_dense_matrices(case, edges):
    for cells, complement in ((128, 0.4), (128, 1.99), (256, 0.001)):
        bins = probabilities.bins_given_gaussian(case[1], edges, cells)
        np.testing.assert_allclose(bins, plain_bins(case[1], edges, cells), atol=1e-12)
        found, wanted = probabilities.of_pairs(bins, complement), plain_joint(bins, complement)
        np.testing.assert_allclose(found, wanted, 1e-9, 1e-24)


@pytest.mark.parametrize("rho", [-0.38, -0.375, 0, 1e-9, 0.1, 0.25, 0.375, 0.38])
def test_the_series_for_weak_correlations_keeps_the_far_tails(case, rho):
    bins = probabilities.bins_given_gaussian(case[1], np.sinh(np.linspace(-3, 3, 64))[1:], 128)
    found, wanted = probabilities.of_pairs(bins, 1 - rho), plain_joint(bins, 1 - rho)
    np.testing.assert_allclose(found, wanted, 1e-10, 1e-16)
    np.testing.assert_allclose(conditional(found) + FLOOR, conditional(wanted) + FLOOR, 1e-6)


def test_a_bin_that_a_cell_cannot_reach_has_no_rounding_noise():
    # Slopes are differences, which would turn 1e-14 of noise beside the floor into a steep wall.
    bins = probabilities.bins_given_gaussian(0.01 * NORMAL_SCORES, EDGES, 512)
    unreached = np.abs(plain_bins(0.01 * NORMAL_SCORES, EDGES, 512)) < 1e-12
    assert np.count_nonzero(bins, axis=1).max() <= 2
    assert unreached[bins == 0].all()


def test_tables_of_pairs_do_not_depend_on_the_points_before_them():
    tables, first = probabilities.PairTables(EDGES, 128), np.array([0.2, 0.1, -0.2, 0.3, -1, 0.2])
    points = np.insert(first + 0.05 * np.eye(6), range(6), first, axis=0)
    logs = np.sqrt(points[:, :1]) * NORMAL_SCORES
    for point, own, found in zip(points, logs, tables(points, logs), strict=True):
        bins = plain_bins(own, (EDGES - point[2]) / np.exp(point[1]), 128, point[3])
        joints = np.array([plain_joint(bins, each) for each in np.exp(point[4:])])
        np.testing.assert_allclose(found, (joints / joints.sum(-1)[..., None]).ravel(), atol=1e-10)
    with pytest.raises(ValueError, match="multiples of 8"):
        probabilities.PairTables(EDGES[1:], 128)


def test_the_distance_ratio_agrees_with_matrix_products():
    counts = np.random.default_rng(0).poisson(2, (15, 15)).astype(float)
    shares, apart = (counts + counts.T) / (2 * counts.sum()), np.abs(EDGES[:, None] - EDGES)
    wanted = np.sum(shares * apart) / (shares.sum(0) @ apart @ shares.sum(0))
    assert pair_model.distance_ratio(counts + counts.T, EDGES) == pytest.approx(wanted, 1e-12)
    assert pair_model.distance_ratio(np.diag(np.eye(15)[3]), EDGES) == 0


def test_normal_tails_keep_their_digits():
    rng, edges = np.random.default_rng(0), np.linspace(-30, 30, 2001)
    for count in (1, 37):
        means, widths, weights = rng.uniform(0.2, 2, (3, count))
        wanted = special.ndtr((means - edges[:, None]) / widths) @ weights
        found = mixture_tails(edges, means, widths, weights)
        np.testing.assert_allclose(found, wanted, 1e-11, 2e-19 * weights.sum())


@pytest.mark.parametrize("model", ["pareto", "gamma", "stable", stats.weibull_min])
def test_tabulated_quantiles_are_the_familys_own(model):
    family = as_family(model)
    for spread in (0.0, 3e-5, 0.013, 0.4, np.exp(-1), family.widest):
        found, wanted = tabulation.log_quantiles(family, spread), family.log_quantiles(spread)
        np.testing.assert_allclose(np.append(*found), np.append(*wanted), 0, 1e-7)
    assert all(tabulation._piece(family, index) is not None for index in (-70, -15, 11))


def test_a_family_that_is_not_smooth_or_that_ends_is_asked_itself():
    class Broken(xgsg.Pareto):
        def log_quantiles(self, spread):
            if spread > 1:
                raise ValueError("no such shape")
            return super().log_quantiles(spread + max(spread - 0.2, 0))

    for spread in (0.19, 0.21, 0.99):
        found = tabulation.log_quantiles(Broken(2), spread)
        np.testing.assert_array_equal(found[0], Broken(2).log_quantiles(spread)[0])
