"""Checks of arguments, and warnings that point at the caller's line."""

import inspect
import numbers
import os
import warnings
from collections.abc import Iterable
from difflib import get_close_matches

_PACKAGE = os.path.dirname(__file__) + os.sep


def unknown(what: str, given: object, valid: Iterable[object]) -> str:
    """Say that a name is not known, list those that are, and suggest the nearest."""
    names = [str(name) for name in valid]
    nearest = get_close_matches(str(given).lower(), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"Unknown {what} {given!r}; choose from {', '.join(map(repr, names))}.{hint}"


def check_choice(what: str, given: object, valid: Iterable[object]) -> None:
    """Raise a ValueError that lists the valid names unless `given` is one of them."""
    choices = list(valid)
    if not any(isinstance(given, type(choice)) and given == choice for choice in choices):
        raise ValueError(unknown(what, given, choices))


def whole_number(what: str, given: object, least: int) -> int:
    """Return an argument as an int, if it is a whole number of at least `least`."""
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        number = float(given)
        if number.is_integer() and number >= least:
            return int(given)  # type: ignore[call-overload]
    raise ValueError(f"{what} must be a whole number of at least {least}, not {given!r}.")


def warn(message: str) -> None:
    """Issue a UserWarning at the first line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
