"""Classes of pairs among scattered samples."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from xgsg.errors import option
from xgsg.geometry.axes import Axis
from xgsg.geometry.keywords import (
    LONGEST_DEFAULT_STEP,
    Direction,
    PairRequest,
    choose_steps,
    parse_request,
)
from xgsg.geometry.lags import Lags, Reach, direction_labels, heading, is_signed, lag_unit, tidy


@dataclass(frozen=True)
class PointLags(Lags):
    """Classes of pairs among points, and the order in which a search visits the points.

    Attributes
    ----------
    lower, upper
        Each lag holds the distances in [lower, upper).
    headings, cosine
        A signed direction holds the pairs whose angle to its unit vector (z, y, x) has at least
        this cosine.
    excluded
        For each of (z, y, x), whether pairs parallel to it are dropped.
    points
        The samples' positions and groups.
    """

    lower: np.ndarray
    upper: np.ndarray
    headings: np.ndarray
    cosine: float
    excluded: np.ndarray
    points: "Points"

    @property
    def reach(self) -> Reach:  # noqa: D102
        return (0, 0), (0, 0), (len(self.points.positions),) * 2

    def shortest(self, most: int) -> "PointLags":  # noqa: D102
        return replace(self, labels=self.labels[:1], lower=self.lower[:1], upper=self.upper[:1])


class Points:
    """Positions along (z, y, x), and groups that no pair may cross.

    The axes give only names and units. A "cell" is the median distance to the nearest neighbour.
    `rounding` is how far a distance may be off through the positions' data type. `lost` marks the
    samples that have no position or group: each has a stand-in position and a group of its own.
    `radius` is that of the sphere along which distances run, or 0 if they are straight.
    """

    radius = 0.0

    def __init__(
        self,
        axes: Sequence[Axis],
        positions: np.ndarray,
        groups: np.ndarray,
        rounding: float,
        lost: np.ndarray | None = None,
    ) -> None:
        self.axes = tuple(axes)
        self.names = tuple(axis.name for axis in axes)
        self.positions = np.pad(positions.astype(float), ((0, 0), (3 - len(axes), 0)))
        self.groups, self.rounding = groups, rounding
        self.lost = np.zeros(len(groups), bool) if lost is None else lost
        self.parts: np.ndarray | None = None

    def regrouped(self, labels: np.ndarray) -> Self:
        """Return these points with each group divided by some integer labels."""
        points = copy.copy(self)
        points.groups = _divided(self.groups, labels)
        return points

    def spanning(self, labels: np.ndarray) -> Self:
        """Return these points with default lags that suit parts of them, such as windows."""
        points = copy.copy(self)
        points.parts = labels
        return points

    def members(self, labels: np.ndarray | None = None) -> list[np.ndarray]:
        """Return the indices of the points of each group, or of each label within each."""
        groups = self.groups if labels is None else _divided(self.groups, labels)
        order = np.argsort(groups, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)

    @cached_property
    def finest(self) -> float:
        """The median distance from a point to the nearest one elsewhere in its group."""
        nearest = [np.empty(0)]
        for members in self.members():
            places = np.unique(self.positions[members], axis=0)
            if len(places) > 1:
                nearest.append(np.ravel(KDTree(places).query(places, k=[2], workers=-1)[0]))
        distances = np.concatenate(nearest)
        if not distances.size:
            raise ValueError(
                "No group has two samples at different positions, so there are no pairs. Check "
                f"{option('coords')} and {option('group')}."
            )
        return float(f"{np.median(distances):.12g}")

    def lags(self, keywords: Mapping[str, Any]) -> PointLags:
        """Return the classes that the pair keywords ask for."""
        request = parse_request(keywords, self.names, self.axes[-1].unit)
        labels, lower, upper = self._distances(request)
        # Lowering the edges a hair files a distance that falls on one in the class above it.
        is_line = len(self.axes) == 1
        return PointLags(
            labels=tidy(labels),
            directions=direction_labels(request),
            signed=np.array([is_line or is_signed(each, request) for each in request.directions]),
            unit=lag_unit(self.axes, request),
            lower=lower * (1 - 1e-10) - self.rounding,
            upper=upper * (1 - 1e-10) - self.rounding,
            headings=np.array([self._heading(direction) for direction in request.directions]),
            cosine=float(np.cos(np.radians(request.tolerance)) - 1e-12),
            excluded=np.isin(np.arange(3) - (3 - len(self.axes)), request.excluded),
            points=self,
        )

    def _heading(self, direction: Direction) -> np.ndarray:
        if direction.offset is None:
            return heading(direction.angle or 0.0)
        vector = np.pad(np.array(direction.offset, dtype=float), (3 - len(self.axes), 0))
        return vector / np.linalg.norm(vector)

    def _sides(self) -> np.ndarray:
        """Return the greatest extent of a group, or of a part of one, along each axis."""
        return np.max([np.ptp(self.positions[own], axis=0) for own in self.members(self.parts)], 0)

    def _diameter(self) -> float:
        """Return a distance that no pair exceeds."""
        sides = self._sides()
        return float(np.linalg.norm(sides[sides > 0] + self.finest))

    def _distances(self, request: PairRequest) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if (edges := request.edges) is not None:
            return (edges[1:] + edges[:-1]) / 2, edges[:-1], edges[1:]
        cell = self.finest
        sides = self._sides()
        sides = sides[sides > 0] / cell + 1 if sides.any() else np.ones(1)
        default = min(sides.min() / 3, LONGEST_DEFAULT_STEP[sides.size])
        steps = choose_steps(request, cell, default, max(self._diameter() / cell, 1), 0.0)
        if request.steps is not None or request.lags is not None:
            return steps * cell, (steps - 0.5) * cell, (steps + 0.5) * cell
        # Scattered pairs are scarce, so the default classes touch and waste none.
        inner = (np.floor((steps[1:] + steps[:-1]) / 2) + 0.5) * cell
        last = (steps[-1] + 0.5) * cell
        if request.max_lag is not None:
            last = min(last, request.max_lag * (1 + 1e-9))
        return steps * cell, np.append(0.0, inner), np.append(inner, last)


def _divided(groups: np.ndarray, labels: np.ndarray) -> np.ndarray:
    labels = labels.astype(np.int64) - labels.min()
    return np.unique(groups * (labels.max() + 1) + labels, return_inverse=True)[1]
