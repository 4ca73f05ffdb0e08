"""Histograms as densities on a logarithmic axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xgsg.plot import style
from xgsg.plot.labels import label_axis
from xgsg.plot.series import Series
from xgsg.units import power

# Fewer counts than this in a bin are mostly noise.
_LEAST_COUNT = 8
_BINS_ACROSS_QUARTILES = 8


def merged(counts: np.ndarray, edges: np.ndarray, total: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the densities and edges of a histogram whose sparse and narrow bins are joined.

    `edges` has one entry more than `counts`, and may repeat itself. `total` includes whatever lies
    beyond them. Empty bins at either end are dropped.
    """
    filled = np.flatnonzero(counts > 0)
    if not filled.size or not edges[filled[-1] + 1] > edges[filled[0]]:
        return np.empty(0), np.empty(0)
    counts, edges = counts[filled[0] : filled[-1] + 1], edges[filled[0] : filled[-1] + 2]
    below = np.append(0, np.cumsum(counts))
    lower, upper = np.interp([0.25 * below[-1], 0.75 * below[-1]], below, edges)
    narrowest = (upper - lower) / _BINS_ACROSS_QUARTILES
    # Working outwards from the median leaves the remainders in the tails.
    middle = int(np.searchsorted(below, below[-1] / 2))
    cuts = {middle}
    for end, step in ((counts.size, 1), (0, -1)):
        last = middle
        for place in range(middle + step, end + step, step):
            is_wide = abs(edges[place] - edges[last]) > narrowest
            if is_wide and abs(below[place] - below[last]) >= _LEAST_COUNT:
                cuts.add(last := place)
        # A remainder stands alone only if it is wide enough to have a density.
        if not abs(edges[end] - edges[last]) > narrowest and last not in (0, counts.size):
            cuts.discard(last)
        cuts.add(end)
    kept = sorted(cuts)
    return np.diff(below[kept]) / total / np.diff(edges[kept]), edges[kept]


def density_axes(axes: Any, name: str, unit: str | None, values: Any) -> tuple[float, float]:
    """Set up axes for the density of some values; return the factors of both."""
    sizes = np.abs(np.asarray(values, dtype=float))
    size = sizes[np.isfinite(sizes)].max(initial=0.0) or 1.0
    axes.set_yscale("log")
    across = label_axis(axes.xaxis, name, unit, size)
    return across, label_axis(axes.yaxis, "Probability density", power(unit, -1), 1 / size)


def draw_histogram(axes: Any, each: Series, density: np.ndarray, edges: np.ndarray) -> None:
    """Draw a point for each bin, with a bar across its width."""
    if not density.size:
        return
    each.draw(axes, (edges[1:] + edges[:-1]) / 2, density)
    if not each.is_crowded:
        axes.hlines(density, edges[:-1], edges[1:], color=each.colour, linewidth=0.6, alpha=0.6)


def limit_to(axes: Any, densities: Sequence[np.ndarray]) -> None:
    """Fit the y axis to some sample densities, since a model's tails may fall for ever."""
    known = np.concatenate([np.empty(0), *densities])
    if (known := known[known > 0]).size:
        low, high = known.min() / 4, max(known.max(), min(axes.dataLim.y1, 30 * known.max())) * 2
        if not axes.get_autoscaley_on():
            low, high = min(low, axes.get_ylim()[0]), max(high, axes.get_ylim()[1])
        axes.set_ylim(low, high)


def gaussian_density(x: np.ndarray, mean: float, deviation: float) -> np.ndarray:
    """Return the normal density."""
    return np.exp(-(((x - mean) / deviation) ** 2) / 2) / (deviation * np.sqrt(2 * np.pi))


def size_histogram(lag: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the merged densities and edges of abs(D) at one lag of one frame of a fit."""
    counts = np.nan_to_num(lag["increment_counts"].values)
    return merged(counts[:-1], lag["increment_edges"].values, counts.sum())


def note_beyond(axes: Any, count: float, what: str) -> None:
    """Say how many values lie in the open outer bins, which cannot be drawn."""
    # The least value often falls just outside the first edge.
    if count > 1:
        style.note(axes, f"{count:,.0f} {what} lie beyond the axis")
