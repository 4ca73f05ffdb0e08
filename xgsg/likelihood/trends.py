"""Polynomial trends, and telling from the values which one has been removed.

Removing a trend also removes some of the longest waves. A likelihood that took what is left for
the whole field would find too short a length and too low a sill.
"""

from dataclasses import replace
from itertools import product
from math import comb

import numpy as np

from xgsg.kernels.polynomial import NormalEquations

HIGHEST_TREND = 3
_MOST_TERMS = 300


def removed_order(explained: np.ndarray, ndim: int) -> int:
    """Return the degree of a removed trend, given the variance's share in each degree from 1.

    Its terms hold next to nothing beside those of the next degree. A field that does so by chance
    loses only some precision.
    """
    totals, ratio = np.cumsum(explained)[:-1], 1e-3 if ndim > 1 else 1e-5
    is_removed = (totals < ratio * explained[1:]) | (totals < 1e-14)
    return int(np.flatnonzero(is_removed).max(initial=-1)) + 1


def removed_from_grid(equations: NormalEquations, squares: float) -> NormalEquations:
    """Return the equations of the removed trend, given those of one degree above the highest.

    `squares` is the sum of squares of the values about their mean.
    """
    ndim, size = len(equations.box), equations.order + 1

    def up_to(order: int) -> NormalEquations:
        kept = np.flatnonzero(np.indices((size,) * ndim).max(axis=0) <= order)
        gram, moments = equations.gram[np.ix_(kept, kept)], equations.moments[kept]
        return replace(equations, order=order, gram=gram, moments=moments)

    totals = [0.0, *(up_to(order).explained() for order in range(1, size))]
    return up_to(removed_order(np.diff(totals) / squares, ndim) if squares else 0)


def removed_from_points(
    positions: np.ndarray, values: np.ndarray, groups: np.ndarray
) -> tuple[int, np.ndarray | None]:
    """Return the degree of a removed trend, and the groups if each had its own."""
    labels, values = np.unique(groups, return_inverse=True)[1], values - values.mean()
    squares, ndim = np.sum(values**2), int(np.count_nonzero(np.ptp(positions, axis=0)))
    means, count = np.bincount(labels, values), int(labels.max()) + 1
    is_own = 1 < count <= _MOST_TERMS and np.sum(means**2 / np.bincount(labels)) < 1e-10 * squares
    explained = np.zeros(HIGHEST_TREND + 2)
    for members in (labels == label for label in range(count)) if is_own else [slice(None)]:
        basis, degrees = trend_basis(positions[members], HIGHEST_TREND + 1)
        explained += np.bincount(
            degrees, np.einsum("jk,k", basis, values[members]) ** 2, len(explained)
        )
    order = removed_order(explained[1:] / squares, ndim) if squares else 0
    while is_own and count * comb(order + ndim, ndim) > _MOST_TERMS:
        order -= 1
    return order, labels if is_own else None


def trend_basis(positions: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return orthonormal rows that span the polynomials at (n, d) positions, and their degrees.

    Terms that the positions cannot tell apart, as on one line, drop out.
    """
    spans = np.ptp(positions, axis=0)
    scaled = (2 * (positions - positions.mean(axis=0))[:, spans > 0] / spans[spans > 0]).T
    exponents = sorted(product(range(order + 1), repeat=len(scaled)), key=sum)
    rows: list[np.ndarray] = []
    degrees = []
    for powers in (each for each in exponents if sum(each) <= order):
        term = np.ones(len(positions))
        for line in np.repeat(scaled, powers, axis=0) if powers else ():
            term *= line
        size = np.sqrt(np.sum(term**2))
        for row in 2 * rows:
            term -= np.einsum("k,k", row, term) * row
        if (left := np.sqrt(np.sum(term**2))) > 1e-7 * size:
            rows.append(term / left)
            degrees.append(sum(powers))
    return np.array(rows), np.array(degrees)
