"""Correlation models of a stationary Gaussian field, with anisotropy and a nugget."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from scipy import special

from xgsg.display import Tabled
from xgsg.models.arguments import Floats, checked, elementwise, finite, positive, store
from xgsg.models.gstools_export import to_gstools


def _one_or_several(name: str, value: Any, count: int, check: Callable[..., float]) -> Any:
    if isinstance(value, float | str) or np.ndim(value) == 0:
        return check(name, value)
    if len(value) != count:
        raise ValueError(f"{name} must be one number, or {count} in 3-D; got {value!r}.")
    return tuple(check(name, part) for part in value)


def vector_lag(lag: Mapping[str, Any]) -> tuple[Any, ...]:
    """Return the parts of a lag along x, y and z."""
    if not lag or set(lag) - set("xyz"):
        raise ValueError(f'A vector lag has the keys "x", "y" and "z"; got {list(lag)}.')
    return tuple(lag.get(axis, 0.0) for axis in "xyz")


def _turn(first: int, second: int, degrees: float) -> Floats:
    """Return the rotation that carries one axis towards another."""
    cosine, sine = special.cosdg(degrees), special.sindg(degrees)
    matrix = np.eye(3)
    matrix[first, first] = matrix[second, second] = cosine
    matrix[second, first], matrix[first, second] = sine, -sine
    return matrix


@dataclass(frozen=True, repr=False)
class Correlation(Tabled, ABC):
    """A correlation function rho, with geometric anisotropy and a nugget.

    Calling a model gives rho at a distance along its major axis. Wherever a lag is taken, a
    mapping such as ``{"x": 3, "y": -1}`` gives a vector lag instead. A new model is a frozen
    dataclass that defines `_correlation` and `_integral_scale`.

    Parameters
    ----------
    ratio
        Length along the minor axis over length along the major one. In 3-D, a pair: for the
        second and the third axis. One number serves both.
    angle
        Degrees of the major axis anticlockwise from +x. In 3-D, a triple: that angle, then the
        rise of the major axis towards +z, then a right-handed roll about it.
    nugget
        The fraction of the variance that is uncorrelated, from 0 to 1.

    Examples
    --------
    >>> layers = xgsg.Exponential(10, ratio=0.1)
    >>> print(f"{layers(10):.3f} {layers.at(x=0, y=1):.3f}")
    0.368 0.368
    """

    ratio: float | tuple[float, float] = field(default=1.0, kw_only=True)
    angle: float | tuple[float, float, float] = field(default=0.0, kw_only=True)
    nugget: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        store(
            self,
            ratio=_one_or_several("ratio", self.ratio, 2, positive),
            angle=_one_or_several("angle", self.angle, 3, finite),
            nugget=checked("nugget, a fraction of the variance,", self.nugget, 0, 1, "[]"),
        )

    def __repr__(self) -> str:
        shown = sorted(fields(self), key=lambda item: bool(item.kw_only))
        listed = ", ".join(
            f"{item.name}={getattr(self, item.name)!r}"
            for item in shown
            if item.repr and getattr(self, item.name) != item.default
        )
        return f"{type(self).__name__}({listed})"

    def __call__(self, lag: Any) -> Any:
        """Return rho at a distance along the major axis."""
        return elementwise(self._with_nugget, self._as_distance(lag))

    def at(self, x: Any, y: Any = 0.0, z: Any = 0.0) -> Any:
        """Return rho at a vector lag."""
        return self(self.distance(x, y, z))

    def complement(self, lag: Any) -> Any:
        """Return 1 - rho, the variogram of a unit field, without cancellation at short lags."""
        return elementwise(self._complement_with_nugget, self._as_distance(lag))

    def distance(self, x: Any, y: Any = 0.0, z: Any = 0.0) -> Any:
        """Return the lag along the major axis that is as correlated as a vector lag."""
        matrix = self.isotropic_map

        def length(*lag: Floats) -> Floats:
            return np.sqrt(sum((a * lag[0] + b * lag[1] + c * lag[2]) ** 2 for a, b, c in matrix))

        return elementwise(length, x, y, z)

    @property
    def integral_scale(self) -> float:
        """The integral of rho along the major axis. A nugget shortens it."""
        return (1 - self.nugget) * self._integral_scale()

    @property
    def total_nugget(self) -> float:
        """1 - rho just beyond lag zero, which counts the nuggets of any nested structures."""
        return self.nugget

    @property
    def terms(self) -> "tuple[tuple[float, Correlation], ...]":
        """Weights, and models with one anisotropy each, that sum to this model.

        There are several only where nested structures differ in anisotropy.
        """
        return ((1.0, self),)

    @property
    def max_ndim(self) -> int:
        """The most dimensions in which this is a valid correlation."""
        return 3

    @property
    def isotropic_map(self) -> Floats:
        """The 3 x 3 matrix that takes a lag (x, y, z) to a space where rho is isotropic."""
        ratios = self.ratio if isinstance(self.ratio, tuple) else (self.ratio, self.ratio)
        if isinstance(self.angle, tuple):
            bearing, rise, roll = self.angle
            axes = _turn(0, 1, bearing) @ _turn(0, 2, rise) @ _turn(1, 2, roll)
        else:
            axes = _turn(0, 1, self.angle)
        return axes.T / np.array([1.0, *ratios])[:, None]

    def to_gstools(self, dim: int | None = None, variance: float = 1.0) -> Any:
        """Return the equal GSTools covariance model.

        Parameters
        ----------
        dim
            Its number of dimensions: by default 2, or 3 if the anisotropy is given in 3-D.
        variance
            Its sill, nugget included.
        """
        return to_gstools(self, dim, positive("variance", variance))

    def _as_distance(self, lag: Any) -> Any:
        return self.distance(*vector_lag(lag)) if isinstance(lag, Mapping) else lag

    def _with_nugget(self, lag: Floats) -> Floats:
        rho = (1 - self.nugget) * self._correlation(np.abs(lag))
        return np.where(lag == 0, 1.0, np.where(np.isinf(lag), 0.0, rho))

    def _complement_with_nugget(self, lag: Floats) -> Floats:
        complement = self.nugget + (1 - self.nugget) * self._complement(np.abs(lag))
        return np.where(lag == 0, 0.0, np.where(np.isinf(lag), 1.0, complement))

    @abstractmethod
    def _correlation(self, distance: Floats) -> Floats:
        """Return rho, without the nugget, for a flat array of positive distances."""

    def _complement(self, distance: Floats) -> Floats:
        return 1 - self._correlation(distance)

    @abstractmethod
    def _integral_scale(self) -> float:
        """Return the integral of `_correlation` from zero to infinity."""


@dataclass(frozen=True, repr=False)
class _OneLength(Correlation):
    length_scale: float

    def __post_init__(self) -> None:
        super().__post_init__()
        store(self, length_scale=positive("length_scale", self.length_scale))

    def _integral_scale(self) -> float:
        return self.length_scale


@dataclass(frozen=True, repr=False)
class Exponential(_OneLength):
    """The exponential correlation, rho = exp(-h / l).

    Parameters
    ----------
    length_scale
        l, which is also the integral scale.
    ratio, angle, nugget
        See `Correlation`.

    Examples
    --------
    >>> xgsg.Exponential(10)([0, 10, 30]).round(3).tolist()
    [1.0, 0.368, 0.05]
    """

    def _correlation(self, distance: Floats) -> Floats:
        return np.exp(distance / -self.length_scale)

    def _complement(self, distance: Floats) -> Floats:
        return -np.expm1(distance / -self.length_scale)


@dataclass(frozen=True, repr=False)
class Gaussian(_OneLength):
    """The Gaussian correlation, rho = exp(-pi h^2 / (4 l^2)), for very smooth fields.

    Parameters
    ----------
    length_scale
        l, which is also the integral scale.
    ratio, angle, nugget
        See `Correlation`.

    Examples
    --------
    >>> xgsg.Gaussian(10)([0, 10, 30]).round(3).tolist()
    [1.0, 0.456, 0.001]
    """

    def _correlation(self, distance: Floats) -> Floats:
        return np.exp(-math.pi / 4 * (distance / self.length_scale) ** 2)

    def _complement(self, distance: Floats) -> Floats:
        return -np.expm1(-math.pi / 4 * (distance / self.length_scale) ** 2)


@dataclass(frozen=True, repr=False)
class Spherical(_OneLength):
    """The spherical correlation, rho = 1 - 3 h / (2 l) + h^3 / (2 l^3) up to h = l, then 0.

    Parameters
    ----------
    length_scale
        l, the range. The integral scale is 3 l / 8.
    ratio, angle, nugget
        See `Correlation`.

    Examples
    --------
    >>> xgsg.Spherical(10)([0, 5, 10]).tolist()
    [1.0, 0.3125, 0.0]
    """

    def _correlation(self, distance: Floats) -> Floats:
        x = np.minimum(distance / self.length_scale, 1.0)
        return (1 - x) ** 2 * (1 + x / 2)

    def _complement(self, distance: Floats) -> Floats:
        x = np.minimum(distance / self.length_scale, 1.0)
        return x * (3 - x * x) / 2

    def _integral_scale(self) -> float:
        return 3 * self.length_scale / 8


@dataclass(frozen=True, repr=False)
class Matern(_OneLength):
    """The Matern correlation, rho = 2^(1 - nu) x^nu K_nu(x) / Gamma(nu).

    Here x = (h / l) sqrt(pi) Gamma(nu + 1/2) / Gamma(nu), which makes l the integral scale. So
    nu = 1/2 is ``Exponential(l)``, and a large nu approaches ``Gaussian(l)``.

    Parameters
    ----------
    length_scale
        l, which is also the integral scale.
    smoothness
        nu, above 0 and at most 100.
    ratio, angle, nugget
        See `Correlation`.

    Examples
    --------
    A smoothness of a half gives the exponential.

    >>> xgsg.Matern(10, smoothness=0.5)([0, 10, 30]).round(3).tolist()
    [1.0, 0.368, 0.05]
    """

    smoothness: float

    def __post_init__(self) -> None:
        super().__post_init__()
        store(self, smoothness=checked("smoothness", self.smoothness, 0, 100, "(]"))

    @property
    def _decay_length(self) -> float:
        return self.length_scale / (math.sqrt(math.pi) * float(special.poch(self.smoothness, 0.5)))

    def _bessel_form(self, x: Floats) -> Floats:
        nu, x = self.smoothness, np.minimum(x, 1e4)
        factor = np.exp(nu * np.log(x / 2) - x + math.log(2) - math.lgamma(nu))
        return factor * special.kve(nu, x)

    def _mixture_complement(self, x: Floats) -> Floats:
        """Return 1 - rho as the mean of 1 - exp(-x^2 / (4 S)) for S gamma with shape nu."""
        nu = self.smoothness
        step = 0.25 / max(1.0, math.sqrt(nu) / 2)
        lowest = max(2 * math.log(x.min() / 2) - 36 / nu, -700.0)
        logs = np.arange(math.log(2 * nu + 50), lowest, -step)
        weights = step * np.exp(nu * logs - np.exp(logs) - math.lgamma(nu))
        complement = np.zeros_like(x)
        for start in range(0, x.size, 1024):
            part = slice(start, start + 1024)
            complement[part] = -np.expm1(np.outer(-(x[part] ** 2) / 4, np.exp(-logs))) @ weights
        return complement

    def _correlation(self, distance: Floats) -> Floats:
        x = distance / self._decay_length
        rho = self._bessel_form(x)
        if (overflowed := (x > 0) & ~np.isfinite(rho)).any():
            rho[overflowed] = 1 - self._mixture_complement(x[overflowed])
        return np.minimum(rho, 1.0)

    def _complement(self, distance: Floats) -> Floats:
        x = distance / self._decay_length
        complement = 1 - self._bessel_form(x)
        if (close := (x > 0) & ~(complement > 1e-4)).any():
            complement[close] = self._mixture_complement(x[close])
        return complement


@dataclass(frozen=True, repr=False)
class TPV(Correlation):
    """The truncated power variogram: a continuum of modes between two cutoffs.

    Between the cutoffs the variogram grows as h^(2H). With Gamma(., .) the upper incomplete gamma
    function (Riva et al. 2015, doi:10.1016/j.jhydrol.2015.06.066)::

        c(h; L) = L^(2H) (exp(-x) - x^p Gamma(1 - p, x))
        rho(h) = (c(h; upper) - c(h; lower)) / (upper^(2H) - lower^(2H))

    Exponential modes have x = h / L and p = 2H; Gaussian ones x = pi h^2 / (4 L^2) and p = H. The
    papers' coefficient A gives a model's ``scale**2 = A (upper^(2H) - lower^(2H)) / (2H)``.

    Parameters
    ----------
    hurst
        H, between 0 and 1/2 for exponential modes and between 0 and 1 for Gaussian ones.
    lower, upper
        The integral scales of the shortest and the longest mode. `lower` may be 0.
    modes
        "exponential" or "gaussian".
    ratio, angle, nugget
        See `Correlation`.

    Examples
    --------
    Between the cutoffs, doubling the lag multiplies 1 - rho by 2^(2 hurst).

    >>> rough = xgsg.TPV(hurst=0.25, lower=1e-6, upper=1e6)
    >>> print(f"{rough.complement(2) / rough.complement(1):.2f}")
    1.41
    """

    hurst: float
    lower: float
    upper: float
    modes: str = "exponential"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.modes not in ("exponential", "gaussian"):
            raise ValueError(f'modes must be "exponential" or "gaussian"; got {self.modes!r}.')
        highest = 0.5 if self.modes == "exponential" else 1.0
        upper = positive("upper", self.upper)
        store(
            self,
            hurst=checked(f"hurst, with {self.modes} modes,", self.hurst, 0, highest),
            lower=checked("lower, being below upper,", self.lower, 0, upper, "[)"),
            upper=upper,
        )

    def _span(self, power: float) -> float:
        """Return 1 - (lower / upper)^power."""
        return -math.expm1(power * math.log(self.lower / self.upper)) if self.lower else 1.0

    def _terms(self, distance: Floats) -> tuple[Floats, Floats, float, Floats]:
        """Return x at each cutoff, the weight of the lower one, and the two gamma terms' sum."""
        long, short, power = distance / self.upper, distance / self.lower, 2 * self.hurst
        if self.modes == "gaussian":
            long, short, power = math.pi / 4 * long**2, math.pi / 4 * short**2, self.hurst
        # Both cutoffs share the factor L^(2H) x^p, so their gamma functions are subtracted
        # first, from whichever side is the smaller.
        order, near, between = 1 - power, short < 1, np.empty_like(long)
        between[near] = special.gammainc(order, short[near]) - special.gammainc(order, long[near])
        far = ~near
        between[far] = special.gammaincc(order, long[far]) - special.gammaincc(order, short[far])
        weight = (self.lower / self.upper) ** (2 * self.hurst)
        return long, short, weight, long**power * math.gamma(order) * between

    def _correlation(self, distance: Floats) -> Floats:
        long, short, weight, gammas = self._terms(distance)
        rho = (np.exp(-long) - weight * np.exp(-short) - gammas) / self._span(2 * self.hurst)
        return np.clip(rho, 0.0, 1.0)

    def _complement(self, distance: Floats) -> Floats:
        long, short, weight, gammas = self._terms(distance)
        return (weight * np.expm1(-short) - np.expm1(-long) + gammas) / self._span(2 * self.hurst)

    def _integral_scale(self) -> float:
        power = 2 * self.hurst
        return self.upper * power / (1 + power) * self._span(1 + power) / self._span(power)
