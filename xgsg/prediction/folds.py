"""Which data are left out together, and which are tested."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgsg.errors import option, unknown, whole_number
from xgsg.geometry.grid import Grid
from xgsg.geometry.points import Points
from xgsg.kernels import tree
from xgsg.models.arguments import Floats, positive
from xgsg.statistics.sample import Sample

# Up to this many folds, each has a round to itself. More are dealt into so many rounds.
_MOST_ALONE, _ROUNDS = 256, 64
# By the number of axes, how many blocks apart those of one round are: of one cell, and larger.
_PERIODS = {1: (64, 16), 2: (8, 4), 3: (4, 3)}


@dataclass(frozen=True)
class Folds:
    """A *fold* is a point, a block or a borehole. A *round* leaves out folds that are far apart.

    Attributes
    ----------
    parts
        Arrays that broadcast to a frame's shape, and add up to each cell's fold.
    period
        Fold f is in round f modulo this.
    tested
        Whether each round is made.
    size
        The mean number of cells in a fold.
    """

    parts: tuple[Floats, ...]
    period: int
    tested: Floats
    size: float
    description: str

    @classmethod
    def of(cls, sample: Sample, leave_out: Any, most: int) -> "Folds":
        """Read the argument of `cross_validate`, and make enough rounds to test `most` cells."""
        layout, cells = sample.layout, math.prod(sample.field.sample_shape)
        if isinstance(leave_out, str):
            parts, count = _by_label(sample, leave_out)
            period, text = (count if count <= _MOST_ALONE else _ROUNDS), f"each {leave_out}"
        elif isinstance(layout, Grid):
            sides = _sides(leave_out, layout.names, 1, lambda name, n: whole_number(name, n, 1))
            parts, count, period = _grid_blocks(sample.field.sample_shape, sides)
            text = f"blocks of {' x '.join(map(str, sides))} cells" if max(sides) > 1 else "cells"
        else:
            parts, count = _point_blocks(layout, leave_out)
            period = count if count <= _MOST_ALONE else _ROUNDS
            text = "samples" if leave_out is None else "blocks of samples"
        if count < 2:
            raise ValueError(
                f"{option('leave_out', leave_out)} leaves out all the data at once, so nothing is "
                "left to predict from. Choose smaller blocks, or other labels."
            )
        order = np.random.default_rng(0).permutation(period)
        return cls(parts, period, order < math.ceil(period * most / cells), cells / count, text)

    def labels(self, window: tuple[tuple[int, int], ...]) -> Floats:
        """Return the fold of each cell of a window."""
        labels = np.zeros([stop - start for start, stop in window], np.int64)
        for part in self.parts:
            spans = zip(window, part.shape, strict=True)
            labels += part[tuple(slice(*span) if size > 1 else slice(None) for span, size in spans)]
        return labels

    def rounds(self, labels: Floats) -> Floats:
        """Return the round of each fold."""
        return labels % self.period

    def is_tested(self, labels: Floats) -> Floats:
        """Tell whether each fold is tested. Cells without a label have fold -1, and are not."""
        return self.tested[labels % self.period] & (labels >= 0)


def _sides(given: Any, names: tuple[Hashable, ...], default: Any, check: Any) -> list[Any]:
    if not isinstance(given, Mapping):
        given = {} if given is None else dict.fromkeys(names, given)
    for name in given:
        if name not in names:
            raise ValueError(unknown(f"axis in {option('leave_out')}", name, names))
    what = f"The side of a block in {option('leave_out')}"
    return [check(what, given[name]) if name in given else default for name in names]


def _grid_blocks(shape: tuple[int, ...], sides: list[int]) -> tuple[tuple[Floats, ...], int, int]:
    blocks = [np.arange(size) // side for size, side in zip(shape, sides, strict=True)]
    counts = [int(each[-1]) + 1 for each in blocks]
    apart = _PERIODS[max(sum(count > 1 for count in counts), 1)][max(sides) > 1]
    periods = [min(count, apart) for count in counts]
    period, parts = math.prod(periods), []
    for axis, block in enumerate(np.ix_(*blocks)):
        phase = block % periods[axis] * math.prod(periods[axis + 1 :])
        parts.append(block * math.prod(counts[axis + 1 :]) * period + phase)
    return tuple(parts), math.prod(counts), period


def _point_blocks(points: Points, leave_out: Any) -> tuple[tuple[Floats, ...], int]:
    places = points.positions[:, -len(points.names) :]
    if leave_out is not None:
        sides = _sides(leave_out, points.names, np.inf, positive)
        places = np.floor((places - places.min(axis=0)) / sides + 1e-9)
    # Samples at one position go together, or each would give the other away.
    places, labels = np.unique(places, axis=0, return_inverse=True)
    # Neighbours in a tree's order are neighbours in space, and fall in different rounds.
    ranks = np.argsort(tree.build(np.pad(places, ((0, 0), (0, 3 - places.shape[1])))).order)
    return (ranks[labels.reshape(-1)],), len(places)


def _by_label(sample: Sample, name: str) -> tuple[tuple[Floats, ...], int]:
    array = sample.array
    valid = [each for each in {**array.coords, **array.sizes} if array[each].ndim]
    valid = [each for each in valid if set(array[each].dims) <= set(sample.dims)]
    if name not in valid:
        raise ValueError(unknown(f"coordinate in {option('leave_out')}", name, valid))
    numbers, names = pd.factorize(array[name].values.reshape(-1), sort=True)
    labels = xr.Variable(array[name].dims, numbers.reshape(array[name].shape))
    if isinstance(sample.layout, Points):
        sizes = {dim: array.sizes[dim] for dim in sample.dims}
        return (labels.set_dims(sizes).values.reshape(-1),), len(names)
    flips = tuple(slice(None, None, -1 if each.descending else 1) for each in sample.layout.axes)
    return (labels.set_dims(sample.dims).values[flips],), len(names)
