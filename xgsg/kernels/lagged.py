"""Sums of products of an array with itself at every offset, by FFT."""

from collections.abc import Sequence

import numpy as np
from scipy import fft


def lagged_products(
    window: np.ndarray, reach: Sequence[int], core: tuple[slice, ...] | None = None
) -> np.ndarray:
    """Return the sums of a(x) a(x + h) for h from -reach to reach along the last axes.

    The first axis holds layers, whose sums are added. Gaps must hold zero. With a `core`, only
    its cells count as x.
    """
    sizes, axes = window.shape[1:], range(1, window.ndim)
    periods = [fft.next_fast_len(n + far, real=True) for n, far in zip(sizes, reach, strict=True)]
    spectrum = fft.rfftn(window, periods, axes)
    if core is None:
        product = spectrum.real**2 + spectrum.imag**2
    else:
        firsts = np.zeros_like(window)
        firsts[core] = window[core]
        product = fft.rfftn(firsts, periods, axes).conj() * spectrum
    sums = fft.irfftn(product.sum(axis=0), periods)
    return sums[np.ix_(*(np.arange(-far, far + 1) for far in reach))]


def lagged_counts(
    present: np.ndarray, reach: Sequence[int], core: tuple[slice, ...] | None = None
) -> np.ndarray:
    """Return the number of pairs of cells at each offset, as `lagged_products` lays them out."""
    if not present.all():
        return np.rint(lagged_products(present.astype(float), reach, core))
    counts = np.array(float(len(present)))
    for axis, (size, far) in enumerate(zip(present.shape[1:], reach, strict=True), 1):
        start, stop, _ = (core[axis] if core else slice(None)).indices(size)
        lags = np.arange(-far, far + 1)
        along = np.minimum(stop, size - lags) - np.maximum(start, -lags)
        counts = np.multiply.outer(counts, np.maximum(along, 0))
    return counts


def folded(values: np.ndarray, starts: Sequence[int], periods: Sequence[int]) -> np.ndarray:
    """Add up values at lags that differ by whole periods, given the first lag of each axis."""
    for axis, (start, period) in enumerate(zip(starts, periods, strict=True)):
        result = np.zeros((*values.shape[:axis], period, *values.shape[axis + 1 :]))
        before, done = (slice(None),) * axis, 0
        while done < values.shape[axis]:
            place = (start + done) % period
            run = min(period - place, values.shape[axis] - done)
            result[*before, place : place + run] += values[*before, done : done + run]
            done += run
        values = result
    return values
