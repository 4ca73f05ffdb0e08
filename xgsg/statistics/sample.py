"""A labelled array made ready for the engine, and the way back to labels."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xgsg import engine
from xgsg.engine import joining
from xgsg.engine.chunks import flipped
from xgsg.engine.tasks import is_lazy
from xgsg.errors import option
from xgsg.geometry.crs import keep_crs
from xgsg.geometry.grid import Grid, GridLags
from xgsg.geometry.lags import NO_REACH, Lags, Reach
from xgsg.geometry.layout import cells_of
from xgsg.geometry.points import Points
from xgsg.geometry.regions import REGION
from xgsg.kernels.routes import WORKSPACE_BYTES
from xgsg.statistics import results
from xgsg.statistics.declared import as_declared
from xgsg.statistics.results import Variable
from xgsg.statistics.splitting import Division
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
        The grid or the points: those of one window, if there are windows.
    is_eager
        Whether results are wanted at once, even if the field is lazy to save memory.
    """

    array: xr.DataArray
    field: engine.Field
    layout: Grid | Points
    batch_dims: tuple[Hashable, ...]
    pooled_dims: tuple[Hashable, ...]
    dims: tuple[Hashable, ...]
    split: Division
    is_eager: bool

    @classmethod
    def of(
        cls, array: xr.DataArray, keywords: Mapping[str, Any], *others: xr.DataArray
    ) -> "Sample":
        """Lay out an array, and others with its dimensions, as the `SplitKeywords` say."""
        array, *partners = map(as_declared, (array, *others))
        others = tuple(partners)
        for each in (array, *others):
            check_values(each)
        split = Division.of(array, keywords)
        variables = [_joined(each.variable, split.whole.dims) for each in (array, *others)]
        arrays = [each.transpose(*split.order).data for each in variables]
        is_eager = not any(map(is_lazy, [*arrays, split.regions and split.regions.codes.data]))
        if any(isinstance(each, dask.array.Array) for each in arrays):
            chunks = next(each.chunks for each in arrays if isinstance(each, dask.array.Array))
            chunks = tuple(tuple(size for size in sizes if size) for sizes in chunks)
            arrays = [dask.array.asarray(each).rechunk(chunks) for each in arrays]
        else:
            arrays = [np.asanyarray(each) for each in arrays]
        (_, dims, pooled), layout, batch = split.whole, split.layout, split.batch_dims
        arrays, spatial = list(map(split.divided, arrays)), len(dims)
        if cells_of(layout) is None:
            arrays, spatial = [_flatten(each, len(dims)) for each in arrays], 1
        field = engine.Field(tuple(arrays), len(batch), spatial, split.first_rows)
        return cls(array, field, layout, batch, pooled, dims, split, is_eager)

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
        self.refuse_ground(purpose)
        if not isinstance(self.layout, Grid):
            raise ValueError(
                f"{purpose} needs a regular grid, and the positions along "
                f"{', '.join(map(repr, self.layout.names))} are irregular or scattered. "
                "Interpolate to even steps first."
            )
        return self.layout

    def refuse_ground(self, purpose: str) -> None:
        """Refuse distances along a sphere for something that needs a plane."""
        if isinstance(self.layout, Points) and self.layout.radius:
            raise ValueError(
                f"{purpose} needs a flat map, so it cannot take {option('metric', 'ground')}. "
                "Project the data first: with rioxarray, "
                "da.rio.reproject(da.rio.estimate_utm_crs())."
            )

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
        together: int | None = None,
        coords: Mapping[str, xr.Variable] | None = None,
        sizes: Mapping[str, int] | None = None,
        attrs: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """Reduce each sample to the variables that `finish` returns, and label them.

        Parameters
        ----------
        kind
            Stored as the attribute ``xgsg_result``.
        collect, finish, reach, given, together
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
            together=together,
        )
        if self.is_eager and is_lazy(records):
            records = records.compute(scheduler="threads")
        stamp = {
            "Conventions": results.CONVENTIONS,
            "xgsg_result": kind,
            "xgsg_format_version": results.FORMAT_VERSION,
            "source_name": self.name,
            "lag_dims": " ".join(str(name) for name in self.layout.names),
            **self.split.attrs(self.array),
        }
        unpacked = results.unpack(records, self.batch_dims, variables, sizes, self.array.size)
        return xr.Dataset(unpacked, kept | coords, stamp | dict(attrs or {}))

    def _batch_coordinates(self, new_names: set[str]) -> dict[Any, xr.Variable]:
        kept = {
            name: coordinate
            for name, coordinate in self.array.coords.variables.items()
            if set(coordinate.dims) <= set(self.split.batch)
        }
        if self.split.regions is not None:
            new_names = new_names | {REGION}
        # A scalar left over from selecting, say, one direction of increments just gives way.
        kept = {name: each for name, each in kept.items() if each.ndim or name not in new_names}
        if clashes := new_names & {*kept, *self.split.batch, *self.split.slides}:
            name = min(clashes)
            raise ValueError(
                f"The result has its own {name!r}, and so does this array. Rename it first, as in "
                f"da.rename({{{name!r}: 'source_{name}'}})."
            )
        return kept | self.split.coordinates(self.array)

    def restore(self, values: Any) -> xr.DataArray:
        """Label an array laid out like the field with the dimensions and coordinates it came from.

        The result has the array's CRS and chunks, but no name or attributes.
        """
        order = (*self.batch_dims, *self.pooled_dims, *self.dims)
        if isinstance(self.layout, Grid):
            axes = enumerate(self.layout.axes, len(order) - len(self.dims))
            values = flipped(values, [place for place, axis in axes if axis.descending])
        else:
            values = values.reshape([self.array.sizes[dim] for dim in order])
        variable = xr.Variable(order, values).transpose(*self.array.dims)
        if variable.chunks and variable.chunks == _joined(self.array.variable, self.dims).chunks:
            variable.data = joining.split(variable.data, self.array.data.chunks)
        restored = xr.DataArray(variable)
        return keep_crs(restored.assign_coords(self.array.coords).rename(None), self.array)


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


def _joined(variable: xr.Variable, dims: tuple[Hashable, ...]) -> xr.Variable:
    if variable.chunks is None:
        return variable
    return xr.Variable(variable.dims, joining.joined(variable.data, variable.get_axis_num(dims)))


def _flatten(values: Any, count: int) -> Any:
    if isinstance(values, dask.array.Array):
        values = values.rechunk(dict.fromkeys(range(values.ndim - count, values.ndim), -1))
    return values.reshape(*values.shape[:-count], -1)
