"""Removing the offsets between scan lines."""

from collections.abc import Hashable
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xgsg.engine.chunks import map_chunks
from xgsg.engine.frames import map_frames, whole_frames
from xgsg.engine.limits import check_memory
from xgsg.engine.tasks import is_lazy
from xgsg.errors import check_choice, option, warn, whole_number
from xgsg.geometry import axes
from xgsg.kernels import lines
from xgsg.kernels.values import as_float
from xgsg.statistics.sample import Sample, check_values
from xgsg.surface.detrending import like
from xgsg.surface.stack import evenly_chunked

_HIGHEST_ORDER = 5


def level_lines(
    array: xr.DataArray,
    dim: Hashable,
    method: str = "median",
    *,
    order: int | None = None,
    where: xr.DataArray | None = None,
    dims: Any = None,
) -> xr.DataArray:
    """Remove stripes by subtracting an offset from each scan line.

    Whatever real relief is constant along a line goes with the stripes, and so does the frame's
    mean height.

    Parameters
    ----------
    dim
        The dimension that the lines run along: the fast scan axis.
    method
        "median" subtracts each line's median, which ignores pits that cover well under half of
        it. "differences" removes the median step from each line to the next, which also keeps
        wider pits, but lets small errors add up down the frame; it needs whole frames in memory.
        "polynomial" subtracts each line's least-squares polynomial.
    order
        The degree for "polynomial": 1 by default, 0 for the mean, and 5 at most.
    where
        True at the cells to take the offsets from, such as a terrace. It may lack some of the
        array's dimensions. A line with no such cell, or too few for its polynomial, becomes NaN.
    dims
        For "differences", the two dimensions of a frame, if they cannot be told from the others.

    Returns
    -------
    xarray.DataArray
        The levelled heights as float64, with the array's coordinates and units.

    Examples
    --------
    >>> scan = xr.DataArray([[0.0, 1, 2], [10, 11, 12]], dims=("y", "x"))
    >>> scan.gsg.level_lines("x").values.tolist()
    [[-1.0, 0.0, 1.0], [-1.0, 0.0, 1.0]]
    """
    check_values(array)
    axes.dimension_names("dimension", [dim], array.dims)
    check_choice("method", method, ("median", "differences", "polynomial"))
    if order is not None and method != "polynomial":
        raise ValueError(
            f"{option('order', of='level_lines')} goes with "
            f"{option('method', 'polynomial', of='level_lines')}, not with {method!r}."
        )
    order = whole_number("order", 1 if order is None else order, 0)
    if order > _HIGHEST_ORDER:
        raise ValueError(
            f"{option('order', order, of='level_lines')} would fit the relief. Use "
            f"{_HIGHEST_ORDER} at most."
        )
    names = _frame_dimensions(array, dim, dims) if method == "differences" else (dim,)
    sample = Sample.of(array, {"dims": names}, *([] if where is None else [_spread(where, array)]))
    sample.grid("level_lines")
    arrays = sample.field.arrays
    if method == "differences":
        function = partial(_match_lines, dim == sample.dims[-1])
        values = map_frames(function, *map(whole_frames, arrays))
    else:
        offsets = lines.line_medians
        values = _map_lines(
            offsets if method == "median" else partial(lines.line_polynomials, order=order),
            1 if method == "median" else order + 1,
            arrays,
        )
    return evenly_chunked(like(array, sample.restore(values)))


def _frame_dimensions(array: xr.DataArray, dim: Hashable, dims: Any) -> tuple[Hashable, ...]:
    names = axes.lag_dimensions(array, dims)
    if len(names) != 2 or dim not in names:
        raise ValueError(
            f"{option('method', 'differences', of='level_lines')} needs frames of two dimensions, "
            f"one of them {dim!r}, and not {names}. Name them with {option('dims')}."
        )
    return names


def _spread(where: Any, array: xr.DataArray) -> xr.DataArray:
    if not isinstance(where, xr.DataArray) or where.dtype != bool:
        raise TypeError("where must be a DataArray of booleans, such as da > -2e-9.")
    axes.dimension_names("dimension of where", where.dims, array.dims)
    try:
        xr.align(array, where, join="exact", copy=False)
    except ValueError as error:
        raise ValueError("where must have the array's coordinates. Use reindex_like.") from error
    mask = where.variable
    if array.chunks is not None:
        mask = mask.chunk({dim: array.variable.chunksizes[dim] for dim in mask.dims})
    return xr.DataArray(mask.set_dims(dict(array.sizes)))


def _map_lines(offsets: Any, terms: int, arrays: tuple[Any, ...]) -> Any:
    function = partial(_level, offsets, terms)
    if not is_lazy(arrays[0]):
        planes = (np.atleast_2d(each) for each in arrays)
        return map_frames(function, *planes).reshape(arrays[0].shape)
    check_memory(
        8 * prod(arrays[0].chunksize[:-1]) * arrays[0].shape[-1],
        "A row of chunks, joined to make whole lines,",
        "Use chunks that hold fewer lines.",
    )
    joined = [each.rechunk({each.ndim - 1: -1}) for each in arrays]
    return map_chunks(partial(_level_chunk, function), joined, prefix="xgsg-level")


def _level_chunk(level: Any, table: None, *chunks: np.ndarray) -> np.ndarray:
    return level(*chunks)


def _level(
    offsets: Any, terms: int, values: np.ndarray, where: np.ndarray | None = None
) -> np.ndarray:
    heights = as_float(values)
    chosen = heights if where is None else np.where(where, heights, np.nan)
    if (np.count_nonzero(heights == heights, axis=-1) == terms).any():
        warn(
            "Some lines have just enough values to fix their own offset, so levelling makes those "
            "values 0 whatever was measured. Mask such lines first."
        )
    return (np.atleast_2d(heights) - offsets(np.atleast_2d(chosen))).reshape(values.shape)


def _match_lines(along_rows: bool, *arrays: np.ndarray) -> np.ndarray:
    if along_rows:
        return _level(lines.matched_offsets, 1, *arrays)
    return _level(lines.matched_offsets, 1, *(each.T for each in arrays)).T
