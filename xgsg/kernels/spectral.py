r"""Power sums of increments at every offset at once, by FFT, with a bound on their error.

With m the mask and a the centred field,

.. math:: \sum_x m(x) m(x+h) (a(x+h) - a(x))^n
    = \sum_{k=0}^n (-1)^k \binom{n}{k} \, (m a^k \star m a^{n-k})(h)

A cross-correlation of f and g by FFT is off by at most a small multiple of
:math:`\epsilon \log_2 N \, \|f\| \|g\|`, so the terms' norms bound the error of their sum.
Arguments are those of `xgsg.kernels.direct`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from math import comb, frexp, ldexp, log2, prod, sqrt

import numpy as np
from scipy import fft

from xgsg.kernels.compilation import kernel, strict_kernel
from xgsg.kernels.threads import in_threads

_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Plan:
    """The parts of a window to correlate, and the transform lengths that avoid wrap-around.

    Only the `axes` along which some offset moves are transformed; the rest are summed over.
    `lowest` and `highest` bound the offsets along them, and `lead` is how far the first points
    start after their partners.
    """

    axes: tuple[int, ...]
    first: tuple[slice, ...]
    second: tuple[slice, ...]
    lead: tuple[int, ...]
    lowest: tuple[int, ...]
    highest: tuple[int, ...]
    lengths: tuple[int, ...]
    slabs: int

    def transformed_cells(self, orders: Sequence[int], complete: bool) -> int:
        """Return the number of cells that go through a transform."""
        forward = (max(orders) + (not complete)) * (1 if self.first == self.second else 2)
        return (forward * self.slabs + len(orders) + (not complete)) * prod(self.lengths)


def make_plan(shape: tuple[int, ...], core: np.ndarray, offsets: np.ndarray) -> Plan:
    """Plan the transforms for offsets that are not all zero."""
    low = [int(column.min()) for column in offsets.T]
    high = [int(column.max()) for column in offsets.T]
    first = tuple(slice(start, stop) for start, stop in core.tolist())
    second = tuple(
        slice(max(part.start + min(below, 0), 0), min(part.stop + max(above, 0), size))
        for part, below, above, size in zip(first, low, high, shape[1:], strict=True)
    )
    axes = tuple(axis for axis in range(3) if low[axis] or high[axis])
    lengths = []
    for axis in axes:
        own, other = first[axis], second[axis]
        ahead = own.stop + max(high[axis], 0) - other.start
        behind = other.stop - own.start - min(low[axis], 0)
        lengths.append(fft.next_fast_len(max(ahead, behind), real=True))
    return Plan(
        axes=axes,
        first=first,
        second=second,
        lead=tuple(first[axis].start - second[axis].start for axis in axes),
        lowest=tuple(low[axis] for axis in axes),
        highest=tuple(high[axis] for axis in axes),
        lengths=tuple(lengths),
        slabs=shape[0] * prod(first[a].stop - first[a].start for a in range(3) if a not in axes),
    )


def power_sums(
    window: np.ndarray,
    offsets: np.ndarray,
    plan: Plan,
    orders: Sequence[int],
    complete: bool,
    threads: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (n, 5) sums of D^0 and of D^order, and for each power a bound on its error."""
    second, present, scale = _centred(window, plan, complete)
    sides = [(second, present)]
    if plan.first != plan.second:
        own = (slice(None), *_own_part(plan))
        sides.append((second[own], None if present is None else present[own]))
    jobs = [(*side, power) for side in sides for power in range(max(orders) + 1)]
    workers = max(1, threads // (len(jobs) - complete * len(sides)))
    spectra = in_threads(lambda job: _spectrum(*job, plan.lengths, workers), jobs, threads)
    partners, firsts = spectra[: max(orders) + 1], spectra[-max(orders) - 1 :]

    sums, errors = np.zeros((5, len(offsets))), np.zeros(5)
    places = _places(offsets, plan)
    growth = _EPSILON * (4 + log2(prod(plan.lengths)) + sqrt(plan.slabs)) / 2

    def correlate(order: int) -> None:
        total = np.zeros(firsts[1][0].shape[1], complex)
        for power in range(order + 1):
            (left, left_norm), (right, right_norm) = firsts[power], partners[order - power]
            _add_products(total, left, right, float((-1) ** power * comb(order, power)))
            errors[order] += growth * comb(order, power) * left_norm * right_norm * scale**order
        np.multiply(_inverse(total, plan, workers).take(places), scale**order, out=sums[order])

    wanted = list(orders) if complete else [0, *orders]
    workers = max(1, threads // len(wanted))
    in_threads(correlate, wanted[::-1], threads)
    sums[0] = _overlaps(plan).take(places) if complete else np.rint(sums[0])
    return sums.T, errors


def _own_part(plan: Plan) -> list[slice]:
    sizes = [plan.first[axis].stop - plan.first[axis].start for axis in plan.axes]
    return [slice(lead, lead + size) for lead, size in zip(plan.lead, sizes, strict=True)]


def _centred(
    window: np.ndarray, plan: Plan, complete: bool
) -> tuple[np.ndarray, np.ndarray | None, np.float64]:
    """Return slabs centred and scaled to order one with zeros in gaps, their mask, the scale."""
    part = window[(slice(None), *plan.second)]
    moved = np.moveaxis(part, [axis + 1 for axis in plan.axes], range(-len(plan.axes), 0))
    slabs = np.array(moved, order="C").reshape(plan.slabs, *moved.shape[-len(plan.axes) :])
    present = None if complete else slabs == slabs
    # A power of two scales exactly, and keeps the norms of fourth powers within range.
    scale = ldexp(1.0, min(max(frexp(_centre(slabs.reshape(plan.slabs, -1)))[1], -1000), 1000))
    slabs *= 1 / scale
    return slabs, present, np.float64(scale)


@kernel
def _centre(slabs: np.ndarray) -> float:
    """Subtract each slab's mean and zero its gaps, in place; return the mean size left."""
    sizes = 0.0
    for slab in range(slabs.shape[0]):
        total, count = 0.0, 0
        for i in range(slabs.shape[1]):
            value = slabs[slab, i]
            count += value == value
            total += value if value == value else 0.0
        mean = total / max(count, 1)
        for i in range(slabs.shape[1]):
            value = slabs[slab, i] - mean
            value = value if value == value else 0.0
            slabs[slab, i] = value
            sizes += abs(value)
    return sizes / slabs.size


@kernel
def _fill_power(padded: np.ndarray, rows: np.ndarray, power: int) -> float:
    """Write rows^power into the start of wider rows; return its sum of squares."""
    total = 0.0
    for row in range(rows.shape[0]):
        for i in range(rows.shape[1]):
            value = rows[row, i]
            square = value * value
            value = (value if power & 1 else 1.0) * (square if power & 2 else 1.0)
            value *= square * square if power & 4 else 1.0
            padded[row, i] = value
            total += value * value
    return total


def _spectrum(
    field: np.ndarray, present: np.ndarray | None, power: int, lengths: Sequence[int], workers: int
) -> tuple[np.ndarray, float]:
    """Return the spectra of mask * field^power, one row a slab, and its Euclidean norm."""
    if power == 0 and present is None:
        # A full box is separable, so its spectrum is a product of one-dimensional ones.
        lines = [fft.fft(np.ones(n), m) for n, m in zip(field.shape[1:], lengths, strict=True)]
        lines[-1] = lines[-1][: lengths[-1] // 2 + 1]
        return reduce(np.multiply.outer, lines).reshape(1, -1), sqrt(field.size)
    rows = np.ascontiguousarray(field if power else present, dtype=float)
    padded = np.zeros((*field.shape[:-1], lengths[-1]))
    squares = _fill_power(
        padded.reshape(-1, lengths[-1]), rows.reshape(-1, field.shape[-1]), max(power, 1)
    )
    # One axis at a time, so that rows of padding are never transformed.
    spectrum = fft.rfft(padded, workers=workers)
    for axis in range(len(lengths) - 1, 0, -1):
        spectrum = fft.fft(spectrum, lengths[axis - 1], axis, overwrite_x=True, workers=workers)
    return np.ascontiguousarray(spectrum).reshape(len(field), -1), sqrt(squares)


@strict_kernel
def _add_products(total: np.ndarray, left: np.ndarray, right: np.ndarray, weight: float) -> None:
    """Add weight * conj(left) * right, summed over slabs. A single row stands for every slab."""
    for slab in range(max(len(left), len(right))):
        first, second = left[slab % len(left)], right[slab % len(right)]
        for i in range(total.size):
            total[i] += weight * (first[i].conjugate() * second[i])


def _shifts(plan: Plan, place: int) -> np.ndarray:
    return np.arange(plan.lowest[place], plan.highest[place] + 1) + plan.lead[place]


def _inverse(spectrum: np.ndarray, plan: Plan, workers: int) -> np.ndarray:
    """Return the correlation over the box from the lowest offset to the highest."""
    result = spectrum.reshape(*plan.lengths[:-1], -1)
    for place in range(len(plan.lengths) - 1):
        result = fft.ifft(result, axis=place, overwrite_x=True, workers=workers)
        result = result.take(_shifts(plan, place), axis=place, mode="wrap")
    result = fft.irfft(result, plan.lengths[-1], workers=workers)
    return result.take(_shifts(plan, -1), axis=-1, mode="wrap")


def _overlaps(plan: Plan) -> np.ndarray:
    """Return the number of pairs over that same box, when no cell is missing."""
    lines = []
    for place, axis in enumerate(plan.axes):
        own, other = (part[axis].stop - part[axis].start for part in (plan.first, plan.second))
        shifts = _shifts(plan, place)
        lines.append(np.maximum(np.minimum(own, other - shifts) - np.maximum(0, -shifts), 0.0))
    return reduce(np.multiply.outer, lines, np.array(float(plan.slabs)))


def _places(offsets: np.ndarray, plan: Plan) -> np.ndarray:
    """Return where each offset lies in that box, flattened."""
    places = np.zeros(len(offsets), np.int64)
    for axis, lowest, highest in zip(plan.axes, plan.lowest, plan.highest, strict=True):
        places *= highest - lowest + 1
        places += offsets[:, axis]
        places -= lowest
    return places
