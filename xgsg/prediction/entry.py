"""``da.gsg.predict``: arguments in, a labelled prediction out."""

from typing import Any, Unpack

import dask
import xarray as xr

from xgsg.errors import option
from xgsg.prediction import graph, labels
from xgsg.prediction.inputs import Inputs, PredictionKeywords
from xgsg.prediction.predictor import MEAN, REST, STATUS, STD, Question
from xgsg.prediction.targets import Targets
from xgsg.prediction.tiles import Tiling
from xgsg.statistics import results


def predict(
    array: xr.DataArray,
    fit: Any,
    at: Any = None,
    levels: Any = (0.05, 0.5, 0.95),
    **keywords: Unpack[PredictionKeywords],
) -> xr.Dataset:
    """Predict the field in its gaps, or at other places, with its uncertainty.

    The result is the model's law at each target given the data. For a Gaussian model that is
    simple kriging. The model's parameters, and any trend, are taken as known.

    Parameters
    ----------
    fit
        A fit or a model object. A fit of a stack gives each frame its own model.
    at
        A grid or points: a mapping from the data's coordinates to positions, or a DataArray,
        Dataset or DataFrame that has those coordinates. By default, the array's own cells.
    levels
        The probabilities of the quantiles.
    **keywords
        noise
            The standard deviation of the measurement errors, as a number or a DataArray. The
            prediction is of the field without them. By default data are exact.
        trend
            For a model of residuals, the order that `detrend` was given. The polynomial is taken
            from the data and added to the prediction. A DataArray on the same cells also serves.
        neighbours
            Use only so many of each target's nearest data.
        draws
            For GSG and GMIX models, the size of the sample of their hidden fields.
        halo
            On a grid large enough to be tiled, how many cells beyond itself a tile sees.
        dims, coords, group
            Which cells make one frame, as for `variogram`.

    Returns
    -------
    xarray.Dataset
        ``mean``, ``std``, ``quantile`` along ``level``, and the flags ``status``. It is lazy if the
        array, the fit or `at` is. Take the first three as ``result["mean"]``: Datasets have
        methods of those names.

    Raises
    ------
    ValueError
        If one frame in memory has no data, contradictory data, or equations that cannot be
        solved. In a stack or a lazy result, such a frame gets NaN and a flag.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xgsg
    >>> model = xgsg.GSG(xgsg.Lognormal(2), correlation=xgsg.Exponential(2))
    >>> filled = xr.DataArray([1, np.nan, 2], dims="x").gsg.predict(model)
    >>> filled["mean"].values.round(2), filled["std"].values.round(2)
    (array([1.  , 1.33, 2.  ]), array([0.  , 0.68, 0.  ]))
    """
    probabilities, is_lazy = labels.levels(levels), dask.is_dask_collection(at)
    if not is_lazy and _is_own_grid(at, array):
        at = None
    inputs = Inputs.of(array, fit, keywords, across=at is not None)
    if at is not None and inputs.offset is not None:
        raise ValueError(
            f"A {option('trend')} given as an array says nothing of other places. Give the order "
            "of a polynomial, or predict the residuals and add the trend at the targets yourself."
        )
    question = Question(probabilities, inputs.effort, inputs.is_strict(is_lazy))
    layout, targets = inputs.layout, None
    tiling = Tiling.of(layout, inputs.halo)
    if at is None and layout.spacings is not None:
        tables = graph.on_own_cells(inputs, question, tiling, None)
    else:
        targets = Targets.own(inputs) if at is None else Targets.of(at, inputs, tiling)
        tables = graph.at_targets(inputs, question, tiling, targets, is_lazy or inputs.is_lazy)
    table, unit = labels.label(tables, inputs, targets, at is None), inputs.sample.unit
    mean, quantile, name = table[MEAN], table[REST:], inputs.sample.name
    if inputs.offset is not None:
        mean, quantile = (each + inputs.offset.variable for each in (mean, quantile))
    variables = {
        "mean": labels.described(mean, f"predicted {name}", unit),
        "std": labels.described(table[STD], f"standard deviation of the predicted {name}", unit),
        "quantile": labels.described(
            quantile.rename({labels.ROW: "level"}), f"quantile of {name}", unit
        ),
        "status": labels.status(table[STATUS]),
    }
    level = results.labels("level", list(probabilities), "probability below the quantile", "1")
    return labels.dataset("prediction", variables, level, table, inputs)


def _is_own_grid(at: Any, array: xr.DataArray) -> bool:
    """Tell whether `at` is the array's own grid, which has a faster route without seams."""
    if not isinstance(at, xr.DataArray) or at.dims != array.dims or at.shape != array.shape:
        return False
    return at.coords.identical(array.coords)
