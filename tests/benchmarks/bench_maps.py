"""Windows and ground distances. ``bench_large_map`` has the frame that is larger than memory."""

import gstools
import numpy as np
import xarray as xr

import xgsg
from tests.benchmarks.harness import Row, best_times, duration, speedup_row
from tests.reference import field
from xgsg.geometry.sphere import RADIUS

MOST_FITS = 20


def windows():
    frame = field(xgsg.Lognormal(1.7), 1024, correlation=xgsg.Exponential(8))

    def mapped():
        return frame.gsg.fit(window=64, stride=32)

    last, alone = mapped().isel(y=-1, x=-1), frame[-64:, -64:].gsg.fit()
    np.testing.assert_allclose(last["gamma"], alone["gamma"], rtol=1e-9)
    ours, whole = best_times(mapped, frame.gsg.fit)
    return Row(
        "Default fit of 961 windows of 64², at a stride of 32 in 1024²",
        "One fit of the whole frame",
        f"at most {MOST_FITS}x",
        f"**{ours / whole:.1f}x** the time ({duration(ours)} against {duration(whole)})",
        ours <= MOST_FITS * whole,
    )


def ground(size=128):
    lat, lon = 40 + 0.1 * np.arange(size), 0.1 * np.arange(size)
    values = field(xgsg.Lognormal(1.7), size, correlation=xgsg.Exponential(8)).values
    grid, edges = xr.DataArray(values, {"lat": lat, "lon": lon}), np.linspace(1, 4e5, 9)
    found = []

    def ours():
        return grid.gsg.variogram(lag_edges=edges, metric="ground")

    def theirs():
        options = {"mesh_type": "structured", "latlon": True}
        found.append(gstools.vario_estimate((lat, lon), values, edges / RADIUS, **options)[1])

    result = ours()
    times = *best_times(ours), *best_times(theirs, rounds=1)
    np.testing.assert_allclose(result["gamma"], found[0], rtol=1e-9)
    work = f"Variogram on the ground, {size}² of longitude and latitude, 8 classes to 400 km"
    return speedup_row(work, "GSTools `vario_estimate(latlon=True)`", 300, *times)


def rows():
    yield windows()
    yield ground()
