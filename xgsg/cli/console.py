"""What the command prints: results on standard output, and everything else on standard error."""

import os
import re
import shutil
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from dask.callbacks import Callback

from xgsg.cli.options import KEYWORDS

# Seconds before work counts as long, and between redraws of its progress.
PATIENCE, _REDRAW = 1.0, 0.2
_BAR_WIDTH = 20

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
_lock = threading.RLock()
_shown_width = 0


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
    with _lock, suppress(OSError):
        _show("")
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
    if sys.stderr is None or not sys.stderr.isatty():
        yield
        return
    counter, finished, start = _TaskCounter(), threading.Event(), time.monotonic()

    def redraw() -> None:
        finished.wait(PATIENCE)
        while not finished.is_set():
            with _lock, suppress(OSError):
                _show(f"{_printable(task)} {counter.bar()}{time.monotonic() - start:.0f} s")
            finished.wait(_REDRAW)

    thread = threading.Thread(target=redraw, daemon=True)
    thread.start()
    try:
        with counter:
            yield
    finally:
        finished.set()
        thread.join()
        with _lock, suppress(OSError):
            _show("")


class _TaskCounter(Callback):
    """Counts the tasks of Dask's local schedulers. Work on NumPy arrays or a cluster has none."""

    share: float | None = None

    def _posttask(self, key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        done = len(state["finished"])
        self.share = done / (done + sum(len(state[k]) for k in ("ready", "waiting", "running")))

    def _finish(self, graph: Any, state: Any, failed: bool) -> None:
        self.share = None

    def bar(self) -> str:
        if (share := self.share) is None:
            return ""
        return f"[{'#' * int(share * _BAR_WIDTH):<{_BAR_WIDTH}}] {share:4.0%}  "


def _show(line: str) -> None:
    """Replace the progress line. A line that wrapped could not be erased."""
    global _shown_width
    line = line[-(shutil.get_terminal_size().columns - 1) :]
    if line or _shown_width:
        _write(sys.stderr, f"\r{line:<{_shown_width}}" + "\r" * (not line))
    _shown_width = len(line)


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
