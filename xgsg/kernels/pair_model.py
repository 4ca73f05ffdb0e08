"""The inner loops of the GSG model of a histogram of pairs, which an optimiser calls often."""

import numpy as np

from xgsg.kernels.compilation import kernel, strict_kernel


@strict_kernel
def fill_bins_given_gaussian(
    knots: np.ndarray, slopes: np.ndarray, edges: np.ndarray, faces: np.ndarray, bins: np.ndarray
) -> None:
    """Add to `bins` the probability of each bin of U G, for G in each cell between even `faces`.

    `knots` are increasing values of 1 / U, and `slopes` the probability up to each. The mean of
    max(r - 1/U, 0) is then a broken line in r, with those slopes after the knots and 1 at the end.
    """
    ramps, last = np.zeros(knots.size), knots.size - 1
    for at in range(last):
        ramps[at + 1] = ramps[at] + slopes[at] * (knots[at + 1] - knots[at])
    per_cell, middle = (faces.size - 1) / (faces[-1] - faces[0]), 0
    for row in range(edges.size):
        middle += edges[row] < 0
        edge = min(edges[row], -1e-9) if edges[row] < 0 else max(edges[row], 1e-9)
        at, before = 0, 0.0
        for step in range(faces.size):
            # In the order of increasing ratios, so that the search for a knot only goes forwards.
            face = step if edge > 0 else faces.size - 1 - step
            ratio = faces[face] / edge
            while at < last and knots[at + 1] <= ratio:
                at += 1
            mean = ramps[at] + max(ratio - knots[at], 0.0) * (slopes[at] if at < last else 1.0)
            if step:
                # The probability beyond the edge, away from zero, signed as the edge is.
                tail, cell = (mean - before) * edge * per_cell, face - (edge > 0)
                bins[row, cell] -= tail
                bins[row + 1, cell] += tail
            before = mean
    for cell in range(faces.size - 1):
        bins[middle, cell] += 1


@kernel
def fill_gaussian_pairs(along: np.ndarray, across: np.ndarray, density: np.ndarray) -> None:
    """Multiply a function of g + g' by one of g - g', and scale the products to add up to 1."""
    cells, total = len(density), 0.0
    for row in range(cells):
        sums, differences, out = along[row:], across[cells - 1 - row :], density[row]
        for column in range(cells):
            out[column] = sums[column] * differences[column]
            total += out[column]
    for row in range(cells):
        for column in range(cells):
            density[row, column] *= 1 / total
