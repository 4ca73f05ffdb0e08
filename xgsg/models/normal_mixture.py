"""A law that is a weighted sum of normal laws."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from xgsg.models.arguments import Floats

_TERMS_AT_ONCE = 2**18


@dataclass(frozen=True)
class NormalMixture:
    """The weights, variances and means of the parts. Methods take and return flat arrays."""

    weights: Floats
    variances: Floats
    means: Floats

    @classmethod
    def centred(cls, weights: Floats, variances: Floats, step: float = 0.05) -> "NormalMixture":
        """Make a law of zero means, joining parts whose log-variances are within a step."""
        kept = weights > 0
        weights, variances = weights[kept], variances[kept]
        _, bins = np.unique(np.floor(np.log(variances + 1e-300) / step), return_inverse=True)
        joined = np.bincount(bins, weights)
        return cls(joined, np.bincount(bins, weights * variances) / joined, np.zeros(joined.size))

    def __add__(self, other: "NormalMixture") -> "NormalMixture":
        """Return the law of the sum of two independent variables."""
        weights = np.outer(self.weights, other.weights).ravel()
        variances = np.add.outer(self.variances, other.variances).ravel()
        means = np.add.outer(self.means, other.means).ravel()
        if means.any():
            return NormalMixture(weights, variances, means)
        return NormalMixture.centred(weights, variances)

    def pdf(self, x: Floats) -> Floats:
        """Return the density."""
        heights = self.weights / np.sqrt(2 * math.pi * self.variances)
        return self._sum(lambda score: np.exp(-(score**2) / 2), heights, x)

    def cdf(self, x: Floats) -> Floats:
        """Return the probability of x or less."""
        return np.minimum(self._sum(special.ndtr, self.weights, x), 1.0)

    def _sum(self, term: Callable[[Floats], Floats], factors: Floats, x: Floats) -> Floats:
        spreads = np.sqrt(self.variances)
        pieces = np.array_split(x, 1 + x.size * spreads.size // _TERMS_AT_ONCE)
        return np.concatenate([term((p[:, None] - self.means) / spreads) @ factors for p in pieces])
