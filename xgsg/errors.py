"""Checks of arguments, and messages that speak the caller's language."""

import inspect
import numbers
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Protocol

_PACKAGE = os.path.dirname(__file__) + os.sep


class Wording(Protocol):
    """Another way than Python's to ask for things. Its methods give None where it has no words."""

    def option(self, name: str, value: object, of: str | None) -> str | None:
        """Return the words that set a keyword."""

    def call(self, name: str, argument: object) -> str | None:
        """Return the words that call a function."""


# One for the process, since Dask's threads would not inherit a context variable.
_wording: Wording | None = None


@contextmanager
def worded_as(wording: Wording) -> Iterator[None]:
    """Have `option` and `call` use another wording meanwhile, in every thread."""
    global _wording
    earlier, _wording = _wording, wording
    try:
        yield
    finally:
        _wording = earlier


def option(name: str, value: object = ..., *, of: str | None = None) -> str:
    """Word a keyword for whoever is calling: ``method='ml_b'``, or ``--method ml_b``.

    Call it when the message is made, not on import. `of` names the function, which matters
    where several share a keyword, as `level_lines` and `fit` share ``method``.

    Examples
    --------
    >>> option("method", "ml_b"), option("max_lag")
    ("method='ml_b'", 'max_lag=')
    """
    python = f"{name}={'' if value is ... else _literal(value)}"
    if _wording is None:
        return python
    return _wording.option(name, value, of) or f"{python} (in Python)"


def call(name: str, argument: object = ...) -> str:
    """Word a call for whoever is calling: ``fit('gmix')``, or ``--model gmix``.

    Examples
    --------
    >>> call("detrend"), call("fit", "gmix")
    ('detrend()', "fit('gmix')")
    """
    python = f"{name}({'' if argument is ... else _literal(argument)})"
    if _wording is None:
        return python
    return _wording.call(name, argument) or f"{python} (in Python)"


def _literal(value: object) -> str:
    """Return a value as it is typed in Python, with floats cut short."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{name!r}: {_literal(each)}" for name, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, numbers.Real):
        return str(value) if isinstance(value, numbers.Integral) else f"{value:g}"
    return "..." if value is ... else repr(value)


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
