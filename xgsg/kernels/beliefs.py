"""Belief propagation: the probabilities of a grid's labels, given what neighbours share."""

from collections.abc import Mapping
from math import prod

import numpy as np

from xgsg.kernels.compilation import inner_kernel, strict_kernel

_RUN = 1024


def propagate(
    own: np.ndarray, links: Mapping[int, tuple[np.ndarray, np.ndarray]], rounds: int
) -> np.ndarray:
    """Return the probabilities of the labels in each cell.

    All cells speak at once, so the result has no direction, and depends on no cell more than
    `rounds` steps away.

    Parameters
    ----------
    own
        Each cell's probabilities by itself, as float32, with the labels along the first axis.
    links
        For an axis of `own`, the factor of two neighbours along it: for each two unlike labels,
        as a symmetric matrix with a zero diagonal, and for each like pair, by label and place.
    """
    count, size = len(own), own[0].size
    unlike = np.array([each for each, _ in links.values()], np.float32).reshape(-1, count, count)
    # A link is kept at its first cell. A negative factor marks a cell that has no next one.
    like = np.full((len(links), *own.shape), -1, np.float32)
    for padded, (axis, (_, factors)) in zip(like, links.items(), strict=True):
        np.moveaxis(padded, axis, 0)[:-1] = np.moveaxis(factors, axis, 0)
    strides = np.array([prod(own.shape[axis + 1 :]) for axis in links], np.int64)
    # Messages are by link, by side (to its second cell, then to its first), by label and by cell.
    messages, beliefs = np.ones((len(links), 2, count, size), np.float32), own.copy()
    flat = own.reshape(count, size), like.reshape(-1, count, size), beliefs.reshape(count, size)
    _sweep(*flat, messages, unlike, strides, rounds)
    return beliefs / beliefs.sum(axis=0)


@strict_kernel
def _sweep(
    own: np.ndarray,
    like: np.ndarray,
    beliefs: np.ndarray,
    messages: np.ndarray,
    unlike: np.ndarray,
    strides: np.ndarray,
    rounds: int,
) -> None:
    """Do all rounds in one pass through memory, each as close behind the last as links allow."""
    size, behind, work = own.shape[1], 0, np.empty((3, len(own), _RUN), np.float32)
    for stride in strides:
        behind = max(behind, (stride + _RUN - 1) // _RUN * _RUN)
    for front in range(0, size + rounds * behind, _RUN):
        for turn in range(rounds):
            start = front - turn * behind
            if not 0 <= start < size:
                continue
            for link, stride in enumerate(strides):
                count = min(_RUN, size - stride - start)
                for side in range(2):
                    speakers = start + side * stride
                    _divide(beliefs, speakers, messages[link, 1 - side], start, count, work[side])
                for side in range(2):
                    told = messages[link, side]
                    _tell(work[side], unlike[link], like[link], start, count, work[2, 0], told)
            _listen(own, messages, strides, start, min(_RUN, size - start), beliefs)


@inner_kernel
def _divide(
    beliefs: np.ndarray, first: int, heard: np.ndarray, start: int, count: int, rest: np.ndarray
) -> None:
    """Write what some cells believe without what they heard from the cells that they will tell."""
    for k in range(len(rest)):
        whole, part, out = beliefs[k, first:], heard[k, start:], rest[k]
        for i in range(count):
            out[i] = whole[i] / part[i]


@strict_kernel
def _tell(
    rest: np.ndarray,
    unlike: np.ndarray,
    like: np.ndarray,
    start: int,
    count: int,
    totals: np.ndarray,
    messages: np.ndarray,
) -> None:
    """Write the messages along some links, each of which sums to 1."""
    for j in range(len(rest)):
        out, factors = messages[j, start:], like[j, start:]
        for i in range(count):
            out[i] = 0
        for k in range(len(rest)):
            factor = unlike[j, k]
            for i in range(count if k != j else 0):
                out[i] += factor * rest[k, i]
        for i in range(count):
            out[i] += factors[i] * rest[j, i]
            totals[i] = totals[i] + out[i] if j else out[i]
    for j in range(len(rest)):
        out, factors = messages[j, start:], like[j, start:]
        for i in range(count):
            share = out[i] / totals[i]
            out[i] = np.float32(1) if factors[i] < 0 else share


@inner_kernel
def _listen(
    own: np.ndarray,
    messages: np.ndarray,
    strides: np.ndarray,
    start: int,
    count: int,
    beliefs: np.ndarray,
) -> None:
    """Write the beliefs of some cells: their own probabilities times all that they are told."""
    for k in range(len(own)):
        out, alone = beliefs[k, start:], own[k, start:]
        for i in range(count):
            out[i] = alone[i]
        for link, stride in enumerate(strides):
            for side in range(2):
                first = start - (0 if side else stride)
                told, heard = out[max(-first, 0) : count], messages[link, side, k, max(first, 0) :]
                for i in range(told.size):
                    told[i] *= heard[i]
