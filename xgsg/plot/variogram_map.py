"""The panel of `variogram_map`."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgsg.plot import style
from xgsg.plot.figures import Overview, Panel
from xgsg.plot.labels import label_axis, plain
from xgsg.plot.series import names_along, other_dims, series, spread
from xgsg.units import unit_of

_MOST_MAPS = 6


def contents(result: xr.Dataset) -> tuple[dict[str, Panel], Overview]:
    """Return the map by name; the overview has the three planes of a volume, or a few frames."""
    lag_dims = _lag_dims(result)
    frames = result["gamma"].isel(dict.fromkeys(lag_dims, 0))
    overview: dict[str, Panel] = {}
    if frames.size > 1 and len(lag_dims) > 1:
        names = [names_along(result, dim) for dim in frames.dims]
        for place in spread(frames.size, _MOST_MAPS):
            index = np.unravel_index(place, frames.shape)
            title = ", ".join(each[at] for each, at in zip(names, index, strict=True))
            overview[title] = partial(_part, index=dict(zip(frames.dims, index, strict=True)))
    elif len(lag_dims) == 3:
        for dim in lag_dims:
            title = f"No lag along {plain(dim.removeprefix('lag_'))}"
            overview[title] = partial(_part, index={dim: _centre(result, dim)})
    return {"map": whole}, overview or {"": whole}


def whole(axes: Any, result: xr.Dataset) -> None:
    """Draw the map of one frame. A volume is cut where its first lag is zero."""
    lag_dims = _lag_dims(result)
    many = [dim for dim in other_dims(result["gamma"], *lag_dims) if result.sizes[dim] > 1]
    if len(lag_dims) == 1:
        _line(axes, result, *lag_dims)
    elif many:
        raise ValueError(f"A map shows one frame. Select it first: isel({many[0]}=0).")
    else:
        _part(axes, result, index=dict.fromkeys(other_dims(result["gamma"], *lag_dims), 0))


def _lag_dims(result: xr.Dataset) -> list[str]:
    dims = [str(dim) for dim in result["gamma"].dims if str(dim).startswith("lag_")]
    if not dims:
        raise ValueError("A map needs its lags. Select them with a list or a slice.")
    # Whatever order the result is in, x runs across the page.
    return sorted(dims, key=lambda dim: {"lag_y": 1, "lag_x": 2}.get(dim, 0))


def _centre(result: xr.Dataset, dim: str) -> int:
    return int(np.abs(result[dim].values).argmin())


def _label(axis: Any, lags: xr.DataArray, values: Any) -> float:
    name = f"Lag along {str(lags.name).removeprefix('lag_')}"
    return label_axis(axis, name, unit_of(lags), values)


def _line(axes: Any, result: xr.Dataset, dim: str) -> None:
    x = result[dim].values * _label(axes.xaxis, result[dim], result[dim])
    up = label_axis(axes.yaxis, "Semivariance", unit_of(result["gamma"]), result["gamma"])
    for each in series(axes, result, other_dims(result["gamma"], dim)):
        axes.plot(x, each.data["gamma"].values * up, color=each.colour, linewidth=1)


def _part(axes: Any, result: xr.Dataset, *, index: dict[Any, Any]) -> None:
    """Draw one plane, in colours that span the whole result so that planes can be compared."""
    part = result.isel(index)
    *rest, rows, columns = _lag_dims(part)
    gamma = part["gamma"].isel({dim: _centre(part, dim) for dim in rest}).transpose(rows, columns)
    if not (gamma > 0).any():
        style.note(axes, "Constant" if gamma.notnull().any() else "No data")
        return
    x, y = part[columns], part[rows]
    is_alike = unit_of(x) == unit_of(y) and 0.1 * y.max() <= x.max() <= 10 * y.max()
    across = _label(axes.xaxis, x, np.append(x, y) if is_alike else x)
    up = _label(axes.yaxis, y, np.append(x, y) if is_alike else y)
    places = x.values * across, y.values * up
    mesh = axes.pcolormesh(*places, gamma.values, cmap=style.RAMP, rasterized=True)
    bar, top = axes.figure.colorbar(mesh, ax=axes, pad=0.03), float(result["gamma"].max())
    factor = label_axis(bar.ax.yaxis, "Semivariance", unit_of(gamma), top)
    mesh.set(array=gamma.values * factor, clim=(0, top * factor))
    if min(gamma.shape) > 4:
        axes.contour(*places, gamma.values * factor, 6, colors="white", linewidths=0.4, alpha=0.7)
    axes.set_aspect("equal" if is_alike else "auto")
