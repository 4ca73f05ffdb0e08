"""The statistics of F = ln(1 + B), in the one form that quadrature and the series both take."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xgsg.models import Correlation
from xgsg.models.arguments import Floats

TERMS = 128
# Beyond TERMS, one power stands for each band of powers between these edges.
BAND_EDGES = (TERMS + 0.5) * 2 ** (np.arange(49) / 2)
POWERS = np.concatenate([np.arange(1, TERMS + 1), np.rint(BAND_EDGES * 2**0.25)])

_GROUP = 16
_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Expansion:
    """The moments of F, and its covariance as a power series in the correlation rho of G_B.

    Attributes
    ----------
    mean
        <F>.
    slope
        <F Z>, where Z is the unit Gaussian field behind B.
    nugget
        The part of the variance of F that comes from the subordinator.
    weights
        The coefficient of rho to each of the `POWERS`, or to the first alone.
    error
        The size of the part that is not known exactly: the bands, or the last term of a series.
    """

    mean: Any
    slope: Any
    nugget: Any
    weights: Floats
    error: float

    @classmethod
    def linear(cls, location: Any, spread: Any, excess: Any) -> "Expansion":
        """Return the statistics of a GSG field itself, given scale <U> and <U^2> / <U>^2 - 1."""
        return cls(location, spread, spread**2 * excess, np.array([spread**2]), 0.0)

    def times(self, factor: float) -> "Expansion":
        """Return the statistics of a multiple of F."""
        nugget, weights = factor**2 * self.nugget, factor**2 * self.weights
        return Expansion(
            factor * self.mean, factor * self.slope, nugget, weights, factor**2 * self.error
        )

    @property
    def variance(self) -> float:
        """The variance of F."""
        return self.nugget + float(self.weights.sum())


def power_series(weights: Floats, rho: Floats) -> Floats:
    """Return the sum of weights times rho to the `POWERS`, for a flat array of rho.

    `weights` is a vector, or has a column for each rho.
    """
    if len(weights) == 1:
        return weights[0] * rho
    if rho.size > _AT_ONCE:
        parts = (slice(start, start + _AT_ONCE) for start in range(0, rho.size, _AT_ONCE))
        return np.concatenate(
            [power_series(weights if weights.ndim == 1 else weights[:, p], rho[p]) for p in parts]
        )
    # Horner's rule in rho^_GROUP, with each group of terms summed in one product.
    low = np.empty((_GROUP, rho.size))
    low[0] = rho
    for known in (1, 2, 4, 8):
        np.multiply(low[:known], low[known - 1], out=low[known : 2 * known])
    groups = weights[:TERMS].reshape(-1, _GROUP, *weights.shape[1:])
    sums = groups @ low if weights.ndim == 1 else np.einsum("gkn,kn->gn", groups, low)
    total = sums[-1]
    for part in sums[-2::-1]:
        total = total * low[-1] + part
    # Further off, the first band is under 1e-14 of its weight.
    if (close := np.flatnonzero(rho > 0.8)).size:
        bands = weights[TERMS:, None] if weights.ndim == 1 else weights[TERMS:, close]
        exponents = POWERS[TERMS:, None] * np.log(rho[close])
        total[close] += (bands * np.exp(np.maximum(exponents, -100))).sum(axis=0)
    return total


def power_integrals(correlation: Correlation, count: int) -> Floats:
    """Return the integrals along the major axis of rho to the first `count` of the `POWERS`."""
    integrals = _integrands(correlation, count)[1].sum(axis=1)
    integrals[0] = correlation.integral_scale
    return integrals


def product_integrals(
    correlation: Correlation, indicator: Correlation
) -> Callable[[float, float], Floats]:
    """Return the integrals of rho(s h)^k rho_I(t h) over h, as a function of s and t."""
    lags, integrands = _integrands(correlation)
    return lambda own, other: integrands @ indicator(lags * (other / own)) / own


def _integrands(correlation: Correlation, count: int = POWERS.size) -> tuple[Floats, Floats]:
    """Return lags, and rho to each of the `POWERS` times the stretch of lag that each covers."""
    # The trapezoid rule in ln h converges exponentially, and resolves every power alike.
    step = 1 / 32
    lags = correlation._integral_scale() * np.exp(np.arange(-30, 10, step))
    return lags, correlation(lags) ** POWERS[:count, None] * (step * lags)
