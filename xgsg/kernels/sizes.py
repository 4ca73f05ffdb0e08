"""Histograms of abs(D) in eighths of an octave, which every fit is judged by.

Adding one to a count in memory takes longer than finding its bin. So bins are first written as
bytes, the bytes are turned into one row of bits for each of their own bits, and a bin's count is
the number of ones where those rows spell it. That is all vector work.

Arguments are those of `xgsg.kernels.direct`, but `windows` has a first axis of samples.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from xgsg.kernels.compilation import inlined_kernel, inner_kernel, kernel
from xgsg.kernels.direct import locate, pair_up, run_count
from xgsg.kernels.lanes import intrinsic, pointer
from xgsg.kernels.memory import aligned_empty
from xgsg.kernels.transforms import ZERO
from xgsg.kernels.values import frozen

_OCTAVES = 12
BINS = 8 * _OCTAVES
# The lower edges of the bins, in units. The last bin is open.
EDGES = (np.outer(2.0 ** np.arange(_OCTAVES), 1 + np.arange(8) / 8) - 1).ravel()

# Words in a row of bits, the bytes that are counted at once, and those that a vector loop writes.
_WORDS = 64
_BYTES, _STRIDE = 64 * _WORDS, 32
# So many cells fit the second-level cache beside their partners.
_BAND_CELLS = 2**15
_MISSING = 255
# A scaled size that falls in the last bin, and the bits of a float below those of its bin.
_LARGEST, _DROPPED = 2.0 ** (_OCTAVES + 1) - 1, 49

_HALF = ir.IntType(32)
_REALS, _BITS = (ir.VectorType(each, _STRIDE) for each in (ir.DoubleType(), ir.IntType(64)))
_FOURS = ir.VectorType(_HALF, _STRIDE // 4)


def histograms(
    windows: np.ndarray,
    core: np.ndarray,
    offsets: np.ndarray,
    starts: np.ndarray,
    units: np.ndarray,
) -> np.ndarray:
    """Return the counts by (sample, class, bin), given the units by (sample, class).

    A class holds the offsets between two `starts`.
    """
    counts = np.zeros((*units.shape, BINS), np.int64)
    band = max(_BAND_CELLS // (int(core[2, 1] - core[2, 0]) + 1), 16)
    places = frozen(offsets), frozen(starts), frozen(2 / units), np.empty((band, 5), np.int64)
    waiting = aligned_empty((2 * _BYTES // 8,))
    memory = waiting.view(np.uint8), waiting.view(np.uint64)
    _add_sizes(windows.reshape(len(windows), -1), windows.shape[1:], core, *places, *memory, counts)
    return counts


@kernel
def _add_sizes(
    windows: np.ndarray,
    shape: tuple[int, ...],
    core: np.ndarray,
    offsets: np.ndarray,
    starts: np.ndarray,
    factors: np.ndarray,
    band: np.ndarray,
    waiting: np.ndarray,
    words: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Count each class over a `band` of runs at a time. `waiting` and `words` are one memory."""
    runs, classes = run_count(shape, core), counts.shape[1]
    for first in range(0, runs, len(band)):
        rows = min(len(band), runs - first)
        for at in range(rows):
            band[at, 0], band[at, 1], band[at, 2], band[at, 3], band[at, 4] = locate(
                shape, core, first + at
            )
        for turn in range(len(windows) * classes):
            sample, group, filled = turn // classes, turn % classes, ZERO
            cells, factor, own = windows[sample], factors[sample, group], counts[sample, group]
            for k in range(starts[group], starts[group + 1]):
                dz, dy, dx = offsets[k, 0], offsets[k, 1], offsets[k, 2]
                for at in range(rows):
                    run = band[at, 0], band[at, 1], band[at, 2], band[at, 3], band[at, 4]
                    a, b, size = pair_up(shape, run, dz, dy, dx)
                    _write_bins(cells, a, b, size, factor, waiting, np.uint64(filled))
                    if (filled := filled + int(np.int64(size))) >= _BYTES:
                        filled = _count(waiting, words, filled, own)
            if filled:
                _count(waiting, words, filled, own)


@inlined_kernel
def _write_bins(
    cells: np.ndarray, a: Any, b: Any, size: Any, factor: float, bins: np.ndarray, start: Any
) -> None:
    """Write the end of the exponent and the top of the mantissa of 2 + abs(D) * factor."""
    stride, done = np.uint64(_STRIDE), np.uint64(0)
    while done + stride <= size:
        _write_stride(cells, a + done, b + done, factor, bins, start + done)
        done += stride
    # Running on to a whole vector is quicker than stopping, and the next run overwrites the excess.
    has_room = done < size and max(a, b) + done + stride <= np.uint64(cells.size)
    for i in range(done, done + stride if has_room else size):
        scaled = 2.0 + abs(cells[b + i] - cells[a + i]) * factor
        scaled = _LARGEST if scaled > _LARGEST else scaled
        bins[start + i] = np.float64(scaled).view(np.uint64) >> np.uint64(_DROPPED)


@intrinsic
def _write_stride(typing: Any, cells: Any, a: Any, b: Any, factor: Any, bins: Any, at: Any) -> Any:
    """Write `_STRIDE` bins as the plain loop does, but out of order, which takes half the time."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        places = (pointer(context, builder, cells, values[0], each, _REALS) for each in values[1:3])
        first, second = (builder.load(place, align=8) for place in places)
        found = _narrowed(builder, _scaled(builder, builder.fsub(second, first), values[3]))
        end = pointer(context, builder, bins, values[4], values[5], _FOURS)
        builder.store(found, end, align=1)

    return types.void(cells, a, b, factor, bins, at), lower


def _scaled(builder: Any, differences: Any, factor: Any) -> Any:
    bits = builder.and_(builder.bitcast(differences, _BITS), _BITS(2**63 - 1))
    first = builder.insert_element(_REALS(ir.Undefined), factor, _HALF(0))
    factors = builder.shuffle_vector(first, first, ir.VectorType(_HALF, _STRIDE)(0))
    scaled = builder.fadd(builder.fmul(builder.bitcast(bits, _REALS), factors), _REALS(2.0))
    is_over = builder.fcmp_ordered(">", scaled, _REALS(_LARGEST))
    return builder.select(is_over, _REALS(_LARGEST), scaled)


def _narrowed(builder: Any, scaled: Any) -> Any:
    """Pack the bins of scaled sizes, four to a number."""
    halves, found = builder.bitcast(scaled, ir.VectorType(_HALF, 2 * _STRIDE)), _FOURS(0)
    for byte in range(4):
        # In this order, one instruction picks the upper halves of eight floats.
        places = [16 * byte + 2 * lane + 1 for lane in (0, 1, 4, 5, 2, 3, 6, 7)]
        upper = builder.shuffle_vector(halves, halves, _FOURS(places))
        own = builder.and_(builder.lshr(upper, _FOURS(_DROPPED - 32)), _FOURS(255))
        found = builder.or_(found, builder.shl(own, _FOURS(8 * byte)))
    return found


@intrinsic
def _ones(typing: Any, word: Any) -> Any:
    return types.int64(word), lambda context, builder, signature, values: builder.ctpop(values[0])


@inlined_kernel
def _swapped(first: Any, second: Any, shift: Any) -> tuple[Any, Any]:
    """Trade the upper bits of one word's fields for the lower bits of the other's."""
    lower = np.uint64(2**64 - 1) // np.uint64((1 << shift) + 1)
    change = ((first >> np.uint64(shift)) ^ second) & lower
    return first ^ (change << np.uint64(shift)), second ^ change


@inner_kernel
def _count(waiting: np.ndarray, words: np.ndarray, filled: int, counts: np.ndarray) -> int:
    """Count the first `_BYTES` bins that are waiting; return how many are left. NaN is in none."""
    for i in range(np.uint64(filled), np.uint64(_BYTES)):
        waiting[i] = _MISSING
    n, one, two, four = _WORDS, np.int64(1), np.int64(2), np.int64(4)
    for i in range(n):
        a, b = _swapped(words[i], words[i + n], one)
        c, d = _swapped(words[i + 2 * n], words[i + 3 * n], one)
        e, f = _swapped(words[i + 4 * n], words[i + 5 * n], one)
        g, h = _swapped(words[i + 6 * n], words[i + 7 * n], one)
        (a, c), (b, d) = _swapped(a, c, two), _swapped(b, d, two)
        (e, g), (f, h) = _swapped(e, g, two), _swapped(f, h, two)
        words[i], words[i + 4 * n] = _swapped(a, e, four)
        words[i + n], words[i + 5 * n] = _swapped(b, f, four)
        words[i + 2 * n], words[i + 6 * n] = _swapped(c, g, four)
        words[i + 3 * n] = _swapped(d, h, four)[0]
    for octave in range(_OCTAVES):
        present = np.uint64(0)
        for i in range(n):
            found = words[i + 3 * n] ^ np.uint64((octave & 1) - 1)
            found &= words[i + 4 * n] ^ np.uint64((octave >> 1 & 1) - 1)
            found &= words[i + 5 * n] ^ np.uint64((octave >> 2 & 1) - 1)
            found &= words[i + 6 * n] ^ np.uint64((octave >> 3) - 1)
            words[i + 7 * n], present = found, present | found
        if present:
            _count_eighths(words, counts, 8 * octave)
    for i in range(np.uint64(max(filled - _BYTES + 7, 0) // 8)):
        words[i] = words[i + np.uint64(8 * n)]
    return filled - _BYTES


@inlined_kernel
def _count_eighths(words: np.ndarray, counts: np.ndarray, first: int) -> None:
    """Count by the first three rows of bits, where the last row has ones."""
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0
    for i in range(_WORDS):
        a, b, c, found = words[i], words[i + _WORDS], words[i + 2 * _WORDS], words[i + 7 * _WORDS]
        low, high = found & ~c, found & c
        s0, s4 = s0 + _ones(low & ~a & ~b), s4 + _ones(high & ~a & ~b)
        s1, s5 = s1 + _ones(low & a & ~b), s5 + _ones(high & a & ~b)
        s2, s6 = s2 + _ones(low & ~a & b), s6 + _ones(high & ~a & b)
        s3, s7 = s3 + _ones(low & a & b), s7 + _ones(high & a & b)
    for place, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
        counts[first + place] += total
