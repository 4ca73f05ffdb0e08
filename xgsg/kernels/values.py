"""Kernels over single cells."""

import threading
from math import prod

import numpy as np

from xgsg.kernels.compilation import kernel, strict_kernel

_CACHE_LINE = 64
_MOST_BYTES_KEPT = 96 * 2**20
_kept = threading.local()


def frozen(array: np.ndarray) -> np.ndarray:
    """Return a read-only C-ordered view or copy, the one form that kernels are compiled for."""
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view


def as_float(array: np.ndarray) -> np.ndarray:
    """Return native float64 values in which masked and infinite cells are NaN."""
    return normalised(array)[0]


def normalised(array: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return `as_float` of an array, copied only if need be, and whether no cell is missing."""
    if isinstance(array, np.ma.MaskedArray):
        array = np.ma.filled(array.astype(float), np.nan)
    values = array
    if array.dtype != float or not (array.flags.c_contiguous and array.flags.aligned):
        values = aligned_empty(array.shape)
        values[...] = array
    if array.dtype.kind in "biu":
        return values, True
    finite, infinite = _count_finite_and_infinite(frozen(values.ravel()))
    return np.where(np.isinf(values), np.nan, values) if infinite else values, finite == values.size


@kernel
def _count_finite_and_infinite(values: np.ndarray) -> tuple[int, int]:
    finite, infinite = 0, 0
    for i in range(values.size):
        finite += abs(values[i]) < np.inf
        infinite += abs(values[i]) == np.inf
    return finite, infinite


def aligned_empty(shape: tuple[int, ...]) -> np.ndarray:
    """Return new float64 memory that starts a cache line: loads that straddle two are slower."""
    memory = np.empty(prod(shape) + _CACHE_LINE // 8)
    start = -memory.ctypes.data % _CACHE_LINE // 8
    return memory[start : start + prod(shape)].reshape(shape)


def workspace(shape: tuple[int, ...]) -> np.ndarray:
    """Return aligned float64 memory that is this thread's until it asks again.

    The system clears every fresh page, which would take a fifth of a frame's transforms. So each
    thread keeps its last workspace, unless that is very large.
    """
    memory = getattr(_kept, "memory", None)
    if memory is None or memory.size < prod(shape):
        memory = _kept.memory = None
        memory = aligned_empty((prod(shape),))
        _kept.memory = memory if memory.nbytes <= _MOST_BYTES_KEPT else None
    return memory[: prod(shape)].reshape(shape)


def central_sums(values: np.ndarray, centre: float) -> np.ndarray:
    """Return the sums of the powers 0 to 4 of values - centre, none being NaN."""
    return np.array([values.size, *_central_sums(values, centre)])


@kernel
def _central_sums(values: np.ndarray, centre: float) -> tuple[float, ...]:
    s1, s2, s3, s4 = 0.0, 0.0, 0.0, 0.0
    for i in range(values.size):
        d = values[i] - centre
        square = d * d
        s1, s2, s3, s4 = s1 + d, s2 + square, s3 + square * d, s4 + square * square
    return s1, s2, s3, s4


def bin_labels(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Label each value with the number of `edges` at or below it; NaN gets ``edges.size + 1``."""
    labels = np.empty(values.size, np.uint8 if edges.size < 255 else np.int32)
    guesses = np.empty(min(max(values.size // 8, 16), 4096), np.uint32)
    _fill_labels(values, np.concatenate([[-np.inf], edges, [np.nan]]), guesses, labels)
    return labels


@strict_kernel
def _fill_labels(
    values: np.ndarray, edges: np.ndarray, guesses: np.ndarray, labels: np.ndarray
) -> None:
    """Label values, given edges with -infinity before them and NaN after, which nothing passes."""
    # A table over even cells gives a guess that is seldom more than a step below the answer.
    low, cells, label, one = edges[1], guesses.size, np.uint64(0), np.uint64(1)
    span = edges[-2] - low
    for cell in range(cells):
        guesses[cell] = label
        while edges[label + one] < low + (cell + 1) * (span / cells):
            label += one
    per_unit = cells / span if span > 0 else 0.0
    for i in range(values.size):
        value = values[i]
        place = (value - low) * per_unit
        label = np.uint64(guesses[np.uint32(min(place if place > 0 else 0.0, cells - 1.0))])
        # The first step takes no branch, since it could not be predicted.
        label += np.uint64(value >= edges[label + one])
        while value >= edges[label + one]:
            label += one
        while value < edges[label]:
            label -= one
        labels[i] = label if value == value else np.uint64(edges.size - 1)


def label_counts(labels: np.ndarray, size: int) -> np.ndarray:
    """Count each label below `size`, of those that `bin_labels` gave with `size - 1` edges."""
    counts = np.zeros((4, size + 1), np.int64)
    _count_labels(frozen(labels).reshape(-1), counts)
    return counts[:, :size].sum(axis=0)


@kernel
def _count_labels(labels: np.ndarray, counts: np.ndarray) -> None:
    # Neighbours often share a label; counting them in separate rows avoids waiting on memory.
    for i in range(np.uint64(labels.size)):
        counts[i & np.uint64(3), np.uint64(labels[i])] += 1


def bin_counts(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Count values below the first edge, in each bin [low, high), and from the last edge up."""
    labels = bin_labels(frozen(values.ravel()), frozen(edges))
    return label_counts(labels, edges.size + 1)


@kernel
def oddities(
    values: np.ndarray, mean: float, limit: float, origin: float, step: float
) -> tuple[int, float, int]:
    """Look for extreme values and for quantisation.

    Returns how many values lie more than `limit` from the mean, the sum of their fourth powers
    about it, and how many values are not a whole number of steps from `origin`.
    """
    extreme, fourth, stray, per_step = 0, 0.0, 0, 1 / step
    for i in range(values.size):
        d, level = values[i] - mean, (values[i] - origin) * per_step
        extreme += abs(d) > limit
        d = d if abs(d) > limit else 0.0
        fourth += (d * d) * (d * d)
        stray += not (abs(level - np.rint(level)) < 0.05 and level < 1e6)
    return extreme, fourth, stray


@kernel
def values_at(
    window: np.ndarray, core: np.ndarray, origin: np.ndarray, cells: np.ndarray, out: np.ndarray
) -> int:
    """Copy the values at those cells of a sample that are in a window's core; return how many."""
    count = 0
    for layer in range(len(window)):
        for k in range(len(cells)):
            z, y, x = cells[k, 0] - origin[0], cells[k, 1] - origin[1], cells[k, 2] - origin[2]
            is_inside = core[0, 0] <= z < core[0, 1] and core[1, 0] <= y < core[1, 1]
            if is_inside and core[2, 0] <= x < core[2, 1]:
                out[count] = value = window[layer, z, y, x]
                count += value == value
    return count
