import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr

import xgsg
from xgsg.cli import console, main, outputs


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("fits a", 2, "invalid choice"),
        ("fit", 2, "FILE"),
        ("fit small.npy --detrnd", 2, "Did you mean --detrend?"),
        ("fit small.npy --steps 1,x", 2, "'x' is not a number"),
        ("fit small.npy --steps 5:1", 2, "not a range"),
        ("fit small.npy --molar-volume 1e-5", 2, "--molar-volume needs --rate"),
        ("fit small.npy --scheduler ''", 2, "it is empty"),
        ("demo small.npy", 2, "does not take small.npy"),
        ("fit absent.npy", 1, "There is no file 'absent.npy'"),
        ("fit small.npy ./small.npy", 1, "named twice"),
        ("fit small.npy --model lognorml", 1, "Did you mean 'lognormal'?"),
        ("fit small.npy --starts 3", 1, "--starts belongs to --model gmix"),
        ("fit small.npy --max-lag 0.1", 1, "--max-lag 0.1 is under one cell"),
        ("fit small.npy --rate", 1, "time"),
        ("fit small.npy frame1.npy --rate", 1, "--resample nearest"),
        ("fit small.npy -o a.png", 1, "or use --figure"),
        ("fit small.npy -o nowhere/a.csv", 1, "There is no folder"),
        ("fit small.npy -f a.png --panel rhoo", 1, "Did you mean 'rho'?"),
        ("fit small.npy -o a.csv -f a.png --panel anisotropy", 2, "--anisotropic"),
    ],
)
def test_a_mistake_is_one_line(run, folder, line, status, message):
    before, done = sorted(folder.iterdir()), run(line)
    assert (done.status, done.out, len(done.err)) == (status, "", 1)
    assert message in done.err[0]
    assert sorted(folder.iterdir()) == before


@pytest.mark.parametrize("line", ["", "--help", "--version", "fit -h", "variogram -h", "demo -h"])
def test_help(run, line):
    done = run(line)
    assert (done.status, done.err) == (0, [])
    assert "xgsg" in done.out


def test_a_damaged_file_among_several_is_named(run):
    Path("frame2.npy").write_bytes(Path("frame2.npy").read_bytes()[:300])
    (line,) = run("fit 'frame*'").err
    assert line.startswith("xgsg: error: frame2.npy")


def test_outputs_are_checked_before_reading_and_replaced_only_on_request(run, monkeypatch):
    Path("a-comparison.csv").write_text("earlier")
    with monkeypatch.context() as patch:
        patch.delattr("xgsg.cli.sources.open_files")
        assert "add --overwrite" in run("fit small.npy --compare -o a.csv").err[0]
    assert run("variogram small.npy -o a-comparison.csv --overwrite").status == 0
    assert Path("a-comparison.csv").read_text().startswith("lag,")


def test_an_input_is_never_overwritten(run, fields):
    np.savetxt("grid.csv", fields[0], delimiter=",")
    assert "would change an input" in run("fit grid.csv -o ./grid.csv --overwrite").err[0]


def test_different_units_do_not_share_a_file(run, fields):
    for unit in ("m", "ft"):
        field = xr.DataArray(fields[0], dims=("y", "x"), name="z", attrs={"units": unit})
        xgsg.io.write(field, f"{unit}.zarr")
    assert "cannot share a file" in run("variogram m.zarr ft.zarr -o a.csv").err[-1]
    assert "gamma (ft^2)" in run("variogram m.zarr ft.zarr").out


def test_a_warning_is_one_line(run, fields):
    np.save("gaps.npy", np.where(fields[0] > 2, -9999, fields[0]))
    done = run("variogram gaps.npy")
    assert (done.status, len(done.err)) == (0, 1)
    assert done.err[0].startswith("xgsg: warning: gaps.npy: took -9999")
    assert "--nodata none" in done.err[0]


def test_a_scheduler_that_does_not_answer(run, monkeypatch):
    def refuse(address, timeout):
        raise OSError("Timed out")

    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", refuse)
    assert "No Dask scheduler answers" in run("fit small.npy --scheduler mock").err[0]


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (KeyError, 1)])
def test_stopping_in_mid_write_leaves_nothing(run, folder, monkeypatch, error, status):
    def stop(table, path, **settings):
        path.write_text("half")
        raise error

    monkeypatch.setattr("pandas.DataFrame.to_csv", stop)
    before, done = sorted(folder.iterdir()), run("variogram small.npy -o a.csv")
    assert (done.status, len(done.err)) == (status, 1)
    assert sorted(folder.iterdir()) == before


def test_traceback_on_request(folder):
    with pytest.raises(FileNotFoundError):
        main(["fit", "absent.npy", "--traceback"])


def test_too_many_different_lags_need_a_table():
    results = {str(n): xr.Dataset(coords={"lag": np.arange(24) + n / 101}) for n in range(100)}
    outputs.check_joinable(results, [Path("a.csv")])
    with pytest.raises(ValueError, match="too many to line up"):
        outputs.check_joinable(results, [Path("a.nc")])


def test_progress_shows_on_a_terminal_and_is_erased(monkeypatch):
    written, halfway = [], threading.Event()

    class Terminal:
        encoding = "utf-8"

        def isatty(self):
            return True

        def write(self, text):
            written.append(text)
            if "50%" in text:
                halfway.set()

        def flush(self):
            pass

    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr("xgsg.progress.PATIENCE", 0)
    with console.progress("Fitting"):
        graph = {"first": (int,), "second": (lambda _: halfway.wait(30), "first")}
        assert dask.get(graph, "second")
    assert not written[-1].strip()


def start(*words):
    """Run the command in a process of its own, outside the checkout."""
    return subprocess.Popen(
        [sys.executable, "-m", "xgsg", *words],
        env=os.environ | {"PYTHONPATH": str(Path(xgsg.__file__).parents[1])},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A background job inherits an order to ignore interrupts.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX pipes")
def test_a_closed_pipe_is_silent_and_the_file_is_saved(folder):
    # This also shows that nothing but a figure needs Matplotlib.
    Path("matplotlib.py").write_text("raise ImportError")
    with start("variogram", "small.npy", "-o", "a.csv") as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 141)
    assert Path("a.csv").read_text().startswith("lag,")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_an_interrupt_is_one_line(folder):
    long_work = ["--interval", "parametric", "--replicates", "100000", "-o", "a.csv"]
    before = sorted(folder.iterdir())
    with start("fit", "frame1.npy", "small.npy", *long_work) as process:
        try:
            assert "on its own" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == -signal.SIGINT
            assert process.stderr.read() == "xgsg: interrupted: no unfinished file was kept.\n"
        finally:
            process.kill()
    assert sorted(folder.iterdir()) == before
