"""A correlation model on a regular grid, and its spectrum when the grid is made periodic."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, linalg

from xgsg.models import Correlation
from xgsg.models.arguments import Floats

Profile = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Lattice:
    """The geometry of a grid as a correlation model sees it.

    Distances are along the model's major axis, in the space where it is isotropic. Nested
    structures that differ in anisotropy have no such space. Their distances are measured by an
    ellipsoid that holds them all, and serve only for sizing; `at` gives their correlation.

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
    def terms(self) -> "list[tuple[float, Lattice]]":
        """The weight and the lattice of each of the model's `terms`."""
        terms = self.correlation.terms
        if len(terms) == 1:
            return [(1.0, self)]
        return [(weight, replace(self, correlation=term)) for weight, term in terms]

    @cached_property
    def metric(self) -> Floats:
        """The matrix whose quadratic form in a lag in cells is the squared distance."""
        if len(self.terms) > 1:
            spans = (term.reach(1e-3) ** 2 * np.linalg.inv(term.metric) for _, term in self.terms)
            return np.linalg.inv(sum(spans))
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
        if len(self.terms) > 1:
            return all(term.is_mirrored for _, term in self.terms)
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

    def at(self, lags: Sequence[Floats]) -> Any:
        """Return rho at lags in cells, given as one broadcastable array an axis."""
        return sum(w * term.correlation(term.distance(lags)) for w, term in self.terms)

    @property
    def least_complement(self) -> float:
        """1 - rho between the neighbours along an axis that are most alike."""
        if len(self.terms) > 1:
            return 1 - float(self.at(list(np.eye(len(self.axes)))).max())
        return float(self.correlation.complement(self.finest))

    def reach(self, level: float) -> float:
        """Return a distance beyond which the correlation stays below a level."""
        if len(self.terms) > 1:
            return max(
                term.reach(level) * math.sqrt(linalg.eigvalsh(self.metric, term.metric).max())
                for _, term in self.terms
            )
        distances = self.finest * 1.03 ** np.arange(700)
        above = np.flatnonzero(np.abs(self.correlation(distances)) >= level)
        return float(distances[min(above.max(initial=-1) + 1, 699)])

    def lags(self, halves: Sequence[int]) -> tuple[Floats, ...]:
        """Return an open grid of the lags up to `halves` cells that symmetry does not repeat."""
        signed = [np.r_[0 : half + 1, 1 - half : 0] for half in halves[:-1]]
        folded = [np.arange(half + 1) for half in halves]
        return np.ix_(*(folded if self.is_mirrored else [*signed, folded[-1]]))

    def spectrum(self, periods: Sequence[int], profile: Profile | None = None) -> Floats:
        """Return the eigenvalues of a covariance wrapped on even periods, laid out as by rfftn.

        The covariance is the model's correlation, or else a function of distance.
        """
        halves = [period // 2 for period in periods]
        lags = self.lags(halves)
        covariance = self.at(lags) if profile is None else profile(self.distance(lags))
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
