r"""Fourier transforms of eight sequences at once, in place, inside kernels.

A sequence of N points is read as a polynomial, and evaluated at the roots of :math:`z^N = c`. Each
step turns a remainder modulo :math:`z^{rm} - t^r` into the r remainders modulo
:math:`z^m - t e^{2 \pi i k / r}`. The values come out in no useful order, which products of spectra
do not mind.

With c = 1 that is the usual transform. With c = i, a real sequence of 2N cells goes through as N
points, whose imaginary parts are its second half.

The transform is our own because kernels cannot call NumPy's or SciPy's, and because those use
narrow vectors and take several passes through memory.
"""

from functools import cache, lru_cache
from itertools import count
from math import cos, pi, sin
from typing import Any, NamedTuple

import numpy as np

from xgsg.kernels.compilation import inlined_kernel, inner_kernel
from xgsg.kernels.lanes import LANES, PIECE, POINT, read, times_i, write
from xgsg.kernels.values import frozen

# Numba would compile `transform` once more for each literal that it is given.
ZERO: Any = np.int64(0)
ONE: Any = np.int64(1)

_SIN_THIRD = sin(2 * pi / 3)
_COS_FIFTH, _COS_TWO_FIFTHS = cos(2 * pi / 5), cos(4 * pi / 5)
_SIN_FIFTH, _SIN_TWO_FIFTHS = sin(2 * pi / 5), sin(4 * pi / 5)


# A step's r, its first point, its m, and t to t^5.
_STEP = np.dtype(
    [("radix", int), ("first", int), ("gap", int), *((f"t{n}", complex) for n in "12345")]
)


class Transform(NamedTuple):
    """How to transform one length.

    Attributes
    ----------
    steps
        Each remainder is finished before the next is begun, so that it stays in cache.
    roots
        For each point of the result, the k of its root, exp(2 pi i k / N) times that of c.
    """

    steps: np.ndarray
    roots: np.ndarray


def _radices(length: int) -> list[int]:
    """Return the r of each level: as few as can be, and the widest first, to reach the cache."""
    twos, threes, fives = (
        next(n for n in count() if length % prime ** (n + 1)) for prime in (2, 3, 5)
    )
    sixes = min(twos, threes)
    sixes -= sixes > 0 and (twos - sixes) % 2
    fours, odd = divmod(twos - sixes, 2)
    return [6] * sixes + [5] * fives + [4] * fours + [3] * (threes - sixes) + [2] * odd


@cache
def fast_length(least: int) -> int:
    """Return the length, no shorter than this, that takes the least work."""
    odd = (3**threes * 5**fives for threes in range(5) for fives in range(3))
    lengths = {each << (-(-least // each) - 1).bit_length() for each in odd}
    # For each point, a step costs about 5 more than its radix, and the work around them 50.
    return min(sorted(lengths), key=lambda n: n * (sum(r + 5 for r in _radices(n)) + 50))


@lru_cache(64)
def planned(length: int, is_real: bool = False) -> Transform:
    """Plan the transform of a `fast_length` of points, at the roots of 1 or, if `is_real`, of i."""
    # Angles are whole numbers of 1 / 4N turns, and so exact.
    angles, span, levels = np.array([length * is_real]), length, [np.empty(0, _STEP)]
    for radix in _radices(length):
        level, angles = np.empty(angles.size, _STEP), angles // radix
        level["radix"], level["first"] = radix, np.arange(0, length, span)
        level["gap"] = span = span // radix
        for power in range(1, 6):
            level[f"t{power}"] = unit_roots(angles * power, length)
        levels.append(level)
        angles = np.add.outer(angles, np.arange(radix) * (4 * length // radix)).ravel()
    steps = np.concatenate(levels)
    return Transform(frozen(steps[steps["first"].argsort(kind="stable")]), frozen(angles // 4))


def unit_roots(angles: np.ndarray, length: int) -> np.ndarray:
    """Return exp(2 pi i angles / (4 length)), to the last digit."""
    quarters = (2 * angles + length) // (2 * length)
    rest = (angles - quarters * length) / length
    return np.exp(0.5j * pi * rest) * np.array([1, 1j, -1, -1j])[quarters % 4]


@lru_cache(16)
def spectrum_of_ones(start: int, stop: int, length: int, is_real: bool) -> np.ndarray:
    """Return the transform of ones over a range of cells, which is a quotient of sines."""
    # Here angles count 1 / 8N turns.
    angles, cells = 4 * planned(length, is_real).roots + is_real, stop - start
    above, below = (unit_roots(angles * each, 2 * length).imag for each in (cells, 1))
    sizes = np.where(angles, above / np.where(angles, below, 1), cells)
    return frozen(sizes * unit_roots(angles * (start + stop - 1), 2 * length))


@inner_kernel
def transform(points: np.ndarray, start: int, width: int, steps: np.ndarray) -> None:
    """Transform `width` sequences whose points alternate, from the point `start` of an array."""
    for index in range(np.uint64(len(steps))):
        step = steps[index]
        first, gap = (start + step.first * width) * POINT, step.gap * width * POINT
        if step.radix == 4:
            _by_four(points, first, gap, step.t1, step.t2, step.t3)
        elif step.radix == 3:
            _by_three(points, first, gap, step.t1, step.t2)
        elif step.radix == 2:
            _by_two(points, first, gap, step.t1)
        elif step.radix == 6:
            _by_six(points, first, gap, step)
        else:
            _by_five(points, first, gap, step)


# Each takes one step. Its first place and the gap between its parts count floats.
@inlined_kernel
def _by_two(points: np.ndarray, first: int, gap: int, t1: complex) -> None:
    for point in range(first, first + gap, POINT):
        for piece in range(LANES // PIECE):
            at = point + piece * PIECE
            a, b = read(points, at), read(points, at + gap) * t1
            write(points, at, a + b)
            write(points, at + gap, a - b)


@inlined_kernel
def _by_three(points: np.ndarray, first: int, gap: int, t1: complex, t2: complex) -> None:
    for point in range(first, first + gap, POINT):
        for piece in range(LANES // PIECE):
            at = point + piece * PIECE
            a, b = read(points, at), read(points, at + gap) * t1
            _three(points, at, at + gap, at + 2 * gap, a, b, read(points, at + 2 * gap) * t2)


@inlined_kernel
def _by_four(points: np.ndarray, first: int, gap: int, t1: Any, t2: Any, t3: Any) -> None:
    for point in range(first, first + gap, POINT):
        for piece in range(LANES // PIECE):
            at = point + piece * PIECE
            a, b = read(points, at), read(points, at + gap) * t1
            c, d = read(points, at + 2 * gap) * t2, read(points, at + 3 * gap) * t3
            write(points, at, (a + c) + (b + d))
            write(points, at + gap, (a - c) + times_i(b - d))
            write(points, at + 2 * gap, (a + c) - (b + d))
            write(points, at + 3 * gap, (a - c) - times_i(b - d))


@inlined_kernel
def _by_five(points: np.ndarray, first: int, gap: int, step: Any) -> None:
    for point in range(first, first + gap, POINT):
        for piece in range(LANES // PIECE):
            at = point + piece * PIECE
            a, b = read(points, at), read(points, at + gap) * step.t1
            c, d = read(points, at + 2 * gap) * step.t2, read(points, at + 3 * gap) * step.t3
            e = read(points, at + 4 * gap) * step.t4
            write(points, at, a + (b + e) + (c + d))
            even = a + (b + e) * _COS_FIFTH + (c + d) * _COS_TWO_FIFTHS
            odd = times_i((b - e) * _SIN_FIFTH + (c - d) * _SIN_TWO_FIFTHS)
            write(points, at + gap, even + odd)
            write(points, at + 4 * gap, even - odd)
            even = a + (b + e) * _COS_TWO_FIFTHS + (c + d) * _COS_FIFTH
            odd = times_i((b - e) * _SIN_TWO_FIFTHS - (c - d) * _SIN_FIFTH)
            write(points, at + 2 * gap, even + odd)
            write(points, at + 3 * gap, even - odd)


@inlined_kernel
def _by_six(points: np.ndarray, first: int, gap: int, step: Any) -> None:
    for point in range(first, first + gap, POINT):
        for piece in range(LANES // PIECE):
            at = point + piece * PIECE
            a, b = read(points, at), read(points, at + gap) * step.t1
            c, d = read(points, at + 2 * gap) * step.t2, read(points, at + 3 * gap) * step.t3
            e, f = read(points, at + 4 * gap) * step.t4, read(points, at + 5 * gap) * step.t5
            _three(points, at, at + 2 * gap, at + 4 * gap, a + d, e + b, c + f)
            _three(points, at + 3 * gap, at + 5 * gap, at + gap, a - d, e - b, c - f)


@inlined_kernel
def _three(points: np.ndarray, first: int, second: int, third: int, a: Any, b: Any, c: Any) -> None:
    """Write the transform of three values to three places."""
    even, odd = a - (b + c) * 0.5, times_i(b - c) * _SIN_THIRD
    write(points, first, a + (b + c))
    write(points, second, even + odd)
    write(points, third, even - odd)
