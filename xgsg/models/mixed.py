"""What the models of several populations share."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from xgsg.models.arguments import elementwise
from xgsg.models.correlations import Correlation
from xgsg.models.field import FieldModel


class MixedModel(FieldModel):
    """What `GMIX` and `GSGMixture` both derive from their moments and their covariance."""

    @abstractmethod
    def moment(self, order: int) -> float:
        """Return the central moment <(Y - mean)^order>."""

    @abstractmethod
    def increment_moment(self, order: int, lag: Any) -> Any:
        """Return <D^order>."""

    @property
    @abstractmethod
    def _spatial(self) -> tuple[Correlation, ...]:
        """The correlations of the components, then of the indicators."""

    @property
    def variance(self) -> float:
        """The variance of Y: the mean of the components' variances, plus that of their means."""
        return self.moment(2)

    @property
    def skewness(self) -> float:
        """The skewness of Y."""
        return self.moment(3) / self.variance**1.5

    @property
    def kurtosis(self) -> float:
        """The kurtosis of Y, which is 3 for a Gaussian."""
        fourth = self.moment(4)
        return fourth / self.variance**2 if fourth < math.inf else fourth

    @property
    def excess_kurtosis(self) -> float:
        """The kurtosis of Y less that of a Gaussian."""
        return self.kurtosis - 3

    @property
    def integral_scale(self) -> float:
        """The integral of the covariance along the first indicator's axis, over the variance."""
        # In ln h the trapezoid rule converges quickly, however unlike the lengths are.
        lengths = [part._integral_scale() for part in self._spatial]
        lags = np.exp(np.arange(math.log(min(lengths)) - 36, math.log(max(lengths)) + 14, 0.01))
        return float(0.01 * lags @ self.covariance(lags)) / self.variance

    def variogram(self, lag: Any) -> Any:
        """Return the semivariance, <D^2> / 2."""
        return self.increment_moment(2, lag) / 2

    def increment_kurtosis(self, lag: Any) -> Any:
        """Return <D^4> / <D^2>^2, which is 3 for a Gaussian and NaN at lag zero."""
        return elementwise(
            lambda fourth, second: np.where(np.isinf(fourth), fourth, fourth / second**2),
            self.increment_moment(4, lag),
            self.increment_moment(2, lag),
        )
