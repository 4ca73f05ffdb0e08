"""The alpha-stable subordinator.

With a = alpha / 2, b = 1 - a, theta uniform on (0, pi) and E exponential, Kanter's representation
of a positive stable variable gives ln U = b Z / alpha, where Z = ln A(theta) - ln E and

    A(theta) = (sin(a theta) / sin(theta))^(1 / b) sin(b theta) / sin(a theta).

A rises with theta, so the law of Z is an integral over E of the inverse of A, which is smooth
however near the Gaussian limit.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import special

from xgsg.models.arguments import Floats, checked, store
from xgsg.models.quadrature import gauss_legendre
from xgsg.models.subordinator import Size, Subordinator

# The variance of ln U is this times 4 / alpha^2 - 1.
_LOG_VARIANCE = math.pi**2 / 24
# The logs of the edges of the panels of E, above the least that a value of Z allows.
_EDGES = np.array(
    [-np.inf, -120, -80, -55, -38, -27, -19, -13, -9, -6, -3.5, -1.5, 0, 1.2, 2.2, 3, 3.7]
)
# Tables end at probabilities of about exp(-_DEPTH).
_DEPTH = 700.0
_POINTS_AT_ONCE = 2048


@dataclass(frozen=True)
class Stable(Subordinator):
    """The subordinator that makes Y = location + scale * U * G symmetric and alpha-stable.

    U^2 is the positive stable variable with <exp(-s U^2)> = exp(-s^(alpha / 2)). The values then
    have the characteristic function exp(-|scale * t / sqrt(2)|^alpha), and

        <U^q> = Gamma(1 - q / alpha) / Gamma(1 - q / 2)    for q < alpha.

    Higher moments do not exist, and are given as infinite. So below alpha = 2 a field has no
    variance, variogram or kurtosis, and from alpha = 1 down it has no mean.

    Parameters
    ----------
    shape
        alpha, from 0.25 to 2. Smaller values give heavier tails: 1 gives Cauchy values, and 2
        gives U = 1.

    Examples
    --------
    >>> cauchy = xgsg.GSG(xgsg.Stable(1), scale=2**0.5)
    >>> round(float(cauchy.cdf(1)), 5), cauchy.variance
    (0.75, inf)
    """

    shape: float
    name = "stable"
    symbol = "alpha"
    widest = 2.0
    widest_with_moments = 0.0

    def __post_init__(self) -> None:
        store(self, shape=checked("The stable shape", self.shape, 0.25, 2, "[]"))

    @property
    def is_gaussian(self) -> bool:
        """Whether U is exactly 1, so that Y is Gaussian."""
        return self.shape == 2

    def shape_at(self, spread: Any) -> Any:
        """Return the alpha at which ln U has a standard deviation."""
        return 2 / np.sqrt(1 + spread**2 / _LOG_VARIANCE)

    def spread_at(self, shape: Any) -> Any:
        """Return the standard deviation of ln U, pi sqrt((4 / alpha^2 - 1) / 24)."""
        return np.sqrt(_LOG_VARIANCE * (4 / np.square(shape) - 1))

    @property
    def _power(self) -> float:
        """Ln U over Z."""
        return 1 / self.shape - 0.5

    def _log_moment(self, q: float) -> float:
        if q >= self.shape:
            return math.inf
        return math.lgamma(1 - q / self.shape) - math.lgamma(1 - q / 2)

    def _log_quantile(self, score: Floats) -> Floats:
        return self._power * _kanter(self.shape).quantile(score)

    def _logpdf(self, u: Floats) -> Floats:
        return np.where(u == 0, -np.inf, self._logs(u)[2] - np.log(self._power * u))

    def _cdf(self, u: Floats) -> Floats:
        return np.exp(self._logs(u)[0])

    def _sf(self, u: Floats) -> Floats:
        return np.exp(self._logs(u)[1])

    def _ppf(self, p: Floats) -> Floats:
        return np.exp(self._log_quantile(special.ndtri(p)))

    def _isf(self, p: Floats) -> Floats:
        return np.exp(self._log_quantile(-special.ndtri(p)))

    def _sample(self, rng: np.random.Generator, size: Size) -> Any:
        depth, exponential = rng.standard_exponential(size), rng.standard_exponential(size)
        return np.exp(self._power * (_log_a(self.shape, depth + 1e-12) - np.log(exponential)))

    def _logs(self, u: Floats) -> Floats:
        z = np.log(np.ravel(u)) / self._power
        pieces = np.array_split(z, 1 + z.size // _POINTS_AT_ONCE)
        return np.hstack(list(map(_kanter(self.shape).logs, pieces))).reshape(3, *np.shape(u))


def _log_a(alpha: float, depth: Any) -> Any:
    """Return ln A at theta = pi (1 - exp(-depth)), precise even as b or pi - theta vanish."""
    b, rest, theta = 1 - alpha / 2, np.pi * np.exp(-depth), -np.pi * np.expm1(-depth)
    ratio = np.sin(b * theta) / np.tan(rest) - 2 * np.sin(b * theta / 2) ** 2
    return np.log1p(ratio) / b + np.log(np.sin(b * theta) / np.sin(rest + b * theta))


class _Kanter:
    """The law of Z."""

    def __init__(self, alpha: float) -> None:
        from scipy.interpolate import make_interp_spline

        a, b = alpha / 2, 1 - alpha / 2
        self.least = a / b * math.log1p(-b) + math.log(b)
        depths = np.geomspace(4e-3, _DEPTH, 240)
        rises = _log_a(alpha, depths) - self.least
        self.reach = float(rises[-1])
        # Theta is a smooth function of the root of ln A less its least value.
        roots, depths = np.append(0, np.arcsinh(np.sqrt(rises))), np.append(0, np.arcsinh(depths))
        self._depth = make_interp_spline(roots, depths, k=5)

    def logs(self, z: Floats) -> Floats:
        """Return the logs of P(Z <= z), P(Z > z) and the density, in three rows."""
        above = np.clip(z - self.least, -_DEPTH, 0.995 * self.reach)[:, None]
        edges = np.sqrt(np.logaddexp(0, above + _EDGES))
        roots, weights = (
            each.reshape(z.size, (_EDGES.size - 1) * each.shape[-1])
            for each in gauss_legendre(edges[:, :-1].ravel(), edges[:, 1:].ravel())
        )
        depth = np.sinh(self._depth(np.arcsinh(roots)))
        least, log_e = np.exp(-above), roots**2 - above
        # The density of E, less the factor exp(-least), which may underflow.
        weights = 2 * roots * weights * np.exp(log_e + np.exp(log_e) * np.expm1(-(roots**2)))
        lower, upper = -np.expm1(-depth) * weights, np.exp(-depth) * weights
        least, slope = least[:, 0], np.expm1(log_e)
        below = np.log(lower.sum(1)) - least
        beyond = np.log(upper.sum(1) * np.exp(-least) - np.expm1(-least))
        density = np.where(below < -1, (lower * slope).sum(1), least - (upper * slope).sum(1))
        # Beyond the table, the tail is a power of U.
        further = np.maximum(z - self.least - above[:, 0], 0) * _DEPTH / self.reach
        beyond, density = beyond - further, np.log(density) - least - further
        is_low = below < -1
        below = np.where(is_low, below, np.log1p(-np.exp(beyond)))
        return np.array([below, np.where(is_low, np.log1p(-np.exp(below)), beyond), density])

    def quantile(self, score: Floats) -> Floats:
        """Return Z at some normal scores."""
        found = np.sinh(self._inverse(np.clip(score, -38.5, 38.5))) + self.least
        return np.where(np.isinf(score), score, found)

    @cached_property
    def _inverse(self) -> Any:
        from scipy.interpolate import make_interp_spline

        ends = np.arcsinh([-math.log(1.1 * _DEPTH), 1.1 * self.reach])
        places = np.linspace(ends[0], ends[1], 240)
        with np.errstate(all="ignore"):
            below, beyond, _ = self.logs(self.least + np.sinh(places))
        scores = np.where(below < beyond, special.ndtri_exp(below), -special.ndtri_exp(beyond))
        return make_interp_spline(scores, places, k=5)


_kanter = lru_cache(maxsize=64)(_Kanter)
