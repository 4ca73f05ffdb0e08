"""``da.gsg.cross_validate``: predicting data that are left out, to see whether intervals hold."""

from typing import Any, Unpack

import numpy as np
import xarray as xr

from xgsg.errors import option, whole_number
from xgsg.prediction import graph, labels
from xgsg.prediction.folds import Folds
from xgsg.prediction.inputs import Inputs, PredictionKeywords
from xgsg.prediction.predictor import MEAN, REST, STATUS, STD, Question
from xgsg.prediction.tiles import Tiling
from xgsg.statistics import results


def cross_validate(
    array: xr.DataArray,
    fit: Any,
    leave_out: Any = None,
    levels: Any = (0.5, 0.8, 0.9, 0.95),
    *,
    count: int = 10_000,
    **keywords: Unpack[PredictionKeywords],
) -> xr.Dataset:
    """Leave data out, predict them from the rest, and score the predictions.

    The model and any trend stay as they were fitted to all the data.

    Parameters
    ----------
    fit
        A fit or a model object.
    leave_out
        What is left out together. By default, single samples or cells. A number, or a mapping
        from axes to numbers, gives the sides of blocks: in cells on a grid, and in the unit of the
        coordinates otherwise. The name of a coordinate, such as "well", leaves out all the samples
        that share each of its labels.
    levels
        The probabilities of the central intervals whose coverage is found.
    count
        About how many values of each frame are tested, where it has more.
    **keywords
        As for `predict`. A left-out value's own ``noise`` is part of its prediction.

    Returns
    -------
    xarray.Dataset
        For each value that was tested: ``mean``, ``std``, ``error`` (the mean less the value),
        ``probability`` (that of a lower value), ``score`` and ``status``. For each frame:
        ``count``, ``bias``, ``rmse``, ``coverage`` along ``level``, and ``crps``, the mean of
        ``score``. That is the continuous ranked probability score, <|X - y|> - <|X - X'|> / 2 for
        a value y and independent draws X and X' from its prediction. Lower is better.

    Examples
    --------
    >>> import xgsg
    >>> model = xgsg.GSG(xgsg.Lognormal(2), correlation=xgsg.Exponential(5))
    >>> field = xgsg.simulate(model, {"y": 30, "x": 30}, seed=0)
    >>> field.gsg.cross_validate(model)["coverage"].values.round(1)
    array([0.5, 0.8, 0.9, 1. ])
    """
    probabilities = labels.levels(levels)
    is_by_hole = isinstance(leave_out, str) and leave_out == array.attrs.get("group_coord")
    inputs = Inputs.of(array, fit, keywords, across=is_by_hole)
    folds = Folds.of(inputs.sample, leave_out, whole_number(option("count"), count, 1))
    question = Question(None, inputs.effort.for_validation(), inputs.is_strict())
    if inputs.layout.spacings is None:
        tables = graph.left_out(inputs, question, folds)
    else:
        tables = graph.on_own_cells(inputs, question, Tiling.of(inputs.layout, inputs.halo), folds)
    table = labels.label(tables, inputs, None, True)
    level = results.labels("level", list(probabilities), "probability of the interval", "1")
    variables = _variables(table, inputs, xr.DataArray(level))
    result = labels.dataset("cross_validation", variables, level, table, inputs)
    return result.assign_attrs(left_out=folds.description, fold_size=folds.size)


def _variables(table: xr.DataArray, inputs: Inputs, level: xr.DataArray) -> dict[str, xr.Variable]:
    sample, unit = inputs.sample, inputs.sample.unit
    table = table.drop_vars(list(table.coords))
    mean, probability, score = table[MEAN], table[REST], table[REST + 1]
    error = mean - sample.array.variable
    if inputs.offset is not None:
        mean = mean + inputs.offset.variable
    count = probability.notnull().sum(sample.dims)

    def average(values: xr.DataArray) -> xr.DataArray:
        return values.sum(sample.dims) / count.where(count > 0)

    found = {
        "mean": (mean, f"{sample.name} predicted when left out", unit),
        "std": (table[STD], "standard deviation of the prediction", unit),
        "error": (error, f"predicted less measured {sample.name}", unit),
        "probability": (probability, "predicted probability of a lower value", "1"),
        "score": (score, "continuous ranked probability score", unit),
        "count": (count, "number of values tested", "1"),
        "bias": (average(error), "mean error", unit),
        "rmse": (np.sqrt(average(error**2)), "root-mean-square error", unit),
        "crps": (average(score), "mean continuous ranked probability score", unit),
        "coverage": (average(abs(2 * probability - 1) <= level), "share inside the interval", "1"),
    }
    variables = {name: labels.described(*each) for name, each in found.items()}  # type: ignore[arg-type]
    return variables | {"status": labels.status(table[STATUS])}
