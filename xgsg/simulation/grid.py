"""The labelled grid of a simulation, and the cells that data fall in."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgsg.errors import option
from xgsg.geometry.axes import Axis, common_unit, grid_axes, is_longitude, warn_unless_on_ground
from xgsg.geometry.crs import keep_crs
from xgsg.geometry.roles import cartesian_order, model_axes
from xgsg.models.arguments import Floats
from xgsg.models.field import BlurredPart, PatchyPart
from xgsg.prediction.arguments import noise_of
from xgsg.prediction.sites import Data, Mesh
from xgsg.prediction.status import PredictionError
from xgsg.statistics.declared import as_declared, without_pint
from xgsg.units import unit_of


@dataclass(frozen=True)
class LabelledGrid:
    """A grid as the user labelled it, and as it is simulated.

    Fields are made in the order (z, y, x) with every coordinate increasing, and then turned, so
    that a seed gives the same values at the same positions however the grid is written.

    Attributes
    ----------
    dims
        In the user's order.
    axes
        In the order of simulation.
    template
        An array on this grid, with its CRS and no values.
    """

    dims: tuple[Hashable, ...]
    coords: xr.Coordinates
    axes: tuple[Axis, ...]
    template: xr.DataArray

    @classmethod
    def of(cls, given: Any) -> "LabelledGrid":
        """Read a mapping of names to coordinates or sizes, or the grid of an xarray object."""
        coords: Any
        given = without_pint(given) if isinstance(given, xr.DataArray) else given
        if isinstance(given, xr.DataArray | xr.Dataset):
            sizes, coords = dict(given.sizes), given.coords
        elif isinstance(given, xr.Coordinates):
            sizes, coords = {dim: given.sizes[dim] for dim in given.dims if dim in given}, given
        elif isinstance(given, Mapping):
            sizes, coords = _from_mapping(given)
        else:
            raise TypeError(
                'coords must map dimension names to coordinates, such as {"y": y, "x": x}, or be '
                f"a DataArray whose grid to copy; got {type(given).__name__}."
            )
        if not 1 <= len(sizes) <= 3 or "realization" in sizes or min(sizes.values()) < 1:
            raise ValueError(
                "coords must give one to three dimensions, none empty and none named "
                f'"realization"; got {sizes}.'
            )
        blank = np.broadcast_to(0.0, tuple(sizes.values()))
        kept = {name: coord for name, coord in coords.items() if name != "realization"}
        template = xr.DataArray(blank, dims=tuple(sizes)).assign_coords(kept)
        if isinstance(given, xr.DataArray | xr.Dataset):
            template = keep_crs(template, given)
        axes = grid_axes(template, cartesian_order(sizes)[::-1])
        spanned = [axis for axis in axes if axis.size > 1]
        common_unit(spanned)
        warn_unless_on_ground(spanned)
        return cls(tuple(sizes), template.coords, axes, template)

    @property
    def shape(self) -> tuple[int, ...]:
        """The sizes, in the order of simulation."""
        return tuple(axis.size for axis in self.axes)

    def layout_for(self, correlations: Iterable[Any]) -> dict[str, Any]:
        """Return the arguments that describe this grid to the samplers of some correlations."""
        named = model_axes(self.template, [axis.name for axis in self.axes])
        spacings = [axis.spacing for axis in self.axes]
        return {"shape": self.shape, "spacings": spacings, "axes": axes_for(named, correlations)}

    def label(self, fields: Any) -> xr.DataArray:
        """Turn a stack of simulated fields to the user's order and directions, and label it."""
        flips = (slice(None, None, -1 if axis.descending else None) for axis in self.axes)
        names = ("realization", *(axis.name for axis in self.axes))
        array = xr.DataArray(fields[:, *flips], dims=names).transpose("realization", *self.dims)
        array = array.assign_coords(self.coords).assign_coords(realization=np.arange(len(fields)))
        return keep_crs(array, self.template)

    def locate(self, data: xr.DataArray, noise: Any, correlations: Iterable[Any]) -> Data:
        """Move the finite data to their nearest cells, and join the noisy ones that share a cell.

        `noise` is the standard deviation of their errors: None, a number or a DataArray.
        """
        data = as_declared(data)
        if data.dtype.kind not in "biuf":
            raise TypeError(f"data must hold real numbers, not {data.dtype}.")
        values, noise = np.asarray(data, dtype=float), np.asarray(noise_of(noise, data), float)
        known = np.isfinite(values) & np.isfinite(noise)
        cells = [self._cells_along(axis, data, known) for axis in self.axes]
        sites = Mesh.of(**self.layout_for(correlations)).sites(
            np.ravel_multi_index(cells, self.shape)
        )
        try:
            found = Data(sites, values[known], np.broadcast_to(noise, known.shape)[known] ** 2)
            return found.merged(may_differ=False)
        except PredictionError:
            raise ValueError(
                "Some of the data share a cell with a different value. Give one field's data, and "
                "average those that share a cell, use a finer grid, or give their measurement "
                f"error as {option('noise')}."
            ) from None

    def _cells_along(self, axis: Axis, data: xr.DataArray, known: Floats) -> Floats:
        name = axis.name
        if name not in data.coords and data.sizes.get(name) != axis.size:
            raise ValueError(
                f"data has no coordinate {name!r} to place it on the grid. Give it the grid's "
                "dimensions, or one coordinate for each of them along a dimension of points."
            )
        places = np.broadcast_to(data[name].variable.set_dims(data.dims).values, data.shape)[known]
        if name in data.coords and name in self.coords:
            _check_units(name, data[name], self.coords[name])
            labels = self.coords[name].values
            if labels.dtype.kind in "iuf":
                labels, places = labels.astype(float), places.astype(float)
            if is_longitude(self.template, name):
                labels = np.unwrap(labels, period=360)
                middle = (labels[0] + labels[-1]) / 2
                places = places - 360 * np.rint((places - middle) / 360)
            if axis.size > 1:
                places = (places - labels[0]) / (labels[-1] - labels[0]) * (axis.size - 1)
            else:
                places = np.where(places == labels[0], 0, -1)
        places = places.astype(float)
        if axis.descending:
            places = axis.size - 1 - places
        if outside := np.count_nonzero(~(np.abs(places - (axis.size - 1) / 2) <= axis.size / 2)):
            raise ValueError(
                f"{outside} of the data lie outside the grid along {name!r}, or have no position. "
                "Extend coords to cover them, or drop them."
            )
        # The offset sends a datum midway between two cells the same way in any unit.
        return np.minimum(np.floor(places + 0.5 + 1e-9).astype(int), axis.size - 1)


def axes_for(named: str, correlations: Iterable[Any]) -> str:
    """Return the axis of some correlations that each dimension follows, such as "zx".

    That is the axis it is `named` for. But a model whose anisotropy is given in two dimensions lies
    in the grid's own plane, as it does when it is fitted to a section.
    """
    return "yx" if len(named) == 2 and not any(map(_is_solid, correlations)) else named


def _is_solid(correlation: Any) -> bool:
    """Tell whether a correlation, or any that it is made of, has its anisotropy given in 3-D."""
    if isinstance(correlation, BlurredPart):
        return _is_solid(correlation.correlation)
    if isinstance(correlation, PatchyPart):
        return _is_solid(correlation.correlation) or _is_solid(correlation.patches)
    inner = getattr(correlation, "structures", None) or [getattr(correlation, "indicator", None)]
    is_own = isinstance(correlation.ratio, tuple) or isinstance(correlation.angle, tuple)
    return is_own or any(_is_solid(each) for each in inner if each is not None)


def _check_units(name: Hashable, data: xr.DataArray, grid: xr.DataArray) -> None:
    axes = [Axis(name, 2, unit=unit_of(coordinate)) for coordinate in (data, grid)]
    if all(axis.unit for axis in axes):
        try:
            common_unit(axes)
        except ValueError:
            raise ValueError(
                f"Coordinate {name!r} is in {axes[0].unit} in data but in {axes[1].unit} in "
                "coords. Convert one of them."
            ) from None


def _from_mapping(given: Mapping[Any, Any]) -> tuple[dict[Hashable, int], Any]:
    sizes, coords = {}, {}
    for name, values in given.items():
        if isinstance(values, int | np.integer):
            values = np.arange(values)
        if np.ndim(values) != 1:
            raise ValueError(
                f"coords[{name!r}] must be a 1-D array of positions, or a number of cells; it has "
                f"shape {np.shape(values)}."
            )
        sizes[name] = len(values)
        coords[name] = xr.Variable(name, np.array(values), getattr(values, "attrs", None))
    return sizes, coords
