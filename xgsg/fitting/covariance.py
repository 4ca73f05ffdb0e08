"""The stage of a fit that finds a covariance by a likelihood, for any kind of model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import dask.array
import numpy as np

from xgsg.errors import option
from xgsg.fitting.correlation import CorrelationFitter
from xgsg.fitting.flags import Status
from xgsg.likelihood.estimates import CovarianceFit, estimate
from xgsg.likelihood.frames import Frame, frames, likelihood_of
from xgsg.likelihood.innovations import Noise
from xgsg.statistics.sample import Sample

WHITTLE, LIKELIHOOD = "whittle", "likelihood"


def check_pairs(pairs: Mapping[str, Any]) -> None:
    """Refuse the keywords that choose some of the pairs, since a likelihood takes them all."""
    for name in ("direction", "exclude", "metric"):
        if pairs.get(name) is not None:
            raise ValueError(
                f"A likelihood takes all the cells together, in a plane, so it has no "
                f"{option(name)}. Use {option('anisotropic', True)} for directions, or "
                f"{option('dims')} with {option('pool')} to fit along scan lines alone."
            )


def with_frames(surveys: Any, sample: Sample) -> Any:
    """Return each frame's survey with the values that its likelihood needs."""
    if isinstance(surveys, dask.array.Array):
        found = frames(sample).rechunk(surveys.chunks)
        return dask.array.map_blocks(
            _joined, surveys, found, meta=np.empty(0, object), dtype=object
        )
    return _joined(surveys, frames(sample))


def _joined(surveys: Any, found: Any) -> np.ndarray:
    surveys, found = np.asarray(surveys), np.asarray(found)
    joined = np.empty(surveys.shape, object)
    for index in np.ndindex(surveys.shape):
        joined[index] = replace(surveys[index], frame=found[index])
    return joined


def fitted(
    frame: Frame,
    fitter: CorrelationFitter,
    noise: Noise = Noise(),  # noqa: B008
    sill: float | None = None,
) -> CovarianceFit | None:
    """Return a frame's covariance, or None if it has no likelihood."""
    fixed = dict(fitter.fixed) | ({} if sill is None else {"sill": sill})
    has_white = bool(noise.share or fixed.get("nugget", fitter.nugget))
    likelihood = likelihood_of(frame, has_white)
    return None if likelihood is None else estimate(likelihood, fitter, noise, fixed)


def status_of(found: CovarianceFit, fitter: CorrelationFitter) -> Status:
    """Return the flags that an estimate earns."""
    likelihood = found.surface.likelihood
    ends = likelihood.finest / 2, likelihood.extent / 2
    status = fitter.unresolved(found.values, found.errors, found.pinned, *ends)
    return status | Status.NOT_CONVERGED * (not found.converged)
