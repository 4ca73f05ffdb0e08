"""The median absolute increment of each class, from two passes of histograms.

The first pass counts abs(D) by octave, which needs no idea of its size. The second cuts the
octaves that hold the two middle values into `FINE_BINS` bins, and takes the mean of the bin that
each falls in. So the median is within 1 / `FINE_BINS` of its value, and exact if that bin holds
only one distinct value, as it does for small samples and quantised data.
"""

from functools import partial
from typing import Any

import numpy as np

from xgsg import engine
from xgsg.engine.block import Block
from xgsg.geometry.lags import Lags
from xgsg.kernels import direct

FINE_BINS = 4096
_OCTAVES = 2047


def locate_medians(field: engine.Field, lags: Lags) -> Any:
    """Run the first pass. Its result is the `given` of the second."""
    return engine.reduce(field, partial(_octaves, lags), _middle_octaves, reach=lags.reach)


def _octaves(lags: Lags, block: Block) -> np.ndarray:
    def kernel(block: Block, offsets: np.ndarray, index: int) -> np.ndarray:
        return direct.size_counts(block.window, block.core, offsets, 0.0, 1.0, 0, _OCTAVES)

    return np.array(block.by_class(lags, kernel))


def _middle_octaves(counts: np.ndarray, given: None) -> dict[str, np.ndarray]:
    """Return, by class and middle value, where its octave starts and its rank in there."""
    cumulative = counts.cumsum(axis=1)
    ranks = np.column_stack([cumulative[:, -1] - 1, cumulative[:, -1]]) // 2
    octaves = (cumulative[:, None, :] > ranks[..., None]).argmax(axis=2)
    return {
        "start": np.where(octaves > 0, np.ldexp(1.0, octaves - 1023), 0.0),
        "rank": ranks - np.take_along_axis(cumulative - counts, octaves, axis=1),
    }


def fine_counts(block: Block, lags: Lags) -> np.ndarray:
    """Return a block's table in the second pass."""

    def kernel(block: Block, offsets: np.ndarray, index: int) -> np.ndarray:
        starts = block.given["start"][index]
        tables = {
            start: direct.octave_counts(block.window, block.core, offsets, start, FINE_BINS)
            for start in set(starts)
        }
        return np.array([tables[start] for start in starts])

    return np.array(block.by_class(lags, kernel))


def medians(table: np.ndarray, given: dict[str, np.ndarray]) -> np.ndarray:
    """Return each class's median from the merged table of the second pass."""
    counts, totals = table[:, :, 0], table[:, :, 1]
    place = (counts.cumsum(axis=2) > given["rank"][..., None]).argmax(axis=2)[..., None]
    middle = np.take_along_axis(totals, place, 2) / np.take_along_axis(counts, place, 2)
    return np.where(given["start"] > 0, middle[..., 0], 0.0).mean(axis=1)
