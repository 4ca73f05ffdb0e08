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


def test_fits_of_the_wrong_quantity_are_refused():
    noise = xgsg.simulate(GSG(Lognormal(1.9), correlation=Exponential(3)), {"x": 500}, seed=0)
    noise["x"].attrs["units"] = "m"
    porosity = (30 + 2 * noise).assign_attrs(units="%")
    d10 = np.exp(noise / 4 - 1).assign_attrs(units="mm")
    b, c = porosity_term(porosity).gsg.fit(), log_grain_size(d10).gsg.fit()
    in_feet = c.assign_coords(lag=c.lag.assign_attrs(units="ft"))
    for fits, options, message in [
        ((porosity.gsg.fit(), c), {}, "fit of a percentage"),
        ((b, d10.gsg.fit()), {}, "fit of a length"),
        ((c, b), {}, "swapped"),
        ((b, c), {"grain_size_units": "mm"}, "converted to metres"),
        ((b, in_feet), {}, "lags in m and ft"),
    ]:
        with pytest.raises(ValueError, match=message):
            LogConductivity(*fits, **options)


def test_a_neutron_log(data):
    porosity = xgsg.read(data / "las" / "15-9-19_SR_COMP.LAS", "NEU").sel(depth=slice(4000, 4300))
    term = porosity_term(porosity, "kozeny-carman")
    grains = GSG(Lognormal(2), 1e-9, np.log(2e-4), Exponential(1))
    model = LogConductivity(term.gsg.fit(), grains, formula="kozeny-carman", floor=1e-3)
    sample = np.log(hydraulic_conductivity(porosity, 0.2, "kozeny-carman", d10_units="mm"))
    assert model.mean() == pytest.approx(float(sample.mean()), abs=0.25 * float(sample.std()))
