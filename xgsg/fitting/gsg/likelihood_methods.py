"""The three estimators that maximise a likelihood on histograms."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from xgsg.fitting.batch import Batch
from xgsg.fitting.contest import coarsened, last_size_bin, symmetrised
from xgsg.fitting.flags import FEW, LagStatus
from xgsg.fitting.gsg.likelihoods import LOCATION_BOUNDS, SCALE_BOUNDS, Likelihoods
from xgsg.fitting.gsg.methods import ByLag, Estimate, Method, Solution
from xgsg.fitting.gsg.tabulation import log_quantiles
from xgsg.fitting.optimiser import Optimum, Problem, Solver, maximise, pointwise
from xgsg.statistics.survey import Evidence, PowerSums, Tables

# A squared spread below this is the Gaussian limit, to the accuracy of the likelihoods.
_NEGLIGIBLE = 1e-6
# The weight that ties the scale to the values in ml_b, against 1 for the increments.
_TIE = 10.0


class _Search:
    """A method bound to one frame's bins, so that it can be run again on replicates."""

    def __init__(self, method: Method, frame: Evidence, direction: int) -> None:
        self.method, self.family, self.survey = method, method.family, frame.survey
        value_edges, size_edges = self.survey.true_edges(frame.tables)
        self.direction, self.size_edges = direction, size_edges / self.survey.width
        self.models = Likelihoods(
            self.family, (value_edges - self.survey.centre) / self.survey.width
        )
        self.solver = Solver()

    def solve(self, tables: Tables, class_sets: list[np.ndarray], mean: float) -> Solution:
        """Return the parameters of the frame, and any that it has at each set of classes."""
        raise NotImplementedError

    def _held(self, parameters: np.ndarray) -> np.ndarray:
        """Put the fixed values in place of (squared spread, log scale, location, ...)."""
        fixed, parameters = self.method.fixed, parameters.copy()
        if "shape" in fixed:
            parameters[0] = self.family.spread_at(fixed["shape"]) ** 2
        if "scale" in fixed:
            shift = log_quantiles(self.family, np.sqrt(parameters[0]))[1]
            parameters[1] = np.log(fixed["scale"] / self.survey.width) + shift
        if "location" in fixed:
            parameters[2] = (fixed["location"] - self.survey.centre) / self.survey.width
        return parameters

    def _holding(self, problem: Problem) -> Problem:
        if not self.method.fixed:
            return problem
        return replace(
            problem, model=lambda points: problem.model(np.array([self._held(p) for p in points]))
        )

    def _decoded(self, squared: float, log_scale: float, location: float, ended: bool) -> Estimate:
        """Return the estimate for an optimiser's parameters, and whether its search ended."""
        spread = np.sqrt(squared) if squared > _NEGLIGIBLE else 0.0
        scale = self.survey.width * np.exp(log_scale - log_quantiles(self.family, spread)[1])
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
            if math.isnan(start.sum()) or not self._counts(tables)[index].any():
                continue
            optimum = self._one_class(tables, index, start)
            squared, log_scale, log_complement = optimum.parameters.tolist()
            found = self._decoded(squared, log_scale, 0.0, optimum.converged)
            # An optimum pressed against rho = 1 is reported as such, however it ended.
            is_pressed = log_complement < optimum.problem.bounds[2][0] + 1e-3
            if found.converged or is_pressed:
                spread[place], scale[place] = found.spread, found.scale
                rho[place] = 1.0 if is_pressed else -np.expm1(log_complement)
            if found.converged:
                start = optimum.parameters[:2]
        by_lag = ByLag.flagged(spread, scale, rho, PowerSums(tables.sums).pairs[classes])
        return by_lag._replace(status=by_lag.status | (rho == 1) * LagStatus.RHO_BEYOND_ONE)

    def _counts(self, tables: Tables) -> np.ndarray:
        raise NotImplementedError

    def _one_class(self, tables: Tables, index: int, start: np.ndarray) -> Optimum:
        raise NotImplementedError


class _ValueSearch(_Search):
    def solve(self, tables: Tables, class_sets: list[np.ndarray], mean: float) -> Solution:
        """Solve in full, which is cheap enough even for replicates."""
        optimum = maximise(self._holding(self.models.values()), [tables.values])
        squared, log_scale, location = self._held(optimum.parameters)
        return Solution(self._decoded(squared, log_scale, location, optimum.converged))


class _SizeSearch(_Search):
    def __init__(self, method: Method, frame: Evidence, direction: int) -> None:
        super().__init__(method, frame, direction)
        below = np.cumsum(frame.tables.values)[:-1] / frame.tables.values.sum()
        last = below.size - 1
        low = min(int(np.searchsorted(below, 0.05)), last - 1)
        self.band = np.array([low, np.clip(np.searchsorted(below, 0.95), low + 1, last)])
        # Replicates keep the bins of the data.
        self.ends = [last_size_bin(counts) for counts in frame.tables.sizes]

    def solve(self, tables: Tables, class_sets: list[np.ndarray], mean: float) -> Solution:
        """Take the median shape over lags, and the scale that goes with it."""
        by_lag = [self._each_class(tables, each, np.array([0.1, -0.1])) for each in class_sets]
        spread = float(self.method.typical_spread(by_lag[0]))
        if np.isnan(spread):
            return Solution(Estimate(np.nan, np.nan, mean), by_lag)
        band, shares = self._band(tables)
        model = pointwise(lambda free: self.models.band(spread**2, free[0], band))
        optimum = maximise(Problem(model, [0], [SCALE_BOUNDS]), [shares])
        found = self._decoded(spread**2, optimum.parameters[0], 0.0, optimum.converged)
        return Solution(found._replace(location=mean), by_lag)

    def _band(self, tables: Tables) -> tuple[np.ndarray, np.ndarray]:
        (low, high), counts = self.band, tables.values
        inside = counts[low + 1 : high + 1].sum() / counts.sum()
        width = self.models.edges[high] - self.models.edges[low]
        return np.array([-0.5, 0.5]) * width, np.array([inside, 1 - inside])

    def _counts(self, tables: Tables) -> np.ndarray:
        return tables.sizes

    def _one_class(self, tables: Tables, index: int, start: np.ndarray) -> Optimum:
        counts, edges = coarsened(tables.sizes[index], self.size_edges[index], self.ends[index])
        band, shares = self._band(tables)
        problem = self.models.sizes(counts, edges, band, start)
        return self.solver.solve(index, problem, [counts / counts.sum(), _TIE * shares])


class _PairSearch(_Search):
    # (Squared spread, log scale, location, level) of the latest estimate.
    _head = np.full(4, np.nan)

    def solve(self, tables: Tables, class_sets: list[np.ndarray], mean: float) -> Solution:
        """Fit the shortest offsets, then each lag with their location and level."""
        head = [each for each in tables.head[self.direction] if each.sum() >= FEW]
        head = head or [each for each in tables.pairs[class_sets[0]] if each.sum() >= FEW][:1]
        whole, self._head = Estimate(np.nan, np.nan, np.nan), np.full(4, np.nan)
        if head := [symmetrised(each) for each in head]:
            problem = self._holding(self.models.shortest_pairs(head, self.survey.ndim))
            optimum = self.solver.solve("head", problem, head)
            self._head = squared, log_scale, location, _ = self._held(optimum.parameters)[:4]
            whole = self._decoded(squared, log_scale, location, optimum.converged)
        return Solution(whole, [self._each_class(tables, c, self._head[:2]) for c in class_sets])

    def _counts(self, tables: Tables) -> np.ndarray:
        return tables.pairs

    def _one_class(self, tables: Tables, index: int, start: np.ndarray) -> Optimum:
        counts = symmetrised(tables.pairs[index].astype(float))
        problem = self.models.pairs(counts, self._head[2:].tolist(), start)
        return self.solver.solve(index, problem, [counts])


class _ShortestPairSearch(_PairSearch):
    def _each_class(self, tables: Tables, classes: np.ndarray, start: np.ndarray) -> ByLag:
        spread, scale, rho = np.full((3, classes.size), np.nan)
        return ByLag.flagged(spread, scale, rho, PowerSums(tables.sums).pairs[classes])


class _Likelihood(Method):
    search: ClassVar[type[_Search]]

    def _solve(self, batch: Batch, class_sets: list[np.ndarray]) -> Solution:
        found = []
        for frame, mean in zip(batch.frames, batch.mean, strict=True):
            if batch.direction not in frame.solutions:
                frame.solutions[batch.direction] = self.search(self, frame, batch.direction)
            found.append(frame.solutions[batch.direction].solve(frame.tables, class_sets, mean))
        wholes, by_lags = zip(*found, strict=True)
        return Solution(_stacked(wholes), [_stacked(each) for each in zip(*by_lags, strict=True)])


def _stacked(records: Any) -> Any:
    return type(records[0])(*map(np.array, zip(*records, strict=True)))


class MarginalLikelihood(_Likelihood):
    """ml_a: the likelihood of the values, taken as independent."""

    search = _ValueSearch


class IncrementLikelihood(_Likelihood):
    """ml_b: the likelihood of each lag's increments, taken as independent."""

    search, histogram = _SizeSearch, "sizes"


class PairLikelihood(_Likelihood):
    """pairwise: the likelihood of each pair's second value given its first."""

    search, histogram = _PairSearch, "pairs"


class ShortestPairs(_Likelihood):
    """The whole frame's estimate of `PairLikelihood`, without the work at each lag."""

    search, histogram = _ShortestPairSearch, "pairs"
