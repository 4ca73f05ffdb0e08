"""Labelled realizations of two cross-correlated fields."""

import math
from dataclasses import dataclass, replace
from typing import Any

import dask
import dask.array
import numpy as np
import xarray as xr

from xgsg.conductivity.conditioning import PairConditioner
from xgsg.conductivity.inputs import Facies, Link, LinkedInputs
from xgsg.conductivity.joint_embedding import JointSampler, MixedSampler
from xgsg.errors import whole_number
from xgsg.models.arguments import Floats
from xgsg.models.indicator import LatentCorrelation
from xgsg.simulation.embedding import GaussianSampler
from xgsg.simulation.fields import check_room, chunk_sizes, in_memory
from xgsg.simulation.grid import LabelledGrid
from xgsg.simulation.streams import entropy_of, stream
from xgsg.units import describe

_CELLS_A_TASK = 2**19
# Each field is drawn whole, and beyond this many cells of embedding that takes gigabytes.
_LARGEST_EMBEDDING = 2**27
# Sets these streams apart from those of a single field that has the same seed.
_STREAM = 11


@dataclass(frozen=True)
class _Realizer:
    """Makes any realization of the two fields from its number."""

    inputs: LinkedInputs
    links: tuple[JointSampler | MixedSampler, ...]
    facies: dict[Facies, tuple[GaussianSampler, float]]
    entropy: int
    conditioner: PairConditioner | None = None

    @classmethod
    def of(cls, inputs: LinkedInputs, grid: LabelledGrid, entropy: int) -> "_Realizer":
        links, facies = tuple(_sampler(link, grid) for link in inputs.links), {}
        for each in inputs.facies:
            latent = LatentCorrelation(inputs.correlations[each.name], each.weight)
            facies[each] = (
                GaussianSampler(correlation=latent, **grid.layout_for([latent])),
                latent.threshold,
            )
        return cls(inputs, links, facies, entropy)

    @property
    def error(self) -> float:
        errors = [sampler.error for sampler, _ in self.facies.values()]
        return max(errors + [sampler.error for sampler in self.links])

    def fill(self, block: Floats, start: int) -> Floats:
        for row in range(block.shape[1]):
            rng = stream(self.entropy, start + row, _STREAM)
            gaussians = self._gaussians(rng)
            if self.conditioner is not None:
                names = self.inputs.first[0].name, self.inputs.second[0].name
                self.conditioner.fill(block[:, row], [gaussians[name] for name in names], rng)
                continue
            indicators = {
                facies: sampler.sample(rng) > threshold
                for facies, (sampler, threshold) in self.facies.items()
            }
            for part, populations in enumerate((self.inputs.first, self.inputs.second)):
                for each in populations:
                    model, gaussian = each.model, gaussians[each.name]
                    factor = model.scale * model.subordinator.sample(rng, gaussian.shape)
                    held = indicators[each.facies] == each.side if each.facies else True
                    np.copyto(block[part, row], model.location + factor * gaussian, where=held)
        return block

    def _gaussians(self, rng: np.random.Generator) -> dict[str, Floats]:
        """Draw each population's unit field, as a sum of one independent field for each link."""
        fields: dict[str, Floats] = {}
        for link, sampler in zip(self.inputs.links, self.links, strict=True):
            ends = zip((link.first, link.second), link.rivals, sampler.sample(rng), strict=True)
            for population, rivals, field in ends:
                fields[population.name] = fields.get(population.name, 0) + field / math.sqrt(rivals)
        return fields


def _block(realizer: _Realizer, block_info: Any = None) -> Floats:
    block = block_info[None]
    return realizer.fill(np.empty(block["chunk-shape"]), block["array-location"][1][0])


def simulate_inputs(
    inputs: LinkedInputs,
    coords: Any,
    realizations: int | None,
    seed: Any,
    chunks: Any,
    data: Any = None,
    noise: Any = None,
) -> xr.Dataset:
    """Draw the fields ``first`` and ``second``, with the arguments of `xgsg.simulate`."""
    grid, entropy = LabelledGrid.of(coords), entropy_of(seed)
    count = 1 if realizations is None else whole_number("realizations", realizations, 1)
    sizes = chunk_sizes(chunks, grid, several=realizations is not None)
    check_room(grid, 2 * count, is_lazy=sizes is not None)
    realizer = _Realizer.of(inputs, grid, entropy)
    if data is not None:
        realizer = replace(realizer, conditioner=PairConditioner(inputs, grid, data, noise))
    together = max(min(_CELLS_A_TASK // math.prod(grid.shape), count // 8), 1)
    together = (sizes or {}).get("realization", together)
    shape = (2, count, *grid.shape)
    both = dask.array.map_blocks(
        _block,
        dask.delayed(realizer, traverse=False),
        chunks=dask.array.core.normalize_chunks((2, together, *grid.shape), shape),
        meta=np.empty((0,) * len(shape)),
        dtype=float,
        token="simulate-pair",
    )
    if sizes is None:
        both = in_memory(both)
    fields = xr.Dataset(
        {
            name: grid.label(both[part]).assign_attrs(describe(f"{name} simulated field", None))
            for part, name in enumerate(("first", "second"))
        },
        attrs={"seed": str(entropy), "correlation_error": realizer.error},
    )
    fields = fields.chunk(sizes) if sizes else fields
    return fields.isel(realization=0, drop=True) if realizations is None else fields


def _sampler(link: Link, grid: LabelledGrid) -> JointSampler | MixedSampler:
    spanned = [size for size in grid.shape if size > 1]
    if math.prod(2 * size for size in spanned) > _LARGEST_EMBEDDING:
        raise ValueError(
            f"A pair of fields is drawn whole, and a grid of {' x '.join(map(str, spanned))} cells "
            "is too large for that. Use a coarser or a smaller grid."
        )
    models, strength = link.correlations, link.strength * link.dilution
    if not strength or models[0] == models[1] == models[2]:
        return MixedSampler(models, strength, **grid.layout_for(models))
    link.check_admissible(max(len(spanned), 1))
    return JointSampler(models, strength, **grid.layout_for(models))
