"""Empirical conductivity formulas, all of the form K = beta (g / nu) (1 + B)^n d10^m."""

import math
import re
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from xgsg.errors import check_choice
from xgsg.models.arguments import Floats, checked, positive, store

GRAVITY = 9.80665
# The kinematic viscosity of water near 20 degrees Celsius, in square metres a second.
WATER_VISCOSITY = 1.0e-6
# Perfectly sorted grains have a uniformity coefficient of exactly 1, which must pass.
_LEAST_UNIFORMITY = float(np.nextafter(1, 0))
_PHYSICAL = {"porosity": (0.0, 1.0), "uniformity": (_LEAST_UNIFORMITY, math.inf)}
SILT_TO_GRAVEL = (2e-6, 64e-3)


@dataclass(frozen=True)
class Formula:
    """A formula K = beta (g / nu) (1 + B)^n d10^m in SI units, for any ``formula`` argument.

    Parameters
    ----------
    title
        Its name in labels. Fits of its porosity term remember it, so that they cannot be used
        with another formula by mistake.
    beta
        The constant. Unless m is 2 it has a unit, that of metres to the power 2 - m.
    base
        1 + B as a function of a NumPy array of porosities, which are fractions.
    exponent, grain_exponent
        n and m, both positive.
    argument
        "uniformity" if `base` takes d60 / d10 in place of porosity.
    limits
        The open interval of the argument where the formula holds; by default all physical values.
    grain_sizes
        The range of d10, in metres, that the formula is meant for; by default silt to gravel.

    Examples
    --------
    >>> from xgsg.conductivity import Formula, hydraulic_conductivity
    >>> cubic = Formula("cubic", 0.01, lambda porosity: porosity, exponent=3)
    >>> print(f"{hydraulic_conductivity(0.3, 0.2, cubic, d10_units='mm'):.3g}")
    0.000106
    """

    title: str
    beta: float
    base: Callable[[Floats], Floats] = field(repr=False)
    exponent: float = 1.0
    grain_exponent: float = 2.0
    _: KW_ONLY
    argument: str = "porosity"
    limits: tuple[float, float] = (-math.inf, math.inf)
    grain_sizes: tuple[float, float] = SILT_TO_GRAVEL

    def __post_init__(self) -> None:
        if not (isinstance(self.title, str) and self.title.strip() and callable(self.base)):
            raise TypeError(
                "A Formula takes a title, beta, and 1 + B as a function, as in "
                'Formula("cubic", 0.01, lambda porosity: porosity, exponent=3).'
            )
        check_choice("argument", self.argument, _PHYSICAL)
        for name in ("beta", "exponent", "grain_exponent"):
            store(self, **{name: positive(name, getattr(self, name))})
        least, most = _PHYSICAL[self.argument]
        low, high = _interval("limits", self.limits)
        if low >= most or high <= least or most < high < math.inf:
            raise ValueError(
                f"The limits of {self.argument} must lie from {least:g} to {most:g}; got "
                f"{self.limits!r}. Porosity is a fraction here, not a percentage."
            )
        store(
            self,
            limits=(max(low, least), min(high, most)),
            grain_sizes=_interval("grain_sizes", self.grain_sizes),
        )

    @property
    def term_name(self) -> str:
        """The long name of B, by which a fit of it is recognised later."""
        return f"{self.argument} term of the {self.title} formula"

    def coefficient(self, beta: float | None, viscosity: float) -> float:
        """Return beta g / nu."""
        beta = self.beta if beta is None else positive("beta", beta)
        return beta * GRAVITY / positive("viscosity", viscosity)


def _interval(name: str, given: Any) -> tuple[float, float]:
    if np.shape(given) != (2,):
        raise ValueError(f"{name} must be a pair, (low, high); got {given!r}.")
    low = checked(f"The lower of {name}", given[0], -math.inf, math.inf, "[)")
    return low, checked(f"The upper of {name}", given[1], low, math.inf, "(]")


def is_term_name(name: object) -> bool:
    """Tell whether a name is the `term_name` of some formula."""
    return bool(re.fullmatch("(porosity|uniformity) term of the .+ formula", str(name)))


def _terzaghi(porosity: Floats) -> Floats:
    return (porosity - 0.13) / np.cbrt(1 - porosity)


def _kozeny_carman(porosity: Floats) -> Floats:
    return porosity * np.sqrt(porosity) / (1 - porosity)


def _hazen(porosity: Floats) -> Floats:
    return 10 * (porosity - 0.16)


def _beyer(uniformity: Floats) -> Floats:
    return np.log10(500 / uniformity)


# Terzaghi's formula comes with no limits on d10.
FORMULAS = {
    "terzaghi": Formula("Terzaghi", 8.4e-3, _terzaghi, 2, limits=(0.13, 1)),
    "kozeny-carman": Formula("Kozeny-Carman", 8.3e-3, _kozeny_carman, 2, grain_sizes=(2e-6, 3e-3)),
    "hazen": Formula("Hazen", 6e-4, _hazen, limits=(0.16, 1), grain_sizes=(1e-4, 3e-3)),
    "beyer": Formula(
        "Beyer", 6e-4, _beyer, argument="uniformity", limits=(0, 500), grain_sizes=(6e-5, 6e-4)
    ),
}


def as_formula(given: str | Formula) -> Formula:
    """Return a formula as it is or by its name, or list those that there are."""
    if isinstance(given, Formula):
        return given
    if callable(given):
        raise TypeError(
            "A formula of your own must say how porosity and d10 enter it. For K = 0.01 (g / nu) "
            'porosity^3 d10^2, pass conductivity.Formula("cubic", 0.01, lambda p: p, exponent=3).'
        )
    key = given.lower().replace("_", "-") if isinstance(given, str) else given
    check_choice("formula", key, FORMULAS)
    return FORMULAS[key]
