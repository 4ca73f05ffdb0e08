"""The likelihood of a histogram, as a sum of squares, and the slopes that an optimiser needs.

`shares` are the bins' shares of all the counts, and `rows` the shares of their multinomials.
`prior` holds the precisions of normal priors about zero, one for each of the `parameters`.
"""

import numpy as np

from xgsg.kernels.compilation import kernel
from xgsg.kernels.elementary import log

# No bin is less likely than this, so that one stray value cannot outweigh the rest.
FLOOR = 1e-12
# Slopes are differences over this step in a parameter.
STEP = 1e-6


@kernel
def cost(
    shares: np.ndarray,
    rows: np.ndarray,
    prior: np.ndarray,
    parameters: np.ndarray,
    probabilities: np.ndarray,
) -> tuple[np.ndarray, float, float]:
    """Return each bin's part of the Kullback-Leibler divergence, its total, and the cost.

    The cost adds the prior's penalty.
    """
    parts, total = np.empty(shares.size), 0.0
    for at in range(shares.size):
        share, expected = shares[at], rows[at] * (max(probabilities[at], 0.0) + FLOOR)
        logarithm = log(share / expected if share > 0 else 1.0)
        parts[at] = max(share * logarithm + (expected - share), 0.0)
        total += parts[at]
    penalty = 0.0
    for at in range(prior.size):
        penalty += prior[at] * parameters[at] ** 2 / 2
    return parts, total, total + penalty


@kernel
def log_slopes(probabilities: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """Return the slopes of the log-probabilities, in a row for each parameter.

    `moved` has the probabilities after a `STEP` in each parameter, from the last to the first.
    """
    slopes = np.empty(moved.shape)
    for row in range(len(moved)):
        own = moved[len(moved) - 1 - row]
        for at in range(probabilities.size):
            here, there = max(probabilities[at], 0.0), max(own[at], 0.0)
            # This is the difference of the logs, to second order.
            slopes[row, at] = (there - here) / (there + here + 2 * FLOOR) * (2 / STEP)
    return slopes


@kernel
def quadratic(
    shares: np.ndarray,
    rows: np.ndarray,
    prior: np.ndarray,
    parameters: np.ndarray,
    probabilities: np.ndarray,
    parts: np.ndarray,
    moved: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradient of the `cost`, and the Gauss-Newton estimate of its curvature.

    That takes the divergence as half a sum of squares, of the signed roots of twice the `parts`.
    """
    errors, weights = np.empty(shares.size), np.empty(shares.size)
    for at in range(shares.size):
        expected = rows[at] * (max(probabilities[at], 0.0) + FLOOR)
        error = errors[at] = expected - shares[at]
        weights[at] = error**2 / (2 * parts[at]) if abs(error) > 1e-4 * expected else expected
    gradient, curvature = normal_equations(log_slopes(probabilities, moved), errors, weights)
    for at in range(prior.size):
        gradient[at] += prior[at] * parameters[at]
        curvature[at, at] += prior[at]
    return gradient, curvature


@kernel
def normal_equations(
    slopes: np.ndarray, errors: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``slopes @ errors`` and ``(slopes * weights) @ slopes.T``, without BLAS's threads."""
    count = len(slopes)
    gradient, curvature = np.empty(count), np.empty((count, count))
    for row in range(count):
        total = 0.0
        for at in range(errors.size):
            total += slopes[row, at] * errors[at]
        gradient[row] = total
        for column in range(row + 1):
            total = 0.0
            for at in range(errors.size):
                total += slopes[row, at] * weights[at] * slopes[column, at]
            curvature[row, column] = curvature[column, row] = total
    return gradient, curvature
