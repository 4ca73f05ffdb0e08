"""Giving each cell to a component of a GMIX fit."""

from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xgsg import engine
from xgsg.engine.graph import LARGE_SAMPLE
from xgsg.engine.rereading import read_again
from xgsg.errors import option
from xgsg.fitting import result
from xgsg.fitting.flags import Status
from xgsg.fitting.frames import Frames
from xgsg.fitting.gmix import neighbours, tails
from xgsg.fitting.gmix.mixture import Mixture
from xgsg.fitting.gmix.settings import COMPONENTS
from xgsg.fitting.gmix.variables import MARGINAL, component_labels
from xgsg.kernels.values import as_float
from xgsg.models import GMIX, GSGMixture
from xgsg.statistics.results import CONVENTIONS, FORMAT_VERSION
from xgsg.statistics.sample import Sample, check_values
from xgsg.units import describe, unit_of

UNLABELLED = -1
_UNSPLIT = Status.NO_SPLIT | Status.NO_DATA


def classify(
    array: xr.DataArray, fit: xr.Dataset | GMIX | GSGMixture, *, spatial: bool = False
) -> xr.Dataset:
    r"""Give each cell to the component of a GMIX fit that it most probably belongs to.

    .. math:: P(k \mid y) = w_k f_k(y) \Big/ \sum_j w_j f_j(y)

    with w the weights and f the components' densities.

    Parameters
    ----------
    fit
        From ``fit("gmix")``: lazy, computed or read from a file. Each frame is matched to its own
        fit by its coordinates, and a single fit, or a model object, applies to every frame.
    spatial
        On a grid, also use the cells around: by the model's correlations, neighbours mostly share
        a label, and their values jump where they do not. Where components overlap this makes far
        fewer errors, though the probabilities are only approximate.

    Returns
    -------
    xarray.Dataset
        ``probability`` along ``component``, and ``label``: 0 for A, 1 for B and so on. Missing
        cells, and frames flagged ``no_split``, have NaN and the label -1. The result is lazy if
        the array or the fit is.

    Examples
    --------
    >>> import xgsg
    >>> three = xgsg.Exponential(3)
    >>> model = xgsg.GMIX(0.4, (3, 0), (1, 1), (three, three), xgsg.Exponential(12))
    >>> field = xgsg.simulate(model, {"y": 100, "x": 100}, seed=0)
    >>> field.gsg.classify(field.gsg.fit("gmix"), spatial=True).label.shape
    (100, 100)
    """
    models, component = _matched(array, fit, spatial)
    if _would_be_held(array, models):
        array = array.copy(data=read_again(array.data, models.data))
    if array.chunks is not None and models.chunks is None:
        # Dask cannot choose the chunks of an array of objects.
        own = [array.chunksizes[dim] for dim in models.dims]
        models = models.copy(data=dask.array.from_array(models.values, tuple(own)))
    names, attrs = component.values.tolist(), getattr(fit, "attrs", {})
    if spatial:
        probability = _with_neighbours(array, models, len(names), attrs.get("lag_dims", "").split())
    else:
        probability = xr.apply_ufunc(
            partial(_cell_by_cell, len(names)),
            # Older versions of xarray would strip the attributes of the caller's own coordinates.
            array.drop_vars(list(array.coords)),
            models,
            output_core_dims=[["component"]],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"allow_rechunk": True, "output_sizes": {"component": len(names)}},
            keep_attrs=False,
        )
    label = xr.apply_ufunc(
        _labels,
        probability.drop_vars(list(probability.coords)),
        input_core_dims=[["component"]],
        dask="parallelized",
        output_dtypes=[np.int8],
    )
    probability.attrs = describe("posterior probability of the component", "1")
    label.attrs = describe("most probable component", "1") | {
        "flag_values": np.arange(UNLABELLED, len(names), dtype=np.int8),
        "flag_meanings": " ".join(["unlabelled", *names]),
    }
    label.encoding["fill_value"] = UNLABELLED
    return xr.Dataset(
        {"probability": probability.variable, "label": label.variable},
        {**array.coords.variables, "component": component},
        {
            "xgsg_result": "classification",
            "xgsg_format_version": FORMAT_VERSION,
            "Conventions": CONVENTIONS,
        },
    )


def _matched(array: xr.DataArray, fit: Any, spatial: bool) -> tuple[xr.DataArray, xr.Variable]:
    """Return the model for each of the array's frames, or None, and the components' names."""
    check_values(array)
    if "component" in array.dims or "component" in array.coords:
        raise ValueError("The result has its own 'component', and so does this array. Rename it.")
    if isinstance(fit, GMIX | GSGMixture):
        if spatial:
            _ = fit.gaussian_parts  # This refuses a model without correlations.
        return result.models(fit), component_labels(COMPONENTS[: len(fit.weights)])
    if not isinstance(fit, xr.Dataset):
        raise TypeError(f"classify() takes the result of fit('gmix'), not {type(fit).__name__}.")
    if (name := result.name_of(fit)) != "fit" or "weight" not in fit:
        name = fit.attrs.get("xgsg_result", name)
        raise ValueError(f"This needs a gmix_fit, and the Dataset is a {name}.")
    if fit.sizes.get("component", 1) < 2:
        raise ValueError("classify() needs all the components. Pass the fit before selecting one.")
    ours, theirs = unit_of(array), unit_of(fit["component_mean"])
    if ours and theirs and ours != theirs:
        raise ValueError(f"The array is in {ours} and the fit in {theirs}. Convert the array.")
    if ("windows" in fit.attrs or "region" in fit.dims) and fit["status"].size > 1:
        raise ValueError("This holds a fit for each window or region. Select one to classify with.")
    # Whether there is a split does not depend on the direction of the lags.
    directions = [dim for dim in fit["status"].dims if dim not in fit["weight"].dims]
    if spatial and any(fit.sizes[dim] > 1 for dim in directions):
        raise ValueError(
            f"{option('spatial', True)} needs one correlation for all directions. Fit with "
            f"{option('anisotropic', True)} in place of a list of them, or select one."
        )
    first = fit.isel(dict.fromkeys(directions, 0))
    if spatial or "shape" in fit:
        models = result.each_frame(first, _model_if_split)
    else:
        parts = (
            first[name].chunk(component=-1) if first[name].chunks else first[name]
            for name in MARGINAL
        )
        models = xr.apply_ufunc(
            _gaussians,
            result.integers(first["status"]),
            *parts,
            input_core_dims=[[], *[["component"]] * 3],
            vectorize=True,
            dask="parallelized",
            output_dtypes=[object],
            keep_attrs=False,
        )
    models = result.matched(models, array)
    return models.drop_vars(list(models.coords)), fit["component"].variable


def _gaussians(status: int, *parameters: np.ndarray) -> Mixture | None:
    weights, means, variances = (each[parameters[0] > 0] for each in parameters)
    return None if status & _UNSPLIT or not weights.size else Mixture(weights, means, variances)


def _model_if_split(frame: Frames) -> Any:
    is_split = "component" in frame.kind.dims and not frame.has(_UNSPLIT)
    return frame.model() if is_split and frame.is_fitted else None


def _would_be_held(array: xr.DataArray, models: xr.DataArray) -> bool:
    """Tell whether Dask would keep much of the array in memory while it waits for the fit."""
    if not all(isinstance(each.data, dask.array.Array) for each in (array, models)):
        return False
    return array.nbytes / models.data.npartitions > LARGE_SAMPLE


def _mixture(model: Mixture | GMIX | GSGMixture) -> Mixture:
    if isinstance(model, Mixture):
        return model
    if isinstance(model, GSGMixture):
        return tails.of_model(model)
    return Mixture(np.array(model.weights), np.array(model.means), np.array(model.variances))


def _cell_by_cell(count: int, values: np.ndarray, models: Any) -> np.ndarray:
    """Return the probabilities in some frames, which their models broadcast against."""
    values, models = as_float(np.asanyarray(values)), np.asarray(models)
    models = models.reshape((1,) * (values.ndim - models.ndim) + models.shape)
    found = np.full((*values.shape, count), np.nan)
    for index in np.ndindex(models.shape):
        if models[index] is not None:
            sizes = zip(index, models.shape, strict=True)
            frame = tuple(slice(at, at + 1 if size > 1 else None) for at, size in sizes)
            _write(_mixture(models.item(index)).probabilities(values[frame]), found[frame])
    return found


def _write(probabilities: np.ndarray, found: np.ndarray) -> None:
    """Copy probabilities to where there is room for components that the frame lacks."""
    count = probabilities.shape[-1]
    found[..., :count], found[..., count:] = probabilities, 0 * probabilities[..., :1]


def _labels(probability: np.ndarray) -> np.ndarray:
    is_known = probability[..., 0] >= 0
    return np.where(is_known, probability.argmax(axis=-1), UNLABELLED).astype(np.int8)


def _with_neighbours(
    array: xr.DataArray, models: xr.DataArray, count: int, dims: list[str]
) -> xr.DataArray:
    if models.chunks is not None and array.chunks is None:
        array = array.chunk()
    sample = Sample.of(array, {"dims": dims} if dims and set(dims) <= set(array.dims) else {})
    grid = sample.grid(option("spatial", True))
    if shared := set(models.dims) & set(sample.dims):
        raise ValueError(f"Neighbours along {shared.pop()!r} have different fits. Select one.")
    given = models.variable.set_dims({dim: array.sizes[dim] for dim in sample.batch_dims}).data
    if sample.field.is_lazy:
        chunks = sample.field.chunks[: len(sample.batch_dims)]
        given = dask.array.asarray(given, chunks=chunks).rechunk(chunks)
    steps = {axis: grid.ratios[axis] * grid.finest for axis in range(3) if grid.shape[axis] > 1}
    records = engine.transform(
        sample.field,
        partial(_in_block, steps, count),
        dtype=np.dtype([(name, float) for name in COMPONENTS[:count]]),
        reach=neighbours.REACH,
        given=given,
    )
    parts = [sample.restore(records[name]).variable for name in COMPONENTS[:count]]
    joined = xr.Variable.concat(parts, "component").transpose(..., "component")
    return xr.DataArray(joined.chunk({"component": -1}) if joined.chunks else joined)


def _in_block(steps: dict[int, float], count: int, block: engine.Block) -> np.ndarray:
    found = np.full((*block.window[block.inside].shape, count), np.nan)
    if (model := block.given) is not None:
        known = neighbours.Neighbourhood.of(model, _mixture(model), steps)
        probabilities = known.probabilities(block.window, neighbours.FINAL_ROUNDS)
        _write(np.moveaxis(probabilities, 0, -1)[block.inside], found)
    return found.view([(name, float) for name in COMPONENTS[:count]])
