"""Statistics and fits of several variables at once."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xgsg.errors import option
from xgsg.units import unit_of

VARIABLE = "variable"


def of_variables(
    dataset: xr.Dataset, call: Callable[..., xr.Dataset], *args: Any, **keywords: Any
) -> xr.Dataset:
    """Join, along ``variable``, the results of a call on each variable that holds measurements.

    Variables named by ``by``, ``group`` or ``coords`` serve as coordinates. An attribute on which
    the results disagree, such as a unit, is left out; ``source_units`` has each variable's.
    """
    if "xgsg_result" in dataset.attrs:
        raise ValueError(
            f"This Dataset is a result ({dataset.attrs['xgsg_result']}), not data. To analyse one "
            "of its variables, pick it: result['scale'].gsg.variogram()."
        )
    if VARIABLE in dataset.variables or VARIABLE in dataset.dims:
        raise ValueError(f"The result has its own {VARIABLE!r}, and so does the data. Rename it.")
    dataset = dataset.set_coords([name for name in _named(keywords) if name in dataset.data_vars])
    arrays = _measured(dataset)
    results = []
    for array in arrays:
        try:
            results.append(call(array, *args, **keywords))
        except ValueError as error:
            raise ValueError(f"{array.name}: {error}") from error
    return _joined(results, arrays)


def _named(keywords: Mapping[str, Any]) -> list[Hashable]:
    by, coords = keywords.get("by"), keywords.get("coords") or ()
    names = [by, keywords.get("group"), *([coords] if isinstance(coords, str) else coords)]
    return [name for name in names if isinstance(name, str)]


def _measured(dataset: xr.Dataset) -> list[xr.DataArray]:
    """Return the numeric variables, without the bounds of cells, masks and flags."""
    bounds = {each.attrs.get("bounds") for each in dataset.variables.values()}
    arrays = [
        dataset[name]
        for name, each in dataset.data_vars.variables.items()
        if each.ndim and each.dtype.kind in "iuf" and name not in bounds
        if "flag_meanings" not in each.attrs
    ]
    if not arrays:
        raise ValueError(f"None of the variables {list(dataset.data_vars)} holds measurements.")
    widest = max(arrays, key=lambda each: each.ndim)
    if odd := [each.name for each in arrays if set(each.dims) != set(widest.dims)]:
        alike = [each.name for each in arrays if each.name not in odd]
        raise ValueError(
            f"The variables {odd} lack some of the dimensions of {widest.name!r}, {widest.dims}. "
            f"Select those that go together, as in ds[{alike}], and name any labels as "
            f"{option('by')}."
        )
    # A grid mapping is a variable of its own in a file that was opened without decode_coords.
    mappings = {each.attrs.get("grid_mapping") for each in arrays} & set(dataset.data_vars)
    return [dataset.set_coords(list(mappings))[each.name] for each in arrays]


def _joined(results: list[xr.Dataset], arrays: list[xr.DataArray]) -> xr.Dataset:
    # The bins of a density are coordinates, and each variable has its own.
    joined = xr.concat(
        results,
        VARIABLE,
        data_vars="all",
        coords=[name for name in results[0].coords if str(name).startswith("bin_")],
        compat="override",
        join="outer",
        combine_attrs="drop_conflicts",
    )
    for name, each in joined.variables.items():
        if len({result[name].attrs.get("units") for result in results}) > 1:
            each.attrs.pop("units", None)
    names = np.array([str(each.name) for each in arrays], object)
    units = np.array([unit_of(each) or "" for each in arrays], object)
    labels = {VARIABLE: names, "source_units": (VARIABLE, units)}
    return joined.assign_coords(labels).assign_attrs(source_name=", ".join(names))
