"""Subordinators: the laws of the positive factor U in Y = location + scale * U * G."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from xgsg.models.arguments import Floats, checked, elementwise, store

Size = int | tuple[int, ...] | None

SCORE_STEP = 0.125


def exp_or_inf(exponent: float) -> float:
    """Return the exponential, or infinity where it would overflow."""
    return math.inf if exponent > 709.78 else math.exp(exponent)


def _log1p_minus_identity(x: float) -> float:
    """Return ln(1 + x) - x to full precision."""
    if abs(x) > 0.02:
        return math.log1p(x) - x
    return -sum((-x) ** power / power for power in range(11, 1, -1))


class Subordinator(ABC):
    """The law of U, a positive variable of unit scale with one shape parameter.

    Use `Lognormal`, `Pareto` or `Gamma`, or pass any frozen positive SciPy distribution where a
    subordinator is asked for.

    Attributes
    ----------
    name
        The family, such as "lognormal".
    shape
        The parameter that sets the weight of the tails.
    """

    name: str
    shape: float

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


@dataclass(frozen=True)
class Lognormal(Subordinator):
    """The lognormal subordinator of Riva et al. (2015, doi:10.1016/j.jhydrol.2015.06.066).

    ln U is normal with mean 0 and standard deviation 2 - alpha, so that
    <U^q> = exp(q^2 (2 - alpha)^2 / 2).

    Parameters
    ----------
    shape
        alpha, at most 2. Smaller values give heavier tails; 2 gives U = 1.
    """

    shape: float
    name = "lognormal"

    def __post_init__(self) -> None:
        store(self, shape=checked("The lognormal shape", self.shape, -math.inf, 2, "(]"))

    @property
    def is_gaussian(self) -> bool:
        """Whether U is exactly 1, so that Y is Gaussian."""
        return self.shape == 2

    @property
    def _spread(self) -> float:
        return 2 - self.shape

    def _log_moment(self, q: float) -> float:
        return (q * self._spread) ** 2 / 2

    def _log_moment_ratio(self, q: float) -> float:
        return q * (q - 1) * self._spread**2 / 2

    def _log_quantile(self, score: Floats) -> Floats:
        return self._spread * score

    def _logpdf(self, u: Floats) -> Floats:
        score = np.log(u) / self._spread
        constant = math.log(self._spread * math.sqrt(2 * math.pi))
        return -score * (score / 2 + self._spread) - constant

    def _cdf(self, u: Floats) -> Floats:
        return special.ndtr(np.log(u) / self._spread)

    def _sf(self, u: Floats) -> Floats:
        return special.ndtr(-np.log(u) / self._spread)

    def _ppf(self, p: Floats) -> Floats:
        return np.exp(self._spread * special.ndtri(p))

    def _isf(self, p: Floats) -> Floats:
        return np.exp(-self._spread * special.ndtri(p))

    def _sample(self, rng: np.random.Generator, size: Size) -> Any:
        return np.exp(self._spread * rng.standard_normal(size))


@dataclass(frozen=True)
class Pareto(Subordinator):
    """The Pareto subordinator of Siena et al. (2020, doi:10.1029/2020WR027436).

    U has density a / u^(a + 1) for u >= 1, so that <U^q> = a / (a - q) for q < a. Higher moments
    are infinite: the variance of Y needs a > 2, and its kurtosis a > 4.

    Parameters
    ----------
    shape
        a, positive. Smaller values give heavier tails; infinity gives U = 1.
    """

    shape: float
    name = "pareto"

    def __post_init__(self) -> None:
        store(self, shape=checked("The Pareto shape", self.shape, 0, math.inf, "(]"))

    @property
    def is_gaussian(self) -> bool:
        """Whether U is exactly 1, so that Y is Gaussian."""
        return self.shape == math.inf

    def _log_moment(self, q: float) -> float:
        a = self.shape
        if q >= a:
            return math.inf
        return math.log(a / (a - q)) if 2 * q > a else -math.log1p(-q / a)

    def _log_moment_ratio(self, q: float) -> float:
        a = self.shape
        if a <= 2 * max(q, 1):
            return super()._log_moment_ratio(q)
        return q * _log1p_minus_identity(-1 / a) - _log1p_minus_identity(-q / a)

    def _log_quantile(self, score: Floats) -> Floats:
        return -special.log_ndtr(-score) / self.shape

    def _logpdf(self, u: Floats) -> Floats:
        return np.where(u < 1, -np.inf, math.log(self.shape) - (self.shape + 1) * np.log(u))

    def _cdf(self, u: Floats) -> Floats:
        return -np.expm1(-self.shape * np.log(np.maximum(u, 1.0)))

    def _sf(self, u: Floats) -> Floats:
        return np.maximum(u, 1.0) ** -self.shape

    def _ppf(self, p: Floats) -> Floats:
        return np.exp(-np.log1p(-p) / self.shape)

    def _isf(self, p: Floats) -> Floats:
        return p ** (-1 / self.shape)

    def _sample(self, rng: np.random.Generator, size: Size) -> Any:
        return np.exp(rng.standard_exponential(size) / self.shape)


def _stirling_remainder(x: float) -> float:
    """Return ln Gamma(x) less Stirling's approximation, for x of 20 or more."""
    y = 1 / (x * x)
    return (1 / 12 - y * (1 / 360 - y * (1 / 1260 - y * (1 / 1680 - y / 1188)))) / x


@dataclass(frozen=True)
class Gamma(Subordinator):
    """The gamma subordinator of Siena et al. (2020, doi:10.1029/2020WR027436).

    U has density u^(k - 1) exp(-u) / Gamma(k), so that <U^q> = Gamma(k + q) / Gamma(k). The mean
    of U is k, so a model's `scale` falls as 1 / k on the way to the Gaussian limit.

    Parameters
    ----------
    shape
        k, positive. Smaller values give heavier tails; infinity stands for the limit, U = 1.
    """

    shape: float
    name = "gamma"

    def __post_init__(self) -> None:
        store(self, shape=checked("The gamma shape", self.shape, 0, math.inf, "(]"))

    @property
    def is_gaussian(self) -> bool:
        """Whether U is exactly 1, so that Y is Gaussian."""
        return self.shape == math.inf

    def _log_moment(self, q: float) -> float:
        return self._log_moment_ratio(q) + q * math.log(self.shape)

    def _log_moment_ratio(self, q: float) -> float:
        k = self.shape
        if k + q <= 0:
            return math.inf
        if q.is_integer() and 0 < q <= 8:
            return sum(math.log1p(step / k) for step in range(1, int(q)))
        if min(k, k + q) < 20:
            return math.lgamma(k + q) - math.lgamma(k) - q * math.log(k)
        leading = k * _log1p_minus_identity(q / k) + (q - 0.5) * math.log1p(q / k)
        return leading + _stirling_remainder(k + q) - _stirling_remainder(k)

    def _log_quantile(self, score: Floats) -> Floats:
        k = self.shape
        if k > 1e5:
            # SciPy's inverse loses digits in the tails of large shapes. Temme's expansion
            # (1992, Math. Comp. 58, 755) gains them.
            eta = score / math.sqrt(k)
            eta = eta + (-1 / 3 + eta / 36 + eta**2 / 1620) / k
            series = np.polyval([1 / 17010, 1 / 4320, -1 / 270, 1 / 36, 1 / 3, 1, 0], eta)
            return math.log(k) + np.log1p(series)
        # Where U underflows, the first term of the distribution function is exact.
        tiny = (special.log_ndtr(score) + math.lgamma(k + 1)) / k
        return np.where(tiny < -40, tiny, super()._log_quantile(score))

    def _logpdf(self, u: Floats) -> Floats:
        k = self.shape
        if k < 20:
            return special.xlogy(k - 1, u) - u - math.lgamma(k)
        excess = (u - k) / k
        constant = math.log(2 * math.pi * k) / 2 + _stirling_remainder(k)
        log_ratio = np.where(excess > -0.5, np.log1p(excess), np.log(u / k))
        return (k - 1) * log_ratio - (u - k) - constant

    def _cdf(self, u: Floats) -> Floats:
        return special.gammainc(self.shape, u)

    def _sf(self, u: Floats) -> Floats:
        return special.gammaincc(self.shape, u)

    def _ppf(self, p: Floats) -> Floats:
        return special.gammaincinv(self.shape, p)

    def _isf(self, p: Floats) -> Floats:
        return special.gammainccinv(self.shape, p)

    def _sample(self, rng: np.random.Generator, size: Size) -> Any:
        return rng.standard_gamma(self.shape, size)
