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
from functools import lru_cache, reduce
from math import ceil, comb, frexp, log2, prod, sqrt
from typing import Any

import numpy as np
from scipy import fft

from xgsg.kernels.compilation import kernel
from xgsg.kernels.threads import in_threads

_EPSILON = float(np.finfo(float).eps)
_CACHED_CELLS = 2**16
# One row for each slab, or one for all; and the Euclidean norm of what was transformed.
Spectrum = tuple[np.ndarray, float]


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

    @property
    def spectrum_shape(self) -> tuple[int, ...]:
        """The shape of one slab's spectrum."""
        return (*self.lengths[:-1], self.lengths[-1] // 2 + 1)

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
    part = window[(slice(None), *plan.second)]
    moved = np.moveaxis(part, [axis + 1 for axis in plan.axes], range(-len(plan.axes), 0))
    slabs = moved.reshape(plan.slabs, *moved.shape[-len(plan.axes) :])
    wanted = list(orders) if complete else [0, *orders]
    # Slabs go a few at a time, so that their spectra never leave the cache.
    size = max(_CACHED_CELLS // prod(plan.lengths), 1)
    shares = np.array_split(np.arange(0, plan.slabs, size), min(threads, ceil(plan.slabs / size)))

    def add_up(starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        totals, norms = np.zeros((len(wanted), prod(plan.spectrum_shape)), complex), np.zeros(5)
        for start in starts:
            some = slabs[start : start + size]
            _add_terms(totals, norms, some, plan, wanted, threads // len(shares))
        return totals, norms

    (totals, norms), *others = in_threads(add_up, shares, threads)
    for more_totals, more_norms in others:
        totals, norms = totals + more_totals, norms + more_norms
    sums, places = np.zeros((5, len(offsets))), _places(offsets, plan)

    def invert(row: int) -> None:
        correlation = _inverse(totals[row], plan, max(1, threads // len(wanted)))
        correlation.take(places, out=sums[wanted[row]], mode="clip")

    in_threads(invert, range(len(wanted)), threads)
    sums[0] = _overlaps(plan).take(places) if complete else np.rint(sums[0])
    # Equal slabs round the same way each time, so their sum's error grows with their number.
    return sums.T, norms * _EPSILON * (4 + log2(prod(plan.lengths)) + plan.slabs) / 2


def _add_terms(
    totals: np.ndarray,
    norms: np.ndarray,
    slabs: np.ndarray,
    plan: Plan,
    orders: Sequence[int],
    threads: int,
) -> None:
    """Add some slabs to the spectrum of each order's sum, and to the norms of its terms.

    Order 0 is among `orders` if and only if cells are missing.
    """
    # Copying in the window's own order first keeps a transposition within the cache.
    field = np.ascontiguousarray(slabs.copy(order="K"))
    present = field == field if 0 in orders else None
    # A power of two scales exactly, and keeps the norms of fourth powers within range.
    exponent = frexp(_centre(field.reshape(len(field), -1)))[1]
    scale = np.ldexp(1.0, min(max(exponent, -1000), 1000))
    field *= 1 / scale
    sides = [(field, present)]
    if plan.first != plan.second:
        own = (slice(None), *_own_part(plan))
        sides.append((field[own], None if present is None else present[own]))
    jobs = [(*side, power) for side in sides for power in range(max(orders), -1, -1)]
    # One allocation for all spectra costs far fewer page faults than one for each.
    memory = np.empty((len(jobs), len(field), *plan.spectrum_shape), complex)
    workers = max(1, threads // (len(jobs) - (present is None) * len(sides)))

    def transform(job: int) -> Spectrum:
        part, mask, power = jobs[job]
        if power < max(orders) or mask is not None or len(part) == 1:
            return _spectrum(memory[job], part, mask, power, plan.lengths, workers)
        # Without gaps the top power meets only the mask, which all slabs share: sum them first.
        half = part if power == 2 else part * part
        summed = np.einsum("i...,i...->...", half, half)[None]
        spectrum, norm = _spectrum(memory[job, :1], summed, None, 1, plan.lengths, workers)
        return spectrum, norm / sqrt(len(part))

    spectra = in_threads(transform, range(len(jobs)), threads)[::-1]
    firsts, partners = spectra[: max(orders) + 1], spectra[-max(orders) - 1 :]

    def multiply(row: int) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            norms[orders[row]] += _add_order(totals[row], firsts, partners, orders[row], scale)

    in_threads(multiply, range(len(orders)), threads)


def _add_order(
    total: np.ndarray, firsts: list[Spectrum], partners: list[Spectrum], order: int, scale: Any
) -> float:
    """Add one order's terms to its spectrum; return the sum of the products of their norms."""
    # Where first points and partners are the same cells, the terms k and n - k are conjugates up
    # to sign: twice the first half gives the real part of an even order, the imaginary of an odd.
    is_mirrored, norm = firsts[0] is partners[0], 0.0
    for power in range(order // 2 + 1 if is_mirrored else order + 1):
        (left, left_norm), (right, right_norm) = firsts[power], partners[order - power]
        weight = comb(order, power) * scale**order * (1 + (is_mirrored and 2 * power < order))
        norm += weight * left_norm * right_norm
        real, imaginary = (1 - order % 2, order % 2) if is_mirrored else (1, 1)
        weight *= (-1) ** power
        _add_products(
            total.view(float),
            left.view(float),
            right.view(float),
            weight * real,
            weight * imaginary,
        )
    return norm


def _own_part(plan: Plan) -> list[slice]:
    sizes = [plan.first[axis].stop - plan.first[axis].start for axis in plan.axes]
    return [slice(lead, lead + size) for lead, size in zip(plan.lead, sizes, strict=True)]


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


@lru_cache(16)
def _box_spectrum(size: int, length: int) -> np.ndarray:
    return fft.fft(np.ones(size), length)


def _spectrum(
    out: np.ndarray,
    field: np.ndarray,
    present: np.ndarray | None,
    power: int,
    lengths: Sequence[int],
    workers: int,
) -> Spectrum:
    """Return the spectra of mask * field^power, one row a slab of `out`, and its norm."""
    if power == 0 and present is None:
        # A full box is separable, so its spectrum is a product of one-dimensional ones.
        *across, along = map(_box_spectrum, field.shape[1:], lengths)
        np.multiply.outer(
            reduce(np.multiply.outer, across, np.ones(())), along[: out.shape[-1]], out=out[0]
        )
        return out[:1].reshape(1, -1), sqrt(field.size)
    source: Any = field if power else present
    filled = out[(slice(None), *map(slice, field.shape[1:-1]))]
    count, squares = max(_CACHED_CELLS // lengths[-1], 1), 0.0
    padded = np.zeros((min(count, field.shape[-2]), lengths[-1]))
    for plane in np.ndindex(field.shape[:-2]):
        for start in range(0, field.shape[-2], count):
            rows = np.ascontiguousarray(source[plane][start : start + count], dtype=float)
            squares += _fill_power(padded, rows, max(power, 1))
            # NumPy's transform can write in place. SciPy's would take fresh pages for each batch,
            # which is slow on Dask workers, since they give memory back at once.
            with np.errstate(over="ignore", invalid="ignore"):
                np.fft.rfft(padded[: len(rows)], out=filled[plane][start : start + count])
    # One axis at a time, so that rows of padding are never transformed.
    for axis in range(field.ndim - 2, 0, -1):
        filled = out[(slice(None), *map(slice, field.shape[1:axis]))]
        filled[(*[slice(None)] * axis, slice(field.shape[axis], None))] = 0
        transformed = fft.fft(filled, axis=axis, overwrite_x=True, workers=workers)
        if not np.may_share_memory(transformed, filled):
            filled[...] = transformed
    return out.reshape(len(field), -1), sqrt(squares)


@kernel
def _add_products(
    total: np.ndarray, left: np.ndarray, right: np.ndarray, real: float, imaginary: float
) -> None:
    """Add conj(left) * right, summed over slabs, with a weight on each of its parts.

    The arrays are complex ones viewed as floats. A single row stands for every slab.
    """
    for slab in range(max(len(left), len(right))):
        first, second = slab % len(left), slab % len(right)
        for i in range(total.size // 2):
            a, b = left[first, 2 * i], left[first, 2 * i + 1]
            c, d = right[second, 2 * i], right[second, 2 * i + 1]
            total[2 * i] += real * (a * c + b * d)
            total[2 * i + 1] += imaginary * (a * d - b * c)


def _shifts(plan: Plan, place: int) -> np.ndarray:
    return np.arange(plan.lowest[place], plan.highest[place] + 1) + plan.lead[place]


def _inverse(spectrum: np.ndarray, plan: Plan, workers: int) -> np.ndarray:
    """Return the correlation over the box from the lowest offset to the highest."""
    result = spectrum.reshape(plan.spectrum_shape)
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
