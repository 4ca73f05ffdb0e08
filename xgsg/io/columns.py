"""The part that each column of a table plays: value, position, date or hole."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr

from xgsg.errors import option
from xgsg.io.cells import Table
from xgsg.io.gridding import on_grid
from xgsg.io.headings import POSITIONS, find_column, hint, role, split_unit
from xgsg.io.labels import safe_name
from xgsg.io.missing import blank
from xgsg.io.problems import ReadError, listing, remark
from xgsg.io.request import Request, choose, each
from xgsg.io.surveys import as_dates
from xgsg.units import describe

DEGREES = {"longitude": "degrees_east", "latitude": "degrees_north"}
_DIGIT = re.compile(r"\d")
_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d|\d\d?[-/.]\w{1,3}[-/.]\d{4}")
_STANDARD_NAMES = {"longitude": "x", "latitude": "y"}
# Rounder codes, such as -999 and -10000, are plausible positions.
_UNKNOWN_POSITION = (-999.25, -9999.0, -99999.0)
_COARSEST_FIRST = ("year", "yr", "month", "date", "day")


class Parts:
    """The part that each column of a table plays.

    Attributes
    ----------
    value, places, group
        The numbers of the columns that hold the values, each position, and the hole's name.
    interval
        The columns whose middle is the depth, if the rows are intervals along holes.
    """

    def __init__(self, table: Table, headings: list[str], request: Request) -> None:
        self.table, self.headings = table, headings
        self.roles = [role(heading) for heading in headings]
        self.hints = [hint(heading) for heading in headings]
        # Positions such as "12 m" count too, so that they are refused and not passed over.
        self.numeric = [
            column
            for column, found in enumerate(self.roles)
            if table.is_numeric(column)
            or (found in POSITIONS and found != "time" and table.is_numeric(column, _DIGIT.search))
        ]
        value = None if request.variable is None else find_column(request.variable, headings)
        self.group = [find_column(name, headings) for name in each(request.group)]
        self.interval: list[int] = []
        if request.coords is None:
            self.places = self._recognised_places(value)
            self._take_interval(value)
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
        if request.group is None:
            self.group = self._recognised_group()
        if self.group and not self.places:
            # Wells that are read again and again, with no other place than the date.
            dated = [c for c in self.with_role("time") if self._as_dates(c) is not None]
            self.places = {"time": dated[0]} if dated else {}

    def with_role(self, wanted: str) -> list[int]:
        """List the columns whose headings name a part."""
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

    def _take_interval(self, value: int | None) -> None:
        """Place rows at the middle of FROM and TO, unless other columns place them in the hole."""
        free = [column for column in self.numeric if column != value and column not in self.group]
        ends = [next((c for c in free if self.hints[c] == end), None) for end in ("from", "to")]
        if ends[0] is None or ends[1] is None or "depth" in self.places:
            return
        spatial = [column for name, column in self.places.items() if name != "time"]
        if spatial:
            # Collars repeat down a hole. Places that do not are the samples' own.
            rows = np.column_stack([self.table.numbers(column) for column in spatial])
            if 2 * len(np.unique(rows, axis=0)) > len(rows):
                return
        self.interval = [ends[0], ends[1]]
        plan = {name: column for name, column in self.places.items() if name in ("x", "y")}
        self.places = {**plan, "depth": ends[0]}

    def _default_value(self, request: Request) -> int:
        taken = (*self.places.values(), *self.group, *self.interval)
        likely = [c for c in self.numeric if c not in taken and self.roles[c] in (None, "distance")]
        # A year is the value only where nothing else is.
        likely = [column for column in likely if self.hints[column] != "date"] or likely
        if request.coords is not None:
            likely = likely or [column for column in self.numeric if column not in taken]
        elif not self.interval and (self._is_surface() if likely else self._ends_with_value()):
            # In "x y z" the last of the positions is what was measured.
            likely.insert(0, self.places.popitem()[1])
        return choose(None, self.headings, "column", likely)

    def _ends_with_value(self) -> bool:
        """Tell whether, with no other numbers in the table, the last position can be a value."""
        last = list(self.places)[-1:]
        if last == ["y"]:
            others = [
                c for c, part in enumerate(self.roles) if part not in ("identifier", "x", "y")
            ]
            # Beside names of places, x and y are a map whose values are missing.
            labels = [c for c in self.with_role("identifier") if c not in self.numeric]
            is_bare = split_unit(self.headings[self.places["y"]])[0].lower() == "y"
            return "x" in self.places and is_bare and not (others or labels)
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
        """Return one coordinate of the samples."""
        if name != "depth" or not self.interval:
            return self._position(self.places[name], request)
        top, bottom = (self._position(column, request) for column in self.interval)
        unit = top.attrs.get("units", bottom.attrs.get("units"))
        if bottom.attrs.get("units", unit) != unit:
            names = listing(self.headings[column] for column in self.interval)
            raise ReadError(f"gives {names} in different units. Convert one of them.")
        lengths = np.abs(bottom.values - top.values)
        lengths = lengths[lengths > 0]
        if lengths.size and lengths.max() > 2 * lengths.min():
            remark(
                f"has intervals from {lengths.min():g} to {lengths.max():g} long, each taken as a "
                "point at its middle. Long ones vary less: composite them to one length first."
            )
        middles = (top.values + bottom.values) / 2
        return xr.Variable("sample", middles, describe("middle of the interval", unit))

    def _position(self, column: int, request: Request) -> xr.Variable:
        stem, unit = split_unit(self.headings[column])
        if (dates := self._as_dates(column)) is not None:
            return xr.Variable("sample", dates, describe(stem, None))
        values = self.table.numbers(column)
        # A code counts only far from the other positions: a grid may well pass through -9999.
        rest = blank(values, _UNKNOWN_POSITION, huge=True)
        lowest = np.nanmin(rest, initial=0)
        codes = [code for code in (*_UNKNOWN_POSITION, *request.codes) if code < 2 * lowest]
        values = blank(values, [code for code in codes if code < -900], huge=True)
        return xr.Variable(
            "sample", values, describe(stem, DEGREES.get(self.roles[column] or "", unit))
        )

    def _as_dates(self, column: int) -> np.ndarray | None:
        return None if self.table.is_numeric(column) else as_dates(self.table.labels(column))

    def label(self, column: int) -> xr.Variable:
        """Return a column as numbers if it is nothing else, and otherwise as text."""
        stem, unit = split_unit(self.headings[column])
        try:
            is_text = column not in self.numeric
            values = self.table.labels(column) if is_text else self.table.numbers(column)
        except ReadError:
            values = self.table.labels(column)
        attrs = describe(stem, DEGREES.get(self.roles[column] or "", unit))
        return xr.Variable("sample", values, attrs)

    def _kinds(self, column: int) -> int:
        """Count the different entries of a column."""
        values = self.label(column).values
        return len(set(values[values == values].tolist()) - {""})

    def dates(self) -> list[int]:
        """List the columns, not otherwise used, in which rows have different dates."""

        def is_date(column: int) -> bool:
            if self.roles[column] == "time" or self.hints[column] == "date":
                return True
            return column not in self.numeric and self.table.is_numeric(column, _DATE.match)

        def rank(column: int) -> int:
            heading = self.headings[column].lower()
            return next((n for n, word in enumerate(_COARSEST_FIRST) if word in heading), 9)

        taken = (self.value, *self.places.values(), *self.group)
        found = [c for c in range(len(self.headings)) if c not in taken and is_date(c)]
        return sorted((column for column in found if self._kinds(column) > 1), key=rank)

    def report_unused(self, used: Collection[int], request: Request) -> None:
        """Name each column that looks like a position, a date or a hole, and plays no part."""
        free = [
            c for c in range(len(self.headings)) if c not in (self.value, *self.interval, *used)
        ]
        places = [c for c in free if self._is_place(c) and request.coords is None]
        if named := [self.headings[column] for column in places if self._kinds(column) > 1]:
            remark(
                f"has {listing(named)}, which may give positions but did not count towards the "
                f"lags. Name the positions that should in {option('coords')}."
            )
        holes = [c for c in free if self._is_hole(c)]
        # A name for each row is an identifier, which could keep no pair apart.
        holes = [
            c for c in holes if request.group is None and 1 < self._kinds(c) < len(self.table.body)
        ]
        grouped = [self.headings[column] for column in self.group if column in used]
        for column in (*holes, *(column for column in self.dates() if column in free)):
            heading, is_unique = self.headings[column], self._kinds(column) == len(self.table.body)
            remedy = option("group", [*grouped, heading] if grouped else heading)
            remark(
                f"has {heading!r}, which was not used: rows are paired whatever it says."
                + ("" if is_unique else f" To pair only rows that agree in it, pass {remedy}.")
            )

    def _is_hole(self, column: int) -> bool:
        if self.roles[column] == "well" or self.hints[column] == "hole":
            return True
        if self.group or len(self.places) != 1 or self.hints[column] != "line":
            return False
        # Cores that follow one another make one hole. Those whose depths overlap do not.
        (place,) = self.places.values()
        spans = pd.Series(self.label(place).values).groupby(self.label(column).values)
        starts, ends = np.sort(spans.min()), np.sort(spans.max())
        return bool((starts[1:] < ends[:-1]).any())

    def _is_place(self, column: int) -> bool:
        part, suggested = self.roles[column], self.hints[column]
        if part in POSITIONS:
            # Beside a map's own positions, a distance is to a river or a road.
            return part != "time" and (part != "distance" or "y" not in self.places)
        if column not in self.numeric or not self.places:
            return False
        if suggested == "vertical" and not {"z", "depth"} & set(self.places):
            # An elevation places a sample only where several lie above one another.
            rows = pd.DataFrame({c: self.label(c).values for c in self.places.values()})
            return 2 * len(rows.drop_duplicates()) <= len(rows)
        ends = {self.hints[other] for other in self.numeric} >= {"from", "to"}
        return suggested == "plan" or (ends and suggested in ("from", "to"))
