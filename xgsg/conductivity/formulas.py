"""Empirical conductivity formulas, all of the form K = beta (g / nu) (1 + B)^n d10^2."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xgsg.errors import check_choice
from xgsg.models.arguments import Floats, positive

GRAVITY = 9.80665
# The kinematic viscosity of water near 20 degrees Celsius, in square metres a second.
WATER_VISCOSITY = 1.0e-6


@dataclass(frozen=True)
class Formula:
    """One formula.

    Attributes
    ----------
    base
        1 + B as a function of the `argument`, which is porosity or the uniformity coefficient.
    limits
        The open interval of the argument that is physical and makes 1 + B positive.
    grain_sizes
        The range of d10, in metres, that the formula is meant for.
    """

    title: str
    beta: float
    exponent: int
    base: Callable[[Floats], Floats]
    limits: tuple[float, float]
    grain_sizes: tuple[float, float]
    argument: str = "porosity"

    @property
    def term_name(self) -> str:
        """The long name of B, by which a fit of it is recognised later."""
        return f"{self.argument} term of the {self.title} formula"

    def coefficient(self, beta: float | None, viscosity: float) -> float:
        """Return beta g / nu."""
        beta = self.beta if beta is None else positive("beta", beta)
        return beta * GRAVITY / positive("viscosity", viscosity)


def _terzaghi(porosity: Floats) -> Floats:
    return (porosity - 0.13) / np.cbrt(1 - porosity)


def _kozeny_carman(porosity: Floats) -> Floats:
    return porosity * np.sqrt(porosity) / (1 - porosity)


def _hazen(porosity: Floats) -> Floats:
    return 10 * (porosity - 0.16)


def _beyer(uniformity: Floats) -> Floats:
    return np.log10(500 / uniformity)


# Perfectly sorted grains have a uniformity coefficient of exactly 1, which must pass.
_UNIFORMITIES = (float(np.nextafter(1, 0)), 500.0)
# Terzaghi's formula comes with no limits on d10, so it is given the span from silt to gravel.
FORMULAS = {
    "terzaghi": Formula("Terzaghi", 8.4e-3, 2, _terzaghi, (0.13, 1), (2e-6, 64e-3)),
    "kozeny-carman": Formula("Kozeny-Carman", 8.3e-3, 2, _kozeny_carman, (0, 1), (2e-6, 3e-3)),
    "hazen": Formula("Hazen", 6e-4, 1, _hazen, (0.16, 1), (1e-4, 3e-3)),
    "beyer": Formula("Beyer", 6e-4, 1, _beyer, _UNIFORMITIES, (6e-5, 6e-4), "uniformity"),
}


def formula_named(name: str) -> Formula:
    """Return a formula, or list those that there are."""
    key = name.lower().replace("_", "-") if isinstance(name, str) else name
    check_choice("formula", key, FORMULAS)
    return FORMULAS[key]
