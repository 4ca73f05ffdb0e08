import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xgsg  # noqa: F401

MINUTES = np.array([0, 13, 39])
START = pd.Timestamp("2020-02-28 23:50")
TIMES = {
    "minutes": ("time", MINUTES.astype(np.uint8), {"units": "min"}),
    "undecoded": ("time", MINUTES / 60, {"units": "hours since 2020-01-01"}),
    "durations": pd.to_timedelta(MINUTES, "min"),
    "dates": START + pd.to_timedelta(MINUTES, "min"),
    "zoned": START.tz_localize("CET") + pd.to_timedelta(MINUTES, "min"),
}


def heights(times=TIMES["minutes"], unit="nm"):
    attrs = {"units": unit} if unit else {}
    return xr.DataArray(
        [[5.0, 0], [4, 1], [2, np.nan]], {"time": times}, ("time", "x"), attrs=attrs
    )


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_a_nanometre_of_calcite_in_13_minutes(times):
    rate = heights(times).gsg.rate(molar_volume=36.9e-6)
    np.testing.assert_allclose(rate, 3.4744e-8 * np.array([[1, -1], [1, np.nan]]), rtol=2e-5)
    assert rate.attrs["units"] == "mol m-2 s-1"
    assert rate.indexes["time"].equals(heights(times).indexes["time"][:2])


@pytest.mark.parametrize(
    ("array", "value", "unit"),
    [
        (heights(), 1e-9 / 780, "m s-1"),
        (heights(unit="V"), 1 / 13, "V min-1"),
        (heights(unit=None), 1 / 13, None),
        (heights(MINUTES), 1 / 13, None),
        (heights().drop_vars("time"), 1, "nm frame-1"),
        (heights().rename(time="elapsed"), 1e-9 / 780, "m s-1"),
    ],
)
def test_height_over_time(array, value, unit):
    rate = array.gsg.rate()
    np.testing.assert_allclose(rate[0, 0], value)
    assert rate.attrs.get("units") == unit


@settings(max_examples=30)
@given(st.lists(st.integers(1, 4), min_size=2, max_size=5), st.data())
def test_against_a_plain_loop(chunks, data):
    count, random = sum(chunks), np.random.default_rng(0)
    frames = data.draw(st.integers(1, count - 1))
    times, values = np.cumsum(random.uniform(1, 5, count)), random.normal(size=(count, 2))
    array = xr.DataArray(values, {"time": times}, ("time", "x")).chunk(time=tuple(chunks))
    rate = array.gsg.rate(frames)
    for first in range(count - frames):
        step = times[first + frames] - times[first]
        assert rate["time_step"][first] == step
        np.testing.assert_allclose(rate[first], (values[first] - values[first + frames]) / step)


def test_a_map_reads_only_its_two_frames():
    read = []

    def note(chunk):
        read.append(chunk.item())
        return chunk

    lazy = xr.DataArray(np.arange(50.0), dims="time").chunk(1)
    lazy = lazy.copy(data=lazy.data.map_blocks(note, meta=np.empty(0)))
    assert lazy.gsg.rate(5)[20].compute() == -1
    assert sorted(read) == [20, 25]


@pytest.mark.parametrize(
    ("array", "arguments", "message"),
    [
        (heights(unit=None), {"molar_volume": 36.9e-6}, "units='nm'"),
        (heights(MINUTES), {"molar_volume": 36.9e-6}, "unit of time"),
        (heights(), {"molar_volume": 36.9}, "36.9e-6"),
        (heights(), {"molar_volume": -1}, "above zero"),
        (heights(), {"frames": 3}, "at least 4 frames"),
        (heights(), {"frames": 0}, "whole number"),
        (heights(), {"dim": "tim"}, "Did you mean 'time'"),
        (heights([0, 2, 1]), {}, "sortby"),
        (heights([0, 1, 1]), {}, "repeated"),
        (heights(pd.to_datetime([None, "2020", "2021"])), {}, "missing"),
        (heights()[0], {}, "dim="),
    ],
)
def test_bad_arguments(array, arguments, message):
    with pytest.raises(ValueError, match=message):
        array.gsg.rate(**arguments)
