"""Recognising rows that lie on a regular grid."""

import math
from collections.abc import Sequence

import numpy as np

# A disc fills 79% of its square. Emptier layouts are cheaper to treat as scattered samples.
_LEAST_FILL = 0.75


def _lattice(positions: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray] | None:
    """Return evenly spaced nodes and the node of each position, if all are on one."""
    distinct, which = np.unique(positions, return_inverse=True)
    if distinct.size < 2:
        return None
    gaps = np.diff(distinct)
    if gaps.min() * 2 * positions.size < distinct[-1] - distinct[0]:
        return None
    steps = np.rint(gaps / np.mean(gaps[gaps < 1.5 * gaps.min()]))
    node = np.concatenate([[0], np.cumsum(steps)]).astype(int)
    nodes = np.linspace(distinct[0], distinct[-1], node[-1] + 1)
    if np.abs(nodes[node] - distinct).max() > tolerance * (nodes[1] - nodes[0]):
        return None
    return nodes, node[which]


def on_grid(positions: Sequence[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray] | None:
    """Return the axes of the grid that rows fill, and each row's flat place in it, or None."""
    # Positions shared by whole lines of points may be rounded more coarsely and still be a grid;
    # along a single axis the same looseness would erase real jitter.
    tolerance, fill = (0.05, _LEAST_FILL) if len(positions) > 1 else (1e-4, 1.0)
    axes, indices = [], []
    for column in positions:
        if (lattice := _lattice(column, tolerance)) is None:
            return None
        axes.append(lattice[0])
        indices.append(lattice[1])
    shape = [axis.size for axis in axes]
    if positions[0].size < max(fill * math.prod(shape), 3):
        return None
    places = np.ravel_multi_index(indices, shape)
    return (axes, places) if np.bincount(places).max() == 1 else None
