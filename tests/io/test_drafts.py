"""Writes that fail or are killed."""

import errno
import os
import signal
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from xgsg.io import drafts, whole_or_nothing, write

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="needs fork and file size limits"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
]
SMALL = xr.Dataset({"shape": 1.5})


def killed_while(work):
    """Run some work in a child process, which it must kill."""
    if not (child := os.fork()):
        try:
            work(lambda *_: os.kill(os.getpid(), signal.SIGKILL))
        finally:
            os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL


def abandon(path, host=None):
    def work(die):
        if host:
            drafts.platform.node = lambda: host
        with whole_or_nothing(path) as draft:
            draft.write_text("half")
            die()

    killed_while(work)


def names(folder):
    return sorted(each.name for each in folder.iterdir())


@contextmanager
def full_disk():
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("suffix", [".csv", ".nc", ".zarr"])
def test_a_full_disk_names_the_file_and_the_cause(suffix, tmp_path):
    path = tmp_path / f"fit{suffix}"
    noise = xr.DataArray(np.random.default_rng(0).normal(size=20_000), dims="x")
    write(SMALL, path)
    with pytest.raises(OSError, match="Free some space") as caught, full_disk():
        write(noise, path, overwrite=True)
    assert (caught.value.errno, caught.value.filename) == (errno.EFBIG, str(path))
    assert names(tmp_path) == [path.name]


def test_a_draft_of_a_draft_names_the_final_file_once(tmp_path):
    path = tmp_path / "fit.csv"
    with pytest.raises(OSError) as caught, whole_or_nothing(path) as draft, whole_or_nothing(draft):
        raise OSError(errno.ENOSPC, "No space")
    assert caught.value.filename == str(path)
    assert str(caught.value).count("Cannot be written") == 1


def test_an_unreadable_input_is_not_blamed_on_the_output(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"), whole_or_nothing(tmp_path / "fit.csv"):
        (tmp_path / "absent").read_text()


def test_the_next_write_removes_what_a_killed_one_left(tmp_path):
    abandon(tmp_path / "first.csv")
    (tmp_path / ".xgsg-notes").mkdir()
    assert len(names(tmp_path)) == 2
    write(SMALL, tmp_path / "second.csv")
    assert names(tmp_path) == [".xgsg-notes", "second.csv"]


def test_a_draft_in_use_is_left_alone(tmp_path):
    with whole_or_nothing(tmp_path / "first.csv") as draft:
        draft.write_text("whole")
        write(SMALL, tmp_path / "second.csv")
    assert (tmp_path / "first.csv").read_text() == "whole"


def test_another_machines_draft_goes_only_with_its_target_or_with_age(tmp_path):
    abandon(tmp_path / "first.csv", host="elsewhere")
    write(SMALL, tmp_path / "first.csv")
    assert names(tmp_path) == ["first.csv"]
    abandon(tmp_path / "second.csv", host="elsewhere")
    write(SMALL, tmp_path / "third.csv")
    assert len(names(tmp_path)) == 3
    for each in tmp_path.rglob("*"):
        os.utime(each, (time.time() - 30 * 86400,) * 2)
    write(SMALL, tmp_path / "third.csv", overwrite=True)
    assert names(tmp_path) == ["first.csv", "third.csv"]


def test_a_store_set_aside_by_a_killed_write_comes_back(tmp_path):
    path = tmp_path / "fit.zarr"
    write(SMALL, path)

    def work(die):
        Path.replace = die
        with whole_or_nothing(path, overwrite=True) as draft:
            draft.mkdir()

    killed_while(work)
    assert not path.exists()
    with pytest.raises(FileExistsError):
        write(SMALL * 2, path)
    xr.testing.assert_identical(xr.load_dataset(path), SMALL)
    assert names(tmp_path) == [path.name]
