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
    # Each kind of array that a kernel made for itself would add to the time it takes to compile.
    clusters, depths = np.arange(len(runs)), np.empty(shape, np.int32)
    count = _join(runs, firsts, shape[1], clusters)
    boxes, deepest = np.zeros((count, 3, 2), np.int64), np.zeros(count)
    _fill_boxes(runs, firsts, clusters, shape[1], boxes)
    _fill_depths(cells.reshape(shape[0], -1), depths.reshape(shape[0], -1))
    _fill_deepest(depths, tuple(steps), runs, firsts, clusters, np.empty(shape[2]), deepest)
    sides = (boxes[:, axes, 1] - boxes[:, axes, 0]) * steps[axes]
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
def _join(runs: np.ndarray, firsts: np.ndarray, height: int, parents: np.ndarray) -> int:
    """Turn the runs' own numbers into those of their clusters; return how many there are.

    A plane has `height` rows.
    """
    for row in range(firsts.size - 1):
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
    return count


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
def _fill_boxes(
    runs: np.ndarray, firsts: np.ndarray, clusters: np.ndarray, height: int, boxes: np.ndarray
) -> None:
    """Widen zeros to where each cluster starts and stops, along each axis."""
    for row in range(firsts.size - 1):
        z, y = row // height, row % height
        for run in range(firsts[row], firsts[row + 1]):
            own, starts, stops = clusters[run], (z, y, runs[run, 0]), (z + 1, y + 1, runs[run, 1])
            for axis in range(3):
                start, stop = boxes[own, axis, 0], boxes[own, axis, 1]
                boxes[own, axis, 0] = min(start, starts[axis]) if stop else starts[axis]
                boxes[own, axis, 1] = max(stop, stops[axis])


@strict_kernel
def _fill_depths(planes: np.ndarray, depths: np.ndarray) -> None:
    """Write how many cells away the outside is, along the first of two axes."""
    last = len(planes) - 1
    for z in range(last + 1):
        inside, own, before = planes[z], depths[z], depths[z - 1]
        if 0 < z < last:
            for i in range(own.size):
                own[i] = (before[i] + 1) * inside[i]
        else:
            for i in range(own.size):
                own[i] = inside[i]
    for z in range(last - 1, 0, -1):
        own, after = depths[z], depths[z + 1]
        for i in range(own.size):
            own[i] = min(own[i], after[i] + 1)


@strict_kernel
def _fill_deepest(
    depths: np.ndarray,
    steps: tuple[float, ...],
    runs: np.ndarray,
    firsts: np.ndarray,
    clusters: np.ndarray,
    squares: np.ndarray,
    deepest: np.ndarray,
) -> None:
    """Raise zeros to each cluster's largest distance to the outside. `squares` holds a row."""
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
