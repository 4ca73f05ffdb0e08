"""What only a GSG or Gaussian fit can show."""

from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from xgsg.errors import call, option
from xgsg.fitting import findings
from xgsg.fitting.findings import LARGE_MISFIT, Finding, has_tails
from xgsg.fitting.flags import Caution, LagStatus, Status
from xgsg.fitting.frames import Frames


def _agreement(frames: Frames) -> tuple[np.ndarray, np.ndarray]:
    """Return the lags that have a shape of their own, and those where it is the fitted one."""
    used = ~frames.has(~LagStatus.GAUSSIAN_LIMIT, "status_by_lag")
    used &= ~np.isnan(frames["shape_by_lag"])
    used &= (used.sum(-1, keepdims=True) >= 3) & has_tails(frames)[..., None]
    try:
        spread_at: Any = frames.kind.family.spread_at
    except ValueError:
        # The fit was stored with a family that is not at hand.
        spread_at = np.log
    spreads, fitted = spread_at(frames["shape_by_lag"]), spread_at(frames["shape"])[..., None]
    return used, used & (np.abs(spreads - fitted) <= np.maximum(0.03, 0.25 * fitted))


def _drifts(frames: Frames) -> np.ndarray:
    used, agrees = _agreement(frames)
    # The shapes of long lags wander by chance, so the drift must also show in the misfit.
    return (agrees.sum(-1) < 0.8 * used.sum(-1)) & ~(frames["excess_misfit"] <= LARGE_MISFIT / 2)


def _range_of_shapes(frame: Frames) -> str:
    shapes = frame["shape_by_lag"][_agreement(frame)[0]]
    return f"{shapes.min():.3g} to {shapes.max():.3g}"


def _steady(frame: Frames) -> str | None:
    used, agrees = _agreement(frame)
    if not used.any() or agrees.sum() < 0.8 * used.sum():
        return None
    most = "" if (agrees == used).all() else "most of "
    return f"The shape holds over {most}{frame.span(used)} ({_range_of_shapes(frame)})."


def _drift(frame: Frames) -> str:
    used, agrees = _agreement(frame)
    runs = [list(run) for key, run in groupby(np.flatnonzero(used), agrees.__getitem__) if key]
    longest = max(runs, key=len, default=[])
    where = f"only over {frame.span(longest)}" if len(longest) > 2 else "over no range of lags"
    return f"The shape drifts with lag ({_range_of_shapes(frame)}); the fitted one holds {where}."


def _gaussian_lags(frame: Frames) -> str | None:
    used = _agreement(frame)[0]
    if not (light := used & frame.has(LagStatus.GAUSSIAN_LIMIT, "status_by_lag")).any():
        return None
    return f"Tails are no heavier than Gaussian at {light.sum()} of {used.sum()} usable lags."


def _beyond_one(frames: Frames, sign: int) -> np.ndarray:
    return frames.has(LagStatus.RHO_BEYOND_ONE, "status_by_lag") & (sign * frames["rho"] > 0)


def _count_of_lags(frame: Frames, chosen: np.ndarray) -> str:
    return f"{chosen.sum()} of {chosen.size} lags ({frame.span(chosen)})"


def _rho_above_one(frame: Frames) -> str:
    verb = "exceeds" if np.any(frame["rho"] > 1) else "is pressed against"
    return (
        f"rho {verb} 1 at {_count_of_lags(frame, _beyond_one(frame, 1))}, which are left out of "
        "the fit over lags. The data is smoother there than the model's nugget allows: an "
        "instrument averages, or extreme cells inflate the nugget."
    )


def _smoother_remedy(frame: Frames) -> str:
    other = "try another method" if _beyond_one(frame, 1)[-1] else "start from a longer lag"
    return f"On a grid, {option('footprint', True)} allows for the averaging; or {other}."


def _too_rough_remedy(frame: Frames) -> str | None:
    if not frame.kind.complexity or frame.has(Caution.RHO_ABOVE_ONE):
        return None
    return f"If an instrument blurs the nugget away, {option('footprint', True)} allows for that."


def _missing_moments(frame: Frames) -> str | None:
    try:
        family = frame.kind.family
    except ValueError:
        return None
    spread = family.spread_at(frame["shape"])
    lacking = [order for order in (1, 2, 4) if np.isinf(family.log_moments(order, spread))]
    if not lacking:
        return None
    names = {1: "mean, variance, variogram or kurtosis", 2: "variance, variogram or kurtosis"}
    return (
        f"The model has no {names.get(lacking[0], 'kurtosis')}: its tails are too heavy. If it is "
        "right, the sample's own never settle as the frame grows, so judge it by quantiles."
    )


def _off_centre(frames: Frames) -> np.ndarray:
    return np.abs(frames["location"] - frames["mean"]) / np.sqrt(frames["variance"])


def _variance_misfit(frame: Frames) -> str:
    ratio = frame["model_variance"] / frame["variance"]
    size = "infinite" if np.isinf(ratio) else f"{ratio:.2g} times the data's"
    return f"The model's variance is {size}, so it does not describe the values as a whole."


def _unexplained_noise(frame: Frames) -> str | None:
    """Speak of white noise that the likelihood found and the model has no place for."""
    if "white_variance" not in frame or "nugget" in frame or np.isnan(frame["white_variance"]):
        return None
    model: Any = frame.model()
    if not frame["white_variance"] > 5 * model.nugget + 0.05 * np.nanmin(frame["gamma"]):
        return None
    return (
        f"The data has white noise of variance {findings.number(frame['white_variance'])}, and the "
        f"shape explains only {findings.number(model.nugget)}."
    )


_SHAPE = (
    Finding(None, _unexplained_noise, lambda frame: f"Fit again with {option('nugget', True)}."),
    Finding(None, _missing_moments),
    Finding(None, _steady),
    Finding(None, _gaussian_lags),
    Finding(
        Caution.SHAPE_DRIFTS,
        _drift,
        lambda frame: (
            "The model wants one shape at all lags, so choose the lags that matter to you, and try "
            f"{call('compare')}."
        ),
        _drifts,
    ),
    Finding(
        Caution.RHO_ABOVE_ONE,
        _rho_above_one,
        _smoother_remedy,
        lambda frames: _beyond_one(frames, 1).any(-1) & findings.misfits_at_all(frames),
    ),
    Finding(
        Caution.MISSING_TAILS,
        "The fitted shape is the Gaussian limit, so the model lacks the heavy tails that some lags "
        "have.",
        "Fit those lags alone, or try another method.",
        lambda frames: frames.has(Status.GAUSSIAN_LIMIT) & has_tails(frames),
    ),
)
CORRELATION_MISFIT = Finding(
    Caution.CORRELATION_MISFIT,
    lambda frame: (
        f"The {frame.kind.correlation.name} correlation misses 1 - rho by "
        f"{frame['correlation_misfit']:.0%} on average."
    ),
    lambda frame: (
        f"Try {option('correlation', 'matern')} or 'tpv'."
        if frame.kind.correlation.name == "exponential"
        else f"Try another {option('correlation')}."
    ),
    lambda frames: (
        (frames["correlation_misfit"] > 0.25)
        & ~frames.has(Status.LENGTH_UNRESOLVED_SHORT)
        & findings.misfits_at_all(frames)
    ),
)
_FIELD = (
    findings.JUMPS,
    *findings.ONE_PEAK,
    Finding(
        Caution.RHO_BELOW_MINUS_ONE,
        lambda frame: (
            f"rho is below -1 at {_count_of_lags(frame, _beyond_one(frame, -1))}, which are left "
            "out. The field is not stationary that far."
        ),
        lambda frame: f"Use {call('detrend')}, or lower {option('max_lag')}.",
        lambda frames: _beyond_one(frames, -1).any(-1),
    ),
    Finding(
        Caution.OFF_CENTRE,
        lambda frame: (
            f"The location lies {_off_centre(frame):.2g} standard deviations from the mean."
        ),
        lambda frame: (
            "That is natural if the frame spans few correlation lengths; otherwise the values are "
            f"not symmetric, and {option('method', 'ml_b')} is safer."
        ),
        lambda frames: (_off_centre(frames) > 0.6) & (frames.kind.method != "whittle"),
    ),
    Finding(
        Caution.VARIANCE_MISFIT,
        _variance_misfit,
        lambda frame: (
            f"See the plot before simulating; {option('method', frame.kind.methods[0])} keeps the "
            "variance."
        ),
        lambda frames: (
            (np.abs(np.log2(frames["model_variance"] / frames["variance"])) > 1)
            & ~frames.has(Status.EXTREMES_DOMINATE)
            & (frames.kind.model_name != "stable")
        ),
    ),
    replace(findings.VARIOGRAM, remedy=_too_rough_remedy),
    CORRELATION_MISFIT,
)
OF_GSG: tuple[Finding, ...] = (*findings.COMMON, *_SHAPE, *_FIELD)
OF_GAUSSIAN = (
    *findings.COMMON,
    Finding(
        Caution.MISSING_TAILS,
        "A Gaussian field lacks the heavy tails that these increments have.",
        lambda frame: f"Try {call('fit', 'auto')}.",
        lambda frames: has_tails(frames) & findings.misfits_at_all(frames),
    ),
    *_FIELD,
)
