"""Conditioning a GSG field on data: the posterior of U there, then kriging of G."""

import math

import numpy as np
from scipy import linalg

from xgsg.errors import warn
from xgsg.kernels.conditioning import gibbs_sweeps
from xgsg.models import GSG
from xgsg.models.arguments import Floats
from xgsg.models.scale_mixture import score_map
from xgsg.simulation.embedding import GaussianSampler
from xgsg.simulation.streams import stream

MOST_DATA = 10_000
_REACH = 37.0
_LEAST_SWEEPS = 100
_PILOT_STARTS = (-1.5, -0.5, 0.5, 1.5)
_PILOT_DRAWS = 25


class Conditioner:
    """Makes unconditional Gaussian fields agree with data, for one model and one grid.

    Given values y, the factors U at the data have a posterior proportional to
    prod(f(u) / u) N(g; 0, Sigma), with g = (y - location) / (scale u). Each realization runs a
    Markov chain of its own on it, so realizations are independent.

    Attributes
    ----------
    sweeps
        The length of each chain: twice what pilot chains from far-apart starts took to agree.
    """

    def __init__(
        self, model: GSG, sampler: GaussianSampler, cells: tuple[Floats, ...], values: Floats
    ) -> None:
        if values.size > MOST_DATA:
            raise ValueError(
                f"data holds {values.size:,} values, and conditioning takes at most "
                f"{MOST_DATA:,}, since it inverts their correlation matrix. Thin them."
            )
        self.cells, self.values, self._sampler = cells, values, sampler
        self._precision = _precision(sampler, cells)
        self._standard = (values - model.location) / model.scale
        self._table, self.sweeps = None, 0
        if not model.subordinator.is_gaussian:
            logs = score_map(model.subordinator)
            self._standard /= math.exp(logs.log_median)
            self._table = np.clip(logs(np.linspace(-_REACH, _REACH, 2**14 + 1)), -300, 300)
            self.sweeps = self._choose_sweeps()

    def condition(self, gaussian: Floats, rng: np.random.Generator) -> Floats:
        """Return a unit Gaussian field bent through one posterior draw of G at the data."""
        target = self._advance(np.zeros(self.values.size), self.sweeps, rng)
        weights = np.zeros_like(gaussian)
        weights[self.cells] = np.einsum("ij,j->i", self._precision, target - gaussian[self.cells])
        return gaussian + self._sampler.covary(weights)

    def _advance(self, scores: Floats, sweeps: int, rng: np.random.Generator) -> Floats:
        if self._table is None:
            return self._standard
        arrays = scores, self._standard, self._precision, self._table
        return gibbs_sweeps(*arrays, _REACH, sweeps, rng)

    def _choose_sweeps(self) -> int:
        count = self.values.size
        chains = [np.full(count, start) for start in _PILOT_STARTS]
        # The pilots have a seed of their own, so that the length depends on the data alone.
        rng, half = stream(0), _LEAST_SWEEPS // 2
        most = min(2e10 / (count * (count + 1000)), 50_000)
        for chain in chains:
            self._advance(chain, half, rng)
        while True:
            draws = np.empty((len(chains), _PILOT_DRAWS, count))
            for chain, record in zip(chains, draws, strict=True):
                for draw in record:
                    self._advance(chain, half // _PILOT_DRAWS, rng)
                    draw[:] = chain
            disagreement = _disagreement(draws)
            if disagreement < 1:
                return 4 * half
            if 8 * half > most:
                warn(
                    f"The chains for U at the data had not settled after {2 * half:,} sweeps. "
                    "Fields will honour the data, but their spread nearby may be wrong. Close data "
                    "under a very smooth correlation cause this: add a small nugget, or thin them."
                )
                return 4 * half
            half *= 2


def _disagreement(draws: Floats) -> float:
    """Compare the variance between chains with that within them; below 1, they agree."""
    draws = np.concatenate([draws, draws.mean(axis=2, keepdims=True)], axis=2)
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    ratio = draws.mean(axis=1).var(axis=0, ddof=1) / np.maximum(within, 1e-300)
    # The typical datum, the slowest one, and the level common to all, which moves slowly.
    return float(max(ratio.mean() / 0.15, ratio.max() / 2, ratio[-1] / 0.5))


def _precision(sampler: GaussianSampler, cells: tuple[Floats, ...]) -> Floats:
    """Return the inverse of the correlation matrix of G at some cells."""
    spanned = [index for index, size in zip(cells, sampler.shape, strict=True) if size > 1]
    lattice, matrix = sampler.lattice, np.empty((cells[0].size,) * 2)
    for start in range(0, len(matrix), 256):
        rows = slice(start, start + 256)
        lags = [index[rows, None] - index for index in spanned or cells[:1]]
        matrix[rows] = lattice.at(lags)
    factor, failed = linalg.lapack.dpotrf(matrix)
    if not failed:
        upper, failed = linalg.lapack.dpotri(factor, overwrite_c=True)
    # The diagonal of the inverse is one over the variance left at a datum by all the others.
    if failed or np.diag(upper).max() > 1e10:
        raise ValueError(
            f"Under {lattice.correlation!r} some of the data determine others to within rounding, "
            "so they cannot all be honoured. Add a small nugget, such as 1e-4, or thin the data."
        )
    return np.ascontiguousarray(upper + np.triu(upper, 1).T)
