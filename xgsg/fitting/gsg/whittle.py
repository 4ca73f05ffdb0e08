"""method="whittle": the shape from the shortest pairs, and then the covariance by a likelihood.

A GSG field has the covariance of scale u_1 G plus white noise. That noise's variance follows the
frame's own mean of G^2, so it is fitted freely and not tied to the shape.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from xgsg.fitting import covariance, rows
from xgsg.fitting.batch import EACH, Batch
from xgsg.fitting.correlation import CorrelationFitter
from xgsg.fitting.flags import Status
from xgsg.fitting.gsg.methods import ByLag
from xgsg.fitting.rows import Values
from xgsg.geometry.grid import GridLags
from xgsg.geometry.lags import Lags
from xgsg.likelihood.innovations import Noise
from xgsg.models import Subordinator
from xgsg.statistics.results import Variable
from xgsg.statistics.survey import Evidence
from xgsg.units import power

# Moments that do not exist are taken to be this large.
_HUGE = 1e4


def variables(unit: str | None) -> dict[str, Variable]:
    """Describe the variables that only this method has."""
    return {
        "white_variance": Variable("variance of all that is uncorrelated", power(unit, 2), EACH),
        "trend_order": Variable("degree of the removed trend that was allowed for", "1", EACH),
    }


def noise_of(family: Subordinator, spread: float) -> Noise:
    """Return the white noise that a subordinator adds."""
    logs = [family.log_moments(n, spread) - n * family.log_moments(1, spread) for n in (2, 3, 4)]
    second, third, fourth = np.minimum(np.expm1(logs), [_HUGE, _HUGE, _HUGE**4])
    if not second > 1e-4:
        return Noise(max(float(second), 0.0), 9.0)
    return Noise(float(second), max(3 * float((fourth - 4 * third + 6 * second) / second**2), 3.0))


def over_shells(fitter: CorrelationFitter, values: Values, lags: Lags) -> np.ndarray:
    """Return each frame's mean of 1 - rho over the offsets of each lag; NaN without a grid."""
    means = np.full(values["distance"].shape, np.nan)
    if isinstance(lags, GridLags):
        vectors = np.broadcast_to(lags.vectors[:, ::-1], (len(means), *lags.vectors.shape))
        filled = np.flatnonzero(np.diff(lags.starts))
        totals = np.add.reduceat(fitter.complement(values, vectors), lags.starts[filled], axis=1)
        means[:, filled] = totals / np.diff(lags.starts)[filled]
    return means


@dataclass(frozen=True)
class Stage:
    """Fits the covariance of frames whose shape is known."""

    family: Subordinator
    fitter: CorrelationFitter
    fixed: Mapping[str, float]

    def estimate(self, batch: Batch, spreads: np.ndarray) -> Values:
        """Return the scale, the location, the correlation's parameters and their status."""
        return rows.stacked([self._one(*each) for each in zip(batch.frames, spreads, strict=True)])

    def _one(self, frame: Evidence, spread: float) -> Values:
        found, mean = None, float(np.exp(self.family.log_moments(1, spread)))
        if mean < np.inf:
            sill = (self.fixed["scale"] * mean) ** 2 if "scale" in self.fixed else None
            noise = noise_of(self.family, spread)
            found = covariance.fitted(frame.survey.frame, self.fitter, noise, sill)
        frame.solutions[covariance.WHITTLE] = found
        if found is None:
            names = (*self.fitter.parameters, "integral_scale", "scale", "location")
            nothing = dict.fromkeys((*names, "sill", "white_variance"), np.nan)
            return nothing | {"status": int(Status.CORRELATION_NOT_FITTED)}
        return found.values | {
            "scale": self.fixed.get("scale", np.sqrt(found.values["sill"]) / mean),
            "location": self.fixed.get("location", found.values["location"]),
            "trend_order": frame.survey.frame.trend,
            "status": int(covariance.status_of(found, self.fitter)),
        }

    def by_lag(self, batch: Batch, values: Values, classes: np.ndarray) -> ByLag:
        """Return the correlations that give each class its variogram, under the fitted sill."""
        sums, sill = batch.all_sums.of(classes), values["sill"]
        total = sill * (1 - values.get("nugget", 0)) + values["white_variance"]
        rho = (total[:, None] - sums.moment(2) / 2) / sill[:, None]
        return ByLag.flagged(np.nan * rho, np.nan * rho, rho, sums.pairs)

    def intervals(
        self, frame: Evidence, values: Values, spreads: np.ndarray, confidence: float
    ) -> dict[str, np.ndarray]:
        """Return the intervals of what `estimate` gives, knowing that of the shape's spread."""
        if (found := frame.solutions.get(covariance.WHITTLE)) is None:
            return {}
        ends = found.intervals(confidence)
        # The scale is the root of the sill over <U>, whose errors are all but independent.
        doubt = np.nan_to_num(np.ptp(self.family.log_moments(1, spreads)) / 2, posinf=np.inf)
        errors = np.hypot(np.log(ends["sill"] / found.values["sill"]) / 2, doubt)
        ends["scale"] = values["scale"] * np.exp(errors * [-1, 1])
        return ends | {name: np.full(2, value) for name, value in self.fixed.items()}
