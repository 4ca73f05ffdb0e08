"""The tapered periodogram of one segment, with or without gaps, and its mean under a model.

Powers are laid out as by rfftn, and their mean over all frequencies is about the variance.
"""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from scipy import fft

from xgsg.kernels.lagged import folded, lagged_products

TAPERS = ("hann", "none")


def taper_of(name: str, shape: Sequence[int]) -> np.ndarray:
    """Return weights with a mean square of 1. Hann's spares the axes of under 8 cells."""
    lines = [
        np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2 if name == "hann" and n >= 8 else np.ones(n)
        for n in shape
    ]
    return reduce(np.multiply.outer, (line / np.sqrt(np.mean(line**2)) for line in lines))


def frequencies(shape: Sequence[int]) -> tuple[np.ndarray, ...]:
    """Return an open grid of the frequencies, in cycles a cell."""
    return np.ix_(*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1]))


def periodogram(values: np.ndarray, taper: str) -> tuple[np.ndarray, float]:
    """Return the power of values about their mean, and the share of the taper that they fill."""
    present = values == values
    if present.sum() < 2:
        return np.zeros(1), 0.0
    weights, values = taper_of(taper, values.shape), values - values[present][0]
    values -= values[present].mean()
    if present.all():
        spectrum = fft.rfftn(values * weights)
        return (spectrum.real**2 + spectrum.imag**2) / values.size, 1.0
    return _across_gaps(values, taper), float(np.mean(weights**2 * present))


def _across_gaps(values: np.ndarray, taper: str) -> np.ndarray:
    """Take each frequency from the values, or their first or second differences, divided back.

    Gaps scatter a field's power over all frequencies, in proportion to its variance. Each
    frequency comes from whichever of the three has the least variance for its gain there.
    """
    power, least, _ = _compensated(values, values.shape, taper)
    gains = [4 * np.sin(np.pi * line) ** 2 for line in frequencies(values.shape)]
    for order in (1, 2):
        total, variance, gain = 0.0, 0.0, 0.0
        for axis in np.flatnonzero(np.array(values.shape) > order + 1):
            changes = np.diff(values, order, axis)
            part, spread, count = _compensated(changes, values.shape, taper)
            if count > 0.2 * np.count_nonzero(values == values):
                total, variance, gain = total + part, variance + spread, gain + gains[axis] ** order
        if np.any(gain):
            with np.errstate(divide="ignore", invalid="ignore"):
                power = np.where(np.less(variance / gain, least), total / gain, power)
                least = np.fmin(least, variance / gain)
    return power


def _compensated(
    values: np.ndarray, periods: Sequence[int], taper: str
) -> tuple[np.ndarray, float, int]:
    """Return the power with each lag's lost pairs made up for, the mean square, and the count."""
    present, weights = values == values, taper_of(taper, values.shape)
    if not present.any():
        return np.zeros(1), np.inf, 0
    reach = [size - 1 for size in values.shape]
    products = lagged_products(np.where(present, values * weights, 0.0)[None], reach)
    kept = lagged_products((weights * present)[None], reach) / _overlaps(taper, values.shape)
    # Lags that the gaps all but remove are left to fade, since little is known of them.
    filled = kept[tuple(reach)]
    products /= np.clip(kept, filled**2 / 2, 1) * values.size
    power = fft.rfftn(folded(products, [-far for far in reach], periods)).real
    return power, float(products[tuple(reach)]), int(present.sum())


def _overlaps(taper: str, shape: Sequence[int]) -> np.ndarray:
    """Return the sums of products of the taper with itself at each lag."""
    lines = (lagged_products(taper_of(taper, [size])[None], [size - 1]) for size in shape)
    return reduce(np.multiply.outer, (np.maximum(line, 1e-12 * line.max()) for line in lines))


def expected_periodogram(
    variogram: Callable[[tuple[np.ndarray, ...]], np.ndarray], shape: Sequence[int], taper: str
) -> np.ndarray:
    """Return the mean of `periodogram` without gaps, given the variogram at offsets in cells."""
    half = variogram(np.ix_(np.arange(shape[0]), *(np.arange(1 - n, n) for n in shape[1:])))
    # Once the mean is removed, minus the variogram serves as the covariance.
    covariance = -np.concatenate([np.flip(half[1:]), half])
    weights, starts = taper_of(taper, shape), [1 - size for size in shape]
    power = fft.rfftn(folded(covariance * _overlaps(taper, shape), starts, shape)).real
    with_mean = covariance
    for axis, size in enumerate(shape):
        sums = np.cumsum(np.insert(with_mean, 0, 0, axis), axis)
        with_mean = (sums.take(range(size, 2 * size), axis) - sums.take(range(size), axis)) / size
    flat, cross = fft.rfftn(weights), fft.rfftn(weights * with_mean)
    power += with_mean.mean() * np.abs(flat) ** 2 - 2 * (flat.conj() * cross).real
    return power / weights.size
