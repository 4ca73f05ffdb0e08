"""Files that appear whole or not at all, and the drafts that killed writers leave behind.

A draft lives in a hidden folder beside its target. The writer holds a lock in that folder, which
the system releases however the process ends, so a later writer can tell that it is abandoned.
"""

import errno
import hashlib
import os
import platform
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from xgsg.errors import option
from xgsg.io.arrays import is_zarr

_FOLDER = re.compile(r"\.xgsg-(?P<host>[0-9a-f]{8})-(?P<target>[0-9a-f]{8})-\w+")
_LOCK, _NEW, _EARLIER = "lock", "new", "earlier"
# Where a lock proves nothing, a draft counts as abandoned once it has been idle this long.
_IDLE_SECONDS = 7 * 24 * 3600
_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse a path that cannot take a new file or zarr store."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(path.parent)!r} to write {path.name} in.")
    if path.is_dir() and not is_zarr(path):
        raise IsADirectoryError(f"{path} is a folder and not a zarr store. Choose another name.")
    if os.path.lexists(path) and not overwrite:
        remedy = option("overwrite", True)
        raise FileExistsError(f"{path} exists. Choose another name, or add {remedy}.")
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise FileExistsError(f"{path} is not an ordinary file. Choose another name.")


@contextmanager
def whole_or_nothing(path: str | os.PathLike[str], overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path, and move what is written there to ``path`` if all goes well.

    The temporary path has the same name, so writers that go by the suffix work. After an error
    or an interruption nothing is left behind, and an earlier file is as it was. What a killed
    process leaves is removed by the next write to the same folder.

    Parameters
    ----------
    path
        The file or zarr store to make.
    overwrite
        Whether an existing file or zarr store may be replaced. Other folders never are.

    Raises
    ------
    FileExistsError, IsADirectoryError, FileNotFoundError
        On entry, before any work is done, if ``path`` cannot be used.
    OSError
        If writing fails, as on a full disk. Its ``filename`` is ``path``.
    """
    target = Path(path).expanduser()
    _sweep(target)
    check_target(target, overwrite)
    with naming(target), _scratch(target) as scratch:
        draft = scratch / _NEW / target.name
        draft.parent.mkdir()
        yield draft
        if not draft.exists():
            raise FileNotFoundError(f"Nothing was written for {target}.")
        # Something may have taken the name during a long computation.
        check_target(target, overwrite)
        if os.path.lexists(target) and (target.is_dir() or draft.is_dir()):
            # Only a file can replace a file in one step.
            (scratch / _EARLIER).mkdir()
            target.rename(scratch / _EARLIER / target.name)
        draft.replace(target)


@contextmanager
def naming(target: Path) -> Iterator[None]:
    """Make a failure to write name the target, not a draft. Other files' errors pass unchanged."""
    try:
        yield
    except OSError as error:
        is_ours = ".xgsg-" in str(error.filename)
        if not (is_ours or (error.filename is None and error.errno in _NO_ROOM)):
            raise
        if str(error.strerror).startswith("Cannot be written"):
            raise OSError(error.errno, error.strerror, str(target)) from error.__cause__
        remedy = "Free some space, or write" if error.errno in _NO_ROOM else "Write"
        reason = f"Cannot be written ({error.strerror}). {remedy} to another folder"
        raise OSError(error.errno, reason, str(target)) from error


@contextmanager
def locked(path: Path) -> Iterator[bool | None]:
    """Try to lock a file. Yield whether that worked, or None where the disk has no locks."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        yield _lock(descriptor)
    finally:
        os.close(descriptor)


def _lock(descriptor: int) -> bool | None:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        return None
    return True


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:8]


@contextmanager
def _scratch(target: Path) -> Iterator[Path]:
    """Yield a new, locked folder beside the target, and remove it afterwards."""
    prefix = f".xgsg-{_digest(platform.node())}-{_digest(target.name)}-"
    while True:
        folder = Path(tempfile.mkdtemp(prefix=prefix, dir=target.parent))
        with ExitStack() as stack:
            # Windows removes the lock's file only once it is closed.
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
            try:
                is_held = stack.enter_context(locked(folder / _LOCK))
            except FileNotFoundError:
                is_held = False
            # Another writer may have swept the folder away before it was locked.
            if is_held is not False and (folder / _LOCK).exists():
                stack.callback(_discard, folder)
                yield folder
                return


def _discard(folder: Path) -> None:
    """Remove a draft's folder, putting back an earlier store that nothing has replaced."""
    for earlier in (folder / _EARLIER).glob("*"):
        is_replaced = not os.path.lexists(folder / _NEW / earlier.name)
        if not (is_replaced or os.path.lexists(folder.parent / earlier.name)):
            earlier.rename(folder.parent / earlier.name)
    shutil.rmtree(folder, ignore_errors=True)


def _sweep(target: Path) -> None:
    """Remove the abandoned drafts in the target's folder."""
    host, name = _digest(platform.node()), _digest(target.name)
    for folder in target.parent.glob(".xgsg-*"):
        if (parts := _FOLDER.fullmatch(folder.name)) is None or folder.is_symlink():
            continue
        with suppress(OSError), locked(folder / _LOCK) as is_free:
            # Some shared disks keep each machine's locks apart, so another machine's draft of
            # another file may be in use though its lock looks free.
            is_proven = is_free and (parts["host"] == host or parts["target"] == name)
            if is_proven or (is_free is not False and _is_idle(folder)):
                _discard(folder)


def _is_idle(folder: Path) -> bool:
    since = time.time() - _IDLE_SECONDS
    return all(each.lstat().st_mtime < since for each in (folder, *folder.rglob("*")))
