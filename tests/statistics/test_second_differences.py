"""Second differences against shifted copies of the array."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal


@pytest.fixture(scope="module")
def field():
    rng = np.random.default_rng(0)
    values = 1e8 + rng.gamma(2, size=(23, 31)).cumsum(axis=1)
    values[rng.uniform(size=values.shape) < 0.1] = np.nan
    return xr.DataArray(values, {"y": np.arange(23) * 2.0, "x": np.arange(31) * 2.0})


def shifted(field, x, y):
    return (field.shift(x=x, y=y) - field) + (field.shift(x=-x, y=-y) - field)


@pytest.mark.parametrize("chunks", [None, 5])
def test_increments(field, chunks):
    array = field.chunk(chunks) if chunks else field
    found = array.gsg.increments(3, {"x": 1, "y": -2}, difference=2)
    assert_array_equal(found, shifted(field, 3, -6))


@pytest.mark.parametrize("chunks", [None, 5])
def test_moments_of_a_ring(field, chunks):
    array = field.chunk(chunks) if chunks else field
    found = array.T[::-1].gsg.moments([0.7], steps=[1, 30], difference=2).compute()
    ring = np.array([shifted(field, *offset) for offset in [(1, 0), (0, 1), (1, 1), (1, -1)]])
    ring, first = ring[ring == ring], found.isel(lag=0)
    assert found.pairs.values.tolist() == [ring.size, 0]
    for order in range(1, 5):
        assert_allclose(first[f"m{order}"], np.mean(ring**order), rtol=1e-11)
    assert_allclose(first.structure_function, np.mean(np.abs(ring) ** 0.7), rtol=1e-11)


def test_a_parabola_grows_as_the_fourth_power():
    found = xr.DataArray(np.arange(50.0) ** 2, dims="x").gsg.moments(steps=[1, 3], difference=2)
    assert_allclose(found.m2, [4, 4 * 3**4])


def test_mistakes_are_named(field):
    with pytest.raises(ValueError, match="Unknown difference 3"):
        field.gsg.moments(difference=3)
    with pytest.raises(ValueError, match="difference=2 needs a regular grid"):
        field.isel(y=0, x=[0, 1, 4, 9, 10]).gsg.moments(difference=2)
