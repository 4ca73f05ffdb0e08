"""The Gaussian field whose thresholding gives an indicator with a chosen correlation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from xgsg.models.arguments import Floats
from xgsg.models.correlations import Correlation


@dataclass(frozen=True, repr=False)
class LatentCorrelation(Correlation):
    """The correlation r of a Gaussian field that exceeds a threshold z on a share p of cells.

    With T for Owen's function, the indicator of that event has correlation
    1 - 2 T(z, a) / (p (1 - p)), where a = sqrt((1 - r) / (1 + r)). This class inverts that.
    """

    indicator: Correlation
    weight: float

    def __repr__(self) -> str:
        return f"the indicator {self.indicator!r}"

    @property
    def isotropic_map(self) -> Floats:
        """The indicator's own anisotropy."""
        return self.indicator.isotropic_map

    @property
    def threshold(self) -> float:
        """The value above which the indicator is 1."""
        return -float(special.ndtri(self.weight))

    def indicator_complement(self, tangent: Any) -> Any:
        """Return one less the indicator's correlation, given a."""
        return special.owens_t(self.threshold, tangent) / special.owens_t(self.threshold, 1.0)

    @cached_property
    def _inverse(self) -> Any:
        from scipy.interpolate import CubicHermiteSpline

        tangents = np.linspace(0, 1, 4097)
        squares = 1 + tangents**2
        slopes = np.exp(-(self.threshold**2) * squares / 2) / (2 * np.pi * squares)
        slopes /= special.owens_t(self.threshold, 1.0)
        return CubicHermiteSpline(self.indicator_complement(tangents), tangents, 1 / slopes)

    def _complement(self, distance: Floats) -> Floats:
        complement = self.indicator.complement(distance)
        if (complement > 1 + 1e-12).any():
            raise ValueError(
                f"The correlation of {self!r} is negative at some lags, which cannot be simulated. "
                "Choose a model without a hole effect, such as xgsg.Exponential."
            )
        squared = np.where(complement < 1, self._inverse(complement), 1.0) ** 2
        return 2 * squared / (1 + squared)

    def _correlation(self, distance: Floats) -> Floats:
        return 1 - self._complement(distance)

    def _integral_scale(self) -> float:
        lags = self.indicator._integral_scale() * np.exp(np.arange(-30, 10, 0.02))
        return float(0.02 * lags @ self._correlation(lags))


def observed(correlation: Correlation, rho: Any) -> Any:
    """Return what users see of a Gaussian correlation rho: itself, or that of its indicator."""
    if not isinstance(correlation, LatentCorrelation):
        return rho
    return 1 - correlation.indicator_complement(np.sqrt(np.maximum(1 - rho, 0) / (1 + rho)))


def conditional_weights(weights: Any) -> Floats:
    """Return the mean of each indicator: a component's share of what the earlier ones leave."""
    return (np.asarray(weights) / np.cumsum(weights[::-1])[::-1])[:-1]


def pair_shares(weights: Any, complements: Sequence[Any] | Floats) -> Floats:
    """Return the chances that two points lie in each two components, along two first axes.

    `complements` has 1 - rho of each indicator between the points.
    """
    weights, complements = np.asarray(weights), np.broadcast_arrays(*complements)
    shares, both_left = np.zeros((weights.size, weights.size, *complements[0].shape)), 1.0
    for k, (mean, complement) in enumerate(
        zip(conditional_weights(weights), complements, strict=True)
    ):
        crossing, later = mean * (1 - mean) * complement, weights[k + 1 :] / weights[k + 1 :].sum()
        shares[k, k] = both_left * (mean - crossing)
        shares[k, k + 1 :] = shares[k + 1 :, k] = np.multiply.outer(later, both_left * crossing)
        both_left = both_left * (1 - mean - crossing)
    shares[-1, -1] = both_left
    return shares
