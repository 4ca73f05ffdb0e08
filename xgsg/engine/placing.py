"""Telling each block at which row of the globe its window starts, by way of `given`."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array
import numpy as np

from xgsg.engine.block import Block
from xgsg.engine.field import Field


@dataclass(frozen=True)
class _Placed:
    first_row: int
    given: Any


def placed(field: Field, collect: Any, finish: Any, given: Any) -> tuple[Any, Any, Any]:
    """Return the arguments of `xgsg.engine.reduce` with which blocks have their `first_row`."""
    rows = np.broadcast_to(field.first_rows, field.batch_shape)
    if isinstance(given, dask.array.Array):
        meta = np.empty((0,) * rows.ndim, object)
        given = dask.array.map_blocks(
            _joined, dask.array.from_array(rows, given.chunks), given, meta=meta
        )
    else:
        given = _joined(rows, given)
        if field.is_lazy:
            given = dask.array.from_array(given, field.chunks[: field.batch_ndim])
    return partial(_collect, collect), finish and partial(_finish, finish), given


def _joined(rows: np.ndarray, given: Any) -> np.ndarray:
    entries = np.empty(rows.shape, object)
    for index in np.ndindex(rows.shape):
        entries[index] = _Placed(int(rows[index]), None if given is None else given[index])
    return entries


def _collect(collect: Any, block: Block) -> Any:
    return collect(replace(block, first_row=block.given.first_row, given=block.given.given))


def _finish(finish: Any, tables: Any, entries: Any) -> Any:
    is_list = isinstance(entries, list)
    return finish(tables, [each.given for each in entries] if is_list else entries.given)
