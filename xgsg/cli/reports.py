"""Results as text."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xgsg import fitting
from xgsg.fitting.result import sound
from xgsg.units import unit_of

_MOST_FRAMES = 30
_PARAMETERS = (
    *("shape", "scale", "weight", "component_mean", "indicator_length_scale"),
    *(
        "integral_scale",
        "anisotropy_ratio",
        "anisotropy_angle",
        "anisotropy_vertical_ratio",
        "misfit",
        "status",
    ),
)


def of_fit(fit: xr.Dataset) -> str:
    """Return the summary of a fit, and a row for each frame if it has a few."""
    text = fitting.summary(fit)
    if fit["status"].size == 1:
        return text
    fit = fit.assign(status=xr.where(sound(fit), "sound", "flagged"))
    if "component" in fit.dims:
        first = str(fit["component"].values[0])
        headings = {"weight": f"weight {first}", "component_mean": f"mean {first}"}
        fit = fit.isel(component=0, drop=True)
    else:
        headings = {}
    return f"{text}\n\n{_by_frame(fit, [name for name in _PARAMETERS if name in fit], headings)}"


def of_comparison(comparison: xr.Dataset) -> str:
    """Return the summary of a comparison, and the best model of each frame if it has a few."""
    text = fitting.summary(comparison)
    return (
        text if comparison["status"].size == 1 else f"{text}\n\n{_by_frame(comparison, ['best'])}"
    )


def of_variogram(variogram: xr.Dataset) -> str:
    """Return a row for each lag, without those that only another direction has."""
    title = f"Variogram of {variogram.attrs['source_name']}: {variogram.attrs['estimator']}"
    keep = variogram["pairs"] > 0 if "direction" in variogram.dims else None
    return f"{title}\n\n{table(variogram, ['distance', 'pairs', 'gamma'], keep=keep)}"


def table(
    result: xr.Dataset,
    names: Sequence[str],
    headings: Mapping[str, str] | None = None,
    keep: xr.DataArray | None = None,
) -> str:
    """Return variables as aligned columns, after the dimensions and files that they run along."""
    sizes = dict(max((result[name] for name in names), key=lambda each: each.ndim).sizes)
    has_files = "file" in result.coords and set(result["file"].dims) <= set(sizes)
    rows = slice(None) if keep is None else keep.transpose(*sizes).values.ravel()
    columns = []
    for name in dict.fromkeys([*["file"] * has_files, *map(str, sizes), *names]):
        heading, unit = (headings or {}).get(name, name), unit_of(result[name])
        values = result[name].variable.to_base_variable().set_dims(sizes).values.ravel()[rows]
        cells = [heading if unit in (None, "1") else f"{heading} ({unit})", *_cells(values)]
        width, side = max(map(len, cells)), ">" if values.dtype.kind in "iuf" else "<"
        columns.append([f"{cell:{side}{width}}" for cell in cells])
    return "\n".join("  " + "  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _cells(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "f":
        return ["-" if value != value else f"{value:.5g}" for value in values]
    return [" ".join(str(text).split()) or "-" for text in pd.Index(values).astype(str)]


def _by_frame(
    result: xr.Dataset, names: Sequence[str], headings: Mapping[str, str] | None = None
) -> str:
    if result["status"].size > _MOST_FRAMES:
        return f"  A file saved with --output holds each of the {result['status'].size} frames."
    return table(result, names, headings)
