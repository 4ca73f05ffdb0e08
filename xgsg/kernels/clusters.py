"""The sizes of connected clusters of cells.

Clusters are put together from runs: unbroken stretches of cells along the last axis.
"""

import numpy as np

from xgsg.kernels.compilation import inlined_kernel, inner_kernel, strict_kernel
from xgsg.kernels.values import frozen


def cluster_lengths(inside: np.ndarray, spacings: np.ndarray) -> np.ndarray:
    """Return a length for each face-connected cluster of a boolean (z, y, x) array.

    It is halfway between the mean side of the cluster's bounding box and the diameter of its
    largest inscribed ball. Axes of one cell do not count, and the array's edge ends a cluster.
    """
    real = np.flatnonzero(np.array(inside.shape) > 1)
    finest = spacings[real].min()
    # Distances cost most along the middle axis, so that is the first to be left out. Along an
    # axis that is left out, the outside is infinitely far.
    axes = [0, 1, 2] if real.size == 3 else [0, 2][-real.size :]
    shape, steps = np.ones(3, int), np.full(3, np.inf)
    shape[axes], steps[axes] = np.take(inside.shape, real), spacings[real] / finest
    cells = frozen(inside).reshape(shape)
    runs, firsts = _runs(cells.reshape(-1, shape[2]))
    clusters, count = _joined(runs, firsts, shape[1])
    sides = _sides(runs, firsts, clusters, count, shape[1])[:, axes] * steps[axes]
    depths = _depths(cells.reshape(shape[0], -1)).reshape(shape)
    deepest = _deepest(depths, tuple(steps.tolist()), runs, firsts, clusters, count)
    # The ball stops half a cell short of the centre of the nearest cell outside.
    return (sides.mean(axis=1) + 2 * deepest - 1) * finest / 2


def _runs(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the start and the stop of each run, and where each row's runs start in that list."""
    changes = np.empty((len(rows), rows.shape[1] + 1), bool)
    changes[:, 0], changes[:, -1] = rows[:, 0], rows[:, -1]
    np.not_equal(rows[:, 1:], rows[:, :-1], out=changes[:, 1:-1])
    places, origins = np.flatnonzero(changes), changes.shape[1] * np.arange(len(rows) + 1)
    firsts = np.searchsorted(places, origins)
    places -= np.repeat(origins[:-1], np.diff(firsts))
    return places.reshape(-1, 2), firsts // 2


@strict_kernel
def _joined(runs: np.ndarray, firsts: np.ndarray, height: int) -> tuple[np.ndarray, int]:
    """Return the cluster of each run, and their number. A plane has `height` rows."""
    parents = np.empty(len(runs), np.int64)
    for row in range(firsts.size - 1):
        for run in range(firsts[row], firsts[row + 1]):
            parents[run] = run
        if row % height:
            _join_rows(runs, firsts, row, row - 1, parents)
        if row >= height:
            _join_rows(runs, firsts, row, row - height, parents)
    # A parent comes before its children, so its number can take its place.
    count = 0
    for run in range(len(runs)):
        is_root = parents[run] == run
        parents[run] = count if is_root else parents[parents[run]]
        count += is_root
    return parents, count


@inner_kernel
def _join_rows(
    runs: np.ndarray, firsts: np.ndarray, row: int, other: int, parents: np.ndarray
) -> None:
    a, b = firsts[row], firsts[other]
    while a < firsts[row + 1] and b < firsts[other + 1]:
        if max(runs[a, 0], runs[b, 0]) < min(runs[a, 1], runs[b, 1]):
            i, j = a, b
            # Both climb their trees, which are spliced on the way (Rem's algorithm).
            while parents[i] != parents[j]:
                if parents[i] < parents[j]:
                    i, j = j, i
                above, parents[i] = parents[i], parents[j]
                i = above
        a, b = (a + 1, b) if runs[a, 1] < runs[b, 1] else (a, b + 1)


@strict_kernel
def _sides(
    runs: np.ndarray, firsts: np.ndarray, clusters: np.ndarray, count: int, height: int
) -> np.ndarray:
    """Return the sides of each cluster's bounding box, in cells."""
    sides, lowest = np.zeros((count, 3), np.int64), np.empty((count, 3), np.int64)
    for row in range(firsts.size - 1):
        z, y = divmod(row, height)
        for run in range(firsts[row], firsts[row + 1]):
            own, starts, stops = clusters[run], (z, y, runs[run, 0]), (z + 1, y + 1, runs[run, 1])
            for axis in range(3):
                low = lowest[own, axis] if sides[own, axis] else starts[axis]
                high = max(low + sides[own, axis], stops[axis])
                lowest[own, axis] = low = min(low, starts[axis])
                sides[own, axis] = high - low
    return sides


@strict_kernel
def _depths(planes: np.ndarray) -> np.ndarray:
    """Return how many cells away the outside is, along the first of two axes."""
    depths = np.empty(planes.shape, np.int32)
    last, size = len(planes) - 1, planes.shape[1]
    for z in range(last + 1):
        for i in range(size):
            depths[z, i] = (depths[z - 1, i] + 1 if 0 < z < last else 1) * planes[z, i]
    for z in range(last - 1, 0, -1):
        for i in range(size):
            depths[z, i] = min(depths[z, i], depths[z + 1, i] + 1)
    return depths


@strict_kernel
def _deepest(
    depths: np.ndarray,
    steps: tuple[float, ...],
    runs: np.ndarray,
    firsts: np.ndarray,
    clusters: np.ndarray,
    count: int,
) -> np.ndarray:
    """Return each cluster's largest distance to the outside."""
    deepest, squares = np.zeros(count), np.empty(depths.shape[2])
    step, per_step = steps[2], 1 / steps[2]
    for row in range(firsts.size - 1):
        if firsts[row] < firsts[row + 1]:
            _across(depths[row // depths.shape[1]], row % depths.shape[1], steps, squares)
        for run in range(firsts[row], firsts[row + 1]):
            start, stop, record = runs[run, 0], runs[run, 1], deepest[clusters[run]]
            if (stop - start + 1) // 2 * step <= record:
                continue
            # Starting in the middle saves setting one record after another on the way there.
            x = (start + stop) // 2
            if squares[x] > record * record:
                record = max(record, _distance(squares, x, start, stop, step))
            x = start + int(record * per_step)
            while (stop - x) * step > record:
                if squares[x] > record * record:
                    distance = _distance(squares, x, start, stop, step)
                    record = max(record, distance)
                    # A distance grows no faster than one moves, so the next cells set no record.
                    x += int((record - distance) * per_step)
                x += 1
            deepest[clusters[run]] = record
    return deepest


@inlined_kernel
def _distance(squares: np.ndarray, x: int, start: int, stop: int, step: float) -> float:
    """Return how far a cell of a run is from the outside."""
    to_end = min(x + 1 - start, stop - x)
    square = min(squares[x], (to_end * step) ** 2)
    for away in range(1, to_end):
        aside = (away * step) ** 2
        if aside >= square:
            break
        square = min(square, min(squares[x - away], squares[x + away]) + aside)
    return np.sqrt(square)


@inner_kernel
def _across(depths: np.ndarray, y: int, steps: tuple[float, ...], squares: np.ndarray) -> None:
    """Write the squared distances from a row of a plane to the outside, at right angles to it."""
    height, deepest = len(depths), 0
    to_edge = (min(y + 1, height - y) * steps[1]) ** 2
    for x in range(squares.size):
        squares[x] = min((depths[y, x] * steps[0]) ** 2, to_edge)
        deepest = max(deepest, depths[y, x])
    reach = int(min(deepest * steps[0] / steps[1], y, height - 1 - y)) if height > 1 else 0
    for other in range(y - reach, y + reach + 1 if reach else 0):
        aside = ((other - y) * steps[1]) ** 2
        for x in range(squares.size):
            squares[x] = min(squares[x], (depths[other, x] * steps[0]) ** 2 + aside)
