r"""Families of subordinators, indexed by one number that means much the same in all of them.

The *spread* t is about the standard deviation of ln U: :math:`2 - \alpha`, :math:`1/a` or
:math:`1/\sqrt k`. It is 0 at the Gaussian limit, where shapes may be infinite.

The moment equations need, with :math:`u_q = \langle U^q \rangle`,

.. math:: A = u_4/u_2^2 - 1, \quad B = u_3/(u_1 u_2) - 1, \quad C = u_2^2/u_1^4 - 1

as A, A - 4B + 2C, B - C and C. The middle two vanish faster than their terms, so each family
gives them in a form that does not cancel.
"""

import json
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from xgsg.errors import unknown
from xgsg.models import Gamma, Lognormal, Pareto, ScipySubordinator, Subordinator, as_subordinator

# The normal scores at which quantiles of U are tabulated, and the probability of each.
SCORES = np.linspace(-6.5, 6.5, 53)
WEIGHTS = special.softmax(-(SCORES**2) / 2)
Terms = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class Family(ABC):
    """Subordinators that differ only in their shape.

    Attributes
    ----------
    widest, widest_with_moments
        The largest spread that likelihoods consider, and the largest with four moments.
    """

    name: str
    symbol: str
    prototype: Subordinator
    widest: float
    widest_with_moments: float

    @abstractmethod
    def shape(self, spread: Any) -> Any:
        """Return the shape that has a spread."""

    @abstractmethod
    def spread(self, shape: Any) -> Any:
        """Return the spread of a shape."""

    @abstractmethod
    def terms(self, spread: np.ndarray) -> Terms:
        """Return A, A - 4B + 2C, B - C and C."""

    @property
    def attrs(self) -> dict[str, str]:
        """The attributes from which `stored_family` rebuilds this family."""
        return {"model": self.name}

    def subordinator(self, spread: float) -> Subordinator:
        """Return the member that has a spread."""
        return self.prototype.with_shape(float(self.shape(spread)))

    def log_moment(self, order: int, spread: Any) -> Any:
        """Return ln <U^order> for each spread, NaN where the spread is."""
        values = [
            self.subordinator(each).log_moment(order) if each == each else np.nan
            for each in np.ravel(spread)
        ]
        return np.reshape(values, np.shape(spread))

    def log_quantiles(self, spread: float) -> tuple[np.ndarray, float]:
        """Return ln U less its mean at `SCORES`, and that mean."""
        subordinator, tails = self.subordinator(spread), special.ndtr(-np.abs(SCORES))
        lower = SCORES < 0
        quantiles = np.append(subordinator.ppf(tails[lower]), subordinator.isf(tails[~lower]))
        logs = np.log(np.clip(quantiles, 1e-150, 1e150))
        return logs - logs @ WEIGHTS, float(logs @ WEIGHTS)


def _reciprocal(value: Any, power: float) -> Any:
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(value, dtype=float) ** -power


class _Lognormal(Family):
    name, symbol, prototype = "lognormal", "alpha", Lognormal(2)
    widest, widest_with_moments = 2.0, 8.0

    def shape(self, spread: Any) -> Any:
        return 2 - spread

    def spread(self, shape: Any) -> Any:
        return 2 - shape

    def terms(self, spread: np.ndarray) -> Terms:
        x = np.expm1(2 * spread**2)
        return x * (2 + x), x * x, 0 * x, x

    def log_moment(self, order: int, spread: Any) -> Any:
        return (order * spread) ** 2 / 2

    def log_quantiles(self, spread: float) -> tuple[np.ndarray, float]:
        return spread * SCORES, 0.0


class _Pareto(Family):
    name, symbol, prototype = "pareto", "a", Pareto(np.inf)
    widest, widest_with_moments = 1.5, 0.25 * (1 - 1e-14)

    def shape(self, spread: Any) -> Any:
        return _reciprocal(spread, 1)

    def spread(self, shape: Any) -> Any:
        return _reciprocal(shape, 1)

    def terms(self, spread: np.ndarray) -> Terms:
        t = spread
        c, third = t**2 / (1 - 2 * t), 2 * t**3 / ((1 - 3 * t) * (1 - 2 * t))
        fourth = 4 * t * third / (1 - 4 * t)
        return 4 * t**2 / (1 - 4 * t), fourth + 2 * c**2, third - c**2, c * (2 + c)


class _Gamma(Family):
    name, symbol, prototype = "gamma", "k", Gamma(np.inf)
    widest, widest_with_moments = 2.5, 1e6

    def shape(self, spread: Any) -> Any:
        return _reciprocal(spread, 2)

    def spread(self, shape: Any) -> Any:
        return _reciprocal(shape, 0.5)

    def terms(self, spread: np.ndarray) -> Terms:
        y = spread**2
        return y * (4 + 6 * y) / (1 + y), y**2 * (4 + 2 * y) / (1 + y), -(y**2), y * (2 + y)


class _Own(Family):
    """A user's family. Its spread is a power of its shape, matched to the width of ln U."""

    symbol = "shape"
    widest = 2.0

    def __init__(self, prototype: Subordinator) -> None:
        self.name, self.prototype = prototype.name, prototype
        shapes = np.array([2.0, 8.0])
        quartiles = [np.log(prototype.with_shape(each).ppf([0.25, 0.75])) for each in shapes]
        widths = np.diff(quartiles).ravel() / 1.349
        self._power = float(np.log(widths[0] / widths[1]) / np.log(4))
        self._factor = float(widths[0] * shapes[0] ** self._power)
        if not abs(self._power) > 0.1:
            raise ValueError(
                f"The first parameter of {self.name} hardly changes its width, so it cannot be "
                "fitted as a shape. Choose a family such as scipy.stats.weibull_min."
            )

    def shape(self, spread: Any) -> Any:
        return _reciprocal(spread / self._factor, 1 / self._power)

    def spread(self, shape: Any) -> Any:
        return self._factor * _reciprocal(shape, self._power)

    def subordinator(self, spread: float) -> Subordinator:
        return super().subordinator(spread) if spread else Lognormal(2)

    @property
    def attrs(self) -> dict[str, str]:
        if not isinstance(self.prototype, ScipySubordinator):
            return {"model": self.name}
        frozen = self.prototype.with_shape(2.0).distribution
        return {"model": self.name, "scipy_parameters": json.dumps(frozen.kwds)}

    @cached_property
    def _spline(self) -> Any:
        """Ln A, ln B and ln C against the log of the spread, as far as they are finite."""
        from scipy.interpolate import CubicSpline

        spreads = np.geomspace(1e-3, 3.0, 161)
        members = [self.subordinator(spread) for spread in spreads]
        e2, e3, e4 = np.array([[u.moment_excess(q) for u in members] for q in (2, 3, 4)])
        with np.errstate(all="ignore"):
            c = e2 * (2 + e2)
            logs = np.log([(e4 - c) / (1 + c), (e3 - e2) / (1 + e2), c])
        finite = np.isfinite(logs).all(axis=0)
        return CubicSpline(np.log(spreads[finite]), logs[:, finite], axis=1)

    @property
    def widest_with_moments(self) -> float:  # type: ignore[override]
        return float(np.exp(self._spline.x[-1]))

    def terms(self, spread: np.ndarray) -> Terms:
        # Below the table, all three are proportional to the square of the spread.
        tabulated = np.maximum(spread, np.exp(self._spline.x[0]))
        a, b, c = np.exp(self._spline(np.log(tabulated))) * (spread / tabulated) ** 2
        return a, (a - 4 * b + 2 * c) * (spread / tabulated) ** 2, b - c, c


FAMILIES: dict[str, Family] = {each.name: each for each in (_Lognormal(), _Pareto(), _Gamma())}


def as_family(model: Any) -> Family:
    """Return the family of a name, a subordinator or its class, or a SciPy distribution."""
    if isinstance(model, str):
        if model not in FAMILIES:
            raise ValueError(
                unknown("model", model, [*FAMILIES, "gmix"])
                + " A positive SciPy distribution, such as scipy.stats.weibull_min, also serves."
            )
        return FAMILIES[model]
    for family in FAMILIES.values():
        if type(family.prototype) in (model, type(model)):
            return family
    if getattr(model, "numargs", 0) > 1:
        raise ValueError(
            f"{model.name} has the shape parameters {model.shapes}, and a fit varies only the "
            "first. Freeze it with values for all of them."
        )
    if hasattr(model, "numargs"):
        model = model(*[2.0] * model.numargs)
    elif isinstance(model, type) and issubclass(model, Subordinator):
        model = model(2.0)  # type: ignore[call-arg]
    return _Own(as_subordinator(model))


def stored_family(attrs: dict[str, Any]) -> Family:
    """Rebuild a family from the attributes of a fit."""
    if "scipy_parameters" in attrs:
        from scipy import stats

        if isinstance(found := getattr(stats, attrs["model"], None), stats.rv_continuous):
            return as_family(found(**json.loads(attrs["scipy_parameters"])))
    elif attrs["model"] in FAMILIES:
        return FAMILIES[attrs["model"]]
    raise ValueError(
        f"This fit used the subordinator {attrs['model']!r}, which is neither xgsg's nor SciPy's. "
        "Pass it again: fit.gsg.model(subordinator=...)."
    )
