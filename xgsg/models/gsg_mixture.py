"""A mixture of any number of GSG fields."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from xgsg.models.arguments import Floats, checked, elementwise, store, whole_order
from xgsg.models.correlations import Correlation
from xgsg.models.field import Draws
from xgsg.models.gsg import GSG
from xgsg.models.gstools_bridge import as_correlation
from xgsg.models.indicator import LatentCorrelation, conditional_weights, pair_shares
from xgsg.models.mixed import MixedModel
from xgsg.models.normal_mixture import NormalMixture
from xgsg.models.subordinator import SCORE_WEIGHTS, Size


@dataclass(frozen=True)
class GSGMixture(MixedModel):
    r"""Several populations, each a GSG field with its own tails and correlation.

    Fields of ones and zeros, the indicators, share out the places in turn. The first gives its
    places to component A, the second gives some of the rest to B, and so on:

    .. math:: Y = I_A Y_A + (1 - I_A) (I_B Y_B + (1 - I_B) (\dots))

    All these fields are independent. Two Gaussian components make the `GMIX` model. A lag is a
    distance along the first indicator's major axis, or a vector such as ``{"x": 3, "y": -1}``.

    Parameters
    ----------
    weights
        The share of all places that each component holds. They sum to 1.
    components
        A `GSG` model for each. A Gaussian one has the subordinator ``Lognormal(2)``.
    indicators
        The correlation of each indicator, one fewer than the components, or one for them all.
        Only lags need them.

    Examples
    --------
    >>> import xgsg
    >>> pits = xgsg.GSG(xgsg.Lognormal(1.5), 0.3, 4.0, xgsg.Exponential(3))
    >>> terrace = xgsg.GSG(xgsg.Lognormal(1.8), 0.2, 0.0, xgsg.Exponential(6))
    >>> model = xgsg.GSGMixture((0.25, 0.75), (pits, terrace), xgsg.Exponential(10))
    >>> model.mean, xgsg.simulate(model, {"y": 20, "x": 30}, seed=0).shape
    (1.0, (20, 30))
    """

    weights: tuple[float, ...]
    components: tuple[GSG, ...]
    indicators: Any = None

    def __post_init__(self) -> None:
        components = tuple(self.components) if isinstance(self.components, Sequence) else ()
        if len(components) < 2 or not all(isinstance(each, GSG) for each in components):
            raise ValueError(f"components must be two or more GSG models; got {self.components!r}.")
        weights = [checked("Each weight", each, 0, 1) for each in np.ravel(self.weights)]
        if len(weights) != len(components) or abs(sum(weights) - 1) > 1e-6:
            raise ValueError(
                f"The {len(components)} components need as many weights, which sum to 1; got "
                f"{weights}."
            )
        store(self, components=components, weights=tuple(each / sum(weights) for each in weights))
        if (given := self.indicators) is not None:
            given = given if isinstance(given, list | tuple) else [given] * (len(weights) - 1)
            if len(given) != len(weights) - 1:
                raise ValueError(
                    f"{len(weights)} components need {len(weights) - 1} indicators, since the last "
                    f"takes what the others leave; got {len(given)}."
                )
            store(self, indicators=tuple(map(as_correlation, given)))

    @property
    def mean(self) -> float:
        """The mean of Y."""
        return float(self._weighted(lambda part: part.location))

    @property
    def gaussian_parts(self) -> tuple[Correlation, ...]:
        """The correlation of each component's G, then of the fields cut into indicators."""
        own = self._spatial[: len(self.weights)]
        shares = conditional_weights(self.weights).tolist()
        return (*own, *map(LatentCorrelation, self.indicators, shares))

    def realize(self, draws: Draws) -> Floats:
        """Return one field, laying each component over those that follow it."""
        rng, count = draws.generator(), len(self.weights)
        thresholds = -special.ndtri(conditional_weights(self.weights))

        def component(place: int) -> Floats:
            part, field = self.components[place], draws.gaussian(place)
            return part.location + part.scale * part.subordinator.sample(rng, field.shape) * field

        field = component(count - 1)
        for place in reversed(range(count - 1)):
            is_held = draws.gaussian(count + place) > thresholds[place]
            field = np.where(is_held, component(place), field)
        return field

    def moment(self, order: int) -> float:
        """Return the central moment <(Y - mean)^order>, which is infinite if it does not exist."""
        order, mean = whole_order(order), self.mean
        return float(self._weighted(lambda part: _moment(order, part.location - mean, part)))

    def pdf(self, y: Any) -> Any:
        """Return the density of Y, the weighted sum of the components' densities."""
        return self._weighted(lambda part: part.pdf(y))

    def logpdf(self, y: Any) -> Any:
        """Return the log-density of Y, which stays finite where the density underflows."""
        logs = np.log(self.weights)[:, None]
        return elementwise(
            lambda y: np.logaddexp.reduce(logs + [part.logpdf(y) for part in self.components]), y
        )

    def cdf(self, y: Any) -> Any:
        """Return P(Y <= y)."""
        return self._weighted(lambda part: part.cdf(y))

    def sf(self, y: Any) -> Any:
        """Return P(Y > y), accurate far into the tail."""
        return self._weighted(lambda part: part.sf(y))

    def ppf(self, probability: Any) -> Any:
        """Return the quantile of Y, the inverse of `cdf`; NaN outside [0, 1]."""

        def quantile(p: Floats) -> Floats:
            low, high = np.sort([part.ppf(p) for part in self.components], axis=0)[[0, -1]]
            for _ in range(64):
                middle = (low + high) / 2
                beyond = np.where(p > 0.5, self.sf(middle) < 1 - p, self.cdf(middle) > p)
                low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
            return (low + high) / 2

        return elementwise(quantile, probability)

    def sample(self, rng: Any = None, size: Size = None) -> Any:
        """Draw independent values of Y from a NumPy generator or a seed. Fields: `simulate`."""
        rng = np.random.default_rng(rng)
        labels = rng.choice(len(self.weights), size, p=self.weights)
        return np.choose(labels, [part.sample(rng, size) for part in self.components])

    def transition_probabilities(self, lag: Any) -> Floats:
        """Return the chance of each component (columns) a lag away from each (rows).

        The two axes of the components come after those of the lag.
        """
        shares = pair_shares(self.weights, self._separations(lag)[len(self.weights) :])
        return np.moveaxis(shares, (0, 1), (-2, -1)) / np.array(self.weights)[:, None]

    def increment_pdf(self, d: Any, lag: Any) -> Any:
        """Return the density of D: a GSG increment within a component, and side peaks across."""

        def across(j: int, k: int, d: Floats) -> Floats:
            return (self._across[j, k].pdf(d) + self._across[j, k].pdf(-d)) / 2

        return self._over_pairs(GSG.increment_pdf, across, d, lag)

    def increment_cdf(self, d: Any, lag: Any) -> Any:
        """Return P(D <= d). D is symmetric, so take the upper tail from -d."""

        def across(j: int, k: int, d: Floats) -> Floats:
            law = self._across[j, k]
            return (law.cdf(d) + law.cdf(d + 2 * law.means[0])) / 2

        return self._over_pairs(GSG.increment_cdf, across, d, lag)

    def increment_moment(self, order: int, lag: Any) -> Any:
        """Return <D^order>. Odd moments are 0 where they exist."""
        order = whole_order(order)

        def across(j: int, k: int, _: Floats) -> float:
            one, other = self.components[j], self.components[k]
            return 0 if order % 2 else _moment(order, one.location - other.location, one, other)

        return self._over_pairs(lambda part, _, h: part.increment_moment(order, h), across, 0, lag)

    def covariance(self, lag: Any) -> Any:
        """Return the covariance of the components' means, plus theirs within each."""
        offsets, count = [part.location - self.mean for part in self.components], len(self.weights)

        def covariance(*lags: Floats) -> Floats:
            shares = pair_shares(self.weights, lags[count:])
            # Taking off the shares of far pairs leaves no rounding error to integrate.
            far = pair_shares(self.weights, np.ones((count - 1, 1)))
            own = (shares[k, k] * p.covariance(lags[k]) for k, p in enumerate(self.components))
            return np.asarray(sum(own) + np.einsum("j,jkn,k->n", offsets, shares - far, offsets))

        return elementwise(covariance, *self._separations(lag))

    def _weighted(self, function: Callable[[GSG], Any]) -> Any:
        return sum(w * function(p) for w, p in zip(self.weights, self.components, strict=True))

    @property
    def _spatial(self) -> tuple[Any, ...]:
        own = [part.correlation for part in self.components]
        if self.indicators is None or None in own:
            raise ValueError(
                "This model lacks a correlation, so it says nothing about lags. Give each "
                "component a correlation=, and the mixture indicators=, such as "
                "xgsg.Exponential(10)."
            )
        return (*own, *self.indicators)

    @cached_property
    def _across(self) -> dict[tuple[int, int], NormalMixture]:
        """The law of the difference between the values of each two components."""
        laws = []
        for part in self.components:
            family = part.subordinator
            logs, centre = family.log_quantiles(float(family.spread_at(family.shape)))
            laws.append(np.exp(2 * (logs + centre + math.log(part.scale))))
        found, weights = {}, np.outer(SCORE_WEIGHTS, SCORE_WEIGHTS).ravel()
        for j, k in combinations(range(len(laws)), 2):
            law = NormalMixture.centred(weights, np.add.outer(laws[j], laws[k]).ravel())
            contrast = self.components[j].location - self.components[k].location
            found[j, k] = NormalMixture(law.weights, law.variances, law.means + contrast)
        return found

    def _separations(self, lag: Any) -> list[Any]:
        """Return a lag as a distance for each component, then 1 - rho of each indicator."""
        parts, count = self._spatial, len(self.weights)
        if isinstance(lag, Mapping):
            lags = [part._as_distance(lag) for part in parts]
        elif all(part.ratio == 1 for part in parts):
            lags = [lag] * len(parts)
        else:
            axis = self.indicators[0].isotropic_map[0]
            stretches = (float(part.distance(*axis)) for part in parts)
            lags = [elementwise(partial(np.multiply, each), lag) for each in stretches]
        gaps = (part.complement(h) for part, h in zip(parts[count:], lags[count:], strict=True))
        return [*lags[:count], *gaps]

    def _over_pairs(
        self, within: Callable[..., Any], across: Callable[..., Any], d: Any, lag: Any
    ) -> Any:
        """Weigh a function of D over the components that the two ends of a pair may lie in."""
        count = len(self.weights)

        def evaluate(d: Floats, *lags: Floats) -> Floats:
            shares = pair_shares(self.weights, lags[count:])
            total = sum(shares[k, k] * within(p, d, lags[k]) for k, p in enumerate(self.components))
            for j, k in combinations(range(count), 2):
                total += np.where(shares[j, k] == 0, 0, 2 * shares[j, k] * across(j, k, d))
            return np.asarray(total)

        return elementwise(evaluate, d, *self._separations(lag))


def _moment(order: int, shift: float, *parts: GSG) -> float:
    """Return a raw moment of a shift plus the sum of some independent, centred components."""
    if not parts:
        return shift**order
    if any(part.moment(order) == math.inf for part in parts):
        return math.inf
    return sum(
        math.comb(order, power) * parts[0].moment(power) * _moment(order - power, shift, *parts[1:])
        for power in range(0, order + 1, 2)
    )
