"""A reference is a function that returns a result, and the expected value of its variables."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import xarray as xr

REFERENCES = {}


def reference(function):
    """Register a function that returns ``result, {variable: expected}``."""
    name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
    REFERENCES[name] = cache(function)
    return REFERENCES[name]


@dataclass
class Between:
    """Expects values within bounds. NaN bounds expect NaN."""

    low: object
    high: object

    def holds(self, values):
        low, high = np.asarray(self.low), np.asarray(self.high)
        is_within = (low <= values) & (values <= high) | np.isnan(low) & np.isnan(values)
        return np.shape(values) == np.shape(is_within) and bool(np.all(is_within))


def near(expected, relative=0.0, absolute=0.0):
    margin = relative * np.abs(expected) + absolute
    return Between(np.subtract(expected, margin), np.add(expected, margin))


def matches(values, expected):
    """Tell whether values are as expected: to rounding, unless bounds are given."""
    if np.asarray(values).dtype.kind in "OUT":
        return np.array_equal(values, expected)
    if not isinstance(expected, Between):
        expected = near(np.asarray(expected, float), 1e-9, 1e-12)
    return expected.holds(values)


def variables_of(result):
    """Return the kind of a result, and its variables and coordinates other than indexes."""
    if isinstance(result, xr.DataArray):
        kind, result = "array", result.to_dataset(name="values")
    else:
        kind = result.attrs.get("xgsg_result")
    return kind, {name: result[name].values for name in result.variables if name not in result.dims}


def flag(variable, meaning):
    """Return the value of a CF flag."""
    return variable.flag_masks[variable.flag_meanings.split().index(meaning)]
