import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xgsg
from xgsg.conductivity import hydraulic_conductivity, log_grain_size, porosity_term

G_OVER_NU = 9.80665 / 1e-6


def log(values, unit=None):
    depth = 100 + 0.5 * np.arange(len(values))
    return xr.DataArray(values, {"depth": depth}, attrs={"units": unit} if unit else {})


@pytest.mark.parametrize(
    ("formula", "factor"),
    [
        ("terzaghi", 8.4e-3 * (0.17 / 0.7 ** (1 / 3)) ** 2),
        ("kozeny-carman", 8.3e-3 * 0.3**3 / 0.7**2),
        ("Kozeny_Carman", 8.3e-3 * 0.3**3 / 0.7**2),
        ("hazen", 6e-4 * (1 + 10 * (0.3 - 0.26))),
    ],
)
def test_formulas(formula, factor):
    value = hydraulic_conductivity(0.3, 0.2, formula, d10_units="mm")
    assert value == pytest.approx(factor * G_OVER_NU * 2e-4**2, rel=1e-13)


def test_beyer_and_constants():
    options = {"formula": "beyer", "d10_units": "mm", "beta": 5.2e-4, "viscosity": 1.3e-6}
    with pytest.warns(UserWarning, match="2 of 4 uniformity values"):
        values = hydraulic_conductivity(d10=0.2, uniformity=[5, 1, 0.5, 500], **options)
    unit = 5.2e-4 * 9.80665 / 1.3e-6 * 4e-8
    np.testing.assert_allclose(values / unit, [2, math.log10(500), np.nan, np.nan])


@given(st.floats(0.17, 0.99), st.floats(0.1, 3), st.sampled_from([("terzaghi", 2), ("hazen", 1)]))
def test_the_two_terms_make_up_log_conductivity(porosity, d10, formula):
    name, exponent = formula
    terms = exponent * np.log1p(porosity_term(porosity, name)) + 2 * log_grain_size(d10, units="mm")
    value = hydraulic_conductivity(porosity, d10, name, d10_units="mm", beta=1e-3)
    assert np.log(value) == pytest.approx(np.log(1e-3 * G_OVER_NU) + terms, abs=1e-11)


@pytest.mark.parametrize(
    ("porosity_unit", "whole", "size_unit", "metre"),
    [("%", 100, "mm", 1e3), ("LPU", 100, "µm", 1e6), ("V/V", 1, "m", 1), ("p.u.", 100, "cm", 100)],
)
def test_units_are_honoured(porosity_unit, whole, size_unit, metre):
    porosity, d10 = np.array([0.2, 0.35]), np.array([2e-4, 5e-4])
    result = hydraulic_conductivity(
        log(porosity * whole, porosity_unit), log(d10 * metre, size_unit)
    )
    np.testing.assert_allclose(result, hydraulic_conductivity(porosity, d10, d10_units="m"))
    assert result.attrs["units"] == "m s-1"
    assert result.depth.values.tolist() == [100, 100.5]


def test_lazy_input_stays_lazy_and_warns_when_computed(no_compute):
    porosity, d10 = log([0.2, 0.1, 0.3, 0.4]), log([0.2, 0.3, 0.4, 0.5], "mm")
    with no_compute():
        lazy = hydraulic_conductivity(porosity.chunk(3), d10.chunk(1))
        assert porosity_term(porosity.chunk(3)).chunks and log_grain_size(d10.chunk(3)).chunks
    with pytest.warns(UserWarning, match="outside the range"):
        xr.testing.assert_identical(lazy.compute(), hydraulic_conductivity(porosity, d10))


def test_arrays_broadcast_and_align_by_label():
    porosity, d10 = log([0.2, 0.3, 0.4]), log([0.2, 0.3, 0.4], "mm")
    expected = hydraulic_conductivity(porosity, d10)
    xr.testing.assert_identical(hydraulic_conductivity(porosity, d10[::-1]), expected)
    assert hydraulic_conductivity(porosity.expand_dims(well=2), d10).shape == (2, 3)
    with pytest.raises(ValueError, match="different coordinates along 'depth'"):
        hydraulic_conductivity(porosity, d10[1:])


def test_values_outside_the_range_become_nan_and_the_input_is_untouched():
    porosity = np.array([0.3, 0.13, 0.05, 1.0, np.nan, np.inf])
    before = porosity.copy()
    with pytest.warns(UserWarning, match="3 of 4 porosity values are outside") as caught:
        term = porosity_term(porosity)
    assert np.isnan(term).tolist() == [False] + 5 * [True]
    assert caught[0].filename == __file__
    np.testing.assert_array_equal(porosity, before)
    assert np.isnan(porosity_term(np.ma.masked_equal([30, 99], 99), units="%")[1])
    with pytest.warns(UserWarning, match="2 values of d10 are not positive"):
        assert np.isnan(log_grain_size([1, 0, -1], units="mm")).tolist() == [False, True, True]


def test_likely_mistakes_of_units_are_named():
    with pytest.warns(UserWarning, match="look like a percentage"):
        assert porosity_term(log([22.0, 31.0])).isnull().all()
    with pytest.warns(UserWarning, match="read as percent"):
        porosity_term(log([0.22, 0.31], "%"))
    with pytest.warns(UserWarning, match="Check their units"):
        log_grain_size(log([0.3, 0.5], "m"))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: log_grain_size(log([0.2]).chunk()), ValueError, "d10 has no units"),
        (lambda: hydraulic_conductivity(0.3, 0.2), ValueError, 'd10_units="mm"'),
        (lambda: hydraulic_conductivity(0.3), TypeError, "d10"),
        (lambda: log_grain_size(log([2.0], "phi")), ValueError, "is no length"),
        (lambda: porosity_term(log([2.6], "g/cm3").chunk()), ValueError, "not a known unit"),
        (lambda: porosity_term(0.3, "beyer"), TypeError, "uniformity="),
        (lambda: porosity_term(uniformity=3), TypeError, "takes porosity"),
        (lambda: porosity_term(0.3, "darcy"), ValueError, "'terzaghi'"),
        (lambda: porosity_term(["0.3"]), TypeError, "real numbers"),
        (lambda: porosity_term(log([0.3]).to_dataset(name="phi")), TypeError, "'phi'"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_core_plugs_in_undeclared_percent(data):
    plugs = xgsg.read(data / "cores" / "15_9-19A-CORE.csv", "CPOR")
    with pytest.warns(UserWarning, match="look like a percentage"):
        porosity_term(plugs)
    term = porosity_term(plugs, "kozeny-carman", units="%")
    np.testing.assert_allclose((1 + term) ** 2, (plugs / 100) ** 3 / (1 - plugs / 100) ** 2)
    xr.testing.assert_equal(term.gsg.variogram().pairs, plugs.gsg.variogram().pairs)
