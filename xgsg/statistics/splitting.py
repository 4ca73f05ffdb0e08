"""Windows and regions, as more batch axes of a sample.

A window of a grid is a view of its cells. A region is the whole frame with every other cell
missing, and so is a window of scattered samples, whose positions all frames share.
"""

import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xgsg.engine.chunks import flipped
from xgsg.engine.tasks import is_lazy
from xgsg.engine.windows import slide
from xgsg.geometry import windows
from xgsg.geometry.axes import Axis
from xgsg.geometry.grid import Grid
from xgsg.geometry.layout import Arrangement, arrange, cells_of
from xgsg.geometry.points import Points
from xgsg.geometry.regions import REGION, Regions
from xgsg.geometry.sphere import GroundGrid
from xgsg.geometry.windows import Slide

# The attribute that records the windows of a result, as JSON.
WINDOWS_ATTRIBUTE = "windows"
# Masked copies of more cells than this are made a few at a time.
_MOST_COPIED = 2**23


@dataclass(frozen=True)
class Division:
    """How an array is divided into samples.

    Attributes
    ----------
    whole
        The arrangement of the undivided array.
    batch
        Its own batch dimensions.
    slides, orders
        For each dimension with windows, where they lie, and its cells in ascending order.
    """

    whole: Arrangement
    batch: tuple[Hashable, ...]
    regions: Regions | None = None
    slides: Mapping[Hashable, Slide] = field(default_factory=dict)
    orders: Mapping[Hashable, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, array: xr.DataArray, keywords: Mapping[str, Any]) -> "Division":
        """Arrange an array, and read the keywords window, stride and by."""
        named = windows.named_dimensions(array, keywords.get("window"))
        regions = None if keywords.get("by") is None else Regions.of(array, keywords["by"])
        layout, dims, pooled = arrange(array, keywords)
        slides = windows.parse(array, keywords.get("window"), keywords.get("stride"), dims)
        if regions is not None:
            if set(regions.codes.dims).isdisjoint(dims):
                named += regions.codes.dims
            elif isinstance(layout, Points) and cells_of(layout) is None:
                layout = _kept_apart(layout, regions.codes, {d: array.sizes[d] for d in dims})
        # A window or a region that spans frames pools them.
        pooled += tuple(d for d in array.dims if d in named and d not in (*dims, *pooled))
        batch = tuple(dim for dim in array.dims if dim not in (*dims, *pooled))
        slides = {dim: slides[dim] for dim in (*pooled, *dims) if dim in slides}
        orders = {dim: windows.ascending(array, dim) for dim in slides}
        for axis in _grid_axes(layout):
            if axis.name in orders:
                orders[axis.name] = np.arange(axis.size)[:: -1 if axis.descending else 1]
        return cls(Arrangement(layout, dims, pooled), batch, regions, slides, orders)

    @property
    def order(self) -> tuple[Hashable, ...]:
        """The array's dimensions, in the order of the engine's axes."""
        return (*self.batch, *self.whole.pooled, *self.whole.dims)

    @property
    def batch_dims(self) -> tuple[Hashable, ...]:
        """The dimensions along which the results lie."""
        return (*self.batch, *([] if self.regions is None else [REGION]), *self.slides)

    @property
    def layout(self) -> Grid | Points:
        """The layout of one sample."""
        layout, dims, _ = self.whole
        if self.slides.keys().isdisjoint(dims):
            return layout
        if isinstance(layout, Points) and cells_of(layout) is None:
            return layout.spanning(self._first_windows(len(layout.groups)))
        sizes = {dim: along.size for dim, along in self.slides.items()}
        cells = Grid([replace(a, size=sizes.get(a.name, a.size)) for a in _grid_axes(layout)])
        return layout.on(cells) if isinstance(layout, GroundGrid) else cells

    @property
    def first_rows(self) -> np.ndarray | None:
        """The row at which each window starts, where its distances depend on that."""
        layout, dims, _ = self.whole
        if not (isinstance(layout, GroundGrid) and dims[0] in self.slides):
            return None
        return self.slides[dims[0]].starts.reshape(-1, *[1] * (dims[1] in self.slides))

    def coordinates(self, array: xr.DataArray) -> dict[Hashable, xr.Variable]:
        """Return the labels of the windows and regions."""
        coords = windows.centres(array, self.slides, self.orders)
        if self.slides:
            steps = {
                axis.name: axis.spacing * self.slides[axis.name].stride
                for axis in _grid_axes(self.whole.layout)[-2:]
                if axis.name in self.slides
            }
            coords |= windows.moved_mapping(array, coords, steps)
        return coords if self.regions is None else coords | {REGION: self.regions.labels}

    def attrs(self, array: xr.DataArray) -> dict[str, str]:
        """Return the attribute that says what a window holds, if there are windows."""
        if not self.slides:
            return {}
        sizes = {dim: array.sizes[dim] for dim in self.order[len(self.batch) :]}
        sizes |= {dim: along.size for dim, along in self.slides.items()}
        record: dict[str, Any] = {
            "cells": {str(dim): size for dim, size in sizes.items()},
            "stride": {str(dim): along.stride for dim, along in self.slides.items()},
        }
        if isinstance(layout := self.whole.layout, Grid):
            record["spacing"] = {str(axis.name): axis.spacing for axis in layout.axes}
        return {WINDOWS_ATTRIBUTE: json.dumps(record)}

    def divided(self, values: Any) -> Any:
        """Give an array whose axes are in `order` those of `batch_dims`, before a sample's."""
        order, batch = self.order, len(self.batch)
        if self.regions is not None:
            codes = self._ascending(self.regions.codes.set_dims(order).data)
            places = np.arange(self.regions.labels.size, dtype=np.int16)
            places = places.reshape(-1, *[1] * (len(order) - batch))
            values = _masked(self._ascending(values), batch, np.equal, codes, places)
            order, batch = (*order[:batch], None, *order[batch:]), batch + 1
        else:
            values = self._ascending(values)
        masked = [dim for dim in self.slides if self._is_masked(dim)]
        if slides := {order.index(d): s for d, s in self.slides.items() if d not in masked}:
            values, batch = slide(values, slides, batch), batch + len(slides)
        for dim in masked:
            after = len(order) - order.index(dim) - 1
            ranks = np.argsort(self.orders[dim]).reshape(-1, *[1] * after)
            starts = self.slides[dim].starts.reshape(-1, *[1] * (values.ndim - batch))
            inside = _Within(self.slides[dim].size)
            values, batch = _masked(values, batch, inside, ranks, starts), batch + 1
        return values

    def _is_masked(self, dim: Hashable) -> bool:
        return cells_of(self.whole.layout) is None and dim in self.whole.dims

    def _ascending(self, values: Any) -> Any:
        """Turn round the axes of a grid, and any others with windows, that run downwards."""
        turned = {
            dim for dim, cells in self.orders.items() if cells[0] and not self._is_masked(dim)
        }
        turned |= {axis.name for axis in _grid_axes(self.whole.layout) if axis.descending}
        return flipped(values, [axis for axis, dim in enumerate(self.order) if dim in turned])

    def _first_windows(self, count: int) -> np.ndarray:
        """Number the points by the window that they would be in if windows did not overlap."""
        dims = self.whole.dims
        ranks = [
            np.argsort(self.orders[d]) // self.slides[d].size for d in dims if d in self.slides
        ]
        if len(ranks) < len(dims):
            return np.zeros(count, np.int64)
        return np.ravel_multi_index(np.ix_(*ranks), [each.max() + 1 for each in ranks]).ravel()


@dataclass(frozen=True)
class _Within:
    size: int

    def __call__(self, ranks: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return (ranks >= starts) & (ranks < starts + self.size)


def _grid_axes(layout: Grid | Points) -> tuple[Axis, ...]:
    return () if (cells := cells_of(layout)) is None else cells.axes


def _kept_apart(points: Points, codes: xr.Variable, sizes: Mapping[Hashable, int]) -> Points:
    """Make regions groups, so that the default lags go by the neighbours within each."""
    if is_lazy(codes.data) or not set(codes.dims) <= set(sizes):
        return points
    return points.regrouped(codes.set_dims(sizes).values.ravel())


def _masked(values: Any, axis: int, test: Any, cells: Any, places: Any) -> Any:
    """Add an axis of copies of the values, each missing where ``test(cells, place)`` fails."""
    cells = cells[(None,) * (values.ndim - cells.ndim)]
    if not (is_lazy(values) or is_lazy(cells) or values.size * len(places) > _MOST_COPIED):
        return _keep(test, np.expand_dims(values, axis), np.expand_dims(cells, axis), places)
    if not is_lazy(values):
        chunks = (1,) * axis + values.shape[axis:]
        if is_lazy(cells):
            chunks = _chunks_like(cells.chunks, cells.shape, values.shape, chunks)
        values = dask.array.from_array(values, chunks, name=False)
    own = _chunks_like(values.chunks, values.shape, cells.shape, cells.shape)
    cells = dask.array.asarray(cells).rechunk(own)
    together = max(_MOST_COPIED // 8 // prod(values.chunksize), 1)
    places = dask.array.from_array(places, (together, *places.shape[1:]))
    inputs = dask.array.expand_dims(values, axis), dask.array.expand_dims(cells, axis), places
    shape = (*values.chunks[:axis], places.chunks[0], *values.chunks[axis:])
    meta = np.empty((0,) * len(shape), _holding_nan(values.dtype))
    return dask.array.map_blocks(_keep, test, *inputs, chunks=shape, meta=meta, token="xgsg-mask")


def _chunks_like(chunks: Any, theirs: Sequence[int], ours: Sequence[int], otherwise: Any) -> Any:
    rows = zip(chunks, theirs, ours, otherwise, strict=True)
    return tuple(sizes if one == other else default for sizes, one, other, default in rows)


def _holding_nan(dtype: np.dtype) -> np.dtype:
    return np.promote_types(dtype, np.float32)


def _keep(test: Any, values: np.ndarray, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
    values = np.ma.filled(values.astype(_holding_nan(values.dtype), copy=False), np.nan)
    return np.where(test(cells, places), values, values.dtype.type(np.nan))
