"""Giving each cell to a component of a GMIX fit."""

import dask.array
import numpy as np
import xarray as xr

from xgsg.engine.graph import LARGE_SAMPLE
from xgsg.engine.rereading import read_again
from xgsg.fitting import result
from xgsg.fitting.flags import Status
from xgsg.fitting.gmix.mixture import Mixture
from xgsg.kernels.values import as_float
from xgsg.statistics.results import CONVENTIONS, FORMAT_VERSION
from xgsg.statistics.sample import check_values
from xgsg.units import describe, unit_of

UNLABELLED = -1
_PARAMETERS = ("weight", "component_mean", "component_variance")


def classify(array: xr.DataArray, fit: xr.Dataset) -> xr.Dataset:
    r"""Give each cell to the component of a GMIX fit that it most probably belongs to.

    .. math:: P(k \mid y) = w_k N(y; \mu_k, v_k) \Big/ \sum_j w_j N(y; \mu_j, v_j)

    Parameters
    ----------
    fit
        From ``fit("gmix")``: lazy, computed or read from a file. Each frame is matched to its own
        fit by its coordinates, and a single fit applies to every frame.

    Returns
    -------
    xarray.Dataset
        ``probability`` along ``component``, and ``label``: 0 for A, 1 for B and so on. Missing
        cells, and frames flagged ``no_split``, have NaN and the label -1. The result is lazy if
        the array or the fit is.
    """
    parameters, has_split = _matched(array, fit)
    if _would_be_held(array, parameters[0]):
        array = array.copy(data=read_again(array.data, parameters[0].data))
    probability, label = xr.apply_ufunc(
        _posterior,
        array,
        has_split,
        *(each.chunk(component=-1) if each.chunks else each for each in parameters),
        input_core_dims=[[], [], *[["component"]] * 3],
        output_core_dims=[["component"], []],
        dask="parallelized",
        output_dtypes=[float, np.int8],
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=False,
    )
    names = fit["component"].values.tolist()
    probability.attrs = describe("posterior probability of the component", "1")
    label.attrs = describe("most probable component", "1") | {
        "flag_values": np.arange(UNLABELLED, len(names), dtype=np.int8),
        "flag_meanings": " ".join(["unlabelled", *names]),
    }
    label.encoding["fill_value"] = UNLABELLED
    return xr.Dataset(
        {"probability": probability.variable, "label": label.variable},
        {**array.coords.variables, "component": fit["component"].variable},
        {
            "xgsg_result": "classification",
            "xgsg_format_version": FORMAT_VERSION,
            "Conventions": CONVENTIONS,
        },
    )


def _matched(array: xr.DataArray, fit: xr.Dataset) -> tuple[list[xr.DataArray], xr.DataArray]:
    """Return the parameters for the array's frames, and whether each has a split."""
    check_values(array)
    if not isinstance(fit, xr.Dataset):
        raise TypeError(f"classify() takes the result of fit('gmix'), not {type(fit).__name__}.")
    if (name := result.name_of(fit)) != "fit" or "weight" not in fit:
        name = fit.attrs.get("xgsg_result", name)
        raise ValueError(f"This needs a gmix_fit, and the Dataset is a {name}.")
    if fit.sizes.get("component", 1) < 2:
        raise ValueError("classify() needs all the components. Pass the fit before selecting one.")
    if "component" in array.dims or "component" in array.coords:
        raise ValueError("The result has its own 'component', and so does this array. Rename it.")
    ours, theirs = unit_of(array), unit_of(fit["component_mean"])
    if ours and theirs and ours != theirs:
        raise ValueError(f"The array is in {ours} and the fit in {theirs}. Convert the array.")
    fit = fit[[*_PARAMETERS, "status"]]
    # Whether there is a split does not depend on the direction of the lags.
    fit = fit.isel({dim: 0 for dim in fit["status"].dims if dim not in fit["weight"].dims})
    fit = result.matched(fit, array)
    fit = fit.drop_vars(list(fit.coords))
    has_split = result.integers(fit["status"]) & int(Status.NO_SPLIT | Status.NO_DATA) == 0
    return [fit[name] for name in _PARAMETERS], has_split


def _would_be_held(array: xr.DataArray, parameter: xr.DataArray) -> bool:
    """Tell whether Dask would keep much of the array in memory while it waits for the fit."""
    if not all(isinstance(each.data, dask.array.Array) for each in (array, parameter)):
        return False
    return array.nbytes / parameter.data.npartitions > LARGE_SAMPLE


def _posterior(
    values: np.ndarray, has_split: np.ndarray, *parameters: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(over="ignore", invalid="ignore"):
        mixture = Mixture(parameters[0], parameters[1], parameters[2])
        terms = mixture.log_terms(np.where(has_split, as_float(np.asanyarray(values)), np.nan))
        label = terms.argmax(axis=-1, keepdims=True)
        terms -= np.take_along_axis(terms, label, axis=-1)
        np.exp(terms, out=terms)
        totals = np.einsum("...k->...", terms)
        terms /= totals[..., None]
    return terms, np.where(totals > 0, label[..., 0], UNLABELLED).astype(np.int8)
