r"""Cross-correlations of the powers of many lines at once, by short transforms.

Lines are cut into segments of L cells, and each segment, read as a polynomial, is evaluated at the
roots of :math:`z^L = i`. Moving on by one segment then multiplies a spectrum by i, so for
:math:`0 < h \le L`

.. math:: \sum_x f(x) g(x + kL + h) = \frac{1}{L} \mathrm{Re} \sum_z z^{-h}
    \sum_j \overline{F_j(z)} \, (G_{j+k}(z) + i G_{j+k+1}(z))

The transform is our own so that it vectorises across lines and stays in cache. Below about 200
lags, NumPy's and SciPy's are slower than visiting every pair.
"""

from functools import cache
from math import ceil

import numpy as np

from xgsg.kernels.compilation import inlined_kernel, inner_kernel, kernel, strict_kernel
from xgsg.kernels.values import aligned_empty

LENGTH = 64
# Lines transformed together. Fixed sizes let the compiler see that no two rows overlap.
LANES = 32
# A spectrum has a row for each root: the real parts of all lanes, then the imaginary parts.
_ROW = 2 * LANES
# The padding keeps the spectra of different powers out of the same cache sets.
_SPECTRUM = LENGTH * _ROW + 8
_FACTORIALS = np.array([1.0, 1, 2, 6, 24])


def correlate(
    flat: np.ndarray,
    starts: np.ndarray,
    stride: int,
    length: int,
    trend: tuple[np.ndarray, float],
    powers: tuple[int, int],
    reach: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Add up the binomial terms of (b - a)^n, for a and b on the same line, less its trend.

    Parameters
    ----------
    starts, stride, length
        Where the lines start in `flat`, the step along them, and their number of cells.
    trend
        Each line's level at its start, and the rise of all lines from cell to cell.
    powers
        The lowest and highest power of a or b in a term: (0, 4), (1, 3), or (1, 1) for n = 2 alone.

    Returns
    -------
    terms : (reach, 5)
        Their sums, by the distance from a to b (1 to `reach`) and n.
    profile : (length, 5)
        The sums over lines of a^n at each place, with gaps counted as zeros.
    """
    apart, (twiddles, inverse) = ceil(reach / LENGTH), _tables()
    # Each batch of lanes has its own totals, since a long running sum would lose digits.
    totals = np.zeros((ceil(len(starts) / LANES), apart, LENGTH, 5), complex)
    profile = np.zeros((length, 5))
    segment, ring = aligned_empty((LENGTH * LANES,)), aligned_empty((apart + 1, 5 * _SPECTRUM))
    _add_lines(flat, starts, stride, *trend, powers, twiddles, segment, ring, totals, profile)
    # BLAS would start threads of its own for this small product.
    terms = np.einsum("hz,kzn->khn", inverse, totals.sum(axis=0)).real.reshape(-1, 5)
    return terms[:reach] * _FACTORIALS, profile


@cache
def _tables() -> tuple[np.ndarray, np.ndarray]:
    """Return t, t^2 and t^3 for each split of `_transform`, and the matrix that undoes them all."""
    # Angles are in turns, which hold these fractions exactly.
    turns, splits = np.array([0.25]), []
    while turns.size < LENGTH:
        splits.extend(turns / 4)
        turns = np.add.outer(turns, range(4)).ravel() / 4
    inverse = np.exp(-2j * np.pi * (np.outer(range(1, LENGTH + 1), turns) % 1)) / LENGTH
    return np.exp(2j * np.pi * np.outer(splits, (1, 2, 3))), inverse


@inlined_kernel
def _load(spectra: np.ndarray, place: int) -> complex:
    return complex(spectra[np.uint64(place)], spectra[np.uint64(place + LANES)])


@inlined_kernel
def _store(spectra: np.ndarray, place: int, value: complex) -> None:
    spectra[np.uint64(place)], spectra[np.uint64(place + LANES)] = value.real, value.imag


@inlined_kernel
def _times_i(value: complex) -> complex:
    return complex(-value.imag, value.real)


@inlined_kernel
def _butterfly(spectrum: np.ndarray, place: int, step: int, terms: tuple[complex, ...]) -> None:
    a, b, c, d = terms
    _store(spectrum, place, (a + c) + (b + d))
    _store(spectrum, place + step, (a - c) + _times_i(b - d))
    _store(spectrum, place + 2 * step, (a + c) - (b + d))
    _store(spectrum, place + 3 * step, (a - c) - _times_i(b - d))


@inlined_kernel
def _split(spectrum: np.ndarray, first: int, rows: int, twiddles: np.ndarray) -> None:
    """Turn a remainder modulo z^(4 rows) - t^4 into the four modulo z^rows - t i^k."""
    t1, t2, t3, step = twiddles[0], twiddles[1], twiddles[2], rows * _ROW
    for row in range(first, first + rows):
        for lane in range(LANES):
            place = row * _ROW + lane
            a, b = _load(spectrum, place), _load(spectrum, place + step)
            c, d = _load(spectrum, place + 2 * step), _load(spectrum, place + 3 * step)
            _butterfly(spectrum, place, step, (a, t1 * b, t2 * c, t3 * d))


@inlined_kernel
def _term(segment: np.ndarray, place: int, power: int, weight: complex) -> complex:
    """Return a weight times a value to a power, or 0 in a gap."""
    value = segment[np.uint64(place)]
    square = value * value
    term = (value if power & 1 else 1.0) * (square if power & 2 else 1.0)
    term = square * square if power == 4 else term
    term = term if value == value else 0.0
    return complex(weight.real * term, weight.imag * term)


@inner_kernel
def _transform(segment: np.ndarray, power: int, twiddles: np.ndarray, spectrum: np.ndarray) -> None:
    """Evaluate each lane's values^power / power! at the 64 roots, splitting in four three times.

    The factorials spare the products their binomial coefficients.
    """
    t0, step = complex(1 / _FACTORIALS[power]), 16 * LANES
    t1, t2, t3 = t0 * twiddles[0, 0], t0 * twiddles[0, 1], t0 * twiddles[0, 2]
    for row in range(16):
        for lane in range(LANES):
            i = row * LANES + lane
            a, b = _term(segment, i, power, t0), _term(segment, i + step, power, t1)
            c, d = _term(segment, i + 2 * step, power, t2), _term(segment, i + 3 * step, power, t3)
            _butterfly(spectrum, row * _ROW + lane, 16 * _ROW, (a, b, c, d))
    for quarter in range(4):
        _split(spectrum, 16 * quarter, 4, twiddles[1 + quarter])
        for sixteenth in range(4 * quarter, 4 * quarter + 4):
            _split(spectrum, 4 * sixteenth, 1, twiddles[5 + sixteenth])


# In order, since only the trend is exact, and not the value less a part of it.
@strict_kernel
def _gather(
    flat: np.ndarray,
    starts: np.ndarray,
    stride: int,
    rows: range,
    levels: np.ndarray,
    slope: float,
    segment: np.ndarray,
) -> None:
    """Copy some rows of each line into its lane, less its trend, with NaN where there is none."""
    if len(rows) < LENGTH or len(starts) < LANES:
        for i in range(segment.size):
            segment[i] = np.nan
    # The inner loop follows the window's memory: across lines that lie side by side, else along.
    if starts[-1] - starts[0] == len(starts) - 1:
        for row in range(len(rows)):
            start, rise = starts[0] + (rows.start + row) * stride, (rows.start + row) * slope
            for lane in range(len(starts)):
                trend = levels[np.uint64(lane)] + rise
                segment[np.uint64(row * LANES + lane)] = flat[np.uint64(start + lane)] - trend
        return
    for lane in range(len(starts)):
        start, trend = starts[lane] + rows.start * stride, levels[lane] + rows.start * slope
        for row in range(len(rows)):
            segment[np.uint64(row * LANES + lane)] = flat[np.uint64(start + row * stride)] - trend
            trend += slope


@inner_kernel
def _add_profile(segment: np.ndarray, profile: np.ndarray) -> None:
    """Add each row's sums of the powers 0 to 4 of its values."""
    for row in range(len(profile)):
        s1, s2, s3, s4 = 0.0, 0.0, 0.0, 0.0
        for lane in range(LANES):
            value = segment[np.uint64(row * LANES + lane)]
            value = value if value == value else 0.0
            square = value * value
            s1, s2, s3, s4 = s1 + value, s2 + square, s3 + square * value, s4 + square * square
        for order, total in enumerate((float(LANES), s1, s2, s3, s4)):
            profile[row, order] += total


@inlined_kernel
def _ends(spectra: tuple[np.ndarray, ...], power: int, place: int) -> tuple[complex, complex]:
    """Return the two factors that one power gives: as first points, and as partners."""
    place += power * _SPECTRUM
    partners = _load(spectra[1], place) + _times_i(_load(spectra[2], place))
    return _load(spectra[0], place).conjugate(), partners


@inner_kernel
def _add_squares(spectra: tuple[np.ndarray, ...], totals: np.ndarray) -> None:
    for row in range(LENGTH):
        s2 = 0j
        for lane in range(LANES):
            a1, b1 = _ends(spectra, 1, row * _ROW + lane)
            s2 -= a1 * b1
        totals[row, 2] += s2


@inner_kernel
def _add_powers(spectra: tuple[np.ndarray, ...], totals: np.ndarray) -> None:
    for row in range(LENGTH):
        s2 = s3 = s4 = 0j
        for lane in range(LANES):
            i = row * _ROW + lane
            a1, b1 = _ends(spectra, 1, i)
            a2, b2 = _ends(spectra, 2, i)
            a3, b3 = _ends(spectra, 3, i)
            s2 -= a1 * b1
            s3 += a2 * b1 - a1 * b2
            s4 += a2 * b2 - a1 * b3 - a3 * b1
        for order, total in enumerate((s2, s3, s4)):
            totals[row, order + 2] += total


@inner_kernel
def _add_powers_with_gaps(spectra: tuple[np.ndarray, ...], totals: np.ndarray) -> None:
    for row in range(LENGTH):
        s0 = s1 = s2 = s3 = s4 = 0j
        for lane in range(LANES):
            i = row * _ROW + lane
            a0, b0 = _ends(spectra, 0, i)
            a1, b1 = _ends(spectra, 1, i)
            a2, b2 = _ends(spectra, 2, i)
            a3, b3 = _ends(spectra, 3, i)
            a4, b4 = _ends(spectra, 4, i)
            s0 += a0 * b0
            s1 += a0 * b1 - a1 * b0
            s2 += a0 * b2 - a1 * b1 + a2 * b0
            s3 += a0 * b3 - a1 * b2 + a2 * b1 - a3 * b0
            s4 += a0 * b4 - a1 * b3 + a2 * b2 - a3 * b1 + a4 * b0
        for order, total in enumerate((s0, s1, s2, s3, s4)):
            totals[row, order] += total


@kernel
def _add_lines(
    flat: np.ndarray,
    starts: np.ndarray,
    stride: int,
    levels: np.ndarray,
    slope: float,
    powers: tuple[int, int],
    twiddles: np.ndarray,
    segment: np.ndarray,
    ring: np.ndarray,
    totals: np.ndarray,
    profile: np.ndarray,
) -> None:
    """Add up the products of spectra by their distance in segments. `ring` holds the latest."""
    length, kept = len(profile), len(ring)
    for batch in range(len(totals)):
        lanes = starts[batch * LANES : batch * LANES + LANES]
        # One empty segment follows the last, as its partner.
        for index in range((length + LENGTH - 1) // LENGTH + 1):
            rows = range(index * LENGTH, min(index * LENGTH + LENGTH, length))
            latest = ring[index % kept]
            if len(rows):
                _gather(flat, lanes, stride, rows, levels[batch * LANES :], slope, segment)
                _add_profile(segment, profile[rows.start : rows.stop])
                for power in range(powers[0], powers[1] + 1):
                    _transform(segment, power, twiddles, latest[power * _SPECTRUM :])
            else:
                for i in range(powers[0] * _SPECTRUM, (powers[1] + 1) * _SPECTRUM):
                    latest[np.uint64(i)] = 0.0
            for apart in range(min(index, kept - 1)):
                spectra = ring[(index - apart - 1) % kept], ring[(index - 1) % kept], latest
                if powers[1] == 1:
                    _add_squares(spectra, totals[batch, apart])
                elif powers[1] == 3:
                    _add_powers(spectra, totals[batch, apart])
                else:
                    _add_powers_with_gaps(spectra, totals[batch, apart])
