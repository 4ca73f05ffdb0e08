"""The GMIX fit against scikit-learn, and a long time-lapse out of core.

The time-lapse needs 2 GB in the temporary folder, and a few minutes.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import xgsg
from tests.benchmarks.harness import Row, best_times, duration, run_alone, speedup_row

MODEL = xgsg.GMIX(0.2, (2.5, 0.5), (0.15, 0.05), (xgsg.Exponential(6),) * 2, xgsg.Exponential(6.4))
CELLS = np.arange(512.0)


def against_scikit_learn():
    from sklearn.mixture import GaussianMixture

    field = xgsg.simulate(MODEL, coords={"y": CELLS, "x": CELLS}, seed=0)
    column = field.values.reshape(-1, 1)
    converged = GaussianMixture(2, tol=1e-10, reg_covar=1e-10, random_state=0).fit(column)
    gain = float(field.gsg.fit("gmix").log_likelihood) / field.size - converged.score(column)
    assert gain > -1e-6
    for starts, target in ((1, 1), (40, 50)):
        peer = GaussianMixture(2, n_init=starts, random_state=0)
        ours, theirs = best_times(
            lambda: field.gsg.fit("gmix"), partial(peer.fit, column), rounds=5, budget=4
        )
        lead = gain + converged.score(column) - peer.score(column)
        note = f"; log-likelihood a cell {lead:+.0e} from the peer's"
        yield speedup_row(
            "Whole GMIX fit, 512 x 512, with 40 starts and its correlation lengths",
            f"scikit-learn `GaussianMixture(2)`, values only, {starts} start{'s' * (starts > 1)}",
            target,
            ours,
            theirs,
            note,
        )


def write_dissolving_surface(path, frames):
    """Store heights in nm that lose a GMIX field, shifted at random, between frames."""
    losses = xgsg.simulate(MODEL, coords={"y": CELLS, "x": CELLS}, realizations=10, seed=0).values
    rng, surface = np.random.default_rng(0), np.zeros((1, 512, 512))
    axes = {dim: (dim, 11.7 * CELLS, {"units": "nm"}) for dim in ("y", "x")}
    for start in range(0, frames, 50):
        lost = [np.roll(losses[n % 10], rng.integers(512, size=2), (0, 1)) for n in range(50)]
        surface = surface[-1] - np.cumsum(lost, axis=0)
        time = ("time", 6.5 * np.arange(start, start + 50), {"units": "min"})
        heights = (("time", "y", "x"), surface.astype("f4"), {"units": "nm"})
        encoding = {"height": {"chunks": (1, 512, 512), "compressors": None}}
        options = {"append_dim": "time"} if start else {"encoding": encoding}
        part = xr.Dataset({"height": heights}, {"time": time, **axes})
        part.to_zarr(path, consolidated=False, **options)


def time_lapse(frames=2000):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "surface.zarr"
        write_dissolving_surface(path, frames)
        seconds, gibibytes = run_alone(
            f"""
            z = xr.open_zarr({str(path)!r}, consolidated=False)["height"]
            fit = z.gsg.detrend().gsg.rate(molar_volume=36.9e-6).gsg.fit("gmix").compute()
            assert fit.sizes["time"] == {frames - 1} and not fit.status.any()
            assert abs(fit.weight.sel(component="A").mean() - 0.2) < 0.02
            """,
            "import xarray as xr, xgsg",
        )
    return Row(
        f"{frames:,} frames of 512 x 512 from zarr: detrend, rate and GMIX fit",
        "Peak memory",
        "1.5 GiB",
        f"**{gibibytes:.2f} GiB** ({duration(seconds)})",
        gibibytes < 1.5,
    )


def rows():
    yield from against_scikit_learn()
    yield time_lapse()
