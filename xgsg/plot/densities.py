"""The panel of `pdf` and `increment_pdf`."""

from typing import Any

import numpy as np
import xarray as xr

from xgsg.plot import histograms, style
from xgsg.plot.figures import Overview, Panel
from xgsg.plot.labels import quantity
from xgsg.plot.series import Series, chosen_lags, other_dims, series
from xgsg.units import unit_of


def contents(result: xr.Dataset) -> tuple[dict[str, Panel], Overview]:
    """Return the one panel by name, and as the overview."""
    panel: Panel = increments if "lag" in result.dims else values
    name = "values" if result.attrs["xgsg_result"] == "pdf" else "increments"
    return {name: panel}, {"": panel}


def increments(axes: Any, result: xr.Dataset, *, lags: Any = None) -> None:
    """Draw the density at three lags of one frame, or at the first lag of each of several."""
    places = chosen_lags(result, lags, 3 if result["pairs"].size == result.sizes["lag"] else 1)
    # Directions whose lags interleave each have a first lag of their own.
    if lags is None and "direction" in result.dims:
        own = (result.isel(direction=at) for at in range(result.sizes["direction"]))
        places = np.union1d(places, [chosen_lags(each, None, 1)[0] for each in own])
    if places.size == 1:
        style.note(axes, f"Lag {quantity(float(result['lag'][places[0]]), unit_of(result['lag']))}")
    values(axes, result.isel(lag=places))


def values(axes: Any, result: xr.Dataset) -> None:
    """Draw each histogram against the Gaussian that has its mean and variance."""
    edges, drawn = result["bin_edges"], []
    name = str(edges.attrs.get("long_name", "values"))
    across, up = histograms.density_axes(axes, name, unit_of(edges), edges)
    for each in series(axes, result, other_dims(result["count"], "bin")):
        counts, outside = each.data["count"].values, float(each.data["outside"])
        total = counts.sum() / (1 - outside) if outside < 1 else np.nan
        density, kept = histograms.merged(counts, each.data["bin_edges"].values, total)
        histograms.draw_histogram(axes, each, density * up, kept * across)
        drawn.append(density * up)
        if density.size > 1 and not each.is_crowded:
            _gaussian(axes, each, across, up)
    if (share := np.nan_to_num(result["outside"].values).max()) > 0:
        most = "Up to " if result["outside"].size > 1 else ""
        style.note(axes, f"{most}{100 * share:.2g}% lies beyond the bins")
    histograms.limit_to(axes, drawn)


def _gaussian(axes: Any, each: Series, across: float, up: float) -> None:
    centres, counts = each.data["bin_center"].values, each.data["count"].values
    mean = np.average(centres, weights=counts)
    deviation = np.sqrt(np.average((centres - mean) ** 2, weights=counts))
    x = np.linspace(
        max(centres[0], mean - 9 * deviation), min(centres[-1], mean + 9 * deviation), 200
    )
    look = style.GAUSSIAN | ({} if each.is_alone else {"color": each.colour, "linewidth": 0.8})
    axes.plot(x * across, histograms.gaussian_density(x, mean, deviation) * up, **look)
    style.key(axes, "Gaussian", **style.GAUSSIAN)
