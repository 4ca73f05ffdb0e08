"""Results along y and x, saved as GeoTIFF."""

import numpy as np
import pytest
import xarray as xr

from xgsg.cli import main

rasterio = pytest.importorskip("rasterio")


def test_a_result_for_each_place_becomes_bands(tmp_path, capsys):
    values = np.random.default_rng(0).normal(size=(20, 3, 4))
    coords = {"time": np.arange(20.0), "y": [25, 15, 5], "x": [5, 15, 25, 35]}
    xr.DataArray(values, coords, name="k").to_netcdf(source := tmp_path / "a.nc")
    command = ["variogram", str(source), "--steps", "1,2", "-q", "-o", str(tmp_path / "a.tif")]
    assert main(command) != 0
    assert "for each place" in capsys.readouterr().err
    assert main([*command, "--dims", "time"]) == 0
    with rasterio.open(tmp_path / "a.tif") as file:
        gamma = file.read(file.descriptions.index("gamma lag=1.0") + 1)
        assert tuple(file.bounds) == (0, 0, 40, 30)
    np.testing.assert_allclose(gamma, np.mean(np.diff(values, axis=0) ** 2, axis=0) / 2)


def test_windows_regions_and_ground_distances(tmp_path, capsys):
    values = np.random.default_rng(0).normal(size=(24, 32))
    cells = {"y": ("y", 50 + np.arange(24) / 8, {"units": "degrees_north"})}
    cells["x"] = ("x", np.arange(32) / 8, {"units": "degrees_east"})
    height = xr.DataArray(values, cells, ("y", "x"))
    zone = (height.x > 2).astype(float).broadcast_like(height)
    xr.Dataset({"k": height, "zone": zone}).to_netcdf(source := tmp_path / "a.nc")
    zone.to_netcdf(labels := tmp_path / "labels.nc")
    command = ["variogram", str(source), "--variable", "k", "--metric", "ground", "--overwrite"]
    command += ["-o", str(tmp_path / "out.nc")]
    cases = [
        (["--window", "y=12,x=16", "--stride", "8"], {"window": {"y": 12, "x": 16}, "stride": 8}),
        (["--by", "zone"], {"by": zone}),
        (["--by", str(labels)], {"by": zone}),
    ]
    for flags, keywords in cases:
        assert main([*command, *flags]) == 0
        expected = height.gsg.variogram(metric="ground", **keywords)
        np.testing.assert_allclose(xr.load_dataset(tmp_path / "out.nc")["gamma"], expected["gamma"])
    assert main([*command, "--by", "geology"]) != 0
    assert "is not a file" in capsys.readouterr().err
