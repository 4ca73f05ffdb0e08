"""Arithmetic on many frames at once, each along the last axis."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

# The variables of a result by name. Those of a batch have the frames along a first axis.
Values = dict[str, Any]


def stacked(rows: Sequence[Mapping[str, Any]]) -> Values:
    """Join the values of single frames, with NaN for any that a frame leaves out."""
    shapes = {name: np.shape(value) for row in rows for name, value in row.items()}
    return {
        name: np.array([row[name] if name in row else np.full(shape, np.nan) for row in rows])
        for name, shape in shapes.items()
    }


def row(values: Mapping[str, Any], index: Any) -> Values:
    """Return the values of one frame of a batch, or of some."""
    return {name: each[index] for name, each in values.items()}


def at(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the entry at one place of each row."""
    return np.take_along_axis(values, places[..., None], -1)[..., 0]


def mean(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return the mean of the used entries; NaN where there are none."""
    return np.where(used, values, 0).sum(-1) / used.sum(-1)


def median(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return the median of the used entries; NaN where there are none."""
    ordered, count = np.sort(np.where(used, values, np.nan)), used.sum(-1)
    return (at(ordered, (count - 1) // 2) + at(ordered, count // 2)) / 2


def interpolate(x: Any, places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Do as ``np.interp`` in each row. `x` is the same for all rows, or has a row for each."""
    after = np.sum(places[..., None, 1:-1] <= np.asarray(x)[..., None], axis=-1) + 1
    ends = np.concatenate([after - 1, after], -1)
    (left, right), (low, high) = (
        np.split(np.take_along_axis(each, ends, -1), 2, -1) for each in (places, values)
    )
    share = np.where(x >= right, 1, np.maximum(x - left, 0) / np.maximum(right - left, 1e-300))
    return low + share * (high - low)
