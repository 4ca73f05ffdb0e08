"""The cross-correlations of a slab's powers at a box of shifts, in three stages.

A slab has the three transformed axes (outer, middle, inner); in a plane the middle one is one cell.

1. Strips of eight columns are transformed along the outer axis.
2. Each *band* of eight outer frequencies is turned so that they share a point, transformed along
   the other axes, multiplied and transformed back, all in cache. Only the shifts asked for are
   kept, and turned again.
3. Those are transformed back along the outer axis.

So the field's spectra go to memory once and come back once.
"""

from functools import cache
from math import frexp, ldexp
from typing import NamedTuple

import numpy as np

from xgsg.kernels.compilation import inlined_kernel, inner_kernel, kernel
from xgsg.kernels.expansion import WEIGHTS, fill_power
from xgsg.kernels.lanes import (
    LANES,
    POINT,
    conjugate,
    copy_floats,
    load,
    prefetch,
    store,
    transpose,
)
from xgsg.kernels.transforms import ONE, ZERO, transform
from xgsg.kernels.values import frozen

STAGES = 4
# A band takes a little of each strip, so it asks for that many strips ahead.
_AHEAD = 3


class Terms(NamedTuple):
    """The terms of some orders. Order 0 counts the pairs, and is among them if cells are missing.

    Attributes
    ----------
    weights
        For each order, those of its terms. Where the cells are mirrored, the terms k and n - k are
        conjugates up to sign, so only the first half is summed, with half of any middle term.
    powers
        How many powers of the field they hold, from 0.
    is_mirrored
        Whether first points and partners are the same cells, so that they share their spectra.
    """

    orders: np.ndarray
    weights: np.ndarray
    powers: int
    complete: bool
    is_mirrored: bool

    @property
    def planes(self) -> int:
        """How many spectra must be found by transforms."""
        return (self.powers - self.complete) * (2 - self.is_mirrored)


@cache
def terms_of(orders: tuple[int, ...], complete: bool, is_mirrored: bool) -> Terms:
    """Return the terms of the sums of some powers, and of the count if that is not known."""
    wanted = frozen(np.array(orders if complete else (0, *orders), np.int64))
    is_halved = is_mirrored & (2 * np.arange(5) == wanted[:, None])
    return Terms(
        wanted,
        frozen(WEIGHTS[wanted] / (1 + is_halved)),
        max(orders) + 1,
        bool(complete),
        is_mirrored,
    )


class SlabAxis(NamedTuple):
    """How one axis is transformed. Along it, partners are side 0 and first points side 1.

    Attributes
    ----------
    spans
        The cells that each side covers.
    kept
        For each shift, its point after the transform back.
    """

    length: int
    steps: np.ndarray
    spans: tuple[tuple[int, int], ...]
    kept: np.ndarray


class Layout(NamedTuple):
    """The three axes, and what a band needs.

    Attributes
    ----------
    ordered
        Where each point of a band lies in the order of its frequencies.
    outer_masks, band_masks
        For each side, the spectrum of ones on its cells: along the outer axis as a point for each
        band, and over a band.
    """

    outer: SlabAxis
    middle: SlabAxis
    inner: SlabAxis
    ordered: np.ndarray
    outer_masks: np.ndarray
    band_masks: np.ndarray


class Ending(NamedTuple):
    """For the outer axis: the order of its frequencies, the way back, and each shift's factor."""

    ordered: np.ndarray
    steps: np.ndarray
    kept: np.ndarray
    factors: np.ndarray


class Shared(NamedTuple):
    """What the stages hand on, and their results.

    Attributes
    ----------
    spectra, shifted
        The points after stage 1, by (side and power, middle, strip), and after stage 2, by
        (order, strip of shifts, outer frequency).
    scaling
        For each slab, its level and its scale.
    sums
        The results, by (sample, order, outer shift, other shifts).
    """

    spectra: np.ndarray
    shifted: np.ndarray
    scaling: np.ndarray
    sums: np.ndarray


class Scratch(NamedTuple):
    """One thread's working memory, and its sums of squares by (slab, side, power)."""

    cells: np.ndarray
    band: np.ndarray
    totals: np.ndarray
    picked: np.ndarray
    squares: np.ndarray


@kernel
def run(
    slabs: np.ndarray,
    layout: Layout,
    ending: Ending,
    terms: Terms,
    shared: Shared,
    scratch: Scratch,
    steps: tuple[int, int],
    share: tuple[int, int],
) -> None:
    """Do a range of steps, `STAGES` to a slab: its scaling, then the stages.

    `share` (k, n) does only the kth of n parts of each.
    """
    _, rows, strips, floats = shared.spectra.shape
    counts = (1, rows * strips, floats // (LANES * POINT), shared.shifted.shape[1])
    for step in range(steps[0], steps[1]):
        slab, stage = step // STAGES, step % STAGES
        count = counts[stage]
        for part in range(count * share[0] // share[1], count * (share[0] + 1) // share[1]):
            if stage == 0:
                _find_scaling(slabs[slab].reshape(-1), shared.scaling[slab])
            elif stage == 1:
                _transform_strip(slabs, slab, part, layout, terms, shared, scratch)
            elif stage == 2:
                _transform_band(part, layout, terms, shared.spectra, scratch.band)
                for row in range(terms.orders.size):
                    _multiply(part, row, layout, terms, scratch.band, scratch.totals)
                    _invert_band(part, layout, scratch.totals, scratch.picked, shared.shifted[row])
            else:
                sums = shared.sums[slab * len(shared.sums) // len(slabs)]
                scale = shared.scaling[slab, 1]
                _invert_strip(
                    part, ending, terms.orders, shared.shifted, scale, scratch.cells, sums
                )


@inner_kernel
def _find_scaling(cells: np.ndarray, scaling: np.ndarray) -> None:
    total, count, sizes = 0.0, 0, 0.0
    for i in range(cells.size):
        count += cells[i] == cells[i]
        total += cells[i] if cells[i] == cells[i] else 0.0
    mean = total / max(count, 1)
    for i in range(cells.size):
        size = abs(cells[i] - mean)
        sizes += size if size == size else 0.0
    # A power of two scales exactly, and keeps the norms of fourth powers within range.
    scaling[0], scaling[1] = mean, ldexp(1.0, min(max(frexp(sizes / cells.size)[1], -1000), 1000))


@inner_kernel
def _transform_strip(
    slabs: np.ndarray,
    slab: int,
    part: int,
    layout: Layout,
    terms: Terms,
    shared: Shared,
    scratch: Scratch,
) -> None:
    level, inverse = shared.scaling[slab, 0], 1 / shared.scaling[slab, 1]
    row, strip = part // shared.spectra.shape[2], part % shared.spectra.shape[2]
    first = (slab * slabs.shape[1] * slabs.shape[2] + row) * slabs.shape[3] + strip * LANES
    for side in range(2 - terms.is_mirrored):
        if not _is_used(layout, side, row, strip):
            continue
        low, high = layout.inner.spans[side]
        lanes = low - strip * LANES, high - strip * LANES
        _gather(slabs, first, layout.outer.spans[side], lanes, scratch.cells)
        for power in range(terms.complete, terms.powers):
            line = shared.spectra[_plane(terms, side, power), row, strip]
            squares = fill_power(scratch.cells, level, inverse, power, np.False_, line)
            scratch.squares[slab, side, power] += squares
            transform(line, ZERO, ONE, layout.outer.steps)
            for i in range(scratch.cells.size, line.size):
                line[i] = 0.0


@inlined_kernel
def _is_used(layout: Layout, side: int, row: int, strip: int) -> bool:
    (top, bottom), (low, high) = layout.middle.spans[side], layout.inner.spans[side]
    return top <= row < bottom and low - LANES < strip * LANES < high


@inlined_kernel
def _plane(terms: Terms, side: int, power: int) -> int:
    """Return the place of a spectrum. Without gaps the mask's is known, and takes none."""
    return side * (terms.powers - terms.complete) + power - terms.complete


@inner_kernel
def _gather(
    slabs: np.ndarray, first: int, span: tuple[int, int], lanes: tuple[int, int], cells: np.ndarray
) -> None:
    """Copy some lanes of a strip, its second half as imaginary parts, with NaN for the rest."""
    half, stride, flat = cells.size // POINT, slabs.shape[2] * slabs.shape[3], slabs.reshape(-1)
    for i in range(cells.size):
        cells[i] = np.nan
    for at in range(span[0], span[1]):
        place = at * POINT if at < half else (at - half) * POINT + LANES
        if lanes[0] <= 0 and lanes[1] >= LANES:
            copy_floats(flat, first + at * stride, cells, place)
        else:
            for lane in range(max(lanes[0], 0), min(lanes[1], LANES)):
                cells[place + lane] = flat[first + at * stride + lane]


@inner_kernel
def _transform_band(
    band: int, layout: Layout, terms: Terms, spectra: np.ndarray, out: np.ndarray
) -> None:
    (planes, rows, strips, _), length = spectra.shape, layout.inner.length
    gap, per_side = spectra.shape[3] // POINT, terms.powers - terms.complete
    for plane in range(planes):
        start = plane * layout.ordered.size
        for row in range(layout.middle.length):
            target, is_filled = start + row * length, False
            for strip in range((length + LANES - 1) // LANES):
                if _is_used(layout, plane // per_side, row, strip):
                    source = ((plane * rows + row) * strips + strip) * gap + band * LANES
                    for lane in range(LANES):
                        prefetch(spectra, source + _AHEAD * gap + lane)
                    transpose(spectra, source, out, target + strip * LANES)
                    is_filled = True
                else:
                    for lane in range(LANES):
                        store(out, target + strip * LANES + lane, 0j)
            if is_filled:
                transform(out, target, ONE, layout.inner.steps)
        transform(out, start, length, layout.middle.steps)


@inner_kernel
def _multiply(
    band: int, row: int, layout: Layout, terms: Terms, spectra: np.ndarray, totals: np.ndarray
) -> None:
    """Write the spectrum of one of the orders over a band, in the order of its frequencies."""
    size, order, side = layout.ordered.size, terms.orders[row], 1 - terms.is_mirrored
    count = (order // 2 if terms.is_mirrored else order) + 1
    sign, weights = WEIGHTS[order, order] * terms.is_mirrored, terms.weights[row]
    # A mask without gaps is the product of one along each axis, and so is its spectrum.
    first_mask = load(layout.outer_masks[side], band)
    second_mask = load(layout.outer_masks[0], band)
    firsts, seconds = _plane(terms, side, ZERO) * size, _plane(terms, ZERO, order) * size
    for point in range(size):
        left, right = firsts + point, seconds + point
        at = np.uint64(point)
        first = first_mask * layout.band_masks[side, at] if terms.complete else load(spectra, left)
        total = first * conjugate(load(spectra, right)) * weights[0]
        for power in range(1, count):
            left, right = left + size, right - size
            is_mask = terms.complete and power == order
            second = second_mask * layout.band_masks[0, at] if is_mask else load(spectra, right)
            total = total + load(spectra, left) * conjugate(second) * weights[np.uint64(power)]
        store(totals, layout.ordered[at], total + conjugate(total) * sign)


@inner_kernel
def _invert_band(
    band: int, layout: Layout, totals: np.ndarray, picked: np.ndarray, shifted: np.ndarray
) -> None:
    middle, inner = layout.middle, layout.inner
    transform(totals, ZERO, inner.length, middle.steps)
    for row in range(middle.kept.size):
        start = middle.kept[row] * inner.length
        transform(totals, start, ONE, inner.steps)
        for at in range(inner.kept.size):
            store(picked, row * inner.kept.size + at, load(totals, start + inner.kept[at]))
    for strip in range(len(shifted)):
        transpose(picked, strip * LANES, shifted, strip * shifted.shape[1] + band * LANES)


@inner_kernel
def _invert_strip(
    strip: int,
    outer: Ending,
    powers: np.ndarray,
    shifted: np.ndarray,
    scale: float,
    line: np.ndarray,
    sums: np.ndarray,
) -> None:
    roots, (orders, strips, frequencies, _) = outer.ordered, shifted.shape
    for order in range(orders):
        for at in range(roots.size):
            store(line, roots[at], load(shifted, (order * strips + strip) * frequencies + at))
        transform(line, ZERO, ONE, outer.steps)
        size = scale ** powers[order]
        for shift in range(outer.kept.size):
            factor, start = outer.factors[shift], np.uint64(outer.kept[shift] * POINT)
            for lane in range(np.uint64(LANES)):
                real, imaginary = line[start + lane], line[start + lane + np.uint64(LANES)]
                value = factor.real * real - factor.imag * imaginary
                sums[order, shift, np.uint64(strip * LANES) + lane] += value * size
