"""An order for scattered points, and each one's nearest predecessors, for Vecchia's method."""

import numpy as np
from scipy.spatial import KDTree

# Each search holds the points up to this many times the place of its first query.
_GROWTH = 1.25
_QUERIES = 2**16


def shuffled_order(positions: np.ndarray, *ties: np.ndarray) -> np.ndarray:
    """Return a random order of (n, d) points that depends neither on their order nor their unit.

    Early points then span the domain and later ones fill it in, which suits Vecchia's method far
    better than a sweep does. `ties` are further keys, for points at one position.
    """
    ordered = np.lexsort((*ties, *positions.T))
    return ordered[np.random.default_rng(0).permutation(len(ordered))]


def earlier_neighbours(
    positions: np.ndarray, count: int, groups: np.ndarray | None = None
) -> np.ndarray:
    """Return (n, count) indices of each point's nearest predecessors in its group, nearest first.

    Rows end in -1 where there are too few. The search looks at a fixed number of neighbours of
    any rank, so a few rows lack their last entries although more predecessors exist.
    """
    size = len(positions)
    places = positions - positions.min(axis=0)
    # Rounding makes equal distances tie in the same way in any unit.
    places = np.rint(places * (2**24 / (places.max() or 1.0)))
    if groups is not None and np.ptp(groups):
        places = np.column_stack([places, groups * 2.0**26])
    found, start = np.full((size, count), -1, np.int32), 1
    while start < size:
        stop = min(max(int(start * _GROWTH), 3 * count), size)
        tree = KDTree(places[:stop], balanced_tree=False)
        wanted = min(stop, 3 * count if start == 1 else int(1.45 * count) + 4)
        # Neighbouring queries follow one another, which keeps the tree in cache.
        queries = tree.indices[tree.indices >= start]
        for rows in np.array_split(queries, -(-queries.size // _QUERIES)):
            near = tree.query(places[rows], wanted, distance_upper_bound=2.0**25.5)[1]
            is_earlier = near < rows[:, None]
            rank = is_earlier.cumsum(axis=1)
            row, column = np.nonzero(is_earlier & (rank <= count))
            found[rows[row], rank[row, column] - 1] = near[row, column]
        start = stop
    return found
