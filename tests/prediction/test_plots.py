"""Figures and summaries of predictions."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xgsg
from tests.prediction.cases import gaussian, points, with_holes
from xgsg import Exponential

pyplot = pytest.importorskip("matplotlib.pyplot")

MODEL = gaussian(Exponential(6))
DATA = with_holes(xgsg.simulate(MODEL, {"y": 20, "x": 24}, seed=0), 2, 4).assign_attrs(units="K")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_maps_show_the_mean_and_the_spread_in_the_gaps():
    filled = DATA.T.gsg.predict(MODEL)
    mean, spread = (axes.collections[0].get_array() for axes in filled.gsg.plot().axes[:2])
    assert_allclose(mean, filled["mean"])
    assert (spread.mask == DATA.T.notnull()).all()
    corner = filled.gsg.plot("mean").collections[0].get_coordinates().max(axis=(0, 1))
    assert_allclose(corner, [23.5, 19.5])


def test_a_line_has_its_band():
    filled = DATA[5].gsg.predict(MODEL, {"x": [30.0, 2.5, 25]})
    axes = filled.gsg.plot("mean")
    assert_allclose(axes.lines[0].get_ydata(), filled["mean"].sortby("x"))
    assert axes.collections[0].get_label() == "5% to 95%"


def test_the_calibration_curve_passes_through_the_coverages():
    result = DATA.gsg.cross_validate(MODEL)
    curve = next(
        line for line in result.gsg.plot("calibration").lines if line.get_label() == "Found"
    )
    assert_allclose(np.interp(100 * result["level"], *curve.get_data()), 100 * result["coverage"])


@pytest.mark.parametrize(
    "data",
    [
        xgsg.simulate(MODEL, {"z": 4, "y": 5, "x": 6}, seed=0),
        points([9, 12, 10, 11], x=[0, 1, 5, 2], y=[3, 0, 1, 4]),
        DATA[3],
        np.nan * DATA.chunk(),
    ],
    ids=["volume", "points", "line", "failed"],
)
def test_every_layout_has_figures_and_summaries(data):
    for result, panels in ((data.gsg.predict(MODEL), 2), (data.gsg.cross_validate(MODEL), 4)):
        figure = result.gsg.plot()
        figure.draw_without_rendering()
        assert sum(bool(axes.get_title("left")) for axes in figure.axes) == panels
        assert "nan" not in result.gsg.summary()


def test_a_stack_pools_its_calibration_and_asks_for_a_frame_to_map():
    stack = xr.concat([DATA, DATA], "time")
    assert len(stack.gsg.cross_validate(MODEL).gsg.plot().axes) == 3
    with pytest.raises(ValueError, match=r"isel\(time=0\)"):
        stack.gsg.predict(MODEL).gsg.plot()


def test_the_summary_counts_values_and_explains_flags():
    text = xr.concat([DATA, np.nan * DATA], "time").chunk().gsg.predict(MODEL).gsg.summary()
    assert f"predicted  {int(DATA.isnull().sum())}\n" in text
    assert f"{DATA.size} values not predicted (no_data)" in text
