"""What a fit says about itself. The values are stored in users' files, so they never change."""

from enum import IntFlag


class Status(IntFlag):
    """The flags of ``status``: could the estimate be computed? docs/reading-a-fit.md has each."""

    NO_DATA = 1
    CONSTANT = 2
    OUT_OF_RANGE = 4
    FEW_VALUES = 8
    NO_ADMISSIBLE_LAG = 16
    NOT_CONVERGED = 32
    GAUSSIAN_LIMIT = 64
    EXTREMES_DOMINATE = 128
    CORRELATION_NOT_FITTED = 256
    LENGTH_UNRESOLVED_SHORT = 512
    LENGTH_UNRESOLVED_LONG = 1024
    LOWER_CUTOFF_UNRESOLVED = 2048
    UPPER_CUTOFF_UNRESOLVED = 4096
    EXPONENT_UNRESOLVED = 8192
    ANGLE_UNRESOLVED = 16384
    NO_INTERVAL = 32768
    NO_SPLIT = 2**16
    ONE_MODE = 2**17
    VANISHING_COMPONENT = 2**18
    REPEATED_VALUE = 2**19
    QUANTISED = 2**20
    OVERLAP = 2**21
    POOR_FIT = 2**22
    PATCHINESS_UNRESOLVED = 2**23
    PATCH_LENGTH_UNRESOLVED = 2**24
    FEATURES_UNRESOLVED = 2**25
    SHAPE_UNRESOLVED = 2**26
    FOOTPRINT_UNRESOLVED = 2**27
    NOISE_UNRESOLVED = 2**28


class Caution(IntFlag):
    """The flags of ``cautions``, which say where the model does not describe the data."""

    INCREMENT_MISFIT = 1
    VARIOGRAM_MISFIT = 2
    CORRELATION_MISFIT = 4
    VARIANCE_MISFIT = 8
    TREND = 16
    SECOND_MODE = 32
    SKEWED = 64
    LIGHT_TAILS = 128
    MISSING_TAILS = 256
    OUTLIERS = 512
    JUMPS = 1024
    SHAPE_DRIFTS = 2048
    RHO_ABOVE_ONE = 4096
    RHO_BELOW_MINUS_ONE = 8192
    OFF_CENTRE = 16384
    RULES_DISAGREE = 32768
    NARROW_INTERVAL = 2**16
    UNDECIDED = 2**17
    OPEN_INTERVAL = 2**18


class LagStatus(IntFlag):
    """The flags of ``status_by_lag``."""

    NO_PAIRS = 1
    FEW_PAIRS = 2
    GAUSSIAN_LIMIT = 4
    RHO_BEYOND_ONE = 8
    NO_SOLUTION = 16


NOT_FITTED = Status.NO_DATA | Status.CONSTANT | Status.OUT_OF_RANGE
# These concern the correlation, and say nothing against the other parameters.
OF_CORRELATION = Status(Status.NO_INTERVAL - Status.CORRELATION_NOT_FITTED)
OF_ANY_FIT = Status(Status.NO_SPLIT - 1)
# These are facts about the data. Where they call the model into doubt, a caution says so.
HARMLESS = Status.GAUSSIAN_LIMIT | Status.EXTREMES_DOMINATE

# Fewer values or pairs than this say next to nothing about tails.
FEW = 30
# Extreme cells dominate once they make up this share of the fourth moment.
DOMINANT = 0.5


def names_of(flags: IntFlag) -> list[str]:
    """Return the names of some flags, as results spell them."""
    return [str(flag.name).lower() for flag in flags]
