"""Data larger than memory, and worker processes. Needs about 12 GiB of temporary disk."""

import os
import tempfile
from pathlib import Path

import dask.array
import numpy as np
import xarray as xr
from distributed import Client

import xgsg
from tests.benchmarks.harness import Row, best_times, duration, run_alone, speedup_row
from tests.reference import field

LIMIT = 1.5
SETUP = """
    import numpy, xarray, xgsg
    xarray.DataArray(numpy.random.default_rng(0).laplace(size=(300, 300))).gsg.detrend().gsg.fit()
"""


def write(path, dims, shape, chunks, dtype, stored_chunks=None):
    """Store shifted copies of one simulated field, which cost next to nothing to make."""
    base = field(xgsg.Lognormal(1.7), chunks[-1], correlation=xgsg.Exponential(20)).values
    base = dask.delayed(base.astype(dtype))

    def shifted(empty, values, block_id=None):
        rows, columns = empty.shape[-2:]
        return np.roll(values, 37 * sum(block_id), axis=1)[:rows, :columns].reshape(empty.shape)

    data = dask.array.empty(shape, chunks=chunks, dtype=dtype).map_blocks(
        shifted, base, dtype=dtype
    )
    xr.Dataset({"height": (dims, data.rechunk(stored_chunks or chunks))}).to_zarr(
        path, consolidated=False
    )


def detrend_and_fit(path):
    code = f"""
        height = xarray.open_zarr({path!r}, consolidated=False)["height"]
        height.gsg.detrend().gsg.fit().to_zarr({path + ".fit"!r}, mode="w", consolidated=False)
        shape = xarray.open_zarr({path + ".fit"!r}, consolidated=False)["shape"].values
        assert (abs(shape - 1.7) < 0.05).all()
    """
    return run_alone(code, SETUP)


def stored_and_fitted(shape, chunks, dtype):
    with tempfile.TemporaryDirectory() as folder:
        write(f"{folder}/height.zarr", ("time", "y", "x")[-len(shape) :], shape, chunks, dtype)
        os.sync()
        return detrend_and_fit(f"{folder}/height.zarr")


def out_of_core(work, growth, shape, tenth, chunks, dtype):
    # The tenth has a store of its own, since a selection is read in smaller batches.
    (long, large), (short, small) = (stored_and_fitted(n, chunks, dtype) for n in (shape, tenth))
    cells = np.prod(shape)
    measured = (
        f"**{large:.2f} GiB** ({duration(long)}, {cells / long / 1e6:.1f} million cells a second)"
    )
    yield Row(
        f"Detrend and fit {work}, zarr to zarr", "", f"under {LIMIT} GiB", measured, large < LIMIT
    )
    measured = f"**{long / short:.1f}x** the time; {large:.2f} against {small:.2f} GiB"
    met = long <= 11 * short and large < 1.25 * small
    yield Row(
        f"Ten times the {growth}", "A tenth of it", "at most 11x, the same memory", measured, met
    )


def peak_gibibytes():
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20


def workers(path):
    write(path, ("time", "y", "x"), (64, 1024, 1024), (1, 1024, 1024), "f8")
    height = xr.open_zarr(path, consolidated=False)["height"]
    few, many = (height[:frames].gsg.detrend().gsg.fit() for frames in (2, 64))
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    found, times, peaks = [], [], []
    # In turns, so that a slow spell of the machine does not fall on one side alone.
    for count in (2, 1) * 3:
        with Client(n_workers=count, **options) as client:
            few.compute()
            times += best_times(lambda: found.append(many.compute()), rounds=2, budget=60)
            peaks += client.run(peak_gibibytes).values()
    xr.testing.assert_identical(found[0], found[-1])
    note = f"; at most {max(peaks):.2f} GiB a worker"
    two, one = min(times[::2]), min(times[1::2])
    return speedup_row("Two worker processes, 64 frames of 1024²", "One", 1.7, two, one, note)


def million_points():
    seconds, peak = run_alone(
        """
        x, y, values = numpy.random.default_rng(0).random((3, 10**6))
        points = xarray.DataArray(values, {"x": ("sample", x), "y": ("sample", y)}, "sample")
        result = points.gsg.variogram(coords=("x", "y"), max_lag=0.01)
        assert abs(result["pairs"].sum() / (numpy.pi * 1e-4 * 5e11) - 1) < 0.05
        """,
        "import numpy, xarray, xgsg",
    )
    work = "Variogram, a million scattered points, to a hundredth of the extent"
    return Row(
        work, "", f"under {LIMIT} GiB", f"**{peak:.2f} GiB** ({duration(seconds)})", peak < LIMIT
    )


def rows():
    work, frame = "an 8 GiB stack (1,030 frames of 1024²)", (1024, 1024)
    yield from out_of_core(work, "frames", (1030, *frame), (103, *frame), (1, *frame), "f8")
    with tempfile.TemporaryDirectory() as folder:
        yield workers(f"{folder}/stack.zarr")
    work, tenth = "one 32768² float32 frame", (round(32768 / 10**0.5),) * 2
    yield from out_of_core(work, "cells", (32768, 32768), tenth, (2048, 2048), "f4")
    yield million_points()
