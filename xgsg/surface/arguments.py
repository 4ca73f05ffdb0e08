"""Checks of the numbers that the surface operations take."""

import numbers
from typing import Any

import numpy as np


def positive_number(what: str, given: Any) -> float:
    """Return an argument as a float, if it is a finite number above zero."""
    if (
        isinstance(given, numbers.Real)
        and not isinstance(given, bool)
        and 0 < float(given) < np.inf
    ):
        return float(given)
    raise ValueError(f"{what} must be a number above zero, not {given!r}.")
