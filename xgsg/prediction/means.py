"""``da.gsg.mean_error``: the mean over an area, and how far chance alone may move it."""

from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xgsg.engine.limits import check_memory
from xgsg.errors import option
from xgsg.models import FieldModel
from xgsg.prediction.frames import Layout
from xgsg.prediction.inputs import Inputs
from xgsg.prediction.status import PredictionStatus
from xgsg.statistics import means
from xgsg.statistics.declared import as_declared
from xgsg.statistics.results import Variable, flag_variable


def mean_error(
    array: xr.DataArray,
    fit: Any,
    where: xr.DataArray | None = None,
    *,
    dims: Any = None,
    coords: Any = None,
    group: Any = None,
) -> xr.Dataset:
    r"""The mean of the values in an area, and its standard error under a model.

    Neighbouring cells err together, so the error is far above the standard deviation over
    :math:`\sqrt n`. Its square is the model's covariance averaged over all pairs of the n cells,
    :math:`n^{-2} \sum_i \sum_j C(x_i - x_j)`, which is computed exactly.

    Parameters
    ----------
    fit
        A fit or a model object. For a rate map, fit the map itself. For a difference of elevation
        models, fit the stable ground, whose true change is zero.
    where
        True in the area, which by default is every cell that has a value. Further dimensions give
        one result for each of several areas.
    dims, coords, group
        Which cells make one frame, as for `predict`.

    Returns
    -------
    xarray.Dataset
        ``mean``, its standard error ``std``, the ``count`` of cells, ``effective_count`` (the
        number of independent cells that would do as well), and ``status``. Take the first three
        as ``result["mean"]``: Datasets have methods of those names.

    Examples
    --------
    >>> model = xgsg.GSG(xgsg.Lognormal(2), correlation=xgsg.Exponential(10))
    >>> rate = xgsg.simulate(model, {"y": 100, "x": 100}, seed=0)
    >>> int(rate.gsg.mean_error(model, where=rate.x < 50)["effective_count"])
    12
    """
    keywords, array = {"dims": dims, "coords": coords, "group": group}, as_declared(array)
    inputs = Inputs.of(array, fit, keywords)
    if where is not None:
        if dims is None and coords is None and inputs.layout.spacings is not None:
            keywords["dims"] = inputs.sample.dims
        array = array.where(_checked(where, array)).assign_attrs(array.attrs)
    if where is not None or inputs.is_lazy:
        inputs = Inputs.of(array.chunk({}) if inputs.is_lazy else array, fit, keywords)
    sample, layout = inputs.sample, inputs.layout
    if layout.spacings is not None:
        check_memory(
            means.BYTES_A_CELL[max(sum(n > 1 for n in layout.shape), 1)] * prod(layout.shape),
            f"Counting the pairs of {' x '.join(map(str, layout.shape))} cells",
            "Crop the array to the area, or coarsen it and fit it again.",
        )
    variables = {
        "mean": Variable(f"mean of {sample.name}", sample.unit),
        "std": Variable("standard error of the mean", sample.unit),
        "count": Variable("number of values", "1", (), np.int64),
        "effective_count": Variable("number of independent values that would do as well", "1"),
        "status": flag_variable("why there is no standard error", PredictionStatus),
    }
    finish = partial(_finish, replace(layout, order=None))
    return sample.dataset("mean_error", variables, means.Area.of, finish, given=inputs.models)


def _checked(where: Any, array: xr.DataArray) -> xr.DataArray:
    if not isinstance(where, xr.DataArray) or where.dtype != bool:
        raise TypeError(
            f"{option('where')} must be a DataArray of booleans, such as labels == 3 or da.x < 50."
        )
    try:
        xr.align(array, where, join="exact", copy=False)
    except ValueError:
        raise ValueError(
            f"{option('where')} must lie on the array's own cells. Use where.reindex_like(array, "
            "method='nearest') first."
        ) from None
    return where


def _finish(layout: Layout, area: means.Area, model: FieldModel | None) -> dict[str, Any]:
    count, has_model = area.marginal.count, model is not None and model.is_spatial
    variance = total = np.nan
    if count and model is not None and has_model:
        present = area.cells((1, 1, *layout.shape)[-3:]).reshape(layout.shape)
        total, variance = model.variance, _variance(layout, present, model)
    return {
        "mean": area.marginal.mean,
        "std": np.sqrt(np.maximum(variance, 0)),
        "count": count,
        "effective_count": np.divide(total, variance),
        "status": PredictionStatus.NO_DATA * (not count)
        | PredictionStatus.NO_MODEL * (not has_model),
    }


def _variance(layout: Layout, present: np.ndarray, model: FieldModel) -> float:
    if layout.spacings is not None:
        return means.variance_on_grid(model, present, layout.spacings, layout.axes)
    assert layout.positions is not None and layout.groups is not None
    # A value without a position is taken to be independent of all the others.
    groups = np.where(layout.groups < 0, -1 - np.arange(present.size), layout.groups)
    return means.variance_at_points(model, layout.positions[present], groups[present], layout.axes)


def summarise(result: xr.Dataset) -> str:
    """Quote each mean with its standard error."""
    unit = f" {unit}" if (unit := result["mean"].attrs.get("units", "1")) != "1" else ""
    lines = [f"Mean of {result.attrs.get('source_name', 'values')}, with its standard error", ""]
    for index in np.ndindex(result["mean"].shape):
        places = dict(zip(result["mean"].dims, index, strict=True))
        each = result.isel(places)
        place = "".join(f"{dim} = {result[dim].values[n]}: " for dim, n in places.items())
        mean, error, count, worth = (
            each[name].item() for name in ("mean", "std", "count", "effective_count")
        )
        figures = f"{mean:.4g}{unit}; the fit has no model to give an error"
        if error == error:
            figures = f"{mean:.4g} ± {error:.2g}{unit}, from {count:,} values worth {worth:,.1f}"
            figures += " independent ones"
        lines.append(f"  {place}{figures if count else 'no values'}")
    return "\n".join(lines)
