"""Correlation models with free parameters, and the unknowns that an optimiser sees of them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise, product
from typing import Any

import numpy as np

from xgsg.errors import unknown
from xgsg.models import (
    TPV,
    Correlation,
    Exponential,
    Gaussian,
    HoleEffect,
    Matern,
    Nested,
    Spherical,
    as_correlation,
)
from xgsg.models.tabulated import Tabulated, tabulate

# Each family's first parameter is its longest length.
FAMILIES: dict[str, tuple[Callable[..., Correlation], tuple[str, ...]]] = {
    "exponential": (Exponential, ("length_scale",)),
    "gaussian": (Gaussian, ("length_scale",)),
    "spherical": (Spherical, ("length_scale",)),
    "matern": (Matern, ("length_scale", "smoothness")),
    "tpv": (TPV, ("upper", "lower", "hurst")),
    "tpv_gaussian": (partial(TPV, modes="gaussian"), ("upper", "lower", "hurst")),
    "hole_effect": (HoleEffect, ("length_scale", "wavelength")),
}
_OTHER_NAMES = {"tplexponential": "tpv", "tplgaussian": "tpv_gaussian", "holeeffect": "hole_effect"}
LENGTHS = ("length_scale", "lower", "upper", "wavelength", "integral_scale")
RATIO, ANGLE, VERTICAL = "anisotropy_ratio", "anisotropy_angle", "anisotropy_vertical_ratio"
MOST_STRUCTURES = 3

# The least and the greatest value of an unknown, and where to start looking.
Range = tuple[float, float, Any]


def stem(name: str) -> str:
    """Return a parameter's name without the number of its structure."""
    return name.rstrip("0123456789").removesuffix("_")


def _family_name(model: Any) -> str:
    name = model
    if not isinstance(model, str):
        name = (model if isinstance(model, type) else type(model)).__name__
        name = "tpv_gaussian" if getattr(model, "modes", None) == "gaussian" else name
    return _OTHER_NAMES.get(name.lower(), name.lower())


@dataclass(frozen=True)
class Form:
    """One family of correlations or a sum of several, and which optional parameters are free.

    Attributes
    ----------
    name
        The families' names, joined by "+". In a sum, parameters end in their structure's number.
    table
        The shape of a model that is not one of ours, of which only the length is fitted.
    ndim
        That of the field, which decides the kind of anisotropy and of hole effect.
    """

    name: str = "exponential"
    nugget: bool = False
    anisotropic: bool = False
    table: tuple[float, ...] | None = None
    ndim: int = field(default=2, kw_only=True)

    @classmethod
    def of(cls, model: Any, nugget: bool = False, anisotropic: bool = False, ndim: int = 2) -> Any:
        """Take a name, a correlation model or its class, or a list of them for their sum."""
        parts = model.split("+") if isinstance(model, str) else getattr(model, "structures", model)
        parts = parts if isinstance(parts, list | tuple) else [model]
        if not 1 <= len(parts) <= MOST_STRUCTURES:
            raise ValueError(f"A fit nests 1 to {MOST_STRUCTURES} correlations, not {len(parts)}.")
        names, table = [_family_name(part) for part in parts], None
        for name, part in zip(names, parts, strict=True):
            if name not in FAMILIES:
                if isinstance(part, str | type) or len(parts) > 1:
                    raise ValueError(unknown("correlation", part, FAMILIES))
                table = tabulate(as_correlation(part))
        return cls("+".join(names), bool(nugget), bool(anisotropic), table, ndim=ndim)

    @cached_property
    def families(self) -> tuple[str, ...]:
        """The name of each structure's family."""
        return tuple(self.name.split("+"))

    @cached_property
    def own(self) -> tuple[tuple[str, ...], ...]:
        """The parameters of each structure."""
        if self.table is not None:
            return (("length_scale",),)
        if len(self.families) == 1:
            return (FAMILIES[self.name][1],)
        return tuple(
            tuple(f"{name}_{number}" for name in FAMILIES[family][1])
            for number, family in enumerate(self.families, 1)
        )

    @cached_property
    def weights(self) -> tuple[str, ...]:
        """The names of the structures' shares of the variance, if there are several."""
        return tuple(f"weight_{n + 1}" for n in range(len(self.own)) if len(self.own) > 1)

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The names of the fitted parameters."""
        geometry = (RATIO, ANGLE, VERTICAL)[: max(self.ndim, 2) * self.anisotropic]
        return sum(self.own, ()) + self.weights + ("nugget",) * self.nugget + geometry

    @property
    def is_rugged(self) -> bool:
        """Whether a search may meet several minima, as with sums of structures and with waves."""
        return bool(self.weights) or self.name == "hole_effect"

    @property
    def heeds_ndim(self) -> bool:
        """Whether the form would be another in two dimensions."""
        return (self.anisotropic and self.ndim == 3) or "hole_effect" in self.families

    def model(self, values: Mapping[Any, Any]) -> Correlation:
        """Return the model that has these parameters."""
        shared: dict[str, Any] = {"nugget": float(values["nugget"])} if self.nugget else {}
        if self.anisotropic:
            shared |= {"ratio": float(values[RATIO]), "angle": float(values[ANGLE])}
        if VERTICAL in self.parameters:
            shared["ratio"] = shared["ratio"], float(values[VERTICAL])
        if not self.weights:
            return self._structure(0, values, shared)
        structures = [self._structure(place, values, {}) for place in range(len(self.own))]
        return Nested(structures, [float(values[name]) for name in self.weights], **shared)

    def _structure(self, place: int, values: Mapping[Any, Any], shared: Any) -> Correlation:
        arguments = {stem(name): float(values[name]) for name in self.own[place]} | shared
        if self.table is not None:
            return Tabulated(table=self.table, **arguments)
        if self.families[place] == "hole_effect":
            arguments["ndim"] = self.ndim
        return FAMILIES[self.families[place]][0](**arguments)

    def twins(self) -> Iterator[tuple[int, int]]:
        """Yield pairs of structures of one family, of which the first is to be the shorter."""
        for family in dict.fromkeys(self.families):
            yield from pairwise(n for n, each in enumerate(self.families) if each == family)


@dataclass(frozen=True)
class FormCoding:
    """A form's parameters as unknowns of order one, whatever the unit of the lags.

    Lengths are logarithms in units of `longest`, and geometric means of the horizontal axes.
    Anisotropy is the vector -ln(ratio) (cos 2a, sin 2a), which has no singularity where the field
    is isotropic. If the ratio or the angle is fixed, the other's unknown is that vector's length or
    its direction. Weights are logarithms relative to the first.

    Attributes
    ----------
    ranges
        Those of the lengths, the nugget and the vertical ratio, by their `stem`.
    fixed
        Parameters that are held at these values.
    """

    form: Form
    longest: float
    ranges: Mapping[str, Range]
    fixed: Mapping[str, float]

    @property
    def _first_weight(self) -> str:
        return next((name for name in self.form.weights if name not in self.fixed), "")

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The parameter that each unknown stands for."""
        held = {*self.fixed, self._first_weight}
        return tuple(name for name in self.form.parameters if name not in held)

    @property
    def _is_vector(self) -> bool:
        return RATIO in self.names and ANGLE in self.names

    @cached_property
    def _takes_means(self) -> bool:
        """Whether lengths are means of the axes. A fixed length bounds those of the major one."""
        return self._is_vector and not any(stem(name) in LENGTHS for name in self.fixed)

    def _range(self, name: str) -> Range:
        if name in (RATIO, ANGLE):
            if not self._is_vector:
                return (0, 4, [0.0]) if name == RATIO else (-7, 7, [-2.0, 0.0, 2.0])
            return -4, 4, [0.0]
        if stem(name) == "smoothness":
            return np.log(0.02), np.log(20), np.log([0.3, 1.5])
        if stem(name) == "weight":
            return -14, 14, [0.0, 3.0]
        if stem(name) != "hurst":
            return self.ranges[stem(name)]
        place = next(n for n, own in enumerate(self.form.own) if name in own)
        highest = 0.5 if self.form.families[place] == "tpv" else 1.0
        return 0.005, highest - 1e-3, highest * np.array([0.3, 0.7])

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest unknowns."""
        lower, upper = np.reshape([self._range(name)[:2] for name in self.names], (-1, 2)).T
        return lower.astype(float), upper.astype(float)

    def guesses(self, most: int = 400) -> list[np.ndarray]:
        """Return places to start from: every combination, or so many of them."""
        starts = product(*(self._range(name)[2] for name in self.names))
        found = [np.clip(guess, *self.bounds) for guess in starts]
        for places in self.form.twins():
            names = [self.form.own[place][0] for place in places]
            if set(names) <= set(self.names):
                short, long = map(self.names.index, names)
                found = [guess for guess in found if guess[short] < guess[long]]
        chosen = np.random.default_rng(0).permutation(len(found))[:most]
        return [found[place] for place in np.sort(chosen)]

    def decode(self, unknowns: Sequence[float] | np.ndarray) -> dict[str, float]:
        """Return the parameters."""
        values: dict[str, Any] = dict(zip(self.names, map(float, unknowns), strict=True))
        size = values.get(RATIO, -np.log(self.fixed.get(RATIO, 1.0)))
        if ANGLE in values:
            vector = complex(size, values[ANGLE]) if self._is_vector else np.exp(1j * values[ANGLE])
            size = abs(vector) if self._is_vector else size
            values[ANGLE] = 90 - (90 - np.degrees(np.angle(vector)) / 2) % 180
        if RATIO in values:
            values[RATIO] = np.exp(-size)
        for name, value in values.items():
            if stem(name) in LENGTHS:
                values[name] = np.exp(value) * self.longest * np.exp(size / 2 * self._takes_means)
            elif stem(name) in ("smoothness", "weight"):
                values[name] = np.exp(value)
        if VERTICAL in values:
            values[VERTICAL] = np.exp(values[VERTICAL] - size / 2)
        values |= self.fixed
        if weights := self.form.weights:
            free = {name: values.get(name, 1.0) for name in weights if name not in self.fixed}
            left = 1 - sum(self.fixed.get(name, 0.0) for name in weights)
            values |= {name: left * size / sum(free.values()) for name, size in free.items()}
        for upper, lower, *_ in (own for own in self.form.own if stem(own[0]) == "upper"):
            if lower in self.fixed:
                values[upper] = max(values[upper], 1.005 * values[lower])
            else:
                values[lower] = min(values[lower], values[upper] / 1.005)
        return values

    def encode(self, values: Mapping[str, float]) -> np.ndarray:
        """Return the unknowns that `decode` turns into these parameters."""
        unknowns, ratio = {name: values[name] for name in self.names}, values.get(RATIO, 1.0)
        for name, value in unknowns.items():
            if stem(name) in LENGTHS:
                unknowns[name] = np.log(
                    value * (np.sqrt(ratio) ** self._takes_means / self.longest)
                )
            elif stem(name) == "smoothness":
                unknowns[name] = np.log(value)
            elif stem(name) == "weight":
                unknowns[name] = np.log(value / values[self._first_weight])
        size, turn = -np.log(ratio), 2 * np.radians(values.get(ANGLE, 0.0))
        polar = (size * np.cos(turn), size * np.sin(turn)) if self._is_vector else (size, turn)
        unknowns |= {
            n: each for n, each in zip((RATIO, ANGLE), polar, strict=True) if n in unknowns
        }
        if VERTICAL in unknowns:
            unknowns[VERTICAL] = np.log(values[VERTICAL] / np.sqrt(ratio))
        return np.array(list(unknowns.values()))

    def in_order(self, unknowns: np.ndarray) -> np.ndarray:
        """Return the same model's unknowns, with the shorter of two like structures first."""
        values, form = self.decode(unknowns), self.form
        for first, second in 2 * list(form.twins()):
            short, long = ((*form.own[n], form.weights[n]) for n in (first, second))
            if values[short[0]] > values[long[0]] and not self.fixed.keys() & {*short, *long}:
                values |= {a: values[b] for a, b in zip(short + long, long + short, strict=True)}
                unknowns = np.clip(self.encode(values), *self.bounds)
        return unknowns
