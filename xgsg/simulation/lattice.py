"""A correlation model on a regular grid, and its spectrum when the grid is made periodic."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from xgsg.models import Correlation
from xgsg.models.arguments import Floats

Profile = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Lattice:
    """The geometry of a grid as a correlation model sees it.

    Distances are along the model's major axis, in the space where it is isotropic.

    Attributes
    ----------
    spacings
        Signed, one for each axis of the array.
    axes
        The Cartesian direction of each axis of the array, such as "yx".
    """

    correlation: Correlation
    spacings: tuple[float, ...]
    axes: str

    @cached_property
    def metric(self) -> Floats:
        """The matrix whose quadratic form in a lag in cells is the squared distance."""
        columns = ["xyz".index(axis) for axis in self.axes]
        steps = self.correlation.isotropic_map[:, columns] * self.spacings
        return steps.T @ steps

    @cached_property
    def cells_per_distance(self) -> Floats:
        """How far along each axis, in cells, a ball of unit radius reaches."""
        return np.sqrt(np.diag(np.linalg.inv(self.metric)))

    @property
    def is_mirrored(self) -> bool:
        """Whether reversing any one axis leaves the correlation as it is."""
        lengths = np.sqrt(np.diag(self.metric))
        cosines = self.metric / np.outer(lengths, lengths) - np.eye(len(lengths))
        return bool(np.abs(cosines).max() < 1e-14)

    @property
    def finest(self) -> float:
        """The shortest distance between neighbours along an axis."""
        return math.sqrt(np.diag(self.metric).min())

    def distance(self, lags: Sequence[Floats]) -> Floats:
        """Return the distances of lags in cells, given as one broadcastable array an axis."""
        factor = np.linalg.cholesky(self.metric).T
        parts = (sum(a * lag for a, lag in zip(row, lags, strict=True) if a) for row in factor)
        return np.sqrt(sum(part * part for part in parts))

    def reach(self, level: float) -> float:
        """Return a distance beyond which the correlation stays below a level."""
        distances = self.finest * 1.03 ** np.arange(700)
        above = np.flatnonzero(np.abs(self.correlation(distances)) >= level)
        return float(distances[min(above.max(initial=-1) + 1, 699)])

    def lags(self, halves: Sequence[int]) -> tuple[Floats, ...]:
        """Return an open grid of the lags up to `halves` cells that symmetry does not repeat."""
        signed = [np.r_[0 : half + 1, 1 - half : 0] for half in halves[:-1]]
        folded = [np.arange(half + 1) for half in halves]
        return np.ix_(*(folded if self.is_mirrored else [*signed, folded[-1]]))

    def spectrum(self, periods: Sequence[int], profile: Profile) -> Floats:
        """Return the eigenvalues of a covariance wrapped on even periods, laid out as by rfftn."""
        halves = [period // 2 for period in periods]
        covariance = profile(self.distance(self.lags(halves)))
        if not self.is_mirrored:
            return fft.irfftn(covariance, periods, norm="forward")[..., : halves[-1] + 1].copy()
        spectrum = fft.dctn(covariance, type=1, overwrite_x=True)
        return np.pad(spectrum, [*((0, half - 1) for half in halves[:-1]), (0, 0)], "reflect")


def even_fast_length(least: float) -> int:
    """Return an even length, no less than `least`, that transforms quickly."""
    return 2 * fft.next_fast_len(max(math.ceil(least / 2 - 1e-9), 1), real=True)


def spectral_mean(spectrum: Floats) -> float:
    """Return the mean over all frequencies of a real spectrum laid out as by rfftn."""
    total = 2 * spectrum.sum() - spectrum[..., 0].sum() - spectrum[..., -1].sum()
    return float(total) / (2 * (spectrum.size - spectrum[..., 0].size))
