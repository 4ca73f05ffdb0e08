"""A map of a frame that is larger than memory. Needs 4 GiB of temporary disk."""

import tempfile

from tests.benchmarks.bench_scale import LIMIT, SETUP, write
from tests.benchmarks.harness import Row, duration, run_alone


def large_map(size=32768, window=128, stride=112):
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/frame.zarr"
        write(path, ("y", "x"), (size, size), (2048, 2048), "f4")
        code = f"""
            height = xarray.open_zarr({path!r}, consolidated=False)["height"]
            maps = height.gsg.fit(window={window}, stride={stride})
            maps.to_zarr({path + ".fit"!r}, consolidated=False)
            shape = xarray.open_zarr({path + ".fit"!r}, consolidated=False)["shape"]
            assert abs(numpy.median(shape) - 1.7) < 0.05
        """
        seconds, peak = run_alone(code, SETUP)
    work = f"Fit windows of {window}², at a stride of {stride}, in {size}² float32, zarr to zarr"
    measured = f"**{peak:.2f} GiB** ({duration(seconds)})"
    return Row(work, "", f"under {LIMIT} GiB", measured, peak < LIMIT)


def rows():
    yield large_map()
