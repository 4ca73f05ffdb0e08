"""A user's own formula, against plain arithmetic and independent integrals."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from tests.conductivity.cases import case, gaussian_covariance
from xgsg import GSG, Exponential, Lognormal
from xgsg.conductivity import Formula, LogConductivity, hydraulic_conductivity, porosity_term

OWN = Formula("own", 2e-4, lambda porosity: porosity / (1 - porosity), 3.3, 1.6)
CONSTANT = 2e-4 * 9.80665 / 1e-6


@pytest.fixture(scope="module")
def model():
    porosity = GSG(Lognormal(2), 0.05, -0.55, Exponential(1))
    grains = GSG(Lognormal(1.7), 0.3, -1.5, Exponential(1))
    return LogConductivity(porosity, grains, -0.6, formula=OWN, grain_size_units="mm")


def test_values_are_those_of_the_formula_and_stay_lazy(no_compute):
    porosity = xr.DataArray([20, np.nan, 45], dims="core", attrs={"units": "%"})
    with no_compute():
        found = hydraulic_conductivity(porosity.chunk(1), 0.3, OWN, d10_units="mm")
    np.testing.assert_allclose(found, CONSTANT * (porosity / (100 - porosity)) ** 3.3 * 3e-4**1.6)
    np.testing.assert_allclose(porosity_term(porosity, OWN), porosity / (100 - porosity) - 1)
    assert found.long_name == "hydraulic conductivity by the own formula"


def test_a_copy_of_a_named_formula_gives_its_results():
    copy = Formula("copy", 8.4e-3, lambda p: (p - 0.13) / (1 - p) ** (1 / 3), 2, limits=(0.13, 1))
    own, named = case("TC4", formula=copy), case("TC4")
    for name in ("mean", "variance", "nugget", "integral_scale"):
        assert getattr(own, name)() == getattr(named, name)()


def test_statistics_are_those_of_independent_integrals(model):
    normal, ends = stats.norm(), {"lb": -8, "ub": 8}
    mean = normal.expect(lambda z: np.log(0.45 + 0.05 * z), **ends)
    square = normal.expect(lambda z: np.log(0.45 + 0.05 * z) ** 2, **ends)
    slope = normal.expect(lambda z: z * np.log(0.45 + 0.05 * z), **ends)
    spread, rho = 1.6 * 0.3 * np.exp(0.3**2 / 2), np.exp(-0.5)
    cross = 2 * -0.6 * 3.3 * slope * spread
    assert model.mean() == pytest.approx(np.log(CONSTANT) + 3.3 * mean + 1.6 * (np.log(1e-3) - 1.5))
    variance = 3.3**2 * (square - mean**2) + spread**2 * np.exp(0.3**2) + cross
    assert model.variance() == pytest.approx(variance)
    covariance = 3.3**2 * gaussian_covariance(0.45, 0.05, None, rho) + (spread**2 + cross) * rho
    assert model.covariance(0.5) == pytest.approx(covariance)


def test_simulated_fields_are_the_formula_of_the_simulated_inputs(model):
    inputs = model.pair.simulate({"x": 50}, seed=3)
    porosity = (1 + inputs["first"]) / (2 + inputs["first"])
    expected = hydraulic_conductivity(porosity, np.exp(inputs["second"]), OWN, d10_units="mm")
    np.testing.assert_allclose(model.simulate({"x": 50}, seed=3), np.log(expected))


def test_a_fit_remembers_its_formula(model):
    porosity = 0.3 + 0.02 * model.pair.simulate({"x": 600}, seed=0)["second"]
    fit = porosity_term(porosity, OWN).gsg.fit()
    assert LogConductivity(fit, model.log_grain_size, formula=OWN).variance() > 0
    with pytest.raises(ValueError, match="fit of the porosity term of the own formula"):
        LogConductivity(fit, model.log_grain_size)


def test_a_base_that_is_not_positive_gives_nan_and_a_warning():
    with pytest.warns(UserWarning, match="not a positive number for 1 porosity values"):
        found = porosity_term([0.1, 0.3], Formula("shifted", 1, lambda porosity: porosity - 0.2))
    np.testing.assert_allclose(found, [np.nan, -0.9])


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Formula(np.sqrt, 1, "root"), TypeError, "takes a title"),
        (lambda: Formula("a", 1, np.sqrt, exponent=0), ValueError, "exponent"),
        (lambda: Formula("a", 1, np.sqrt, limits=(0, 60)), ValueError, "not a percentage"),
        (lambda: Formula("a", 1, np.sqrt, limits=(0.5, 0.2)), ValueError, "upper of limits"),
        (lambda: Formula("a", 1, np.sqrt, grain_sizes=1e-3), ValueError, "a pair"),
        (lambda: porosity_term(0.3, np.sqrt), TypeError, "conductivity.Formula"),
    ],
)
def test_mistakes(make, error, message):
    with pytest.raises(error, match=message):
        make()
