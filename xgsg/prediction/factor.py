"""The sparse factor of the inverse covariance of some data."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from xgsg.kernels import sparse_factor, tree
from xgsg.models.arguments import Floats
from xgsg.prediction.covariance import Covariance
from xgsg.prediction.sites import Mesh, Sites

# By the number of axes, how many cells a search on a lattice looks along each.
_SEARCH = {1: 128, 2: 10, 3: 4}
# A lattice is searched only where the data fill this share of their part of it.
_CROWDED = 0.25


@dataclass(frozen=True)
class SparseFactor:
    """A matrix F, triangular in some order of the data, with F^T F near the inverse covariance.

    Attributes
    ----------
    neighbours
        The columns of each row's entries beside its diagonal, padded with -1.
    patterns, entries
        Row i holds ``entries[patterns[i]]``, with the diagonal last. On a grid, most rows share
        a few patterns.
    """

    neighbours: Floats
    patterns: Floats
    entries: Floats

    @classmethod
    def of(cls, covariance: Covariance, sites: Sites, noise: Floats, count: int) -> "SparseFactor":
        """Regress each datum on `count` earlier ones."""
        if sites.mesh is not None and _is_crowded(sites):
            neighbours, kinds = _on_lattice(covariance, sites, sites.mesh, count)
            kinds = kinds if noise.min() == noise.max() else np.full_like(kinds, -1)
        else:
            neighbours, kinds = _scattered(covariance, sites, count), np.full(len(sites), -1)
        own, shared = np.flatnonzero(kinds < 0), np.flatnonzero(kinds >= 0)
        examples = np.zeros(kinds.max() + 1, np.int64)
        examples[kinds[shared]] = shared
        patterns = kinds.astype(np.int32)
        patterns[own] = examples.size + np.arange(own.size)
        structure, rows = covariance.structure(sites, sites), np.concatenate([examples, own])
        entries = sparse_factor.regress(structure, sites.positions, noise, neighbours, rows)
        return cls(neighbours, patterns, entries)

    @property
    def is_singular(self) -> bool:
        """Whether its neighbours determine some datum to within rounding."""
        return bool(self.entries[:, -1].max() ** -2 <= 1.01 * sparse_factor.LEAST_VARIANCE)

    def solve(self, values: Floats) -> Floats:
        """Multiply by the approximate inverse of the covariance."""
        return sparse_factor.apply_inverse(self.neighbours, self.patterns, self.entries, values)

    def rows(self, part: slice = slice(None)) -> sparse.csr_array:
        """Return F, or some of its rows."""
        own = np.arange(len(self.patterns), dtype=np.int32)
        columns = np.column_stack([self.neighbours[part], own[part]])
        present = columns >= 0
        starts = np.append(0, np.cumsum(present.sum(axis=1)))
        parts = self.entries[self.patterns[part]][present], columns[present], starts
        return sparse.csr_array(parts, (len(columns), own.size))

    def pieces(self) -> Iterator[sparse.csr_array]:
        """Yield the rows of F a few at a time, which takes less memory than all at once."""
        return (self.rows(slice(at, at + 2**15)) for at in range(0, len(self.patterns), 2**15))


def _is_crowded(sites: Sites) -> bool:
    assert sites.mesh is not None
    grid = sites.mesh.spread(sites.cells, np.True_, False)
    for axis, size in enumerate(grid.shape):
        grid = np.logical_or.reduceat(grid, np.arange(0, size, 8), axis)
    return len(sites) >= _CROWDED * grid.sum() * np.minimum(sites.mesh.shape, 8).prod()


def _scattered(covariance: Covariance, sites: Sites, count: int) -> Floats:
    """Take the data in a fixed random order, in which early ones are far apart."""
    points = covariance.isotropic(sites.positions, sites.cell_size)
    ranks = np.random.default_rng(0).permutation(len(sites))
    return tree.nearest_before(tree.build(points), ranks, points, ranks, count)


def _on_lattice(
    covariance: Covariance, sites: Sites, mesh: Mesh, count: int
) -> tuple[Floats, Floats]:
    padding = 3 - len(mesh.shape)
    spanned = np.array([False] * padding + [size > 1 for size in mesh.shape])
    reach = _SEARCH[max(spanned.sum(), 1)]
    offsets = np.array(list(itertools.product(*(range(-r, r + 1) for r in reach * spanned))))
    lags = covariance.isotropic(offsets[:, padding:] @ np.array(mesh.steps), sites.cell_size)
    # The product lists offsets in raster order, so the first half lead to earlier cells.
    is_before = np.arange(len(offsets)) < len(offsets) // 2
    order = np.argsort(np.sum(lags**2, axis=1), kind="stable")
    offsets, is_before = offsets[order], is_before[order]
    # On each lattice, cells that are odd along most axes come first: they are furthest apart.
    parities = np.array(list(itertools.product((0, 1), repeat=3)))
    ranks = np.where(parities.any(axis=1), 8 * (4 - parities.sum(axis=1)) + np.arange(8), 0)
    lists = np.zeros((8, len(offsets), 3), np.int64)
    for own in range(1, 8):
        theirs = ranks[((parities[own] + offsets) % 2) @ (4, 2, 1)]
        earlier = offsets[(theirs < ranks[own]) | ((theirs == ranks[own]) & is_before)]
        lists[own, : len(earlier)] = earlier
    index = mesh.spread(sites.cells, np.arange(len(sites), dtype=np.int32), -1)
    index = index.reshape((1,) * padding + mesh.shape)
    return sparse_factor.lattice_neighbours(index, lists, len(sites), count)
