"""Log conductivity from GMIX inputs, against a direct simulation of two points."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import xgsg
from xgsg import GMIX, GSG, Exponential, Gaussian, Lognormal
from xgsg.conductivity import LogConductivity, log_grain_size
from xgsg.conductivity.parameters import draw, parameters_of
from xgsg.conductivity.response import Response

ONE, INDICATOR = Exponential(1), Exponential(3)
POROSITY = GMIX(0.3, (-0.65, -0.85), (0.05**2, 0.025**2), (ONE, ONE), INDICATOR)
GRAINS = GMIX(0.3, (-7.5, -8.2), (0.1, 0.2), (ONE, ONE), INDICATOR)
CASES = {
    "mixed porosity": (POROSITY, GSG(Lognormal(1.7), 0.4, -8, ONE), 0.6, None),
    "mixed grains": (GSG(Lognormal(1.8), 0.03, -0.8, ONE), GRAINS, -0.6, None),
    "shared": (POROSITY, GRAINS, 0.8, "shared"),
    "opposite": (POROSITY, replace(GRAINS, weight=0.7), 0.8, "opposite"),
    "independent": (POROSITY, replace(GRAINS, weight=0.55), 0.45, "independent"),
}


def model_of(name, **options):
    *arguments, facies = CASES[name]
    return LogConductivity(*arguments, facies=facies, **options)


def two_points(name, lag, count=600_000):
    """Draw ln K at two points, from one covariance matrix and a two-state Markov chain."""
    porosity, grains, strength, facies = CASES[name]
    rng, sizes = np.random.default_rng(0), [1 + isinstance(m, GMIX) for m in (porosity, grains)]
    meet = {"shared": np.eye(2), "opposite": np.eye(2)[::-1]}.get(facies, np.ones(sizes))
    within = np.block([[np.eye(sizes[0]), strength * meet], [strength * meet.T, np.eye(sizes[1])]])
    matrix = np.kron(within, [[1, np.exp(-lag)], [np.exp(-lag), 1]])
    gaussians = rng.multivariate_normal(np.zeros(len(matrix)), matrix, count).T.reshape(
        -1, 2, count
    )

    def chain(weight):
        here, fresh = rng.random((2, count)) < weight
        return np.array([here, np.where(rng.random(count) < np.exp(-lag / 3), here, fresh)])

    def values(model, parts, is_a):
        if isinstance(model, GSG):
            factors = rng.lognormal(0, 2 - model.subordinator.shape, (2, count))
            return model.location + model.scale * factors * parts[0]
        return np.where(
            is_a, *(model.means[k] + model.variances[k] ** 0.5 * parts[k] for k in (0, 1))
        )

    first = chain(0.3)
    second = {"shared": first, "opposite": ~first}.get(facies, chain(getattr(grains, "weight", 0)))
    b, c = values(porosity, gaussians, first), values(grains, gaussians[sizes[0] :], second)
    return np.log(8.4e-3 * 9.80665e6) + 2 * np.log(np.abs(1 + b)) + 2 * c


def assert_mean_is(samples, expected):
    assert abs(samples.mean() - expected) < 4 * samples.std() / np.sqrt(samples.size)


@pytest.mark.parametrize("name", CASES)
def test_statistics_are_those_of_two_simulated_points(name):
    model, (here, there) = model_of(name), two_points(name, 0.7)
    assert_mean_is(here, model.mean())
    assert_mean_is((here - model.mean()) ** 2, model.variance())
    assert_mean_is((here - model.mean()) * (there - model.mean()), model.covariance(0.7))
    assert model.nugget() == pytest.approx(model.variogram(1e-12), abs=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_simulated_fields_have_the_statistics(name):
    model = model_of(name)
    fields = model.simulate({"x": 0.5 * np.arange(3000)}, 100, seed=0)
    assert fields.correlation_error < 1e-9
    centred = fields.values - model.mean()
    assert_mean_is(centred.mean(axis=1), 0)
    for step in (0, 1, 6):
        products = centred[:, step:] * centred[:, : 3000 - step]
        assert_mean_is(products.mean(axis=1), model.covariance(0.5 * step))


def test_equal_components_are_one_gaussian_field_at_a_point():
    grains = GSG(Lognormal(1.7), 0.4, -8, ONE)
    mixed = LogConductivity(GMIX(0.3, (-0.8, -0.8), (9e-4, 9e-4)), grains, 0.5)
    plain = LogConductivity(GSG(Lognormal(2), 0.03, -0.8), grains, 0.5)
    assert (mixed.mean(), mixed.variance()) == pytest.approx((plain.mean(), plain.variance()))


def test_constant_porosity_leaves_the_covariance_of_the_mixture():
    grains = replace(GRAINS, correlations=(Gaussian(2, nugget=0.2), ONE))
    model, lags = LogConductivity(GSG(Lognormal(2), 1e-9, -0.8, ONE), grains), np.arange(5.0)
    np.testing.assert_allclose(model.covariance(lags), 4 * grains.covariance(lags))
    assert model.integral_scale() == pytest.approx(grains.integral_scale)
    assert model.nugget() == pytest.approx(4 * grains.nugget)


def test_the_integral_scale_integrates_the_covariance_in_any_direction():
    layers = {"indicator": Exponential(6, ratio=0.1)}
    model = LogConductivity(
        replace(POROSITY, **layers), replace(GRAINS, **layers), 0.5, facies="shared"
    )
    for axis in "xy":
        area = integrate.quad(lambda h, axis=axis: model.covariance({axis: h}), 0, np.inf)[0]
        assert model.integral_scale(axis) == pytest.approx(area / model.variance())


def test_unphysical_porosity_and_the_series():
    assert model_of("shared").unphysical_probability() == pytest.approx(
        0.3 * stats.norm.cdf(-7) + 0.7 * stats.norm.cdf(-6)
    )
    series = model_of("shared", method="series")
    assert series.variance() == pytest.approx(model_of("shared").variance(), abs=1e-6)


def test_the_response_is_that_of_models_built_one_by_one():
    problem, lags = model_of("shared")._problem, np.array([0.3, 2.0])
    parameters = parameters_of(problem)
    varied = {each.name: 0.02 for each in parameters} | {"cross_AA_length": 0, "cross_BB_length": 0}
    draws = draw(parameters, varied, np.random.default_rng(0).random((len(parameters), 3)))
    for column, ours in zip(draws.T, Response(problem, draws, lags, None)(draws).T, strict=True):
        named = dict(zip((each.name for each in parameters), column, strict=True))
        named |= {
            "grain_size_A_location": named["grain_size_step"] - 8,
            "grain_size_B_location": -8,
        }
        inputs = [
            GMIX(
                named["facies_weight"],
                [named[f"{field}_{k}_location"] for k in "AB"],
                [named[f"{field}_{k}_scale"] ** 2 for k in "AB"],
                [Exponential(named[f"{field}_{k}_length"]) for k in "AB"],
                Exponential(named["facies_length"]),
            )
            for field in ("porosity", "grain_size")
        ]
        one = LogConductivity(*inputs, named["cross_correlation"], ONE, facies="shared")
        assert ours == pytest.approx([one.variance(), one.integral_scale(), *one.covariance(lags)])


def test_the_figure_names_each_parameter_of_two_mixtures():
    result = model_of("independent").sensitivity([1], {"porosity_facies_weight": 0.1}, samples=256)
    figure = result.assign(parameter_spread=result["parameter_spread"] + 1).gsg.plot()
    titles = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert len(set(titles)) == result.sizes["parameter"] == 20
    assert {"Scale of $C$ in A", "Facies weight of $B$", "Cross length in AB"} <= set(titles)
    plt.close(figure)


def test_densities_of_the_outputs_against_a_closed_form():
    # With constant porosity the covariance at h is 4 s^2 exp(-h), and s is uniform on 0.2 to 0.4.
    model = LogConductivity(GSG(Lognormal(2), 1e-9, -0.8, ONE), GSG(Lognormal(2), 0.3, -8, ONE))
    result = model.sensitivity([1, 2], {"grain_size_scale": stats.uniform(0.2, 0.2)}, samples=4096)
    for name, factor in (("variance", 4), ("covariance", 4 * np.exp(-result["lag"]))):
        exact = 1 / (0.4 * np.sqrt(result[f"{name}_bin_center"] * factor))
        np.testing.assert_allclose(result[f"{name}_density"] / exact, 1, atol=0.1)
    assert result["integral_scale_density"].isnull().all()


def test_fits_of_two_logs_on_shared_facies():
    depth = {"depth": 0.25 * np.arange(20_000)}
    grains = replace(GRAINS, means=(-6.5, -9))
    # One seed gives both logs the same indicator, and the same Gaussian fields.
    b, c = (xgsg.simulate(each, depth, seed=0) for each in (POROSITY, grains))
    c = log_grain_size(np.exp(c), units="m")
    fits = [each.gsg.fit("gmix", max_lag=5, starts=4) for each in (b, c)]
    model = LogConductivity(*fits, 0.0, facies="shared")
    assert isinstance(model.porosity_term, GMIX)
    expected = LogConductivity(POROSITY, grains, facies="shared").variance()
    assert model.variance() == pytest.approx(expected, rel=0.1)
    with pytest.raises(ValueError, match="fit of a length"):
        LogConductivity(fits[0], c.assign_attrs(units="mm").gsg.fit("gmix", starts=2))


def test_simulation_does_not_depend_on_chunks():
    model, grid = model_of("independent"), {"y": 12, "x": 16}
    xr.testing.assert_identical(model.simulate(grid, 3, 0, chunks=1), model.simulate(grid, 3, 0))


@pytest.mark.parametrize(
    ("arguments", "facies", "message"),
    [
        ((POROSITY, GRAINS), None, "need facies="),
        ((POROSITY, GRAINS), "same", "Unknown facies"),
        ((POROSITY, GRAINS), "opposite", "not the same facies"),
        ((POROSITY, GRAINS, 0.6), "independent", "at most 0.5"),
        ((POROSITY, GSG(Lognormal(2), 1, -8), 0.8), None, "at most 0.707"),
        ((POROSITY, GSG(Lognormal(2), 1, -8)), "shared", "Leave it out"),
        ((POROSITY, replace(GRAINS, indicator=Gaussian(3))), "shared", "one indicator"),
        ((replace(POROSITY, means=(-0.5, -1.2)), GRAINS), "shared", "must exceed -1"),
    ],
)
def test_mistakes(arguments, facies, message):
    with pytest.raises(ValueError, match=message):
        LogConductivity(*arguments, facies=facies)
