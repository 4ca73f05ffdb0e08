"""What the flags of ``status`` mean, and what to do about them."""

import numpy as np

from xgsg.errors import call, option
from xgsg.fitting.findings.record import Finding, Words, said
from xgsg.fitting.flags import FEW, Status
from xgsg.fitting.frames import Frames


def _by_method(with_lags: Words, by_likelihood: Words) -> Words:
    return lambda frame: said(by_likelihood if frame.kind.method == "whittle" else with_lags, frame)


def _no_data(frame: Frames) -> str:
    if np.isnan(frame["value_edges"]).all():
        return "The fit holds nothing here: the frame was masked, or never written by its job."
    return f"Every cell is missing, so nothing was fitted. {_earlier_flags(frame) or ''}".rstrip()


def _earlier_flags(frame: Frames) -> str | None:
    flags = frame["earlier_flags"].removesuffix("; ")
    return flags and f"An earlier step flagged the frame: {flags}."


UNFITTED = (
    Finding(Status.NO_DATA, _no_data),
    Finding(Status.CONSTANT, "All values are equal, so nothing was fitted."),
    Finding(
        Status.OUT_OF_RANGE,
        "The fourth powers of the values do not fit in float64, so nothing was fitted.",
        "Rescale the data, or mask a no-data value.",
    ),
)
SEARCH = (
    Finding(
        Status.FEW_VALUES,
        f"There are fewer than {FEW} values, or only a handful of levels: too few to tell "
        "anything about tails.",
        lambda frame: f"Small frames can be merged with {option('pool')}.",
    ),
    Finding(Status.NO_ADMISSIBLE_LAG, "No lag gave an admissible solution.", "Try longer lags."),
    Finding(
        Status.NOT_CONVERGED,
        "The search did not settle inside the range of the parameters, so they mean little.",
        lambda frame: f"Look at the plot, and try {call('compare')}.",
    ),
)


def _of_parts(flag: Status, statement: Words, remedy: Words = "") -> Finding:
    """Make a finding about a correlation, which names the parts of a mixture that it concerns."""

    def words(frame: Frames) -> str:
        text = said(statement, frame) or ""
        if "component" not in frame.kind.dims:
            return text.format("")
        parts = [f"component {'ABCDEFGH'[at]}" for at in range(len(frame["component_status"]))]
        raised = np.append(frame.has(flag, "component_status"), frame.has(flag, "indicator_status"))
        named = np.array([*parts, "the indicator"])[raised]
        return text.format(" of " + " and of ".join(named))

    return Finding(flag, words, remedy)


CORRELATION = (
    _of_parts(
        Status.CORRELATION_NOT_FITTED,
        _by_method(
            "Too few lags have a usable rho to fit the correlation{}.",
            "Too few values vary, at different places, for a likelihood of the correlation.",
        ),
        _by_method("Ask for more or wider lags, or a simpler correlation model.", ""),
    ),
    _of_parts(
        Status.LENGTH_UNRESOLVED_SHORT,
        "The correlation length{} is unresolved: it is below the shortest lag, as in white noise.",
        lambda frame: (
            "Only finer sampling can measure it. If noise hides a longer one, try "
            f"{option('nugget', True)}."
        ),
    ),
    _of_parts(
        Status.LENGTH_UNRESOLVED_LONG,
        _by_method(
            "The correlation length{} is unresolved: it is beyond the longest lag.",
            "The correlation length is unresolved, and the scale with it: it is over half the "
            "frame's diagonal. A surface that is smoother than its model also gives this.",
        ),
        _by_method(
            lambda frame: (
                f"Raise {option('max_lag')}, use {call('detrend')}, or try "
                f"{option('correlation', 'tpv')}."
            ),
            lambda frame: f"Use {call('detrend')}, or see {call('rank_correlations')}.",
        ),
    ),
    _of_parts(Status.LOWER_CUTOFF_UNRESOLVED, "The lower cutoff{} is unresolved by these lags."),
    _of_parts(
        Status.UPPER_CUTOFF_UNRESOLVED,
        "The upper cutoff{} is unresolved, and the integral scale with it: the variogram does not "
        "level off within these lags.",
        _by_method(lambda frame: f"Raise {option('max_lag')} if the data allows.", ""),
    ),
    _of_parts(
        Status.EXPONENT_UNRESOLVED,
        "The exponent of the correlation{} is unresolved, or at the end of its range.",
        lambda frame: (
            f"For Hurst exponents from 0.5 up, use {option('correlation', 'tpv_gaussian')}."
            * (frame.kind.correlation.name == "tpv")
        ),
    ),
    Finding(
        Status.ANGLE_UNRESOLVED, "The field is close to isotropic, so the angle is unresolved."
    ),
)

EARLIER_FLAGS = Finding(None, _earlier_flags)
