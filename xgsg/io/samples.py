"""A table's columns to an array: values, positions and the wells that they belong to."""

import json
import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from xgsg.io.cells import Table
from xgsg.io.gridding import on_grid
from xgsg.io.headings import POSITIONS, find_column, role, split_unit
from xgsg.io.labels import AXES, axis, labelled, safe_name
from xgsg.io.missing import blank
from xgsg.io.problems import ReadError, listing, remark
from xgsg.io.request import Request, choose, each
from xgsg.units import describe

_DIGIT = re.compile(r"\d")
_STANDARD_NAMES = {"longitude": "x", "latitude": "y"}
_DEGREES = {"longitude": "degrees_east", "latitude": "degrees_north"}
_ORDER = ("time", "depth", "z", "y", "x")
# Rounder codes, such as -999 and -10000, are plausible positions.
_UNKNOWN_POSITION = (-999.25, -9999.0, -99999.0)


class _Columns:
    """The part that each column of a table plays."""

    def __init__(self, table: Table, headings: list[str], request: Request) -> None:
        self.table, self.headings = table, headings
        self.roles = [role(heading) for heading in headings]
        # Positions such as "12 m" count too, so that they are refused and not passed over.
        self.numeric = [
            column
            for column, found in enumerate(self.roles)
            if table.is_numeric(column)
            or (found in POSITIONS and found != "time" and table.is_numeric(column, _DIGIT.search))
        ]
        value = None if request.variable is None else find_column(request.variable, headings)
        self.group = [find_column(name, headings) for name in each(request.group)]
        if request.coords is None:
            self.places = self._recognised_places(value)
        else:
            self.places = {
                safe_name(name) if isinstance(name, str) else "xyz"[order]: find_column(
                    name, headings
                )
                for order, name in enumerate(each(request.coords))
            }
        self.value = self._default_value(request) if value is None else value
        if self.value in (*self.places.values(), *self.group):
            raise ReadError(f"{headings[self.value]!r} cannot be both the variable and a label.")
        if request.group is None and list(self.places) != ["time"]:
            self.group = self._recognised_group()

    def with_role(self, wanted: str) -> list[int]:
        return [column for column, found in enumerate(self.roles) if found == wanted]

    def _recognised_places(self, value: int | None) -> dict[str, int]:
        found = {}
        for name in POSITIONS:
            columns = [c for c in self.with_role(name) if c in self.numeric and c != value]
            if columns := [column for column in columns if column not in self.group]:
                found[name] = min(columns, key=lambda c: len(split_unit(self.headings[c])[0]))
        plan = ("x", "y") if {"x", "y"} & set(found) else ("longitude", "latitude")
        vertical = next((name for name in ("depth", "z") if name in found), "")
        names = [name for name in (*plan, vertical) if name in found]
        if not names:
            names = sorted({"distance", "time"} & set(found))[:1]
        return {_STANDARD_NAMES.get(name, name): found[name] for name in names}

    def _default_value(self, request: Request) -> int:
        taken = (*self.places.values(), *self.group)
        likely = [c for c in self.numeric if c not in taken and self.roles[c] in (None, "distance")]
        if request.coords is not None:
            likely = likely or [column for column in self.numeric if column not in taken]
        elif self._is_surface() if likely else self._ends_with_value():
            # In "x y z" the last of the positions is what was measured.
            likely.insert(0, self.places.popitem()[1])
        return choose(None, self.headings, "column", likely)

    def _ends_with_value(self) -> bool:
        """Tell whether, with no other numbers in the table, the last position can be a value."""
        last = list(self.places)[-1:]
        if last == ["y"]:
            return self.table.width == 2 and split_unit(self.headings[1])[0].lower() == "y"
        return last in (["z"], ["depth"]) and (len(self.places) > 1 or self.table.width == 1)

    def _is_surface(self) -> bool:
        """Tell whether there is one z for each cell of a grid in x and y."""
        if list(self.places) != ["x", "y", "z"]:
            return False
        x, y, z = (self.table.numbers(column) for column in self.places.values())
        varies = np.isfinite([x, y]).all() and np.unique(z).size > 1
        return bool(varies) and on_grid([y, x]) is not None

    def _recognised_group(self) -> list[int]:
        """Take a well's name as the group, with its site's if holes are lettered site by site."""
        wells, sites = self.with_role("well")[:1], self.with_role("site")[:1]
        if not wells or wells[0] in (self.value, *self.places.values()):
            return []
        names = self.table.labels(wells[0])
        if sites and len(set(zip(self.table.labels(sites[0]), names, strict=True))) > len(
            set(names)
        ):
            return sites + wells
        return wells

    def position(self, name: str, request: Request) -> xr.Variable:
        column = self.places[name]
        stem, unit = split_unit(self.headings[column])
        values = self.table.numbers(column)
        # A code counts only far from the other positions: a grid may well pass through -9999.
        rest = blank(values, _UNKNOWN_POSITION, huge=True)
        lowest = np.nanmin(rest, initial=0)
        codes = [code for code in (*_UNKNOWN_POSITION, *request.codes) if code < 2 * lowest]
        values = blank(values, [code for code in codes if code < -900], huge=True)
        return xr.Variable(
            "sample", values, describe(stem, _DEGREES.get(self.roles[column] or "", unit))
        )


def _group(columns: _Columns, request: Request) -> tuple[str, xr.Variable]:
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


def _other_labels(columns: _Columns) -> dict[str, xr.Variable]:
    """Keep the columns by which a user may want to select or group the samples."""
    used, labels = (columns.value, *columns.places.values(), *columns.group[-1:]), {}
    for column, heading in enumerate(columns.headings):
        if column in used or not heading:
            continue
        stem, unit = split_unit(heading)
        if column not in columns.numeric:
            values = columns.table.labels(column)
            if not any(values):
                continue
        elif columns.roles[column] is None:
            continue
        else:
            try:
                values = columns.table.numbers(column)
            except ReadError:
                values = columns.table.labels(column)
        unit = _DEGREES.get(columns.roles[column] or "", unit)
        name = safe_name((heading if safe_name(stem.lower()) in labels else stem).lower())
        labels[name] = xr.Variable("sample", values, describe(stem, unit))
    return {name: label for name, label in labels.items() if name != "sample"}


def _without_positions(columns: _Columns, values: np.ndarray, request: Request) -> xr.DataArray:
    """Lay out rows that name no place: by their dates, or else one after another."""
    name, unit = split_unit(columns.headings[columns.value])
    if columns.group and request.group is not None:
        raise ReadError("has no known position column to go with group=. Name one in coords=.")
    for column in columns.with_role("time"):
        with suppress(ValueError):
            dates = pd.to_datetime(columns.table.labels(column), format="ISO8601", utc=True)
            if dates.is_unique and not dates.hasnans:
                return labelled(values, {"time": dates.tz_localize(None).values}, name, unit)
    if columns.table.width > 1 and request.spacing is None:
        remark(
            "has no position column with a known name, so its rows were taken as evenly spaced. "
            f"Name the positions in coords=, from {listing(columns.headings)}; or pass shape= "
            "if the rows list a grid."
        )
    return labelled(values, {"x": axis("x", np.arange(values.size), None)}, name, unit)


def _as_raster(array: xr.DataArray, names: list[str]) -> xr.DataArray | None:
    """Arrange samples on the grid that they fill, if they do."""
    if len(names) > 1:
        names = [name for name in names if np.ptp(array[name].values) > 0]
        timed = "time" in array.coords and array["time"].dtype.kind == "f" and "time" not in names
        if timed and np.ptp(blank(array["time"].values, [], huge=True)) > 0:
            names.append("time")
    grid = on_grid([array[name].values for name in names[::-1]]) if names else None
    if grid is None:
        return None
    axes, places = grid
    values = np.full([nodes.size for nodes in axes], np.nan)
    values.flat[places] = array.values
    # Columns of the caller's own naming become x, y and z, in the order given.
    dims = names if len(names) == 1 or set(names) <= set(_ORDER) else ["x", "y", "z", "time"]
    coords = {
        dim: xr.Variable(dim, nodes, array[name].attrs)
        for dim, name, nodes in zip(dims[: len(names)][::-1], names[::-1], axes, strict=True)
    }
    raster = xr.DataArray(values, coords, list(coords), array.name, array.attrs)
    return raster.transpose(*(dim for dim in _ORDER if dim in coords), ...)


def _located(array: xr.DataArray, names: list[str], group: str | None) -> np.ndarray:
    """Tell which rows have a place, and report the values that have none."""
    located = np.all([np.isfinite(array[name].values) for name in names], axis=0)
    if group is not None:
        located &= array[group].values != ""
    what = " or ".join([*names, group] if group else names)
    if not located.any():
        raise ReadError(f"lacks {what} in every row. Name other columns in coords= or group=.")
    if lost := np.sum(~located & np.isfinite(array.values)):
        remark(f"lacks {what} in {lost} of its rows, whose values can be in no pair.")
    return located


def samples(table: Table, headings: list[str], request: Request) -> xr.DataArray:
    """Return one column of a table: as a raster if its rows fill a grid, or else as samples."""
    columns = _Columns(table, headings, request)
    values = table.numbers(columns.value)
    if not columns.places:
        return _without_positions(columns, values, request)
    positions = {name: columns.position(name, request) for name in columns.places}
    coords, names, group = {**_other_labels(columns), **positions}, list(positions), None
    if columns.group:
        group, coords[group] = _group(columns, request)
        vertical = [name for name in names if name in ("depth", "z")]
        wells = coords[group].values
        # Wells seen in plan, or sampled once each, are points between which all the pairs run.
        along_wells = (vertical or len(names) == 1) and any(wells) and len(set(wells)) < len(wells)
        if request.group is None and not along_wells:
            group = None
        elif vertical and request.coords is None and _upright(positions, wells):
            names = vertical
    if "sample" in coords or group in positions:
        raise ReadError("uses one name twice among 'sample', coords= and group=. Pass its number.")
    array = labelled(values, coords, *split_unit(headings[columns.value]), dims=["sample"])
    if array.name in (*coords, "sample"):
        array.name = f"{array.name}_value"
    located = _located(array, names, group)
    if request.grid and group is None and (raster := _as_raster(array[located], names)) is not None:
        return raster
    # Samples of unknown wells must not pair with each other as if they shared one.
    array = array.assign_coords({name: array[name].where(located) for name in names})
    array.attrs["position_coords"] = json.dumps(names)
    return array if group is None else array.assign_attrs(group_coord=group)


def _upright(positions: dict[str, xr.Variable], wells: np.ndarray) -> bool:
    """Tell whether depth alone gives the distances within each well."""
    if "depth" in positions:
        return True
    plan = pd.DataFrame({name: positions[name].values for name in positions if name != "z"})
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
