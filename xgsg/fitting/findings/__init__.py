"""What a fit of any model can show, as data. Each kind of model lists those that concern it."""

from xgsg.fitting.findings.intervals import INTERVALS
from xgsg.fitting.findings.misfit import (
    LARGE_MISFIT,
    MISFIT,
    NOTICEABLE_MISFIT,
    TREND,
    VARIOGRAM,
    misfits_at_all,
)
from xgsg.fitting.findings.record import Finding, Words, number, said
from xgsg.fitting.findings.statuses import CORRELATION, SEARCH, UNFITTED
from xgsg.fitting.findings.tails import (
    EXTREMES,
    GAUSSIANITY,
    JUMPS,
    ONE_PEAK,
    has_tails,
    looks_gaussian,
)

COMMON = (GAUSSIANITY, *MISFIT, *EXTREMES, *TREND, *SEARCH, *CORRELATION, *INTERVALS)

__all__ = [
    "COMMON",
    "CORRELATION",
    "EXTREMES",
    "GAUSSIANITY",
    "INTERVALS",
    "JUMPS",
    "LARGE_MISFIT",
    "MISFIT",
    "NOTICEABLE_MISFIT",
    "ONE_PEAK",
    "SEARCH",
    "TREND",
    "UNFITTED",
    "VARIOGRAM",
    "Finding",
    "Words",
    "has_tails",
    "looks_gaussian",
    "misfits_at_all",
    "number",
    "said",
]
