"""The filtered GSG model: a smooth field whose increments have heavy tails."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from xgsg.errors import warn
from xgsg.models.arguments import Floats, checked, elementwise, finite, positive, store
from xgsg.models.correlations import Correlation, vector_lag
from xgsg.models.features import Features, along_axes, lengths
from xgsg.models.field import Draws, FieldModel, PatchyPart
from xgsg.models.gstools_bridge import as_correlation
from xgsg.models.normal_mixture import NormalMixture
from xgsg.models.patches import Torus, halving_distances, log_roughness, mean_square
from xgsg.models.scale_mixture import point_mass_pdf

# By the number of dimensions, the side of the periodic grid that tails are worked out on.
_SIDE = {1: 2**14, 2: 512, 3: 80}
# An infinite lag would lose its direction.
_FAR = 1e100
_LINES_A_BLOCK = 256
_LINES, _FEATURES = 0, 1

Lag = tuple[float, ...]


@dataclass(frozen=True)
class FilteredGSG(FieldModel):
    """A smooth field with patchy roughness, Y = location + scale * K * (U W) + features + noise.

    W is white noise and K * smooths it, with the kernel whose autocorrelation is `correlation`.
    The subordinator U acts before the smoothing, so that heavy tails bring no nugget, as they do
    in `GSG`. With H a unit Gaussian field and sigma the patchiness, ln U = sigma H - sigma^2. Then
    <U^2> = 1, and the variogram does not depend on U. The term scale * K * (U W) is the *ground*.

    Methods broadcast over numbers, NumPy arrays and xarray objects. A lag is a distance along the
    correlation's major axis, or a vector such as ``{"x": 3, "y": -1}``. An increment is
    D = Y(x + h) - Y(x). Densities come from a fixed sample of U, and are good to a few percent.

    Parameters
    ----------
    correlation
        The correlation of the ground, one of ours or a GSTools covariance model.
    scale
        The standard deviation of the ground.
    patchiness
        sigma, the standard deviation of ln U, from 0 to 3. At 0 the ground is Gaussian.
    patches
        The correlation of H, which sets the size of the rough and the calm patches.
    location
        The mean level of the ground.
    noise
        The standard deviation of white noise.
    line_noise
        The standard deviation of an offset that each scan line has to itself. Lines run along x.
    features
        Particles, pits or outliers, as `Features`.
    ndim
        The dimensions of the field, 1 to 3. The tails depend on it, and the variogram does not.
    cell
        The size of a grid's cell: one number, or one for each of x, y and z. Kurtosis and
        densities are then those of fields on that grid, and otherwise on a fine one.

    Examples
    --------
    >>> model = xgsg.FilteredGSG(xgsg.Matern(20, 1), patchiness=0.6, patches=xgsg.Exponential(8))
    >>> model.increment_kurtosis([1, 30]).round(1)
    array([7.7, 4.3])
    >>> xgsg.simulate(model, {"y": 100, "x": 200}, seed=0).shape
    (100, 200)
    """

    correlation: Correlation
    scale: float = 1.0
    patchiness: float = 0.0
    patches: Correlation | None = None
    _: KW_ONLY
    location: float = 0.0
    noise: float = 0.0
    line_noise: float = 0.0
    features: Features | None = None
    ndim: int = 2
    cell: float | tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.ndim not in (1, 2, 3):
            raise ValueError(f"ndim must be 1, 2 or 3; got {self.ndim!r}.")
        if not isinstance(self.features, Features | None):
            raise TypeError(
                f"features must be xgsg.Features(cover, height, width); got {self.features!r}."
            )
        store(
            self,
            correlation=as_correlation(self.correlation),
            scale=positive("scale", self.scale),
            patchiness=checked("patchiness", self.patchiness, 0, 3, "[]"),
            patches=None if self.patches is None else as_correlation(self.patches),
            location=finite("location", self.location),
            noise=checked("noise", self.noise, 0, math.inf, "[)"),
            line_noise=checked("line_noise", self.line_noise, 0, math.inf, "[)"),
            ndim=int(self.ndim),
            cell=None if self.cell is None else lengths("cell", self.cell),
        )
        if self.patchiness and self.patches is None:
            raise ValueError(
                "A patchiness above 0 needs the size of the patches. Give their correlation, "
                "such as patches=xgsg.Exponential(length_scale)."
            )

    @property
    def mean(self) -> float:
        """The mean of Y: `location`, and what the features add."""
        return self.location + (self.features.mean(self.ndim) if self.features else 0.0)

    @property
    def variance(self) -> float:
        """The variance of Y, scale^2 + noise^2 + line_noise^2 + cover * height^2."""
        own = self.scale**2 + self.noise**2 + self.line_noise**2
        return own + (self.features.variance if self.features else 0.0)

    @property
    def kurtosis(self) -> float:
        """The kurtosis of Y, which is 3 for a Gaussian."""
        excess = 3 * self.scale**4 * (self._mean_square(None) - 1)
        excess += self.features.fourth_cumulant(self.ndim) if self.features else 0.0
        return 3 + excess / self.variance**2

    def pdf(self, y: Any) -> Any:
        """Return the density of Y."""
        return elementwise(lambda y: self._values.pdf(y - self.location), y)

    def cdf(self, y: Any) -> Any:
        """Return P(Y <= y)."""
        return elementwise(lambda y: self._values.cdf(y - self.location), y)

    def variogram(self, lag: Any) -> Any:
        """Return the semivariance <D^2> / 2, the sum of those of the ground, features and noise."""
        return elementwise(self._semivariance, *self._vector(lag))

    def increment_kurtosis(self, lag: Any) -> Any:
        """Return <D^4> / <D^2>^2, which is 3 for a Gaussian and NaN at lag zero.

        With w the squares of K(s + h) - K(s) scaled to sum to 1, and r the correlation of H, the
        ground alone has 3 sum_s sum_t w(s) w(t) exp(4 sigma^2 r(s - t)).
        """

        def kurtosis(lag: Lag, _: Floats) -> float:
            excess = 12 * self._ground_semivariance(*lag) ** 2 * (self._mean_square(lag) - 1)
            if self.features:
                excess += self.features.fourth_cumulant(self.ndim, self.features.apart(*lag))
            return 3 + excess / (2 * self._semivariance(*lag)) ** 2

        return self._at_each_lag(kurtosis, lambda d: np.nan * d, 0.0, lag)

    def increment_pdf(self, d: Any, lag: Any) -> Any:
        """Return the density of D, which is normal once U and the features' places are given."""
        return self._at_each_lag(lambda h, d: _increments(self, h).pdf(d), point_mass_pdf, d, lag)

    def increment_cdf(self, d: Any, lag: Any) -> Any:
        """Return P(D <= d). D is symmetric, so take the upper tail from -d."""
        return self._at_each_lag(
            lambda h, d: _increments(self, h).cdf(d), lambda d: np.heaviside(d, 1.0), d, lag
        )

    @property
    def gaussian_parts(self) -> tuple[Correlation | PatchyPart, ...]:
        """The ground, which is Gaussian once U is given."""
        if self.patches is None or not self.patchiness:
            return (self.correlation,)
        return (PatchyPart(self.correlation, self.patches, self.patchiness),)

    def realize(self, draws: Draws) -> Floats:
        """Return one field, made from its random numbers."""
        field = self.location + self.scale * draws.gaussian(0)
        if self.noise:
            field += self.noise * draws.generator().standard_normal(field.shape)
        if self.line_noise:
            field += self.line_noise * _line_offsets(draws, field.shape)
        if self.features:
            # Leading axes of one cell are padding, as far as the model has no such dimensions.
            first = 0
            while field.ndim - first > self.ndim and field.shape[first] + draws.corner[first] == 1:
                first += 1
            box = field[(0,) * first], draws.corner[first:], draws.spacings[first:]
            self.features.add_to(*box, partial(draws.shared, _FEATURES))
        return field

    def check_grid(self, ndim: int) -> None:
        """Warn if fields on a grid would not have the tails that this model's methods give."""
        if ndim != self.ndim and (self.patchiness or self.features):
            warn(
                f"This model has ndim={self.ndim} but the grid has {ndim} dimensions, so the "
                f"fields' tails differ from its kurtosis and densities. Make it with ndim={ndim}."
            )

    def _vector(self, lag: Any) -> tuple[Any, ...]:
        """Return the parts of a lag along x, y and z."""
        if isinstance(lag, Mapping):
            parts = vector_lag(lag)
            for axis, part in list(zip("xyz", parts, strict=True))[self.ndim :]:
                if np.any(np.abs(part) > 0):
                    raise ValueError(
                        f"A lag along {axis} needs more dimensions than this model's "
                        f"ndim={self.ndim}. Make it with a larger ndim."
                    )
            return parts
        major = self.correlation.terms[0][1].isotropic_map[0] if self.ndim > 1 else (1, 0, 0)
        return tuple(
            elementwise(lambda h, part=part: np.clip(h, -_FAR, _FAR) * part, lag) for part in major
        )

    def _ground_semivariance(self, x: Any, y: Any, z: Any) -> Any:
        return self.scale**2 * self.correlation.complement({"x": x, "y": y, "z": z})

    def _noise_semivariance(self, x: Any, y: Any, z: Any) -> Any:
        across = (y != 0) | (z != 0)
        return self.noise**2 * (across | (x != 0)) + self.line_noise**2 * across

    def _semivariance(self, *lag: Any) -> Any:
        total = self._ground_semivariance(*lag) + self._noise_semivariance(*lag)
        if self.features:
            total -= self.features.variance * np.expm1(-(self.features.apart(*lag) ** 2) / 4)
        return total

    def _at_each_lag(
        self,
        function: Callable[[Lag, Floats], Any],
        at_zero: Callable[[Floats], Floats],
        d: Any,
        lag: Any,
    ) -> Any:
        """Apply a function to each distinct lag and the increments that go with it."""

        def evaluate(d: Floats, *parts: Floats) -> Floats:
            lags = np.clip(np.column_stack(parts), -_FAR, _FAR)
            result = np.where((lags == 0).all(axis=1), at_zero(d), np.nan)
            for each in np.unique(lags[np.abs(lags).sum(axis=1) > 0], axis=0):
                chosen = (lags == each).all(axis=1)
                result[chosen] = function(tuple(each.tolist()), d[chosen])
            return result

        return elementwise(evaluate, d, *self._vector(lag))

    @cached_property
    def _torus(self) -> Torus:
        if self.cell is not None:
            return Torus(along_axes(self.cell, self.ndim), _SIDE[self.ndim]).spanning(
                self.correlation
            )
        parts = self.correlation, self.patches or self.correlation
        halving = (halving_distances(part, self.ndim) for part in parts)
        steps = np.minimum(*halving) / {1: 64, 2: 8, 3: 4}[self.ndim]
        return Torus(tuple(steps.tolist()), _SIDE[self.ndim])

    def _weights(self, lag: Lag | None) -> tuple[Torus, Floats]:
        torus, offset = self._torus.holding(lag[: self.ndim]) if lag else (self._torus, None)
        return torus, torus.weights(self.correlation, offset)

    def _mean_square(self, lag: Lag | None) -> float:
        if self.patches is None or not self.patchiness:
            return 1.0
        return mean_square(*self._weights(lag), self.patches, self.patchiness)

    def _ground(self, lag: Lag | None, variance: float, noise: float, step: float) -> NormalMixture:
        """Return the law of a value or an increment without the features."""
        logs, weights = np.zeros(1), np.ones(1)
        if self.patches is not None and self.patchiness:
            logs, weights = log_roughness(*self._weights(lag), self.patches, self.patchiness)
        return NormalMixture.centred(weights, variance * np.exp(logs) + noise, step)

    @cached_property
    def _values(self) -> NormalMixture:
        law = self._ground(None, self.scale**2, self.noise**2 + self.line_noise**2, 0.2)
        return law + self.features.value_law(self.ndim) if self.features else law


@lru_cache(maxsize=256)
def _increments(model: FilteredGSG, lag: Lag) -> NormalMixture:
    variances = 2 * model._ground_semivariance(*lag), 2 * model._noise_semivariance(*lag)
    law = model._ground(lag, *variances, 0.05)
    if model.features:
        law += model.features.increment_law(model.ndim, model.features.apart(*lag))
    return law


def _line_offsets(draws: Draws, shape: tuple[int, ...]) -> Floats:
    """Return a unit normal number for each line of a tile, the same in the tiles beside it."""
    first_layer, first_row, _ = (0, 0, *draws.corner)[-3:]
    layers, rows, _ = (1, 1, *shape)[-3:]
    first_block, skipped = divmod(first_row, _LINES_A_BLOCK)
    blocks = range(first_block, (first_row + rows - 1) // _LINES_A_BLOCK + 1)
    offsets = [
        [draws.shared(_LINES, layer, block).standard_normal(_LINES_A_BLOCK) for block in blocks]
        for layer in range(first_layer, first_layer + layers)
    ]
    return np.reshape(offsets, (layers, -1))[:, skipped : skipped + rows].reshape(*shape[:-1], 1)
