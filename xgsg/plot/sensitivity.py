"""The figure of a sensitivity analysis of log conductivity."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xgsg.errors import check_choice
from xgsg.extras import require
from xgsg.units import unit_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POROSITY, _GRAINS, _CROSS = "#0072B2", "#D55E00", "#009E73"
# Colour tells the field, and marker and dash the kind of parameter, so that grey prints read too.
_STYLES = {
    "porosity_location": ("Location of $B$", _POROSITY, "o", "-"),
    "porosity_shape": ("Shape of $B$", _POROSITY, "^", ":"),
    "porosity_scale": ("Scale of $B$", _POROSITY, "s", "--"),
    "porosity_length": ("Length of $B$", _POROSITY, "D", "-."),
    "grain_size_shape": ("Shape of $C$", _GRAINS, "v", ":"),
    "grain_size_scale": ("Scale of $C$", _GRAINS, "P", "--"),
    "grain_size_length": ("Length of $C$", _GRAINS, "X", "-."),
    "cross_length": ("Cross length", _CROSS, "*", "-."),
    "cross_correlation": ("Cross-correlation", _CROSS, "h", "-"),
}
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
    if lost := {"lag", "parameter"} - set(result.dims):
        raise ValueError(f"The figure needs the dimension {lost.pop()!r}; select with a list.")
    result = result.isel(parameter=np.flatnonzero(result["parameter_spread"] > 0))
    limits = _limits(result, scale)
    with pyplot.rc_context({"font.size": 8, "axes.spines.top": False, "axes.spines.right": False}):
        figure = pyplot.figure(figsize=figsize, layout="constrained")
        top, bottom = (part.subplots(1, 2) for part in figure.subfigures(2, 1))
        for axes, output, letter in zip(top, ("variance", "integral_scale"), "ab", strict=True):
            _bars(axes, result, output, scale, limits)
            axes.set_title(
                f"({letter}) {output.replace('_', ' ').capitalize()} of ln $K$", loc="left"
            )
        top[1].tick_params(labelleft=False)
        top[1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        key = "$B$: porosity term\n$C$: log grain size"
        top[1].text(1.07, 0.02, key, transform=top[1].transAxes, linespacing=1.6)
        _covariance(bottom[0], result)
        _along_lag(bottom[1], result, scale, limits)
    return figure


def _limits(result: xr.Dataset, scale: str) -> tuple[float, float]:
    names = ("variance_total", "integral_scale_total", "covariance_total")
    totals = np.concatenate([result[name].values.ravel() for name in names])
    top = totals[totals > 0].max(initial=1.0)
    if scale == "linear":
        return 0.0, 1.04 * top
    least = max(totals[totals > 0].min(initial=0.01), _SMALLEST_SHOWN)
    return 10 ** np.floor(np.log10(least)), 1.6 * top


def _bars(axes: Any, result: xr.Dataset, output: str, scale: str, limits: Any) -> None:
    titles, colours, *_ = zip(*(_STYLES[name] for name in result["parameter"].values), strict=True)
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
    axes.set_title("(c) Covariance of ln $K$", loc="left")
    axes.legend(frameon=False)


def _along_lag(axes: Any, result: xr.Dataset, scale: str, limits: Any) -> None:
    axes.set(yscale=scale, ylim=limits, xlabel=_lag_label(result), ylabel="Total Sobol index")
    lags = result["lag"].values
    for name in result["parameter"].values:
        title, colour, marker, dash = _STYLES[name]
        own = result.sel(parameter=name)
        ends = own["covariance_total_interval"].transpose("bound", "lag").values
        axes.fill_between(lags, *ends, color=colour, alpha=0.2, linewidth=0)
        style = {"color": colour, "marker": marker, "linestyle": dash, "markersize": 3.5}
        if name.endswith("shape"):
            # Open and larger, these stay visible where two curves coincide.
            style |= {"fillstyle": "none", "markersize": 6.5, "markeredgewidth": 0.7}
        axes.plot(lags, own["covariance_total"].values, linewidth=1, label=title, **style)
    axes.set_title("(d) Indices of the covariance", loc="left")
    axes.grid(axis="y", color="0.9")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=2.8)


def _level(result: xr.Dataset) -> str:
    return f"{100 * result.attrs['confidence']:g}%"


def _lag_label(result: xr.Dataset) -> str:
    unit = unit_of(result["lag"])
    return "Lag" if unit is None else f"Lag ({unit})"
