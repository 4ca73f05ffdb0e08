"""From one sample's tables to the values of a GSG fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xgsg.engine import Marginal
from xgsg.engine.block import COUNT, DISTANCE
from xgsg.fitting.correlation import CorrelationFitter, Correlogram, integrate
from xgsg.fitting.families import Family
from xgsg.fitting.likelihood_methods import IncrementLikelihood, MarginalLikelihood, PairLikelihood
from xgsg.fitting.methods import ByLag, Estimate, IncrementMoments, MarginalMoments, Method
from xgsg.fitting.status import FEW, Status
from xgsg.models import GSG
from xgsg.statistics.moments import counted
from xgsg.statistics.survey import Plan, Survey, Tables

METHODS: dict[str, type[Method]] = {
    "mom_b": IncrementMoments,
    "mom_a": MarginalMoments,
    "ml_a": MarginalLikelihood,
    "ml_b": IncrementLikelihood,
    "pairwise": PairLikelihood,
}
Values = dict[str, Any]
# Extreme cells dominate once they make up this share of the fourth moment.
DOMINANT = 0.5


@dataclass(frozen=True)
class Settings:
    """What to fit, the same for every sample. `angles` are those of the plan's second lag set."""

    family: Family
    method: str
    correlation: CorrelationFitter
    plan: Plan
    angles: np.ndarray | None = None

    def classes(self, direction: int) -> np.ndarray:
        """Return the rows of the tables that hold one direction's lags."""
        lags = self.plan.lag_sets[0]
        return np.arange(lags.count).reshape(lags.shape)[direction]

    def along_major_axis(self, values: Mapping[str, Any]) -> np.ndarray:
        """Return the distances that have about the same correlation as each ring of pairs."""
        return values["distance"] / np.sqrt(values.get("anisotropy_ratio", 1.0))

    def model(self, values: Mapping[str, Any]) -> GSG:
        """Return the model that a fit's values describe."""
        subordinator = self.family.subordinator(float(self.family.spread(values["shape"])))
        has_correlation = np.isfinite(values["integral_scale"])
        correlation = self.correlation.model(values) if has_correlation else None
        return GSG(subordinator, float(values["scale"]), float(values["location"]), correlation)


def why_unfit(marginal: Marginal) -> Status:
    """Return the reason that nothing can be fitted to some values, or 0."""
    if not marginal.count:
        return Status.NO_DATA
    if marginal.count < 3:
        return Status.FEW_VALUES
    if marginal.minimum == marginal.maximum:
        return Status.CONSTANT
    return Status(0) if 1e-280 < marginal.moments[4] < 1e280 else Status.OUT_OF_RANGE


def is_scant(tables: Tables) -> bool:
    """Tell whether there are too few values, or too few different ones, to speak of tails."""
    return bool(tables["values"].sum() < FEW or np.count_nonzero(tables["values"]) < 5)


def sample_statistics(survey: Survey, tables: Tables, classes: np.ndarray) -> Values:
    """Return what a fit records of the data itself."""
    marginal, sums = survey.marginal, tables["sums"][classes]
    _, _, variance, third, fourth = marginal.moments
    value_edges, size_edges = survey.true_edges(tables)
    return {
        "count": marginal.count,
        "mean": marginal.mean,
        "variance": variance,
        "marginal_skewness": third / variance**1.5,
        "marginal_excess_kurtosis": fourth / variance / variance - 3,
        "extreme_count": tables["oddities"][0],
        "extreme_share": tables["oddities"][1] / (marginal.count * fourth),
        "trend_share": survey.trend,
        "value_counts": tables["values"],
        "value_edges": value_edges,
        "increment_counts": tables["sizes"][classes],
        "increment_edges": size_edges[classes],
        **increment_statistics(sums),
        **counted(sums),
    }


def increment_statistics(sums: np.ndarray) -> Values:
    """Return the moments of the increments, from their power sums."""
    second, fourth = sums[:, 2] / sums[:, COUNT], sums[:, 4] / sums[:, COUNT]
    kurtosis = fourth / second / second - 3
    return {"m2": second, "m4": fourth, "gamma": second / 2, "excess_kurtosis": kurtosis}


class Estimator:
    """Fits one direction of one sample, and then any replicates of it."""

    def __init__(self, settings: Settings, survey: Survey, tables: Tables, direction: int) -> None:
        self.settings, self.survey = settings, survey
        self.classes = settings.classes(direction)
        self.method = METHODS[settings.method](settings.family, survey, tables, direction)

    def afresh(self, tables: Tables) -> "Estimator":
        """Return an estimator for other tables in the same bins, which remembers no solution."""
        return Estimator(self.settings, self.survey, tables, self.method.direction)

    def fit(self, tables: Tables, start: Values | None = None) -> Values:
        """Return the parameters and their status. `start` is the fit that this one replicates."""
        family = self.settings.family
        whole, by_lag = self.method.estimate(tables, self.classes)
        shapes = family.shape(by_lag.spread)
        values = {
            "shape": float(family.shape(whole.spread)),
            "scale": whole.scale,
            "location": whole.location,
            "model_variance": (whole.scale * np.exp(family.log_moment(2, whole.spread) / 2)) ** 2,
            "shape_by_lag": shapes,
            "scale_by_lag": by_lag.scale,
            "rho": by_lag.rho,
            "status_by_lag": by_lag.status,
        }
        values["shape_mean"], values["shape_cv"] = _mean_and_variation(shapes[by_lag.admissible])
        values["scale_cv"] = _mean_and_variation(by_lag.scale[by_lag.admissible])[1]
        sample = self._correlogram(tables, self.classes, by_lag)
        values["sample_integral_scale"] = integrate(sample.distance, sample.rho)
        if self.settings.angles is not None:
            sample, values["integral_scale_by_angle"] = self._compass(tables, whole)
        correlation, status = self.settings.correlation.fit(sample, start)
        status |= Status.NO_ADMISSIBLE_LAG * (not by_lag.admissible.any())
        status |= Status.GAUSSIAN_LIMIT * (whole.spread == 0)
        is_lost = np.isnan(whole.spread) and by_lag.admissible.any()
        status |= Status.NOT_CONVERGED * bool(is_lost or not whole.converged)
        status |= Status.FEW_VALUES * is_scant(tables)
        return values | correlation | {"status": int(status)}

    def model_variogram(self, values: Values) -> np.ndarray:
        """Return a fit's own semivariance at the pairs' distances; NaN if it has none."""
        if np.isnan(values["shape"] + values["integral_scale"]):
            return np.full(self.classes.size, np.nan)
        return self.settings.model(values).variogram(self.settings.along_major_axis(values))

    def _correlogram(
        self, tables: Tables, classes: np.ndarray, by_lag: ByLag, angle: np.ndarray | None = None
    ) -> Correlogram:
        sums = tables["sums"][classes]
        pairs, distance = sums[:, COUNT], sums[:, DISTANCE] / sums[:, COUNT]
        tried, used = distance[distance > 0], by_lag.admissible & (distance > 0)
        return Correlogram(
            distance=distance[used],
            rho=by_lag.rho[used],
            pairs=pairs[used],
            level=sums[used, 2] / pairs[used] / (2 * self.survey.marginal.moments[2]),
            shortest=tried.min() if tried.size else np.nan,
            longest=tried.max() if tried.size else np.nan,
            angle=None if angle is None else angle[used],
        )

    def _compass(self, tables: Tables, whole: Estimate) -> tuple[Correlogram, list[float]]:
        own, compass = self.settings.plan.lag_sets
        classes = own.count + np.arange(compass.count)
        angles = np.asarray(self.settings.angles)
        by_lag = self.method.by_lag(tables, classes, whole)
        sample = self._correlogram(tables, classes, by_lag, np.repeat(angles, compass.shape[1]))
        along = [sample.angle == angle for angle in angles]
        return sample, [integrate(sample.distance[each], sample.rho[each]) for each in along]


def _mean_and_variation(values: np.ndarray) -> tuple[float, float]:
    if not values.size:
        return np.nan, np.nan
    return values.mean(), values.std(ddof=1) / abs(values.mean()) if values.size > 1 else np.nan
