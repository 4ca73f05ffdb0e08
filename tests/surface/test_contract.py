"""What every surface operation promises, whatever it computes."""

import numpy as np
import pytest
import xarray as xr

import xgsg  # noqa: F401
from tests.surface.scenes import OBTUSE, crystal, wander

OPERATIONS = {
    "median": lambda z: z.gsg.level_lines("x"),
    "polynomial": lambda z: z.gsg.level_lines("y", "polynomial", order=2),
    "differences": lambda z: z.gsg.level_lines("x", "differences"),
    "where": lambda z: z.gsg.level_lines("x", where=z.x > 0.3 * z.x.max()),
    "despike": lambda z: z.gsg.despike(fill=True),
    "align": lambda z: z.gsg.align(),
    "rate": lambda z: z.gsg.rate(2, 36.9e-6),
    "front_speed": lambda z: z.gsg.front_speed(2, obtuse=OBTUSE),
    "chain": lambda z: z.gsg.align(shift="whole").gsg.rate(),
}
pytestmark = pytest.mark.parametrize("operation", OPERATIONS.values(), ids=OPERATIONS)


@pytest.fixture(scope="module")
def heights():
    z = crystal(wander(5), (60, 70), depth=30, stripes=0.3, start=8)
    random = np.random.default_rng(0)
    z = z.where(random.random(z.shape) > 0.01) + 40 * (random.random(z.shape) < 0.001)
    z.values.flags.writeable = False
    return z.assign_attrs(units="nm")


def as_dataset(result):
    return result.to_dataset() if isinstance(result, xr.DataArray) else result


def assert_same(result, expected):
    result = result.compute().reindex_like(expected)
    result, expected = as_dataset(result), as_dataset(expected)
    assert set(result.variables) == set(expected.variables)
    for name, values in expected.variables.items():
        size = np.nanmax(np.abs(values.values))
        found = result[name].transpose(*values.dims)
        np.testing.assert_allclose(found, values, rtol=0, atol=1e-5 * size, err_msg=name)


@pytest.mark.parametrize(
    "chunks",
    [{"time": 1}, {"time": (1, 3, 1), "y": (1, 40, 19), "x": 32}],
    ids=["frames", "ragged"],
)
def test_lazy_and_storable_for_any_chunks(operation, heights, chunks, no_compute, tmp_path):
    with no_compute():
        result = operation(heights.chunk(chunks))
    assert result.chunksizes
    result.to_zarr(tmp_path / "result.zarr", consolidated=False)
    stored = xr.open_zarr(tmp_path / "result.zarr", consolidated=False)
    assert_same(
        stored if isinstance(result, xr.Dataset) else stored[result.name], operation(heights)
    )


@pytest.mark.parametrize("lazy", [False, True])
def test_order_and_direction_of_dimensions_do_not_matter(operation, heights, lazy, tmp_path):
    backwards = slice(None, None, -1)
    turned = heights.isel(time=backwards, y=backwards, x=backwards).transpose("x", "time", "y")
    result = operation(turned.chunk(time=3, y=45) if lazy else turned)
    assert result["time"][0] > result["time"][1]
    if isinstance(result, xr.DataArray):
        assert result.dims == turned.dims
    if lazy:
        result.to_zarr(tmp_path / "result.zarr", consolidated=False)
    assert_same(result, operation(heights))


def test_other_dimensions_are_separate_stacks(operation, heights):
    other = heights.copy(data=heights.values[::-1] * 3)
    both = xr.concat([heights, other], "channel").transpose("time", "channel", ...)
    assert_same(operation(both.chunk(time=2, channel=1)).isel(channel=1), operation(other))


def test_units_do_not_matter(operation, heights):
    in_metres = (heights * 1e-9).assign_attrs(units="m")
    for name in "xy":
        in_metres[name] = (name, heights[name].values * 1e-9, {"units": "m"})
    result, expected = (as_dataset(operation(each)) for each in (in_metres, heights))
    for name, values in expected.variables.items():
        found = result[name].values * (1e9 if values.attrs.get("units") == "nm" else 1)
        size = np.nanmax(np.abs(values.values))
        np.testing.assert_allclose(found, values, rtol=0, atol=1e-5 * size, err_msg=name)


def test_infinite_cells_are_missing_whatever_the_storage(operation, heights):
    stored = heights.copy(data=heights.fillna(np.inf).values.astype(">f8"))
    assert_same(operation(stored), operation(heights))
    whole = (heights.fillna(0) + 100).round().assign_attrs(units="nm")
    assert_same(operation(whole.astype(np.uint8)), operation(whole))


def test_an_empty_selection_is_refused(operation, heights):
    with pytest.raises(ValueError, match="empty"):
        operation(heights[:0].assign_coords(time=np.arange(0)))
