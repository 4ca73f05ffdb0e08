"""Quadrature rules that know nothing of the models they serve."""

from collections.abc import Callable
from functools import cache

import numpy as np

from xgsg.models.arguments import Floats

_BIN_ORDER = 6
# Panels this many e-folds below an integrand's peak are dropped.
_NEGLIGIBLE = 27.0


_legendre_rule = cache(np.polynomial.legendre.leggauss)


def gauss_legendre(left: Floats, right: Floats, order: int = 8) -> tuple[Floats, Floats]:
    """Return nodes and weights, with a row for each panel."""
    half = (right - left)[:, None] / 2
    nodes, weights = _legendre_rule(order)
    return left[:, None] + half * (1 + nodes), half * weights


def condense(nodes: Floats, weights: Floats, bins: Floats) -> tuple[Floats, Floats]:
    """Replace the sorted nodes of each bin by a short Gauss rule with the same low moments.

    The recurrence of each bin's orthogonal polynomials gives a Jacobi matrix, whose eigenvalues
    are the new nodes (Golub and Welsch 1969, Math. Comp. 23, 221). Weights stay positive, so
    tails keep their relative accuracy.
    """
    starts = np.flatnonzero(np.diff(bins, prepend=-np.inf))
    counts = np.diff(starts, append=nodes.size)
    low = nodes[starts]
    width = nodes[starts + counts - 1] - low
    mass = np.add.reduceat(weights, starts)
    position = (nodes - low.repeat(counts)) / np.where(width > 0, width, 1).repeat(counts)
    current, previous = np.sqrt(weights / mass.repeat(counts)), np.zeros_like(weights)
    jacobi = np.zeros((starts.size, _BIN_ORDER, _BIN_ORDER))
    for degree in range(_BIN_ORDER):
        following = position * current
        jacobi[:, degree, degree] = np.add.reduceat(following * current, starts)
        if degree == _BIN_ORDER - 1:
            break
        following -= jacobi[:, degree, degree].repeat(counts) * current + previous
        norm = np.sqrt(np.add.reduceat(following**2, starts))
        # A bin with few distinct nodes runs out of polynomials.
        norm[norm < 1e-7] = 0
        jacobi[:, degree + 1, degree] = norm
        previous = norm.repeat(counts) * current
        current = following / np.where(norm > 0, norm, np.inf).repeat(counts)
    values, vectors = np.linalg.eigh(jacobi)
    shares = mass[:, None] * vectors[:, 0] ** 2
    return (low[:, None] + width[:, None] * values)[shares > 0], shares[shares > 0]


def log_integrals(
    log_integrand: Callable[[Floats, Floats], Floats],
    edges: Floats,
    stretch: Callable[[Floats], Floats] = lambda x: x,
) -> Floats:
    """Return the logarithms of many integrals, refining each about its own peak.

    Parameters
    ----------
    log_integrand
        A function of the integrals' numbers and of positions, in flat arrays.
    edges
        A sorted row for each integral, spanning its range and marking any narrow peak.
    stretch
        A map of the positions in which no panel that matters may be wider than about two.
    """
    count, each = edges.shape
    values = log_integrand(np.arange(count).repeat(each), edges.ravel()).reshape(count, each)
    peak = values.max(axis=1)
    owner = np.arange(count).repeat(each - 1)
    panels = np.stack([edges[:, :-1], edges[:, 1:], values[:, :-1], values[:, 1:]]).reshape(4, -1)
    finished = []
    for halvings_left in range(60, -1, -1):
        kept = (panels[2:].max(axis=0) >= peak[owner] - _NEGLIGIBLE) & (panels[1] > panels[0])
        kept &= peak[owner] > -np.inf
        owner, (left, right, at_left, at_right) = owner[kept], panels[:, kept]
        middle = (left + right) / 2
        at_middle = log_integrand(owner, middle)
        np.maximum.at(peak, owner, at_middle)
        # The further a panel lies below the peak, the rougher it may be.
        slack = 1 + (peak[owner] - np.maximum(np.maximum(at_left, at_right), at_middle)) / 5
        smooth = (
            (np.abs(at_left - at_right) < 16 * slack)
            & (np.abs(at_left - 2 * at_middle + at_right) < 3 * slack)
            & (stretch(right) - stretch(left) < 2.4 * slack)
        )
        smooth |= (halvings_left == 0) | (middle == left) | (middle == right)
        finished.append((owner[smooth], left[smooth], right[smooth]))
        halves = [[left, middle, at_left, at_middle], [middle, right, at_middle, at_right]]
        panels = np.hstack([np.array(half)[:, ~smooth] for half in halves])
        owner = np.tile(owner[~smooth], 2)
        if not owner.size:
            break
    owner, left, right = (np.concatenate(part) for part in zip(*finished, strict=True))
    nodes, weights = gauss_legendre(left, right, order=16)
    owner = owner.repeat(nodes.shape[1])
    terms = log_integrand(owner, nodes.ravel()) + np.log(weights.ravel())
    top = np.full(count, -np.finfo(float).max)
    np.maximum.at(top, owner, terms)
    return top + np.log(np.bincount(owner, np.exp(terms - top[owner]), count))
