import numpy as np
import pytest
import xarray as xr

import xgsg  # noqa: F401
from tests.surface.scenes import stack


def by_loop(values, size, threshold):
    quartiles, radius = np.full((3, *values.shape), np.nan), size // 2
    for index in zip(*np.nonzero(np.isfinite(values)), strict=True):
        box = values[tuple(slice(max(at - radius, 0), at + radius + 1) for at in index)]
        quartiles[:, *index] = np.quantile(box[np.isfinite(box)], [0.25, 0.5, 0.75])
    lower, median, upper = quartiles
    fence = threshold * np.maximum(upper - lower, np.nanmean(upper - lower))
    return np.where((values > upper + fence) | (values < lower - fence), median, values)


@pytest.mark.parametrize(
    ("shape", "size"), [((300,), 9), ((6, 140), 5), ((12, 3), 7), ((6, 7, 8), 5)]
)
def test_against_a_plain_loop(shape, size):
    random = np.random.default_rng(0)
    values = np.where(random.random(shape) < 0.2, np.nan, random.standard_t(1, shape))
    expected = by_loop(values, size, 1.5)
    assert (abs(expected - values) > 0).any()
    array = xr.DataArray(values, dims=("z", "y", "x")[-len(shape) :])
    for each in (array, array.chunk(x=shape[-1] // 2)):
        np.testing.assert_allclose(each.gsg.despike(1.5, size=size, fill=True), expected)


def test_spikes_and_scars_go_while_steps_and_noise_stay():
    values = np.random.default_rng(0).normal(size=(1, 200, 200))
    values[0, 120:] -= 50
    faults = np.zeros(values.shape, bool)
    faults[0, 0, 0] = faults[0, 50, 60] = faults[0, 80, 20:70] = faults[0, 150:152, 9:11] = True
    cleaned = stack(values + 30 * faults).gsg.despike().values
    np.testing.assert_array_equal(cleaned, np.where(faults, np.nan, values))


def test_each_frame_has_its_own_spread():
    values = np.random.default_rng(0).normal(size=(4, 30, 30))
    values[0, 9, 9], values[1], values[2], values[3] = 20, values[1] * 1e6, 7, np.nan
    expected = values.copy()
    expected[0, 9, 9] = np.nan
    np.testing.assert_array_equal(stack(values).gsg.despike(), expected)


@pytest.mark.parametrize("arguments", [{"size": 6}, {"size": 3}, {"size": 99}, {"threshold": 0}])
def test_bad_arguments(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        stack(np.zeros((1, 9, 9))).gsg.despike(**arguments)
