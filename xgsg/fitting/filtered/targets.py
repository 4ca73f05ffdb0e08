"""What the filtered model is fitted to: quantiles of absolute differences at single offsets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

LEVELS = np.array([0.25, 0.5, 0.75, 0.9, 0.97, 0.99, 0.999])
_LEVEL_WEIGHTS = np.array([0.3, 1, 0.4, 1, 0.4, 1, 1])
_LEVEL_ERRORS = np.array([1, 1, 1, 1, 1.2, 1.5, 2.5])
# By the number of dimensions, the steps and the directions along (x, y, z) of the offsets.
_STEPS = {
    1: (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128),
    2: (1, 2, 4, 8, 16, 32, 64),
    3: (1, 2, 4, 8, 16),
}
_DIRECTIONS: dict[int, list[tuple[int, ...]]] = {
    1: [(1,)],
    2: [(1, 0), (0, 1), (1, 1), (-1, 1)],
    3: [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (-1, 1, 0), (1, 0, 1), (0, 1, 1)],
}
_SECOND_STEPS = (1, 2, 4)
# Beyond this many cells a frame holds few independent increments, so they count for less.
_TRUSTED_STEP = 16
_FEWEST_BEYOND = 2


@dataclass(frozen=True)
class Differences:
    """Increments, and second differences Y(x - h) - 2 Y(x) + Y(x + h), at some offsets.

    An increment of a smooth field averages U over much of the kernel. A second difference sees it
    almost at a point, and so tells strong, small patches from weak, large ones.

    Attributes
    ----------
    offsets
        Cells along (difference, axis), with the axes in the order x, y, z.
    orders
        1 for an increment and 2 for a second difference. The increments come first.
    """

    offsets: np.ndarray
    orders: np.ndarray

    @classmethod
    def within(cls, shape: tuple[int, ...], longest: np.ndarray) -> "Differences":
        """Choose those for a frame, no longer along any axis than some numbers of cells."""
        ndim = len(shape)
        first = np.multiply.outer(_STEPS[ndim], _DIRECTIONS[ndim]).reshape(-1, ndim)
        second = np.multiply.outer(_SECOND_STEPS, np.eye(ndim, dtype=int)).reshape(-1, ndim)
        offsets, orders = np.vstack([first, second]), np.repeat([1, 2], [len(first), len(second)])
        room = np.maximum(np.minimum(np.divide(shape, 4), longest), 1)
        kept = np.all(np.abs(offsets) * orders[:, None] <= room, axis=1)
        return cls(offsets[kept], orders[kept])

    @property
    def increments(self) -> "Differences":
        """These without the second differences."""
        return Differences(self.offsets[self.orders == 1], self.orders[self.orders == 1])

    @property
    def steps(self) -> np.ndarray:
        """The most cells that each offset moves along one axis."""
        return np.abs(self.offsets).max(axis=1)

    @property
    def crossing(self) -> np.ndarray:
        """Whether each offset leaves its scan line."""
        return np.asarray(self.offsets[:, 1:].any(axis=1))

    @property
    def gains(self) -> np.ndarray:
        """The variance of each difference of unit white noise."""
        return 4 * self.orders - 2


def log_quantiles(counts: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the logs of histograms' quantiles at `LEVELS`, given the bins' lower edges.

    They are NaN where too few values lie beyond, and in the open last bin.
    """
    logs = np.full((len(counts), LEVELS.size), np.nan)
    for row, each in enumerate(counts):
        total = each.sum()
        beyond = (total - np.cumsum(each) + each)[edges > 0]
        if total:
            # The log of minus the log of a tail is nearly straight against the log of the size.
            straight = np.log(-np.log(np.clip(beyond, 0.25, total - 0.25) / total))
            wanted, places = np.log(-np.log1p(-LEVELS)), np.log(edges[edges > 0])
            found = np.interp(wanted, straight, places, right=np.nan)
            found += np.minimum(wanted - straight[0], 0)
            logs[row] = np.where(total * (1 - LEVELS) >= _FEWEST_BEYOND, found, np.nan)
    return logs


@dataclass(frozen=True)
class Quantiles:
    """The quantiles of one frame, in cells and in a unit of their own.

    Attributes
    ----------
    logs
        The logs of the quantiles at `LEVELS`, along (difference, level). NaN where unknown.
    unit
        The unit of the quantiles, a typical one of them.
    shape
        The frame's cells along x, y and z.
    cells
        How many of them hold a value.
    """

    differences: Differences
    logs: np.ndarray
    unit: float
    shape: tuple[int, ...]
    cells: float

    @classmethod
    def of(
        cls, differences: Differences, logs: np.ndarray, shape: tuple[int, ...], cells: float
    ) -> "Quantiles":
        """Take the logs of quantiles in the data's unit, of which some must be known."""
        centre = np.nanmean(np.fmin.reduce(logs[:, 1:], axis=1))
        # Rounding errors differ with chunks and units, and a search could magnify them.
        return cls(differences, np.round(logs - centre, 4), float(np.exp(centre)), shape, cells)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @cached_property
    def weights(self) -> np.ndarray:
        """How much each quantile counts; they sum to 1."""
        differences = self.differences
        is_plain = differences.orders * np.count_nonzero(differences.offsets, axis=1) == 1
        each = np.minimum(_TRUSTED_STEP / differences.steps, 1) ** 1.5 * np.where(is_plain, 1, 0.7)
        weights = np.outer(each, _LEVEL_WEIGHTS) * np.isfinite(self.logs)
        return weights / weights.sum()

    @property
    def errors(self) -> np.ndarray:
        """About how far chance moves each log in a large frame."""
        return np.outer(0.01 + 0.003 * self.differences.steps, _LEVEL_ERRORS)
