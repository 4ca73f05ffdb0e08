r"""Whether a fitted model describes its data: the misfit, and the cautions.

With q the quantiles of abs(D) at the `LEVELS`, over every lag and both of its probed offsets,

.. math:: \mathrm{misfit} = \exp \langle | \ln q_\mathrm{data} - \ln q_\mathrm{model} | \rangle - 1
"""

from dataclasses import replace

import numpy as np

from xgsg.fitting import rows
from xgsg.fitting.batch import EACH, Batch
from xgsg.fitting.flags import NOT_FITTED, Caution
from xgsg.fitting.frames import Frames
from xgsg.fitting.rows import Values
from xgsg.geometry.grid import GridLags
from xgsg.geometry.lags import Lags
from xgsg.geometry.points import PointLags
from xgsg.kernels.selection import binned_quantiles
from xgsg.statistics.results import ALONG_LAG, Variable, flag_variable
from xgsg.statistics.survey import PROBED_OFFSETS

LEVELS = np.array([0.5, 0.9, 0.99, 0.999])
SIZES = {"increment_offset": PROBED_OFFSETS, "increment_axis": 3}
# A quantile counts if at least this many increments lie beyond it.
_FEWEST_BEYOND = 10


def variables(lag_unit: str | None) -> dict[str, Variable]:
    """Describe the variables of the verdict."""
    misfit = "typical relative error of the model's quantiles of absolute increments"
    return {
        "cautions": flag_variable("where the model does not describe the data", Caution, EACH),
        "misfit": Variable(misfit, "1", EACH),
        "misfit_by_lag": Variable(misfit, "1", ALONG_LAG),
        "excess_misfit": Variable("misfit beyond sampling error, at the short lags", "1", EACH),
        "increment_vectors": Variable(
            "lags along x, y and z at which the misfit is taken", lag_unit, (*ALONG_LAG, *SIZES)
        ),
    }


def of_batch(frames: Frames, batch: Batch) -> Values:
    """Judge frames that have just been fitted."""
    lags, counts = batch.plan.probed, batch.table("offset_sizes")[:, batch.span]
    vectors = probed_vectors(lags, batch.direction, frames["distance"])
    # The pairs of scattered samples have no offsets, and all lie in the first histogram.
    counts = counts if isinstance(lags, GridLags) else counts[:, :, :1]
    return _judged(frames, counts, vectors, batch.frames[0].survey.ndim)


def of_stored(frames: Frames, ndim: int) -> Values:
    """Judge frames of format 1, which keep one histogram for the offsets of each lag."""
    distance = np.broadcast_to(frames.lags, frames["pairs"].shape)
    vectors = distance[..., None, None] * np.eye(3)[[0, int(ndim > 1)]]
    with np.errstate(all="ignore"):
        return _judged(frames, frames["increment_counts"][:, :, None], vectors, ndim)


def probed_vectors(lags: Lags, direction: int, distance: np.ndarray) -> np.ndarray:
    """Return (..., lag, offset, 3) vectors along (x, y, z) that stand for a direction's lags."""
    vectors = np.full((*distance.shape, PROBED_OFFSETS, 3), np.nan)
    if isinstance(lags, GridLags):
        starts = lags.starts[direction * lags.labels.size :][: lags.labels.size + 1]
        places = starts[:-1, None] + np.arange(PROBED_OFFSETS)
        exists = places < starts[1:, None]
        vectors[..., exists, :] = lags.vectors[places[exists], ::-1]
        return vectors
    assert isinstance(lags, PointLags)
    ndim = len(lags.points.axes)
    is_directed = lags.signed[direction] and ndim > 1
    headings = lags.headings[direction, ::-1] if is_directed else np.eye(3)[[0, int(ndim > 1)]]
    vectors[:] = distance[..., None, None] * headings
    return vectors


def log_quantiles(counts: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the logs of histograms' quantiles, given their lower edges; NaN where too few.

    The counts may have one more axis than the edges, before that of the bins.
    """
    rows_of_edges = edges.reshape(-1, edges.shape[-1])
    grouped = counts.reshape(len(rows_of_edges), -1, counts.shape[-1])
    quantiles = binned_quantiles(grouped, rows_of_edges, LEVELS).reshape(*counts.shape[:-1], -1)
    total = counts.sum(axis=-1, keepdims=True)
    return np.where(total * (1 - LEVELS) >= _FEWEST_BEYOND - 1e-6, np.log(quantiles), np.nan)


def typical(errors: np.ndarray, axes: int) -> np.ndarray:
    """Return the misfit of some differences of logs, over their last axes."""
    errors = errors.reshape(*errors.shape[:-axes], -1)
    return np.expm1(rows.mean(np.abs(errors), errors == errors))


def _judged(frames: Frames, counts: np.ndarray, vectors: np.ndarray, ndim: int) -> Values:
    """Return the verdict, from (frame, lag, offset, bin) counts. One offset stands for all."""
    model = np.log(frames.kind.size_quantiles(frames.values, LEVELS, vectors))
    if counts.shape[2] == 1:
        model = model.mean(axis=2, keepdims=True)
    errors = log_quantiles(counts, frames["increment_edges"]) - model
    found = {
        "misfit": typical(errors, 3),
        "misfit_by_lag": typical(errors, 2),
        "excess_misfit": _excess(errors, _sampling_error(frames, counts, ndim)),
        "increment_vectors": vectors,
        "cautions": np.zeros(len(counts), np.int64),
    }
    frames = replace(frames, values=frames.values | found)
    is_fitted = ~frames.has(NOT_FITTED)
    for finding in frames.kind.findings:
        if finding.test is not None:
            found["cautions"] |= (finding.test(frames) & is_fitted) * int(finding.flag)
    return found


def _sampling_error(frames: Frames, counts: np.ndarray, ndim: int) -> np.ndarray:
    """Return about the standard error of each quantile's log.

    Increments are alike over patches as wide as their lag, and an upper quantile rests on the few
    that lie beyond it.
    """
    total = counts.sum(axis=-1, keepdims=True)
    shortest = np.fmin.reduce(np.where(frames["pairs"] > 0, frames.lags, np.nan), axis=-1)
    patch = np.nan_to_num(frames.lags / shortest[:, None], nan=1, posinf=1) ** ndim
    return np.sqrt((patch[..., None, None] + 0.1 / (1 - LEVELS)) / total)


def _excess(errors: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the misfit that sampling does not explain, over the first few lags or more.

    A mean over all lags would let the long ones, which any model matches, hide the short ones.
    """
    is_known = errors == errors
    totals = np.where(is_known, np.maximum(np.abs(errors) - noise, 0), 0).sum(axis=(2, 3))
    counts = np.cumsum(is_known.sum(axis=(2, 3)), axis=-1)
    lags = np.cumsum(is_known.any(axis=(2, 3)), axis=-1)
    means = np.where(lags >= np.minimum(lags[:, -1:], 3), np.cumsum(totals, -1) / counts, np.nan)
    return np.expm1(np.fmax.reduce(means, axis=-1))
