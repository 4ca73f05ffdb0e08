"""The measured files against their manifest, which other readers produced."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xgsg
from tests.io.measured import BEACH_DATES, MEASURED
from xgsg.io import ReadError, write
from xgsg.units import metres

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def manifest(data):
    return pd.read_csv(data / "MANIFEST.tsv", sep="\t", index_col="file")


def test_every_measured_file_is_listed(manifest):
    assert set(manifest.index) - set(MEASURED) == {"geostat/meuse_logzinc_gstat_variogram.csv"}


def expected_spacing(name, stated):
    """The size of a cell along each dimension, in metres or degrees."""
    if "fastscan" in name:
        return {"x": 100e-9 / 768, "y": 100e-9 / 486}
    if "dektak" in name:
        # 1500 um in 9600 samples. The manifest divides the last position by 9600, not by 9599.
        return {"x": 1500e-6 / 9600}
    if match := re.match(r"dx,dy=(\S+) (\w+)", stated):
        steps = [abs(float(step)) * (metres(match[2]) or 1) for step in match[1].split(",")]
        return {"x": steps[0], "y": steps[-1]}
    if match := re.match(r"-?([\d.]+) ", stated):
        return dict.fromkeys(["depth"] if name.startswith("las") else "xy", float(match[1]))
    return {}


@pytest.mark.parametrize("name", MEASURED)
def test_size_gaps_spacing_and_spread(name, data, manifest):
    row, array = manifest.loc[name], xgsg.read(data / name, **MEASURED[name])
    shape = tuple(map(int, row["shape"].split("x")))
    # For logs and tables the manifest also counts the columns.
    assert array.shape == shape[: array.ndim]
    assert array.ndim == len(shape) or array.dims[0] in ("depth", "sample")
    scale = 1
    if name.startswith(("afm", "profilometry", "timelapse/asd", "timelapse/fastscan")):
        scale = metres(row["spacing_units"].split()[-1])
        assert array.attrs["units"] == array.x.attrs["units"] == "m"
    values = array.values.astype(float) / scale
    assert np.isnan(values).sum() == row["n_missing"]
    assert np.nanstd(values) == pytest.approx(row["std_ddof0"], rel=1e-6, abs=0)
    assert np.nanmean(values) == pytest.approx(row["mean"], rel=1e-6, abs=1e-6 * row["std_ddof0"])
    for dim, step in expected_spacing(name, row["spacing_units"]).items():
        positions = array[dim].values
        assert positions.dtype == np.float64
        assert np.ptp(positions) / (positions.size - 1) == pytest.approx(step, rel=1e-5, abs=0)


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize("name", list({n.rpartition(".")[2]: n for n in MEASURED}.values())[::3])
def test_labels_survive_saving(name, suffix, data, tmp_path):
    array = xgsg.read(data / name, **MEASURED[name])
    path = tmp_path / f"saved{suffix}"
    array.to_netcdf(path) if suffix == ".nc" else write(array, path)
    xr.testing.assert_identical(xr.load_dataarray(path), array)


def test_log_keeps_rising_jittered_depths_and_reports_its_real_null(data):
    with pytest.warns(UserWarning, match="took -9999 to mean no data"):
        log = xgsg.read(data / "las/F03-02.las", "nphi")
    steps = np.diff(log.depth)
    assert log.depth.values[:3].tolist() == [2153.8647, 2153.7124, 2153.5601]
    assert steps.max() < 0
    assert np.ptp(steps) > 1e-4


def test_holes_are_told_apart_by_site(data):
    cores = xgsg.read(data / "cores/mad_chikyu_reduced.csv", "porosity")
    assert json.loads(cores.attrs["position_coords"]) == ["depth"]
    assert len(set(cores[cores.attrs["group_coord"]].values)) == 62
    assert int(cores.depth.isnull().sum()) == 1258


def test_walker_samples_lie_on_the_exhaustive_grid(data):
    field = xgsg.read(data / "geostat/walker_exhaustive.gslib", "V")
    points = xgsg.read(data / "geostat/walker.dat", "V")
    assert int((abs(field.sel(x=points.x, y=points.y) - points) <= 0.11).sum()) == 461
    with pytest.warns(UserWarning, match=r"took 1e\+31"):
        assert int(xgsg.read(data / "geostat/walker.dat", "U").isnull().sum()) == 195


def test_curvilinear_grid_says_what_it_needs(data):
    with pytest.warns(UserWarning, match="curvilinear.*spacing="):
        xgsg.read(data / "netcdf/test_stageiv_xyt.nc")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        rain = xgsg.read(data / "netcdf/test_stageiv_xyt.nc", spacing=4.0, position_units="km")
    assert (float(rain.x[1]), rain.x.attrs["units"]) == (4.0, "km")


def test_movie_is_lazy_and_its_artefacts_stay_in_their_frames(data, no_compute):
    with no_compute():
        movie = xgsg.read(data / "timelapse/asd_sample_0.asd")
    spread = movie[:22].std(("y", "x")).values
    assert 0.15e-9 < spread.min() < spread.max() < 0.45e-9
    assert movie.time.values.tolist() == list(range(32))


def test_scans_are_stacked_by_their_uneven_time_stamps(data, no_compute):
    with no_compute():
        stack = xgsg.read_stack(sorted((data / "timelapse/fastscan").iterdir(), reverse=True))
    assert (np.diff(stack.time) / np.timedelta64(1, "s")).tolist() == [209, 420]
    np.testing.assert_allclose(stack.mean(("y", "x")) * 1e9, [507.4077, 531.5253, 577.8839], 1e-6)


def test_beach_surveys_need_resampling(data, no_compute):
    folder = data / "timelapse/beach_mar"
    with pytest.raises(ReadError, match=r"different grids.*resample="):
        xgsg.read_stack(folder)
    with no_compute():
        stack = xgsg.read_stack(folder, resample=True)
    assert tuple(stack.time.dt.strftime("%Y%m%d").values) == BEACH_DATES
    last = xgsg.read(folder / stack.file.values[-1])
    expected = last.reindex_like(stack, method="nearest", tolerance=0.50122)
    np.testing.assert_array_equal(stack[-1], expected)
    assert float(stack.min()) > -100


# A plain table does not say how long it is, so one cut between two rows cannot be told.
SIZED = [
    name for name in MEASURED if not re.search("cores/|meuse|walker.dat|coalash|mar_2018", name)
]


@pytest.mark.parametrize("name", SIZED)
def test_a_truncated_file_never_passes_in_silence(name, data, tmp_path):
    content = (data / name).read_bytes()
    path = tmp_path / name.rpartition("/")[2]
    path.write_bytes(content[: len(content) // 7])
    try:
        message = xgsg.read(path, **MEASURED[name]).attrs["read_warnings"]
    except ReadError as error:
        message = str(error)
    assert "truncated" in message


@pytest.mark.parametrize("name", ["afm/di-3.di", "afm/mi-1.mi", "afm/sample_0.jpk-qi-image"])
def test_other_channels_are_chosen_by_name_or_number(name, data):
    second, first = xgsg.read(data / name, 2), xgsg.read(data / name)
    assert second.dims == ("y", "x")
    assert not np.array_equal(second, first)
    np.testing.assert_allclose(second.x, first.x)
    with pytest.raises(ReadError, match=re.escape(repr(first.attrs["long_name"]))):
        xgsg.read(data / name, "heigth")
