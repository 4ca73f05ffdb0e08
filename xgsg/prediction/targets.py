"""The places of `predict(at=)`, in blocks that tasks take, and the way back to their labels."""

import itertools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgsg.errors import option
from xgsg.geometry import axes
from xgsg.geometry.crs import Reference, keep_crs
from xgsg.geometry.grid import Grid
from xgsg.geometry.points import Points
from xgsg.kernels import tree
from xgsg.models.arguments import Floats
from xgsg.prediction.arguments import check_same_unit
from xgsg.prediction.inputs import Inputs
from xgsg.prediction.tiles import Tiling
from xgsg.statistics.declared import as_declared

_BLOCK = 2**18


@dataclass(frozen=True)
class TargetBlock:
    """Targets whose data all lie in one tile's window.

    Attributes
    ----------
    columns
        Positions along each of the data's axes, which broadcast together.
    """

    tile: tuple[int, ...]
    columns: tuple[Floats, ...]
    groups: Floats | int = 0

    @property
    def positions(self) -> Floats:
        """The positions, of shape (targets, axes)."""
        return np.column_stack([each.reshape(-1) for each in np.broadcast_arrays(*self.columns)])


@dataclass(frozen=True)
class Targets:
    """Targets as an array of blocks.

    Attributes
    ----------
    template
        An array with the targets' labels.
    dims
        Its dimensions in the order of the work. Unless there is an array axis for each, they are
        flattened.
    chunks, blocks
        The sizes of the blocks along each axis, and the blocks in C order.
    orders
        For each axis, the target at each place along it.
    """

    template: xr.DataArray
    dims: tuple[Hashable, ...]
    chunks: tuple[tuple[int, ...], ...]
    blocks: list[TargetBlock]
    orders: list[Floats]

    @classmethod
    def of(cls, at: Any, inputs: Inputs, tiling: Tiling) -> "Targets":
        """Read a grid or points."""
        names = inputs.sample.layout.names
        template = _template(at, names, inputs.sample.array)
        columns = [_column(template, inputs, axis) for axis in range(len(names))]
        tiles = [c.copy(data=_tiles(c.values, inputs, tiling, n)) for n, c in enumerate(columns)]
        own_dims = {each.dims for each in columns if each.ndim == 1}
        if template.ndim == len(own_dims) == len(names):
            return _as_grid(template, columns, tiles, len(tiling.shape))
        flat = (
            np.column_stack([each.set_dims(template.sizes).values.reshape(-1) for each in parts])
            for parts in (columns, tiles)
        )
        positions, numbers = flat
        return _as_points(template, template.dims, positions, numbers[:, : len(tiling.shape)])

    @classmethod
    def own(cls, inputs: Inputs) -> "Targets":
        """Return the positions of scattered samples themselves."""
        layout, sample = inputs.layout, inputs.sample
        assert layout.positions is not None
        template = _blank(sample.array, {dim: sample.array.sizes[dim] for dim in sample.dims})
        tiles = np.zeros((len(layout.positions), 1), np.int64)
        return _as_points(template, sample.dims, layout.positions, tiles, layout.groups)

    def restore(self, values: Any) -> Any:
        """Put the last axes of an array of blocks in the order and shape of `dims`."""
        lead = values.ndim - len(self.orders)
        for axis, order in enumerate(self.orders, lead):
            steps = np.diff(order)
            if (steps < 0).all() or (steps > 0).all():
                taken: Any = slice(None, None, -1 if (steps < 0).any() else 1)
            else:
                taken = np.argsort(order)
            values = values[(slice(None),) * axis + (taken,)]
        return values.reshape((*values.shape[:lead], *(self.template.sizes[d] for d in self.dims)))


def _blank(source: xr.DataArray | xr.Dataset, sizes: Mapping[Hashable, int]) -> xr.DataArray:
    kept = {name: each for name, each in source.coords.items() if set(each.dims) <= set(sizes)}
    blank = xr.DataArray(np.broadcast_to(0.0, tuple(sizes.values())), dims=tuple(sizes))
    return keep_crs(blank.assign_coords(kept), source)


def _template(at: Any, names: tuple[Hashable, ...], array: xr.DataArray) -> xr.DataArray:
    if isinstance(at, pd.DataFrame):
        at = xr.Dataset.from_dataframe(at)
    elif isinstance(at, xr.Coordinates):
        at = at.to_dataset()
    elif isinstance(at, Mapping):
        at = xr.Dataset(coords={name: _as_coordinate(name, each) for name, each in at.items()})
    if not isinstance(at, xr.DataArray | xr.Dataset):
        raise TypeError(
            f'{option("at")} must map names to coordinates, such as {{"y": y, "x": x}}, or be a '
            f"DataArray, Dataset or DataFrame with those coordinates; got {type(at).__name__}."
        )
    if isinstance(at, xr.Dataset):
        at = at.set_coords([name for name in names if name in at.data_vars])
    if missing := [name for name in names if name not in at.coords and name not in at.dims]:
        raise ValueError(
            f"{option('at')} has no coordinate {missing[0]!r}. The data lie along {names[::-1]}, "
            "so the targets need a position along each of those."
        )
    spanned = {dim for name in names for dim in at[name].dims}
    sizes = {dim: size for dim, size in at.sizes.items() if dim in spanned}
    if 0 in sizes.values():
        raise ValueError(f"{option('at')} is empty, with sizes {sizes}.")
    template = as_declared(_blank(at, sizes))
    if Reference.of(template) is None:
        return keep_crs(template, array)
    if not _is_same_crs(Reference.of(template), Reference.of(array)):
        raise ValueError(f"{option('at')} and the data differ in their CRS. Reproject one of them.")
    return template


def _is_same_crs(first: Reference | None, second: Reference | None) -> bool:
    if first is None or second is None or first == second:
        return True
    try:
        import pyproj

        return pyproj.CRS(first.text).equals(second.text, ignore_axis_order=True)
    except (ImportError, RuntimeError):
        return True


def _as_coordinate(name: Hashable, given: Any) -> Any:
    if isinstance(given, xr.DataArray):
        return given.variable
    if isinstance(given, tuple) and len(given) > 1 and isinstance(given[0], str | tuple):
        return given
    if isinstance(given, int | np.integer):
        return np.arange(given)
    if np.ndim(given) > 1:
        raise ValueError(
            f"{option('at')} has an array of shape {np.shape(given)} for {name!r}. Give a 1-D "
            f'array, or name its dimensions, as in (("row", "column"), {name}).'
        )
    return np.asarray(given)


def _column(template: xr.DataArray, inputs: Inputs, index: int) -> xr.Variable:
    """Return the targets' positions along one axis, measured as the data's are."""
    array, given = inputs.sample.array, inputs.sample.layout
    axis, target = given.axes[index], template[given.names[index]]
    own, wanted = array[axis.name].values.reshape(-1), target.values.reshape(-1)
    try:
        # Dates become seconds from the first, so both sets are converted together.
        numbers, _ = axes.positions(xr.DataArray(np.concatenate([own, wanted]), name=axis.name))
    except (TypeError, ValueError):
        raise TypeError(
            f"Coordinate {axis.name!r} holds {own.dtype} in the data, but {wanted.dtype} in "
            f"{option('at')}. Convert one of them."
        ) from None
    if own.dtype.kind in "iuf":
        unit = axes.positions(target)[1]
        check_same_unit(f"{axis.name!r} of {option('at')}", unit, "the data's positions", axis.unit)
    slack = axes.rounding(own) + axes.rounding(wanted) if own.dtype.kind in "iuf" else 0.0
    own, wanted = np.split(numbers.astype(float), [own.size])
    if axes.is_longitude(array, axis.name):
        own = axes.unwrapped(own) if isinstance(given, Points) else np.unwrap(own, period=360)
        wanted = wanted - 360 * np.rint((wanted - (np.nanmin(own) + np.nanmax(own)) / 2) / 360)
    if isinstance(given, Points):
        is_placed = np.isfinite(own)
        origin = given.positions[:, index - len(given.names)].min() if is_placed.any() else 0
        return xr.Variable(target.dims, (wanted - origin).reshape(target.shape))
    assert inputs.layout.spacings is not None
    spacing, own = inputs.layout.spacings[index], np.sort(own)
    cells = (wanted - own[0]) / spacing
    # A target at a cell's own label is that cell, however roughly the labels were written.
    nearest = np.clip(np.rint(np.nan_to_num(cells)), 0, own.size - 1).astype(int)
    cells = np.where(np.abs(wanted - own[nearest]) <= slack, nearest, cells)
    return xr.Variable(target.dims, (cells * spacing).reshape(target.shape))


def _tiles(positions: Floats, inputs: Inputs, tiling: Tiling, axis: int) -> Floats:
    if not isinstance(inputs.sample.layout, Grid) or inputs.layout.spacings is None:
        return np.zeros(positions.shape, np.int64)
    tiles = np.nan_to_num(positions) / inputs.layout.spacings[axis] // tiling.sides[axis]
    return np.clip(tiles, 0, tiling.counts[axis] - 1).astype(np.int64)


def _as_grid(
    template: xr.DataArray, columns: list[xr.Variable], tiles: list[xr.Variable], ndim: int
) -> Targets:
    side = round(_BLOCK ** (1 / max(sum(each.size > 16 for each in columns), 1)))
    orders, pieces = [np.argsort(each.values, kind="stable") for each in columns], []
    for order, column, tile in zip(orders, columns, tiles, strict=True):
        runs = np.split(order, np.flatnonzero(np.diff(tile.values[order])) + 1)
        runs = [part for run in runs for part in np.split(run, range(side, run.size, side))]
        pieces.append([(int(tile.values[run[0]]), column.values[run]) for run in runs])
    blocks = [
        TargetBlock(
            tuple(tile for tile, _ in each)[:ndim], np.ix_(*(positions for _, positions in each))
        )
        for each in itertools.product(*pieces)
    ]
    chunks = tuple(tuple(positions.size for _, positions in each) for each in pieces)
    return Targets(template, tuple(each.dims[0] for each in columns), chunks, blocks, orders)


def _as_points(
    template: xr.DataArray,
    dims: tuple[Hashable, ...],
    positions: Floats,
    tiles: Floats,
    groups: Floats | None = None,
) -> Targets:
    numbers = np.ravel_multi_index(tuple(tiles.T), tuple(tiles.max(axis=0) + 1))
    order, runs = np.argsort(numbers, kind="stable"), []
    for run in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
        points = np.pad(np.nan_to_num(positions[run]), ((0, 0), (0, 3 - positions.shape[1])))
        runs += [run[part] for part in tree.groups(tree.build(points, _BLOCK), _BLOCK)]
    blocks = [
        TargetBlock(
            tuple(tiles[run[0]].tolist()),
            tuple(positions[run].T),
            0 if groups is None else groups[run],
        )
        for run in runs
    ]
    return Targets(template, dims, (tuple(map(len, runs)),), blocks, [np.concatenate(runs)])
