"""A power spectrum in plain words."""

import numpy as np
import xarray as xr

from xgsg.fitting.prose import columns
from xgsg.units import unit_of

_MOST_ROWS = 30


def summarise(spectrum: xr.Dataset) -> str:
    """Give each spectrum's slope over its short waves, and the wavelength of its peak."""
    if "wavenumber" not in spectrum.dims:
        raise ValueError("A summary needs the wavenumbers. Summarise before selecting one.")
    density, wavenumbers = spectrum["density"], spectrum["wavenumber"].values
    unit = (unit_of(spectrum["wavenumber"]) or "").removesuffix("^-1")
    dims = [dim for dim in density.dims if dim != "wavenumber"]
    rows = [("", "slope over the last decade", "most power at the wavelength")]
    for index in list(np.ndindex(*(density.sizes[dim] for dim in dims)))[:_MOST_ROWS]:
        places = dict(zip(dims, index, strict=True))
        label = ", ".join(f"{dim} = {density[dim].values[n]}" for dim, n in places.items())
        used = (each := density.isel(places)).values > 0
        short = used & (wavenumbers >= wavenumbers[used].max(initial=0) / 10)
        if short.sum() < 2:
            rows.append((label, "none", "none"))
            continue
        slope = np.polyfit(np.log(wavenumbers[short]), np.log(each.values[short]), 1)[0]
        peak = 2 * np.pi / wavenumbers[np.nanargmax(each.values)]
        rows.append((label, f"{slope:.2f}", f"{peak:.3g} {unit}"))
    more = ["  ..."] * (density.size > _MOST_ROWS * wavenumbers.size)
    title = f"Power spectrum of {spectrum.attrs.get('source_name', 'values')}"
    return "\n".join([title, "", *columns(rows), *more])
