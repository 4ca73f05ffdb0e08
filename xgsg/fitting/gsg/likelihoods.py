"""The GSG model of one sample's histograms, as functions for the optimiser.

Parameters are of order one whatever the data's unit: the squared spread, in which the likelihood
is smooth at the Gaussian limit; the log of scale times the geometric mean of U, and the location,
both in the survey's widths; and the log of 1 - rho.

Pairs have one more, the *level*: the mean of G over the frame, in units of its spread there. One
frame of a correlated field is seldom centred on zero, and ignoring that biases the shape towards
heavy tails and triples its error.
"""

import math
from collections.abc import Sequence
from functools import cache, lru_cache, partial

import numpy as np

from xgsg.fitting.gsg import probabilities
from xgsg.fitting.gsg.tabulation import log_quantiles
from xgsg.fitting.optimiser import Problem, pointwise
from xgsg.kernels import pair_model
from xgsg.models import Subordinator

SCALE_BOUNDS, LOCATION_BOUNDS = (-8.0, 4.0), (-8.0, 8.0)
_LEVEL_BOUNDS = (-1.5, 1.5)
SIZE_COMPLEMENT_BOUNDS = (np.log(1e-9), np.log(1.999))


def grid_cells(complement: float) -> int:
    """Return how many cells of G to use for a correlation of about 1 - complement."""
    return 128 if complement > 0.1 else 256 if complement > 0.01 else 512


def complement_bounds(cells: int) -> tuple[float, float]:
    """Return the bounds on the log of 1 - rho that a grid of G resolves."""
    least = probabilities.smallest_complement(cells)
    return math.log(least), math.log(2 - least)


def rough_size_complement(counts: np.ndarray, edges: np.ndarray) -> float:
    """Guess the log of 1 - rho from a histogram of abs(D) with edges in units of the scale."""
    typical = edges[min(np.searchsorted(np.cumsum(counts), 0.7 * counts.sum()) + 1, edges.size - 1)]
    return float(np.log(typical**2 / 2.5 + 1e-8))


def _level_precision(cells: float, complement: float, ndim: int) -> float:
    """Return the prior on the level, which as U tends to 1 cannot be told from the location.

    The mean of an exponential field has a variance of about 6 / (cells complement^ndim). The prior
    allows twenty times that for longer memory, up to 1/4. Counts weigh four times too much, since
    pairs overlap and are taken in both orders.
    """
    return 4 / min(0.25, 120 / (cells * complement**ndim))


class Likelihoods:
    """Models of the histograms, given the inner edges of the values' bins in widths."""

    def __init__(self, family: Subordinator, edges: np.ndarray) -> None:
        self.family, self.edges = family, edges
        inner = edges[1::2].copy()
        self._centres = np.concatenate([inner[:1], (inner[1:] + inner[:-1]) / 2, inner[-1:]])
        self.spread_bounds = (0.0, family.widest**2)
        # A numerical derivative changes one parameter at a time, so most of the work repeats.
        self.logs = lru_cache(8)(lambda squared: log_quantiles(family, math.sqrt(squared))[0])
        self._tables = cache(partial(probabilities.PairTables, inner))

    def values(self) -> Problem:
        """Model the values, from (squared spread, log scale, location)."""

        @pointwise
        def model(parameters: np.ndarray) -> list[np.ndarray]:
            squared, log_scale, location = parameters
            edges = (self.edges - location) / np.exp(log_scale)
            return [probabilities.of_values(self.logs(squared), edges)]

        return Problem(model, [0.1, 0, 0], [self.spread_bounds, SCALE_BOUNDS, LOCATION_BOUNDS])

    def sizes(
        self, counts: np.ndarray, edges: np.ndarray, band: np.ndarray, start: np.ndarray
    ) -> Problem:
        """Model abs(D), from (squared spread, log scale, log complement).

        Increments alone can hardly tell the scale from rho. A second table, the share of values
        inside and outside a `band` about their mean, pins the scale as the variance does in the
        method of moments.
        """

        @pointwise
        def model(parameters: np.ndarray) -> list[np.ndarray]:
            logs, (scale, complement) = self.logs(parameters[0]), np.exp(parameters[1:])
            sizes = probabilities.of_sizes(logs, complement, edges / scale)
            return [sizes, *self.band(parameters[0], parameters[1], band)]

        bounds = [self.spread_bounds, SCALE_BOUNDS, SIZE_COMPLEMENT_BOUNDS]
        return Problem(model, [*start, rough_size_complement(counts, edges)], bounds)

    def band(self, squared: float, log_scale: float, band: np.ndarray) -> list[np.ndarray]:
        """Return the probabilities of a value inside and outside a band about the location."""
        inside = probabilities.of_values(self.logs(squared), band / np.exp(log_scale))[1]
        return [np.array([inside, 1 - inside])]

    def rough_complement(self, counts: np.ndarray) -> float:
        """Guess 1 - rho from the mean absolute difference of a histogram of pairs."""
        ratio = pair_model.distance_ratio(np.asarray(counts, float), self._centres)
        return min(max(ratio**2, 1e-4), 1.9)

    def pairs(self, counts: np.ndarray, held: Sequence[float], start: np.ndarray) -> Problem:
        """Model one lag's pairs, from (squared spread, log scale, log complement).

        The location and level are `held`.
        """
        rough = self.rough_complement(counts)
        cells = grid_cells(rough)

        def model(points: np.ndarray) -> np.ndarray:
            whole = [(squared, scale, *held, last) for squared, scale, last in points.tolist()]
            return self._pairs_given_first(cells, np.array(whole))

        # Part of the difference between two values is due to U.
        guess = max(rough - 0.8 * start[0] * (1 - rough), rough / 4)
        bounds = [self.spread_bounds, SCALE_BOUNDS, complement_bounds(cells)]
        return Problem(model, [*start, math.log(guess)], bounds, tolerance=1e-3)

    def shortest_pairs(self, tables: Sequence[np.ndarray], ndim: int) -> Problem:
        """Model histograms of pairs that share all but rho.

        The parameters are (squared spread, log scale, location, level, a log complement a table).
        """
        rough = np.array([self.rough_complement(counts) for counts in tables])
        cells = grid_cells(rough.min())
        bounds = [self.spread_bounds, SCALE_BOUNDS, LOCATION_BOUNDS, _LEVEL_BOUNDS]
        precision = _level_precision(tables[0].sum() / 2, rough.min(), ndim)
        return Problem(
            partial(self._pairs_given_first, cells),
            [min(rough.min() / 2, 0.2), 0, 0, 0, *np.log(rough * (1 + rough) / (2 + rough))],
            bounds + [complement_bounds(cells)] * len(tables),
            precisions=[0, 0, 0, precision] + [0] * len(tables),
        )

    def _pairs_given_first(self, cells: int, points: np.ndarray) -> np.ndarray:
        logs = np.array([self.logs(squared) for squared in points[:, 0].tolist()])
        return self._tables(cells)(points, logs)
