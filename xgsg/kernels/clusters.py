"""The sizes of connected clusters of cells."""

import numpy as np

from xgsg.kernels.compilation import strict_kernel


def cluster_lengths(inside: np.ndarray, spacings: np.ndarray) -> np.ndarray:
    """Return a length for each face-connected cluster of a boolean (z, y, x) array.

    It is halfway between the mean side of the cluster's bounding box and the diameter of its
    largest inscribed ball. Axes of one cell do not count, and the array's edge ends a cluster.
    """
    from scipy import ndimage

    real = np.array(inside.shape) > 1
    finest = spacings[real].min()
    labels = np.empty(inside.shape, np.int32)
    count = ndimage.label(inside, output=labels)
    squares = np.where(inside, np.inf, 0.0)
    for axis in np.flatnonzero(real):
        before = int(np.prod(inside.shape[:axis]))
        _spread(squares.reshape(before, inside.shape[axis], -1), spacings[axis] / finest)
    lowest, highest, deepest = _extents(labels, squares, count)
    sides = ((highest - lowest + 1) * spacings)[:, real].mean(axis=1)
    # The ball stops half a cell short of the centre of the nearest cell outside.
    return (sides + (2 * np.sqrt(deepest) - 1) * finest) / 2


@strict_kernel
def _spread(squares: np.ndarray, spacing: float) -> None:
    """Carry squared distances to the outside along the middle axis, in place.

    Each run of inside cells takes the lower envelope of its cells' parabolas (Felzenszwalb and
    Huttenlocher 2012, Theory Comput. 8, 415).
    """
    size = squares.shape[1]
    places, heights, starts = np.empty(size + 2), np.empty(size + 2), np.empty(size + 3)
    for outer in range(squares.shape[0]):
        for inner in range(squares.shape[2]):
            line, first = squares[outer, :, inner], 0
            while first < size:
                if line[first] == 0:
                    first += 1
                    continue
                places[0], heights[0], starts[0], top = (first - 1) * spacing, 0.0, -np.inf, 0
                end, height = first - 1, 1.0
                while height > 0:
                    end += 1
                    place, height = end * spacing, line[end] if end < size else 0.0
                    while height < np.inf:
                        rise = (height - heights[top]) / (place - places[top])
                        crossing = (rise + place + places[top]) / 2
                        if crossing > starts[top]:
                            top += 1
                            places[top], heights[top], starts[top] = place, height, crossing
                            break
                        top -= 1
                starts[top + 1], top = np.inf, 0
                for i in range(first, end):
                    while starts[top + 1] < i * spacing:
                        top += 1
                    line[i] = heights[top] + (i * spacing - places[top]) ** 2
                first = end


@strict_kernel
def _extents(
    labels: np.ndarray, squares: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each cluster's lowest and highest index along (z, y, x), and its largest square."""
    lowest, highest = np.full((count, 3), labels.size), np.zeros((count, 3), np.int64)
    deepest = np.zeros(count)
    for z in range(labels.shape[0]):
        for y in range(labels.shape[1]):
            for x in range(labels.shape[2]):
                cluster = labels[z, y, x] - 1
                if cluster >= 0:
                    deepest[cluster] = max(deepest[cluster], squares[z, y, x])
                    for axis, index in enumerate((z, y, x)):
                        lowest[cluster, axis] = min(lowest[cluster, axis], index)
                        highest[cluster, axis] = max(highest[cluster, axis], index)
    return lowest, highest, deepest
