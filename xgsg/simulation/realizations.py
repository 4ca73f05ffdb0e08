"""From random streams to realizations of a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xgsg.models import FieldModel
from xgsg.models.arguments import Floats
from xgsg.models.field import BlurredPart, Draws, PatchyPart
from xgsg.models.indicator import LatentCorrelation
from xgsg.simulation.blurred import BlurredSampler, TiledBlurredSampler
from xgsg.simulation.embedding import MAX_CELLS, GaussianSampler
from xgsg.simulation.patchy import PatchySampler, TiledPatchySampler
from xgsg.simulation.tiles import TiledSampler
from xgsg.simulation.transitions import TransitionSampler

# From a name, such as (realization, purpose, tile row, column), to its generator.
Streams = Callable[..., np.random.Generator]

# The streams of a realization, by purpose. Gaussian parts take the numbers that these leave free.
_EACH_CELL, _POSTERIOR, _SHARED = 3, 4, 2**16

Sampler = TransitionSampler | GaussianSampler | PatchySampler | BlurredSampler | TiledSampler


@dataclass(frozen=True)
class Realizer:
    """Makes any block of any realization, from nothing but its position.

    Attributes
    ----------
    samplers
        One for each of the model's `gaussian_parts`.
    conditioner
        Makes a field that agrees with data, from its draws and a source of others.
    """

    model: FieldModel
    samplers: tuple[Sampler, ...]
    streams: Streams
    conditioner: Callable[[Draws, np.random.Generator], Floats] | None = None
    spacings: tuple[float, ...] = ()

    def block(self, spans: Sequence[tuple[int, int]]) -> Floats:
        """Return a range of realizations of the whole grid, or of one tile."""
        block = np.empty([end - start for start, end in spans])
        corner = [start for start, _ in spans[1:]]
        for row, number in enumerate(range(*spans[0])):
            draws = _Draws(self, number, corner)
            if self.conditioner is None:
                block[row] = self.model.realize(draws)
            else:
                block[row] = self.conditioner(draws, self.streams(number, _POSTERIOR))
        return block


def realizer_of(
    model: FieldModel,
    streams: Streams,
    *,
    method: str = "circulant",
    tolerance: float = 1e-4,
    max_cells: int = MAX_CELLS,
    **layout: Any,
) -> Realizer:
    """Prepare to draw a model on a grid, whose `layout` is its shape, spacings and axes."""
    model.check_grid(sum(size > 1 for size in layout["shape"]) or 1)
    parts, options = model.gaussian_parts, {"max_cells": max_cells, **layout}
    samplers: dict[Any, Any] = {}
    for part in dict.fromkeys(parts):
        if method == "transitions" and isinstance(part, LatentCorrelation):
            samplers[part] = TransitionSampler(part, **layout)
        elif method == "tiled" and isinstance(part, PatchyPart):
            samplers[part] = TiledPatchySampler(part=part, tolerance=tolerance, **options)
        elif isinstance(part, PatchyPart):
            samplers[part] = PatchySampler(part, **options)
        elif method == "tiled" and isinstance(part, BlurredPart):
            samplers[part] = TiledBlurredSampler(part, tolerance=tolerance, **options)
        elif isinstance(part, BlurredPart):
            samplers[part] = BlurredSampler(part, **options)
        elif method == "tiled":
            samplers[part] = TiledSampler(correlation=part, tolerance=tolerance, **options)
        else:
            samplers[part] = GaussianSampler(correlation=part, **options)
    if method == "tiled":
        sides = zip(*(sampler.tile_shape for sampler in samplers.values()), strict=True)
        largest = tuple(map(max, sides))
        for sampler in samplers.values():
            sampler.fit_tiles(largest)
    spacings = tuple(abs(spacing) for spacing in layout["spacings"])
    return Realizer(model, tuple(samplers[part] for part in parts), streams, None, spacings)


@dataclass(frozen=True)
class _Draws:
    """The `xgsg.models.field.Draws` of one realization, on the tile that starts at a corner."""

    realizer: Realizer
    number: int
    corner: Sequence[int]

    @property
    def spacings(self) -> Sequence[float]:
        return self.realizer.spacings

    def shared(self, *name: int) -> np.random.Generator:
        return self.realizer.streams(self.number, _SHARED, *name)

    def gaussian(self, part: int) -> Floats:
        sampler = self.realizer.samplers[part]
        purpose = part if part < _EACH_CELL else part + 2
        streams = partial(self.realizer.streams, self.number, purpose)
        if isinstance(sampler, TiledSampler):
            return sampler.sample(streams, self.corner)
        return sampler.sample(streams())

    def generator(self) -> np.random.Generator:
        return self.realizer.streams(self.number, _EACH_CELL, *self.corner)
