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
    if (offset == np.rint(offset)).all():
        return _displaced(frame, offset.astype(int))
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


def _displaced(frame: np.ndarray, offset: np.ndarray) -> np.ndarray:
    result, shape = np.full(frame.shape, np.nan), np.array(frame.shape)
    source, target = (
        tuple(map(slice, np.clip(each, 0, shape), np.clip(shape + each, 0, shape)))
        for each in (offset, -offset)
    )
    result[target] = frame[source]
    return result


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
                weight = weights[k]
                for x in range(target.size):
                    target[x] += weight * source[x]
        for x in range(columns):
            if row[x] != row[x] and not np.isnan(_cell(frame, axis, y, x, nearest)):
                row[x] = _beside_gap(frame, axis, y, x, nearest, first, weights)


@kernel
def _beside_gap(
    frame: np.ndarray, axis: int, y: int, x: int, nearest: int, first: int, weights: np.ndarray
) -> float:
    """Interpolate with each missing cell taken from its mirror image, which continues a slope."""
    centre = total = _cell(frame, axis, y, x, nearest)
    for k in range(_TAPS):
        rise = _cell(frame, axis, y, x, nearest + first + k) - centre
        if rise != rise:
            rise = centre - _cell(frame, axis, y, x, nearest - first - k)
        if rise == rise:
            total += weights[k] * rise
    return total
