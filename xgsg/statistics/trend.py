"""The least-squares polynomial of a sample, as a table."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from xgsg import engine
from xgsg.engine.block import Block
from xgsg.engine.stack import Stack
from xgsg.errors import warn
from xgsg.geometry.points import Points
from xgsg.kernels.polynomial import NormalEquations


def core_positions(block: Block, ndim: int) -> list[np.ndarray]:
    """Return the indices of a block's core within the sample, along each of its `ndim` axes."""
    spans = block.core + block.origin[:, None]
    return [np.arange(start, stop, dtype=float) for start, stop in spans[-ndim:]]


def normal_equations(ndim: int, order: int, block: Block) -> NormalEquations:
    """Return the normal equations of a block of a grid."""
    return stacked_equations(ndim, order, Stack.of(block))[0]


def stacked_equations(ndim: int, order: int, stack: Stack) -> list[NormalEquations]:
    """Return the normal equations of each block of a stack."""
    values = stack.cores.reshape(*stack.cores.shape[:2], *stack.cores.shape[-ndim:])
    positions = core_positions(stack.first, ndim)
    if stack.first.complete:
        return NormalEquations.of_complete(values, positions, order)
    return [NormalEquations.of(each, positions, order, complete=False) for each in values]


def detrend_scattered(field: engine.Field, points: Points, order: int) -> Any:
    """Return a scattered field less the polynomial of each sample and group."""
    if field.is_lazy:
        whole = dict.fromkeys(range(field.batch_ndim, field.arrays[0].ndim), -1)
        field = replace(field, arrays=(field.arrays[0].rechunk(whole),))
    # Counting pooled axes as spatial, with a halo of everything, keeps the sample in one block.
    everything = ((max(field.sample_shape),) * 2,) * 3
    field = replace(field, spatial_ndim=min(len(field.sample_shape), 3))
    return engine.transform(field, partial(scattered_residuals, points, order), reach=everything)


def scattered_residuals(points: Points, order: int, block: Block) -> np.ndarray:
    """Return a scattered sample less each group's polynomial. Its one block holds all of it."""
    residuals = block.window.reshape(-1, len(points.positions)).copy()
    degrees = np.indices((order + 1,) * 3).sum(axis=0).ravel()
    for members in points.members():
        if points.lost[members[0]]:
            residuals[:, members] = np.nan
            continue
        layers, places = np.nonzero(np.isfinite(residuals[:, members]))
        if not places.size:
            continue
        positions, values = points.positions[members[places]], residuals[layers, members[places]]
        spans = np.ptp(positions, axis=0)
        scaled = 2 * (positions - positions.min(axis=0)) / np.where(spans > 0, spans, 1) - 1
        wanted = np.indices((order + 1,) * 3).reshape(3, -1).T[degrees <= order]
        wanted = wanted[~wanted[:, spans == 0].any(axis=1)]
        z, y, x = (legendre.legvander(column, order) for column in scaled.T)
        design = z[:, wanted[:, 0]] * y[:, wanted[:, 1]] * x[:, wanted[:, 2]]
        values = values - values[0]
        coefficients, _, rank, _ = np.linalg.lstsq(design, values)
        if rank == values.size:
            # The polynomial passes through every value, and would leave zeros of its own making.
            warn(
                f"Some groups have too few samples for a polynomial of order {order} to leave a "
                "residual, so their values become NaN."
            )
            values = values * np.nan
        residuals[layers, members[places]] = values - design @ coefficients
    return residuals
