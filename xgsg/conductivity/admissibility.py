"""Which cross-correlations two fields can have.

At every frequency the spectra must satisfy a^2 S_12^2 <= S_1 S_2 (Cramer 1940, Ann. Math. 41,
215). Each spectrum is measured here through the same narrow positive window, which keeps that
inequality true, so the test needs no closed form and never refuses a valid model.
"""

import math
from collections.abc import Callable
from dataclasses import fields, replace
from functools import cache, lru_cache
from itertools import product

import numpy as np
from scipy import special

from xgsg.models import TPV, Correlation, Exponential, Gaussian, Matern, Spherical
from xgsg.models.arguments import Floats
from xgsg.models.quadrature import gauss_legendre

# A scan is a window w, for exp(-(phase / w)^2), and frequencies in units of the longest integral
# scale. The window blurs each frequency by 1.4 / w of itself.
_BROAD = 13.0, np.geomspace(1e-3, 1e6, 91)
# Other spectra than these, the spherical among them, may have narrow dips.
_STEADY = Exponential, Gaussian, Matern, TPV
_FINE = 80.0, np.geomspace(1.5, 15, 120)


def default_cross_model(first: Correlation, second: Correlation) -> Correlation | None:
    """Return a correlation midway between two of one family, or None if there is no such thing."""
    if first == second:
        return first
    if type(first) is not type(second) or not isinstance(
        first, Exponential | Gaussian | Spherical | Matern | TPV
    ):
        return None
    middle = {}
    for name in (item.name for item in fields(first)):
        one, other = getattr(first, name), getattr(second, name)
        if one == other:
            continue
        if name in ("angle", "modes") or np.shape(one) != np.shape(other):
            return None
        if name == "nugget":
            middle[name] = min(one, other)
        elif name in ("hurst", "smoothness"):
            middle[name] = (one + other) / 2
        elif isinstance(first, Gaussian) and name == "length_scale":
            # Any shorter length would allow no cross-correlation at all.
            middle[name] = math.hypot(one, other) / math.sqrt(2)
        else:
            middle[name] = np.sqrt(np.multiply(one, other)).tolist()
    return replace(first, **middle)


@lru_cache(maxsize=256)
def largest_cross_correlation(
    first: Correlation, second: Correlation, cross: Correlation, ndim: int
) -> float:
    """Return a bound on |a|: sharp if the three share their anisotropy, else that along lines."""
    models = (first, second, cross)
    if first == second == cross:
        return 1.0
    maps = np.array([model.isotropic_map for model in models])
    metrics = maps.transpose(0, 2, 1) @ maps
    if np.ptp(metrics, axis=0).max() < 1e-12 * np.abs(metrics).max():
        return limit_with_stretches(models, np.ones(3), ndim)
    lines = np.array([line for line in product(range(-2, 3), repeat=ndim) if math.gcd(*line) == 1])
    stretches = np.linalg.norm(maps[:, :, :ndim] @ lines.T, axis=1)
    distinct = np.unique(np.round(stretches / stretches[0], 12), axis=1).T
    return min(limit_with_stretches(models, each, 1) for each in distinct)


def limit_with_stretches(models: tuple[Correlation, ...], stretches: Floats, ndim: int) -> float:
    """Return the largest |a| when each model sees lags multiplied by its stretch."""
    first, second, cross = models
    # White noise is a part of the spectrum of its own, with its own inequality.
    limit = math.sqrt(first.nugget * second.nugget) / cross.nugget if cross.nugget else 1.0
    lengths = [m._integral_scale() / stretch for m, stretch in zip(models, stretches, strict=True)]
    scans = [_BROAD] if all(isinstance(model, _STEADY) for model in models) else [_BROAD, _FINE]
    for window, frequencies in scans:
        (one, one_error), (two, two_error), (both, both_error) = (
            _spectrum(model, frequencies / max(lengths) / stretch, ndim, window)
            for model, stretch in zip(models, stretches, strict=True)
        )
        allowed = np.sqrt(np.abs(one) + one_error) * np.sqrt(np.abs(two) + two_error)
        needed = np.abs(both) - both_error
        limit = np.min(allowed[needed > 0] / needed[needed > 0], initial=limit)
    return min(float(limit), 1.0)


@cache
def _rule(ndim: int, window: float, width: float) -> tuple[Floats, Floats]:
    """Return phases and weights for the windowed radial Fourier transform."""
    edges = np.concatenate(
        [[0], np.geomspace(1e-8, width, 28), np.arange(2 * width, 6.2 * window, width)]
    )
    phases, weights = (part.ravel() for part in gauss_legendre(edges[:-1], edges[1:]))
    wave = (np.cos(phases), special.j0(phases), np.sin(phases) / phases)[ndim - 1]
    return phases, weights * wave * phases ** (ndim - 1) * np.exp(-((phases / window) ** 2))


@lru_cache(maxsize=32)
def _curves(model: Correlation) -> tuple[Callable[[Floats], Floats], ...]:
    """Return rho and 1 - rho without the nugget, as splines where they are costly."""
    continuous = replace(model, nugget=0.0)
    if not isinstance(model, Matern | TPV):
        return continuous, continuous.complement
    from scipy.interpolate import PPoly, make_interp_spline

    logs, scale = np.arange(-40, 14, 1 / 48), model._integral_scale()

    def tabulate(curve: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
        spline = PPoly.from_spline(make_interp_spline(logs, curve(scale * np.exp(logs)), k=5).tck)
        return lambda lags: spline(np.clip(np.log(lags / scale), logs[0], logs[-1]))

    return tabulate(continuous), tabulate(continuous.complement)


def _spectrum(
    model: Correlation, frequencies: Floats, ndim: int, window: float
) -> tuple[Floats, Floats]:
    """Return the spectrum without the nugget, up to a factor common to all, and its error."""
    (correlation, complement), estimates = _curves(model), []
    high = frequencies * model._integral_scale() > window
    for width in (2.0, 1.7):
        phases, weights = _rule(ndim, window, width)
        lags = phases / frequencies[:, None]
        # The weights sum to zero, so a constant may be dropped where it would swamp the rest.
        values = np.concatenate([correlation(lags[~high]), -complement(lags[high])])
        estimates.append(values @ weights)
    # The two rules can agree by chance at one frequency, so its neighbours have a say.
    gap = np.pad(np.abs(estimates[0] - estimates[1]), 1)
    error = 2 * np.maximum.reduce([gap[:-2], gap[1:-1], gap[2:]])
    error += 1e-11 * np.abs(values) @ np.abs(weights)
    return (1 - model.nugget) * estimates[1], (1 - model.nugget) * error
