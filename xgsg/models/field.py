"""What every model of a random field offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from xgsg.display import Tabled
from xgsg.extras import provided, require
from xgsg.models.arguments import Floats
from xgsg.models.correlations import Correlation
from xgsg.models.footprint import Footprint
from xgsg.models.subordinator import Subordinator

# Quantiles are sought from 2^-30 to 2^10 times the root mean square, and each round of the search
# cuts that range in so many parts.
_OCTAVES, _PARTS, _ROUNDS = (-30.0, 10.0), 8, 3


@dataclass(frozen=True)
class PatchyPart:
    """A unit field K * (U W), which is Gaussian once U is given. See `FilteredGSG`."""

    correlation: Correlation
    patches: Correlation
    patchiness: float


@dataclass(frozen=True)
class BlurredPart:
    """A field K * (U G), which is Gaussian once U is given. See `BlurredGSG`."""

    correlation: Correlation
    subordinator: Subordinator
    footprint: Footprint


class Draws(Protocol):
    """The random numbers of one realization, on the whole grid or on one tile of it."""

    @property
    def corner(self) -> Sequence[int]:
        """The first cell of the tile, along (z, y, x) as far as the grid has them."""

    @property
    def spacings(self) -> Sequence[float]:
        """The size of a cell along the same axes."""

    def gaussian(self, part: int) -> Floats:
        """Return the unit Gaussian field of one of the model's `gaussian_parts`."""

    def generator(self) -> np.random.Generator:
        """Return the source of whatever is drawn afresh in each cell."""

    def shared(self, *name: int) -> np.random.Generator:
        """Return a source that is the same in every tile, for what spans several."""


class FieldModel(Tabled, ABC):
    """A stationary random field Y, with increments D = Y(x + h) - Y(x) symmetric about zero.

    A subclass, usually a frozen dataclass, defines the abstract members. Simulation, plots and the
    verdict on a fit then work for it. Methods broadcast over NumPy arrays. A lag is a distance
    along the major axis, or a vector such as ``{"x": 3, "y": -1}``.

    Examples
    --------
    >>> model = xgsg.GSG(xgsg.Lognormal(2), correlation=xgsg.Exponential(10))
    >>> isinstance(model, xgsg.models.FieldModel), model.gaussian_parts
    (True, (Exponential(length_scale=10.0),))
    """

    @property
    @abstractmethod
    def mean(self) -> float:
        """The mean of Y."""

    @property
    @abstractmethod
    def variance(self) -> float:
        """The variance of Y."""

    @property
    @abstractmethod
    def gaussian_parts(self) -> tuple[Correlation | PatchyPart | BlurredPart, ...]:
        """The correlations of the independent unit Gaussian fields that Y is made of.

        A model that lacks its correlations raises a ValueError.
        """

    @abstractmethod
    def realize(self, draws: Draws) -> Floats:
        """Return one field, made from its random numbers."""

    @abstractmethod
    def pdf(self, y: Any) -> Any:
        """Return the density of Y."""

    @abstractmethod
    def variogram(self, lag: Any) -> Any:
        """Return the semivariance, <D^2> / 2."""

    @abstractmethod
    def increment_cdf(self, d: Any, lag: Any) -> Any:
        """Return P(D <= d)."""

    @property
    def is_spatial(self) -> bool:
        """Whether the model has its correlations, and so says something about lags."""
        try:
            return bool(self.gaussian_parts)
        except ValueError:
            return False

    def check_grid(self, ndim: int) -> None:
        """Warn of anything that makes the model unfit to be drawn in so many dimensions."""

    def covariance(self, lag: Any) -> Any:
        """Return the covariance of Y at two points."""
        return self.variance - self.variogram(lag)

    def increment_pdf(self, d: Any, lag: Any) -> Any:
        """Return the density of D, by default as the slope of `increment_cdf`."""
        step, tail = 1e-5 * np.sqrt(self.variogram(lag)), -np.abs(d)
        rise = self.increment_cdf(tail + step, lag) - self.increment_cdf(tail - step, lag)
        return rise / (2 * step)

    def increment_kurtosis(self, lag: Any) -> Any:
        """Return <D^4> / <D^2>^2, by default by integrating the tails of `increment_cdf`."""
        spread, step = np.sqrt(2 * self.variogram(lag)), 0.05
        sizes = np.exp(np.arange(-8, 8, step)).reshape(-1, *[1] * np.ndim(spread))
        return 8 * step * np.sum(sizes**4 * self.increment_cdf(-sizes * spread, lag), axis=0)

    def size_quantiles(self, levels: Any, lag: Any) -> Floats:
        """Return the quantiles of abs(D), to about 1e-3, with the levels along a new last axis."""
        spread, cdf = self._increment_law(lag)
        tails = (1 - np.asarray(levels, float)).reshape(-1, *[1] * np.ndim(spread)) / 2
        low, width = _OCTAVES[0] + 0 * tails * spread, _OCTAVES[1] - _OCTAVES[0]
        marks = np.arange(_PARTS + 1).reshape(-1, *[1] * low.ndim)
        for _ in range(_ROUNDS):
            width /= _PARTS
            beyond = cdf(-spread * 2 ** (low + width * marks))
            part = np.sum(beyond[1:-1] > tails, axis=0)
            low = low + width * part
        ends = np.log(np.take_along_axis(beyond, np.array([part, part + 1]), 0) + 1e-300)
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.clip((ends[0] - np.log(tails)) / (ends[0] - ends[1]), 0, 1)
        return np.moveaxis(spread * 2 ** (low + width * share), 0, -1)

    def plot(self, panel: str | None = None, ax: Any = None, **options: Any) -> Any:
        """Draw the model's densities, variogram and kurtosis. It needs the ``plot`` extra.

        Parameters
        ----------
        panel
            "values", "increments", "variogram" or "kurtosis", in place of all four.
        ax
            The Matplotlib axes to draw one panel in, perhaps beside other models.
        **options
            ``lags`` of the increments; ``max_lag`` and ``log`` for the panels along lag;
            ``label``, a name in the legend; and ``figsize``, in inches.

        Returns
        -------
        matplotlib.figure.Figure or matplotlib.axes.Axes
            The Figure without `panel`, and the Axes with one.

        Examples
        --------
        >>> model = xgsg.GSG(xgsg.Lognormal(1.5), correlation=xgsg.Exponential(10))
        >>> model.plot("variogram", max_lag=30).get_ylabel()
        'Semivariance'
        """
        require("matplotlib.pyplot", "plot", "Plotting")
        return provided("plots of models").plot_model(self, panel, ax, **options)

    def _increment_law(self, lag: Any) -> tuple[Any, Callable[[Floats], Floats]]:
        """Return the width of D at some lags, and its distribution function there."""
        return self._increment_width(lag), lambda d: self.increment_cdf(d, lag)

    def _increment_width(self, lag: Any) -> Any:
        """Return a size of D that its quantiles are sought around."""
        return np.sqrt(2 * self.variogram(lag))
