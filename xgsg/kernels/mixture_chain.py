"""A Markov chain over the three Gaussian fields of a GMIX model, at its data.

Moving one datum at a time changes a smooth field very slowly. So each sweep also adds to each
field random multiples of smooth bumps of every size, as in multigrid Monte Carlo (Goodman and
Sokal 1989, Phys. Rev. D 40, 2035).
"""

import math
from typing import NamedTuple

import numpy as np

from xgsg.kernels.compilation import inner_kernel, kernel
from xgsg.kernels.conditioning import Columns, innovations_of, observe, pull, push


class Part(NamedTuple):
    """The factor of a field's inverse covariance, its bumps, and the factor times the bumps."""

    factor: Columns
    bumps: Columns
    images: Columns


class ChainData(NamedTuple):
    """The data in each component's standard units, of shape (2, data), and the model's constants.

    Attributes
    ----------
    noise
        The variances of the data's errors, in the same units.
    log_spreads
        The logarithms of the components' standard deviations.
    threshold
        The first component shows where the third field exceeds this.
    """

    values: np.ndarray
    noise: np.ndarray
    log_spreads: np.ndarray
    threshold: float


@inner_kernel
def _log_below(score: float) -> float:
    """Return the logarithm of the standard normal distribution function."""
    if score < -30:
        return -score * score / 2 - math.log(-score * math.sqrt(2 * math.pi))
    return math.log(math.erfc(-score / math.sqrt(2)) / 2)


@inner_kernel
def _between(low: float, high: float, rng: np.random.Generator) -> float:
    """Draw a standard normal between limits, by rejection (Robert 1995, Stat. Comput. 5, 121)."""
    sign = -1.0 if high < -low else 1.0
    low, high = min(sign * low, sign * high), max(sign * low, sign * high)
    nearest = max(low, 0.0)
    rate = (nearest + math.sqrt(nearest * nearest + 4)) / 2
    while True:
        if (high - low) * rate < 2:
            x = low + (high - low) * rng.random()
            if rng.standard_exponential() >= (x * x - nearest * nearest) / 2:
                return sign * x
        elif low < 0.25:
            x = rng.standard_normal()
            if low <= x <= high:
                return sign * x
        else:
            x = low + rng.standard_exponential() / rate
            if x <= high and rng.standard_exponential() >= (x - rate) ** 2 / 2:
                return sign * x


@inner_kernel
def _move_data(
    state: np.ndarray,
    innovations: np.ndarray,
    parts: tuple[Part, Part, Part],
    evidence: ChainData,
    rng: np.random.Generator,
) -> None:
    """Draw each datum's component, and then the three fields there, given those at the others."""
    values, noise = evidence.values, evidence.noise
    means, variances, logs, new = np.empty(3), np.empty(3), np.empty(2), np.empty(3)
    for i in range(state.shape[1]):
        for part in range(3):
            means[part] = state[part, i] - pull(parts[part].factor, i, innovations[part])
            variances[part] = 1 / parts[part].factor.squares[i]
        edge = (evidence.threshold - means[2]) / math.sqrt(variances[2])
        for part in range(2):
            total = variances[part] + noise[part, i]
            logs[part] = _log_below(edge if part else -edge) - evidence.log_spreads[part]
            logs[part] -= ((values[part, i] - means[part]) ** 2 / total + math.log(total)) / 2
        own = np.int64(rng.random() * (1 + math.exp(min(logs[1] - logs[0], 700.0))) >= 1)
        new[own] = observe(means[own], variances[own], values[own, i], noise[own, i], rng)
        new[1 - own] = means[1 - own] + math.sqrt(variances[1 - own]) * rng.standard_normal()
        score = _between(-np.inf, edge, rng) if own else _between(edge, np.inf, rng)
        new[2], state[3, i] = means[2] + math.sqrt(variances[2]) * score, own
        for part in range(3):
            push(parts[part].factor, i, innovations[part], new[part] - state[part, i])
            state[part, i] = new[part]


@inner_kernel
def _move_bumps(
    state: np.ndarray,
    index: int,
    innovations: np.ndarray,
    part: Part,
    evidence: ChainData,
    rng: np.random.Generator,
) -> None:
    """Add each bump to one field, in an amount drawn from its law given everything else."""
    bumps, field, labels = part.bumps, state[index], state[3]
    for bump in range(bumps.squares.size):
        precision, slope, low, high = 0.0, 0.0, -np.inf, np.inf
        for k in range(bumps.starts[bump], bumps.starts[bump + 1]):
            i, height = bumps.rows[k], bumps.entries[k]
            if index == 2:
                limit = (evidence.threshold - field[i]) / height
                low, high = (low, min(high, limit)) if labels[i] else (max(low, limit), high)
            elif labels[i] == index:
                if not evidence.noise[index, i]:
                    low = high = 0.0
                    break
                precision += height * height / evidence.noise[index, i]
                slope += height * (evidence.values[index, i] - field[i]) / evidence.noise[index, i]
        if low < high:
            slope -= pull(part.images, bump, innovations) * part.images.squares[bump]
            precision += part.images.squares[bump]
            mean, root = slope / precision, math.sqrt(precision)
            amount = mean + _between((low - mean) * root, (high - mean) * root, rng) / root
            push(part.images, bump, innovations, amount)
            push(bumps, bump, field, amount)


@kernel
def mixture_sweeps(
    state: np.ndarray,
    parts: tuple[Part, Part, Part],
    evidence: ChainData,
    sweeps: int,
    rng: np.random.Generator,
) -> None:
    """Advance a state, whose rows are the three unit fields and the number of the component."""
    innovations = np.empty((3, state.shape[1]))
    for part in range(3):
        found = innovations_of(parts[part].factor, state[part])
        for i in range(found.size):
            innovations[part, i] = found[i]
    for _ in range(sweeps):
        _move_data(state, innovations, parts, evidence, rng)
        for part in range(3):
            _move_bumps(state, part, innovations[part], parts[part], evidence, rng)
