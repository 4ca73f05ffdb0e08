"""The semivariance at every offset."""

from collections.abc import Hashable, Mapping
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xgsg import engine
from xgsg.engine.block import COUNT, Block
from xgsg.engine.limits import check_memory
from xgsg.geometry.axes import Axis, common_unit, dimension_names, warn_unless_on_ground
from xgsg.geometry.grid import Grid
from xgsg.geometry.keywords import lengths
from xgsg.geometry.lags import tidy
from xgsg.kernels.routes import WORKSPACE_BYTES
from xgsg.statistics.results import Variable, labels
from xgsg.statistics.sample import Sample
from xgsg.units import power

_BYTES_AN_OFFSET = 64


def variogram_map(
    array: xr.DataArray,
    max_lag: float | Mapping[Hashable, float] | None = None,
    *,
    dims: Any = None,
    pool: Any = None,
    window: Any = None,
    stride: Any = None,
    by: Any = None,
    metric: Any = None,
) -> xr.Dataset:
    """The Matheron semivariance at every offset, which shows anisotropy at a glance.

    Parameters
    ----------
    max_lag
        How far the map reaches along each axis, in coordinate units: one number, or one for each
        dimension by name. By default a third of each side, and at most 1024 cells in 1-D, 128 in
        2-D and 32 in 3-D.
    dims, pool, window, stride, by, metric
        As for `moments`. Cells must all be of one size, which rules out the metric "ground".

    Returns
    -------
    xarray.Dataset
        ``gamma`` and ``pairs`` over ``lag_<dim>`` for each dimension, symmetric about the centre.
        There gamma is 0 and ``pairs`` counts the cells.

    Examples
    --------
    >>> ramp = xr.DataArray(np.tile(np.arange(6.0), (6, 1)), dims=("y", "x"))
    >>> gamma = ramp.gsg.variogram_map(max_lag=2)["gamma"]
    >>> gamma.sel(lag_y=1).values.round(3).tolist()
    [2.0, 0.5, 0.0, 0.5, 2.0]
    """
    split = {"window": window, "stride": stride, "by": by, "metric": metric}
    sample = Sample.of(array, {"dims": dims, "pool": pool, **split})
    grid = sample.grid("variogram_map")
    radii = _radii(grid, max_lag)
    shape = [2 * radius + 1 for radius in radii]
    check_memory(
        _BYTES_AN_OFFSET * prod(shape) * (sample.field.bytes_a_cell // 8),
        f"A map of {' x '.join(map(str, shape))} offsets for each frame of a chunk",
        "Lower max_lag, put fewer frames in a chunk, or coarsen the data.",
    )
    coords = {
        f"lag_{axis.name}": labels(
            f"lag_{axis.name}",
            tidy(np.arange(-radius, radius + 1) * axis.spacing),
            f"lag along {axis.name}",
            axis.unit,
        )
        for axis, radius in zip(grid.axes, radii, strict=True)
    }
    variables = {
        "gamma": Variable("semivariance", power(sample.unit, 2), tuple(coords)),
        "pairs": Variable("number of pairs", "1", tuple(coords), np.int64),
    }
    radii = [0] * grid.padding + radii
    leading = next((place for place, radius in enumerate(radii) if radius), 2)
    reach = tuple((radius * (place > leading), radius) for place, radius in enumerate(radii))
    engine.check_workspace(sample.field, reach, WORKSPACE_BYTES[2])
    return sample.dataset(
        "variogram_map", variables, partial(_collect, radii), _finish, reach=reach, coords=coords
    )


def _radii(grid: Grid, max_lag: Any) -> list[int]:
    warn_unless_on_ground(grid.axes)
    if isinstance(max_lag, Mapping):
        dimension_names("dimension in max_lag", list(max_lag), grid.names)
    elif max_lag is not None:
        common_unit(grid.axes)
        max_lag = dict.fromkeys(grid.names, max_lag)

    def radius(axis: Axis) -> int:
        if max_lag is None or axis.name not in max_lag:
            return min(max(axis.size // 3, 1), grid.longest_default, axis.size - 1)
        cells = lengths("max_lag", max_lag[axis.name], axis.unit).max() / axis.spacing
        return int(min(cells * (1 + max(grid.precision, 1e-9)), axis.size - 1))

    radii = [radius(axis) for axis in grid.axes]
    if not any(radii):
        raise ValueError(
            "The map would hold no offset: max_lag is in coordinate units, and must reach at "
            f"least one cell ({grid.finest:g}) of an array that has two or more."
        )
    return radii


def _collect(radii: list[int], block: Block) -> tuple[np.ndarray, np.ndarray, float]:
    # In the flattened map, the offsets after the centre are the opposites of those before it.
    # They are made here, not in the graph, since there may be millions.
    shape = [2 * radius + 1 for radius in radii]
    columns = np.empty((3, *shape), np.int32)
    for column, line in zip(columns, np.ix_(*(range(-r, r + 1) for r in radii)), strict=True):
        column[...] = line
    sums = block.offset_sums(columns.reshape(3, -1)[:, prod(shape) // 2 + 1 :].T, (2,))
    return sums[:, COUNT].copy(), sums[:, 2].copy(), block.values.size


def _finish(table: tuple[np.ndarray, np.ndarray, float], given: None) -> dict[str, np.ndarray]:
    counts, squares, cells = table
    gamma = squares / (2 * counts)
    return {
        "gamma": np.concatenate([gamma[::-1], [0.0 if cells else np.nan], gamma]),
        "pairs": np.concatenate([counts[::-1], [cells], counts]),
    }
