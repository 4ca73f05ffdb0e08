"""A random subset of a sample's cells that does not depend on how it is chunked."""

from dataclasses import dataclass
from math import prod

import numpy as np

from xgsg.engine import Block, Field
from xgsg.engine.stack import Stack


@dataclass(frozen=True)
class Gathered:
    """Values that merge by being put together. Their order means nothing."""

    values: np.ndarray

    def __add__(self, other: "Gathered") -> "Gathered":
        return Gathered(np.concatenate([self.values, other.values]))


def choose_cells(field: Field, count: int, seed: int) -> np.ndarray:
    """Return (n, 3) places along (z, y, x) that hold about `count` cells over all pooled layers."""
    shape = (1, 1, *field.sample_shape[-field.spatial_ndim :])[-3:]
    count = min(max(count * prod(shape) // prod(field.sample_shape), 1), prod(shape))
    chosen = np.random.default_rng(seed).choice(prod(shape), count, replace=False)
    return np.column_stack(np.unravel_index(np.sort(chosen), shape))


def gather(block: Block, cells: np.ndarray) -> Gathered:
    """Return the values at those of the cells that are in a block."""
    return Gathered(Stack.of(block).at(cells)[0])
