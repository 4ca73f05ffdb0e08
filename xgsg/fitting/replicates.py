"""Three ways to draw tables like those of a frame, for a bootstrap."""

from collections.abc import Iterator
from dataclasses import fields, replace
from itertools import count

import numpy as np

from xgsg.engine import Block
from xgsg.geometry.grid import GridLags
from xgsg.models import FieldModel
from xgsg.simulation.realizations import Streams, realizer_of
from xgsg.statistics.survey import Evidence, Plan, PowerSums, Tables

FEWEST_BLOCKS = 8


def from_blocks(frame: Evidence, rng: np.random.Generator) -> Iterator[Tables]:
    """Resample spatial blocks with replacement. Yields nothing if too few hold data."""
    parts = frame.parts
    if len(parts) < FEWEST_BLOCKS:
        return
    names = [each.name for each in fields(parts[0]) if getattr(parts[0], each.name) is not None]
    tables = {name: np.array([getattr(part, name) for part in parts], float) for name in names}
    while True:
        weights = rng.multinomial(len(parts), np.full(len(parts), 1 / len(parts))).astype(float)
        drawn = {name: np.einsum("i,i...", weights, table) for name, table in tables.items()}
        yield replace(frame.tables, **drawn)


def from_pairs(frame: Evidence, rng: np.random.Generator) -> Iterator[Tables]:
    """Resample the values, and each lag's pairs, with replacement as if they were independent.

    Drawing from a fine histogram is the same as drawing from its members, to within a bin.
    """
    tables, marginal = frame.tables, frame.survey.marginal
    value_edges, size_edges = frame.survey.true_edges(tables)
    outer = np.clip(
        [marginal.minimum, *value_edges, marginal.maximum], marginal.minimum, marginal.maximum
    )
    value_powers = ((outer[1:] + outer[:-1]) / 2 - marginal.centre)[:, None] ** np.arange(5)
    centres = (size_edges + np.column_stack([size_edges[:, 1:], 1.5 * size_edges[:, -1]])) / 2
    size_powers = centres[..., None] ** np.array([2, 4])
    reference = np.einsum("cb,cbp->cp", tables.sizes, size_powers)
    while True:
        values, sizes = _redrawn(tables.values, 1, rng), _redrawn(tables.sizes, 1, rng)
        pairs, head = (
            None if each is None else _redrawn(each, 2, rng) for each in (tables.pairs, tables.head)
        )
        ratios, sums = np.einsum("cb,cbp->cp", sizes, size_powers) / reference, tables.sums.copy()
        sums[:, [2, 4]] *= np.where(PowerSums(sums).pairs[:, None] > 0, ratios, 1)
        central = tables.central + (values - tables.values) @ value_powers
        yield replace(
            tables, values=values, sizes=sizes, pairs=pairs, head=head, central=central, sums=sums
        )


def _redrawn(counts: np.ndarray, ndim: int, rng: np.random.Generator) -> np.ndarray:
    rows = counts.reshape(*counts.shape[:-ndim], -1)
    totals = rows.sum(axis=-1)
    return rng.multinomial(totals, rows / np.maximum(totals, 1)[..., None]).reshape(counts.shape)


def from_model(
    model: FieldModel, plan: Plan, frame: Evidence, streams: Streams
) -> Iterator[Evidence]:
    """Simulate fields with the frame's grid and gaps. Yields nothing without correlations."""
    lags, mask = plan.lags, frame.tables.mask
    assert isinstance(lags, GridLags)
    if not model.is_spatial:
        return
    spacings, spans = lags.spacings.tolist(), [(0, size) for size in mask.shape]
    realizer = realizer_of(model, streams, shape=mask.shape, spacings=spacings, axes="zyx")
    missing = np.arange(mask.max()).reshape(-1, 1, 1, 1) >= mask
    whole = Block((), np.array(spans), np.zeros(3, int), True, frame.survey)
    for first in count(0, len(missing)):
        layers = realizer.block([(first, first + len(missing)), *spans])
        yield plan.simulated(whole.holding(np.where(missing, np.nan, layers)), frame)
