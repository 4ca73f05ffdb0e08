"""The GSG model of a histogram of pairs, which an optimiser evaluates hundreds of times a frame.

G is put on even cells. With K[g, b] the probability that U G is in bin b when G is in cell g, and
P[g, g'] the bivariate normal on the cells, a pair's two bins have the probabilities K' P K.
"""

import numpy as np
from numpy.polynomial.hermite_e import hermevander

from xgsg.kernels.compilation import inner_kernel, kernel, strict_kernel
from xgsg.kernels.elementary import exp
from xgsg.kernels.tile_product import TILE, set_tile

# The cells of G reach this far either side of its mean.
G_LIMIT = 5.5
_BUCKETS = 1024
# A series in powers of rho ends where they fall below this.
_LEAST_POWER = 1e-17
# Densities below exp(-_NEGLIGIBLE) of the peak are far below the floor that `condition` adds.
_NEGLIGIBLE = 60.0


@kernel
def conditional_tables(
    points: np.ndarray,
    logs: np.ndarray,
    rule: tuple[np.ndarray, np.ndarray],
    basis: np.ndarray,
    edges: np.ndarray,
    latest: np.ndarray,
    bins: np.ndarray,
) -> np.ndarray:
    """Return the probabilities of a pair's second bin given its first, by point and complement.

    A point is (squared spread, log scale, location, level, log complements...), and its row of
    `logs` the log-quantiles of U. `bins` is K at the first four of the `latest` point; both are
    updated, so that K is made only when it changes. `rule` has the matrix from `logs` to the knots
    of `fill_bins` and their shares, and `basis` is that of `fill_joint`.
    """
    count = edges.size + 1
    tables, scaled = np.empty((len(points), points.shape[1] - 4, count, count)), np.empty(count - 1)
    for at in range(len(points)):
        is_new = False
        for place in range(4):
            is_new |= latest[place] != points[at, place]
            latest[place] = points[at, place]
        if is_new:
            scale = np.exp(latest[1])
            for edge in range(edges.size):
                scaled[edge] = (edges[edge] - latest[2]) / scale
            fill_bins(interpolated(rule[0], logs[at]), rule[1], scaled, latest[3], bins)
        for table in range(tables.shape[1]):
            fill_joint(bins, basis, np.exp(points[at, 4 + table]), tables[at, table])
            condition(tables[at, table])
    return tables


@kernel
def interpolated(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return ``values @ matrix``, for which BLAS might start threads."""
    found = np.zeros(matrix.shape[1])
    for row in range(values.size):
        for column in range(found.size):
            found[column] += values[row] * matrix[row, column]
    return found


@strict_kernel
def fill_bins(
    log_knots: np.ndarray, shares: np.ndarray, edges: np.ndarray, level: float, bins: np.ndarray
) -> None:
    """Fill `bins` with K, for cells centred on `level` and bins between increasing `edges`.

    `log_knots` are increasing values of ln(1 / U), and ``shares[n]`` the probability of the first
    n. Let n knots lie below g / t, for an edge t, and M be their part of the mean of 1 / U. The
    probability that U g is beyond t, away from zero, then has the integral ``g shares[n] - t M``.
    """
    cells = len(bins)
    rising, means, passed, per_bucket = _indexed(log_knots, shares)
    sizes, log_sizes, middle = np.empty(edges.size), np.empty(edges.size), 0
    for edge in range(edges.size):
        middle += edges[edge] < 0
        sizes[edge] = max(abs(edges[edge]), 1e-9)
        log_sizes[edge] = np.log(sizes[edge])
    before, per_cell, lowest = np.zeros(edges.size + 1), cells / (2 * G_LIMIT), rising[0]
    beyond, offsets = np.zeros(edges.size + 2), np.zeros(edges.size + 2)
    for face in range(cells + 1):
        value = level + (face - cells / 2) / per_cell
        size, log_size = abs(value), np.log(abs(value))
        first, last = (0, middle) if value < 0 else (middle, edges.size)
        if face == 0 or (value >= 0 and beyond[0] == 0):
            # U G has the sign of G, which settles every edge on the other side.
            for edge in range(edges.size + 2):
                beyond[edge], offsets[edge] = 1.0 if (edge > middle) == (value < 0) else 0.0, 0.0
        for edge in range(np.uint32(first), np.uint32(last)):
            ratio = log_size - log_sizes[edge]
            below = passed[_bucket((ratio - lowest) * per_bucket)]
            below += np.uint32(rising[below] <= ratio)
            while rising[below] <= ratio:
                below += np.uint32(1)
            beyond[edge + 1], offsets[edge + 1] = shares[below], sizes[edge] * means[below]
        # Subtracting like from like leaves an exact zero in each bin that the cell cannot reach.
        for at in range(edges.size + 1):
            integral = size * (beyond[at] - beyond[at + 1]) - (offsets[at] - offsets[at + 1])
            bins[max(face - 1, 0), at] = (integral - before[at]) * per_cell
            before[at] = integral


@inner_kernel
def _indexed(
    log_knots: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Return the knots with a last of infinity, M before each, and an index that spares a search.

    The index is the number of knots before each of some even buckets, and the buckets in a unit.
    """
    count, highest, total = log_knots.size, log_knots[0], 0.0
    rising, means = np.empty(count + 1), np.zeros(count + 1)
    for at in range(count):
        rising[at] = highest = max(log_knots[at], highest)
    for at in range(count):
        means[at + 1] = (shares[at + 1] - shares[at]) * exp(rising[at])
    rising[count], per_bucket = np.inf, (_BUCKETS - 2) / max(highest - rising[0], 1e-9)
    passed, most = np.zeros(_BUCKETS + 1, np.uint32), np.uint32(0)
    for at in range(count):
        means[at + 1] = total = total + means[at + 1]
        passed[_bucket((rising[at] - log_knots[0]) * per_bucket) + np.uint32(1)] = at + 1
    for bucket in range(_BUCKETS + 1):
        passed[bucket] = most = max(passed[bucket], most)
    return rising, means, passed, per_bucket


@inner_kernel
def _bucket(place: float) -> np.uint32:
    return np.uint32(min(place + 1, _BUCKETS - 1.0) if place > -1 else 0.0)


@kernel
def fill_joint(bins: np.ndarray, basis: np.ndarray, complement: float, joint: np.ndarray) -> None:
    """Fill `joint` with K' P K, at 1 - rho. The sides of K and `basis` are multiples of `TILE`.

    `basis` is `hermite_basis`, whose series is the shorter way when the correlation is weak.
    """
    starts, ends = _spans(bins)
    ratio, terms, power = (1 - complement) / _variance(len(bins)), 0, 1.0
    while terms <= basis.shape[1] and not abs(power) < _LEAST_POWER:
        terms, power = terms + 1, power * ratio
    if terms <= basis.shape[1]:
        _by_series(bins, starts, ends, basis, ratio, terms, joint)
    else:
        _by_triangle(bins, starts, ends, complement, joint)


def hermite_basis(cells: int, terms: int = 5 * TILE) -> np.ndarray:
    """Return B[g, n], for which P is the sum over n of ``ratio**n B[g, n] B[g', n]``, scaled.

    This is Mehler's formula: B is the normal density times the orthonormal Hermite polynomials, and
    the ratio is rho over the variance of a cell's middle. A last row holds the sums of the columns.
    """
    middles = (np.arange(cells) + 0.5 - cells / 2) * (2 * G_LIMIT / cells)
    scores = middles / np.sqrt(_variance(cells))
    norms = np.sqrt(np.cumprod(np.maximum(np.arange(terms), 1.0)))
    basis = hermevander(scores, terms - 1) / norms * np.exp(-(scores[:, None] ** 2) / 2)
    return np.ascontiguousarray(np.vstack([basis, basis.sum(axis=0)]))


@kernel
def _variance(cells: int) -> float:
    """Return the variance of the middle of G's cell. Spreading G over the cell adds the rest."""
    return 1 - (2 * G_LIMIT / cells) ** 2 / 12


@inner_kernel
def _by_series(
    bins: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    basis: np.ndarray,
    ratio: float,
    terms: int,
    joint: np.ndarray,
) -> None:
    """Fill `joint` from the first few terms of P's series."""
    cells, count = bins.shape
    projected, weighted = np.empty((terms + TILE, count)), np.empty((terms, count))
    for term in range(0, terms, TILE):
        for tile in range(count // TILE):
            out, right = projected[term:, tile * TILE :], bins[:, tile * TILE :]
            set_tile(out, basis[:, term:], right, starts[tile], ends[tile])
    total = 0.0
    for term in range(terms - 1, -1, -1):
        total = total * ratio + basis[cells, term] ** 2
    weight = 1 / total
    for term in range(terms):
        for at in range(count):
            weighted[term, at] = weight * projected[term, at]
        weight *= ratio
    for row in range(0, count, TILE):
        for column in range(0, count, TILE):
            set_tile(joint[row:, column:], weighted[:, row:], projected[:, column:], 0, terms)


@inner_kernel
def _by_triangle(
    bins: np.ndarray, starts: np.ndarray, ends: np.ndarray, complement: float, joint: np.ndarray
) -> None:
    """Fill `joint` with H + H', where H comes from one triangle of the symmetric P.

    Each tile sums only over the cells where neither factor is zero, about a third of the work.
    """
    cells, count = bins.shape
    along, across, reach = _normal_factors(complement, cells)
    panel, smoothed, total = np.empty((TILE, cells)), np.empty((cells, count)), 0.0
    for cell in range(0, cells, TILE):
        first, last = max(cell - reach, 0), cell + TILE
        for lane in range(TILE):
            sums, differences = along[cell + lane + first :], across[cells - cell - lane + first :]
            own = panel[lane, first:]
            for other in range(last - first):
                own[other] = sums[other] * differences[other]
                total += own[other]
        for tile in range(count // TILE):
            out, right = smoothed[cell:, tile * TILE :], bins[:, tile * TILE :]
            set_tile(out, panel.T, right, max(first, starts[tile]), min(last, ends[tile]))
    for row in range(count // TILE):
        for tile in range(count // TILE):
            out, right = joint[row * TILE :, tile * TILE :], smoothed[:, tile * TILE :]
            first, last = max(starts[row], starts[tile]), min(ends[row], ends[tile] + reach)
            set_tile(out, bins[:, row * TILE :], right, first, last)
    for row in range(count):
        for column in range(row + 1):
            both = (joint[row, column] + joint[column, row]) * (0.5 / total)
            joint[row, column] = joint[column, row] = both


@inner_kernel
def _normal_factors(complement: float, cells: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the factors of a triangle of P, by g + g' and by g' - g + cells, and its width."""
    step, variance, rho = 2 * G_LIMIT / cells, _variance(cells), 1 - complement
    along, across, reach = np.empty(2 * cells - 1), np.zeros(cells + TILE), 0
    for apart in range(cells):
        square = (apart * step) ** 2 / 4
        # Subnormal numbers would slow the products tenfold.
        height = np.exp(-min(square / (variance + rho), 200.0))
        along[cells - 1 - apart] = along[cells - 1 + apart] = height
        if square < _NEGLIGIBLE * (variance - rho):
            across[cells - apart], reach = np.exp(-square / (variance - rho)), apart
    across[cells] /= 2
    return along, across, reach


@inner_kernel
def _spans(bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each tile of columns, the start and the end of the rows that are not zero."""
    cells, count = bins.shape
    is_used = np.empty((cells, count), np.bool_)
    for cell in range(cells):
        for at in range(count):
            is_used[cell, at] = bins[cell, at] != 0
    # The eight flags of a tile's row make one word.
    words, tiles = is_used.view(np.int64), count // TILE
    starts, ends = np.empty(tiles, np.int64), np.empty(tiles, np.int64)
    for tile in range(tiles):
        start, end = 0, cells
        while start < end and not words[start, tile]:
            start += 1
        while start < end and not words[end - 1, tile]:
            end -= 1
        starts[tile], ends[tile] = start, end
    return starts, ends


@kernel
def condition(joint: np.ndarray) -> None:
    """Turn the probabilities of a pair's bins into those of the second, given the first."""
    for row in range(len(joint)):
        own, total = joint[row], 0.0
        for column in range(own.size):
            # Where the model cannot reach the first bin at all, it says nothing about the second.
            own[column] = max(own[column], 0.0) + 1e-18
            total += own[column]
        inverse = 1 / total
        for column in range(own.size):
            own[column] *= inverse


@kernel
def distance_ratio(counts: np.ndarray, centres: np.ndarray) -> float:
    """Return the mean absolute difference of symmetrised pairs, over that of unrelated ones."""
    totals, total, related, unrelated = np.zeros(centres.size), 0.0, 0.0, 0.0
    for row in range(centres.size):
        for column in range(centres.size):
            totals[column] += counts[row, column]
            total += counts[row, column]
    for row in range(centres.size):
        for column in range(centres.size):
            apart = abs(centres[row] - centres[column])
            related += apart * counts[row, column]
            unrelated += apart * totals[row] * totals[column]
    return related * total / unrelated if unrelated else 0.0
