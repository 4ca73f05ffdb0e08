"""The Generalized Sub-Gaussian model."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xgsg.models.arguments import Floats, elementwise, finite, positive, store, whole_order
from xgsg.models.correlations import Correlation
from xgsg.models.field import Draws, FieldModel
from xgsg.models.gstools_bridge import as_correlation
from xgsg.models.joint import joint_pdf
from xgsg.models.scale_mixture import ScaleMixture, point_mass_pdf
from xgsg.models.scipy_subordinator import as_subordinator
from xgsg.models.subordinator import Size, Subordinator, exp_or_inf


@dataclass(frozen=True)
class GSG(FieldModel):
    """The Generalized Sub-Gaussian model, Y(x) = location + scale * U(x) * G(x).

    G is a stationary Gaussian field of unit variance, and U > 0 is drawn afresh at every point
    (Riva et al. 2015, doi:10.1016/j.jhydrol.2015.06.066; Siena et al. 2020,
    doi:10.1029/2020WR027436). Below, u_q = <U^q>, and D = Y(x + h) - Y(x) is an increment.

    Methods broadcast over numbers, NumPy arrays and xarray objects. A lag is a distance along the
    correlation's major axis, or a vector such as ``{"x": 3, "y": -1}``. Methods for two points
    take either `lag` or `rho`, the correlation of G between them. A moment that does not exist is
    infinite.

    Parameters
    ----------
    subordinator
        The law of U: `Lognormal`, `Pareto`, `Gamma`, `Stable`, or a frozen positive SciPy
        distribution.
    scale
        The papers' global scale parameter: the standard deviation of G times the scale of U.
    location
        The centre of Y.
    correlation
        The correlation of G, one of ours or a GSTools covariance model. Only lags need it.

    Examples
    --------
    >>> model = xgsg.GSG(xgsg.Lognormal(1.5), scale=1.2, correlation=xgsg.Exponential(10))
    >>> print(f"{model.variance:.3f} {model.kurtosis:.3f}")
    2.374 8.155
    """

    subordinator: Subordinator
    scale: float = 1.0
    location: float = 0.0
    correlation: Correlation | None = None

    def __post_init__(self) -> None:
        store(
            self,
            subordinator=as_subordinator(self.subordinator),
            scale=positive("scale", self.scale),
            location=finite("location", self.location),
            correlation=None if self.correlation is None else as_correlation(self.correlation),
        )

    @property
    def mean(self) -> float:
        """The centre of Y, which is `location`."""
        return self.location

    @property
    def variance(self) -> float:
        """The variance of Y, scale^2 u_2."""
        return self._scaled_moment(2)

    @property
    def kurtosis(self) -> float:
        """The kurtosis of Y, 3 u_4 / u_2^2."""
        return 3 + self.excess_kurtosis

    @property
    def excess_kurtosis(self) -> float:
        """The kurtosis of Y less that of a Gaussian."""
        second, fourth = self.subordinator.moment_excess(2), self.subordinator.moment_excess(4)
        if fourth == math.inf:
            return math.inf
        return 3 * (fourth - second * (2 + second)) / (1 + second) ** 2

    @property
    def nugget(self) -> float:
        """The variogram just beyond lag zero: scale^2 (u_2 - u_1^2), plus any nugget of G."""
        own = 0.0 if self.correlation is None else self.correlation.total_nugget
        return self._mean_spread(2) * (self.subordinator.moment_excess(2) + own)

    @property
    def integral_scale(self) -> float:
        """The integral scale of Y along the major axis: u_1^2 / u_2 times that of G."""
        return self._spatial.integral_scale / (1 + self.subordinator.moment_excess(2))

    @property
    def gaussian_parts(self) -> tuple[Correlation, ...]:
        """The correlation of G."""
        return (self._spatial,)

    def realize(self, draws: Draws) -> Floats:
        """Return one field: G times a U drawn afresh in each cell, scaled and shifted."""
        field = draws.gaussian(0)
        field *= self.subordinator.sample(draws.generator(), field.shape)
        field *= self.scale
        field += self.location
        return field

    def moment(self, order: int) -> float:
        """Return the central moment <(Y - location)^order>; odd ones are 0 where they exist."""
        size = self.absolute_moment(order := whole_order(order))
        return 0.0 if order % 2 and size < math.inf else size

    def absolute_moment(self, order: float) -> float:
        """Return <|Y - location|^q> = scale^q u_q 2^(q/2) Gamma((q + 1) / 2) / sqrt(pi)."""
        order = finite("order", order)
        return self._scaled_moment(order) * _normal_moment(order) if order > -1 else math.inf

    def pdf(self, y: Any) -> Any:
        """Return the density of Y, the mean over U of a normal density of spread scale * U."""
        return elementwise(lambda y: self._values.pdf(self._standard(y)) / self.scale, y)

    def logpdf(self, y: Any) -> Any:
        """Return the log-density of Y, which stays finite where the density underflows."""
        shift = math.log(self.scale)
        return elementwise(lambda y: self._values.logpdf(self._standard(y)) - shift, y)

    def cdf(self, y: Any) -> Any:
        """Return P(Y <= y)."""
        return elementwise(lambda y: self._values.sf(-self._standard(y)), y)

    def sf(self, y: Any) -> Any:
        """Return P(Y > y), accurate far into the tail."""
        return elementwise(lambda y: self._values.sf(self._standard(y)), y)

    def ppf(self, probability: Any) -> Any:
        """Return the quantile of Y, the inverse of `cdf`; NaN outside [0, 1]."""
        return elementwise(lambda p: self.location - self.scale * self._values.isf(p), probability)

    def sample(self, rng: Any = None, size: Size = None) -> Any:
        """Draw independent values of Y from a NumPy generator or a seed. Fields: `simulate`."""
        rng = np.random.default_rng(rng)
        normal = rng.standard_normal(size)
        return self.location + self.scale * self.subordinator.sample(rng, size) * normal

    def increment_pdf(self, d: Any, lag: Any = None, *, rho: Any = None) -> Any:
        """Return the density of D: normal with variance scale^2 (U1^2 + U2^2 - 2 rho U1 U2)."""
        return self._over_increments(
            lambda law, d: law.pdf(d / self.scale) / self.scale,
            point_mass_pdf,
            d,
            *self._separation(lag, rho),
        )

    def increment_cdf(self, d: Any, lag: Any = None, *, rho: Any = None) -> Any:
        """Return P(D <= d). D is symmetric, so take the upper tail from -d."""
        return self._over_increments(
            lambda law, d: law.sf(-d / self.scale),
            lambda d: np.heaviside(d, 1.0),
            d,
            *self._separation(lag, rho),
        )

    def joint_pdf(self, first: Any, second: Any, lag: Any = None, *, rho: Any = None) -> Any:
        """Return the joint density of Y at two points.

        It is the mean over U1 and U2 of a bivariate normal density with spreads scale * U1 and
        scale * U2. Each value is a double integral, so this is much slower than `pdf`.
        """
        complement, _ = self._separation(lag, rho)
        if np.any((complement == 0) | (complement == 2)):
            raise ValueError("The joint density needs a lag other than 0, or -1 < rho < 1.")

        def density(first: Floats, second: Floats, complement: Floats) -> Floats:
            unit = joint_pdf(
                self.subordinator, self._standard(first), self._standard(second), complement
            )
            return unit / self.scale**2

        return elementwise(density, first, second, complement)

    def increment_moment(self, order: int, lag: Any = None, *, rho: Any = None) -> Any:
        """Return <D^order>. Odd moments are 0 where they exist.

        <D^2> = 2 scale^2 (u_2 - u_1^2 rho), and
        <D^4> = 6 scale^4 (u_4 - 4 u_3 u_1 rho + u_2^2 (1 + 2 rho^2)).
        """
        order = whole_order(order)
        if order % 2 == 0 and order not in (2, 4):
            return self.increment_absolute_moment(order, lag, rho=rho)

        def moment(complement: Floats, apart: Floats) -> Floats:
            if self._scaled_moment(order) == math.inf:
                return np.where(apart == 0, 0.0, np.inf + complement)
            if order % 2:
                return 0 * complement
            size = self._mean_spread(order)
            return np.where(apart == 0, 0.0, size * self._relative_moment(order, complement))

        return elementwise(moment, *self._separation(lag, rho))

    def increment_absolute_moment(self, order: float, lag: Any = None, *, rho: Any = None) -> Any:
        """Return the structure function <|D|^order>, for any real order."""
        order = finite("order", order)

        def moment(law: ScaleMixture, _: Floats) -> Any:
            if order <= -1:
                return np.inf
            spread = np.exp(order * math.log(self.scale) + law.log_spread_moment(order))
            return spread * _normal_moment(order)

        return self._over_increments(moment, lambda d: d**order, 0.0, *self._separation(lag, rho))

    def increment_kurtosis(self, lag: Any = None, *, rho: Any = None) -> Any:
        """Return <D^4> / <D^2>^2, which is 3 for a Gaussian and NaN at lag zero."""

        def kurtosis(complement: Floats, apart: Floats) -> Floats:
            ratio = np.inf + complement
            if self.subordinator.moment_excess(4) < math.inf:
                ratio = (
                    self._relative_moment(4, complement) / self._relative_moment(2, complement) ** 2
                )
            return np.where(apart == 0, np.nan, ratio)

        return elementwise(kurtosis, *self._separation(lag, rho))

    def variogram(self, lag: Any) -> Any:
        """Return the semivariance, scale^2 (u_2 - u_1^2 rho) beyond lag zero."""
        return self.increment_moment(2, lag) / 2

    def covariance(self, lag: Any) -> Any:
        """Return the covariance of Y: its variance at lag zero, and scale^2 u_1^2 rho beyond."""
        sill = self._mean_spread(2)
        return elementwise(
            lambda rho, distance: np.where(distance == 0, self.variance, sill * rho),
            self._spatial(lag),
            self._spatial._as_distance(lag),
        )

    @property
    def _spatial(self) -> Correlation:
        if self.correlation is None:
            raise ValueError(
                "This model has no correlation, so it says nothing about lags. Make it with "
                "correlation=xgsg.Exponential(length_scale), say, or give rho= for an increment."
            )
        return self.correlation

    @property
    def _values(self) -> ScaleMixture:
        return ScaleMixture(self.subordinator)

    def _increment_width(self, lag: Any) -> Any:
        width = super()._increment_width(lag)
        if self.variance < math.inf:
            return width
        return np.where(np.isinf(width), self.scale * self.subordinator.isf(0.01), width)

    def _standard(self, y: Floats) -> Floats:
        return (y - self.location) / self.scale

    def _relative_moment(self, order: int, complement: Floats) -> Floats:
        """Return <D^2> or <D^4> in units of scale * u_1, in terms that vanish together."""
        second = self.subordinator.moment_excess(2)
        if order == 2:
            return 2 * (second + complement)
        third, fourth = self.subordinator.moment_excess(3), self.subordinator.moment_excess(4)
        rho = 1 - complement
        tails = fourth - 4 * rho * third + second * (2 + second) * (1 + 2 * rho**2)
        return 6 * (2 * complement**2 + tails)

    def _over_increments(
        self,
        function: Callable[[ScaleMixture, Floats], Any],
        if_always_zero: Callable[[Floats], Floats],
        *arguments: Any,
    ) -> Any:
        """Apply a function to the law of D at each distinct separation."""

        def evaluate(d: Floats, complement: Floats, apart: Floats) -> Floats:
            still = (complement == 0) & ((apart == 0) | self.subordinator.is_gaussian)
            result = np.where(still, if_always_zero(d), np.nan)
            for value in np.unique(complement[~still & ~np.isnan(complement)]):
                chosen = (complement == value) & ~still
                result[chosen] = function(ScaleMixture(self.subordinator, float(value)), d[chosen])
            return result

        return elementwise(evaluate, *arguments)

    def _scaled_moment(self, order: float) -> float:
        """Return <(scale U)^order>, whose factors may each be out of range."""
        return exp_or_inf(order * math.log(self.scale) + self.subordinator.log_moment(order))

    def _mean_spread(self, power: int) -> float:
        """Return (scale u_1)^power."""
        return exp_or_inf(power * (math.log(self.scale) + self.subordinator.log_moment(1)))

    def _separation(self, lag: Any, rho: Any) -> tuple[Any, Any]:
        """Return 1 - rho, and whether the two points differ and so have their own U."""
        if (lag is None) == (rho is None):
            raise TypeError("Give exactly one of lag= (a distance) and rho= (a correlation of G).")
        if rho is None:
            apart = elementwise(lambda h: 1.0 * (h != 0), self._spatial._as_distance(lag))
            return self._spatial.complement(lag), apart
        return elementwise(_checked_complement, rho), 1.0


def _checked_complement(rho: Floats) -> Floats:
    if (outside := np.abs(rho) > 1).any():
        raise ValueError(f"rho must lie in [-1, 1]; got {float(rho[outside][0])!r}.")
    return 1 - rho


def _normal_moment(order: float) -> float:
    """Return <|G|^order> for a standard normal G."""
    return exp_or_inf(order / 2 * math.log(2) + math.lgamma((order + 1) / 2) - math.lgamma(0.5))
