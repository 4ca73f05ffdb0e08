"""Power sums along one axis from short transforms of its lines, with a bound on their error.

The sums expand into cross-correlations as in `xgsg.kernels.spectral`. Each line's level and a
slope common to all are taken out first, so a steep trend costs no digits. Arguments are those of
`xgsg.kernels.direct`.
"""

from dataclasses import dataclass
from math import ceil, comb, log2, prod

import numpy as np

from xgsg.kernels.short_transforms import LANES, LENGTH, correlate
from xgsg.kernels.threads import in_threads

_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class SegmentPlan:
    """The lines of a window along the one `axis` that offsets follow.

    `cells` is the range along them that holds the first points and their partners, and `halo` the
    part of it that holds only partners. Pairs are those within `cells` less those within `halo`.
    """

    axis: int
    lines: int
    reach: int
    cells: range
    halo: range

    def work(self) -> tuple[int, int]:
        """Return how many cells are transformed, and how many enter a product of spectra."""
        counts = [ceil(len(part) / LENGTH) for part in (self.cells, self.halo)]
        apart = ceil(self.reach / LENGTH)
        products = sum(min(apart, n) * (2 * n + 1 - min(apart, n)) // 2 for n in counts)
        size = ceil(self.lines / LANES) * LANES * LENGTH
        return size * sum(counts), size * products


def make_plan(shape: tuple[int, ...], core: np.ndarray, offsets: np.ndarray) -> SegmentPlan | None:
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
    lines = shape[0] * prod(np.delete(core[:, 1] - core[:, 0], axis).tolist())
    return SegmentPlan(axis, lines, reach, cells, halo)


def power_sums(
    window: np.ndarray,
    core: np.ndarray,
    offsets: np.ndarray,
    plan: SegmentPlan,
    complete: bool,
    highest: int,
    threads: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums of `xgsg.kernels.direct.power_sums`, and a bound on the error of each."""
    ranges = [np.arange(*span) for span in ((0, len(window)), *core)]
    ranges[plan.axis + 1] = np.zeros(1, int)
    starts = np.ravel_multi_index(np.ix_(*ranges), window.shape).ravel()
    flat, stride = window.reshape(-1), prod(window.shape[plan.axis + 2 :])
    levels, slope = _trend(flat, starts, stride, plan.cells)
    powers = (1, highest - 1) if complete else (0, 4)
    steps = offsets[:, plan.axis]

    # Threads do not inherit the caller's leave to overflow, which only fails the bound.
    @np.errstate(over="ignore", invalid="ignore")
    def add_up(first: int) -> np.ndarray:
        lines = slice(first, first + size)
        (sums, values), (excess, more) = (
            _all_pairs(
                flat,
                starts[lines] + stride * part.start,
                stride,
                len(part),
                (levels[lines] + slope * part.start, slope),
                powers,
                steps,
            )
            for part in (plan.cells, plan.halo)
        )
        return np.vstack([sums - excess, values + more])

    size = ceil(plan.lines / threads / LANES) * LANES
    table = np.sum(in_threads(add_up, range(0, plan.lines, size), threads), axis=0)
    sums = table[:-1] * np.sign(steps[0]) ** np.arange(5)
    sums[:, 0] = np.rint(sums[:, 0])
    return _with_rises(sums, _error_bound(table[-1], plan), slope * steps, highest)


def _trend(
    flat: np.ndarray, starts: np.ndarray, stride: int, cells: range
) -> tuple[np.ndarray, float]:
    """Return each line's level and their slope, from a few cells. Any would give the same sums.

    They are rounded to multiples of one power of two, so that the trend at every cell is exact.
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
    return (
        (levels, float(slope)) if np.isfinite(levels + slope).all() else (np.zeros(len(some)), 0.0)
    )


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
        bounds[:, order] = (abs(weights) * errors[: order + 1] + 8 * _EPSILON * abs(terms)).sum(1)
    return moved, bounds


def _all_pairs(
    flat: np.ndarray,
    starts: np.ndarray,
    stride: int,
    length: int,
    trend: tuple[np.ndarray, float],
    powers: tuple[int, int],
    steps: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the power sums of all pairs abs(steps) apart on some lines, and of their values."""
    if length == 0:
        return np.zeros((len(steps), 5)), np.zeros(5)
    steps = np.minimum(abs(steps), length)
    terms, profile = correlate(flat, starts, stride, length, trend, powers, steps.max())
    sums, running = terms[steps - 1], np.vstack([np.zeros(5), profile]).cumsum(axis=0)
    if powers[0] > 0:
        # Without gaps, the terms that hold only one end of a pair need no transform.
        firsts, partners = running[length - steps], running[-1] - running[steps]
        sums += partners + firsts * (-1) ** np.arange(5)
        sums[:, 0] = len(starts) * (length - steps)
    return sums, running[-1]


def _error_bound(values: np.ndarray, plan: SegmentPlan) -> np.ndarray:
    r"""Bound the error of each power's sum, given the power sums of the centred values a.

    By Hölder's inequality, the norms of :math:`a^k` on a segment and :math:`a^{n-k}` on two more
    have products that add up to at most :math:`2 (2L)^{|1/2 - k/n|} \sum |a|^n`.
    """
    count, second, fourth = np.sqrt(values[::2])
    sizes = np.array([0, count * second, second**2, second * fourth, fourth**2])
    norms = [
        2 * sum(comb(n, k) * (2 * LENGTH) ** abs(0.5 - k / max(n, 1)) for k in range(n + 1))
        for n in range(5)
    ]
    # Equal terms round the same way each time, so a running sum's error grows with its length.
    roundings = 4 + log2(2 * LENGTH) + len(plan.cells) / LENGTH + plan.lines / LANES
    return sizes * (np.array(norms) * roundings + 2 * len(plan.cells)) * _EPSILON / 2
