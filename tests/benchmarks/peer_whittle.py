"""Fits by the debiased-spatial-whittle package, which needs an environment of its own.

Set XGSG_WHITTLE_PYTHON to the interpreter of that environment. It runs this file as a script.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

PYTHON = os.environ.get("XGSG_WHITTLE_PYTHON")


def peer_fits(fields, simulations=0):
    """Return each field's variance, length, seconds to fit, and seconds with errors too."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fields.npy"
        np.save(path, fields)
        environment = {name: each for name, each in os.environ.items() if name != "PYTHONPATH"}
        subprocess.run([PYTHON, __file__, path, str(simulations)], check=True, env=environment)
        return np.load(path).T


def fit(field, simulations):
    from debiased_spatial_whittle.grids.base import RectangularGrid
    from debiased_spatial_whittle.inference.likelihood import DebiasedWhittle, Estimator
    from debiased_spatial_whittle.inference.periodogram import ExpectedPeriodogram, Periodogram
    from debiased_spatial_whittle.models.univariate import ExponentialModel

    start = time.perf_counter()
    grid, periodogram = RectangularGrid(field.shape, mask=np.isfinite(field) * 1.0), Periodogram()
    likelihood = DebiasedWhittle(periodogram, ExpectedPeriodogram(grid, periodogram))
    model = ExponentialModel(rho=10.0, sigma=1.0)
    Estimator(likelihood)(model, np.nan_to_num(field - np.nanmean(field)))
    fitted = time.perf_counter()
    if simulations:
        parameters = [model.param.rho, model.param.sigma]
        scores = likelihood.jmatrix_sample(model, parameters, simulations, block_size=simulations)
        likelihood.variance_of_estimates(model, parameters, scores)
    return model.sigma**2, model.rho, fitted - start, time.perf_counter() - start


if __name__ == "__main__":
    np.save(sys.argv[1], [fit(field, int(sys.argv[2])) for field in np.load(sys.argv[1])])
