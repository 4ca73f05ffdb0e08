"""Giving a GSTools model the anisotropy, nugget and variance of one of our correlations."""

import warnings
from functools import singledispatch
from typing import Any

import numpy as np

from xgsg.extras import require
from xgsg.models.arguments import Floats
from xgsg.models.gstools_lengths import unit_free


def convert_angles(angles: Any, given: str, wanted: str) -> Floats:
    """Re-express a rotation in radians about other axes, in SciPy's notation for them."""
    from scipy.spatial.transform import Rotation

    # With a vertical axis the angles are not unique, and any of the answers will do.
    with warnings.catch_warnings(action="ignore"):
        return Rotation.from_euler(given, angles).as_euler(wanted)  # type: ignore[call-overload]


@singledispatch
def same_shape(correlation: Any, gstools: Any, dim: int) -> Any:
    """Return a GSTools model of a correlation's shape; `gstools_bridge` registers each family."""
    raise ValueError(f"GSTools has no model equal to {correlation!r}.")


def to_gstools(correlation: Any, dim: int | None, variance: float) -> Any:
    """Return the GSTools model with this correlation and a total variance."""
    gstools = require("gstools", "gstools", "Converting a correlation model")
    ratio, angle = correlation.ratio, correlation.angle
    solid = isinstance(ratio, tuple) or isinstance(angle, tuple)
    dim = (3 if solid else 2) if dim is None else dim
    if dim not in (1, 2, 3) or (solid and dim < 3):
        raise ValueError(
            f"dim must be {'3 for this model' if solid else '1, 2 or 3'}; got {dim!r}."
        )
    model = unit_free(same_shape(correlation, gstools, dim))
    turns = np.radians(angle if isinstance(angle, tuple) else (angle, 0, 0)) * [1, -1, 1]
    if dim > 1:
        model.anis = np.broadcast_to(ratio, dim - 1).tolist()
        model.angles = convert_angles(turns, "ZYX", "zyx") if dim == 3 else turns[0]
    model.var, model.nugget = variance * (1 - correlation.nugget), variance * correlation.nugget
    return model
