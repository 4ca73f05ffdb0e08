"""Whole jobs as users run them: stacks in zarr, small frames, huge frames, and a busy machine."""

import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import dask
import numpy as np
import xarray as xr
import zarr

import xgsg
from tests.benchmarks.bench_gmix import MODEL as MIXTURE
from tests.benchmarks.bench_scale import write
from tests.benchmarks.harness import best_times, cost_row, run_alone, speedup_row

FRAMES, SIDE, HUGE = 32, 1024, 6144
RELEASE = "61b1e38"
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def opened(path):
    return xr.open_zarr(path, consolidated=False)["height"]


def fitted(height, settings=None):
    with dask.config.set(settings or {}):
        fit = height.gsg.detrend().gsg.fit().compute()
    assert (abs(fit["shape"] - 1.7) < 0.05).all()


def stacks():
    """Fits of a stack against one pass over it, and of one huge frame against those."""
    with tempfile.TemporaryDirectory() as folder:
        write(f"{folder}/stack", ("time", "y", "x"), (FRAMES, SIDE, SIDE), (1, SIDE, SIDE), "f4")
        for chunk in (2048, 256):
            write(f"{folder}/{chunk}", ("y", "x"), (HUGE, HUGE), (2048, 2048), "f4", (chunk, chunk))
        stack, *frames = (opened(f"{folder}/{name}") for name in ("stack", 2048, 256))
        fitted(stack[:2])
        calls = [partial(fitted, each) for each in (stack, *frames)]
        calls.append(partial(fitted, frames[0], {"xgsg.frame-memory": "1 GiB"}))
        once, ours, large, small, held = best_times(
            stack.std(("y", "x")).compute, *calls, rounds=7, budget=60
        )
    work = f"Detrend and fit {FRAMES} float32 frames of {SIDE}² from zarr"
    yield cost_row(work, "xarray's `std` of each frame", 4, ours, once)
    work = f"Detrend and fit one {HUGE}² frame in chunks of 2048²"
    as_many = "As many cells of that stack", 1.3
    yield cost_row(f"{work}, read for each pass", *as_many, large, ours * HUGE**2 / stack.size)
    yield cost_row("The same in chunks of 256²", "Chunks of 2048²", 1.5, small, large)
    work = "That frame in chunks of 2048², held in memory by `xgsg.frame-memory`"
    yield cost_row(work, *as_many, held, ours * HUGE**2 / stack.size)


def rates():
    loss = xgsg.simulate(MIXTURE, {"y": SIDE, "x": SIDE}, seed=0).values
    heights = -np.cumsum([np.roll(loss, 97 * n, (0, 1)) for n in range(FRAMES)], 0, dtype="f4")

    def job(height):
        fit = height.gsg.detrend().gsg.rate().gsg.fit("gmix").compute()
        assert abs(fit["weight"].sel(component="A").mean() - 0.2) < 0.02

    with tempfile.TemporaryDirectory() as folder:
        frames = xr.DataArray(heights, dims=("time", "y", "x"), name="height").chunk(time=1)
        frames.to_zarr(f"{folder}/stack", consolidated=False)
        stack = opened(f"{folder}/stack")
        job(stack[:2])
        times = best_times(lambda: job(stack), stack.std(("y", "x")).compute, rounds=7, budget=20)
    work = f"Detrend, rate and GMIX fit of {FRAMES} float32 frames of {SIDE}² from zarr"
    return cost_row(work, "xarray's `std` of each frame", 4, *times)


@contextmanager
def versions():
    """Folders with this xgsg and its first release, which must be in the checkout's history.

    A script imports xgsg from its current folder first.
    """
    root = Path(__file__).parents[2]
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "xgsg"], cwd=root)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        yield root, folder


def small_frames():
    def seconds(place, method, count):
        setup = f"""
            import xgsg
            model = xgsg.GSG(xgsg.Lognormal(1.6), correlation=xgsg.Exponential(4))
            stack = xgsg.simulate(model, dict(y=64, x=64), {count}, seed=0)
            stack[:4].gsg.fit(method={method!r})
        """
        return run_alone(f"stack.gsg.fit(method={method!r})", setup, cwd=place)[0] * 1000 / count

    with versions() as (ours, theirs):
        # The release fits one frame after another, and would take five minutes over `pairwise`.
        for method, count in (("mom_b", 1000), ("pairwise", 50)):
            times = seconds(ours, method, 1000), seconds(theirs, method, count)
            against = "xgsg 0.1.0" + f", scaled from {count} frames" * (count < 1000)
            yield speedup_row(f"1,000 frames of 64², `{method}`", against, 10, *times)


def terabyte(frames=60_000):
    with tempfile.TemporaryDirectory() as folder, versions() as places:
        zarr.open_group(f"{folder}/stack.zarr").create_array(
            "height",
            shape=(frames, 2048, 2048),
            chunks=(1, 2048, 2048),
            dtype="f4",
            dimension_names=("time", "y", "x"),
        )
        # Dask optimises the graph in `to_zarr`, and so makes every task.
        code = f"""
            height = xarray.open_zarr({folder + "/stack.zarr"!r}, consolidated=False)["height"]
            fit = height.gsg.detrend().gsg.fit()
            fit.to_zarr({folder + "/fit.zarr"!r}, mode="w", compute=False, consolidated=False)
        """
        (ours, small), (theirs, large) = (
            run_alone(code, "import xarray, xgsg", cwd=place) for place in places
        )
    work = f"The whole graph to detrend, fit and save a terabyte ({frames:,} frames of 2048²)"
    row = speedup_row(work, "xgsg 0.1.0", 5, ours, theirs, f"; {small:.2f} against {large:.2f} GiB")
    return replace(row, target="5x in time and memory", met=row.met and 5 * small <= large)


def importing():
    turns = [[run_alone(f"import {name}")[0] for name in ("xgsg", "xarray")] for _ in range(4)]
    return cost_row("`import xgsg`", "`import xarray`", 1.3, *np.min(turns, axis=0))


def busy_machine():
    setup = """
        import xgsg
        model = xgsg.GSG(xgsg.Lognormal(1.6), correlation=xgsg.Exponential(10))
        frame = xgsg.simulate(model, dict(y=256, x=256), seed=0)
        frame.gsg.fit(method="pairwise")
    """
    code = 'for _ in range(20): frame.gsg.fit(method="pairwise")'
    free = {name: value for name, value in os.environ.items() if name not in _THREAD_SETTINGS}
    busy = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(4)]
    try:
        settings = free, free | dict.fromkeys(_THREAD_SETTINGS, "1")
        turns = [[run_alone(code, setup, env=each)[0] / 20 for each in settings] for _ in range(3)]
    finally:
        for process in busy:
            process.kill()
            process.wait()
    work = "`pairwise` fit, 256², beside four busy processes"
    return cost_row(work, "The same with BLAS set to one thread", 1.2, *np.min(turns, axis=0))


def rows():
    yield from stacks()
    yield rates()
    yield from small_frames()
    yield from (terabyte(), importing(), busy_machine())
