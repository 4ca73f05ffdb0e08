"""The three subordinators of the source papers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from xgsg.models.arguments import Floats, checked, store
from xgsg.models.subordinator import (
    NORMAL_SCORES,
    MomentTerms,
    Size,
    Subordinator,
    reciprocal,
)


def _log1p_minus_identity(x: float) -> float:
    """Return ln(1 + x) - x to full precision."""
    if abs(x) > 0.02:
        return math.log1p(x) - x
    return -sum((-x) ** power / power for power in range(11, 1, -1))


@dataclass(frozen=True)
class Lognormal(Subordinator):
    """The lognormal subordinator of Riva et al. (2015, doi:10.1016/j.jhydrol.2015.06.066).

    ln U is normal with mean 0 and standard deviation 2 - alpha, so that
    <U^q> = exp(q^2 (2 - alpha)^2 / 2).

    Parameters
    ----------
    shape
        alpha, at most 2. Smaller values give heavier tails; 2 gives U = 1.

    Examples
    --------
    >>> print(f"{xgsg.Lognormal(1.5).moment(2):.4g}")
    1.649
    >>> xgsg.Lognormal(2).is_gaussian
    True
    """

    shape: float
    name = "lognormal"
    symbol = "alpha"
    widest = 2.0
    widest_with_moments = 8.0

    def __post_init__(self) -> None:
        store(self, shape=checked("The lognormal shape", self.shape, -math.inf, 2, "(]"))

    @property
    def is_gaussian(self) -> bool:
        """Whether U is exactly 1, so that Y is Gaussian."""
        return self.shape == 2

    def shape_at(self, spread: Any) -> Any:
        """Return alpha = 2 - t."""
        return 2 - spread

    def spread_at(self, shape: Any) -> Any:
        """Return t = 2 - alpha."""
        return 2 - shape

    def moment_terms(self, spread: Floats) -> MomentTerms:
        """Return the terms of the moment equations, in closed form."""
        x = np.expm1(2 * spread**2)
        return MomentTerms(x * (2 + x), x * x, 0 * x, x)

    def log_moments(self, order: int, spread: Any) -> Any:
        """Return (order t)^2 / 2."""
        return (order * spread) ** 2 / 2

    def log_quantiles(self, spread: float) -> tuple[Floats, float]:
        """Return t times the normal scores, and their mean of 0."""
        return spread * NORMAL_SCORES, 0.0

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

    Examples
    --------
    >>> print(f"{xgsg.Pareto(4).moment(2):.4g}", xgsg.Pareto(4).moment(4))
    2 inf
    """

    shape: float
    name = "pareto"
    symbol = "a"
    widest = 1.5
    widest_with_moments = 0.25 * (1 - 1e-14)

    def __post_init__(self) -> None:
        store(self, shape=checked("The Pareto shape", self.shape, 0, math.inf, "(]"))

    @property
    def is_gaussian(self) -> bool:
        """Whether U is exactly 1, so that Y is Gaussian."""
        return self.shape == math.inf

    def shape_at(self, spread: Any) -> Any:
        """Return a = 1 / t."""
        return reciprocal(spread, 1)

    def spread_at(self, shape: Any) -> Any:
        """Return t = 1 / a."""
        return reciprocal(shape, 1)

    def moment_terms(self, spread: Floats) -> MomentTerms:
        """Return the terms of the moment equations, in closed form."""
        t = spread
        c, third = t**2 / (1 - 2 * t), 2 * t**3 / ((1 - 3 * t) * (1 - 2 * t))
        fourth = 4 * t * third / (1 - 4 * t)
        return MomentTerms(4 * t**2 / (1 - 4 * t), fourth + 2 * c**2, third - c**2, c * (2 + c))

    def log_moments(self, order: int, spread: Any) -> Any:
        """Return -ln(1 - order t), which is infinite from t = 1 / order on."""
        with np.errstate(divide="ignore"):
            return -np.log1p(-np.minimum(order * spread, 1))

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

    Examples
    --------
    >>> print(f"{xgsg.Gamma(3).moment(2):.4g}")
    12
    """

    shape: float
    name = "gamma"
    symbol = "k"
    widest = 2.5
    widest_with_moments = 1e6

    def __post_init__(self) -> None:
        store(self, shape=checked("The gamma shape", self.shape, 0, math.inf, "(]"))

    @property
    def is_gaussian(self) -> bool:
        """Whether U is exactly 1, so that Y is Gaussian."""
        return self.shape == math.inf

    def shape_at(self, spread: Any) -> Any:
        """Return k = 1 / t^2."""
        return reciprocal(spread, 2)

    def spread_at(self, shape: Any) -> Any:
        """Return t = 1 / sqrt(k)."""
        return reciprocal(shape, 0.5)

    def moment_terms(self, spread: Floats) -> MomentTerms:
        """Return the terms of the moment equations, in closed form."""
        y = spread**2
        marginal, constant = y * (4 + 6 * y) / (1 + y), y**2 * (4 + 2 * y) / (1 + y)
        return MomentTerms(marginal, constant, -(y**2), y * (2 + y))

    def log_moments(self, order: int, spread: Any) -> Any:
        """Return ln(k (k + 1) ... (k + order - 1)), or 0 at the Gaussian limit."""
        shape = self.shape_at(np.where(spread == 0, 1.0, spread))
        return (spread != 0) * sum(np.log(shape + step) for step in range(order))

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
