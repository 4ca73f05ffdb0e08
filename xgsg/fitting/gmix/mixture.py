"""The likeliest mixture of Gaussians for a fine histogram of values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from xgsg.engine import Block
from xgsg.fitting.gmix.settings import MixtureSettings
from xgsg.fitting.rows import Values
from xgsg.kernels import mixture as kernels
from xgsg.kernels.values import frozen
from xgsg.statistics.first_pass import Survey

_ORIGINS = kernels.fine_origins()
# The least variances, in squares of the survey's width. The starts run on coarse bins, and a
# higher floor keeps them from settling on one of those.
_FLOOR, _COARSE_FLOOR = 1e-12, 1e-4
_COARSE_STEPS, _COARSE_TOLERANCE, _TOLERANCE = 150, 1e-5, 1e-9
# Starts that end within this many nats a value of the best are refined too, up to this many.
_CLOSE, _MOST_REFINED = 1e-3, 3
_FEWEST_MEMBERS = 3.0


@dataclass(frozen=True)
class Mixture:
    """Gaussian components in the units of the data, the highest mean first.

    Attributes
    ----------
    collapsed
        Whether a variance is held up by the floor.
    """

    weights: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    converged: bool = True
    collapsed: bool = False

    @cached_property
    def heights(self) -> np.ndarray:
        """The peaks of the components' weighted log-densities."""
        return np.log(self.weights) - np.log(2 * np.pi * self.variances) / 2

    @property
    def parabolas(self) -> kernels.Parabolas:
        """Those log-densities, as kernels take them."""
        return tuple(zip(self.heights, self.means, 0.5 / self.variances, strict=True))

    @property
    def values(self) -> Values:
        """The parameters, by the names that a fit gives them."""
        return {
            "weight": self.weights,
            "component_mean": self.means,
            "component_variance": self.variances,
        }

    @property
    def separation(self) -> float:
        """The least gap between neighbouring means, in their standard deviations."""
        pooled = np.sqrt((self.variances[1:] + self.variances[:-1]) / 2)
        return float(np.min(-np.diff(self.means) / pooled))

    def log_terms(self, values: np.ndarray) -> np.ndarray:
        """Return ln(weight x density) of each component, along a new last axis."""
        return self.heights - 0.5 / self.variances * self._offsets(values) ** 2

    def probabilities(self, values: np.ndarray) -> np.ndarray:
        """Return the probability of each component given a value, along a new last axis."""
        with np.errstate(over="ignore", invalid="ignore"):
            terms = self.log_terms(values)
            terms -= terms.max(axis=-1, keepdims=True)
            np.exp(terms, out=terms)
            terms /= terms.sum(axis=-1, keepdims=True)
        return terms

    def cdf(self, values: np.ndarray) -> np.ndarray:
        """Return the probability below some values."""
        return special.ndtr(self.scores(values)) @ self.weights

    def scores(self, values: np.ndarray) -> np.ndarray:
        """Return the normal scores of values in each component, along a new last axis."""
        return self._offsets(values) / np.sqrt(self.variances)

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        """Return a row for each component, of its values at some normal scores."""
        return self.means[:, None] + np.sqrt(self.variances)[:, None] * scores

    def log_likelihood(self, values: np.ndarray) -> float:
        """Return the sum of the log-densities of some values."""
        return kernels.log_likelihood(values, self.parabolas)

    def labels(self, values: np.ndarray) -> np.ndarray:
        """Return the likeliest component of each value."""
        return kernels.likeliest(frozen(values).reshape(-1), self.parabolas).reshape(values.shape)

    def levels(self, histogram: "Histogram") -> np.ndarray:
        """Return the variance of the values with each label, and its correlated part."""
        return np.array([self.variances, self.variances])

    def followed(self, histogram: "Histogram", settings: MixtureSettings) -> "Mixture":
        """Return the optimum nearest to this one, for a similar sample."""
        return histogram.follow(self, settings)

    def _offsets(self, values: np.ndarray) -> np.ndarray:
        # The components come first in memory, since NumPy is slow along so short an axis.
        return np.moveaxis(np.add.outer(-self.means, values), 0, -1)


def fine_table(block: Block, survey: Survey) -> np.ndarray:
    """Return the fine histogram of a block's core: a count, sum and sum of squares a bin."""
    return kernels.fine_histogram(block.values, float(survey.centre), float(survey.width))


@dataclass(frozen=True)
class Histogram:
    """The occupied bins of a `fine_table`, in widths from the centre.

    Each bin stands for two equal masses that have its mean and variance. The error that leaves in
    the likelihood is of the fourth order in the width of a bin.

    Attributes
    ----------
    step
        The quantum of quantised values, in the units of the data, or 0.
    """

    places: np.ndarray
    counts: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    centre: float
    width: float
    step: float

    @classmethod
    def of(cls, table: np.ndarray, survey: Survey, step: float) -> "Histogram":
        """Read a table that was collected with a survey."""
        places = np.flatnonzero(table[:, 0])
        counts, sums, squares = table[places].T
        offsets = sums / counts
        variances = np.maximum(squares / counts - offsets**2, 0)
        means = _ORIGINS[places] + offsets
        return cls(places, counts, means, variances, survey.centre, survey.width, step)

    @cached_property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """Positions, and masses that sum to 1."""
        return _two_points(self.counts, self.means, self.variances)

    @property
    def floor(self) -> float:
        """The least variance. Rounding to a step adds a twelfth of its square."""
        return max(_FLOOR, (self.step / self.width) ** 2 / 12)

    def share_below(self, values: np.ndarray) -> np.ndarray:
        """Return the share of the sample below some values in the units of the data."""
        above = np.cumsum(self.counts)
        # Each bin's values are spread evenly, with its mean and variance.
        ends = self.means[:, None] + np.sqrt(3 * self.variances)[:, None] * [-1, 1]
        shares = np.column_stack([above - self.counts, above]).ravel() / above[-1]
        places = (values - self.centre) / self.width
        return np.interp(places, np.maximum.accumulate(ends.ravel()), shares)

    def search(self, settings: MixtureSettings, count: int) -> Mixture:
        """Run expectation-maximisation from every start on coarse bins, and refine the best."""
        coarse, floor = self._coarse_points(), max(self.floor, _COARSE_FLOOR)
        starts = _starts(*coarse, settings, count)
        steps = min(_COARSE_STEPS, settings.max_iterations)
        scores, _ = kernels.expectation_maximisation(
            *coarse, starts, floor, _COARSE_TOLERANCE, steps
        )
        leaders = _leaders(starts, self._merit(starts, scores))
        likelihoods, settled = self._refine(leaders, settings)
        best = int(self._merit(leaders, likelihoods).argmax())
        return self._mixture(leaders[best], settled[best])

    def follow(self, start: Mixture, settings: MixtureSettings) -> Mixture:
        """Return the optimum nearest to the mixture of a similar sample."""
        means, variances = (start.means - self.centre) / self.width, start.variances / self.width**2
        parameters = np.array([np.log(start.weights), means, np.log(variances)])
        return self._mixture(parameters, self._refine(parameters[None], settings, 1e-6)[1][0])

    def _coarse_points(self) -> tuple[np.ndarray, np.ndarray]:
        """Join bins into groups of at most a quarter of an octave and about 1/24 of the values."""
        shares = np.floor(24 * (np.cumsum(self.counts) - self.counts) / self.counts.sum())
        is_first = np.append(True, (np.diff(shares) > 0) | (np.diff(self.places // 16) > 0))
        groups = np.cumsum(is_first) - 1
        counts = np.bincount(groups, self.counts)
        means = np.bincount(groups, self.counts * self.means) / counts
        squares = self.variances + (self.means - means[groups]) ** 2
        return _two_points(counts, means, np.bincount(groups, self.counts * squares) / counts)

    def _merit(self, ends: np.ndarray, likelihoods: np.ndarray) -> np.ndarray:
        """Rank solutions by likelihood, with a handicap for components of a value or two.

        Such a component gains without bound by shrinking. It loses that gain, and pays the BIC of
        its three parameters, so that only a far outlier gets one.
        """
        weights, log_variances, count = np.exp(ends[:, 0]), ends[:, 2], self.counts.sum()
        handicaps = weights * np.maximum(-log_variances / 2, 0) + 1.5 * np.log(count) / count
        gains = np.sum(handicaps * (weights * count < _FEWEST_MEMBERS), axis=1)
        # Rounding keeps the last digits, which depend on the chunks, from breaking a tie.
        return np.round(likelihoods - gains, 10)

    def _refine(
        self, starts: np.ndarray, settings: MixtureSettings, tolerance: float = _TOLERANCE
    ) -> tuple[np.ndarray, np.ndarray]:
        return kernels.expectation_maximisation(
            *self.points, starts, self.floor, tolerance, settings.max_iterations
        )

    def _mixture(self, parameters: np.ndarray, converged: bool) -> Mixture:
        log_weights, means, log_variances = parameters[:, np.argsort(-parameters[1])]
        return Mixture(
            special.softmax(log_weights),
            self.centre + self.width * means,
            np.exp(log_variances) * self.width**2,
            bool(converged),
            bool(log_variances.min() < np.log(self.floor) + 1e-9),
        )


def _two_points(
    counts: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    points = means[:, None] + np.sqrt(variances)[:, None] * [-1, 1]
    return points.ravel(), np.repeat(counts / (2 * counts.sum()), 2)


def _leaders(ends: np.ndarray, merits: np.ndarray) -> np.ndarray:
    """Return the distinct solutions that are best, or nearly."""
    order = np.argsort(-merits, kind="stable")
    left, leaders = ends[order[~(merits[order] < merits.max() - _CLOSE)]], []
    left = np.take_along_axis(left, np.argsort(left[:, 1:2]), axis=-1)
    for _ in range(_MOST_REFINED):
        if len(left):
            leaders.append(left[0])
            left = left[np.abs(left - left[0]).max(axis=(1, 2)) > 0.2]
    return np.array(leaders)


def _starts(
    points: np.ndarray, masses: np.ndarray, settings: MixtureSettings, count: int
) -> np.ndarray:
    """Return (starts, 3, components) random parameters, the same draws for every frame."""
    rng = np.random.default_rng(settings.seed)
    weights, places, spreads = rng.random((settings.starts, 3, count)).swapaxes(0, 1)
    # Half the starts draw means by mass, and half by bin, which finds a small, distant component.
    by_mass = np.interp(places, np.cumsum(masses) - masses / 2, points)
    by_bin = np.interp(places, np.linspace(0.12, 0.88, points.size), points)
    means = np.where(np.arange(settings.starts)[:, None] % 2, by_bin, by_mass)
    weights = (weights + 0.2) / (weights + 0.2).sum(axis=1, keepdims=True)
    return np.ascontiguousarray(np.stack([np.log(weights), means, -3 * spreads], axis=1))
