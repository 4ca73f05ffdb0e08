"""Whether a fitted mixture is a real split of the values.

Two Gaussians fit any skewed or heavy-tailed sample far better than one, so no likelihood ratio
can tell. A split counts only if a valley parts the components, in the fitted density and in the
sample itself, or if `neighbours` show it.
"""

from itertools import pairwise

import numpy as np
from scipy import special

from xgsg.fitting.correlation import integrate
from xgsg.fitting.flags import FEW, Status
from xgsg.fitting.gmix.mixture import Histogram, Mixture
from xgsg.statistics.first_pass import Survey
from xgsg.statistics.survey import PowerSums

LEAST_WEIGHT, FEWEST_VALUES = 0.01, 10
MOST_MISLABELLED = 0.05
LARGEST_MISFIT = 0.08
_MOST_REPEATED, _FAR = 1 / 3, 5.0
# A valley must be this many standard errors deep, and below this share of the lower peak.
_SIGNIFICANT, _HIGHEST_VALLEY = 3.0, 0.85
# Correlation alone seldom empties a valley this far, so it is judged on all the values.
_DEEP_VALLEY = 0.15
# The volume under exp(-r) in one to three dimensions.
_VOLUMES = {1: 2.0, 2: 2 * np.pi, 3: 8 * np.pi}
_SCORES = np.linspace(-6, 6, 481)
_FATAL = (
    Status.FEW_VALUES
    | Status.NOT_CONVERGED
    | Status.ONE_MODE
    | Status.VANISHING_COMPONENT
    | Status.REPEATED_VALUE
)


def independent_values(survey: Survey, sums: np.ndarray, cell: float, ndim: int) -> float:
    """Return how many independent values would make a histogram's bumps as noisy as this one's.

    A valley between two peaks is mostly a Hermite polynomial of order 4, which in a Gaussian field
    has the correlation rho^4. `sums` are those of the lags, by direction and lag.
    """
    lengths = []
    for own in map(PowerSums, sums):
        own = own.of(own.distance > 0)
        if (distance := own.distance).size:
            rho = 1 - own.moment(2) / (2 * survey.marginal.moments[2])
            # Where the lags end early, the rest is taken to be exponential.
            last = np.clip(max(rho.min(), 0) ** 4, 1e-9, 0.999)
            lengths.append(
                integrate(distance, np.maximum(rho, 0) ** 4) - distance[-1] * last / np.log(last)
            )
    # Uncorrelated values integrate to half a cell.
    cells = _VOLUMES[ndim] * max(np.mean(lengths or [0.0]) / cell - 0.25, 0) ** ndim
    return survey.marginal.count / max(cells, 1.0)


def mislabelled(mixture: Mixture) -> np.ndarray:
    """Return the share of each component that is likelier to belong to another."""
    values = mixture.at_scores(_SCORES)
    wrong = mixture.labels(values) != np.arange(len(values))[:, None]
    return wrong @ special.softmax(-(_SCORES**2) / 2)


def misfit(mixture: Mixture, histogram: Histogram) -> float:
    """Return the largest gap between the distribution functions of the sample and the mixture."""
    values = histogram.centre + histogram.width * histogram.means
    above = np.cumsum(histogram.counts) / histogram.counts.sum()
    below = above - histogram.counts / histogram.counts.sum()
    reach = np.maximum(histogram.width * np.sqrt(3 * histogram.variances), histogram.step / 2)
    gaps = [above - mixture.cdf(values + reach), mixture.cdf(values - reach) - below]
    return float(np.max(gaps))


def repeated_value(mixture: Mixture, probed: np.ndarray) -> float:
    """Return a value that makes up much of a component, or NaN. `probed` are random cells."""
    values, counts = np.unique(probed, return_counts=True)
    values, counts = values[counts >= FEWEST_VALUES], counts[counts >= FEWEST_VALUES]
    shares = counts / probed.size / mixture.weights[mixture.labels(values)]
    return float(values[shares.argmax()]) if np.any(shares > _MOST_REPEATED) else np.nan


def find_valleys(mixture: Mixture, histogram: Histogram, independent: float) -> list[bool]:
    """Tell whether a valley parts each component from the next."""
    return [
        _density_dips(mixture, pair) and _sample_dips(mixture, pair, histogram, independent)
        for pair in pairwise(range(mixture.means.size))
    ]


def diagnose(
    mixture: Mixture, histogram: Histogram, valleys: list[bool], repeated: float, has_extremes: bool
) -> Status:
    """Return what is wrong with a mixture as a split of the values that it was fitted to."""
    count, step = histogram.counts.sum(), histogram.step
    gaps, spreads = np.abs(np.diff(mixture.means)), np.sqrt(mixture.variances)
    # A component may be a single level, or have no empty level between it and the next.
    is_comb = step > 0 and (mixture.collapsed or gaps.min() < 2 * step)
    is_small = mixture.weights.min() < max(LEAST_WEIGHT, FEWEST_VALUES / count)
    # One Gaussian always leaves some bump in its tails for a second component to settle on.
    is_apart = any(valleys) or gaps.max() > _FAR * spreads[mixture.weights.argmax()]
    tests = {
        Status.FEW_VALUES: count < FEW,
        Status.NOT_CONVERGED: not mixture.converged,
        Status.EXTREMES_DOMINATE: has_extremes,
        Status.ONE_MODE: not any(valleys),
        Status.VANISHING_COMPONENT: is_small and is_apart,
        Status.REPEATED_VALUE: not np.isnan(repeated),
        Status.QUANTISED: step > (spreads.min() if is_apart else mixture.weights @ spreads) / 2,
        Status.OVERLAP: any(valleys)
        and (not all(valleys) or mislabelled(mixture).max() > MOST_MISLABELLED),
        Status.POOR_FIT: misfit(mixture, histogram) > max(LARGEST_MISFIT, count**-0.5),
    }
    status = Status(sum(flag for flag, applies in tests.items() if applies))
    is_distorted = status & (Status.OVERLAP | Status.POOR_FIT) and has_extremes
    return status | Status.NO_SPLIT * bool(status & _FATAL or is_comb or is_distorted)


def _between(mixture: Mixture, pair: tuple[int, int]) -> np.ndarray:
    """Return increasing values between two means, close enough together to resolve both."""
    high, low = mixture.means[list(pair)]
    near = mixture.means[list(pair), None] + np.sqrt(mixture.variances[list(pair), None]) * _SCORES
    return np.unique(np.append(np.clip(near[:, ::8], low, high), np.linspace(low, high, 65)))


def _lower_peaks(heights: np.ndarray) -> np.ndarray:
    """Return, for each place, the lower of the highest points to its left and to its right."""
    return np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])


def _density_dips(mixture: Mixture, pair: tuple[int, int]) -> bool:
    logs = np.logaddexp.reduce(mixture.log_terms(_between(mixture, pair)), axis=-1)
    return bool((_lower_peaks(logs) - logs).max() > 1e-6)


def _sample_dips(
    mixture: Mixture, pair: tuple[int, int], histogram: Histogram, independent: float
) -> bool:
    """Slide a window across both components, and look for a valley that chance cannot explain."""
    (high, low), spreads = mixture.means[list(pair)], np.sqrt(mixture.variances[list(pair)])
    for window in (high - low) / np.array([3, 5]):
        if histogram.step:
            # Every window must hold the same number of levels.
            window = max(np.rint(window / histogram.step), 1) * histogram.step
        places = np.linspace(low - spreads[1], high + spreads[0], 129)
        places = np.unique(np.append(places, _between(mixture, pair))) + 1e-4 * window
        shares = np.diff(histogram.share_below(places[:, None] + [-window / 2, window / 2]))[:, 0]
        peaks = _lower_peaks(shares)
        count = np.where(shares < _DEEP_VALLEY * peaks, histogram.counts.sum(), independent)
        is_valley = (places > low) & (places < high) & (shares < _HIGHEST_VALLEY * peaks)
        if np.any(is_valley & (count * (peaks - shares) ** 2 > _SIGNIFICANT**2 * (peaks + shares))):
            return True
    return False
