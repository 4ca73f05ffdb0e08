"""Particles, pits and outliers: bumps scattered at random over a field."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from xgsg.models.arguments import Floats, checked, finite, positive, store
from xgsg.models.correlations import Correlation, Gaussian
from xgsg.models.normal_mixture import NormalMixture

# A bump is cut off at this many widths from its centre, where it is 4e-6 of its height.
_REACH = 5.0
# The lags, in widths, at which the sizes of a bump's increments are tabulated.
_LOG_LAGS = np.linspace(math.log(0.02), math.log(12), 48)
_CELLS_AT_ONCE = 2**18


@dataclass(frozen=True)
class Features:
    """Bumps at random places: the particles, pits and outliers of a `FilteredGSG`.

    The centres are a Poisson process, and each adds a bump a * b(s), with
    b(s) = exp(-|s / width|^2 / 2) and a = height * |Z| for a unit normal Z. Their sum has the
    variance cover * height^2 and a Gaussian correlation (Campbell's theorem).

    Parameters
    ----------
    cover
        The share of the field that they cover: their number per unit area, times the integral of
        b^2, which in 2-D is the area of a disc whose radius is `width`. Above 0 and at most 1.
    height
        Their root-mean-square height, in the unit of the values. It is negative for pits.
    width
        In the unit of the coordinates: one number, or one for each of x, y and perhaps z. The
        last serves any further axes. Features narrower than a cell are lone outliers.

    Examples
    --------
    >>> xgsg.Features(cover=0.01, height=-20, width=3).variance
    4.0
    """

    cover: float
    height: float
    width: float | tuple[float, ...]

    def __post_init__(self) -> None:
        height = finite("height", self.height)
        if height == 0:
            raise ValueError("height must not be 0. For a field without any, use features=None.")
        cover = checked("cover, a share of the field,", self.cover, 0, 1, "(]")
        store(self, cover=cover, height=height, width=lengths("width", self.width))

    @property
    def variance(self) -> float:
        """The variance of their sum, cover * height^2."""
        return self.cover * self.height**2

    @property
    def correlation(self) -> Correlation:
        """The correlation of their sum, exp(-|h / width|^2 / 4)."""
        x, y, z = along_axes(self.width, 3)
        return Gaussian(x * math.sqrt(math.pi), ratio=y / x if y == z else (y / x, z / x))

    def mean(self, ndim: int) -> float:
        """Return the mean of their sum."""
        return self.cover * self.height * math.sqrt(2 ** (ndim + 1) / math.pi)

    def apart(self, *lag: Any) -> Any:
        """Return the length in widths of a lag along x, y and z."""
        widths = along_axes(self.width, len(lag))
        return np.sqrt(sum((part / width) ** 2 for part, width in zip(lag, widths, strict=True)))

    def fourth_cumulant(self, ndim: int, apart: float | None = None) -> float:
        """Return that of a value, or of an increment over so many widths."""
        of_value = 3 * self.cover * self.height**4 / 2 ** (ndim / 2)
        if apart is None:
            return of_value
        return of_value * (6 * math.expm1(-(apart**2) / 2) - 8 * math.expm1(-3 * apart**2 / 8))

    def increment_law(self, ndim: int, apart: float) -> NormalMixture:
        """Return the law of an increment over so many widths.

        A bump adds as much to an increment as its mirror image takes away. So, given the bumps'
        distances, the increment is normal as if heights had either sign.
        """
        law = NormalMixture.centred(np.ones(1), np.zeros(1))
        bumps, squares = increment_zones(np.array(apart), ndim, 60)
        for expected, square in zip(self.cover * bumps[::-1], squares[::-1], strict=True):
            counts = np.arange(int(expected + 6 * math.sqrt(expected)) + 3)
            chances = np.exp(counts * math.log(expected) - expected - special.gammaln(counts + 1))
            law += NormalMixture(chances, counts * square * self.height**2, 0 * chances)
        return NormalMixture(law.weights / law.weights.sum(), law.variances, law.means)

    def value_law(self, ndim: int, bumps: int = 2**19) -> NormalMixture:
        """Return the law of a value, from a fixed sample of places that about `bumps` reach."""
        rng = np.random.default_rng(0)
        within_reach = self.cover * _REACH**ndim / math.gamma(ndim / 2 + 1)
        size = int(bumps / (1 + within_reach))
        # In order of distance, the volumes that the bumps enclose are a Poisson process.
        volumes = -np.log1p((np.arange(size) + 0.5) / size * math.expm1(-within_reach))
        sums = np.zeros(size)
        while (near := np.flatnonzero(volumes < within_reach)).size:
            squares = _REACH**2 * (volumes[near] / within_reach) ** (2 / ndim)
            sums[near] += np.abs(rng.standard_normal(near.size)) * np.exp(-squares / 2)
            volumes[near] += rng.standard_exponential(near.size)
        _, bins = np.unique(np.floor(8 * np.log(sums + 1e-6) + 4 * sums), return_inverse=True)
        counts = np.bincount(bins)
        means = np.bincount(bins, sums) / counts
        # Each part is about half as wide as its bin, so that their sum is smooth.
        spreads = 0.55 * means / (8 + 4 * means)
        return NormalMixture(
            np.append(-math.expm1(-within_reach) * counts / size, math.exp(-within_reach)),
            np.append(spreads * self.height, 0.0) ** 2,
            np.append(means * self.height, 0.0),
        )

    def add_to(
        self,
        field: Floats,
        corner: Sequence[int],
        spacings: Sequence[float],
        streams: Callable[..., np.random.Generator],
    ) -> None:
        """Add the bumps to a box of an endless grid, whose axes are (z, y, x).

        Each block of the grid draws its own bumps, so that neighbouring boxes agree.
        """
        ndim = field.ndim
        # In cells. No bump spans two cells below a tenth of one, so narrower ones change nothing.
        widths = np.maximum(np.divide(along_axes(self.width, ndim)[::-1], spacings), 0.5 / _REACH)
        reach = _REACH * widths
        sides = np.maximum(np.ceil(2 * reach), round(2 ** (15 / ndim)))
        expected = self.cover * np.prod(sides / (math.sqrt(math.pi) * widths))
        first = (np.array(corner) - reach) // sides + 1
        last = (np.add(corner, field.shape) + reach) // sides + 1
        for block in itertools.product(*map(range, first.astype(int), last.astype(int) + 1)):
            rng = streams(*block)
            count = rng.poisson(expected)
            centres = (np.array(block) - 1 + rng.random((count, ndim))) * sides - corner
            heights = self.height * np.abs(rng.standard_normal(count))
            near = np.all((centres > -reach) & (centres < field.shape + reach), axis=1)
            _add_bumps(field, centres[near], heights[near], widths)


def lengths(name: str, value: Any) -> float | tuple[float, ...]:
    """Check one positive length, or one for each of x, y and z."""
    if isinstance(value, str) or np.ndim(value) == 0:
        return positive(name, value)
    if not 1 <= len(value) <= 3:
        raise ValueError(f"{name} must be one number, or one each for x, y and z; got {value!r}.")
    return tuple(positive(name, part) for part in value)


def along_axes(value: float | tuple[float, ...], ndim: int) -> tuple[float, ...]:
    """Return `lengths` for the first of x, y and z, repeating the last as needed."""
    given = value if isinstance(value, tuple) else (value,)
    return (given + given[-1:] * 2)[:ndim]


def _add_bumps(field: Floats, centres: Floats, heights: Floats, widths: Floats) -> None:
    spans = np.minimum((2 * _REACH * widths).astype(int) + 1, field.shape)
    together = max(_CELLS_AT_ONCE // int(spans.prod()), 1)
    for start in range(0, len(heights), together):
        some = slice(start, start + together)
        values = heights[some, None]
        places = np.zeros(values.shape, np.intp)
        for centre, width, span, size in zip(
            centres[some].T, widths, spans, field.shape, strict=True
        ):
            first = np.clip(np.ceil(centre - _REACH * width), 0, size - span).astype(np.intp)
            cells = first[:, None] + np.arange(span)
            away = (cells - centre[:, None]) / width
            profile = np.exp(-(away**2) / 2) * (np.abs(away) < _REACH)
            values = (values[:, :, None] * profile[:, None]).reshape(len(cells), -1)
            places = (places[:, :, None] * size + cells[:, None]).reshape(len(cells), -1)
        np.add.at(field.reshape(-1), places.ravel(), values.ravel())


@cache
def _zones(ndim: int, count: int, order: int) -> Floats:
    """Cut the space round a pair of points into zones, by the increment that a bump there gives.

    Returns the logs of each zone's expected bumps for a cover of 1, and of the mean square of
    their increments over its mean for all zones, along (these two, lag, zone).
    """
    depths = _REACH**2 * (np.arange(1, count + 1) / count) ** 1.6
    half_across, table = (ndim - 1) / 2, []
    for lag in np.exp(_LOG_LAGS):
        edges = np.linspace(0, order * lag / 2 + 6, 1 + count * (400 if ndim == 1 else 16))
        along = (edges[1:] + edges[:-1]) / 2
        points = lag * (np.arange(order + 1) - order / 2)
        squares = np.diff(np.exp(-((along[:, None] - points) ** 2) / 2), order)[:, 0] ** 2 + 1e-300
        # Across the lag a square falls as exp(-radius^2), so each zone ends at a known radius.
        inside = np.maximum(np.log(squares / squares.max()) + depths[:, None], 0)
        share = inside > 0 if ndim == 1 else special.gammainc(half_across, inside)
        volumes = np.sum(inside**half_across * (inside > 0), axis=1) / math.gamma(half_across + 1)
        bumps = np.diff(volumes, prepend=0) * 2 * (edges[1] - edges[0]) / math.sqrt(math.pi)
        parts = np.diff(share @ squares, prepend=0) + 1e-30
        table.append([bumps, parts / parts.sum() / bumps])
    return np.log(table).swapaxes(0, 1)


def increment_zones(apart: Floats, ndim: int, count: int, order: int = 1) -> tuple[Floats, Floats]:
    """Return the expected bumps in each zone, and the mean square of the increment that one gives.

    The cover and the height are 1, and `apart` is in widths. The zones run along a new last axis,
    from the strongest down. An `order` of 2 is for second differences.
    """
    place = np.interp(np.log(apart), _LOG_LAGS, np.arange(_LOG_LAGS.size))
    row = np.minimum(place.astype(np.intp), _LOG_LAGS.size - 2)
    table, beyond = _zones(ndim, count, order), (place - row)[..., None]
    bumps, squares = np.exp(table[:, row] * (1 - beyond) + table[:, row + 1] * beyond)
    variance = -2 * np.expm1(-(apart**2) / 4)
    if order == 2:
        variance = 4 * variance + 2 * np.expm1(-(apart**2))
    squares *= (variance / np.sum(bumps * squares, axis=-1))[..., None]
    return bumps, squares
