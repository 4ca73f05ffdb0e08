"""The flags of a cross-correlation fit."""

from enum import IntFlag

FEW_VALUES = 30


class CrossStatus(IntFlag):
    """The flags of a cross-correlation fit's ``status``."""

    NO_DATA = 1
    FEW_VALUES = 2
    BEYOND_ONE = 4
    LENGTH_UNRESOLVED = 8
    LENGTH_CONSTRAINED = 16
    INADMISSIBLE = 32
