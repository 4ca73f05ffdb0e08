"""The panels of `check`."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgsg.errors import check_choice
from xgsg.plot import batch, style
from xgsg.plot.figures import Overview, Panel
from xgsg.plot.labels import label_axis, plain
from xgsg.plot.series import Series, distances, lag_axis
from xgsg.units import unit_of


def contents(check: xr.Dataset) -> tuple[dict[str, Panel], Overview]:
    """Return the panels of a check by name, and its overview."""
    panels: dict[str, Panel] = {"quantiles": quantiles, "misfit": partial(_along, name="misfit")}
    panels["p_value"] = partial(_along, name="p_value")
    if batch.batch_dims(check):
        return panels, {"Misfit": panels["misfit"], "p-value": panels["p_value"]}
    if "direction" not in check.dims:
        return panels, {"": quantiles}
    directions = check["direction"].values.tolist()
    return panels, {
        f"Along {plain(each)}": partial(quantiles, direction=each) for each in directions
    }


def quantiles(axes: Any, check: xr.Dataset, *, direction: Any = None) -> None:
    """Draw the data's quantiles of abs(D) over the band of the simulated fields'."""
    if batch.batch_dims(check):
        raise ValueError("This panel shows one frame. Select it first, with isel or sel.")
    check = check.isel(dict.fromkeys(check["status"].dims, 0))
    across = lag_axis(axes, check, True)
    axes.set_yscale("log")
    sizes = check[["quantile", "simulated"]].to_array()
    up = label_axis(axes.yaxis, "Size of increment", unit_of(check["quantile"]), sizes)
    # Every direction gets the same range, so that panels can be compared.
    axes.update_datalim([(float(check["lag"][0]) * across, each * up) for each in _range(sizes)])
    if "direction" in check.dims:
        direction = check["direction"].values[0] if direction is None else direction
        check_choice("direction", direction, check["direction"].values.tolist())
        check = check.sel(direction=direction)
    for place, level in enumerate(check["level"].values):
        own = check.isel(level=place, lag=np.flatnonzero(check["quantile"][:, place].notnull()))
        each, x = Series(own, style.COLOURS[place], style.MARKERS[place]), distances(own) * across
        if x.size:
            axes.fill_between(x, *(own["band"].values.T * up), color=each.colour, alpha=0.25, lw=0)
            axes.plot(x, own["simulated"].values * up, color=each.colour, linewidth=0.9)
            each.draw(axes, x, own["quantile"].values * up)
            label = f"Data, {100 * level:g}% quantile"
            style.key(axes, label, color=each.colour, marker=each.marker, linestyle="none")
    if np.isnan(check["p_value"]):
        style.note(axes, f"No check: {style.flag_names(check['status'])}")
        return
    style.key(axes, "95% of simulated fields", color=style.NEUTRAL, alpha=0.25, linewidth=6)
    style.note(axes, f"Misfit {check['misfit']:.0%}, p = {check['p_value']:.3g}")


def _range(sizes: xr.DataArray) -> list[float]:
    known = sizes.values[sizes.values > 0]
    return [known.min(), known.max()] if known.size else []


def _along(axes: Any, check: xr.Dataset, *, name: str, along: Hashable | None = None) -> None:
    batch.parameter(axes, check, variable=name, along=along)
