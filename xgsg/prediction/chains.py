"""Markov chains over the Gaussian fields that a model hides at its data, and their lengths."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special
from scipy.spatial import KDTree

from xgsg.kernels.conditioning import Columns, gibbs_sweeps
from xgsg.kernels.mixture_chain import ChainData, Part, mixture_sweeps
from xgsg.models import GMIX, GSG, Subordinator
from xgsg.models.arguments import Floats
from xgsg.models.scale_mixture import score_map
from xgsg.prediction.covariance import Covariance
from xgsg.prediction.factor import SparseFactor
from xgsg.prediction.sites import Data, Sites
from xgsg.prediction.solvers import DirectSolver
from xgsg.prediction.status import PredictionError, PredictionStatus

_REACH = 37.0
_SCORES = np.linspace(-_REACH, _REACH, 2**14 + 1)
_LEAST_SWEEPS = 100
_PILOT_STARTS = (-1.5, -0.5, 0.5, 1.5)
_PILOT_DRAWS = 25
# Up to this many data a chain has their exact covariance. Beyond, each has so many neighbours.
_MOST_EXACT, _NEIGHBOURS = 200, 30


class Chain(ABC):
    """A state is an array whose first rows are the model's `gaussian_parts` at the data.

    Attributes
    ----------
    cost
        Roughly, the multiplications in one sweep.
    watched
        The row that tells whether chains agree.
    """

    cost: float
    watched: int

    @abstractmethod
    def start(self, offset: float = 0.0) -> Floats:
        """Return a first state. Offsets from -1.5 to 1.5 give states that are far apart."""

    @abstractmethod
    def advance(self, state: Floats, sweeps: int, rng: np.random.Generator) -> None:
        """Move a state on, in place."""


@dataclass(frozen=True)
class Pilots:
    """Chains from far-apart starts, run until they agree.

    Attributes
    ----------
    sweeps
        How many each has made.
    """

    chain: Chain
    states: list[Floats]
    sweeps: int
    is_settled: bool
    rng: np.random.Generator

    @classmethod
    def run(cls, chain: Chain, effort: float = 2e10, patience: float = 1) -> "Pilots":
        """Double the chains' length until they agree, or would exceed an effort.

        Chains that nearly agree may take `patience` times that effort.
        """
        states = [chain.start(offset) for offset in _PILOT_STARTS]
        # The pilots have a seed of their own, so that the length depends on the data alone.
        rng, half = np.random.Generator(np.random.SFC64(0)), _LEAST_SWEEPS // 2
        for state in states:
            chain.advance(state, half, rng)
        while True:
            draws = np.empty((len(states), _PILOT_DRAWS, states[0].shape[1]))
            for state, record in zip(states, draws, strict=True):
                for draw in record:
                    chain.advance(state, half // _PILOT_DRAWS, rng)
                    draw[:] = state[chain.watched]
            disagreement = _disagreement(draws)
            allowed = effort * (patience if disagreement < 2 else 1)
            if disagreement < 1 or 8 * half > min(allowed / chain.cost, 50_000):
                return cls(chain, states, 2 * half, disagreement < 1, rng)
            half *= 2

    def draws(self, count: int) -> Floats:
        """Run on, and return states of shape (rows, data, count)."""
        draws = np.empty((*self.states[0].shape, count))
        # Many draws may lie closer together, since all that counts is the length they span.
        between = math.ceil(max(4 * self.sweeps / count, 2))
        for index in range(count):
            state = self.states[index * len(self.states) // count]
            self.chain.advance(state, between, self.rng)
            draws[..., index] = state
        return draws


def _disagreement(draws: Floats) -> float:
    """Compare the variance between chains with that within them; below 1, they agree."""
    draws = np.concatenate([draws, draws.mean(axis=2, keepdims=True)], axis=2)
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    ratio = draws.mean(axis=1).var(axis=0, ddof=1) / np.maximum(within, 1e-300)
    # The typical datum, the slowest one, and the level common to all, which moves slowly. Among
    # very many data, some always look slow by chance.
    slowest = np.sort(ratio)[-1 - ratio.size // 10_002]
    return float(max(ratio.mean() / 0.15, slowest / 2, ratio[-1] / 0.5))


def log_factors(subordinator: Subordinator, scores: Floats) -> Floats:
    """Return ln U at its normal scores."""
    if subordinator.is_gaussian:
        return np.zeros(np.shape(scores))
    logs = score_map(subordinator)
    return logs.log_median + logs(scores)


class SubordinatorChain(Chain):
    """The chain for a GSG model, over G and the normal scores of U.

    Given exact values y, the factors U at the data have a posterior proportional to
    prod(f(u) / u) N(g; 0, Sigma), with g = (y - location) / (scale u).

    Parameters
    ----------
    fields
        Models and their data. There are several if their G are cross-correlated.
    factor
        That of the inverse of Sigma, for all the data in turn.
    """

    watched = 1

    def __init__(self, fields: Sequence[tuple[GSG, Data]], factor: Columns) -> None:
        values, noise, tables = [], [], []
        for model, data in fields:
            logs = log_factors(model.subordinator, _SCORES)
            median = logs[_SCORES.size // 2]
            unit = model.scale * math.exp(median)
            values.append((data.values - model.location) / unit)
            noise.append(data.noise / unit**2)
            tables.append(np.clip(logs - median, -300, 300))
        self._values, self._noise = np.concatenate(values), np.concatenate(noise)
        self._owners = np.repeat(np.arange(len(fields)), [len(data) for _, data in fields])
        self._factor, self._tables, count = factor, np.array(tables), self._values.size
        self.cost = count * (1000 + (2 * _NEIGHBOURS if factor.rows.size else count))

    @classmethod
    def of(cls, model: GSG, data: Data) -> "SubordinatorChain":
        """Make the chain of one field."""
        covariance = Covariance(model.gaussian_parts[0])
        return cls([(model, data)], columns(inverse_factor(covariance, data.sites)))

    def start(self, offset: float = 0.0) -> Floats:  # noqa: D102
        inverses = np.exp([-np.interp(offset, _SCORES, table) for table in self._tables])
        return np.array([self._values * inverses[self._owners], np.full(self._values.size, offset)])

    def advance(self, state: Floats, sweeps: int, rng: np.random.Generator) -> None:  # noqa: D102
        arrays = self._values, self._noise, self._factor, self._tables, self._owners
        gibbs_sweeps(state, *arrays, _REACH, sweeps, rng)


class MixtureChain(Chain):
    """The chain for a GMIX model, over its three fields and each datum's component."""

    watched = 2

    def __init__(self, model: GMIX, data: Data) -> None:
        means, variances = np.array(model.means)[:, None], np.array(model.variances)[:, None]
        self._evidence = ChainData(
            (data.values - means) / np.sqrt(variances),
            data.noise / variances,
            np.log(variances[:, 0]) / 2,
            -float(special.ndtri(model.weight)),
        )
        parts = {each: _part(Covariance(each), data.sites) for each in set(model.gaussian_parts)}
        self._parts = tuple(parts[each] for each in model.gaussian_parts)
        self.cost = 6000 * len(data)

    def start(self, offset: float = 0.0) -> Floats:  # noqa: D102
        values, noise, log_spreads, threshold = self._evidence
        logs = -(values**2 / (1 + noise) + np.log1p(noise)) / 2 - log_spreads[:, None]
        logs += special.log_ndtr([[-threshold], [threshold]])
        labels = logs[1] - logs[0] > offset
        fields = np.where([~labels, labels], values, 0.0)
        # So near its threshold, the third field lets the first sweep follow the values.
        return np.vstack([fields, threshold + np.where(labels, -1e-3, 1e-3), labels])

    def advance(self, state: Floats, sweeps: int, rng: np.random.Generator) -> None:  # noqa: D102
        mixture_sweeps(state, self._parts, self._evidence, sweeps, rng)  # type: ignore[arg-type]


def inverse_factor(covariance: Covariance, sites: Sites) -> sparse.csc_array:
    """Return a matrix F whose F^T F is, or for many sites is near, their inverse covariance."""
    exact = np.zeros(len(sites))
    if len(sites) <= _MOST_EXACT:
        return sparse.csc_array(DirectSolver.of(covariance, sites, exact).inverse_factor())
    factor = SparseFactor.of(covariance, sites, exact, _NEIGHBOURS)
    if factor.is_singular:
        raise PredictionError(PredictionStatus.SINGULAR)
    return factor.rows().tocsc()


def columns(matrix: sparse.csc_array) -> Columns:
    """Return a sparse matrix as kernels take it."""
    squares = np.asarray(matrix.power(2).sum(axis=0), float)
    starts, rows = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)
    return Columns(starts, rows, matrix.data, squares)


def dense_columns(lower: Floats) -> Columns:
    """Return a dense lower triangular matrix as kernels take it."""
    size = len(lower)
    starts = np.append(0, np.cumsum(np.arange(size, 0, -1)))
    entries = np.concatenate([lower[column:, column] for column in range(size)])
    return Columns(starts, np.empty(0, np.int32), entries, np.einsum("ij,ij->j", lower, lower))


def _part(covariance: Covariance, sites: Sites) -> Part:
    factor, bumps = inverse_factor(covariance, sites), _bumps(covariance, sites)
    return Part(columns(factor), columns(bumps), columns(factor @ bumps))


def _bumps(covariance: Covariance, sites: Sites) -> sparse.csc_array:
    """Return smooth bumps as columns, from a few data wide to the reach of the correlation."""
    points = covariance.isotropic(sites.positions, sites.cell_size)
    tree, widest = KDTree(points), float(np.linalg.norm(np.ptp(points, axis=0)))
    widest = min(widest, float(covariance.reach(0.05).max()) / sites.cell_size)
    radius = max(3 * float(np.median(tree.query(points, [2])[0])), widest / 256)
    levels = [sparse.csc_array((len(points), 0))]
    while radius < 2.5 * widest:
        cells = np.unique(np.floor(points * (1.5 / radius)), axis=0)
        centres = KDTree((cells + 0.5) * (radius / 1.5))
        pairs = tree.sparse_distance_matrix(centres, 0.97 * radius, output_type="ndarray")
        heights = (1 - (pairs["v"] / radius) ** 2) ** 3
        levels.append(sparse.csc_array((heights, (pairs["i"], pairs["j"])), (tree.n, centres.n)))
        radius *= 2
    return sparse.hstack(levels, format="csc")
