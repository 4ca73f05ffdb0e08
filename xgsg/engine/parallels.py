"""The pairs that start on one parallel of a longitude-latitude grid."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from xgsg.geometry.sphere import RADIUS, RowLags
from xgsg.kernels.sphere import row_pairs

# Its multiples spread more evenly over (0, 1) than those of any other number.
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class RowPairs:
    """The pairs of one direction whose first points are in one row.

    Class ``classes[n]`` holds the offsets ``starts[n]:starts[n + 1]``, with their `distances`.
    """

    classes: np.ndarray
    starts: np.ndarray
    offsets: np.ndarray
    distances: np.ndarray


def pairs_of_row(lags: RowLags, row: int, first_row: int) -> Iterator[RowPairs]:
    """Yield each direction's pairs from a row of a window that starts at a row of the grid."""
    (_, (before, after), _), height = lags.reach, int(lags.points.cells.shape[1])
    latitudes = lags.points.latitudes[first_row : first_row + height]
    rows = max(row - before, 0), min(row + after + 1, height)
    excluded = bool(lags.excluded[1]), bool(lags.excluded[2])
    for direction, each in enumerate(lags.rings):
        rule: Any = (each.bounds / RADIUS, each.offset, each.heading, excluded)
        offsets, starts, angles = row_pairs(latitudes, row, rows, lags.longitudes, *rule)
        if lags.most is not None:
            sizes = np.diff(starts)[:, None]
            shares = (row * _GOLDEN + np.arange(lags.most) / np.clip(sizes, 1, lags.most)) % 1
            is_kept = np.arange(lags.most) < sizes
            kept = (starts[:-1, None] + (shares * sizes).astype(np.int64))[is_kept]
            offsets, angles = offsets[kept], angles[kept]
            starts = np.append(0, np.cumsum(is_kept.sum(axis=1)))
        classes = direction * lags.labels.size + each.places
        yield RowPairs(classes, starts, offsets, RADIUS * angles)
