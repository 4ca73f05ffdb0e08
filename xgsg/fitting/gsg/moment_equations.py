"""The two methods of moments (Riva et al. 2015; Siena et al. 2020)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from xgsg.models import Lognormal, Subordinator

_NARROWEST = 1e-9


def solve_marginal(family: Subordinator, variance: Any, fourth: Any) -> np.ndarray:
    r"""Return the spread at which :math:`u_4/u_2^2 = M_4 / (3 M_2^2)`; 0 for light tails."""
    excess = np.asarray(fourth / variance / variance / 3 - 1)
    return _root(
        lambda spread: family.moment_terms(spread).marginal, excess, family.widest_with_moments
    )


def solve_increments(family: Subordinator, variance: Any, second: Any, fourth: Any) -> np.ndarray:
    r"""Return the spread that gives increments these two moments; 0 for light tails.

    With :math:`w = m_2 / (2 M_2)`, and A, B, C as in `MomentTerms`, it solves

    .. math:: (m_4 - 3 m_2^2) / (6 M_2^2) = (A - 4B + 2C) + 4 w (B - C) + 2 w^2 C

    In this form nothing cancels on smooth fields, where w is tiny.
    """
    w = np.asarray(second / variance / 2)
    excess = fourth / variance / variance / 6 - 2 * w**2
    if isinstance(family, Lognormal):
        excess = np.maximum(excess, 0)
        # The positive root of x^2 + 2 w^2 x = excess, where x = exp(2 spread^2) - 1.
        x = excess / np.maximum(w**2 + np.sqrt(w**4 + excess), np.finfo(float).tiny)
        return np.sqrt(np.log1p(x) / 2)

    def model(spread: np.ndarray) -> np.ndarray:
        _, constant, linear, quadratic = family.moment_terms(spread)
        return constant + 4 * w * linear + 2 * w**2 * quadratic

    return _root(model, excess, family.widest_with_moments)


def scale_from_variance(family: Subordinator, spread: Any, variance: Any) -> Any:
    r"""Return :math:`\sqrt{M_2 / u_2}`."""
    return np.sqrt(variance) * np.exp(-family.log_moments(2, spread) / 2)


def rho_from_variogram(family: Subordinator, spread: Any, variance: Any, second: Any) -> Any:
    r"""Return :math:`(1 - m_2 / (2 M_2)) \, u_2 / u_1^2`."""
    ratio = np.exp(family.log_moments(2, spread) - 2 * family.log_moments(1, spread))
    return (1 - second / variance / 2) * ratio


def _root(
    function: Callable[[np.ndarray], np.ndarray], target: np.ndarray, widest: float
) -> np.ndarray:
    """Solve function(spread) = target for all entries at once; NaN where it is out of reach."""
    # Each round cuts the bracket of the log of the spread in 64, so nine reach full precision.
    low, width = np.full(target.shape, np.log(_NARROWEST)), np.log(widest / _NARROWEST)
    fractions = np.arange(1, 64).reshape(-1, *[1] * target.ndim) / 64
    for _ in range(9):
        below = function(np.exp(low + width * fractions)) < target
        low, width = low + width / 64 * below.sum(axis=0), width / 64
    solved = np.where(target <= function(np.full(target.shape, widest)), np.exp(low), np.nan)
    return np.where(target <= 0, 0.0, solved)
