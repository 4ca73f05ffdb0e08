"""Long jobs on the command line."""

import shutil

import pytest
import xarray as xr


@pytest.fixture
def damaged(fields, folder):
    stack = xr.DataArray(fields, dims=("time", "y", "x"), name="height")
    stack.chunk(time=1).to_zarr("in.zarr", consolidated=False)
    (folder / "in.zarr/height/c/1/0/0").write_bytes(b"rubbish")


def test_a_resumed_run_reports_and_saves_what_a_plain_one_does(run):
    plain = run("fit 'frame*' --detrend -o plain.zarr")
    for _ in range(2):
        assert run("fit 'frame*' --detrend -o out.zarr --resume").out == plain.out
    xr.testing.assert_identical(xr.load_dataset("out.zarr"), xr.load_dataset("plain.zarr"))
    (error,) = run("fit 'frame*' --detrend 1 -o out.zarr --resume").err
    assert "options differ" in error and "--overwrite" in error
    shutil.copy("frame1.npy", "frame2.npy")
    assert run("fit 'frame*' --detrend -o out.zarr --resume").status == 1


def test_the_remedies_for_a_corrupt_chunk_work_when_followed(run, damaged):
    command = "variogram in.zarr --chunks time=1 --steps 1 -o out.zarr -q"
    (error,) = run(f"{command} --resume").err
    assert "frame time=1" in error and "--skip-unreadable" in error
    (error,) = run(f"{command} --resume --skip-unreadable").err
    assert "--resume force" in error
    assert run(f"{command} --resume force --skip-unreadable").status == 0
    assert xr.load_dataset("out.zarr")["read_status"].values.tolist() == [0, 1, 0]


def test_resume_needs_a_store_and_a_stack(run):
    assert "-o fits.zarr" in run("fit frame1.npy -o out.nc --resume").err[0]
    assert "one stack" in run("fit frame1.npy small.npy -o out.zarr --resume").err[-1]
