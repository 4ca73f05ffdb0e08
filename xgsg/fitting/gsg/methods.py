"""What an estimator of the GSG model is, and the two that use moments."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from xgsg.fitting import rows
from xgsg.fitting.batch import Batch
from xgsg.fitting.flags import FEW, LagStatus
from xgsg.fitting.gsg import moment_equations
from xgsg.models import Subordinator


class Estimate(NamedTuple):
    """The parameters of each whole frame."""

    spread: Any
    scale: Any
    location: Any
    converged: Any = True


class ByLag(NamedTuple):
    """The parameters at each of some classes of pairs, which lie along the last axis."""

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
            (pairs == 0) * int(LagStatus.NO_PAIRS)
            | ((pairs > 0) & (pairs < FEW)) * int(LagStatus.FEW_PAIRS)
            | (spread == 0) * int(LagStatus.GAUSSIAN_LIMIT)
            | (np.abs(rho) > 1) * int(LagStatus.RHO_BEYOND_ONE)
            | ((pairs > 0) & np.isnan(rho)) * int(LagStatus.NO_SOLUTION)
        )
        return cls(spread, scale, rho, status)

    @property
    def admissible(self) -> np.ndarray:
        """Which classes count towards the estimate. Those with few pairs do if no other can."""
        solved = self.status & int(~(LagStatus.GAUSSIAN_LIMIT | LagStatus.FEW_PAIRS)) == 0
        ample = solved & (self.status & int(LagStatus.FEW_PAIRS) == 0)
        return np.where(ample.any(-1, keepdims=True), ample, solved)


class Solution(NamedTuple):
    """An estimate, and the parameters by lag for each set of classes, if the method has its own."""

    whole: Estimate
    by_lag: Sequence[ByLag] = ()


class Method:
    """An estimator for one family of subordinators, with any of shape, scale and location fixed."""

    # The histogram of each class that the estimate is made from: "sizes", "pairs" or none.
    histogram: ClassVar[str | None] = None

    def __init__(self, family: Subordinator, fixed: Mapping[str, float]) -> None:
        self.family = family
        self.fixed = {name: fixed[name] for name in fixed.keys() & {"shape", "scale", "location"}}

    def solve(self, batch: Batch, class_sets: list[np.ndarray]) -> Solution:
        """Return the parameters of each frame, and at each of some sets of classes."""
        whole, by_lag = self._solve(batch, class_sets)
        held = {name: np.full(len(batch), value) for name, value in self.fixed.items()}
        if "shape" in held:
            held["spread"] = self.family.spread_at(held.pop("shape"))
        whole = whole._replace(**held)
        if by_lag and not self.fixed.keys() & {"shape", "scale"}:
            return Solution(whole, by_lag)
        # Each lag's own shape and scale remain, as a check on the fixed ones.
        own: list[ByLag | None] = [*by_lag] or [None] * len(class_sets)
        return Solution(
            whole, [self._rho(batch, whole, *each) for each in zip(class_sets, own, strict=True)]
        )

    def typical_spread(self, by_lag: ByLag) -> Any:
        """Return the fixed spread, or else that of the median shape over the admissible lags."""
        shape = rows.median(self.family.shape_at(by_lag.spread), by_lag.admissible)
        return self.family.spread_at(np.full_like(shape, self.fixed.get("shape", shape)))

    def _solve(self, batch: Batch, class_sets: list[np.ndarray]) -> Solution:
        raise NotImplementedError

    def _variance(self, batch: Batch) -> np.ndarray:
        return batch.variance + (batch.mean - self.fixed.get("location", batch.mean)) ** 2

    def _from_variance(self, spread: np.ndarray, batch: Batch) -> Estimate:
        scale = moment_equations.scale_from_variance(self.family, spread, self._variance(batch))
        return Estimate(spread, scale, batch.mean, np.ones(len(batch), bool))

    def _rho(self, batch: Batch, whole: Estimate, classes: np.ndarray, own: ByLag | None) -> ByLag:
        """Return the correlations that give each class its variogram, with one shape for all."""
        sums, variance = batch.all_sums.of(classes), self._variance(batch)
        if "scale" in self.fixed:
            variance = whole.scale**2 * np.exp(self.family.log_moments(2, whole.spread))
        rho = moment_equations.rho_from_variogram(
            self.family, whole.spread[:, None], variance[:, None], sums.moment(2)
        )
        spread, scale = (np.nan * rho,) * 2 if own is None else own[:2]
        # Without a variance there is no variogram to match, and only a lag's own rho will do.
        lacks_variance = np.isinf(self.family.log_moments(2, whole.spread))[:, None]
        rho = np.where(lacks_variance, np.nan if own is None else own.rho, rho)
        return ByLag.flagged(spread, scale, rho, sums.pairs)


class MarginalMoments(Method):
    """mom_a: the shape from the kurtosis of the values."""

    def _solve(self, batch: Batch, class_sets: list[np.ndarray]) -> Solution:
        if "shape" in self.fixed:
            spread = np.full(len(batch), self.family.spread_at(self.fixed["shape"]))
        else:
            spread = moment_equations.solve_marginal(self.family, batch.variance, batch.fourth)
        return Solution(self._from_variance(spread, batch))


class IncrementMoments(Method):
    """mom_b: the median of the shapes that each lag's second and fourth moments give."""

    def _solve(self, batch: Batch, class_sets: list[np.ndarray]) -> Solution:
        by_lag = [self._by_lag(batch, classes) for classes in class_sets]
        return Solution(self._from_variance(self.typical_spread(by_lag[0]), batch), by_lag)

    def _by_lag(self, batch: Batch, classes: np.ndarray) -> ByLag:
        sums, variance = batch.all_sums.of(classes), self._variance(batch)[:, None]
        second = sums.moment(2)
        spread = moment_equations.solve_increments(self.family, variance, second, sums.moment(4))
        return ByLag.flagged(
            spread,
            moment_equations.scale_from_variance(self.family, spread, variance),
            moment_equations.rho_from_variogram(self.family, spread, variance, second),
            sums.pairs,
        )
