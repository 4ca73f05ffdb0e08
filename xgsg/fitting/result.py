"""The only reader of a fit's Dataset, in any format and after any of xarray's operations.

xarray keeps one set of attributes when it joins Datasets, and turns integers into floats when it
masks them. So each frame holds its own *recipe*, the JSON text of what was fitted, as a variable of
bytes: numbers survive `where`, `concat`, `mean` and storage, and text does not. Format 1 had
attributes alone, from which the same recipe is made.
"""

import json
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xgsg.fitting import kinds, verdict
from xgsg.fitting.batch import EACH, HISTOGRAM_SIZES
from xgsg.fitting.flags import HARMLESS, Caution, LagStatus, Status, names_of
from xgsg.fitting.frames import Frames
from xgsg.fitting.rows import Values
from xgsg.models import FieldModel
from xgsg.statistics.results import FORMAT_VERSION, Variable, never_written
from xgsg.units import describe

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

# A fixed length lets the fits of any two models be joined.
_RECIPE_BYTES = 512
CONSTANTS = {
    "recipe": Variable("what was fitted, as JSON text", "1", (*EACH, "recipe_byte"), np.uint8),
    "correlation_table": Variable("ln(1 - rho) at set distances", "1", (*EACH, "table_point")),
}
# The dimensions of a fit that have no labels.
TABLE_DIMS = (*HISTOGRAM_SIZES, *verdict.SIZES, "recipe_byte", "table_point")
# What a masked entry of an integer variable stands for, where that is not 0.
_MASKED = {"status": Status.NO_DATA, "status_by_lag": LagStatus.NO_PAIRS}
_INTEGERS = ("status", "status_by_lag", "cautions", "count", "counts", "pairs")


def constants(recipe: Mapping[str, Any], table: tuple[float, ...] | None) -> Values:
    """Return the values of those `CONSTANTS` that a fit has."""
    text = json.dumps(recipe, separators=(",", ":")).encode()
    if len(text) > _RECIPE_BYTES:
        raise ValueError(f"The options {recipe} are too long to store with a fit. Give fewer.")
    values = {"recipe": np.frombuffer(text.ljust(_RECIPE_BYTES), np.uint8)}
    return values if table is None else values | {"correlation_table": np.array(table)}


def pair_attrs(pairs: Mapping[str, Any]) -> dict[str, str]:
    """Return an attribute of the keywords that chose the pairs, if they can be written down."""
    try:
        return {"pair_keywords": json.dumps(pairs, default=lambda each: np.asarray(each).tolist())}
    except (TypeError, ValueError, RecursionError):
        return {}


def name_of(result: xr.Dataset) -> str:
    """Return what a Dataset is, such as "variogram", or "fit" for a fit of any model."""
    name = result.attrs.get("xgsg_result", "fit" if "recipe" in result else None)
    if name is None:
        raise ValueError(
            "This Dataset is not an xgsg result, or has lost its attributes. To fit data, pick a "
            "variable: ds['height'].gsg.fit()."
        )
    if (version := int(result.attrs.get("xgsg_format_version", 1))) > FORMAT_VERSION:
        raise ValueError(
            f"This result has format {version}, and this xgsg reads up to {FORMAT_VERSION}. "
            "Upgrade xgsg."
        )
    is_fit = name.endswith("_fit") and ("recipe" in result or "model" in result.attrs)
    return "fit" if is_fit else str(name)


def require(result: xr.Dataset, *accepted: str) -> str:
    """Return `name_of` a result, which must be one of some names."""
    if (name := name_of(result)) not in accepted:
        raise ValueError(f"This needs a {' or '.join(accepted)}, and the Dataset is a {name}.")
    return name


def integers(variable: xr.DataArray) -> xr.DataArray:
    """Return flags or counts as integers. A masked or unwritten frame reads as without data."""
    return variable.copy(data=_whole(variable.data, variable.name))


def frame_dims(fit: xr.Dataset) -> tuple[Hashable, ...]:
    """Return the dimensions along which a fit has its frames."""
    if "lag" in fit["status"].dims:
        raise ValueError(
            "Masking lags with where() has spread every variable along them. Select them "
            "instead: fit.sel(lag=slice(...))."
        )
    return fit["status"].dims


def groups(fit: xr.Dataset, subordinator: Any = None) -> list[tuple[np.ndarray, Frames]]:
    """Return the frames of each recipe in a computed fit, after their places in C order."""
    require(fit, "fit")
    sizes = {dim: fit.sizes[dim] for dim in frame_dims(fit)}
    labels, found = np.array(frame_labels(fit), object), []
    units = {str(name): each.attrs.get("units") for name, each in fit.variables.items()}
    lags = np.atleast_1d(fit["lag"].values) if "lag" in fit.variables else np.empty(0)
    for places, recipe, table in _recipes(fit, sizes):
        kind = kinds.from_recipe(recipe, table)
        if subordinator is not None and kind.accepts(subordinator):
            kind = type(kind)(replace(kind.options, model=subordinator))
        # Joining fits spreads a variable along dimensions that only another model has.
        foreign = set(fit.dims) - {*sizes, *TABLE_DIMS, "lag", "bound", *kind.dims}
        own = _own_variables(fit, kind.name)
        own = own.isel(dict.fromkeys(foreign, 0), drop=True, missing_dims="ignore")
        values = {str(name): _rows(own, name, sizes)[places] for name in own.data_vars}
        values["earlier_flags"] = _earlier_flags(fit, sizes)[places]
        found.append((places, Frames(values, kind, recipe, lags, units, labels[places].tolist())))
    return found


def single(fit: xr.Dataset, subordinator: Any = None) -> Frames:
    """Return the only frame of a fit, computed, or say how to select one."""
    require(fit, "fit")
    if many := [dim for dim in frame_dims(fit) if fit.sizes[dim] > 1]:
        selection = ", ".join(f"{dim}=0" for dim in many)
        raise ValueError(
            f"This holds {fit['status'].size} fits, and a model describes one. Select it first: "
            f"fit.isel({selection}).gsg.model()."
        )
    return groups(fit.compute(), subordinator)[0][1].at(0)


def fitted_model(fit: xr.Dataset, subordinator: Any = None) -> Any:
    """Return the model object of a single fit, to evaluate or simulate.

    Parameters
    ----------
    subordinator
        Needed only if the fit used a family that is neither xgsg's nor one of `scipy.stats`.

    Examples
    --------
    >>> truth = xgsg.GSG(xgsg.Lognormal(1.6), correlation=xgsg.Exponential(4))
    >>> field = xgsg.simulate(truth, {"y": 100, "x": 100}, seed=0)
    >>> model = field.gsg.fit(steps=[1, 2, 4, 8]).gsg.model()
    >>> round(model.subordinator.shape, 1), xgsg.simulate(model, field, seed=1).shape
    (1.6, (100, 100))
    """
    return single(fit, subordinator).model()


def models(fit: xr.Dataset | FieldModel) -> xr.DataArray:
    """Return each frame's model, or None where it has no fit. The result is lazy if the fit is.

    A model object stands for itself, in an array without dimensions.
    """
    if isinstance(fit, FieldModel):
        return xr.DataArray(np.array(fit, object))
    return each_frame(fit, _model_or_none)


def each_frame(fit: xr.Dataset, function: Callable[[Frames], Any] | None = None) -> xr.DataArray:
    """Return each frame's `Frames` without what runs along lag, or a function of it; lazily."""
    if not isinstance(fit, xr.Dataset):
        raise TypeError(f"This takes a fit or a model object, not {type(fit).__name__}.")
    require(fit, "fit")
    fit = fit.drop_dims(["lag", "bound", *HISTOGRAM_SIZES], errors="ignore")
    if not any(each.chunks for each in fit.data_vars.values()):
        return _each_frame(fit, function)
    if not fit["status"].dims:
        # map_blocks takes a template without dimensions for one in memory.
        return each_frame(fit.expand_dims("frame"), function).squeeze("frame")
    chunks = {dim: fit["status"].chunksizes.get(dim, -1) for dim in fit.dims}
    fit = fit.assign({name: each.variable.chunk(_own(chunks, each)) for name, each in fit.items()})
    template = _like(fit["status"].astype(object))
    return xr.map_blocks(_each_frame, fit, [function], template=template)


def matched(fit: Labelled, array: xr.DataArray) -> Labelled:
    """Return the frames of a fit, or of one of its variables, that belong to an array's."""
    for dim in fit["status"].dims if isinstance(fit, xr.Dataset) else fit.dims:
        if dim in array.coords and dim in fit.indexes:
            if dim in array.indexes and array.indexes[dim].equals(fit.indexes[dim]):
                continue
            with suppress(KeyError):
                fit = fit.sel({dim: array[dim].variable})
                continue
            problem = "lacks some of the array's frames"
        elif array.sizes.get(dim) == fit.sizes[dim]:
            continue
        else:
            theirs = array.sizes.get(dim, "none")
            problem = f"has {fit.sizes[dim]} frames where the array has {theirs}"
        raise ValueError(
            f"Along {dim!r}, the fit {problem}. Fit this array, or select one fit for all its "
            f"frames, as in fit.isel({dim}=0)."
        )
    return fit


def pruned(result: xr.Dataset) -> xr.Dataset:
    """Return a computed result without what other models left in it, if its frames share one."""
    if "recipe" not in result or len(found := groups(result)) > 1:
        return result
    frames, kind = found[0][1], found[0][1].kind
    if result.attrs.get("model") == frames.recipe["model"]:
        return result
    fit = _own_variables(result, kind.name)
    if not np.isnan(frames[kind.parameters[0]]).all():
        kept = {*kind.parameters, "misfit_by_lag", "model_gamma"}
        fit = fit.drop_vars([n for n in fit.data_vars if n not in kept and fit[n].isnull().all()])
    foreign = {"component", "rule", "indicator"} - set(kind.dims)
    fit = fit.isel(dict.fromkeys(foreign, 0), drop=True, missing_dims="ignore")
    return fit.assign_attrs(model=frames.recipe["model"], method=kind.method)


def migrated(result: xr.Dataset) -> xr.Dataset:
    """Return a result in the present format. A fit of format 1 is computed, to judge it.

    Examples
    --------
    A result of the present format needs nothing.

    >>> fit = xr.DataArray(np.sin(np.arange(99.0))).gsg.fit()
    >>> xgsg.fitting.migrated(fit).identical(fit)
    True
    """
    name, status = name_of(result), result["status"]
    if result.attrs.get("xgsg_format_version", 1) == 1:
        result = result.assign(status=status.where(~never_written(result), int(Status.NO_DATA)))
    if name != "fit" or "cautions" in result:
        return result
    fit = result.compute()
    ((_, frames),) = groups(fit)
    values = verdict.of_stored(frames, frames.recipe["ndim"])
    for name, each in constants(frames.recipe, frames.kind.correlation.table).items():
        values[name] = np.tile(each, (len(frames.labels), 1))
    described = verdict.variables(frames.units.get("lag")) | CONSTANTS
    for name, each in values.items():
        variable = described[name]
        fit[name] = (
            (*frame_dims(fit), *(dim for dim in variable.dims if dim != "direction")),
            each.reshape(fit["status"].shape + each.shape[1:]).astype(variable.dtype),
            describe(variable.long_name, variable.unit) | dict(variable.attrs),
        )
    return fit.assign_attrs(xgsg_format_version=FORMAT_VERSION)


def flags_of(result: xr.Dataset) -> xr.Dataset:
    """Return a boolean for each flag of ``status`` and of ``cautions``, by its name.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> bool(xr.DataArray(np.ones(50)).gsg.fit().gsg.flags()["constant"])
    True
    """
    if name_of(result) == "cross_fit":
        # Its bits have meanings of their own.
        status = integers(result["status"])
        own = zip(status.attrs["flag_meanings"].split(), status.attrs["flag_masks"], strict=True)
        return xr.Dataset({name: _like(status & int(mask) > 0) for name, mask in own})
    found = {}
    for kind, variable in zip((Status, Caution), _flag_variables(result), strict=True):
        for name, flag in zip(names_of(~kind(0)), kind, strict=True):
            found[name] = _like(variable & int(flag) > 0)
    return xr.Dataset(found)


def sound(result: xr.Dataset) -> xr.DataArray:
    """Tell, for each frame, whether there is nothing to distrust.

    It is true just where the summary has nothing under "Take care": ``cautions`` is 0, and
    ``status`` holds at most ``gaussian_limit`` and ``extremes_dominate``.

    Examples
    --------
    >>> import xgsg
    >>> model = xgsg.GSG(xgsg.Lognormal(1.6), correlation=xgsg.Exponential(5))
    >>> field = xgsg.simulate(model, {"y": 128, "x": 128}, seed=0)
    >>> bool(field.gsg.fit().gsg.sound()), bool(field.gsg.fit("gaussian").gsg.sound())
    (True, False)
    """
    status, cautions = _flag_variables(result)
    is_sound = _like((status & int(~HARMLESS) == 0) & (cautions == 0)).rename("sound")
    return is_sound.assign_attrs(long_name="whether there is nothing to distrust")


def _flag_variables(result: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    require(result, "fit", "comparison", "check", "cross_fit")
    result = migrated(result)
    status = integers(result["status"])
    return status, integers(result["cautions"]) if "cautions" in result else 0 * status


def _own_variables(fit: xr.Dataset, kind: str) -> xr.Dataset:
    """Give their names back to the variables that an automatic fit keeps as ``<kind>_<name>``."""
    if "candidate_rank" not in fit:
        return fit
    names = {f"{kind}_{name}": name for name in fit.data_vars if f"{kind}_{name}" in fit}
    return fit.drop_vars(list(names.values())).rename_vars(names)


def _like(array: xr.DataArray) -> xr.DataArray:
    return array.drop_attrs(deep=False).rename(None)


def _own(chunks: Mapping[Hashable, Any], array: xr.DataArray) -> dict[Hashable, Any]:
    return {dim: chunks[dim] for dim in array.dims}


def _each_frame(fit: xr.Dataset, function: Callable[[Frames], Any] | None) -> xr.DataArray:
    found = np.full(fit["status"].size, None)
    for places, frames in groups(fit):
        for at, place in enumerate(places):
            found[place] = function(frames.at(at)) if function else frames.at(at)
    return _like(fit["status"].copy(data=found.reshape(fit["status"].shape)))


def _model_or_none(frame: Frames) -> FieldModel | None:
    return frame.model() if frame.is_fitted else None


def _rows(fit: xr.Dataset, name: Hashable, sizes: Mapping[Hashable, int]) -> np.ndarray:
    """Return a variable with a row for each frame, and then its lags first and its bounds last."""
    array = fit.variables[name]
    rest = sorted(
        (dim for dim in array.dims if dim not in sizes), key=lambda d: (d != "lag", d == "bound")
    )
    shape = {**sizes, **{dim: array.sizes[dim] for dim in rest}}
    values = array.set_dims(shape).values
    values = values.reshape(-1, *values.shape[len(sizes) :])
    return _whole(values, name) if str(name).endswith(_INTEGERS) else values


def _earlier_flags(fit: xr.Dataset, sizes: Mapping[Hashable, int]) -> np.ndarray:
    """Name the flags that steps before the fit, such as `align`, left on each frame."""
    found = np.full(fit["status"].size, "", object)
    for name, flags in fit.coords.variables.items():
        if str(name).endswith("_status") and "flag_masks" in flags.attrs:
            masks, meanings = np.atleast_1d(flags.attrs["flag_masks"]), flags.attrs["flag_meanings"]
            for mask, meaning in zip(masks, meanings.split(), strict=True):
                found[_rows(fit, name, sizes) & mask > 0] += f"{name} is {meaning}; "
    return found


def _whole(values: Any, name: Hashable) -> Any:
    return np.where(values >= 0, values, int(_MASKED.get(str(name), 0))).astype(np.int64)


def _recipes(fit: xr.Dataset, sizes: Mapping[Hashable, int]) -> list[tuple[np.ndarray, Any, Any]]:
    """Return the places, recipe and correlation table of each group of frames."""
    count, table = fit["status"].size, fit.attrs.get("correlation_table")
    if "recipe" not in fit:
        table = None if table is None else tuple(map(float, table))
        return [(np.arange(count), _recipe_of_attrs(fit), table)]
    texts = _rows(fit, "recipe", sizes)
    tables = np.full((count, 1), np.nan)
    if "correlation_table" in fit:
        tables = _rows(fit, "correlation_table", sizes)
    # A masked or unwritten frame has lost its recipe, and goes with the first that has one.
    is_masked = np.isnan(texts[:, 0]) | np.isin(texts[:, 0], (0, 255))
    if is_masked.all():
        return _recipes(fit.drop_vars("recipe"), sizes)
    places: dict[tuple[bytes, bytes], list[int]] = {}
    for place, source in enumerate(np.where(is_masked, is_masked.argmin(), np.arange(count))):
        key = texts[source].astype(np.uint8).tobytes(), tables[source].tobytes()
        places.setdefault(key, []).append(place)
    return [(np.array(each), *_decoded(*key)) for key, each in places.items()]


@lru_cache(32)
def _decoded(text: bytes, table: bytes) -> tuple[dict[str, Any], tuple[float, ...] | None]:
    try:
        recipe, numbers = dict(json.loads(text)), np.frombuffer(table)
    except (TypeError, ValueError):
        raise ValueError(
            "The recipe of this fit is garbled, as by arithmetic on the whole Dataset or an "
            "average of different models. Work on single variables, or select one model's frames."
        ) from None
    return recipe, None if np.isnan(numbers[0]) else tuple(numbers.tolist())


def _recipe_of_attrs(fit: xr.Dataset) -> dict[str, Any]:
    """Return the recipe of a fit of format 1."""
    attrs = fit.attrs
    recipe = {name: attrs[name] for name in ("model", "method", "correlation") if name in attrs}
    if "interval" in attrs:
        recipe |= {"interval": attrs["interval"], "confidence": float(attrs["confidence"])}
    recipe["ndim"] = len(attrs.get("lag_dims", "y x").split())
    present = {"nugget": "nugget" in fit, "anisotropic": "anisotropy_ratio" in fit}
    own = {name: attrs[name] for name in attrs.keys() & {"scipy_parameters"}}
    if "weight" in fit:
        own["components"] = fit.sizes.get("component", 1)
    recipe |= {"kind": attrs["xgsg_result"].removesuffix("_fit"), "own": own}
    return recipe | {name: True for name, is_present in present.items() if is_present}


def frame_labels(fit: xr.Dataset) -> list[str]:
    """Name each frame, in C order: "time=3, direction=x"."""
    sizes = fit["status"].sizes
    names = [[f"{dim}={each}" for each in _as_text(fit.get_index(dim))] for dim in sizes]
    return [
        ", ".join(each[at] for each, at in zip(names, index, strict=True))
        for index in np.ndindex(*sizes.values())
    ]


def _as_text(index: Any) -> Any:
    if index.dtype.kind == "f":
        return [f"{label:g}" for label in index]
    return index.astype(str) if index.dtype.kind == "M" else index.map(str)
