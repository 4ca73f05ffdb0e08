"""Jobs that are stopped and resumed."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from packaging.version import Version
from zarr.storage import LocalStore

import xgsg
from tests.surface.scenes import crystal, wander
from xgsg.io import write
from xgsg.io.drafts import locked
from xgsg.statistics import results

FRAMES = 8


class Reads(list):
    """The frames that were read. The job is stopped before any beyond `limit`."""

    limit = np.inf


@pytest.fixture
def reads(monkeypatch):
    found, get = Reads(), LocalStore.get

    async def noting(store, key, *arguments, **keywords):
        if Path(store.root).name == "in.zarr" and key.startswith("height/c/"):
            if len(found) >= found.limit:
                raise InterruptedError("stopped")
            found.append(int(key.split("/")[2]))
        return await get(store, key, *arguments, **keywords)

    monkeypatch.setattr(LocalStore, "get", noting)
    with dask.config.set(scheduler="synchronous"):
        yield found


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "in.zarr"
    crystal(wander(FRAMES), (32, 32)).chunk(time=1).to_dataset().to_zarr(path, consolidated=False)
    return path


def height(source):
    return xr.open_zarr(source, consolidated=False)["height"]


def variogram(source, **keywords):
    return height(source).gsg.detrend().gsg.variogram(**{"steps": [1, 2]} | keywords)


def stopped(result, path, reads, after=5):
    reads.limit = after
    with pytest.raises(OSError, match="stopped"):
        write(result, path, resume=True)
    done, reads.limit = set(reads), np.inf
    reads.clear()
    return done


def assert_as_unbroken(path, result):
    write(result, unbroken := path.with_name("unbroken.zarr"), overwrite=True)
    xr.testing.assert_identical(xr.load_dataset(path), xr.load_dataset(unbroken))


JOBS = {
    "fit": lambda z: z.gsg.detrend().gsg.fit(steps=[1, 2, 4]),
    "text": lambda z: z[:, :16, :16].gsg.compare(["gaussian"], steps=[1, 2]),
    "field": lambda z: z.gsg.detrend(),
    "pooled": lambda z: z.gsg.variogram(steps=[1, 2])[["gamma"]].mean("time"),
}


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_only_missing_frames_are_read_and_the_result_is_an_unbroken_runs(job, source, reads):
    path = source.with_name("out.zarr")
    done = stopped(job(height(source)), path, reads)
    assert "xgsg_unfinished" in xr.open_zarr(path).attrs
    write(job(height(source)), path, resume=True)
    assert sorted(reads) == sorted(set(range(FRAMES)) - done)
    reads.clear()
    write(job(height(source)), path, resume=True)
    assert not reads
    assert_as_unbroken(path, job(height(source)))
    assert sorted(os.listdir(path / "xgsg_job")) == [".zattrs", ".zgroup"]


def test_finished_frames_can_be_read_and_the_others_are_not_sound(source, reads, monkeypatch):
    monkeypatch.setattr(results, "_CELLS_A_CHUNK", 1)
    path, fit = source.with_name("out.zarr"), JOBS["fit"](height(source))
    stopped(fit, path, reads)
    partial, whole = xr.load_dataset(path), fit.compute()
    is_done = (partial["status"] >= 0).values
    assert 0 < is_done.sum() <= 5
    xr.testing.assert_equal(partial.isel(time=is_done), whole.isel(time=is_done))
    assert results.never_written(partial).values.tolist() == (~is_done).tolist()


def test_drift_is_not_measured_twice(source, reads, monkeypatch):
    path, aligned = source.with_name("out.zarr"), height(source).gsg.align()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("xgsg.surface.alignment.shifted", lambda *_: 1 / 0)
        write(aligned, path, resume=True)
    with monkeypatch.context() as patch:
        patch.delattr("xgsg.kernels.registration.match")
        write(aligned, path, resume=True)
    assert_as_unbroken(path, aligned)


def test_a_damaged_record_is_computed_again(source, reads):
    path = source.with_name("out.zarr")
    stopped(variogram(source), path, reads)
    record = next(path.rglob("*.npy"))
    record.write_bytes(record.read_bytes()[:-8])
    write(variogram(source), path, resume=True)
    assert len(reads) == FRAMES - 5 + 1
    assert_as_unbroken(path, variogram(source))


def test_other_options_input_or_stores_are_refused(source, reads):
    path = source.with_name("out.zarr")
    stopped(variogram(source), path, reads)
    for resume in (True, "force"):
        with pytest.raises(FileExistsError, match="other frames, chunks or options"):
            write(variogram(source, steps=[1, 3]), path, resume=resume)
    with pytest.raises(FileExistsError, match="options differ"):
        write(variogram(source, estimator="madogram"), path, resume=True)
    (source / "height/c/7/0/0").write_bytes((source / "height/c/0/0/0").read_bytes())
    with pytest.raises(FileExistsError, match="input has changed"):
        write(variogram(source), path, resume=True)
    with pytest.raises(FileExistsError, match="not begun with resume=True"):
        write(variogram(source), source, resume=True)
    with pytest.raises(ValueError, match=r"ends in \.zarr"):
        write(variogram(source), path.with_suffix(".nc"), resume=True)
    assert not reads
    write(variogram(source), path, overwrite=True, resume=True)
    assert len(reads) == FRAMES
    assert_as_unbroken(path, variogram(source))


def test_a_second_writer_is_refused(source, reads):
    path = source.with_name("out.zarr")
    stopped(variogram(source), path, reads)
    with locked(path / "xgsg_job/work/lock"), pytest.raises(OSError, match="Another process"):
        write(variogram(source), path, resume=True)


@pytest.mark.filterwarnings("ignore:Cannot read frame")
@pytest.mark.parametrize("remedy", ["repair", "skip"])
def test_force_keeps_the_frames_from_before_a_corrupt_chunk(remedy, source, reads):
    path, chunk = source.with_name("out.zarr"), source / "height/c/4/0/0"
    intact = chunk.read_bytes()
    chunk.write_bytes(b"rubbish")
    with pytest.raises(OSError, match="frame time=4"):
        write(JOBS["fit"](height(source)), path, resume=True)
    kept = {each.name: each.stat().st_mtime_ns for each in path.rglob("*.npy")}
    if remedy == "repair":
        chunk.write_bytes(intact)
    z = height(source) if remedy == "repair" else height(source).gsg.skip_unreadable()
    with pytest.raises(FileExistsError, match="resume='force'"):
        write(JOBS["fit"](z), path, resume=True)
    reads.clear()
    write(JOBS["fit"](z), path, resume="force")
    assert kept and (remedy == "skip" or len(reads) == FRAMES - len(kept))
    assert_as_unbroken(path, JOBS["fit"](z))


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.skipif(
    Version(dask.__version__) < Version("2025.5.1"), reason="this Dask's names vary by process"
)
def test_a_killed_process_is_resumed_by_another(source, reads):
    script = """
import os, sys, dask, xgsg, xgsg.engine.journal as journal
save, saved = journal._save, []
def dying(*arguments):
    if len(saved) == 3:
        os.kill(os.getpid(), 9)
    saved.append(save(*arguments))
    return saved[-1]
journal._save = dying
dask.config.set(scheduler="synchronous")
fit = xgsg.read(sys.argv[1], chunks={"time": 1}).gsg.detrend().gsg.fit()
xgsg.io.write(fit, sys.argv[2], resume=True)
"""
    path = source.with_name("out.zarr")
    ran = subprocess.run(
        [sys.executable, "-c", script, source, path], cwd=Path(__file__).parents[2]
    )
    assert ran.returncode == -signal.SIGKILL
    fit = xgsg.read(source, chunks={"time": 1}).gsg.detrend().gsg.fit()
    reads.clear()
    write(fit, path, resume=True)
    assert len(reads) == FRAMES - 3
    assert_as_unbroken(path, fit)
