"""The panels of `compare`."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgsg.plot import batch, style
from xgsg.plot.figures import Overview, Panel
from xgsg.plot.labels import plain, sentence
from xgsg.plot.series import Series, distances, lag_axis

_TITLES = {
    "kl_pairs": "Divergence of pairs (nats)",
    "kl_marginal": "Divergence of values (nats)",
    "kl_increments": "Divergence of increments (nats)",
}
_NAMES = {"gmix": "GMIX"}


def contents(result: xr.Dataset) -> tuple[dict[str, Panel], Overview]:
    """Return the panels of a comparison by name, and its overview."""
    if "model" not in result.dims:
        raise ValueError("This plot needs the models. Select them with a list: sel(model=[...]).")
    panels: dict[str, Panel] = {
        "pairs": partial(by_model, name="kl_pairs"),
        "values": partial(by_model, name="kl_marginal"),
        "increments": increments,
    }
    return panels, {sentence(name): panel for name, panel in panels.items()}


def by_model(axes: Any, result: xr.Dataset, *, name: str, along: Hashable | None = None) -> None:
    """Draw a divergence for each model: side by side, or along a batch dimension."""
    axes.set(yscale="log", ylabel=_TITLES[name])
    if not _is_compared(axes, result):
        return
    if result["status"].size == 1 and along is None:
        result = result.isel(dict.fromkeys(result["status"].dims, 0))
        names = [_name(model) for model in result["model"].values]
        axes.set_xticks(range(len(names)), names, rotation=25, ha="right", usetex=False)
        axes.set(xlim=(-0.5, len(names) - 0.5), ymargin=0.12)
        axes.grid(axis="y", color="0.92")
        places = [np.array([float(place)]) for place in range(len(names))]
    else:
        along = batch.chosen_dim(result, along)
        places = [batch.batch_axis(axes, result, along)] * result.sizes["model"]
    rest = [dim for dim in result["status"].dims if dim != along]
    for each, x in zip(_models(axes, result, along is not None), places, strict=True):
        y = np.atleast_1d(_median(axes, each.data[name], rest))
        error = (
            np.atleast_1d(each.data["kl_pairs_error"]) if name == "kl_pairs" and not rest else None
        )
        bars = (
            None if error is None else np.column_stack([np.maximum(y - error, y / 10), y + error])
        )
        each.draw(axes, x, y, interval=bars, joined=True)
        if name == "kl_pairs" and not rest:
            style.key(axes, "Standard error", color=style.NEUTRAL, marker="|", linestyle="none")
            is_best = (
                np.atleast_1d(each.data.get("contender", each.data["best"] == each.data["model"]))
                == 1
            )
            ring = {"marker": "o", "markersize": 9, "fillstyle": "none", "linestyle": "none"}
            axes.plot(x[is_best], y[is_best], color="black", markeredgewidth=0.7, **ring)
            label = "Undecided" if (result.get("cautions", np.zeros(1)) > 0).all() else "Best"
            style.key(axes, label, color="black", markeredgewidth=0.7, **ring)


def increments(axes: Any, result: xr.Dataset, *, log: bool | None = None) -> None:
    """Draw the divergence of the increments against lag for each model."""
    across, dims = lag_axis(axes, result, log), list(result["status"].dims)
    axes.set(yscale="log", ylabel=_TITLES["kl_increments"])
    if not _is_compared(axes, result):
        return
    x = distances(result if not dims else result[["lag"]]) * across
    for each in _models(axes, result):
        each.draw(axes, x, _median(axes, each.data["kl_increments"], dims), joined=True)


def _name(model: str) -> str:
    return _NAMES.get(model, plain(sentence(model)))


def _is_compared(axes: Any, result: xr.Dataset) -> bool:
    if not (is_compared := bool(result["kl_pairs"].notnull().any())):
        style.note(axes, f"Nothing compared: {style.flag_names(result['status'])}")
    return is_compared


def _models(axes: Any, result: xr.Dataset, keyed: bool = True) -> list[Series]:
    found = []
    for place, model in enumerate(result["model"].values):
        colour = style.COLOURS[place % len(style.COLOURS)]
        marker = style.MARKERS[(place + place // len(style.MARKERS)) % len(style.MARKERS)]
        if keyed:
            style.key(axes, _name(model), color=colour, marker=marker, linestyle="none")
        found.append(Series(result.isel(model=place), colour, marker))
    return found


def _median(axes: Any, variable: xr.DataArray, dims: list[Hashable]) -> np.ndarray:
    """Return the median over the dimensions that a panel has no room for, and say so."""
    if many := [plain(dim) for dim in dims if variable.sizes[dim] > 1]:
        style.note(axes, f"Median over {' and '.join(many)}")
    values = variable.transpose(..., *dims).values
    rows = np.ma.masked_invalid(values.reshape(*values.shape[: values.ndim - len(dims)], -1))
    return np.ma.filled(np.ma.median(rows, axis=-1), np.nan)
