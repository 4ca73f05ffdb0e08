"""From tables of answers to labelled variables."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xgsg.errors import warn
from xgsg.geometry.crs import keep_crs
from xgsg.geometry.grid import Grid
from xgsg.prediction.inputs import Inputs
from xgsg.prediction.status import PredictionStatus, explain
from xgsg.prediction.targets import Targets
from xgsg.statistics.results import FORMAT_VERSION, NEVER_WRITTEN, flag_variable
from xgsg.units import describe

ROW = "_row"


def label(tables: Any, inputs: Inputs, targets: Targets | None, is_own: bool) -> xr.DataArray:
    """Label tables with `ROW`, and the dimensions and coordinates of the frames and the targets."""
    sample, array = inputs.sample, inputs.sample.array
    if targets is not None:
        tables, dims = targets.restore(tables), targets.dims
    elif isinstance(sample.layout, Grid):
        flips = (slice(None, None, -1 if axis.descending else 1) for axis in sample.layout.axes)
        tables, dims = tables[(..., *flips)], sample.dims
    else:
        dims = sample.dims
        tables = tables.reshape((*tables.shape[:-1], *(array.sizes[dim] for dim in dims)))
    if clashes := set(dims) & set(sample.batch_dims):
        raise ValueError(
            f"The frames and the targets are both along {clashes.pop()!r}. Rename one."
        )
    labelled = xr.DataArray(tables, dims=(*sample.batch_dims, ROW, *dims))
    if labelled.chunks:
        # zarr takes only chunks of one size.
        labelled = labelled.chunk({dim: max(sizes) for dim, sizes in labelled.chunksizes.items()})
    if targets is None or is_own:
        return keep_crs(labelled.transpose(ROW, *array.dims).assign_coords(array.coords), array)
    template, batch = targets.template, set(sample.batch_dims)
    kept = {name: each for name, each in array.coords.items() if set(each.dims) <= batch}
    own = {name: each for name, each in template.coords.items() if each.ndim or name not in kept}
    labelled = labelled.transpose(ROW, *sample.batch_dims, *template.dims)
    coords = {name: each.variable for name, each in (kept | own).items()}
    return keep_crs(labelled.assign_coords(coords), template)


def described(values: xr.DataArray, long_name: str, unit: str | None) -> xr.Variable:
    """Return a variable with these attributes alone."""
    return xr.Variable(values.dims, values.data, describe(long_name, unit))


def status(values: xr.DataArray) -> xr.Variable:
    """Return the variable of flags, warning of the gravest if they are at hand."""
    flags, variable = (
        values.data.astype(np.int32),
        flag_variable("status of each value", PredictionStatus),
    )
    if not values.chunks:
        for flag in PredictionStatus(int(np.bitwise_or.reduce(flags, None))):
            if flag in (PredictionStatus.UNSETTLED, PredictionStatus.UNLIKE_MODEL):
                warn(explain(flag))
    attrs = describe(variable.long_name, variable.unit) | dict(variable.attrs)
    return xr.Variable(values.dims, flags, attrs, {"fill_value": NEVER_WRITTEN})


def dataset(
    kind: str,
    variables: Mapping[str, xr.Variable],
    level: xr.Variable,
    tables: xr.DataArray,
    inputs: Inputs,
) -> xr.Dataset:
    """Gather variables with the coordinates and the CRS of their tables."""
    new: set[Hashable] = {*variables, "level"}
    # A scalar left over from a selection just gives way.
    coords = {name: each for name, each in tables.coords.items() if each.ndim or name not in new}
    if clashes := new & {*coords, *tables.dims}:
        name = min(map(str, clashes))
        raise ValueError(
            f"The result has its own {name!r}, and so does this array. Rename it first, as in "
            f"da.rename({{{name!r}: 'source_{name}'}})."
        )
    attrs = {
        "xgsg_result": kind,
        "xgsg_format_version": FORMAT_VERSION,
        "source_name": inputs.sample.name,
        "lag_dims": " ".join(map(str, inputs.sample.layout.names)),
    }
    labels = {name: each.variable for name, each in coords.items()}
    return keep_crs(xr.Dataset(variables, labels | {"level": level}, attrs), tables)


def levels(given: Any) -> tuple[float, ...]:
    """Check probabilities."""
    values = np.atleast_1d(np.asarray(given))
    is_numeric = values.ndim == 1 and values.dtype.kind in "iuf"
    if not is_numeric or not ((values > 0) & (values < 1)).all() or len({*values}) < len(values):
        raise ValueError(f"levels must be distinct numbers between 0 and 1, not {given!r}.")
    return tuple(values.astype(float).tolist())
