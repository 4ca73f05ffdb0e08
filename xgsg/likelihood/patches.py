"""The restricted likelihood of a grid's longest waves, from the means of small patches of cells."""

from collections.abc import Callable
from functools import lru_cache
from math import prod

import numpy as np

from xgsg.kernels.correlation import CorrelationTable
from xgsg.kernels.vecchia import Covariances
from xgsg.likelihood.innovations import JITTER
from xgsg.likelihood.scattered import Scattered
from xgsg.models import Correlation

_NEIGHBOURS = 20


class Patches(Scattered):
    """The means of complete patches on a coarse lattice, with their exact covariances.

    Single cells would bring all of their noise with them. Where gaps break up too many patches,
    the patches are made smaller.

    Parameters
    ----------
    values
        (layers, ...) values with NaN gaps.
    vectors
        The step (x, y, z) of one cell along each axis.
    strides
        The cells from one patch to the next.
    tabulate
        Returns a correlation's table for all the lags of the grid.
    """

    def __init__(
        self,
        values: np.ndarray,
        vectors: np.ndarray,
        strides: np.ndarray,
        trend: int,
        tabulate: Callable[[Correlation], CorrelationTable],
    ) -> None:
        self.vectors, self.strides, self.sides = vectors, strides, strides.copy()
        while self.sides.max() > 1 and self._coverage(values) < 0.6 * np.isfinite(values).mean():
            self.sides[self.sides.argmax()] -= 1
        means = self._means(values)
        places, self.shape = np.argwhere(means == means), means.shape[1:]
        positions = places[:, 1:] * strides @ vectors
        super().__init__(positions, means[means == means], places[:, 0], trend, None, _NEIGHBOURS)
        self._tabulate, self._by_offset = tabulate, lru_cache(2)(self._by_offset_afresh)
        self.averaged = prod(self.sides.tolist())
        self.codes = np.ravel_multi_index(
            tuple(places[self.chosen, 1:].T), [2 * size - 1 for size in self.shape]
        )

    def _coverage(self, values: np.ndarray) -> float:
        return float(np.isfinite(self._means(values)).mean())

    def _means(self, values: np.ndarray) -> np.ndarray:
        for axis, (side, stride) in enumerate(zip(self.sides, self.strides, strict=True), 1):
            starts = np.arange(0, values.shape[axis] - side + 1, stride)
            values = np.mean([values.take(starts + step, axis) for step in range(side)], axis=0)
        return values

    def covariances(self, correlation: Correlation, white: float) -> Covariances:  # noqa: D102
        by_offset = self._by_offset(correlation)
        variance = float(by_offset[0]) + (white + JITTER) / self.averaged
        return Covariances(variance, codes=self.codes, by_offset=by_offset)

    def _by_offset_afresh(self, correlation: Correlation) -> np.ndarray:
        ends = (np.array(self.shape) - 1) * self.strides + self.sides - 1
        starts = np.r_[1 - self.sides[0], -ends[1:]]
        offsets = [np.arange(start, end + 1) for start, end in zip(starts, ends, strict=True)]
        means = self._tabulate(correlation).on_lattice(self.vectors, offsets)
        for axis, (side, stride) in enumerate(zip(self.sides, self.strides, strict=True)):
            last, before = means.shape[axis] - 2 * side + 2, (slice(None),) * axis
            shares = 1 / side - np.abs(np.arange(1 - side, side)) / side**2
            terms = (w * means[*before, n : n + last : stride] for n, w in enumerate(shares))
            means = np.asarray(sum(terms))
        return 1 - means.ravel()[means[0].size // 2 :]
