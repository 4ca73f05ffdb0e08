"""Findings on a fit's intervals."""

import numpy as np

from xgsg.fitting.findings.misfit import (
    NOTICEABLE_MISFIT,
)
from xgsg.fitting.findings.record import Finding
from xgsg.fitting.flags import Caution, Status
from xgsg.fitting.frames import Frames


def _has_narrow_interval(frames: Frames) -> np.ndarray:
    """Tell where the studies of docs/accuracy.md, or the misfit, speak against the intervals."""
    interval = frames.recipe.get("interval")
    if interval is None:
        return np.zeros(len(frames["status"]), bool)
    is_doubtful = (frames["excess_misfit"] > NOTICEABLE_MISFIT) | _lacks_room(frames)
    return ~frames.has(Status.NO_INTERVAL) & (is_doubtful | (interval == "pairs"))


def _lacks_room(frames: Frames) -> np.ndarray:
    """Tell where a frame spans too few correlation lengths for its bootstrap."""
    # A block is an eighth of a square frame, and must span many lengths itself.
    needed = {"blocks": 100, "parametric": 30}.get(frames.recipe["interval"], 0)
    shortest = np.fmin.reduce(np.where(frames["pairs"] > 0, frames.lags, np.nan), axis=-1)
    side = shortest * frames["count"] ** (1 / frames.recipe.get("ndim", 2))
    return side < needed * frames.values.get("integral_scale", np.inf)


def _narrow_interval(frame: Frames) -> str:
    if frame.recipe["interval"] == "pairs":
        return "The intervals are far too narrow: they take overlapping pairs as independent."
    reasons = []
    if frame["excess_misfit"] > NOTICEABLE_MISFIT:
        reasons.append(
            "The intervals allow for sampling alone, and the model misses the increments by more "
            "than sampling explains, so the true values may lie well outside them."
        )
    if _lacks_room(frame):
        reasons.append(
            "The intervals of the scale and the lengths are too narrow: the frame spans too few "
            "correlation lengths for this bootstrap."
        )
    return " ".join(reasons)


def _open_ends(frames: Frames) -> dict[str, np.ndarray]:
    """Tell, for each parameter, where a likelihood leaves its interval without an upper end."""
    if frames.recipe.get("interval") != "likelihood":
        return {}
    shape = (*np.shape(frames["status"]), -1)
    # An infinite shape is the Gaussian limit, and so a proper end.
    names = (name for name in frames.kind.parameters if name != "shape")
    return {name: np.isinf(frames[f"{name}_interval"]).reshape(shape).any(-1) for name in names}


def _open_interval(frame: Frames) -> str:
    names = " or ".join(name for name, is_open in _open_ends(frame).items() if is_open)
    return (
        f"The data sets no upper bound on {names}: a frame this small looks the same under a far "
        "longer correlation."
    )


INTERVALS = (
    Finding(
        Caution.OPEN_INTERVAL,
        _open_interval,
        "Quote the lower ends. Variance over length, which governs kriging, is still well known.",
        lambda frames: np.any([frames["status"] < 0, *_open_ends(frames).values()], axis=0),
    ),
    Finding(Caution.NARROW_INTERVAL, _narrow_interval, test=_has_narrow_interval),
    Finding(
        Status.NO_INTERVAL,
        "No interval could be found: there is no fit to replicate, too few blocks hold data, or "
        "too many replicates had no fit.",
        "Try another kind.",
    ),
)
