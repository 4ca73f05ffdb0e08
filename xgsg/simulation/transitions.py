"""Indicators drawn from their transition probabilities, as Siena et al. (2023) draw theirs.

With mean p and correlation rho, a one is followed at some lag by a zero with the probability
(1 - p) (1 - rho). Cells are drawn in turn from these, on ever finer grids, and the result is then
quenched: cells are flipped wherever that brings its own transitions nearer to the model's.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from xgsg.kernels.transitions import UNKNOWN, draw_in_turn, quench
from xgsg.models.arguments import Floats
from xgsg.models.indicator import LatentCorrelation
from xgsg.simulation.lattice import Lattice

# Known cells are sought this many strides away, by the number of dimensions.
_SEARCH = {1: 8, 2: 5, 3: 3}
_QUENCHES = 4


@dataclass(frozen=True)
class TransitionSampler:
    """Stands in for the Gaussian field of an indicator: infinite, with the sign of the label."""

    part: LatentCorrelation
    shape: tuple[int, ...]
    spacings: tuple[float, ...]
    axes: str
    # The method matches the correlation only roughly, by no amount known in advance.
    error = np.nan

    def sample(self, rng: np.random.Generator) -> Floats:
        """Return one field."""
        labels = np.full((1, 1, *self.shape)[-3:], UNKNOWN, np.int8)
        for stride, offsets, rho in self._levels:
            path = rng.permutation(np.argwhere(labels[::stride, ::stride, ::stride] == UNKNOWN))
            uniforms, path = rng.random(len(path)), np.ascontiguousarray(stride * path)
            draw_in_turn(labels, path, uniforms, stride, offsets, rho, self.part.weight)
        offsets, mean = self._around(1)[1:], labels.mean()
        offsets = offsets[[tuple(each) > (0, 0, 0) for each in offsets]]
        targets = 2 * mean * (1 - mean) * (1 - self._rho(offsets))
        path = np.ascontiguousarray(rng.permutation(np.argwhere(labels >= 0)))
        for _ in range(_QUENCHES):
            quench(labels, path, offsets, targets)
        return np.where(labels.reshape(self.shape), np.inf, -np.inf)

    @cached_property
    def _levels(self) -> list[tuple[int, np.ndarray, Floats]]:
        """The stride of each grid, coarsest first, its offsets nearest first, and their rho."""
        found, around = [], self._around(_SEARCH[len(self.shape)])
        for stride in 2 ** np.arange(max(self.shape).bit_length())[::-1]:
            offsets = around[np.argsort(-self._rho(stride * around), kind="stable")]
            found.append((int(stride), offsets, self._rho(stride * (offsets[:, None] - offsets))))
        return found

    def _around(self, reach: int) -> np.ndarray:
        """Return the (z, y, x) offsets within a box, zero first."""
        halves = (min(reach, size - 1) for size in (1, 1, *self.shape)[-3:])
        return np.array(sorted(product(*(range(-half, half + 1) for half in halves)), key=any))

    def _rho(self, offsets: np.ndarray) -> Any:
        lags = np.moveaxis(offsets.astype(float), -1, 0)[-len(self.shape) :]
        return Lattice(self.part.indicator, self.spacings, self.axes).at(list(lags))
