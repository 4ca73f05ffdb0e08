"""The panels of a GMIX fit."""

from collections.abc import Callable, Hashable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from xgsg.fitting.correlation import CorrelationFitter
from xgsg.fitting.gmix.mixture import Mixture
from xgsg.fitting.gmix.model import has_correlations, stored_model
from xgsg.fitting.gmix.status import MixtureStatus
from xgsg.fitting.gmix.variables import parameter_names
from xgsg.models import GMIX
from xgsg.plot import batch, figures, histograms, style
from xgsg.plot.labels import label_axis, quantity, sentence
from xgsg.plot.series import Series, chosen_lags, distances, lag_axis, other_dims, series
from xgsg.units import unit_of

_MODEL = "GMIX model"
_MARGINAL = parameter_names(None)
_OF_CORRELATION = MixtureStatus.EXPONENT_UNRESOLVED * 2 - MixtureStatus.CORRELATION_NOT_FITTED


def plot_gmix(fit: xr.Dataset, panel: str | None = None, ax: Any = None, **options: Any) -> Any:
    """Draw a GMIX fit: data against model for one frame, and the parameters for a stack.

    The arguments and the result are those of ``fit.gsg.plot()``.
    """
    if "component" not in fit.dims:
        raise ValueError("The plot needs all the components. Plot the fit before selecting one.")
    shown: list[figures.Panel] = [values, increments, variogram, kurtosis]
    names = list(_MARGINAL)
    if "rho" in fit:
        shown += [rho, indicator]
        names += [CorrelationFitter.stored(fit).parameters[0], "indicator_length_scale"]
    overview = {sentence(each.__name__): each for each in shown}
    if batch.batch_dims(fit):
        overview = {sentence(name): partial(parameter, variable=name) for name in names}
        # Artefacts stand out in the variance of a whole frame.
        overview["Variance of the frame"] = partial(parameter, variable="variance")
    panels = {each.__name__: each for each in shown} | {"parameter": parameter}
    return figures.draw(fit, panels, overview, panel, ax, **options)


def values(axes: Any, fit: xr.Dataset) -> None:
    """Draw the density of the values against the mixture and its components."""
    frames = series(axes, fit, [dim for dim in fit["weight"].dims if dim != "component"])
    found = [(each, _value_histograms(each.data)) for each in frames if each.data["variance"] > 0]
    found = [(each, pieces) for each, pieces in found if pieces]
    ends = [(pieces[0][1][0], pieces[-1][1][-1]) for _, pieces in found]
    across, up = histograms.density_axes(axes, "Value", unit_of(fit["mean"]), ends)
    for (each, pieces), span in zip(found, ends, strict=True):
        for density, edges in pieces:
            histograms.draw_histogram(axes, each, density * up, edges * across)
        if each.is_crowded or each.data["weight"].isnull().any():
            continue
        x = np.linspace(*span, 601)
        weights, means, variances = (each.data[name].values for name in _MARGINAL)
        mixture = Mixture(weights, means, variances)
        parts = np.exp(mixture.log_terms(x))
        axes.plot(x * across, parts.sum(axis=1) * up, **each.model_style)
        style.key(axes, _MODEL, **style.MODEL)
        if each.is_alone:
            axes.plot(x * across, parts * up, **style.GAUSSIAN)
            style.key(axes, "Components", **style.GAUSSIAN)
            histograms.note_beyond(axes, each.data["value_counts"].values[[0, -1]].sum(), "values")
    for each in frames:
        _note_if_unsplit(axes, each)
    histograms.limit_to(axes, [density * up for _, pieces in found for density, _ in pieces])


def increments(axes: Any, fit: xr.Dataset, *, lags: Any = None) -> None:
    """Draw the density of abs(D), whose second peak comes from pairs that cross components."""
    found = [(each, lag, *histograms.size_histogram(lag)) for each, lag in _by_lag(axes, fit, lags)]
    found = [item for item in found if item[1]["m2"] > 0 and item[2].size]
    ends = [edges[-1] for *_, edges in found]
    across, up = histograms.density_axes(axes, "Size of increment", unit_of(fit["mean"]), ends)
    for each, lag, density, edges in found:
        histograms.draw_histogram(axes, each, density * up, edges * across)
        if model := _model_of(axes, each):
            sizes = edges[-1] * np.linspace(0, 1, 300) ** 2
            curve = 2 * model.increment_pdf(sizes, float(lag["lag"]))
            axes.plot(sizes * across, curve * up, **each.model_style)
    histograms.limit_to(axes, [density * up for _, _, density, _ in found])


def variogram(axes: Any, fit: xr.Dataset, *, log: bool | None = None) -> None:
    """Draw the sample semivariance, the model's, and the variance."""
    across = lag_axis(axes, fit, log)
    axes.set_yscale(axes.get_xscale())
    up = label_axis(axes.yaxis, "Semivariance", unit_of(fit["gamma"]), fit["gamma"])
    for each in series(axes, fit, fit["status"].dims):
        _along_lag(axes, each, "gamma", GMIX.variogram, across, up)
        if each.is_alone and each.data["variance"] > 0:
            axes.axhline(float(each.data["variance"]) * up, label="Variance", **style.GUIDE)


def kurtosis(axes: Any, fit: xr.Dataset, *, log: bool | None = None) -> None:
    """Draw the excess kurtosis of the increments, and the model's."""
    across = lag_axis(axes, fit, log)
    axes.set_ylabel("Excess kurtosis of increments")
    for each in series(axes, fit, fit["status"].dims):
        _along_lag(axes, each, "excess_kurtosis", lambda m, h: m.increment_kurtosis(h) - 3, across)
    if np.isfinite(fit["excess_kurtosis"]).any():
        axes.axhline(0, **style.GUIDE)


def rho(axes: Any, fit: xr.Dataset, *, log: bool | None = None) -> None:
    """Draw the correlation within each component, and the fitted ones."""
    across = lag_axis(axes, fit, log)
    axes.set_ylabel("Correlation within a component")
    for each in series(axes, fit, (*fit["status"].dims, "component")):
        each.draw(axes, distances(each.data) * across, each.data["rho"].values)
        _note_if_unsplit(axes, each)
        if not each.is_crowded and np.isfinite(each.data["component_integral_scale"]):
            _curve(axes, each, CorrelationFitter.stored(fit).model(each.data), across)


def indicator(axes: Any, fit: xr.Dataset, *, log: bool | None = None) -> None:
    """Draw the correlation of the labels, and the exponential of the indicator's length scale."""
    across = lag_axis(axes, fit, log)
    axes.set_ylabel("Correlation of the labels")
    for each in series(axes, fit, fit["status"].dims):
        _along_lag(axes, each, "indicator_rho", lambda m, h: m.indicator and m.indicator(h), across)


def parameter(
    axes: Any, fit: xr.Dataset, *, variable: str = "weight", along: Hashable | None = None
) -> None:
    """Draw one parameter along a batch dimension. Frames with no split have no components."""
    if variable in _MARGINAL and (lacking := _lacks_split(fit)).any():
        lacking = lacking.any(other_dims(lacking, *map(str, fit["weight"].dims)))
        fit = fit.assign({variable: fit[variable].where(~lacking)})
    relevant = ~int(_OF_CORRELATION) if variable in (*_MARGINAL, "variance") else -1
    batch.parameter(axes, fit, relevant, variable=variable, along=along)


def _value_histograms(frame: xr.Dataset) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the densities and edges around each component, with bins that suit its own width."""
    counts, edges = np.nan_to_num(frame["value_counts"].values), frame["value_edges"].values
    means, spreads = frame["component_mean"].values, frame["component_variance"].values ** 0.5
    valleys = means[1:] - np.diff(means) * spreads[1:] / (spreads[1:] + spreads[:-1])
    inner = [] if _lacks_split(frame).any() else np.searchsorted(edges[:-1], valleys).tolist()
    pieces = [
        histograms.merged(counts[start + 1 : stop + 1], edges[start : stop + 1], counts.sum())
        for start, stop in pairwise(sorted({0, *inner, edges.size - 1}))
    ]
    return [piece for piece in pieces if piece[0].size]


def _lacks_split(fit: xr.Dataset) -> xr.DataArray:
    status = fit["status"]
    return status.copy(data=style.flags(status) & int(MixtureStatus.NO_SPLIT) > 0)


def _note_if_unsplit(axes: Any, each: Series) -> None:
    status = each.data["status"]
    if not each.is_crowded and _lacks_split(each.data).any():
        style.note(axes, f"No split: {style.flag_names(status, ~int(MixtureStatus.NO_SPLIT))}")


def _model_of(axes: Any, each: Series) -> GMIX | None:
    """Return the model to draw along lags with a series, or say in a note why there is none."""
    if each.is_crowded:
        return None
    if has_correlations(each.data):
        style.key(axes, _MODEL, **style.MODEL)
        return stored_model(each.data)
    _note_if_unsplit(axes, each)
    return None


def _along_lag(
    axes: Any,
    each: Series,
    name: str,
    curve: Callable[[GMIX, np.ndarray], Any],
    across: float,
    up: float = 1.0,
) -> None:
    each.draw(axes, distances(each.data) * across, each.data[name].values * up)
    if model := _model_of(axes, each):
        _curve(axes, each, lambda lags: curve(model, lags) * up, across)


def _curve(axes: Any, each: Series, function: Callable[[np.ndarray], Any], across: float) -> None:
    measured = distances(each.data)[each.data["pairs"].values > 0]
    lags = np.geomspace(measured[measured > 0].min(), measured.max(), 120)
    axes.plot(lags * across, function(lags), **each.model_style)
    style.key(axes, _MODEL, **style.MODEL)


def _by_lag(axes: Any, fit: xr.Dataset, lags: Any) -> list[tuple[Series, xr.Dataset]]:
    """Return what to draw: three lags of one frame, or one lag of each of several."""
    dims, unit = fit["status"].dims, unit_of(fit["lag"])
    if fit["status"].size > 1:
        if np.size(lags) > 1:
            raise ValueError("Several frames are drawn at one lag. Give one, or select a frame.")
        (place,) = chosen_lags(fit, lags, 1)
        style.note(axes, f"Lag {quantity(float(fit['lag'][place]), unit)}")
        return [(each, each.data.isel(lag=place)) for each in series(axes, fit, dims)]
    frame, found = fit.isel(dict.fromkeys(dims, 0)), []
    for number, place in enumerate(chosen_lags(frame, lags, 3)):
        colour, marker = (each[number % len(each)] for each in (style.COLOURS, style.MARKERS))
        label = f"Lag {quantity(float(frame['lag'][place]), unit)}"
        style.key(axes, label, color=colour, marker=marker, linestyle="none")
        found.append((Series(frame, colour, marker), frame.isel(lag=place)))
    return found
