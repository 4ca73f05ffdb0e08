"""``xgsg predict``."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgsg


@pytest.fixture
def heights(fields, folder):
    values = fields[0] + 300 + 0.5 * np.arange(64)
    values[10:15, 20:28] = np.nan
    np.save("heights.npy", values)
    return xgsg.read("heights.npy").load()


@pytest.fixture
def survey(fields, folder):
    y, x = np.random.default_rng(0).uniform(0, 47, (2, 150))
    table = pd.DataFrame({"x": x, "y": y, "zinc": fields[0][y.astype(int), x.astype(int)]})
    table.to_csv("survey.csv", index=False)
    return xgsg.read("survey.csv")


def test_gaps_are_filled_with_heights_and_not_residuals(run, heights):
    rasterio = pytest.importorskip("rasterio")
    ran = run("predict heights.npy --detrend 1 -o filled.tif -o filled.nc")
    assert ran.status == 0
    assert "Prediction of" in ran.out
    wanted = heights.gsg.predict(heights.gsg.detrend(1).gsg.fit("filtered"), trend=1)
    saved = xr.load_dataset("filled.nc")
    assert_allclose(saved["quantile"], wanted["quantile"])
    assert_array_equal(saved["mean"].where(heights.notnull()), heights)
    with rasterio.open("filled.tif") as file:
        assert file.descriptions[:2] == ("mean", "std")
        assert_allclose(file.read(1), saved["mean"].sortby("y", ascending=False))


def test_samples_are_mapped_and_tested(run, survey, folder):
    pytest.importorskip("matplotlib")
    ran = run("predict survey.csv --cell 4 --levels 0.1,0.9 -o map.nc -f map.png --cross-validate")
    assert ran.status == 0
    assert "150 values tested" in ran.out
    assert (folder / "map-validation.png").exists()
    axis = np.arange(0, 49, 4.0)
    wanted = survey.gsg.predict(
        survey.gsg.fit("gaussian", nugget=True), {"y": axis, "x": axis}, [0.1, 0.9]
    )
    assert_allclose(xr.load_dataset("map.nc")["quantile"], wanted["quantile"])


def test_a_saved_fit_predicts_the_rows_of_a_table(run, survey):
    pd.DataFrame({"x": [3.5, 20], "y": [7, 9]}).to_csv("wells.csv", index=False)
    assert run("fit survey.csv --model gaussian -o fit.nc").status == 0
    assert (
        run("predict survey.csv --fit fit.nc --at wells.csv --noise 0.2 -o found.csv").status == 0
    )
    wanted = survey.gsg.predict(survey.gsg.fit("gaussian"), pd.read_csv("wells.csv"), noise=0.2)
    assert_allclose(pd.read_csv("found.csv")["mean"].dropna().unique(), wanted["mean"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("predict heights.npy --leave-out 5", "needs --cross-validate"),
        ("predict heights.npy --fit heights.npy --model gmix", "--model would do nothing"),
        ("predict heights.npy --model gaussian --noise -1", "--noise"),
        ("predict heights.npy --model gaussian --cell 0", "positive size"),
        ("predict blank.npy --model gaussian -o filled.nc", "no data"),
        ("predict heights.npy small.npy", "one at a time"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(run, heights, folder, line, message):
    np.save("blank.npy", np.full((9, 9), np.nan))
    ran = run(line)
    assert ran.status != 0
    assert message in ran.err[-1]
    assert not (folder / "filled.nc").exists()
