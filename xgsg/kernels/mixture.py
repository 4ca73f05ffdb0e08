"""Kernels for mixtures of Gaussians.

The parameters of k components are a (3, k) array: the logs of the weights, the means, and the logs
of the variances.
"""

import numpy as np

from xgsg.kernels.compilation import strict_kernel

# The fine histogram cuts each octave of 1 + abs(z) into 2^6 bins, on either side of z = 0.
_BITS, _OCTAVES = 6, 24
BINS_A_SIDE = _OCTAVES << _BITS
_RUN = 512
# A component this many nats less likely than the best adds nothing in float64.
_NEGLIGIBLE = -37.0


def fine_origins() -> np.ndarray:
    """Return the end nearer to zero of each bin of `fine_histogram`, in increasing order."""
    octave, part = np.divmod(np.arange(BINS_A_SIDE), 2**_BITS)
    sizes = 2.0**octave * (1 + part / 2**_BITS) - 1
    return np.concatenate([-sizes[::-1], sizes])


@strict_kernel
def fine_histogram(
    values: np.ndarray, centre: float, width: float, origins: np.ndarray
) -> np.ndarray:
    """Bin z = (value - centre) / width; return sums of the powers 0 to 2 of z - origin, by bin.

    Bins widen in step with abs(z), so a far outlier costs the bulk no resolution. The bin is read
    off the exponent and the top of the mantissa of 1 + abs(z). The outermost bins are open.
    """
    table, sizes = np.zeros((2 * BINS_A_SIDE, 3)), np.ones(_RUN)
    patterns, per_width = sizes.view(np.int64), 1 / width
    base = patterns[0]
    for start in range(0, values.size, _RUN):
        run = values[start : start + _RUN]
        for i in range(run.size):
            sizes[i] = 1 + abs((run[i] - centre) * per_width)
        for i in range(run.size):
            z = (run[i] - centre) * per_width
            place = min((patterns[i] - base) >> (52 - _BITS), BINS_A_SIDE - 1)
            place = BINS_A_SIDE + (place if z >= 0 else -1 - place)
            offset = z - origins[place]
            table[place, 0] += 1
            table[place, 1] += offset
            table[place, 2] += offset * offset
    return table


@strict_kernel
def _step(
    points: np.ndarray, masses: np.ndarray, old: np.ndarray, floor: float, new: np.ndarray
) -> float:
    """Write one step of EM into `new`; return the mean log-likelihood of `old`, less a constant."""
    count = old.shape[1]
    heights, slopes, terms = np.empty(count), np.empty(count), np.empty(count)
    total_weight = 0.0
    for k in range(count):
        total_weight += np.exp(old[0, k])
        log_variance = max(old[2, k], np.log(floor))
        heights[k], slopes[k] = old[0, k] - log_variance / 2, np.exp(-log_variance) / 2
        new[0, k] = new[1, k] = new[2, k] = 0.0
    likelihood = -np.log(total_weight)
    for i in range(points.size):
        best, total = -np.inf, 0.0
        for k in range(count):
            terms[k] = heights[k] - slopes[k] * (points[i] - old[1, k]) ** 2
            best = max(best, terms[k])
        for k in range(count):
            gap = terms[k] - best
            terms[k] = 1.0 if gap == 0 else np.exp(gap) if gap > _NEGLIGIBLE else 0.0
            total += terms[k]
        likelihood += masses[i] * (best + np.log(total) if total > 1 else best)
        per_total = masses[i] / total
        for k in range(count):
            share, offset = terms[k] * per_total, points[i] - old[1, k]
            new[0, k] += share
            new[1, k] += share * offset
            new[2, k] += share * offset * offset
    for k in range(count):
        weight = max(new[0, k], 1e-100)
        shift = new[1, k] / weight
        new[0, k], new[1, k] = np.log(weight), old[1, k] + shift
        new[2, k] = np.log(max(new[2, k] / weight - shift * shift, floor))
    return likelihood


@strict_kernel
def expectation_maximisation(
    points: np.ndarray,
    masses: np.ndarray,
    parameters: np.ndarray,
    floor: float,
    tolerance: float,
    steps: int,
) -> tuple[float, bool]:
    """Improve `parameters` in place; return their mean log-likelihood and whether they settled.

    `masses` sum to 1, and no variance goes below `floor`. The likelihood leaves out ln(2 pi) / 2.
    Every two steps are extrapolated by SQUAREM (Varadhan and Roland 2008, Scand. J. Stat. 35,
    335), and a leap that lowers the likelihood is dropped.
    """
    first, second, leap = parameters.copy(), parameters.copy(), parameters.copy()
    now, longest, settled = parameters, 1.0, False
    for _ in range((steps + 2) // 3):
        _step(points, masses, now, floor, first)
        reached = _step(points, masses, first, floor, second)
        moved, bent = 0.0, 0.0
        for k in range(now.shape[1]):
            for row in range(3):
                # Means move in units of their own component's spread.
                weight = np.exp(-first[2, k]) if row == 1 else 1.0
                moved += weight * (first[row, k] - now[row, k]) ** 2
                bent += weight * (second[row, k] - 2 * first[row, k] + now[row, k]) ** 2
        settled = moved < tolerance * tolerance
        length = min(max(np.sqrt(moved / (bent + 1e-300)), 1.0), longest)
        for k in range(now.shape[1]):
            for row in range(3):
                slope = first[row, k] - now[row, k]
                bend = second[row, k] - first[row, k] - slope
                leap[row, k] = now[row, k] + length * (2 * slope + length * bend)
        if _step(points, masses, leap, floor, now) >= reached - 1e-14:
            longest *= 4 if length == longest else 1
        else:
            longest = max(longest / 4, 1.0)
            for k in range(now.shape[1]):
                now[0, k], now[1, k], now[2, k] = second[0, k], second[1, k], second[2, k]
        if settled:
            break
    return _step(points, masses, now, floor, first), settled


@strict_kernel
def log_likelihood(
    values: np.ndarray, heights: np.ndarray, means: np.ndarray, slopes: np.ndarray
) -> float:
    """Return the sum of ln sum_k exp(heights[k] - slopes[k] (value - means[k])^2)."""
    total, terms = 0.0, np.empty(means.size)
    for start in range(0, values.size, 256):
        # One logarithm serves a whole run, whose product stays below components^256.
        product, partial = 1.0, 0.0
        for value in values[start : start + 256]:
            best, factor = -np.inf, 0.0
            for k in range(means.size):
                terms[k] = heights[k] - slopes[k] * (value - means[k]) ** 2
                best = max(best, terms[k])
            for k in range(means.size):
                gap = terms[k] - best
                factor += 1.0 if gap == 0 else np.exp(gap) if gap > _NEGLIGIBLE else 0.0
            product, partial = product * factor, partial + best
        total += partial + np.log(product)
    return total


@strict_kernel
def split(
    values: np.ndarray, heights: np.ndarray, means: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """Return two copies of the values, each NaN where the other of two components is likelier."""
    parts = np.empty((2, values.size))
    (height_a, height_b), (mean_a, mean_b), (slope_a, slope_b) = heights, means, slopes
    for i in range(values.size):
        value = values[i]
        a = height_a - slope_a * (value - mean_a) ** 2
        b = height_b - slope_b * (value - mean_b) ** 2
        parts[0, i] = value if a >= b else np.nan
        parts[1, i] = value if a < b else np.nan
    return parts


@strict_kernel
def pair_step(
    pairs: np.ndarray,
    means: np.ndarray,
    spreads: np.ndarray,
    shares: np.ndarray,
    complements: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Share (2, n) pairs among each two components: the expectation step for neighbours.

    Return the expected number in each two, and for each component the sums of the powers 0 to 2
    of its values' scores and of the squared differences of the scores within it.
    """
    count = means.size
    counts, sums = np.zeros((count, count)), np.zeros((4, count))
    heights, terms, scores = (
        np.empty((count, count)),
        np.empty((count, count)),
        np.empty((2, count)),
    )
    for j in range(count):
        for k in range(count):
            heights[j, k] = np.log(shares[j, k] / spreads[j] / spreads[k])
        heights[j, j] -= np.log(complements[j] * (2 - complements[j])) / 2
    for i in range(pairs.shape[1]):
        best, total = -np.inf, 0.0
        for k in range(count):
            scores[0, k] = (pairs[0, i] - means[k]) / spreads[k]
            scores[1, k] = (pairs[1, i] - means[k]) / spreads[k]
        for j in range(count):
            for k in range(count):
                a, b, gap = scores[0, j], scores[1, k], complements[j] if j == k else 1.0
                terms[j, k] = heights[j, k] - ((a - b) ** 2 / (2 * gap) + a * b) / (2 - gap)
                best = max(best, terms[j, k])
        for j in range(count):
            for k in range(count):
                gap = terms[j, k] - best
                terms[j, k] = 1.0 if gap == 0 else np.exp(gap) if gap > _NEGLIGIBLE else 0.0
                total += terms[j, k]
        for j in range(count):
            for k in range(count):
                a, b, share = scores[0, j], scores[1, k], terms[j, k] / total
                counts[j, k] += share
                for part, score in ((j, a), (k, b)):
                    sums[0, part] += share
                    sums[1, part] += share * score
                    sums[2, part] += share * score * score
                if j == k:
                    sums[3, j] += share * (a - b) ** 2
    return counts, sums
