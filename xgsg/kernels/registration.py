"""How far the texture of one frame has moved in another.

Frames are compared by their smoothed slopes, without each line's median, so height drift, tilt and
stripes drop out. A cross-correlation finds the whole cells and Newton's method the fraction. The
terraces are asked first and alone, because one moving step would outweigh them all.
"""

from dataclasses import dataclass, replace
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
# Standard errors: one in cells that ends the search, and the largest as a share of the smoothing.
_SMALL_ERROR, _LARGEST_ERROR = 0.03, 0.2
# A rough match, as of frames that are sheared or much changed, may be this far out.
_ROUGH_ERROR = 0.5
# Ridges that all run one way leave the shift along them open.
_LEAST_CURVATURE = 0.01
_LONGEST_WAVE = 64
_BOX = 7
# Cells have changed if they differ by this many times the typical amount, and by more than a
# misplacement of so many cells would explain.
_CHANGED, _PLAY = 4.0, 0.1
# Steep cells have this many times the typical squared slope.
_STEEP = 6.0
# If more than this share of the contrast has changed, the rest may be moving too.
_FEW_CHANGES = 0.2
_ATTEMPTS, _MOST_STEPS, _SETTLED = 3, 12, 0.005


@dataclass(frozen=True)
class Match:
    """A displacement along (y, x) and its standard error, in cells.

    Attributes
    ----------
    agreement
        The correlation of the two textures' slopes, once displaced.
    is_anchored
        Whether it rests on features that did not change.
    """

    offset: np.ndarray
    error: float
    agreement: float
    is_anchored: bool


def texture(width: float, frame: np.ndarray) -> np.ndarray:
    """Return a frame's smoothed slopes as complex numbers, y + ix; all NaN if it has none."""
    down, across = _without_stripes(*(np.diff(frame, axis=at, append=np.nan) for at in (0, 1)))
    rounding = 64 * np.finfo(float).eps * np.fmax.reduce(np.abs(frame), axis=None)
    if not ((np.abs(down) > rounding).any() or (np.abs(across) > rounding).any()):
        return np.full(frame.shape, np.nan, complex)
    return smoothed(down, width, 0.4) + 1j * smoothed(across, width, 0.4)


def _without_stripes(down: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return down - line_medians(down), across - line_medians(across.T).T


@dataclass(frozen=True)
class Search:
    """How to look for a match.

    Attributes
    ----------
    limits, width
        The largest displacement along (y, x) and the textures' smoothing, in cells.
    is_rough
        Whether a clear peak of correlation will do even if its place is uncertain.
    """

    limits: np.ndarray
    width: float
    is_rough: bool = False


def match(first: np.ndarray, second: np.ndarray, search: Search) -> Match | None:
    """Find where the first texture lies in the second, if it does."""
    terraces = _without_steps(first), _without_steps(second)
    on_terrace = _best_match(*terraces, search, is_terrace=True)
    has_steps = terraces[0] is not first or terraces[1] is not second
    if not has_steps or (on_terrace and on_terrace.error < _SMALL_ERROR):
        return on_terrace
    return _surest([on_terrace, _best_match(first, second, search, is_terrace=False)])


def _surest(matches: list[Match | None]) -> Match | None:
    found = [each for each in matches if each]
    return min(found, key=lambda each: (not each.is_anchored, each.error), default=None)


def _best_match(
    first: np.ndarray, second: np.ndarray, search: Search, is_terrace: bool
) -> Match | None:
    """Match two textures, doubling their smoothing while that quietens their noise."""
    best = None
    for attempt in range(_ATTEMPTS):
        if attempt:
            first, second = (_blurred(each, np.sqrt(3) * search.width) for each in (first, second))
            search = replace(search, width=2 * search.width)
        found = _match_once(first, second, search, is_terrace)
        if best and not (found and found.error < best.error):
            break
        # A change that shows at one scale is not undone by blurring it.
        best = replace(found, is_anchored=best.is_anchored) if best and found else found
        if best and best.error < _SMALL_ERROR:
            break
    return best


def _match_once(
    first: np.ndarray, second: np.ndarray, search: Search, is_terrace: bool
) -> Match | None:
    if np.isnan(first).all() or np.isnan(second).all():
        return None
    start, height = _correlation_peak(first, second, search.limits)
    if search.is_rough and height < _SIGNIFICANT_PEAK:
        return None
    share = _ROUGH_ERROR if search.is_rough else _LARGEST_ERROR
    pair = _Pair(_channels(first), _channels(second), start, search.width, share * search.width)
    if height < _SIGNIFICANT_PEAK and not pair.likeness() > _CLOSE_AGREEMENT / 2:
        return None
    rough = pair.settle(start, ignore_changes=False)
    if not rough or (height < _SIGNIFICANT_PEAK and rough.agreement < _CLOSE_AGREEMENT):
        return None
    fine = pair.settle(rough.offset, ignore_changes=True)
    # With nothing to hold still, the compromise between all the moving parts is the least wrong.
    anchored = fine if fine and (fine.is_anchored or is_terrace) else None
    found = replace(anchored or rough, is_anchored=anchored is not None)
    return found if (np.abs(found.offset) <= search.limits + 0.5).all() else None


def _blurred(slopes: np.ndarray, width: float) -> np.ndarray:
    return smoothed(slopes.real, width) + 1j * smoothed(slopes.imag, width)


def _without_steps(slopes: np.ndarray) -> np.ndarray:
    """Blank the cells near slopes far steeper than most; return the same array if none are."""
    power = _box_mean(np.abs(slopes).astype(float) ** 2)
    typical = _typical(power)
    is_steep = power > _STEEP * typical
    if not is_steep.any():
        return slopes
    # A perfectly smooth terrace holds nothing but the faint tails of its steps.
    kept = np.where(is_steep | (typical < 1e-10 * np.nanmax(power)), np.nan, slopes)
    # The steps had swayed the lines' medians, alike in both frames.
    down, across = _without_stripes(kept.real, np.where(kept == kept, kept.imag, np.nan))
    return down + 1j * across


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
    largest_error: float

    def moved(self, offset: np.ndarray) -> np.ndarray:
        return np.array([shifted(channel, offset) for channel in self.second])

    def likeness(self) -> float:
        """Return the textures' correlation at the whole offset, which is quick to find."""
        moved = self.moved(self.start)
        shared = np.nansum(self.first * moved)
        return shared and shared / (np.nansum(self.first**2 + moved**2) / 2)

    @cached_property
    def contrast(self) -> np.ndarray:
        """The squared difference that a misplacement of one cell makes around each cell."""
        return _box_mean(_contrast(self.first, self.moved(self.start)))

    def settle(self, offset: np.ndarray, ignore_changes: bool) -> Match | None:
        """Refine an offset, or return None if the textures do not fix one."""
        weights = np.ones(self.first.shape[1:])
        for _ in range(_MOST_STEPS):
            moved = self.moved(offset)
            residual = _levelled_difference(self.first, moved, weights)
            if ignore_changes:
                weights = self._unchanged(residual)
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
                found = Match(offset, error, (least + most) / power, self._steps_stayed(weights))
                return found if error < self.largest_error else None
        return None

    def _steps_stayed(self, weights: np.ndarray) -> bool:
        """Tell whether the cells that kept their weight hold most of the contrast."""
        return bool(
            np.nansum((1 - weights) * self.contrast) < _FEW_CHANGES * np.nansum(self.contrast)
        )

    def _unchanged(self, residual: np.ndarray) -> np.ndarray:
        change = _box_mean(residual[0] ** 2 + residual[1] ** 2)
        allowed = _CHANGED * _typical(change) + _PLAY**2 * self.contrast
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return 1 / (1 + np.square(np.square(change / allowed)))


@kernel
def _slopes(values: np.ndarray, y: int, slopes: np.ndarray) -> None:
    """Differentiate a row, less two cells at each end, along y and x.

    Differences of the fourth order keep Newton's steps from overshooting.
    """
    down, across, row = slopes[0], slopes[1], values[y]
    a, b, c, d = values[y - 2, 2:], values[y - 1, 2:], values[y + 1, 2:], values[y + 2, 2:]
    for x in range(down.size):
        down[x] = (8 * (c[x] - b[x]) - d[x] + a[x]) * (1 / 12)
    for x in range(across.size):
        across[x] = (8 * (row[x + 3] - row[x + 1]) - row[x + 4] + row[x]) * (1 / 12)


@kernel
def _contrast(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    result = np.full(first.shape[1:], np.nan)
    result[2:-2, 2:-2] = 0.0
    slopes = np.empty((2, first.shape[2] - 4))
    for y in range(2, first.shape[1] - 2):
        row = result[y, 2:-2]
        for channel in (first[0], first[1], second[0], second[1]):
            _slopes(channel, y, slopes)
            for x in range(row.size):
                row[x] += (slopes[0, x] ** 2 + slopes[1, x] ** 2) / 4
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
    a, b = np.empty((2, first.shape[2] - 4)), np.empty((2, first.shape[2] - 4))
    for c in range(2):
        for y in range(2, first.shape[1] - 2):
            _slopes(first[c], y, a)
            _slopes(second[c], y, b)
            for x in range(a.shape[1]):
                ay, ax, by, bx, weight = a[0, x], a[1, x], b[0, x], b[1, x], weights[y, x + 2]
                force = weight * residual[c, y, x + 2] / 2
                along_y, along_x = force * (ay + by), force * (ax + bx)
                square = along_y * along_y + along_x * along_x
                if square == square:
                    pull_y, pull_x, scatter = pull_y + along_y, pull_x + along_x, scatter + square
                    yy, xx = yy + weight * ay * by, xx + weight * ax * bx
                    yx += weight * (ay * bx + ax * by) / 2
                    power += weight * (ay * ay + ax * ax + by * by + bx * bx) / 2
    return np.array([pull_y, pull_x]), np.array([[yy, yx], [yx, xx]]), scatter / 2, power
