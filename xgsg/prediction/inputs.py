"""The arguments that `predict` and `cross_validate` share, checked and laid out."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any, TypedDict

import numpy as np
import xarray as xr

from xgsg import units
from xgsg.engine.tasks import is_lazy
from xgsg.errors import option, whole_number
from xgsg.fitting.result import matched, models
from xgsg.geometry.axes import common_unit, warn_unless_on_ground
from xgsg.geometry.grid import Grid
from xgsg.geometry.roles import model_axes
from xgsg.models import FieldModel
from xgsg.prediction import trends
from xgsg.prediction.arguments import check_same_unit, noise_of, on_cells
from xgsg.prediction.choice import check_model
from xgsg.prediction.frames import Layout
from xgsg.prediction.posteriors import Effort
from xgsg.prediction.status import PredictionError, PredictionStatus
from xgsg.statistics.declared import as_declared
from xgsg.statistics.sample import Sample

_HIGHEST_ORDER = 10


class PredictionKeywords(TypedDict, total=False):
    """The keywords of `predict` and `cross_validate`; docs/prediction.md describes them."""

    noise: Any
    trend: Any
    neighbours: int | None
    draws: int | None
    halo: int | None
    dims: Any
    coords: Any
    group: Any


@dataclass(frozen=True)
class Inputs:
    """An array's frames, with the model and the trend of each.

    Attributes
    ----------
    sample
        Its field holds the values, and then the noise if that varies.
    models, polynomials
        Arrays of objects, of the shape of the batch. Grids with a trend have polynomials.
    noise
        The standard deviation of the measurement errors, where they share one.
    offset
        A trend that was given as an array, and has been taken from the values.
    """

    sample: Sample
    layout: Layout
    models: Any
    polynomials: Any
    noise: float
    offset: xr.DataArray | None
    effort: Effort
    halo: int | None

    @classmethod
    def of(
        cls, array: xr.DataArray, fit: Any, keywords: Mapping[str, Any], across: bool = False
    ) -> "Inputs":
        """Check the arguments. With `across`, holes that a reader noted must inform each other."""
        found, array = models(fit), as_declared(array)
        if isinstance(fit, FieldModel):
            check_model(fit)
        noise, trend = noise_of(keywords.get("noise"), array), keywords.get("trend")
        offset = on_cells("trend", trend, array) if isinstance(trend, xr.DataArray) else None
        order = None if trend is None or offset is not None else _order(trend)
        varied, shared = ([noise], 0.0) if isinstance(noise, xr.DataArray) else ([], noise)
        values = array if offset is None else array.copy(data=(array - offset).data)
        sample = Sample.of(values, _arrangement(array, fit, keywords, across), *varied)
        # Nothing is pooled here: each hole of a (hole, depth) array is a frame.
        field = replace(sample.field, batch_ndim=len(sample.batch_dims) + len(sample.pooled_dims))
        batch = (*sample.batch_dims, *sample.pooled_dims)
        sample = replace(sample, field=field, batch_dims=batch, pooled_dims=())
        _check_units(sample, fit)
        layout, polynomials = _layout(sample, order), None
        if order is not None and layout.spacings is not None:
            polynomials = trends.of_grids(sample.field, layout.spacings, order)
        effort = Effort(_count(keywords, "neighbours", 1), _count(keywords, "draws", 16))
        halo = _count(keywords, "halo", 8)
        return cls(
            sample, layout, _by_frame(found, sample), polynomials, shared, offset, effort, halo
        )

    @property
    def is_lazy(self) -> bool:
        """Whether the data or the fit is a Dask array."""
        return self.sample.field.is_lazy or is_lazy(self.models)

    def is_strict(self, is_lazy: bool = False) -> bool:
        """Tell whether a failure is an error: it is for one frame in memory, which is checked."""
        field = self.sample.field
        if is_lazy or self.is_lazy or prod(field.batch_shape) > 1:
            return False
        if not np.isfinite(field.arrays[0]).any():
            raise PredictionError(PredictionStatus.NO_DATA)
        if (model := self.models.item()) is None:
            raise PredictionError(PredictionStatus.NO_MODEL)
        check_model(model)
        return True


def _count(keywords: Mapping[str, Any], name: str, least: int) -> int | None:
    given = keywords.get(name)
    return None if given is None else whole_number(option(name), given, least)


def _order(trend: Any) -> int:
    if isinstance(trend, bool) or trend not in range(_HIGHEST_ORDER + 1):
        raise ValueError(
            f"{option('trend')} is the order of a polynomial, from 0 to {_HIGHEST_ORDER}, or a "
            f"DataArray of the trend on the array's own cells; got {trend!r}."
        )
    return int(trend)


def _arrangement(
    array: xr.DataArray, fit: Any, keywords: Mapping[str, Any], across: bool
) -> dict[str, Any]:
    """Return the keywords that lay the array out: the caller's, or else those of the fit."""
    given = {name: keywords.get(name) for name in ("dims", "coords", "group")}
    if given["dims"] is None and given["coords"] is None and isinstance(fit, xr.Dataset):
        used = json.loads(fit.attrs.get("pair_keywords", "{}"))
        for name in ("dims", "coords"):
            if set(np.atleast_1d(used.get(name) or 0).tolist()) <= {*array.coords, *array.dims}:
                given[name] = used[name]
    # Holes are separate sets of data only if nothing says how far apart they are.
    noted = (json.loads(array.attrs.get(f"{each}_coords", "[]")) for each in ("position", "plan"))
    is_placed = np.size(given["coords"] or [name for each in noted for name in each]) > 1
    if given["group"] is None and is_placed:
        given["group"] = False
    sample_group = array.attrs.get("group_coord") if given["group"] is None else given["group"]
    if across and sample_group and sample_group in (*array.coords, *array.dims):
        if np.unique(array[sample_group].values.astype(str)).size > 1:
            raise ValueError(
                f"Each {sample_group!r} is a set of data of its own, which says nothing about "
                f"other places. Give the holes' positions in {option('coords')}, or select one."
            )
        given["group"] = False
    return given


def _layout(sample: Sample, order: int | None) -> Layout:
    given = sample.layout
    spanned = [axis for axis in given.axes if axis.size > 1]
    common_unit(spanned)
    warn_unless_on_ground(spanned)
    layout = Layout(model_axes(sample.array, given.names), (), order=order)
    if isinstance(given, Grid):
        finest = min((axis.spacing for axis in spanned), default=1.0)
        spacings = np.array([axis.spacing if axis.size > 1 else finest for axis in given.axes])
        return replace(layout, shape=tuple(axis.size for axis in given.axes), spacings=spacings)
    positions = given.positions[:, -len(given.names) :]
    return replace(
        layout,
        shape=(len(positions),),
        positions=positions - positions.min(axis=0),
        groups=np.where(given.lost, -1, given.groups),
    )


def _by_frame(found: xr.DataArray, sample: Sample) -> Any:
    """Return a model for each frame."""
    array, dims = sample.array, sample.batch_dims
    found = found.squeeze([dim for dim in found.dims if dim not in dims and found.sizes[dim] == 1])
    if extra := [dim for dim in found.dims if dim not in dims]:
        raise ValueError(
            f"The fit has a model for each {extra[0]!r}, and the array's frames are along {dims}. "
            f"Select one with fit.isel({extra[0]}=0)."
        )
    return matched(found, array).variable.set_dims({dim: array.sizes[dim] for dim in dims}).data


def _check_units(sample: Sample, fit: Any) -> None:
    if not isinstance(fit, xr.Dataset):
        return
    for name in ("location", "component_mean"):
        if name in fit:
            check_same_unit("The fit", units.unit_of(fit[name]), "the values", sample.unit)
    if "lag" in fit.coords:
        own = common_unit([axis for axis in sample.layout.axes if axis.size > 1])
        check_same_unit("The fit's lag", units.unit_of(fit["lag"]), "the coordinates", own)
