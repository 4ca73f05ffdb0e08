"""One band of the Whittle likelihood: the periodogram of differences, and its exact expectation.

A measured field's power falls by many decades, so the ends of the frame and of each gap would
leak more into the short waves than they hold. Differences along each axis flatten the spectrum
first. They also remove the mean, which therefore costs the expectation nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from math import prod

import numpy as np
from scipy import fft

from xgsg.engine.tables import Record
from xgsg.kernels.lagged import folded, lagged_counts, lagged_products

HIGHEST_ORDER = 3


@dataclass(frozen=True)
class LaggedSums(Record):
    """For differences along each axis, the sums of products and the pairs at each offset."""

    products: np.ndarray
    pairs: np.ndarray

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        order: int,
        reach: Sequence[int],
        core: tuple[slice, ...] | None = None,
    ) -> "LaggedSums":
        """Reduce (layers, ...) values with NaN gaps. A pair belongs to its first cell's `core`."""
        products, pairs = [], []
        for axis in range(1, values.ndim):
            changes = (
                np.diff(values, order, axis) if values.shape[axis] > order else values * np.nan
            )
            present = changes == changes
            products.append(lagged_products(np.where(present, changes, 0.0), reach, core))
            pairs.append(lagged_counts(present, reach, core))
        return cls(np.array(products), np.array(pairs))


def roughness(values: np.ndarray, core: tuple[slice, ...] | None = None) -> np.ndarray:
    """Return the count and the sum of squares of the differences of each order, over all axes."""
    table = np.zeros((HIGHEST_ORDER, 2))
    for axis in range(1, values.ndim):
        changes = values
        for row in table:
            changes = np.diff(changes, axis=axis)
            own = changes[core or ()]
            row += np.count_nonzero(own == own), np.nansum(own * own)
    return table


def flattening_order(table: np.ndarray) -> int:
    """Return the order of the differences whose spectrum is flattest, from `roughness`."""
    for order, ((count, squares), (fewer, next_squares)) in enumerate(zip(table, table[1:]), 1):  # noqa: B905, RUF007
        if fewer < 0.5 * count or not 0 < next_squares * count < 0.8 * squares * fewer:
            return order
    return HIGHEST_ORDER


def _parzen(reach: int) -> np.ndarray:
    x = np.abs(np.arange(-reach, reach + 1)) / (reach + 1)
    return np.where(x < 0.5, 1 - 6 * x**2 * (1 - x), 2 * (1 - x) ** 3)


@dataclass(frozen=True)
class Band:
    """The frequencies that one spacing of the cells contributes.

    Along an axis whose offsets stop short of the frame, a Parzen window smooths the periodogram.
    Arrays over offsets keep only those from 0 up along the first axis, since the rest mirror them.

    Attributes
    ----------
    shape, strides
        The cells along each axis, and how many of the frame's lie between two of them.
    lowest, highest
        In cycles a cell: the band is inside the box `highest` and outside the box `lowest`.
    """

    sums: LaggedSums
    order: int
    shape: tuple[int, ...]
    strides: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray

    @cached_property
    def reach(self) -> tuple[int, ...]:
        """The longest offset along each axis."""
        return tuple(size // 2 for size in self.sums.pairs.shape[1:])

    @cached_property
    def periods(self) -> list[int]:
        """The number of frequencies along each axis."""
        return periods_of(self.shape, self.reach)

    @cached_property
    def offsets(self) -> tuple[np.ndarray, ...]:
        """An open grid of the offsets at which `expected` needs the variogram, in its cells."""
        ends = [far + self.order for far in self.reach]
        starts = [-self.order, *(-end for end in ends[1:])]
        return np.ix_(*(np.arange(a, b + 1) for a, b in zip(starts, ends, strict=True)))

    @cached_property
    def count(self) -> float:
        """The number of differences along an axis, weighted as in the periodogram."""
        return float(self._totals @ self.weights)

    @property
    def has_power(self) -> bool:
        """Whether the band holds any frequency, and any difference other than zero."""
        return bool(self.used.any() and self._at_zero(self.sums.products).max() > 0)

    @staticmethod
    def _at_zero(table: np.ndarray) -> np.ndarray:
        return table.reshape(len(table), -1)[:, table[0].size // 2]

    @cached_property
    def _totals(self) -> np.ndarray:
        return self._at_zero(self.sums.pairs)

    @cached_property
    def weights(self) -> np.ndarray:
        """What each axis's differences count for: the more, the smoother the field along it."""
        squares = self._at_zero(self.sums.products)
        # An axis along which nothing changes would take all the weight.
        weights = self._totals / np.maximum(squares, 1e-6 * squares.max())
        weights[self._totals < 0.1 * self._totals.max()] = 0
        return weights / weights.sum()

    @cached_property
    def _window(self) -> np.ndarray:
        lines = zip(self.reach, self.shape, strict=True)
        windows = [_parzen(far) if far < n - 1 else np.ones(2 * far + 1) for far, n in lines]
        return reduce(np.multiply.outer, windows)

    def _half(self, table: np.ndarray) -> np.ndarray:
        half = table[self.reach[0] :].copy()
        half[1:] *= 2
        return half

    @cached_property
    def _kernels(self) -> list[np.ndarray]:
        sign = (-1) ** (self.order + 1) / self.count
        pairs = zip(self.weights, self.sums.pairs, strict=True)
        return [self._half(sign * weight * self._window * each) for weight, each in pairs]

    @cached_property
    def frequencies(self) -> tuple[np.ndarray, ...]:
        """An open grid of the frequencies, in cycles a cell, laid out as by rfftn."""
        lines = [*map(fft.fftfreq, self.periods[:-1]), fft.rfftfreq(self.periods[-1])]
        return np.ix_(*lines)

    @cached_property
    def used(self) -> np.ndarray:
        """Which of those belong to the band."""

        def within(box: np.ndarray) -> np.ndarray:
            sides = zip(self.frequencies, box, strict=True)
            return reduce(np.logical_and, (np.abs(each) < side for each, side in sides))

        return within(self.highest) & ~within(self.lowest)

    @cached_property
    def counts(self) -> np.ndarray:
        """How many values each frequency of the band stands for."""
        twice = np.where(self.frequencies[-1] % 0.5 > 0, 2.0, 1.0)
        return np.broadcast_to(twice, self.used.shape)[self.used] * self.count / prod(self.periods)

    def _transform(self, half: np.ndarray) -> np.ndarray:
        starts = [0, *(-far for far in self.reach[1:])]
        return fft.rfftn(folded(half, starts, self.periods)).real[self.used]

    @cached_property
    def power(self) -> np.ndarray:
        """The periodogram."""
        products = np.tensordot(self.weights, self.sums.products, 1)
        return np.maximum(self._transform(self._half(products * self._window / self.count)), 0)

    def expected(self, variogram: np.ndarray) -> np.ndarray:
        """Return the periodogram's mean, for a field with this variogram at `offsets`."""
        total, inner = np.zeros(self._kernels[0].shape), slice(self.order, -self.order)
        for axis in np.flatnonzero(self.weights):
            index = tuple(slice(None) if each == axis else inner for each in range(total.ndim))
            total += np.diff(variogram[index], 2 * self.order, axis) * self._kernels[axis]
        return self._transform(total)

    @cached_property
    def origin(self) -> np.ndarray:
        """1 at lag zero, and 0 at the other `offsets`."""
        return reduce(np.logical_and, (each == 0 for each in self.offsets)).astype(float)

    def form_covariance(self, spectra: np.ndarray, weight: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the sums over pairs of cells of a_i(h) a_j(h) weight(h).

        Each a is the filter whose transform is one row of `spectra`, and `weight` is given at
        `offsets`. Twice this is the covariance of the quadratic forms a in white noise.
        """
        full = np.zeros((len(spectra), *self.used.shape))
        full[:, self.used] = spectra
        filters = fft.irfftn(full, self.periods).reshape(len(spectra), -1)
        pairs = self._half(np.tensordot(self.weights, self.sums.pairs, 1) * self._window**2)
        if np.ndim(weight):
            weight = np.asarray(weight)[(slice(self.order, -self.order),) * pairs.ndim]
        pairs = folded(pairs * weight, [0, *(-far for far in self.reach[1:])], self.periods)
        return np.einsum("ik,jk->ij", filters * pairs.ravel(), filters)


def periods_of(shape: Sequence[int], reach: Sequence[int]) -> list[int]:
    """Return how many frequencies are about independent, with offsets up to `reach`."""
    return [far if far < size - 1 else size for size, far in zip(shape, reach, strict=True)]
