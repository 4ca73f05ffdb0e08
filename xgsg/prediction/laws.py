"""The law of a field at some targets, given data: a mixture of normal laws at each."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from xgsg.kernels import laws
from xgsg.models.arguments import Floats


@dataclass(frozen=True)
class Law:
    """Mixtures of normal laws, one for each target.

    Attributes
    ----------
    weights, means, variances
        Of the parts, broadcasting to (targets, parts).
    mean, variance
        Of each mixture. They may be more exact than its parts make them.
    """

    weights: Floats
    means: Floats
    variances: Floats
    mean: Floats
    variance: Floats
    status: Floats

    @classmethod
    def of(cls, weights: Floats, means: Floats, variances: Floats, status: Floats) -> "Law":
        """Make mixtures whose moments are those of their parts."""
        mean = np.sum(weights * means, axis=1)
        variance = np.sum(weights * (variances + (means - mean[:, None]) ** 2), axis=1)
        return cls(weights, means, variances, mean, variance, status)

    def with_noise(self, noise: Floats) -> "Law":
        """Return the law of measurements whose errors have these variances."""
        variances = self.variances + noise[:, None]
        return replace(self, variances=variances, variance=self.variance + noise)

    def quantiles(self, levels: Floats) -> Floats:
        """Return quantiles of shape (levels, targets). The levels may have that shape too."""
        levels = levels if levels.ndim == 2 else levels[:, None]
        scores = special.ndtri(levels)
        if np.shape(self.weights)[-1] == 1:
            return self.mean + scores * np.sqrt(self.variance)
        return laws.quantiles(
            *self._parts(), *(each + 0 * self.status for each in (levels, scores))
        )

    def cdf(self, values: Floats) -> Floats:
        """Return the probability below one value at each target."""
        weights, means, spreads = self._parts()
        return np.sum(weights * special.ndtr((values[:, None] - means) / spreads), axis=1)

    def scores(self, truths: Floats) -> Floats:
        """Return the probability below each truth, and its continuous ranked probability score."""
        return laws.scores(*self._parts(), truths)

    def _parts(self) -> tuple[Floats, Floats, Floats]:
        # The floor lets a part without spread be divided by, in any unit.
        spreads = np.sqrt(self.variances) + 1e-150
        parts = np.broadcast_arrays(self.weights, self.means, spreads)
        weights, means, spreads = (np.array(part, float, order="C") for part in parts)
        return weights, means, spreads
