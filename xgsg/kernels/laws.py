"""Quantiles and scores of mixtures of normal laws, given as one row of parts for each mixture."""

import math

import numpy as np

from xgsg.kernels.compilation import inner_kernel, kernel

_ROOT_HALF = math.sqrt(0.5)
_PEAK = 1 / math.sqrt(2 * math.pi)
_SHIFTS = 48


@kernel
def quantiles(
    weights: np.ndarray,
    means: np.ndarray,
    spreads: np.ndarray,
    levels: np.ndarray,
    scores: np.ndarray,
) -> np.ndarray:
    """Return quantiles at levels of shape (quantiles, mixtures), given their normal scores too."""
    result = np.empty(levels.shape)
    for row in range(len(means)):
        for k in range(len(levels)):
            level = levels[k, row]
            # The quantile lies between those of the parts.
            low, high, x = np.inf, -np.inf, 0.0
            for part in range(means.shape[1]):
                own = means[row, part] + scores[k, row] * spreads[row, part]
                low, high, x = min(low, own), max(high, own), x + weights[row, part] * own
            for _ in range(100):
                below = density = 0.0
                for part in range(means.shape[1]):
                    score = (x - means[row, part]) / spreads[row, part]
                    below += weights[row, part] * math.erfc(-score * _ROOT_HALF) / 2
                    density += (
                        weights[row, part] * math.exp(-score * score / 2) / spreads[row, part]
                    )
                miss = below - level
                low, high = (low, x) if miss > 0 else (x, high)
                step = x - miss / (_PEAK * density)
                if abs(miss) < 1e-3 * min(level, 1 - level) or not low < high:
                    x = step if low < step < high else x
                    break
                x = step if low < step < high else (low + high) / 2
            result[k, row] = x
    return result


@inner_kernel
def _mean_size(mean: float, spread: float) -> float:
    """Return the mean absolute value of a normal variable."""
    score = mean / spread
    return mean * math.erf(score * _ROOT_HALF) + 2 * _PEAK * spread * math.exp(-score * score / 2)


@kernel
def scores(
    weights: np.ndarray, means: np.ndarray, spreads: np.ndarray, truths: np.ndarray
) -> np.ndarray:
    """Return the probability below each truth, and the continuous ranked probability score.

    That score is <|X - y|> - <|X - X'|> / 2. With many parts, each is paired with evenly spaced
    others and not with all.
    """
    result, count = np.zeros((2, len(means))), means.shape[1]
    shifts = min(count, _SHIFTS)
    for row in range(len(means)):
        apart = total = 0.0
        for i in range(count):
            miss, weight, spread = truths[row] - means[row, i], weights[row, i], spreads[row, i]
            result[0, row] += weight * math.erfc(-miss / spread * _ROOT_HALF) / 2
            result[1, row] += weight * _mean_size(miss, spread)
            for shift in range(shifts):
                j = (i + (2 * shift + 1) * count // (2 * shifts)) % count
                both = math.hypot(spread, spreads[row, j])
                apart += weight * weights[row, j] * _mean_size(means[row, i] - means[row, j], both)
                total += weight * weights[row, j]
        result[1, row] -= apart / total / 2
    return result
