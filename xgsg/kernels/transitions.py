"""Drawing ones and zeros from their transition probabilities, on a (z, y, x) grid."""

import numpy as np

from xgsg.kernels.compilation import inner_kernel, kernel

UNKNOWN = -1
_NEIGHBOURS = 12
# Quenching would wear away the rarer label, so the number of ones may change only this much.
_MOST_ADDED = 2


@inner_kernel
def _label(labels: np.ndarray, cell: np.ndarray, offset: np.ndarray, stride: int) -> int:
    z, y, x = (
        cell[0] + stride * offset[0],
        cell[1] + stride * offset[1],
        cell[2] + stride * offset[2],
    )
    if 0 <= z < labels.shape[0] and 0 <= y < labels.shape[1] and 0 <= x < labels.shape[2]:
        return int(labels[z, y, x])
    return UNKNOWN


@kernel
def draw_in_turn(
    labels: np.ndarray,
    path: np.ndarray,
    uniforms: np.ndarray,
    stride: int,
    offsets: np.ndarray,
    rho: np.ndarray,
    mean: float,
) -> None:
    """Give each cell of a path a one with the probability kriged from the nearest known cells.

    `offsets`, in strides, are zero and then the places to search, nearest first. `rho` is the
    correlation of each two.
    """
    chosen, factor = np.empty(_NEIGHBOURS, np.int64), np.empty((_NEIGHBOURS, _NEIGHBOURS))
    links, scores = np.empty(_NEIGHBOURS), np.empty(_NEIGHBOURS)
    for step in range(len(path)):
        cell, count, chance = path[step], 0, mean
        for place in range(1, len(offsets)):
            label = _label(labels, cell, offsets[place], stride)
            if label == UNKNOWN:
                continue
            # Each neighbour adds a row to the Cholesky factor, and a term to the estimate.
            rest, link, score = 1.0, rho[0, place], label - mean
            for j in range(count):
                entry = rho[place, chosen[j]]
                for k in range(j):
                    entry -= factor[count, k] * factor[j, k]
                factor[count, j] = entry = entry / factor[j, j]
                rest, link, score = (
                    rest - entry**2,
                    link - entry * links[j],
                    score - entry * scores[j],
                )
            if rest > 1e-9:
                factor[count, count] = root = np.sqrt(rest)
                chosen[count], links[count], scores[count] = place, link / root, score / root
                chance += link * score / rest
                count += 1
            if count == _NEIGHBOURS:
                break
        labels[cell[0], cell[1], cell[2]] = uniforms[step] < chance


@kernel
def quench(labels: np.ndarray, path: np.ndarray, offsets: np.ndarray, targets: np.ndarray) -> None:
    """Flip cells at the edges of patches, where that brings pairs nearer to their targets.

    `targets` is the share of the pairs at each offset that should be unlike.
    """
    pairs, unlike, changes = np.zeros(len(offsets)), np.zeros(len(offsets)), np.zeros(len(offsets))
    for cell in path:
        for lag in range(len(offsets)):
            other = _label(labels, cell, offsets[lag], 1)
            pairs[lag] += other != UNKNOWN
            unlike[lag] += other == 1 - labels[cell[0], cell[1], cell[2]]
    added = 0
    for cell in path:
        own, gain, at_edge = labels[cell[0], cell[1], cell[2]], 0.0, False
        for lag in range(len(offsets)):
            changes[lag], is_step = 0, np.abs(offsets[lag]).sum() == 1
            for sign in (-1, 1):
                other = _label(labels, cell, offsets[lag], sign)
                changes[lag] += (other == own) - (other == 1 - own)
                at_edge |= is_step and other == 1 - own
            wanted = targets[lag] * pairs[lag]
            gain -= changes[lag] * (changes[lag] + 2 * (unlike[lag] - wanted)) / wanted**2
        if at_edge and gain > 0 and abs(added + 1 - 2 * own) <= _MOST_ADDED:
            labels[cell[0], cell[1], cell[2]] = 1 - own
            unlike += changes
            added += 1 - 2 * own
