"""Kernels over single cells."""

from typing import Any

import numpy as np

from xgsg.kernels.compilation import kernel, strict_kernel
from xgsg.kernels.memory import aligned_empty

_RUN = 512


def frozen(array: np.ndarray) -> np.ndarray:
    """Return a read-only C-ordered view or copy, the one form that kernels are compiled for."""
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view


def packed(values: np.ndarray) -> np.ndarray:
    """Do as `frozen` for float64 values that may be many, copying them to `aligned_empty`."""
    if values.flags.c_contiguous:
        return frozen(values)
    copy = aligned_empty(values.shape)
    copy[...] = values
    return frozen(copy)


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


def central_sums(rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the sums of the powers 0 to 4 of each row's values less its centre, without NaN.

    A centre that is NaN is first replaced with the row's mean.
    """
    sums = np.empty((len(rows), 5))
    _fill_central_sums(frozen(rows), centres, sums)
    return sums


@kernel
def _fill_central_sums(rows: np.ndarray, centres: np.ndarray, sums: np.ndarray) -> None:
    for index in range(len(rows)):
        row, count, total = rows[index], 0, 0.0
        for i in range(row.size):
            count, total = count + (row[i] == row[i]), total + (row[i] if row[i] == row[i] else 0.0)
        centre = centres[index] if centres[index] == centres[index] else total / max(count, 1)
        s1, s2, s3, s4 = 0.0, 0.0, 0.0, 0.0
        for i in range(row.size):
            d = row[i] - centre if row[i] == row[i] else 0.0
            square = d * d
            s1, s2, s3, s4 = s1 + d, s2 + square, s3 + square * d, s4 + square * square
        centres[index] = centre
        for order, each in enumerate((float(count), s1, s2, s3, s4)):
            sums[index, order] = each


def bin_labels(rows: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Label each value with the number of its row's `edges` at or below it; NaN with one more."""
    labels = np.empty(rows.shape, np.uint8 if edges.shape[1] < 255 else np.int32)
    guesses = np.empty(min(max(rows.shape[1] // 4, 16), 2**13), np.uint32)
    # Nothing passes NaN, so the search ends there.
    stops = np.concatenate([edges, np.full((len(edges), 2), np.nan)], axis=1)
    _fill_labels(frozen(rows), stops, guesses, np.empty(_RUN, np.uint32), labels)
    return labels


@strict_kernel
def _fill_labels(
    rows: np.ndarray, stops: np.ndarray, guesses: np.ndarray, cells: np.ndarray, labels: np.ndarray
) -> None:
    """Start each search from the number of edges in earlier cells of an even grid."""
    count, last, one = stops.shape[1] - 2, guesses.size - 2, np.uint64(1)
    for index in range(len(rows)):
        edges, low, label = stops[index], stops[index, 0], 0
        per_unit = last / (edges[count - 1] - low)
        for cell in range(last + 1):
            while label < count and _cell(edges[label], low, per_unit, last) < cell:
                label += 1
            guesses[cell] = label
        guesses[last + 1] = count + 1
        for start in range(0, rows.shape[1], _RUN):
            values, out = rows[index, start : start + _RUN], labels[index, start:]
            for i in range(values.size):
                cell = _cell(values[i], low, per_unit, last)
                cells[i] = cell if values[i] == values[i] else last + 1
            for i in range(np.uint64(values.size)):
                place = np.uint64(guesses[cells[i]])
                # The first step takes no branch, since it could not be predicted.
                place += np.uint64(values[i] >= edges[place])
                while values[i] >= edges[place]:
                    place += one
                out[i] = place


@strict_kernel
def _cell(value: float, low: float, per_unit: float, last: int) -> Any:
    place = (value - low) * per_unit
    place = place if place > 0 else 0.0
    return np.int32(place if place < last else last)


def label_counts(labels: np.ndarray, size: int) -> np.ndarray:
    """Count each row's labels below `size`, of those that `bin_labels` gave with one edge fewer."""
    counts = np.zeros((len(labels), 4, size + 1), np.int64)
    _count_labels(frozen(labels).reshape(len(labels), -1), counts)
    return counts[..., :size].sum(axis=1)


@kernel
def _count_labels(labels: np.ndarray, counts: np.ndarray) -> None:
    for index in range(len(labels)):
        row, own = labels[index], counts[index]
        # Neighbours often share a label; counting them in separate rows avoids waiting on memory.
        for i in range(np.uint64(row.size)):
            own[i & np.uint64(3), np.uint64(row[i])] += 1


def bin_counts(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Count values below the first edge, in each bin [low, high), and from the last edge up."""
    return label_counts(bin_labels(values.reshape(1, -1), edges[None]), edges.size + 1)[0]


@kernel
def find_oddities(rows: np.ndarray, bounds: np.ndarray, found: np.ndarray) -> None:
    """Look for extreme values and for quantisation, given each row's mean, limit, origin and step.

    Finds how many values lie more than the limit from the mean, the sum of their fourth powers
    about it, and how many values are not a whole number of steps from the origin.
    """
    for index in range(len(rows)):
        row, mean, limit, origin = rows[index], bounds[index, 0], bounds[index, 1], bounds[index, 2]
        extreme, fourth, stray, per_step = 0, 0.0, 0, 1 / bounds[index, 3]
        for i in range(row.size):
            d, level = row[i] - mean, (row[i] - origin) * per_step
            extreme += abs(d) > limit
            d = d if abs(d) > limit else 0.0
            fourth += (d * d) * (d * d)
            stray += (row[i] == row[i]) > ((abs(level - np.rint(level)) < 0.05) & (level < 1e6))
        found[index, 0], found[index, 1], found[index, 2] = extreme, fourth, stray
