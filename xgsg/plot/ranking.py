"""The panel of `rank_correlations`."""

from typing import Any

import numpy as np
import xarray as xr

from xgsg.plot import style
from xgsg.plot.figures import Overview, Panel
from xgsg.plot.series import other_dims, series


def contents(result: xr.Dataset) -> tuple[dict[str, Panel], Overview]:
    """Return the panel of a ranking by name, and its overview."""
    if "correlation" not in result.dims:
        raise ValueError("This plot needs the candidates. Select them with a list.")
    return {"criterion": criterion}, {"Correlation models": criterion}


def criterion(axes: Any, result: xr.Dataset) -> None:
    """Draw how far each candidate's criterion lies above the best."""
    names = [str(name).replace("+", " + ") for name in result["correlation"].values]
    axes.set_xticks(range(len(names)), names, rotation=25, ha="right", usetex=False)
    axes.set_yscale("symlog", linthresh=10)
    axes.set(xlim=(-0.5, len(names) - 0.5), ylabel="BIC above the best")
    if result["delta_bic"].isnull().all():
        style.note(axes, "No candidate has a likelihood")
        return
    for each in series(axes, result, other_dims(result["delta_bic"], "correlation")):
        each.draw(axes, np.arange(len(names), dtype=float), each.data["delta_bic"].values)
    axes.set_ylim(bottom=-1)
