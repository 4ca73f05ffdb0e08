"""The ``.gsg`` accessors. Each method is a function of a lower layer, given the xarray object."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar, get_args

import xarray as xr

from xgsg import fitting, plot, statistics, surface
from xgsg.datasets import of_variables
from xgsg.errors import unknown
from xgsg.fitting.checking import check
from xgsg.geometry.crs import keep_crs
from xgsg.geometry.roles import Role, role_of
from xgsg.io.unreadable import skip_unreadable
from xgsg.prediction.entry import predict
from xgsg.prediction.means import mean_error
from xgsg.prediction.validation import cross_validate
from xgsg.progress import meter
from xgsg.statistics.declared import as_declared

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _method(
    function: Callable[Concatenate[Any, Arguments], Result],
) -> Callable[Concatenate["_Accessor", Arguments], Result]:
    """Turn a function of an xarray object into a method that lists its keywords on a typo.

    Every method takes arrays as their labels declare them, and keeps the CRS of a field.
    """
    valid: list[str] = []
    takes_anything = False
    for parameter in list(inspect.signature(function).parameters.values())[1:]:
        if parameter.kind is not parameter.VAR_KEYWORD:
            valid.append(parameter.name)
        elif unpacked := get_args(parameter.annotation):
            valid.extend(unpacked[0].__annotations__)
        else:
            takes_anything = True

    @functools.wraps(function)
    def method(self: "_Accessor", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        for name in () if takes_anything else kwargs:
            if name not in valid:
                raise TypeError(unknown(f"keyword of {function.__name__}()", name, valid))
        source = _declared(self._object)
        named: Any = {name: _declared(value) for name, value in kwargs.items()}
        with meter(f"xgsg {function.__name__}"):
            return _georeferenced(function(source, *map(_declared, args), **named), source)

    # A notebook completes only the keywords that a signature spells out.
    method.__signature__ = _spelt_out(inspect.signature(function), valid)  # type: ignore[attr-defined]
    return method


def _spelt_out(signature: inspect.Signature, keywords: list[str]) -> inspect.Signature:
    """Return a signature that also names the keywords which its ``**`` parameter takes."""
    parameters = list(signature.parameters.values())
    named = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None)
        for name in keywords
        if name not in signature.parameters
    ]
    return signature.replace(parameters=[*parameters[:-1], *named, parameters[-1]])


def _for_each(
    own: Callable[Concatenate["_Accessor", Arguments], xr.Dataset],
) -> Callable[Concatenate["_Accessor", Arguments], xr.Dataset]:
    """Turn a method of arrays into one of Datasets, whose result lies along ``variable``."""

    def of_array(array: xr.DataArray, *args: Any, **kwargs: Any) -> xr.Dataset:
        return own(_Accessor(array), *args, **kwargs)

    @functools.wraps(own)
    def method(self: "_Accessor", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Any:
        assert isinstance(self._object, xr.Dataset)
        return of_variables(self._object, of_array, *args, **kwargs)

    return method


def _declared(argument: Any) -> Any:
    return as_declared(argument) if isinstance(argument, xr.DataArray) else argument


def _georeferenced(result: Any, source: xr.DataArray | xr.Dataset) -> Any:
    """Give a result its array's CRS if it is a field: if it still has places on the map."""
    if not (isinstance(result, xr.DataArray | xr.Dataset) and isinstance(source, xr.DataArray)):
        return result
    places = [name for name in source.coords if source[name].ndim and name in result.coords]
    is_field = any(role_of(source, name) is Role.HORIZONTAL for name in places)
    return keep_crs(result, source) if is_field else result  # type: ignore[type-var]


class _Accessor:
    def __init__(self, labelled: xr.DataArray | xr.Dataset) -> None:
        self._object = labelled


@xr.register_dataarray_accessor("gsg")
class DataArrayAccessor(_Accessor):
    """Statistics, fits, prediction and surface preparation, as ``da.gsg``.

    Dask input gives lazy results; NumPy input is computed at once, on all cores.
    """

    increments = _method(statistics.increments)
    moments = _method(statistics.moments)
    variogram = _method(statistics.variogram)
    variogram_map = _method(statistics.variogram_map)
    cross_variogram = _method(statistics.cross_variogram)
    pdf = _method(statistics.pdf)
    increment_pdf = _method(statistics.increment_pdf)
    scaling = _method(statistics.scaling)
    normality = _method(statistics.normality)
    spectrum = _method(statistics.spectrum)

    compare = _method(fitting.compare)
    rank_correlations = _method(fitting.rank_correlations)
    fit = _method(fitting.fit)
    check = _method(check)
    classify = _method(fitting.classify)
    predict = _method(predict)
    mean_error = _method(mean_error)
    cross_validate = _method(cross_validate)

    skip_unreadable = _method(skip_unreadable)
    detrend = _method(surface.detrend)
    level_lines = _method(surface.level_lines)
    despike = _method(surface.despike)
    align = _method(surface.align)
    rate = _method(surface.rate)
    front_speed = _method(surface.front_speed)


@xr.register_dataset_accessor("gsg")
class DatasetAccessor(_Accessor):
    """Reading a result, as ``fit.gsg``, and statistics of several variables, as ``ds.gsg``."""

    moments = _for_each(DataArrayAccessor.moments)
    variogram = _for_each(DataArrayAccessor.variogram)
    variogram_map = _for_each(DataArrayAccessor.variogram_map)
    pdf = _for_each(DataArrayAccessor.pdf)
    increment_pdf = _for_each(DataArrayAccessor.increment_pdf)
    scaling = _for_each(DataArrayAccessor.scaling)
    normality = _for_each(DataArrayAccessor.normality)
    spectrum = _for_each(DataArrayAccessor.spectrum)
    rank_correlations = _for_each(DataArrayAccessor.rank_correlations)
    compare = _for_each(DataArrayAccessor.compare)
    fit = _for_each(DataArrayAccessor.fit)

    summary = _method(fitting.summary)
    sound = _method(fitting.sound)
    flags = _method(fitting.flags_of)
    model = _method(fitting.fitted_model)
    plot = _method(plot.plot)
