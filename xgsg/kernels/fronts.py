"""The edge between a terrace and its pits, and how far it moves along its normal."""

from dataclasses import dataclass

import numpy as np

from xgsg.kernels.compilation import kernel
from xgsg.kernels.smoothing import smoothed
from xgsg.kernels.values import frozen

# Split at its middle, a Gaussian surface gives a step of 2.3 times the roughness of its upper half.
_CLEAR_STEP = 6.0
_SIGMAS_A_DEVIATION = 1.4826
_NORMAL_WIDTH = 2.0
# An edge that turns by this angle within twice that width counts half.
_CORNER = np.radians(10)
# Rays advance by this much of a cell.
_STRIDE = 0.25


@dataclass(frozen=True)
class Levels:
    """The height of a frame's terrace, the drop to its pits, and whether noise could fake that."""

    terrace: float
    drop: float
    is_clear: bool


@dataclass(frozen=True)
class Movement:
    """Pieces of an edge, and how far each advances uphill.

    Attributes
    ----------
    angles
        The way uphill, in degrees anticlockwise from +x.
    weights
        The `lengths`, discounted at corners, which outrun the sides that they join.
    """

    angles: np.ndarray
    advances: np.ndarray
    lengths: np.ndarray
    weights: np.ndarray


def levels(frame: np.ndarray) -> Levels | None:
    """Split heights in two, halfway between the parts' medians; None if they are all alike."""
    heights = np.sort(frame[frame == frame])
    if heights.size < 2 or heights[-1] - heights[0] <= 1e-13 * np.abs(heights).max():
        return None
    # Starting from the extremes finds a pit however little of the frame it covers.
    spare = heights.size // 1000
    low, high = heights[spare], heights[-1 - spare]
    if high - low <= 1e-6 * (heights[-1] - heights[0]):
        low, high = heights[0], heights[-1]
    for _ in range(20):
        split = np.searchsorted(heights, (low + high) / 2)
        low, high = _middle(heights[:split]), _middle(heights[split:])
    upper, roughness = heights[split:], 0.0
    for _ in range(3):
        # The upper part holds the top of any sloping wall, which would drag its median down.
        roughness = _SIGMAS_A_DEVIATION * float(np.median(np.abs(upper - high)))
        upper = upper[np.searchsorted(upper, high - 3 * roughness) :]
        high = _middle(upper)
    return Levels(high, high - low, high - low > _CLEAR_STEP * roughness)


def _middle(ordered: np.ndarray) -> float:
    return float(ordered[(ordered.size - 1) // 2] + ordered[ordered.size // 2]) / 2


def without_specks(relief: np.ndarray, least: int) -> np.ndarray:
    """Flip the sign of each patch, below zero or not, that has fewer than `least` cells."""
    from scipy.ndimage import label

    for side in (np.less, np.greater):
        patches = label(side(relief, 0))[0]
        is_speck = np.bincount(patches.ravel()) < least
        is_speck[0] = False
        relief = np.where(is_speck[patches], -relief, relief)
    return relief


def movement(earlier: np.ndarray, later: np.ndarray, spacings: np.ndarray) -> Movement:
    """Follow the zero contour of one frame along its normals to that of another.

    Pieces whose path meets a gap or the frame's border first are left out.
    """
    # Blurring the sides of the edge, and not the heights, keeps other relief out of the normals.
    sides = smoothed(np.sign(earlier), _NORMAL_WIDTH, 0.8)
    slopes = frozen(np.array(np.gradient(sides, *spacings)))
    points = np.concatenate([_crossings(earlier), _crossings(earlier.T)[:, ::-1]])
    normals, turns, advances = _follow(frozen(points), slopes, frozen(later), frozen(spacings))
    found = np.isfinite(advances + turns)
    normals = normals[found]
    # A unit of length crosses |n_x| / dy rows and |n_y| / dx columns.
    lengths = 1 / (np.abs(normals) / spacings[::-1]).sum(axis=1)
    weights = lengths / (1 + (turns[found] / _CORNER) ** 4)
    return Movement(np.degrees(np.arctan2(*normals.T)) % 360, advances[found], lengths, weights)


def _crossings(relief: np.ndarray) -> np.ndarray:
    """Return the (row, column) positions at which each row passes through zero."""
    left, right = relief[:, :-1], relief[:, 1:]
    rows, columns = np.nonzero(((left < 0) & (right >= 0)) | ((left >= 0) & (right < 0)))
    before, after = left[rows, columns], right[rows, columns]
    return np.column_stack([rows, columns + before / (before - after)])


@kernel
def _bilinear(frame: np.ndarray, y: float, x: float) -> float:
    if not (0 <= y < frame.shape[0] - 1 and 0 <= x < frame.shape[1] - 1):
        return np.nan
    row, column = int(y), int(x)
    top = frame[row, column] + (x - column) * (frame[row, column + 1] - frame[row, column])
    low = frame[row + 1, column]
    return top + (y - row) * (low + (x - column) * (frame[row + 1, column + 1] - low) - top)


@kernel
def _follow(
    points: np.ndarray, slopes: np.ndarray, later: np.ndarray, spacings: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    normals, turns = np.empty(points.shape), np.empty(len(points))
    advances = np.full(len(points), np.nan)
    for i in range(len(points)):
        y, x = points[i, 0], points[i, 1]
        up, right = _bilinear(slopes[0], y, x), _bilinear(slopes[1], y, x)
        normals[i, 0], normals[i, 1] = up / np.hypot(up, right), right / np.hypot(up, right)
        turns[i] = _turn(slopes, y, x, -right / spacings[0], up / spacings[1])
        height = _bilinear(later, y, x)
        # Where the pit has swallowed the point, its edge now lies further out.
        stride = _STRIDE * spacings.min() * (1 if height < 0 else -1)
        dy, dx = stride * normals[i, 0] / spacings[0], stride * normals[i, 1] / spacings[1]
        count = 0
        while height == height:
            ahead = _bilinear(later, y + (count + 1) * dy, x + (count + 1) * dx)
            if (ahead < 0) != (height < 0):
                advances[i] = stride * (count + height / (height - ahead))
                break
            height, count = ahead, count + 1
    return normals, turns, advances


@kernel
def _turn(slopes: np.ndarray, y: float, x: float, down: float, across: float) -> float:
    """Return the angle between the normals on either side of a point, along its tangent."""
    scale = _NORMAL_WIDTH / np.hypot(down, across)
    dy, dx = scale * down, scale * across
    before = complex(_bilinear(slopes[1], y - dy, x - dx), _bilinear(slopes[0], y - dy, x - dx))
    after = complex(_bilinear(slopes[1], y + dy, x + dx), _bilinear(slopes[0], y + dy, x + dx))
    turned = after * before.conjugate()
    return abs(np.arctan2(turned.imag, turned.real))


def robust_mean(values: np.ndarray, weights: np.ndarray, slack: float) -> float:
    """Return the weighted mean of values within `slack` plus three sigmas of their median.

    A median alone will not do: a sharp edge advances by whole cells in some rows and not others.
    """
    deviations = np.abs(values - np.median(values))
    kept = deviations <= slack + 3 * _SIGMAS_A_DEVIATION * np.median(deviations)
    return float(np.average(values[kept], weights=weights[kept]))
