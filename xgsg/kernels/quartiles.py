"""The quartiles of the box of cells around each cell."""

from functools import cache

import numpy as np

from xgsg.kernels.compilation import strict_kernel
from xgsg.kernels.values import frozen

# Cells sorted side by side: enough to fill the vector units, few enough to stay in cache.
_LANES = 128


def moving_quartiles(window: np.ndarray, core: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Return the lower quartile, median and upper quartile around each cell of a core.

    `window` has the axes (layers, z, y, x), and `core` and `radii` refer to the last three. Cells
    that are NaN or outside the window are left out. The quartiles are those of `numpy.quantile`.
    """
    padded = np.pad(window, [(0, 0), *zip(radii, radii, strict=True)], constant_values=np.nan)
    sides = 2 * radii + 1
    box = np.indices(sides).reshape(3, -1).T + core[:, 0]
    result = np.empty((3, len(window), *(core[:, 1] - core[:, 0])))
    _fill(frozen(padded), frozen(box), _sorting_network(len(box)), result)
    return result


@cache
def _sorting_network(count: int) -> np.ndarray:
    """Return the comparisons of Batcher's odd-even merge sort, which no value can alter."""
    pairs = []
    for run in (2**power for power in range((count - 1).bit_length())):
        for gap in (run >> power for power in range(run.bit_length())):
            for start in range(gap % run, count - gap, 2 * gap):
                firsts = range(start, min(start + gap, count - gap))
                pairs += [(i, i + gap) for i in firsts if i // (2 * run) == (i + gap) // (2 * run)]
    return frozen(np.array(pairs, np.int64).reshape(-1, 2))


@strict_kernel
def _fill(padded: np.ndarray, box: np.ndarray, network: np.ndarray, result: np.ndarray) -> None:
    lanes, counts = np.zeros((len(box), _LANES)), np.zeros(_LANES, np.int64)
    for layer, z, y in np.ndindex(result.shape[1:4]):
        for start in range(0, result.shape[4], _LANES):
            width = min(_LANES, result.shape[4] - start)
            counts[:] = 0
            for k in range(len(box)):
                row = padded[layer, z + box[k, 0], y + box[k, 1], start + box[k, 2] :]
                for i in range(width):
                    counts[i] += row[i] == row[i]
                    lanes[k, i] = row[i] if row[i] == row[i] else np.inf
            for k in range(len(network)):
                low, high = lanes[network[k, 0]], lanes[network[k, 1]]
                for i in range(width):
                    a, b = low[i], high[i]
                    low[i], high[i] = (a if a < b else b), (a if a > b else b)
            for quarter in range(3):
                for i in range(width):
                    # An empty box holds only infinities, whose difference is NaN.
                    place = max(counts[i] - 1, 0) * (quarter + 1)
                    below, above = lanes[place >> 2, i], lanes[(place + 3) >> 2, i]
                    value = below + (above - below) * 0.25 * (place & 3)
                    result[quarter, layer, z, y, start + i] = value
