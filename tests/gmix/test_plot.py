"""The figures show the numbers of the fit."""

import numpy as np
import pytest

from tests.gmix.fields import draw, frames, gappy_stack
from tests.plot.reading import words

pytest.importorskip("matplotlib").use("agg")
pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def fit():
    return draw().gsg.fit("gmix")


def lines(axes, is_curve):
    drawn = [line for line in axes.lines if np.size(line.get_xdata()) > 2]
    return [line.get_data() for line in drawn if (line.get_linestyle() == "-") == is_curve]


def test_overview_of_one_frame(fit):
    titles = [axes.get_title("left")[4:] for axes in fit.gsg.plot().axes]
    assert titles == ["Values", "Increments", "Variogram", "Kurtosis", "Rho", "Indicator"]


@pytest.mark.parametrize(
    ("panel", "name"),
    [
        ("variogram", "gamma"),
        ("kurtosis", "excess_kurtosis"),
        ("rho", "rho"),
        ("indicator", "indicator_rho"),
    ],
)
def test_points_and_curves_are_the_stored_ones(fit, panel, name):
    axes = fit.gsg.plot(panel)
    points = [y for _, y in lines(axes, False)]
    np.testing.assert_allclose(np.squeeze(points), fit[name].values.T)
    curves = [np.interp(fit.distance, x, y) for x, y in lines(axes, True)]
    np.testing.assert_allclose(np.squeeze(curves), fit[f"model_{name}"].values.T, atol=2e-3)


@pytest.mark.parametrize("panel", ["values", "increments"])
def test_densities_integrate_to_one_and_follow_the_sample(fit, panel):
    axes = fit.gsg.plot(panel, **({"lags": [3]} if panel == "increments" else {}))
    ((x, y),) = lines(axes, True)
    assert np.trapezoid(y, x) == pytest.approx(1, abs=0.01)
    places, densities = lines(axes, False)[0]
    top = densities.argmax()
    assert densities[top] == pytest.approx(np.interp(places[top], x, y), rel=0.25)


def test_a_stack_marks_frames_with_no_split():
    stack = gappy_stack().pad(time=(0, 2)).assign_coords(time=np.arange(5))
    stack[3] = np.random.default_rng(0).normal(size=stack[3].shape)
    fit = stack.gsg.fit("gmix", direction=["x", "y"])
    assert len(fit.gsg.plot().axes) == 6
    weights = [y for _, y in lines(fit.gsg.plot("parameter"), True)]
    np.testing.assert_allclose(weights, fit.weight.T)
    assert "no split" in words(fit.gsg.plot("parameter")) and fit.weight[3].notnull().all()
    for panel in ("values", "increments", "rho"):
        assert fit.gsg.plot(panel).has_data()


@pytest.mark.parametrize(
    ("values", "reason"),
    [(np.random.default_rng(0).normal(size=500), "one mode"), (np.ones(50), "constant")],
)
def test_a_frame_with_no_split_says_why(values, reason):
    figure = frames(values).gsg.fit("gmix").gsg.plot()
    assert [text.get_text() for text in figure.axes[4].texts] == [f"No split: {reason}"]
