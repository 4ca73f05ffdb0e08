"""What a GMIX fit says about itself. The values are stored in users' files and never change."""

from enum import IntFlag


class MixtureStatus(IntFlag):
    """The flags of a GMIX fit's ``status``; docs/gmix.md explains each.

    A value below 2^16 means what it does in `xgsg.fitting.status.Status`.
    """

    NO_DATA = 1
    CONSTANT = 2
    OUT_OF_RANGE = 4
    FEW_VALUES = 8
    NOT_CONVERGED = 32
    EXTREMES_DOMINATE = 128
    CORRELATION_NOT_FITTED = 256
    LENGTH_UNRESOLVED_SHORT = 512
    LENGTH_UNRESOLVED_LONG = 1024
    LOWER_CUTOFF_UNRESOLVED = 2048
    UPPER_CUTOFF_UNRESOLVED = 4096
    EXPONENT_UNRESOLVED = 8192
    NO_INTERVAL = 32768
    NO_SPLIT = 2**16
    ONE_MODE = 2**17
    VANISHING_COMPONENT = 2**18
    REPEATED_VALUE = 2**19
    QUANTISED = 2**20
    OVERLAP = 2**21
    POOR_FIT = 2**22
