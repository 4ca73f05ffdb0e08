"""Recognising what xarray's ``groupby``, ``coarsen`` and ``rolling`` made of a grid.

Where their cells have lost their places, the remedy is ``window=`` or ``by=`` on the whole array.
"""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xgsg.errors import option, warn
from xgsg.geometry.roles import SPACE, Role, role_of

_PLAIN = re.compile(r"[xyz]|lon|lat|rows?|col(?:umn)?s?|depth")


def refuse_stacked(array: xr.DataArray, dims: Sequence[Hashable]) -> None:
    """Refuse lags over a dimension that lists a grid's cells, as in a group made by a mask."""
    for dim in dims:
        if isinstance(index := array.indexes.get(dim), pd.MultiIndex):
            raise ValueError(
                f"Lags cannot run over {dim!r}, a list of cells such as groupby() and stack() "
                f"make. For one result in each group, give the whole array {option('by')}, with "
                "the labels. Or treat the cells as scattered samples with "
                f"{option('coords', list(index.names)[::-1])}."
            )


def warn_of_windows(array: xr.DataArray, dims: Sequence[Hashable]) -> None:
    """Warn if lags over some dimensions misread the windows that ``construct()`` made."""
    if _is_rolled(array, dims) or _is_folded(array, dims):
        warn(
            "This array seems to hold windows from construct(), and lags over "
            f"{tuple(dims)} either count cells or run from one window to another. Give the "
            f"original array {option('window')}, and {option('stride')} for windows that overlap."
        )


def _is_rolled(array: xr.DataArray, dims: Sequence[Hashable]) -> bool:
    """Tell rolling windows, whose own dimensions have no coordinates."""
    labelled = {dim for each in array.coords.variables.values() for dim in each.dims}
    bare = [dim for dim, size in array.sizes.items() if size > 1 and dim not in labelled]
    placed = [dim for dim in array.dims if dim in array.coords and role_of(array, dim) in SPACE]
    if not (bare and placed):
        return False
    window, own = "(?:w|win|window|roll|rolling)", "|".join(re.escape(str(dim)) for dim in placed)
    if any(re.fullmatch(f"{window}_?(?:{own})|(?:{own})_?{window}", str(dim)) for dim in bare):
        return True
    if set(dims) <= set(bare) and len(dims) <= len(placed):
        return not any(
            _PLAIN.fullmatch(str(dim).lower())
            or role_of(array, dim) is Role.ANONYMOUS
            or (role_of(array, dim) is Role.FRAME and "window" not in str(dim))
            for dim in dims
        )
    return _is_sliding_view(array)


def _is_sliding_view(array: xr.DataArray) -> bool:
    if array.chunks is not None:
        return "sliding" in str(array.data.name)
    values = array.data
    steps = zip(values.strides, values.shape, strict=True) if isinstance(values, np.ndarray) else ()
    strides = [abs(stride) for stride, size in steps if stride and size > 1]
    return len(set(strides)) < len(strides)


def _is_folded(array: xr.DataArray, dims: Sequence[Hashable]) -> bool:
    """Tell a coarsened line, whose one coordinate runs on evenly from each row to the next."""
    for name, each in array.coords.variables.items():
        is_own = each.ndim == 2 and set(each.dims) <= set(dims) and min(each.shape) > 1
        if is_own and each.dtype.kind in "iuf" and role_of(array, name) in SPACE:
            steps = np.diff(each.values.astype(float).ravel())
            if np.ptp(steps) < 0.01 * abs(steps[0]):
                return True
    return False
