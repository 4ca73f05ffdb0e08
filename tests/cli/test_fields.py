"""The commands that save fields, --log, and the plot of a saved result."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xgsg


def saved_values(path):
    return xgsg.read(path).sortby(["y", "x"]).values


@pytest.fixture
def fit(run):
    line = "fit frame1.npy --spacing 2 --position-units m --units mm --steps 1,2,4 -o fit.nc"
    assert run(line).status == 0
    return xr.load_dataset("fit.nc")


@pytest.mark.parametrize(("option", "function"), [("--log", np.log), ("--log 10", np.log10)])
def test_log_comes_first_and_leaves_out_what_is_not_positive(run, fields, option, function):
    values = np.exp(fields[0])
    values[0, :3] = [0, -1, np.nan]
    np.save("k.npy", values)
    done = run(f"variogram {option} k.npy --units m/s --direction x --steps 1 -o gamma.nc")
    assert "2 of 3,071 values are zero or negative" in done.err[0]
    logs = function(np.where(values > 0, values, np.nan))
    gamma = xr.load_dataset("gamma.nc")["gamma"]
    np.testing.assert_allclose(gamma, np.nanmean(np.diff(logs) ** 2) / 2)
    assert gamma.units == "1"
    assert run(f"prepare k.npy --detrend 0 {option} --chunks 20 -o logs.nc").status == 0
    np.testing.assert_allclose(saved_values("logs.nc"), logs - np.nanmean(logs), atol=1e-12)


def test_log_keeps_the_positions_of_samples(run, fields):
    places = np.random.default_rng(0).uniform(0, 100, (200, 2))
    table = np.column_stack([places, np.exp(fields[0].ravel()[:200])])
    np.savetxt("wells.csv", table, delimiter=",", header="x,y,k", comments="")
    assert run("variogram wells.csv --log --lag-edges 0,1000 -o gamma.nc").status == 0
    expected = fields[0].ravel()[:200].var(ddof=1)
    np.testing.assert_allclose(xr.load_dataset("gamma.nc")["gamma"], expected)


@pytest.mark.parametrize("suffix", [".nc", ".zarr", ".tif", ".asc"])
def test_a_prepared_surface_is_saved(run, fields, suffix):
    assert run(f"prepare frame1.npy --spacing 2 --level-lines x -o level{suffix}").status == 0
    expected = fields[0] - np.median(fields[0], axis=1, keepdims=True)
    np.testing.assert_allclose(saved_values(f"level{suffix}"), expected, atol=1e-12)


def test_rates_are_saved(run, fields):
    assert run("prepare 'frame*' --times 4 --rate -o rates.nc").status == 0
    np.testing.assert_allclose(saved_values("rates.nc"), -np.diff(fields, axis=0) / 4)


def test_labels_are_saved_with_or_without_a_saved_fit(run):
    is_low = np.broadcast_to(np.arange(50) >= 15, (40, 50))
    for number, noise in enumerate(np.random.default_rng(0).normal(size=(2, 40, 50))):
        np.save(f"pit{number}.npy", noise - 14 * is_low)
    assert run("classify pit0.npy --spacing 1 -o labels.asc").status == 0
    np.testing.assert_array_equal(saved_values("labels.asc"), is_low)
    assert run("fit 'pit*' --model gmix --starts 3 -o mixture.nc").status == 0
    assert run("classify 'pit*' --fit mixture.nc -o labels.nc").status == 0
    labels = xr.load_dataset("labels.nc")
    np.testing.assert_array_equal(labels["label"], [is_low, is_low])
    np.testing.assert_allclose(labels["probability"].sum("component"), 1)


def test_simulated_fields_are_those_of_the_library(run, fit):
    done = run("simulate fit.nc --shape 10,12 --realizations 2 -o twins.nc")
    found = xr.load_dataarray("twins.nc")
    grid = {"y": 2.0 * np.arange(10), "x": 2.0 * np.arange(12)}
    seed = done.out.split("--seed ")[1].split()[0]
    np.testing.assert_array_equal(found, xgsg.simulate(fit.gsg.model(), grid, 2, int(seed)))
    assert (found.units, found["x"].units) == ("mm", "m")
    assert run(f"simulate fit.nc --like twins.nc --seed {seed} -o again.nc").status == 0
    np.testing.assert_array_equal(xr.load_dataarray("again.nc"), found[0])


def test_a_simulation_passes_through_data(run, fit):
    Path("wells.csv").write_text("x,y,k\n4,2,1.5\n18,12,20\n10,16,3\n2,10,7\n")
    line = "simulate fit.nc --data wells.csv --shape 10,12 --seed 0 -o field.nc"
    assert run(line).status == 0
    field = xr.load_dataarray("field.nc")
    assert (field.sel(x=4, y=2), field.sel(x=18, y=12)) == (1.5, 20)
    assert "is in 1 and the fit in mm" in run(f"{line} --log --overwrite").err[0]


def test_a_saved_fit_is_drawn_and_summarised(run):
    assert run("fit 'frame*' --steps 1,2,4 -o fits.zarr").status == 0
    done = run("plot fits.zarr --select file=frame2.npy --panel variogram")
    fit = xr.load_dataset("fits.zarr", engine="zarr").isel(file=1)
    assert done.out.partition("Take care")[0] == fit.gsg.summary().partition("Take care")[0]
    assert "in Python" not in done.out
    assert Path("fits.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in run("plot fits.zarr").err[0]
    assert "Choose one: --select file=0" in run("simulate fits.zarr --shape 9,9 -o a.nc").err[0]
    assert run("simulate fits.zarr --select file=-1 --shape 9,9 -o a.nc").status == 0


def test_a_mistake_is_one_line_and_writes_nothing(run, folder, fit):
    assert run("prepare small.npy --spacing 1 --position-units ft -o feet.nc").status == 0
    mistakes = {
        "prepare small.npy": "Name its file",
        "prepare small.npy -o small.npy --overwrite": "end it in",
        "prepare feet.nc -o feet.nc --overwrite": "would change an input",
        "prepare 'frame*' --spacing 1 -o a.asc": "holds one field",
        "classify small.npy --fit fit.nc -o a.nc": "--model gmix",
        "simulate small.npy --shape 9,9 -o a.nc": "not a saved result",
        "simulate absent.nc --shape 9,9 -o a.nc": "There is no file",
        "simulate fit.nc -o a.nc": "needs a grid",
        "simulate fit.nc --shape 9,9.5 -o a.nc": "numbers of cells",
        "simulate fit.nc --shape 9,9 --spacing 1,2,3 -o a.nc": "one for each of y,x",
        "simulate fit.nc --like feet.nc -o a.nc": "are in ft and the fit's lengths in m",
        "simulate fit.nc --like feet.nc --shape 9,9 -o a.nc": "cannot go with",
        "simulate fit.nc --shape 9,9 --log -o a.nc": "--log needs --data",
        "plot feet.nc": "not a saved result",
        "plot fit.nc feet.nc": "one saved result",
        "plot fit.nc --select tme=0": "Unknown dimension",
    }
    before = sorted(folder.iterdir())
    for line, message in mistakes.items():
        done = run(line)
        assert done.status and len(done.err) == 1 and message in done.err[0], (line, done.err)
    assert sorted(folder.iterdir()) == before
