"""Covariances between sets of points, and the triangular solves that kriging makes with them."""

from typing import NamedTuple, cast

import numpy as np

from xgsg.kernels.compilation import inner_kernel, kernel
from xgsg.kernels.correlation import look_up

# Numba compiles a function anew for each literal that it is called with, but not for this.
ZERO = cast(int, np.int64(0))


class Structure(NamedTuple):
    """A correlation as a `CorrelationTable`, plus an offset that the points of a line share.

    Attributes
    ----------
    line
        The variance of the offsets. Lines run along x.
    """

    maps: np.ndarray
    cubics: np.ndarray
    first: int
    shift: int
    line: float


@inner_kernel
def place(structure: Structure, position: np.ndarray, mapped: np.ndarray, column: int) -> None:
    """Write a position to a column of `mapped`: y, z, and three rows for each term."""
    maps = structure.maps
    mapped[0, column], mapped[1, column] = position[1], position[2]
    for term in range(len(maps)):
        for row in range(3):
            mapped[2 + 3 * term + row, column] = (
                maps[term, row, 0] * position[0]
                + maps[term, row, 1] * position[1]
                + maps[term, row, 2] * position[2]
            )


@inner_kernel
def covary(
    structure: Structure,
    own: np.ndarray,
    column: int,
    others: np.ndarray,
    start: int,
    stop: int,
    out: np.ndarray,
) -> None:
    """Write to `out[start:stop]` the covariances of one mapped point with a range of others."""
    cubics, first, shift = structure.cubics, structure.first, structure.shift
    span = range(np.uint64(start), np.uint64(stop))
    for j in span:
        is_shared = (others[0, j] == own[0, column]) & (others[1, j] == own[1, column])
        out[j] = 1.0 + structure.line * is_shared
    for term in range(len(cubics)):
        a, b, c = 2 + 3 * term, 3 + 3 * term, 4 + 3 * term
        x, y, z = own[a, column], own[b, column], own[c, column]
        for j in span:
            square = (others[a, j] - x) ** 2 + (others[b, j] - y) ** 2 + (others[c, j] - z) ** 2
            out[j] -= look_up(cubics, term, first, square, shift) * (square > 0)


@inner_kernel
def mapped_space(structure: Structure, count: int) -> np.ndarray:
    """Return room for so many mapped points."""
    return np.empty((2 + 3 * len(structure.maps), count))


@inner_kernel
def _mapped(structure: Structure, positions: np.ndarray) -> np.ndarray:
    mapped = mapped_space(structure, len(positions))
    for i in range(len(positions)):
        place(structure, positions[i], mapped, i)
    return mapped


@kernel
def matrix(structure: Structure, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the covariances between two sets of (n, 3) positions."""
    first, second = _mapped(structure, rows), _mapped(structure, columns)
    result = np.empty((len(rows), len(columns)))
    for i in range(len(rows)):
        covary(structure, first, i, second, ZERO, len(columns), result[i])
    return result


@kernel
def product(
    structure: Structure, rows: np.ndarray, columns: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Multiply weights by that matrix, which is never held."""
    first, second = _mapped(structure, rows), _mapped(structure, columns)
    result, row = np.empty(len(rows)), np.empty(len(columns))
    for i in range(len(rows)):
        covary(structure, first, i, second, ZERO, len(columns), row)
        result[i] = dot(row, weights, len(columns))
    return result


@inner_kernel
def dot(first: np.ndarray, second: np.ndarray, count: int) -> float:
    """Return the inner product of the first `count` entries."""
    total = 0.0
    for j in range(np.uint64(count)):
        total += first[j] * second[j]
    return total


@inner_kernel
def substitute(
    factor: np.ndarray, vectors: np.ndarray, top: int, bottom: int, start: int, stop: int
) -> None:
    """Carry a forward substitution through entries start to stop of rows top to bottom.

    The factor is lower triangular, and holds the reciprocals of its diagonal. Rows go four at a
    time, so that each number loaded from the factor serves them all.
    """
    whole = bottom - (bottom - top) % 4
    for row in range(top, whole, 4):
        for i in range(start, stop):
            a = b = c = d = 0.0
            for j in range(np.uint64(i)):
                entry = factor[i, j]
                a += entry * vectors[row, j]
                b += entry * vectors[row + 1, j]
                c += entry * vectors[row + 2, j]
                d += entry * vectors[row + 3, j]
            vectors[row, i] = (vectors[row, i] - a) * factor[i, i]
            vectors[row + 1, i] = (vectors[row + 1, i] - b) * factor[i, i]
            vectors[row + 2, i] = (vectors[row + 2, i] - c) * factor[i, i]
            vectors[row + 3, i] = (vectors[row + 3, i] - d) * factor[i, i]
    for i in range(start, stop):
        for row in range(whole, bottom):
            a = 0.0
            for j in range(np.uint64(i)):
                a += factor[i, j] * vectors[row, j]
            vectors[row, i] = (vectors[row, i] - a) * factor[i, i]


@inner_kernel
def extend(factor: np.ndarray, start: int, stop: int, least: float) -> int:
    """Turn rows start to stop of a covariance matrix into those of its Cholesky factor.

    A point that the earlier ones determine to within a variance of `least` gets no weight.
    Returns how many there were.
    """
    redundant = 0
    for top in range(start, stop, 4):
        bottom = min(top + 4, stop)
        substitute(factor, factor, top, bottom, ZERO, top)
        for i in range(top, bottom):
            left = factor[i, i]
            for j in range(np.uint64(i)):
                left -= factor[i, j] * factor[i, j]
            factor[i, i] = 1 / np.sqrt(left) if left > least else 0.0
            redundant += not left > least
            substitute(factor, factor, i + 1, bottom, i, i + 1)
    return redundant
