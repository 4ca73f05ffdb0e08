"""Power sums of increments at offsets along one axis, by FFT, with a bound on their error.

`xgsg.kernels.expansion` gives the formula. Each line's level and a slope common to all are taken
out first, so a steep trend costs no digits. Arguments are those of `xgsg.kernels.routes`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, comb, frexp, ldexp, prod
from typing import NamedTuple

import numpy as np

from xgsg.kernels.expansion import ROUNDING
from xgsg.kernels.lanes import LANES, POINT
from xgsg.kernels.line_transforms import Lines, correlate
from xgsg.kernels.threads import in_threads

# Pieces of a line are so many times as long as its longest step, and no shorter than so many cells.
_STEPS_A_PIECE, _SHORTEST_PIECE = 8, 2048


class _Pieces(NamedTuple):
    """Stretches of every line, whose pairs are added or, with a `sign` of -1, taken away."""

    places: np.ndarray
    length: int
    sign: int


@dataclass(frozen=True, eq=False)
class AxisPlan:
    """The lines of a window along the one axis that offsets follow.

    Attributes
    ----------
    starts, stride
        Where the lines start in the flattened window, and the step along them.
    cells, halo
        The range along them that holds the first points and their partners, and the part of it
        that holds only partners. Pairs are those within `cells` less those within `halo`.
    """

    starts: np.ndarray
    stride: int
    steps: np.ndarray
    cells: range
    halo: range

    @cached_property
    def pieces(self) -> list[_Pieces]:
        """`cells` and `halo`. A few long lines are cut into overlapping pieces, to fill lanes."""
        reach, start = int(abs(self.steps).max()), self.cells.start
        size = max(_STEPS_A_PIECE * reach, _SHORTEST_PIECE)
        count = (len(self.cells) - reach) // size
        count = count if len(self.starts) < LANES // 2 <= count else 0
        places, rest = start + size * np.arange(count), start + size * count
        found = [
            _Pieces(places, size + reach, 1),
            _Pieces(places + size, reach, -1),
            _Pieces(np.array([rest]), self.cells.stop - rest, 1),
            _Pieces(np.array([self.halo.start]), len(self.halo), -1),
        ]
        return [each for each in found if each.places.size and each.length]

    def transformed_cells(self, orders: Sequence[int], complete: bool) -> float:
        """Return the number of cells that go through a transform."""
        reach, cells = int(abs(self.steps).max()), 0
        for places, length, _ in self.pieces:
            strips = ceil(len(self.starts) * places.size / LANES) + 2
            cells += strips * LANES * ceil((length + min(reach, length)) / POINT) * POINT
        return (max(orders) + 1.5 * (not complete)) * cells


def make_plan(shape: tuple[int, ...], core: np.ndarray, offsets: np.ndarray) -> AxisPlan | None:
    """Plan the transforms; None unless all offsets point the same way along one axis."""
    axis = int(np.abs(offsets[0]).argmax())
    steps = offsets[:, axis] * np.sign(offsets[0, axis])
    if steps.min() <= 0 or np.count_nonzero(offsets) > len(offsets):
        return None
    reach, (start, stop) = int(steps.max()), core[axis].tolist()
    if offsets[0, axis] > 0:
        halo = range(stop, min(stop + reach, shape[axis + 1]))
    else:
        halo = range(max(start - reach, 0), start)
    cells = range(min(start, halo.start), max(stop, halo.stop))
    ranges = [np.arange(*span) for span in ((0, shape[0]), *core)]
    ranges[axis + 1] = np.zeros(1, int)
    starts = np.ravel_multi_index(np.ix_(*ranges), shape).ravel()
    return AxisPlan(starts, prod(shape[axis + 2 :]), offsets[:, axis], cells, halo)


def power_sums(
    windows: np.ndarray, plan: AxisPlan, orders: Sequence[int], complete: bool, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each sample's sums of D^0 and of D^order at each offset, and bounds on their error."""
    highest = 2 if max(orders) == 2 else 4
    found = [_of_sample(each.reshape(-1), plan, highest, complete, threads) for each in windows]
    sums, errors = map(np.array, zip(*found, strict=True))
    return sums, errors


def _of_sample(
    flat: np.ndarray, plan: AxisPlan, highest: int, complete: bool, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    levels, slope, scale = _trend(flat, plan.starts, plan.stride, plan.cells)

    # Threads do not inherit the caller's leave to overflow, which only fails the bound.
    @np.errstate(over="ignore", invalid="ignore")
    def add_up(first: int) -> np.ndarray:
        own, table = slice(first, first + size), np.zeros((len(plan.steps) + 1, 5))
        for places, length, sign in plan.pieces:
            if (fits := np.flatnonzero(abs(plan.steps) < length)).size:
                starts = np.add.outer(plan.stride * places, plan.starts[own]).ravel()
                trends = np.add.outer(slope * places, levels[own]).ravel()
                lines = Lines(flat, starts, plan.stride, length, trends, slope, scale)
                sums, bounds = correlate(lines, highest, complete, abs(plan.steps[fits]))
                table[fits] += sign * sums
                table[-1] += bounds
        return table

    size = ceil(len(plan.starts) / threads / LANES) * LANES
    table = np.sum(in_threads(add_up, range(0, len(plan.starts), size), threads), axis=0)
    sums = table[:-1] * np.sign(plan.steps[0]) ** np.arange(5)
    sums[:, 0] = np.rint(sums[:, 0])
    return _with_rises(sums, table[-1], slope * plan.steps, highest)


def _trend(
    flat: np.ndarray, starts: np.ndarray, stride: int, cells: range
) -> tuple[np.ndarray, float, float]:
    """Return each line's level, their slope and a scale, from a few cells. Any give the same sums.

    The first two are multiples of one power of two, so that the trend at every cell is exact. The
    scale is a power of two that keeps the norms of fourth powers within range.
    """
    places = np.array(cells[:: len(cells) // 8 + 1])
    some = flat[starts[:, None] + stride * places]
    rises = (np.diff(some[:: len(some) // 64 + 1]) / np.diff(places)).ravel()
    rises = np.sort(rises[rises == rises])
    slope = rises[rises.size // 2] if rises.size else 0.0
    some = some - slope * places
    present = some == some
    # A line with gaps at all those places takes the level of the others.
    counts, totals = present.sum(axis=1), np.where(present, some, 0).sum(axis=1)
    levels = np.where(counts, totals / np.maximum(counts, 1), totals.sum() / max(counts.sum(), 1))
    quantum = 4 * np.spacing(np.abs(levels).max() + abs(slope) * cells.stop)
    levels, slope = np.rint(levels / quantum) * quantum, np.rint(slope / quantum) * quantum
    # Near overflow there may be no such trend, and one of NaN would turn every cell into a gap.
    if not np.isfinite(levels + slope).all():
        levels, slope = np.zeros(len(some)), 0.0
    exponent = frexp(np.fmax.reduce(abs(some - levels[:, None]), axis=None, initial=0))[1]
    return levels, float(slope), ldexp(1.0, min(max(exponent, -1000), 1000))


def _with_rises(
    sums: np.ndarray, errors: np.ndarray, rises: np.ndarray, highest: int
) -> tuple[np.ndarray, np.ndarray]:
    """Turn the power sums of D less a rise at each offset into those of D, with their bounds."""
    powers = rises[:, None] ** np.arange(5)
    moved, bounds = sums.copy(), np.zeros(sums.shape)
    for order in range(1, highest + 1):
        weights = powers[:, order::-1] * [comb(order, k) for k in range(order + 1)]
        terms = weights * sums[:, : order + 1]
        moved[:, order] = terms.sum(axis=1)
        bounds[:, order] = (abs(weights) * errors[: order + 1] + 16 * ROUNDING * abs(terms)).sum(1)
    return moved, bounds
