"""What the command prints: results on standard output, and everything else on standard error."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from xgsg.cli.options import KEYWORDS
from xgsg.progress import TaskCounter, erased, meter

_CALLS = {
    **{f"fit({name!r})": f"--model {name}" for name in ("lognormal", "pareto", "gamma", "gmix")},
    "Raise max_lag,": "Raise --max-lag,",
    "nodata=False": "--nodata none",
    "grid=False": "--no-grid",
    "ask to overwrite it": "add --overwrite",
    **{f"{name}()": f"--{name}" for name in ("compare", "detrend", "despike", "align")},
    "level_lines()": "--level-lines",
}
# Not "direction=45", which names a frame in a summary.
_KEYWORD = re.compile(
    rf"(?<![\w/(-])(?!direction=[\w-])({'|'.join(KEYWORDS)})=(?:True|'([^'\s]+)'|([\d.e+-]*\d))?"
)


class PipeClosed(Exception):
    """Whatever was reading standard output has stopped, as ``head`` does."""


def as_options(text: str) -> str:
    """Rewrite the library's advice for the command line: method='ml_b' as --method ml_b."""
    for call, option in _CALLS.items():
        text = text.replace(call, option)
    return _KEYWORD.sub(
        lambda match: f"--{match[1].replace('_', '-')} {match[2] or match[3] or ''}".rstrip(), text
    )


def say(text: str = "") -> None:
    """Print a result."""
    with _watching_the_pipe():
        _write(sys.stdout, "\n".join(map(_printable, text.split("\n"))) + "\n")


def flush() -> None:
    """Send on anything that is still waiting for standard output."""
    with _watching_the_pipe():
        _write(sys.stdout, "")


def complain(kind: str, message: str) -> None:
    """Print one line on standard error."""
    with erased(), suppress(OSError):
        _write(sys.stderr, f"xgsg: {kind}: {_printable(' '.join(message.split()))}\n")


@contextmanager
def warnings_as_lines() -> Iterator[None]:
    """Print each distinct warning once, without its file and source line."""
    seen: set[str] = set()

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if (text := str(message)) not in seen:
            seen.add(text)
            complain("warning", as_options(text))

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


@contextmanager
def progress(task: str) -> Iterator[None]:
    """Show on a terminal how long a task has run, and how much of its Dask graph is done."""
    with meter(_printable(task)) as shown, TaskCounter(shown):
        yield


def _printable(line: str) -> str:
    """Keep control codes in names from files away from the terminal."""
    return "".join(each if each.isprintable() else "?" for each in line)


def _write(stream: TextIO | None, text: str) -> None:
    if stream is not None:
        encoding = stream.encoding or "utf-8"
        stream.write(text.encode(encoding, "replace").decode(encoding))
        stream.flush()


@contextmanager
def _watching_the_pipe() -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        # Python flushes once more on exit, and would complain.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        raise PipeClosed from None
