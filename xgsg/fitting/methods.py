"""The five estimators of the GSG model. Each turns one sample's tables into parameters."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from xgsg.engine import Marginal
from xgsg.engine.block import COUNT
from xgsg.fitting import likelihoods, moment_equations
from xgsg.fitting.families import Family
from xgsg.fitting.likelihoods import LOCATION_BOUNDS, SCALE_BOUNDS, Likelihoods, symmetrised
from xgsg.fitting.optimiser import Solver
from xgsg.fitting.status import FEW, LagStatus
from xgsg.statistics.survey import Survey, Tables

# A squared spread below this is the Gaussian limit, to the accuracy of the likelihoods.
_NEGLIGIBLE = 1e-6
# The weight that ties the scale to the values in ml_b, against 1 for the increments.
_TIE = 10.0


@dataclass(frozen=True)
class Estimate:
    """The parameters of a whole sample."""

    spread: float
    scale: float
    location: float
    converged: bool = True


@dataclass(frozen=True)
class ByLag:
    """The parameters at each of some classes of pairs."""

    spread: np.ndarray
    scale: np.ndarray
    rho: np.ndarray
    status: np.ndarray

    @property
    def admissible(self) -> np.ndarray:
        """Which classes count towards the estimate. Those with few pairs do if no other can."""
        solved = self.status & ~(LagStatus.GAUSSIAN_LIMIT | LagStatus.FEW_PAIRS) == 0
        ample = solved & (self.status & LagStatus.FEW_PAIRS == 0)
        return ample if ample.any() else solved


class Method:
    """An estimator bound to one sample's bins, so that it can be run again on replicates."""

    # Which histograms the estimate is made from, of "values", "sizes" and "pairs".
    histograms: ClassVar[tuple[str, ...]] = ()

    def __init__(self, family: Family, survey: Survey, tables: Tables, direction: int) -> None:
        self.family, self.survey, self.direction = family, survey, direction
        value_edges, size_edges = survey.true_edges(tables)
        self.size_edges = size_edges / survey.width
        self.models = Likelihoods(family, (value_edges - survey.centre) / survey.width)
        self.solver = Solver()

    def estimate(self, tables: Tables, classes: np.ndarray) -> tuple[Estimate, ByLag]:
        """Return the parameters of the sample, and at each of some classes."""
        raise NotImplementedError

    def by_lag(self, tables: Tables, classes: np.ndarray, whole: Estimate) -> ByLag:
        """Return the parameters at each of some classes; by default only rho varies."""
        variance, sums = self._marginal(tables).moments[2], tables["sums"][classes]
        rho = moment_equations.rho_from_variogram(
            self.family, whole.spread, variance, sums[:, 2] / sums[:, COUNT]
        )
        nothing = np.full(classes.size, np.nan)
        return _flagged(nothing, nothing, rho, sums[:, COUNT])

    def _marginal(self, tables: Tables) -> Marginal:
        return Marginal(self.survey.marginal.centre, tables["central"])

    def _from_variance(self, spread: float, tables: Tables) -> Estimate:
        marginal = self._marginal(tables)
        scale = moment_equations.scale_from_variance(self.family, spread, marginal.moments[2])
        return Estimate(float(spread), float(scale), marginal.mean)

    def _median(self, by_lag: ByLag) -> float:
        shapes = self.family.shape(by_lag.spread[by_lag.admissible])
        return float(self.family.spread(np.median(shapes))) if shapes.size else np.nan

    def _decoded(self, parameters: np.ndarray, converged: bool) -> Estimate:
        """Return the estimate for an optimiser's (squared spread, log scale, location)."""
        squared, log_scale, location = parameters[:3]
        spread = np.sqrt(squared) if squared > _NEGLIGIBLE else 0.0
        scale = self.survey.width * np.exp(log_scale - self.family.log_quantiles(spread)[1])
        inside = squared < self.models.spread_bounds[1] * 0.999 and all(
            low + 1e-3 < value < high - 1e-3
            for value, (low, high) in ((log_scale, SCALE_BOUNDS), (location, LOCATION_BOUNDS))
        )
        return Estimate(
            spread, scale, self.survey.centre + self.survey.width * location, converged and inside
        )

    def _encoded(self, estimate: Estimate) -> list[float]:
        mean_log = self.family.log_quantiles(estimate.spread)[1]
        return [
            estimate.spread**2,
            np.log(estimate.scale / self.survey.width) + mean_log,
            (estimate.location - self.survey.centre) / self.survey.width,
        ]

    def _each_class(self, tables: Tables, classes: np.ndarray, whole: Estimate) -> ByLag:
        """Solve a likelihood at each class that has pairs, starting from the one before."""
        spread, scale, rho = np.full((3, classes.size), np.nan)
        start = whole
        for place, index in enumerate(classes):
            if tables[self.histograms[-1]][index].any() and not np.isnan(start.spread):
                found, correlation = self._one_class(tables, index, start)
                # An optimum pressed against rho = 1 is reported as such, however it ended.
                if found.converged or correlation == 1:
                    spread[place], scale[place], rho[place] = found.spread, found.scale, correlation
                    start = replace(found, location=whole.location) if found.converged else start
        by_lag = _flagged(spread, scale, rho, tables["sums"][classes, COUNT])
        return replace(by_lag, status=by_lag.status | (rho == 1) * LagStatus.RHO_BEYOND_ONE)

    def _one_class(self, tables: Tables, index: int, start: Estimate) -> tuple[Estimate, float]:
        raise NotImplementedError


def _flagged(spread: np.ndarray, scale: np.ndarray, rho: np.ndarray, pairs: np.ndarray) -> ByLag:
    status = (
        (pairs == 0) * LagStatus.NO_PAIRS
        | ((pairs > 0) & (pairs < FEW)) * LagStatus.FEW_PAIRS
        | (spread == 0) * LagStatus.GAUSSIAN_LIMIT
        | (np.abs(rho) > 1) * LagStatus.RHO_BEYOND_ONE
        | ((pairs > 0) & np.isnan(rho)) * LagStatus.NO_SOLUTION
    )
    return ByLag(spread, scale, rho, status)


def _rho(log_complement: float, least: float) -> float:
    return 1.0 if log_complement < least + 1e-3 else -np.expm1(log_complement)


class MarginalMoments(Method):
    """mom_a: the shape from the kurtosis of the values."""

    def estimate(self, tables: Tables, classes: np.ndarray) -> tuple[Estimate, ByLag]:  # noqa: D102
        moments = self._marginal(tables).moments
        spread = moment_equations.solve_marginal(self.family, moments[2], moments[4])
        whole = self._from_variance(float(spread), tables)
        return whole, self.by_lag(tables, classes, whole)


class IncrementMoments(Method):
    """mom_b: a shape from the second and fourth moments of each lag's increments."""

    def estimate(self, tables: Tables, classes: np.ndarray) -> tuple[Estimate, ByLag]:  # noqa: D102
        by_lag = self.by_lag(tables, classes, None)
        return self._from_variance(self._median(by_lag), tables), by_lag

    def by_lag(self, tables: Tables, classes: np.ndarray, whole: Estimate | None) -> ByLag:  # noqa: D102
        variance, sums = self._marginal(tables).moments[2], tables["sums"][classes]
        second, fourth = sums[:, 2] / sums[:, COUNT], sums[:, 4] / sums[:, COUNT]
        spread = moment_equations.solve_increments(self.family, variance, second, fourth)
        return _flagged(
            spread,
            moment_equations.scale_from_variance(self.family, spread, variance),
            moment_equations.rho_from_variogram(self.family, spread, variance, second),
            sums[:, COUNT],
        )


class MarginalLikelihood(Method):
    """ml_a: the likelihood of the values, taken as independent."""

    histograms = ("values",)

    def estimate(self, tables: Tables, classes: np.ndarray) -> tuple[Estimate, ByLag]:  # noqa: D102
        bounds = [self.models.spread_bounds, SCALE_BOUNDS, LOCATION_BOUNDS]
        # This one is cheap enough to solve in full for every replicate.
        found = Solver().solve(
            "values", self.models.values, [tables["values"]], [0.1, 0, 0], bounds
        )
        whole = self._decoded(*found)
        return whole, self.by_lag(tables, classes, whole)


class IncrementLikelihood(Method):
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

    def estimate(self, tables: Tables, classes: np.ndarray) -> tuple[Estimate, ByLag]:  # noqa: D102
        mean = self._marginal(tables).mean
        by_lag = self.by_lag(tables, classes, None)
        spread = self._median(by_lag)
        if np.isnan(spread):
            return Estimate(np.nan, np.nan, mean), by_lag
        # The scale that goes with the median shape, from the same band of values.
        band, shares = self._band(tables)

        def model(parameters: np.ndarray) -> list[np.ndarray]:
            return self.models.band(spread**2, parameters[0], band)

        (log_scale,), converged = Solver().solve("scale", model, [shares], [0.0], [SCALE_BOUNDS])
        found = self._decoded(np.array([spread**2, log_scale, 0.0]), converged)
        return replace(found, spread=spread, location=mean), by_lag

    def by_lag(self, tables: Tables, classes: np.ndarray, whole: Estimate | None) -> ByLag:  # noqa: D102
        start = self._decoded(np.array([0.1, -0.1, 0.0]), True)
        return self._each_class(tables, classes, start)

    def _band(self, tables: Tables) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.models.edges[self.band]
        inside = (
            tables["values"][self.band[0] + 1 : self.band[1] + 1].sum() / tables["values"].sum()
        )
        return np.array([-0.5, 0.5]) * (high - low), np.array([inside, 1 - inside])

    def _one_class(self, tables: Tables, index: int, start: Estimate) -> tuple[Estimate, float]:
        counts, edges = likelihoods.coarsened(
            tables["sizes"][index], self.size_edges[index], self.ends[index]
        )
        band, shares = self._band(tables)
        bounds = [self.models.spread_bounds, SCALE_BOUNDS, likelihoods.SIZE_COMPLEMENT_BOUNDS]
        found, converged = self.solver.solve(
            index,
            self.models.sizes(edges, band),
            [counts / counts.sum(), _TIE * shares],
            [*self._encoded(start)[:2], likelihoods.rough_size_complement(counts, edges)],
            bounds,
        )
        return self._decoded(np.append(found[:2], 0.0), converged), _rho(found[2], bounds[2][0])


class PairLikelihood(Method):
    """pairwise: the likelihood of each pair's second value given its first."""

    histograms = ("pairs",)

    def estimate(self, tables: Tables, classes: np.ndarray) -> tuple[Estimate, ByLag]:  # noqa: D102
        head = [symmetrised(each) for each in head_tables(tables, self.direction, classes)]
        if not head:
            nothing = Estimate(np.nan, np.nan, np.nan)
            return nothing, self._each_class(tables, classes, nothing)
        model, start, bounds = self.models.shortest_pairs(head)
        whole = self._decoded(*self.solver.solve("head", model, head, start, bounds))
        return whole, self.by_lag(tables, classes, whole)

    def by_lag(self, tables: Tables, classes: np.ndarray, whole: Estimate) -> ByLag:  # noqa: D102
        return self._each_class(tables, classes, whole)

    def _one_class(self, tables: Tables, index: int, start: Estimate) -> tuple[Estimate, float]:
        counts, (squared, log_scale, location) = (
            symmetrised(tables["pairs"][index]),
            self._encoded(start),
        )
        rough = self.models.rough_complement(counts)
        cells = likelihoods.grid_cells(rough)
        bounds = [self.models.spread_bounds, SCALE_BOUNDS, likelihoods.complement_bounds(cells)]
        guess = max(rough - 0.8 * squared * (1 - rough), rough / 4)
        found, converged = self.solver.solve(
            index,
            self.models.pairs(cells, location),
            [counts],
            [squared, log_scale, np.log(guess)],
            bounds,
            tolerance=1e-3,
        )
        estimate = self._decoded(np.append(found[:2], location), converged)
        least = self.solver.optima[index].bounds[2, 0]
        return estimate, _rho(found[2], least)


def head_tables(tables: Tables, direction: int, classes: np.ndarray) -> list[np.ndarray]:
    """Return a direction's histograms of pairs at its shortest offsets, or else its first lag."""
    found = [counts for counts in tables["head"][direction] if counts.sum() >= FEW]
    if found or "pairs" not in tables:
        return found
    ample = [tables["pairs"][index] for index in classes if tables["pairs"][index].sum() >= FEW]
    return ample[:1]


METHODS: dict[str, type[Method]] = {
    "mom_b": IncrementMoments,
    "mom_a": MarginalMoments,
    "ml_a": MarginalLikelihood,
    "ml_b": IncrementLikelihood,
    "pairwise": PairLikelihood,
}
