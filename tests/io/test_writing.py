import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xgsg.io import whole_or_nothing, write

SUFFIXES = [".csv", ".nc", ".zarr"]


@pytest.fixture
def result():
    return xr.Dataset(
        {
            "shape": ("time", [1.5, np.nan]),
            "gamma": (("time", "lag"), np.arange(6).reshape(2, 3) / 7e18, {"units": "m^2"}),
            "pairs": ("lag", [2**55 + 1, 5, 0]),
            "shape_interval": (("time", "bound"), [[-1, 2], [3, 4.0]]),
            "count": 7,
        },
        {"time": pd.to_datetime(["2020", "2021"]), "lag": [1.0, 2, 4], "bound": ["lower", "upper"]},
        {"model": "lognormal"},
    )


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_results_come_back_identical(suffix, result, tmp_path):
    awkward = result.chunk(lag=(1, 2)).assign_attrs(none=None, flag=True, keys={"a": 1}, seed=2**70)
    write(awkward, tmp_path / f"fit{suffix}")
    expected = result.assign_attrs(flag=1, keys='{"a": 1}', seed=str(2**70))
    xr.testing.assert_identical(xr.load_dataset(tmp_path / f"fit{suffix}"), expected)
    assert awkward.attrs["none"] is None


def test_csv_holds_every_number_exactly(result, tmp_path):
    write(result.chunk(), tmp_path / "fit.csv")
    exactly = {"gamma": lambda cell: float(cell or "nan")}
    table = pd.read_csv(tmp_path / "fit.csv", converters=exactly, dtype={"pairs": "Int64"})
    by_lag, by_bound = table.dropna(subset="lag"), table.dropna(subset="bound")
    assert len(table) == 6 + 4
    assert by_lag["gamma"].tolist() == result["gamma"].values.ravel().tolist()
    assert by_lag["pairs"].tolist() == [2**55 + 1, 5, 0] * 2
    assert by_bound["shape_interval"].tolist() == [-1, 2, 3, 4]
    assert (table["shape"][0], set(table["count"]), table["gamma_units"][0]) == (1.5, {7}, "m^2")


def test_csv_of_scalars_is_one_row(tmp_path):
    write(xr.Dataset({"shape": 1.5, "status": 0}), tmp_path / "fit.csv")
    assert (tmp_path / "fit.csv").read_text().split() == ["shape,status", "1.5,0"]


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", " \t=1", "a\r=1", "a;=1"])
def test_names_stay_plain_text_in_csv(name, tmp_path):
    dataset = xr.Dataset({name: ("well", [-1.0], {"units": name})}, {"well": [name]})
    write(dataset, tmp_path / "fit.csv")
    for delimiter in ",;\t":
        with open(tmp_path / "fit.csv", newline="") as file:
            cells = [cell for row in csv.reader(file, delimiter=delimiter) for cell in row]
        formulas = [cell for cell in cells if cell.strip().startswith(tuple("=+-@"))]
        assert formulas == (["-1.0"] if delimiter == "," else [])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_existing_file_is_replaced_only_on_request_and_only_whole(suffix, result, tmp_path):
    def contents():
        return {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}

    def fail(block):
        raise RuntimeError("lost")

    path, lazy = tmp_path / f"fit{suffix}", result["gamma"].chunk()
    write(result, path)
    before = contents()
    failing = lazy.copy(data=lazy.data.map_blocks(fail, meta=np.empty((0, 0))))
    with pytest.raises(FileExistsError):
        write(failing, path)
    with pytest.raises(RuntimeError, match="lost"):
        write(failing, path, overwrite=True)
    assert contents() == before
    write(lazy, path, overwrite=True)
    assert contents() != before
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_folder_that_is_not_a_store_is_never_replaced(suffix, result, tmp_path):
    folder = tmp_path / f"work{suffix}"
    folder.mkdir()
    (folder / "thesis.txt").write_text("mine")
    with pytest.raises(IsADirectoryError):
        write(result, folder, overwrite=True)
    assert (folder / "thesis.txt").read_text() == "mine"


def test_a_name_taken_meanwhile_is_respected(tmp_path):
    path = tmp_path / "figure.png"
    with pytest.raises(FileExistsError), whole_or_nothing(path) as draft:
        draft.write_text("ours")
        path.write_text("theirs")
    assert (path.read_text(), list(tmp_path.iterdir())) == ("theirs", [path])


def test_an_interruption_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), whole_or_nothing(tmp_path / "figure.png") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_mistakes_are_refused_before_computing(result, tmp_path, no_compute):
    with no_compute():
        with pytest.raises(ValueError, match=r"'\.csv', '\.nc', '\.zarr'"):
            write(result.chunk(), tmp_path / "fit.xlsx")
        with pytest.raises(FileNotFoundError, match="no folder"):
            write(result.chunk(), tmp_path / "absent" / "fit.nc")
