"""The panels of a fit that are drawn from its histograms."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from xgsg.fitting.contest import coarsened, last_size_bin
from xgsg.fitting.flags import Status
from xgsg.fitting.frames import Frames
from xgsg.models import FieldModel, GSGMixture
from xgsg.plot import histograms, style
from xgsg.plot.fitted import model_of
from xgsg.plot.labels import quantity
from xgsg.plot.series import Series, chosen_lags, distances, lag_axis, series
from xgsg.units import unit_of


def values(axes: Any, fit: xr.Dataset, *, subordinator: Any = None) -> None:
    """Draw the density of the values against the model, and the Gaussian or the components."""
    found = [(each, each.frame()) for each in series(axes, fit, fit["status"].dims)]
    pieces = [_value_histograms(frame) for _, frame in found]
    ends = [edges[[0, -1]] for own in pieces for _, edges in own]
    across, up = histograms.density_axes(axes, "Value", unit_of(fit["mean"]), ends)
    for (each, frame), own in zip(found, pieces, strict=True):
        for density, edges in own:
            histograms.draw_histogram(axes, each, density * up, edges * across)
        model = model_of(axes, each, subordinator, spatial=False)
        if each.is_crowded or not own:
            continue
        x = np.linspace(np.min(ends), np.max(ends), 601)
        x = np.union1d(x, np.clip(frame["mean"] if model is None else model.mean, x[0], x[-1]))
        name, normals = _normals(frame, model, x)
        if model is not None or normals.shape[1] > 1:
            density = normals.sum(axis=1) if model is None else model.pdf(x)
            axes.plot(x * across, density * up, **each.model_style)
        look = style.GAUSSIAN | ({} if each.is_alone else {"color": each.colour, "linewidth": 0.7})
        axes.plot(x * across, normals * up, **look)
        style.key(axes, name, **style.GAUSSIAN)
        if each.is_alone:
            histograms.note_beyond(axes, frame["value_counts"][[0, -1]].sum(), "values")
    histograms.limit_to(axes, [density * up for own in pieces for density, _ in own])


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
            sizes = edges[-1] * np.linspace(0.002, 1, 200) ** 2
            curve = np.mean([model.increment_pdf(sizes, each) for each in _vectors(lag)], axis=0)
            axes.plot(sizes / spread, 2 * curve * spread, **each.model_style)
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
    frames = (
        [_only_frame(fit)] if fit["status"].size == 1 else series(axes, fit, fit["status"].dims)
    )
    for each in frames:
        # A crowd has room for the model's lines alone.
        model = model_of(axes, replace(each, is_crowded=False), subordinator)
        if not each.data["variance"] > 0:
            continue
        slim = each.data[["increment_counts", "increment_edges", "increment_vectors", "m2"]]
        lags = [slim.isel(lag=place) for place in range(fit.sizes["lag"])]
        x = distances(each.data) * across
        if model is not None:
            look = each.model_style | ({"linewidth": 0.8} if each.is_crowded else {})
            _line(axes, x, [_divergence(lag, model) for lag in lags], look)
        if not each.is_crowded:
            look = style.GAUSSIAN | ({} if each.is_alone else {"color": each.colour})
            _line(axes, x, [_divergence(lag, None) for lag in lags], look)
            style.key(axes, "Gaussian", **style.GAUSSIAN)


def _divergence(lag: xr.Dataset, model: FieldModel | None) -> float:
    """Return that of a lag's histogram from a model, or from the Gaussian of its own variance."""
    counts = np.nan_to_num(lag["increment_counts"].values)
    if not (counts.any() and lag["m2"] > 0):
        return np.nan
    counts, edges = coarsened(counts, lag["increment_edges"].values, last_size_bin(counts))
    tails = special.ndtr(-edges / _root_mean_square(lag))
    if model is not None:
        tails = np.mean([model.increment_cdf(-edges, each) for each in _vectors(lag)], axis=0)
    shares = np.maximum(-np.diff(2 * tails, append=0.0), 1e-300)
    return float(special.rel_entr(counts / counts.sum(), shares).sum())


def _vectors(lag: xr.Dataset) -> list[dict[str, float]]:
    """Return the vector lags that a histogram of increments stands for."""
    vectors = lag["increment_vectors"].values
    return [dict(zip("xyz", each, strict=True)) for each in vectors if np.isfinite(each).all()]


def _normals(frame: Frames, model: Any, x: np.ndarray) -> tuple[str, np.ndarray]:
    """Return a name and the densities of a mixture's components, or else of the Gaussian."""
    name, weights, means, variances = "Gaussian", 1, frame["mean"], frame["variance"]
    if isinstance(model, GSGMixture):
        return "Components", np.column_stack(
            [part.pdf(x) for part in model.components]
        ) * model.weights
    if "component" in frame.kind.dims:
        name, weights = "Components", frame["weight"]
        means, variances = frame["component_mean"], frame["component_variance"]
    return name, weights * histograms.gaussian_density(x[:, None], means, np.sqrt(variances))


def _value_histograms(frame: Frames) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the densities and edges of the values, with bins that suit each component's width."""
    counts, edges, inner = frame["value_counts"], frame["value_edges"], []
    # A constant frame has bins, but no density.
    if not frame["variance"] > 0:
        return []
    if "component" in frame.kind.dims and not frame.has(Status.NO_SPLIT):
        is_there = frame["weight"] > 0
        means = frame["component_mean"][is_there]
        # Heavy tails may leave a component no variance.
        spreads = np.sqrt(np.minimum(frame["component_variance"][is_there], frame["variance"]))
        valleys = means[1:] - np.diff(means) * spreads[1:] / (spreads[1:] + spreads[:-1])
        inner = np.searchsorted(edges[:-1], valleys).tolist()
    pieces = [
        histograms.merged(counts[start + 1 : stop + 1], edges[start : stop + 1], counts.sum())
        for start, stop in pairwise(sorted({0, *inner, edges.size - 1}))
    ]
    return [piece for piece in pieces if piece[0].size]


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
        only = _only_frame(fit)
        # Without a model there are no curves to tell apart.
        is_alone = not only.frame().is_fitted
        for number, place in enumerate(chosen_lags(only.data, lags, 3)):
            colour, marker = (each[number % len(each)] for each in (style.COLOURS, style.MARKERS))
            lag = only.data.isel(lag=place)
            label = f"Lag {quantity(float(lag['lag']), unit)}"
            style.key(axes, label, color=colour, marker=marker, linestyle="none")
            found.append((replace(only, colour=colour, marker=marker, is_alone=is_alone), lag))
        return found
    if np.size(lags) > 1:
        raise ValueError("Several frames are drawn at one lag. Give one, or select a frame first.")
    for each in series(axes, fit, fit["status"].dims):
        found += [(each, each.data.isel(lag=place)) for place in chosen_lags(each.data, lags, 1)]
    if shown := sorted({float(lag["lag"]) for _, lag in found}):
        style.note(axes, f"Lag {', '.join(quantity(lag, unit) for lag in shown)}")
    return found
