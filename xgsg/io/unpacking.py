"""Compressed files: gzip, bzip2, xz, and zip archives of one data file."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from xgsg.io.problems import MAX_TEXT_BYTES, ReadError, listing, parsing

# Files that go with data and hold none.
COMPANIONS = (".prj", ".xml", ".tfw", ".ovr", ".md", ".png", ".jpg", ".pdf", ".db", ".ini")
_STREAMS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}


def _opener(path: Path) -> Callable[[Path], Any] | None:
    with path.open("rb") as file:
        head = file.read(10)
    return next((opener for sign, opener in _STREAMS.items() if head.startswith(sign)), None)


def _members(archive: zipfile.ZipFile) -> tuple[list[str], list[str]]:
    """List an archive's data files, and those that go with them."""
    paths = {name: PurePosixPath(name) for name in archive.namelist() if not name.endswith("/")}
    shown = [n for n, path in paths.items() if not path.name.lower().startswith((".", "readme"))]
    companions = [name for name in shown if paths[name].suffix.lower() in COMPANIONS]
    return [name for name in shown if name not in companions], companions


def is_packed(path: Path) -> bool:
    """Tell whether a file is one other file, compressed."""
    if path.suffix.lower() == ".zip" and zipfile.is_zipfile(path):
        with parsing("a zip archive"), zipfile.ZipFile(path) as archive:
            names = _members(archive)[0]
        # A nanomeasuring machine's scan is an archive of a description and a table.
        if len(names) != 1 and not any(name.lower().endswith(".dsc") for name in names):
            raise ReadError(f"is an archive of {listing(names, 6) or 'no data'}. Unpack it first.")
        return len(names) == 1
    return _opener(path) is not None


def _copy(source: IO[bytes], target: Path) -> None:
    with source, target.open("wb") as file:
        while piece := source.read(2**22):
            file.write(piece)
            if file.tell() > MAX_TEXT_BYTES:
                raise ReadError(
                    f"unpacks to over the limit of {MAX_TEXT_BYTES // 2**20} MiB. Unpack it first."
                )


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Yield a temporary copy of what a file holds, beside any projection that goes with it."""
    with tempfile.TemporaryDirectory(prefix="xgsg-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        with parsing("a compressed file"):
            if (opener := _opener(path)) is not None:
                packed = path.suffix.lower() in (".gz", ".gzip", ".bz2", ".xz")
                inner = folder / (path.stem if packed else path.name)
                _copy(opener(path), inner)
                if (projection := path.with_name(f"{inner.stem}.prj")).is_file():
                    _copy(projection.open("rb"), inner.with_suffix(".prj"))
            else:
                with zipfile.ZipFile(path) as archive:
                    (member,), companions = _members(archive)
                    inner = folder / PurePosixPath(member).name
                    for each in (member, *companions):
                        if (own := PurePosixPath(each).name).startswith(inner.stem):
                            _copy(archive.open(each), folder / own)
        yield inner
