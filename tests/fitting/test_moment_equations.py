import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from xgsg.fitting.gsg import moment_equations as equations
from xgsg.fitting.gsg.families import FAMILIES, as_family

MOMENTS = {
    "lognormal": lambda alpha, q: mpmath.exp((q * (2 - alpha)) ** 2 / 2),
    "pareto": lambda a, q: a / (a - q),
    "gamma": mpmath.rf,
}
SHAPES = {"lognormal": (0.3, 1.98), "pareto": (4.01, 60), "gamma": (0.05, 500)}


def exact_moments(moment, scale, rho):
    """M2, M4, m2 and m4, from the papers' formulas."""
    u1, u2, u3, u4 = (moment(q) for q in (1, 2, 3, 4))
    fourth = 6 * scale**4 * (u4 - 4 * u3 * u1 * rho + u2**2 * (1 + 2 * rho**2))
    exact = scale**2 * u2, 3 * scale**4 * u4, 2 * scale**2 * (u2 - u1**2 * rho), fourth
    return [np.float64(each) for each in exact]


@pytest.mark.parametrize("name", FAMILIES)
@given(place=st.floats(0, 1), rho=st.floats(-0.9, 0.99999), power=st.integers(-9, 6))
def test_exact_moments_give_back_the_parameters(name, place, rho, power):
    family, (low, high), scale = FAMILIES[name], SHAPES[name], 1.3 * 10.0**power
    shape = low * (high / low) ** place
    with mpmath.workdps(40):
        moments = exact_moments(
            lambda q: MOMENTS[name](mpmath.mpf(shape), q), mpmath.mpf(scale), mpmath.mpf(rho)
        )
    variance, marginal_fourth, second, fourth = moments
    for spread in (
        equations.solve_marginal(family, variance, marginal_fourth),
        equations.solve_increments(family, variance, second, fourth),
    ):
        assert family.shape_at(spread) == pytest.approx(shape, rel=1e-8)
        assert equations.scale_from_variance(family, spread, variance) == pytest.approx(
            scale, rel=1e-8, abs=0
        )
        assert equations.rho_from_variogram(family, spread, variance, second) == pytest.approx(
            rho, abs=1e-8
        )


@pytest.mark.parametrize("shape", [0.8, 2.5, 12])
def test_a_scipy_family_gives_back_its_shape(shape):
    family = as_family(stats.weibull_min)
    variance, _, second, fourth = exact_moments(lambda q: special.gamma(1 + q / shape), 2.0, 0.7)
    spread = equations.solve_increments(family, variance, second, fourth)
    assert family.shape_at(spread) == pytest.approx(shape, rel=1e-7)


@pytest.mark.parametrize(
    ("deviation", "excess", "name", "shape", "scale"),
    [
        # The Maroon well: WE-NEED deliverable D1.2 (2017), from its rounded inputs.
        (6.4, 0.64, "lognormal", "1.78", "6.10"),
        (6.4, 0.64, "gamma", "19.2", "0.325"),
        # The Ahwaz well: Siena et al. (2020), Table 1, with the kurtosis that its k = 46.12 gives.
        (8.35, 3 * (4 * 46.12 + 6) / (46.12 * 47.12), "lognormal", "1.86", "8.18"),
        (8.35, 3 * (4 * 46.12 + 6) / (46.12 * 47.12), "pareto", "9.05", "7.37"),
        (8.35, 3 * (4 * 46.12 + 6) / (46.12 * 47.12), "gamma", "46.12", "0.18"),
    ],
)
def test_published_wells(deviation, excess, name, shape, scale):
    family = FAMILIES[name]
    spread = equations.solve_marginal(family, deviation**2, (3 + excess) * deviation**4)
    found = family.shape_at(spread), equations.scale_from_variance(family, spread, deviation**2)
    for value, printed in zip(found, (shape, scale), strict=True):
        assert f"{value:.{len(printed.split('.')[1])}f}" == printed


@pytest.mark.parametrize("name", FAMILIES)
def test_light_tails_take_the_gaussian_limit(name):
    spread = equations.solve_increments(
        FAMILIES[name], 1.0, np.array([0.5, np.nan]), np.array([0.7, np.nan])
    )
    np.testing.assert_array_equal(spread, [0, np.nan])
    assert FAMILIES[name].with_spread(0.0).is_gaussian
