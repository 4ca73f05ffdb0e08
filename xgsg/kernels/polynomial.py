"""Least-squares polynomials on a grid, by normal equations that add up across blocks.

The basis is a product of Legendre polynomials over the box that holds the cells present. It
stays well conditioned when those cells fill only a corner of the frame.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.polynomial import legendre


def _basis(positions: np.ndarray, span: np.ndarray, order: int) -> np.ndarray:
    low, high = span
    return legendre.legvander((2 * positions - low - high) / ((high - low) or 1.0), order)


def _contract(values: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Multiply each axis of an array by its own matrix, the last axis first."""
    for matrix in matrices[::-1]:
        # einsum keeps to one thread, where BLAS would compete with Dask's.
        values = np.einsum("...i,ji->j...", values, np.ascontiguousarray(matrix.T))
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
        trend = _contract(
            self.coefficients, [basis.T for basis in bases[:-1]] + [np.eye(order + 1)]
        )
        residual = values - self.level
        residual -= np.einsum("...j,ji->...i", trend, np.ascontiguousarray(bases[-1].T))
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
        size, ndim = (order + 1) ** len(positions), len(positions)
        present = None if complete else values == values
        if present is not None and not present.any():
            return cls(order, 0.0, np.zeros((ndim, 2)), np.zeros((size, size)), np.zeros(size))
        used = positions
        if present is not None:
            others = [tuple({*range(ndim + 1)} - {axis + 1}) for axis in range(ndim)]
            used = [each[present.any(rest)] for each, rest in zip(positions, others, strict=True)]
        box = np.array([(each.min(), each.max()) for each in used], dtype=float)
        bases = [_basis(*each, order) for each in zip(positions, box, strict=True)]
        level = float(values.flat[0 if present is None else present.argmax()])
        centred = values - level
        if present is None:
            gram = len(values) * reduce(np.kron, [np.einsum("ij,ik->jk", b, b) for b in bases])
        else:
            centred[~present] = 0
            products = [np.einsum("ij,ik->ijk", b, b).reshape(len(b), -1) for b in bases]
            gram = _contract(present.sum(axis=0, dtype=float), products)
            by_side = [*range(0, 2 * ndim, 2), *range(1, 2 * ndim, 2)]
            gram = gram.reshape((order + 1,) * 2 * ndim).transpose(by_side).reshape(size, size)
        summed = centred[0] if len(centred) == 1 else centred.sum(axis=0)
        return cls(order, level, box, gram, _contract(summed, bases).ravel())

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
        nodes = legendre.leggauss(self.order + 1)[0]
        inverse = np.linalg.inv(legendre.legvander(nodes, self.order))
        matrices = [
            (inverse @ _basis(low + (nodes + 1) / 2 * (high - low), span, self.order)).T
            for (low, high), span in zip(self.box, box, strict=True)
        ]
        return reduce(np.kron, matrices)

    def solve(self) -> Polynomial:
        """Return the best polynomial of total degree at most `order`."""
        degrees = np.indices((self.order + 1,) * len(self.box)).sum(axis=0)
        kept = np.flatnonzero(degrees <= self.order)
        coefficients = np.zeros(degrees.shape)
        # Terms that the cells cannot tell apart, as on a single row, drop out.
        gram = self.gram[np.ix_(kept, kept)]
        coefficients.flat[kept] = np.linalg.lstsq(gram, self.moments[kept], rcond=1e-13)[0]
        return Polynomial(self.level, coefficients, self.box)

    def explained(self) -> float:
        """Return the sum of squares about the mean that the best polynomial accounts for."""
        moments = self.moments - self.moments[0] / self.gram[0, 0] * self.gram[0]
        about_mean = NormalEquations(self.order, 0.0, self.box, self.gram, moments)
        return float(about_mean.solve().coefficients.ravel() @ moments)
