"""How the readers refuse a file, or say what they had to assume about it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from xgsg import errors

MAX_CELLS = 500_000_000
MAX_TEXT_BYTES = 512 * 2**20

# Remarks are gathered per thread, since ``warnings.catch_warnings`` is not safe in Dask tasks.
_remarks: ContextVar[list[str]] = ContextVar("remarks")


class ReadError(ValueError):
    """A file cannot be read as asked. The message names the file, the cause and the remedy.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("notes.csv").write_text("no numbers here")
    >>> try:
    ...     xgsg.read("notes.csv")
    ... except xgsg.io.ReadError as error:
    ...     print("notes.csv" in str(error))
    True
    """


def remark(message: str) -> None:
    """Record an assumption about the file being read."""
    remarks = _remarks.get()
    if message not in remarks:
        remarks.append(message)


@contextmanager
def concerning(path: Path) -> Iterator[list[str]]:
    """Gather the remarks made about a file, and put its name on any refusal."""
    token = _remarks.set([])
    try:
        yield _remarks.get()
    except ReadError as error:
        error.args = (f"{path.name}: {error}",)
        raise
    finally:
        _remarks.reset(token)


def warn(name: str, remarks: Iterable[str]) -> None:
    """Issue remarks as warnings that point at the caller's own line."""
    for message in remarks:
        errors.warn(f"{name}: {message}")


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn whatever another library raises on a file into a ReadError."""
    try:
        yield
    except (ReadError, ImportError, PermissionError):
        raise
    except Exception as error:
        cause = " ".join(str(error.__cause__ or error).split())[:160] or type(error).__name__
        cause = f"it lacks {cause}" if isinstance(error, KeyError) else cause
        advice = "Export it in another format."
        # A library's failure does not show that the file is at fault.
        if not type(error).__name__.startswith(("Unsupported", "NotImplemented")):
            advice = (
                "If the program that wrote it can open it, export it in another format. If not, "
                "it may be truncated: copy it again."
            )
        raise ReadError(f"cannot be read as {kind} ({cause}). {advice}") from error


def check_size(shape: Sequence[int]) -> None:
    """Refuse an array that is empty or too large, before any memory is set aside for it."""
    cells = " x ".join(str(size) for size in shape)
    if min(shape, default=0) < 1:
        raise ReadError(f"holds no array of values (its size is {cells or 'a single number'}).")
    if math.prod(int(size) for size in shape) > MAX_CELLS:
        raise ReadError(
            f"declares {cells} cells, over the limit of {MAX_CELLS:,} for this format. If that "
            "size is right, convert it to GeoTIFF, netCDF or zarr, which are read in chunks."
        )


def listing(names: Iterable[object], most: int = 40) -> str:
    """Quote names for a message, on one line and without flooding it."""
    quoted = [repr(str(name)[:60]) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more
