"""A sparse factor of an inverse covariance: each datum regressed on a few earlier ones.

This is the approximation of Vecchia (1988, J. R. Stat. Soc. B 50, 297).
"""

import numpy as np

from xgsg.kernels.compilation import kernel
from xgsg.kernels.covariances import ZERO, Structure, covary, extend, mapped_space, place

# The least variance, of a total of 1, that rounding lets a datum keep given its neighbours.
LEAST_VARIANCE = 1e-13


@kernel
def lattice_neighbours(
    index: np.ndarray, offsets: np.ndarray, count: int, wanted: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the earlier neighbours of a grid's data, when coarse lattices come before fine ones.

    Parameters
    ----------
    index
        The number of the datum in each cell of a (z, y, x) grid, or -1.
    offsets
        For each of the eight parities of a cell on its own lattice, the offsets on that lattice
        to earlier cells, the nearest first. A row of zeros ends the list.

    Returns
    -------
    neighbours, kinds
        Cells with all their nearest neighbours share a kind with those of the same lattice and
        parity. The others have kind -1.
    """
    depth, height, width = index.shape
    neighbours, kinds = np.full((count, wanted), -1, np.int32), np.full(count, -1, np.int32)
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                own, level = index[z, y, x], 0
                if own < 0 or not z | y | x:
                    continue
                while not ((z | y | x) >> level) & 1:
                    level += 1
                parity = 4 * ((z >> level) & 1) + 2 * ((y >> level) & 1) + ((x >> level) & 1)
                step, found = 1 << level, 0
                for k in range(offsets.shape[1]):
                    a, b, c = offsets[parity, k, 0], offsets[parity, k, 1], offsets[parity, k, 2]
                    if not a | b | c:
                        break
                    a, b, c = z + a * step, y + b * step, x + c * step
                    if 0 <= a < depth and 0 <= b < height and 0 <= c < width:
                        neighbours[own, found] = index[a, b, c]
                        found += index[a, b, c] >= 0
                        if found == wanted:
                            kinds[own] = 8 * level + parity if k + 1 == wanted else -1
                            break
    return neighbours, kinds


@kernel
def regress(
    structure: Structure,
    positions: np.ndarray,
    noise: np.ndarray,
    neighbours: np.ndarray,
    rows: np.ndarray,
) -> np.ndarray:
    """Return the factor's entries for some data: those of their neighbours, and last their own."""
    most = neighbours.shape[1]
    entries = np.zeros((rows.size, most + 1))
    mapped, factor = mapped_space(structure, most + 1), np.empty((most + 1, most + 1))
    for row in range(rows.size):
        own, count = rows[row], 0
        while count < most and neighbours[own, count] >= 0:
            count += 1
        for i in range(count + 1):
            datum = own if i == count else neighbours[own, i]
            place(structure, positions[datum], mapped, i)
            covary(structure, mapped, i, mapped, ZERO, i + 1, factor[i])
            factor[i, i] += noise[datum]
        extend(factor, ZERO, count + 1, LEAST_VARIANCE)
        entries[row, most] = factor[count, count] or LEAST_VARIANCE**-0.5
        for i in range(count - 1, -1, -1):
            weight = factor[count, i] * factor[i, i]
            entries[row, i] = -weight * entries[row, most]
            for j in range(i):
                factor[count, j] -= weight * factor[i, j]
    return entries


@kernel
def apply_inverse(
    neighbours: np.ndarray, patterns: np.ndarray, entries: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Multiply values by the factor and then by its transpose, in one pass.

    Datum i has the row ``patterns[i]`` of `entries`. Absent neighbours have entries of 0.
    """
    result, most = np.zeros(values.size), neighbours.shape[1]
    for i in range(values.size):
        pattern = np.uint64(patterns[i])
        innovation = entries[pattern, most] * values[i]
        for k in range(most):
            innovation += entries[pattern, k] * values[np.uint64(max(neighbours[i, k], 0))]
        result[i] += entries[pattern, most] * innovation
        for k in range(most):
            result[np.uint64(max(neighbours[i, k], 0))] += entries[pattern, k] * innovation
    return result
