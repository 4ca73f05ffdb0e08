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
