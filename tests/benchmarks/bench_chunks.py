"""What the chunks of a zarr store cost: their size in one large frame, and their number."""

import os
import tempfile

import zarr

from tests.benchmarks.bench_scale import SETUP, detrend_and_fit, write
from tests.benchmarks.harness import Row, duration, run_alone

SIDE = 8192


def by_size():
    measured = []
    for chunk in (256, 512, 1024, 2048, 4096):
        with tempfile.TemporaryDirectory() as folder:
            path = f"{folder}/frame.zarr"
            write(path, ("y", "x"), (SIDE, SIDE), (chunk, chunk), "f4")
            os.sync()
            seconds, peak = min(detrend_and_fit(path) for _ in range(2))
        measured.append(f"{chunk}²: {duration(seconds)}, {peak:.2f} GiB")
    work = f"Detrend and fit one {SIDE}² float32 frame, by chunk"
    return Row(work, "", "none", "; ".join(measured), True)


def planning(frames=60_000):
    with tempfile.TemporaryDirectory() as folder:
        zarr.open_group(f"{folder}/stack.zarr").create_array(
            "height",
            shape=(frames, 2048, 2048),
            chunks=(1, 2048, 2048),
            dtype="f4",
            dimension_names=("time", "y", "x"),
        )
        code = f"""
            height = xarray.open_zarr({folder + "/stack.zarr"!r}, consolidated=False)["height"]
            fit = height.gsg.detrend().gsg.fit()
            fit.to_zarr({folder + "/fit.zarr"!r}, compute=False, consolidated=False)
            assert len(fit.__dask_graph__()) < 5.1 * {frames}
        """
        seconds, peak = run_alone(code, SETUP)
    work = f"Build, without running, the graph for a terabyte ({frames:,} float32 frames of 2048²)"
    return Row(work, "", "none", f"{duration(seconds)}, {peak:.2f} GiB", True)


def rows():
    yield by_size()
    yield planning()
