"""The tail of a mixture of normal laws, in a loop that vectorises."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from xgsg.kernels.compilation import inlined_kernel, kernel
from xgsg.kernels.elementary import polynomial

# The normal tail is 1e-19 at this score, and is held there.
_FURTHEST = 9.0


def _sixteenth_root(scores: np.ndarray) -> np.ndarray:
    return np.array([(math.erfc(each / math.sqrt(2)) / 2) ** (1 / 16) for each in scores])


# This root of the tail is so gentle that one polynomial gives the tail a relative error of 1e-12.
_SERIES = Chebyshev.interpolate(_sixteenth_root, 25, (0, _FURTHEST))
_POWERS: list = _SERIES.convert((0, _FURTHEST), Polynomial).coef.tolist()
_LOW, _HIGH = tuple(_POWERS[:13]), tuple(_POWERS[13:])


@inlined_kernel
def _tail(score: float) -> float:
    place = min(abs(score), _FURTHEST) * (2 / _FURTHEST) - 1
    root = polynomial(_LOW, place) + place**13 * polynomial(_HIGH, place)
    return root**16 if score >= 0 else 1 - root**16


@kernel
def mixture_tails(
    edges: np.ndarray, means: np.ndarray, widths: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return the probability above each edge, given each normal law's mean, width and weight."""
    found, inverses = np.empty(edges.size), np.empty(widths.size)
    for at in range(widths.size):
        inverses[at] = 1 / widths[at]
    for edge in range(edges.size):
        total = 0.0
        for at in range(widths.size):
            total += weights[at] * _tail((edges[edge] - means[at]) * inverses[at])
        found[edge] = total
    return found
