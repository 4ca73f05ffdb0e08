"""The field of increments at one offset."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgsg import engine
from xgsg.engine.block import Block
from xgsg.errors import check_choice
from xgsg.geometry.grid import Grid
from xgsg.geometry.keywords import Direction, choose_steps, parse_request
from xgsg.geometry.lags import Reach, direction_labels, heading, lag_unit
from xgsg.kernels import second_differences
from xgsg.statistics.results import labels
from xgsg.statistics.sample import Sample
from xgsg.units import describe


def increments(
    array: xr.DataArray,
    step: int | None = None,
    direction: Any = None,
    *,
    lag: Any = None,
    dims: Any = None,
    difference: int = 1,
) -> xr.DataArray:
    """Y(x + h) - Y(x) on the same grid, NaN where a cell has no partner.

    Parameters
    ----------
    step, lag
        The length of h in cells (1 by default), or in coordinate units.
    direction
        A dimension's name, an offset in cells such as ``{"x": 1, "y": -1}``, or an angle in
        degrees anticlockwise from +x, which takes the nearest cell. h points towards increasing
        coordinates. A list adds a ``direction`` dimension. Optional in one dimension.
    dims
        As for `moments`.
    difference
        2 gives second differences, Y(x - h) - 2 Y(x) + Y(x + h), at x.

    Examples
    --------
    >>> line = xr.DataArray([0.0, 1, 3, 6], dims="x")
    >>> line.gsg.increments().values.tolist()
    [1.0, 2.0, 3.0, nan]
    """
    check_choice("difference", difference, (1, 2))
    if step is not None and lag is not None:
        raise ValueError("Give step or lag, not both.")
    if np.ndim(lag if step is None else step):
        raise ValueError("increments takes one step or lag. Call it once for each, or use moments.")
    named = list(direction) if isinstance(direction, Mapping) else [direction]
    if dims is None and all(isinstance(name, str) and name in array.dims for name in named):
        dims = named or None
    sample = Sample.of(array, {"dims": dims})
    grid = sample.grid("increments")
    if direction is None and len(grid.names) > 1:
        raise ValueError(
            f"Increments need a direction: one of {', '.join(map(repr, grid.names))}, an offset "
            "such as {'x': 1, 'y': -1}, or an angle."
        )
    keywords = {"direction": grid.names[0] if direction is None else direction}
    keywords |= {"steps": 1 if step is None else step} if lag is None else {"lags": lag}
    request = parse_request(keywords, grid.names, grid.axes[0].unit)
    if lag is not None or any(each.offset is None for each in request.directions):
        lag_unit(grid.axes, request)

    fields = []
    for each in request.directions:
        cell = _one_step(grid, each)
        length = float(np.linalg.norm(cell * grid.ratios)) * grid.finest
        offset = np.rint(choose_steps(request, length, 1, 1, grid.precision)[0] * cell).astype(int)
        if not offset.any():
            raise ValueError(f"At {each.label} degrees that is under half a cell. Go further.")
        offset = np.clip(offset, -grid.shape, grid.shape)
        reach = tuple((max(-part, 0), max(part, 0)) for part in offset.tolist())
        reach = reach if difference == 1 else both_ways(reach)
        differences = partial(_differences if difference == 1 else _second_differences, offset)
        values = engine.transform(sample.field, differences, reach=reach)
        fields.append(sample.restore(values))
    result = fields[0]
    if (names := direction_labels(request)) is not None:
        result = xr.concat(fields, "direction", coords="minimal", compat="override", join="exact")
        result["direction"] = labels("direction", names, "direction of the lag")
    name = f"{'increment' if difference == 1 else 'second difference'} of {sample.name}"
    return result.rename("increment").assign_attrs(describe(name, sample.unit))


def both_ways(reach: Reach) -> Reach:
    """Return the halo of second differences, given that of the first."""
    return tuple((max(ends), max(ends)) for ends in reach)


def _second_differences(offset: np.ndarray, block: Block) -> np.ndarray:
    return second_differences.at_offset(block.window, block.core, offset)


def _one_step(grid: Grid, direction: Direction) -> np.ndarray:
    if direction.offset is not None:
        return np.array((0,) * grid.padding + direction.offset)
    return heading(direction.angle or 0.0) / grid.ratios


def _differences(offset: np.ndarray, block: Block) -> np.ndarray:
    start = np.maximum(block.core[:, 0], -offset)
    stop = np.maximum(np.minimum(block.core[:, 1], block.window.shape[1:] - offset), start)

    def box(shift: Any) -> tuple[slice, ...]:
        return (slice(None), *map(slice, start + shift, stop + shift))

    result = np.full(block.window[block.inside].shape, np.nan)
    if (stop > start).all():
        result[box(-block.core[:, 0])] = block.window[box(offset)] - block.window[box(0)]
    return result
