"""A GSG field as an instrument sees it: blurred, and with noise."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np

from xgsg.models.arguments import Floats, checked, elementwise, store
from xgsg.models.correlations import Correlation, vector_lag
from xgsg.models.features import along_axes, lengths
from xgsg.models.field import BlurredPart, Draws, FieldModel
from xgsg.models.footprint import Footprint, Pairs, conditional_variances
from xgsg.models.gsg import GSG
from xgsg.models.normal_mixture import NormalMixture
from xgsg.models.scale_mixture import point_mass_pdf

# By the number of dimensions, the widest footprint in cells. Work grows with the cells under it.
WIDEST = {1: 64.0, 2: 6.0, 3: 2.0}
_FARTHEST = 2**40
_OFFSETS_AT_ONCE = 128


@dataclass(frozen=True)
class BlurredGSG(FieldModel):
    """A GSG field seen through an instrument, Y = location + scale * K * (U G) + noise.

    K * is a Gaussian blur over the cells of a grid, the one of `scipy.ndimage.gaussian_filter`.
    It averages the U of neighbouring cells, which thins the tails and lowers the nugget.

    Methods broadcast over numbers, NumPy arrays and xarray objects. A lag is a distance along the
    correlation's major axis, or a vector such as ``{"x": 3, "y": -1}``; between whole cells,
    results are interpolated. Moments are exact. Densities come from a fixed sample of U, and
    their quantiles up to 0.999 are good to about 2%.

    Parameters
    ----------
    unblurred
        The field itself, a `GSG` with a correlation and a finite variance.
    footprint
        The standard deviation of the blur, in the unit of the lags.
    noise
        The standard deviation of white noise that is added after the blur.
    ndim
        The dimensions of the field, 1 to 3. The blur acts along all of them.
    cell
        The size of the cells that each have their own U: one number, or one for each of x, y, z.

    Examples
    --------
    >>> field = xgsg.GSG(xgsg.Lognormal(1.6), correlation=xgsg.Exponential(10))
    >>> seen = xgsg.BlurredGSG(field, footprint=1.0, noise=0.05)
    >>> [round(float(each.increment_kurtosis(1)), 1) for each in (field, seen)]
    [8.2, 3.2]
    >>> xgsg.simulate(seen, {"y": 100, "x": 200}, seed=0).shape
    (100, 200)
    """

    unblurred: GSG
    footprint: float = 0.0
    noise: float = 0.0
    _: KW_ONLY
    ndim: int = 2
    cell: float | tuple[float, ...] = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.unblurred, GSG):
            raise TypeError(f"unblurred must be an xgsg.GSG; got {self.unblurred!r}.")
        if not self.unblurred.is_spatial or self.unblurred.variance == math.inf:
            raise ValueError(
                "A blurred GSG needs a correlation, and a subordinator that has a variance; got "
                f"{self.unblurred!r}."
            )
        if self.ndim not in WIDEST:
            raise ValueError(f"ndim must be 1, 2 or 3; got {self.ndim!r}.")
        store(
            self,
            footprint=checked("footprint", self.footprint, 0, math.inf, "[)"),
            noise=checked("noise", self.noise, 0, math.inf, "[)"),
            ndim=int(self.ndim),
            cell=lengths("cell", self.cell),
        )
        check_width(self._blur)

    @property
    def mean(self) -> float:
        """The mean of Y, which is the location of the unblurred field."""
        return self.unblurred.location

    @property
    def variance(self) -> float:
        """The variance of Y."""
        return self._unit**2 * self._pairs(self._origin).variance(self._excess) + self.noise**2

    @property
    def kurtosis(self) -> float:
        """The kurtosis of Y, which is 3 for a Gaussian."""
        # The sum of a value and itself has 16 times its fourth cumulant.
        return 3 + float(self._cumulants(self._origin, 1)[0]) / 16 / self.variance**2

    @property
    def gaussian_parts(self) -> tuple[BlurredPart, ...]:
        """The blurred field, which is Gaussian once U is given."""
        return (BlurredPart(self._correlation, self.unblurred.subordinator, self._blur),)

    def realize(self, draws: Draws) -> Floats:
        """Return one field, made from its random numbers."""
        field = self.mean + self.unblurred.scale * draws.gaussian(0)
        if self.noise:
            field += self.noise * draws.generator().standard_normal(field.shape)
        return field

    def pdf(self, y: Any) -> Any:
        """Return the density of Y."""
        return elementwise(lambda y: _law(self, None).pdf(y - self.mean), y)

    def cdf(self, y: Any) -> Any:
        """Return P(Y <= y)."""
        return elementwise(lambda y: _law(self, None).cdf(y - self.mean), y)

    def variogram(self, lag: Any) -> Any:
        """Return the semivariance <D^2> / 2: the unblurred one, smoothed twice, plus noise^2."""
        return elementwise(lambda *h: self._between(self._semivariance, h), *self._vector(lag))

    def increment_kurtosis(self, lag: Any) -> Any:
        """Return <D^4> / <D^2>^2, which is 3 for a Gaussian and NaN at lag zero."""

        def excess(offsets: np.ndarray) -> Floats:
            return self._cumulants(offsets, -1) / (2 * self._semivariance(offsets)) ** 2

        return elementwise(lambda *h: 3 + self._between(excess, h, np.nan), *self._vector(lag))

    def increment_pdf(self, d: Any, lag: Any) -> Any:
        """Return the density of D, which is normal once U is given."""
        return self._over_increments(NormalMixture.pdf, point_mass_pdf, d, lag)

    def increment_cdf(self, d: Any, lag: Any) -> Any:
        """Return P(D <= d). D is symmetric, so take the upper tail from -d."""
        return self._over_increments(NormalMixture.cdf, lambda d: np.heaviside(d, 1.0), d, lag)

    @cached_property
    def _blur(self) -> Footprint:
        return Footprint(self.footprint, along_axes(self.cell, self.ndim))

    @property
    def _correlation(self) -> Correlation:
        return self.unblurred.gaussian_parts[0]

    @property
    def _unit(self) -> float:
        return self.unblurred.scale * self.unblurred.subordinator.moment(1)

    @property
    def _excess(self) -> float:
        return self.unblurred.subordinator.moment_excess(2)

    @property
    def _origin(self) -> np.ndarray:
        return np.zeros((1, self.ndim), int)

    def _pairs(self, offsets: np.ndarray) -> Pairs:
        return Pairs(self._blur, self._correlation, offsets)

    def _semivariance(self, offsets: np.ndarray) -> Floats:
        return self._unit**2 * self._pairs(offsets).semivariance(self._excess) + self.noise**2

    def _cumulants(self, offsets: np.ndarray, sign: int) -> Floats:
        if (subordinator := self.unblurred.subordinator).moment_excess(4) == math.inf:
            return np.full(len(offsets), np.inf)
        unit = self._pairs(offsets).fourth_cumulants(subordinator, sign, len(offsets))
        return self._unit**4 * unit[1:]

    def _vector(self, lag: Any) -> tuple[Any, ...]:
        """Return the parts of a lag along the model's axes."""
        if isinstance(lag, Mapping):
            parts = vector_lag(lag)
            if any(np.any(np.abs(part) > 0) for part in parts[self.ndim :]):
                raise ValueError(f"This lag needs more dimensions than ndim={self.ndim}.")
            return parts[: self.ndim]
        major = self._correlation.terms[0][1].isotropic_map[0] if self.ndim > 1 else (1,)
        return tuple(
            elementwise(lambda h, part=part: np.clip(h, -1e300, 1e300) * part, lag)
            for part in major[: self.ndim]
        )

    def _corners(self, lag: tuple[Floats, ...]) -> tuple[np.ndarray, np.ndarray, Floats]:
        """Return the whole offsets around some lags, and each lag's places and weights in them.

        The weights of a lag that is zero or NaN are NaN.
        """
        cells = np.clip(np.column_stack(lag) / self._blur.cell, -_FARTHEST, _FARTHEST)
        cells = np.where(np.abs(cells - np.rint(cells)) < 1e-6, np.rint(cells), cells)[:, None]
        corners = np.floor(cells) + list(product((0, 1), repeat=self.ndim))
        weights = np.prod(1 - np.abs(corners - cells), axis=-1) * corners.any(axis=-1)
        is_used = weights > 0
        offsets, found = np.unique(corners[is_used].astype(int), axis=0, return_inverse=True)
        places = np.full(weights.shape, -1)
        places[is_used] = found.ravel()
        return offsets, places, weights / weights.sum(axis=1, keepdims=True)

    def _between(
        self, function: Callable[[np.ndarray], Floats], lag: tuple[Floats, ...], at_zero: float = 0
    ) -> Floats:
        """Interpolate a function of whole offsets."""
        offsets, places, weights = self._corners(lag)
        starts = range(0, len(offsets), _OFFSETS_AT_ONCE)
        values = [function(offsets[start : start + _OFFSETS_AT_ONCE]) for start in starts]
        found = np.sum(weights * np.concatenate([*values, [0.0]])[places], axis=1)
        return np.where(_is_zero(lag, weights), at_zero, found)

    def _over_increments(
        self,
        function: Callable[[NormalMixture, Floats], Floats],
        at_zero: Callable[[Floats], Floats],
        d: Any,
        lag: Any,
    ) -> Any:
        def evaluate(d: Floats, *lag: Floats) -> Floats:
            offsets, places, weights = self._corners(lag)
            found = 0 * weights.sum(axis=1)
            for place, offset in enumerate(offsets.tolist()):
                rows, corner = np.nonzero(places == place)
                found[rows] += weights[rows, corner] * function(_law(self, tuple(offset)), d[rows])
            return np.where(_is_zero(lag, weights), at_zero(d), found)

        return elementwise(evaluate, d, *self._vector(lag))


def check_width(footprint: Footprint) -> None:
    """Refuse a footprint that covers too many cells."""
    cells, ndim = footprint.width / min(footprint.cell), len(footprint.cell)
    if cells > WIDEST[ndim] * (1 + 1e-9):
        raise ValueError(
            f"A footprint of {footprint.width:g} is {cells:.3g} cells, and in {ndim}-D it can be "
            f"at most {WIDEST[ndim]:g}. It is in the unit of the coordinates, in which a cell is "
            f"{min(footprint.cell):g}. So wide a blur leaves next to nothing of the tails."
        )


def _is_zero(lag: tuple[Floats, ...], weights: Floats) -> np.ndarray:
    return np.isnan(weights[:, 0]) & ~np.isnan(lag).any(axis=0)


@lru_cache(maxsize=512)
def _law(model: BlurredGSG, offset: tuple[int, ...] | None) -> NormalMixture:
    """Return the law of an increment, or at None that of a value less the mean."""
    subordinator, noise = model.unblurred.subordinator, model.noise**2 * (2 if offset else 1)
    unit = conditional_variances(model._blur, subordinator, model._correlation, offset)
    return NormalMixture.centred(np.full(unit.size, 1 / unit.size), model._unit**2 * unit + noise)
