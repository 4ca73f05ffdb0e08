"""What the likelihoods have in common: each cuts the data into independent Gaussian parts."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from xgsg.models import Correlation

# Shares of the variance. Tables of rho are good to about a tenth of the first, so that much white
# noise is always in the model. Data whose parts fall below the second gets the third added.
JITTER, FLOOR, DITHER = 1e-8, 1e-6, 1e-6


@dataclass(frozen=True)
class Innovations:
    """The data as independent parts, under the covariance rho + white at lag zero.

    With that covariance multiplied by v, minus twice the log-likelihood is, up to a constant::

        sum(counts * (log_variances + residuals**2 / v)) + freedom * ln(v) + penalty

    Attributes
    ----------
    residuals
        Each part over its standard deviation.
    counts
        How many values each part stands for.
    freedom
        Their total, less the number of coefficients of the trend.
    penalty
        What those coefficients cost a restricted likelihood.
    mean, mean_variance
        The best estimate of the mean and its variance, where the likelihood gives them.
    """

    residuals: np.ndarray
    log_variances: np.ndarray
    counts: np.ndarray
    freedom: float
    penalty: float = 0.0
    mean: float = np.nan
    mean_variance: float = np.nan


@dataclass(frozen=True)
class Noise:
    """The white part of a GSG field, (U - <U>) G, whose variance follows G^2.

    Attributes
    ----------
    share
        Its variance over that of the rest, var(U) / <U>^2.
    kurtosis
        Its kurtosis.
    """

    share: float = 0.0
    kurtosis: float = 3.0


@dataclass(frozen=True)
class Slopes:
    """How the parts change with each unknown, along the first axis.

    Attributes
    ----------
    log_variances
        The change of the logarithm of each part's variance.
    residuals
        The change of each part itself, over its standard deviation.
    """

    log_variances: np.ndarray
    residuals: np.ndarray


def scores(parts: Innovations, slopes: Slopes) -> np.ndarray:
    """Return each part's term in the gradient of half the deviance."""
    residuals = parts.residuals
    terms = slopes.log_variances * ((1 - residuals**2) / 2) + slopes.residuals * residuals
    return terms * parts.counts


def information(parts: Innovations, slopes: Slopes) -> np.ndarray:
    """Return the Fisher information."""
    # The first values go to the trend, and say nothing of the covariance.
    spent = round(parts.counts.sum() - parts.freedom)
    counts, logs = parts.counts[spent:], slopes.log_variances[:, spent:]
    moves = slopes.residuals[:, spent:]
    total = np.einsum("ik,jk->ij", logs * counts, logs) / 2
    return total + np.einsum("ik,jk->ij", moves * counts, moves)


class Likelihood(ABC):
    """A likelihood of one sample's covariance, for values in units of `unit`.

    Attributes
    ----------
    finest, extent
        About the distance between neighbours, and that across the sample.
    steps
        The distance between neighbours along x, y and z, or 0 where the sample has no extent.
    """

    name: str
    unit: float
    count: float
    finest: float
    extent: float
    steps: np.ndarray
    is_dithered = False

    @abstractmethod
    def innovations(self, correlation: Correlation, white: float) -> Innovations | None:
        """Return the parts, or None if rounding leaves the covariance without an inverse."""

    @abstractmethod
    def score_variance(
        self,
        correlation: Correlation,
        white: float,
        parts: Innovations,
        slopes: Slopes,
        noise: Noise,
    ) -> np.ndarray:
        """Return the covariance of the score, given parts of unit variance."""

    @abstractmethod
    def mean(self, correlation: Correlation, white: float) -> tuple[float, float]:
        """Return the estimate of the mean, in the data's unit, and its variance in `unit`s."""

    @abstractmethod
    def least_variance(self, correlation: Correlation, white: float) -> float:
        """Return the variance of the part that is best predicted."""

    @abstractmethod
    def dithered(self) -> "Likelihood":
        """Return the likelihood of the same data plus white noise of variance `DITHER`."""

    def sketch(self) -> "Likelihood":
        """Return a cheaper likelihood with about the same maximum, to start the search from."""
        return self

    def final(self, correlation: Correlation) -> "Likelihood":
        """Return the likelihood to end the search on, given about the right correlation."""
        return self
