"""The panels of results with windows: maps, profiles down a log, and ellipses of anisotropy."""

import json
from collections.abc import Hashable, Sequence
from functools import partial
from math import ceil
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import EllipseCollection
from matplotlib.colors import LogNorm, Normalize

from xgsg import units
from xgsg.errors import check_choice
from xgsg.fitting.result import sound
from xgsg.geometry.roles import Role, cartesian_order, geographic_unit, role_of
from xgsg.plot import style
from xgsg.plot.batch import batch_axis, spans_decades
from xgsg.plot.figures import Overview, Panel
from xgsg.plot.labels import label_axis, quantity, sentence
from xgsg.statistics.splitting import WINDOWS_ATTRIBUTE
from xgsg.units import unit_of

_MOST_ELLIPSES = 24
_FIRST_CHOICES = ("shape", "scale", "weight", "exponent", "m2", "gamma")
_ANISOTROPY = ("anisotropy_ratio", "anisotropy_angle")


def window_dims(result: xr.Dataset) -> tuple[Hashable, ...]:
    """Return the dimensions along which a result has several windows, x first."""
    strides = json.loads(result.attrs.get(WINDOWS_ATTRIBUTE, "{}")).get("stride", ())
    return cartesian_order(dim for dim in strides if result.sizes.get(dim, 1) > 1)


def of_fit(fit: xr.Dataset, names: Sequence[str]) -> tuple[dict[str, Panel], Overview]:
    """Return the panels of a fit with windows, and an overview that maps some variables."""
    has_ellipses = set(_ANISOTROPY) <= set(fit) and len(window_dims(fit)) > 1
    names = [name for name in names if not (has_ellipses and name in _ANISOTROPY)]
    overview = {sentence(name): partial(of_variable, variable=name) for name in names}
    panels: dict[str, Panel] = {
        "map": of_variable,
        **({"ellipses": ellipses} if has_ellipses else {}),
    }
    return panels, {**overview, **({"Anisotropy": ellipses} if has_ellipses else {})}


def of_statistic(contents: Any, result: xr.Dataset) -> tuple[dict[str, Panel], Overview]:
    """Return a result's own `contents`, and a map too if it has windows."""
    panels, overview = contents(result)
    if not window_dims(result):
        return panels, overview
    # At its shortest lag, a variogram maps the roughness.
    is_mapped = result.attrs["xgsg_result"] == "variogram"
    return {**panels, "map": of_variable}, {"": of_variable} if is_mapped else overview


def of_variable(axes: Any, result: xr.Dataset, *, variable: str | None = None) -> None:
    """Draw a variable in each window, and mark the windows of a fit that are not sound.

    Along any other dimension, such as lag or time, the first place is shown and named.
    """
    dims = window_dims(result)[:2]
    names = [str(n) for n, each in result.items() if set(dims) <= set(each.dims)]
    names = [name for name in names if result[name].dtype.kind in "biuf"]
    variable = variable or next((n for n in _FIRST_CHOICES if n in names), names[0])
    check_choice("variable", variable, names)
    part = _first(axes, result, variable, dims)
    values, is_unsound = part[variable].transpose(*dims[::-1]), _unsound(part, dims)
    if len(dims) == 1:
        _profile(axes, part, values, is_unsound)
        return
    x, y = _plane(axes, part, dims)
    known = values.values[np.isfinite(values.values)].astype(float)
    if known.size:
        _colours(axes, x, y, values, known)
    else:
        axes.pcolormesh(x, y, np.full(values.shape, np.nan))
    if np.isinf(values).any():
        style.key(axes, "Infinite, shown as the highest", linestyle="none")
    if values.isnull().any():
        style.key(axes, "Not estimated", marker="s", linestyle="none", color=axes.get_facecolor())
    _cross_out(axes, x, y, is_unsound & values.notnull().values)


def ellipses(axes: Any, fit: xr.Dataset) -> None:
    """Draw each window's anisotropy as an ellipse whose long axis is the smoothest direction.

    All have one length, so that none hides another. Those of unsound windows are open.
    """
    dims = window_dims(fit)[:2]
    if {str(dim) for dim in dims} != set(fit.attrs["lag_dims"].split()):
        style.note(axes, "Ellipses need windows along both axes of the plane")
        return
    part = _first(axes, fit, "anisotropy_ratio", dims)
    step = ceil(max(part.sizes[dim] for dim in dims) / _MOST_ELLIPSES)
    x, y = _plane(axes, part, dims)
    stretch = 1.0 if axes.get_aspect() == "auto" else axes.get_aspect()
    size = 0.95 * step * min(abs(x[1] - x[0]), abs(y[1] - y[0]) * stretch)
    axes.set(xlim=(x.min() - size, x.max() + size), ylim=(y.min() - size, y.max() + size))
    every = np.s_[step // 2 :: step, step // 2 :: step]
    ratio, angle = (part[name].transpose(*dims[::-1]).values[every] for name in _ANISOTROPY)
    places, is_unsound = np.stack(np.meshgrid(x, y), -1)[every], _unsound(part, dims)[every]
    for label, face, chosen in (("Sound", None, ~is_unsound), ("Unsound", "white", is_unsound)):
        if (chosen := chosen & np.isfinite(ratio + angle)).any():
            look: Any = {"edgecolor": style.COLOURS[0], "facecolor": face or style.COLOURS[0]}
            lengths = np.full(chosen.sum(), size)
            placing: Any = {"offsets": places[chosen], "offset_transform": axes.transData}
            axes.add_collection(
                EllipseCollection(
                    lengths,
                    lengths * ratio[chosen],
                    angle[chosen],
                    units="x",
                    lw=0.6,
                    **look,
                    **placing,
                )
            )
            marker = {f"marker{name}": colour for name, colour in look.items()}
            style.key(axes, f"{label} ellipse", marker="o", linestyle="none", **marker)
    axes.set_facecolor("white")


def _first(axes: Any, result: xr.Dataset, name: str, dims: Sequence[Hashable]) -> xr.Dataset:
    others = {*result[name].dims, *(result["status"].dims if "status" in result else ())}
    for dim in sorted(others - set(dims), key=str):
        if result.sizes[dim] > 1:
            label = result.get_index(dim)[0]
            is_number = isinstance(label, float)
            text = quantity(label, unit_of(result[dim])) if is_number else str(label)
            style.note(axes, f"At {dim} {text}; select another before plotting")
    return result.isel(dict.fromkeys(others - set(dims), 0))


def _unsound(result: xr.Dataset, dims: Sequence[Hashable]) -> np.ndarray:
    if "status" not in result:
        return np.zeros([result.sizes[dim] for dim in dims[::-1]], bool)
    return ~sound(result).transpose(*dims[::-1]).values


def _plane(
    axes: Any, result: xr.Dataset, dims: Sequence[Hashable]
) -> tuple[np.ndarray, np.ndarray]:
    """Label the axes of a map, and return the centres of its columns and rows."""
    across, up = (result[dim] for dim in dims)
    axes.set(facecolor="0.85", gid=style.FULL)
    if up.dtype.kind not in "iuf":
        y = np.arange(float(up.size))
        axes.set_ylabel(f"{up.name} (window number)")
        return batch_axis(axes, result, dims[0]), y
    ours, theirs = (unit_of(c) or geographic_unit(c.name, c.attrs) for c in (across, up))
    both = np.append(across, up) if ours == theirs else None
    x, y = (
        each.values * label_axis(axis, str(each.name), unit, each if both is None else both)
        for each, axis, unit in ((across, axes.xaxis, ours), (up, axes.yaxis, theirs))
    )
    if units.is_degrees(ours) and units.is_degrees(theirs):
        axes.set_aspect(1 / max(np.cos(np.radians(up.values.mean())), 0.1))
    elif ours == theirs and 0.1 < np.ptp(x) / np.ptp(y) < 10:
        axes.set_aspect("equal")
    if _is_depth(result, dims[1]):
        axes.yaxis.set_inverted(True)
    axes.locator_params(nbins=4)
    return x, y


def _colours(axes: Any, x: np.ndarray, y: np.ndarray, values: xr.DataArray, known: Any) -> None:
    """Colour the windows, over a range that a few wild ones cannot stretch."""
    low, high = np.quantile(known, [0.02, 0.98]) if known.size > 50 else (known.min(), known.max())
    is_angle = str(values.name).endswith("_angle")
    low, high = (0.0, 180.0) if is_angle else (low, high)
    scale = LogNorm if spans_decades(np.array([low, high])) else Normalize
    shown = values.values % 180 if is_angle else np.clip(values.values, known.min(), known.max())
    look = {"cmap": "twilight" if is_angle else style.RAMP, "rasterized": True}
    mesh = axes.pcolormesh(x, y, shown, norm=scale(low, high), **look)
    beyond = ("neither", "min", "max", "both")[(shown < low).any() + 2 * (shown > high).any()]
    bar = axes.figure.colorbar(mesh, ax=axes, pad=0.03, extend=beyond)
    factor = label_axis(bar.ax.yaxis, sentence(values.name), unit_of(values), [low, high])
    slack = 0 if high > low else 0.1 * abs(high) or 1
    mesh.set(array=shown * factor, clim=((low - slack) * factor, (high + slack) * factor))


def _cross_out(axes: Any, x: np.ndarray, y: np.ndarray, is_unsound: np.ndarray) -> None:
    if is_unsound.any():
        rows, columns = np.nonzero(is_unsound)
        size = float(np.clip(45 / max(is_unsound.shape), 0.3, 5))
        look = {"marker": "x", "linestyle": "none", "color": "black", "markeredgewidth": 0.5}
        axes.plot(x[columns], y[rows], markersize=size, scalex=False, scaley=False, **look)
        style.key(axes, "Unsound window", **look)


def _profile(axes: Any, result: xr.Dataset, values: xr.DataArray, is_unsound: np.ndarray) -> None:
    """Draw windows along one dimension. Depth runs down the page, as on a log."""
    (dim,) = values.dims
    is_upright = role_of(result[dim], dim) is Role.VERTICAL
    axis = axes.xaxis if is_upright else axes.yaxis
    if spans_decades(values.values):
        axes.set(**{f"{axis.axis_name}scale": "log"})
    if is_upright:
        places = result[dim].values * label_axis(axes.yaxis, str(dim), unit_of(result[dim]), 1)
        axes.yaxis.set_inverted(_is_depth(result, dim))
    else:
        places = batch_axis(axes, result, dim)
    factor = label_axis(axis, sentence(values.name), unit_of(values), values)
    shown = values.values * factor
    turn, colour = -1 if is_upright else 1, style.COLOURS[0]
    if f"{values.name}_interval" in result:
        bounds = result[f"{values.name}_interval"].transpose("bound", dim).values * factor
        fill = axes.fill_betweenx if is_upright else axes.fill_between
        fill(places, *bounds, color=colour, alpha=0.2, linewidth=0, label="Interval")
    axes.plot(*(places, shown)[::turn], color=colour, linewidth=0.9)
    for label, face, chosen in (("", colour, ~is_unsound), ("Unsound window", "white", is_unsound)):
        look = {"marker": "o", "linestyle": "none", "color": colour, "markerfacecolor": face}
        axes.plot(*(places[chosen], shown[chosen])[::turn], markersize=style.MARKER_SIZE, **look)
        if label and chosen.any():
            style.key(axes, label, **look)
    if infinite := int(np.isinf(shown).sum()):
        style.note(axes, f"Infinite in {infinite} of {shown.size} windows")


def _is_depth(result: xr.Dataset, dim: Hashable) -> bool:
    positive = result[dim].attrs.get("positive")
    is_named = str(dim).lower().startswith(("dep", "md", "tvd"))
    return role_of(result[dim], dim) is Role.VERTICAL and (
        positive == "down" or (is_named and not positive)
    )
