"""From random streams to realizations of a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from xgsg.models import FieldModel
from xgsg.models.arguments import Floats
from xgsg.simulation.conditioning import Conditioner
from xgsg.simulation.embedding import GaussianSampler
from xgsg.simulation.tiles import TiledSampler

# From a name, such as (realization, purpose, tile row, column), to its generator.
Streams = Callable[..., np.random.Generator]

# The streams of a realization, by purpose. Gaussian parts take the numbers that these leave free.
_EACH_CELL, _POSTERIOR = 3, 4


@dataclass(frozen=True)
class Realizer:
    """Makes any block of any realization, from nothing but its position.

    Attributes
    ----------
    samplers
        One for each of the model's `gaussian_parts`.
    """

    model: FieldModel
    samplers: tuple[GaussianSampler | TiledSampler, ...]
    streams: Streams
    conditioner: Conditioner | None = None

    def block(self, spans: Sequence[tuple[int, int]]) -> Floats:
        """Return a range of realizations of the whole grid, or of one tile."""
        block = np.empty([end - start for start, end in spans])
        corner = [start for start, _ in spans[1:]]
        for row, number in enumerate(range(*spans[0])):
            block[row] = self.model.realize(_Draws(self, number, corner))
            if self.conditioner is not None:
                block[row][self.conditioner.cells] = self.conditioner.values
        return block


@dataclass(frozen=True)
class _Draws:
    """The `xgsg.models.field.Draws` of one realization, on the tile that starts at a corner."""

    realizer: Realizer
    number: int
    corner: Sequence[int]

    def gaussian(self, part: int) -> Floats:
        sampler, conditioner = self.realizer.samplers[part], self.realizer.conditioner
        purpose = part if part < _EACH_CELL else part + 2
        streams = partial(self.realizer.streams, self.number, purpose)
        if isinstance(sampler, TiledSampler):
            return sampler.sample(streams, self.corner)
        field = sampler.sample(streams())
        if conditioner is None:
            return field
        return conditioner.condition(field, self.realizer.streams(self.number, _POSTERIOR))

    def generator(self) -> np.random.Generator:
        return self.realizer.streams(self.number, _EACH_CELL, *self.corner)
