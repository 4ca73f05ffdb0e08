"""Power sums of a block's share of the pairs, when only the total over all blocks matters.

Pairs whose first point is in a core take two sets of transforms: the core's, and its window's. If
instead a pair belongs to the block that holds the lowest corner of its box, then along each axis a
block has the pairs within its core and halo, less those within the halo. Each of those takes one
set, and halos are thin.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from xgsg.kernels import routes
from xgsg.kernels.values import packed

# Fewer offsets off the axes are visited directly, and longer ones make halos as large as cores.
_FEWEST_OFFSETS, _LONGEST = 200, 256


def reach_of(offsets: np.ndarray) -> np.ndarray | None:
    """Return the halo that blocks need after their cores, or None if corners would not pay."""
    if np.count_nonzero(offsets) <= len(offsets) + _FEWEST_OFFSETS:
        return None
    reach = np.array([max(column.max(), -column.min()) for column in offsets.T])
    return reach if reach.max() <= _LONGEST else None


def power_sums(
    windows: np.ndarray,
    core: np.ndarray,
    offsets: np.ndarray,
    orders: Sequence[int],
    complete: bool,
    threads: int,
) -> np.ndarray:
    """Do as `xgsg.kernels.routes.power_sums`, but by corners if there is a `reach_of` for them."""
    if (reach := reach_of(offsets)) is None:
        return routes.power_sums(windows, core, offsets, orders, complete, threads)
    ends = np.minimum(core[:, 1] + reach, windows.shape[2:])

    def within(in_halo: Sequence[bool]) -> np.ndarray:
        starts = np.where(in_halo, core[:, 1], core[:, 0])
        box, whole = (
            packed(windows[:, :, *map(slice, starts, ends)]),
            np.outer(ends - starts, (0, 1)),
        )
        return routes.power_sums(box, whole, offsets, orders, complete, threads)

    everything, *halos = product(*([False, True][: 1 + has] for has in core[:, 1] < ends))
    total = within(everything)
    for in_halo in halos:
        # A sum that has overflowed stays infinite.
        np.add(total, (-1) ** sum(in_halo) * within(in_halo), out=total, where=np.isfinite(total))
    return total
