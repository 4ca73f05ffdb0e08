"""Any correlation model as a table that kernels read in a few nanoseconds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from xgsg.kernels.compilation import inlined_kernel, kernel
from xgsg.models import Correlation

# The leading bits of a float number its octave and, with these many more, a piece of that octave.
_BITS = 5
_SHIFT = 52 - _BITS
_NODES = np.array([0.0, 0.25, 0.75, 1.0])
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True)).T


@dataclass(frozen=True)
class Pieces:
    """Ranges of squared distance that grow with it, on each of which a curve is a cubic.

    A power law is followed to about 1e-9 of its value. Where a curve's second derivative jumps,
    as the spherical model's does at its range, the error reaches 1e-5. Each further bit halves the
    pieces, and divides the first error by 16.
    """

    first: int
    count: int
    shift: int = _SHIFT

    @classmethod
    def between(cls, shortest: float, longest: float, bits: int = _BITS) -> "Pieces":
        """Cover the distances from `shortest`, which is positive, to `longest`."""
        first, last = (np.array([shortest, longest], float) ** 2).view(np.int64) >> (52 - bits)
        return cls(int(first), int(last - first) + 1, 52 - bits)

    @property
    def distances(self) -> np.ndarray:
        """The distances at which `cubics` needs a curve's values."""
        edges = (np.arange(self.first, self.first + self.count + 1) << self.shift).view(np.float64)
        squares = edges[:-1, None] + np.diff(edges)[:, None] * _NODES[:-1]
        return np.sqrt(np.append(squares, edges[-1]))

    def cubics(self, values: np.ndarray) -> np.ndarray:
        """Return (..., pieces, 4) coefficients, given curves' values along the last axis."""
        nodes = np.empty((*values.shape[:-1], self.count, 4))
        nodes[..., :3], nodes[..., 3] = (
            values[..., :-1].reshape(*nodes.shape[:-1], 3),
            values[..., 3::3],
        )
        return nodes @ _TO_POWERS


@dataclass(frozen=True)
class CorrelationTable:
    """The arguments of `complement_at` for one model.

    Attributes
    ----------
    maps
        For each of the model's `terms`, the matrix that makes a lag (x, y, z) isotropic.
    cubics
        For each term, its weight times 1 - rho, for `look_up`.
    """

    maps: np.ndarray
    cubics: np.ndarray
    first: int
    shift: int = _SHIFT

    @classmethod
    def of(
        cls, correlation: Correlation, shortest: float, longest: float, bits: int = _BITS
    ) -> "CorrelationTable":
        """Tabulate a model for lags of these lengths. Others, but for 0, take the nearer end."""
        maps = np.array([term.isotropic_map for _, term in correlation.terms])
        # A map's rows are at right angles, so their lengths are its stretches.
        stretches = np.sqrt(np.sum(maps**2, axis=-1))
        pieces = Pieces.between(shortest * stretches.min(), longest * stretches.max(), bits)
        distances = pieces.distances
        values = [weight * term.complement(distances) for weight, term in correlation.terms]
        return cls(maps, pieces.cubics(np.array(values)), pieces.first, 52 - bits)

    @classmethod
    def fitting(
        cls, correlation: Correlation, shortest: float, longest: float
    ) -> "CorrelationTable":
        """Tabulate a model, more finely if it swings. Kernels must then be given `shift`."""
        table = cls.of(correlation, shortest, longest)
        if np.diff(table.cubics[..., 0]).min(initial=0) < -1e-9:
            return cls.of(correlation, shortest, longest, _BITS + 3)
        return table

    def on_lattice(self, vectors: np.ndarray, offsets: Sequence[np.ndarray]) -> np.ndarray:
        """Return 1 - rho on an open grid of offsets, given each axis's step (x, y, z)."""
        lines = [np.zeros(1)] * (3 - len(offsets)) + [each.ravel() * 1.0 for each in offsets]
        result, steps = np.zeros([line.size for line in lines]), np.zeros((3, 3))
        planes, rows, columns = lines
        for term, matrix in enumerate(self.maps):
            steps[3 - len(offsets) :] = vectors @ matrix.T
            _add_lattice(
                self.cubics, term, self.first, self.shift, steps, planes, rows, columns, result
            )
        return result.reshape(result.shape[3 - len(offsets) :])


@intrinsic
def _bits(context: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.int64))

    return types.int64(types.float64), generate


@inlined_kernel
def locate(square: float, first: int, count: int, shift: int = _SHIFT) -> tuple[int, float]:
    """Return the piece that holds a squared distance, and how far along it that lies."""
    place = _bits(square) - (first << shift)  # type: ignore[call-arg]
    place = min(max(place, 0), (count << shift) - 1)
    return place >> shift, (place & ((1 << shift) - 1)) * (1 / (1 << shift))


@inlined_kernel
def look_up(cubics: np.ndarray, term: int, first: int, square: float, shift: int = _SHIFT) -> float:
    """Return one tabulated curve at a squared distance above zero."""
    piece, along = locate(square, first, cubics.shape[1], shift)
    row = np.uint64(piece)
    high = cubics[term, row, 2] + along * cubics[term, row, 3]
    return cubics[term, row, 0] + along * (cubics[term, row, 1] + along * high)


@inlined_kernel
def complement_at(
    maps: np.ndarray, cubics: np.ndarray, first: int, x: float, y: float, z: float
) -> float:
    """Return 1 - rho at a lag, from the fields of a `CorrelationTable`. It is 0 at lag zero."""
    total = 0.0
    for term in range(len(maps)):
        square = 0.0
        for row in range(3):
            square += (
                maps[term, row, 0] * x + maps[term, row, 1] * y + maps[term, row, 2] * z
            ) ** 2
        if square > 0:
            total += look_up(cubics, term, first, square)
    return total


@kernel
def _add_lattice(
    cubics: np.ndarray,
    term: int,
    first: int,
    shift: int,
    steps: np.ndarray,
    planes: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    result: np.ndarray,
) -> None:
    dx, dy, dz = steps[2, 0], steps[2, 1], steps[2, 2]
    for i in range(planes.size):
        for j in range(rows.size):
            x = planes[i] * steps[0, 0] + rows[j] * steps[1, 0]
            y = planes[i] * steps[0, 1] + rows[j] * steps[1, 1]
            z = planes[i] * steps[0, 2] + rows[j] * steps[1, 2]
            for k in range(columns.size):
                n = columns[k]
                square = (x + n * dx) ** 2 + (y + n * dy) ** 2 + (z + n * dz) ** 2
                result[i, j, k] += look_up(cubics, term, first, square, shift) * (square > 0)
