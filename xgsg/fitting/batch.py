"""The tables of several frames as arrays, and what a fit records of the data itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xgsg.fitting.flags import DOMINANT, FEW, Status
from xgsg.fitting.rows import Values
from xgsg.statistics import survey
from xgsg.statistics.first_pass import VALUE_BINS, Survey, true_edges
from xgsg.statistics.results import ALONG_LAG, Variable, pair_variables
from xgsg.statistics.sample import Sample
from xgsg.statistics.survey import Evidence, Plan, PowerSums
from xgsg.units import power

# The dimensions of a variable that each direction has its own value of.
EACH = ("direction",)
HISTOGRAM_SIZES = {
    "value_bin": VALUE_BINS,
    "value_edge": VALUE_BINS - 1,
    "increment_bin": survey.SIZE_BINS,
}


@dataclass(frozen=True)
class Batch:
    """One direction of some frames, or of some replicates of one. Arrays have a row for each.

    Attributes
    ----------
    start
        For replicates, the values of the fit that they replicate.
    """

    plan: Plan
    frames: Sequence[Evidence]
    direction: int = 0
    start: Values | None = None

    def __len__(self) -> int:
        return len(self.frames)

    def only(self, places: Any) -> "Batch":
        """Return the batch of some of the frames."""
        if len(places) == len(self):
            return self
        return replace(self, frames=[self.frames[place] for place in places])

    def table(self, name: str) -> np.ndarray:
        """Return one field of every frame's `Tables`."""
        return np.array([getattr(frame.tables, name) for frame in self.frames])

    @cached_property
    def classes(self) -> np.ndarray:
        """The rows of the tables that hold this direction's lags."""
        return np.arange(self.plan.lags.count).reshape(self.plan.lags.shape)[self.direction]

    @property
    def span(self) -> slice:
        """`classes` as a slice, which copies nothing."""
        return slice(self.classes[0], self.classes[-1] + 1)

    @cached_property
    def all_sums(self) -> PowerSums:
        """The power sums of the increments, in every class of every set of lags."""
        return PowerSums(self.table("sums"))

    @cached_property
    def sums(self) -> PowerSums:
        """The power sums of the increments at this direction's lags."""
        return self.all_sums.of(self.classes)

    @cached_property
    def _raw_moments(self) -> np.ndarray:
        central = self.table("central").T
        return np.vstack([central[0], central[1:] / central[0]])

    @property
    def count(self) -> np.ndarray:
        """The number of values."""
        return self._raw_moments[0]

    @cached_property
    def mean(self) -> np.ndarray:
        """The mean of the values."""
        return self._raw_moments[1] + [frame.survey.marginal.centre for frame in self.frames]

    @cached_property
    def variance(self) -> np.ndarray:
        """The variance of the values."""
        return self._raw_moments[2] - self._raw_moments[1] ** 2

    @cached_property
    def fourth(self) -> np.ndarray:
        """The fourth central moment of the values."""
        _, shift, second, third, fourth = self._raw_moments
        return fourth - shift * (4 * third - shift * (6 * second - 3 * shift**2))

    @property
    def status(self) -> np.ndarray:
        """Flags for values too few or too alike to speak of tails, and for extreme ones."""
        counts = self.table("values")
        is_scant = (counts.sum(-1) < FEW) | (np.count_nonzero(counts, axis=-1) < 5)
        has_extremes = self.table("extreme_fourth") > DOMINANT * self.count * self.fourth
        return is_scant * Status.FEW_VALUES | has_extremes * Status.EXTREMES_DOMINATE

    def increment_statistics(self) -> Values:
        """Return the moments of the increments."""
        second, fourth = self.sums.moment(2), self.sums.moment(4)
        kurtosis = fourth / second / second - 3
        return {"m2": second, "m4": fourth, "gamma": second / 2, "excess_kurtosis": kurtosis}

    def statistics(self) -> Values:
        """Return the values of `sample_variables`."""
        surveys = [frame.survey for frame in self.frames]
        value_edges, size_edges = true_edges(surveys, self.table("off_level"), self.span)
        _, shift, second, third, _ = self._raw_moments
        return self.increment_statistics() | {
            "pairs": self.sums.pairs,
            "distance": self.sums.distance,
            "count": self.count,
            "mean": self.mean,
            "variance": self.variance,
            "marginal_skewness": (third - shift * (3 * second - 2 * shift**2)) / self.variance**1.5,
            "marginal_excess_kurtosis": self.fourth / self.variance / self.variance - 3,
            "extreme_count": self.table("extreme_count"),
            "extreme_share": self.table("extreme_fourth") / (self.count * self.fourth),
            "trend_share": np.array([frame.survey.trend for frame in self.frames]),
            "value_counts": self.table("values"),
            "value_edges": value_edges,
            "increment_counts": self.table("sizes")[:, self.span],
            "increment_edges": size_edges,
        }


def why_unfit(found: Survey) -> Status:
    """Return the reason that nothing can be fitted to a frame, or 0."""
    marginal = found.marginal
    if not marginal.count:
        return Status.NO_DATA
    if marginal.count < 3:
        return Status.FEW_VALUES
    if marginal.minimum == marginal.maximum:
        return Status.CONSTANT
    in_range = 1e-280 < marginal.sums[4] / marginal.count < 1e280
    return Status(0) if in_range else Status.OUT_OF_RANGE


def sample_variables(sample: Sample, plan: Plan) -> dict[str, Variable]:
    """Describe what every fit records of the data itself."""
    unit, by_bin = sample.unit, (*ALONG_LAG, "increment_bin")
    far = f"beyond {survey.EXTREME:g} standard deviations"
    return {
        "gamma": Variable("semivariance", power(unit, 2), ALONG_LAG),
        "m2": Variable("raw moment 2 of the increments", power(unit, 2), ALONG_LAG),
        "m4": Variable("raw moment 4 of the increments", power(unit, 4), ALONG_LAG),
        "excess_kurtosis": Variable("excess kurtosis of the increments", "1", ALONG_LAG),
        **pair_variables(plan.lags),
        "count": Variable("number of values", "1", (), np.int64),
        "mean": Variable("mean of the values", unit),
        "variance": Variable("variance of the values", power(unit, 2)),
        "marginal_skewness": Variable("skewness of the values", "1"),
        "marginal_excess_kurtosis": Variable("excess kurtosis of the values", "1"),
        "extreme_count": Variable(f"number of values {far}", "1", (), np.int64),
        "extreme_share": Variable(f"share of the fourth moment from values {far}", "1"),
        "trend_share": Variable("share of the variance in a quadratic trend", "1"),
        "value_counts": Variable("histogram of the values", "1", ("value_bin",), np.int64),
        "value_edges": Variable("inner edges of the histogram of values", unit, ("value_edge",)),
        "increment_counts": Variable("histogram of absolute increments", "1", by_bin, np.int64),
        "increment_edges": Variable("lower edges of the bins of absolute increments", unit, by_bin),
    }
