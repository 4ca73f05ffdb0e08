"""A Markov chain over the subordinator's values at the data of a GSG field."""

import math
from typing import NamedTuple

import numpy as np

from xgsg.kernels.compilation import inner_kernel, kernel

_SLICE_WIDTH = 4.0


class Columns(NamedTuple):
    """A matrix by columns, as in SciPy's CSC format, with each column's sum of squares.

    If `rows` is empty, the matrix is dense and lower triangular. For a factor F of an inverse
    covariance, a chain keeps the innovations F g of its field g. The law of one value given the
    others then needs only that value's column.
    """

    starts: np.ndarray
    rows: np.ndarray
    entries: np.ndarray
    squares: np.ndarray


@inner_kernel
def pull(matrix: Columns, column: int, vector: np.ndarray) -> float:
    """Return the product of a column with a vector, over the column's sum of squares."""
    rows, entries, total = matrix.rows, matrix.entries, 0.0
    start, stop = np.uint64(matrix.starts[column]), np.uint64(matrix.starts[column + 1])
    if rows.size:
        for k in range(start, stop):
            total += entries[k] * vector[np.uint64(rows[k])]
    else:
        for k in range(start, stop):
            total += entries[k] * vector[k - start + np.uint64(column)]
    return total / matrix.squares[column]


@inner_kernel
def push(matrix: Columns, column: int, vector: np.ndarray, amount: float) -> None:
    """Add a multiple of a column to a vector."""
    rows, entries = matrix.rows, matrix.entries
    start, stop = np.uint64(matrix.starts[column]), np.uint64(matrix.starts[column + 1])
    if rows.size:
        for k in range(start, stop):
            vector[np.uint64(rows[k])] += amount * entries[k]
    else:
        for k in range(start, stop):
            vector[k - start + np.uint64(column)] += amount * entries[k]


@inner_kernel
def innovations_of(factor: Columns, field: np.ndarray) -> np.ndarray:
    """Return the product of a factor with a field."""
    result = np.zeros(field.size)
    for i in range(field.size):
        push(factor, i, result, field[i])
    return result


@inner_kernel
def observe(
    mean: float, variance: float, value: float, noise: float, rng: np.random.Generator
) -> float:
    """Draw a normal variable given a measurement of it, whose error has the variance `noise`."""
    if not noise:
        return value
    share = variance / (variance + noise)
    return mean + share * (value - mean) + math.sqrt(share * noise) * rng.standard_normal()


class _Site(NamedTuple):
    """A datum, the variance of its error, and the law of G there given G at the others."""

    value: float
    noise: float
    mean: float
    variance: float


@inner_kernel
def _log_factor(score: float, table: np.ndarray, reach: float) -> float:
    """Interpolate ln U in a table over evenly spaced normal scores from -reach to reach."""
    position = (score + reach) / (2 * reach) * (table.size - 1)
    index = min(int(position), table.size - 2)
    return table[index] + (position - index) * (table[index + 1] - table[index])


@inner_kernel
def _log_posterior(score: float, site: _Site, table: np.ndarray, reach: float) -> float:
    """Return the log-density of one score, with G there integrated out."""
    if abs(score) >= reach:
        return -math.inf
    log_factor = _log_factor(score, table, reach)
    inverse = math.exp(-log_factor)
    miss, variance = site.value * inverse - site.mean, site.variance
    if site.noise:
        variance += site.noise * inverse * inverse
        log_factor += 0.5 * math.log(variance)
    return -0.5 * (score * score + miss * miss / variance) - log_factor


@inner_kernel
def _slice_step(
    score: float, site: _Site, table: np.ndarray, reach: float, rng: np.random.Generator
) -> float:
    """Move one score by slice sampling (Neal 2003, Ann. Stat. 31, 705), which needs no tuning."""
    level = _log_posterior(score, site, table, reach) - rng.standard_exponential()
    low = score - _SLICE_WIDTH * rng.random()
    high = low + _SLICE_WIDTH
    for _ in range(200):
        proposal = low + (high - low) * rng.random()
        if _log_posterior(proposal, site, table, reach) >= level:
            return proposal
        if proposal < score:
            low = proposal
        else:
            high = proposal
    return score


@kernel
def gibbs_sweeps(
    state: np.ndarray,
    values: np.ndarray,
    noise: np.ndarray,
    factor: Columns,
    tables: np.ndarray,
    owners: np.ndarray,
    reach: float,
    sweeps: int,
    rng: np.random.Generator,
) -> None:
    """Advance a state, whose rows are G and the normal scores of U at the data.

    Parameters
    ----------
    values, noise
        The data at unit scale, U * G plus errors, and the variances of those errors.
    factor
        That of the inverse of G's correlation matrix at the data.
    tables, owners, reach
        Rows of ln U at evenly spaced normal scores from -reach to reach, and each datum's row.
    """
    field, scores = state[0], state[1]
    innovations = innovations_of(factor, field)
    for _ in range(sweeps):
        for i in range(values.size):
            mean, variance = field[i] - pull(factor, i, innovations), 1 / factor.squares[i]
            site, table = _Site(values[i], noise[i], mean, variance), tables[owners[i]]
            scores[i] = _slice_step(scores[i], site, table, reach, rng)
            inverse = math.exp(-_log_factor(scores[i], table, reach))
            new = observe(mean, variance, values[i] * inverse, noise[i] * inverse * inverse, rng)
            push(factor, i, innovations, new - field[i])
            field[i] = new
