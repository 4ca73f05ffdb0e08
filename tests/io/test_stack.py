import datetime
import pickle

import numpy as np
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

import xgsg
from tests.io import samples
from xgsg.io import ReadError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def frames(folder, names):
    """Save one constant frame under each name, valued by its place in the list."""
    for value, name in enumerate(names):
        np.save(folder / f"{name}.npy", np.full((2, 3), float(value)))
    return [folder / f"{name}.npy" for name in names]


def order(stack):
    return stack.values[:, 0, 0].tolist()


@pytest.mark.parametrize(
    "names", [["s1", "S2", "s10"], ["t0.25", "t0.5", "t10"], ["scan.001", "scan.002", "scan.010"]]
)
def test_natural_order_and_no_invented_times(names, tmp_path, no_compute):
    paths = frames(tmp_path, names)
    for given in (tmp_path, str(tmp_path / "*.npy"), paths[::-1]):
        with no_compute():
            stack = xgsg.read_stack(given, spacing=2)
        assert order(pickle.loads(pickle.dumps(stack))) == [0, 1, 2]
        assert (stack.dims, "time" in stack.coords) == (("time", "y", "x"), False)
        assert stack.x.values.tolist() == [0, 2, 4]


def test_values_are_read_when_computed(tmp_path):
    paths = frames(tmp_path, "abc")
    stack = xgsg.read_stack(paths)
    np.save(paths[1], np.full((2, 3), 7.0))
    np.save(paths[2], np.zeros((4, 4)))
    assert order(stack[:2]) == [0, 7]
    with pytest.raises(ReadError, match="has changed"):
        stack.compute()


def test_dates_in_names(tmp_path):
    frames(tmp_path, ["b_2020-01-31T10-00-00", "c_20200131_103000", "a_20200201"])
    stack = xgsg.read_stack(tmp_path)
    assert order(stack) == [0, 1, 2]
    assert (np.diff(stack.time) / np.timedelta64(1, "m")).tolist() == [30, 810]


@pytest.mark.parametrize(
    "times",
    [
        [60, 0, 30],
        np.array([60, 0, 30], "m8[s]"),
        [datetime.timedelta(seconds=n) for n in (60, 0, 30)],
        ["2024-02-01 00:01", "2024-02-01", "2024-02-01T00:00:30"],
        np.datetime64("2024-02-01") + np.array([60, 0, 30], "m8[s]"),
    ],
)
def test_times_pair_with_the_files_as_listed(times, tmp_path):
    stack = xgsg.read_stack(frames(tmp_path, "cab"), times)
    assert (order(stack), stack.file.values[0]) == ([1, 2, 0], "a.npy")
    second = np.timedelta64(1, "s") if stack.time.dtype.kind == "M" else 1
    assert (np.diff(stack.time) / second).tolist() == [30, 30]


def test_one_interval(tmp_path):
    stack = xgsg.read_stack(frames(tmp_path, "abc"), np.timedelta64(2, "m"))
    assert (stack.time.values.tolist(), stack.time.units) == ([0, 120, 240], "s")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [1, 2]}, "2 entries for 3"),
        ({"times": [1, 2, 2]}, "different"),
        ({"times": -1}, "positive"),
        ({"times": ["01/02/2024"] * 3}, "dates such as"),
        ({"resample": "cubic"}, "'nearest'"),
        ({"varible": "a"}, "'variable'"),
    ],
)
def test_mistaken_options(options, message, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        xgsg.read_stack(frames(tmp_path, "abc"), **options)


def test_differing_grids(tmp_path, no_compute):
    for name, x, y in (("a", [0, 1, 2, 3], [0, 1]), ("b", [0.75, 1.75, 2.75], [1, 0])):
        x, y = xr.DataArray(x, dims="x") * 1e-9, xr.DataArray(y, dims="y") * 1e-9
        ((10 * y + x) * 1e9).assign_coords(x=x, y=y).to_netcdf(tmp_path / f"{name}.nc")
    with pytest.raises(ReadError, match=r"b\.nc and a\.nc are on different grids"):
        xgsg.read_stack(tmp_path)
    with no_compute():
        nearest, linear = (xgsg.read_stack(tmp_path, resample=m) for m in ("nearest", "linear"))
    assert_allclose(nearest[1], [[nan, 0.75, 1.75, 2.75], [nan, 10.75, 11.75, 12.75]])
    assert_allclose(linear[1], [[nan, 1, 2, nan], [nan, 11, 12, nan]])


def test_differing_units_are_never_stacked(tmp_path):
    for name, unit in (("a", "m"), ("b", "ft")):
        xr.DataArray([1.0], dims="x", attrs={"units": unit}).to_netcdf(tmp_path / f"{name}.nc")
    with pytest.raises(ReadError, match="ft and m"):
        xgsg.read_stack(tmp_path, resample=True)


def test_movies_join_end_to_end(tmp_path):
    content = samples.movie({b"TP": np.zeros((2, 2, 3))})
    (tmp_path / "a.asd").write_bytes(content[:89] + bytes([9]) + content[90:])
    (tmp_path / "b.asd").write_bytes(content)
    stack = xgsg.read_stack(tmp_path)
    assert_array_equal(np.diff(stack.time) / np.timedelta64(1, "ms"), [250, 1750, 250])
    assert stack.file.values.tolist() == ["b.asd", "b.asd", "a.asd", "a.asd"]


def test_a_code_in_a_later_file_is_reported_when_it_is_read(tmp_path):
    paths = frames(tmp_path, "ab")
    np.save(paths[1], [[1, 1, -9999], [1, 1, 1]])
    stack = xgsg.read_stack(paths)
    with pytest.warns(UserWarning, match=r"b\.npy: took -9999"):
        assert int(stack.isnull().sum()) == 1
