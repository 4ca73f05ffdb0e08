"""Solving the kriging equations: directly for few data, and by conjugate gradients for many."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from xgsg.models.arguments import Floats
from xgsg.prediction.covariance import Covariance
from xgsg.prediction.factor import SparseFactor
from xgsg.prediction.sites import Sites
from xgsg.prediction.status import PredictionError, PredictionStatus

_MOST_ITERATIONS = 1000
# The residual's norm under the inverse covariance bounds the error of every prediction, in
# standard deviations of the field. That error is spread over all the data, so each has far less.
_TOLERANCE = 1e-5


class DirectSolver:
    """The Cholesky factor of the data's covariance matrix."""

    @classmethod
    def of(cls, covariance: Covariance, sites: Sites, noise: Floats) -> "DirectSolver":
        """Factor the covariance of data whose errors have some variances."""
        matrix = covariance.matrix(sites, sites)
        matrix[np.diag_indices_from(matrix)] += noise
        return cls(matrix)

    def __init__(self, matrix: Floats) -> None:
        self.factor, failed = linalg.lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        # A squared pivot is the variance left at a datum by those before it.
        if failed or np.diag(self.factor).min() ** 2 < 1e-12:
            raise PredictionError(PredictionStatus.SINGULAR)

    def whiten(self, columns: Floats) -> Floats:
        """Multiply by the inverse of the factor."""
        return linalg.solve_triangular(self.factor, columns, lower=True, check_finite=False)

    def solve(self, values: Floats) -> Floats:
        """Multiply by the inverse of the covariance."""
        return linalg.cho_solve((self.factor, True), values, check_finite=False)

    def inverse_factor(self) -> Floats:
        """Return the lower triangular F whose F^T F is the inverse of the covariance."""
        return linalg.lapack.dtrtri(self.factor, lower=True)[0]


class Preconditioner:
    """An approximate inverse of the data's covariance.

    A few neighbours cannot tell the offsets of scan lines, so those are added to the sparse factor
    by Woodbury's identity.
    """

    def __init__(self, covariance: Covariance, sites: Sites, noise: Floats, count: int) -> None:
        self.factor = SparseFactor.of(replace(covariance, line=0.0), sites, noise, count)
        if self.factor.is_singular:
            raise PredictionError(PredictionStatus.SINGULAR)
        self._lines = None
        if covariance.line:
            _, y, z = sites.positions.T
            self._lines = lines = np.unique(y + 1j * z, return_inverse=True)[1]
            members = sparse.csr_array((np.ones(lines.size), (np.arange(lines.size), lines)))
            images = sparse.vstack([rows @ members for rows in self.factor.pieces()], "csr")
            self._inner = images.T @ images + sparse.eye_array(members.shape[1]) / covariance.line

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_solve_inner"}

    def __call__(self, values: Floats) -> Floats:
        """Multiply by the approximate inverse."""
        result = self.factor.solve(values)
        if self._lines is not None:
            offsets = self._solve_inner(np.bincount(self._lines, result))
            result -= self.factor.solve(offsets[self._lines])
        return result

    def innovations(self, values: Floats) -> Floats:
        """Return each datum's miss of what earlier ones predict, in standard deviations.

        The values have shape (data, sets). They lose the offsets of their lines first.
        """
        if (lines := self._lines) is not None:
            totals = np.column_stack(
                [np.bincount(lines, self.factor.solve(v)) for v in values.T.copy()]
            )
            values = values - self._solve_inner(totals)[lines]
        return np.vstack([rows @ values for rows in self.factor.pieces()])

    @cached_property
    def _solve_inner(self) -> Callable[[Floats], Floats]:
        return splu(sparse.csc_array(self._inner)).solve


class IterativeSolver:
    """Preconditioned conjugate gradients. The smoother the field, the more neighbours they need."""

    def __init__(self, covariance: Covariance, sites: Sites, noise: Floats) -> None:
        self._covariance, self._sites, self._noise = covariance, sites, noise
        count = 16 if covariance.smoothness < 1.25 else 30
        self.preconditioner = Preconditioner(covariance, sites, noise, count)

    def solve(self, values: Floats) -> Floats:
        """Multiply by the inverse of the covariance."""
        return conjugate_gradients(self._multiply, self.preconditioner, values)

    def _multiply(self, weights: Floats) -> Floats:
        return self._covariance.product(self._sites, self._sites, weights) + self._noise * weights


def _dot(first: Floats, second: Floats) -> float:
    # einsum keeps to one thread, where BLAS would compete with Dask's.
    return float(np.einsum("i,i->", first, second))


def conjugate_gradients(
    multiply: Callable[[Floats], Floats], precondition: Callable[[Floats], Floats], values: Floats
) -> Floats:
    """Solve a positive definite system whose matrix is a covariance of about unit variance."""
    weights, residual = np.zeros(values.size), np.array(values, float)
    goal = _TOLERANCE**2 * _dot(residual, residual) / values.size
    direction = precondition(residual)
    size = _dot(residual, direction)
    for _ in range(_MOST_ITERATIONS):
        if size <= goal:
            break
        image = multiply(direction)
        if not (curvature := _dot(direction, image)) > 0:
            raise PredictionError(PredictionStatus.NOT_CONVERGED)
        weights += size / curvature * direction
        residual -= size / curvature * image
        improved, earlier = precondition(residual), size
        size = _dot(residual, improved)
        direction *= size / earlier
        direction += improved
    # Rounding can part the recurrence from the truth, so the residual is measured afresh.
    residual = values - multiply(weights)
    if not _dot(residual, precondition(residual)) <= 100 * goal * math.sqrt(values.size):
        raise PredictionError(PredictionStatus.NOT_CONVERGED)
    return weights
