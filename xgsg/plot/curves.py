"""The panels of statistics that run along lag: variograms, moments and scaling."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgsg.plot import style
from xgsg.plot.figures import Overview, Panel
from xgsg.plot.labels import label_axis, sentence
from xgsg.plot.series import distances, lag_axis, other_dims, series
from xgsg.units import unit_of

_MOMENTS = ("m1", "m2", "m3", "m4", "skewness")
_NEVER_NEGATIVE = ("m2", "m4")


def contents(result: xr.Dataset) -> tuple[dict[str, Panel], Overview]:
    """Return the panels of a statistic by name, and its overview."""
    panels: dict[str, Panel] = {
        panel: partial(along_lag, name=name)
        for panel, name in {
            "variogram": "gamma",
            "covariance": "covariance",
            **{name: name for name in _MOMENTS},
            "kurtosis": "excess_kurtosis",
        }.items()
        if name in result
    }
    if "structure_function" in result:
        panels["structure_function"] = structure_function
    if "exponent" in result:
        panels["exponent"] = exponent
    if not panels:
        raise ValueError("This result has lost the variables that its plot would show.")
    shown = [name for name in panels if name not in ("m1", "m3", "m4")] or list(panels)
    titles = {"m2": "Second moment"}
    return panels, {titles.get(name, sentence(name)): panels[name] for name in shown}


def along_lag(axes: Any, result: xr.Dataset, *, name: str, log: bool | None = None) -> None:
    """Draw one variable against lag."""
    across, variable = lag_axis(axes, result, log), result[name]
    is_semivariance = name == "gamma" and result.attrs["xgsg_result"] == "variogram"
    is_positive = is_semivariance or name in _NEVER_NEGATIVE
    axes.set_yscale(axes.get_xscale() if is_positive and (variable > 0).any() else "linear")
    title = sentence(variable.attrs.get("long_name", name))
    if result.attrs.get("estimator", "matheron") != "matheron":
        title += f", {sentence(result.attrs['estimator'])} estimator"
    up = label_axis(axes.yaxis, title, unit_of(variable), variable)
    if not np.isfinite(variable).any():
        is_odd = name in ("m1", "m3", "skewness") and (result["pairs"] > 0).any()
        style.note(axes, "Odd moments need a direction" if is_odd else "No lag has a value")
        return
    for each in series(axes, result, other_dims(variable, "lag")):
        each.draw(axes, distances(each.data) * across, each.data[name].values * up, joined=True)
    if name in ("skewness", "excess_kurtosis"):
        axes.axhline(0, label="Gaussian", **style.GAUSSIAN)
    elif not is_positive:
        axes.axhline(0, **style.GUIDE)
    elif axes.get_yscale() == "linear":
        axes.set_ylim(bottom=0)


def structure_function(axes: Any, result: xr.Dataset, *, log: bool | None = True) -> None:
    """Draw the q-th root of each structure function, which has the unit of the values."""
    across = lag_axis(axes, result, log)
    unit = (unit_of(result["structure_function"]) or "").removesuffix(")^order")[1:] or None
    result = result.assign(root=result["structure_function"] ** (1 / result["order"]))
    axes.set_yscale(axes.get_xscale())
    up = label_axis(axes.yaxis, "Root of structure function", unit, result["root"])
    for each in series(axes, result, other_dims(result["root"], "lag")):
        x, y = distances(each.data) * across, each.data["root"].values * up
        each.draw(axes, x, y, joined="exponent" not in result)
        if "exponent" in result and not each.is_crowded and (used := y > 0).sum() > 1:
            slope = float(each.data["exponent"] / each.data["order"])
            line = x[used] ** slope * np.exp(np.mean(np.log(y[used]) - slope * np.log(x[used])))
            axes.plot(x[used], line, **each.model_style | {"linewidth": 0.8})
            style.key(axes, "Power law", **style.MODEL | {"linewidth": 0.8})


def exponent(axes: Any, result: xr.Dataset) -> None:
    """Draw the scaling exponents, and the line through the first that a self-affine field has."""
    if "order" not in result.dims:
        raise ValueError("This panel needs the orders. Select them with a list: sel(order=[...]).")
    result = result.sortby("order")
    orders = result["order"].values
    axes.set(xlabel="Order", ylabel="Scaling exponent")
    for each in series(axes, result, other_dims(result["exponent"], "order")):
        exponents = each.data["exponent"].values
        each.draw(axes, orders, exponents, joined=True)
        if not each.is_crowded and np.isfinite(exponents[0]):
            ends = np.array([0, orders[-1]])
            look = style.GAUSSIAN | ({} if each.is_alone else {"color": each.colour})
            axes.plot(ends, ends * exponents[0] / orders[0], **look)
            style.key(axes, "Proportional to order", **style.GAUSSIAN)
