"""Finding the pairs among scattered points, a batch at a time.

Points are sorted into strips that run along x and are as wide as the longest lag. A point's
partners then lie in a short range of its own strip and of the strips beside it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xgsg.kernels.compilation import strict_kernel

_BATCH = 2**17


@dataclass(frozen=True)
class Strips:
    """Sorted points. `strides` lead from a strip's key to those of its later neighbours."""

    order: np.ndarray
    positions: np.ndarray
    keys: np.ndarray
    strides: np.ndarray


def sort_into_strips(
    positions: np.ndarray, groups: np.ndarray, kept: np.ndarray, radius: float
) -> Strips:
    """Sort those of (n, 3) positions that are `kept` by group, strip and x."""
    positions, groups = positions[kept], groups[kept]
    across = positions[:, :2] - positions[:, :2].min(axis=0)
    # Wider strips are still right, and keep the keys within 64 bits.
    cells = (across / max(radius * (1 + 1e-9), across.max() / 2**16)).astype(np.int64) + 1
    depth, height = cells.max(axis=0) + 2
    keys = (groups * depth + cells[:, 0]) * height + cells[:, 1]
    order = np.lexsort((positions[:, 2], keys))
    strides = [0, 1, height - 1, height, height + 1][: 5 if depth > 3 else 2]
    return Strips(kept[order], positions[order], keys[order], np.array(strides, dtype=np.int64))


def batches(
    strips: Strips,
    firsts: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    headings: np.ndarray,
    cosine: float,
    excluded: np.ndarray,
    sphere: float = 0.0,
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield a class, some of its pairs as (2, n) indices of the points, and their distances.

    Each pair is found once, from the earlier of its points in sorted order; `firsts` are the
    places in that order to search from. A heading of zeros takes all directions.

    If points lie on a `sphere` of some radius about the origin, distances run along it, and
    headings are (0, north, east), midway between the points.
    """
    start = 0
    while start < firsts.size:
        start, found, distances = _search(
            strips.positions, strips.keys, strips.strides, firsts, start, chord(upper[-1], sphere)
        )
        if sphere:
            distances = 2 * sphere * np.arcsin(np.minimum(distances / (2 * sphere), 1))
        for direction, heading in enumerate(headings):
            pairs, starts, lengths = _classify(
                strips.positions, found, distances, lower, upper, heading, cosine, excluded, sphere
            )
            for lag in np.flatnonzero(np.diff(starts)):
                own = slice(starts[lag], starts[lag + 1])
                yield direction * lower.size + int(lag), strips.order[pairs[:, own]], lengths[own]


def chord(distance: float, sphere: float) -> float:
    """Return the straight distance between points so far apart along a sphere, if there is one."""
    return 2 * sphere * float(np.sin(min(distance / sphere, np.pi) / 2)) if sphere else distance


@strict_kernel
def _first_from(positions: np.ndarray, keys: np.ndarray, low: int, key: int, x: float) -> int:
    """Return the first place from `low` on that is not before (key, x)."""
    high = keys.size
    while low < high:
        middle = (low + high) // 2
        if keys[middle] < key or (keys[middle] == key and positions[middle, 2] < x):
            low = middle + 1
        else:
            high = middle
    return low


@strict_kernel
def _search(
    positions: np.ndarray,
    keys: np.ndarray,
    strides: np.ndarray,
    firsts: np.ndarray,
    start: int,
    radius: float,
) -> tuple[int, np.ndarray, np.ndarray]:
    """Return where to go on from, and a batch of pairs within `radius` with their distances."""
    found, distances = np.empty((_BATCH + keys.size, 2), np.int64), np.empty(_BATCH + keys.size)
    count, radius = 0, radius * (1 + 1e-12)
    while start < firsts.size and count < _BATCH:
        i = firsts[start]
        z, y, x = positions[i, 0], positions[i, 1], positions[i, 2]
        for stride in strides:
            j = _first_from(positions, keys, i + 1, keys[i] + stride, x - radius)
            while j < keys.size and keys[j] == keys[i] + stride and positions[j, 2] <= x + radius:
                dz, dy, dx = positions[j, 0] - z, positions[j, 1] - y, positions[j, 2] - x
                square = dz * dz + dy * dy + dx * dx
                # Writing every candidate and keeping some avoids an unpredictable branch.
                found[count, 0], found[count, 1], distances[count] = i, j, square
                count += square <= radius * radius
                j += 1
        start += 1
    for k in range(count):
        distances[k] = np.sqrt(distances[k])
    return start, found[:count], distances[:count]


@strict_kernel
def _classify(
    positions: np.ndarray,
    found: np.ndarray,
    distances: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    heading: np.ndarray,
    cosine: float,
    excluded: np.ndarray,
    sphere: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return pairs sorted by lag and pointing along a heading, each lag's start, their lengths."""
    lags, backwards = np.empty(distances.size, np.int64), np.zeros(distances.size, np.bool_)
    starts, lengths = np.zeros(lower.size + 2, np.int64), np.empty(distances.size)
    directed, excluding = heading.any(), excluded.any()
    for k in range(distances.size):
        distance, lag = distances[k], 0
        for edge in range(upper.size):
            lag += distance >= upper[edge]
        keep = lag < lower.size and distance >= lower[lag]
        if directed or excluding:
            along, i, j = 0.0, found[k, 0], found[k, 1]
            dz, dy = positions[j, 0] - positions[i, 0], positions[j, 1] - positions[i, 1]
            dx = positions[j, 2] - positions[i, 2]
            if sphere:
                east = (positions[i, 2] * dy - positions[i, 1] * dx) / sphere
                dz, dy, dx = 0.0, dz * np.cos(distance / sphere / 2), east
                distance = np.hypot(dy, dx)
            for axis, step in enumerate((dz, dy, dx)):
                along += step * heading[axis]
                keep &= not (excluded[axis] and abs(step) >= distance * (1 - 1e-12))
            keep &= not directed or abs(along) >= cosine * distance
            backwards[k] = along < 0
        lags[k] = lag if keep else lower.size
        starts[lags[k] + 1] += 1
    for lag in range(lower.size + 1):
        starts[lag + 1] += starts[lag]
    pairs, ends = np.empty((2, distances.size), np.int64), starts.copy()
    for k in range(distances.size):
        turn = int(backwards[k])
        pairs[0, ends[lags[k]]], pairs[1, ends[lags[k]]] = found[k, turn], found[k, 1 - turn]
        lengths[ends[lags[k]]] = distances[k]
        ends[lags[k]] += 1
    return pairs, starts[:-1], lengths
