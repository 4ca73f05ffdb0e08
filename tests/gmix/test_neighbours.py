"""Labels and splits that use neighbouring cells."""

from itertools import product

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import xgsg
from tests.gmix.fields import draw, flags, words
from xgsg import GMIX, GSG, Exponential, Lognormal
from xgsg.fitting.flags import Status


def overlapping(length, gap=2.5):
    return GMIX(0.4, (gap, 0), (1, 1), (Exponential(length),) * 2, Exponential(12))


def true_labels(**sizes):
    """The same seed draws the same indicator, whatever the components."""
    return draw(overlapping(1, gap=1000), **sizes) < 500


@pytest.mark.parametrize("length", [0.1, 4])
def test_neighbours_find_the_split_and_halve_the_errors(length):
    field, truth = draw(overlapping(length), y=150, x=150), true_labels(y=150, x=150)
    fit = field.gsg.fit("gmix")
    assert fit.labelled_by_neighbours and not flags(fit) & (Status.NO_SPLIT | Status.ONE_MODE)
    assert "spatial=True" in words(fit)
    assert fit.indicator_length_scale == pytest.approx(12, rel=0.3)
    alone, together = (field.gsg.classify(fit, spatial=each).label for each in (False, True))
    assert (together != truth).mean() < (alone != truth).mean() / 2


def test_on_a_line_the_probabilities_are_those_of_enumeration():
    model, values = overlapping(3), np.array([2.1, 1.4, 1.2, -0.3, 0.4, 1.9, 1.1])
    stay, rho, weights = np.exp(-1 / 12), np.exp(-1 / 3), np.array([0.4, 0.6])
    expected = np.zeros((7, 2))
    for labels in map(np.array, product((0, 1), repeat=7)):
        offsets, same = values - np.array([2.5, 0])[labels], np.diff(labels) == 0
        steps = stats.norm.pdf(offsets[1:], same * rho * offsets[:-1], np.sqrt(1 - same * rho**2))
        chain = np.prod(steps * (stay * same + (1 - stay) * weights[labels[1:]]))
        expected[np.arange(7), labels] += weights[labels[0]] * stats.norm.pdf(offsets[0]) * chain
    found = xr.DataArray(values, dims="x").gsg.classify(model, spatial=True).probability
    np.testing.assert_allclose(found, expected / expected.sum(1, keepdims=True), atol=2e-3)


def test_spatial_labels_ignore_chunks_order_direction_and_units(no_compute):
    stack = draw(overlapping(3, gap=3), 2, y=60, x=170)
    stack = stack.where(np.random.default_rng(0).random(stack.shape) > 0.05)
    fit = stack.gsg.fit("gmix", max_lag=8, method="correlation")
    expected = stack.gsg.classify(fit, spatial=True)
    assert fit.labelled_by_neighbours.all()
    assert ((expected.label == -1) == stack.isnull()).all()
    other = (1e-9 * stack).transpose("x", "realization", "y").sortby("x", ascending=False)
    other = other.chunk(x=70, realization=1)
    with no_compute():
        lazy = other.gsg.fit("gmix", max_lag=8, method="correlation")
        found = other.gsg.classify(lazy, spatial=True)
        assert stack[0].gsg.classify(lazy.isel(realization=0), spatial=True).label.chunks
    found = found.probability.sortby("x").transpose(*expected.probability.dims)
    np.testing.assert_allclose(found, expected.probability, atol=1e-3)


def gaussian(correlation, seed=1):
    return draw(GSG(Lognormal(2), correlation=correlation), 3, seed, y=80, x=80)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gaussian(Exponential(30)),
        lambda: gaussian(xgsg.Gaussian(8)),
        lambda: special.ndtr(gaussian(Exponential(5))) + 0.13 * gaussian(Exponential(0.1), 2),
    ],
)
def test_one_population_is_not_split_by_its_neighbours(make):
    assert not make().gsg.fit("gmix", starts=4, steps=[1]).labelled_by_neighbours.any()


def test_neighbours_need_a_grid_and_correlations():
    points = xr.DataArray([0.0, 1, 2, 3], {"x": ("n", [0, 1, 2.7, 9])}, "n")
    with pytest.raises(ValueError, match="regular grid"):
        points.swap_dims(n="x").gsg.classify(overlapping(1), spatial=True)
    with pytest.raises(ValueError, match="lacks a correlation"):
        draw().gsg.classify(GMIX(0.3, (1, 0), (1, 1)), spatial=True)
    with pytest.raises(ValueError, match="one correlation for all directions"):
        draw().gsg.classify(draw().gsg.fit("gmix", direction=["x", "y"]), spatial=True)


@pytest.mark.parametrize("sizes", [{"x": 50}, {"y": 9, "x": 8}, {"z": 3, "y": 9, "x": 8}])
def test_a_classification_has_a_plot(sizes):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    found = draw(
        GMIX(0.4, (3, 0), (1, 1), (Exponential(1),) * 2, Exponential(1)), **sizes
    ).gsg.classify(overlapping(1))
    axes = found.gsg.plot().axes[0]
    drawn = axes.collections[0].get_array() if len(sizes) > 1 else axes.lines[-1].get_ydata()
    np.testing.assert_array_equal(drawn, found.label[0] if "z" in sizes else found.label)
    pyplot.close("all")
