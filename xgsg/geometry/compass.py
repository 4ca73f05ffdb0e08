"""Classes of pairs along eight headings in a plane, for fitting anisotropy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xgsg.errors import option
from xgsg.geometry.axes import common_unit, dimension_names
from xgsg.geometry.grid import Grid, GridLags
from xgsg.geometry.keywords import log_spaced_steps
from xgsg.geometry.lags import Lags
from xgsg.geometry.points import Points

# The shortest offsets (y, x) of a grid. Their multiples have exact angles, where sectors smear.
_HEADINGS = np.array([(0, 1), (1, 2), (1, 1), (2, 1), (1, 0), (2, -1), (1, -1), (1, -2)])
_STEPS = 12


def compass_lags(
    layout: Grid | Points, longest: float, keywords: Mapping[str, Any]
) -> tuple[Lags, np.ndarray]:
    """Return classes out to a distance along each heading, and the headings in degrees."""
    if len(layout.names) != 2:
        raise ValueError(
            f"{option('anisotropic', True)} needs two dimensions, and lags run over "
            f"{layout.names}. Choose a plane with {option('dims')}, or fit each axis with a list "
            "of directions."
        )
    unit = common_unit(layout.axes)
    excluded = dimension_names("dimension to exclude", keywords.get("exclude"), layout.names)
    headings = _HEADINGS
    for name in excluded:
        headings = headings[headings[:, 1 - layout.names.index(name)] != 0]
    if isinstance(layout, Points):
        angles = 22.5 * np.rint(np.degrees(np.arctan2(*headings.T)) / 22.5)
        request = {"direction": list(angles), "tolerance": 11.25, "max_lag": longest}
        return layout.lags(request), angles
    spacings = layout.ratios * layout.finest
    vectors = headings * spacings[1:]
    members = []
    for heading, length in zip(headings, np.linalg.norm(vectors, axis=1), strict=True):
        steps = log_spaced_steps(int(longest / length * (1 + 1e-9)), _STEPS)
        offsets = steps[:, None] * (0, *heading)
        offsets = offsets[(np.abs(offsets) < layout.shape).all(axis=1)]
        members += [offsets[place : place + 1] for place in range(_STEPS)]
    angles = np.degrees(np.arctan2(*vectors.T)).round(9)
    lags = GridLags(
        labels=np.arange(float(_STEPS)),
        directions=tuple(angles),
        signed=np.ones(angles.size, bool),
        unit=unit,
        offsets=np.concatenate(members),
        starts=np.cumsum([0, *map(len, members)]),
        spacings=spacings,
    )
    return lags, angles
