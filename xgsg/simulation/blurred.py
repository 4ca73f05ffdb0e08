"""Fields K * (U G): a GSG field on the grid and a margin round it, then blurred."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from xgsg.errors import warn
from xgsg.models.arguments import Floats
from xgsg.models.field import BlurredPart
from xgsg.models.footprint import Footprint
from xgsg.models.scale_mixture import score_map
from xgsg.simulation.embedding import GaussianSampler
from xgsg.simulation.tiles import TiledSampler, endless_noise


class _Blur:
    """A part's blur along those axes of a grid that have more than one cell."""

    def __init__(self, part: BlurredPart, shape: Sequence[int], spacings: Sequence[float]) -> None:
        self.axes = [axis for axis, size in enumerate(shape) if size > 1]
        cell = tuple(abs(float(spacings[axis])) for axis in self.axes)
        self.footprint, own = Footprint(part.footprint.width, cell), part.footprint.cell
        self.margins = np.zeros(len(shape), int)
        self.margins[self.axes] = 2 * np.array(self.footprint.radii, int)
        is_same = len(cell) == len(own) and np.allclose(cell[::-1], own, rtol=1e-3, atol=0)
        if self.footprint.width and not is_same:
            warn(
                f"This model has cells of {own} along x, y and z, and the grid has {cell[::-1]}. "
                "The blur averages the U of the grid's cells, so the fields' variogram and tails "
                f"differ from the model's. Make it with ndim={len(cell)}, cell={cell[::-1]}."
            )

    def widened(self, shape: Sequence[int]) -> tuple[int, ...]:
        return tuple((shape + self.margins).tolist())

    def __call__(self, field: Floats) -> Floats:
        for axis, profile in zip(self.axes, self.footprint.profiles, strict=True):
            inner = slice(profile.size // 2, field.shape[axis] - profile.size // 2)
            field = ndimage.correlate1d(field, profile, axis)[*[slice(None)] * axis, inner]
        return field


class BlurredSampler:
    """Draws a `BlurredPart` on a whole grid."""

    def __init__(
        self, part: BlurredPart, shape: Sequence[int], spacings: Sequence[float], **options: Any
    ) -> None:
        self.subordinator, self.blur = part.subordinator, _Blur(part, shape, spacings)
        shape = self.blur.widened(shape)
        self.gaussian = GaussianSampler(shape, spacings, part.correlation, **options)
        self.error = self.gaussian.error

    def sample(self, rng: np.random.Generator) -> Floats:
        """Draw one field."""
        field = self.gaussian.sample(rng)
        return self.blur(field * self.subordinator.sample(rng, field.shape))


class TiledBlurredSampler(TiledSampler):
    """Draws any tile of a `BlurredPart`. U comes from an endless field of normal scores."""

    def __init__(
        self, part: BlurredPart, shape: Sequence[int], spacings: Sequence[float], **options: Any
    ) -> None:
        self.subordinator, self.blur = part.subordinator, _Blur(part, shape, spacings)
        self.gaussian = TiledSampler(
            self.blur.widened(shape), spacings, part.correlation, **options
        )
        self.error = self.gaussian.error
        self.fit_tiles(tuple(map(min, shape, self.gaussian.tile_shape)))

    def fit_tiles(self, tile_shape: tuple[int, ...]) -> None:
        """Take another shape of tile, and give G tiles that cover the margins of one."""
        self.tile_shape = tile_shape
        self.gaussian.fit_tiles(self.blur.widened(tile_shape))

    def sample(self, streams: Callable[..., np.random.Generator], start: Sequence[int]) -> Floats:
        """Draw the tile that begins at some cell."""
        field = self.gaussian.sample(partial(streams, 0), start)
        if not self.subordinator.is_gaussian:
            spans = [(first, first + size) for first, size in zip(start, field.shape, strict=True)]
            logs = score_map(self.subordinator)
            field *= np.exp(logs(endless_noise(partial(streams, 1), spans)) + logs.log_median)
        return self.blur(field)
