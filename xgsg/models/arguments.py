"""How models take their arguments: checked parameters, and arrays of any kind."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

Floats = NDArray[Any]


def checked(name: str, value: Any, low: float, high: float, ends: str = "()") -> float:
    """Return a parameter as a float, or raise an error that names its range.

    `ends` says which ends of the interval are included, in the usual bracket notation.
    """
    try:
        if not isinstance(value, float) and (isinstance(value, str | bytes) or np.ndim(value)):
            raise TypeError
        number = float(value)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be one real number, not {value!r}.") from None
    above = number >= low if ends[0] == "[" else number > low
    below = number <= high if ends[1] == "]" else number < high
    if not (above and below):
        interval = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
        raise ValueError(f"{name} must lie in {interval}; got {number!r}.")
    return number


def positive(name: str, value: Any) -> float:
    """Return a parameter as a float that is positive and finite."""
    return checked(name, value, 0, math.inf)


def finite(name: str, value: Any) -> float:
    """Return a parameter as a finite float."""
    return checked(name, value, -math.inf, math.inf)


def whole_order(order: Any) -> int:
    """Return the order of a signed moment as an integer."""
    number = checked("order", order, 0, math.inf, "[)")
    if not number.is_integer():
        raise ValueError(
            f"A signed moment needs a whole order; got {number!r}. Absolute moments take any."
        )
    return int(number)


def store(model: object, **parameters: Any) -> None:
    """Set the fields of a frozen dataclass while it is being made."""
    for name, value in parameters.items():
        object.__setattr__(model, name, value)


def _floats(argument: Any) -> Floats:
    if np.iscomplexobj(argument):
        raise TypeError("Models take real numbers, not complex ones.")
    if isinstance(argument, np.ma.MaskedArray):
        return np.ma.filled(argument.astype(float), np.nan)
    return np.asarray(argument, dtype=float)


def elementwise(function: Callable[..., Any], *arguments: Any) -> Any:
    """Apply a function of flat float arrays to numbers, arrays or xarray objects.

    The arguments broadcast against each other. Labels are kept, and Dask input stays lazy.
    """

    def on_arrays(*arrays: Any) -> Any:
        floats: Any = [_floats(array) for array in arrays]
        if len(floats) > 1:
            floats = np.broadcast_arrays(*floats)
        # Formulas reach their limits through infinities, and pass NaN on as missing.
        with np.errstate(all="ignore"):
            result = function(*(array.ravel() for array in floats))
        return result.reshape(floats[0].shape)[()]

    if not any(isinstance(argument, xr.DataArray | xr.Dataset) for argument in arguments):
        if not any(hasattr(argument, "dask") for argument in arguments):
            return on_arrays(*arguments)
        import dask.array

        return dask.array.map_blocks(
            on_arrays, *dask.array.broadcast_arrays(*arguments), dtype=float
        )
    result = xr.apply_ufunc(
        on_arrays, *arguments, dask="parallelized", output_dtypes=[float], keep_attrs=True
    )
    # The coordinates keep their attributes, but the values are now another quantity.
    if isinstance(result, xr.Dataset):
        return result.map(lambda array: array.drop_attrs(deep=False), keep_attrs=False)
    result.attrs, result.name = {}, None
    return result
