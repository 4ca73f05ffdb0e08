"""Kernels over single cells."""

from math import prod

import numpy as np

from xgsg.kernels.compilation import kernel, strict_kernel

_CACHE_LINE = 64


def frozen(array: np.ndarray) -> np.ndarray:
    """Return a read-only C-ordered view or copy, the one form that kernels are compiled for."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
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
    labels = np.empty(values.size, np.int32)
    _fill_labels(values, edges, np.empty(4096, np.int32), labels)
    return labels


@strict_kernel
def _fill_labels(
    values: np.ndarray, edges: np.ndarray, guesses: np.ndarray, labels: np.ndarray
) -> None:
    # A table over even cells gives a guess that is seldom more than a step from the answer.
    span, cells, label = edges[-1] - edges[0], guesses.size, 0
    for cell in range(cells):
        while label < edges.size and edges[label] <= edges[0] + (cell + 0.5) * span / cells:
            label += 1
        guesses[cell] = label
    per_unit = cells / span if span > 0 else 0.0
    for i in range(values.size):
        value = values[i]
        if value != value:
            labels[i] = edges.size + 1
            continue
        place = (value - edges[0]) * per_unit
        label = guesses[int(min(place, cells - 1.0)) if place > 0 else 0]
        while label > 0 and value < edges[label - 1]:
            label -= 1
        while label < edges.size and value >= edges[label]:
            label += 1
        labels[i] = label


def bin_counts(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Count values below the first edge, in each bin [low, high), and from the last edge up."""
    labels = bin_labels(frozen(values.ravel()), frozen(edges))
    return np.bincount(labels, minlength=edges.size + 2)[:-1]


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
