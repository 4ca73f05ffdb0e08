"""The names that ``xgsg`` offers. It imports this module when one of them is first used."""

from xgsg import accessor, conductivity
from xgsg.io import read, read_stack
from xgsg.models import (
    GMIX,
    GSG,
    TPV,
    BlurredGSG,
    Correlation,
    Exponential,
    Features,
    FilteredGSG,
    Gamma,
    Gaussian,
    GSGMixture,
    HoleEffect,
    Lognormal,
    Matern,
    Nested,
    Pareto,
    Spherical,
    Subordinator,
)
from xgsg.simulation import simulate

__all__ = [
    "GMIX",
    "GSG",
    "TPV",
    "BlurredGSG",
    "Correlation",
    "Exponential",
    "Features",
    "FilteredGSG",
    "GSGMixture",
    "Gamma",
    "Gaussian",
    "HoleEffect",
    "Lognormal",
    "Matern",
    "Nested",
    "Pareto",
    "Spherical",
    "Subordinator",
    "accessor",
    "conductivity",
    "read",
    "read_stack",
    "simulate",
]
