"""Worker processes: agreement, a killed worker, and the compilation cache."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr
from distributed import Client, Event, LocalCluster

from tests.reference import field
from xgsg.engine import graph

ROOT = str(Path(__file__).parents[2])


@pytest.fixture(scope="module")
def stack():
    return field(size=64, realizations=4).chunk(realization=1, y=32)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def chain(array):
    return array.gsg.detrend().gsg.fit(max_lag=6)


def test_threads_processes_and_a_cluster_agree(stack, client):
    results = xr.merge(
        [chain(stack), stack.gsg.variogram("dowd", max_lag=6)["gamma"].rename("dowd")]
    )
    wanted = results.compute(scheduler="threads")
    xr.testing.assert_identical(results.compute(scheduler="processes", num_workers=2), wanted)
    xr.testing.assert_identical(results.compute(scheduler=client), wanted)


@pytest.mark.parametrize("persisted", [False, True])
def test_large_frames_on_a_cluster(stack, client, monkeypatch, persisted):
    monkeypatch.setattr(graph, "LARGE_SAMPLE", 0)
    source = client.persist(stack) if persisted else stack
    xr.testing.assert_allclose(chain(source).compute(scheduler=client), chain(stack.compute()))


def test_a_worker_killed_during_a_fit_changes_nothing(stack, client, tmp_path):
    marker = tmp_path / "pid"

    def stall_once(chunk, block_id=None):
        if block_id == (2, 1, 0) and not marker.exists():
            marker.write_text(str(os.getpid()))
            Event("stalled").set()
            time.sleep(60)
        return chunk

    slowed = stack.copy(data=stack.data.map_blocks(stall_once, meta=stack.data._meta))
    future = client.compute(chain(slowed))
    assert Event("stalled", client).wait(timeout=120)
    victim = int(marker.read_text())
    assert victim in client.run(os.getpid).values()
    os.kill(victim, signal.SIGKILL)
    xr.testing.assert_identical(
        future.result(timeout=120), chain(stack).compute(scheduler="threads")
    )


SCRIPT = """
import numpy, xarray, xgsg
from xgsg.kernels.direct import _add_powers
gamma = xarray.DataArray([0, 1, 3, 6, 10]).gsg.variogram(steps=1)["gamma"].item()
print(gamma, sum(_add_powers.stats.cache_hits.values()))
"""


def start_together(count, **environment):
    environment = os.environ | {"PYTHONPATH": ROOT} | environment
    command = [sys.executable, "-c", SCRIPT]
    workers = [
        subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)
        for _ in range(count)
    ]
    return [worker.communicate()[0].split() for worker in workers]


def test_processes_share_a_cold_cache_and_later_ones_use_it(tmp_path):
    assert [each[0] for each in start_together(2, NUMBA_CACHE_DIR=str(tmp_path))] == ["3.75"] * 2
    assert start_together(1, NUMBA_CACHE_DIR=str(tmp_path)) == [["3.75", "1"]]


def test_processes_work_without_any_writable_cache(tmp_path):
    # Not even root can make a folder inside a file, and no other place is allowed.
    (tmp_path / "file").touch()
    found = start_together(
        2,
        NUMBA_CACHE_DIR=str(tmp_path / "file" / "cache"),
        NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator",
    )
    assert found == [["3.75", "0"]] * 2
