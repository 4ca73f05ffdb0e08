"""The model that the values of a GMIX fit describe."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xgsg.fitting.correlation import CorrelationFitter
from xgsg.fitting.gmix.status import MixtureStatus
from xgsg.models import GMIX, Exponential


def stored_model(fit: xr.Dataset) -> GMIX:
    """Return the model of a computed fit of one frame."""
    if (count := fit.sizes.get("component", 1)) != 2:
        raise ValueError(
            f"The GMIX model has two components, and this fit {count}. Read weight, "
            "component_mean and component_variance from the fit itself."
        )
    if np.isnan(fit["weight"]).any():
        reasons = ", ".join(str(flag.name).lower() for flag in MixtureStatus(int(fit["status"])))
        raise ValueError(f"This frame has no fit ({reasons}). See fit.gsg.summary().")
    return model_of(fit, CorrelationFitter.stored(fit), fit.attrs["method"])


def model_of(values: Mapping[Any, Any], fitter: CorrelationFitter, rule: str) -> GMIX:
    """Return the model of one frame, with correlations only if all three were fitted."""
    weights, means, variances = (
        np.asarray(values[name]).tolist()
        for name in ("weight", "component_mean", "component_variance")
    )
    if not has_correlations(values):
        return GMIX(weights[0], means, variances)
    first, second = (
        fitter.model({name: np.asarray(values[name])[index] for name in fitter.parameters})
        for index in (0, 1)
    )
    # The other rules give the length of an exponential that has no nugget.
    nugget = float(values["indicator_nugget"]) if fitter.nugget and rule == "correlation" else 0.0
    indicator = Exponential(float(values["indicator_length_scale"]), nugget=nugget)
    return GMIX(weights[0], means, variances, (first, second), indicator)


def has_correlations(values: Mapping[Any, Any]) -> bool:
    """Tell whether the correlations of both components and of the indicator are known."""
    names = ("component_integral_scale", "indicator_length_scale")
    return all(np.isfinite(np.asarray(values.get(name, np.nan))).all() for name in names)
