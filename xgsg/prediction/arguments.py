"""Checks of the arguments that prediction shares with conditional simulation."""

from typing import Any

import numpy as np
import xarray as xr

from xgsg import units
from xgsg.errors import option
from xgsg.geometry.axes import Axis, common_unit
from xgsg.models.arguments import checked
from xgsg.statistics.declared import as_declared


def noise_of(given: Any, array: xr.DataArray) -> xr.DataArray | float:
    """Return the standard deviation of an array's measurement errors, as a number or by cell."""
    if not isinstance(given, xr.DataArray):
        return 0.0 if given is None else checked(option("noise"), given, 0, np.inf, "[)")
    if not given.chunks and (given < 0).any():
        raise ValueError(f"{option('noise')} is a standard deviation, and cannot be negative.")
    return on_cells("noise", given, array)


def on_cells(name: str, given: xr.DataArray, array: xr.DataArray) -> xr.DataArray:
    """Spread an argument over the array's cells, lazily if the array is lazy."""
    given = as_declared(given)
    try:
        xr.align(array, given, join="exact", copy=False)
        is_aligned = set(given.dims) <= set(array.dims)
    except ValueError:
        is_aligned = False
    if not is_aligned:
        raise ValueError(
            f"{option(name)} must lie on the array's own cells, with the same dimensions and "
            f"coordinates, or some of them; it has sizes {dict(given.sizes)}."
        )
    check_same_unit(option(name), units.unit_of(given), "the values", units.unit_of(array))
    if array.chunks:
        given = given.chunk({dim: array.chunksizes[dim] for dim in given.dims})
    return xr.DataArray(given.variable.set_dims(dict(array.sizes)), array.coords)


def check_same_unit(what: str, unit: str | None, other: str, its_unit: str | None) -> None:
    """Refuse two units that are both known, and differ."""
    if {unit, its_unit} & {None, "1", "cells"}:
        return
    try:
        common_unit([Axis("a", 2, unit=unit), Axis("b", 2, unit=its_unit)])
    except ValueError:
        raise ValueError(
            f"{what} is in {unit}, but {other} are in {its_unit}. Convert one of them."
        ) from None
