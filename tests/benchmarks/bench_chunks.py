"""What the chunks of a zarr store cost in one large frame, by their size."""

import os
import tempfile

from tests.benchmarks.bench_scale import detrend_and_fit, write
from tests.benchmarks.harness import Row, duration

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


def rows():
    yield by_size()
