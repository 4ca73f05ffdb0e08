"""What only a fit with a footprint or noise can show."""

import numpy as np

from xgsg.errors import call, option
from xgsg.fitting import findings
from xgsg.fitting.blurred.estimation import NARROWEST
from xgsg.fitting.findings import Finding, number
from xgsg.fitting.flags import Caution, Status
from xgsg.fitting.frames import Frames
from xgsg.fitting.gsg.findings import CORRELATION_MISFIT


def _instrument(frame: Frames) -> str | None:
    if not frame.is_fitted:
        return None
    cells = frame["footprint"] / min(frame.kind.cell)
    share = frame["noise"] ** 2 / np.nanmin(frame["model_gamma"])
    parts = [
        f"blurs over {number(cells)} cells" * bool(cells),
        f"adds noise that makes up {share:.0%} of the semivariance at the first lag" * bool(share),
    ]
    return (
        f"The instrument {' and '.join(filter(None, parts)) or 'neither blurs nor adds noise'}. "
        "The shape, scale and correlation are those of the field behind it."
    )


def _gaussianity(frame: Frames) -> str | None:
    if findings.has_tails(frame) or not frame.kind.family.spread_at(frame["shape"]) > 0.1:
        return findings.GAUSSIANITY.words(frame)
    return "What the instrument sees looks Gaussian, but the fit finds heavy tails behind it."


def _footprint(frame: Frames) -> str:
    if frame["footprint"]:
        return "The footprint is unresolved: the correlation or the noise could stand in for it."
    return f"No footprint shows: it is below {NARROWEST:g} cells, or noise hides it."


def _too_noisy(frame: Frames) -> str | None:
    if not (noise := frame.kind.options.fixed.get("noise", 0)) ** 2 > 1.1 * np.nanmin(
        frame["gamma"]
    ):
        return None
    return (
        f"The noise that was given, {number(noise)}{frame.unit('noise')}, is more than the data "
        f"can hold: at most {number(np.nanmin(frame['gamma']) ** 0.5)}. It is a standard deviation."
    )


OF_BLURRED = (
    Finding(None, _instrument),
    Finding(None, _too_noisy),
    Finding(None, _gaussianity),
    *(each for each in findings.COMMON if each is not findings.GAUSSIANITY),
    Finding(
        Status.SHAPE_UNRESOLVED,
        "The shape is unresolved: too little of the tails comes through the blur and the noise, or "
        "the model misses the data.",
        lambda frame: (
            f"A larger frame helps, and so does a known {option('footprint')} or {option('noise')}."
        ),
    ),
    Finding(
        Status.FOOTPRINT_UNRESOLVED,
        _footprint,
        lambda frame: f"If it is known, give it as {option('footprint')}.",
    ),
    Finding(
        Status.NOISE_UNRESOLVED,
        "The noise is unresolved: the field's own nugget could stand in for it.",
        lambda frame: f"If it is known, as from a scan of a flat, give it as {option('noise')}.",
    ),
    Finding(
        Caution.MISSING_TAILS,
        "The fitted shape is the Gaussian limit, although the increments have heavy tails. They "
        "are no larger far from the mean, as they would be in a GSG field.",
        lambda frame: f"Try {call('fit', 'filtered')}.",
        lambda frames: frames.has(Status.GAUSSIAN_LIMIT) & findings.has_tails(frames),
    ),
    findings.JUMPS,
    *findings.ONE_PEAK,
    findings.VARIOGRAM,
    CORRELATION_MISFIT,
)
