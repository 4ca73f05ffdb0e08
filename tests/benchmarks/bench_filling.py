"""Filling large rasters: the growth of time with size, and memory."""

import dask.array
import numpy as np
import xarray as xr

from tests.benchmarks.bench_prediction import MODEL, field, gaps, is_hole
from tests.benchmarks.harness import Row, best_times, duration, run_alone

SIDE, CHUNK = 32768, 2048


def _chunk(tile, holes, block_id=None):
    values = tile.copy()
    # Gaps everywhere would take half an hour. These straddle the corners of chunks and tiles.
    if sum(block_id) % 16 == 0 and block_id[0] % 2 == 0:
        values[:512, :512][holes] = np.nan
    return values


def raster():
    """Return a lazy raster of 8 GiB."""
    tile, holes = field(CHUNK).values, is_hole(512)
    chunks = dask.array.core.normalize_chunks(CHUNK, (SIDE, SIDE))
    lazy = dask.array.map_blocks(
        _chunk,
        dask.delayed(tile),
        dask.delayed(holes),
        chunks=chunks,
        meta=np.empty((0, 0)),
        dtype=float,
    )
    return xr.DataArray(lazy, dims=("y", "x"))


def rows():
    small, middle, large = (gaps(side) for side in (256, 1024, 4096))
    small.gsg.predict(MODEL)
    times = [
        best_times(lambda each=each: each.gsg.predict(MODEL), rounds=3, budget=3)[0]
        for each in (small, middle, large)
    ]
    power = np.log(times[2] / times[0]) / np.log(256)
    measured = f"**cells^{power:.2f}** ({', '.join(map(duration, times))})"
    yield Row(
        "Fill 256², 1024² and 4096²", "Growth of time", "About linear", measured, power < 1.15
    )
    setup = (
        "from tests.benchmarks.bench_filling import *; gaps(64).gsg.predict(MODEL); data = raster()"
    )
    code = """
        filled = data.gsg.predict(MODEL)[["mean", "std"]]
        assert np.isfinite(filled.sum(skipna=False).compute().to_array()).all()
    """
    seconds, peak = run_alone(code, setup)
    measured = f"**{peak:.2f} GiB** ({duration(seconds)})"
    yield Row("Fill a raster of 8 GiB", "Peak memory", "1.5 GiB", measured, peak <= 1.5)
