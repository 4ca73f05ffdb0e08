"""A step downhill on a quadratic, within a box: Powell's dogleg in a rectangular trust region."""

import numpy as np

from xgsg.kernels.compilation import inner_kernel, strict_kernel


@strict_kernel
def dogleg(
    point: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
    reach: np.ndarray,
    bounds: np.ndarray,
) -> tuple[np.ndarray, float, bool]:
    """Return the next point, the fall that the quadratic promises, and whether `reach` held it.

    Each coordinate moves by at most its `reach`, within its (low, high) `bounds`. The path goes
    down the gradient to the lowest point in that box, and from there towards the quadratic's least.
    """
    count = point.size
    box, downhill, step = np.empty((count, 2)), np.zeros(count), np.zeros(count)
    free = np.zeros(count)
    for at in range(count):
        low, high = bounds[at, 0] - point[at], bounds[at, 1] - point[at]
        box[at, 0], box[at, 1] = max(low, -reach[at]), min(high, reach[at])
        if not ((low == 0 and gradient[at] > 0) or (high == 0 and gradient[at] < 0)):
            free[at], downhill[at] = 1.0, -gradient[at]
    onward, length, wall = _newton(downhill, curvature, free), 1.0, -1
    if _to_wall(step, onward, box)[0] < 1:
        slope, bend = _along(downhill, gradient, curvature)
        length = min(_to_wall(step, downhill, box)[0], -slope / bend if bend > 0 else np.inf)
        for at in range(count):
            step[at] = length * downhill[at]
            onward[at] -= step[at]
        length, wall = _to_wall(step, onward, box)
    tried, is_held = np.empty(count), False
    for at in range(count):
        step[at] += length * onward[at]
        tried[at] = min(max(point[at] + step[at], bounds[at, 0]), bounds[at, 1])
    if wall >= 0:
        side = 1 if onward[wall] > 0 else 0
        is_held = abs(box[wall, side]) == reach[wall]
        if not is_held:
            tried[wall] = bounds[wall, side]
    slope, bend = _along(step, gradient, curvature)
    return tried, -slope - bend / 2, is_held


@inner_kernel
def _along(step: np.ndarray, gradient: np.ndarray, curvature: np.ndarray) -> tuple[float, float]:
    """Return the quadratic's first and second derivatives along a step."""
    slope, bend = 0.0, 0.0
    for row in range(step.size):
        slope += gradient[row] * step[row]
        for column in range(step.size):
            bend += step[row] * curvature[row, column] * step[column]
    return slope, bend


@inner_kernel
def _to_wall(start: np.ndarray, heading: np.ndarray, box: np.ndarray) -> tuple[float, int]:
    """Return how many headings lead from a point to the wall of a box, and along which axis."""
    length, wall = np.inf, -1
    for at in range(start.size):
        own = (box[at, 1 if heading[at] > 0 else 0] - start[at]) / heading[at]
        if heading[at] != 0 and own < length:
            length, wall = own, at
    return length, wall


@inner_kernel
def _newton(downhill: np.ndarray, curvature: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Solve for the free coordinates by elimination. One that adds nothing new stays at zero."""
    count = downhill.size
    rows, found = np.empty((count, count + 1)), np.zeros(count)
    for row in range(count):
        for column in range(count + 1):
            rows[row, column] = curvature[row, column] if column < count else downhill[row]
    for pivot in range(count):
        is_used = free[pivot] != 0 and rows[pivot, pivot] > 1e-14 * curvature[pivot, pivot]
        inverse = 1 / rows[pivot, pivot] if is_used else 0.0
        for column in range(count + 1):
            rows[pivot, column] *= inverse
        for row in range(count):
            factor = rows[row, pivot] if row != pivot else 0.0
            for column in range(count + 1):
                rows[row, column] -= factor * rows[pivot, column]
    for row in range(count):
        found[row] = rows[row, count]
    return found
