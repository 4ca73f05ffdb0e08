"""The panel of `mean_error`."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xgsg.plot import batch, style
from xgsg.plot.figures import Overview, Panel
from xgsg.plot.labels import label_axis
from xgsg.plot.series import other_dims, series
from xgsg.units import unit_of


def contents(result: xr.Dataset) -> tuple[dict[str, Panel], Overview]:
    """Return the panel of means by name, and its overview."""
    return {"mean": mean}, {"Mean": mean}


def mean(axes: Any, result: xr.Dataset, *, along: Hashable | None = None) -> None:
    """Draw each mean with two standard errors either side, along a batch dimension."""
    if result["mean"].ndim:
        along = batch.chosen_dim(result.assign(status=result["mean"]), along)
        places = batch.batch_axis(axes, result, along)
    else:
        result, along, places = result.expand_dims("area"), "area", np.zeros(1)
        axes.set_xticks([])
    up = label_axis(axes.yaxis, "Mean", unit_of(result["mean"]), result["mean"])
    for each in series(axes, result, other_dims(result["mean"], str(along)), "Estimate"):
        means, errors = each.data["mean"].values * up, each.data["std"].values * up
        each.draw(axes, places, means, interval=means[:, None] + np.outer(errors, [-2, 2]))
    style.key(axes, "Two standard errors", color=style.NEUTRAL, marker="|", linestyle="none")
