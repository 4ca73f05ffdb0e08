"""Places with data, or to be predicted: scattered, or cells of a mesh."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from xgsg.models.arguments import Floats
from xgsg.prediction.status import PredictionError, PredictionStatus

# Positions that differ by less than this share of a cell are the same.
_ROUNDING = 1e-6
_REFINEMENTS, _MOST_REFINED = (1, 2, 3, 4, 5, 6, 8, 10), 2**22


@dataclass(frozen=True)
class Mesh:
    """A regular grid whose first cell is at the origin.

    Attributes
    ----------
    steps
        For each axis, the vector (x, y, z) from one cell to the next.
    """

    shape: tuple[int, ...]
    steps: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], spacings: Any, axes: str) -> "Mesh":
        """Describe a grid by its spacings and its Cartesian axes, such as "yx"."""
        steps = np.eye(3)[["xyz".index(axis) for axis in axes]] * np.array(spacings)[:, None]
        return cls(tuple(shape), tuple(map(tuple, steps.tolist())))

    @property
    def spacings(self) -> Floats:
        """The size of a cell along each axis."""
        return np.linalg.norm(self.steps, axis=1)

    def sites(self, cells: Floats) -> "Sites":
        """Return the sites at some flat indices."""
        positions = np.zeros((cells.size, 3))
        for index, step in zip(np.unravel_index(cells, self.shape), self.steps, strict=True):
            for axis in np.flatnonzero(step):
                positions[:, axis] += index * step[axis]
        return Sites(positions, self, cells)

    @property
    def axes(self) -> str:
        """The Cartesian direction of each axis."""
        return "".join("xyz"[column] for column in np.abs(self.steps).argmax(axis=1))

    def indices(self, sites: "Sites") -> Floats:
        """Return the fractional index of each site along each axis, of shape (axes, sites)."""
        return np.einsum("ij,kj->ik", self.steps / self.spacings[:, None] ** 2, sites.positions)

    def cells_at(self, sites: "Sites") -> Floats:
        """Return the flat index of the cell at each site, or -1 where there is none."""
        indices = self.indices(sites)
        whole = np.rint(indices).astype(np.int64)
        is_cell = (np.abs(indices - whole) < _ROUNDING) & (whole >= 0) & (self.shape > whole.T).T
        flat = np.ravel_multi_index(tuple(whole), self.shape, mode="clip")
        return np.where(is_cell.all(axis=0), flat, -1)

    def refined(self, *sets: "Sites") -> "tuple[Mesh, list[Floats]] | None":
        """Return a finer or wider mesh with a cell at each site, and those cells, or None."""
        indices = np.hstack([self.indices(sites) for sites in sets])
        parts = []
        for row in indices:
            fits = (n for n in _REFINEMENTS if np.abs(n * row - np.rint(n * row)).max() < _ROUNDING)
            parts.append(next(fits, 0))
        indices = np.rint(indices * np.array(parts)[:, None])
        indices -= indices.min(axis=1, keepdims=True)
        if not all(parts) or np.prod(indices.max(axis=1) + 1) > _MOST_REFINED:
            return None
        shape = tuple(int(last) + 1 for last in indices.max(axis=1))
        steps = tuple(map(tuple, (self.steps / np.array(parts)[:, None]).tolist()))
        cells = np.ravel_multi_index(tuple(indices.astype(np.int64)), shape)
        return Mesh(shape, steps), np.split(cells, np.cumsum([len(each) for each in sets[:-1]]))

    def spread(self, cells: Floats, values: Any, fill: float = 0.0) -> Floats:
        """Return the grid that holds values at some flat indices."""
        grid = np.full(self.shape, fill, np.asarray(values).dtype)
        grid.reshape(-1)[cells] = values
        return grid


@dataclass(frozen=True)
class Sites:
    """Positions (x, y, z), and their flat indices if they are cells of a mesh."""

    positions: Floats
    mesh: Mesh | None = None
    cells: Any = None

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, indices: Floats) -> "Sites":
        """Return some of the sites."""
        cells = None if self.cells is None else self.cells[indices]
        return replace(self, positions=self.positions[indices], cells=cells)

    def in_cells(self, cell_size: float) -> Floats:
        """Return the positions in cells, rounded so that ties fall the same way in any unit."""
        return np.rint(self.positions * (2**20 / cell_size)) / 2**20

    def shares_mesh(self, other: "Sites") -> bool:
        """Tell whether both are cells of one mesh."""
        return self.mesh is not None and self.mesh == other.mesh

    def find(self, others: "Sites") -> Floats:
        """Return for each of some other sites the index of the one at its position, or -1."""
        if self.mesh is not None:
            cells = others.cells if self.shares_mesh(others) else self.mesh.cells_at(others)
            index = self.mesh.spread(self.cells, np.arange(len(self)), -1).reshape(-1)
            return np.where(cells < 0, -1, index[cells])
        tree, near = KDTree(self.positions, balanced_tree=False), _ROUNDING * self.cell_size
        found = tree.query(others.positions, distance_upper_bound=near)[1]
        return np.where(found < len(self), found, -1)

    @cached_property
    def box(self) -> Floats:
        """The least and the greatest corner."""
        return np.array([[each.min(), each.max()] for each in self.positions.T]).T

    @cached_property
    def cell_size(self) -> float:
        """A length that scales with the positions' unit: the finest step, or a part of the span."""
        if self.mesh is not None:
            return float(self.mesh.spacings.min())
        return float(np.ptp(self.box, axis=0).max()) / 1024 or 1.0


@dataclass(frozen=True)
class Data:
    """Finite values at some sites, with the variances of their measurement errors."""

    sites: Sites
    values: Floats
    noise: Floats

    def __len__(self) -> int:
        return len(self.values)

    def take(self, indices: Floats) -> "Data":
        """Return some of the data."""
        return Data(self.sites.take(indices), self.values[indices], self.noise[indices])

    def merged(self, may_differ: bool) -> "Data":
        """Sort the data by position, and join those that share one.

        Noisy data are averaged by their precisions, and yield to exact ones. Exact data are
        averaged if they `may_differ`.
        """
        keys = self.sites.positions.T if self.sites.cells is None else [self.sites.cells]
        data = self.take(np.lexsort((self.values, *keys)))
        is_first = np.append(True, np.diff(data.sites.positions, axis=0).any(axis=1))
        if is_first.all():
            return data
        firsts, owners, is_exact = np.flatnonzero(is_first), is_first.cumsum() - 1, data.noise == 0
        has_exact = np.logical_or.reduceat(is_exact, firsts)
        weights = np.where(has_exact[owners], is_exact, 1 / np.where(is_exact, 1, data.noise))
        highest = np.maximum.reduceat(np.where(weights > 0, data.values, -np.inf), firsts)
        shortfalls = np.add.reduceat(weights * (highest[owners] - data.values), firsts)
        if shortfalls[has_exact].any() and not may_differ:
            raise PredictionError(PredictionStatus.CONTRADICTORY)
        totals = np.add.reduceat(weights, firsts)
        return Data(data.sites.take(firsts), highest - shortfalls / totals, ~has_exact / totals)
