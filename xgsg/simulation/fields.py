"""The `simulate` function: arguments in, labelled fields out."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import dask
import dask.array
import numpy as np
import xarray as xr

from xgsg import units
from xgsg.engine.limits import check_result
from xgsg.errors import check_choice, option, unknown, whole_number
from xgsg.models import GMIX, FieldModel, GSGMixture
from xgsg.models.arguments import Floats, checked
from xgsg.models.bounded import BoundedGSG
from xgsg.progress import TaskCounter, meter
from xgsg.simulation import uneven
from xgsg.simulation.conditioning import conditioner_of
from xgsg.simulation.embedding import MAX_CELLS
from xgsg.simulation.grid import LabelledGrid
from xgsg.simulation.realizations import Realizer, realizer_of
from xgsg.simulation.streams import entropy_of, stream
from xgsg.statistics.declared import as_declared

# Beyond this many cells in the smallest sure embedding, one field takes gigabytes to draw.
_LARGEST_EMBEDDING = 2**27
_CELLS_A_TASK = 2**20


def simulate(
    model: FieldModel,
    coords: Any = None,
    realizations: int | None = None,
    seed: Any = None,
    chunks: Any = None,
    data: xr.DataArray | None = None,
    *,
    method: str = "auto",
    tolerance: float = 1e-4,
    max_cells: int = MAX_CELLS,
    noise: Any = None,
) -> xr.DataArray:
    """Draw random fields from a model on a grid.

    A seed gives the same fields whatever the chunks, the scheduler, the number of realizations,
    or the order and direction of the coordinates.

    Parameters
    ----------
    model
        A model with its correlations, in the unit of the coordinates.
    coords
        One to three dimensions, as a mapping from names to coordinates or to
        numbers of cells, or as a DataArray whose grid to copy. By default, the grid of `data`.
        An uneven coordinate, such as the centres of layers, is drawn on a finer, even one.
    realizations
        How many independent fields to draw, along a dimension "realization". By default one,
        without that dimension.
    seed
        A whole number or a NumPy generator. The result's ``seed`` attribute repeats any run.
    chunks
        Makes the result a lazy Dask array: "auto", a mapping from dimensions to chunk sizes, or a
        number, which is realizations a chunk if there are several and otherwise cells a side.
    data
        Values for the fields to pass through: a grid with NaN where unknown, or points with a
        coordinate for each dimension. Each moves to its nearest cell. They are read at the call.
    method
        "circulant" embeds the whole grid and is exact. "tiled" makes each part of a field apart,
        in bounded memory, to within `tolerance`. "auto" is circulant up to 2^26 cells in 1-D,
        2^25 in 2-D and 2^24 in 3-D, and whenever there are data. "transitions" draws a mixture's
        indicators cell by cell from their transition probabilities, as Siena et al. (2023) do. That
        matches their correlation only roughly, so ``correlation_error`` is NaN.
    tolerance
        The error in the correlation, at any lag, that the tiled method aims to stay within.
    max_cells
        The size at which an embedding, or the work array of a tiled kernel, stops growing.
    noise
        The standard deviation of the data's measurement errors, as a number or a DataArray like
        `data`. The fields are without those errors, so they pass near the data.

    Returns
    -------
    xarray.DataArray
        With attributes ``model``, ``seed``, ``method`` and ``correlation_error``: the largest
        difference between the correlation of a simulated Gaussian field, or indicator, and the
        model's. A warning says when that is more than the method promises.

    Notes
    -----
    If the field is ln K and its tails are heavy, K has no mean, and each realization's is ruled by
    its largest cell. `BoundedGSG` holds the field between bounds; see docs/flow-models.md.

    Examples
    --------
    >>> model = xgsg.GSG(xgsg.Lognormal(1.5), correlation=xgsg.Exponential(10))
    >>> xgsg.simulate(model, coords={"y": 200, "x": 300}, realizations=5, seed=0).shape
    (5, 200, 300)
    """
    _check_request(model, coords, data, method, noise)
    data = None if data is None else as_declared(data)
    coords = data if coords is None else coords
    settings: dict[str, Any] = {"method": method, "tolerance": tolerance, "max_cells": max_cells}
    if isinstance(model, BoundedGSG) and data is not None:
        _check_within(model, data, noise)
        fields = simulate(model.unbounded, coords, realizations, seed, chunks, data, **settings)
        return fields.clip(model.lower, model.upper, keep_attrs=True).assign_attrs(
            model=repr(model)
        )
    if found := uneven.refinements(coords):
        data, settings["noise"] = uneven.snapped(data, found), uneven.snapped(noise, found)
        fine = uneven.refined(coords, found)
        # Lazily, so that only the layers that are wanted of each realization stay in memory.
        fields = simulate(
            model, fine, realizations, seed, "auto" if chunks is None else chunks, data, **settings
        )
        fields = uneven.picked(fields, coords, found)
        if chunks is None:
            check_result(fields.nbytes, "These fields", f"Add {option('chunks', 'auto')}.")
            return fields.copy(data=in_memory(fields.data))
        return fields.chunk(
            chunk_sizes(chunks, LabelledGrid.of(fine), realizations is not None) or {}
        )
    grid = LabelledGrid.of(coords)
    count = 1 if realizations is None else whole_number("realizations", realizations, 1)
    sizes = chunk_sizes(chunks, grid, several=realizations is not None)
    check_room(grid, count, is_lazy=sizes is not None)
    options = grid.layout_for(model.gaussian_parts)
    options["max_cells"] = whole_number("max_cells", max_cells, 1)
    tolerance = checked("tolerance", tolerance, 1e-12, 1, "[)")
    if method == "auto":
        embedding = math.prod(2 * size for size in grid.shape if size > 1)
        method = "tiled" if embedding > _LARGEST_EMBEDDING and data is None else "circulant"
    located = None if data is None else grid.locate(data, noise, model.gaussian_parts)
    entropy = entropy_of(seed)

    streams = partial(stream, entropy)
    realizer = realizer_of(model, streams, method=method, tolerance=tolerance, **options)
    if located:
        realizer = replace(realizer, conditioner=conditioner_of(model, realizer.samplers, located))

    fields = grid.label(_stack(realizer, count, grid.shape, sizes))
    if sizes:
        fields = fields.chunk(sizes)
    fields.name = "field" if data is None or data.name is None else data.name
    fields.attrs = {
        **units.describe("simulated field", None if data is None else units.unit_of(data)),
        "model": repr(model),
        # As text, since netCDF has no integers that large.
        "seed": str(entropy),
        "method": method,
        "correlation_error": float(np.max([sampler.error for sampler in realizer.samplers])),
    }
    return fields.isel(realization=0, drop=True) if realizations is None else fields


def _check_within(model: BoundedGSG, data: xr.DataArray, noise: Any) -> None:
    # A value on a bound says only that the unbounded one lies beyond it.
    if noise is not None or ((data <= model.lower) | (data >= model.upper)).any():
        raise ValueError(
            f"A bounded field takes exact data that lie between the bounds, {model.lower:g} and "
            f"{model.upper:g}. Widen them, or condition model.unbounded and clip its fields."
        )


def _check_request(model: Any, coords: Any, data: Any, method: str, noise: Any) -> None:
    if not isinstance(model, FieldModel):
        raise TypeError(
            f"model must be a FieldModel, such as xgsg.GSG or xgsg.GMIX, not {type(model).__name__}"
            ". From a fit, take fit.gsg.model(); a Gaussian field is GSG(Lognormal(2), ...)."
        )
    check_choice("method", method, ("auto", "circulant", "tiled", "transitions"))
    if method == "transitions" and not isinstance(model, GMIX | GSGMixture):
        raise ValueError(
            f"{option('method', method)} draws the indicators of a mixture, and a "
            f"{type(model).__name__} has none. Leave the method out."
        )
    if data is not None and not isinstance(data, xr.DataArray):
        raise TypeError(
            f"data must be a DataArray, not {type(data).__name__}: a grid with NaN where unknown, "
            'or points, as in xr.DataArray(values, {"x": ("n", x), "y": ("n", y)}, dims="n").'
        )
    is_scattered = data is not None and any(
        coordinate.ndim == 1 and name not in data.dims and data.ndim == 1
        for name, coordinate in data.coords.items()
    )
    if coords is None and (data is None or is_scattered):
        raise TypeError('simulate needs a grid: pass coords, such as {"y": y, "x": x}.')
    if data is not None and method in ("tiled", "transitions"):
        raise ValueError(
            "Conditioning on data needs the circulant method. Leave out the data or the method."
        )
    if data is None and noise is not None:
        raise ValueError("noise is the measurement error of data, and there are none. Pass data.")


def chunk_sizes(chunks: Any, grid: LabelledGrid, several: bool) -> dict[Any, Any] | None:
    """Return the chunk sizes that were asked for by dimension, or None for a result in memory."""
    if chunks is None:
        return None
    if isinstance(chunks, str):
        check_choice("chunks", chunks, ["auto"])
        return {}
    if not isinstance(chunks, Mapping):
        chunks = dict.fromkeys(["realization"] if several else grid.dims, chunks)
    valid = ("realization", *grid.dims) if several else grid.dims
    for name in chunks:
        if name not in valid:
            raise ValueError(unknown("dimension in chunks", name, valid))
    return {
        name: -1 if size in (-1, None) else whole_number("A size in chunks", size, 1)
        for name, size in chunks.items()
        if size != "auto"
    }


def check_room(grid: LabelledGrid, count: int, is_lazy: bool) -> None:
    """Refuse so many fields on a grid, if memory could not hold them or, if lazy, their graph."""
    what = f"{count:,} field{'s' * (count > 1)} of {' x '.join(map(str, grid.shape))} cells"
    if is_lazy:
        check_result(16 * count, f"The labels of {what}", f"Lower {option('realizations')}.")
    else:
        remedy = f"Add {option('chunks', 'auto')} for a lazy result, and save it with to_zarr."
        check_result(8 * count * math.prod(grid.shape), what, remedy)


def _block(realizer: Realizer, block_info: Any = None) -> Floats:
    return realizer.block(block_info[None]["array-location"])


def _stack(
    realizer: Realizer, count: int, shape: tuple[int, ...], sizes: dict[Any, Any] | None
) -> Any:
    """Return the realizations as a Dask array, or in memory if no chunks were asked for."""
    tile = getattr(realizer.samplers[0], "tile_shape", shape)
    if sizes is None and count == 1 and tile == shape:
        return realizer.block([(0, size) for size in (1, *shape)])
    # Small fields share a task, while leaving enough tasks for every core.
    together = max(min(_CELLS_A_TASK // math.prod(tile), count // 16), 1)
    together = (sizes or {}).get("realization", together)
    lazy = dask.array.map_blocks(
        _block,
        # One key holds the prepared samplers, so each worker receives them once.
        dask.delayed(realizer, traverse=False),
        chunks=dask.array.core.normalize_chunks((together, *tile), (count, *shape)),
        meta=np.empty((0,) * (1 + len(shape))),
        dtype=float,
        token="simulate",
    )
    return in_memory(lazy) if sizes is None else lazy


def in_memory(lazy: Any) -> Floats:
    """Compute fields on this machine's threads, showing progress."""
    fields = np.empty(lazy.shape)
    with meter("xgsg simulate") as shown, TaskCounter(shown):
        dask.array.store(lazy, fields, lock=False, scheduler="threads")
    return fields
