"""Gaussian fields of any size, made tile by tile as a moving average of white noise."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from xgsg.errors import warn
from xgsg.models import Correlation
from xgsg.models.arguments import Floats
from xgsg.simulation.embedding import correlation_error, describe_error, spanned_lattice
from xgsg.simulation.lattice import even_fast_length

# By the number of axes: the side of a block of noise, and the least side of a tile. Both are
# fixed, so that a field does not depend on the chunks it is delivered in.
_NOISE_SIDE = {1: 2**14, 2: 128, 3: 32}
_TILE_SIDE = {1: 2**20, 2: 1024, 3: 128}


class TiledSampler:
    """Draws any tile of a unit Gaussian field without the others.

    The field is white noise convolved with a kernel whose autocorrelation is the model's
    correlation (Oliver 1995, Math. Geol. 27, 939). Neighbouring tiles regenerate the noise they
    share, so the field is exactly stationary across them. Cutting the kernel off is the only
    approximation.

    Attributes
    ----------
    error
        The largest difference, at any lag, between the field's correlation and the model's.
    tile_shape
        The cells in a whole tile.
    """

    def __init__(
        self,
        shape: Sequence[int],
        spacings: Sequence[float],
        correlation: Correlation,
        *,
        axes: str,
        tolerance: float,
        max_cells: int,
    ) -> None:
        self.shape = tuple(shape)
        self.lattice, self._sizes = spanned_lattice(self.shape, spacings, correlation, axes)
        self._spanned = [axes.index(axis) for axis in self.lattice.axes]
        self._radii, self.error = self._choose(tolerance, max_cells)
        least, radii = (
            _TILE_SIDE[len(self._sizes)],
            dict(zip(self._spanned, self._radii, strict=True)),
        )
        self.tile_shape = tuple(
            min(size, least * math.ceil(2 * radii.get(axis, 1) / least))
            for axis, size in enumerate(self.shape)
        )
        if self.error > tolerance:
            warn(
                f"The kernel of a tiled simulation of {correlation!r} misses tolerance="
                f"{tolerance:g} within {max_cells:,} cells, "
                + describe_error(self.lattice, self.error)
            )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_transfer"}

    def sample(self, streams: Callable[..., np.random.Generator], start: Sequence[int]) -> Floats:
        """Draw the tile that begins at some cell; `streams` gives each noise block's generator."""
        cells = [
            min(side, size - first)
            for side, size, first in zip(self.tile_shape, self.shape, start, strict=True)
        ]
        spans = [
            (start[axis], start[axis] + cells[axis] + 2 * radius)
            for axis, radius in zip(self._spanned, self._radii, strict=True)
        ]
        spectrum = fft.rfftn(self._source(streams, spans), self._periods)
        spectrum *= self._transfer
        field = fft.irfftn(spectrum, self._periods, overwrite_x=True)
        whole = tuple(slice(2 * r, b - a) for r, (a, b) in zip(self._radii, spans, strict=True))
        return field[whole].copy().reshape(cells)

    def fit_tiles(self, tile_shape: tuple[int, ...]) -> None:
        """Take another shape of tile, before any is drawn."""
        self.tile_shape = tile_shape

    def _source(
        self, streams: Callable[..., np.random.Generator], spans: list[tuple[int, int]]
    ) -> Floats:
        """Return a box of what the kernel smooths."""
        return endless_noise(streams, spans)

    @property
    def _periods(self) -> list[int]:
        radii = zip(self._spanned, self._radii, strict=True)
        return [even_fast_length(self.tile_shape[axis] + 2 * radius) for axis, radius in radii]

    @cached_property
    def _transfer(self) -> Floats:
        return fft.rfftn(self._kernel(self._radii), self._periods)

    def _kernel(self, radii: Sequence[int]) -> Floats:
        periods = _kernel_periods(radii)
        spectrum = self.lattice.spectrum(periods)
        root = fft.irfftn(np.sqrt(np.maximum(spectrum, 0)), periods)
        kernel = root[np.ix_(*(np.arange(-radius, radius + 1) for radius in radii))]
        return kernel / np.sqrt(np.sum(kernel**2))

    def _error_of(self, radii: Sequence[int]) -> float:
        periods = _kernel_periods(radii)
        realised = fft.irfftn(np.abs(fft.rfftn(self._kernel(radii), periods)) ** 2, periods)
        # The last of these lags is beyond the kernel's reach, and bounds the error further out.
        lags = self.lattice.lags([2 * radius + 1 for radius in radii])
        return correlation_error(self.lattice, lags, realised[lags] / realised.flat[0])

    def _choose(self, tolerance: float, max_cells: int) -> tuple[tuple[int, ...], float]:
        """Return the kernel's least radii in cells that meet the tolerance, and its error."""
        per_distance = self.lattice.cells_per_distance
        widest = (max_cells / np.prod(4 * per_distance)) ** (1 / per_distance.size)
        distance = min(self.lattice.reach(min(10 * tolerance, 0.1)), widest)
        best: tuple[tuple[int, ...], float] = (), math.inf
        for _ in range(6):
            radii = tuple(math.ceil(cells - 1e-6) for cells in distance * per_distance)
            error = self._error_of(radii)
            if error < 0.9 * best[1] or error <= tolerance:
                best = radii, error
            if error <= tolerance or distance == widest:
                break
            distance = min(1.3 * distance, widest)
        return best


def _kernel_periods(radii: Sequence[int]) -> list[int]:
    """Return periods on which a kernel's autocorrelation does not wrap round."""
    return [even_fast_length(4 * radius + 2) for radius in radii]


def endless_noise(
    streams: Callable[..., np.random.Generator], spans: list[tuple[int, int]]
) -> Floats:
    """Return a box of one endless field of white noise."""
    side = _NOISE_SIDE[len(spans)]
    blocks = [range(start // side, (end - 1) // side + 1) for start, end in spans]
    noise = np.empty([side * len(numbers) for numbers in blocks])
    for block in itertools.product(*blocks):
        offsets = (side * (n - numbers[0]) for n, numbers in zip(block, blocks, strict=True))
        place = tuple(slice(offset, offset + side) for offset in offsets)
        noise[place] = streams(*block).standard_normal((side,) * len(spans))
    return noise[tuple(slice(start % side, start % side + end - start) for start, end in spans)]
