"""The panels of `predict` and `cross_validate`."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgsg.plot import style
from xgsg.plot.figures import Overview, Panel
from xgsg.plot.labels import label_axis, plain
from xgsg.prediction.status import FAILURES
from xgsg.prediction.summaries import pooled_coverage, tolerated
from xgsg.units import unit_of

_MOST_POINTS = 5000
_NAMES = {"mean": "Mean", "std": "Standard deviation", "error": "Predicted less measured"}
_COLOURS = {"mean": style.RAMP, "std": "magma", "error": "RdBu_r"}


def contents(result: xr.Dataset) -> tuple[dict[str, Panel], Overview]:
    """Return the panels by name, and the overview."""
    if "coverage" in result:
        panels: dict[str, Panel] = {
            "calibration": calibration,
            "probability": probabilities,
            "spread": spread_against_error,
            "error": partial(field, name="error"),
        }
        titles = "Coverage of intervals", "Place in the prediction", "Spread and error", "Errors"
        shown = dict(zip(titles, panels.values(), strict=True))
        return panels, dict(list(shown.items())[: 4 - bool(_frames(result))])
    if frames := _frames(result):
        raise ValueError(f"A map shows one frame. Select it first: isel({frames[0]}=0).")
    panels = {name: partial(field, name=name) for name in ("mean", "std")}
    return panels, {"Prediction": panels["mean"], "Its spread": panels["std"]}


def _axes_of(result: xr.Dataset) -> list[str]:
    """Return the coordinates that place the values, as (z, y, x)."""
    text = f" {result.attrs.get('lag_dims', '')} "
    names = [str(name) for name in {**result.sizes, **result.coords} if f" {name} " in text]
    names = [name for name in names if result[name].size > 1] or names[-1:]
    return sorted(names, key=lambda name: text.index(f" {name} "))


def _frames(result: xr.Dataset) -> list[Hashable]:
    spanned = {dim for name in _axes_of(result) for dim in result[name].dims}
    return [dim for dim, size in result["mean"].sizes.items() if size > 1 and dim not in spanned]


def _place(axis: Any, coordinate: xr.DataArray, *others: xr.DataArray) -> np.ndarray:
    """Label an axis with a coordinate, in the unit that suits it and others; return it scaled."""
    name = plain(coordinate.name)
    if coordinate.dtype.kind not in "iuf":
        axis.set_label_text(name)
        return coordinate.values
    sizes = [abs(each).max() for each in (coordinate, *others) if each.dtype.kind in "iuf"]
    return coordinate.values * label_axis(axis, name, unit_of(coordinate), sizes)


def field(axes: Any, result: xr.Dataset, *, name: str) -> None:
    """Draw one variable as a line, a map or points. A gridded volume is cut through its middle."""
    if frames := _frames(result):
        raise ValueError(f"A map shows one frame. Select it first: isel({frames[0]}=0).")
    places = _axes_of(result)
    if len(places) == 3 and result["mean"].squeeze().ndim == 3:
        dim = result[places[0]].dims[0]
        result, places = result.isel({dim: result.sizes[dim] // 2}), places[1:]
        style.note(axes, f"Middle of {plain(dim)}")
    values = result[name].squeeze()
    if not np.isfinite(values).any():
        style.note(axes, "No values")
    elif len(places) == 1:
        _line(axes, result, name, places[0])
    else:
        _map(axes, result, values, *places[-2:])


def _line(axes: Any, result: xr.Dataset, name: str, along: str) -> None:
    order = np.argsort(result[along].values.reshape(-1), kind="stable")
    x, values = _place(axes.xaxis, result[along]).reshape(-1)[order], result[name]
    up = label_axis(axes.yaxis, _NAMES[name], unit_of(values), values)
    look = {"linestyle": "none", "marker": "."} if name == "error" or x.size < 2 else {}
    axes.plot(x, values.values.reshape(-1)[order] * up, color=style.COLOURS[0], linewidth=1, **look)
    if name == "mean" and result.sizes.get("level", 0) > 1:
        ends = result["quantile"].sortby("level").isel(level=[0, -1]).transpose("level", ...)
        low, high = ends.values.reshape(2, -1)[:, order] * up
        text = " to ".join(f"{100 * level:g}%" for level in ends["level"].values)
        axes.fill_between(x, low, high, color=style.COLOURS[0], alpha=0.25, linewidth=0, label=text)


def _map(axes: Any, result: xr.Dataset, values: xr.DataArray, rows: str, columns: str) -> None:
    name = str(values.name)
    y, x = (result[each].broadcast_like(values).transpose(*values.dims) for each in (rows, columns))
    is_alike = unit_of(x) == unit_of(y) and x.dtype.kind in "iuf" and y.dtype.kind in "iuf"
    across, up = _place(axes.xaxis, x, *[y] * is_alike), _place(axes.yaxis, y, *[x] * is_alike)
    # Known cells would take up the dark end of the colours, and hide where the gaps are.
    shown = values.where(values > 0) if name == "std" and (values > 0).any() else values
    if values.ndim == 2:
        marks = axes.pcolormesh(across, up, shown.values, cmap=_COLOURS[name], rasterized=True)
    else:
        size = float(np.clip(4000 / values.size, 1, 20))
        marks = axes.scatter(across, up, size, shown.values, cmap=_COLOURS[name], linewidths=0)
    bar = axes.figure.colorbar(marks, ax=axes, pad=0.03, extend="both")
    factor = label_axis(bar.ax.yaxis, _NAMES[name], unit_of(values), shown)
    low, high = np.quantile(shown.values[np.isfinite(shown.values)] * factor, [0.005, 0.995])
    if name == "error":
        low, high = -max(-low, high), max(-low, high)
        axes.set_facecolor("0.85")
    array = np.ma.masked_invalid(shown.values * factor)
    marks.set(array=array, clim=(low, high))
    is_flat = is_alike and 0.1 * np.ptp(up) <= np.ptp(across) <= 10 * np.ptp(up)
    axes.set_aspect("equal" if is_flat else "auto")
    if failed := int((result["status"].fillna(0).astype(int) & FAILURES.value > 0).sum()):
        style.note(axes, f"{failed:,} not predicted")


def _tested(result: xr.Dataset, name: str) -> np.ndarray:
    return result[name].values[result["probability"].notnull().values]


def calibration(axes: Any, result: xr.Dataset) -> None:
    """Draw the share of values inside each central interval against the share that it claims."""
    distances = np.sort(np.abs(2 * _tested(result, "probability") - 1))
    if not distances.size:
        return
    levels = np.linspace(0.005, 0.995, 199)
    low, high = 100 * tolerated(levels, float(pooled_coverage(result)[1]))
    axes.fill_between(100 * levels, low, high, color="0.85", linewidth=0, label="Holds")
    axes.plot([0, 100], [0, 100], **style.GUIDE)
    covered = np.searchsorted(distances, levels, "right") / distances.size
    axes.plot(100 * levels, 100 * covered, color=style.COLOURS[0], linewidth=1.4, label="Found")
    axes.set(xlabel="Interval (%)", ylabel="Values inside it (%)", xlim=(0, 100), ylim=(0, 100))


def probabilities(axes: Any, result: xr.Dataset) -> None:
    """Draw the histogram of each value's probability, which is flat if the predictions hold."""
    if (found := _tested(result, "probability")).size:
        count = int(np.clip(found.size // 30, 5, 20))
        axes.hist(found, count, range=(0, 1), density=True, color=style.COLOURS[0], rwidth=0.92)
        axes.axhline(1, **{**style.GUIDE, "color": "black"})
        axes.set(xlabel="Predicted probability of a lower value", ylabel="Density", xlim=(0, 1))


def spread_against_error(axes: Any, result: xr.Dataset) -> None:
    """Draw the size of each error against its predicted spread, and their means by tenths."""
    spreads, errors = _tested(result, "std"), np.abs(_tested(result, "error"))
    order = np.argsort(spreads)[: np.isfinite(spreads).sum()]
    if not order.size:
        return
    spreads, errors, unit = spreads[order], errors[order], unit_of(result["std"])
    axes.set(xscale="log", yscale="log")
    across = label_axis(axes.xaxis, "Predicted standard deviation", unit, spreads)
    up = label_axis(axes.yaxis, "Size of the error", unit, spreads)
    some = slice(None, None, -(-order.size // _MOST_POINTS))
    look = {"linestyle": "none", "marker": ".", "markersize": 1.5, "rasterized": True}
    axes.plot(spreads[some] * across, errors[some] * up, color="0.7", zorder=1, **look)
    parts = np.array_split(np.arange(order.size), int(np.clip(order.size // 20, 1, 10)))
    x, y = (np.sqrt([np.mean(each[part] ** 2) for part in parts]) for each in (spreads, errors))
    axes.plot(x * across, y * up, "o-", color=style.COLOURS[0], ms=3.5, label="Root mean square")
    ends = spreads[[0, -1]] * [0.8, 1.25]
    axes.plot(ends * across, ends * up, label="As predicted", **style.GAUSSIAN)
    axes.set_ylim(bottom=min(ends[0], y.min()) * up / 10 or None)
