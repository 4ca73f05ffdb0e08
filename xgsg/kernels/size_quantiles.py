"""Quantiles of abs(D), where D is normal with a variance that is the sum of two random ones."""

import math

import numpy as np
from scipy import special

from xgsg.kernels.compilation import inner_kernel, kernel

# The law of the log of D's spread is gathered on an even grid, whose place `_ORIGIN` is spread 1.
_STEP, _PLACES, _ORIGIN = 1 / 16, 400, 176
# P(abs(D) > size) for a size that lies from `_PLACES` places above the spread to as many below.
_TAILS = special.erfc(np.exp(_STEP * np.arange(_PLACES, -_PLACES - 1, -1)) / math.sqrt(2))


def log_size_quantiles(
    ground: np.ndarray,
    chances: np.ndarray,
    bumps: np.ndarray,
    squares: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:
    """Return the logs of quantiles, which should be within e^10 of 1, for each row of the inputs.

    Parameters
    ----------
    ground, chances
        The values of the first variance in each row, and their probabilities in all rows.
    bumps, squares
        The second variance is a sum of Poisson counts, of means `bumps`, times `squares`, which
        fall along a row. The first count above zero is taken at random, the rest at their means.
    levels
        Increasing probabilities.
    """
    rows = [np.ascontiguousarray(each, float) for each in (ground, bumps, squares)]
    rows = [each.reshape(math.prod(ground.shape[:-1]), each.shape[-1]) for each in rows]
    quantiles = np.empty((len(rows[0]), levels.size))
    _fill(rows[0], chances, rows[1], rows[2], 1 - levels, _TAILS, quantiles)
    return quantiles.reshape(*ground.shape[:-1], levels.size)


@inner_kernel
def _gather(
    law: np.ndarray, ground: np.ndarray, chances: np.ndarray, added: float, chance: float
) -> None:
    """Share each variance among three places, which keeps its log's mean and adds no spread."""
    for node in range(ground.size):
        weight = chance * chances[node]
        if weight > 1e-8:
            place = math.log(ground[node] + added + 1e-300) * (0.5 / _STEP) + _ORIGIN
            place = min(max(place, 1.0), _PLACES - 2.0)
            nearest = int(place + 0.5)
            off = place - nearest
            law[nearest - 1] += weight * off * (off - 1) / 2
            law[nearest] += weight * (1 - off * off)
            law[nearest + 1] += weight * off * (off + 1) / 2


@inner_kernel
def _tail(law: np.ndarray, tails: np.ndarray, place: int) -> float:
    shifted, total = tails[_PLACES - place :], 0.0
    for index in range(_PLACES):
        total += law[index] * shifted[index]
    return min(max(total, 1e-300), 1 - 1e-15)


@kernel
def _fill(
    ground: np.ndarray,
    chances: np.ndarray,
    bumps: np.ndarray,
    squares: np.ndarray,
    beyond: np.ndarray,
    tails: np.ndarray,
    quantiles: np.ndarray,
) -> None:
    law = np.empty(_PLACES)
    for row in range(len(ground)):
        law[:] = 0.0
        weaker, empty = 0.0, 1.0
        for zone in range(bumps.shape[1]):
            weaker += bumps[row, zone] * squares[row, zone]
        for zone in range(bumps.shape[1]):
            if squares[row, zone] < 0.05 * ground[row, ground.shape[1] // 4]:
                break
            mean, occupied = bumps[row, zone] * squares[row, zone], -math.expm1(-bumps[row, zone])
            weaker = max(weaker - mean, 0.0)
            _gather(law, ground[row], chances, mean / occupied + weaker, empty * occupied)
            empty -= empty * occupied
        _gather(law, ground[row], chances, weaker, empty)
        for level in range(beyond.size):
            low, high = 0, _PLACES
            while high - low > 1:
                middle = (low + high) // 2
                if _tail(law, tails, middle) > beyond[level]:
                    low = middle
                else:
                    high = middle
            # The log of minus the log of a tail is nearly straight against the log of the size.
            below = math.log(-math.log(_tail(law, tails, low)))
            above = math.log(-math.log(_tail(law, tails, high)))
            share = (math.log(-math.log(beyond[level])) - below) / (above - below + 1e-12)
            quantiles[row, level] = (low + min(max(share, 0.0), 1.0) - _ORIGIN) * _STEP
