"""Labelled realizations of a pair of GSG fields."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import dask
import dask.array
import numpy as np
import xarray as xr

from xgsg.conductivity.joint_embedding import JointSampler, MixedSampler
from xgsg.errors import whole_number
from xgsg.models import GSG
from xgsg.models.arguments import Floats
from xgsg.simulation.fields import chunk_sizes
from xgsg.simulation.grid import Grid
from xgsg.simulation.streams import entropy_of, stream
from xgsg.units import describe

if TYPE_CHECKING:
    from xgsg.conductivity.pair import GSGPair

_CELLS_A_TASK = 2**19
# Each field is drawn whole, and beyond this many cells of embedding that takes gigabytes.
_LARGEST_EMBEDDING = 2**27
# Sets these streams apart from those of a single field that has the same seed.
_STREAM = 11


@dataclass(frozen=True)
class _Realizer:
    """Makes any realization of the pair from its number."""

    models: tuple[GSG, GSG]
    sampler: JointSampler | MixedSampler
    entropy: int

    def fill(self, block: Floats, start: int) -> Floats:
        for row in range(block.shape[1]):
            rng = stream(self.entropy, start + row, _STREAM)
            for part, gaussian in enumerate(self.sampler.sample(rng)):
                model = self.models[part]
                factor = model.scale * model.subordinator.sample(rng, gaussian.shape)
                block[part, row] = model.location + factor * gaussian
        return block


def _block(realizer: _Realizer, block_info: Any = None) -> Floats:
    block = block_info[None]
    return realizer.fill(np.empty(block["chunk-shape"]), block["array-location"][1][0])


def simulate_pair(
    pair: "GSGPair", coords: Any, realizations: int | None, seed: Any, chunks: Any
) -> xr.Dataset:
    """Do the work of `GSGPair.simulate`."""
    grid, entropy = Grid.of(coords), entropy_of(seed)
    count = 1 if realizations is None else whole_number("realizations", realizations, 1)
    sizes = chunk_sizes(chunks, grid, several=realizations is not None)
    sampler = _sampler(pair, grid)
    together = max(min(_CELLS_A_TASK // math.prod(grid.shape), count // 8), 1)
    together = (sizes or {}).get("realization", together)
    shape = (2, count, *grid.shape)
    both = dask.array.map_blocks(
        _block,
        dask.delayed(_Realizer((pair.first, pair.second), sampler, entropy), traverse=False),
        chunks=dask.array.core.normalize_chunks((2, together, *grid.shape), shape),
        meta=np.empty((0,) * len(shape)),
        dtype=float,
        token="simulate-pair",
    )
    if sizes is None:
        lazy, both = both, np.empty(shape)
        dask.array.store(lazy, both, lock=False, scheduler="threads")
    fields = xr.Dataset(
        {
            name: grid.label(both[part]).assign_attrs(describe(f"{name} simulated field", None))
            for part, name in enumerate(("first", "second"))
        },
        attrs={"model": repr(pair), "seed": str(entropy), "correlation_error": sampler.error},
    )
    fields = fields.chunk(sizes) if sizes else fields
    return fields.isel(realization=0, drop=True) if realizations is None else fields


def _sampler(pair: "GSGPair", grid: Grid) -> JointSampler | MixedSampler:
    spanned = [size for size in grid.shape if size > 1]
    if math.prod(2 * size for size in spanned) > _LARGEST_EMBEDDING:
        raise ValueError(
            f"A pair of fields is drawn whole, and a grid of {' x '.join(map(str, spanned))} cells "
            "is too large for that. Use a coarser or a smaller grid."
        )
    models, strength = pair._correlations, pair.cross_correlation
    if not strength or models[0] == models[1] == models[2]:
        return MixedSampler(models, strength, **grid.layout)
    pair._check_admissible(max(len(spanned), 1))
    return JointSampler(models, strength, **grid.layout)
