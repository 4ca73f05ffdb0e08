import numpy as np
import pytest
import xarray as xr

import xgsg

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture(scope="package")
def scan():
    """Heights of about a nanometre on cells of 2 nm, all in metres."""
    model = xgsg.GSG(xgsg.Lognormal(1.6), 1e-9, correlation=xgsg.Exponential(1e-8))
    coords = {d: xr.DataArray(np.arange(96) * 2e-9, dims=d, attrs={"units": "m"}) for d in "yx"}
    return xgsg.simulate(model, coords, seed=0).rename("height").assign_attrs(units="m")


@pytest.fixture(scope="package")
def fit(scan):
    return scan.gsg.fit(steps=[1, 2, 4, 8, 16])
