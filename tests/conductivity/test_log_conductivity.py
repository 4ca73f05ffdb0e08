import pickle
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import xgsg
from tests.conductivity import cases, reference
from tests.conductivity.cases import case
from xgsg import GSG, Exponential, Gamma, Lognormal, Pareto
from xgsg.conductivity import LogConductivity
from xgsg.conductivity.quadrature import by_quadrature
from xgsg.models import as_subordinator

GRAINS = GSG(Lognormal(1.9), 0.4, -8, Exponential(1))
unphysical = pytest.mark.filterwarnings("ignore:This model puts")


def row(model):
    variance = model.variance()
    return (
        variance,
        variance - model.nugget(),
        *model.covariance([0.1, 1, 3]),
        model.integral_scale(),
    )


@pytest.mark.parametrize(("name", "floor"), reference.QUADRATURE)
def test_quadrature_matches_the_reference(name, floor):
    model = case(name, floor=floor)
    mean_log = (model.mean() - np.log(8.4e-3 * 9.80665 / 1e-6)) / 2 + 7.385
    assert (*row(model), mean_log) == pytest.approx(reference.QUADRATURE[name, floor], abs=1e-8)


@pytest.mark.filterwarnings("ignore:The series diverges")
@pytest.mark.parametrize(("name", "order"), reference.SERIES)
def test_series_matches_the_reference(name, order):
    assert row(case(name, order=order)) == pytest.approx(reference.SERIES[name, order], abs=1e-8)


@pytest.mark.parametrize(
    ("name", "monte_carlo", "smallest", "probability"),
    [
        # The Monte Carlo variances are from Table 3 of Harrison et al. (2024).
        ("TC1", 0.860, 14, 8.7555226e-07),
        ("TC2", 1.125, 16, 8.7555226e-07),
        ("TC3", 3.656, 8, 0.0015984769),
        ("TC4", 4.781, 8, 0.0015984769),
    ],
)
def test_published_cases(name, monte_carlo, smallest, probability, recwarn):
    assert case(name).variance() == pytest.approx(monte_carlo, rel=0.015)
    assert case(name).unphysical_probability() == pytest.approx(probability, rel=1e-6)
    assert case(name, method="series").series_order == smallest
    assert case(name, order=smallest + 1).variance() == case(name, method="series").variance()
    assert not recwarn
    with pytest.warns(UserWarning, match=f"smallest term is of order {smallest}"):
        case(name, order=smallest + 2)


@unphysical
@pytest.mark.parametrize("subordinator", [Lognormal(2), Lognormal(0.5), Pareto(1.5), Gamma(0.3)])
@pytest.mark.parametrize("scale", [0.004, 0.2])
def test_unphysical_probability_is_that_of_the_porosity_term(subordinator, scale):
    term = GSG(subordinator, scale, -0.9)
    ours = LogConductivity(term, GRAINS).unphysical_probability()
    assert ours == pytest.approx(term.cdf(-1), rel=1e-7, abs=0)


def test_series_error_is_its_last_term():
    step = case("TC4", order=8).variance() - case("TC4", order=6).variance()
    assert case("TC4", method="series").truncation_error() == pytest.approx(step)


@pytest.mark.parametrize("subordinator", [Lognormal(2), Gamma(4), Gamma(1e6), Pareto(30)])
@pytest.mark.parametrize("formula", ["terzaghi", "hazen"])
def test_series_and_quadrature_agree_on_mild_fields(subordinator, formula):
    term = GSG(subordinator, 0.004 / subordinator.moment(1), -0.8, xgsg.Gaussian(1))
    grains = replace(GRAINS, scale=0.02, correlation=xgsg.Gaussian(1))
    exact = LogConductivity(term, grains, -0.7, formula=formula)
    series = replace(exact, method="series")
    assert (*row(series), series.mean()) == pytest.approx((*row(exact), exact.mean()), rel=1e-7)


@pytest.mark.parametrize(
    ("subordinator", "distribution"),
    [
        (Lognormal(1.999), stats.lognorm(0.001)),
        (Lognormal(0.8), stats.lognorm(1.2)),
        (Pareto(1.5), stats.pareto(1.5)),
        (Pareto(6), stats.pareto(6)),
        (Gamma(0.5), stats.gamma(0.5)),
        (Gamma(40), stats.gamma(40)),
        (stats.uniform(0.5, 1), stats.uniform(0.5, 1)),
    ],
)
@pytest.mark.parametrize(("spread", "floor"), [(0.2, None), (0.04, 0.005)])
def test_quadrature_matches_the_other_order_of_integration(
    subordinator, distribution, spread, floor
):
    scale = spread / distribution.mean()
    ours = by_quadrature(as_subordinator(subordinator), 0.1, scale, floor)
    mean, variance, terms = cases.moments_the_other_way_round(distribution, 0.1, scale, floor, 8)
    assert (ours.mean, ours.variance, ours.slope, *ours.weights[:8]) == pytest.approx(
        (mean, variance, terms[0], *terms**2), abs=1e-7
    )


@unphysical
@pytest.mark.parametrize("floor", [None, 0.005])
def test_a_gaussian_porosity_term_has_no_nugget_and_is_right_at_short_lags(floor):
    grains = GSG(Lognormal(2), 1e-9, -8, Exponential(1))
    model = LogConductivity(GSG(Lognormal(2), 0.06, -0.9, Exponential(1)), grains, floor=floor)
    assert model.nugget() == 0
    for lag in (1e-5, 1e-3, 0.01, 0.1, 1):
        exact = 4 * cases.gaussian_covariance(0.1, 0.06, floor, np.exp(-lag))
        bound = model.truncation_error() * np.exp(-129 * lag) + 1e-8
        assert abs(model.covariance(lag) - exact) < min(bound, 2e-4)


def test_the_nugget_vanishes_smoothly_towards_the_gaussian_limit():
    terms = [GSG(Lognormal(2 - gap), 0.04, -0.9, Exponential(1)) for gap in (1e-3, 1e-5)]
    grains = replace(GRAINS, subordinator=Lognormal(2))
    wide, narrow = (LogConductivity(term, grains).nugget() for term in terms)
    # The subordinator blurs a logarithmic singularity, so the nugget is linear in its spread.
    assert wide / narrow == pytest.approx(100, rel=0.01)


@pytest.mark.parametrize(
    "correlation",
    [
        xgsg.Gaussian(2),
        xgsg.Spherical(2),
        xgsg.Matern(2, 0.3),
        xgsg.TPV(0.3, 0.01, 3),
        Exponential(2, nugget=0.3),
    ],
    ids=repr,
)
def test_integral_scale_and_nugget_follow_from_the_covariance(correlation):
    term = GSG(Gamma(6), 0.006, -0.85, correlation)
    model = LogConductivity(term, replace(GRAINS, correlation=correlation), 0.6)
    lags = np.geomspace(1e-12, 300, 4001)
    area = integrate.simpson(model.covariance(lags) * lags, x=np.log(lags))
    assert model.integral_scale() == pytest.approx(area / model.variance(), rel=1e-6)
    assert model.variogram(1e-30) == pytest.approx(model.nugget(), rel=1e-9)
    assert model.covariance(0) == model.variance()


@settings(max_examples=40)
@unphysical
@given(
    st.floats(0.8, 2),
    st.floats(1e-4, 0.2),
    st.floats(-1, 1),
    st.sampled_from([None, 1e-4, 0.05]),
    st.sampled_from([1e-9, 1.0, 1e6]),
)
def test_covariance_is_valid_in_any_unit(shape, scale, strength, floor, unit):
    def model(length):
        term = GSG(Lognormal(shape), scale, -0.9, Exponential(length))
        grains = replace(GRAINS, correlation=term.correlation)
        return LogConductivity(term, grains, strength, floor=floor)

    lags = 0.05 * np.subtract.outer(np.arange(30), np.arange(30))
    matrix = model(unit).covariance(lags * unit)
    assert np.linalg.eigvalsh(matrix).min() >= model(unit).nugget() * (1 - 1e-9) >= 0
    assert matrix == pytest.approx(model(1).covariance(lags), rel=1e-9)
    assert model(unit).integral_scale() / unit == pytest.approx(model(1).integral_scale(), rel=1e-9)


def test_anisotropy():
    tilted = Exponential(4, ratio=0.25, angle=90)
    model = LogConductivity(
        replace(case("TC4").porosity_term, correlation=tilted),
        replace(case("TC4").log_grain_size, correlation=tilted),
        0.5,
    )
    plain = case("TC4")
    assert [model.integral_scale(way) for way in (None, "y", 90, "x", {"x": -3})] == pytest.approx(
        plain.integral_scale() * np.array([4, 4, 4, 1, 1])
    )
    assert model.covariance({"x": 0.6, "y": 3.2}) == pytest.approx(plain.covariance(1))
    crossed = LogConductivity(
        model.porosity_term, replace(GRAINS, correlation=replace(tilted, angle=0))
    )
    assert crossed.covariance({"x": 1}) > 0
    for ambiguous in (crossed.integral_scale, lambda: crossed.covariance(1)):
        with pytest.raises(ValueError, match="different major axes"):
            ambiguous()


def test_labelled_and_lazy_lags(no_compute):
    lag = xr.DataArray([0, 0.1, np.nan, np.inf, -1], dims="lag", attrs={"units": "m"})
    with no_compute():
        lazy = case("TC4").covariance(lag.chunk(2))
    assert lazy.attrs == {"long_name": "covariance of ln K", "units": "1"}
    np.testing.assert_allclose(lazy, [4.8433629, 4.30736437, np.nan, 0, 1.7413004], rtol=1e-7)
    many = np.linspace(0, 1, 10_001)
    assert case("TC4").covariance(many)[[1000, -1]] == pytest.approx([4.30736437, 1.7413004])


def test_grain_size_units_move_only_the_mean():
    metres = case("TC4")
    grains = replace(metres.log_grain_size, location=-7.385 + np.log(1000))
    millimetres = replace(metres, log_grain_size=grains, grain_size_units="mm")
    assert millimetres.mean() == pytest.approx(metres.mean())
    assert millimetres.variance() == metres.variance()
    with pytest.warns(UserWarning, match='grain_size_units="mm"'):
        replace(metres, log_grain_size=grains).mean()


def test_models_without_correlations_give_the_variance():
    full = case("TC4")
    bare = LogConductivity(
        *(replace(m, correlation=None) for m in (full.porosity_term, full.log_grain_size)), 0.5
    )
    assert bare.variance() == full.variance()
    with pytest.raises(ValueError, match="both models to have a correlation"):
        bare.covariance(1)


def test_is_a_value():
    model = case("TC4", floor=0.005)
    assert pickle.loads(pickle.dumps(model)) == model
    assert len({model, case("TC4", floor=0.005), case("TC4")}) == 2


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"method": "quadratur"}, ValueError, "Did you mean 'quadrature'"),
        ({"formula": "hazan"}, ValueError, "Did you mean 'hazen'"),
        ({"method": "quadrature", "order": 4}, ValueError, "no order"),
        ({"order": 1}, ValueError, "at least 2"),
        ({"order": 62}, ValueError, "at most 60"),
        ({"order": 4, "floor": 0.01}, ValueError, "no floor"),
        ({"floor": 0.2}, ValueError, "below the location"),
        ({"floor": 0}, ValueError, "floor"),
        ({"beta": -1}, ValueError, "beta"),
        ({"grain_size_units": "phi"}, ValueError, "must be a length"),
        ({"cross_correlation": 1.2}, ValueError, "cross_correlation must lie"),
        ({"cross_model": Exponential(5)}, ValueError, "at most 0.2"),
        ({"porosity_term": 0.3}, TypeError, "porosity_term must be an xgsg.GSG"),
        ({"porosity_term": GSG(Lognormal(2), 0.1, -1.2)}, ValueError, "must exceed -1"),
        ({"log_grain_size": GSG(Pareto(2))}, ValueError, "infinite variance"),
        ({"porosity_term": GSG(Pareto(5), 0.01, -0.9), "order": 6}, ValueError, "Lower the order"),
    ],
)
def test_bad_arguments(changes, error, message):
    with pytest.raises(error, match=message):
        replace(case("TC4"), **changes)


def test_doubtful_porosity_terms_warn():
    with pytest.warns(UserWarning, match="porosity itself"):
        LogConductivity(GSG(Lognormal(2), 0.03, 0.25), GRAINS)
    with pytest.warns(UserWarning, match="probability 0.16"):
        LogConductivity(GSG(Lognormal(2), 0.1, -0.9), GRAINS)
