"""The keyword ``metric="ground"``: classes of pairs by their distance along the Earth.

Both layouts here are `Points`, since an offset in cells is no longer one distance. The grid only
finds its pairs faster: all those of one offset from one row are equally far apart.
"""

import copy
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from xgsg import units
from xgsg.errors import option
from xgsg.geometry import axes, roles
from xgsg.geometry.axes import Axis
from xgsg.geometry.crs import Reference
from xgsg.geometry.grid import Grid
from xgsg.geometry.keywords import Direction, PairRequest, choose_steps, parse_request
from xgsg.geometry.lags import Reach, direction_labels, is_signed, tidy
from xgsg.geometry.points import PointLags, Points

METRICS = ("euclidean", "ground")
# The Earth's mean radius, in metres.
RADIUS = 6_371_008.8


def geographic_names(array: xr.DataArray, among: Sequence[Hashable]) -> tuple[Hashable, Hashable]:
    """Return the coordinates of latitude and longitude: two of `among`, or of all."""
    names = among or sorted(array.coords, key=lambda name: name not in array.dims)
    names = [name for name in names if array[name].ndim and array[name].dtype.kind in "iuf"]
    latitude = next((name for name in names if _is_latitude(array, name)), None)
    longitude = next((name for name in names if axes.is_longitude(array, name)), None)
    may_be_degrees = all(units.is_degrees(units.unit_of(array[n]) or "degrees") for n in among)
    if len(among) == 2 and latitude is None and longitude is None and may_be_degrees:
        longitude, latitude = roles.cartesian_order(among, ranked=True)
    if latitude is None or longitude is None or len(among) > 2:
        raise ValueError(
            f"{option('metric', 'ground')} needs one longitude and one latitude, in degrees, and "
            f"the positions are {tuple(names)}. Name the two with {option('coords')}, longitude "
            "first. Projected coordinates are distances already, and need no metric."
        )
    if (extreme := float(abs(array[latitude]).max())) > 90 + 1e-5:
        raise ValueError(
            f"The latitudes in {latitude!r} reach {extreme:g}, beyond the poles. Check that they "
            "are in degrees, and not swapped with the longitudes."
        )
    return latitude, longitude


def _is_latitude(array: xr.DataArray, name: Hashable) -> bool:
    unit = units.unit_of(array[name])
    if unit is not None and not units.is_degrees(unit):
        return False
    if roles.geographic_unit(name, array[name].attrs) == "degrees_north":
        return True
    if unit is not None:
        return unit.lower().endswith(("north", "_n")) or name == "y"
    reference = Reference.of(array) if name == "y" else None
    return reference is not None and reference.unit == "degrees"


def _in_metres(described: Sequence[Axis]) -> list[Axis]:
    return [Axis(axis.name, axis.size, unit="m") for axis in described]


def _extent(latitudes: np.ndarray, span: float) -> np.ndarray:
    """Return the metres across some latitudes, and across a span of longitude at their middle."""
    middle = (latitudes.min() + latitudes.max()) / 2
    return RADIUS * np.array([np.ptp(latitudes), span * np.cos(middle)])


class GroundPoints(Points):
    """Scattered samples, with positions in three dimensions about the Earth's centre."""

    radius = RADIUS

    def __init__(self, flat: Points) -> None:
        super().__init__(_in_metres(flat.axes), flat.positions[:, 1:], flat.groups, 0.0, flat.lost)
        self.latitudes, self.longitudes = np.radians(flat.positions[:, 1:].T)
        # Every longitude at a pole is one place.
        parallel = np.where(np.abs(flat.positions[:, 1]) < 90, np.cos(self.latitudes), 0)
        turn = np.radians(flat.positions[:, 2] % 360)
        places = np.sin(self.latitudes), parallel * np.sin(turn), parallel * np.cos(turn)
        self.positions = RADIUS * np.column_stack(places)

    def _sides(self) -> np.ndarray:
        spans = [(self.latitudes[m], np.ptp(self.longitudes[m])) for m in self.members(self.parts)]
        return np.max([_extent(*each) for each in spans], axis=0)

    def _diameter(self) -> float:
        return RADIUS * min(np.hypot(np.ptp(self.latitudes), np.ptp(self.longitudes)), np.pi)


@dataclass(frozen=True)
class _Rings:
    """The lags of one direction: their places among all the labels, and their bounds in metres."""

    places: np.ndarray
    bounds: np.ndarray
    offset: tuple[int, ...]
    heading: tuple[float, float, float]


@dataclass(frozen=True)
class RowLags(PointLags):
    """Classes of pairs on a longitude-latitude grid, whose offsets change from row to row.

    Attributes
    ----------
    most
        If given, each row has at most this many offsets in a class. They change from row to row,
        so that the rows together stand for the whole class.
    """

    points: "GroundGrid"
    rings: tuple[_Rings, ...]
    most: int | None = None

    @cached_property
    def reach(self) -> Reach:  # noqa: D102
        angle = max(each.bounds[1, -1] for each in self.rings) / RADIUS
        (_, height, width), latitudes = self.points.cells.shape.tolist(), self.points.latitudes
        rows = np.searchsorted(latitudes, latitudes + angle, "right") - np.arange(latitudes.size)
        farthest, step = np.abs(latitudes).max(), self.points.step
        turn = (
            np.arcsin(np.sin(angle) / np.cos(farthest)) if farthest + angle < np.pi / 2 else np.pi
        )
        # Pairs may also run the other way round the Earth.
        columns = int(turn / step) + 1 if (width - 1) * step + turn < 2 * np.pi * 0.999 else width
        up, along = min(int(rows.max()), height - 1), min(columns, width - 1)
        return (0, 0), (up * bool(self.signed.any()), up), (along, along)

    @cached_property
    def longitudes(self) -> np.ndarray:
        """For each difference l of longitude within reach, sin(l / 2)^2 and sin(l)."""
        turns = np.arange(self.reach[2][1] + 1) * self.points.step
        half, whole = (np.where(np.abs(s) > 1e-14, s, 0) for s in np.sin([turns / 2, turns]))
        return np.array([half**2, whole])

    def thinned(self, most: int) -> Self:  # noqa: D102
        return replace(self, most=most)

    def shortest(self, most: int) -> Self:  # noqa: D102
        first = np.zeros(1, np.int64)
        rings = tuple(replace(each, places=first, bounds=each.bounds[:, :1]) for each in self.rings)
        return replace(self, labels=self.labels[:1], rings=rings)


class GroundGrid(Points):
    """Rows at increasing `latitudes`, whose cells are `step` apart in longitude, in radians.

    `cells` is the grid of one sample, which has fewer rows than that if it is a window.
    """

    radius = RADIUS
    cells: Grid

    def __init__(self, cells: Grid, latitudes: np.ndarray) -> None:
        super().__init__(_in_metres(cells.axes), np.empty((0, 2)), np.empty(0, np.int64), 0.0)
        self.cells, self.step = cells, float(np.radians(cells.axes[1].spacing))
        self.latitudes = np.radians(np.clip(np.sort(latitudes.astype(float)), -90, 90))
        height, width = _extent(self.latitudes, self.step)
        self._cell = np.array([height / max(latitudes.size - 1, 1), width])

    def on(self, cells: Grid) -> Self:
        """Return the layout of windows with these cells."""
        window = copy.copy(self)
        window.cells = cells
        return window

    @cached_property
    def finest(self) -> float:
        """The shorter side of a cell at the middle latitude."""
        return float(f"{min(self._cell[self.cells.shape[1:] > 1], default=1):.12g}")

    def lags(self, keywords: Mapping[str, Any]) -> RowLags:  # noqa: D102
        request = parse_request(keywords, self.names, "m")
        parts = [self._rings(each, request) for each in request.directions]
        labels = np.unique(np.concatenate([own for own, _ in parts]))
        headings = np.array([self._heading(each) for each in request.directions])
        cosine, rings = float(np.cos(np.radians(request.tolerance)) - 1e-12), []
        for each, (own, bounds), (_, north, east) in zip(
            request.directions, parts, headings, strict=True
        ):
            is_sector = float(each.offset is None and is_signed(each, request))
            heading = north * is_sector, east * is_sector, cosine
            rings.append(
                _Rings(np.searchsorted(labels, own), bounds, each.offset or (0, 0), heading)
            )
        return RowLags(
            labels=labels,
            directions=direction_labels(request),
            signed=np.array([is_signed(each, request) for each in request.directions]),
            unit="m",
            lower=parts[0][1][0],
            upper=parts[0][1][1],
            headings=headings,
            cosine=cosine,
            excluded=np.isin(np.arange(3) - 1, request.excluded),
            points=self,
            rings=tuple(rings),
        )

    def _heading(self, direction: Direction) -> np.ndarray:
        if direction.offset is None:
            return super()._heading(direction)
        vector = np.append(0, self._cell * direction.offset)
        return vector / (np.linalg.norm(vector) or 1)

    def _rings(self, direction: Direction, request: PairRequest) -> tuple[np.ndarray, np.ndarray]:
        """Return labels and bounds: rings a cell wide, as on a plane."""
        if (edges := request.edges) is not None:
            labels, bounds = (edges[1:] + edges[:-1]) / 2, np.array([edges[:-1], edges[1:]])
        else:
            shape, cell = self.cells.shape[1:], self.finest
            if direction.offset is not None:
                cell = float(np.linalg.norm(self._cell * direction.offset)) or cell
            side = min((shape * self._cell)[shape > 1], default=cell) / cell
            spans = (shape - 1) * (self._cell[0] / RADIUS, self.step)
            possible = RADIUS * min(np.hypot(*spans), np.pi) / cell + 0.5
            default = min(side / 3, self.cells.longest_default)
            steps = choose_steps(request, cell, default, possible, 0.0)
            labels, bounds = steps * cell, np.array([steps - 0.5, steps + 0.5]) * cell
        # Lowering the edges a hair files a distance that falls on one in the class above it.
        return tidy(labels), bounds * (1 - 1e-10)
