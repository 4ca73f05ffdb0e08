"""Fields K * (U W): white noise, scaled by a patchy subordinator and then smoothed."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from xgsg.models.arguments import Floats
from xgsg.models.field import PatchyPart
from xgsg.simulation.embedding import GaussianSampler
from xgsg.simulation.tiles import TiledSampler


def _subordinator(scores: Floats, patchiness: float) -> Floats:
    return np.exp(patchiness * scores - patchiness**2)


class PatchySampler:
    """Draws a `PatchyPart` on a whole grid, through the circulant embedding of its correlation.

    <U^2> = 1 everywhere, so the covariance is as exact as a Gaussian field's. H is drawn on the
    grid and on a margin round it, and mirrored over the rest of the embedding, where the kernel
    has died away.
    """

    def __init__(self, part: PatchyPart, *, max_cells: int, **layout: Any) -> None:
        self.patchiness = part.patchiness
        self.kernel = GaussianSampler(correlation=part.correlation, max_cells=max_cells, **layout)
        lattice, periods = self.kernel.lattice, np.array(self.kernel.periods)
        sizes = np.array([size for size in self.kernel.shape if size > 1] or [1])
        reach = np.ceil(lattice.reach(1e-4) * lattice.cells_per_distance)
        self._margins = np.minimum(np.minimum(reach, sizes), (periods - sizes) // 2).astype(int)
        self.patches = GaussianSampler(
            sizes + 2 * self._margins,
            lattice.spacings,
            part.patches,
            axes=lattice.axes,
            max_cells=max_cells,
        )
        self.error = max(self.kernel.error, self.patches.error)

    def sample(self, rng: np.random.Generator) -> Floats:
        """Draw one field."""
        subordinator = _subordinator(self.patches.sample(rng), self.patchiness)
        spare = np.subtract(self.kernel.periods, subordinator.shape)
        noise = np.pad(subordinator, np.column_stack([spare // 2, spare - spare // 2]), "symmetric")
        noise *= rng.standard_normal(noise.shape)
        return self.kernel.smooth(np.roll(noise, -self._margins - spare // 2, range(noise.ndim)))


class TiledPatchySampler(TiledSampler):
    """Draws any tile of a `PatchyPart`. H is an endless tiled field too."""

    def __init__(
        self, shape: Sequence[int], spacings: Sequence[float], part: PatchyPart, **options: Any
    ) -> None:
        super().__init__(shape, spacings, part.correlation, **options)
        self.patchiness = part.patchiness
        options["axes"] = self.lattice.axes
        covered = [size + 2 * radius for size, radius in zip(self._sizes, self._radii, strict=True)]
        self.patches = TiledSampler(covered, self.lattice.spacings, part.patches, **options)
        self.error = max(self.error, self.patches.error)
        self.fit_tiles(self.tile_shape)

    def fit_tiles(self, tile_shape: tuple[int, ...]) -> None:
        """Take another shape of tile, and give H tiles that cover the noise under one."""
        super().fit_tiles(tile_shape)
        radii = zip(self._spanned, self._radii, strict=True)
        self.patches.fit_tiles(tuple(tile_shape[axis] + 2 * radius for axis, radius in radii))

    def _source(
        self, streams: Callable[..., np.random.Generator], spans: list[tuple[int, int]]
    ) -> Floats:
        # The longer names keep H's noise apart from W's.
        scores = self.patches.sample(partial(streams, 0), [start for start, _ in spans])
        return super()._source(streams, spans) * _subordinator(scores, self.patchiness)
