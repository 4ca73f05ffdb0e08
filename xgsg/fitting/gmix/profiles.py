"""interval="likelihood" for a mixture: each component is a Gaussian field seen through gaps."""

from dataclasses import replace

import numpy as np

from xgsg.fitting import covariance
from xgsg.fitting.correlation import CorrelationFitter
from xgsg.fitting.gmix.splitting import Split
from xgsg.fitting.rows import Values
from xgsg.kernels.mixture import masked
from xgsg.likelihood.frames import Frame, PointFrame
from xgsg.likelihood.whittle import Cells

_NAMES = {"component_mean": "location", "component_variance": "sill"}


def of_components(
    split: Split, fitter: CorrelationFitter, values: Values, confidence: float
) -> dict[str, np.ndarray]:
    """Return the intervals of the components' means, variances and correlations.

    The fit's estimates are not the likelihood's own, so an interval is stretched to hold them.
    """
    names = _NAMES | {name: name for name in fitter.parameters}
    ends = {name: np.full((split.mixture.means.size, 2), np.nan) for name in names}
    for place, frame in enumerate(_components(split)):
        if (found := covariance.fitted(frame, fitter)) is not None:
            intervals = found.intervals(confidence)
            for name, own in names.items():
                (low, high), value = intervals[own], values[name][place]
                ends[name][place] = np.fmin(low, value), np.fmax(high, value)
    return ends


def _components(split: Split) -> list[Frame]:
    """Return a frame for each component, in which the others' values are missing."""
    if (frame := split.frame) is None:
        return []
    whole = frame.values + frame.mean if isinstance(frame, Cells) else frame.values
    labels = split.mixture.labels(whole)
    parts = (masked(whole, labels == label) for label in range(split.mixture.means.size))
    return [_holding(frame, part) if np.isfinite(part).sum() > 2 else None for part in parts]


def _holding(frame: Cells | PointFrame, values: np.ndarray) -> Frame:
    if isinstance(frame, PointFrame):
        kept = values == values
        return replace(
            frame,
            positions=frame.positions[kept],
            values=values[kept],
            groups=frame.groups[kept],
            trend=0,
            owners=None,
        )
    spacings = tuple(np.multiply(frame.lattice.spacings, frame.strides).tolist())
    return Cells.of(values, replace(frame.lattice, shape=values.shape[1:], spacings=spacings))
