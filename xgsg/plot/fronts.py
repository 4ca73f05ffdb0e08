"""The panels of `front_speed`."""

from typing import Any

import numpy as np
import xarray as xr

from xgsg.plot import batch, style
from xgsg.plot.figures import Overview, Panel
from xgsg.plot.labels import label_axis
from xgsg.plot.series import other_dims, series
from xgsg.units import unit_of

_OVER_TIME = {
    "mean_speed": "Whole edge",
    "acute_speed": "Acute steps",
    "obtuse_speed": "Obtuse steps",
    "spreading_rate": "Spreading rate",
}


def contents(result: xr.Dataset) -> tuple[dict[str, Panel], Overview]:
    """Return the panels by name, and the overview: those that the result has dimensions for."""
    overview: dict[str, Panel] = (
        {"By orientation": orientation} if "orientation" in result.dims else {}
    )
    if result["status"].dims or not overview:
        overview["Over time"] = speed
    return {"orientation": orientation, "speed": speed}, overview


def orientation(axes: Any, result: xr.Dataset) -> None:
    """Draw the speed against the direction of advance, for each pair of frames."""
    if "orientation" not in result.dims:
        raise ValueError("This panel needs the orientations. Plot before selecting one.")
    axes.set(xlabel="Direction of advance, anticlockwise from +x (°)", xticks=range(0, 361, 90))
    speeds = result["speed"]
    up = label_axis(axes.yaxis, "Speed of the edge", unit_of(speeds), speeds)
    for each in series(axes, result, other_dims(speeds, "orientation")):
        angles = each.data["orientation"].values
        each.draw(axes, angles, each.data["speed"].values * up, joined=True, bridged=False)
    axes.set_xlim(-10, 370)
    _zero(axes, speeds)


def speed(axes: Any, result: xr.Dataset, *, along: Any = None) -> None:
    """Draw the speed of the whole edge and of each kind of step, for each pair of frames."""
    along = batch.chosen_dim(result, along)
    x, names = (
        batch.batch_axis(axes, result, along),
        [name for name in _OVER_TIME if name in result],
    )
    up = label_axis(axes.yaxis, "Speed", unit_of(result["mean_speed"]), result[names].to_array())
    for name, colour, marker in zip(names, style.COLOURS, style.MARKERS, strict=False):
        look = {
            "color": colour,
            "marker": marker,
            "markersize": style.MARKER_SIZE,
            "linewidth": 0.8,
        }
        axes.plot(x, result[name].transpose(along, ...).values.reshape(x.size, -1) * up, **look)
        style.key(axes, _OVER_TIME[name], **look)
    is_missing = result["mean_speed"].isnull().any(other_dims(result["mean_speed"], str(along)))
    style.mark_edge(axes, x[is_missing.values], "No edge followed", style.NEUTRAL, top=False)
    _zero(axes, result["mean_speed"])


def _zero(axes: Any, speeds: xr.DataArray) -> None:
    if np.isfinite(speeds).any():
        axes.axhline(0, **style.GUIDE)
