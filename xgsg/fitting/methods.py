"""What an estimator of the GSG model is, and the two that use moments."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xgsg.engine import Marginal
from xgsg.engine.block import COUNT
from xgsg.fitting import moment_equations
from xgsg.fitting.families import Family
from xgsg.fitting.status import FEW, LagStatus
from xgsg.statistics.survey import Survey, Tables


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

    @classmethod
    def flagged(
        cls, spread: np.ndarray, scale: np.ndarray, rho: np.ndarray, pairs: np.ndarray
    ) -> "ByLag":
        """Return some solutions with the status that each earns."""
        status = (
            (pairs == 0) * LagStatus.NO_PAIRS
            | ((pairs > 0) & (pairs < FEW)) * LagStatus.FEW_PAIRS
            | (spread == 0) * LagStatus.GAUSSIAN_LIMIT
            | (np.abs(rho) > 1) * LagStatus.RHO_BEYOND_ONE
            | ((pairs > 0) & np.isnan(rho)) * LagStatus.NO_SOLUTION
        )
        return cls(spread, scale, rho, status)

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
        return ByLag.flagged(nothing, nothing, rho, sums[:, COUNT])

    def _marginal(self, tables: Tables) -> Marginal:
        return Marginal(self.survey.marginal.centre, tables["central"])

    def _from_variance(self, spread: float, tables: Tables) -> Estimate:
        marginal = self._marginal(tables)
        scale = moment_equations.scale_from_variance(self.family, spread, marginal.moments[2])
        return Estimate(float(spread), float(scale), marginal.mean)

    def _median(self, by_lag: ByLag) -> float:
        shapes = self.family.shape(by_lag.spread[by_lag.admissible])
        return float(self.family.spread(np.median(shapes))) if shapes.size else np.nan


class MarginalMoments(Method):
    """mom_a: the shape from the kurtosis of the values."""

    def estimate(self, tables: Tables, classes: np.ndarray) -> tuple[Estimate, ByLag]:
        """Solve for the kurtosis of the values."""
        moments = self._marginal(tables).moments
        spread = moment_equations.solve_marginal(self.family, moments[2], moments[4])
        whole = self._from_variance(float(spread), tables)
        return whole, self.by_lag(tables, classes, whole)


class IncrementMoments(Method):
    """mom_b: a shape from the second and fourth moments of each lag's increments."""

    def estimate(self, tables: Tables, classes: np.ndarray) -> tuple[Estimate, ByLag]:
        """Take the median shape over lags, and the scale from the variance."""
        by_lag = self.by_lag(tables, classes, None)
        return self._from_variance(self._median(by_lag), tables), by_lag

    def by_lag(self, tables: Tables, classes: np.ndarray, whole: Estimate | None) -> ByLag:
        """Solve for each class's second and fourth moments."""
        variance, sums = self._marginal(tables).moments[2], tables["sums"][classes]
        second, fourth = sums[:, 2] / sums[:, COUNT], sums[:, 4] / sums[:, COUNT]
        spread = moment_equations.solve_increments(self.family, variance, second, fourth)
        return ByLag.flagged(
            spread,
            moment_equations.scale_from_variance(self.family, spread, variance),
            moment_equations.rho_from_variogram(self.family, spread, variance, second),
            sums[:, COUNT],
        )
