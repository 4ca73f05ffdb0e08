"""The panels of a cross-correlation fit."""

from typing import Any

import numpy as np
import xarray as xr

from xgsg.conductivity.cross_status import CrossStatus
from xgsg.plot import style
from xgsg.plot.figures import Overview, Panel
from xgsg.plot.labels import label_axis
from xgsg.plot.series import distances, lag_axis, other_dims, series
from xgsg.units import unit_of


def contents(fit: xr.Dataset) -> tuple[dict[str, Panel], Overview]:
    """Return the panels of a cross-correlation fit by name, and its overview."""
    panels: dict[str, Panel] = {"variogram": variogram, "rho": rho}
    return panels, {"Cross-variogram": variogram, "Gaussian fields": rho}


def variogram(axes: Any, fit: xr.Dataset, *, log: bool | None = None) -> None:
    """Draw the sample cross-variogram against the model's."""
    up = label_axis(axes.yaxis, "Cross-semivariance", unit_of(fit["gamma"]), fit["gamma"])
    _against_model(axes, fit.assign(sample=up * fit["gamma"], model=up * fit["model_gamma"]), log)


def rho(axes: Any, fit: xr.Dataset, *, log: bool | None = None) -> None:
    """Draw the cross-correlation of the two Gaussian fields, a rho(h)."""
    axes.set_ylabel("Cross-correlation")
    sample, model = (
        fit["cross_correlation"] * (1 - fit[name] / fit["sill"])
        for name in ("gamma", "model_gamma")
    )
    _against_model(axes, fit.assign(sample=sample, model=model), log)


def _against_model(axes: Any, fit: xr.Dataset, log: bool | None) -> None:
    across = lag_axis(axes, fit, log)
    if raised := int(np.bitwise_or.reduce(style.flags(fit["status"]), axis=None)):
        names = (str(flag.name).lower().replace("_", " ") for flag in CrossStatus(raised))
        style.note(axes, f"Flagged: {', '.join(names)}")
    if not np.isfinite(fit["sample"]).any():
        return
    for each in series(axes, fit, other_dims(fit["sample"], "lag")):
        lags, model = distances(each.data) * across, each.data["model"].values
        each.draw(axes, lags, each.data["sample"].values)
        if not each.is_crowded and (known := np.isfinite(model)).any():
            axes.plot(lags[known], model[known], **each.model_style)
            style.key(axes, "Model", **style.MODEL)
    axes.axhline(0, **style.GUIDE)
