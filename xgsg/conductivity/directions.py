"""Directions of lags, for correlation models that may differ in anisotropy."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from xgsg.errors import check_choice
from xgsg.models import Correlation
from xgsg.models.arguments import Floats, finite


def unit_vector(models: Sequence[Correlation], direction: Any) -> Floats:
    """Return (x, y, z) for an axis's name, an angle, a vector, or None for the major axis."""
    if direction is None:
        return _major_axis(models)
    if isinstance(direction, str):
        direction = {direction: 1}
    if not isinstance(direction, Mapping):
        angle = finite("direction", direction)
        direction = {"x": special.cosdg(angle), "y": special.sindg(angle)}
    for axis in direction:
        check_choice("direction", axis, "xyz")
    vector = np.array([finite("direction", direction.get(axis, 0.0)) for axis in "xyz"])
    if not vector.any():
        raise ValueError('direction must not be zero; give a vector such as {"x": 1, "y": -1}.')
    return vector / math.hypot(*vector)


def stretches(models: Sequence[Correlation], direction: Any) -> Floats:
    """Return the distance that each model sees in a unit lag along a direction."""
    vector = unit_vector(models, direction)
    return np.linalg.norm([model.isotropic_map @ vector for model in models], axis=1)


def stretches_by_name(models: Mapping[str, Correlation], direction: Any) -> dict[str, float]:
    """Return the `stretches` of named models."""
    return dict(zip(models, stretches(list(models.values()), direction), strict=True))


def _major_axis(models: Sequence[Correlation]) -> Floats:
    maps = np.array([model.isotropic_map for model in models])
    for major in maps[:, 0]:
        if np.abs(np.linalg.norm(maps @ major, axis=1) - 1).max() < 1e-9:
            return major
    raise ValueError(
        "The correlation models have different major axes, so a distance alone is ambiguous. "
        'Give a vector lag such as {"x": h}, or direction= where that is taken.'
    )
