r"""The pairs of one row of a longitude-latitude grid, sorted by their distance on a unit sphere.

The distance d between latitudes a and b that are l apart in longitude is given by

.. math:: h = \sin^2(d / 2) = \sin^2((b - a) / 2) + \cos a \cos b \sin^2(l / 2)

Midway between them, the great circle heads east and north in the ratio
:math:`\cos a \cos b \sin l : (\sin b - \sin a) \sqrt{1 - h}`. Swapping the ends reverses it
exactly, which is not so of the heading at either end.
"""

import numpy as np

from xgsg.kernels.compilation import strict_kernel


@strict_kernel
def row_pairs(
    latitudes: np.ndarray,
    row: int,
    rows: tuple[int, int],
    longitudes: np.ndarray,
    bounds: np.ndarray,
    offset: tuple[int, int],
    heading: tuple[float, float, float],
    excluded: tuple[bool, bool],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the offsets from a row in order of their lag, each lag's start, and their distances.

    Parameters
    ----------
    latitudes, row, rows
        The latitude of every row in radians, the first point's row, and the range of its partner's.
    longitudes
        For a partner 0, 1, 2... columns to the east, sin(l / 2)^2 and sin(l), as two rows.
    bounds
        The least distance of each lag and the least beyond it, as two increasing rows.
    offset
        Unless it is zero, only its multiples along (y, x) count.
    heading
        The parts north and east of a unit vector, and the least cosine of a pair's angle to it.
        With no offset and no heading, one of each two opposite offsets counts.
    excluded
        Whether offsets along y, and along x, are dropped.
    """
    room = (rows[1] - rows[0]) * 2 * longitudes.shape[1]
    found, lengths, count = np.empty((room, 3), np.int64), np.empty(room), 0
    starts = np.zeros(bounds.shape[1] + 1, np.int64)
    farthest = np.sin(min(bounds[1, -1], np.pi) / 2) ** 2 * (1 + 1e-9)
    has_offset, has_heading = offset[0] != 0 or offset[1] != 0, heading[0] != 0 or heading[1] != 0
    for other in range(rows[0] if has_offset or has_heading else row, rows[1]):
        dy, first, second = other - row, latitudes[row], latitudes[other]
        across, cosines = np.sin((second - first) / 2) ** 2, np.cos(first) * np.cos(second)
        rise, lag = np.sin(second) - np.sin(first), 0
        for column in range(longitudes.shape[1]):
            haversine = min(across + cosines * longitudes[0, column], 1.0)
            if haversine > farthest or (
                has_offset and abs(dy * offset[1]) != abs(column * offset[0])
            ):
                continue
            distance = 2 * np.arcsin(np.sqrt(haversine))
            while lag > 0 and distance < bounds[1, lag - 1]:
                lag -= 1
            while lag < bounds.shape[1] - 1 and distance >= bounds[1, lag]:
                lag += 1
            is_dropped = (excluded[0] and column == 0) or (excluded[1] and dy == 0)
            if is_dropped or not bounds[0, lag] <= distance < bounds[1, lag]:
                continue
            for sign in range(1 if column == 0 else -1, 2, 2):
                dx = sign * column
                keep = dy > 0 or (dy == 0 and dx > 0)
                if has_offset:
                    times = dy // offset[0] if offset[0] else dx // offset[1]
                    keep = times > 0 and dy == times * offset[0] and dx == times * offset[1]
                elif has_heading:
                    east, north = (
                        sign * cosines * longitudes[1, column],
                        rise * (1 - haversine) ** 0.5,
                    )
                    along = north * heading[0] + east * heading[1]
                    keep = along >= heading[2] * np.hypot(east, north) and (along > 0 or keep)
                if keep:
                    found[count, 0], found[count, 1], found[count, 2] = lag, dy, dx
                    lengths[count] = distance
                    starts[lag + 1] += 1
                    count += 1
    for lag in range(bounds.shape[1]):
        starts[lag + 1] += starts[lag]
    offsets, distances, ends = np.zeros((count, 3), np.int64), np.empty(count), starts.copy()
    for k in range(count):
        place = ends[found[k, 0]]
        offsets[place, 1], offsets[place, 2], distances[place] = (
            found[k, 1],
            found[k, 2],
            lengths[k],
        )
        ends[found[k, 0]] += 1
    return offsets, starts, distances
