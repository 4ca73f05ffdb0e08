import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xgsg
from xgsg.cli import demo, options
from xgsg.cli.arguments import parse
from xgsg.geometry.keywords import PairKeywords

PNG = b"\x89PNG"


def test_every_keyword_of_the_library_is_an_option():
    def keywords(function):
        parameters = list(inspect.signature(function).parameters.values())[1:]
        return {each.name for each in parameters if each.kind is not each.VAR_KEYWORD}

    shared = keywords(xgsg.read) - {"grid"} | keywords(xgsg.read_stack)
    for command, function in (("fit", xgsg.fitting.fit), ("variogram", xgsg.statistics.variogram)):
        offered = {each.keyword for group in options.GROUPS[command].values() for each in group}
        assert shared | set(PairKeywords.__annotations__) | keywords(function) <= offered


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--detrend a", {"detrend": 2, "files": ["a"]}),
        ("a --detrend 0 b --rate", {"detrend": 0, "rate": 1, "files": ["a", "b"]}),
        ("--align whole a", {"align": "whole"}),
        ("a --nodata -1e30,-5", {"nodata": [-1e30, -5]}),
        ("a --nodata none", {"nodata": False}),
        ("a --steps 1:3,8", {"steps": [1, 2, 3, 8]}),
        ("--steps 1 2 4 a", {"steps": [1, 2, 4], "files": ["a"]}),
        ("a --lag-edges 0:0.3:0.1", {"lag_edges": pytest.approx([0, 0.1, 0.2, 0.3])}),
        ("a --direction x", {"direction": "x"}),
        ("a --direction -45,y --direction x=1,y=-1", {"direction": [-45, "y", {"x": 1, "y": -1}]}),
        ("a --spacing y=2e-9 --chunks time=1,x=auto", {"chunks": {"time": 1, "x": "auto"}}),
        ("a --times 2024-01-01,2024-01-03", {"times": ["2024-01-01", "2024-01-03"]}),
    ],
)
def test_values(words, expected):
    found = vars(parse(["fit", *words.split()]))
    assert {name: found[name] for name in expected} == expected


def test_fit_saves_what_the_library_gives(run):
    pytest.importorskip("netCDF4")
    done = run(
        "fit frame1.npy --detrend --spacing 2e-9 --position-units m --model gamma --steps 1:4 "
        "--interval pairs --replicates 39 -o a.nc -o a.zarr -o a.csv -f a.png --panel shape"
    )
    field = xgsg.read("frame1.npy", spacing=2e-9, position_units="m").gsg.detrend()
    expected = field.gsg.fit("gamma", steps=[1, 2, 3, 4], interval="pairs", replicates=39)
    assert (done.status, done.err) == (0, ["xgsg: saved: a.nc, a.zarr, a.csv, a.png"])
    assert f"{float(expected['shape']):.4g}" in done.out
    xr.testing.assert_equal(xr.load_dataset("a.nc"), expected)
    xr.testing.assert_equal(xr.open_zarr("a.zarr").compute(), expected)
    table = pd.read_csv("a.csv")
    np.testing.assert_allclose(
        table[["rho_interval_lower", "rho_interval_upper"]], expected.rho_interval
    )
    assert Path("a.png").read_bytes().startswith(PNG)


def test_variogram_prints_a_plain_calculation(run, fields):
    rows = run("variogram frame1.npy --direction x --steps 2").out.splitlines()
    squares = (fields[0, :, 2:] - fields[0, :, :-2]) ** 2
    assert rows[-1].split() == ["2", "2", str(squares.size), f"{squares.mean() / 2:.5g}"]


def test_columns_of_a_table_reach_the_statistics(run):
    Path("cores.csv").write_text("Bore;Down;K\nA;0;1,5\nA;1;2,5\nA;2,1;4,5\nB;0,9;100\nB;2;104\n")
    line = (
        "variogram cores.csv --variable k --coords Down --group Bore --lag-edges 0.5,1.5 -o v.csv"
    )
    assert run(line).status == 0
    assert pd.read_csv("v.csv")[["pairs", "gamma"]].values.tolist() == [[3, (1 + 4 + 16) / 6]]


def test_files_on_one_grid_are_a_stack_in_natural_order(run, fields):
    done = run("variogram 'frame*' --times 30 --rate --steps 1 --direction x -o v.csv -q")
    assert (done.status, done.out, done.err) == (0, "", [])
    expected = (np.diff(np.diff(fields, axis=0) / 30, axis=2) ** 2).mean(axis=(1, 2)) / 2
    np.testing.assert_allclose(pd.read_csv("v.csv")["gamma"], expected)
    assert run("fit 'frame*' --steps 1:3").out.splitlines()[-1].split()[0] == "frame10.npy"


def test_preparation_runs_in_order(run):
    line = "variogram 'frame*' --despike 2 --level-lines x --detrend 1 --steps 1 -o v.csv"
    assert run(line).status == 0
    stack = xgsg.read_stack("frame*").gsg.detrend(1).gsg.level_lines("x").gsg.despike(2)
    np.testing.assert_allclose(
        pd.read_csv("v.csv")["gamma"], stack.gsg.variogram(steps=1).gamma[:, 0]
    )


def test_frames_that_cannot_be_aligned_are_reported(run):
    np.save("frame11.npy", np.zeros((48, 64)))
    (warning,) = run("variogram 'frame*' --align --steps 1").err
    assert "--align flagged" in warning
    assert "blank" in warning


def test_files_on_different_grids_are_analysed_apart(run):
    done = run("fit frame1.npy small.npy -o a.csv -o a.zarr -f a.png --panel variogram")
    assert done.status == 0
    assert "on its own" in done.err[0]
    assert "--resample nearest" in done.err[0]
    assert "== small.npy ==" in done.out
    table, stored = pd.read_csv("a.csv"), xr.open_zarr("a.zarr").compute()
    for name in ("frame1.npy", "small.npy"):
        alone = xgsg.read(name).gsg.fit()
        np.testing.assert_allclose(table.loc[table["file"] == name, "rho"], alone.rho)
        xr.testing.assert_equal(stored.sel(file=name, lag=alone.lag, drop=True), alone)
    assert "2 fits along file" in stored.gsg.summary()


def test_resampling_makes_a_stack_of_them(run):
    done = run("fit frame1.npy small.npy --resample nearest --steps 1:3")
    assert (done.status, done.err) == (0, [])
    assert "2 fits along file" in done.out


def test_gmix_and_compare(run, fields):
    np.save("two.npy", fields[0] / 10 + 3 * (np.cumsum(fields[1], axis=1) > 0))
    done = run("fit two.npy --model gmix --starts 4 --compare --steps 1,2 -o a.csv")
    assert done.out.startswith("GMIX fit")
    assert "Best model: gmix" in done.out
    np.testing.assert_allclose(pd.read_csv("a.csv")["component_mean"].unique(), [3, 0], atol=0.05)
    assert set(pd.read_csv("a-comparison.csv")["best"]) == {"gmix"}


def test_a_scipy_subordinator(run):
    assert "weibull_min subordinator" in run("fit small.npy --model weibull_min --steps 1").out


def test_names_stay_plain_text(run, fields):
    np.save("=1+$\\a$\x1b.npy", fields[1])
    done = run("variogram '=1*' small.npy --steps 1,2 -o v.csv -f v.svg")
    assert done.status == 0
    assert "\x1b" not in done.out + "".join(done.err)
    assert pd.read_csv("v.csv")["file"][0].startswith("'=1+$")


def test_a_cluster_does_the_work(run):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    # Without a dashboard, the scheduler would still serve its status on a fixed port.
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    Path("wells.csv").write_text("well,depth,k\nA,0,1\nA,1,2\nA,2.1,4\nB,0.9,7\nB,2,9\n")
    lines = ("fit 'frame*' --steps 1:3", "variogram wells.csv --lag-edges 0.5,1.5")
    with distributed.LocalCluster(n_workers=1, processes=False, **settings) as cluster:
        for line in lines:
            before = cluster.scheduler.n_tasks
            done = run(f"{line} --scheduler {cluster.scheduler_address}")
            assert cluster.scheduler.n_tasks > before
            assert (done.status, done.out) == (0, run(line).out)


def test_demo_keeps_an_earlier_figure(run):
    pytest.importorskip("matplotlib")
    Path("xgsg-demo.png").write_text("earlier")
    done = run("demo")
    assert (done.status, done.err) == (0, [])
    assert "Filtered fit of elevation" in done.out
    filtered, default = map(int, re.findall(r"'s by (\d+)%", done.out))
    assert filtered < 15 < default
    assert str(Path("xgsg-demo-2.png").absolute()) in done.out
    assert Path("xgsg-demo.png").read_text() == "earlier"
    assert Path("xgsg-demo-2.png").read_bytes().startswith(PNG)
    rows = np.loadtxt(done.out.partition("true shape")[2].splitlines()[1:6])
    np.testing.assert_allclose(rows[:, 2], rows[:, 1], atol=0.03)
    np.testing.assert_allclose(rows[:, [4, 6]], rows[:, [3, 5]], rtol=0.15)


def test_demo_cells_are_three_seconds_of_arc():
    pytest.importorskip("matplotlib")
    elevation = demo.jacksboro()
    # A second of latitude is a sixtieth of a nautical mile, and the fault is at 36.6 degrees north.
    np.testing.assert_allclose(elevation.y.diff("y"), -1852 / 20, rtol=2e-3)
    np.testing.assert_allclose(elevation.x.diff("x"), 1852 / 20 * 0.8028, rtol=2e-3)
