"""A line on standard error that shows how long work has run, and how much of it is done.

A public call opens a `meter`, and the loops beneath it report their `steps`. The line appears only
after a second, and only in a terminal or a notebook unless the Dask setting ``xgsg.progress`` is
True. False turns it off.
"""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import dask.config
from dask.callbacks import Callback

# Seconds before work counts as long, and between redraws of its progress.
PATIENCE, _REDRAW = 1.0, 0.2
_BAR_WIDTH = 20


@dataclass
class Meter:
    """What the line says. `share` is how much of the present pass is done, if that is known."""

    task: str
    share: float | None = None
    passes: int = 0

    def line(self, seconds: float) -> str:
        """Return the text to show."""
        if (share := self.share) is None:
            return f"{self.task} {seconds:.0f} s"
        number = f"pass {self.passes} " * (self.passes > 1)
        bar = f"[{'#' * int(share * _BAR_WIDTH):<{_BAR_WIDTH}}]"
        return f"{self.task} {number}{bar} {share:4.0%}  {seconds:.0f} s"


_lock = threading.RLock()
_shown_width = 0
_open: Meter | None = None


@contextmanager
def meter(task: str) -> Iterator[Meter]:
    """Show progress while some work runs, unless it is part of other work that does."""
    global _open
    own = Meter(task)
    if _open is not None or not _is_main_thread() or not _is_wanted():
        yield own
        return
    finished, start = threading.Event(), time.monotonic()

    def redraw() -> None:
        finished.wait(PATIENCE)
        while not finished.is_set():
            _show(own.line(time.monotonic() - start))
            finished.wait(_REDRAW)

    thread = threading.Thread(target=redraw, daemon=True)
    thread.start()
    try:
        _open = own
        yield own
    finally:
        _open = None
        finished.set()
        thread.join()
        _show("")


@contextmanager
def steps(total: int) -> Iterator[Callable[..., None]]:
    """Yield a function for threads to call as they finish steps. Inner loops are mute."""
    shown, done = _open, 0
    if shown is None or shown.share is not None or not _is_main_thread():
        yield lambda count=1: None
        return

    def step(count: int = 1) -> None:
        nonlocal done
        with _lock:
            done += count
            shown.share = done / total

    shown.share, shown.passes = 0.0, shown.passes + 1
    try:
        yield step
    finally:
        shown.share = None


class TaskCounter(Callback):
    """While entered, gives a meter the share of the tasks that Dask's local scheduler has run."""

    def __init__(self, shown: Meter) -> None:
        super().__init__()
        self._shown = shown

    def _posttask(self, key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        done, left = len(state["finished"]), ("ready", "waiting", "running")
        self._shown.share = done / (done + sum(len(state[each]) for each in left))

    def _finish(self, graph: Any, state: Any, failed: bool) -> None:
        self._shown.share = None


@contextmanager
def erased() -> Iterator[None]:
    """Keep the line away while something else is printed."""
    with _lock:
        _show("")
        yield


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _is_wanted() -> bool:
    if (setting := dask.config.get("xgsg.progress", None)) is not None:
        return bool(setting)
    with suppress(AttributeError, ValueError):
        return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    return False


def _show(line: str) -> None:
    """Replace the line. One that wrapped could not be erased."""
    global _shown_width
    line = line[-(shutil.get_terminal_size().columns - 1) :]
    with _lock, suppress(OSError, ValueError, AttributeError):
        if line or _shown_width:
            text = f"\r{line:<{_shown_width}}" + "\r" * (not line)
            encoding = sys.stderr.encoding or "utf-8"
            sys.stderr.write(text.encode(encoding, "replace").decode(encoding))
            sys.stderr.flush()
        _shown_width = len(line)
