"""Nothing that crosses the GSTools bridge depends on the unit of length."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xgsg
from xgsg.models.gstools_bridge import as_correlation

gstools = pytest.importorskip("gstools")
UNITS = pytest.mark.parametrize("unit", [1e-12, 1e-9, 1e9])
LAGS = np.array([0.0, 2, 5, 20])
OURS = [
    lambda unit: xgsg.TPV(0.3, 5 * unit, 200 * unit, nugget=0.1),
    lambda unit: xgsg.TPV(0.7, 5 * unit, 200 * unit, "gaussian"),
    lambda unit: xgsg.Spherical(9 * unit, nugget=0.2),
    lambda unit: xgsg.Matern(9 * unit, 1.5),
]
THEIRS = [
    lambda unit: gstools.TPLStable(2, len_scale=9 * unit, len_low=3 * unit, hurst=0.4, alpha=1.5),
    lambda unit: gstools.Stable(2, len_scale=9 * unit),
    lambda unit: gstools.TPLExponential(2, len_scale=9 * unit, len_low=3 * unit, hurst=0.7),
]


@UNITS
@pytest.mark.parametrize("make", OURS)
def test_exported_models(make, unit):
    ours, reference = make(unit), make(1.0).to_gstools()
    theirs = pickle.loads(pickle.dumps(ours.to_gstools()))
    assert_allclose(theirs.vario_nugget(LAGS * unit), ours.complement(LAGS * unit), rtol=1e-7)
    assert_allclose(theirs.cov_nugget(LAGS * unit), ours(LAGS * unit), atol=1e-9)
    assert_allclose(theirs.spectrum(0.1 / unit) / unit**2, reference.spectrum(0.1), rtol=1e-7)
    assert theirs.integral_scale / unit == pytest.approx(reference.integral_scale)
    assert theirs == ours.to_gstools() != make(1.5 * unit).to_gstools()
    assert type(as_correlation(theirs)) is type(ours)


@UNITS
@pytest.mark.parametrize("make", THEIRS)
def test_imported_models(make, unit):
    ours = as_correlation(make(unit))
    assert_allclose(ours(LAGS * unit), make(1.0).correlation(LAGS), rtol=1e-9)
    assert ours.integral_scale / unit == pytest.approx(make(1.0).integral_scale)
    assert len({ours, as_correlation(make(unit)), as_correlation(make(2 * unit))}) == 2


def test_components_of_nanometre_lengths_are_simulated_apart():
    def field(unit):
        short, long = (gstools.Stable(1, len_scale=length * unit) for length in (1, 6))
        model = xgsg.GMIX(0.5, (0, 3), (1, 1), (short, long), xgsg.Exponential(4 * unit))
        return xgsg.simulate(model, {"x": np.arange(64) * unit}, seed=0).values

    assert_allclose(field(1e-9), field(1.0), atol=1e-6)
