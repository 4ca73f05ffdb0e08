"""What a subordinator is: the law of the positive factor U in Y = location + scale * U * G."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from xgsg.display import Tabled
from xgsg.models.arguments import Floats, elementwise

Size = int | tuple[int, ...] | None

SCORE_STEP = 0.125
# The normal scores at which fits tabulate the quantiles of U, and the probability of each.
NORMAL_SCORES = np.linspace(-6.5, 6.5, 53)
SCORE_WEIGHTS = special.softmax(-(NORMAL_SCORES**2) / 2)


def exp_or_inf(exponent: float) -> float:
    """Return the exponential, or infinity where it would overflow."""
    return math.inf if exponent > 709.78 else math.exp(exponent)


def reciprocal(value: Any, power: float) -> Any:
    """Return 1 / value^power, which is infinite at zero."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(value, dtype=float) ** -power


class MomentTerms(NamedTuple):
    """What the methods of moments need of U: A, A - 4B + 2C, B - C and C.

    With u_q = <U^q>, these are made of A = u_4 / u_2^2 - 1, B = u_3 / (u_1 u_2) - 1 and
    C = u_2^2 / u_1^4 - 1. The middle two vanish faster than their terms, so each family gives them
    in a form that does not cancel.
    """

    marginal: Floats
    constant: Floats
    linear: Floats
    quadratic: Floats


class Subordinator(Tabled, ABC):
    """The law of U, a positive variable of unit scale with one shape parameter.

    Use `Lognormal`, `Pareto` or `Gamma`, or pass any frozen positive SciPy distribution where a
    subordinator is asked for.

    A fit moves through the family that a subordinator belongs to by its *spread* t, which is about
    the standard deviation of ln U and so means much the same in every family. It is 0 at the
    Gaussian limit, where shapes may be infinite. Unless a class knows better, its spread is a power
    of its shape, matched to the quartiles of ln U.

    Attributes
    ----------
    name
        The family, such as "lognormal".
    shape
        The parameter that sets the weight of the tails.
    symbol
        What the literature calls the shape.
    widest
        The largest spread that likelihoods consider.

    Examples
    --------
    >>> from scipy import stats
    >>> law = xgsg.GSG(stats.weibull_min(2)).subordinator
    >>> print(isinstance(law, xgsg.Subordinator), f"{law.moment(2):.4g}")
    True 1
    """

    name: str
    shape: float
    symbol = "shape"
    widest = 2.0

    @property
    def is_gaussian(self) -> bool:
        """Whether U is exactly 1, so that Y is Gaussian."""
        return False

    def with_shape(self, shape: float) -> Self:
        """Return the member of the same family that has another shape."""
        return type(self)(shape)  # type: ignore[call-arg]

    def log_moment(self, q: float) -> float:
        """Return ln <U^q>, which is infinite where the moment does not exist."""
        return 0.0 if self.is_gaussian or q == 0 else self._log_moment(float(q))

    def moment(self, q: float) -> float:
        """Return u_q = <U^q>, which is infinite where the moment does not exist."""
        return exp_or_inf(self.log_moment(q))

    def moment_excess(self, q: float) -> float:
        """Return u_q / u_1^q - 1, without cancellation near the Gaussian limit."""
        if self.is_gaussian or q in (0, 1):
            return 0.0
        ratio = self._log_moment_ratio(float(q))
        return math.inf if ratio > 709.78 else math.expm1(ratio)

    def pdf(self, u: Any) -> Any:
        """Return the density of U."""
        return elementwise(lambda values: np.exp(self.logpdf(values)), u)

    def logpdf(self, u: Any) -> Any:
        """Return the logarithm of the density of U."""
        if self.is_gaussian:
            return elementwise(lambda x: np.where(x == 1, np.inf, -np.inf * np.abs(x - 1)), u)
        return elementwise(lambda x: np.where((x < 0) | (x == np.inf), -np.inf, self._logpdf(x)), u)

    def cdf(self, u: Any) -> Any:
        """Return P(U <= u)."""
        if self.is_gaussian:
            return elementwise(lambda x: np.heaviside(x - 1, 1.0), u)
        return elementwise(lambda x: self._cdf(np.maximum(x, 0.0)), u)

    def sf(self, u: Any) -> Any:
        """Return P(U > u), accurate far into the tail."""
        if self.is_gaussian:
            return elementwise(lambda x: np.heaviside(1 - x, 0.0), u)
        return elementwise(lambda x: self._sf(np.maximum(x, 0.0)), u)

    def ppf(self, probability: Any) -> Any:
        """Return the quantile, the inverse of `cdf`; NaN outside [0, 1]."""
        return self._quantile(self._ppf, probability)

    def isf(self, probability: Any) -> Any:
        """Return the inverse of `sf`; NaN outside [0, 1]."""
        return self._quantile(self._isf, probability)

    def sample(self, rng: Any = None, size: Size = None) -> Any:
        """Draw independent values of U from a NumPy generator, or from a seed."""
        if self.is_gaussian:
            return np.ones(() if size is None else size)[()]
        return self._sample(np.random.default_rng(rng), size)

    def shape_at(self, spread: Any) -> Any:
        """Return the shapes of the family's members that have some spreads."""
        factor, power = self._spread_law
        return reciprocal(spread / factor, 1 / power)

    def spread_at(self, shape: Any) -> Any:
        """Return the spreads of the family's members that have some shapes."""
        factor, power = self._spread_law
        return factor * reciprocal(shape, power)

    def with_spread(self, spread: float) -> "Subordinator":
        """Return the member of the same family that has a spread."""
        return self.with_shape(float(self.shape_at(spread)))

    @property
    def widest_with_moments(self) -> float:
        """The largest spread at which U has four moments."""
        return float(np.exp(self._moment_spline.x[-1]))

    def moment_terms(self, spread: Floats) -> MomentTerms:
        """Return the terms of the moment equations at some spreads."""
        # Below the table, all three are proportional to the square of the spread.
        tabulated = np.maximum(spread, np.exp(self._moment_spline.x[0]))
        shrink = (spread / tabulated) ** 2
        a, b, c = np.exp(self._moment_spline(np.log(tabulated))) * shrink
        return MomentTerms(a, (a - 4 * b + 2 * c) * shrink, b - c, c)

    def log_moments(self, order: int, spread: Any) -> Any:
        """Return ln <U^order> at some spreads, NaN where the spread is."""
        values = [
            self.with_spread(each).log_moment(order) if each > 0 else each
            for each in np.ravel(spread)
        ]
        return np.reshape(values, np.shape(spread))

    def log_quantiles(self, spread: float) -> tuple[Floats, float]:
        """Return ln U less its mean at the `NORMAL_SCORES`, and that mean, at one spread."""
        if not spread:
            return np.zeros(NORMAL_SCORES.size), 0.0
        member, lower = self.with_spread(spread), NORMAL_SCORES < 0
        tails = special.ndtr(-np.abs(NORMAL_SCORES))
        quantiles = np.append(member.ppf(tails[lower]), member.isf(tails[~lower]))
        logs = np.log(np.clip(quantiles, 1e-150, 1e150))
        return logs - logs @ SCORE_WEIGHTS, float(logs @ SCORE_WEIGHTS)

    @cached_property
    def _spread_law(self) -> tuple[float, float]:
        """The factor and power in spread = factor / shape^power."""
        shapes = np.array([2.0, 8.0])
        quartiles = [np.log(self.with_shape(each).ppf([0.25, 0.75])) for each in shapes]
        widths = np.diff(quartiles).ravel() / 1.349
        power = float(np.log(widths[0] / widths[1]) / np.log(4))
        if not abs(power) > 0.1:
            raise ValueError(
                f"The first parameter of {self.name} hardly changes its width, so it cannot be "
                "fitted as a shape. Choose a family such as scipy.stats.weibull_min."
            )
        return float(widths[0] * shapes[0] ** power), power

    @cached_property
    def _moment_spline(self) -> Any:
        """Ln A, ln B and ln C against the log of the spread, as far as they are finite."""
        from scipy.interpolate import CubicSpline

        spreads = np.geomspace(1e-3, 3.0, 161)
        members = [self.with_spread(spread) for spread in spreads]
        e2, e3, e4 = np.array([[u.moment_excess(q) for u in members] for q in (2, 3, 4)])
        with np.errstate(all="ignore"):
            c = e2 * (2 + e2)
            logs = np.log([(e4 - c) / (1 + c), (e3 - e2) / (1 + e2), c])
        finite = np.isfinite(logs).all(axis=0)
        return CubicSpline(np.log(spreads[finite]), logs[:, finite], axis=1)

    def _quantile(self, inverse: Any, probability: Any) -> Any:
        inverse = np.ones_like if self.is_gaussian else inverse
        return elementwise(lambda p: np.where((p >= 0) & (p <= 1), inverse(p), np.nan), probability)

    def _log_moment_ratio(self, q: float) -> float:
        """Return ln(u_q / u_1^q)."""
        top = self.log_moment(q)
        return top if top == math.inf else top - q * self.log_moment(1)

    def _log_quantile(self, score: Floats) -> Floats:
        """Return ln U at the probabilities that standard normal scores have."""
        tail, lower = special.ndtr(-np.abs(score)), score < 0
        quantile = np.empty_like(tail)
        quantile[lower], quantile[~lower] = self._ppf(tail[lower]), self._isf(tail[~lower])
        return np.log(quantile)

    def _log_quantile_table(self) -> tuple[Floats, Floats]:
        """Return evenly spaced normal scores, out to probabilities of 1e-299, and ln U there."""
        scores = np.arange(-296, 297) * SCORE_STEP
        with np.errstate(all="ignore"):
            return scores, self._log_quantile(scores)

    @abstractmethod
    def _log_moment(self, q: float) -> float: ...
    @abstractmethod
    def _logpdf(self, u: Floats) -> Floats: ...
    @abstractmethod
    def _cdf(self, u: Floats) -> Floats: ...
    @abstractmethod
    def _sf(self, u: Floats) -> Floats: ...
    @abstractmethod
    def _ppf(self, p: Floats) -> Floats: ...
    @abstractmethod
    def _isf(self, p: Floats) -> Floats: ...
    @abstractmethod
    def _sample(self, rng: np.random.Generator, size: Size) -> Any: ...
