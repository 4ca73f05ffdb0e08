"""The panels of a fit of any model."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgsg.errors import option
from xgsg.fitting import result
from xgsg.fitting.flags import OF_CORRELATION
from xgsg.plot import batch, maps, style
from xgsg.plot.figures import Overview, Panel
from xgsg.plot.fit_densities import divergence, increments, values
from xgsg.plot.fitted import key_model, model_of
from xgsg.plot.labels import label_axis, sentence
from xgsg.plot.series import Series, distances, interval_of, key_interval, lag_axis, series
from xgsg.units import unit_of

_OF_VALUES = ("shape", "scale", "location", "weight", "component_mean", "component_variance")


def contents(fit: xr.Dataset) -> tuple[dict[str, Panel], Overview]:
    """Return the panels of a fit by name, and its overview: what its variables allow."""
    if "component" in fit.coords and "component" not in fit.dims:
        raise ValueError("The plot needs all the components. Plot the fit before selecting one.")
    along_lag: list[Panel] = [variogram, kurtosis, rho, indicator, shape, scale, misfit]
    every: list[Panel] = [values, increments, divergence, *along_lag, anisotropy, parameter]
    panels = {each.__name__: each for each in every}
    if maps.window_dims(fit):
        own, overview = maps.of_fit(fit, _trends(fit))
        return panels | own, overview
    if batch.batch_dims(fit):
        return panels, {sentence(name): partial(parameter, variable=name) for name in _trends(fit)}
    is_lazy = any(each.chunks for each in fit.data_vars.values())
    known = {name for name, each in fit.items() if is_lazy or each.notnull().any()}
    has_shapes = "shape_by_lag" in fit and fit.attrs.get("method") not in ("mom_a", "ml_a")
    is_mixture = "weight" in known or ("weight" in fit and "scale" not in fit)
    is_shown = {
        divergence: "shape" in fit and not is_mixture,
        rho: "rho" in fit,
        indicator: is_mixture and "indicator_rho" in fit,
        shape: has_shapes and not is_mixture,
        scale: has_shapes and not is_mixture,
        misfit: "shape" not in fit and not is_mixture,
        anisotropy: "integral_scale_by_angle" in fit,
        parameter: False,
    }
    return panels, {sentence(each.__name__): each for each in every if is_shown.get(each, True)}


def _trends(fit: xr.Dataset) -> list[str]:
    """Return the variables that the overview of a stack follows."""
    if any(each.chunks for each in fit.data_vars.values()):
        return ["mean", "variance"]
    names: dict[str, None] = {}
    for _, frames in result.groups(fit):
        kind = frames.kind
        # Without a scale, artefacts stand out in the variance of a whole frame.
        free = [name for name in kind.parameters if name not in kind.options.fixed]
        names |= dict.fromkeys([*free, *["variance"] * ("scale" not in kind.parameters)])
        if (
            kind.correlation.parameters == ("length_scale",)
            and kind.correlation.name == "exponential"
        ):
            names.pop("integral_scale", None)
    return list(names)


def variogram(
    axes: Any, fit: xr.Dataset, *, log: bool | None = None, subordinator: Any = None
) -> None:
    """Draw the sample semivariance, the model's, and the variance."""
    across = lag_axis(axes, fit, log)
    axes.set_yscale(axes.get_xscale())
    up = label_axis(axes.yaxis, "Semivariance", unit_of(fit["gamma"]), fit["gamma"])
    for each in _points(axes, fit, "gamma", across, up, flags=False):
        _model_curve(axes, each, lambda model, lag: model.variogram(lag) * up, across, subordinator)
        if each.is_alone and each.data["variance"] > 0:
            axes.axhline(float(each.data["variance"]) * up, label="Variance", **style.GUIDE)
    if axes.get_yscale() == "linear":
        axes.set_ylim(bottom=0)


def kurtosis(
    axes: Any, fit: xr.Dataset, *, log: bool | None = None, subordinator: Any = None
) -> None:
    """Draw the excess kurtosis of the increments against the model's."""
    across = lag_axis(axes, fit, log)
    if (fit["excess_kurtosis"] > 30).any():
        axes.set_yscale("symlog", linthresh=1, linscale=0.5)
        axes.yaxis.set_major_formatter("{x:g}")
    axes.set_ylabel("Excess kurtosis of increments")
    for each in _points(axes, fit, "excess_kurtosis", across, 1.0, flags=False):
        _model_curve(axes, each, lambda m, lag: m.increment_kurtosis(lag) - 3, across, subordinator)
    if np.isfinite(fit["excess_kurtosis"]).any():
        axes.axhline(0, label="Gaussian", **style.GAUSSIAN)


def rho(axes: Any, fit: xr.Dataset, *, log: bool | None = None, subordinator: Any = None) -> None:
    """Draw the correlation of each Gaussian field against the fitted function."""
    _require(fit, "rho", "rho", "that estimates a correlation at each lag")
    across, by_component = lag_axis(axes, fit, log), "component" in fit["rho"].dims
    axes.set_ylabel("Correlation within a component" if by_component else "Correlation \u03c1")
    for each in _points(axes, fit, "rho", across, 1.0):
        place = _place(fit, each, "component") if by_component else 0
        _model_curve(axes, each, partial(_correlation, place), across, subordinator, place)
    if (fit["rho"] > 1).any():
        axes.axhline(1, **style.GUIDE)


def _place(fit: xr.Dataset, each: Series, dim: str) -> int:
    return int(fit[dim].values.tolist().index(each.data[dim].item()))


def _correlation(place: int, model: Any, lag: Any) -> Any:
    return model.gaussian_parts[min(place, len(model.gaussian_parts) - 1)](lag)


def indicator(axes: Any, fit: xr.Dataset, *, log: bool | None = None) -> None:
    """Draw the correlation of a mixture's labels, and the model's."""
    _require(fit, "indicator_rho", "indicator", "of a mixture with correlations")
    across = lag_axis(axes, fit, log)
    axes.set_ylabel("Correlation of the labels")
    for each in _points(axes, fit, "indicator_rho", across, 1.0, flags=False):
        if "component" in each.frame().kind.dims:
            place = _place(fit, each, "indicator") if "indicator" in fit.dims else 0
            _model_curve(axes, each, partial(_indicator, place), across, None)


def _indicator(place: int, model: Any, lag: Any) -> Any:
    return model.indicators[min(place, len(model.indicators) - 1)](lag)


def shape(axes: Any, fit: xr.Dataset, *, log: bool | None = None) -> None:
    """Draw the shape at each lag, which the model takes to be constant."""
    _constant(axes, fit, "shape", log)


def scale(axes: Any, fit: xr.Dataset, *, log: bool | None = None) -> None:
    """Draw the scale at each lag, which the model takes to be constant."""
    _constant(axes, fit, "scale", log)


def misfit(axes: Any, fit: xr.Dataset, *, log: bool | None = None) -> None:
    """Draw the typical error of the model's quantiles of abs(D) at each lag."""
    across = lag_axis(axes, fit, log)
    axes.set_ylabel("Misfit of the increments (%)")
    _points(axes, fit, "misfit_by_lag", across, 100.0, flags=False)
    axes.set_ylim(bottom=0)


def anisotropy(axes: Any, fit: xr.Dataset, *, subordinator: Any = None) -> None:
    """Draw the integral of rho along each heading, and the model's over the same lags."""
    _require(
        fit, "integral_scale_by_angle", "anisotropy", f"made with {option('anisotropic', True)}"
    )
    lengths, headings = fit["integral_scale_by_angle"], np.linspace(0, 180, 91)
    axes.set(xlabel="Heading, anticlockwise from +x (°)", xticks=range(0, 181, 45), xlim=(-5, 185))
    up = label_axis(axes.yaxis, "Integral of \u03c1 over the lags", unit_of(lengths), lengths)
    for each in series(axes, fit, fit["status"].dims):
        ordered = each.data[lengths.name].assign_coords(angle=fit["angle"] % 180).sortby("angle")
        each.draw(axes, ordered["angle"].values, ordered.values * up)
        if model := model_of(axes, each, subordinator):
            lags, turn = np.linspace(0, float(fit["lag"].max()), 400), np.radians(headings)[:, None]
            along = _correlation(0, model, {"x": lags * np.cos(turn), "y": lags * np.sin(turn)})
            axes.plot(headings, np.trapezoid(along, lags) * up, **each.model_style)
    axes.set_ylim(bottom=0)


def parameter(
    axes: Any, fit: xr.Dataset, *, variable: str | None = None, along: Hashable | None = None
) -> None:
    """Draw one parameter along a batch dimension, by default the first."""
    batch.chosen_dim(fit, along)
    variable = variable or _trends(fit)[0]
    if variable == "location":
        # The mean of a detrended frame is rounding error, which would fill the panel.
        fit = fit.assign(
            location=fit[variable].where(~(fit[variable] ** 2 < 1e-18 * fit["variance"]), 0)
        )
    relevant = ~OF_CORRELATION if variable in (*_OF_VALUES, "variance") else -1
    batch.parameter(axes, fit, int(relevant), variable=variable, along=along)


def _require(fit: xr.Dataset, name: str, panel: str, which: str) -> None:
    if name not in fit:
        raise ValueError(f"The {panel} panel needs a fit {which}.")


def _points(
    axes: Any, fit: xr.Dataset, name: str, across: float, up: float, flags: bool = True
) -> list[Series]:
    """Draw a variable along lag for each frame, and return the frames."""
    parts = {"component", "indicator"} & set(fit[name].dims)
    if parts and "component_count" in fit:
        count = max(int(fit["component_count"].fillna(0).max()), 2)
        fit = fit.isel({dim: slice(count - (dim == "indicator")) for dim in parts})
    found = series(axes, fit, [*fit["status"].dims, *parts])
    flags = flags and "status_by_lag" in fit
    for each in found:
        x, y = distances(each.data) * across, each.data[name].values * up
        flagged = style.flags(each.data["status_by_lag"]) > 0 if flags else None
        each.draw(axes, x, y, interval=interval_of(each.data, name, up), flagged=flagged)
        style.mark_edge(axes, x[np.isposinf(y)], "Infinite: Gaussian limit", each.colour, top=True)
    if not found[0].is_crowded:
        key_interval(axes, fit, name)
        if flags and (
            raised := style.flag_names(fit["status_by_lag"].where(fit[name].notnull(), 0))
        ):
            style.key_flagged(axes, "lag", raised)
    return found


def _model_curve(
    axes: Any,
    each: Series,
    curve: Callable[[Any, Any], Any],
    across: float,
    subordinator: Any,
    component: int | None = None,
) -> None:
    """Draw the model along lag: along each of its axes, or a component's, if it is anisotropic."""
    if (model := model_of(axes, each, subordinator)) is None:
        return
    measured = distances(each.data)[each.data["pairs"].values > 0]
    lags = np.geomspace(measured[measured > 0].min(), measured.max(), 120)
    if not np.isfinite(major := curve(model, lags)).any():
        style.note(axes, "The model's value is infinite")
        return
    axes.plot(lags * across, major, **each.model_style)
    known = each.frame().values
    angles = np.ravel(known.get("anisotropy_angle", np.nan))
    if component is None:
        angles = np.ravel(known.get("indicator_anisotropy_angle", angles))
    if np.isfinite(angle := np.radians(angles[min(component or 0, angles.size - 1)])):
        minor = curve(model, {"x": -lags * np.sin(angle), "y": lags * np.cos(angle)})
        axes.plot(lags * across, minor, linestyle="-.", **each.model_style)
        style.key(axes, "Model along its minor axis", linestyle="-.", **style.MODEL)
    if "anisotropy_vertical_ratio" in each.frame():
        axes.plot(lags * across, curve(model, {"z": lags}), linestyle=":", **each.model_style)
        style.key(axes, "Model along the vertical", linestyle=":", **style.MODEL)


def _constant(axes: Any, fit: xr.Dataset, name: str, log: bool | None) -> None:
    _require(fit, f"{name}_by_lag", name, "of a GSG model")
    across, by_lag = lag_axis(axes, fit, log), fit[f"{name}_by_lag"]
    axes.set_yscale("log" if batch.spans_decades(by_lag.values) else "linear")
    up = label_axis(axes.yaxis, sentence(name), unit_of(by_lag), np.append(by_lag, fit[name]))
    for each in _points(axes, fit, f"{name}_by_lag", across, up):
        if each.is_crowded:
            continue
        if (method := (frame := each.frame()).kind.method) in ("mom_a", "ml_a", "whittle"):
            style.note(axes, f"{method} gives no {name} at each lag")
        if not frame.is_fitted:
            model_of(axes, each, None)
        elif np.isinf(whole := float(each.data[name]) * up):
            style.note(axes, "The fitted shape is infinite: the Gaussian limit")
        else:
            axes.axhline(whole, **each.model_style)
            key_model(axes, frame)
            interval = interval_of(each.data, name, up)
            if interval is not None and np.isfinite(interval).all():
                axes.axhspan(*interval, color=each.model_style["color"], alpha=0.12, linewidth=0)
