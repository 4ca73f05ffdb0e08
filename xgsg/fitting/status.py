"""What a fit says about itself. The values are stored in users' files, so they never change."""

from enum import IntFlag


class Status(IntFlag):
    """The flags of a GSG fit's ``status``; docs/reading-a-fit.md explains each."""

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


class LagStatus(IntFlag):
    """The flags of a GSG fit's ``status_by_lag``."""

    NO_PAIRS = 1
    FEW_PAIRS = 2
    GAUSSIAN_LIMIT = 4
    RHO_BEYOND_ONE = 8
    NO_SOLUTION = 16


# Fewer values or pairs than this say next to nothing about tails.
FEW = 30
