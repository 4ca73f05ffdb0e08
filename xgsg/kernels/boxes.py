"""Sums of the powers of a field over many boxes, from one table of running sums.

The table has a cell between each two faces of any box, so it is small where boxes differ only near
the field's edges. Its sums are compensated (Kahan), so their error does not grow with their length.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from xgsg.kernels.compilation import inner_kernel, strict_kernel

# A box's sum is off by less than this many roundings of the sum of the sizes of all terms.
ROUNDINGS = 48
# The most terms that are added without compensation.
_RUN = 16


@dataclass(frozen=True)
class Boxes:
    """Families of boxes. Each is every combination of some ranges along each axis.

    Attributes
    ----------
    faces
        Along each axis, the places where any range starts or stops, and the field's ends.
    families
        For each family and axis, (2, n) starts and stops, as indices into `faces`.
    rows
        For each row of the field, the row of the flattened table that it adds to.
    """

    faces: tuple[np.ndarray, ...]
    families: tuple[tuple[np.ndarray, ...], ...]
    rows: np.ndarray

    @classmethod
    def of(cls, shape: Sequence[int], families: Sequence[Sequence[np.ndarray]]) -> "Boxes":
        """Prepare for a field's shape, given each family's (2, n) ranges along each axis."""
        faces = [
            np.unique(np.concatenate([[0, size], *(each[axis].ravel() for each in families)]))
            for axis, size in enumerate(shape)
        ]
        rows = np.zeros(1, np.int64)
        for places in faces[:-1]:
            cells = np.repeat(np.arange(1, places.size), np.diff(places))
            rows = np.add.outer(rows * places.size, cells).ravel()
        indexed = (tuple(map(np.searchsorted, faces, each)) for each in families)
        return cls(tuple(faces), tuple(indexed), rows)

    def sums(
        self, slabs: np.ndarray, means: np.ndarray, inverse: float, power: int
    ) -> tuple[list[np.ndarray], float]:
        """Sum ((value - mean) * inverse)^power over each box of all slabs, which have no gaps.

        Returns the sums of each family, and the sum of the sizes of all terms.
        """
        shape = [places.size for places in self.faces]
        table = np.zeros((2, prod(shape[:-1]), shape[-1]))
        rows, columns = slabs.reshape(-1, slabs.shape[-1]), np.zeros((2, slabs.shape[-1]))
        size = _tabulate(rows, means, inverse, power, self.rows, self.faces[-1], columns, table)
        for axis, length in enumerate(shape):
            _accumulate(table.reshape(2, prod(shape[:axis]), length, -1))
        found = []
        for family in self.families:
            sums = table[0].reshape(shape)
            for axis, (starts, stops) in enumerate(family):
                sums = sums.take(stops, axis) - sums.take(starts, axis)
            found.append(sums)
        return found, size


@inner_kernel
def _sum(values: np.ndarray, start: int, stop: int) -> float:
    total = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        total += values[i]
    return total


@strict_kernel
def _add(table: np.ndarray, row: int, cell: int, term: float) -> None:
    """Add a term to a cell of `table[0]`, keeping in `table[1]` what the sum lost to rounding."""
    term -= table[1, row, cell]
    total = table[0, row, cell] + term
    table[1, row, cell] = (total - table[0, row, cell]) - term
    table[0, row, cell] = total


@strict_kernel
def _tabulate(
    rows: np.ndarray,
    means: np.ndarray,
    inverse: float,
    power: int,
    targets: np.ndarray,
    faces: np.ndarray,
    columns: np.ndarray,
    table: np.ndarray,
) -> float:
    """Add the terms to their cells of the table; return the sum of their sizes.

    Rows with the same target are first added up in `columns`, which vectorises.
    """
    sums, sizes, waiting = columns[0], columns[1], 0
    for index in range(len(rows)):
        row, mean, at = rows[index], means[index // targets.size], targets[index % targets.size]
        for i in range(row.size):
            value = (row[i] - mean) * inverse
            square = value * value
            term = (value if power & 1 else 1.0) * (square if power & 2 else 1.0)
            term = square * square if power == 4 else term
            sums[i], sizes[i] = sums[i] + term, sizes[i] + abs(term)
        waiting += 1
        if waiting == _RUN or index + 1 == len(rows) or targets[(index + 1) % targets.size] != at:
            for cell in range(1, faces.size):
                start, stop = faces[cell - 1], faces[cell]
                _add(table, at, cell, sums[start])
                for first in range(start + 1, stop, _RUN):
                    _add(table, at, cell, _sum(sums, first, min(first + _RUN, stop)))
            for i in range(sums.size):
                sums[i] = 0.0
            waiting = 0
    return _sum(sizes, 0, sizes.size)


@strict_kernel
def _accumulate(table: np.ndarray) -> None:
    """Turn `table[0]` into its running sums along the middle of its three axes."""
    sums, lost = table[0], table[1]
    for outer in range(sums.shape[0]):
        for place in range(1, sums.shape[1]):
            for inner in range(sums.shape[2]):
                before = sums[outer, place - 1, inner]
                term = sums[outer, place, inner] - lost[outer, place - 1, inner]
                sums[outer, place, inner] = before + term
                lost[outer, place, inner] = (sums[outer, place, inner] - before) - term
