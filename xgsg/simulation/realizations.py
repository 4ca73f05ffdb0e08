"""From unit Gaussian fields to realizations of a model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from xgsg.models import GMIX, GSG, Correlation
from xgsg.models.arguments import Floats
from xgsg.simulation.conditioning import Conditioner
from xgsg.simulation.embedding import GaussianSampler
from xgsg.simulation.indicator import LatentCorrelation
from xgsg.simulation.streams import stream
from xgsg.simulation.tiles import TiledSampler

# A realization's Gaussian fields take the streams from 0 up; these follow them.
_SUBORDINATOR, _POSTERIOR = 3, 4


def gaussian_parts(model: GSG | GMIX) -> tuple[Correlation, ...]:
    """Return the correlations of the independent Gaussian fields that a model is made of."""
    if isinstance(model, GSG):
        return (model._spatial,)
    first, second, indicator = model._spatial
    return first, second, LatentCorrelation(indicator, model.weight)


@dataclass(frozen=True)
class Realizer:
    """Makes any block of any realization, from nothing but its position.

    Attributes
    ----------
    samplers
        One for each of the model's `gaussian_parts`.
    """

    model: GSG | GMIX
    samplers: tuple[GaussianSampler | TiledSampler, ...]
    entropy: int
    conditioner: Conditioner | None = None

    def block(self, spans: Sequence[tuple[int, int]]) -> Floats:
        """Return a range of realizations of the whole grid, or of one tile."""
        block = np.empty([end - start for start, end in spans])
        corner = [start for start, _ in spans[1:]]
        for row, number in enumerate(range(*spans[0])):
            block[row] = self._field(number, corner)
        return block

    def _gaussian(self, part: int, number: int, corner: Sequence[int]) -> Floats:
        sampler, streams = self.samplers[part], partial(stream, self.entropy, number, part)
        if isinstance(sampler, TiledSampler):
            return sampler.sample(streams, corner)
        return sampler.sample(streams())

    def _field(self, number: int, corner: Sequence[int]) -> Floats:
        model = self.model
        if isinstance(model, GMIX):
            first, second = (
                model.means[part]
                + math.sqrt(model.variances[part]) * self._gaussian(part, number, corner)
                for part in (0, 1)
            )
            threshold = LatentCorrelation(model._spatial[2], model.weight).threshold
            return np.where(self._gaussian(2, number, corner) > threshold, first, second)
        field = self._gaussian(0, number, corner)
        if self.conditioner is not None:
            field = self.conditioner.condition(field, stream(self.entropy, number, _POSTERIOR))
        rng = stream(self.entropy, number, _SUBORDINATOR, *corner)
        field *= model.subordinator.sample(rng, field.shape)
        field *= model.scale
        field += model.location
        if self.conditioner is not None:
            field[self.conditioner.cells] = self.conditioner.values
        return field
