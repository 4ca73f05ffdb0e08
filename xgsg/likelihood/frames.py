"""From a sample to each frame's likelihood, by tables that do not depend on the chunks.

A frame of up to a million cells is gathered whole. Of a larger one, every cell goes into the sums
of the finest band, and only the cells on a coarser lattice are gathered.
"""

from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import dask.array
import numpy as np

from xgsg import engine
from xgsg.engine.block import Block
from xgsg.geometry.axes import common_unit
from xgsg.geometry.grid import Grid
from xgsg.kernels.polynomial import NormalEquations, Polynomial
from xgsg.kernels.threads import thread_count
from xgsg.likelihood.bands import HIGHEST_ORDER, LaggedSums, flattening_order, roughness
from xgsg.likelihood.innovations import Likelihood
from xgsg.likelihood.scattered import MOST_EXACT, Scattered
from xgsg.likelihood.trends import HIGHEST_TREND, removed_from_grid, removed_from_points
from xgsg.likelihood.whittle import CellLattice, Cells, Whittle, every, thinning
from xgsg.statistics import trend as trends
from xgsg.statistics.sample import Sample

MOST_GATHERED = 2**20
# Up to this many values, a line's own likelihood is quick enough to be preferred to its spectrum.
_LONGEST_LOG = 2**15


@dataclass(frozen=True)
class PointFrame:
    """One frame of scattered samples, with the arguments of `Scattered`."""

    positions: np.ndarray
    values: np.ndarray
    groups: np.ndarray
    trend: int
    owners: np.ndarray | None = None
    threads: int = 1


Frame = Cells | PointFrame | None


def likelihood_of(frame: Frame, has_white: bool) -> Likelihood | None:
    """Return a frame's likelihood, or None if its values do not vary about their trend."""
    if frame is None:
        return None
    if isinstance(frame, Cells) and not _is_spectral(frame):
        present = frame.values == frame.values
        places = np.argwhere(present)
        positions = places[:, 1:] @ frame.lattice.vectors
        frame = PointFrame(positions, frame.values[present] + frame.mean, places[:, 0], frame.trend)
    found: Likelihood
    if isinstance(frame, Cells):
        found, size = Whittle(frame), abs(frame.mean)
    else:
        found = Scattered(**vars(frame), merge=not has_white)
        size = float(np.abs(frame.values).max())
    return found if found.unit > 1e-14 * size and found.count > 0 else None


def _is_spectral(cells: Cells) -> bool:
    """Tell whether a grid has enough cells for a periodogram, and enough of them side by side."""
    if cells.finest is not None:
        return True
    count, ndim = np.count_nonzero(cells.values == cells.values), cells.values.ndim - 1
    if count <= (_LONGEST_LOG if ndim == 1 else MOST_EXACT // 2):
        return False
    return roughness(cells.values)[0, 0] > 0.4 * ndim * count


def frames(sample: Sample) -> Any:
    """Return an array of the batch shape that holds each `Frame`, lazy if the sample is."""
    layout, field = sample.layout, sample.field
    sample.refuse_ground("A likelihood of whole frames")
    common_unit(layout.axes)
    axes = "zyx"[-len(layout.names) :]
    if not isinstance(layout, Grid):
        threads = 1 if field.is_lazy else max(thread_count() // prod(field.batch_shape), 1)
        finish = partial(
            _points, layout.positions[:, ::-1], np.where(layout.lost, -1, layout.groups), threads
        )
        return _gathered(field, (), finish)
    spanned = [place for place, axis in enumerate(layout.axes) if axis.size > 1] or [0]
    lattice = CellLattice(
        tuple(layout.axes[place].size for place in spanned),
        tuple(layout.axes[place].spacing for place in spanned),
        "".join(axes[place] for place in spanned),
    )
    layers = prod(field.sample_shape) // prod(lattice.shape)
    strides = np.ones(len(axes), int)
    strides[spanned] = thinning(lattice.shape, max(MOST_GATHERED // layers, 32 ** len(spanned)))
    if strides.max() == 1:
        return _gathered(field, (), partial(_whole, lattice))
    places = [place + layout.padding for place in spanned]
    finish = partial(_thinned, lattice, strides[spanned])
    return _gathered(field, every(strides)[1:], finish, _finest(field, lattice, places))


def _gathered(field: engine.Field, index: tuple[slice, ...], finish: Any, given: Any = None) -> Any:
    """Hand `finish` some of each frame's values, flattened, in pieces by their first place."""
    values = field.arrays[0][..., *index]
    if isinstance(values, dask.array.Array):
        values = values.rechunk(dict.fromkeys(range(field.batch_ndim, values.ndim), -1))
    flat = engine.Field((values.reshape(*field.batch_shape, -1),), field.batch_ndim, 1)
    return engine.reduce(flat, _piece, finish, given=given)


def _piece(block: Block) -> dict[int, np.ndarray]:
    return {int(block.origin[2] + block.core[2, 0]): block.window[block.inside].ravel()}


def _joined(pieces: dict[int, np.ndarray]) -> np.ndarray:
    return np.concatenate([pieces[start] for start in sorted(pieces)])


def _points(
    positions: np.ndarray, groups: np.ndarray, threads: int, pieces: Any, given: None
) -> Frame:
    values = _joined(pieces).reshape(-1, len(groups))
    layers, places = np.nonzero((values == values) & (groups >= 0))
    if places.size < 3:
        return None
    apart = groups[places] + layers * (groups.max() + 1)
    positions, values = positions[places], values[layers, places]
    return PointFrame(
        positions, values, apart, *removed_from_points(positions, values, groups[places]), threads
    )


def _whole(lattice: CellLattice, pieces: Any, given: None) -> Frame:
    values = _joined(pieces).reshape(-1, *lattice.shape)
    return Cells.of(values, lattice) if np.count_nonzero(values == values) > 2 else None


@dataclass(frozen=True)
class _Outline:
    """What the passes over every cell find: first the trend and the order, then the sums."""

    mean: float
    trend: int
    polynomial: Polynomial
    order: int
    sums: LaggedSums | None = None


def _finest(field: engine.Field, lattice: CellLattice, places: list[int]) -> Any:
    def halo(reach: list[int]) -> Any:
        far = dict(zip(places, reach, strict=True))
        return tuple((far[n], far[n] + HIGHEST_ORDER) if n in far else (0, 0) for n in range(3))

    collect = partial(_collect_outline, places)
    outlines = engine.reduce(field, collect, _outline, reach=halo([0] * len(places)))
    add_up = partial(_collect_sums, places, lattice.reach)
    return engine.reduce(field, add_up, _with_sums, reach=halo(lattice.reach), given=outlines)


def _spanned(block: Block, places: list[int]) -> tuple[np.ndarray, tuple[slice, ...]]:
    """Return a block's window and core without the axes of one cell."""
    shape = [block.window.shape[1 + place] for place in places]
    return block.window.reshape(-1, *shape), (slice(None), *(block.inside[1 + n] for n in places))


def _collect_outline(places: list[int], block: Block) -> tuple[Any, ...]:
    window, core = _spanned(block, places)
    positions = [trends.core_positions(block, 3)[place] for place in places]
    equations = NormalEquations.of(window[core], positions, HIGHEST_TREND + 1, block.complete)
    return engine.Marginal.of(block.values), equations, roughness(window, core)


def _outline(table: tuple[Any, ...], given: None) -> _Outline | None:
    marginal, equations, squares = table
    if marginal.count < 3:
        return None
    trend = removed_from_grid(equations, marginal.count * marginal.moments[2])
    return _Outline(marginal.mean, trend.order, trend.solve(), flattening_order(squares))


def _collect_sums(places: list[int], reach: list[int], block: Block) -> LaggedSums | int:
    if block.given is None:
        return 0
    window, core = _spanned(block, places)
    sizes = zip(block.origin[places], window.shape[1:], strict=True)
    positions = [first + np.arange(size, dtype=float) for first, size in sizes]
    residuals = block.given.polynomial.subtract_from(window, positions)
    return LaggedSums.of(residuals, block.given.order, reach, core)


def _with_sums(sums: LaggedSums, outline: _Outline | None) -> _Outline | None:
    return outline and replace(outline, sums=sums)


def _thinned(lattice: CellLattice, strides: np.ndarray, pieces: Any, outline: Any) -> Frame:
    positions = [np.arange(0.0, n, step) for n, step in zip(lattice.shape, strides, strict=True)]
    values = _joined(pieces).reshape(-1, *map(len, positions))
    if outline is None or np.count_nonzero(values == values) < 3:
        return None
    values = outline.polynomial.subtract_from(values, positions)
    return Cells(
        lattice, values, outline.mean, outline.trend, strides, (outline.order, outline.sums)
    )
