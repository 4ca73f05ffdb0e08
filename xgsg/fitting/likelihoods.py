"""The GSG model of one sample's histograms, as functions for the optimiser.

Parameters are of order one whatever the data's unit: the squared spread, in which the likelihood
is smooth at the Gaussian limit; the log of scale times the geometric mean of U, and the location,
both in the survey's widths; and the log of 1 - rho.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from xgsg.fitting import probabilities
from xgsg.fitting.families import Family
from xgsg.fitting.optimiser import Model

SCALE_BOUNDS, LOCATION_BOUNDS = (-8.0, 4.0), (-8.0, 8.0)
SIZE_COMPLEMENT_BOUNDS = (np.log(1e-9), np.log(1.999))


def grid_cells(complement: float) -> int:
    """Return how many cells of G to use for a correlation of about 1 - complement."""
    return 128 if complement > 0.1 else 256 if complement > 0.01 else 512


def complement_bounds(cells: int) -> tuple[float, float]:
    """Return the bounds on the log of 1 - rho that a grid of G resolves."""
    least = probabilities.smallest_complement(cells)
    return np.log(least), np.log(2 - least)


def symmetrised(counts: np.ndarray) -> np.ndarray:
    """Count each pair in both orders."""
    return counts + np.swapaxes(counts, -1, -2)


def conditional(joint: np.ndarray) -> np.ndarray:
    """Return the probabilities of a pair's second bin, given its first."""
    # Where the model cannot reach the first bin at all, it says nothing about the second.
    joint = np.maximum(joint, 0) + 1e-18
    return joint / joint.sum(axis=1, keepdims=True)


def last_size_bin(counts: np.ndarray) -> int:
    """Return the index of the first bin of sizes beyond all the counts, or of the last bin."""
    return min(int(np.flatnonzero(counts).max(initial=0)) + 2, counts.size - 1)


def coarsened(counts: np.ndarray, edges: np.ndarray, last: int) -> tuple[np.ndarray, np.ndarray]:
    """Join the bins of sizes in twos, and all from `last` on in one."""
    starts = np.arange(0, last + 1, 2)
    return np.add.reduceat(counts, starts), edges[starts]


def rough_size_complement(counts: np.ndarray, edges: np.ndarray) -> float:
    """Guess the log of 1 - rho from a histogram of abs(D) with edges in units of the scale."""
    typical = edges[min(np.searchsorted(np.cumsum(counts), 0.7 * counts.sum()) + 1, edges.size - 1)]
    return float(np.log(typical**2 / 2.5 + 1e-8))


class Likelihoods:
    """Models of the histograms, given the inner edges of the values' bins in widths."""

    def __init__(self, family: Family, edges: np.ndarray) -> None:
        self.family, self.edges = family, edges
        self.spread_bounds = (0.0, family.widest**2)
        # A numerical derivative changes one parameter at a time, so most of the work repeats.
        self.logs = lru_cache(8)(lambda squared: family.log_quantiles(np.sqrt(squared))[0])
        self._bins = lru_cache(8)(self._bins_given_gaussian)
        self._gaussian = lru_cache(8)(probabilities.gaussian_pairs)

    def values(self, parameters: Sequence[float] | np.ndarray) -> list[np.ndarray]:
        """Model the values, from (squared spread, log scale, location)."""
        squared, log_scale, location = parameters
        edges = (self.edges - location) / np.exp(log_scale)
        return [probabilities.of_values(self.logs(squared), edges)]

    def sizes(self, edges: np.ndarray, band: np.ndarray) -> Model:
        """Model abs(D), from (squared spread, log scale, log complement).

        Increments alone can hardly tell the scale from rho. A second table, the share of values
        inside and outside a `band` about their mean, pins the scale as the variance does in the
        method of moments.
        """

        def model(parameters: np.ndarray) -> list[np.ndarray]:
            logs, (scale, complement) = self.logs(parameters[0]), np.exp(parameters[1:])
            sizes = probabilities.of_sizes(logs, complement, edges / scale)
            return [sizes, *self.band(parameters[0], parameters[1], band)]

        return model

    def band(self, squared: float, log_scale: float, band: np.ndarray) -> list[np.ndarray]:
        """Return the probabilities of a value inside and outside a band about the location."""
        inside = probabilities.of_values(self.logs(squared), band / np.exp(log_scale))[1]
        return [np.array([inside, 1 - inside])]

    def rough_complement(self, counts: np.ndarray) -> float:
        """Guess 1 - rho from the mean absolute difference of a histogram of pairs."""
        edges = self.edges[1::2]
        centres = np.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]])
        apart = np.abs(centres[:, None] - centres)
        shares = counts / counts.sum()
        unrelated = shares.sum(axis=0) @ apart @ shares.sum(axis=0)
        return float(np.clip(((shares * apart).sum() / (unrelated or 1)) ** 2, 1e-4, 1.9))

    def pairs(self, cells: int, location: float | None = None) -> Model:
        """Model pairs, from (squared spread, log scale, location, a log complement a table).

        A `location` given here is held fixed and left out of the parameters.
        """

        def model(parameters: np.ndarray) -> list[np.ndarray]:
            full = parameters if location is None else np.insert(parameters, 2, location)
            return [
                conditional(self.joint(tuple(full[:3]), each, cells)) for each in np.exp(full[3:])
            ]

        return model

    def shortest_pairs(
        self, tables: Sequence[np.ndarray]
    ) -> tuple[Model, list[float], list[tuple[float, float]]]:
        """Return the model, a start and the bounds for histograms that share all but rho."""
        rough = np.array([self.rough_complement(counts) for counts in tables])
        cells = grid_cells(rough.min())
        bounds = [self.spread_bounds, SCALE_BOUNDS, LOCATION_BOUNDS]
        start = [min(rough.min() / 2, 0.2), 0.0, 0.0, *np.log(rough * (1 + rough) / (2 + rough))]
        return self.pairs(cells), start, bounds + [complement_bounds(cells)] * len(tables)

    def joint(self, marginal: tuple[float, ...], complement: float, cells: int) -> np.ndarray:
        """Return the probability of each pair of bins, K P K^T."""
        bins = self._bins(*marginal, cells)
        return bins @ self._gaussian(complement, cells) @ bins.T

    def _bins_given_gaussian(
        self, squared: float, log_scale: float, location: float, cells: int
    ) -> np.ndarray:
        edges = (self.edges[1::2] - location) / np.exp(log_scale)
        return probabilities.bins_given_gaussian(self.logs(squared), edges, cells)
