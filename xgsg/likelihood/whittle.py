"""The debiased Whittle likelihood on a grid with gaps (Guillaumin and others, 2022).

The short waves need every cell but only short offsets, and longer waves need longer offsets but
only some of the cells. So the frequencies are shared among a few bands, each from the cells on a
coarser lattice than the last, and the work of a search does not grow with the frame.

In a frame that spans few correlation lengths, the few longest waves decide the length and the sill.
The frame's edges, its gaps and its trend tie those waves together, so that a periodogram wastes
much of what they say. They then go to the restricted likelihood of small patches' means,
which allows for all three.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from math import prod

import numpy as np

from xgsg.kernels.correlation import CorrelationTable
from xgsg.kernels.lagged import lagged_counts
from xgsg.kernels.polynomial import NormalEquations
from xgsg.likelihood.bands import Band, LaggedSums, flattening_order, periods_of, roughness
from xgsg.likelihood.innovations import DITHER, JITTER, Innovations, Likelihood, Noise, Slopes
from xgsg.likelihood.patches import Patches
from xgsg.likelihood.scattered import Scattered
from xgsg.likelihood.trends import HIGHEST_TREND, removed_from_grid
from xgsg.models import Correlation
from xgsg.statistics.means import bounding_box

# By the number of axes: the longest offset of every band but the last, the cells of the last,
# and the fewest patches of a layer.
REACH = {1: 128, 2: 24, 3: 12}
_LAST_CELLS = {1: 2048, 2: 128**2, 3: 22**3}
_FEWEST_PATCHES = {1: 32, 2: 256, 3: 512}
_PATCHES, _MOST_PATCHES = 1100, 4096
# A band's cells are at most about so many times further apart than the last band's.
_WIDEST_STEP = 4


@dataclass(frozen=True)
class CellLattice:
    """The cells of a grid along its axes of several cells, and the Cartesian axis of each."""

    shape: tuple[int, ...]
    spacings: tuple[float, ...]
    axes: str

    @property
    def vectors(self) -> np.ndarray:
        """The step (x, y, z) of one cell along each axis."""
        rows = np.eye(3)[["xyz".index(axis) for axis in self.axes]]
        return rows * np.array(self.spacings)[:, None]

    @property
    def reach(self) -> list[int]:
        """The longest offsets of the finest band, if it is not the last."""
        return short_reach(self.shape)


def short_reach(shape: Sequence[int]) -> list[int]:
    """Return the longest offset along each axis in a band that is not the last."""
    return [min(size - 1, REACH[len(shape)]) for size in shape]


def thinning(shape: Sequence[int], cells: int) -> np.ndarray:
    """Return the least strides that leave so many cells, thinning the longest axes first."""
    sizes = np.array(shape)
    strides = np.maximum(sizes // max(cells, 1), 1)
    while prod((kept := -(-sizes // strides)).tolist()) > max(cells, 1):
        strides[kept == kept.max()] += 1
    return strides


def every(strides: np.ndarray) -> tuple[slice, ...]:
    """Return the index that thins (layers, ...) values."""
    return (slice(None), *(slice(None, None, int(stride)) for stride in strides))


@dataclass(frozen=True)
class Cells:
    """What the likelihood keeps of a frame.

    Attributes
    ----------
    values
        (layers, ...) values less their mean, with NaN gaps: every cell, or those
        `strides` apart.
    trend
        The degree of the trend that had been removed before.
    finest
        With strides, the order of differences and their sums over every cell.
    """

    lattice: CellLattice
    values: np.ndarray
    mean: float
    trend: int
    strides: np.ndarray
    finest: tuple[int, LaggedSums] | None = None

    @classmethod
    def of(cls, values: np.ndarray, lattice: CellLattice) -> "Cells":
        """Keep the least box of (layers, ...) values that holds them all."""
        box = bounding_box(values == values)
        if min(each.stop - each.start for each in box[1:]) > 1:
            values = values[box]
            lattice = replace(lattice, shape=values.shape[1:])
        known, positions = values[values == values], [np.arange(float(n)) for n in lattice.shape]
        mean, is_complete = float(known.mean()), known.size == values.size
        equations = NormalEquations.of(values, positions, HIGHEST_TREND + 1, is_complete)
        trend = removed_from_grid(equations, float(np.sum((known - mean) ** 2)))
        values = trend.solve().subtract_from(values, positions)
        return cls(lattice, values, mean, trend.order, np.ones(values.ndim - 1, int))

    def band(self, strides: np.ndarray, box: tuple[np.ndarray, np.ndarray], is_last: bool) -> Band:
        """Return the band between two boxes of frequencies, in cycles a cell of the frame."""
        if self.finest is not None and strides.max() == 1:
            (order, sums), shape = self.finest, self.lattice.shape
        else:
            own = self.values[every(strides // self.strides)]
            order, shape = flattening_order(roughness(own)), own.shape[1:]
            sums = LaggedSums.of(
                own, order, [n - 1 for n in shape] if is_last else short_reach(shape)
            )
        return Band(sums, order, shape, strides, box[0] * strides, box[1] * strides)

    def bands(self, last: np.ndarray, is_spectral: bool) -> list[Band]:
        """Return the bands down to the cells `last` apart, which give one if `is_spectral`."""
        ladder = [np.ones_like(last)] * (self.finest is not None) + [self.strides]
        while (left := last / ladder[-1]).max() > _WIDEST_STEP:
            ladder.append(ladder[-1] * np.clip(left // 2, 1, _WIDEST_STEP).astype(int))
        bands, highest, cells = [], np.ones(len(last)), np.array(self.lattice.shape)
        for strides, coarser in zip(ladder, [*ladder[1:], last], strict=True):
            if (coarser == strides).all():
                continue
            # A band keeps to the lower half of its frequencies, onto which few others alias.
            share = 0.5 if coarser is last and not is_spectral else 0.25
            shape = (-(-cells // strides)).tolist()
            periods = np.array(periods_of(shape, short_reach(shape))) * strides
            lowest = (np.ceil(share * periods / coarser) - 0.5) / periods
            lowest = np.minimum(np.where(coarser > strides, lowest, 1.0), highest)
            bands.append(self.band(strides, (lowest, highest), is_last=False))
            highest = lowest
        if is_spectral:
            # A trend takes much of the longest waves, so they are left out.
            lowest = (self.trend + 0.5) / cells * (self.trend > 0)
            bands.append(self.band(last, (lowest, highest), is_last=True))
        return [band for band in bands if band.has_power]


class Whittle(Likelihood):
    """Compares the periodogram of a field's differences with its exact expectation.

    With `restricted`, the longest waves go to the likelihood of `Patches`.
    """

    name = "whittle"

    def __init__(self, cells: Cells, restricted: bool = False) -> None:
        self.cells, self.lattice, values = cells, cells.lattice, cells.values
        self.steps, self.finest = self.lattice.vectors.sum(axis=0), min(self.lattice.spacings)
        self.extent = float(np.linalg.norm(np.multiply(self.lattice.shape, self.lattice.spacings)))
        self.unit = float(np.sqrt(np.nanmean(values**2)))
        self.coarse: Scattered | None = None
        tabulate = partial(CorrelationTable.fitting, shortest=self.finest, longest=3 * self.extent)
        self._tabulate = lru_cache(2)(tabulate)
        thinned = _visible(values, thinning(values.shape[1:], _LAST_CELLS[values.ndim - 1]))
        self._strides, self._present = cells.strides * thinned, np.isfinite(values[every(thinned)])
        if restricted:
            layers, strides = _coarsest(values[every(thinned)])
            vectors = self.lattice.vectors * self._strides[:, None]
            self.coarse, thinned = (
                Patches(layers, vectors, strides, cells.trend, self._tabulate),
                thinned * strides,
            )
            self.unit = self.coarse.unit
        self.bands = cells.bands(cells.strides * thinned, is_spectral=not restricted)
        self.counts = _joined([each.counts for each in (self.coarse, *self.bands) if each])
        self.count = float(self.counts.sum())
        self._expected = lru_cache(2)(self._expected_afresh)

    def final(self, correlation: Correlation) -> Likelihood:
        """Return the restricted likelihood, unless the frame spans over about 14 lengths."""
        quarters = np.array(self.lattice.shape)[:, None] * self.lattice.vectors / 4
        if self.coarse or np.abs(correlation.at(*quarters.T)).max() < 0.03:
            return self
        restricted = Whittle(self.cells, restricted=True)
        if not restricted.unit > 0:
            return self
        return restricted.dithered() if self.is_dithered else restricted

    def least_variance(self, correlation: Correlation, white: float) -> float:  # noqa: D102
        return float(np.min(self._expected(correlation) / self._white, initial=1)) + white

    def dithered(self) -> Likelihood:  # noqa: D102
        noisy = copy.copy(self)
        noisy.is_dithered, noisy.coarse = True, self.coarse and self.coarse.dithered()
        noisy._amplitudes = np.sqrt(self._amplitudes**2 + DITHER * self._white)
        return noisy

    def _variogram(self, correlation: Correlation) -> Callable[..., np.ndarray]:
        """Return a function from an open grid of offsets and their strides to 1 - rho."""
        table = self._tabulate(correlation)

        def at(offsets: Sequence[np.ndarray], strides: np.ndarray) -> np.ndarray:
            return table.on_lattice(self.lattice.vectors * strides[:, None], offsets)

        return at

    def _expected_afresh(self, correlation: Correlation) -> np.ndarray:
        at = self._variogram(correlation)
        return _joined([band.expected(at(band.offsets, band.strides)) for band in self.bands])

    @cached_property
    def _white(self) -> np.ndarray:
        return _joined([band.expected(-band.origin) for band in self.bands])

    @cached_property
    def _amplitudes(self) -> np.ndarray:
        return np.sqrt(_joined([band.power for band in self.bands])) / self.unit

    def innovations(self, correlation: Correlation, white: float) -> Innovations | None:  # noqa: D102
        expected = self._expected(correlation) + (white + JITTER) * self._white
        if not expected.min(initial=1) > 0:
            return None
        residuals, logs = self._amplitudes / np.sqrt(expected), np.log(expected)
        if self.coarse is None:
            return Innovations(residuals, logs, self.counts, self.count)
        if (first := self.coarse.innovations(correlation, white)) is None:
            return None
        residuals, logs = (
            np.append(first.residuals, residuals),
            np.append(first.log_variances, logs),
        )
        freedom = first.freedom + self.count - first.counts.size
        return Innovations(residuals, logs, self.counts, freedom, first.penalty)

    def score_variance(
        self,
        correlation: Correlation,
        white: float,
        parts: Innovations,
        slopes: Slopes,
        noise: Noise,
    ) -> np.ndarray:
        """Return the covariance of the score.

        Gaps tie neighbouring frequencies together, as the pairs at each offset tell. A GSG field
        adds fourth-order terms, since its noise at two cells has squares that covary as rho^2.
        """
        total, start = np.zeros((len(slopes.residuals),) * 2), 0
        if coarse := self.coarse:
            start = coarse.counts.size
            logs = parts.log_variances[:start]
            first = Innovations(parts.residuals[:start], logs, coarse.counts, coarse.count)
            own = Slopes(slopes.log_variances[:, :start], slopes.residuals[:, :start])
            total += coarse.score_variance(correlation, white, first, own, noise)
        at = self._variogram(correlation)
        gains = white * np.append(np.zeros(start), self._white) / np.exp(parts.log_variances)
        for band in self.bands:
            rows = slice(start, start := start + band.counts.size)
            logs = slopes.log_variances[:, rows]
            # Up to half the power of the patches is aliased from the band above them.
            shared = coarse.count / band.counts.sum() if coarse and band is self.bands[-1] else 0
            total += band.form_covariance(logs) / 2 * (1 + min(shared, 1))
            if noise.share:
                squares = (1 - at(band.offsets, band.strides)) ** 2 * (1 - band.origin)
                total += band.form_covariance(logs * gains[rows], squares)
                pull = (logs * gains[rows] * band.counts).sum(axis=1) / 2
                total += np.outer(pull, pull) * min((noise.kurtosis - 3) / band.count, 1)
        return total

    @cached_property
    def _pairs(self) -> np.ndarray:
        return lagged_counts(self._present, [size - 1 for size in self._present.shape[1:]])

    def _mean_over_pairs(self, correlation: Correlation, power: int) -> float:
        """Return the mean of a power of rho over all pairs of cells, from the coarsest lattice."""
        at, total = self._variogram(correlation), float(self._present.sum()) ** 2
        offsets = np.ix_(*(np.arange(1 - size, size) for size in self._present.shape[1:]))
        coarse = np.sum(self._pairs * (1 - at(offsets, self._strides)) ** power)
        # That lattice misjudges the peak of rho, so near lag zero every offset is summed.
        reach = np.minimum(2, np.array(self._present.shape[1:]) - 1)
        fine = np.ix_(*(np.arange(-n, n + 1) for n in np.minimum(reach * self._strides, 60)))
        peaks = []
        for lags, strides in (fine, np.ones_like(reach)), (offsets, self._strides):
            ends = zip(lags, strides, np.maximum([each.max() for each in fine], 1), strict=True)
            tent = prod(np.maximum(1 - np.abs(lag) * stride / end, 0) for lag, stride, end in ends)
            peaks.append(np.sum(tent * (1 - at(lags, strides)) ** power) * prod(strides))
        correction = (peaks[0] - peaks[1]) / prod(self._strides) * self._present.sum()
        return max(float(coarse + correction) / total, 0.0)

    def mean(self, correlation: Correlation, white: float) -> tuple[float, float]:  # noqa: D102
        cells = self._present.sum() * prod(self._strides.tolist())
        return self.cells.mean, self._mean_over_pairs(correlation, 1) + white / max(cells, 1)


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *parts])


def _visible(values: np.ndarray, strides: np.ndarray) -> np.ndarray:
    """Shorten strides that fall mostly into gaps which repeat."""
    present = np.isfinite(values)
    while present[every(strides)].mean() < present.mean() / 2:
        strides[strides.argmax()] -= 1
    return strides


def _coarsest(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the layers that the patches are taken from, and the cells between two patches."""
    values = values[np.isfinite(values).any(axis=tuple(range(1, values.ndim)))]
    wanted = max(_PATCHES / len(values), _FEWEST_PATCHES[values.ndim - 1])
    strides = _visible(values, thinning(values.shape[1:], int(wanted / np.isfinite(values).mean())))
    return values[:: -(-np.isfinite(values[every(strides)]).sum() // _MOST_PATCHES)], strides
