"""A Markov chain over the subordinator's values at the data of a conditional simulation."""

import math

import numpy as np

from xgsg.kernels.compilation import kernel

_SLICE_WIDTH = 4.0


@kernel
def _log_factor(score: float, table: np.ndarray, reach: float) -> float:
    """Interpolate ln U in a table over evenly spaced normal scores from -reach to reach."""
    position = (score + reach) / (2 * reach) * (table.size - 1)
    index = min(int(position), table.size - 2)
    return table[index] + (position - index) * (table[index + 1] - table[index])


@kernel
def _log_posterior(
    score: float, value: float, mean: float, precision: float, table: np.ndarray, reach: float
) -> float:
    """Return the log-density of one score, given that G there is normal about `mean`."""
    if abs(score) >= reach:
        return -math.inf
    log_factor = _log_factor(score, table, reach)
    miss = value * math.exp(-log_factor) - mean
    return -0.5 * (score * score + precision * miss * miss) - log_factor


@kernel
def _slice_step(
    score: float,
    value: float,
    mean: float,
    precision: float,
    table: np.ndarray,
    reach: float,
    rng: np.random.Generator,
) -> float:
    """Move one score by slice sampling (Neal 2003, Ann. Stat. 31, 705), which needs no tuning."""
    level = _log_posterior(score, value, mean, precision, table, reach) - rng.standard_exponential()
    low = score - _SLICE_WIDTH * rng.random()
    high = low + _SLICE_WIDTH
    for _ in range(200):
        proposal = low + (high - low) * rng.random()
        if _log_posterior(proposal, value, mean, precision, table, reach) >= level:
            return proposal
        if proposal < score:
            low = proposal
        else:
            high = proposal
    return score


@kernel
def gibbs_sweeps(
    scores: np.ndarray,
    values: np.ndarray,
    precision: np.ndarray,
    table: np.ndarray,
    reach: float,
    sweeps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Advance the normal scores of U in place, and return G = values / U at the data.

    Parameters
    ----------
    values
        The data at unit scale, U * G.
    precision
        The inverse of G's correlation matrix at the data.
    table, reach
        ln U at evenly spaced normal scores from -reach to reach.
    """
    count = values.size
    gaussian = np.empty(count)
    for i in range(count):
        gaussian[i] = values[i] * math.exp(-_log_factor(scores[i], table, reach))
    for _ in range(sweeps):
        for i in range(count):
            pull = 0.0
            for j in range(count):
                pull += precision[i, j] * gaussian[j]
            mean = gaussian[i] - pull / precision[i, i]
            scores[i] = _slice_step(scores[i], values[i], mean, precision[i, i], table, reach, rng)
            gaussian[i] = values[i] * math.exp(-_log_factor(scores[i], table, reach))
    return gaussian
