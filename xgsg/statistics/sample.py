"""A labelled array made ready for the engine, and the way back to labels."""

import json
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from xgsg import engine
from xgsg.errors import warn
from xgsg.geometry import axes
from xgsg.geometry.grid import Grid, GridLags
from xgsg.geometry.lags import NO_REACH, Lags, Reach
from xgsg.geometry.points import Points
from xgsg.kernels.routes import WORKSPACE_BYTES
from xgsg.statistics import results
from xgsg.statistics.results import Variable
from xgsg.units import unit_of


@dataclass(frozen=True)
class Sample:
    """An array split into batch, pooled and lag dimensions.

    The field's spatial axes are always (z, y, x) with increasing coordinates, so that nothing
    downstream can depend on how the caller's array was laid out. Scattered samples lie along one
    axis.

    Attributes
    ----------
    dims
        The dimensions that lags run over.
    layout
        The grid or the points.
    """

    array: xr.DataArray
    field: engine.Field
    layout: Grid | Points
    batch_dims: tuple[Hashable, ...]
    pooled_dims: tuple[Hashable, ...]
    dims: tuple[Hashable, ...]

    @classmethod
    def of(
        cls, array: xr.DataArray, keywords: Mapping[str, Any], *others: xr.DataArray
    ) -> "Sample":
        """Lay out an array, and others with its dimensions, as dims, pool, coords and group say."""
        for each in (array, *others):
            check_values(each)
        pooled = axes.dimension_names("dimension to pool", keywords.get("pool"), array.dims)
        coords, group = _scattered_names(array, keywords)
        if group is not None and group in array.dims and array.ndim > 1 and not coords:
            pooled, group = tuple(dict.fromkeys((*pooled, group))), None
        layout, dims = _layout(array, keywords.get("dims"), pooled, coords, group)
        if both := set(pooled) & set(dims):
            raise ValueError(
                f"Lags run over {both.pop()!r}, so it cannot be pooled. pool= takes batch "
                "dimensions; use dims= to say which ones lags run over."
            )
        batch = tuple(dim for dim in array.dims if dim not in dims and dim not in pooled)
        arrays = [each.variable.transpose(*batch, *pooled, *dims).data for each in (array, *others)]
        if any(isinstance(each, dask.array.Array) for each in arrays):
            chunks = next(each.chunks for each in arrays if isinstance(each, dask.array.Array))
            chunks = tuple(tuple(size for size in sizes if size) for sizes in chunks)
            arrays = [dask.array.asarray(each).rechunk(chunks) for each in arrays]
        else:
            arrays = [np.asanyarray(each) for each in arrays]
        if isinstance(layout, Grid):
            field = engine.Field(
                tuple(_flip(each, layout) for each in arrays), len(batch), len(dims)
            )
        else:
            field = engine.Field(tuple(_flatten(each, len(dims)) for each in arrays), len(batch), 1)
        return cls(array, field, layout, batch, pooled, dims)

    @property
    def unit(self) -> str | None:
        """The unit of the values."""
        return unit_of(self.array)

    @property
    def name(self) -> str:
        """What to call the values."""
        return str(self.array.attrs.get("long_name") or self.array.name or "values")

    def lags(self, keywords: Mapping[str, Any]) -> Lags:
        """Return the classes of pairs that the keywords ask for, if memory allows them."""
        lags = self.layout.lags(keywords)
        # Offsets along axes need only short transforms, and a few others need none.
        if isinstance(lags, GridLags) and np.count_nonzero(lags.offsets) > len(lags.offsets) + 200:
            engine.check_workspace(self.field, lags.reach, WORKSPACE_BYTES[4])
        return lags

    def grid(self, purpose: str) -> Grid:
        """Return the layout, or refuse scattered samples for something that needs a grid."""
        if not isinstance(self.layout, Grid):
            raise ValueError(
                f"{purpose} needs a regular grid, and the positions along "
                f"{', '.join(map(repr, self.layout.names))} are irregular or scattered. "
                "Interpolate to even steps first."
            )
        return self.layout

    def dataset(
        self,
        kind: str,
        variables: Mapping[str, Variable],
        collect: Callable[[engine.Block], Any],
        finish: Callable[[Any, Any], Mapping[str, Any]],
        *,
        lags: Lags | None = None,
        reach: Reach | None = None,
        given: Any = None,
        coords: Mapping[str, xr.Variable] | None = None,
        sizes: Mapping[str, int] | None = None,
        attrs: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """Reduce each sample to the variables that `finish` returns, and label them.

        Parameters
        ----------
        kind
            Stored as the attribute ``xgsg_result``.
        collect, finish, reach, given
            As for `xgsg.engine.reduce`. `reach` defaults to that of `lags`.
        lags, coords, sizes
            The new dimensions: those of the classes of pairs, others with labels, and others
            without.
        """
        coords = {**(results.lag_coordinates(lags) if lags else {}), **(coords or {})}
        sizes = {**{name: labels.size for name, labels in coords.items()}, **(sizes or {})}
        kept = self._batch_coordinates({*variables, *sizes})
        records = engine.reduce(
            self.field,
            collect,
            finish,
            dtype=results.record_dtype(variables, sizes),
            reach=reach or (lags.reach if lags else NO_REACH),
            given=given,
        )
        stamp = {
            "xgsg_result": kind,
            "xgsg_format_version": results.FORMAT_VERSION,
            "source_name": self.name,
            "lag_dims": " ".join(str(name) for name in self.layout.names),
        }
        unpacked = results.unpack(records, self.batch_dims, variables, sizes, self.array.size)
        return xr.Dataset(unpacked, kept | coords, stamp | dict(attrs or {}))

    def _batch_coordinates(self, new_names: set[str]) -> dict[Any, xr.Variable]:
        kept = {
            name: coordinate
            for name, coordinate in self.array.coords.variables.items()
            if set(coordinate.dims) <= set(self.batch_dims)
        }
        # A scalar left over from selecting, say, one direction of increments just gives way.
        kept = {name: each for name, each in kept.items() if each.ndim or name not in new_names}
        if clashes := new_names & {*kept, *self.batch_dims}:
            name = min(clashes)
            raise ValueError(
                f"The result has its own {name!r}, and so does this array. Rename it first, as in "
                f"da.rename({{{name!r}: 'source_{name}'}})."
            )
        return kept

    def restore(self, values: Any) -> xr.DataArray:
        """Label an array laid out like the field with the dimensions and coordinates it came from.

        The result has no name or attributes.
        """
        order = (*self.batch_dims, *self.pooled_dims, *self.dims)
        if isinstance(self.layout, Grid):
            values = _flip(values, self.layout)
        else:
            values = values.reshape([self.array.sizes[dim] for dim in order])
        restored = xr.DataArray(xr.Variable(order, values).transpose(*self.array.dims))
        return restored.assign_coords(self.array.coords).rename(None)


def check_values(array: xr.DataArray) -> None:
    """Refuse an array that is empty or does not hold real numbers."""
    if array.dtype.kind == "c":
        raise TypeError("The values are complex. Choose da.real, da.imag or abs(da).")
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"The values are not numeric (dtype {array.dtype}). Convert them with "
            "da.astype(float), or choose another variable."
        )
    if not array.size or not array.ndim:
        raise ValueError(
            f"The array is {'empty' if array.ndim else 'a single value'}, with sizes "
            f"{dict(array.sizes)}. Check the selection that made it: a slice of a descending "
            "coordinate must run downwards."
        )


def _scattered_names(
    array: xr.DataArray, keywords: Mapping[str, Any]
) -> tuple[tuple[Hashable, ...], Hashable | None]:
    """Return the coordinates of positions and of groups, by default those that a reader noted."""
    coords, group = keywords.get("coords"), keywords.get("group")
    if coords is None and keywords.get("dims") is None and "position_coords" in array.attrs:
        noted = json.loads(array.attrs["position_coords"])
        coords = [name for name in noted if name in array.coords and array[name].ndim]
    if group is None and coords is not None and array.attrs.get("group_coord") in array.coords:
        group = array.attrs["group_coord"]
    if group is False:
        group = None
    if group is not None:
        axes.dimension_names("group", [group], list(dict.fromkeys([*array.coords, *array.dims])))
    return axes.dimension_names("coordinate", coords, list(array.coords)), group


def _layout(
    array: xr.DataArray,
    dims: Any,
    pooled: Sequence[Hashable],
    coords: Sequence[Hashable],
    group: Hashable | None,
) -> tuple[Grid | Points, tuple[Hashable, ...]]:
    if coords:
        return _points(array, axes.cartesian_order(coords, ranked=True)[::-1], group)
    names = axes.lag_dimensions(array, dims, pooled)
    if group is not None:
        return _points(array, names, group)
    try:
        grid = Grid([axes.grid_axis(array, name) for name in names])
    except axes.IrregularError:
        if len(names) > 1:
            raise
        return _points(array, names, None)
    axes.warn_if_curvilinear(array, names)
    return grid, names


def _points(
    array: xr.DataArray, names: Sequence[Hashable], group: Hashable | None
) -> tuple[Points, tuple[Hashable, ...]]:
    used = [array[name] for name in (*names, *([] if group is None else [group]))]
    sizes = {dim: size for dim, size in array.sizes.items() if any(dim in c.dims for c in used)}
    if len(names) > 3 or not sizes:
        raise ValueError(
            f"coords= takes one to three coordinates that vary between samples, not {tuple(names)}."
        )
    sizes = {dim: sizes[dim] for dim in axes.cartesian_order(sizes)[::-1]}

    def spread(coordinate: xr.DataArray, values: np.ndarray) -> np.ndarray:
        return xr.Variable(coordinate.dims, values).set_dims(sizes).values.ravel()

    numbers, units = zip(*(axes.positions(array[name]) for name in names), strict=True)
    positions = np.column_stack(list(map(spread, used, numbers))).astype(float)
    groups = np.zeros(len(positions), np.int64)
    if group is not None:
        groups = pd.factorize(spread(used[-1], used[-1].values), sort=True)[0].astype(np.int64)
    lost = ~np.isfinite(positions).all(axis=1) | (groups < 0)
    if lost.all():
        raise ValueError(f"No sample has a position in {tuple(names)}. Check coords= and group=.")
    if lost.any():
        warn(f"{lost.sum()} samples have no position or group, so they are in no pair.")
        positions[lost], groups[lost] = (
            positions[~lost][0],
            groups.max() + 1 + np.arange(lost.sum()),
        )
    described = [axes.Axis(name, 2, unit=unit) for name, unit in zip(names, units, strict=True)]
    return Points(described, positions, groups, max(map(axes.rounding, numbers))), tuple(sizes)


def _flip(values: Any, grid: Grid) -> Any:
    if not any(axis.descending for axis in grid.axes):
        return values
    return values[(..., *(slice(None, None, -1 if axis.descending else 1) for axis in grid.axes))]


def _flatten(values: Any, count: int) -> Any:
    if isinstance(values, dask.array.Array):
        values = values.rechunk(dict.fromkeys(range(values.ndim - count, values.ndim), -1))
    return values.reshape(*values.shape[:-count], -1)
