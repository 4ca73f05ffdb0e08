"""A model's axes follow the names of a grid's dimensions."""

import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import xgsg

LAYERED = xgsg.GSG(xgsg.Lognormal(2), correlation=xgsg.Exponential(30, ratio=(0.5, 0.1)))


@pytest.mark.parametrize(
    "axes",
    [
        {"z": "z"},
        {"y": "y"},
        {"z": "z", "x": "x"},
        {"y": "y", "depth": "z"},
        {"tvd": "z", "s": "x"},
    ],
)
def test_each_dimension_has_the_variogram_of_its_axis(axes):
    fields = xgsg.simulate(LAYERED, dict.fromkeys(axes, 16), 400, seed=0)
    for dim, axis in axes.items():
        gamma = float((fields.diff(dim) ** 2).mean() / 2)
        assert gamma == pytest.approx(LAYERED.variogram({axis: 1}), rel=0.1)


def test_a_plane_model_lies_in_the_plane_of_a_section():
    model = xgsg.GSG(xgsg.Lognormal(2), correlation=xgsg.Exponential(9, ratio=0.2, angle=30))
    section, plan = (xgsg.simulate(model, {up: 12, "x": 12}, seed=0) for up in "zy")
    assert_array_equal(section, plan)


@pytest.mark.filterwarnings("ignore:Lags are in degrees")
def test_data_find_their_cells_across_greenwich_and_declare_their_gaps():
    data = xr.DataArray([5.0, 7.0, -99], {"lon": ("n", [-2.0, 1, 2])}, "n", attrs={"nodata": -99})
    field = xgsg.simulate(LAYERED, {"lon": [357.0, 358, 359, 0, 1, 2]}, data=data, seed=0)
    assert field.sel(lon=[358, 1]).values == pytest.approx([5, 7])
    assert field.min() > -50
