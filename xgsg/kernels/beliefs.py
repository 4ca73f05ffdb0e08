"""Belief propagation: the probabilities of a grid's labels, given what neighbours share."""

from collections.abc import Mapping

import numpy as np


def propagate(
    own: np.ndarray, links: Mapping[int, tuple[np.ndarray, np.ndarray]], rounds: int
) -> np.ndarray:
    """Return the probabilities of the labels in each cell.

    All cells speak at once, so the result has no direction, and depends on no cell more than
    `rounds` steps away.

    Parameters
    ----------
    own
        Each cell's probabilities by itself, with the labels along the first axis.
    links
        For an axis of `own`, the factor of two neighbours along it: for each two unlike labels,
        as a symmetric matrix with a zero diagonal, and for each like pair, by label and place.
    """
    heard = {(axis, side): np.ones_like(own) for axis in links for side in (0, 1)}
    beliefs = own
    for _ in range(rounds):
        told = []
        for axis, (unlike, like) in links.items():
            ends = [(*[slice(None)] * axis, part) for part in (slice(None, -1), slice(1, None))]
            for side in (0, 1):
                rest = beliefs[ends[side]] / heard[axis, 1 - side][ends[side]]
                message = np.einsum("jk,k...->j...", unlike, rest)
                message += np.multiply(like, rest, out=rest)
                told.append((heard[axis, side][ends[1 - side]], message))
        for place, message in told:
            np.divide(message, message.sum(axis=0), out=place)
        beliefs = own.copy()
        for message in heard.values():
            beliefs *= message
    return beliefs / beliefs.sum(axis=0)
