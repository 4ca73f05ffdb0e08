"""Kernels for mixtures of Gaussians.

The parameters of k components are a (3, k) array: the logs of the weights, the means, and the logs
of the variances.
"""

import numpy as np

from xgsg.kernels.compilation import inlined_kernel, inner_kernel, kernel, strict_kernel
from xgsg.kernels.elementary import exp, log
from xgsg.kernels.memory import aligned_empty
from xgsg.kernels.values import frozen

# The fine histogram cuts each octave of 1 + abs(z) into 2^6 bins, on either side of z = 0.
_BITS, _OCTAVES = 6, 24
BINS_A_SIDE = _OCTAVES << _BITS
_DROPPED_BITS = 52 - _BITS
_TOP_OF_ONE = int(np.float64(1).view(np.int64)) >> _DROPPED_BITS
# Values go through each step so many at a time, which stay in the nearest cache.
_RUN = 256
# A component this many nats less likely than the best adds nothing in float64.
_NEGLIGIBLE = -37.0

# The height, mean and slope of each component's weighted log-density. A tuple's length is known
# when a kernel is compiled, so the loop over it unrolls, and that over the values vectorises.
Parabolas = tuple[tuple[float, float, float], ...]


def fine_origins() -> np.ndarray:
    """Return the end nearer to zero of each bin of `fine_histogram`, in increasing order."""
    octave, part = np.divmod(np.arange(BINS_A_SIDE), 2**_BITS)
    sizes = 2.0**octave * (1 + part / 2**_BITS) - 1
    return np.concatenate([-sizes[::-1], sizes])


@strict_kernel
def fine_histogram(values: np.ndarray, centre: float, width: float) -> np.ndarray:
    """Bin z = (value - centre) / width; return sums of the powers 0 to 2 of z - origin, by bin.

    Bins widen in step with abs(z), so a far outlier costs the bulk no resolution. The bin is read
    off the exponent and the top of the mantissa of 1 + abs(z). The outermost bins are open.
    """
    table = np.zeros((2 * BINS_A_SIDE, 3))
    places, offsets, per_width = np.empty(_RUN, np.uint64), np.empty(_RUN), 1 / width
    for start in range(0, values.size, _RUN):
        run = values[start : start + _RUN]
        for i in range(run.size):
            z = (run[i] - centre) * per_width
            top = int(np.float64(1 + abs(z)).view(np.int64)) >> _DROPPED_BITS
            step = min(top - _TOP_OF_ONE, BINS_A_SIDE - 1)
            size = np.int64((step + _TOP_OF_ONE) << _DROPPED_BITS).view(np.float64) - 1
            places[i] = BINS_A_SIDE + (step if z >= 0 else -1 - step)
            offsets[i] = z - (size if z >= 0 else -size)
        for i in range(run.size):
            place, offset = places[i], offsets[i]
            table[place, 0] += 1
            table[place, 1] += offset
            table[place, 2] += offset * offset
    return table


@inner_kernel
def _to_ratios(work: np.ndarray, size: int) -> None:
    """Turn the log-densities in some columns into densities over the largest of each column.

    The last two rows hold none: they get the sum of those ratios, and the log of the largest.
    """
    totals, largest = work[-2], work[-1]
    for i in range(size):
        totals[i], largest[i] = 0.0, -np.inf
    for k in range(len(work) - 2):
        for i in range(size):
            largest[i] = max(largest[i], work[k, i])
    for k in range(len(work) - 2):
        terms = work[k]
        for i in range(size):
            gap = terms[i] - largest[i]
            terms[i] = ratio = exp(gap) if gap > _NEGLIGIBLE else 0.0
            totals[i] += ratio


@inner_kernel
def _step(
    points: np.ndarray,
    masses: np.ndarray,
    old: np.ndarray,
    floor: float,
    new: np.ndarray,
    work: np.ndarray,
) -> float:
    """Write one step of EM into `new`; return the mean log-likelihood of `old`, less a constant."""
    totals, largest, total_weight = work[-2], work[-1], 0.0
    for k in range(old.shape[1]):
        total_weight += np.exp(old[0, k])
        log_variance = max(old[2, k], np.log(floor))
        parabola = old[0, k] - log_variance / 2, old[1, k], np.exp(-log_variance) / 2
        for i in range(points.size):
            work[k, i] = _log_term(parabola, points[i])
    _to_ratios(work, points.size)
    likelihood = -np.log(total_weight)
    for i in range(points.size):
        likelihood += masses[i] * (largest[i] + log(totals[i]))
        totals[i] = masses[i] / totals[i]
    for k in range(old.shape[1]):
        ratios, mean, weight, moved, squares = work[k], old[1, k], 0.0, 0.0, 0.0
        for i in range(points.size):
            share, offset = ratios[i] * totals[i], points[i] - mean
            weight += share
            moved += share * offset
            squares += share * offset * offset
        weight = max(weight, 1e-100)
        shift = moved / weight
        new[0, k], new[1, k] = np.log(weight), mean + shift
        new[2, k] = np.log(max(squares / weight - shift * shift, floor))
    return likelihood


def expectation_maximisation(
    points: np.ndarray,
    masses: np.ndarray,
    starts: np.ndarray,
    floor: float,
    tolerance: float,
    steps: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Improve each start in place; return their mean log-likelihoods and whether they settled.

    `masses` sum to 1, and no variance goes below `floor`. The likelihood leaves out ln(2 pi) / 2.
    Every two steps are extrapolated by SQUAREM (Varadhan and Roland 2008, Scand. J. Stat. 35,
    335), and a leap that lowers the likelihood is dropped.
    """
    ends, trials = np.zeros((2, len(starts))), np.empty((3, *starts.shape[1:]))
    work = np.empty((starts.shape[2] + 2, points.size))
    _climb(points, masses, starts, (floor, tolerance, steps), trials, work, ends)
    return ends[0], ends[1] > 0


@strict_kernel
def _climb(
    points: np.ndarray,
    masses: np.ndarray,
    starts: np.ndarray,
    limits: tuple[float, float, int],
    trials: np.ndarray,
    work: np.ndarray,
    ends: np.ndarray,
) -> None:
    (floor, tolerance, steps), first, second, leap = limits, trials[0], trials[1], trials[2]
    for start in range(len(starts)):
        now, longest = starts[start], 1.0
        for _ in range((steps + 2) // 3):
            _step(points, masses, now, floor, first, work)
            reached = _step(points, masses, first, floor, second, work)
            moved, length = _leap(now, first, second, longest, leap)
            if _step(points, masses, leap, floor, now, work) >= reached - 1e-14:
                longest *= 4 if length == longest else 1
            else:
                longest = max(longest / 4, 1.0)
                for k in range(now.shape[1]):
                    now[0, k], now[1, k], now[2, k] = second[0, k], second[1, k], second[2, k]
            if moved < tolerance * tolerance:
                ends[1, start] = 1
                break
        ends[0, start] = _step(points, masses, now, floor, first, work)


@inner_kernel
def _leap(
    now: np.ndarray, first: np.ndarray, second: np.ndarray, longest: float, leap: np.ndarray
) -> tuple[float, float]:
    """Extrapolate two steps into `leap`; return the square of the first, and the leap's length."""
    moved, bent = 0.0, 0.0
    for k in range(now.shape[1]):
        for row in range(3):
            # Means move in units of their own component's spread.
            weight = np.exp(-first[2, k]) if row == 1 else 1.0
            slope = first[row, k] - now[row, k]
            bend = second[row, k] - first[row, k] - slope
            moved, bent = moved + weight * slope * slope, bent + weight * bend * bend
    length = min(max(np.sqrt(moved / (bent + 1e-300)), 1.0), longest)
    for k in range(now.shape[1]):
        for row in range(3):
            slope = first[row, k] - now[row, k]
            bend = second[row, k] - first[row, k] - slope
            leap[row, k] = now[row, k] + length * (2 * slope + length * bend)
    return moved, length


@kernel
def log_likelihood(values: np.ndarray, parabolas: Parabolas) -> float:
    """Return the sum of the log-densities of some values."""
    total = 0.0
    for start in range(0, values.size, _RUN):
        # One logarithm serves a whole run, whose product stays below components^256.
        run, product, partial = values[start : start + _RUN], 1.0, 0.0
        for i in range(run.size):
            largest, ratios = _log_term(parabolas[0], run[i]), 1.0
            for parabola in parabolas[1:]:
                term = _log_term(parabola, run[i])
                ratio = exp(max(-abs(term - largest), _NEGLIGIBLE))
                ratios = ratios * ratio + 1 if term > largest else ratios + ratio
                largest = max(largest, term)
            product, partial = product * ratios, partial + largest
        total += partial + np.log(product)
    return total


@strict_kernel
def likeliest(values: np.ndarray, parabolas: Parabolas) -> np.ndarray:
    """Return the likeliest component of each value, or the first if it is missing."""
    labels = np.empty(values.size, np.uint8)
    for i in range(values.size):
        label, largest = 0, -np.inf
        for k, parabola in enumerate(parabolas):
            term = _log_term(parabola, values[i])
            label, largest = (k, term) if term > largest else (label, largest)
        labels[i] = label
    return labels


def masked(values: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """Return a read-only copy of some values, with NaN for those that are not kept."""
    out = aligned_empty(values.shape)
    _mask(frozen(values).ravel(), frozen(is_kept).ravel(), out.ravel())
    return frozen(out)


@strict_kernel
def _mask(values: np.ndarray, is_kept: np.ndarray, out: np.ndarray) -> None:
    for i in range(values.size):
        value = values[i]
        out[i] = value if is_kept[i] else np.nan


@inlined_kernel
def _log_term(parabola: tuple[float, float, float], value: float) -> float:
    height, mean, slope = parabola
    return height - slope * (value - mean) ** 2


@strict_kernel
def surroundings(window: np.ndarray, firsts: np.ndarray, stride: int, out: np.ndarray) -> None:
    """Write five numbers for cells a stride apart, with NaN for what lies beyond the window.

    They are the value, the next along z, y and x, and the mean over a box of three cells a side.
    """
    _, depth, height, width = window.shape
    for layer, i, j, k in np.ndindex(out.shape[:4]):
        z, y, x = firsts[0] + i * stride, firsts[1] + j * stride, firsts[2] + k * stride
        total, count = 0.0, 0
        for box_z in range(z, min(z + 3, depth)):
            for box_y in range(y, min(y + 3, height)):
                for box_x in range(x, min(x + 3, width)):
                    value = window[layer, box_z, box_y, box_x]
                    total, count = (total + value, count + 1) if value == value else (total, count)
        out[layer, i, j, k, 0] = window[layer, z, y, x]
        out[layer, i, j, k, 1] = window[layer, z + 1, y, x] if z + 1 < depth else np.nan
        out[layer, i, j, k, 2] = window[layer, z, y + 1, x] if y + 1 < height else np.nan
        out[layer, i, j, k, 3] = window[layer, z, y, x + 1] if x + 1 < width else np.nan
        out[layer, i, j, k, 4] = total / count


@kernel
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
    work, scores = np.empty((count * count + 2, _RUN)), np.empty((2, count, _RUN))
    for start in range(0, pairs.shape[1], _RUN):
        size = min(_RUN, pairs.shape[1] - start)
        for end in range(2):
            for k in range(count):
                values, mean, per_spread = pairs[end, start:], means[k], 1 / spreads[k]
                for i in range(size):
                    scores[end, k, i] = (values[i] - mean) * per_spread
        for both in range(count * count):
            j, k = divmod(both, count)
            gap, a, b = complements[j] if j == k else 1.0, scores[0, j], scores[1, k]
            height = np.log(shares[j, k] / spreads[j] / spreads[k] / np.sqrt(gap * (2 - gap)))
            apart, together = 1 / (2 * gap * (2 - gap)), 1 / (2 - gap)
            for i in range(size):
                work[both, i] = height - apart * (a[i] - b[i]) ** 2 - together * a[i] * b[i]
        _to_ratios(work, size)
        for both in range(count * count):
            j, k = divmod(both, count)
            a, b = scores[0, j], scores[1, k]
            number = of_a = of_b = squares_a = squares_b = squares_apart = 0.0
            for i in range(size):
                share = work[both, i] / work[count * count, i]
                number, of_a, of_b = number + share, of_a + share * a[i], of_b + share * b[i]
                squares_a += share * a[i] * a[i]
                squares_b += share * b[i] * b[i]
                squares_apart += share * (a[i] - b[i]) ** 2
            counts[j, k] += number
            for part, total, squares in ((j, of_a, squares_a), (k, of_b, squares_b)):
                sums[0, part] += number
                sums[1, part] += total
                sums[2, part] += squares
            sums[3, j] += squares_apart if j == k else 0.0
    return counts, sums
