"""Kernels that visit every pair.

All share these arguments:

window
    Read-only C-ordered float64 of shape (layers, z, y, x), NaN where missing. No pair crosses
    layers.
core
    (3, 2) starts and stops along (z, y, x) of the cells that may be a pair's first point.
offsets
    (n, 3) steps from the first point to the second.

Rows are the outer loop and offsets the inner, so a row stays in cache across lags. The innermost
loop runs over unsigned indices into the flattened window, which is what lets it vectorise.

Kernels on the path of a first fit leave allocation to a plain function, since each NumPy call
inside a kernel adds tenths of a second to its compilation.
"""

from typing import Any

import numpy as np

from xgsg.kernels.compilation import inner_kernel, kernel
from xgsg.kernels.values import frozen

# The longest run of cells handled at once: it fits the first-level cache beside its partners.
RUN = 2048
_INFINITY = int(np.float64(np.inf).view(np.int64))


@inner_kernel
def run_count(shape: tuple[int, ...], core: np.ndarray) -> int:
    """Return the number of runs in a core."""
    pieces = (core[2, 1] - core[2, 0] + RUN - 1) // RUN
    return shape[0] * (core[0, 1] - core[0, 0]) * (core[1, 1] - core[1, 0]) * pieces


@inner_kernel
def locate(shape: tuple[int, ...], core: np.ndarray, index: int) -> tuple[int, ...]:
    """Return a run's row in the flattened window, its z and y, and its range of x."""
    index, y = divmod(index, core[1, 1] - core[1, 0])
    index, z = divmod(index, core[0, 1] - core[0, 0])
    piece, layer = divmod(index, shape[0])
    z, y, x = z + core[0, 0], y + core[1, 0], core[2, 0] + piece * RUN
    return ((layer * shape[1] + z) * shape[2] + y) * shape[3], z, y, x, min(x + RUN, core[2, 1])


@inner_kernel
def pair_up(
    shape: tuple[int, ...], run: tuple[int, ...], dz: int, dy: int, dx: int
) -> tuple[np.uint64, np.uint64, np.uint64]:
    """Return where a run's first points and their partners start, and how many there are."""
    row, z, y, start, stop = run
    start, stop = max(start, -dx), min(stop, shape[3] - dx)
    inside = 0 <= z + dz < shape[1] and 0 <= y + dy < shape[2] and stop > start
    partner = row + (dz * shape[2] + dy) * shape[3] + start + dx
    return np.uint64(row + start), np.uint64(partner), np.uint64(stop - start if inside else 0)


@inner_kernel
def _squares(flat: np.ndarray, a: np.uint64, b: np.uint64, size: np.uint64) -> tuple[float, ...]:
    s2 = 0.0
    for i in range(size):
        d = flat[b + i] - flat[a + i]
        s2 += d * d
    return float(size), 0.0, s2, 0.0, 0.0


@inner_kernel
def _powers(flat: np.ndarray, a: np.uint64, b: np.uint64, size: np.uint64) -> tuple[float, ...]:
    s1, s2, s3, s4 = 0.0, 0.0, 0.0, 0.0
    for i in range(size):
        d = flat[b + i] - flat[a + i]
        square = d * d
        s1, s2, s3, s4 = s1 + d, s2 + square, s3 + square * d, s4 + square * square
    return float(size), s1, s2, s3, s4


@inner_kernel
def _powers_with_gaps(
    flat: np.ndarray, a: np.uint64, b: np.uint64, size: np.uint64
) -> tuple[float, ...]:
    # A 32-bit count takes half the vector work of a wider one, and holds any run.
    count, s1, s2, s3, s4 = np.int32(0), 0.0, 0.0, 0.0, 0.0
    for i in range(size):
        # Testing the ends, not their difference, lets one masked subtraction zero the gaps.
        first, second = flat[a + i], flat[b + i]
        present = (first == first) & (second == second)
        if present:
            count = np.int32(count + np.int32(1))
        d = second - first if present else 0.0
        square = d * d
        s1, s2, s3, s4 = s1 + d, s2 + square, s3 + square * d, s4 + square * square
    return float(count), s1, s2, s3, s4


def power_sums(
    window: np.ndarray, core: np.ndarray, offsets: np.ndarray, complete: bool, highest: int
) -> np.ndarray:
    """Return the sums of D^0 to D^4 at each offset; only D^0 and D^2 if `highest` is 2.

    `complete` promises that no cell is missing.
    """
    sums = np.zeros((len(offsets), 5))
    _add_powers(window.reshape(-1), window.shape, core, offsets, complete, highest, sums)
    return sums


@kernel
def _add_powers(
    flat: np.ndarray,
    shape: tuple[int, ...],
    core: np.ndarray,
    offsets: np.ndarray,
    complete: bool,
    highest: int,
    sums: np.ndarray,
) -> None:
    for index in range(run_count(shape, core)):
        run = locate(shape, core, index)
        for k in range(len(offsets)):
            a, b, size = pair_up(shape, run, offsets[k, 0], offsets[k, 1], offsets[k, 2])
            if not complete:
                count, s1, s2, s3, s4 = _powers_with_gaps(flat, a, b, size)
            elif highest == 2:
                count, s1, s2, s3, s4 = _squares(flat, a, b, size)
            else:
                count, s1, s2, s3, s4 = _powers(flat, a, b, size)
            sums[k, 0] += count
            sums[k, 1] += s1
            sums[k, 2] += s2
            sums[k, 3] += s3
            sums[k, 4] += s4


@kernel
def half_power_sum(window: np.ndarray, core: np.ndarray, offsets: np.ndarray, halves: int) -> float:
    """Return the sum over all offsets of abs(D)^(halves / 2), for `halves` from 1 to 15."""
    flat, total = window.reshape(-1), 0.0
    for index in range(run_count(window.shape, core)):
        run = locate(window.shape, core, index)
        for k in range(len(offsets)):
            a, b, size = pair_up(window.shape, run, offsets[k, 0], offsets[k, 1], offsets[k, 2])
            partial = 0.0
            if halves & 1:
                for i in range(size):
                    d = abs(flat[b + i] - flat[a + i])
                    partial += np.sqrt(d) * _whole_power(d, halves >> 1) if d == d else 0.0
            else:
                for i in range(size):
                    d = abs(flat[b + i] - flat[a + i])
                    partial += _whole_power(d, halves >> 1) if d == d else 0.0
            total += partial
    return total


@inner_kernel
def _whole_power(base: float, exponent: int) -> float:
    square = base * base
    low = (base if exponent & 1 else 1.0) * (square if exponent & 2 else 1.0)
    return low * (square * square if exponent & 4 else 1.0)


@kernel
def increments(window: np.ndarray, core: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Return the increments at one offset, with NaN where an end is missing."""
    flat, filled = window.reshape(-1), np.uint64(0)
    result = np.empty(window.size)
    for index in range(run_count(window.shape, core)):
        run = locate(window.shape, core, index)
        a, b, size = pair_up(window.shape, run, offset[0], offset[1], offset[2])
        for i in range(size):
            result[filled + i] = flat[b + i] - flat[a + i]
        filled += size
    return result[:filled]


@kernel
def cross_sums(
    first: np.ndarray, second: np.ndarray, core: np.ndarray, offsets: np.ndarray, means: np.ndarray
) -> np.ndarray:
    """Sum, over all offsets, products of two windows that miss the same cells.

    Returns the sums of the product of their increments, of first(x) second(x + h) and of
    first(x + h) second(x), the last two about `means`.
    """
    u, v, sums = first.reshape(-1), second.reshape(-1), np.zeros(3)
    u_centred, v_centred = u - means[0], v - means[1]
    for index in range(run_count(first.shape, core)):
        run = locate(first.shape, core, index)
        for k in range(len(offsets)):
            a, b, size = pair_up(first.shape, run, offsets[k, 0], offsets[k, 1], offsets[k, 2])
            both, forward, backward = 0.0, 0.0, 0.0
            for i in range(size):
                product = (u[b + i] - u[a + i]) * (v[b + i] - v[a + i])
                present = product == product
                ahead = u_centred[a + i] * v_centred[b + i]
                behind = u_centred[b + i] * v_centred[a + i]
                both += product if present else 0.0
                forward += ahead if present else 0.0
                backward += behind if present else 0.0
            sums[0] += both
            sums[1] += forward
            sums[2] += backward
    return sums


def size_ranges(windows: np.ndarray, core: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return each window's smallest abs(D) above zero and its largest: infinity and 0 if none."""
    patterns = np.empty((len(windows), 2), np.int64)
    _find_ranges(
        windows.reshape(len(windows), -1), windows.shape[1:], core, frozen(offsets), patterns
    )
    return patterns.view(float)


@kernel
def _find_ranges(
    windows: np.ndarray,
    shape: tuple[int, ...],
    core: np.ndarray,
    offsets: np.ndarray,
    patterns: np.ndarray,
) -> None:
    for sample in range(len(windows)):
        # Sizes order as their bit patterns do, and comparing integers vectorises.
        flat, smallest, largest = windows[sample], _INFINITY, 0
        for index in range(run_count(shape, core)):
            run = locate(shape, core, index)
            for k in range(len(offsets)):
                a, b, size = pair_up(shape, run, offsets[k, 0], offsets[k, 1], offsets[k, 2])
                for i in range(size):
                    pattern = _pattern(abs(flat[b + i] - flat[a + i]))
                    smallest = min(smallest, pattern if pattern else _INFINITY)
                    largest = max(largest, pattern if pattern < _INFINITY else 0)
        patterns[sample, 0], patterns[sample, 1] = smallest, largest


@inner_kernel
def _pattern(value: float) -> Any:
    return np.float64(value).view(np.int64)


def size_counts(
    window: np.ndarray,
    core: np.ndarray,
    offsets: np.ndarray,
    floor: float,
    unit: float,
    bits: int,
    bins: int,
) -> np.ndarray:
    """Count abs(D) in bins that widen by octaves, each octave cut evenly in 2^bits.

    The bin is read off the exponent and the top of the mantissa of ``floor + abs(D) / unit``,
    counted from those of `floor`. The last bin is open.
    """
    # Four rows of counts keep neighbours from waiting on each other.
    counts, places = np.zeros((4, bins + 1), np.int64), np.empty(RUN, np.uint32)
    scaling = float(floor), 1 / float(unit), 52 - bits
    _add_sizes(window.reshape(-1), window.shape, core, frozen(offsets), scaling, places, counts)
    return counts[:, :bins].sum(axis=0)


@kernel
def _add_sizes(
    flat: np.ndarray,
    shape: tuple[int, ...],
    core: np.ndarray,
    offsets: np.ndarray,
    scaling: tuple[float, float, int],
    places: np.ndarray,
    counts: np.ndarray,
) -> None:
    (floor, inverse, shift), bins, cells = scaling, counts.shape[1] - 1, counts.reshape(-1)
    for index in range(run_count(shape, core)):
        run = locate(shape, core, index)
        for k in range(len(offsets)):
            a, b, size = pair_up(shape, run, offsets[k, 0], offsets[k, 1], offsets[k, 2])
            for i in range(size):
                scaled = floor + abs(flat[b + i] - flat[a + i]) * inverse
                place = min((_pattern(scaled) - _pattern(floor)) >> shift, bins - 1)
                places[i] = (np.int64(i) & 3) * (bins + 1) + (place if scaled == scaled else bins)
            for i in range(size):
                cells[places[i]] += 1


@kernel
def octave_counts(
    window: np.ndarray, core: np.ndarray, offsets: np.ndarray, start: float, bins: int
) -> np.ndarray:
    """Return the count and the sum of abs(D) in `bins` even bins from `start` to twice that."""
    flat, table = window.reshape(-1), np.zeros((2, bins))
    for index in range(run_count(window.shape, core)):
        run = locate(window.shape, core, index)
        for k in range(len(offsets)):
            a, b, size = pair_up(window.shape, run, offsets[k, 0], offsets[k, 1], offsets[k, 2])
            for i in range(size):
                d = abs(flat[b + i] - flat[a + i])
                if start <= d < 2 * start:
                    place = min(int((d - start) / start * bins), bins - 1)
                    table[0, place] += 1
                    table[1, place] += d
    return table


@kernel
def pair_counts(labels: np.ndarray, core: np.ndarray, offsets: np.ndarray, bins: int) -> np.ndarray:
    """Count pairs by the labels of their two ends. The label `bins` marks a missing cell."""
    flat, width = labels.reshape(-1), np.uint64(bins + 1)
    counts = np.zeros((bins + 1) ** 2, np.int64)
    for index in range(run_count(labels.shape, core)):
        run = locate(labels.shape, core, index)
        for k in range(len(offsets)):
            a, b, size = pair_up(labels.shape, run, offsets[k, 0], offsets[k, 1], offsets[k, 2])
            for i in range(size):
                counts[np.uint64(flat[a + i]) * width + np.uint64(flat[b + i])] += 1
    return counts.reshape(bins + 1, bins + 1)[:bins, :bins]
