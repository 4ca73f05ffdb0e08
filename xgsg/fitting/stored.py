"""Reading a fit back: its format, its frames and its model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from xgsg.fitting.correlation import CorrelationFitter
from xgsg.fitting.families import as_family, stored_family
from xgsg.fitting.gmix.model import stored_model
from xgsg.fitting.status import Status
from xgsg.models import GMIX, GSG
from xgsg.statistics.results import FORMAT_VERSION


def kind_of(result: xr.Dataset, *accepted: str) -> str:
    """Return what kind of xgsg result a Dataset is, checking that this release can read it."""
    kind = result.attrs.get("xgsg_result")
    if kind is None:
        raise ValueError(
            "This Dataset is not an xgsg result, or has lost its attributes. To fit data, pick a "
            "variable: ds['height'].gsg.fit()."
        )
    if (version := int(result.attrs.get("xgsg_format_version", 1))) > FORMAT_VERSION:
        raise ValueError(
            f"This result has format {version}, and this xgsg reads up to {FORMAT_VERSION}. "
            "Upgrade xgsg."
        )
    if accepted and kind not in accepted:
        raise ValueError(f"This needs a {' or '.join(accepted)}, and the Dataset is a {kind}.")
    return str(kind)


def one_frame(fit: xr.Dataset) -> xr.Dataset:
    """Return a fit of a single frame, computed, or say how to select one."""
    many = [dim for dim, size in fit["status"].sizes.items() if size > 1]
    if many:
        selection = ", ".join(f"{dim}=0" for dim in many)
        raise ValueError(
            f"This holds {fit['status'].size} fits, and a model describes one. Select it first: "
            f"fit.isel({selection}).gsg.model()."
        )
    return fit.isel(dict.fromkeys(fit["status"].dims, 0)).compute()


def frames(fit: xr.Dataset) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield a label and the plain values of each frame of a computed fit."""
    dims, shape = fit["status"].dims, fit["status"].shape
    arrays = {
        str(name): variable.set_dims(
            {**dict(zip(dims, shape, strict=True)), **variable.sizes}
        ).values
        for name, variable in fit.variables.items()
    }
    names = [_as_text(fit.get_index(dim)) for dim in dims]
    for index in np.ndindex(shape):
        label = ", ".join(
            f"{dim}={each[at]}" for dim, each, at in zip(dims, names, index, strict=True)
        )
        yield label, {name: values[index] for name, values in arrays.items()}


def _as_text(index: Any) -> Any:
    if index.dtype.kind == "f":
        return [f"{label:g}" for label in index]
    return index.astype(str) if index.dtype.kind == "M" else index.map(str)


def fitted_model(fit: xr.Dataset, subordinator: Any = None) -> GSG | GMIX:
    """Return the model object of a single fit, to evaluate or simulate.

    Parameters
    ----------
    subordinator
        Needed only if the fit used a family that is neither xgsg's nor one of `scipy.stats`.
    """
    if kind_of(fit, "gsg_fit", "gmix_fit") == "gmix_fit":
        return stored_model(one_frame(fit))
    fit = one_frame(fit)
    if np.isnan(fit["shape"]):
        reasons = ", ".join(str(flag.name).lower() for flag in Status(int(fit["status"])))
        raise ValueError(f"This frame has no fit ({reasons}). See fit.gsg.summary().")
    family = stored_family(fit.attrs) if subordinator is None else as_family(subordinator)
    shape, has_correlation = float(fit["shape"]), np.isfinite(fit["integral_scale"])
    return GSG(
        family.prototype.with_shape(shape) if family.spread(shape) else family.subordinator(0.0),
        float(fit["scale"]),
        float(fit["location"]),
        CorrelationFitter.stored(fit).model(fit) if has_correlation else None,
    )
