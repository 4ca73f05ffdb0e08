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
    layout: Grid | Points, longest: float, keywords: Mapping[str, Any], vertical: bool = False
) -> tuple[Lags, np.ndarray]:
    """Return classes out to a distance along each heading, and the headings in degrees.

    With `vertical`, a grid of three dimensions gets a last heading along z, whose angle is NaN.
    """
    vertical = vertical and isinstance(layout, Grid) and len(layout.names) == 3
    if len(layout.names) != 2 + vertical:
        raise ValueError(
            f"{option('anisotropic', True)} needs two dimensions, and lags run over "
            f"{layout.names}. Choose a plane with {option('dims')}, or fit each axis with a list "
            "of directions."
        )
    unit = common_unit(layout.axes)
    excluded = dimension_names("dimension to exclude", keywords.get("exclude"), layout.names)
    headings = np.array([(0, *each) for each in _HEADINGS] + [(1, 0, 0)] * vertical)
    for name in excluded:
        along = layout.names.index(name) - len(layout.names)
        headings = headings[np.delete(headings, along, axis=1).any(axis=1)]
    if isinstance(layout, Points):
        angles = 22.5 * np.rint(np.degrees(np.arctan2(*headings.T[1:])) / 22.5)
        request = {"direction": list(angles), "tolerance": 11.25, "max_lag": longest}
        return layout.lags(request), angles
    spacings = layout.ratios * layout.finest
    vectors = headings * spacings
    members = []
    for heading, length in zip(headings, np.linalg.norm(vectors, axis=1), strict=True):
        steps = log_spaced_steps(int(longest / length * (1 + 1e-9)), _STEPS)
        offsets = steps[:, None] * heading
        offsets = offsets[(np.abs(offsets) < layout.shape).all(axis=1)]
        members += [offsets[place : place + 1] for place in range(_STEPS)]
    angles = np.where(headings[:, 0], np.nan, np.degrees(np.arctan2(*vectors.T[1:])).round(9))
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
