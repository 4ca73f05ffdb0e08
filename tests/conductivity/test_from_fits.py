import numpy as np
import pytest

import xgsg
from xgsg import GSG, Exponential, Lognormal
from xgsg.conductivity import (
    LogConductivity,
    fit_cross_correlation,
    hydraulic_conductivity,
    log_grain_size,
    porosity_term,
)


def test_from_measurements_to_the_covariance_of_their_conductivity():
    truth = LogConductivity(
        GSG(Lognormal(1.8), 0.15, 0.3, Exponential(4)),
        GSG(Lognormal(1.7), 0.2, -7.5, Exponential(9)),
        0.5,
        formula="hazen",
    )
    fields = truth.pair.simulate({"depth": 200_000}, seed=0)
    porosity = (26 + 10 * fields["first"]).assign_attrs(units="%")
    d10 = (1e3 * np.exp(fields["second"])).assign_attrs(units="mm")
    b, c = porosity_term(porosity, "hazen"), log_grain_size(d10)
    fits = b.gsg.fit(max_lag=40), c.gsg.fit(max_lag=40)
    model = LogConductivity(*fits, fit_cross_correlation(b, c, *fits, max_lag=40), formula="hazen")
    sample = np.log(hydraulic_conductivity(porosity, d10, "hazen"))
    variogram = sample.gsg.variogram(max_lag=40)
    assert model.mean() == pytest.approx(float(sample.mean()), abs=1e-3)
    np.testing.assert_allclose(model.variogram(variogram.distance), variogram.gamma, rtol=0.03)
    assert model.integral_scale() == pytest.approx(truth.integral_scale(), rel=0.05)
    assert LogConductivity(*fits, 0.5, formula="hazen").porosity_term == fits[0].gsg.model()
    with pytest.raises(ValueError, match="Pass formula='hazen'"):
        LogConductivity(*fits)


def test_a_neutron_log(data):
    porosity = xgsg.read(data / "las" / "15-9-19_SR_COMP.LAS", "NEU").sel(depth=slice(4000, 4300))
    term = porosity_term(porosity, "kozeny-carman")
    grains = GSG(Lognormal(2), 1e-9, np.log(2e-4), Exponential(1))
    model = LogConductivity(term.gsg.fit(), grains, formula="kozeny-carman", floor=1e-3)
    sample = np.log(hydraulic_conductivity(porosity, 0.2, "kozeny-carman", d10_units="mm"))
    assert model.mean() == pytest.approx(float(sample.mean()), abs=0.25 * float(sample.std()))
