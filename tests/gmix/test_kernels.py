"""The kernels of a mixture, against plain loops and SciPy."""

import math

import numba
import numpy as np
import pytest
from scipy import special, stats

from xgsg.engine import Block
from xgsg.fitting.gmix import neighbours
from xgsg.fitting.gmix.mixture import Mixture
from xgsg.kernels import elementary
from xgsg.kernels import mixture as kernels
from xgsg.kernels.beliefs import propagate
from xgsg.kernels.values import frozen


def random_mixture(count):
    rng = np.random.default_rng(count)
    means = np.sort(rng.normal(0, 3, count))[::-1]
    return Mixture(rng.dirichlet([3] * count), means, rng.uniform(0.05, 2, count))


def some_values(size=1001):
    return frozen(np.append(np.random.default_rng(0).normal(0, 4, size - 2), [-1e6, 300]))


def log_terms(mixture, values):
    spreads = np.sqrt(mixture.variances)
    return np.log(mixture.weights) + stats.norm.logpdf(values[:, None], mixture.means, spreads)


def test_the_exponential_and_the_logarithm_match_numpy():
    exp, log = elementary.exp, elementary.log
    both = numba.njit(lambda x, y: [(exp(x[i]), log(y[i])) for i in range(x.size)])
    x = np.concatenate([np.linspace(-707, 707, 2001), np.linspace(-1, 1, 2001)])
    y = np.concatenate([np.geomspace(1e-307, 1e308, 2001), 1 + np.linspace(-1e-3, 1e-3, 2001)])
    exponentials, logarithms = np.transpose(both(x, y))
    assert np.all(np.abs(exponentials / np.exp(x) - 1) < 2.3e-16 * (3 + np.abs(x)))
    np.testing.assert_allclose(logarithms, np.log(y), rtol=7e-16)


@pytest.mark.parametrize("count", [2, 3, 8])
def test_the_log_likelihood_matches_scipy(count):
    mixture = random_mixture(count)
    for values in (some_values(), some_values()[:-2], some_values()[:0]):
        expected = special.logsumexp(log_terms(mixture, values), axis=1).sum()
        assert mixture.log_likelihood(values) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("count", [2, 3, 8])
def test_each_value_goes_to_its_likeliest_component(count):
    mixture, values = random_mixture(count), np.append(some_values(), np.nan)
    expected = log_terms(mixture, values).argmax(axis=1)
    np.testing.assert_array_equal(labels := mixture.labels(values), expected)
    part = kernels.masked(values, labels == 1)
    np.testing.assert_array_equal(part, np.where(expected == 1, values, np.nan))


def test_the_fine_histogram_matches_a_loop():
    values = frozen(np.append(some_values(), [0.5, 2.5, -1.5, 1e30, -1e30]))
    origins = kernels.fine_origins()
    expected = np.zeros((origins.size, 3))
    for z in (values - 0.5) / 2:
        step = np.searchsorted(origins[kernels.BINS_A_SIDE :], abs(z), "right") - 1
        place = kernels.BINS_A_SIDE + (step if z >= 0 else -1 - step)
        expected[place] += (z - origins[place]) ** np.arange(3)
    np.testing.assert_allclose(kernels.fine_histogram(values, 0.5, 2.0), expected, rtol=1e-13)


@pytest.mark.parametrize("shape", [(1, 1, 1, 30), (2, 1, 11, 13), (1, 7, 9, 8)])
@pytest.mark.parametrize("stride", [1, 3, 40])
def test_gathered_neighbours_match_a_loop(shape, stride):
    rng = np.random.default_rng(0)
    window = np.where(rng.random(shape) < 0.3, np.nan, rng.normal(size=shape))
    origin, core = np.array([0, 0, 5]), np.array([[0, shape[1]], [0, shape[2]], [2, shape[3] - 1]])
    padded, expected = np.pad(window, [(0, 0), *[(0, 2)] * 3], constant_values=np.nan), []
    for layer, z, y, x in np.ndindex(shape):
        if core[2, 0] <= x < core[2, 1] and not np.any(np.add(origin, (z, y, x)) % stride):
            box = padded[layer, z : z + 3, y : y + 3, x : x + 3]
            mean = np.nanmean(box) if np.isfinite(box).any() else np.nan
            expected.append([box[0, 0, 0], box[1, 0, 0], box[0, 1, 0], box[0, 0, 1], mean])
    found = neighbours.gather(Block((frozen(window),), core, origin, False), stride).values
    np.testing.assert_allclose(found, np.reshape(expected, (-1, 5)), rtol=1e-12)


@pytest.mark.parametrize("count", [2, 3])
def test_expectation_maximisation_ends_where_a_plain_step_stays(count):
    rng = np.random.default_rng(1)
    points = rng.normal(4 * rng.integers(count, size=501), 1)
    masses = rng.dirichlet(np.full(points.size, 5))
    found = np.array([np.zeros(count), np.linspace(1, 5, count), np.ones(count)])
    (likelihood,), (settled,) = kernels.expectation_maximisation(
        points, masses, found[None], 1e-9, 1e-11, 999
    )
    mixture = Mixture(np.exp(found[0]), found[1], np.exp(found[2]))
    terms = log_terms(mixture, points)
    shares = special.softmax(terms, axis=1) * masses[:, None]
    weights = shares.sum(axis=0)
    means = points @ shares / weights
    variances = np.sum(shares * (points[:, None] - means) ** 2, axis=0) / weights
    assert settled
    np.testing.assert_allclose([np.log(weights), means, np.log(variances)], found, atol=1e-9)
    expected = masses @ special.logsumexp(terms, axis=1) + math.log(2 * math.pi) / 2
    assert likelihood == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("count", [2, 3])
def test_pairs_are_shared_as_their_joint_densities_say(count):
    rng, mixture = np.random.default_rng(0), random_mixture(count)
    pairs, spreads = rng.normal(0, 2, (2, 601)), np.sqrt(mixture.variances)
    shares = rng.dirichlet(np.ones(count**2)).reshape(count, count)
    complements, logs = rng.uniform(0.1, 1.4, count), np.empty((count, count, 601))
    for j, k in np.ndindex(count, count):
        rho = 1 - complements[j] if j == k else 0
        covariance = np.outer(spreads[[j, k]], spreads[[j, k]]) * [[1, rho], [rho, 1]]
        law = stats.multivariate_normal(mixture.means[[j, k]], covariance)
        logs[j, k] = np.log(shares[j, k]) + law.logpdf(pairs.T)
    chances = special.softmax(logs, axis=(0, 1))
    a, b = (pairs[:, None] - mixture.means[:, None]) / spreads[:, None]
    expected = [np.sum(chances.sum(1) * a**n + chances.sum(0) * b**n, axis=1) for n in range(3)]
    expected.append(np.einsum("kkn,kn->k", chances, (a - b) ** 2))
    counts, sums = kernels.pair_step(pairs, mixture.means, spreads, shares, complements)
    np.testing.assert_allclose(counts, chances.sum(axis=2), rtol=1e-11, atol=1e-13)
    np.testing.assert_allclose(sums, expected, rtol=1e-11, atol=1e-13)


def beliefs_by_rounds(own, links, rounds):
    """Every round in turn, each with fresh messages."""
    heard, beliefs = {(axis, side): np.ones(own.shape) for axis in links for side in (0, 1)}, own
    for _ in range(rounds):
        told = {key: np.ones(own.shape) for key in heard}
        for axis, side in heard:
            unlike, like = links[axis]
            ends = [(*[slice(None)] * axis, part) for part in (slice(-1), slice(1, None))]
            rest = (beliefs / heard[axis, 1 - side])[ends[side]]
            message = np.tensordot(unlike, rest, 1) + like * rest
            told[axis, side][ends[1 - side]] = message / message.sum(axis=0)
        heard, beliefs = told, math.prod(told.values(), start=own)
    return beliefs / beliefs.sum(axis=0)


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((2, 3000), [1]),
        ((2, 5, 1024), [1, 2]),
        ((2, 6, 1100), [1]),
        ((3, 2, 5, 40, 30), [2, 3, 4]),
        ((2, 1, 7), [1, 2]),
        ((2, 9), []),
    ],
)
def test_beliefs_match_those_of_one_round_after_another(shape, axes):
    rng = np.random.default_rng(0)
    own, links = rng.random(shape, np.float32), {}
    for axis in axes:
        unlike = np.triu(rng.random((shape[0],) * 2), 1)
        links[axis] = unlike + unlike.T, np.delete(rng.uniform(1, 9, shape), 0, axis)
    for rounds in (0, 1, 4):
        expected = beliefs_by_rounds(own, links, rounds)
        np.testing.assert_allclose(propagate(own, links, rounds), expected, rtol=1e-4)
