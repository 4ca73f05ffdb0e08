"""From the engine's records to labelled variables."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntFlag
from math import ceil, prod
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xgsg.engine.limits import check_memory
from xgsg.geometry.lags import Lags
from xgsg.units import describe

CONVENTIONS = "CF-1.11"
FORMAT_VERSION = 2
# "direction" is left out of results unless a list of directions was asked for.
ALONG_LAG = ("direction", "lag")

# What flags read as where a store was never written to: netCDF's own fill for 32-bit integers.
# No flag uses the sign bit, and the first flag always means that there is no estimate.
NEVER_WRITTEN = -2147483647

_MOST_CHUNKS = 64
# A chunk of results stands for this many cells, so that its overhead is small beside their work.
_CELLS_A_CHUNK = 2**24
_LARGEST_CHUNK = 2**25


@dataclass(frozen=True)
class Variable:
    """One variable of a result: its attributes, and its dimensions after the batch ones."""

    long_name: str
    unit: str | None
    dims: tuple[str, ...] = ()
    dtype: DTypeLike = float
    attrs: Mapping[str, Any] = field(default_factory=dict)


def flag_variable(long_name: str, flags: Iterable[IntFlag], dims: tuple[str, ...] = ()) -> Variable:
    """Describe a variable of CF flags that may be set together, 0 meaning sound."""
    masks = np.array([flag.value for flag in flags], dtype=np.int32)
    meanings = " ".join(str(flag.name).lower() for flag in flags)
    attrs = {"flag_masks": masks, "flag_values": masks, "flag_meanings": meanings}
    return Variable(long_name, "1", dims, np.int32, attrs)


def never_written(result: xr.Dataset, flags: str = "status") -> xr.DataArray:
    """Tell which frames of a stored result were never written, as when a job was killed.

    Their flags are negative. In a store that has no fill value for flags, they are 0, and yet
    nothing about the frame is a number.
    """
    status = result[flags]
    is_blank = status == 0
    for variable in result.data_vars.values():
        if variable.dtype.kind == "f" and set(status.dims) <= set(variable.dims):
            own = [dim for dim in variable.dims if dim not in status.dims]
            is_blank = is_blank & variable.isnull().all(own)
    return is_blank | ~(status >= 0)


def pair_variables(lags: Lags) -> dict[str, Variable]:
    """Describe the variables that every statistic of pairs carries."""
    return {
        "pairs": Variable("number of pairs", "1", ALONG_LAG, np.int64),
        "distance": Variable("mean distance of the pairs", lags.unit, ALONG_LAG),
    }


def labels(name: str, values: Any, long_name: str, unit: str | None = None) -> xr.Variable:
    """Return the coordinate of a new dimension. Text is kept as objects, which zarr accepts."""
    values = np.asarray(values)
    values = values.astype(object) if values.dtype.kind == "U" else values
    return xr.Variable(name, values, describe(long_name, unit))


def lag_coordinates(lags: Lags) -> dict[str, xr.Variable]:
    """Return the ``lag`` coordinate, and ``direction`` if there is a list of them."""
    coords = {"lag": labels("lag", lags.labels, "lag", lags.unit)}
    if lags.directions is not None:
        unit = None if isinstance(lags.directions[0], str) else "degrees"
        coords["direction"] = labels("direction", lags.directions, "direction of the lag", unit)
    return coords


def own_dims(variable: Variable, sizes: Mapping[str, int]) -> tuple[str, ...]:
    """Return a variable's dimensions, without ``direction`` where results have none."""
    return tuple(dim for dim in variable.dims if dim != "direction" or dim in sizes)


def record_dtype(variables: Mapping[str, Variable], sizes: Mapping[str, int]) -> np.dtype:
    """Return the structured dtype that holds one sample's results, if memory allows them."""
    shapes = [[int(sizes[dim]) for dim in own_dims(each, sizes)] for each in variables.values()]
    used = {dim: sizes[dim] for each in variables.values() for dim in own_dims(each, sizes)}
    if used:
        # The first of the longest dimensions: "bin", and not "edge", which has one more.
        longest = next(dim for dim, size in used.items() if size + 1 >= max(used.values()))
        what = f"The result of one frame, with {used[longest]:,} along {longest!r},"
        size = 8 * sum(map(prod, shapes))
        # The tables behind a result take as much again.
        check_memory(2 * size, what, f"Ask for fewer {longest}s.")
        if size >= 2**31:
            raise ValueError(f"{what} is over the limit of 2 GiB. Ask for fewer {longest}s.")
    return np.dtype(
        [
            (name, variable.dtype, tuple(sizes[dim] for dim in own_dims(variable, sizes)))
            for name, variable in variables.items()
        ]
    )


def unpack(
    records: Any,
    batch_dims: tuple[Hashable, ...],
    variables: Mapping[str, Variable],
    sizes: Mapping[str, int],
    cells: int,
) -> dict[str, xr.Variable]:
    """Return a labelled variable for each field of the records made from so many cells."""
    if isinstance(records, dask.array.Array):
        records = _regrouped(records, min(ceil(cells / _CELLS_A_CHUNK), _MOST_CHUNKS))
    return {
        name: xr.Variable(
            (*batch_dims, *own_dims(variable, sizes)),
            _field(records, name),
            describe(variable.long_name, variable.unit) | dict(variable.attrs),
            # zarr would otherwise fill with 0, which means sound.
            {"fill_value": NEVER_WRITTEN} if "flag_masks" in variable.attrs else None,
        )
        for name, variable in variables.items()
    }


def _regrouped(records: dask.array.Array, wanted: int) -> dask.array.Array:
    """Make chunks even, as zarr needs, and few: each costs a task and a file for every variable."""
    sizes = [max(chunks) for chunks in records.chunks]
    for axis, length in enumerate(records.shape):
        count = np.prod([ceil(n / size) for n, size in zip(records.shape, sizes, strict=True)])
        room = _LARGEST_CHUNK // (records.dtype.itemsize * int(np.prod(sizes)))
        sizes[axis] = min(length, sizes[axis] * max(1, min(ceil(count / wanted), room)))
    return records.rechunk(tuple(sizes), method="tasks")


def _field(records: Any, name: str) -> Any:
    if not isinstance(records, dask.array.Array):
        return np.asarray(np.asarray(records)[name], order="C")
    kind, batch = records.dtype[name], tuple(range(records.ndim))
    added = dict(enumerate(kind.shape, records.ndim))
    meta = np.empty((0,) * (records.ndim + len(added)), kind.base)
    return dask.array.blockwise(
        _field, (*batch, *added), records, batch, name, None, new_axes=added, meta=meta, token=name
    )
