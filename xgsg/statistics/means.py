"""The mean over an area, and its variance under a model: the mean covariance of all pairs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xgsg.engine.block import Block
from xgsg.engine.tables import Marginal, Record
from xgsg.kernels.lagged import lagged_counts
from xgsg.models import FieldModel

# The covariance is evaluated at about this many lags at once.
_LAGS_AT_ONCE = 2**18
# Counting the pairs of an area with gaps takes about this much for each cell of its box.
BYTES_A_CELL = {1: 56, 2: 104, 3: 200}


@dataclass(frozen=True)
class Area(Record):
    """Values, and where they are: one bit a cell, for each block by its first cell."""

    marginal: Marginal
    bits: dict[tuple[int, ...], tuple[tuple[int, ...], np.ndarray]]

    @classmethod
    def of(cls, block: Block) -> "Area":
        """Reduce a block of one layer."""
        present = np.isfinite(block.window[block.inside][0])
        corner = tuple((block.origin + block.core[:, 0]).tolist())
        bits = {corner: (present.shape, np.packbits(present))} if present.any() else {}
        return cls(Marginal.of(block.values), bits)

    def cells(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return which cells of a (z, y, x) frame hold a value."""
        present = np.zeros(shape, bool)
        for corner, (sizes, bits) in self.bits.items():
            box = tuple(slice(start, start + n) for start, n in zip(corner, sizes, strict=True))
            present[box] = np.unpackbits(bits, count=int(np.prod(sizes))).reshape(sizes)
        return present


def bounding_box(present: np.ndarray) -> tuple[slice, ...]:
    """Return the least box that holds every true cell."""
    others = [tuple({*range(present.ndim)} - {axis}) for axis in range(present.ndim)]
    used = [np.flatnonzero(present.any(axis=rest)) for rest in others]
    return tuple(slice(int(places[0]), int(places[-1]) + 1) for places in used)


def variance_on_grid(
    model: FieldModel, present: np.ndarray, spacings: np.ndarray, axes: str
) -> float:
    """Return the variance of the mean over some cells, from their pairs at each offset."""
    present = present[bounding_box(present)]
    reach = [size - 1 for size in present.shape]
    pairs = lagged_counts(present[None], reach)
    middle, total = pairs.size // 2, 0.0
    # The offsets after the middle one mirror those before it.
    for start in range(0, middle, _LAGS_AT_ONCE):
        counts = pairs.ravel()[start : min(start + _LAGS_AT_ONCE, middle)]
        offsets = np.unravel_index(start + np.flatnonzero(counts), pairs.shape)
        parts = zip(axes, offsets, reach, spacings, strict=True)
        lag = {axis: (cells - far) * spacing for axis, cells, far, spacing in parts}
        total += 2 * float(np.sum(counts[counts > 0] * model.covariance(lag)))
    count = float(present.sum())
    return (total + count * model.variance) / count**2


def variance_at_points(
    model: FieldModel, positions: np.ndarray, groups: np.ndarray, axes: str
) -> float:
    """Return the variance of the mean of scattered values. Groups are independent."""
    order, total = np.argsort(groups, kind="stable"), 0.0
    for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        total += _over_pairs(positions[members], axes, model.covariance)
    return total / len(positions) ** 2


def _over_pairs(positions: np.ndarray, axes: str, covariance: Callable[..., np.ndarray]) -> float:
    rows, total = max(_LAGS_AT_ONCE // len(positions), 1), 0.0
    for start in range(0, len(positions), rows):
        lags = positions[start : start + rows, None] - positions[start:]
        values = covariance(dict(zip(axes, np.moveaxis(lags, -1, 0), strict=True)))
        total += float(values[:, :rows].sum() + 2 * values[:, rows:].sum())
    return total
