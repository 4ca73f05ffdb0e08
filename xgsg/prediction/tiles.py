"""Cutting a large grid into tiles that are predicted apart, and joining them without seams.

The cuts depend on the grid's shape alone, so results do not depend on chunks. Each tile sees a
halo of data around it. Neighbouring tiles overlap in a band, across which one fades into the other.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import ndimage

from xgsg.models.arguments import Floats
from xgsg.prediction.choice import correlations_of
from xgsg.prediction.covariance import Covariance
from xgsg.prediction.folds import Folds
from xgsg.prediction.frames import Frame, Layout, Spans, validate, within
from xgsg.prediction.predictor import MEAN, STATUS, Question
from xgsg.prediction.status import PredictionStatus

# A frame of up to this many cells is solved whole.
_MOST_CELLS = 1_500_000
# By the number of long axes: the side of a tile, its halo, and the band that two tiles share.
_SIZES = {1: (2**19, 2**13, 2**11), 2: (512, 96, 32), 3: (64, 16, 8)}
# A gap this many times narrower than its distance from a window's edge is screened from beyond it.
_SCREENING = 6


@dataclass(frozen=True)
class Tiling:
    """The side of a tile along each axis, the halo, and the width of the shared bands."""

    shape: tuple[int, ...]
    sides: tuple[int, ...]
    halo: int
    band: int

    @classmethod
    def of(cls, layout: Layout, halo: int | None) -> "Tiling":
        """Choose the tiles of a grid. Scattered samples are one tile."""
        shape = layout.shape
        if layout.spacings is None or math.prod(shape) <= _MOST_CELLS:
            return cls(shape, shape, 0, 0)
        side, default, band = _SIZES[max(sum(size > 16 for size in shape), 1)]
        halo = default if halo is None else halo
        side = max(side, 2 * halo)
        sides = tuple(math.ceil(size / math.ceil(size / side)) for size in shape)
        is_whole = [size <= side + 2 * halo for size in shape]
        return cls(shape, tuple(np.where(is_whole, shape, sides).tolist()), halo, band)

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of tiles along each axis."""
        return tuple(-(-size // side) for size, side in zip(self.shape, self.sides, strict=True))

    def spans(self, tile: Sequence[int], margin: int = 0) -> Spans:
        """Return the cells of a tile, with a margin."""
        return tuple(
            (max(index * side - margin, 0), min((index + 1) * side + margin, size))
            for index, side, size in zip(tile, self.sides, self.shape, strict=True)
        )

    def share(self, tile: Sequence[int]) -> Spans:
        """Return the cells that a tile has a say in."""
        return self.spans(tile, self.band // 2)

    def window(self, tile: Sequence[int]) -> Spans:
        """Return the cells whose data a tile sees."""
        return self.spans(tile, self.band // 2 + self.halo)

    @property
    def window_edges(self) -> list[list[int]]:
        """Where windows start or stop, along each axis."""
        windows = [self.window((index,) * len(self.shape)) for index in range(max(self.counts))]
        return [sorted(set(itertools.chain(*spans))) for spans in zip(*windows, strict=True)]

    def touching(self, box: Spans) -> list[tuple[int, ...]]:
        """Return the tiles that have a say in a box."""
        half = self.band // 2
        ranges = (
            range(max((start - half) // side, 0), min((stop - 1 + half) // side + 1, count))
            for (start, stop), side, count in zip(box, self.sides, self.counts, strict=True)
        )
        return list(itertools.product(*ranges))

    def weights(self, tile: Sequence[int], indices: Floats) -> Floats:
        """Return a tile's say in some cells. That of all tiles sums to 1."""
        weights = np.ones(indices[0].size)
        for index, (start, stop), size in zip(indices, self.spans(tile), self.shape, strict=True):
            for cut, sign in ((start, 1), (stop, -1)):
                if 0 < cut < size:
                    across = np.clip(sign * (index + 0.5 - cut) / self.band, -0.5, 0.5)
                    weights *= (1 + np.sin(np.pi * across)) / 2
        return weights


@dataclass(frozen=True)
class Patch:
    """What a tile says about a box.

    Attributes
    ----------
    core, values
        The cells that are the tile's own, and their data.
    indices, table
        The cells that it predicted, of shape (axes, cells), and their table times its say in each.
    """

    core: Spans
    values: Floats
    indices: Floats
    table: Floats

    def inside(self, box: Spans) -> "Patch":
        """Return a copy of what lies in a box, so that the rest can be dropped."""
        core = tuple(
            (min(max(a, low), b), max(min(b, high), a))
            for (a, b), (low, high) in zip(self.core, box, strict=True)
        )
        lows, highs = np.array(box).T[..., None]
        kept = ((self.indices >= lows) & (self.indices < highs)).all(axis=0)
        values = self.values[within(core, self.core)].copy()
        return Patch(core, values, self.indices[:, kept], self.table[:, kept])


def predict_tile(
    frame: Frame, question: Question, tiling: Tiling, tile: tuple[int, ...], folds: Folds | None
) -> Patch:
    """Predict a tile's gaps and noisy cells, or those that `folds` leave out."""
    core, share = tiling.spans(tile), tiling.share(tile)
    own = frame.cropped(share)
    is_wanted = own.is_present if folds else ~own.is_present | (np.asarray(own.noise) > 0)
    indices = np.array(np.nonzero(is_wanted), np.int32) + np.array(share, np.int32)[:, :1]
    values, table = frame.cropped(core).values.copy(), question.blank(0)
    if indices.size:
        frame = frame.cropped(_around(indices, frame, tiling))
        cells = np.ravel_multi_index(indices - np.array(frame.window)[:, :1], frame.values.shape)
        if folds:
            table = validate(frame, question, folds, frame.mesh.spread(cells, np.True_, False))
            is_tested = ~np.isnan(table[MEAN, cells]) | (table[STATUS, cells] > 0)
            indices, table = indices[:, is_tested], table[:, cells[is_tested]]
        else:
            table = frame.predictors(question)[0].answer(frame.mesh.sites(cells))
            flag_wide_gaps(table, frame, indices.T)
        table[np.arange(len(table)) != STATUS] *= tiling.weights(tile, indices)
    return Patch(core, values, indices, table)


def _around(indices: Floats, frame: Frame, tiling: Tiling) -> Spans:
    """Return the part of a window that is within the halo of some cells."""
    if not tiling.band:
        return frame.window
    ends = zip(
        indices.min(axis=1).tolist(), indices.max(axis=1).tolist(), frame.window, strict=True
    )
    return tuple(
        (max(first - tiling.halo, low), min(last + 1 + tiling.halo, high))
        for first, last, (low, high) in ends
    )


def flag_wide_gaps(table: Floats, frame: Frame, indices: Floats) -> None:
    """Flag the cells, of shape (cells, axes), that data beyond the window could have a say in."""
    if frame.window == frame.layout.whole or frame.model is None or not frame.model.is_spatial:
        return
    lows, highs = np.array(frame.window).T
    is_cut = np.concatenate([lows > 0, highs < frame.layout.shape])
    margins = np.hstack([indices - lows, highs - indices])[:, is_cut]
    parts = correlations_of(frame.model)
    reach = reduce(np.maximum, (Covariance(part).reach(0.01) for part in parts))
    reach = np.tile(np.abs(frame.mesh.steps) @ reach / frame.mesh.spacings**2, 2)[is_cut]
    margin = np.where(margins < reach, margins, np.inf).min(axis=1)
    if np.isfinite(margin).any():
        depths = ndimage.distance_transform_cdt(~frame.is_present)
        depths = depths[tuple(np.clip(indices, lows, highs - 1).astype(int).T - lows[:, None])]
        is_wide = (_SCREENING * depths > margin) & (table[MEAN] == table[MEAN])
        table[STATUS] = table[STATUS].astype(int) | is_wide * PredictionStatus.APPROXIMATE.value


def join(question: Question, box: Spans, patches: Sequence[Patch]) -> Floats:
    """Return the table of a box, of shape (rows, *cells)."""
    values = np.empty([stop - start for start, stop in box])
    for patch in patches:
        if patch.values.size:
            values[within(patch.core, box)] = patch.values
    table = question.known(values)
    flat, is_summed = table.reshape(len(table), -1), np.arange(len(table)) != STATUS
    cells = [np.ravel_multi_index(p.indices - np.array(box)[:, :1], values.shape) for p in patches]
    flat[:, np.concatenate(cells)] = 0
    for own, patch in zip(cells, patches, strict=True):
        flat[np.ix_(is_summed, own)] += patch.table[is_summed]
        flat[STATUS, own] = flat[STATUS, own].astype(int) | patch.table[STATUS].astype(int)
    return table
