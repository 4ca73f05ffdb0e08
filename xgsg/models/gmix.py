"""The Gaussian-mixture model."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from xgsg.models.arguments import (
    Floats,
    checked,
    elementwise,
    finite,
    positive,
    store,
    whole_order,
)
from xgsg.models.correlations import Correlation
from xgsg.models.field import Draws
from xgsg.models.gsg import GSG
from xgsg.models.gstools_bridge import as_correlation
from xgsg.models.indicator import LatentCorrelation
from xgsg.models.mixed import MixedModel
from xgsg.models.scale_mixture import point_mass_pdf
from xgsg.models.subordinator import Size
from xgsg.models.subordinators import Lognormal

# The weight, mean and variance of each normal in a mixture.
Normals = list[tuple[Any, Any, Any]]


def _pair(name: str, given: Any, check: Callable[[Any], Any]) -> tuple[Any, Any]:
    try:
        first, second = given
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair, for components A and B; got {given!r}.") from None
    return check(first), check(second)


def _pdf(x: Floats, normals: Normals) -> Any:
    return sum(
        weight * np.exp(-((x - mean) ** 2) / (2 * variance)) / np.sqrt(2 * math.pi * variance)
        for weight, mean, variance in normals
    )


def _probability(x: Floats, normals: Normals, side: Any = 1) -> Any:
    """Return the probability below x, or above it if `side` is -1."""
    return sum(w * special.ndtr(side * (x - mean) / np.sqrt(v)) for w, mean, v in normals)


def _moment(order: int, normals: Normals) -> Any:
    return sum(
        math.comb(order, 2 * j) * math.prod(range(1, 2 * j, 2)) * w * v**j * m ** (order - 2 * j)
        for w, m, v in normals
        for j in range(order // 2 + 1)
    )


def _absolute_moment(order: float, normals: Normals) -> Any:
    if order <= -1:
        return math.inf + sum(weight for weight, _, _ in normals)
    constant = special.gamma((order + 1) / 2) / math.sqrt(math.pi)
    return constant * sum(
        w * (2 * v) ** (order / 2) * special.hyp1f1(-order / 2, 0.5, -(m**2) / (2 * v))
        for w, m, v in normals
    )


@dataclass(frozen=True)
class GMIX(MixedModel):
    """The Gaussian-mixture model, Y(x) = I(x) Y_A(x) + (1 - I(x)) Y_B(x).

    I is a field of ones and zeros, and Y_A and Y_B are Gaussian fields; all three are stationary
    and independent (Siena et al. 2023, doi:10.1016/j.jhydrol.2022.128849). Below, p is the
    weight, q = 1 - p, d = mu_A - mu_B, and D = Y(x + h) - Y(x) is an increment.

    Methods broadcast over numbers, NumPy arrays and xarray objects. A lag is a distance along the
    indicator's major axis, or a vector such as ``{"x": 3, "y": -1}``.

    Parameters
    ----------
    weight
        p, the share of component A, between 0 and 1.
    means, variances
        Of A and of B. Fits call the component with the higher mean A; a model need not.
    correlations
        Of Y_A and of Y_B. Only lags need them.
    indicator
        The correlation of I. Only lags need it.

    Examples
    --------
    >>> model = xgsg.GMIX(weight=0.25, means=(4, 0), variances=(1, 1))
    >>> model.mean, model.variance
    (1.0, 4.0)
    """

    weight: float
    means: tuple[float, float]
    variances: tuple[float, float]
    correlations: tuple[Correlation, Correlation] | None = None
    indicator: Correlation | None = None

    def __post_init__(self) -> None:
        store(
            self,
            weight=checked("weight", self.weight, 0, 1),
            means=_pair("means", self.means, lambda mean: finite("Each mean", mean)),
            variances=_pair("variances", self.variances, lambda v: positive("Each variance", v)),
        )
        if self.correlations is not None:
            store(self, correlations=_pair("correlations", self.correlations, as_correlation))
        if self.indicator is not None:
            store(self, indicator=as_correlation(self.indicator))

    @property
    def weights(self) -> tuple[float, float]:
        """The shares of A and of B."""
        return self.weight, 1 - self.weight

    @property
    def components(self) -> tuple[GSG, ...]:
        """The models of Y_A and of Y_B, as a `GSGMixture` holds them."""
        parts = zip(self.variances, self.means, self.correlations or (None, None), strict=True)
        return tuple(GSG(Lognormal(2), math.sqrt(v), mean, own) for v, mean, own in parts)

    @property
    def indicators(self) -> Any:
        """The indicator's correlation in a tuple, as a `GSGMixture` holds it."""
        return self.indicator and (self.indicator,)

    @property
    def mean(self) -> float:
        """The mean of Y, p mu_A + q mu_B."""
        return self.means[1] + self.weight * self._contrast

    @property
    def nugget(self) -> float:
        """The variogram just beyond lag zero, which comes from the correlations' nuggets."""
        nuggets = (np.float64(part.total_nugget) for part in self._spatial)
        return float(_moment(2, self._increment_normals(*nuggets))) / 2

    @property
    def gaussian_parts(self) -> tuple[Correlation, ...]:
        """The correlations of Y_A, of Y_B, and of the field that a threshold turns into I."""
        first, second, indicator = self._spatial
        return first, second, LatentCorrelation(indicator, self.weight)

    def realize(self, draws: Draws) -> Floats:
        """Return one field: Y_A where the third Gaussian field is high, and Y_B elsewhere."""
        first, second = (
            self.means[part] + math.sqrt(self.variances[part]) * draws.gaussian(part)
            for part in (0, 1)
        )
        return np.where(draws.gaussian(2) > -special.ndtri(self.weight), first, second)

    def moment(self, order: int) -> float:
        """Return the central moment <(Y - mean)^order>."""
        return float(_moment(whole_order(order), self._centred))

    def absolute_moment(self, order: float) -> float:
        """Return <|Y - mean|^order>, for any real order."""
        return float(_absolute_moment(finite("order", order), self._centred))

    def pdf(self, y: Any) -> Any:
        """Return the density of Y, p N(mu_A, v_A) + q N(mu_B, v_B)."""
        return elementwise(lambda y: _pdf(y, self._normals), y)

    def logpdf(self, y: Any) -> Any:
        """Return the log-density of Y, which stays finite where the density underflows."""

        def log_density(y: Floats) -> Floats:
            first, second = (
                math.log(weight / math.sqrt(2 * math.pi * v)) - (y - mean) ** 2 / (2 * v)
                for weight, mean, v in self._normals
            )
            return np.logaddexp(first, second)

        return elementwise(log_density, y)

    def cdf(self, y: Any) -> Any:
        """Return P(Y <= y)."""
        return elementwise(lambda y: _probability(y, self._normals), y)

    def sf(self, y: Any) -> Any:
        """Return P(Y > y), accurate far into the tail."""
        return elementwise(lambda y: _probability(y, self._normals, -1), y)

    def ppf(self, probability: Any) -> Any:
        """Return the quantile of Y, the inverse of `cdf`; NaN outside [0, 1]."""

        def quantile(p: Floats) -> Floats:
            # It lies between the components' own quantiles. Bisection needs no tolerance in units.
            ends = [mean + math.sqrt(v) * special.ndtri(p) for _, mean, v in self._normals]
            low, high = np.sort(ends, axis=0)
            side, tail = np.where(p > 0.5, -1, 1), np.minimum(p, 1 - p)
            for _ in range(64):
                middle = (low + high) / 2
                beyond = side * (_probability(middle, self._normals, side) - tail) > 0
                low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
            return (low + high) / 2

        return elementwise(quantile, probability)

    def sample(self, rng: Any = None, size: Size = None) -> Any:
        """Draw independent values of Y from a NumPy generator or a seed. Fields: `simulate`."""
        rng = np.random.default_rng(rng)
        component = np.asarray(rng.random(size) >= self.weight, dtype=int)
        spread = np.sqrt(self.variances)[component]
        return np.array(self.means)[component] + spread * rng.standard_normal(size)

    def increment_pdf(self, d: Any, lag: Any) -> Any:
        """Return the density of D, a mixture of four normals.

        With c = p q rho_I, pairs within A have weight p^2 + c and variance 2 v_A (1 - rho_A), and
        likewise within B. Pairs that cross have weight p q - c each way, means d and -d, and
        variance v_A + v_B.
        """
        return self._over_increments(_pdf, point_mass_pdf, d, lag)

    def increment_cdf(self, d: Any, lag: Any) -> Any:
        """Return P(D <= d). D is symmetric, so take the upper tail from -d."""
        return self._over_increments(_probability, lambda d: np.heaviside(d, 1.0), d, lag)

    def increment_moment(self, order: int, lag: Any) -> Any:
        """Return <D^order>. Odd moments are 0."""
        order = whole_order(order)
        return elementwise(
            lambda *complements: (
                _moment(order, self._increment_normals(*complements)) * (1 - order % 2)
            ),
            *self._complements(lag),
        )

    def increment_absolute_moment(self, order: float, lag: Any) -> Any:
        """Return the structure function <|D|^order>, for any real order."""
        order = finite("order", order)
        return self._over_increments(
            lambda _, normals: _absolute_moment(order, normals), lambda d: d**order, 0.0, lag
        )

    def joint_pdf(self, first: Any, second: Any, lag: Any) -> Any:
        """Return the joint density of Y at two points, a mixture of four bivariate normals."""
        complements = self._complements(lag)
        if np.any((complements[0] == 0) | (complements[1] == 0)):
            raise ValueError("The joint density needs a lag other than 0.")
        own = [(1.0, mean, variance) for _, mean, variance in self._normals]

        def density(first: Floats, second: Floats, *complements: Floats) -> Floats:
            weights = [weight for weight, _, _ in self._increment_normals(*complements)]
            total = 0
            for index, (_, mean, variance) in enumerate(own):
                complement, finite_first = (
                    complements[index],
                    np.where(np.isinf(first), mean, first),
                )
                expected = finite_first - complement * (finite_first - mean)
                same = (weights[index], expected, variance * complement * (2 - complement))
                other = (weights[2], *own[1 - index][1:])
                total += _pdf(first, [own[index]]) * _pdf(second, [same, other])
            return np.asarray(total)

        return elementwise(density, first, second, *complements)

    def covariance(self, lag: Any) -> Any:
        """Return p^2 v_A rho_A + q^2 v_B rho_B + p q rho_I (d^2 + v_A rho_A + v_B rho_B)."""
        p, q = self.weight, 1 - self.weight

        def covariance(rho_a: Floats, rho_b: Floats, rho_i: Floats) -> Floats:
            a, b = self.variances[0] * rho_a, self.variances[1] * rho_b
            return p * p * a + q * q * b + p * q * rho_i * (self._contrast**2 + a + b)

        lags = zip(self._spatial, self._distances(lag), strict=True)
        return elementwise(covariance, *(part(distance) for part, distance in lags))

    @property
    def _contrast(self) -> float:
        return self.means[0] - self.means[1]

    @property
    def _normals(self) -> Normals:
        return list(zip((self.weight, 1 - self.weight), self.means, self.variances, strict=True))

    @property
    def _centred(self) -> Normals:
        p, q, d = self.weight, 1 - self.weight, self._contrast
        return [(p, q * d, self.variances[0]), (q, -p * d, self.variances[1])]

    @property
    def _spatial(self) -> tuple[Correlation, Correlation, Correlation]:
        if self.correlations is None or self.indicator is None:
            raise ValueError(
                "This model lacks a correlation, so it says nothing about lags. Make it with both "
                "correlations=(of A, of B) and indicator=, such as xgsg.Exponential(length_scale)."
            )
        return (*self.correlations, self.indicator)

    def _distances(self, lag: Any) -> list[Any]:
        """Return a lag as each of the three correlations takes it."""
        if isinstance(lag, Mapping) or all(part.ratio == 1 for part in self._spatial):
            return [lag] * 3
        axis = self._spatial[2].isotropic_map[0]
        stretches = (float(part.distance(*axis)) for part in self._spatial)
        return [elementwise(partial(np.multiply, stretch), lag) for stretch in stretches]

    def _complements(self, lag: Any) -> list[Any]:
        """Return 1 - rho of A, of B and of the indicator."""
        lags = zip(self._spatial, self._distances(lag), strict=True)
        return [part.complement(distance) for part, distance in lags]

    def _increment_normals(
        self, complement_a: Any, complement_b: Any, complement_i: Any
    ) -> Normals:
        p, q, (v_a, v_b) = self.weight, 1 - self.weight, self.variances
        crossing = p * q * complement_i
        return [
            (p - crossing, 0.0, 2 * v_a * complement_a),
            (q - crossing, 0.0, 2 * v_b * complement_b),
            (crossing, self._contrast, v_a + v_b),
            (crossing, -self._contrast, v_a + v_b),
        ]

    def _increment_law(self, lag: Any) -> tuple[Any, Callable[[Floats], Floats]]:
        # With the lag fixed, the four normals are found once. None may be a point, as at lag zero.
        normals = self._increment_normals(*self._complements(lag))
        widened = [(w, mean, np.maximum(v, np.finfo(float).tiny)) for w, mean, v in normals]
        return np.sqrt(_moment(2, normals)), partial(_probability, normals=widened)

    def _over_increments(
        self,
        function: Callable[[Floats, Normals], Any],
        at_lag_zero: Callable[[Floats], Floats],
        d: Any,
        lag: Any,
    ) -> Any:
        def evaluate(d: Floats, *complements: Floats) -> Floats:
            return np.where(
                complements[2] == 0,
                at_lag_zero(d),
                function(d, self._increment_normals(*complements)),
            )

        return elementwise(evaluate, d, *self._complements(lag))
