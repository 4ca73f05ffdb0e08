"""Correlation models to and from GSTools."""

import copy
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from xgsg.extras import require
from xgsg.models.arguments import Floats
from xgsg.models.correlations import TPV, Correlation, Exponential, Gaussian, Matern, Spherical
from xgsg.models.gstools_export import convert_angles, same_shape
from xgsg.models.gstools_lengths import plain_class, same_correlation, unit_free


@dataclass(frozen=True, repr=False, eq=False)
class GSToolsCorrelation(Correlation):
    """A GSTools model that has no counterpart here, evaluated by GSTools itself."""

    model: Any = field(hash=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "model", unit_free(self.model))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, GSToolsCorrelation)
            and (self.ratio, self.angle, self.nugget) == (other.ratio, other.angle, other.nugget)
            and same_correlation(self.model, other.model)
        )

    __hash__ = Correlation.__hash__

    def _correlation(self, distance: Floats) -> Floats:
        return self.model.correlation(distance)

    def _integral_scale(self) -> float:
        parts = getattr(self.model, "models", [self.model])
        return float(sum(part.var * part.integral_scale for part in parts) / self.model.var)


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
        angles = np.degrees(convert_angles(model.angles, "zyx", "ZYX")) * [1, -1, 1]
        geometry.update(ratio=tuple(model.anis), angle=tuple(angles + 0.0))
    return geometry


def _matern_stretch(smoothness: float) -> float:
    """Return our length scale over that of GSTools."""
    return math.sqrt(math.pi / smoothness) * float(special.poch(smoothness, 0.5))


def from_gstools(model: Any) -> Correlation:
    """Return the correlation of a GSTools model; its variance only weighs its nugget."""
    gstools = require("gstools", "gstools", "A GSTools model")
    kind, geometry = plain_class(model), _geometry_of(model)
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
    return GSToolsCorrelation(model, **geometry)


@same_shape.register
def _simple(correlation: Exponential | Gaussian | Spherical, gstools: Any, dim: int) -> Any:
    return getattr(gstools, type(correlation).__name__)(dim, len_scale=correlation.length_scale)


@same_shape.register
def _matern(correlation: Matern, gstools: Any, dim: int) -> Any:
    if not 0.2 <= correlation.smoothness <= 20:
        raise ValueError(
            f"GSTools has no model equal to {correlation!r}. Its Matern model is exact only for a "
            "smoothness from 0.2 to 20."
        )
    length = correlation.length_scale / _matern_stretch(correlation.smoothness)
    return gstools.Matern(dim, len_scale=length, nu=correlation.smoothness)


@same_shape.register
def _truncated_power(correlation: TPV, gstools: Any, dim: int) -> Any:
    return getattr(gstools, f"TPL{correlation.modes.title()}")(
        dim,
        hurst=correlation.hurst,
        len_low=correlation.lower,
        len_scale=correlation.upper - correlation.lower,
        rescale=math.sqrt(math.pi) / 2 if correlation.modes == "gaussian" else 1.0,
    )


@same_shape.register
def _foreign(correlation: GSToolsCorrelation, gstools: Any, dim: int) -> Any:
    model = copy.deepcopy(correlation.model)
    model.dim = dim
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
