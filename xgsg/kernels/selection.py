"""Quantiles of many short rows, of values or of histograms. NumPy takes several times as long."""

import numpy as np

from xgsg.kernels.compilation import inner_kernel, strict_kernel
from xgsg.kernels.values import frozen


def quantiles(values: np.ndarray, ends: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Do as `numpy.quantile` on each row between two `ends`. None may be empty or hold NaN."""
    found = np.empty((ends.size - 1, levels.size))
    _fill_quantiles(frozen(values), ends, levels, np.empty((2, np.diff(ends).max() + 1)), found)
    return found


@strict_kernel
def _fill_quantiles(
    values: np.ndarray, ends: np.ndarray, levels: np.ndarray, parts: np.ndarray, found: np.ndarray
) -> None:
    for row in range(len(found)):
        own = values[ends[row] : ends[row + 1]]
        for column in range(levels.size):
            place = (own.size - 1) * levels[column]
            low, high = _neighbours(own, int(place), parts)
            found[row, column] = low + (high - low) * (place - int(place))


@inner_kernel
def _neighbours(values: np.ndarray, rank: int, parts: np.ndarray) -> tuple[float, float]:
    """Return the value of a rank, and the next one if there is any, by quickselect."""
    count, ceiling, side, draw = values.size, np.inf, -1, 1
    while True:
        # Pivots at scattered places keep ordered values from taking quadratic time.
        draw = draw * 48271 % (2**31 - 1)
        pivot = values[draw % count] if side < 0 else parts[side, draw % count]
        below = above = np.uint64(0)
        for i in range(np.uint64(count)):
            # Writing to both sides takes no branch.
            value = values[i] if side < 0 else parts[np.uint64(side), i]
            parts[0, below] = parts[1, above] = value
            below, above = below + np.uint64(value < pivot), above + np.uint64(value > pivot)
        less, more = int(np.int64(below)), int(np.int64(above))
        if rank < less:
            count, ceiling, side = less, pivot, 0
        elif rank >= count - more:
            count, rank, side = more, rank - (count - more), 1
        elif rank + 1 < count - more:
            return pivot, pivot
        else:
            for i in range(more):
                ceiling = min(ceiling, parts[1, i])
            return pivot, ceiling if ceiling < np.inf else pivot


def binned_quantiles(counts: np.ndarray, edges: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return rising quantiles of (n, m, bins) counts, straight between their (n, bins) lower edges.

    One in the last bin, which is open, is that bin's edge.
    """
    found = np.empty((*counts.shape[:2], levels.size))
    _fill_binned(frozen(counts), frozen(edges), frozen(levels), found)
    return found


@strict_kernel
def _fill_binned(
    counts: np.ndarray, edges: np.ndarray, levels: np.ndarray, found: np.ndarray
) -> None:
    for row in range(len(counts)):
        for column in range(counts.shape[1]):
            own, total, below, at = counts[row, column], 0, 0, 0
            for i in range(own.size):
                total += own[i]
            for level in range(levels.size):
                wanted = total * levels[level]
                while at < own.size - 2 and below + own[at] <= wanted:
                    below, at = below + own[at], at + 1
                share = 1.0 if wanted >= below + own[at] else (wanted - below) / own[at]
                low, high = edges[row, at], edges[row, at + 1]
                found[row, column, level] = low + share * (high - low)
