"""Each value as a regression on its nearest predecessors (Vecchia, 1988).

The small systems are solved side by side, one in each lane of the vector unit. So the last axis of
the work arrays counts the lanes, and `members` holds each lane's neighbours and then its own point.
A missing neighbour is -1, and is uncorrelated with the others.
"""

from typing import NamedTuple

import numpy as np

from xgsg.kernels.compilation import inner_kernel, kernel
from xgsg.kernels.correlation import look_up

_LANES = 64


class Covariances(NamedTuple):
    """The covariances of some points, from a table by distance or from one by offset.

    Attributes
    ----------
    points, cubics, first, shift
        (n, 3) positions in a space where the correlation is isotropic, and its table from
        `xgsg.kernels.correlation`.
    codes, by_offset
        For points on a lattice: places such that ``by_offset[abs(codes[i] - codes[j])]`` is the
        covariance. Otherwise empty.
    variance
        That of each point, with any white noise.
    """

    variance: float
    points: np.ndarray = np.zeros((0, 3))
    cubics: np.ndarray = np.zeros((1, 1, 4))
    first: int = 0
    shift: int = 0
    codes: np.ndarray = np.zeros(0, np.int64)
    by_offset: np.ndarray = np.zeros(0)


def whiten(
    covariances: Covariances, neighbours: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the errors of predicting some rows of (n, k) columns, and the errors' variances.

    `neighbours` has one row for each of `rows`. A variance is NaN where rounding leaves a
    covariance matrix without an inverse.
    """
    size = neighbours.shape[1] + 1
    errors, variances = np.empty((len(rows), columns.shape[1])), np.empty(len(rows))
    matrix, work = np.empty((size, size, _LANES)), np.empty((5, size, _LANES))
    members = np.empty((2, size, _LANES), np.int64)
    _whiten(covariances, neighbours, rows, columns, matrix, work, members, errors, variances)
    return errors, variances


@kernel
def _whiten(
    covariances: Covariances,
    neighbours: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    matrix: np.ndarray,
    work: np.ndarray,
    indices: np.ndarray,
    errors: np.ndarray,
    variances: np.ndarray,
) -> None:
    last, lanes, members, weights = neighbours.shape[1], matrix.shape[2], indices[0], work[4]
    for start in range(0, len(rows), lanes):
        for lane in range(lanes):
            row = min(start + lane, len(rows) - 1)
            for i in range(last + 1):
                point = neighbours[row, i] if i < last else rows[row]
                members[i, lane], work[3, i, lane] = max(point, 0), point >= 0
        if covariances.codes.size:
            _fill_by_offset(covariances, members, indices[1], work, matrix)
        else:
            _fill_by_distance(covariances, members, work, matrix)
        for i in range(last + 1):
            for lane in range(lanes):
                matrix[i, i, lane] = covariances.variance
        _factor(matrix, weights)
        _regress(matrix, weights)
        for lane in range(min(lanes, len(rows) - start)):
            variances[start + lane] = 1 / matrix[last, last, lane] ** 2
            for column in range(columns.shape[1]):
                error = columns[members[last, lane], column]
                for i in range(last):
                    error -= weights[i, lane] * columns[members[i, lane], column]
                errors[start + lane, column] = error


@inner_kernel
def _fill_by_distance(
    covariances: Covariances, members: np.ndarray, places: np.ndarray, matrix: np.ndarray
) -> None:
    lanes, (cubics, first, shift) = matrix.shape[2], covariances[2:5]
    for i in range(len(matrix)):
        for axis in range(3):
            for lane in range(lanes):
                places[axis, i, lane] = covariances.points[members[i, lane], axis]
        for j in range(i):
            for lane in range(lanes):
                x = places[0, i, lane] - places[0, j, lane]
                y = places[1, i, lane] - places[1, j, lane]
                z = places[2, i, lane] - places[2, j, lane]
                matrix[i, j, lane] = x * x + y * y + z * z
            for lane in range(lanes):
                square = matrix[i, j, lane]
                rho = 1 - look_up(cubics, 0, first, square, shift) * (square > 0)
                matrix[i, j, lane] = rho * places[3, i, lane] * places[3, j, lane]


@inner_kernel
def _fill_by_offset(
    covariances: Covariances,
    members: np.ndarray,
    codes: np.ndarray,
    places: np.ndarray,
    matrix: np.ndarray,
) -> None:
    lanes, table = matrix.shape[2], covariances.by_offset
    for i in range(len(matrix)):
        for lane in range(lanes):
            codes[i, lane] = covariances.codes[members[i, lane]]
        for j in range(i):
            for lane in range(lanes):
                value = table[np.uint64(abs(codes[i, lane] - codes[j, lane]))]
                matrix[i, j, lane] = value * places[3, i, lane] * places[3, j, lane]


@inner_kernel
def _factor(matrix: np.ndarray, work: np.ndarray) -> None:
    """Overwrite the matrices with Cholesky factors that have reciprocals on their diagonals."""
    lanes = matrix.shape[2]
    for i in range(len(matrix)):
        for j in range(i + 1):
            for lane in range(lanes):
                work[0, lane] = matrix[i, j, lane]
            for k in range(0, j - 3, 4):
                for lane in range(lanes):
                    work[0, lane] -= (
                        matrix[i, k, lane] * matrix[j, k, lane]
                        + matrix[i, k + 1, lane] * matrix[j, k + 1, lane]
                        + matrix[i, k + 2, lane] * matrix[j, k + 2, lane]
                        + matrix[i, k + 3, lane] * matrix[j, k + 3, lane]
                    )
            for k in range(j - j % 4, j):
                for lane in range(lanes):
                    work[0, lane] -= matrix[i, k, lane] * matrix[j, k, lane]
            if j < i:
                for lane in range(lanes):
                    work[0, lane] *= matrix[j, j, lane]
            else:
                for lane in range(lanes):
                    work[0, lane] = 1 / np.sqrt(work[0, lane])
            for lane in range(lanes):
                matrix[i, j, lane] = work[0, lane]


@inner_kernel
def _regress(matrix: np.ndarray, weights: np.ndarray) -> None:
    """Find the last point's weights on the others, from the factors."""
    size, _, lanes = matrix.shape
    for j in range(size - 2, -1, -1):
        for lane in range(lanes):
            weights[size - 1, lane] = matrix[size - 1, j, lane]
        for k in range(j + 1, size - 1):
            for lane in range(lanes):
                weights[size - 1, lane] -= matrix[k, j, lane] * weights[k, lane]
        for lane in range(lanes):
            weights[j, lane] = weights[size - 1, lane] * matrix[j, j, lane]


def whiten_exactly(
    covariances: Covariances, groups: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Do as `whiten` with all of each point's predecessors in its group, by one Cholesky factor.

    LAPACK would start threads of its own inside Dask's. The columns ride along as further rows.
    """
    size, count = columns.shape
    matrix = np.zeros((-(-(size + count) // 4) * 4, size))
    matrix[size : size + count] = columns.T
    _fill_matrix(covariances, groups, matrix)
    _factor_rows(matrix)
    spreads = np.diag(matrix)
    return matrix[size : size + count].T * spreads[:, None], spreads**2


@kernel
def _factor_rows(matrix: np.ndarray) -> None:
    """Overwrite a matrix with its lower Cholesky factor, four rows for each reading of another."""
    for i in range(0, len(matrix), 4):
        for j in range(min(i + 4, matrix.shape[1])):
            a, b, c, d = matrix[i, j], matrix[i + 1, j], matrix[i + 2, j], matrix[i + 3, j]
            for k in range(j):
                a -= matrix[i, k] * matrix[j, k]
                b -= matrix[i + 1, k] * matrix[j, k]
                c -= matrix[i + 2, k] * matrix[j, k]
                d -= matrix[i + 3, k] * matrix[j, k]
            pivot = matrix[j, j] if j < i else np.sqrt((a, b, c, d)[j - i])
            for row, value in enumerate((a, b, c, d), i):
                matrix[row, j] = value / pivot if row >= j else 0.0


@kernel
def _fill_matrix(covariances: Covariances, groups: np.ndarray, matrix: np.ndarray) -> None:
    """Write the lower triangle of the covariance matrix of all the points, 0 between groups."""
    points, cubics, first, shift = covariances[1:5]
    for i in range(len(points)):
        for j in range(i):
            square = 0.0
            for axis in range(3):
                square += (points[i, axis] - points[j, axis]) ** 2
            rho = 1 - look_up(cubics, 0, first, square, shift) * (square > 0)
            matrix[i, j] = rho * (groups[i] == groups[j])
        matrix[i, i] = covariances.variance
