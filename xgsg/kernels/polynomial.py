"""Least-squares polynomials on a grid, by normal equations that add up across blocks.

The basis is a product of Legendre polynomials over the box that holds the cells present. It
stays well conditioned when those cells fill only a corner of the frame.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from numpy.polynomial import legendre

from xgsg.kernels.compilation import kernel, strict_kernel
from xgsg.kernels.memory import aligned_empty
from xgsg.kernels.values import frozen

# Bases up to this long are kept, since every frame of a stack needs the same ones.
_KEPT_LENGTH = 2**13
# The size of a singular value, beside the largest, at which a term drops out.
_NEGLIGIBLE = 1e-13


def _basis(positions: np.ndarray, span: Sequence[float], order: int) -> np.ndarray:
    """Return the polynomials over a span at some positions, a row for each degree."""
    evaluate = _kept_basis if positions.size <= _KEPT_LENGTH else _kept_basis.__wrapped__
    return evaluate(np.asarray(positions, float).tobytes(), *map(float, span), order)


@lru_cache(64)
def _kept_basis(positions: bytes, low: float, high: float, order: int) -> np.ndarray:
    scaled = (2 * np.frombuffer(positions) - low - high) / ((high - low) or 1.0)
    return frozen(legendre.legvander(scaled, order).T)


def _bases(
    positions: Sequence[np.ndarray], used: Sequence[np.ndarray], order: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the box around the positions that are `used`, and its basis at all of them."""
    box = np.array([(each.min(), each.max()) for each in used], dtype=float)
    return box, [_basis(*each, order) for each in zip(positions, box, strict=True)]


@lru_cache(64)
def _terms(order: int, ndim: int) -> np.ndarray:
    """Return the places of the flattened coefficients whose total degree is at most `order`."""
    return frozen(np.flatnonzero(np.indices((order + 1,) * ndim).sum(axis=0) <= order))


def _projected(values: np.ndarray, levels: np.ndarray, bases: Sequence[np.ndarray]) -> np.ndarray:
    """Return the products with a basis of (samples, layers, ...) values less each one's level."""
    size, length = bases[-1].shape
    sums = np.zeros((len(values), *values.shape[2:-1], size))
    rows = frozen(np.asarray(values, float)).reshape(len(values), -1, length)
    _project(rows, levels, bases[-1], np.empty(length), sums.reshape(len(values), -1, size))
    return _contract(sums, [*bases[:-1], np.eye(size)]).reshape(-1, len(values)).T


@kernel
def _project(
    rows: np.ndarray, levels: np.ndarray, basis: np.ndarray, row: np.ndarray, sums: np.ndarray
) -> None:
    """Add each row's products with a basis, less a level and without gaps, to its turn of sums."""
    for sample in range(len(rows)):
        for index in range(rows.shape[1]):
            for i in range(row.size):
                value = rows[sample, index, i] - levels[sample]
                row[i] = value if value == value else 0.0
            for degree in range(len(basis)):
                total = 0.0
                for i in range(row.size):
                    total += row[i] * basis[degree, i]
                sums[sample, index % sums.shape[1], degree] += total


@strict_kernel
def _subtract(
    rows: np.ndarray, level: float, weights: np.ndarray, basis: np.ndarray, out: np.ndarray
) -> None:
    """Write each row less a level, and then less its turn of weights times a basis."""
    for index in range(len(rows)):
        row, left = rows[index], out[index]
        for i in range(row.size):
            left[i] = row[i] - level
        for degree in range(len(basis)):
            weight, terms = weights[index % len(weights), degree], basis[degree]
            for i in range(row.size):
                left[i] -= weight * terms[i]


@lru_cache(16)
def _interpolation(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return some nodes, and the matrix that turns values there into coefficients."""
    nodes = legendre.leggauss(order + 1)[0]
    return nodes, np.linalg.inv(legendre.legvander(nodes, order))


def _kron(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    # NumPy's takes ten times as long on matrices this small.
    return (first[:, None, :, None] * second[:, None, :]).reshape(len(first) * len(second), -1)


def _rows(values: np.ndarray) -> np.ndarray:
    return frozen(np.asarray(values, float)).reshape(-1, values.shape[-1])


def _contract(values: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Multiply each axis of an array by the rows of its own matrix, the last axis first."""
    for matrix in matrices[::-1]:
        # einsum keeps to one thread, where BLAS would compete with Dask's.
        values = np.einsum("...i,ji->j...", values, np.ascontiguousarray(matrix))
    return values


@dataclass(frozen=True)
class Polynomial:
    """``level`` plus Legendre `coefficients`, one axis for each row of `box`."""

    level: float
    coefficients: np.ndarray
    box: np.ndarray

    def subtract_from(self, values: np.ndarray, positions: Sequence[np.ndarray]) -> np.ndarray:
        """Return what is left of values whose last axes lie at these positions."""
        order = len(self.coefficients) - 1
        bases = [_basis(*each, order) for each in zip(positions, self.box, strict=True)]
        weights = _contract(
            self.coefficients, [each.T for each in bases[:-1]] + [np.eye(order + 1)]
        )
        residual = aligned_empty(values.shape)
        rows = residual.reshape(-1, values.shape[-1])
        _subtract(_rows(values), float(self.level), _rows(weights), bases[-1], rows)
        return residual


@dataclass(frozen=True)
class NormalEquations:
    """The normal equations for values less `level`, in the basis over `box`."""

    order: int
    level: float
    box: np.ndarray
    gram: np.ndarray
    moments: np.ndarray

    @classmethod
    def of(
        cls, values: np.ndarray, positions: Sequence[np.ndarray], order: int, complete: bool
    ) -> "NormalEquations":
        """Set up the equations for (layers, ...) values, NaN where missing, at these positions."""
        if complete:
            return cls.of_complete(values[None], positions, order)[0]
        size, ndim, present = (order + 1) ** len(positions), len(positions), values == values
        if not present.any():
            return cls(order, 0.0, np.zeros((ndim, 2)), np.zeros((size, size)), np.zeros(size))
        others = [tuple({*range(ndim + 1)} - {axis + 1}) for axis in range(ndim)]
        used = [each[present.any(rest)] for each, rest in zip(positions, others, strict=True)]
        box, bases = _bases(positions, used, order)
        products = [np.einsum("ji,ki->jki", b, b).reshape(-1, b.shape[1]) for b in bases]
        gram = _contract(present.sum(axis=0, dtype=float), products)
        by_side = [*range(0, 2 * ndim, 2), *range(1, 2 * ndim, 2)]
        gram = gram.reshape((order + 1,) * 2 * ndim).transpose(by_side).reshape(size, size)
        level = float(values.flat[present.argmax()])
        return cls(order, level, box, gram, _projected(values[None], np.array([level]), bases)[0])

    @classmethod
    def of_complete(
        cls, values: np.ndarray, positions: Sequence[np.ndarray], order: int
    ) -> list["NormalEquations"]:
        """Set up the equations of each of (samples, layers, ...) values without gaps."""
        box, bases = _bases(positions, positions, order)
        gram = values.shape[1] * reduce(_kron, [np.einsum("ji,ki->jk", b, b) for b in bases])
        levels = values[(slice(None),) + (0,) * (values.ndim - 1)].astype(float)
        found = zip(levels.tolist(), _projected(values, levels, bases), strict=True)
        return [cls(order, level, box, gram, moments) for level, moments in found]

    def __add__(self, other: "NormalEquations") -> "NormalEquations":
        if not (self.gram[0, 0] and other.gram[0, 0]):
            return self if self.gram[0, 0] else other
        both = np.hstack([self.box, other.box])
        box = np.column_stack([both.min(axis=1), both.max(axis=1)])
        first, second = self._change_of_basis(box), other._change_of_basis(box)
        gram = first @ self.gram @ first.T + second @ other.gram @ second.T
        levelled = other.moments + (other.level - self.level) * other.gram[0]
        return NormalEquations(
            self.order, self.level, box, gram, first @ self.moments + second @ levelled
        )

    def _change_of_basis(self, box: np.ndarray) -> np.ndarray:
        """Return the basis over a larger box as combinations of the present one."""
        nodes, inverse = _interpolation(self.order)
        matrices = [
            _basis(low + (nodes + 1) / 2 * (high - low), span, self.order) @ inverse.T
            for (low, high), span in zip(self.box, box, strict=True)
        ]
        return reduce(_kron, matrices)

    def solve(self) -> Polynomial:
        """Return the best polynomial of total degree at most `order`."""
        kept = _terms(self.order, len(self.box))
        coefficients = np.zeros((self.order + 1,) * len(self.box))
        # Terms that the cells cannot tell apart, as on a single row, drop out.
        gram = self.gram[kept[:, None], kept]
        coefficients.flat[kept] = np.linalg.lstsq(gram, self.moments[kept], rcond=_NEGLIGIBLE)[0]
        return Polynomial(self.level, coefficients, self.box)

    def explained(self) -> float:
        """Return the sum of squares about the mean that the best polynomial accounts for."""
        return float(explained([self])[0])


def explained(equations: Sequence[NormalEquations]) -> np.ndarray:
    """Return `NormalEquations.explained` for each of some equations of one order."""
    kept = _terms(equations[0].order, len(equations[0].box))
    # Samples without gaps share their matrix, which is then inverted once.
    distinct = {id(each.gram): each.gram for each in equations}
    places = dict(zip(distinct, range(len(distinct)), strict=True))
    own = [places[id(each.gram)] for each in equations]
    grams = np.array(list(distinct.values()))[:, kept[:, None], kept]
    sizes, vectors = np.linalg.eigh(grams)
    weights = 1 / np.where(sizes > _NEGLIGIBLE * sizes[:, -1:], sizes, np.inf)
    moments = np.array([each.moments for each in equations])[:, kept]
    moments -= moments[:, :1] / grams[own, 0, :1] * grams[own, 0]
    return np.sum(np.sum(vectors[own] * moments[..., None], axis=1) ** 2 * weights[own], axis=1)
