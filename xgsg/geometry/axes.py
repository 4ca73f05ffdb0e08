"""The positions, spacing and unit of each axis."""

import datetime
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xgsg import units
from xgsg.errors import option, warn
from xgsg.geometry.crs import Reference
from xgsg.geometry.roles import (
    SPACE,
    Role,
    cartesian_order,
    dimension_names,
    geographic_unit,
    lag_dimensions,
    role_of,
)

__all__ = ["Axis", "cartesian_order", "dimension_names", "lag_dimensions"]

_TIME_NAMES = frozenset({"time", "t"})
# National grids and UTM stay well within this error of scale.
_DISTORTION = 0.02
# Coordinates written to a few decimals stray from their grid by about this much of a cell.
_REGULARITY = 5e-3


class IrregularError(ValueError):
    """A coordinate is not evenly spaced."""


class RepeatedError(IrregularError):
    """A coordinate has the same value twice."""


@dataclass(frozen=True)
class Axis:
    """One evenly spaced dimension.

    Attributes
    ----------
    spacing
        Positive, in `unit`.
    precision
        The relative uncertainty of `spacing` that the coordinate's data type leaves.
    scales
        The least and the greatest length that a map projection gives to a unit of ground.
    """

    name: Hashable
    size: int
    spacing: float = 1.0
    unit: str | None = None
    descending: bool = False
    precision: float = 0.0
    scales: tuple[float, float] = (1.0, 1.0)


def _is_temporal(values: np.ndarray) -> bool:
    if values.dtype != object:
        return values.dtype.kind in "mM"
    return hasattr(values.flat[0], "timetuple") or isinstance(values.flat[0], datetime.timedelta)


def positions(coordinate: xr.DataArray) -> tuple[np.ndarray, str | None]:
    """Return a coordinate as numbers with their unit; dates and durations become seconds."""
    if getattr(coordinate.dtype, "tz", None) and coordinate.ndim == 1:
        # Time passes evenly in UTC, whatever the zone's clocks do.
        values = coordinate.to_index().tz_convert(None).to_numpy()  # type: ignore[attr-defined]
    else:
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
    unit = units.unit_of(coordinate)
    return values, unit and unit.split(" since ")[0]


def is_longitude(array: xr.DataArray, name: Hashable) -> bool:
    """Tell whether a coordinate is longitude in degrees, which wraps round at 360."""
    unit = units.unit_of(array[name])
    if unit is not None and not units.is_degrees(unit):
        return False
    if geographic_unit(name, array[name].attrs) == "degrees_east":
        return True
    if unit is not None:
        return unit.lower().endswith(("east", "_e")) or name == "x"
    reference = Reference.of(array) if name == "x" else None
    return reference is not None and reference.unit == "degrees"


def unwrapped(longitudes: np.ndarray) -> np.ndarray:
    """Add a turn to the longitudes on one side of a seam, such as Greenwich, that they straddle."""
    known = np.unique(longitudes[np.isfinite(longitudes)]).astype(float)
    gaps = np.diff(known)
    if not gaps.size or gaps.max() <= 180:
        return longitudes
    return np.where(longitudes <= known[gaps.argmax()], longitudes + np.int16(360), longitudes)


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
        raise RepeatedError(
            f"Coordinate {name!r} has duplicate values. Drop them with drop_duplicates({name!r}), "
            f"average them with groupby({name!r}).mean(), or treat the samples as scattered with "
            f"{option('coords')}."
        )
    spacing = (exact[-1] - exact[0]) / (exact.size - 1)
    stray = np.abs(exact - exact[0] - spacing * np.arange(exact.size)).max()
    if stray > min(max(_REGULARITY * abs(spacing), rounding(values)), 0.45 * abs(spacing)):
        gaps = np.diff(exact)
        is_ordered = (gaps > 0).all() or (gaps < 0).all()
        remedy = "Interpolate it to even steps" if is_ordered else f"Sort it with sortby({name!r})"
        raise IrregularError(
            f"Coordinate {name!r} is not a regular grid: its steps run from {gaps.min():.6g} to "
            f"{gaps.max():.6g}. {remedy}, or treat the cells as scattered samples with "
            f"{option('coords')}. For parts of a grid, give the whole of it {option('by')}."
        )
    return _shortest_decimal(float(spacing), rounding(values) / (exact.size - 1))


def _shortest_decimal(value: float, uncertainty: float) -> float:
    # A spacing of 0.1 should label its lags 0.1, 0.2, ..., not 0.09999999999999999.
    candidates = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(number for number in candidates if abs(number - value) <= uncertainty)


def grid_axes(array: xr.DataArray, dims: Sequence[Hashable]) -> tuple[Axis, ...]:
    """Describe the dimensions of a grid, given in the order (z, y, x)."""
    return on_the_map(array, [grid_axis(array, dim, dims) for dim in dims])


def grid_axis(array: xr.DataArray, dim: Hashable, dims: Sequence[Hashable] = ()) -> Axis:
    """Describe one dimension of a grid over `dims`. Without coordinates its spacing is 1."""
    size, name = array.sizes[dim], _coordinate_along(array, dim, dims)
    if name is None:
        return Axis(dim, size)
    values, unit = positions(array[name].transpose(..., dim))
    # Windows cut from one grid have a row of positions each.
    rows = values.reshape(-1, size)
    rows = rows[np.isfinite(rows).all(axis=1).argmax() :] if len(rows) > 1 else rows
    values = _along_parallel(rows[0], name) if is_longitude(array, name) else rows[0]
    spacing = regular_spacing(values, name)
    strays = np.abs(rows - rows[:, :1] - (rows[0] - rows[0, 0])) if len(rows) > 1 else 0
    if np.any(strays > max(_REGULARITY * abs(spacing), 2 * rounding(rows))):
        raise ValueError(
            f"The steps of {name!r} along {dim!r} differ from frame to frame. Select one frame at "
            f"a time, or count in cells with drop_vars({name!r})."
        )
    precision = rounding(values) / abs(spacing) / (size - 1) if size > 1 else 0.0
    unit = unit or (geographic_unit(name, array[name].attrs) if name != dim else None)
    return Axis(dim, size, abs(spacing), unit, spacing < 0, precision)


def _coordinate_along(
    array: xr.DataArray, dim: Hashable, dims: Sequence[Hashable]
) -> Hashable | None:
    """Name the positions along a dimension: its own, or those of windows cut from a grid."""
    if dim in array.coords:
        return dim
    found = [
        name
        for name, each in array.coords.variables.items()
        if each.ndim == 2
        and set(each.dims) & set(dims) == {dim}
        and role_of(array, name) in SPACE
        and _is_even(each.transpose(..., dim).values)
    ]
    return found[0] if len(found) == 1 else None


def _is_even(rows: np.ndarray) -> bool:
    steps = np.diff(rows.astype(float))
    steps = steps[np.isfinite(steps)]
    slack = _REGULARITY * abs(steps[0]) + 2 * rounding(rows) if steps.size else 0
    return bool(steps.size and steps[0] and np.ptp(steps) <= slack)


def _along_parallel(longitudes: np.ndarray, name: Hashable) -> np.ndarray:
    """Return a grid's longitudes without the jump at a seam, such as from 359 to 0."""
    steps = np.diff(longitudes.astype(float))
    if steps.size < 2 or not np.isfinite(steps).all() or np.abs(steps).max() <= 180:
        return longitudes
    turns = np.append(0, np.cumsum(np.rint(steps / 360))).astype(np.int16)
    joined = longitudes - np.int16(360) * turns
    steps = np.diff(joined)
    if np.ptp(steps) < np.abs(steps).min():
        return joined
    shifted = (
        f"(da[{name!r}] + 180) % 360 - 180" if longitudes.max() > 180 else f"da[{name!r}] % 360"
    )
    raise IrregularError(
        f"Coordinate {name!r} is in two parts, which meet where longitude wraps round. Join them "
        f"with da.assign_coords({{{name!r}: {shifted}}}).sortby({name!r})."
    )


def on_the_map(array: xr.DataArray, axes: Sequence[Axis]) -> tuple[Axis, ...]:
    """Give axes, ordered (z, y, x), the units and the distortion that the array's CRS implies."""
    if (reference := Reference.of(array)) is None:
        return tuple(axes)
    placed = [name for name in array.coords if role_of(array, name) is Role.HORIZONTAL]
    # The CRS describes the grid's own coordinates, and not a longitude that rides along.
    plane = [name for name in placed if name in array.dims or name in ("x", "y")]
    plane = list(cartesian_order(plane or [axis.name for axis in axes if axis.name in placed])[:2])
    unit = next((units.unit_of(array[name]) for name in plane), None) or reference.unit
    scales = (1.0, 1.0)
    if len(plane) == 2 and units.metres(unit):
        ends = [np.nanquantile(array[name].values.astype(float), [0, 0.5, 1]) for name in plane]
        x, y = (each.ravel() for each in np.meshgrid(*ends))
        scales = reference.scales(x, y, unit)
    return tuple(
        replace(axis, unit=axis.unit or unit, scales=scales)
        if axis.name in plane or _coordinate_along(array, axis.name, [axis.name]) in plane
        else axis
        for axis in axes
    )


def _kind_of_unit(axis: Axis) -> object:
    name = str(axis.name).lower()
    if units.is_degrees(axis.unit) or (axis.unit is None and geographic_unit(name, {})):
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
            f"leave a dimension out with {option('dims')}, or follow a single one with "
            f"{option('direction')}."
        )
    if known == {"degrees"}:
        return "degrees"
    return None if None in kinds or not axes else axes[0].unit


def warn_unless_on_ground(axes: Sequence[Axis]) -> None:
    """Warn if distances along these axes are in degrees, or distorted by a map projection."""
    project = "project the data first: with rioxarray, da.rio.reproject(da.rio.estimate_utm_crs())"
    least = min((axis.scales[0] for axis in axes), default=1)
    greatest = max((axis.scales[1] for axis in axes), default=1)
    if any(_kind_of_unit(axis) == "degrees" for axis in axes):
        warn(
            "Lags are in degrees, and a degree of longitude is shorter than one of latitude away "
            f"from the equator. Pass {option('metric', 'ground')} for lags in metres. Or "
            f"{project}. That needs the dimensions to be named x and y, and a "
            "CRS, which da.rio.write_crs(4326) adds."
        )
    elif max(1 - least, greatest - 1) > _DISTORTION:
        warn(
            f"This map projection distorts distances: lags are {least:.3g} to {greatest:.3g} times "
            f"their length on the ground. For true lags, {project}."
        )


def warn_of_unused_positions(array: xr.DataArray, axes: Sequence[Axis]) -> None:
    """Warn when lags count cells although other coordinates say where the cells are."""
    dims = {axis.name for axis in axes}
    counted = {
        axis.name
        for axis in axes
        if axis.unit is None
        and axis.spacing == 1
        and axis.size > 1
        and (axis.name not in array.coords or _is_count(array, axis.name))
    }
    names = [
        name
        for name, coordinate in array.coords.variables.items()
        if name not in array.dims
        and counted & set(coordinate.dims)
        and set(coordinate.dims) <= dims
        and role_of(array, name) in SPACE
    ]
    plane = [name for name in names if role_of(array, name) is Role.HORIZONTAL]
    names = plane if len(plane) > 1 or len(dims) > 1 else names
    if len(names) >= min(len(dims), 2):
        mapped = [name for name in names if not geographic_unit(name, array[name].attrs)]
        names = mapped if len(mapped) > 1 else names
        is_curved = any(array[name].ndim > 1 for name in names)
        warn(
            f"{'This grid is curvilinear: its' if is_curved else 'The'} positions are in "
            f"{tuple(names)}, so lags count cells. For distances, regrid it to evenly spaced "
            "coordinates, or treat its cells as scattered samples with "
            f"{option('coords', cartesian_order(names)[:3])}."
        )


def _is_count(array: xr.DataArray, dim: Hashable) -> bool:
    return array[dim].dtype.kind != "f"
