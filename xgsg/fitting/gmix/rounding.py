"""Finding the step of quantised values after a trend has been taken off them.

Detrending blurs the levels a little, and each then looks like a narrow component. Third
differences remove any quadratic trend, so they are still whole numbers of steps.
"""

import numpy as np

from xgsg.engine import Block
from xgsg.geometry.lags import Reach
from xgsg.statistics.first_pass import Survey
from xgsg.statistics.probes import Gathered

REACH: Reach = ((0, 0), (0, 0), (0, 3))
_FEWEST_DIFFERENCES = 20


def third_differences(block: Block, cells: np.ndarray) -> Gathered:
    """Return the third differences along x that start at those of the cells in a block."""
    places = cells - block.origin
    stops = np.minimum(block.core[:, 1], np.subtract(block.window.shape[1:], (0, 0, 3)))
    kept = places[((places >= block.core[:, 0]) & (places < stops)).all(axis=1)]
    indices = np.ravel_multi_index(tuple(kept.T), block.window.shape[1:]) + np.arange(4)[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        rows = block.window.reshape(len(block.window), -1).take(indices, axis=1)
        differences = np.diff(rows, 3, axis=1)
    return Gathered(differences[np.isfinite(differences)])


def hidden_step(differences: np.ndarray, survey: Survey) -> float:
    """Return the step that the differences are multiples of, or 0."""
    sizes = np.abs(differences)
    sizes = np.sort(sizes[sizes > 0.01 * survey.width])
    if sizes.size < _FEWEST_DIFFERENCES:
        return 0.0
    step = float(np.median(sizes[sizes < 1.5 * sizes[0]]))
    # A few cells may have been mended, as by despiking.
    is_whole = np.mean(np.abs(sizes / step - np.rint(sizes / step)) < 0.05) > 0.9
    # Two levels cannot be told from two narrow components.
    has_levels = survey.marginal.maximum - survey.marginal.minimum > 1.5 * step
    return step if is_whole and has_levels else 0.0
