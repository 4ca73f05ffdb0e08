"""From the text of an option to the value of its keyword."""

from argparse import ArgumentTypeError
from collections.abc import Callable
from contextlib import suppress
from typing import Any


def number(text: str) -> int | float:
    """Read a number, whole if it is written so."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    raise ArgumentTypeError(f"{text!r} is not a number")


def number_or_fitted(text: str) -> float | bool:
    """Read a number, or the word that asks for it to be fitted."""
    return text.lower() in ("fit", "true") or number(text)


def whole(text: str) -> int:
    """Read a whole number."""
    if not isinstance(value := number(text), int):
        raise ArgumentTypeError(f"{text!r} is not a whole number")
    return value


def whole_or_auto(text: str) -> int | str:
    """Read a whole number, or the word auto."""
    return text if text == "auto" else whole(text)


def positive_whole(text: str) -> int:
    """Read a count."""
    if (value := whole(text)) < 1:
        raise ArgumentTypeError(f"{text!r} must be at least 1")
    return value


def name(text: str) -> str:
    """Read a name or a path, which an unset shell variable would leave empty."""
    if not text.strip():
        raise ArgumentTypeError("it is empty")
    return text


def names(text: str) -> list[str]:
    """Read names between commas."""
    return [name(part).strip() for part in text.split(",")]


def numbers(text: str) -> list[int | float]:
    """Read numbers between commas; START:STOP or START:STOP:STEP is a range with both ends."""
    return [value for part in text.split(",") for value in _range(part)]


def _range(text: str) -> list[int | float]:
    if ":" not in text:
        return [number(text)]
    start, stop, step, *rest = [*map(number, text.split(":")), 1]
    if len(rest) > 1 or not (step > 0 and 0 <= (count := (stop - start) / step) < 1e5):
        raise ArgumentTypeError(f"{text!r} is not a range such as 1:20 or 0:1500:100")
    return [start + step * place for place in range(int(count * (1 + 1e-9)) + 1)]


def _by_name(text: str, read: Callable[[str], Any]) -> dict[str, Any]:
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(key.strip() and sign for key, sign, _ in pairs):
        raise ArgumentTypeError(f"{text!r} is not of the form x=1,y=2")
    return {key.strip(): read(value) for key, _, value in pairs}


def spacing(text: str) -> Any:
    """Read 2e-9, or 2e-9,1e-9, or y=2e-9."""
    if "=" in text:
        return _by_name(text, number)
    return numbers(text) if "," in text else number(text)


def fixed(text: str) -> dict[str, Any]:
    """Read shape=1.7,smoothness=1.5."""
    return _by_name(text, number)


def selection(text: str) -> dict[str, Any]:
    """Read time=0,file=a.gwy: positions, or labels of text."""
    return _by_name(text, lambda part: int(part) if part.lstrip("-").isdecimal() else part)


def chunks(text: str) -> Any:
    """Read auto, 512 or time=1,y=512."""

    def size(part: str) -> Any:
        return part if part == "auto" else -1 if part == "-1" else positive_whole(part)

    return _by_name(text, size) if "=" in text else size(text)


def nodata(text: str) -> Any:
    """Read the codes of missing data, or "none" to recognise no undeclared code."""
    return False if text.lower() in ("none", "false") else numbers(text)


def delimiter(text: str) -> str:
    """Read a character, or the name of one that is hard to type."""
    return {"tab": "\t", r"\t": "\t", "space": " "}.get(text, text)


def times(text: str) -> Any:
    """Read one interval in seconds, or each frame's seconds or date."""
    with suppress(ArgumentTypeError):
        seconds = [number(part) for part in text.split(",")]
        return seconds[0] if len(seconds) == 1 else seconds
    return names(text)


def directions(text: str) -> list[Any]:
    """Read dimensions, angles and "all" between commas, or one offset such as x=1,y=-1."""
    if "=" in text:
        return [_by_name(text, whole)]

    def direction(part: str) -> Any:
        with suppress(ArgumentTypeError):
            return number(part)
        return None if part == "all" else part

    return [direction(part) for part in names(text)]
