"""How a fitted mixture does in `compare`."""

from functools import lru_cache

import numpy as np
from scipy import special

from xgsg.fitting.contest import Contest, Scores, conditional
from xgsg.fitting.gsg import likelihoods, probabilities
from xgsg.fitting.gsg.likelihoods import SIZE_COMPLEMENT_BOUNDS, Likelihoods
from xgsg.fitting.optimiser import FLOOR, Optimum, Problem, divergence, maximise, pointwise
from xgsg.models import GMIX, Lognormal
from xgsg.models.subordinator import NORMAL_SCORES

_INDICATOR_BOUNDS = (np.log(1e-6), 0.0)


class Candidate:
    """The weights, means and variances of a fit, with the correlations that suit each histogram."""

    def __init__(self, contest: Contest, model: GMIX) -> None:
        self.contest, self.model, self.weight = contest, model, model.weight
        self.means = (np.array(model.means) - contest.centre) / contest.width
        self.widths = np.sqrt(model.variances) / contest.width
        self._bins = lru_cache(2)(self._bins_given_gaussian)
        self._joint = lru_cache(16)(self._component_joint)

    def scores(self) -> Scores:
        """Return the divergences of the values, the pairs and the increments."""
        contest, pairs = self.contest, self._fit_pairs()
        below = self.model.cdf(contest.centre + contest.width * contest.edges)
        values = divergence([contest.values], np.log(np.diff(below, prepend=0, append=1) + FLOOR))
        increments = contest.by_lag(self._fit_sizes)
        return Scores(values, pairs.divergence, increments, pairs.logs, np.nan, pairs.converged)

    def _fit_pairs(self) -> Optimum:
        """Fit the histograms of pairs, each by its own three correlations."""
        guide, tables = Likelihoods(Lognormal(2), self.contest.edges), self.contest.pairs
        rough = [guide.rough_complement(counts) for counts in tables]
        cells = likelihoods.grid_cells(min(rough))

        @pointwise
        def model(parameters: np.ndarray) -> list[np.ndarray]:
            return [
                conditional(self._mixed(np.exp(each), cells)) for each in parameters.reshape(-1, 3)
            ]

        own = likelihoods.complement_bounds(cells)
        bounds = [_INDICATOR_BOUNDS, own, own] * len(tables)
        return maximise(Problem(model, np.log(np.repeat(rough, 3)).tolist(), bounds), tables)

    def _fit_sizes(self, counts: np.ndarray, edges: np.ndarray) -> Optimum:
        """Fit one lag's increments by the three correlations alone."""
        weight, means, widths = self.weight, self.means, self.widths
        shifts = np.array([0, 0, 1, -1]) * (means[0] - means[1])

        @pointwise
        def model(parameters: np.ndarray) -> list[np.ndarray]:
            indicator, *own = np.exp(parameters)
            across = weight * (1 - weight) * indicator
            spreads = np.append(widths * np.sqrt(2 * np.array(own)), [np.hypot(*widths)] * 2)
            shares = (weight - across, 1 - weight - across, across, across)
            beyond = 2 * special.ndtr((shifts - edges[:, None]) / spreads) @ shares
            return [-np.diff(beyond, append=0.0)]

        start = min(likelihoods.rough_size_complement(counts, edges), -0.1)
        bounds = [_INDICATOR_BOUNDS, SIZE_COMPLEMENT_BOUNDS, SIZE_COMPLEMENT_BOUNDS]
        return maximise(Problem(model, [start] * 3, bounds), [counts])

    def _mixed(self, complements: np.ndarray, cells: int) -> np.ndarray:
        first, second = (self._joint(part, complements[1 + part], cells) for part in (0, 1))
        weight, unlike = self.weight, np.outer(first.sum(0), second.sum(0))
        across = weight * (1 - weight) * complements[0]
        within = (weight - across) * first + (1 - weight - across) * second
        return within + across * (unlike + unlike.T)

    def _component_joint(self, part: int, complement: float, cells: int) -> np.ndarray:
        return probabilities.of_pairs(self._bins(part, cells), complement)

    def _bins_given_gaussian(self, part: int, cells: int) -> np.ndarray:
        edges = (self.contest.edges[1::2] - self.means[part]) / self.widths[part]
        return probabilities.bins_given_gaussian(0 * NORMAL_SCORES, edges, cells)
