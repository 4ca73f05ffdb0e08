"""The power sums of all pairs on some lines, from transforms of eight lines at a time."""

from math import ceil, log2
from typing import NamedTuple

import numpy as np

from xgsg.kernels.compilation import inner_kernel, kernel, strict_kernel
from xgsg.kernels.expansion import ROUNDING, WEIGHTS, fill_power, norms
from xgsg.kernels.lanes import LANES, POINT, conjugate, copy_floats, load, parts_of, store
from xgsg.kernels.memory import aligned_empty
from xgsg.kernels.transforms import (
    ONE,
    ZERO,
    fast_length,
    planned,
    spectrum_of_ones,
    transform,
    unit_roots,
)

# So many strips of lines, or of cells, are added up before their totals are, to keep digits.
_STRIPS_A_BATCH, _CELLS_A_BATCH = 32, 2**18


class Lines(NamedTuple):
    """Lines of a flattened window, and the trend and the scale to take out of them.

    Attributes
    ----------
    starts, stride, length
        Where the lines start in `flat`, the step along them, and their number of cells.
    levels, slope
        Each line's level at its start, and the rise of all lines from cell to cell.
    """

    flat: np.ndarray
    starts: np.ndarray
    stride: int
    length: int
    levels: np.ndarray
    slope: float
    scale: float


def correlate(
    lines: Lines, highest: int, complete: bool, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (steps, 5) sums of powers of increments less the trend's, and five bounds."""
    half = fast_length(ceil((lines.length + int(steps.max())) / 2))
    size = max(_STRIPS_A_BATCH, _CELLS_A_BATCH // (half * POINT)) * LANES
    # A few lines would leave most lanes empty, and one may be long enough for that to matter.
    sums_of = _of_few if len(lines.starts) < LANES // 2 else _of_many
    sums, squares = np.zeros((5, len(steps))), np.zeros(5)
    for first in range(0, len(lines.starts), size):
        own = slice(first, first + size)
        batch = lines._replace(starts=lines.starts[own], levels=lines.levels[own])
        sums[: highest + 1] += sums_of(batch, highest, complete, half, steps, squares)
    if complete:
        sums[0], squares[0] = (len(lines.starts) * (lines.length - each) for each in (steps, 0))
    # The scale is only a guess, and squares that underflow must not pass for exact zeros.
    squares += np.finfo(float).tiny * (squares[1] > 0)
    # Equal terms round the same way each time, so a running sum's error grows with its length.
    strips, batches = min(size, len(lines.starts)) / LANES, len(lines.starts) / size
    scales = np.where(np.arange(5) <= highest, lines.scale ** np.arange(5), 0)
    bounds = norms(squares, squares) * scales * (8 + log2(2 * half) + strips + batches) * ROUNDING
    bounds[0] = 0
    return sums.T * scales, bounds


def _of_few(
    lines: Lines, highest: int, complete: bool, half: int, steps: np.ndarray, squares: np.ndarray
) -> np.ndarray:
    """Do as `_of_many`, with NumPy's transforms."""
    places = np.arange(lines.length)
    values = lines.flat[lines.starts[:, None] + lines.stride * places]
    power, spectra = (values == values).astype(float), []
    trend = lines.levels[:, None] + lines.slope * places
    values = np.where(power, (values - trend) / lines.scale, 0)
    for order in range(highest + 1):
        squares[order] += np.einsum("ij,ij", power, power)
        spectra.append(np.fft.rfft(power, 2 * half))
        power *= values
    totals = np.zeros((highest + 1, half + 1), complex)
    for order, total in enumerate(totals):
        part = total.imag if order % 2 else total.real
        for k in range(order // 2 + 1):
            product = np.einsum("ij,ij->j", spectra[k].conj(), spectra[order - k])
            weight = WEIGHTS[order, k] * (1 + (2 * k < order))
            part += weight * (product.imag if order % 2 else product.real)
    return np.fft.irfft(totals, 2 * half)[:, steps]


def _of_many(
    lines: Lines, highest: int, complete: bool, half: int, steps: np.ndarray, squares: np.ndarray
) -> np.ndarray:
    """Return the scaled sums by order and step, and add to each power's sum of squares."""
    plan, memory = planned(half, is_real=True), aligned_empty((9, half, 2, LANES))
    cells, spectra, totals = memory[0], memory[1:6], memory[6:]
    cells[:], totals[:], spectra[highest] = np.nan, 0, 0
    mask = spectrum_of_ones(0, lines.length, half, is_real=True)
    arrays = cells.reshape(-1), spectra.reshape(5, -1), totals.reshape(-1)
    _add_lines(lines, highest, complete, plan.steps, mask, *arrays, squares)
    parts = np.einsum("opcl->ocp", totals)[:, ::-1].reshape(6, half)[1 : highest + 2]
    ordered = parts[:, plan.roots.argsort()] * np.array([1, 2j, 2, 2j, 2])[: highest + 1, None]
    return (np.fft.ifft(ordered).take(steps, axis=1, mode="wrap") * unit_roots(steps, half)).real


@kernel
def _add_lines(
    lines: Lines,
    highest: int,
    complete: bool,
    steps: np.ndarray,
    mask: np.ndarray,
    cells: np.ndarray,
    spectra: np.ndarray,
    totals: np.ndarray,
    squares: np.ndarray,
) -> None:
    for point in range(mask.size):
        store(spectra, point, mask[point])
    for first in range(0, len(lines.starts), LANES):
        _gather(lines, first, cells)
        # Without gaps the top power meets only the mask, which all lines share. So it is summed
        # over the strips, and transformed with the last.
        waits = complete and first + LANES < len(lines.starts)
        for power in range(complete, highest + 1):
            adds = complete and power == highest
            squares[power] += fill_power(cells, 0.0, 1 / lines.scale, power, adds, spectra[power])
            if not (adds and waits):
                transform(spectra[power], ZERO, ONE, steps)
        _add_products(spectra, highest, not complete, 0.0 if waits else 1.0, totals)


@inner_kernel
def _add_products(
    spectra: np.ndarray, highest: int, counts: bool, top: float, totals: np.ndarray
) -> None:
    """Add the spectra of order 0, of 2 and 1, and of 4 and 3 to the three parts of `totals`.

    The terms k and n - k are conjugates up to sign, so that of an even order is real, and that of
    an odd order imaginary. Only half the terms are summed. `top` weighs the highest power.
    """
    size = spectra.shape[1] // POINT
    for at in range(size):
        m, a, b = load(spectra, at), load(spectra, size + at), load(spectra, 2 * size + at)
        if counts:
            store(totals, at, load(totals, at) + m * conjugate(m))
        second = m * conjugate(b) * (top if highest == 2 else 1.0) - a * conjugate(a)
        store(totals, size + at, load(totals, size + at) + parts_of(second, m * conjugate(a)))
        if highest == 4:
            c, d = load(spectra, 3 * size + at), load(spectra, 4 * size + at)
            third = m * conjugate(c) - a * conjugate(b) * 3.0
            fourth = m * conjugate(d) * top - a * conjugate(c) * 4.0 + b * conjugate(b) * 3.0
            store(totals, 2 * size + at, load(totals, 2 * size + at) + parts_of(fourth, third))


# In order, since only the trend is exact, and not the value less a part of it.
@strict_kernel
def _gather(lines: Lines, first: int, cells: np.ndarray) -> None:
    """Copy eight lines less their trend, their second halves as imaginary parts."""
    flat, starts, half = lines.flat, lines.starts[first : first + LANES], cells.size // POINT
    is_adjacent = starts.size == LANES
    for lane in range(LANES):
        is_adjacent = is_adjacent and starts[lane] == starts[0] + lane
        cells[lane] = cells[LANES + lane] = lines.levels[min(first + lane, lines.levels.size - 1)]
    levels = load(cells, 0)
    for place in range(POINT):
        cells[place] = np.nan
    for at in range(lines.length):
        place, step = at * POINT if at < half else (at - half) * POINT + LANES, at * lines.stride
        if is_adjacent:
            copy_floats(flat, starts[0] + step, cells, place)
            continue
        for lane in range(np.uint64(LANES)):
            value = flat[np.uint64(starts[lane] + step)] if lane < starts.size else np.nan
            cells[np.uint64(place) + lane] = value
    for at in range(half):
        rises = complex(at * lines.slope, (at + half) * lines.slope)
        store(cells, at, load(cells, at) - (levels + rises))
