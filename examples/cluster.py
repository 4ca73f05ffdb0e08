"""Detrend and fit a zarr stack on a cluster of worker processes, and write the fits to zarr.

For a real cluster, give Client its scheduler's address and use paths that the workers can see.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from distributed import Client

import xgsg


def main(frames, size):
    truth = xgsg.GSG(xgsg.Lognormal(1.6), correlation=xgsg.Exponential(6))
    cells = {"y": np.arange(size), "x": np.arange(size)}
    # One thread a worker: the part of a fit that runs in Python then never waits for the lock.
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with tempfile.TemporaryDirectory() as folder, Client(**options):
        source, target = Path(folder, "stack.zarr"), Path(folder, "fits.zarr")
        stack = xgsg.simulate(truth, cells, realizations=frames, seed=0, chunks={"realization": 1})
        stack.rename(realization="time").to_dataset(name="height").to_zarr(
            source, consolidated=False
        )

        height = xr.open_zarr(source, consolidated=False)["height"]
        height.gsg.detrend().gsg.fit().to_zarr(target, consolidated=False)

        print(f"True shape {truth.subordinator.shape}, length {truth.correlation.length_scale}\n")
        print(xr.open_zarr(target, consolidated=False).gsg.summary())


if __name__ == "__main__":
    main(*((4, 64) if "--quick" in sys.argv else (100, 512)))
