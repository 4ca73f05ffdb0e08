"""The Generalized Sub-Gaussian model."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from xgsg.models.arguments import Floats, elementwise, finite, positive, store, whole_order
from xgsg.models.correlations import Correlation, as_correlation
from xgsg.models.scipy_subordinator import as_subordinator
from xgsg.models.subordinators import Subordinator, exp_or_inf


@dataclass(frozen=True)
class GSG:
    """The Generalized Sub-Gaussian model, Y(x) = location + scale * U(x) * G(x)."""

    subordinator: Subordinator
    scale: float = 1.0
    location: float = 0.0
    correlation: Correlation | None = None

    def __post_init__(self) -> None:
        store(
            self,
            subordinator=as_subordinator(self.subordinator),
            scale=positive("scale", self.scale),
            location=finite("location", self.location),
            correlation=None if self.correlation is None else as_correlation(self.correlation),
        )

    @property
    def mean(self) -> float:
        """The centre of Y, which is `location`."""
        return self.location

    @property
    def variance(self) -> float:
        """The variance of Y, scale^2 u_2."""
        return self._scaled_moment(2)

    @property
    def kurtosis(self) -> float:
        """The kurtosis of Y, 3 u_4 / u_2^2."""
        return 3 + self.excess_kurtosis

    @property
    def excess_kurtosis(self) -> float:
        """The kurtosis of Y less that of a Gaussian."""
        second, fourth = self.subordinator.moment_excess(2), self.subordinator.moment_excess(4)
        if fourth == math.inf:
            return math.inf
        return 3 * (fourth - second * (2 + second)) / (1 + second) ** 2

    @property
    def nugget(self) -> float:
        """The variogram just beyond lag zero: scale^2 (u_2 - u_1^2), plus any nugget of G."""
        own = 0.0 if self.correlation is None else self.correlation.nugget
        return self._scaled_moment(1) ** 2 * (self.subordinator.moment_excess(2) + own)

    @property
    def integral_scale(self) -> float:
        """The integral scale of Y along the major axis: u_1^2 / u_2 times that of G."""
        return self._spatial.integral_scale / (1 + self.subordinator.moment_excess(2))

    def moment(self, order: int) -> float:
        """Return the central moment <(Y - location)^order>; odd ones are 0 where they exist."""
        size = self.absolute_moment(order := whole_order(order))
        return 0.0 if order % 2 and size < math.inf else size

    def absolute_moment(self, order: float) -> float:
        """Return <|Y - location|^q> = scale^q u_q 2^(q/2) Gamma((q + 1) / 2) / sqrt(pi)."""
        order = finite("order", order)
        return self._scaled_moment(order) * _normal_moment(order) if order > -1 else math.inf

    def increment_moment(self, order: int, lag: Any = None, *, rho: Any = None) -> Any:
        """Return <D^order> for the increment D = Y(x + h) - Y(x), given `lag` or `rho`."""
        order = whole_order(order)
        if order > 4:
            raise ValueError("order must be at most 4.")
        second, third, fourth = (self.subordinator.moment_excess(q) for q in (2, 3, 4))

        def moment(gap: Floats, apart: Floats) -> Floats:
            if self.subordinator.log_moment(order) == math.inf:
                return np.where(apart == 0, 0.0, np.inf + gap)
            if order % 2 or order == 0:
                return 0 * gap + (order == 0)
            if order == 2:
                return apart * 2 * self._scaled_moment(1) ** 2 * (second + gap)
            rho = 1 - gap
            tails = fourth - 4 * rho * third + second * (2 + second) * (1 + 2 * rho**2)
            return apart * 6 * self._scaled_moment(1) ** 4 * (2 * gap**2 + tails)

        return elementwise(moment, *self._separation(lag, rho))

    def variogram(self, lag: Any) -> Any:
        """Return the semivariance, scale^2 (u_2 - u_1^2 rho) beyond lag zero."""
        return self.increment_moment(2, lag) / 2

    def covariance(self, lag: Any) -> Any:
        """Return the covariance of Y: its variance at lag zero, and scale^2 u_1^2 rho beyond."""
        sill = self._scaled_moment(1) ** 2
        return elementwise(
            lambda rho, distance: np.where(distance == 0, self.variance, sill * rho),
            self._spatial(lag),
            self._spatial._as_distance(lag),
        )

    @property
    def _spatial(self) -> Correlation:
        if self.correlation is None:
            raise ValueError(
                "This model has no correlation, so it says nothing about lags. Make it with "
                "correlation=xgsg.Exponential(length_scale), say, or give rho= for an increment."
            )
        return self.correlation

    def _scaled_moment(self, order: float) -> float:
        """Return <(scale U)^order>, whose factors may each be out of range."""
        return exp_or_inf(order * math.log(self.scale) + self.subordinator.log_moment(order))

    def _separation(self, lag: Any, rho: Any) -> tuple[Any, Any]:
        """Return 1 - rho, and whether the two points differ and so have their own U."""
        if (lag is None) == (rho is None):
            raise TypeError("Give exactly one of lag= (a distance) and rho= (a correlation of G).")
        if rho is None:
            apart = elementwise(lambda h: 1.0 * (h != 0), self._spatial._as_distance(lag))
            return self._spatial.complement(lag), apart
        return elementwise(_checked_complement, rho), 1.0


def _checked_complement(rho: Floats) -> Floats:
    if (outside := np.abs(rho) > 1).any():
        raise ValueError(f"rho must lie in [-1, 1]; got {float(rho[outside][0])!r}.")
    return 1 - rho


def _normal_moment(order: float) -> float:
    """Return <|G|^order> for a standard normal G."""
    return exp_or_inf(order / 2 * math.log(2) + math.lgamma((order + 1) / 2) - math.lgamma(0.5))
