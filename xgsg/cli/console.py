"""What the command prints: results on standard output, and everything else on standard error."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from xgsg.progress import TaskCounter, erased, meter


class PipeClosed(Exception):
    """Whatever was reading standard output has stopped, as ``head`` does."""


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
            complain("warning", text)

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
