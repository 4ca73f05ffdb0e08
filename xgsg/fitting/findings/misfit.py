"""Findings on how closely a model gives the increments, and on what it leaves out."""

import numpy as np

from xgsg.errors import call
from xgsg.fitting.findings.record import Finding, number
from xgsg.fitting.findings.statuses import EARLIER_FLAGS
from xgsg.fitting.flags import OF_CORRELATION, Caution
from xgsg.fitting.frames import Frames

# The misfit beyond sampling error that earns a caution, and the one that spoils an interval.
LARGE_MISFIT, NOTICEABLE_MISFIT = 0.12, 0.03
_SOME_TREND, _LARGE_TREND = 0.3, 0.45


def misfits_at_all(frames: Frames) -> np.ndarray:
    """Tell where the increments are missed by more than sampling explains, or cannot be judged."""
    return ~(frames["excess_misfit"] <= NOTICEABLE_MISFIT)


def _misfit(frame: Frames) -> str:
    worst = int(np.nanargmax(frame["misfit_by_lag"]))
    return (
        f"The model does not describe the increments: their quantiles are off by "
        f"{frame['misfit']:.0%} overall, and by {frame['misfit_by_lag'][worst]:.0%} at "
        f"{frame.span(worst)}. Fields simulated from it will not resemble the data."
    )


def _misfit_remedy(frame: Frames) -> str:
    if "candidate_rank" in frame:
        return f"No other model came closer; {call('check')} shows where it fails."
    return f"{call('fit', 'auto')} looks for a model that does."


def _small_misfit(frame: Frames) -> str | None:
    if frame.has(Caution.INCREMENT_MISFIT) or np.isnan(frame["misfit"]):
        return None
    return f"The model's quantiles of the increments are within {frame['misfit']:.0%}, typically."


def _roughness(frames: Frames) -> np.ndarray:
    ratios = frames["model_gamma"] / frames["gamma"]
    return np.where(frames.well_sampled & (ratios < np.inf), ratios, 1)


def _has_trend(frames: Frames) -> np.ndarray:
    # A stationary field of a few correlation lengths has a trend by chance, and then still fits.
    is_doubtful = frames.has(Caution.INCREMENT_MISFIT) | frames.has(OF_CORRELATION)
    return frames["trend_share"] > np.where(is_doubtful, _SOME_TREND, _LARGE_TREND)


def _trend(frame: Frames) -> str:
    return f"A quadratic trend accounts for {frame['trend_share']:.0%} of the variance"


def _chance_trend(frame: Frames) -> str | None:
    if frame.has(Caution.TREND) or not frame["trend_share"] > _SOME_TREND:
        return None
    return f"{_trend(frame)}, as it may by chance. If it is real, {call('detrend')} first."


MISFIT = (
    EARLIER_FLAGS,
    Finding(None, _small_misfit),
    Finding(
        Caution.INCREMENT_MISFIT,
        _misfit,
        _misfit_remedy,
        lambda frames: frames["excess_misfit"] > LARGE_MISFIT,
    ),
)
TREND = (
    Finding(None, _chance_trend),
    Finding(
        Caution.TREND,
        lambda frame: f"{_trend(frame)}, and the model assumes none.",
        lambda frame: f"Unless it is part of the field, {call('detrend')} first.",
        _has_trend,
    ),
)
VARIOGRAM = Finding(
    Caution.VARIOGRAM_MISFIT,
    lambda frame: (
        f"The model's variogram is up to {number(_roughness(frame).max())} times the data's at "
        f"{frame.span(_roughness(frame) > 2)}, so fields simulated from it will be too rough there."
    ),
    test=lambda frames: _roughness(frames).max(-1) > 2,
)
