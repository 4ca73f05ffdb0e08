import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xgsg  # noqa: F401
from tests.surface.scenes import stack


@given(st.integers(0, 1000), st.integers(0, 3), st.sampled_from([0.0, 0.3]))
def test_each_line_loses_its_median_or_polynomial(seed, order, missing):
    random = np.random.default_rng(seed)
    values = np.where(random.random((1, 3, 9)) < missing, np.nan, random.normal(size=(1, 3, 9)))
    medians = stack(values).gsg.level_lines("x").values[0]
    residuals = stack(values).gsg.level_lines("x", "polynomial", order=order).values[0]
    for line, by_median, by_polynomial in zip(values[0], medians, residuals, strict=True):
        places = np.flatnonzero(np.isfinite(line))
        np.testing.assert_allclose(by_median, line - np.median(line[places]), atol=1e-14)
        if places.size <= order:
            assert np.isnan(by_polynomial).all()
        else:
            fitted = np.polyval(np.polyfit(places, line[places], order), np.arange(9))
            np.testing.assert_allclose(by_polynomial, line - fitted, atol=1e-9)


def test_a_wide_pit_survives_differences_and_a_mask_but_not_medians():
    y, x = np.indices((1, 60, 60))[1:]
    pit = -10.0 * (abs(y - 30) + abs(x - 30) < 24)
    striped = stack(pit + np.random.default_rng(0).normal(size=(60, 1)))
    striped[0, 20] = pit[0, 20] = np.nan
    terrace = stack(pit == 0)[0].drop_vars("time")
    np.testing.assert_allclose(striped.gsg.level_lines("x", "differences"), pit, atol=1e-12)
    np.testing.assert_allclose(striped.gsg.level_lines("x", where=terrace), pit, atol=1e-12)
    assert striped.gsg.level_lines("x")[0, 30, 30] == 0


def test_differences_cope_with_empty_frames_and_lines_that_do_not_overlap():
    values = np.full((2, 2, 4), np.nan)
    values[0, 0, :2], values[0, 1, 2:] = (1, 3), (11, 13)
    expected = np.full_like(values, np.nan)
    expected[0, 0, :2] = expected[0, 1, 2:] = -1, 1
    np.testing.assert_array_equal(stack(values).gsg.level_lines("x", "differences"), expected)


@pytest.mark.parametrize("chunks", [None, 2])
def test_a_single_profile(chunks):
    profile = xr.DataArray([1.0, 2.0, 6.0], dims="x")
    profile = profile.chunk(chunks) if chunks else profile
    np.testing.assert_array_equal(profile.gsg.level_lines("x"), [-1, 0, 4])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dim": "X"}, "Did you mean 'x'"),
        ({"dim": "x", "method": "mode"}, "'differences'"),
        ({"dim": "x", "order": 1}, "goes with method='polynomial'"),
        ({"dim": "x", "method": "polynomial", "order": 9}, "5 at most"),
        ({"dim": "time", "method": "differences"}, "dims="),
        ({"dim": "x", "where": np.ones(4, bool)}, "DataArray of booleans"),
        ({"dim": "x", "where": xr.DataArray([True], dims="x")}, "coordinates"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        stack(np.zeros((2, 4, 4))).gsg.level_lines(**arguments)


def test_lines_too_large_to_join_are_refused():
    lazy = stack(np.zeros((2, 40, 40))).chunk(x=10)
    with dask.config.set({"xgsg.memory-limit": "1 kB"}), pytest.raises(ValueError, match="fewer"):
        lazy.gsg.level_lines("x")
