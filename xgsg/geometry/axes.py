"""Which dimensions lags run over, and the spacing and unit of each."""

import datetime
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xgsg import units
from xgsg.errors import unknown, warn

Name = TypeVar("Name", bound=Hashable)

BATCH_NAMES = frozenset({"time", "t", "frame", "realization", "band", "channel", "well"})
_TIME_NAMES = frozenset({"time", "t"})
_GEOGRAPHIC_NAMES = frozenset({"lon", "long", "longitude", "lat", "latitude"})
_ROLES = (
    r"x|lon|long|longitude|east|easting|col|cols|column|columns",
    r"y|lat|latitude|north|northing|row|rows",
    r"z|depth|height|elevation|altitude|level|layer|time|t",
)
# Coordinates written to a few decimals stray from their grid by about this much of a cell.
_REGULARITY = 5e-3


class IrregularError(ValueError):
    """A coordinate is not evenly spaced."""


@dataclass(frozen=True)
class Axis:
    """One evenly spaced dimension.

    Attributes
    ----------
    spacing
        Positive, in `unit`.
    precision
        The relative uncertainty of `spacing` that the coordinate's data type leaves.
    """

    name: Hashable
    size: int
    spacing: float = 1.0
    unit: str | None = None
    descending: bool = False
    precision: float = 0.0


def cartesian_order(dims: Iterable[Name], ranked: bool = False) -> tuple[Name, ...]:
    """Order dimension names as x, y, z, whatever order they come in.

    Familiar names (x, lon, easting, col; y, lat, northing, row; z, depth) take their own place.
    Others fill the free places in reverse alphabetical order, so that ``dim_1`` is x and
    ``dim_0`` is y; or, if `ranked`, in the order given.
    """
    remaining = list(dims) if ranked else sorted(dims, key=str, reverse=True)
    places: list[Name | None] = []
    for role in _ROLES:
        matches = [name for name in remaining if re.fullmatch(role, str(name).lower())]
        places.append(matches[0] if matches else None)
        remaining = [name for name in remaining if name not in matches[:1]]
    filled = [remaining.pop(0) if name is None and remaining else name for name in places]
    return (*(name for name in filled if name is not None), *remaining)


def dimension_names(what: str, given: Any, valid: Sequence[Hashable]) -> tuple[Hashable, ...]:
    """Return one name or several as a tuple, checking each against the valid ones."""
    if given is None:
        return ()
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    for name in names:
        if name not in valid:
            raise ValueError(unknown(what, name, valid))
    return tuple(dict.fromkeys(names))


def lag_dimensions(
    array: xr.DataArray, dims: Any = None, pooled: Sequence[Hashable] = ()
) -> tuple[Hashable, ...]:
    """Return the dimensions that lags run over, ordered as (z, y, x)."""
    if dims is not None:
        names = dimension_names("dimension", dims, array.dims)
    elif array.ndim == 1:
        names = array.dims
    else:
        names = tuple(dim for dim in array.dims if dim not in pooled and not _is_batch(array, dim))
    if not 1 <= len(names) <= 3:
        raise ValueError(
            f"Lags run over one to three dimensions, but {len(names)} of {array.dims} were "
            "selected. Name them with dims=; the others then get one result each."
        )
    return cartesian_order(names)[::-1]


def _is_batch(array: xr.DataArray, dim: Hashable) -> bool:
    has_labels = dim in array.coords and array[dim].dtype.kind not in "iuf"
    return str(dim).lower() in BATCH_NAMES or has_labels


def _is_temporal(values: np.ndarray) -> bool:
    if values.dtype != object:
        return values.dtype.kind in "mM"
    return hasattr(values.flat[0], "timetuple") or isinstance(values.flat[0], datetime.timedelta)


def positions(coordinate: xr.DataArray) -> tuple[np.ndarray, str | None]:
    """Return a coordinate as numbers with their unit; dates and durations become seconds."""
    values = np.asarray(coordinate.values)
    if _is_temporal(values):
        elapsed = values - next((value for value in values.flat if value == value), values.flat[0])
        if elapsed.dtype == object:
            elapsed = elapsed.astype("timedelta64[us]")
        return elapsed / np.timedelta64(1, "s"), "s"
    if values.dtype.kind not in "iuf":
        raise ValueError(
            f"Lags cannot run over {coordinate.name!r}, whose labels are not numbers or dates. "
            "Give it numeric coordinates, or drop them to count in cells."
        )
    return values, units.unit_of(coordinate)


def rounding(values: np.ndarray) -> float:
    """Return the error that their data type may have left in some positions."""
    dtype: Any = values.dtype if values.dtype.kind == "f" else float
    return float(np.finfo(dtype).eps) * float(
        np.abs(values).max(initial=0, where=np.isfinite(values))
    )


def regular_spacing(values: Any, name: Hashable) -> float:
    """Return the signed spacing of an evenly spaced coordinate; 1 for a single value.

    Raises
    ------
    ValueError
        If the values are missing, repeated or unevenly spaced.
    """
    values = np.asarray(values)
    if values.size < 2:
        return 1.0
    exact = values.astype(float)
    if not np.isfinite(exact).all():
        raise ValueError(f"Coordinate {name!r} has missing values. Drop or fill those labels.")
    if not np.diff(np.sort(exact)).all():
        raise ValueError(
            f"Coordinate {name!r} has duplicate values. Drop or average them "
            f"(drop_duplicates({name!r})), or treat the samples as scattered with coords=."
        )
    spacing = (exact[-1] - exact[0]) / (exact.size - 1)
    stray = np.abs(exact - exact[0] - spacing * np.arange(exact.size)).max()
    if stray > min(max(_REGULARITY * abs(spacing), rounding(values)), 0.45 * abs(spacing)):
        gaps = np.diff(exact)
        raise IrregularError(
            f"Coordinate {name!r} is not a regular grid: its steps run from {gaps.min():.6g} to "
            f"{gaps.max():.6g}. Sort it, reindex or interpolate it to even steps, or treat the "
            "cells as scattered samples with coords=."
        )
    return _shortest_decimal(float(spacing), rounding(values) / (exact.size - 1))


def _shortest_decimal(value: float, uncertainty: float) -> float:
    # A spacing of 0.1 should label its lags 0.1, 0.2, ..., not 0.09999999999999999.
    candidates = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(number for number in candidates if abs(number - value) <= uncertainty)


def grid_axis(array: xr.DataArray, dim: Hashable) -> Axis:
    """Describe one dimension of an array. Without coordinates its spacing is 1."""
    size = array.sizes[dim]
    if dim not in array.coords:
        return Axis(dim, size)
    values, unit = positions(array[dim])
    spacing = regular_spacing(values, dim)
    precision = rounding(values) / abs(spacing) / (size - 1) if size > 1 else 0.0
    return Axis(dim, size, abs(spacing), unit, spacing < 0, precision)


def _kind_of_unit(axis: Axis) -> object:
    name = str(axis.name).lower()
    if units.is_degrees(axis.unit) or (axis.unit is None and name in _GEOGRAPHIC_NAMES):
        return "degrees"
    if (size := units.metres(axis.unit)) is not None:
        return ("length", size)
    if (size := units.seconds(axis.unit)) is not None:
        return ("time", size)
    return ("time", None) if axis.unit is None and name in _TIME_NAMES else axis.unit


def common_unit(axes: Sequence[Axis]) -> str | None:
    """Return the unit of a distance across these axes, refusing one that mixes units."""
    kinds = [_kind_of_unit(axis) for axis in axes]
    known = {kind for kind in kinds if kind is not None}
    has_time = any(isinstance(kind, tuple) and kind[0] == "time" for kind in known)
    if len(known) > 1 or (has_time and None in kinds):
        listed = " and ".join(f"{axis.name!r} ({axis.unit or 'no units'})" for axis in axes)
        raise ValueError(
            f"One lag cannot mix the units of {listed}. Convert the coordinates to one unit, "
            "leave a dimension out with dims=, or follow a single one with direction=."
        )
    if known == {"degrees"}:
        return "degrees"
    return None if None in kinds or not axes else axes[0].unit


def warn_of_degrees() -> None:
    """Warn that distances are in degrees."""
    warn(
        "Lags are in degrees, and a degree of longitude is shorter than one of latitude away from "
        "the equator. For lags in metres, project the data first: with rioxarray, "
        "da.rio.reproject(da.rio.estimate_utm_crs())."
    )


def warn_if_curvilinear(array: xr.DataArray, dims: Sequence[Hashable]) -> None:
    """Warn when the positions of a grid's cells sit in two-dimensional coordinates."""
    if all(dim in array.coords and array[dim].dtype.kind == "f" for dim in dims):
        return
    names = [
        name
        for name, coordinate in array.coords.items()
        if coordinate.ndim > 1
        and set(coordinate.dims) <= set(dims)
        and (
            units.is_degrees(units.unit_of(coordinate))
            or units.metres(units.unit_of(coordinate))
            or str(name).lower() in _GEOGRAPHIC_NAMES
        )
    ]
    if len(names) > 1:
        warn(
            f"This grid is curvilinear: its positions are in {tuple(names)}, so lags count cells. "
            "For distances, regrid it to evenly spaced projected coordinates, or treat its cells "
            f"as scattered samples with coords={cartesian_order(names)}."
        )
