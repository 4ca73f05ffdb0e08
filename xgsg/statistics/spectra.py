"""The power spectral density of a grid with gaps."""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xgsg import engine, units
from xgsg.engine.block import Block
from xgsg.errors import check_choice, option, whole_number
from xgsg.geometry.axes import common_unit
from xgsg.geometry.grid import Grid
from xgsg.geometry.keywords import parse_request
from xgsg.geometry.lags import direction_labels, heading
from xgsg.geometry.roles import model_axes
from xgsg.kernels import periodogram
from xgsg.models import FieldModel
from xgsg.statistics.results import Variable, labels
from xgsg.statistics.sample import Sample

_ALONG = ("direction", "wavenumber")
_LONGEST_SEGMENT = {1: 2**20, 2: 2048, 3: 128}
_BINS_A_DECADE, _BYTES_A_CELL = 10, 160


def spectrum(
    array: xr.DataArray,
    direction: Any = None,
    *,
    taper: str = "hann",
    edges: Any = None,
    segment: int | None = None,
    dims: Any = None,
    pool: Any = None,
    window: Any = None,
    stride: Any = None,
    by: Any = None,
    metric: Any = None,
) -> xr.Dataset:
    r"""The power spectral density about the mean, averaged over rings or along a direction.

    In d dimensions the variance is :math:`(2\pi)^{-d} \int C(q) \, d^d q`, over all wave vectors.
    The wavenumber q is :math:`2\pi` over the wavelength. Gaps are allowed for, lag by lag.

    Parameters
    ----------
    direction
        A dimension's name, an offset in cells or an angle, as for `increments`. The result is then
        the spectrum of profiles along that direction, with d = 1. A list adds a dimension.
    taper
        "hann" fades the edges, whose power would otherwise swamp the short waves. "none" suits
        periodic fields.
    edges
        Those of the bins of wavenumbers. By default there are ten bins a decade, from the longest
        wave that fits to the shortest that every axis resolves.
    segment
        Larger frames are cut into overlapping parts of this many cells a side, whose spectra are
        averaged. By default 2^20 in 1-D, 2048 in 2-D and 128 in 3-D.
    dims, pool, window, stride, by, metric
        As for `moments`. Cells must all be of one size, which rules out the metric "ground".

    Returns
    -------
    xarray.Dataset
        ``density`` along ``wavenumber``, and ``waves``, the number of wave vectors in each bin.
        With gaps, a bin whose power is lost in their noise may be NaN.
        ``result.gsg.plot(model=fit)`` draws a model's spectrum over it.

    Examples
    --------
    >>> noise = xr.DataArray(np.random.default_rng(0).normal(size=(256, 256)), dims=("y", "x"))
    >>> float(noise.gsg.spectrum().density[-6:].mean().round(1))
    1.0
    """
    check_choice("taper", taper, periodogram.TAPERS)
    split = {"window": window, "stride": stride, "by": by, "metric": metric}
    sample = Sample.of(array, {"dims": dims, "pool": pool, **split})
    grid = sample.grid("spectrum")
    unit, request = (
        common_unit(grid.axes),
        parse_request({"direction": direction}, grid.names, None),
    )
    bins = _Bins.of(grid, request.directions, segment, edges)
    reach = ((0, 0),) * grid.padding + tuple((0, size - 1) for size in bins.shape)
    engine.check_workspace(sample.field, reach, _BYTES_A_CELL // 4)
    reciprocal = units.power(unit, -1)
    coords = {"wavenumber": labels("wavenumber", bins.centres, "2 pi / wavelength", reciprocal)}
    attrs = {"taper": taper, "model_axes": model_axes(array, grid.names), **bins.attrs}
    if (names := direction_labels(request)) is not None:
        attrs["direction_labels"] = "|".join(map(str, names))
        coords["direction"] = labels("direction", names, "direction of the profiles")
    size = units.product(units.power(sample.unit, 2), units.power(unit, bins.ndim))
    size = units.power(unit, 2 + bins.ndim) if unit == sample.unit else size
    variables = {
        "density": Variable("power spectral density", size, _ALONG),
        "waves": Variable("number of wave vectors", "1", _ALONG, np.int64),
    }
    starts = [_starts(axis.size, n) for axis, n in zip(grid.axes, bins.shape, strict=True)]
    return sample.dataset(
        "spectrum",
        variables,
        partial(_collect, bins, taper, starts),
        partial(_finish, bins),
        reach=reach,
        coords=coords,
        attrs=attrs,
    )


def model_spectrum(result: xr.Dataset, model: FieldModel) -> xr.DataArray:
    """Return the mean of a `spectrum` over fields of a model, with its taper, cells and bins."""
    bins, axes = _Bins.stored(result.attrs), result.attrs["model_axes"]

    def variogram(offsets: tuple[np.ndarray, ...]) -> np.ndarray:
        parts = zip(axes, offsets, bins.spacings, strict=True)
        return model.variogram({axis: cells * spacing for axis, cells, spacing in parts})

    power = periodogram.expected_periodogram(variogram, bins.shape, result.attrs["taper"])
    density = xr.DataArray(bins.average(power), {"wavenumber": bins.centres}, _ALONG)
    if "direction_labels" in result.attrs:
        names = result.attrs["direction_labels"].split("|")
        rows = [names.index(str(each)) for each in np.atleast_1d(result["direction"].values)]
        density = density.isel(direction=rows if "direction" in result.dims else rows[0])
    else:
        density = density.isel(direction=0)
    return density.sel(wavenumber=result["wavenumber"]).assign_attrs(result["density"].attrs)


@dataclass(frozen=True)
class _Bins:
    """How the frequencies of a segment fall into bins. A heading of zeros stands for rings."""

    shape: tuple[int, ...]
    spacings: np.ndarray
    headings: np.ndarray
    edges: np.ndarray

    @classmethod
    def of(cls, grid: Grid, directions: Any, segment: int | None, edges: Any) -> "_Bins":
        spanned = [axis.size > 1 for axis in grid.axes]
        if max(axis.size for axis in grid.axes) < 4:
            raise ValueError("A spectrum needs at least four cells along an axis.")
        most = _LONGEST_SEGMENT[sum(spanned)] if segment is None else segment
        shape = tuple(min(axis.size, whole_number("segment", most, 4)) for axis in grid.axes)
        spacings = np.array([axis.spacing for axis in grid.axes])
        headings = np.array([_heading(each, spacings) for each in directions])
        if headings.any() and not (headings * spanned).any(axis=1).all():
            raise ValueError(f"A direction runs along none of the axes {grid.names} of the grid.")
        bins = cls(shape, spacings, headings, np.zeros(0))
        if edges is not None:
            return cls(shape, spacings, headings, _checked_edges(edges))
        lowest = min(bins.spacing(each) for each in headings)
        count = np.ceil(_BINS_A_DECADE * np.log10(max(map(bins.limit, headings)) / lowest) + 0.01)
        # The small shift keeps the edges off the wavenumbers themselves.
        edges = lowest * 10 ** ((np.arange(count + 1) - 0.005) / _BINS_A_DECADE)
        return cls(shape, spacings, headings, edges)

    @classmethod
    def stored(cls, attrs: Any) -> "_Bins":
        shape, spacings = np.atleast_1d(attrs["segment"]), np.atleast_1d(attrs["spacings"])
        headings = np.reshape(attrs["headings"], (-1, len(shape)))
        return cls(tuple(shape.tolist()), spacings, headings, np.asarray(attrs["edges"]))

    @property
    def attrs(self) -> dict[str, Any]:
        return {
            "segment": list(self.shape),
            "spacings": self.spacings.tolist(),
            "headings": self.headings.ravel().tolist(),
            "edges": self.edges.tolist(),
        }

    def __getstate__(self) -> dict[str, Any]:
        # The places of the frequencies are as large as a segment, and stay out of the graph.
        return {name: value for name, value in vars(self).items() if name != "_layout"}

    @property
    def ndim(self) -> int:
        """The dimensions that the density is over."""
        return 1 if self.headings.any() else int(np.count_nonzero(np.array(self.shape) > 1))

    def spacing(self, along: np.ndarray) -> float:
        """Return the least wavenumber along a heading, which is also that between two."""
        lengths = self.spacings * self.shape * (np.array(self.shape) > 1)
        if not along.any():
            return float(2 * np.pi / lengths.max())
        return float(2 * np.pi * np.max(np.abs(along[lengths > 0]) / lengths[lengths > 0]))

    def limit(self, along: np.ndarray) -> float:
        """Return the greatest wavenumber that the axes along a heading all resolve."""
        moving = (np.array(self.shape) > 1) & ((along != 0) | (not along.any()))
        return float(np.pi / self.spacings[moving].max())

    @cached_property
    def _layout(self) -> tuple[list[np.ndarray], np.ndarray, np.ndarray, np.ndarray]:
        """Each frequency's bin by heading, how often it counts, and the bins' waves and centres."""
        cycles = periodogram.frequencies(self.shape)
        vector = [2 * np.pi * line / step for line, step in zip(cycles, self.spacings, strict=True)]
        twice = np.where(cycles[-1] % 0.5 > 0, 2.0, 1.0) + 0 * sum(cycles)
        size = len(self.edges) + 1
        places, waves, sums = [], [], np.zeros(size)
        for along in self.headings:
            sizes = np.sqrt(sum(part**2 for part in vector))
            if along.any():
                step = self.spacing(along)
                sizes = step * np.rint(np.abs(sum(map(np.multiply, along, vector))) / step + 1e-7)
            is_used = (sizes > 0) & (sizes < self.limit(along) * (1 - 1e-9))
            places.append((np.searchsorted(self.edges, sizes, "right") * is_used).ravel())
            waves.append(np.bincount(places[-1], twice.ravel(), size))
            sums = sums + np.bincount(places[-1], (twice * sizes).ravel(), size)
        totals = np.sum(waves, axis=0)
        kept = 1 + np.flatnonzero(totals[1:-1])
        if not kept.size:
            raise ValueError(
                f"No wave falls between these {option('edges')}. They are 2 pi over wavelengths, "
                "in the unit of the coordinates."
            )
        renumbered = np.full(size, kept.size)
        renumbered[kept] = np.arange(kept.size)
        centres = sums[kept] / totals[kept]
        return [renumbered[each] for each in places], twice, np.array(waves)[:, kept], centres

    @property
    def waves(self) -> np.ndarray:
        return self._layout[2]

    @property
    def centres(self) -> np.ndarray:
        return self._layout[3]

    def average(self, power: np.ndarray) -> np.ndarray:
        """Return the density by heading and bin, from a periodogram."""
        places, twice, waves, centres = self._layout
        weighted, size = (power * twice).ravel(), centres.size
        sums = np.array([np.bincount(each, weighted, size + 1)[:size] for each in places])
        with np.errstate(divide="ignore", invalid="ignore"):
            if not self.headings.any():
                return sums / waves * prod(self.spacings[np.array(self.shape) > 1])
            widths = np.array([self._width(each, size) for each in range(len(places))])
            return 2 * np.pi * sums / prod(self.shape) / widths

    def _width(self, index: int, size: int) -> np.ndarray:
        """Return the range of wavenumbers, of both signs, that each bin of a heading spans."""
        step, limit = self.spacing(self.headings[index]), self.limit(self.headings[index])
        sizes = step * np.arange(1, np.ceil(limit / step * (1 - 1e-9)))
        counts = np.bincount(np.searchsorted(self.edges, sizes, "right"), None, len(self.edges) + 1)
        return 2 * step * counts[np.searchsorted(self.edges, self.centres, "right")]


def _heading(direction: Any, spacings: np.ndarray) -> np.ndarray:
    if direction.offset is not None:
        vector = np.array(direction.offset) * spacings
        return vector / np.linalg.norm(vector)
    if direction.angle is None:
        return np.zeros(len(spacings))
    return heading(direction.angle)[3 - len(spacings) :].round(15)


def _checked_edges(edges: Any) -> np.ndarray:
    values = np.asarray(edges)
    is_list = values.dtype.kind in "iuf" and values.ndim == 1 and values.size > 1
    if not (is_list and values[0] >= 0 and (np.diff(values) > 0).all()):
        raise ValueError(f"edges must be two or more rising wavenumbers from 0 up, not {edges!r}.")
    return values.astype(float)


def _starts(size: int, segment: int) -> np.ndarray:
    """Return where segments start, so that they overlap by at least half and cover the axis."""
    count = 1 + -(-2 * (size - segment) // segment)
    return np.rint(np.linspace(0, size - segment, count)).astype(int)


def _collect(
    bins: _Bins, taper: str, starts: list[np.ndarray], block: Block
) -> tuple[np.ndarray, float]:
    """Add up the segments whose first cell is in the block's core."""
    ndim, total, weight = len(starts), np.zeros(bins.waves.shape), 0.0
    places = zip(starts, block.origin[-ndim:], block.core[-ndim:], strict=True)
    own = [
        [at - first for at in each if low <= at - first < high]
        for each, first, (low, high) in places
    ]
    for layer, *corner in product(range(len(block.window)), *own):
        box = tuple(slice(at, at + size) for at, size in zip(corner, bins.shape, strict=True))
        power, share = periodogram.periodogram(
            block.window[layer][..., *box].reshape(bins.shape), taper
        )
        if share:
            total, weight = total + share * bins.average(power), weight + share
    return total, weight


def _finish(bins: _Bins, table: tuple[np.ndarray, float], given: None) -> dict[str, np.ndarray]:
    density = table[0] / table[1]
    return {"density": np.where(density >= 0, density, np.nan), "waves": bins.waves}
