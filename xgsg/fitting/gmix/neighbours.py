"""What neighbouring cells say of a mixture: evidence of a split, and better labels.

Two neighbours lie mostly in one component, where they differ little, and otherwise jump by about
the gap between two means. That shows populations whose histogram has no valley.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import special

from xgsg.engine import Block
from xgsg.fitting.gmix.mixture import Mixture
from xgsg.geometry.lags import Reach
from xgsg.kernels.beliefs import propagate
from xgsg.kernels.mixture import pair_step, surroundings
from xgsg.models import GMIX, GSGMixture
from xgsg.models.indicator import pair_shares
from xgsg.statistics.probes import Gathered

# How many cells away evidence comes from: for a fit's own labels, and for those that users get.
ROUNDS, FINAL_ROUNDS = 24, 64
REACH: Reach = ((FINAL_ROUNDS, FINAL_ROUNDS),) * 3
NEXT: Reach = ((0, 2),) * 3
# The cells whose neighbours are gathered, to test a split and to fit shapes.
CELLS_FOR_SPLIT, CELLS_FOR_SHAPES = 2**14, 2**18
FEWEST_PAIRS = 200
# Components must be this many standard deviations apart, in patches whose labels have this
# correlation between neighbours, and must beat one population by this many standard errors.
_LEAST_SEPARATION, _LEAST_RHO, _SIGNIFICANT = 2.15, 0.5, 3.0
_FEWEST_JUMPS = 20
# Above this 1 - rho, noise hides the jumps, and local means must show a valley this deep.
_NOISY, _HIGHEST_VALLEY = 0.6, 0.7
_MOST_STEPS, _TOLERANCE = 200, 1e-3
# This share of the pairs within a component may be as unlike as any two of its values.
_STRAYS = 1e-3
# One population's curves bend at these quantiles, and its normals have these relative spreads.
_KNOTS = special.ndtr([-np.inf, *np.linspace(-2, 2, 9), np.inf])
_SPREADS = 1.25 * 1.5 ** np.arange(-6.0, 7)[:, None]


def stride_for(shape: Sequence[int], layers: int, count: int) -> int:
    """Return the step along every axis that leaves at most about `count` cells of a grid."""
    ndim = max(sum(size > 1 for size in shape), 1)
    return math.ceil((layers * math.prod(shape) / count) ** (1 / ndim) - 0.05) or 1


def gather(block: Block, stride: int) -> Gathered:
    """Return a row for cells a stride apart.

    It has the value, the next along z, y and x, and the mean over a box of three cells a side.
    """
    firsts = block.core[:, 0] + (-block.origin - block.core[:, 0]) % stride
    counts = [len(range(*ends, stride)) for ends in zip(firsts, block.core[:, 1], strict=True)]
    found = np.empty((len(block.window), *counts, 5))
    surroundings(block.window, firsts, stride, found)
    return Gathered(found.reshape(-1, 5))


def pairs_by_axis(gathered: Gathered) -> dict[int, np.ndarray]:
    """Return the (2, n) pairs along each of (z, y, x) that has enough."""
    found = {axis: gathered.values.T[[0, 1 + axis]] for axis in range(3)}
    found = {axis: each.compress(np.isfinite(each).all(0), axis=1) for axis, each in found.items()}
    return {axis: each for axis, each in found.items() if each.shape[1] >= FEWEST_PAIRS}


@dataclass(frozen=True)
class Neighbourhood:
    """A mixture, and how two neighbours along each of some axes depend on each other.

    Attributes
    ----------
    shares
        By axis, the chances that the two lie in each two components.
    complements
        By axis, 1 - rho of two within each component.
    """

    mixture: Mixture
    shares: dict[int, np.ndarray]
    complements: dict[int, np.ndarray]

    @classmethod
    def of(cls, model: GMIX | GSGMixture, mixture: Mixture, steps: dict[int, float]) -> Self:
        """Read a model at the size of a cell along some of (z, y, x), if it has correlations."""
        shares, complements = {}, {}
        for axis, step in steps.items() if model.is_spatial else ():
            lag = {"zyx"[axis]: step}
            gaps = [each.complement(lag) for each in model.indicators]
            shares[axis] = pair_shares(model.weights, gaps)
            own = [1 - part.covariance(lag) / part.variance for part in model.components]
            complements[axis] = np.clip(np.nan_to_num(own, nan=1), 1e-6, 1.5)
        return cls(mixture, shares, complements)

    def probabilities(self, window: np.ndarray, rounds: int = ROUNDS) -> np.ndarray:
        """Return those of the components, along a new first axis, in a (layers, z, y, x) window.

        Each line of cells is a Markov chain of labels and values. The grid's law is taken as the
        geometric mean of its axes' chains, which counts each cell's own value once.
        """
        own = self.mixture.probabilities(window)
        present = own[..., 0] >= 0
        own[~present] = self.mixture.weights
        own = np.moveaxis(own, -1, 0).astype(np.float32, order="C")
        scores = np.moveaxis(self.mixture.scores(window).clip(-40, 40), -1, 0).astype(
            np.float32, order="C"
        )
        links = {2 + axis: self._link(axis, scores) for axis in self.shares}
        return np.where(present, propagate(own, links, rounds), np.nan)

    def refitted(self, pairs: dict[int, np.ndarray]) -> Self | None:
        """Follow expectation-maximisation on pairs; give up once the components run together."""
        now = self
        for _ in range(_MOST_STEPS):
            before, now = now.mixture, now._step(pairs)
            if not now.mixture.separation > 0.6 * _LEAST_SEPARATION:
                return None
            moved = (now.mixture.means - before.means) / np.sqrt(before.variances)
            if np.abs([*moved, *np.log(now.mixture.weights / before.weights)]).max() < _TOLERANCE:
                break
        return now

    def gains(self, pairs: dict[int, np.ndarray]) -> np.ndarray:
        """Return how much better than one population the mixture predicts each second value."""
        mixture, found = self.mixture, []
        for axis, both in pairs.items():
            first, shares = mixture.probabilities(both[0]) / mixture.weights, self.shares[axis]
            like = _copula(mixture.scores(both[0]), mixture.scores(both[1]), self.complements[axis])
            chances = first @ shares + first * np.diag(shares) * (like - 1)
            density = np.sum(chances * np.exp(mixture.log_terms(both[1])) / mixture.weights, axis=1)
            ratios = density / _of_one_population(*both)
            found.append(np.log(np.clip(np.nan_to_num(ratios), 1e-4, 1e4)))
        return np.concatenate(found)

    def _link(self, axis: int, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lines, weights = np.moveaxis(scores, (2 + axis, 0), (0, -1)), self.mixture.weights
        like = _copula(lines[:-1], lines[1:], self.complements[axis].astype(np.float32))
        like = np.where(like == like, like + np.float32(_STRAYS), 1)
        odds = np.maximum(self.shares[axis] / np.outer(weights, weights), 1e-6).astype(np.float32)
        like, power = (
            np.moveaxis(like * np.diag(odds), (0, -1), (2 + axis, 0)),
            1 / len(self.shares),
        )
        return (odds - np.diag(np.diag(odds))) ** power, np.ascontiguousarray(like**power)

    def _step(self, pairs: dict[int, np.ndarray]) -> Self:
        mixture, shares, squares, sums = self.mixture, {}, {}, np.zeros((3, 1))
        spreads = np.sqrt(mixture.variances)
        for axis, both in pairs.items():
            counts, own = pair_step(
                both, mixture.means, spreads, self.shares[axis], self.complements[axis]
            )
            shares[axis] = (counts + counts.T + 1e-3) / (2 * counts.sum())
            squares[axis], sums = own[3] / (np.diag(counts) + 1e-9), sums + own[:3]
        shifts, ratios = sums[1] / sums[0], sums[2] / sums[0] - (sums[1] / sums[0]) ** 2
        weights, means = sums[0] / sums[0].sum(), mixture.means + spreads * shifts
        complements = {
            axis: np.clip(each / ratios / 2, 1e-6, 1.5) for axis, each in squares.items()
        }
        mixture = Mixture(weights, means, mixture.variances * ratios)
        return replace(self, mixture=mixture, shares=shares, complements=complements)


def find_split(mixture: Mixture, gathered: Gathered) -> Neighbourhood | None:
    """Return the mixture that neighbours show, if they show one, from that of the values alone."""
    pairs = pairs_by_axis(gathered)
    if not pairs or not max(np.corrcoef(each)[0, 1] for each in pairs.values()) > 0.2:
        return None
    found = _start(mixture, pairs).refitted(pairs)
    if found is None or found.mixture.separation < _LEAST_SEPARATION:
        return None
    chance = 1 - found.mixture.weights @ found.mixture.weights
    crossing = np.array([1 - np.trace(each) for each in found.shares.values()])
    jumps = crossing @ [each.shape[1] for each in pairs.values()]
    if crossing.min() > (1 - _LEAST_RHO) * chance or jumps < _FEWEST_JUMPS:
        return None
    is_noisy = min(each @ found.mixture.weights for each in found.complements.values()) > _NOISY
    if is_noisy and not _has_valleys(gathered.values[:, 4], found.mixture.means):
        return None
    gains = found.gains(pairs)
    return found if gains.mean() > _SIGNIFICANT * gains.std() / np.sqrt(gains.size) else None


def _has_valleys(values: np.ndarray, means: np.ndarray) -> bool:
    """Tell whether values are scarcer somewhere between each two means than near both."""
    ordered = np.sort(values[values == values])
    for high, low in pairwise(means):
        marks = np.searchsorted(ordered, low + (high - low) * np.arange(-3, 16) / 12)
        counts = marks[3:] - marks[:-3]
        if counts[5:-5].min() >= _HIGHEST_VALLEY * min(counts[:5].max(), counts[-5:].max()):
            return False
    return True


def _start(mixture: Mixture, pairs: dict[int, np.ndarray]) -> Neighbourhood:
    """Return a first guess, with patches about ten cells wide."""
    values, count = np.concatenate([each[0] for each in pairs.values()]), mixture.means.size
    if mixture.separation < _LEAST_SEPARATION or mixture.weights.min() < 0.05:
        means = np.quantile(values, np.linspace(0.85, 0.15, count))
        mixture = Mixture(np.full(count, 1 / count), means, np.full(count, values.var() / count**2))
    shares = 0.9 * np.diag(mixture.weights) + 0.1 * np.outer(mixture.weights, mixture.weights)
    complements = {
        axis: np.clip(np.median(np.diff(each, axis=0) ** 2) / mixture.variances, 1e-6, 1)
        for axis, each in pairs.items()
    }
    return Neighbourhood(mixture, dict.fromkeys(pairs, shares), complements)


def _copula(first: np.ndarray, second: np.ndarray, complement: np.ndarray) -> np.ndarray:
    """Return the density of two correlated normal scores over that of independent ones."""
    spread, rho = complement * (2 - complement), 1 - complement
    exponent = rho * (first * second / (1 + rho) - rho * (first - second) ** 2 / (2 * spread))
    return np.exp(np.clip(exponent, -30, 12)) / np.sqrt(spread)


def _of_one_population(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the density of each second value given the first, in a field without jumps.

    Its centre and spread are any smooth functions of the first value, and about that centre it is
    any mix of normals. That covers skewed, bounded, noisy and heavy-tailed fields.
    """
    knots = np.unique(np.quantile(first, _KNOTS))
    basis = np.array([np.interp(first, knots, each) for each in np.eye(knots.size)])
    inverse = np.linalg.pinv(basis @ basis.T)
    errors = np.abs(second - inverse @ (basis @ second) @ basis)
    spreads = np.maximum(inverse @ (basis @ errors) @ basis, errors.mean() / 100)
    densities = np.exp(np.maximum(-((errors / spreads / _SPREADS) ** 2) / 2, -200)) / _SPREADS
    weights = np.full(len(densities), 1 / len(densities))
    for _ in range(50):
        weights *= densities @ (1 / (weights @ densities)) / first.size
    return weights @ densities / spreads / np.sqrt(2 * np.pi)
