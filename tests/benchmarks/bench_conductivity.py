"""The covariance of log conductivity by quadrature, against Monte Carlo."""

from itertools import count

import numpy as np
from scipy import fft

import xgsg
from tests.benchmarks.harness import Row, best_times, duration, speedup_row
from xgsg.conductivity import LogConductivity

LAGS = 0.01 * np.arange(1000)
REALIZATIONS = 10_000
_CALLS = count()


def new_model():
    """Case TC4 of Harrison et al. (2024), with a shape never used before so that no cache helps."""
    correlation, shape = xgsg.Exponential(1), 1.799 + 1e-13 * next(_CALLS)
    return LogConductivity(
        xgsg.GSG(xgsg.Lognormal(shape), 0.0298, -0.899, correlation),
        xgsg.GSG(xgsg.Lognormal(1.996), 0.87, -7.385, correlation),
        0.5,
    )


def by_quadrature():
    return new_model().covariance(LAGS)


def by_monte_carlo():
    """Circulant embedding on all cores, then each field's covariance by FFT."""
    fields = new_model().simulate({"x": LAGS}, REALIZATIONS, seed=0).values
    spectra = fft.rfft(fields - fields.mean(), 2 * LAGS.size, workers=-1)
    power = (spectra.real**2 + spectra.imag**2).mean(axis=0)
    return fft.irfft(power)[: LAGS.size] / np.arange(LAGS.size, 0, -1)


def rows():
    # Over the first half of the line, the Monte Carlo covariance has a standard error near 0.02.
    miss = np.abs(by_quadrature() - by_monte_carlo())[:500].max()
    assert miss < 0.08, miss
    (ours,) = best_times(by_quadrature, rounds=200)
    (theirs,) = best_times(by_monte_carlo, rounds=3)
    yield speedup_row(
        "Covariance of ln K at 1,000 lags, from a new model",
        f"Monte Carlo of {REALIZATIONS:,} fields by xgsg's own simulation",
        1000,
        ours,
        theirs,
    )
    new_model().sensitivity(samples=256)
    (seconds,) = best_times(lambda: new_model().sensitivity(), rounds=3)
    yield Row(
        "Sobol indices of ln K: 9 parameters, 14 outputs, 90,112 models",
        "",
        "none",
        duration(seconds),
        True,
    )
