"""The panel of a power spectrum, with a model's over it."""

from typing import Any

import numpy as np
import xarray as xr

from xgsg.fitting.result import models
from xgsg.plot import style
from xgsg.plot.figures import Overview, Panel
from xgsg.plot.labels import label_axis
from xgsg.plot.series import other_dims, series
from xgsg.statistics.spectra import model_spectrum
from xgsg.units import unit_of


def contents(result: xr.Dataset) -> tuple[dict[str, Panel], Overview]:
    """Return the panel of a spectrum by name, and its overview."""
    if "wavenumber" not in result.dims:
        raise ValueError("This plot needs the wavenumbers. Select them with a slice or a list.")
    return {"spectrum": spectrum}, {"Power spectrum": spectrum}


def spectrum(axes: Any, result: xr.Dataset, *, model: Any = None, log: bool = True) -> None:
    """Draw the density, and the mean that fields of a fit or a model object would give."""
    axes.set(xscale="log" if log else "linear", yscale="log")
    across, up = (
        label_axis(axis, title, unit_of(result[name]), result[name])
        for axis, title, name in (
            (axes.xaxis, "Wavenumber, 2π / wavelength", "wavenumber"),
            (axes.yaxis, "Power spectral density", "density"),
        )
    )
    if not (result["density"] > 0).any():
        axes.set(xscale="linear", yscale="linear")
        style.note(axes, "No wave has any power")
        return
    if model is not None:
        result = result.assign(fitted=_of_frames(result, models(model).compute()))
    for each in series(axes, result, other_dims(result["density"], "wavenumber")):
        wavenumbers, density = (
            each.data["wavenumber"].values * across,
            each.data["density"].values * up,
        )
        each.draw(axes, wavenumbers, np.where(density > 0, density, np.nan), joined=model is None)
        if model is not None and (fitted := each.data["fitted"].item()) and fitted.is_spatial:
            expected = model_spectrum(each.data, fitted).values * up
            axes.plot(wavenumbers[expected > 0], expected[expected > 0], **each.model_style)
            style.key(axes, "Model", **style.MODEL)


def _of_frames(result: xr.Dataset, found: xr.DataArray) -> xr.DataArray:
    if extra := set(found.dims) - set(result.dims):
        raise ValueError(
            f"The fit has a model for each {min(map(str, extra))!r}, and the spectrum does not. "
            "Select one with fit.isel(...)."
        )
    return found.reset_coords(drop=True)
