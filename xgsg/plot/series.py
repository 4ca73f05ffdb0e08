"""Several frames or directions in one panel, and the points that stand for each."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D

from xgsg.fitting.frames import Frames
from xgsg.fitting.result import single
from xgsg.geometry.keywords import lengths
from xgsg.plot import style
from xgsg.plot.labels import index_labels, label_axis, plain
from xgsg.units import unit_of

LABEL = "plot_label"
_SERIES = "xgsg-series"
_MOST_LINES = 48


@dataclass(frozen=True)
class Series:
    """One frame or direction of a result, and how to draw it.

    Attributes
    ----------
    is_alone
        Nothing else shares the panel, so its model is black.
    is_crowded
        It is one of many: a thin line, without markers, intervals or a model.
    whole
        For one component or indicator of a mixture, the frame that it belongs to.
    """

    data: xr.Dataset
    colour: Any
    marker: str = "o"
    dash: str = "-"
    is_alone: bool = False
    is_crowded: bool = False
    whole: xr.Dataset | None = None

    def frame(self, subordinator: Any = None) -> Frames:
        """Return the values and the kind of a fit's frame, with all its components."""
        return single(self.data if self.whole is None else self.whole, subordinator)

    @property
    def model_style(self) -> dict[str, Any]:
        """The style of this series' model curve."""
        return style.MODEL if self.is_alone else style.MODEL | {"color": self.colour}

    def draw(
        self,
        axes: Any,
        x: np.ndarray,
        y: np.ndarray,
        *,
        interval: np.ndarray | None = None,
        flagged: np.ndarray | None = None,
        joined: bool = False,
        bridged: bool = True,
    ) -> None:
        """Draw points with intervals of shape (n, 2), and open markers where they are flagged.

        A line that joins them is `bridged` over gaps, since directions' lags may interleave.
        """
        known = np.isfinite(y) & (x == x) & ((y > 0) | (axes.get_yscale() != "log"))
        if self.is_crowded or joined:
            look = {"color": self.colour, "linestyle": self.dash, "linewidth": 0.8}
            axes.plot(
                *((x[known], y[known]) if bridged else (x, np.where(known, y, np.nan))), **look
            )
        if self.is_crowded and bridged and known.sum() > 1:
            return
        if interval is not None:
            self._bars(axes, x[known], interval[known])
        hollow = known & (False if flagged is None else flagged)
        size = style.MARKER_SIZE if known.sum() < 50 else 0.7 * style.MARKER_SIZE
        look = {"color": self.colour, "marker": self.marker, "linestyle": "none", "zorder": 2.5}
        for chosen, face in ((known & ~hollow, self.colour), (hollow, "white")):
            if chosen.any():
                axes.plot(x[chosen], y[chosen], ms=size, mfc=face, mew=0.8, **look)

    def _bars(self, axes: Any, x: np.ndarray, interval: np.ndarray) -> None:
        look = {"color": self.colour, "linewidth": 0.9, "alpha": 0.55}
        closed = np.isfinite(interval).all(axis=1)
        axes.vlines(x[closed], *interval[closed].T, **look)
        # An interval that reaches the Gaussian limit runs off the top, and sets no limits.
        endless = np.isfinite(interval[:, 0]) & np.isposinf(interval[:, 1])
        if endless.any():
            top = 1e3 * np.abs(interval[np.isfinite(interval)]).max()
            for place, low in zip(x[endless], interval[endless, 0], strict=True):
                axes.add_artist(Line2D([place, place], [low, top], **look))


def series(
    axes: Any, result: xr.Dataset, dims: Iterable[Hashable], what: str = "Sample"
) -> list[Series]:
    """Split a result along some dimensions, and add a legend or a colour bar for the parts."""
    dims = list(dims)
    result = result.isel({dim: 0 for dim in dims if result.sizes[dim] == 1})
    dims = [dim for dim in dims if dim in result.dims]
    shape = tuple(result.sizes[dim] for dim in dims)
    if prod(shape) > len(style.COLOURS):
        return _crowd(axes, result, dims)
    earlier, found = sum(line.get_gid() == _SERIES for line in axes.lines), []
    names = [names_along(result, dim) for dim in dims]
    for number, index in enumerate(np.ndindex(shape), earlier):
        parts = [plain(result.attrs[LABEL])] if LABEL in result.attrs else []
        parts += [each[at] for each, at in zip(names, index, strict=True)]
        colour, marker = (each[number % len(each)] for each in (style.COLOURS, style.MARKERS))
        label = ", ".join(parts) or (f"{what} {number + 1}" if earlier else what)
        style.key(axes, label, color=colour, marker=marker, linestyle="none", gid=_SERIES)
        places = dict(zip(dims, index, strict=True))
        every = dict.fromkeys({"component", "indicator"} & set(dims), slice(None))
        whole = result.isel(places | every) if every else None
        is_alone = not (dims or parts or earlier)
        found.append(Series(result.isel(places), colour, marker, is_alone=is_alone, whole=whole))
    return found


def other_dims(variable: xr.DataArray, *own: str) -> list[Hashable]:
    """Return a variable's dimensions apart from those that a panel draws."""
    return [dim for dim in variable.dims if dim not in own]


def names_along(result: xr.Dataset, dim: Hashable) -> list[str]:
    """Name each place along a dimension: "time = 30 s"."""
    labels = index_labels(result.get_index(dim), unit_of(result[dim]))
    return [f"{plain(dim)} = {label}" for label in labels]


def lag_axis(axes: Any, result: xr.Dataset, log: bool | None) -> float:
    """Set up the x axis for lags and return its factor. Lags that are log-spaced get a log axis."""
    lags = _lags(result)
    if log is None and axes.has_data() and axes.get_xlabel():
        log = axes.get_xscale() == "log"
    elif log is None:
        log = 0 < 8 * lags.min() < lags.max() and np.median(lags) < 0.35 * lags.max()
    axes.set_xscale("log" if log else "linear")
    return label_axis(axes.xaxis, "Lag", unit_of(result["lag"]), lags)


def chosen_lags(result: xr.Dataset, lags: Any, most: int) -> np.ndarray:
    """Return the places of the lags with pairs that are nearest to `lags`, or of a few of them."""
    labels = _lags(result)
    has_pairs = (result["pairs"] > 0).any(other_dims(result["pairs"], "lag"))
    usable = np.flatnonzero(has_pairs) if has_pairs.any() else np.arange(labels.size)
    if lags is None:
        return usable[spread(usable.size, most)]
    wanted = lengths("lags", lags, unit_of(result["lag"]))
    return np.unique(usable[np.abs(labels[usable] - wanted[:, None]).argmin(axis=1)])


def _lags(result: xr.Dataset) -> np.ndarray:
    if "lag" not in result.dims:
        raise ValueError("This panel needs the lags. Select them with a list: sel(lag=[...]).")
    return result["lag"].values


def distances(result: xr.Dataset) -> np.ndarray:
    """Return the pairs' mean distance at each lag of one frame, or else the nominal lag."""
    lags = result["lag"].values
    found = result["distance"].values if "distance" in result else lags
    return np.where(found > 0, found, lags)


def interval_of(result: xr.Dataset, name: str, factor: float = 1.0) -> np.ndarray | None:
    """Return ``<name>_interval`` with its bounds last, if the result has it."""
    if f"{name}_interval" not in result:
        return None
    return result[f"{name}_interval"].transpose(..., "bound").values * factor


def key_interval(axes: Any, result: xr.Dataset, name: str) -> None:
    """Explain the bars of ``<name>_interval``, if the result has it."""
    if f"{name}_interval" in result and "confidence" in result.attrs:
        label = f"{100 * result.attrs['confidence']:g}% {result.attrs['interval']} interval"
        style.key(axes, label, color=style.NEUTRAL, marker="|", markersize=9, linestyle="none")


def _crowd(axes: Any, result: xr.Dataset, dims: list[Hashable]) -> list[Series]:
    """Colour the lines along the longest dimension, and dash them along the rest."""
    longest = max(dims, key=lambda dim: (dim != "direction", result.sizes[dim]))
    rest, size = [dim for dim in dims if dim != longest], result.sizes[longest]
    others = list(np.ndindex(*(result.sizes[dim] for dim in rest)))
    ramp = ListedColormap(colormaps[style.RAMP](np.linspace(0, 0.9, 256)))
    _colour_bar(axes, result, longest, ramp)
    if len(others) <= len(style.DASHES):
        for index, dash in zip(others if rest else [], style.DASHES, strict=False):
            parts = (names_along(result, dim)[at] for dim, at in zip(rest, index, strict=True))
            style.key(axes, ", ".join(parts), color=style.NEUTRAL, linestyle=dash, linewidth=0.8)
    total, others = size * len(others), [others[at] for at in spread(len(others), _MOST_LINES // 2)]
    places = spread(size, _MOST_LINES // len(others))
    if places.size * len(others) < total:
        style.note(axes, f"{places.size * len(others)} of {total} shown, evenly spaced")
    return [
        Series(
            result.isel({longest: place, **dict(zip(rest, index, strict=True))}),
            ramp(place / max(size - 1, 1)),
            dash=style.DASHES[number] if len(others) <= len(style.DASHES) else "-",
            is_crowded=True,
        )
        for place in places
        for number, index in enumerate(others)
    ]


def _colour_bar(axes: Any, result: xr.Dataset, dim: Hashable, ramp: ListedColormap) -> None:
    size = result.sizes[dim]
    bar = axes.figure.colorbar(ScalarMappable(Normalize(0, size - 1), ramp), ax=axes, pad=0.02)
    places, labels = spread(size, 5), index_labels(result.get_index(dim), unit_of(result[dim]))
    bar.set_ticks(places, labels=[labels[place] for place in places], usetex=False)
    bar.set_label(plain(dim), usetex=False)


def spread(size: int, most: int) -> np.ndarray:
    """Return up to `most` evenly spaced places among `size`, the first and last included."""
    return np.unique(np.linspace(0, size - 1, min(size, most)).round().astype(int))
