"""The panels of a GSG fit."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgsg.fitting.correlation import CorrelationFitter
from xgsg.fitting.status import Status
from xgsg.models import GSG
from xgsg.plot import batch, style
from xgsg.plot.figures import Overview, Panel
from xgsg.plot.fitted import key_model, model_of, note_if_unfitted
from xgsg.plot.gsg_densities import divergence, increments, values
from xgsg.plot.labels import label_axis, sentence
from xgsg.plot.series import Series, distances, interval_of, key_interval, lag_axis, series
from xgsg.units import unit_of

# These flags concern the correlation, and say nothing against the shape or the scale.
_OF_CORRELATION = Status.NO_INTERVAL - Status.CORRELATION_NOT_FITTED


def contents(fit: xr.Dataset) -> tuple[dict[str, Panel], Overview]:
    """Return the panels of a fit by name, and its overview."""
    shown: list[Panel] = [values, increments, divergence, variogram, kurtosis, rho]
    panels = {each.__name__: each for each in (*shown, shape, scale, anisotropy, parameter)}
    if batch.batch_dims(fit):
        names = ["shape", "scale", "location", *CorrelationFitter.stored(fit).parameters]
        if names[3:] != ["length_scale"] or fit.attrs["correlation"] != "exponential":
            names.append("integral_scale")
        return panels, {sentence(name): partial(parameter, variable=name) for name in names}
    shown += [shape, scale] * (fit.attrs["method"] not in ("mom_a", "ml_a"))
    shown += [anisotropy] * ("integral_scale_by_angle" in fit)
    return panels, {sentence(each.__name__): each for each in shown}


def variogram(
    axes: Any, fit: xr.Dataset, *, log: bool | None = None, subordinator: Any = None
) -> None:
    """Draw the sample semivariance, the model's, and the variance."""
    across = lag_axis(axes, fit, log)
    axes.set_yscale(axes.get_xscale())
    up = label_axis(axes.yaxis, "Semivariance", unit_of(fit["gamma"]), fit["gamma"])
    for each in _points(axes, fit, "gamma", across, up, flags=False):
        _model_curve(axes, each, GSG.variogram, across, up, subordinator)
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

    def excess(model: GSG, lags: np.ndarray) -> np.ndarray:
        return model.increment_kurtosis(lags) - 3

    for each in _points(axes, fit, "excess_kurtosis", across, 1.0, flags=False):
        _model_curve(axes, each, excess, across, 1.0, subordinator)
    if np.isfinite(fit["excess_kurtosis"]).any():
        axes.axhline(0, label="Gaussian", **style.GAUSSIAN)


def rho(axes: Any, fit: xr.Dataset, *, log: bool | None = None, subordinator: Any = None) -> None:
    """Draw the correlation of the Gaussian field against the fitted function."""
    across = lag_axis(axes, fit, log)
    axes.set_ylabel("Correlation \u03c1")

    def correlation(model: GSG, lags: np.ndarray) -> np.ndarray:
        return np.asarray(model.correlation and model.correlation(lags))

    for each in _points(axes, fit, "rho", across, 1.0):
        _model_curve(axes, each, correlation, across, 1.0, subordinator)
    if (fit["rho"] > 1).any():
        axes.axhline(1, **style.GUIDE)


def shape(axes: Any, fit: xr.Dataset, *, log: bool | None = None) -> None:
    """Draw the shape at each lag, which the model takes to be constant."""
    _constant(axes, fit, "shape", log)


def scale(axes: Any, fit: xr.Dataset, *, log: bool | None = None) -> None:
    """Draw the scale at each lag, which the model takes to be constant."""
    _constant(axes, fit, "scale", log)


def anisotropy(axes: Any, fit: xr.Dataset) -> None:
    """Draw the integral of rho along each heading, and the model's over the same lags."""
    if "integral_scale_by_angle" not in fit:
        raise ValueError("The anisotropy panel needs a fit made with anisotropic=True.")
    lengths, headings = fit["integral_scale_by_angle"], np.linspace(0, 180, 91)
    axes.set(xlabel="Heading, anticlockwise from +x (°)", xticks=range(0, 181, 45), xlim=(-5, 185))
    up = label_axis(axes.yaxis, "Integral of \u03c1 over the lags", unit_of(lengths), lengths)
    for each in series(axes, fit, fit["status"].dims):
        ordered = each.data[lengths.name].assign_coords(angle=fit["angle"] % 180).sortby("angle")
        each.draw(axes, ordered["angle"].values, ordered.values * up)
        if not each.is_crowded and note_if_unfitted(axes, each) and _has_correlation(axes, each):
            correlation = CorrelationFitter.stored(fit).model(each.data)
            lags, turn = np.linspace(0, float(fit["lag"].max()), 400), np.radians(headings)[:, None]
            along = correlation.at(lags * np.cos(turn), lags * np.sin(turn))
            axes.plot(headings, np.trapezoid(along, lags) * up, **each.model_style)
            key_model(axes, fit)
    axes.set_ylim(bottom=0)


def parameter(
    axes: Any, fit: xr.Dataset, *, variable: str = "shape", along: Hashable | None = None
) -> None:
    """Draw one parameter along a batch dimension."""
    of_correlation = variable in (*CorrelationFitter.stored(fit).parameters, "integral_scale")
    # The mean of a detrended frame is rounding error, which would be blown up to fill the panel.
    fit = fit.assign(
        location=fit["location"].where(~(abs(fit["location"] / fit["scale"]) < 1e-9), 0)
    )
    relevant = -1 if of_correlation else ~_OF_CORRELATION
    batch.parameter(axes, fit, relevant, variable=variable, along=along)


def _points(
    axes: Any, fit: xr.Dataset, name: str, across: float, up: float, flags: bool = True
) -> list[Series]:
    """Draw a variable along lag for each frame, and return the frames."""
    found = series(axes, fit, fit["status"].dims)
    for each in found:
        x, y = distances(each.data) * across, each.data[name].values * up
        flagged = style.flags(each.data["status_by_lag"]) > 0 if flags else None
        each.draw(axes, x, y, interval=interval_of(each.data, name, up), flagged=flagged)
        style.mark_edge(axes, x[np.isposinf(y)], "Infinite: Gaussian limit", each.colour, top=True)
    if not found[0].is_crowded:
        key_interval(axes, fit, name)
        raised = style.flag_names(fit["status_by_lag"].where(fit[name].notnull(), 0))
        if flags and raised:
            style.key_flagged(axes, "lag", raised)
    return found


def _has_correlation(axes: Any, each: Series) -> bool:
    if not (is_fitted := bool(np.isfinite(each.data["integral_scale"]))):
        style.note(axes, "No correlation could be fitted")
    return is_fitted


def _model_curve(
    axes: Any,
    each: Series,
    curve: Callable[[GSG, np.ndarray], np.ndarray],
    across: float,
    up: float,
    subordinator: Any,
) -> None:
    """Draw the model along lag: along both of its axes if it is anisotropic."""
    model = model_of(axes, each, subordinator)
    if model is None or not _has_correlation(axes, each):
        return
    measured = distances(each.data)[each.data["pairs"].values > 0]
    lags = np.geomspace(measured[measured > 0].min(), measured.max(), 120)
    if not np.isfinite(major := curve(model, lags) * up).any():
        style.note(axes, "The model's value is infinite")
        return
    axes.plot(lags * across, major, **each.model_style)
    key_model(axes, each.data)
    if "anisotropy_ratio" in each.data:
        minor = curve(model, lags / float(each.data["anisotropy_ratio"])) * up
        axes.plot(lags * across, minor, linestyle="-.", **each.model_style)
        style.key(axes, "Model along its minor axis", linestyle="-.", **style.MODEL)


def _constant(axes: Any, fit: xr.Dataset, name: str, log: bool | None) -> None:
    across, by_lag = lag_axis(axes, fit, log), fit[f"{name}_by_lag"]
    axes.set_yscale("log" if batch.spans_decades(by_lag.values) else "linear")
    up = label_axis(axes.yaxis, sentence(name), unit_of(by_lag), np.append(by_lag, fit[name]))
    if fit.attrs["method"] in ("mom_a", "ml_a"):
        style.note(axes, f"{fit.attrs['method']} gives no {name} at each lag")
    for each in _points(axes, fit, f"{name}_by_lag", across, up):
        if each.is_crowded or not note_if_unfitted(axes, each):
            continue
        if np.isinf(whole := float(each.data[name]) * up):
            style.note(axes, "The fitted shape is infinite: the Gaussian limit")
            continue
        axes.axhline(whole, **each.model_style)
        key_model(axes, fit)
        interval = interval_of(each.data, name, up)
        if interval is not None and np.isfinite(interval).all():
            axes.axhspan(*interval, color=each.model_style["color"], alpha=0.12, linewidth=0)
