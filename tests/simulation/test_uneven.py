"""Simulation on layers of uneven thickness."""

import numpy as np
import pytest
import xarray as xr

import xgsg
from xgsg.simulation.uneven import Refinement

MODEL = xgsg.GSG(xgsg.Lognormal(2), correlation=xgsg.Exponential(4))
LAYERS = np.array([0.0, 0.5, 1.5, 4.0, 9.0])


def test_layers_are_those_of_the_even_grid_that_holds_them():
    fields = xgsg.simulate(MODEL, {"z": LAYERS[::-1], "x": 12}, 2, seed=0)
    even = xgsg.simulate(MODEL, {"z": 0.5 * np.arange(19), "x": 12}, 2, seed=0)
    xr.testing.assert_allclose(fields, even.sel(z=LAYERS[::-1]))
    assert fields.attrs["position_error"] < 1e-12
    assert fields.chunks is None


def test_any_positions_have_the_correlation_of_the_model():
    depth = np.cumsum(np.random.default_rng(0).uniform(0.3, 4, 8))
    fields = xgsg.simulate(MODEL, {"depth": depth}, 3000, seed=0)
    expected = np.exp(-np.abs(depth - depth[:, None]) / 4)
    np.testing.assert_allclose(np.cov(fields.values.T), expected, atol=0.08)


@pytest.mark.parametrize("seed", range(5))
def test_no_position_moves_far(seed):
    gaps = np.random.default_rng(seed).lognormal(0, 1, 30)
    found = Refinement.of(xr.Variable("z", 1e-9 * np.cumsum([5, *gaps])))
    moves = np.abs(found.fine.values[found.places] - found.given.values) / 1e-9
    assert (moves <= 0.0501 * np.minimum([*gaps, np.inf], [np.inf, *gaps])).all()


def test_a_copied_grid_keeps_its_labels_and_can_be_lazy():
    coords = {"z": ("z", LAYERS, {"units": "m"}), "x": ("x", np.arange(6.0), {"units": "m"})}
    grid = xr.DataArray(np.zeros((6, 5)), coords | {"rock": ("z", list("abcde"))}, ("x", "z"))
    lazy = xgsg.simulate(MODEL, grid, seed=0, chunks={"z": 2})
    assert lazy.chunksizes["z"] == (2, 2, 1)
    xr.testing.assert_identical(lazy.coords.to_dataset(), grid.coords.to_dataset())
    xr.testing.assert_allclose(lazy.compute(), xgsg.simulate(MODEL, grid, seed=0))


def test_data_go_to_their_nearest_layer():
    wells = xr.DataArray([2.0, -1.0], {"z": ("n", [3.1, 10.0]), "x": ("n", [2, 7])}, dims="n")
    field = xgsg.simulate(MODEL, {"z": LAYERS, "x": 12}, seed=0, data=wells)
    assert (field.sel(z=4, x=2), field.sel(z=9, x=7)) == (2, -1)
    again = xgsg.simulate(MODEL, seed=1, data=field.where(field.x < 3))
    xr.testing.assert_allclose(again[:, :3], field[:, :3])
    with pytest.raises(ValueError, match="outside the grid"):
        xgsg.simulate(MODEL, {"z": LAYERS, "x": 12}, data=wells.assign_coords(z=("n", [3, 12])))


def test_a_vanishing_layer_is_refused():
    with pytest.raises(ValueError, match="Join the thinnest"):
        xgsg.simulate(MODEL, {"z": np.array([0, 1e-9, 1, 2])})
