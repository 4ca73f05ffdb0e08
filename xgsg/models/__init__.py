"""The models and their formulas. Nothing here touches data."""

from xgsg.models.blurred import BlurredGSG
from xgsg.models.bounded import BoundedGSG
from xgsg.models.correlations import (
    TPV,
    Correlation,
    Exponential,
    Gaussian,
    Matern,
    Spherical,
)
from xgsg.models.features import Features
from xgsg.models.field import FieldModel
from xgsg.models.filtered import FilteredGSG
from xgsg.models.gmix import GMIX
from xgsg.models.gsg import GSG
from xgsg.models.gsg_mixture import GSGMixture
from xgsg.models.gstools_bridge import as_correlation
from xgsg.models.hole_effect import HoleEffect
from xgsg.models.nested import Nested
from xgsg.models.scipy_subordinator import ScipySubordinator, as_subordinator
from xgsg.models.stable import Stable
from xgsg.models.subordinator import Subordinator
from xgsg.models.subordinators import Gamma, Lognormal, Pareto

__all__ = [
    "GMIX",
    "GSG",
    "TPV",
    "BlurredGSG",
    "BoundedGSG",
    "Correlation",
    "Exponential",
    "Features",
    "FieldModel",
    "FilteredGSG",
    "GSGMixture",
    "Gamma",
    "Gaussian",
    "HoleEffect",
    "Lognormal",
    "Matern",
    "Nested",
    "Pareto",
    "ScipySubordinator",
    "Spherical",
    "Stable",
    "Subordinator",
    "as_correlation",
    "as_subordinator",
]
