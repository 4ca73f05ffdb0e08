"""The three estimators that maximise a likelihood on histograms."""

from dataclasses import replace

import numpy as np

from xgsg.engine.block import COUNT
from xgsg.fitting import likelihoods
from xgsg.fitting.families import Family
from xgsg.fitting.likelihoods import LOCATION_BOUNDS, SCALE_BOUNDS, Likelihoods, symmetrised
from xgsg.fitting.methods import ByLag, Estimate, Method
from xgsg.fitting.optimiser import Optimum, Problem, Solver, maximise
from xgsg.fitting.status import FEW, LagStatus
from xgsg.statistics.survey import Survey, Tables

# A squared spread below this is the Gaussian limit, to the accuracy of the likelihoods.
_NEGLIGIBLE = 1e-6
# The weight that ties the scale to the values in ml_b, against 1 for the increments.
_TIE = 10.0


class _Likelihood(Method):
    def __init__(self, family: Family, survey: Survey, tables: Tables, direction: int) -> None:
        super().__init__(family, survey, tables, direction)
        value_edges, size_edges = survey.true_edges(tables)
        self.size_edges = size_edges / survey.width
        self.models = Likelihoods(family, (value_edges - survey.centre) / survey.width)
        self.solver = Solver()

    def _decoded(self, squared: float, log_scale: float, location: float, ended: bool) -> Estimate:
        """Return the estimate for an optimiser's parameters, and whether its search ended."""
        spread = np.sqrt(squared) if squared > _NEGLIGIBLE else 0.0
        scale = self.survey.width * np.exp(log_scale - self.family.log_quantiles(spread)[1])
        inside = squared < self.models.spread_bounds[1] * 0.999 and all(
            low + 1e-3 < value < high - 1e-3
            for value, (low, high) in ((log_scale, SCALE_BOUNDS), (location, LOCATION_BOUNDS))
        )
        centre = self.survey.centre + self.survey.width * location
        return Estimate(spread, scale, centre, ended and inside)

    def _each_class(self, tables: Tables, classes: np.ndarray, start: np.ndarray) -> ByLag:
        """Solve each class that has pairs, from the (squared spread, log scale) of the last."""
        spread, scale, rho = np.full((3, classes.size), np.nan)
        for place, index in enumerate(classes):
            if np.isnan(start).any() or not tables[self.histograms[-1]][index].any():
                continue
            optimum = self._one_class(tables, index, start)
            squared, log_scale, log_complement = optimum.parameters
            found = self._decoded(squared, log_scale, 0.0, optimum.converged)
            # An optimum pressed against rho = 1 is reported as such, however it ended.
            is_pressed = log_complement < optimum.problem.bounds[2][0] + 1e-3
            if found.converged or is_pressed:
                spread[place], scale[place] = found.spread, found.scale
                rho[place] = 1.0 if is_pressed else -np.expm1(log_complement)
            if found.converged:
                start = optimum.parameters[:2]
        by_lag = ByLag.flagged(spread, scale, rho, tables["sums"][classes, COUNT])
        return replace(by_lag, status=by_lag.status | (rho == 1) * LagStatus.RHO_BEYOND_ONE)

    def _one_class(self, tables: Tables, index: int, start: np.ndarray) -> Optimum:
        raise NotImplementedError


class MarginalLikelihood(_Likelihood):
    """ml_a: the likelihood of the values, taken as independent."""

    histograms = ("values",)

    def estimate(self, tables: Tables, classes: np.ndarray) -> tuple[Estimate, ByLag]:
        """Solve in full, which is cheap enough even for replicates."""
        optimum = maximise(self.models.values(), [tables["values"]])
        squared, log_scale, location = optimum.parameters
        whole = self._decoded(squared, log_scale, location, optimum.converged)
        return whole, self.by_lag(tables, classes, whole)


class IncrementLikelihood(_Likelihood):
    """ml_b: the likelihood of each lag's increments, taken as independent."""

    histograms = ("values", "sizes")

    def __init__(self, family: Family, survey: Survey, tables: Tables, direction: int) -> None:
        super().__init__(family, survey, tables, direction)
        below = np.cumsum(tables["values"])[:-1] / tables["values"].sum()
        last = below.size - 1
        low = min(int(np.searchsorted(below, 0.05)), last - 1)
        self.band = np.array([low, np.clip(np.searchsorted(below, 0.95), low + 1, last)])
        # Replicates keep the bins of the data.
        self.ends = [likelihoods.last_size_bin(counts) for counts in tables["sizes"]]

    def estimate(self, tables: Tables, classes: np.ndarray) -> tuple[Estimate, ByLag]:
        """Take the median shape over lags, and the scale that goes with it."""
        mean, by_lag = self._marginal(tables).mean, self.by_lag(tables, classes, None)
        spread = self._median(by_lag)
        if np.isnan(spread):
            return Estimate(np.nan, np.nan, mean), by_lag
        band, shares = self._band(tables)
        problem = Problem(
            lambda free: self.models.band(spread**2, free[0], band), [0], [SCALE_BOUNDS]
        )
        optimum = maximise(problem, [shares])
        found = self._decoded(spread**2, optimum.parameters[0], 0.0, optimum.converged)
        return replace(found, location=mean), by_lag

    def by_lag(self, tables: Tables, classes: np.ndarray, whole: Estimate | None) -> ByLag:
        """Fit each class's histogram of sizes."""
        return self._each_class(tables, classes, np.array([0.1, -0.1]))

    def _band(self, tables: Tables) -> tuple[np.ndarray, np.ndarray]:
        (low, high), counts = self.band, tables["values"]
        inside = counts[low + 1 : high + 1].sum() / counts.sum()
        width = self.models.edges[high] - self.models.edges[low]
        return np.array([-0.5, 0.5]) * width, np.array([inside, 1 - inside])

    def _one_class(self, tables: Tables, index: int, start: np.ndarray) -> Optimum:
        histogram = tables["sizes"][index], self.size_edges[index]
        counts, edges = likelihoods.coarsened(*histogram, self.ends[index])
        band, shares = self._band(tables)
        problem = self.models.sizes(counts, edges, band, start)
        return self.solver.solve(index, problem, [counts / counts.sum(), _TIE * shares])


class PairLikelihood(_Likelihood):
    """pairwise: the likelihood of each pair's second value given its first."""

    histograms = ("pairs",)
    # (Squared spread, log scale, location, level) of the latest estimate.
    _head = np.full(4, np.nan)

    def estimate(self, tables: Tables, classes: np.ndarray) -> tuple[Estimate, ByLag]:
        """Fit the shortest offsets, then each lag with their location and level."""
        head = [symmetrised(each) for each in head_tables(tables, self.direction, classes)]
        whole, self._head = Estimate(np.nan, np.nan, np.nan), np.full(4, np.nan)
        if head:
            problem = self.models.shortest_pairs(head, self.survey.ndim)
            optimum = self.solver.solve("head", problem, head)
            self._head = squared, log_scale, location, _ = optimum.parameters[:4]
            whole = self._decoded(squared, log_scale, location, optimum.converged)
        return whole, self.by_lag(tables, classes, whole)

    def by_lag(self, tables: Tables, classes: np.ndarray, whole: Estimate) -> ByLag:
        """Fit each class's histogram of pairs."""
        return self._each_class(tables, classes, self._head[:2])

    def _one_class(self, tables: Tables, index: int, start: np.ndarray) -> Optimum:
        counts = symmetrised(tables["pairs"][index])
        return self.solver.solve(index, self.models.pairs(counts, self._head[2:], start), [counts])


def head_tables(tables: Tables, direction: int, classes: np.ndarray) -> list[np.ndarray]:
    """Return a direction's histograms of pairs at its shortest offsets, or else its first lag."""
    found = [counts for counts in tables["head"][direction] if counts.sum() >= FEW]
    if found or "pairs" not in tables:
        return found
    ample = [tables["pairs"][index] for index in classes if tables["pairs"][index].sum() >= FEW]
    return ample[:1]
