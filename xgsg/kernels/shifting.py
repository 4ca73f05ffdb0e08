"""Moving a frame by a fraction of a cell."""

import numpy as np

from xgsg.kernels.compilation import kernel
from xgsg.kernels.values import frozen

_TAPS = 8


def shifted(frame: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Return the values of a float64 frame at each cell's position plus an offset along (y, x).

    Values come from the polynomial through the eight nearest cells along each axis, so whole
    offsets copy them exactly. A result is NaN only if the nearest cell is, or is off the frame.
    """
    for axis, distance in enumerate(offset):
        nearest = int(np.rint(distance))
        fraction, first = distance - nearest, -3 if distance >= nearest else -4
        places = np.arange(first, first + _TAPS)
        others = places[:, None] != places
        gaps = np.where(others, places[:, None] - places, 1)
        weights = np.where(others, (fraction - places) / gaps, 1).prod(axis=1)
        result = np.empty(frame.shape)
        _interpolate(frozen(frame), axis, nearest, first, weights, result)
        frame = result
    return frame


@kernel
def _cell(frame: np.ndarray, axis: int, y: int, x: int, step: int) -> float:
    y, x = (y + step, x) if axis == 0 else (y, x + step)
    return frame[y, x] if 0 <= y < frame.shape[0] and 0 <= x < frame.shape[1] else np.nan


@kernel
def _interpolate(
    frame: np.ndarray, axis: int, nearest: int, first: int, weights: np.ndarray, result: np.ndarray
) -> None:
    rows, columns = frame.shape
    low, high = nearest + first, nearest + first + _TAPS - 1
    start, stop = (0, columns) if axis == 0 else (max(-low, 0), min(columns - high, columns))
    for y in range(rows):
        row = result[y]
        row[:] = np.nan
        if start < stop and (axis == 1 or (y + low >= 0 and y + high < rows)):
            target = row[start:stop]
            target[:] = 0.0
            for k in range(_TAPS):
                source = frame[y + low + k] if axis == 0 else frame[y, start + low + k :]
                for x in range(stop - start):
                    target[x] += weights[k] * source[x]
        for x in range(columns):
            if row[x] != row[x]:
                row[x] = _beside_gap(frame, axis, y, x, nearest, first, weights)


@kernel
def _beside_gap(
    frame: np.ndarray, axis: int, y: int, x: int, nearest: int, first: int, weights: np.ndarray
) -> float:
    """Interpolate with each missing cell taken from its mirror image, which continues a slope."""
    centre = total = _cell(frame, axis, y, x, nearest)
    if centre == centre:
        for k in range(_TAPS):
            rise = _cell(frame, axis, y, x, nearest + first + k) - centre
            if rise != rise:
                rise = centre - _cell(frame, axis, y, x, nearest - first - k)
            if rise == rise:
                total += weights[k] * rise
    return total
