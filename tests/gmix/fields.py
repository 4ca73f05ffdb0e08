"""The paper's synthetic case, and ways to read a fit."""

from functools import cache

import numpy as np
import xarray as xr

import xgsg
from xgsg.fitting.flags import Status

# Siena et al. (2023), section 3.
PAPER = xgsg.GMIX(0.2, (2.5, 0.5), (0.15, 0.05), (xgsg.Exponential(6),) * 2, xgsg.Exponential(6.4))
FINE = xgsg.GMIX(0.3, (2.5, 0.5), (0.15, 0.05), (xgsg.Exponential(2),) * 2, xgsg.Exponential(2.5))


def draw(model=FINE, realizations=None, seed=0, **sizes):
    coords = {dim: np.arange(float(size)) for dim, size in (sizes or {"y": 40, "x": 48}).items()}
    return xgsg.simulate(model, coords=coords, realizations=realizations, seed=seed)


@cache
def gappy_stack():
    stack = draw(realizations=3).rename(realization="time").drop_attrs()
    return stack.where(np.random.default_rng(0).random(stack.shape) > 0.1)


def frames(values):
    return xr.DataArray(values, dims=("time", "y", "x")[-values.ndim :])


def flags(fit):
    return Status(int(fit.status))


def has(fit, flag):
    return (fit.status.values & int(flag)) > 0


def words(fit):
    return " ".join(fit.gsg.summary().split())


def assert_same(first, second, rtol=1e-6):
    assert set(first.variables) == set(second.variables)
    xr.testing.assert_allclose(first, second, rtol=rtol, atol=0)
