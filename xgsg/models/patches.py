"""How a patchy subordinator spreads the variance of a filtered field.

Given U, a value or an increment of K * (U W) is normal. Its variance is its mean variance times
the *roughness* R = sum_s w(s) U(s)^2, where the weights w are the squares of K, or of its
increment, scaled to sum to 1. All of it is worked out on a small periodic grid.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, special

from xgsg.models.arguments import Floats
from xgsg.models.correlations import Correlation

# The cells that the law of the roughness is sampled on.
_SAMPLE_CELLS = 2**19


@dataclass(frozen=True)
class Torus:
    """A periodic grid.

    Attributes
    ----------
    steps
        The size of a cell along x, y and z, as far as there are dimensions.
    side
        The cells along each axis.
    """

    steps: tuple[float, ...]
    side: int

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an array over the torus, whose axes are x, y and z."""
        return (self.side,) * len(self.steps)

    def spanning(self, correlation: Correlation, largest: int = 0) -> "Torus":
        """Return a torus that holds the weights of a correlation's increments.

        Those of a rough field lie near the pair, but a smooth field's are as wide as its kernel.
        The side grows first, up to `largest`, and then the cells.
        """

        def spilling(side: int, factors: Floats) -> Floats:
            # The share beyond a distance is about (1 - rho) / h^2 there, over that at one cell.
            far, shares = side / 6, np.zeros(factors.size)
            for axis, step in zip("xyz", self.steps, strict=False):
                near, beyond = correlation.complement({axis: np.outer([1, far], step * factors)})
                shares = np.maximum(shares, beyond / far**2 / near)
            return shares

        side = self.side
        while side < largest and spilling(side, np.ones(1))[0] > 0.07:
            side = min(2 * side, largest)
        factors = 2.0 ** np.arange(24)
        factor = float(factors[np.argmax(spilling(side, factors) < 0.4)])
        return Torus(self.steps, side)._coarser(factor)

    def _coarser(self, factor: float) -> "Torus":
        return Torus(tuple(step * factor for step in self.steps), self.side)

    def holding(self, lag: Sequence[float]) -> "tuple[Torus, tuple[int, ...]]":
        """Return a torus coarse enough that a lag is short on it, and the nearest offset there."""
        cells = np.divide(lag, self.steps)
        longest = float(np.abs(cells).max())
        factor = 2.0 ** math.ceil(math.log2(max(5 * longest / self.side - 1e-6, 1)))
        offset = np.rint(cells / min(factor, longest))
        return self._coarser(factor), tuple(int(part) for part in offset)

    def weights(
        self, correlation: Correlation, offset: Sequence[int] | None, order: int = 1
    ) -> Floats:
        """Return w for a difference of some order at an offset in cells, or for a value."""
        kernel = _kernel(self, correlation)
        for _ in range(order if offset else 0):
            kernel = np.roll(kernel, offset or 0, range(kernel.ndim)) - kernel
        squares = kernel * kernel
        return squares / squares.sum()

    def complement(self, correlation: Correlation) -> Floats:
        """Return 1 - rho at each lag, levelled off far out so that it wraps round smoothly."""
        cells = np.ix_(*(fft.fftfreq(self.side, 1 / self.side) for _ in self.steps))
        radius = np.sqrt(sum(part * part for part in cells)) / self.side
        # One lag of each opposite pair is enough.
        needed = (radius < 0.5) & (cells[0] >= 0)
        parts = zip("xyz", cells, self.steps, strict=False)
        lag = {axis: np.broadcast_to(part * step, self.shape)[needed] for axis, part, step in parts}
        complement = np.zeros(self.shape)
        complement[needed] = correlation.complement(lag)
        opposite = np.roll(np.flip(complement), 1, range(complement.ndim))
        complement = np.where(needed, complement, opposite)
        kept = special.ndtr((0.36 - radius) / 0.03) * (radius < 0.5)
        level = np.average(complement, weights=kept * (1 - kept))
        return level + kept * (complement - level)

    def root_spectrum(self, correlation: Correlation) -> Floats:
        """Return the transform of a correlation's kernel, laid out as by rfftn."""
        return np.sqrt(np.maximum(fft.rfftn(1 - self.complement(correlation)).real, 0))


def halving_distances(correlation: Correlation, ndim: int) -> Floats:
    """Return the distances along x, y and z at which a correlation, less its nugget, halves."""
    distances = (abs(correlation.terms[0][1].integral_scale) or 1.0) * np.geomspace(1e-6, 1e6, 400)
    half = min((1 + correlation.total_nugget) / 2, 1.0)
    reached = [correlation.complement({axis: distances}) >= half for axis in "xyz"[:ndim]]
    return distances[np.argmax(reached, axis=1)]


@lru_cache(maxsize=8)
def _kernel(torus: Torus, correlation: Correlation) -> Floats:
    return fft.irfftn(torus.root_spectrum(correlation), torus.shape)


@lru_cache(maxsize=4)
def _patch_correlation(torus: Torus, patches: Correlation) -> Floats:
    return 1 - torus.complement(patches)


def mean_square(torus: Torus, weights: Floats, patches: Correlation, patchiness: float) -> float:
    """Return <R^2> = sum_s sum_t w(s) w(t) exp(4 sigma^2 r(s - t)), a third of the kurtosis."""
    pairs = fft.irfftn(np.abs(fft.rfftn(weights)) ** 2, torus.shape)
    return float(np.sum(pairs * np.exp(4 * patchiness**2 * _patch_correlation(torus, patches))))


@lru_cache(maxsize=4)
def _intensities(torus: Torus, patches: Correlation, patchiness: float) -> tuple[Floats, float]:
    """Return transforms of fixed draws of U^2, and the variance of H that they leave out.

    What is left out is the mean over the torus, which is better integrated than drawn. The draws
    are given exactly normal scores, so that a few large patches do not decide their tails.
    """
    axes = range(1, 1 + len(torus.steps))
    root = torus.root_spectrum(patches)
    common = min(float(root.flat[0]) ** 2 / math.prod(torus.shape), 1.0)
    root.flat[0] = 0.0
    count = max(_SAMPLE_CELLS // math.prod(torus.shape), 1)
    noise = np.random.default_rng(0).standard_normal((count, *torus.shape))
    drawn = fft.irfftn(fft.rfftn(noise, axes=axes) * root, torus.shape, axes=axes)
    drawn.flat[np.argsort(drawn, axis=None)] = special.ndtri(
        (np.arange(drawn.size) + 0.5) / drawn.size
    )
    spread = 2 * patchiness * math.sqrt(1 - common)
    return fft.rfftn(np.exp(spread * drawn - spread**2 / 2), axes=axes), common


def log_roughness(
    torus: Torus, weights: Floats, patches: Correlation, patchiness: float
) -> tuple[Floats, Floats]:
    """Return values of ln R and their probabilities."""
    transforms, common = _intensities(torus, patches, patchiness)
    axes = range(1, 1 + len(torus.steps))
    roughness = fft.irfftn(transforms * fft.rfftn(weights), torus.shape, axes=axes).ravel()
    logs = np.log(np.maximum(roughness, 1e-14 * roughness.max()))
    bins = ((logs - logs.min()) / 0.05).astype(np.intp)
    counts = np.bincount(bins)
    filled = counts > 0
    means = np.bincount(bins, logs)[filled] / counts[filled]
    scores, chances = normal_rule(41)
    spread = 2 * patchiness * math.sqrt(common)
    return (
        np.add.outer(means, spread * scores - spread**2 / 2).ravel(),
        np.outer(counts[filled] / logs.size, chances).ravel(),
    )


def normal_rule(count: int, reach: float = 6.0) -> tuple[Floats, Floats]:
    """Return evenly spaced scores of a unit normal variable, and their probabilities."""
    scores = np.linspace(-reach, reach, count)
    density = np.exp(-(scores**2) / 2)
    return scores, density / density.sum()
