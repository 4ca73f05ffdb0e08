"""The offsets that make up each class of pairs on a regular grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from xgsg import units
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

MOST_OFFSETS = 2**23
# Labels, offsets, and the index of the label that each offset belongs to.
Classes = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class GridLags(Lags):
    """Classes of pairs on a grid.

    Attributes
    ----------
    offsets
        Cells along (z, y, x), towards increasing coordinates. Class c holds the rows
        ``starts[c]:starts[c + 1]``.
    spacings
        The size of a cell along (z, y, x).
    """

    offsets: np.ndarray
    starts: np.ndarray
    spacings: np.ndarray

    @property
    def vectors(self) -> np.ndarray:
        """The offsets in coordinate units."""
        return self.offsets * self.spacings

    @property
    def reach(self) -> Reach:  # noqa: D102
        before, after = self.offsets.min(axis=0, initial=0), self.offsets.max(axis=0, initial=0)
        return tuple(zip((-before).tolist(), after.tolist(), strict=True))

    def members(self, index: int) -> np.ndarray:
        """Return the offsets of one class."""
        return self.offsets[self.starts[index] : self.starts[index + 1]]

    def thinned(self, most: int) -> "GridLags":  # noqa: D102
        kept = [self._spread_out(self.members(index), most) for index in range(self.count)]
        return self._with_members(kept)

    def shortest(self, most: int) -> "GridLags":  # noqa: D102
        singles = []
        for indices in np.arange(self.count).reshape(self.shape):
            first = indices[np.argmax(self.starts[indices + 1] > self.starts[indices])]
            offsets = self._spread_out(self.members(first), most)
            singles += [offsets[place : place + 1] for place in range(most)]
        return replace(self._with_members(singles), labels=np.arange(float(most)))

    def followed_by(self, others: Sequence["GridLags"]) -> "GridLags":
        """Return these classes and some others as one numbered set, which one pass can sum."""
        sets = self, *others
        sizes = np.concatenate([np.diff(each.starts) for each in sets])
        return replace(
            self,
            labels=np.arange(float(sizes.size)),
            directions=None,
            signed=np.array([any(each.signed.any() for each in sets)]),
            offsets=np.concatenate([each.offsets for each in sets]),
            starts=np.append(0, np.cumsum(sizes)),
        )

    def _with_members(self, members: Sequence[np.ndarray]) -> "GridLags":
        starts = np.cumsum([0, *map(len, members)])
        return replace(self, offsets=np.concatenate(members), starts=starts)

    def _spread_out(self, offsets: np.ndarray, most: int) -> np.ndarray:
        if len(offsets) <= most:
            return offsets
        # Each pick is the offset at the widest angle from those picked before it.
        vectors = offsets * (self.spacings / self.spacings.max())
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        picks, nearness = [0], np.zeros(len(offsets))
        while len(picks) < most:
            nearness = np.maximum(nearness, np.abs(vectors @ vectors[picks[-1]]).round(9))
            nearness[picks] = 2
            picks.append(int(nearness.argmin()))
        return offsets[picks]


class Grid:
    """One to three evenly spaced axes, ordered (z, y, x)."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes = tuple(axes)
        self.names = tuple(axis.name for axis in axes)
        self.padding = 3 - len(axes)
        self.shape = np.array([1] * self.padding + [axis.size for axis in axes])
        real = [axis for axis in axes if axis.size > 1] or axes
        self.finest = min(axis.spacing for axis in real)
        self.precision = 2 * max(axis.precision for axis in axes) + 1e-14
        # Cell sizes in finest cells. Exact ratios keep rounding from moving an offset across the
        # edge of a ring.
        ratios = [self._simplified(axis.spacing / self.finest) for axis in axes]
        self.ratios = np.array([1.0] * self.padding + ratios)
        self.longest_default = LONGEST_DEFAULT_STEP[len(real)]

    def _simplified(self, ratio: float) -> float:
        simple = float(Fraction(ratio).limit_denominator(100))
        return simple if abs(simple - ratio) <= self.precision * ratio else ratio

    def lags(self, keywords: Mapping[str, Any]) -> GridLags:
        """Return the classes that the pair keywords ask for."""
        time_unit = next((axis.unit for axis in self.axes if units.seconds(axis.unit)), None)
        request = parse_request(keywords, self.names, time_unit)
        unit = lag_unit(self.axes, request)
        parts = [self._classes(direction, request) for direction in request.directions]
        labels = np.unique(np.concatenate([part[0] for part in parts]))
        offsets = np.concatenate([part[1] for part in parts])
        owners = np.concatenate(
            [
                index * labels.size + np.searchsorted(labels, own_labels)[own]
                for index, (own_labels, _, own) in enumerate(parts)
            ]
        )
        keep = (np.abs(offsets) < self.shape).all(axis=1)
        for axis in request.excluded:
            keep &= np.delete(offsets, self.padding + axis, axis=1).any(axis=1)
        order = np.flatnonzero(keep)[np.argsort(owners[keep], kind="stable")]
        return GridLags(
            labels=labels,
            directions=direction_labels(request),
            signed=np.array([self._is_signed(each, request) for each in request.directions]),
            unit=unit,
            offsets=offsets[order],
            starts=np.searchsorted(owners[order], np.arange(len(parts) * labels.size + 1)),
            spacings=self.ratios * self.finest,
        )

    def _is_signed(self, direction: Direction, request: PairRequest) -> bool:
        # A line has only one direction, so nothing is pooled.
        return len(self.axes) == 1 or is_signed(direction, request)

    def _classes(self, direction: Direction, request: PairRequest) -> Classes:
        if direction.offset is not None:
            return self._multiples(np.array((0,) * self.padding + direction.offset), request)
        labels, offsets, owners = self._rings(request)
        if direction.angle is None or request.tolerance == 90:
            return labels, offsets, owners
        vectors = offsets * self.ratios
        along = vectors @ heading(direction.angle)
        across = np.linalg.norm(np.cross(vectors, heading(direction.angle)), axis=1)
        inside = np.arctan2(across, np.abs(along)) <= np.radians(request.tolerance) + 1e-9
        return labels, np.where(along[:, None] < 0, -offsets, offsets)[inside], owners[inside]

    def _edges_in_cells(self, edges: np.ndarray) -> np.ndarray:
        # Lowering the edges a hair files a lag that falls on one in the class above it.
        return edges / self.finest * (1 - max(self.precision, 1e-10))

    def _multiples(self, offset: np.ndarray, request: PairRequest) -> Classes:
        length = float(np.linalg.norm(offset * self.ratios))
        moving = offset != 0
        possible = int(((self.shape - 1)[moving] // np.abs(offset[moving])).min())
        if (edges := request.edges) is not None:
            cells = self._edges_in_cells(edges)
            steps = np.arange(1, int(min(possible, cells[-1] / length + 1)) + 1)
            owners = np.searchsorted(cells, steps * length, side="right") - 1
            inside = (owners >= 0) & (owners < edges.size - 1)
            return tidy((edges[1:] + edges[:-1]) / 2), steps[inside, None] * offset, owners[inside]
        side = min(self.shape[self.shape > 1], default=1)
        default = min(side / 3, self.longest_default) / np.abs(offset).max()
        steps = choose_steps(request, length * self.finest, default, possible, self.precision)
        return tidy(steps * length * self.finest), steps[:, None] * offset, np.arange(steps.size)

    def _rings(self, request: PairRequest) -> Classes:
        if (edges := request.edges) is not None:
            cells = self._edges_in_cells(edges)
            return tidy((edges[1:] + edges[:-1]) / 2), *self._between(cells[:-1], cells[1:])
        side = min((self.shape * self.ratios)[self.shape > 1], default=1)
        possible = float(np.linalg.norm((self.shape - 1) * self.ratios)) + 0.5
        default = min(side / 3, self.longest_default)
        steps = choose_steps(request, self.finest, default, possible, self.precision)
        lower, upper = (steps - 0.5) * (1 - 1e-13), (steps + 0.5) * (1 - 1e-13)
        return tidy(steps * self.finest), *self._between(lower, upper)

    def _between(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """List one of each pair of opposite offsets whose length is in [lower, upper)."""
        depth, height, width = np.minimum(upper.max() / self.ratios, self.shape - 1).astype(int)
        _check_size((depth + 1) * (2 * height + 1) * lower.size)
        z, y = np.mgrid[: depth + 1, -height : height + 1].reshape(2, -1)[:, height:]
        across = (z * self.ratios[0]) ** 2 + (y * self.ratios[1]) ** 2

        def first_beyond(radius: np.ndarray) -> np.ndarray:
            along = np.sqrt(np.maximum(radius[:, None] ** 2 - across, 0)) / self.ratios[2]
            return np.minimum(np.ceil(along), width + 1).astype(np.int64).ravel()

        first = first_beyond(lower)
        counts = first_beyond(upper) - first
        _check_size(2 * counts.sum())
        owners, rows = np.divmod(np.repeat(np.arange(counts.size), counts), z.size)
        x = np.arange(counts.sum()) + np.repeat(first - np.cumsum(counts) + counts, counts)
        offsets = np.column_stack([z[rows], y[rows], x])
        forward, mirrored = (rows > 0) | (x > 0), (rows > 0) & (x > 0)
        return (
            np.concatenate([offsets[forward], offsets[mirrored] * (1, 1, -1)]),
            np.concatenate([owners[forward], owners[mirrored]]),
        )


def _check_size(count: int) -> None:
    if count > MOST_OFFSETS:
        raise ValueError(
            f"These lags span about {count:,} offsets, and the limit is {MOST_OFFSETS:,}. Ask for "
            f"fewer or shorter lags, follow an axis with {option('direction')}, or coarsen the "
            "data."
        )
