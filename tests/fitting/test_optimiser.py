"""The maximiser of likelihoods on histograms, against closed forms and SciPy's optimisers."""

import numpy as np
import pytest
from scipy import optimize, special

from xgsg.fitting.optimiser import FLOOR, Problem, maximise, pointwise
from xgsg.kernels.dogleg import dogleg

PLACES = np.linspace(-2, 2, 12)
TERMS = np.array([[PLACES + row, PLACES**2, np.sin(row + PLACES)] for row in range(4)])
WIDE = [(-5.0, 5.0)] * 3


def tables_at(parameters):
    return [special.softmax(parameters @ TERMS, axis=1)]


def drawn(seed):
    """Counts with some empty bins and an empty row."""
    shares = tables_at(np.array([0.5, -0.8, 0.7]))[0]
    return np.random.default_rng(seed).multinomial([300, 40, 0, 90], shares)


def residuals(parameters, counts, precisions):
    rows = counts.sum(axis=1, keepdims=True)
    expected = rows * (tables_at(parameters)[0] + FLOOR)
    signed = np.sign(expected - counts) * np.sqrt(2 * special.kl_div(counts, expected))
    return np.append(signed, np.sqrt(precisions) * parameters) / np.sqrt(counts.sum())


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
@pytest.mark.parametrize("bounds", [WIDE, [(-5, 5), (-0.5, 5), (-5, 5)]], ids=["inside", "bound"])
def test_it_stops_where_scipys_dogbox_does(seed, tolerance, bounds):
    counts, start, precisions = drawn(seed), [0.01 * seed, 0.02 * seed**3, 0], [0, 0, 30]
    problem = Problem(pointwise(tables_at), start, bounds, precisions, tolerance)
    options = {"method": "dogbox", "x_scale": "jac", "ftol": tolerance, "gtol": 1e-12}
    wanted = optimize.least_squares(
        residuals, start, bounds=np.transpose(bounds), args=(counts, precisions), **options
    )
    found = maximise(problem, [counts])
    assert found.converged
    np.testing.assert_allclose(found.parameters, wanted.x, atol=1e-5)
    assert found.divergence == pytest.approx(np.sum(wanted.fun[:-3] ** 2) / 2, 1e-4)


def test_a_parameter_that_does_nothing_stays_where_it_starts():
    model = pointwise(lambda free: [np.array([free[1], 1 - free[1]])])
    found = maximise(Problem(model, [0.7, 0.5], [(0, 1), (0, 1)]), [np.array([30, 70])])
    assert found.converged
    np.testing.assert_allclose(found.parameters, [0.7, 0.3], atol=1e-7)


def test_a_model_of_nan_does_not_converge():
    model = pointwise(lambda free: [np.full(2, np.nan)])
    assert not maximise(Problem(model, [0.5], [(0, 1)]), [np.array([3, 7])]).converged


def test_one_step_for_similar_counts_goes_most_of_the_way():
    problem, counts = Problem(pointwise(tables_at), [0, 0, 0], WIDE, tolerance=1e-9), drawn(0)
    first, other = maximise(problem, [counts]), 4 * counts + drawn(1)
    wanted = maximise(problem, [other]).parameters
    assert np.ptp(first.moved([other]) - wanted) < 0.1 * np.ptp(first.parameters - wanted)


@pytest.mark.parametrize("seed", range(20))
def test_a_step_keeps_its_promise_and_its_box(seed):
    rng = np.random.default_rng(seed)
    slopes, gradient = rng.normal(size=(4, 7)), rng.normal(size=4)
    curvature, bounds = slopes @ slopes.T, np.tile([-1.0, 1.0], (4, 1))
    point, reach = np.clip(rng.normal(size=4), -1, 1), rng.uniform(0.05, 1, 4)
    tried, promised, is_held = dogleg(point, gradient, curvature, reach, bounds)
    step = tried - point
    assert promised == pytest.approx(-step @ (gradient + curvature @ step / 2))
    assert promised > 0
    assert (np.abs(tried) <= 1).all()
    assert (np.abs(step) <= reach + 1e-12).all()
    assert is_held == np.isclose(np.abs(step), reach).any()
    newton = dogleg(point, gradient, curvature, 1e6 * reach, 1e6 * bounds)[0] - point
    np.testing.assert_allclose(newton, np.linalg.solve(curvature, -gradient))
