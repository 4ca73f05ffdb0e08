"""The models that `compare` weighs, each fitted to the same three kinds of histogram."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from xgsg.fitting import likelihoods, probabilities
from xgsg.fitting.families import FAMILIES, SCORES, Family
from xgsg.fitting.likelihoods import (
    SCALE_BOUNDS,
    SIZE_COMPLEMENT_BOUNDS,
    Likelihoods,
)
from xgsg.fitting.optimiser import Optimum, Problem, maximise

_NO_SUBORDINATOR = np.zeros(SCORES.size)


class Subordinated:
    """The GSG model with one family, or with none for the Gaussian. Edges are in widths."""

    def __init__(self, family: Family | None, edges: np.ndarray, ndim: int) -> None:
        self.family, self.ndim, self.complexity = family, ndim, int(family is not None)
        self.models = Likelihoods(family or FAMILIES["lognormal"], edges)

    def shape(self, pairs: Optimum) -> float:
        """Return the shape that a fit of the pairs found."""
        return float(self.family.shape(np.sqrt(pairs.parameters[0]))) if self.family else np.nan

    def fit_values(self, counts: np.ndarray) -> Optimum:
        """Fit the histogram of the values."""
        return self._maximise(self.models.values(), [counts])

    def fit_pairs(self, tables: Sequence[np.ndarray], values: Optimum) -> Optimum:
        """Fit the histograms of pairs at the shortest offsets."""
        return self._maximise(self.models.shortest_pairs(tables, self.ndim), tables)

    def fit_sizes(self, counts: np.ndarray, edges: np.ndarray, pairs: Optimum) -> Optimum:
        """Fit one lag's increments by rho alone, with the parameters that the pairs gave."""
        squared, log_scale, _, level = np.append([] if self.family else [0], pairs.parameters)[:4]
        logs, edges = self.models.logs(squared), edges / np.exp(log_scale)
        problem = Problem(
            lambda free: [probabilities.of_sizes(logs, np.exp(free[0]), edges, level)],
            [likelihoods.rough_size_complement(counts, edges)],
            # The Gaussian's increments may take any width, as the sample's variance would give.
            [SIZE_COMPLEMENT_BOUNDS if self.family else (-20.0, 20.0)],
        )
        return maximise(problem, [counts])

    def _maximise(self, problem: Problem, tables: Sequence[np.ndarray]) -> Optimum:
        return maximise(problem if self.family else problem.without_spread(), tables)


class Mixture:
    """The GMIX model. Parameters start with the logit of the weight, two means, two log widths."""

    complexity = 2
    _BOUNDS = ((-6.0, 6.0), (-25.0, 25.0), (-25.0, 25.0), SCALE_BOUNDS, SCALE_BOUNDS)
    _INDICATOR_BOUNDS = (np.log(1e-6), 0.0)

    def __init__(self, edges: np.ndarray) -> None:
        self.edges, self.guide = edges, Likelihoods(FAMILIES["lognormal"], edges)
        self._bins = lru_cache(8)(self._bins_given_gaussian)
        self._joint = lru_cache(16)(self._component_joint)
        self._gaussian = lru_cache(8)(probabilities.gaussian_pairs)

    def shape(self, pairs: Optimum) -> float:
        """Return NaN: a mixture has no shape."""
        return np.nan

    def fit_values(self, counts: np.ndarray) -> Optimum:
        """Fit the histogram of the values, from splits at several places and one by width."""

        def model(parameters: np.ndarray) -> list[np.ndarray]:
            weight, means, widths = _unpacked(parameters)
            below = special.ndtr((self.edges[:, None] - means) / widths) @ (weight, 1 - weight)
            return [np.diff(below, prepend=0.0, append=1.0)]

        cumulative, starts = np.cumsum(counts)[:-1] / counts.sum(), [[-1.5, 0, 0, 0.7, -0.3]]
        for share in (0.1, 0.5, 0.9):
            means = np.interp([(1 + share) / 2, share / 2], cumulative, self.edges)
            starts.append([-special.logit(share), *means, -0.7, -0.7])
        optima = [maximise(Problem(model, start, self._BOUNDS), [counts]) for start in starts]
        return min(optima, key=lambda optimum: optimum.divergence)

    def fit_pairs(self, tables: Sequence[np.ndarray], values: Optimum) -> Optimum:
        """Fit the histograms of pairs, each with its own three correlations."""
        rough = [self.guide.rough_complement(counts) for counts in tables]
        cells = likelihoods.grid_cells(min(rough))

        def model(parameters: np.ndarray) -> list[np.ndarray]:
            return [
                likelihoods.conditional(self._mixed(parameters, np.exp(each), cells))
                for each in parameters[5:].reshape(-1, 3)
            ]

        own = likelihoods.complement_bounds(cells)
        bounds = [*self._BOUNDS, *[self._INDICATOR_BOUNDS, own, own] * len(tables)]
        start = [*values.parameters, *np.log(np.repeat(rough, 3))]
        return maximise(Problem(model, start, bounds), tables)

    def fit_sizes(self, counts: np.ndarray, edges: np.ndarray, pairs: Optimum) -> Optimum:
        """Fit one lag's increments by the three correlations alone."""
        weight, means, widths = _unpacked(pairs.parameters)
        shifts = np.array([0, 0, 1, -1]) * (means[0] - means[1])

        def model(parameters: np.ndarray) -> list[np.ndarray]:
            indicator, *own = np.exp(parameters)
            across = weight * (1 - weight) * indicator
            spreads = np.append(widths * np.sqrt(2 * np.array(own)), [np.hypot(*widths)] * 2)
            shares = (weight - across, 1 - weight - across, across, across)
            beyond = 2 * special.ndtr((shifts - edges[:, None]) / spreads) @ shares
            return [-np.diff(beyond, append=0.0)]

        start = min(likelihoods.rough_size_complement(counts, edges), -0.1)
        bounds = [self._INDICATOR_BOUNDS, SIZE_COMPLEMENT_BOUNDS, SIZE_COMPLEMENT_BOUNDS]
        return maximise(Problem(model, [start] * 3, bounds), [counts])

    def _mixed(self, parameters: np.ndarray, complements: np.ndarray, cells: int) -> np.ndarray:
        weight, means, widths = _unpacked(parameters)
        first, second = map(self._joint, means, widths, complements[1:], [cells] * 2)
        across, unlike = (
            weight * (1 - weight) * complements[0],
            np.outer(first.sum(0), second.sum(0)),
        )
        return (
            (weight - across) * first
            + (1 - weight - across) * second
            + across * (unlike + unlike.T)
        )

    def _component_joint(
        self, mean: float, width: float, complement: float, cells: int
    ) -> np.ndarray:
        bins = self._bins(mean, width, cells)
        return bins @ self._gaussian(complement, cells) @ bins.T

    def _bins_given_gaussian(self, mean: float, width: float, cells: int) -> np.ndarray:
        edges = (self.edges[1::2] - mean) / width
        return probabilities.bins_given_gaussian(_NO_SUBORDINATOR, edges, cells)


def _unpacked(parameters: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    return special.expit(parameters[0]), parameters[1:3], np.exp(parameters[3:5])
