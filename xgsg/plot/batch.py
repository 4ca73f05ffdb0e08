"""Parameters along a batch dimension, such as time."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates, ticker

from xgsg.errors import check_choice
from xgsg.plot import style
from xgsg.plot.labels import index_labels, label_axis, plain, sentence
from xgsg.plot.series import interval_of, key_interval, other_dims, series, spread
from xgsg.units import unit_of


def batch_dims(result: xr.Dataset) -> list[Hashable]:
    """Return the dimensions along which a fit has several frames, longest first."""
    sizes = result["status"].sizes
    dims = [dim for dim in sizes if dim != "direction" and sizes[dim] > 1]
    return sorted(dims, key=lambda dim: -sizes[dim])


def parameter(
    axes: Any,
    result: xr.Dataset,
    relevant: int = -1,
    *,
    variable: str,
    along: Hashable | None = None,
) -> None:
    """Draw a variable along a batch dimension, with a line for each place along its others.

    Frames whose ``status`` has a flag in the mask `relevant` get open markers.
    """
    along = chosen_dim(result, along)
    frame_dims = {*result["status"].dims, "component"}
    names = [name for name, each in result.items() if {along} <= set(each.dims) <= frame_dims]
    check_choice("variable", variable, names)
    values = result[variable]
    x = batch_axis(axes, result, along)
    axes.set_yscale("log" if spans_decades(values.values) else "linear")
    factor = label_axis(axes.yaxis, sentence(variable), unit_of(values), values)
    for each in series(axes, result, other_dims(values, str(along)), "Estimate"):
        y, status = each.data[variable].values * factor, each.data["status"]
        flagged = (style.flags(status.transpose(along, ...)) & relevant).reshape(x.size, -1).any(1)
        interval = interval_of(each.data, variable, factor)
        is_ordered = result.get_index(along).dtype.kind in "iufmM"
        each.draw(axes, x, y, interval=interval, flagged=flagged, joined=is_ordered, bridged=False)
        style.mark_edge(axes, x[np.isposinf(y)], "Infinite: Gaussian limit", each.colour, top=True)
        style.mark_edge(axes, x[np.isnan(y)], "Not estimated", each.colour, top=False)
    key_interval(axes, result, variable)
    if raised := style.flag_names(result["status"].where(values.notnull(), 0), relevant):
        style.key_flagged(axes, "frame", raised)
    if not np.isfinite(values).any():
        axes.set_yticks([])


def chosen_dim(result: xr.Dataset, along: Hashable | None) -> Hashable:
    """Return the batch dimension asked for, or else the longest."""
    dims = result["status"].dims
    if not dims:
        raise ValueError("This panel runs along a batch dimension, and the result is of one frame.")
    if along is None:
        return next(iter(batch_dims(result)), dims[0])
    check_choice("dimension for along", along, dims)
    return along


def batch_axis(axes: Any, result: xr.Dataset, dim: Hashable) -> np.ndarray:
    """Set up the x axis for a dimension of numbers, dates or names; return each frame's place."""
    index, unit = result.get_index(dim), unit_of(result[dim])
    if isinstance(index, pd.TimedeltaIndex):
        index, unit = index.total_seconds(), "s"
    if index.dtype.kind in "iuf":
        name = str(dim) if dim in result.coords else f"{dim} (frame number)"
        factor = label_axis(axes.xaxis, name, unit, index)
        if index.dtype.kind in "iu" and factor == 1:
            axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True))
        return index.values * factor
    axes.set_xlabel(plain(dim), usetex=False)
    if isinstance(index, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=2, maxticks=7)
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
        axes.xaxis.get_offset_text().set_fontsize("small")
        return np.asarray(dates.date2num(index.values))
    places, labels = spread(index.size, 12), index_labels(index)
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor", "usetex": False}
    axes.set_xticks(places, [labels[place] for place in places], **slant)
    axes.set_xlim(-0.5, index.size - 0.5)
    return np.arange(float(index.size))


def spans_decades(values: np.ndarray) -> bool:
    """Tell whether values are positive and so unlike that they need a logarithmic axis."""
    known = values[np.isfinite(values)]
    return bool(known.size) and 0 < 50 * known.min() < known.max()
