"""Geostatistics of non-Gaussian fields, as a ``.gsg`` accessor on xarray objects.

Importing the package registers the accessor: ``da.gsg.fit()``, then ``fit.gsg.summary()``.
"""

from xgsg import accessor, conductivity
from xgsg.io import read, read_stack
from xgsg.models import (
    GMIX,
    GSG,
    TPV,
    Correlation,
    Exponential,
    Features,
    FilteredGSG,
    Gamma,
    Gaussian,
    HoleEffect,
    Lognormal,
    Matern,
    Nested,
    Pareto,
    Spherical,
    Subordinator,
)
from xgsg.simulation import simulate

__version__ = "0.1.0"

__all__ = [
    "GMIX",
    "GSG",
    "TPV",
    "Correlation",
    "Exponential",
    "Features",
    "FilteredGSG",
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
