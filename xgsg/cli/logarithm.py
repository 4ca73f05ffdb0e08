"""``--log``: the logarithm of the values, as conductivities and concentrations need."""

from functools import partial

import numpy as np
import xarray as xr

from xgsg.errors import warn
from xgsg.statistics.declared import as_declared
from xgsg.units import describe, unit_of

# These describe the places, so they stay true of any function of the values.
_KEPT = ("position_coords", "group_coord", "grid_mapping", "crs")
_BASES = {"e": ("ln", np.log), "10": ("log10", np.log10)}


def logarithm(array: xr.DataArray, base: str) -> xr.DataArray:
    """Return the logarithm to the base "e" or "10"; values that are not positive become NaN."""
    array, (word, function) = as_declared(array), _BASES[base]
    name, unit = str(array.name or "values"), unit_of(array)
    take = partial(_positive_only, function, not array.chunks)
    values = array.data.map_blocks(take, dtype=float) if array.chunks else take(array.values)
    result = array.copy(deep=False, data=values).rename(f"{word}_{name}")
    kept = {key: array.attrs[key] for key in _KEPT if key in array.attrs}
    title = f"{word} of {array.attrs.get('long_name', name)}"
    result.attrs = kept | describe(title if unit in (None, "1") else f"{title} in {unit}", "1")
    result.encoding = {key: array.encoding[key] for key in _KEPT if key in array.encoding}
    return result


def _positive_only(function: np.ufunc, is_whole: bool, values: np.ndarray) -> np.ndarray:
    values = np.asarray(values, float)
    if lost := np.count_nonzero(values <= 0):
        # The same words for every chunk are printed once.
        count = f"{lost:,} of {np.count_nonzero(values == values):,}" if is_whole else "Some"
        warn(f"{count} values are zero or negative and have no logarithm, so they are left out.")
    return function(np.where(values > 0, values, np.nan))
