"""Correlation models to and from GSTools."""

import copy
import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from xgsg.extras import require
from xgsg.models.arguments import Floats
from xgsg.models.correlations import TPV, Correlation, Exponential, Gaussian, Matern, Spherical


@dataclass(frozen=True, repr=False)
class GSToolsCorrelation(Correlation):
    """A GSTools model that has no counterpart here, evaluated by GSTools itself."""

    model: Any = field(hash=False)

    def _correlation(self, distance: Floats) -> Floats:
        return self.model.correlation(distance)

    def _integral_scale(self) -> float:
        # GSTools integrates numerically, which is sound only for lengths of order one.
        unit = copy.deepcopy(self.model)
        if getattr(unit, "len_low", 0):
            unit.len_low /= self.model.len_scale
        unit.len_scale = 1.0
        return float(unit.integral_scale * self.model.len_scale)


def _convert_angles(angles: Any, given: str, wanted: str) -> Floats:
    """Re-express a rotation in radians about other axes, in SciPy's notation for them."""
    from scipy.spatial.transform import Rotation

    # With a vertical axis the angles are not unique, and any of the answers will do.
    with warnings.catch_warnings(action="ignore"):
        return Rotation.from_euler(given, angles).as_euler(wanted)  # type: ignore[call-overload]


def _geometry_of(model: Any) -> dict[str, Any]:
    if model.latlon or getattr(model, "temporal", False) or model.dim > 3:
        raise ValueError(
            "Only GSTools models in one to three Cartesian dimensions are supported, not "
            "geographic or space-time ones. Project the coordinates first."
        )
    geometry: dict[str, Any] = {"nugget": model.nugget / model.sill}
    if model.dim == 2:
        geometry.update(ratio=model.anis[0], angle=math.degrees(model.angles[0]))
    if model.dim == 3:
        # GSTools turns about the fixed axes z, y and x; we turn about the moving ones.
        angles = np.degrees(_convert_angles(model.angles, "zyx", "ZYX")) * [1, -1, 1]
        geometry.update(ratio=tuple(model.anis), angle=tuple(angles + 0.0))
    return geometry


def _matern_stretch(smoothness: float) -> float:
    """Return our length scale over that of GSTools."""
    return math.sqrt(math.pi / smoothness) * float(special.poch(smoothness, 0.5))


def from_gstools(model: Any) -> Correlation:
    """Return the correlation of a GSTools model; its variance only weighs its nugget."""
    gstools = require("gstools", "gstools", "A GSTools model")
    kind, geometry = type(model), _geometry_of(model)
    stretch = math.sqrt(math.pi) / 2 if kind in (gstools.Gaussian, gstools.TPLGaussian) else 1.0
    simple: dict[type, Any] = {
        gstools.Exponential: Exponential,
        gstools.Gaussian: Gaussian,
        gstools.Spherical: Spherical,
    }
    if kind in simple:
        return simple[kind](stretch * model.len_rescaled, **geometry)
    # Above a smoothness of 20, GSTools switches to the Gaussian limit.
    if kind is gstools.Matern and model.nu <= 20:
        return Matern(model.len_rescaled * _matern_stretch(model.nu), model.nu, **geometry)
    if kind is gstools.TPLGaussian or (kind is gstools.TPLExponential and model.hurst < 0.5):
        modes = "gaussian" if kind is gstools.TPLGaussian else "exponential"
        cutoffs = stretch * model.len_low_rescaled, stretch * model.len_up_rescaled
        return TPV(model.hurst, *cutoffs, modes, **geometry)
    return GSToolsCorrelation(copy.deepcopy(model), **geometry)


def _family(correlation: Correlation) -> tuple[str, dict[str, Any]]:
    """Return the name of the GSTools class and its own parameters."""
    if isinstance(correlation, Exponential | Gaussian | Spherical):
        return type(correlation).__name__, {"len_scale": correlation.length_scale}
    if isinstance(correlation, Matern) and 0.2 <= correlation.smoothness <= 20:
        length = correlation.length_scale / _matern_stretch(correlation.smoothness)
        return "Matern", {"len_scale": length, "nu": correlation.smoothness}
    if isinstance(correlation, TPV):
        return f"TPL{correlation.modes.title()}", {
            "hurst": correlation.hurst,
            "len_low": correlation.lower,
            "len_scale": correlation.upper - correlation.lower,
            "rescale": math.sqrt(math.pi) / 2 if correlation.modes == "gaussian" else 1.0,
        }
    raise ValueError(
        f"GSTools has no model equal to {correlation!r}. Its Matern model is exact only for a "
        "smoothness from 0.2 to 20."
    )


def to_gstools(correlation: Correlation, dim: int | None, variance: float) -> Any:
    """Return the GSTools model with this correlation and a total variance."""
    gstools = require("gstools", "gstools", "Converting a correlation model")
    ratio, angle = correlation.ratio, correlation.angle
    solid = isinstance(ratio, tuple) or isinstance(angle, tuple)
    dim = (3 if solid else 2) if dim is None else dim
    if dim not in (1, 2, 3) or (solid and dim < 3):
        raise ValueError(
            f"dim must be {'3 for this model' if solid else '1, 2 or 3'}; got {dim!r}."
        )
    if isinstance(correlation, GSToolsCorrelation):
        model = copy.deepcopy(correlation.model)
        model.dim = dim
    else:
        name, parameters = _family(correlation)
        model = getattr(gstools, name)(dim=dim, **parameters)
    turns = np.radians(angle if isinstance(angle, tuple) else (angle, 0, 0)) * [1, -1, 1]
    if dim > 1:
        model.anis = np.broadcast_to(ratio, dim - 1).tolist()
        model.angles = _convert_angles(turns, "ZYX", "zyx") if dim == 3 else turns[0]
    model.var, model.nugget = variance * (1 - correlation.nugget), variance * correlation.nugget
    return model


def as_correlation(thing: Any) -> Correlation:
    """Return one of our correlation models as it is, or convert a GSTools covariance model."""
    if isinstance(thing, Correlation):
        return thing
    if any(kind.__name__ == "CovModel" for kind in type(thing).__mro__):
        return from_gstools(thing)
    raise TypeError(
        "A correlation must be a model such as xgsg.Exponential(length_scale), Gaussian, "
        f"Spherical, Matern or TPV, or a GSTools covariance model; got {thing!r}."
    )
