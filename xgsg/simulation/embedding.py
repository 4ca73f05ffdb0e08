"""Exact Gaussian fields by circulant embedding."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import fft

from xgsg.errors import warn, whole_number
from xgsg.models import Correlation, Exponential, as_correlation
from xgsg.models.arguments import Floats, finite
from xgsg.models.indicator import LatentCorrelation, observed
from xgsg.simulation.lattice import Lattice, even_fast_length, spectral_mean

MAX_CELLS = 2**24


@dataclass(frozen=True)
class _Embedding:
    """A periodic grid.

    `levelling` gives, for each of the lattice's terms, None or the distances between which its
    covariance levels off.
    """

    lattice: Lattice
    periods: tuple[int, ...]
    levelling: tuple[tuple[float, float] | None, ...] = ()

    def spectrum(self) -> Any:
        if not self.levelling:
            return self.lattice.spectrum(self.periods)
        return sum(
            weight
            * term.spectrum(self.periods, span and partial(_levelled, term.correlation, span))
            for (weight, term), span in zip(self.lattice.terms, self.levelling, strict=True)
        )


def _levelled(correlation: Correlation, span: tuple[float, float], distance: Floats) -> Floats:
    # No two cells are further apart than `start`, so beyond it the covariance is free. Bending
    # it to a constant rescues long correlations (Gneiting et al. 2006, J. Comput. Graph. Stat.
    # 15, 483).
    start, end = span
    slope = np.diff(correlation.complement(start * np.array([0.9999, 1.0001])))[0] / 2e-4
    remaining = np.clip((end - distance) / (end - start), 0, 1)
    drop = slope * (end - start) / (3 * start) * (1 - remaining**3)
    covariance, inside = correlation(start) - drop, distance < start
    covariance[inside] = correlation(distance[inside])
    return covariance


def _room_to_level(
    lattice: Lattice, shape: Floats, periods: tuple[int, ...]
) -> tuple[float, float] | None:
    """Return the grid's diameter and the embedding's radius, if the second is well beyond."""
    diameter = float(lattice.distance(np.ix_(*([1 - size, size - 1] for size in shape))).max())
    radius = float(np.min(periods / lattice.cells_per_distance)) / 2
    return (diameter, radius) if radius > 1.2 * diameter else None


def _candidates(lattice: Lattice, shape: Floats, max_cells: int) -> Iterator[_Embedding]:
    """Yield embeddings that hold every lag of the grid, from the smallest up."""
    per_distance = lattice.cells_per_distance
    # A correlation that dies out within the grid needs only that much padding.
    reach = lattice.reach(1e-14) * per_distance
    least = np.minimum(2 * shape - 1, np.maximum(shape - 1 + reach, 2 * reach))
    periods = tuple(even_fast_length(size) for size in least)
    while True:
        yield _Embedding(lattice, periods)
        levelling = tuple(_room_to_level(term, shape, periods) for _, term in lattice.terms)
        if any(levelling):
            yield _Embedding(lattice, periods, levelling)
        radius = float(np.min(periods / per_distance)) / 2
        if radius > 4 * lattice.reach(1e-14):
            return
        wanted = np.maximum(periods, 2.7 * radius * per_distance)
        periods = tuple(even_fast_length(size) for size in wanted)
        if math.prod(periods) > max_cells:
            return


class GaussianSampler:
    """Draws Gaussian fields of zero mean and unit variance on one grid, as plain arrays.

    The grid is embedded in a periodic one, whose covariance matrix the FFT diagonalises (Dietrich
    and Newsam 1997, SIAM J. Sci. Comput. 18, 1088). The embedding grows until no eigenvalue is
    negative, which makes the fields exact, and is prepared once. If it cannot be made valid, a
    warning gives the error. A sampler may be shared between threads, and pickles small.

    Parameters
    ----------
    shape, spacings
        Cells, and their signed spacing, along each of one to three axes.
    correlation
        One of our correlation models, or a GSTools covariance model.
    axes
        The Cartesian direction of each axis, which matters with anisotropy. The default is the
        order x, y, z; an image is "yx".
    max_cells
        The size beyond which the embedding stops growing. The smallest is always tried.

    Attributes
    ----------
    error
        The largest difference between the fields' correlation and the model's. It is 0 when the
        embedding is valid to rounding.

    Examples
    --------
    >>> from xgsg.simulation import GaussianSampler
    >>> sampler = GaussianSampler((200, 300), (1.0, 1.0), xgsg.Exponential(8), axes="yx")
    >>> sampler.sample(np.random.default_rng(0)).shape
    (200, 300)
    """

    def __init__(
        self,
        shape: Sequence[int],
        spacings: Sequence[float],
        correlation: Correlation,
        *,
        axes: str | None = None,
        max_cells: int = MAX_CELLS,
    ) -> None:
        self.shape = tuple(whole_number("Each size in shape", size, 1) for size in shape)
        self.lattice, self._sizes = spanned_lattice(self.shape, spacings, correlation, axes)
        self._embedding, spectrum, self.error = self._choose(max_cells)
        self._amplitude = self._amplitude_from(spectrum)
        if self.error:
            warn(
                f"No circulant embedding of {self.lattice.correlation!r} within {max_cells:,} "
                f"cells is valid, {describe_error(self.lattice, self.error)}"
            )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_amplitude"}

    def sample(self, rng: Any = None) -> Floats:
        """Draw one field from a NumPy generator, or from a seed."""
        amplitude = self._amplitude
        noise = np.random.default_rng(rng).standard_normal(2 * amplitude.size)
        spectrum = noise.view(complex).reshape(amplitude.shape)
        spectrum *= amplitude
        return self._synthesise(spectrum)

    def covary(self, weights: Floats) -> Floats:
        """Multiply a field of weights by the correlation matrix of the grid's cells."""
        spectrum = fft.rfftn(weights.reshape(self._sizes), self._embedding.periods)
        spectrum *= self._amplitude**2
        spectrum[..., 1:-1] *= 2
        return self._synthesise(spectrum)

    @property
    def periods(self) -> tuple[int, ...]:
        """The shape of the periodic grid, without the axes that have one cell."""
        return self._embedding.periods

    def smooth(self, noise: Floats) -> Floats:
        """Filter unit white noise on the periodic grid to the correlation, and crop it."""
        spectrum = fft.rfftn(noise, norm="ortho")
        spectrum *= self._amplitude
        spectrum[..., 1:-1] *= math.sqrt(2)
        return self._synthesise(spectrum)

    def _synthesise(self, spectrum: Floats) -> Floats:
        # Cropping after each axis spares the later transforms the padding.
        for axis, size in enumerate(self._sizes[:-1]):
            spectrum = fft.ifft(spectrum, axis=axis, norm="forward", overwrite_x=True)
            spectrum = spectrum[(slice(None),) * axis + (slice(size),)]
        field = fft.irfft(spectrum, self._embedding.periods[-1], norm="forward", overwrite_x=True)
        return field[..., : self._sizes[-1]].copy().reshape(self.shape)

    @cached_property
    def _amplitude(self) -> Floats:
        return self._amplitude_from(self._embedding.spectrum())

    def _amplitude_from(self, spectrum: Floats) -> Floats:
        power = np.maximum(spectrum, 0, out=spectrum)
        power /= spectral_mean(power) * math.prod(self._embedding.periods)
        # A real transform counts each inner frequency twice, and keeps only the real part of the
        # outer two.
        power[..., 1:-1] /= 2
        return np.sqrt(power, out=power)

    def _choose(self, max_cells: int) -> tuple[_Embedding, Floats, float]:
        """Return the first valid embedding or else the best, its spectrum, and its error."""
        tolerance = max(1e-9 * self.lattice.least_complement, 1e-13)
        best = None
        for embedding in _candidates(self.lattice, np.array(self._sizes), max_cells):
            spectrum = embedding.spectrum()
            deficit = -spectral_mean(np.minimum(spectrum, 0))
            if deficit <= tolerance:
                return embedding, spectrum, 0.0
            if best is None or deficit < 0.9 * best[0]:
                best = deficit, embedding, spectrum
        assert best is not None
        return best[1], best[2], self._error_of(*best[1:])

    def _error_of(self, embedding: _Embedding, spectrum: Floats) -> float:
        realised = fft.irfftn(np.maximum(spectrum, 0), embedding.periods)
        lags = np.ix_(*(np.arange(1 - size, size) for size in self._sizes))
        return correlation_error(self.lattice, lags, realised[lags] / realised.flat[0])


def correlation_error(lattice: Lattice, lags: Sequence[Floats], realised: Floats) -> float:
    """Return how far a correlation at some lags strays from the model's, as a user sees it."""
    model = lattice.correlation
    wanted = lattice.at(lags)
    return float(np.abs(observed(model, realised) - observed(model, wanted)).max())


def describe_error(lattice: Lattice, error: float) -> str:
    """Finish a warning with the size of an error in the correlation, and its remedies."""
    model = lattice.correlation
    at_one_cell = 1 - observed(model, 1 - lattice.least_complement)
    remedy = "Raise max_cells, shorten the length scale, or choose a rougher model."
    if isinstance(model, LatentCorrelation) and not isinstance(model.indicator, Exponential):
        remedy = "Not every correlation is possible for an indicator; xgsg.Exponential is."
    return (
        f"so the fields' correlation is wrong by up to {error:.2g} (1 - rho at one cell is "
        f"{at_one_cell:.2g}). {remedy}"
    )


def spanned_lattice(
    shape: tuple[int, ...], spacings: Sequence[float], correlation: Any, axes: str | None
) -> tuple[Lattice, tuple[int, ...]]:
    """Check a grid, and return its lattice and sizes without the axes that have one cell."""
    axes = "xyz"[: len(shape)] if axes is None else axes
    if not 1 <= len(shape) == len(spacings) == len(axes) == len(set(axes) & set("xyz")):
        raise ValueError(
            'A grid has one to three axes, each with a size, a spacing and one of "x", "y", "z"; '
            f"got shape {shape}, spacings {tuple(spacings)} and axes {axes!r}."
        )
    if not all(finite("Each spacing", spacing) for spacing in spacings):
        raise ValueError(f"No spacing may be 0; got {tuple(spacings)}.")
    kept = [index for index, size in enumerate(shape) if size > 1] or [0]
    lattice = Lattice(
        as_correlation(correlation),
        tuple(float(spacings[index]) for index in kept),
        "".join(axes[index] for index in kept),
    )
    if len(kept) > lattice.correlation.max_ndim:
        raise ValueError(
            f"{correlation!r} is no valid correlation in {len(kept)} dimensions. Give its hole "
            f"effect ndim={len(kept)}."
        )
    return lattice, tuple(shape[index] for index in kept)
