"""A table's columns to an array: values, positions and the wells that they belong to."""

import json
import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from xgsg.errors import option
from xgsg.io.cells import Table
from xgsg.io.columns import Parts
from xgsg.io.gridding import on_grid
from xgsg.io.headings import find_column, split_unit
from xgsg.io.labels import AXES, axis, labelled, safe_name
from xgsg.io.problems import ReadError, listing, remark
from xgsg.io.request import Request, choose, each
from xgsg.io.surveys import by_survey

_ORDER = ("time", "depth", "z", "y", "x")


def _group(columns: Parts, request: Request) -> tuple[str, xr.Variable]:
    parts = [columns.table.labels(column) for column in columns.group]
    names = ["-".join(cells) if all(cells) else "" for cells in zip(*parts, strict=True)]
    heading = columns.headings[columns.group[-1]]
    if len(parts) > 1 and request.group is None:
        remark(
            f"names each hole by {listing(columns.headings[c] for c in columns.group)} together."
        )
    asked = each(request.group)[-1] if request.group is not None else None
    name = safe_name(asked if isinstance(asked, str) else heading.lower())
    return name, xr.Variable("sample", np.array(names, dtype=object), {"long_name": heading})


def _other_labels(columns: Parts) -> dict[str, xr.Variable]:
    """Keep the columns by which a user may want to select or group the samples."""
    used, labels = (columns.value, *columns.places.values(), *columns.group[-1:]), {}
    for column, heading in enumerate(columns.headings):
        if (column in used and column not in columns.interval) or not heading:
            continue
        is_text = column not in columns.numeric
        if not (
            is_text or columns.roles[column] or columns.hints[column] in ("from", "to", "date")
        ):
            continue
        label, stem = columns.label(column), split_unit(heading)[0]
        if label.dtype != object or any(label.values):
            labels[safe_name((heading if safe_name(stem.lower()) in labels else stem).lower())] = (
                label
            )
    return {name: label for name, label in labels.items() if name != "sample"}


def _without_positions(columns: Parts, values: np.ndarray, request: Request) -> xr.DataArray:
    """Lay out rows that name no place: by their dates, or else one after another."""
    name, unit = split_unit(columns.headings[columns.value])
    if columns.group and request.group is not None:
        raise ReadError(
            "has no known position column to go with "
            f"{option('group')}. Name one in {option('coords')}."
        )
    for column in columns.with_role("time"):
        with suppress(ValueError):
            dates = pd.to_datetime(columns.table.labels(column), format="ISO8601", utc=True)
            if dates.is_unique and not dates.hasnans:
                columns.report_unused([column], request)
                return labelled(values, {"time": dates.tz_localize(None).values}, name, unit)
    if columns.table.width > 1 and request.spacing is None:
        remark(
            "has no position column with a known name, so its rows were taken as evenly spaced. "
            f"Name the positions in {option('coords')}, from {listing(columns.headings)}; or pass "
            f"{option('shape')} if the rows list a grid."
        )
    return labelled(values, {"x": axis("x", np.arange(values.size), None)}, name, unit)


def _as_raster(array: xr.DataArray, names: list[str]) -> xr.DataArray | None:
    """Arrange samples on the grid that they fill, if they do."""
    if len(names) > 1:
        names = [name for name in names if np.ptp(array[name].values) > 0]
    grid = on_grid([array[name].values for name in names[::-1]]) if names else None
    if grid is None:
        return None
    axes, places = grid
    shape = [nodes.size for nodes in axes]
    values = np.full((*array.shape[:-1], math.prod(shape)), np.nan)
    values[..., places] = array.values
    # Columns of the caller's own naming become x, y and z, in the order given.
    dims = names if len(names) == 1 or set(names) <= set(_ORDER) else ["x", "y", "z"]
    coords = {
        dim: xr.Variable(dim, nodes, array[name].attrs)
        for dim, name, nodes in zip(dims[: len(names)][::-1], names[::-1], axes, strict=True)
    }
    coords = {**{str(dim): array[dim].variable for dim in array.dims[:-1]}, **coords}
    values = values.reshape(*array.shape[:-1], *shape)
    raster = xr.DataArray(values, coords, list(coords), array.name, array.attrs)
    return raster.transpose(*(dim for dim in _ORDER if dim in coords), ...)


def _located(array: xr.DataArray, names: list[str], group: str | None) -> np.ndarray:
    """Tell which rows have a place, and report the values that have none."""
    located = np.all([np.isfinite(array[name].values) for name in names], axis=0)
    if group is not None:
        located &= array[group].values != ""
    what = " or ".join([*names, group] if group else names)
    if not located.any():
        raise ReadError(
            f"lacks {what} in every row. Name other columns in {option('coords')} or "
            f"{option('group')}."
        )
    if lost := np.sum(~located & np.isfinite(array.values)):
        remark(f"lacks {what} in {lost} of its rows, whose values can be in no pair.")
    return located


def samples(table: Table, headings: list[str], request: Request) -> xr.DataArray:
    """Return one column of a table: as a raster if its rows fill a grid, or else as samples."""
    columns = Parts(table, headings, request)
    values = table.numbers(columns.value)
    if not columns.places:
        return _without_positions(columns, values, request)
    positions = {name: columns.position(name, request) for name in columns.places}
    coords, names, group = {**_other_labels(columns), **positions}, list(positions), None
    wells = np.empty(0)
    if columns.group:
        group, coords[group] = _group(columns, request)
        wells = coords[group].values
        names, group = _within_wells(positions, group, wells, columns, request)
    if "sample" in coords or group in positions:
        raise ReadError(
            f"uses one name twice among 'sample', {option('coords')} and {option('group')}. Pass "
            "its number."
        )
    array = labelled(values, coords, *split_unit(headings[columns.value]), dims=["sample"])
    if array.name in (*coords, "sample"):
        array.name = f"{array.name}_value"
    # Samples of unknown wells must not pair with each other as if they shared one.
    located = _located(array, names, group)
    array = array.assign_coords({name: array[name].where(located) for name in names})

    plan = [name for name in positions if name not in names]
    plan = plan if group and _is_fixed(positions, plan, wells) else []
    dates = [] if "time" in (*names, group) else columns.dates()
    keys = [*names, group] if group else names
    array, count = by_survey(array, keys, [columns.label(column) for column in dates])
    # A well that has a place of its own in every survey needs no group.
    is_known = group or (count and len(set(wells)) == array.sizes["sample"])
    used = [columns.places[name] for name in (*names, *plan)] + (columns.group if is_known else [])
    columns.report_unused(used + (dates if count else []), request)

    if request.grid and group is None and all(array[name].dtype.kind == "f" for name in names):
        placed = array.isel(sample=np.isfinite(array[names[0]].values))
        if (raster := _as_raster(placed, names)) is not None:
            return raster
    array.attrs["position_coords"] = json.dumps(names)
    if plan:
        array.attrs["plan_coords"] = json.dumps(plan)
    return array if group is None else array.assign_attrs(group_coord=group)


def _within_wells(
    positions: dict[str, xr.Variable],
    group: str,
    wells: np.ndarray,
    columns: Parts,
    request: Request,
) -> tuple[list[str], str | None]:
    """Return the positions that give the distances within a group, and the group if it is one."""
    names = list(positions)
    vertical = [name for name in names if name in ("depth", "z")]
    # Wells seen in plan, or sampled once each, are points between which all the pairs run.
    along_wells = (vertical or len(names) == 1) and any(wells) and len(set(wells)) < len(wells)
    if request.group is None and not along_wells:
        return names, None
    is_well = any(columns.roles[column] == "well" for column in columns.group)
    # Depth is measured along a well, however that leans.
    is_upright = ("depth" in positions and is_well) or _is_fixed(
        positions, [name for name in names if name not in vertical], wells
    )
    return vertical if vertical and request.coords is None and is_upright else names, group


def _is_fixed(positions: dict[str, xr.Variable], names: list[str], wells: np.ndarray) -> bool:
    """Tell whether each well has one value of some positions."""
    plan = pd.DataFrame({name: positions[name].values for name in names})
    return bool((plan.groupby(wells).nunique() <= 1).all(axis=None)) if plan.size else True


def listed_grid(
    table: Table, headings: list[str], request: Request, shape: Sequence[int]
) -> xr.DataArray:
    """Fold a column that lists one or more grids, x fastest and y rising."""
    wanted = None if request.variable is None else find_column(request.variable, headings) + 1
    column = choose(wanted, headings, "column")
    values, shape = table.numbers(column), [int(size) for size in np.atleast_1d(shape)]
    copies, left_over = divmod(values.size, math.prod(shape))
    if left_over or not copies:
        raise ReadError(
            f"has {values.size:,} rows, which do not fill a grid of {' x '.join(map(str, shape))}: "
            "it is truncated, or the shape is wrong."
        )
    sizes = dict(zip(AXES[-len(shape) :], shape, strict=True))
    coords = {dim: axis(dim, np.arange(size), None) for dim, size in sizes.items()}
    array = labelled(
        values.reshape(copies, *shape),
        coords,
        *split_unit(headings[column]),
        dims=["realization", *coords],
    )
    return array.squeeze([dim for dim in array.dims[:-1] if array.sizes[dim] == 1], drop=True)
