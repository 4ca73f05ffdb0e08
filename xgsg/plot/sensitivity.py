"""The figure and the panels of a sensitivity analysis of log conductivity."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xgsg.errors import check_choice
from xgsg.extras import require
from xgsg.units import unit_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POROSITY, _GRAINS, _CROSS, _FACIES = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
# Colour tells the field, and marker and dash the kind of parameter, so that grey prints read too.
_FIELDS = {
    "porosity": (" of $B$", _POROSITY, {"shape": "^", "scale": "s", "length": "D"}),
    "grain_size": (" of $C$", _GRAINS, {"shape": "v", "scale": "P", "length": "X"}),
    "cross": ("", _CROSS, {"length": "*", "correlation": "h"}),
    "facies": ("", _FACIES, {"length": "d"}),
}
_LAG_COLOURS = (_POROSITY, _GRAINS, _CROSS, _FACIES, "#E69F00")
_DASHES = {"shape": ":", "scale": "--", "length": "-."}
# A mixture has more parameters than one panel can tell apart.
_MOST_CURVES, _MOST_LAGS = 9, 5
_SMALLEST_SHOWN = 1e-6


def plot_sensitivity(
    result: xr.Dataset, *, scale: str = "log", figsize: tuple[float, float] = (7.2, 6.0)
) -> "Figure":
    """Draw the Sobol indices of the variance, the integral scale and the covariance of ln K.

    Parameters
    ----------
    result
        What `LogConductivity.sensitivity` returns. Parameters held fixed are left out.
    scale
        "log", which shows the lesser parameters too, or "linear".
    figsize
        In inches. The default spans two columns of a journal.

    Returns
    -------
    matplotlib.figure.Figure
        Indices of (a) the variance and (b) the integral scale, with their intervals; (c) the
        covariance with the range of its draws; and (d) its total indices along lag.
    """
    if not isinstance(result, xr.Dataset) or result.attrs.get("xgsg_result") != "sensitivity":
        raise TypeError(
            "plot_sensitivity takes the Dataset that LogConductivity.sensitivity makes."
        )
    check_choice("scale", scale, ("log", "linear"))
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    result = result.compute()
    result = _varied(result)
    with pyplot.rc_context({"font.size": 8, "axes.spines.top": False, "axes.spines.right": False}):
        figure = pyplot.figure(figsize=figsize, layout="constrained")
        top, bottom = (part.subplots(1, 2) for part in figure.subfigures(2, 1))
        for axes, output, letter in zip(top, ("variance", "integral_scale"), "ab", strict=True):
            _bars(axes, result, output=output, scale=scale)
            axes.set_title(
                f"({letter}) {output.replace('_', ' ').capitalize()} of ln $K$", loc="left"
            )
        top[1].tick_params(labelleft=False)
        top[1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        key = "$B$: porosity term\n$C$: log grain size"
        top[1].text(1.07, 0.02, key, transform=top[1].transAxes, linespacing=1.6)
        _covariance(bottom[0], result)
        bottom[0].set_title("(c) Covariance of ln $K$", loc="left")
        bottom[0].legend(frameon=False)
        _along_lag(bottom[1], result, scale=scale)
        bottom[1].set_title("(d) Indices of the covariance", loc="left")
        bottom[1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=2.8)
    return figure


def contents(result: xr.Dataset) -> tuple[dict[str, Callable[..., None]], dict[str, Any]]:
    """Return the single panels by name. The overview is `plot_sensitivity`."""
    panels: dict[str, Callable[..., None]] = {
        "variance_indices": partial(_bars, output="variance"),
        "integral_scale_indices": partial(_bars, output="integral_scale"),
        "covariance": _covariance,
        "covariance_indices": _along_lag,
    }
    for output in ("variance", "covariance", "integral_scale"):
        if f"{output}_density" in result:
            panels[f"{output}_density"] = partial(_density, output=output)
    return panels, {}


def _varied(result: xr.Dataset) -> xr.Dataset:
    if lost := {"lag", "parameter"} - set(result.dims):
        raise ValueError(f"The figure needs the dimension {lost.pop()!r}; select with a list.")
    return result.isel(parameter=np.flatnonzero(result["parameter_spread"] > 0))


def _look(name: str) -> tuple[str, dict[str, Any]]:
    """Return the title and the style of a parameter such as ``porosity_A_scale``."""
    field = next(each for each in _FIELDS if name.startswith(each))
    part, _, kind = name.removeprefix(f"{field}_").rpartition("_")
    owner, colour, markers = _FIELDS[field]
    title = f"{kind}{owner}" if owner else f"{field} {kind}".replace(" corr", "-corr")
    title = f"facies {title}" if part == "facies" else f"{title} in {part}" if part else title
    look: dict[str, Any] = {
        "color": colour,
        "marker": markers.get(kind, "o"),
        "linestyle": _DASHES.get(kind, "-"),
    }
    if kind == "shape" or part in ("B", "BB", "BA"):
        # Open and larger, these stay visible where two curves coincide.
        look |= {"fillstyle": "none", "markersize": 6.5, "markeredgewidth": 0.7}
    return title[0].upper() + title[1:], {"markersize": 3.5} | look


def _density(axes: Any, result: xr.Dataset, *, output: str) -> None:
    """Draw the density of an output over the draws; that of the covariance at a few lags."""
    unit, parts = unit_of(result[output]), {"Draws": result}
    title = f"{output.replace('_', ' ').capitalize()} of ln $K$"
    axes.set(xlabel=title if unit in (None, "1") else f"{title} ({unit})", ylabel="Density")
    if "lag" in result[output].dims:
        places = np.unique(np.linspace(0, result.sizes["lag"] - 1, _MOST_LAGS).round().astype(int))
        lags, suffix = result["lag"].values, unit_of(result["lag"]) or ""
        parts = {f"Lag {lags[at]:.3g} {suffix}".strip(): result.isel(lag=at) for at in places}
    shown = {label: own for label, own in parts.items() if own[f"{output}_density"].notnull().any()}
    for (label, own), colour in zip(shown.items(), _LAG_COLOURS, strict=False):
        centres, density = own[f"{output}_bin_center"].values, own[f"{output}_density"].values
        axes.plot(centres, density, drawstyle="steps-mid", color=colour, linewidth=1, label=label)
        axes.axvline(float(own[output]), color=colour, linestyle=":", linewidth=0.9)
    if shown:
        axes.plot([], [], color="0.3", linestyle=":", linewidth=0.9, label="Model")
        axes.set_ylim(bottom=0)


def _limits(result: xr.Dataset, scale: str) -> tuple[float, float]:
    check_choice("scale", scale, ("log", "linear"))
    names = ("variance_total", "integral_scale_total", "covariance_total")
    totals = np.concatenate([result[name].values.ravel() for name in names])
    top = totals[totals > 0].max(initial=1.0)
    if scale == "linear":
        return 0.0, 1.04 * top
    least = max(totals[totals > 0].min(initial=0.01), _SMALLEST_SHOWN)
    return 10 ** np.floor(np.log10(least)), 1.6 * top


def _bars(axes: Any, result: xr.Dataset, *, output: str, scale: str = "log") -> None:
    result, limits = _varied(result), _limits(result, scale)
    titles, looks = zip(*map(_look, result["parameter"].values), strict=True)
    colours = [look["color"] for look in looks]
    rows = np.arange(len(titles))
    axes.set(xscale=scale, xlim=limits, ylim=(len(rows) - 0.4, -0.6), xlabel="Sobol index")
    for kind, shift, opacity in (("total", -0.19, 1.0), ("first_order", 0.19, 0.4)):
        indices = result[f"{output}_{kind}"].values
        ends = result[f"{output}_{kind}_interval"].transpose(..., "bound").values
        axes.barh(rows + shift, indices, 0.36, color=colours, alpha=opacity)
        axes.hlines(rows + shift, *np.maximum(ends, limits[0] / 2).T, color="black", linewidth=0.8)
        axes.fill([], [], color="0.3", alpha=opacity, label=kind.replace("_", " ").capitalize())
    axes.plot([], [], color="black", linewidth=0.8, label=f"{_level(result)} interval")
    # A missing bar would otherwise read as a missing result.
    for row, total in enumerate(result[f"{output}_total"].values):
        if not total > 0:
            note = "no effect" if total == 0 else "output is constant"
            where = axes.get_yaxis_transform()
            axes.text(0.02, row, note, transform=where, va="center", color="0.4", fontsize=7)
    axes.set_yticks(rows, titles)
    axes.grid(axis="x", color="0.9")
    axes.set_axisbelow(True)


def _covariance(axes: Any, result: xr.Dataset) -> None:
    lags = result["lag"].values
    ends = result["covariance_range"].transpose("bound", "lag").values
    axes.fill_between(lags, *ends, color="0.85", label=f"Central {_level(result)} of draws")
    axes.plot(lags, result["covariance"].values, "k.-", label="Model")
    axes.vlines(0, *result["variance_range"].values, color="0.75", linewidth=4)
    axes.plot(0, float(result["variance"]), "ko", fillstyle="none", label="Variance")
    axes.set(xlabel=_lag_label(result), ylabel="Covariance")
    axes.set_ylim(bottom=min(0.0, ends.min()))


def _along_lag(axes: Any, result: xr.Dataset, *, scale: str = "log") -> None:
    result, limits = _varied(result), _limits(result, scale)
    axes.set(yscale=scale, ylim=limits, xlabel=_lag_label(result), ylabel="Total Sobol index")
    lags, peaks = result["lag"].values, result["covariance_total"].fillna(0).max("lag").values
    for place in np.sort(np.argsort(-peaks)[:_MOST_CURVES]):
        own = result.isel(parameter=place)
        title, look = _look(own["parameter"].item())
        ends = own["covariance_total_interval"].transpose("bound", "lag").values
        axes.fill_between(lags, *ends, color=look["color"], alpha=0.2, linewidth=0)
        axes.plot(lags, own["covariance_total"].values, linewidth=1, label=title, **look)
    if peaks.size > _MOST_CURVES:
        axes.plot([], [], linestyle="none", label=f"and {peaks.size - _MOST_CURVES} smaller")
    axes.grid(axis="y", color="0.9")


def _level(result: xr.Dataset) -> str:
    return f"{100 * result.attrs['confidence']:g}%"


def _lag_label(result: xr.Dataset) -> str:
    unit = unit_of(result["lag"])
    return "Lag" if unit is None else f"Lag ({unit})"
