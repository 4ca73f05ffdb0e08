"""One contract for every subordinator."""

import dataclasses
import pickle

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from tests.models.brute_force import frozen
from xgsg.models import Gamma, Lognormal, Pareto, as_subordinator

SUBORDINATORS = [
    Lognormal(1.8),
    Lognormal(0.5),
    Pareto(4.36),
    Pareto(60),
    Gamma(0.6),
    Gamma(46),
    as_subordinator(stats.weibull_min(2.5)),
]
LIMITS = [Lognormal(2), Pareto(np.inf), Gamma(np.inf)]


@pytest.mark.parametrize("subordinator", SUBORDINATORS, ids=repr)
class TestContract:
    def test_distribution_agrees_with_scipy(self, subordinator):
        peer, p = frozen(subordinator), np.array([-1, 0, 1e-6, 0.3, 0.99, 1, 2, np.nan])
        u = np.r_[-1, 0, peer.ppf([1e-4, 0.3, 0.9]), peer.isf(1e-40), np.nan]
        for name, points in {"pdf": u, "cdf": u, "sf": u, "ppf": p, "isf": p}.items():
            with np.errstate(divide="ignore"):
                expected = getattr(peer, name)(points)
            assert_allclose(getattr(subordinator, name)(points), expected, rtol=1e-10)
        assert subordinator.pdf(np.inf) == 0

    @pytest.mark.parametrize("q", [-0.3, 1, 2, 2.5])
    def test_moments_agree_with_integration(self, subordinator, q):
        expected = frozen(subordinator).expect(lambda u: u**q, epsrel=1e-9)
        assert subordinator.moment(q) == pytest.approx(expected, rel=1e-6)
        excess = subordinator.moment(q) / subordinator.moment(1) ** q - 1
        assert subordinator.moment_excess(q) == pytest.approx(excess, rel=1e-9, abs=1e-14)

    def test_samples_follow_the_distribution(self, subordinator):
        draws = subordinator.sample(np.random.default_rng(0), (100, 200))
        assert draws.shape == (100, 200)
        assert stats.kstest(draws.ravel(), frozen(subordinator).cdf).pvalue > 1e-3

    def test_is_a_frozen_value(self, subordinator):
        assert {pickle.loads(pickle.dumps(subordinator)), subordinator} == {subordinator}
        assert subordinator.with_shape(subordinator.shape) == subordinator
        other = subordinator.with_shape(1.25)
        assert (other.name, other.shape) == (subordinator.name, 1.25)
        assert other != subordinator
        with pytest.raises(dataclasses.FrozenInstanceError):
            subordinator.shape = 1


@pytest.mark.parametrize("limit", LIMITS, ids=repr)
def test_gaussian_limits_are_the_constant_one(limit):
    assert limit.is_gaussian
    assert (limit.moment(3), limit.moment_excess(4), limit.ppf(0.3), limit.isf(0.1)) == (1, 0, 1, 1)
    assert limit.cdf([0.9, 1, 1.1]).tolist() == [0, 1, 1]
    assert limit.sf([0.9, 1, 1.1]).tolist() == [1, 0, 0]
    assert limit.sample(0, 3).tolist() == [1, 1, 1]


@pytest.mark.parametrize("shape", [25, 300, 1e5, 1e9, 1e14])
@pytest.mark.parametrize("q", [0.5, 2, 3.7, 4])
def test_moment_excess_keeps_its_digits_near_the_limit(shape, q):
    with mpmath.workdps(60):
        s = mpmath.mpf(shape)
        pareto = s / (s - q) * ((s - 1) / s) ** q - 1
        gamma = mpmath.rf(s, q) / s**q - 1
    assert_allclose(Pareto(shape).moment_excess(q), float(pareto), rtol=1e-11)
    assert_allclose(Gamma(shape).moment_excess(q), float(gamma), rtol=1e-11)


def test_moments_that_do_not_exist_are_infinite():
    for pareto in Pareto(4), as_subordinator(stats.pareto(4)):
        assert pareto.moment(3.99) == pytest.approx(400)
        assert pareto.moment(4) == pareto.moment_excess(5) == np.inf
    for gamma in Gamma(0.5), as_subordinator(stats.gamma(0.5)):
        assert gamma.moment(-0.49) == pytest.approx(special.gamma(0.01) / special.gamma(0.5))
        assert gamma.moment(-0.5) == gamma.moment(-1) == np.inf
    assert Lognormal(-50).moment(4) == np.inf


def test_scipy_distributions_keep_their_other_parameters():
    weibull = as_subordinator(stats.weibull_min(c=2, scale=3)).with_shape(4)
    assert weibull.moment(2) == pytest.approx(9 * special.gamma(1.5), rel=1e-12)
    bounded = as_subordinator(stats.uniform(1, 2))
    assert bounded.moment(2) == pytest.approx(13 / 3, rel=1e-12)
    with pytest.raises(ValueError, match="no shape parameter"):
        bounded.with_shape(2)


@pytest.mark.parametrize(
    ("family", "shape", "error", "message"),
    [
        (Lognormal, 2.1, ValueError, r"\(-inf, 2\]"),
        (Lognormal, np.nan, ValueError, r"\(-inf, 2\]"),
        (Pareto, 0, ValueError, r"\(0, inf\]"),
        (Gamma, -1, ValueError, r"\(0, inf\]"),
        (Gamma, "4", TypeError, "one real number"),
        (Gamma, [1, 2], TypeError, "one real number"),
        (as_subordinator, stats.norm(), ValueError, "must be positive"),
        (as_subordinator, stats.weibull_min(-1), ValueError, "outside the range"),
        (as_subordinator, stats.weibull_min, TypeError, "frozen"),
        (as_subordinator, stats.poisson(3), TypeError, "continuous"),
        (as_subordinator, "lognormal", TypeError, "xgsg.Lognormal"),
    ],
)
def test_invalid_parameters_raise(family, shape, error, message):
    with pytest.raises(error, match=message):
        family(shape)
