"""How far the texture of one frame has moved in another.

Frames are compared by their smoothed slopes, without each line's median, so height drift, tilt and
stripes drop out. A cross-correlation finds the whole cells and Newton's method the fraction. In
both, a steep cell counts no more than a gentle one, or one moving step would outvote a terrace.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xgsg.kernels.compilation import kernel
from xgsg.kernels.lines import line_medians
from xgsg.kernels.shifting import shifted
from xgsg.kernels.smoothing import smoothed

# Unrelated frames give peaks up to about 5 standard deviations high.
_SIGNIFICANT_PEAK = 6.0
# A lone feature gives a broad, low peak, but agrees almost perfectly once it is in place.
_CLOSE_AGREEMENT = 0.8
_LARGEST_ERROR = 0.2
# Ridges that all run one way leave the shift along them open.
_LEAST_CURVATURE = 0.01
_LONGEST_WAVE = 64
_BOX = 7
# Cells have changed if they differ by this many times the typical amount, and by more than a
# misplacement of so many cells would explain.
_CHANGED, _PLAY = 4.0, 0.05
_MOST_STEPS, _SETTLED = 12, 0.005


@dataclass(frozen=True)
class Match:
    """A displacement along (y, x) in cells, and whether unchanged cells bear it out."""

    offset: np.ndarray
    is_anchored: bool


def texture(width: float, frame: np.ndarray) -> np.ndarray:
    """Return a frame's smoothed slopes as complex numbers, y + ix; all NaN if it has none."""
    down = np.diff(frame, axis=0, append=np.nan)
    across = np.diff(frame.T, axis=0, append=np.nan)
    down, across = down - line_medians(down), (across - line_medians(across)).T
    rounding = 64 * np.finfo(float).eps * np.fmax.reduce(np.abs(frame), axis=None)
    if not ((np.abs(down) > rounding).any() or (np.abs(across) > rounding).any()):
        return np.full(frame.shape, np.nan, complex)
    return smoothed(down, width, 0.4) + 1j * smoothed(across, width, 0.4)


def match(first: np.ndarray, second: np.ndarray, limits: np.ndarray, width: float) -> Match | None:
    """Find where the first texture lies in the second, within limits in cells, if it does."""
    if np.isnan(first).all() or np.isnan(second).all():
        return None
    start, height = _correlation_peak(first, second, limits)
    pair = _Pair(_channels(first), _channels(second), start, width)
    rough = pair.settle(start, ignore_changes=False)
    if rough is None or (height < _SIGNIFICANT_PEAK and rough[1] < _CLOSE_AGREEMENT):
        return None
    fine = pair.settle(rough[0], ignore_changes=True)
    offset = (fine or rough)[0]
    return Match(offset, fine is not None) if (np.abs(offset) <= limits + 0.5).all() else None


def _channels(slopes: np.ndarray) -> np.ndarray:
    return np.array([slopes.real, slopes.imag], dtype=float)


def _typical(values: np.ndarray) -> float:
    """Return the median of a frame's values, thinned since they vary smoothly; NaN if none."""
    stride = max(1, min(values.shape) // 64)
    return float(line_medians(values[::stride, ::stride].ravel())[0])


def _directions(slopes: np.ndarray) -> np.ndarray:
    """Squash slopes to at most unit length, keeping their directions."""
    steepness = np.abs(slopes).astype(float)
    knee = np.fmax(_typical(steepness), 0.05 * np.nanmean(steepness))
    squashed = slopes * (1 / (steepness + knee + np.finfo(float).tiny))
    return np.where(steepness == steepness, squashed, 0).astype(np.complex64)


def _correlation_peak(
    first: np.ndarray, second: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the best whole offset, and its correlation in standard deviations of all others."""
    from scipy import fft

    shape = [fft.next_fast_len(size) for size in first.shape]
    spectrum = fft.fft2(_directions(first), shape).conj() * fft.fft2(_directions(second), shape)
    # Long waves say little of position, and what is left of the scanner's bow does not drift.
    squares = np.add.outer(*(fft.fftfreq(size).astype(np.float32) ** 2 for size in shape))
    correlation = fft.ifft2(spectrum * (squares / (squares + _LONGEST_WAVE**-2))).real
    rows, columns = (np.arange(-limit, limit + 1) for limit in np.ceil(limits).astype(int))
    near = correlation[np.ix_(rows, columns)]
    y, x = np.unravel_index(near.argmax(), near.shape)
    spread = float(correlation.std())
    return np.array([rows[y], columns[x]], float), float(near[y, x]) / spread if spread else 0.0


def _box_mean(values: np.ndarray) -> np.ndarray:
    from scipy.ndimage import uniform_filter

    present = values == values
    means = uniform_filter(np.where(present, values, 0.0), _BOX)
    return np.where(present, np.maximum(means, 0.0), np.nan)


@dataclass(frozen=True)
class _Pair:
    """Two textures with the axes (channel, y, x), and a whole offset that nearly matches them."""

    first: np.ndarray
    second: np.ndarray
    start: np.ndarray
    width: float

    def moved(self, offset: np.ndarray) -> np.ndarray:
        return np.array([shifted(channel, offset) for channel in self.second])

    @cached_property
    def contrast(self) -> np.ndarray:
        """The squared difference that a misplacement of one cell makes around each cell."""
        return _box_mean(_contrast(self.first, self.moved(self.start)))

    @cached_property
    def votes(self) -> np.ndarray:
        """Weights that even out the contrast; NaN where the frames do not overlap."""
        if not (self.contrast > 0).any():
            return np.full(self.contrast.shape, np.nan)
        knee = np.fmax(_typical(self.contrast), 1e-3 * np.nanmean(self.contrast))
        return 1 / (self.contrast + knee)

    def settle(self, offset: np.ndarray, ignore_changes: bool) -> tuple[np.ndarray, float] | None:
        """Refine an offset. Return it with the textures' agreement, or None if it is unsure."""
        weights = self.votes
        for _ in range(_MOST_STEPS):
            moved = self.moved(offset)
            residual = _levelled_difference(self.first, moved, weights)
            if ignore_changes:
                weights = self.votes * self._unchanged(residual)
                residual = _levelled_difference(self.first, moved, weights)
            pull, curvature, scatter, power = _newton_sums(self.first, moved, residual, weights)
            least, most = np.linalg.eigvalsh(curvature)
            if not least > _LEAST_CURVATURE * abs(most):
                return None
            step = np.linalg.solve(curvature, -pull)
            offset = offset + np.clip(step, -self.width, self.width)
            # The rough offset only has to show which cells have changed.
            if np.abs(step).max() < (_SETTLED if ignore_changes else 10 * _SETTLED):
                # Smoothing makes about pi width^2 cells act as one.
                error = np.sqrt(scatter * np.pi) * self.width / least
                return (offset, (least + most) / power) if error < _LARGEST_ERROR else None
        return None

    def _unchanged(self, residual: np.ndarray) -> np.ndarray:
        change = _box_mean(residual[0] ** 2 + residual[1] ** 2)
        allowed = _CHANGED * _typical(change) + _PLAY**2 * self.contrast
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return 1 / (1 + np.square(np.square(change / allowed)))


@kernel
def _slopes(values: np.ndarray, c: int, y: int, x: int) -> tuple[float, float]:
    """Differentiate along y and x, to fourth order so that Newton's steps do not overshoot."""
    down = 8 * (values[c, y + 1, x] - values[c, y - 1, x]) - values[c, y + 2, x]
    across = 8 * (values[c, y, x + 1] - values[c, y, x - 1]) - values[c, y, x + 2]
    return (down + values[c, y - 2, x]) / 12, (across + values[c, y, x - 2]) / 12


@kernel
def _contrast(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    result = np.full(first.shape[1:], np.nan)
    for y in range(2, first.shape[1] - 2):
        for x in range(2, first.shape[2] - 2):
            total = 0.0
            for c in range(2):
                (ay, ax), (by, bx) = _slopes(first, c, y, x), _slopes(second, c, y, x)
                total += ay * ay + ax * ax + by * by + bx * bx
            result[y, x] = total / 4
    return result


@kernel
def _levelled_difference(first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Subtract two textures, and the weighted mean of each line in which a stripe would show."""
    result = second - first
    rows, columns = weights.shape
    by_row, by_column = np.zeros((2, rows)), np.zeros((2, columns))
    for y in range(rows):
        for x in range(columns):
            weight = weights[y, x]
            down, across = weight * result[0, y, x], weight * result[1, y, x]
            if down == down and across == across:
                by_row[0, y] += down
                by_row[1, y] += weight
                by_column[0, x] += across
                by_column[1, x] += weight
    row_means, column_means = by_row[0] / by_row[1], by_column[0] / by_column[1]
    for y in range(rows):
        for x in range(columns):
            result[0, y, x] -= row_means[y]
            result[1, y, x] -= column_means[x]
    return result


@kernel
def _newton_sums(
    first: np.ndarray, second: np.ndarray, residual: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Return the misfit's gradient and curvature, the gradient's variance, and the slopes' power.

    The curvature multiplies one frame's slopes by the other's, so their noise does not add to it.
    """
    pull_y = pull_x = yy = xx = yx = scatter = power = 0.0
    for c in range(2):
        for y in range(2, first.shape[1] - 2):
            for x in range(2, first.shape[2] - 2):
                (ay, ax), (by, bx) = _slopes(first, c, y, x), _slopes(second, c, y, x)
                weight = weights[y, x]
                force = weight * residual[c, y, x] / 2
                along_y, along_x = force * (ay + by), force * (ax + bx)
                square = along_y * along_y + along_x * along_x
                if square == square:
                    pull_y, pull_x, scatter = pull_y + along_y, pull_x + along_x, scatter + square
                    yy, xx = yy + weight * ay * by, xx + weight * ax * bx
                    yx += weight * (ay * bx + ax * by) / 2
                    power += weight * (ay * ay + ax * ax + by * by + bx * bx) / 2
    return np.array([pull_y, pull_x]), np.array([[yy, yx], [yx, xx]]), scatter / 2, power
