"""A Gaussian blur on a grid, and the moments of a GSG field that has been through it.

With K the blur, the sum or difference of two blurred values at an offset h is
sum_s g(s) U(s) G(s), where g(s) = K(s) +- K(s - h). Given U it is Gaussian, with variance

    V = sum_s sum_t M(s, t) U(s) U(t),        M(s, t) = g(s) g(t) rho(s - t),

so its variance is <V> and its fourth cumulant 3 var(V). Here U is in units of its mean.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np
from scipy import fft, special

from xgsg.models.arguments import Floats
from xgsg.models.correlations import Correlation
from xgsg.models.subordinator import Subordinator

# Where `scipy.ndimage.gaussian_filter` cuts the kernel off, in standard deviations.
_TRUNCATION = 4.0
_DRAWS = 8192
# Cells that hold this share of g^2 between them enter the law of V at their mean.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Footprint:
    """A blur of standard deviation `width`, on cells of some size along x, y and z.

    Offsets are whole cells, with a row for each offset and a column for each axis.
    """

    width: float
    cell: tuple[float, ...]

    @cached_property
    def radii(self) -> tuple[int, ...]:
        """How many cells the kernel reaches along each axis."""
        return tuple(int(_TRUNCATION * self.width / size + 0.5) for size in self.cell)

    @cached_property
    def profiles(self) -> list[Floats]:
        """The weights along each axis, whose outer product is K."""
        return [
            special.softmax(-0.5 * (np.arange(-r, r + 1) * size / (self.width or 1)) ** 2)
            for r, size in zip(self.radii, self.cell, strict=True)
        ]

    def shifted(self, offsets: np.ndarray) -> Floats:
        """Return K(s - h) over the kernel's own cells s, for each offset h."""
        found = np.ones(len(offsets))
        for profile, steps in zip(self.profiles, offsets.T, strict=True):
            places = np.clip(np.arange(profile.size) - steps[:, None], -1, profile.size)
            found = np.einsum("h...,hs->h...s", found, np.append(profile, 0.0)[places])
        return found

    def smoothed(self, patches: Floats) -> Floats:
        """Blur patches twice as wide as the kernel, leaving its own cells."""
        for matrix in self._bands:
            patches = np.tensordot(patches, matrix, (1, 1))
        return patches

    def complements(self, correlation: Correlation, offsets: np.ndarray) -> Floats:
        """Return 1 - rho(u - h), for each offset h and each difference u of the kernel's cells."""
        grid = np.ix_(*(np.arange(-2 * radius, 2 * radius + 1) for radius in self.radii))
        steps = offsets.T.reshape(*offsets.T.shape, *[1] * len(grid))
        parts = zip("xyz", grid, steps, self.cell, strict=False)
        return correlation.complement({axis: (u - h) * size for axis, u, h, size in parts})

    @cached_property
    def _bands(self) -> list[Floats]:
        return [
            np.array([np.pad(each, (at, each.size - 1 - at)) for at in range(each.size)])
            for each in self.profiles
        ]


class Pairs:
    """The moments of blurred values at some offsets, for a field U G with <U> = 1."""

    def __init__(self, footprint: Footprint, correlation: Correlation, offsets: np.ndarray) -> None:
        # The first row is the offset zero.
        offsets = np.vstack([0 * offsets[:1], offsets])
        self.kernels = footprint.shifted(offsets)
        self.complements = footprint.complements(correlation, offsets)
        self.smoothed = footprint.smoothed(self.complements)
        self.axes = tuple(range(1, self.kernels.ndim))

    def variance(self, excess: float) -> float:
        """Return the variance of a value, given that of U."""
        kernel = self.kernels[0]
        return float(1 + np.sum(kernel * (excess * kernel - self.smoothed[0])))

    def semivariance(self, excess: float) -> Floats:
        """Return half the variance of the difference at each offset, given that of U."""
        kernel = self.kernels[0]
        of_gaussian = np.sum(kernel * (self.smoothed[1:] - self.smoothed[0]), self.axes)
        return of_gaussian + excess * np.sum(kernel * (kernel - self.kernels[1:]), self.axes)

    def fourth_cumulants(self, subordinator: Subordinator, sign: int, count: int) -> Floats:
        """Return those of the sums (1) or differences (-1) at zero and the first `count` offsets.

        With m_q the central moments of U, and b the sums of M's rows,

            var(V) = 4 m_2 sum b^2 + 4 m_3 sum b g^2 + (m_4 - 3 m_2^2) sum g^4 + 2 m_2^2 sum M^2.

        g is symmetric about h / 2, so each sum is twice one over the kernel's own cells.
        """
        m2, third, fourth = map(subordinator.moment_excess, (2, 3, 4))
        m3, m4 = third - 3 * m2, fourth - 4 * third + 6 * m2
        some, kernel = slice(count + 1), self.kernels[0]
        g = kernel + sign * self.kernels[some]
        near = (1 + sign) - (self.smoothed[0] + sign * self.smoothed[some])
        half = kernel * g
        terms = half * (4 * m2 * near**2 + 4 * m3 * g * near + (m4 - 3 * m2**2) * g**2)
        squares = (1 - self.complements[some]) ** 2
        shape = squares.shape[1:]
        spectrum = fft.rfftn(half, shape, self.axes)
        across = fft.irfftn(spectrum**2, shape, self.axes)
        within = fft.fftshift(fft.irfftn(np.abs(spectrum) ** 2, shape, self.axes), self.axes)
        of_squares = np.sum(within * squares[0] + across * squares, self.axes)
        return 6 * (np.sum(terms, self.axes) + 2 * m2**2 * of_squares)


def conditional_variances(
    footprint: Footprint, subordinator: Subordinator, correlation: Correlation, offset: Any
) -> Floats:
    """Return a fixed sample of V for the difference at an offset, or for a value at None."""
    cells = np.argwhere(np.ones([2 * radius + 1 for radius in footprint.radii]))
    g = reduce(np.multiply.outer, footprint.profiles).ravel()
    if offset is not None:
        cells, places = np.unique(np.vstack([cells, cells + offset]), axis=0, return_inverse=True)
        g = np.bincount(places.ravel(), np.append(g, -g))
    order = np.argsort(-(g**2), kind="stable")
    cells, g = cells[order], g[order]
    count = int(np.searchsorted(np.cumsum(g**2), (1 - _NEGLIGIBLE) * (g @ g))) + 1
    lags = (cells[:count, None] - cells) * footprint.cell
    main = correlation(dict(zip("xyz", np.moveaxis(lags, -1, 0), strict=False)))
    # U's departures from its mean in the main cells, and the mean in all.
    # The more cells V averages, the less it varies, and the fewer draws describe it.
    sample = _sample_of(subordinator, 2 ** count.bit_length())[: max(2**19 // count, 1024), :count]
    weighted = (sample - 1) * g[:count]
    varying = np.sum(weighted * (weighted @ main[:, :count] + 2 * main @ g), axis=1)
    pairs = Pairs(footprint, correlation, np.array([offset or [0] * len(footprint.cell)]))
    constant = pairs.variance(0) if offset is None else 2 * pairs.semivariance(0)[0]
    rest = subordinator.moment_excess(2) * (g[count:] @ g[count:])
    return np.maximum(varying + constant + rest, 0)


@lru_cache(maxsize=4)
def _sample_of(subordinator: Subordinator, cells: int) -> Floats:
    """Return a Latin hypercube of U, with a column for each cell."""
    quantiles = subordinator.ppf((np.arange(_DRAWS) + 0.5) / _DRAWS) / subordinator.moment(1)
    return np.random.default_rng(0).permuted(np.tile(quantiles, (cells, 1)), axis=1).T
