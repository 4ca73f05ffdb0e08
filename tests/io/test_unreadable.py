"""Chunks and files that cannot be read."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xgsg
from xgsg.engine.sources import ChunkError


@pytest.fixture
def heights():
    values = np.random.default_rng(0).integers(0, 999, (5, 24, 24)).astype("i2")
    days = pd.date_range("2024-01-01", periods=5)
    return xr.DataArray(values, {"time": days}, ("time", "y", "x"), "height")


def damaged(heights, folder, chunk="3/0/0", **chunks):
    path = folder / "in.zarr"
    heights.chunk(time=1, **chunks).to_dataset().to_zarr(path, consolidated=False)
    (path / "height/c" / chunk).write_bytes(b"rubbish")
    return path


def opened(path):
    return xr.open_zarr(path, consolidated=False)["height"]


@pytest.mark.parametrize("reader", [opened, lambda path: xgsg.read(path, chunks={"time": 1})])
@pytest.mark.parametrize("step", ["detrend", "rate", "pdf"])
def test_the_error_names_the_frame(reader, step, heights, tmp_path):
    lazy = getattr(reader(damaged(heights, tmp_path)).gsg, step)()
    with pytest.raises(ChunkError, match=r"frame time=3 \(2024-01-04.*skip_unreadable") as caught:
        lazy.compute()
    assert isinstance(caught.value, type(caught.value.__cause__))


@pytest.mark.parametrize("order", [slice(2, None), slice(None, None, -1)])
def test_after_a_selection_the_frame_is_counted_as_stored(order, heights, tmp_path):
    with pytest.raises(ChunkError, match="frame 3 of the array as it is stored"):
        opened(damaged(heights, tmp_path))[order].gsg.pdf().compute()


def test_skipping_flags_the_frame_and_leaves_the_others(heights, tmp_path, no_compute):
    z = opened(damaged(heights, tmp_path))
    with no_compute():
        lazy = z.gsg.skip_unreadable().gsg.variogram(steps=1)
    with pytest.warns(UserWarning, match="frame time=3"):
        found = lazy.compute()
    assert found["read_status"].values.tolist() == [0, 0, 0, 1, 0]
    expected = heights.where(heights.time != heights.time[3]).gsg.variogram(steps=1)
    xr.testing.assert_equal(found.drop_vars("read_status"), expected)


def test_a_frame_loses_only_its_bad_chunk_and_both_its_rates_are_flagged(heights, tmp_path):
    z = opened(damaged(heights, tmp_path, "3/1/0", y=12)).gsg.skip_unreadable()
    with pytest.warns(UserWarning, match="time=3 .*cells y=12 to 23"):
        rate = z.gsg.rate().compute()
    assert rate["read_status"].values.tolist() == [0, 0, 1, 1]
    assert rate.isnull().sum(("y", "x")).values.tolist() == [0, 0, 12 * 24, 12 * 24]


def test_a_file_of_a_stack_that_has_been_damaged_since_it_was_opened(heights, tmp_path):
    for number, frame in enumerate(heights.values):
        np.savetxt(tmp_path / f"frame{number}.txt", frame)
    stack = xgsg.read_stack(tmp_path)
    (tmp_path / "frame1.txt").write_text("")
    with pytest.warns(UserWarning, match=r"frame time=1.*frame1\.txt"):
        assert stack.gsg.skip_unreadable()["read_status"].values.tolist() == [0, 1, 0, 0, 0]
