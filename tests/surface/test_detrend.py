from itertools import product

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.reference import labelled


def residuals(values, order):
    present = np.isfinite(values)
    places = np.argwhere(present).astype(float)
    places = (places - places.mean(axis=0)) / np.maximum(np.ptp(places, axis=0), 1)
    powers = [p for p in product(range(order + 1), repeat=values.ndim) if sum(p) <= order]
    design = np.column_stack([np.prod(places**p, axis=1) for p in powers])
    result, centred = np.full(values.shape, np.nan), values[present] - values[present][0]
    result[present] = centred - design @ np.linalg.lstsq(design, centred)[0]
    return result


@settings(max_examples=40)
@given(
    st.lists(st.integers(6, 14), min_size=1, max_size=3),
    st.integers(0, 3),
    st.sampled_from([0, 0.3]),
    st.sampled_from([None, 4, 7]),
    st.sampled_from([0, 1e8]),
)
def test_equals_least_squares(shape, order, missing, chunks, level):
    rng = np.random.default_rng(sum(shape))
    values = np.where(rng.random(shape) < missing, np.nan, rng.normal(size=shape) + level)
    array = labelled(values)[::-1]
    result = (array.chunk(chunks) if chunks else array).gsg.detrend(order)
    np.testing.assert_allclose(result[::-1], residuals(values, order), atol=1e-9)


@pytest.mark.parametrize("chunks", [None, 7])
def test_cells_in_one_corner_or_one_row_stay_exact(chunks):
    values = np.full((2, 300, 40), np.nan)
    values[0, :12, :12], values[1, 150] = (
        np.random.default_rng(0).normal(size=(12, 12)),
        np.sin(range(40)),
    )
    stack = labelled(values).rename(z="time")
    result = (stack.chunk(y=chunks) if chunks else stack).gsg.detrend(5).values
    np.testing.assert_allclose(result, [residuals(frame, 5) for frame in values], atol=1e-9)


def test_an_empty_frame_stays_empty_and_labels_are_kept():
    values = np.stack([np.full((4, 5), np.nan), np.ones((4, 5))])
    stack = labelled(values, units="nm", valid_range=[0, 2]).rename(z="time").rename("height")
    result = stack.gsg.detrend()
    xr.testing.assert_equal(result, stack - 1)
    assert (result.name, result.attrs) == ("height", {"units": "nm"})


def test_an_irregular_index_uses_its_positions():
    depth = np.array([0, 1, 2.2, 7, 7.5])
    np.testing.assert_allclose(
        xr.DataArray(depth**2, {"depth": depth}).gsg.detrend(), 0, atol=1e-12
    )
