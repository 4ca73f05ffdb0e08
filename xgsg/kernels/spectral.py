r"""Power sums of increments at every offset at once, by FFT, with a bound on their error.

With m the mask and a the centred field,

.. math:: \sum_x m(x) m(x+h) (a(x+h) - a(x))^n
    = \sum_{k=0}^n (-1)^k \binom{n}{k} \, (m a^k \star m a^{n-k})(h)

A cross-correlation of f and g by FFT is off by at most a small multiple of
:math:`\epsilon \log_2 N \, \|f\| \|g\|`, so the terms' norms bound the error of their sum.
Without gaps, the terms k = 0 and k = n are plain sums over boxes and need no transform.
Arguments are those of `xgsg.kernels.direct`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial, reduce
from math import ceil, comb, frexp, log2, prod

import numpy as np
from scipy import fft

from xgsg.kernels import boxes
from xgsg.kernels.compilation import kernel
from xgsg.kernels.threads import in_threads
from xgsg.kernels.values import frozen

_EPSILON = float(np.finfo(float).eps)
_CACHED_CELLS = 2**16


@dataclass(frozen=True, eq=False)
class SpectralPlan:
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
    offsets: np.ndarray

    @property
    def is_mirrored(self) -> bool:
        """Whether first points and partners are the same cells, so they share their spectra."""
        return self.first == self.second

    def transformed_cells(self, orders: Sequence[int], complete: bool) -> int:
        """Return the number of cells that go through a transform."""
        forward = len(_powers(max(orders), complete)) * (1 if self.is_mirrored else 2)
        return (forward * self.slabs + len(orders) + (not complete)) * prod(self.lengths)

    @property
    def frequencies(self) -> int:
        """The number of frequencies along the last axis, with a zero one to make it even."""
        return self.lengths[-1] // 4 * 2 + 2

    def sizes(self, part: tuple[slice, ...]) -> list[int]:
        """Return the sizes of `first` or `second` along the transformed axes."""
        return [part[axis].stop - part[axis].start for axis in self.axes]

    @cached_property
    def shifts(self) -> list[np.ndarray]:
        """Along each axis, the offsets from the lowest to the highest."""
        return [
            np.arange(low, high + 1) for low, high in zip(self.lowest, self.highest, strict=True)
        ]

    @cached_property
    def places(self) -> np.ndarray:
        """Where each offset lies in the flattened box of `shifts`."""
        places = np.zeros(len(self.offsets), np.int64)
        for axis, shifts in zip(self.axes, self.shifts, strict=True):
            places *= shifts.size
            places += self.offsets[:, axis]
            places -= shifts[0]
        return places

    @cached_property
    def ranges(self) -> list[np.ndarray]:
        """Along each axis, where in `second` the first points of each shift start and stop."""
        found = []
        sides = zip(self.lead, self.sizes(self.first), self.sizes(self.second), strict=True)
        for (lead, own, other), shifts in zip(sides, self.shifts, strict=True):
            starts, stops = np.maximum(lead, -shifts), np.minimum(lead + own, other - shifts)
            found.append(np.array([starts, np.maximum(stops, starts)]))
        return found

    @cached_property
    def ends(self) -> boxes.Boxes:
        """The boxes of the first points, and of their partners, at each shift."""
        sizes = self.sizes(self.second)
        moved = [each + shifts for each, shifts in zip(self.ranges, self.shifts, strict=True)]
        families = [
            [np.clip(each, 0, size) for each, size in zip(family, sizes, strict=True)]
            for family in (self.ranges, moved)
        ]
        return boxes.Boxes.of(sizes, families)

    @cached_property
    def overlaps(self) -> np.ndarray:
        """The number of pairs at each offset, when no cell is missing."""
        lines = [(stops - starts).astype(float) for starts, stops in self.ranges]
        return reduce(np.multiply.outer, lines, np.array(float(self.slabs))).take(self.places)


def make_plan(shape: tuple[int, ...], core: np.ndarray, offsets: np.ndarray) -> SpectralPlan:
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
    return SpectralPlan(
        axes=axes,
        first=first,
        second=second,
        lead=tuple(first[axis].start - second[axis].start for axis in axes),
        lowest=tuple(low[axis] for axis in axes),
        highest=tuple(high[axis] for axis in axes),
        lengths=tuple(lengths),
        slabs=shape[0] * prod(first[a].stop - first[a].start for a in range(3) if a not in axes),
        offsets=offsets,
    )


def power_sums(
    window: np.ndarray, plan: SpectralPlan, orders: Sequence[int], complete: bool, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (n, 5) sums of D^0 and of D^order, and for each power a bound on its error."""
    part = window[(slice(None), *plan.second)]
    others = [axis for axis in range(4) if axis - 1 not in plan.axes]
    moved = part.transpose(*others, *(axis + 1 for axis in plan.axes))
    slabs = moved.reshape(plan.slabs, *plan.sizes(plan.second))
    wanted = tuple(orders) if complete else (0, *orders)
    # Slabs go a few at a time, so that their spectra never leave the cache.
    size = max(_CACHED_CELLS // prod(plan.lengths), 1)
    shares = min(threads, ceil(plan.slabs / size))

    # Threads do not inherit the caller's leave to overflow, which only fails the bound.
    @np.errstate(over="ignore", invalid="ignore")
    def add_up(share: int) -> _Sums:
        found = _Sums(plan, wanted, threads // shares)
        for start in range(share * size, plan.slabs, shares * size):
            found.add(slabs[start : start + size])
        return found

    total, *others_found = in_threads(add_up, range(shares), threads)
    for each in others_found:
        total.merge(each)
    sums = np.zeros((5, len(plan.offsets)))
    sums[list(wanted)] = total.inverted(threads).reshape(len(wanted), -1).take(plan.places, axis=1)
    sums[0] = plan.overlaps if complete else np.rint(sums[0])
    # Equal slabs round the same way each time, so their sum's error grows with their number.
    roundings = 4 + log2(prod(plan.lengths)) + plan.slabs
    errors = total.norms * roundings + total.sizes * 2 * (boxes.ROUNDINGS + plan.slabs / size)
    return sums.T, errors * _EPSILON / 2


def _powers(highest: int, complete: bool) -> range:
    """Return the powers of the field that must be transformed; power 0 is the mask."""
    return range(1, highest) if complete else range(highest + 1)


class _Sums:
    """The sums of some orders over the slabs added so far. Order 0 is one if cells are missing.

    Attributes
    ----------
    spectra
        The transformed terms, by order and shift, but by frequency along the last axis.
    ends
        The terms that are sums over boxes, by order and shift.
    norms, sizes
        For each power, the scale of the errors in those two.
    """

    def __init__(self, plan: SpectralPlan, orders: tuple[int, ...], threads: int) -> None:
        self.plan, self.orders, self.threads = plan, orders, threads
        self.powers = _powers(max(orders), 0 not in orders)
        shape = (len(orders), *(shifts.size for shifts in plan.shifts))
        self.spectra = np.zeros((*shape[:-1], plan.frequencies), complex)
        self.ends, self.norms, self.sizes = np.zeros(shape), np.zeros(5), np.zeros(5)

    def merge(self, other: "_Sums") -> None:
        for name in ("spectra", "ends", "norms", "sizes"):
            setattr(self, name, getattr(self, name) + getattr(other, name))

    def add(self, slabs: np.ndarray) -> None:
        # Copying in the window's own order first keeps a transposition within the cache.
        slabs = frozen(slabs if slabs.flags.c_contiguous else slabs.copy(order="K"))
        means = np.empty(len(slabs))
        # A power of two scales exactly, and keeps the norms of fourth powers within range.
        exponent = frexp(_find_means(slabs.reshape(len(slabs), -1), means))[1]
        scale = np.ldexp(1.0, min(max(exponent, -1000), 1000))
        partners, right = firsts, left = self._transformed(slabs, means, 1 / scale, own=False)
        if not self.plan.is_mirrored:
            firsts, left = self._transformed(slabs, means, 1 / scale, own=True)
        planes, weights = _terms(self.orders, self.powers, self.plan.is_mirrored)
        factors = scale ** np.array(self.orders)
        for (row, first, second), weight in zip(planes, abs(weights).max(axis=1), strict=True):
            self.norms[self.orders[row]] += weight * factors[row] * left[first] * right[second]
        self.spectra += self._correlated(firsts, partners, planes, weights * factors[planes[:, :1]])
        for row, order in enumerate(self.orders if self.powers.start else ()):
            (at_firsts, at_partners), size = self.plan.ends.sums(slabs, means, 1 / scale, order)
            self.ends[row] += (at_partners + (-1) ** order * at_firsts) * scale**order
            self.sizes[order] += size * scale**order

    def _transformed(
        self, slabs: np.ndarray, means: np.ndarray, inverse: float, own: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the spectra of the powers of the first points or of all cells, and their norms."""
        plan, length = self.plan, self.plan.lengths[-1]
        *sizes, columns = plan.sizes(plan.first if own else plan.second)
        *leads, lead = (each * own for each in plan.lead)
        rows = slabs.reshape(-1, slabs.shape[-1])
        numbers: np.ndarray = np.arange(len(rows)).reshape(slabs.shape[:-1])
        numbers = numbers[:, *(slice(at, at + size) for at, size in zip(leads, sizes, strict=True))]
        # One allocation for all spectra costs far fewer page faults than one for each.
        spectra = np.empty(
            (len(self.powers), len(slabs), *plan.lengths[:-1], plan.frequencies), complex
        )
        spectra[..., -1] = 0
        filled = spectra[:, :, *map(slice, sizes), : length // 2 + 1]
        count = min(max(_CACHED_CELLS // (length * len(spectra)), 1), numbers.shape[-1])
        starts = range(0, numbers.shape[-1], count)
        batches = [
            (*at, slice(n, n + count)) for at in np.ndindex(numbers.shape[:-1]) for n in starts
        ]
        shares = min(self.threads, len(batches))

        @np.errstate(over="ignore", invalid="ignore")
        def along_rows(share: int) -> np.ndarray:
            padded, squares = np.zeros((len(spectra), count, length)), np.zeros(len(spectra))
            for batch in batches[share::shares]:
                chosen = numbers[batch].copy()
                centres = means[chosen // (len(rows) // len(slabs))]
                _fill_powers(
                    rows,
                    chosen,
                    centres,
                    inverse,
                    (lead, columns, self.powers.start),
                    padded,
                    squares,
                )
                # NumPy's transform can write in place. SciPy's would take fresh pages for each
                # batch, which is slow on Dask workers, since they give memory back at once.
                np.fft.rfft(padded[:, : chosen.size], out=filled[:, *batch])
            return squares

        squares = sum(in_threads(along_rows, range(shares), shares))
        # One axis at a time, so that rows of padding are never transformed.
        for axis in reversed(range(len(sizes))):
            part = spectra[:, :, *map(slice, sizes[:axis])]
            part[(*[slice(None)] * (axis + 2), slice(sizes[axis], None))] = 0
            done = fft.fft(part, axis=axis + 2, overwrite_x=True, workers=self.threads)
            if not np.may_share_memory(done, part):
                part[...] = done
        return spectra.view(float).reshape(len(spectra), len(slabs), -1), np.sqrt(squares)

    def _correlated(
        self, firsts: np.ndarray, partners: np.ndarray, planes: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """Add up the terms, and turn them into shifts along every axis but the last."""
        plan, is_real = self.plan, not weights[:, 1].any()
        shape = (len(self.orders), *plan.lengths[:-1], self.spectra.shape[-1])
        totals = np.zeros(shape, float if is_real else complex)
        flat, step = totals.view(float).reshape(len(totals), -1), _CACHED_CELLS * 4
        spans = [(at, at + step) for at in range(0, firsts.shape[-1] // 2, step)]
        in_threads(
            partial(_add_products, flat, firsts, partners, planes, weights), spans, self.threads
        )
        for axis, (shifts, lead) in enumerate(zip(plan.shifts[:-1], plan.lead, strict=False), 1):
            totals = _inverse(totals, axis, shifts + lead, self.threads)
        return totals

    def inverted(self, threads: int) -> np.ndarray:
        """Return the sums by order and shift."""
        plan = self.plan
        whole = fft.irfft(self.spectra, plan.lengths[-1], overwrite_x=True, workers=threads)
        self.ends += whole.take(plan.shifts[-1] + plan.lead[-1], axis=-1, mode="wrap")
        return self.ends


def _inverse(spectra: np.ndarray, axis: int, places: np.ndarray, workers: int) -> np.ndarray:
    """Return some places of the inverse transform along an axis that is not the last."""
    whole = fft.ifft(spectra.view(complex), axis=axis, overwrite_x=True, workers=workers)
    found = whole.take(places, axis, mode="wrap")
    if spectra.dtype == complex:
        return found
    # Two real columns went through as one complex column, and their symmetry parts them.
    mirrored = whole.take(-places, axis, mode="wrap").conj()
    parted = np.stack([(found + mirrored) * 0.5, (found - mirrored) * -0.5j], axis=-1)
    return parted.reshape(*found.shape[:-1], -1)


@cache
def _terms(orders: tuple[int, ...], powers: range, is_mirrored: bool) -> tuple[np.ndarray, ...]:
    """List the binomial terms: the places of their order and two powers, and their two weights.

    Where first points and partners are the same cells, the terms k and n - k are conjugates up to
    sign: twice the first half gives the real part of an even order, the imaginary of an odd.
    """
    planes, weights = [], []
    for row, order in enumerate(orders):
        for power in range(powers.start, (order // 2 if is_mirrored else order - powers.start) + 1):
            weight = (-1) ** power * comb(order, power) * (1 + (is_mirrored and 2 * power < order))
            parts = (1 - order % 2, order % 2) if is_mirrored else (1, 1)
            planes.append((row, power - powers.start, order - power - powers.start))
            weights.append((weight * parts[0], weight * parts[1]))
    return np.array(planes), np.array(weights, float)


@kernel
def _find_means(slabs: np.ndarray, means: np.ndarray) -> float:
    """Find each slab's mean; return the mean distance of all cells from those."""
    sizes = 0.0
    for slab in range(slabs.shape[0]):
        total, count = 0.0, 0
        for i in range(slabs.shape[1]):
            value = slabs[slab, i]
            count += value == value
            total += value if value == value else 0.0
        means[slab] = mean = total / max(count, 1)
        for i in range(slabs.shape[1]):
            value = abs(slabs[slab, i] - mean)
            sizes += value if value == value else 0.0
    return sizes / slabs.size


@kernel
def _fill_powers(
    rows: np.ndarray,
    chosen: np.ndarray,
    means: np.ndarray,
    inverse: float,
    span: tuple[int, int, int],
    padded: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Write successive powers of parts of rows into wider rows, and add up their squares.

    `span` holds the first column, the number of columns and the lowest power. Gaps become 0.
    """
    start, count, lowest = span
    for place in range(chosen.size):
        row, mean = rows[chosen[place], start:], means[place]
        for plane in range(len(padded)):
            out, power, total = padded[plane, place], lowest + plane, 0.0
            for i in range(count):
                value = (row[i] - mean) * inverse
                square = value * value
                term = (value if power & 1 else 1.0) * (square if power & 2 else 1.0)
                term = square * square if power == 4 else term
                out[i] = term = term if row[i] == row[i] else 0.0
                total += term * term
            squares[plane] += total


@kernel
def _add_products(
    totals: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    planes: np.ndarray,
    weights: np.ndarray,
    span: tuple[int, int],
) -> None:
    """Add each term's conj(left) * right, summed over slabs, with a weight on each of its parts.

    The arrays are complex ones viewed as floats, but `totals` may hold only real parts. `span` is
    the range of frequencies to do, which go a few at a time so that terms share the cache.
    """
    is_real, end = totals.shape[1] < left.shape[2], min(span[1], left.shape[2] // 2)
    for start in range(span[0], end, 1024):
        count = min(1024, end - start)
        for term in range(len(planes)):
            total = totals[planes[term, 0], start if is_real else 2 * start :]
            real, imaginary = weights[term, 0], weights[term, 1]
            for slab in range(left.shape[1]):
                a = left[planes[term, 1], slab, 2 * start :]
                b = right[planes[term, 2], slab, 2 * start :]
                if is_real:
                    for i in range(count):
                        total[i] += real * (a[2 * i] * b[2 * i] + a[2 * i + 1] * b[2 * i + 1])
                    continue
                for i in range(count):
                    total[2 * i] += real * (a[2 * i] * b[2 * i] + a[2 * i + 1] * b[2 * i + 1])
                    total[2 * i + 1] += imaginary * (
                        a[2 * i] * b[2 * i + 1] - a[2 * i + 1] * b[2 * i]
                    )
