"""The panels of a classification."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap

from xgsg.plot import style
from xgsg.plot.figures import Overview, Panel
from xgsg.plot.labels import label_axis, plain
from xgsg.units import unit_of

_COLOURS = (*style.COLOURS, "#F0E442", "#000000")


def contents(result: xr.Dataset) -> tuple[dict[str, Panel], Overview]:
    """Return the panels of a classification by name, and its overview."""
    if "component" not in result.dims:
        raise ValueError("The plot needs all the components. Plot before selecting one.")
    panels: dict[str, Panel] = {"labels": labels, "probability": probability}
    return panels, {"Labels": labels, "Probability": probability}


def labels(axes: Any, result: xr.Dataset) -> None:
    """Draw the most probable component in each cell, and name each with its share."""
    frame = _frame(axes, result)
    known, names = frame["label"].where(frame["label"] >= 0), result["component"].values
    if not known.count():
        style.note(axes, "No labels: the frame has no split")
        return
    for place, name in enumerate(names):
        if share := float((known == place).sum() / known.count()):
            look = {"color": _COLOURS[place], "marker": "s", "linestyle": "none"}
            style.key(axes, f"{name}, {share:.0%}", **look)
    if not _draw(axes, known, cmap=ListedColormap(_COLOURS), vmin=-0.5, vmax=len(_COLOURS) - 0.5):
        axes.set(ylabel="Component", yticks=range(len(names)), yticklabels=names)


def probability(axes: Any, result: xr.Dataset, *, component: str | None = None) -> None:
    """Draw the probability of each cell's own label, or that of one component."""
    found, title = _frame(axes, result)["probability"], f"Probability of {component or 'the label'}"
    found = (
        found.max("component", skipna=False)
        if component is None
        else found.sel(component=component)
    )
    least = 1 / result.sizes["component"] if component is None else 0
    if drawn := _draw(axes, found, cmap=style.RAMP, vmin=least, vmax=1):
        axes.figure.colorbar(drawn, ax=axes, pad=0.03, label=title)
    else:
        axes.set(ylabel=title, ylim=(-0.03, 1.03))


def _frame(axes: Any, result: xr.Dataset) -> xr.Dataset:
    """Return the first plane or line of a stack, and say which it is."""
    result = result.squeeze([dim for dim in result["label"].dims if result.sizes[dim] == 1])
    dims = sorted(result["label"].dims, key=lambda dim: {"y": 1, "x": 2}.get(str(dim), 0))
    kept = 1 if _positions(result["label"]) else 2
    if others := dims[:-kept]:
        style.note(axes, f"First along {', '.join(map(plain, others))}")
    return result.isel(dict.fromkeys(others, 0)).transpose(..., *dims[-kept:])


def _positions(values: xr.DataArray) -> list[xr.DataArray]:
    """Return the x and y of scattered samples, or nothing."""
    found = [values[name] for name in "xy" if name in values.coords and name not in values.dims]
    return (
        found if len(found) == 2 and found[0].dims == found[1].dims and found[0].ndim == 1 else []
    )


def _draw(axes: Any, values: xr.DataArray, **look: Any) -> Any:
    """Draw a map or scattered samples and return it, or draw a line and return None."""
    places = _positions(values) or [values[dim] for dim in values.dims[::-1]]
    is_alike = len(places) == 2 and unit_of(places[0]) == unit_of(places[1])
    drawn = []
    for axis, each in zip((axes.xaxis, axes.yaxis), places, strict=False):
        if each.dtype.kind not in "iuf":
            each = each.copy(data=np.arange(each.size))
        drawn.append(each.values * label_axis(axis, str(each.name), unit_of(each), each))
    if len(places) == 1:
        axes.plot(drawn[0], values.values, drawstyle="steps-mid", color=style.NEUTRAL, linewidth=1)
        return None
    spans = [np.ptp(each) for each in drawn]
    axes.set_aspect("equal" if is_alike and 0.1 * spans[0] <= spans[1] <= 10 * spans[0] else "auto")
    if values.ndim == 1:
        return axes.scatter(*drawn, c=values.values, s=8, **look)
    return axes.pcolormesh(*drawn, values.values, rasterized=True, **look)
