"""A GSG field held between two bounds, so that its exponential has moments."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from xgsg.models.arguments import Floats, elementwise, finite, store
from xgsg.models.correlations import Correlation
from xgsg.models.field import Draws, FieldModel
from xgsg.models.gsg import GSG
from xgsg.models.quadrature import gauss_legendre

# Covariances take G on a grid of normal scores, and this many Hermite polynomials of it.
_SCORES, _TERMS = np.linspace(-9, 9, 3601), 400
_LOG_NODES, _POINTS_AT_ONCE = 14, 64


@dataclass(frozen=True)
class BoundedGSG(FieldModel):
    """A GSG field whose values beyond a bound are set to that bound.

    If Y is ln K and its subordinator is lognormal, Pareto, gamma or stable, K = exp(Y) has no
    mean: the largest cell rules the mean of each realization. Bounds give K all its moments, and
    every method here allows for them. Methods broadcast, and take lags, as those of `GSG` do.

    Parameters
    ----------
    unbounded
        The field before it is bounded.
    lower, upper
        The bounds, in the unit of the values, on either side of the location.

    Examples
    --------
    >>> ln_k = xgsg.GSG(xgsg.Lognormal(1.5), 1.2, correlation=xgsg.Exponential(10))
    >>> bounded = xgsg.BoundedGSG(ln_k, lower=-6, upper=6)
    >>> round(bounded.share_at_bounds, 4), round(bounded.exp_moment(1), 2)
    (0.0054, 4.69)
    >>> float(xgsg.simulate(bounded, {"y": 100, "x": 100}, seed=0).max())
    6.0
    """

    unbounded: GSG
    lower: float
    upper: float

    def __post_init__(self) -> None:
        if not isinstance(self.unbounded, GSG):
            raise TypeError(f"unbounded must be an xgsg.GSG; got {self.unbounded!r}.")
        store(self, lower=finite("lower", self.lower), upper=finite("upper", self.upper))
        if not self.lower < self.unbounded.location < self.upper:
            raise ValueError(
                f"The bounds must lie either side of the location, {self.unbounded.location:g}; "
                f"got {self.lower:g} and {self.upper:g}. For ln K they are logarithms too."
            )

    @property
    def share_at_bounds(self) -> float:
        """The share of the values that lie on a bound."""
        return float(self.unbounded.cdf(self.lower) + self.unbounded.sf(self.upper))

    @property
    def mean(self) -> float:
        """The mean of Y, which is off the location if the bounds are lopsided."""
        values, weights = self._law
        return float(values @ weights)

    @property
    def variance(self) -> float:
        """The variance of Y."""
        return self.moment(2)

    @property
    def kurtosis(self) -> float:
        """The kurtosis of Y, which is 3 for a Gaussian."""
        return self.moment(4) / self.variance**2

    def moment(self, order: int) -> float:
        """Return the central moment <(Y - mean)^order>."""
        values, weights = self._law
        return float((values - self.mean) ** order @ weights)

    def exp_moment(self, order: float = 1) -> float:
        """Return <exp(order Y)>: the mean of K at 1, and that of 1 / K at -1, if Y is ln K."""
        values, weights = self._law
        return float(np.exp(special.logsumexp(finite("order", order) * values, b=weights)))

    def pdf(self, y: Any) -> Any:
        """Return the density between the bounds, which lacks the `share_at_bounds`."""
        return self.unbounded.pdf(y) * (y >= self.lower) * (y <= self.upper)

    def cdf(self, y: Any) -> Any:
        """Return P(Y <= y)."""

        def below(y: Floats) -> Floats:
            return np.select([y < self.lower, y >= self.upper], [0, 1], self.unbounded.cdf(y))

        return elementwise(below, y)

    def ppf(self, probability: Any) -> Any:
        """Return the quantile of Y."""
        return elementwise(lambda p: self._clip(self.unbounded.ppf(p)), probability)

    @property
    def gaussian_parts(self) -> tuple[Correlation, ...]:
        """The correlation of G."""
        return self.unbounded.gaussian_parts

    def realize(self, draws: Draws) -> Floats:
        """Return one field of the unbounded model, cut off at the bounds."""
        return self._clip(self.unbounded.realize(draws))

    def variogram(self, lag: Any) -> Any:
        """Return the semivariance, by Mehler's series: the covariance is sum c_n^2 rho^n.

        The c_n are the Hermite coefficients of the mean of Y given G.
        """

        def semivariance(gap: Floats, apart: Floats) -> Floats:
            covariance = np.polynomial.polynomial.polyval(1 - gap, self._hermite_squares)
            return np.where(apart == 0, 0.0, np.maximum(self.variance - covariance, 0))

        return elementwise(semivariance, *self.unbounded._separation(lag, None))

    def increment_cdf(self, d: Any, lag: Any) -> Any:
        """Return P(D <= d), to about 1e-3. D is 0 where both values lie on the same bound."""

        def below(first: Floats, d: Floats, score: Any, spread: Floats) -> Floats:
            second = first + d
            return np.where(
                second >= self.upper, 1, special.ndtr(score(d)) * (second >= self.lower)
            )

        return self._over_pairs(below, lambda d: np.heaviside(d, 1.0), d, lag)

    def increment_pdf(self, d: Any, lag: Any) -> Any:
        """Return the density of D, without the share of pairs that both lie on bounds."""

        def density(first: Floats, d: Floats, score: Any, spread: Floats) -> Floats:
            forward, backward = (
                np.exp(-(score(step) ** 2) / 2) * (self._clip(first + step) == first + step)
                for step in (d, -d)
            )
            # A pair whose second value is on a bound is the mirror of one whose first is.
            is_bound = (first == self.lower) | (first == self.upper)
            return (forward + is_bound * backward) / (spread * math.sqrt(2 * math.pi))

        return self._over_pairs(density, lambda d: np.where(d == 0, np.inf, 0 * d), d, lag)

    def _clip(self, values: Floats) -> Floats:
        return np.clip(values, self.lower, self.upper)

    @cached_property
    def _law(self) -> tuple[Floats, Floats]:
        """Values and their probabilities, with the bounds last."""
        field, ends = self.unbounded, np.array([self.lower, self.upper])
        # Panels shrink towards the location, where the density may have a peak or a pole.
        shares = np.union1d(np.geomspace(1e-12, 1, 60), np.linspace(0, 1, 40))
        edges = np.unique(field.location + np.outer(ends - field.location, shares))
        values, widths = (each.ravel() for each in gauss_legendre(edges[:-1], edges[1:]))
        tails = [field.cdf(self.lower), field.sf(self.upper)]
        weights = widths * np.where(values == field.location, 0, field.pdf(values))
        values = np.concatenate([values, [field.location], ends])
        return values, np.concatenate([weights, [max(1 - weights.sum() - sum(tails), 0)], tails])

    @cached_property
    def _hermite_squares(self) -> Floats:
        field, scores = self.unbounded, np.linspace(-6.5, 6.5, 521)
        spreads = field.scale * field.subordinator.ppf(special.ndtr(scores))
        given = self._clip(field.location + np.outer(_SCORES, spreads))
        given = given @ special.softmax(-(scores**2) / 2) - self.mean
        weights = special.softmax(-(_SCORES**2) / 2)
        squares, before, polynomial = np.zeros(_TERMS + 1), 0 * _SCORES, 1 + 0 * _SCORES
        for order in range(1, _TERMS):
            following = (_SCORES * polynomial - math.sqrt(order - 1) * before) / math.sqrt(order)
            before, polynomial = polynomial, following
            squares[order] = (weights @ (given * polynomial)) ** 2
        # The last term stands for all the higher ones.
        squares[-1] = max(weights @ given**2 - squares.sum(), 0)
        return squares

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats, Floats]:
        """An even sample of G and the bounded value at one point, and of scale * U at another."""
        from scipy.stats import qmc

        field, points = self.unbounded, qmc.Sobol(3, rng=0).random_base2(_LOG_NODES).T
        spreads, gaussian = (
            field.scale * field.subordinator.ppf(points[1:]),
            special.ndtri(points[0]),
        )
        return gaussian, self._clip(field.location + spreads[0] * gaussian), spreads[1]

    def _over_pairs(
        self, term: Callable[..., Floats], at_zero: Callable[[Floats], Floats], d: Any, lag: Any
    ) -> Any:
        """Average a term over the `_nodes`, at which the unbounded second value is normal."""
        gaussian, first, size = self._nodes

        def piece(d: Floats, gap: Floats) -> Floats:
            start = first - self.unbounded.location - size * (1 - gap) * gaussian
            spread = size * np.sqrt(np.maximum(gap * (2 - gap), 1e-20))
            return term(first, d, lambda step: (start + step) / spread, spread).mean(axis=1)

        def evaluate(d: Floats, gap: Floats, apart: Floats) -> Floats:
            count = 1 + d.size // _POINTS_AT_ONCE
            parts = (np.array_split(each[:, None], count) for each in (d, gap))
            return np.where(apart == 0, at_zero(d), np.concatenate(list(map(piece, *parts))))

        return elementwise(evaluate, d, *self.unbounded._separation(lag, None))
