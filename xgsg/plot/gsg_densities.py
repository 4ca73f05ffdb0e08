"""The panels of a GSG fit that are drawn from its histograms."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xgsg.plot import histograms, style
from xgsg.plot.fitted import Increments, gaussian_divergence, key_model, model_of
from xgsg.plot.labels import quantity
from xgsg.plot.series import Series, chosen_lags, distances, lag_axis, series
from xgsg.units import unit_of


def values(axes: Any, fit: xr.Dataset, *, subordinator: Any = None) -> None:
    """Draw the density of the values against the model and the Gaussian."""
    frames = series(axes, fit, fit["status"].dims)
    # A constant frame has bins, but no density.
    found = [(each, *histograms.value_histogram(each.data)) for each in frames]
    found = [item for item in found if item[0].data["variance"] > 0 and item[1].size]
    ends = [edges[[0, -1]] for _, _, edges in found]
    across, up = histograms.density_axes(axes, "Value", unit_of(fit["mean"]), ends)
    for each, density, edges in found:
        histograms.draw_histogram(axes, each, density * up, edges * across)
    for each in frames:
        model = model_of(axes, each, subordinator)
        if each.is_crowded or not (found and each.data["variance"] > 0):
            continue
        mean, deviation = float(each.data["mean"]), np.sqrt(float(each.data["variance"]))
        x = np.linspace(np.min(ends), np.max(ends), 401)
        if model is not None:
            x = np.union1d(x, np.clip(model.location, x[0], x[-1]))
            axes.plot(x * across, model.pdf(x) * up, **each.model_style)
            key_model(axes, fit)
        look = style.GAUSSIAN | ({} if each.is_alone else {"color": each.colour, "linewidth": 0.7})
        axes.plot(x * across, histograms.gaussian_density(x, mean, deviation) * up, **look)
        style.key(axes, "Gaussian", **style.GAUSSIAN)
        if each.is_alone:
            histograms.note_beyond(axes, each.data["value_counts"].values[[0, -1]].sum(), "values")
    histograms.limit_to(axes, [density * up for _, density, _ in found])


def increments(axes: Any, fit: xr.Dataset, *, lags: Any = None, subordinator: Any = None) -> None:
    """Draw the density of abs(D) over its root mean square, so that all lags share one Gaussian."""
    axes.set(xlabel="Size of increment / root mean square", ylabel="Probability density")
    axes.set_yscale("log")
    drawn, reach, beyond = [], 0.0, 0.0
    for each, lag in _by_lag(axes, fit, lags):
        model, spread = model_of(axes, each, subordinator), _root_mean_square(lag)
        density, edges = histograms.size_histogram(lag)
        if not (density.size and spread > 0):
            continue
        histograms.draw_histogram(axes, each, density * spread, edges / spread)
        drawn.append(density * spread)
        beyond += float(lag["increment_counts"][-1])
        reach = max(reach, edges[-1] / spread)
        if model is not None:
            sizes = edges[-1] * np.linspace(0.02, 1, 100) ** 2
            curve = model.increment_pdf(
                sizes, rho=Increments(each.data, subordinator).model(lag)[1]
            )
            axes.plot(sizes / spread, 2 * curve * spread, **each.model_style)
            key_model(axes, fit)
    if drawn:
        x = np.linspace(0, min(reach, 30), 200)
        axes.plot(x, 2 * histograms.gaussian_density(x, 0, 1), label="Gaussian", **style.GAUSSIAN)
        histograms.limit_to(axes, drawn)
        histograms.note_beyond(axes, beyond, "increments")


def divergence(
    axes: Any, fit: xr.Dataset, *, log: bool | None = None, subordinator: Any = None
) -> None:
    """Draw the Kullback-Leibler divergence of the increments from the model and the Gaussian."""
    across = lag_axis(axes, fit, log)
    axes.set(yscale="log", ylabel="Divergence of increments (nats)")
    is_single = fit["status"].size == 1
    frames = [_only_frame(fit)] if is_single else series(axes, fit, fit["status"].dims)
    for each in frames:
        if not each.is_crowded:
            model_of(axes, each, subordinator)
        if not each.data["variance"] > 0:
            continue
        slim = each.data[["increment_counts", "increment_edges", "m2"]]
        lags = [slim.isel(lag=place) for place in range(fit.sizes["lag"])]
        x = distances(each.data) * across
        if not np.isnan(each.data["shape"]):
            judge = Increments(each.data, subordinator)
            look = each.model_style | ({"linewidth": 0.8} if each.is_crowded else {})
            _line(axes, x, [judge.model(lag)[0] for lag in lags], look)
            key_model(axes, fit)
        if not each.is_crowded:
            look = style.GAUSSIAN | ({} if each.is_alone else {"color": each.colour})
            _line(axes, x, [gaussian_divergence(lag) for lag in lags], look)
            style.key(axes, "Gaussian", **style.GAUSSIAN)


def _root_mean_square(lag: xr.Dataset) -> float:
    """Return that of the histogram, which may hold fewer offsets than the lag's moments do."""
    counts, edges = lag["increment_counts"].values, lag["increment_edges"].values
    centres = (edges + np.append(edges[1:], edges[-1])) / 2
    return float(np.sqrt(counts @ centres**2 / counts.sum())) if lag["m2"] > 0 else np.nan


def _only_frame(fit: xr.Dataset) -> Series:
    return Series(fit.isel(dict.fromkeys(fit["status"].dims, 0)), style.COLOURS[0], is_alone=True)


def _line(axes: Any, x: np.ndarray, y: list[float], look: dict[str, Any]) -> None:
    known = np.array(y) > 0
    axes.plot(x[known], np.array(y)[known], marker=".", markersize=3, **look)


def _by_lag(axes: Any, fit: xr.Dataset, lags: Any) -> list[tuple[Series, xr.Dataset]]:
    """Return what to draw: three lags of one frame, or the first lag of each of several."""
    unit, found = unit_of(fit["lag"]), []
    if fit["status"].size == 1:
        frame = _only_frame(fit)
        for number, place in enumerate(chosen_lags(frame.data, lags, 3)):
            colour, marker = (each[number % len(each)] for each in (style.COLOURS, style.MARKERS))
            lag = frame.data.isel(lag=place)
            label = f"Lag {quantity(float(lag['lag']), unit)}"
            style.key(axes, label, color=colour, marker=marker, linestyle="none")
            found.append((replace(frame, colour=colour, marker=marker, is_alone=False), lag))
        if np.isnan(frame.data["shape"]):
            model_of(axes, frame, None)
            return [(replace(each, is_alone=True), lag) for each, lag in found]
        return found
    if np.size(lags) > 1:
        raise ValueError("Several frames are drawn at one lag. Give one, or select a frame first.")
    for each in series(axes, fit, fit["status"].dims):
        found += [(each, each.data.isel(lag=place)) for place in chosen_lags(each.data, lags, 1)]
    shown = sorted({float(lag["lag"]) for _, lag in found})
    if shown:
        style.note(axes, f"Lag {', '.join(quantity(lag, unit) for lag in shown)}")
    return found
