"""Whether an array's cells form a grid or are scattered, and along which dimensions."""

import json
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xgsg.errors import check_choice, option, warn
from xgsg.geometry import axes, constructed, roles, sphere
from xgsg.geometry.grid import Grid
from xgsg.geometry.points import Points
from xgsg.geometry.roles import Role

Names = tuple[Hashable, ...]
# The attributes in which a reader notes the positions and the groups of scattered samples.
LAYOUT_ATTRIBUTES = ("position_coords", "group_coord", "plan_coords")


class Arrangement(NamedTuple):
    """A grid or points, the dimensions that they span, and those that are pooled."""

    layout: Grid | Points
    dims: Names
    pooled: Names


def arrange(array: xr.DataArray, keywords: Mapping[str, Any]) -> Arrangement:
    """Lay out an array as the keywords dims, pool, coords, group and metric say."""
    pooled = roles.dimension_names("dimension to pool", keywords.get("pool"), array.dims)
    coords, group = _scattered_names(array, keywords)
    if group is not None and group in array.dims and array.ndim > 1 and not coords:
        pooled, group = tuple(dict.fromkeys((*pooled, group))), None
    layout: Grid | Points
    if (metric := keywords.get("metric")) is not None:
        check_choice("metric", metric, sphere.METRICS)
    if metric == "ground":
        layout, dims = _on_the_ground(array, keywords, coords, group)
    elif coords:
        layout, dims = _points(array, roles.cartesian_order(coords, ranked=True)[::-1], group)
        _check_dims(array, keywords.get("dims"), coords, group)
    else:
        direction = keywords.get("direction")
        names = roles.lag_dimensions(array, keywords.get("dims"), pooled, direction)
        constructed.refuse_stacked(array, names)
        constructed.warn_of_windows(array, names)
        chosen = set(names) if keywords.get("dims") is not None else roles.followed(direction)
        layout, dims = (
            _grid(array, names, chosen, keywords) if group is None else _points(array, names, group)
        )
    if both := set(pooled) & set(dims):
        raise ValueError(
            f"Lags run over {both.pop()!r}, so it cannot be pooled. {option('pool')} takes batch "
            f"dimensions; use {option('dims')} to say which ones lags run over."
        )
    return Arrangement(layout, dims, pooled)


def cells_of(layout: Grid | Points) -> Grid | None:
    """Return the grid in which a layout keeps its cells, or None if they are in a list."""
    if isinstance(layout, sphere.GroundGrid):
        return layout.cells
    return layout if isinstance(layout, Grid) else None


def _on_the_ground(
    array: xr.DataArray, keywords: Mapping[str, Any], coords: Names, group: Hashable | None
) -> tuple[Points, Names]:
    """Return a grid if rows follow parallels with even longitudes, and otherwise points."""
    names = sphere.geographic_names(array, coords if keywords.get("coords") is not None else ())
    _check_dims(array, keywords.get("dims"), names, group)
    if group is None and keywords.get("coords") is None and set(names) <= set(array.dims):
        with suppress(axes.IrregularError):
            cells = Grid([_parallels(array[names[0]]), axes.grid_axis(array, names[1])])
            return sphere.GroundGrid(cells, array[names[0]].values), names
    flat, dims = _points(array, names, group)
    return sphere.GroundPoints(flat), dims


def _parallels(latitudes: xr.DataArray) -> axes.Axis:
    """Describe latitudes that need only be in order, as those of a Gaussian grid are."""
    steps = np.diff(latitudes.values.astype(float))
    if not ((steps > 0).all() or (steps < 0).all()):
        raise axes.IrregularError
    step = float(steps.mean()) if steps.size else 1.0
    return axes.Axis(latitudes.name, latitudes.size, abs(step), "degrees", step < 0)


def _noted(array: xr.DataArray, attribute: str) -> list[str]:
    names = json.loads(array.attrs.get(attribute, "[]"))
    return [name for name in names if name in array.coords and array[name].ndim]


def _scattered_names(
    array: xr.DataArray, keywords: Mapping[str, Any]
) -> tuple[Names, Hashable | None]:
    """Return the coordinates of positions and of groups, by default those that a reader noted."""
    coords, group = keywords.get("coords"), keywords.get("group")
    noted_group = array.attrs.get("group_coord")
    if coords is None and keywords.get("dims") is None and "position_coords" in array.attrs:
        coords = _noted(array, "position_coords")
        if group not in (None, noted_group) and noted_group in array.coords:
            coords = _across_holes(array, coords, noted_group, group)
    if group is None and coords is not None and noted_group in array.coords:
        group = noted_group
    if group is False:
        group = None
    if group is not None:
        roles.dimension_names("group", [group], list(dict.fromkeys([*array.coords, *array.dims])))
    return roles.dimension_names("coordinate", coords, list(array.coords)), group


def _across_holes(array: xr.DataArray, coords: list[str], hole: Any, group: Any) -> list[str]:
    """Add the holes' places to the depths, for pairs that may run from one hole to another."""
    if plan := _noted(array, "plan_coords"):
        return [*plan, *coords]
    if len(coords) == 1 and group is False and np.unique(array[hole].values.astype(str)).size > 1:
        warn(
            f"Pairs now run from one {hole!r} to another, but their lags count only {coords[0]!r}, "
            f"as if all were in one place. Pass {option('coords', coords[0])} to confirm this."
        )
    return coords


def _check_dims(array: xr.DataArray, dims: Any, coords: Names, group: Hashable | None) -> None:
    """Refuse dims= that the positions contradict, since those decide which cells pair."""
    if dims is None:
        return
    named = roles.dimension_names("dimension", dims, list(dict.fromkeys([*array.dims, *coords])))
    given = {dim for name in named for dim in ([name] if name in array.dims else array[name].dims)}
    spanned = {dim for name in coords for dim in array[name].dims}
    if missed := spanned - given:
        raise ValueError(
            f"The positions {coords} also vary along {sorted(missed, key=str)}, which "
            f"{option('dims')} leaves out. Leave out {option('coords')} for one result at each "
            f"index of those, or {option('dims')} for one in all."
        )
    if extra := given - spanned - (set() if group is None else set(array[group].dims)):
        warn(
            f"Lags follow {coords}, so each index of {sorted(extra, key=str)} gets its own result "
            f"although {option('dims')} names it. Add its coordinate to {option('coords')} for "
            "lags along it."
        )


def _grid(
    array: xr.DataArray, names: Names, chosen: set[Hashable], keywords: Mapping[str, Any]
) -> tuple[Grid | Points, Names]:
    """Return a grid over these dimensions, or the nearest thing if one is unevenly spaced."""
    try:
        described = axes.grid_axes(array, names)
    except axes.IrregularError as error:
        if len(names) > 1:
            return _with_uneven_levels(array, names, chosen, error)
        # Regions, such as boreholes, may well share their depths.
        if isinstance(error, axes.RepeatedError) and keywords.get("by") is None:
            # Along x or y, repeats come from joining pieces that overlap.
            if roles.role_of(array, names[0]) is Role.HORIZONTAL:
                raise
            warn(
                f"Coordinate {names[0]!r} has duplicate values, so the samples are treated as "
                f"scattered. Pass {option('coords', names[0])} to confirm this."
            )
        return _points(array, names, None)
    axes.warn_of_unused_positions(array, described)
    return Grid(described), names


def _with_uneven_levels(
    array: xr.DataArray, names: Names, chosen: set[Hashable], error: ValueError
) -> tuple[Grid | Points, Names]:
    plane = tuple(name for name in names if roles.role_of(array, name) is not Role.VERTICAL)
    if len(plane) != len(names) - 1:
        raise error
    # This raises the error again if the fault is not in the levels.
    described = axes.grid_axes(array, plane)
    (level,) = set(names) - set(plane)
    if len(plane) == 2 and level not in chosen:
        warn(
            f"The levels of {level!r} are uneven, so lags run over {plane} and each level gets "
            f"its own result. Pass {option('dims', plane)} to confirm this, or "
            f"{option('dims', level)} with {option('pool', plane)} for lags across the levels."
        )
        return Grid(described), plane
    warn(
        f"The levels of {level!r} are uneven, so the cells are treated as scattered samples, "
        f"which is slower. Pass {option('dims', plane)} for one result at each level, or "
        f"{option('dims', level)} with {option('pool', plane)} for lags across the levels."
    )
    return _points(array, names, None)


def _points(
    array: xr.DataArray, names: Sequence[Hashable], group: Hashable | None
) -> tuple[Points, Names]:
    used = [array[name] for name in (*names, *([] if group is None else [group]))]
    sizes = {dim: size for dim, size in array.sizes.items() if any(dim in c.dims for c in used)}
    if len(names) > 3 or not sizes:
        raise ValueError(
            f"{option('coords')} takes one to three coordinates that vary between samples, not "
            f"{tuple(names)}."
        )
    sizes = {dim: sizes[dim] for dim in roles.cartesian_order(sizes)[::-1]}

    def spread(coordinate: xr.DataArray, values: np.ndarray) -> np.ndarray:
        return xr.Variable(coordinate.dims, values).set_dims(sizes).values.ravel()

    numbers, units = zip(*(_places(array, name) for name in names), strict=True)
    positions = np.column_stack(list(map(spread, used, numbers))).astype(float)
    groups = np.zeros(len(positions), np.int64)
    if group is not None:
        groups = pd.factorize(spread(used[-1], used[-1].values), sort=True)[0].astype(np.int64)
    lost = ~np.isfinite(positions).all(axis=1) | (groups < 0)
    if lost.all():
        raise ValueError(
            f"No sample has a position in {tuple(names)}. Check {option('coords')} and "
            f"{option('group')}."
        )
    if lost.any():
        warn(f"{lost.sum()} samples have no position or group, so they are in no pair.")
        positions[lost], groups[lost] = (
            positions[~lost][0],
            groups.max() + 1 + np.arange(lost.sum()),
        )
    described = [axes.Axis(name, 2, unit=unit) for name, unit in zip(names, units, strict=True)]
    rounding = max(map(axes.rounding, numbers))
    return Points(axes.on_the_map(array, described), positions, groups, rounding, lost), tuple(
        sizes
    )


def _places(array: xr.DataArray, name: Hashable) -> tuple[np.ndarray, str | None]:
    values, unit = axes.positions(array[name])
    unit = unit or roles.geographic_unit(name, array[name].attrs)
    return axes.unwrapped(values) if axes.is_longitude(array, name) else values, unit
