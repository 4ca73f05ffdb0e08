"""The cross-correlations of a slab's powers at a box of shifts, in three stages.

A slab has the three transformed axes (outer, middle, inner); in a plane the middle one is one cell.

1. Strips of eight columns are transformed along the outer axis, and turned so that eight outer
   frequencies, a *band*, share a point.
2. Each band is transformed along the other axes, multiplied and transformed back, all in cache.
   Only the shifts asked for are kept, and turned again.
3. Those are transformed back along the outer axis.

So the field's spectra go to memory once and come back once.
"""

from functools import cache
from math import frexp, ldexp
from typing import NamedTuple

import numpy as np

from xgsg.kernels.compilation import inner_kernel, kernel
from xgsg.kernels.expansion import WEIGHTS, fill_power
from xgsg.kernels.lanes import LANES, POINT, conjugate, copy_floats, load, store, transpose
from xgsg.kernels.transforms import ONE, ZERO, transform
from xgsg.kernels.values import frozen

STAGES = 4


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
    spans, masks
        For each side, the cells that it covers, and the spectrum of ones there.
    kept
        For each shift, its point after the transform back.
    """

    steps: np.ndarray
    spans: tuple[tuple[int, int], ...]
    masks: np.ndarray
    kept: np.ndarray


class Layout(NamedTuple):
    """The three axes, and where each point of a band lies in the order of its frequencies."""

    outer: SlabAxis
    middle: SlabAxis
    inner: SlabAxis
    ordered: np.ndarray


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
        The points after stage 1, by (side and power, band, middle, inner), and after stage 2, by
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
    line: np.ndarray
    band: np.ndarray
    totals: np.ndarray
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
    strips = (slabs.shape[3] + LANES - 1) // LANES
    counts = (1, slabs.shape[2] * strips, shared.spectra.shape[1], shared.shifted.shape[1])
    for step in range(steps[0], steps[1]):
        slab, stage = step // STAGES, step % STAGES
        count = counts[stage]
        for part in range(count * share[0] // share[1], count * (share[0] + 1) // share[1]):
            if stage == 0:
                _find_scaling(slabs[slab].reshape(-1), shared.scaling[slab])
            elif stage == 1:
                row, column = part // strips, part % strips * LANES
                _transform_strip(slabs, slab, row, column, layout, terms, shared, scratch)
            elif stage == 2:
                _transform_band(part, layout, terms, shared.spectra, scratch.band)
                _multiply(scratch.band, terms, layout.ordered, scratch.totals)
                _invert_band(part, layout, scratch.totals, scratch.band, shared.shifted)
            else:
                sums = shared.sums[slab * len(shared.sums) // len(slabs)]
                scale = shared.scaling[slab, 1]
                _invert_strip(part, ending, terms.orders, shared.shifted, scale, scratch.line, sums)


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
    row: int,
    column: int,
    layout: Layout,
    terms: Terms,
    shared: Shared,
    scratch: Scratch,
) -> None:
    spectra, line, skipped = shared.spectra, scratch.line, int(terms.complete)
    level, inverse = shared.scaling[slab, 0], 1 / shared.scaling[slab, 1]
    _, bands, rows, columns, _ = spectra.shape
    for side in range(2 - terms.is_mirrored):
        lanes = layout.inner.spans[side][0] - column, layout.inner.spans[side][1] - column
        is_inside = layout.middle.spans[side][0] <= row < layout.middle.spans[side][1]
        if not (is_inside and lanes[0] < LANES and lanes[1] > 0):
            continue
        first = (slab * slabs.shape[1] * rows + row) * slabs.shape[3] + column
        _gather(slabs, first, layout.outer.spans[side], lanes, scratch.cells)
        for power in range(skipped, terms.powers):
            squares = fill_power(scratch.cells, level, inverse, power, np.False_, line)
            scratch.squares[slab, side, power] += squares
            transform(line, ZERO, ONE, layout.outer.steps)
            plane = side * (terms.powers - skipped) + power - skipped
            for band in range(bands):
                place = ((plane * bands + band) * rows + row) * columns + column
                transpose(line, band * LANES, spectra, place)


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
    middle, inner, skipped = layout.middle, layout.inner, int(terms.complete)
    length, size = inner.masks.shape[1], layout.ordered.size
    _, bands, rows, columns, _ = spectra.shape
    for side in range(2 - terms.is_mirrored):
        if terms.complete:
            _fill_mask(band, layout, side, out, side * terms.powers * size)
        low, high = inner.spans[side][0], inner.spans[side][1]
        for power in range(skipped, terms.powers):
            plane = side * (terms.powers - skipped) + power - skipped
            start = (side * terms.powers + power) * size
            for row in range(middle.masks.shape[1]):
                is_inside = middle.spans[side][0] <= row < middle.spans[side][1]
                source, target = (
                    ((plane * bands + band) * rows + row) * columns,
                    start + row * length,
                )
                for at in range(length):
                    if is_inside and low <= at < high:
                        store(out, target + at, load(spectra, source + at))
                    else:
                        store(out, target + at, 0j)
                if is_inside:
                    transform(out, target, ONE, inner.steps)
            transform(out, start, length, middle.steps)


@inner_kernel
def _fill_mask(band: int, layout: Layout, side: int, out: np.ndarray, start: int) -> None:
    """Write the spectrum of a mask without gaps, which is the product of one along each axis."""
    outer, middle, inner = layout.outer.masks, layout.middle.masks, layout.inner.masks
    for lane in range(LANES):
        value = outer[side, band * LANES + lane] if band * LANES + lane < outer.shape[1] else 0j
        out[start * POINT + lane], out[start * POINT + LANES + lane] = value.real, value.imag
    lanes = load(out, start)
    for row in range(middle.shape[1]):
        scaled = lanes * middle[side, row]
        for at in range(inner.shape[1]):
            store(out, start + row * inner.shape[1] + at, scaled * inner[side, np.uint64(at)])


@inner_kernel
def _multiply(spectra: np.ndarray, terms: Terms, places: np.ndarray, totals: np.ndarray) -> None:
    """Write the spectrum of each order to some places of its part of `totals`.

    `spectra` holds ``places.size`` points for each power of the partners, and then as many for the
    first points unless they are the same.
    """
    size, orders, weights = places.size, terms.orders, terms.weights
    firsts = 0 if terms.is_mirrored else terms.powers * size
    for row in range(np.uint64(orders.size)):
        order = orders[row]
        count = (order // 2 if terms.is_mirrored else order) + 1
        sign = WEIGHTS[order, order] * terms.is_mirrored
        for point in range(size):
            left, right = firsts + point, order * size + point
            total = load(spectra, left) * conjugate(load(spectra, right)) * weights[row, 0]
            for power in range(np.uint64(1), np.uint64(count)):
                left, right = left + size, right - size
                product = load(spectra, left) * conjugate(load(spectra, right))
                total = total + product * weights[row, power]
            total = total + conjugate(total) * sign
            place = np.int64(row) * size + places[np.uint64(point)]
            store(totals, place, total)


@inner_kernel
def _invert_band(
    band: int, layout: Layout, totals: np.ndarray, picked: np.ndarray, shifted: np.ndarray
) -> None:
    middle, inner, size = layout.middle, layout.inner, layout.ordered.size
    length, count = inner.masks.shape[1], inner.kept.size
    orders, strips, frequencies, _ = shifted.shape
    for order in range(orders):
        transform(totals, order * size, length, middle.steps)
        for row in range(middle.kept.size):
            start = order * size + middle.kept[row] * length
            transform(totals, start, ONE, inner.steps)
            for at in range(count):
                store(picked, row * count + at, load(totals, start + inner.kept[at]))
        for strip in range(strips):
            place = (order * strips + strip) * frequencies + band * LANES
            transpose(picked, strip * LANES, shifted, place)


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
