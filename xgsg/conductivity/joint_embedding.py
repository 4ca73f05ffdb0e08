"""Two cross-correlated Gaussian fields by circulant embedding."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from xgsg.errors import warn
from xgsg.models import Correlation
from xgsg.models.arguments import Floats
from xgsg.simulation.embedding import MAX_CELLS, GaussianSampler, spanned_lattice
from xgsg.simulation.lattice import even_fast_length, spectral_mean


class MixedSampler:
    """Mixes two independent fields, which is exact if they share a correlation or a is zero."""

    def __init__(self, models: Sequence[Correlation], strength: float, **layout: Any) -> None:
        first = GaussianSampler(correlation=models[0], **layout)
        is_shared = models[0] == models[1]
        second = first if is_shared else GaussianSampler(correlation=models[1], **layout)
        self._samplers, self._strength = (first, second), strength
        self.error = max(first.error, second.error)

    def sample(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw the two unit fields."""
        first, other = (sampler.sample(rng) for sampler in self._samplers)
        return first, self._strength * first + math.sqrt(max(1 - self._strength**2, 0)) * other


class JointSampler:
    """Factors the 2 x 2 spectral matrix of one embedding at each frequency.

    The method is that of Chan and Wood (1999, Stat. Comput. 9, 265). The embedding grows until
    every matrix is positive semidefinite, which makes the fields exact.

    Parameters
    ----------
    models
        The correlation of each field, and the shape of their cross-correlation.
    strength
        The cross-correlation at lag zero.
    shape, spacings, axes
        As for `GaussianSampler`.

    Attributes
    ----------
    error
        The largest error of any of the three correlations at any lag of the grid.
    """

    def __init__(
        self,
        models: Sequence[Correlation],
        strength: float,
        shape: tuple[int, ...],
        spacings: Sequence[float],
        axes: str,
        max_cells: int = MAX_CELLS,
    ) -> None:
        spanned = [spanned_lattice(shape, spacings, model, axes) for model in models]
        self._lattices, self._sizes = [lattice for lattice, _ in spanned], spanned[0][1]
        self._shape, self._strength = shape, strength
        self._periods, spectra, self.error = self._choose(max_cells)
        self._factors = self._factors_of(spectra)
        if self.error:
            warn(
                "No joint circulant embedding is valid for this grid, so the fields' correlations "
                f"are wrong by up to {self.error:.2g}. Weaken the cross-correlation, shorten the "
                "length scales, or give both fields one correlation model."
            )

    def __getstate__(self) -> dict[str, Any]:
        # The factors are as large as the embedding, and quick to make again.
        return {name: part for name, part in vars(self).items() if name != "_factors"}

    def sample(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw the two unit fields."""
        own, shared, rest = self._factors
        one, two = rng.standard_normal((2, 2 * own.size)).view(complex).reshape(2, *own.shape)
        window = tuple(slice(size) for size in self._sizes)
        first, second = (
            fft.irfftn(spectrum, self._periods, norm="forward")[window].reshape(self._shape)
            for spectrum in (own * one, shared * one + rest * two)
        )
        return first, second

    @cached_property
    def _factors(self) -> Floats:
        return self._factors_of(self._spectra(self._periods))

    def _spectra(self, periods: tuple[int, ...]) -> Floats:
        spectra = np.array([each.spectrum(periods, each.correlation) for each in self._lattices])
        spectra[2] *= self._strength
        return spectra

    def _factors_of(self, spectra: Floats) -> Floats:
        """Return the Cholesky factors, scaled for a real inverse transform of complex noise."""
        first, second, cross = _nearest_valid(spectra) / math.prod(self._periods)
        own = np.sqrt(first)
        shared = np.divide(cross, own, np.zeros_like(own), where=own > 0)
        factors = np.array([own, shared, np.sqrt(np.maximum(second - shared**2, 0))])
        factors[..., 1:-1] /= math.sqrt(2)
        return factors

    def _choose(self, max_cells: int) -> tuple[tuple[int, ...], Floats, float]:
        """Return the first valid periods, or else the best; their spectra; and their error."""
        sizes = np.array(self._sizes)
        reach = np.max([each.reach(1e-14) * each.cells_per_distance for each in self._lattices], 0)
        # Past this the correlations have died out, and a longer period changes nothing.
        enough = np.maximum(sizes - 1 + reach, 2 * reach)
        gaps = [each.correlation.complement(each.finest) for each in self._lattices[:2]]
        wanted, best = np.minimum(2 * sizes - 1, enough), None
        while True:
            periods = tuple(even_fast_length(size) for size in wanted)
            if best is not None and math.prod(periods) > max_cells:
                break
            spectra = self._spectra(periods)
            changes = _nearest_valid(spectra) - spectra
            deficit = max(spectral_mean(np.abs(change)) for change in changes)
            if deficit <= max(1e-9 * min(gaps), 1e-13):
                return periods, spectra, 0.0
            if best is None or deficit < 0.9 * best[0]:
                best = deficit, periods, spectra, changes
            if (periods >= enough - 1e-6).all():
                break
            # The axis that is shortest against the correlations' reach grows first.
            wanted = np.minimum(
                np.maximum(periods, 1.5 * np.min(periods / enough) * enough), enough
            )
            wanted = np.maximum(wanted, periods)
        _, periods, spectra, changes = best
        lags = np.ix_(
            *(np.arange(1 - size, size) % n for size, n in zip(sizes, periods, strict=True))
        )
        return periods, spectra, max(np.abs(fft.irfftn(c, periods)[lags]).max() for c in changes)


def _nearest_valid(spectra: Floats) -> Floats:
    """Raise negative powers to zero, and cut the cross-spectrum down to what they allow."""
    first, second = np.maximum(spectra[:2], 0)
    allowed = np.sqrt(first * second)
    return np.array([first, second, np.clip(spectra[2], -allowed, allowed)])
