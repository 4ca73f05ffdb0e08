"""Coordinates as CF encodes them, and dates in calendars that NumPy does not have."""

import warnings
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xgsg.io.problems import remark
from xgsg.statistics.declared import DEFAULT_FILLS

DATES = "date"


def decoded(name: Hashable, coordinate: xr.Variable) -> xr.Variable:
    """Unpack a stored coordinate, with dates for times that can be dated."""
    if coordinate.dtype.kind not in "iuf":
        return coordinate
    unit = coordinate.attrs.get("units")
    is_dated = " since " in str(unit)
    variable = coordinate.to_base_variable()
    if variable.ndim == 1 and "_FillValue" not in variable.attrs:
        fill = DEFAULT_FILLS.get(variable.dtype.str[1:])
        if (variable.dtype.kind == "f" or is_dated) and (variable.values == fill).any():
            variable.attrs = {**variable.attrs, "_FillValue": variable.dtype.type(fill)}
    stored = xr.Dataset({"stored": variable})
    if is_dated:
        try:
            with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
                return xr.decode_cf(stored, decode_timedelta=False)["stored"].variable.load()
        except (ValueError, OverflowError):
            remark(
                f"counts {name!r} in {unit}, which gives no exact dates, so it keeps its numbers."
            )
    return xr.decode_cf(stored, decode_times=False, decode_timedelta=False)["stored"].variable


def in_days(dim: Hashable, dates: np.ndarray) -> dict[Hashable, xr.Variable]:
    """Count cftime dates in days from the first, and keep the dates themselves beside them."""
    start = dates.min()
    days = np.array([(moment - start).total_seconds() / 86400 for moment in dates])
    attrs = {"long_name": f"time since {start}", "units": "d"}
    return {DATES: xr.Variable([dim], dates), dim: xr.Variable([dim], days, attrs)}
