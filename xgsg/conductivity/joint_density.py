"""The joint density of two GSG values that have different subordinators."""

import math
from collections.abc import Callable

import numpy as np

from xgsg.models import Subordinator
from xgsg.models.arguments import Floats
from xgsg.models.quadrature import log_integrals
from xgsg.models.scale_mixture import score_map

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_POINTS_AT_ONCE = 32


def joint_density(
    subordinators: tuple[Subordinator, Subordinator], first: Floats, second: Floats, rho: Floats
) -> Floats:
    """Return the density of (U1 G1, U2 G2), where G1 and G2 have correlation rho."""
    if subordinators[1].is_gaussian and not subordinators[0].is_gaussian:
        return joint_density(subordinators[::-1], second, first, rho)
    density = np.where(np.isnan(first) | np.isnan(second) | np.isnan(rho), np.nan, 0.0)
    finite = np.flatnonzero(np.isfinite(first) & np.isfinite(second) & np.isfinite(rho))
    for part in np.split(finite, range(_POINTS_AT_ONCE, finite.size, _POINTS_AT_ONCE)):
        if part.size:
            density[part] = np.exp(_log_joint(subordinators, first[part], second[part], rho[part]))
    for subordinator, values in zip(subordinators, (first, second), strict=True):
        if subordinator.log_moment(-1) == math.inf:
            density[finite[values[finite] == 0]] = np.inf
    return density


def _log_joint(
    subordinators: tuple[Subordinator, Subordinator], first: Floats, second: Floats, rho: Floats
) -> Floats:
    outer, inner = subordinators
    variance = (1 - rho) * (1 + rho)

    def given_first(point: Floats, normal: Floats) -> Floats:
        return _log_mixture(inner, second[point], rho[point] * normal, variance[point])

    # The integrand also peaks where G1 equals what G2 would be under a typical U2.
    likely = np.abs(second) / inner.ppf(0.5)
    return _log_mixture(outer, first, 0 * rho, 1 + 0 * rho, given_first, likely)


def _log_mixture(
    subordinator: Subordinator,
    values: Floats,
    mean: Floats,
    variance: Floats,
    log_factor: Callable[[Floats, Floats], Floats] | None = None,
    likely: Floats | None = None,
) -> Floats:
    """Return ln of the density of U G for a normal G, each G weighted by a further factor."""

    def log_normal(point: Floats, normal: Floats) -> Floats:
        plain = -((normal - mean[point]) ** 2 / variance[point] + np.log(variance[point])) / 2
        return plain - _LOG_ROOT_TWO_PI + (log_factor(point, normal) if log_factor else 0.0)

    if subordinator.is_gaussian:
        return log_normal(np.arange(values.size), values)
    logs = score_map(subordinator)
    log_sizes = np.log(np.abs(values)) - logs.log_median

    def integrand(point: Floats, score: Floats) -> Floats:
        log_u = logs(score)
        normal = np.copysign(np.exp(np.minimum(log_sizes[point] - log_u, 150)), values[point])
        return log_normal(point, normal) - score**2 / 2 - log_u

    peaks = [np.maximum(mean * np.sign(values), np.sqrt(variance))]
    peaks += [] if likely is None else [likely]
    marks = [np.interp(np.nan_to_num(log_sizes - np.log(p)), logs.logs, logs.scores) for p in peaks]
    fixed = np.tile([logs.scores[0], -4, 0, 4, logs.scores[-1]], (values.size, 1))
    edges = np.sort(np.column_stack([fixed, *marks]), axis=1)
    return log_integrals(integrand, edges, logs) - logs.log_median - _LOG_ROOT_TWO_PI
