"""Bands over an ensemble of fits: the median at each lag, and the range that most frames lie in."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgsg.fitting.result import fitted_model
from xgsg.models import FieldModel
from xgsg.models.arguments import checked
from xgsg.plot import batch, style
from xgsg.plot.figures import Overview, Panel
from xgsg.plot.labels import label_axis
from xgsg.plot.series import lag_axis, series
from xgsg.units import unit_of

# Each panel's variable, its label, and what a model says of it at some lags.
_PANELS: dict[str, tuple[str, str, Any]] = {
    "variogram": ("gamma", "Semivariance", lambda model, lag: model.variogram(lag)),
    "kurtosis": (
        "excess_kurtosis",
        "Excess kurtosis of increments",
        lambda model, lag: model.increment_kurtosis(lag) - 3,
    ),
    "rho": ("rho", "Correlation \u03c1", lambda model, lag: model.correlation(lag)),
    "shape": ("shape_by_lag", "Shape", lambda model, lag: model.subordinator.shape + 0 * lag),
    "scale": ("scale_by_lag", "Scale", lambda model, lag: model.scale + 0 * lag),
}


def contents(fits: xr.Dataset) -> tuple[dict[str, Panel], Overview]:
    """Return the panels along lag that a stack of fits has, all of which make its overview."""
    if not batch.batch_dims(fits):
        raise ValueError("A band needs the fits of several frames, and this is the fit of one.")
    own = {*fits["status"].dims, "lag"}
    panels: dict[str, Panel] = {
        name: partial(banded, name=name)
        for name, (variable, *_) in _PANELS.items()
        if variable in fits and set(fits[variable].dims) <= own
    }
    return panels, {name.capitalize(): panel for name, panel in panels.items()}


def banded(
    axes: Any, fits: xr.Dataset, *, name: str, band: Any, log: bool | None = None, model: Any = None
) -> None:
    """Draw the median over the frames, the middle share `band` of them, and any model."""
    variable, label, curve = _PANELS[name]
    band = 0.95 if band is True else checked("band", band, 0, 1, "(]")
    frames = [dim for dim in fits["status"].dims if dim != "direction"]
    known = fits[variable].where(np.isfinite(fits[variable]))
    with warnings.catch_warnings():
        # A lag that no frame has an estimate at stays empty.
        warnings.filterwarnings("ignore", "All-NaN|Mean of empty", RuntimeWarning)
        levels = known.quantile([(1 - band) / 2, 0.5, (1 + band) / 2], frames)
        lags = fits["distance"].mean(frames)
    across = lag_axis(axes, fits, log)
    axes.set_yscale(axes.get_xscale() if name == "variogram" else "linear")
    up = label_axis(axes.yaxis, label, unit_of(fits[variable]), levels)
    summary = xr.Dataset({"levels": levels, "distance": lags}, attrs=fits.attrs)
    for each in series(axes, summary, {"direction"} & set(summary.dims), "Median"):
        has_pairs = each.data["distance"].notnull().values
        x, (low, middle, high) = (
            each.data["distance"].values[has_pairs],
            each.data["levels"].values[:, has_pairs] * up,
        )
        axes.fill_between(x * across, low, high, color=each.colour, alpha=0.25, linewidth=0)
        each.draw(axes, x * across, middle)
    shown = f"Middle {band:.0%} of {np.prod([fits.sizes[dim] for dim in frames])} frames"
    style.key(axes, shown, color=style.NEUTRAL, alpha=0.25, linewidth=6)
    if model is not None:
        _truth(
            axes, model, curve, np.geomspace(float(lags.min()), float(lags.max()), 60), across, up
        )


def _truth(axes: Any, model: Any, curve: Any, lags: np.ndarray, across: float, up: float) -> None:
    if not isinstance(model, FieldModel | xr.Dataset):
        raise TypeError(f"model must be a model object or a fit, not {type(model).__name__}.")
    model = model if isinstance(model, FieldModel) else fitted_model(model)
    # Only a GSG has a shape, a scale and a rho that estimates at each lag aim at.
    if hasattr(model, "subordinator") or curve in (_PANELS["variogram"][2], _PANELS["kurtosis"][2]):
        axes.plot(lags * across, curve(model, lags) * up, **style.MODEL)
        style.key(axes, "Model", **style.MODEL)
