"""TIFF movies, microscopes' calibrations, stacks of bands, and other rasters."""

import pickle
import struct

import numpy as np
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

import xgsg
from tests.io.test_binary import write_tiff
from xgsg.cli import main
from xgsg.io import ReadError

tifffile = pytest.importorskip("tifffile")
pytestmark = pytest.mark.filterwarnings("ignore:.*(pixel size|as frames|as a stack)")

MOVIE = np.random.default_rng(0).normal(size=(5, 6, 7)).astype("f4")


def frame_by_frame(path, **options):
    for frame in MOVIE:
        tifffile.imwrite(path, frame, append=True, **options)


def with_pillow(path):
    first, *others = map(pytest.importorskip("PIL.Image").fromarray, MOVIE)
    first.save(path, save_all=True, append_images=others, compression="tiff_lzw")


WRITERS = {
    "plain": lambda path: tifffile.imwrite(path, MOVIE),
    "big-endian": lambda path: tifffile.imwrite(path, MOVIE, byteorder=">", bigtiff=True),
    "tiled": lambda path: tifffile.imwrite(path, MOVIE, compression="zlib", tile=(16, 16)),
    "imagej": lambda path: tifffile.imwrite(path, MOVIE, imagej=True),
    "one directory": lambda path: tifffile.imwrite(path, MOVIE, imagej=True, truncate=True),
    "ome": lambda path: tifffile.imwrite(path, MOVIE, ome=True, metadata={"axes": "TYX"}),
    "appended": frame_by_frame,
    "appended, no description": lambda path: frame_by_frame(path, metadata=None),
    "lzw": with_pillow,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_pages_are_the_frames_of_a_lazy_movie(kind, tmp_path, no_compute):
    WRITERS[kind](path := tmp_path / "a.tif")
    with no_compute():
        movie = pickle.loads(pickle.dumps(xgsg.read(path)))
    assert (movie.dims, movie.chunks is None) == (("time", "y", "x"), False)
    assert_array_equal(movie, MOVIE)
    assert_array_equal(xgsg.read(path, chunks=2)[1::2, 3, 2:], MOVIE[1::2, 3, 2:])
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ReadError, match="truncated"):
        xgsg.read(path)


def test_an_imagej_hyperstack_is_calibrated(tmp_path):
    levels = np.arange(2 * 3 * 2 * 6 * 7, dtype="u2").reshape(2, 3, 2, 6, 7)
    metadata = {"axes": "TZCYX", "finterval": 2.5, "tunit": "min", "spacing": 0.5, "xorigin": -10}
    metadata |= {"unit": "\\u00B5m", "cf": 0, "c0": -3, "c1": 0.25, "vunit": "nm"}
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, levels, imagej=True, resolution=(50, 25), metadata=metadata)
    with pytest.raises(ReadError, match="'band 1', 'band 2'"):
        xgsg.read(path)
    stack = xgsg.read(path, 2)
    assert_array_equal(stack, levels[:, :, 1] / 4 - 3)
    assert_allclose([stack.time[1], stack.z[1], stack.y[-2], stack.x[1]], [2.5, 0.5, 0.04, 0.22])
    assert [stack[dim].units for dim in stack.dims] + [stack.units] == ["min", *["um"] * 3, "nm"]
    assert "units" not in xgsg.read(path, 2, spacing={"x": 1e-8, "y": 1e-8}).x.attrs


@pytest.mark.parametrize(
    ("options", "step", "unit"),
    [
        ({"imagej": True, "resolution": (4, 4), "metadata": {"unit": "micron"}}, 0.25, "um"),
        ({"ome": True, "metadata": {"PhysicalSizeX": 3, "PhysicalSizeXUnit": "nm"}}, 3, "nm"),
        ({"resolution": (2e4, 2e4), "resolutionunit": "centimeter"}, 5e-5, "cm"),
        ({"resolution": (72, 72), "resolutionunit": "inch"}, 1, None),
    ],
)
@pytest.mark.filterwarnings("ignore:.*for print")
def test_the_pixel_size_of_one_image(options, step, unit, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", MOVIE[0], **options)
    image = xgsg.read(tmp_path / "a.tif")
    assert_allclose([np.diff(image.x)[0], np.diff(image.y)[0]], [step, -step])
    assert image.x.attrs.get("units") == unit


def test_orientation_and_undeclared_gaps(tmp_path):
    bottom_left = [(274, "H", 1, 4, False)]
    tifffile.imwrite(tmp_path / "a.tif", np.where(MOVIE > 1, -9999, MOVIE), extratags=bottom_left)
    with pytest.warns(UserWarning, match="took -9999"):
        movie = xgsg.read(tmp_path / "a.tif")
    assert_array_equal(movie.sortby("y"), np.where(MOVIE > 1, nan, MOVIE))


def test_bands_of_one_quantity_are_a_stack(tmp_path):
    levels = np.arange(18, dtype="i2").reshape(3, 2, 3)
    path = write_tiff(tmp_path / "a.tif", levels, scales=(1, 2, 3))
    stack = xgsg.read(path)
    assert stack.dims == ("band", "y", "x")
    assert_array_equal(stack, levels * np.reshape([1, 2, 3], (3, 1, 1)))
    assert xgsg.read_stack([path], times=5).time.values.tolist() == [0, 5, 10]
    write_tiff(path, levels, descriptions=("clay", "silt", "sand"))
    with pytest.raises(ReadError, match="variable='all'"):
        xgsg.read(path)
    assert_array_equal(xgsg.read(path, "all"), levels)


@pytest.mark.parametrize("crs", ["EPSG:2263", "EPSG:2263+6360", "EPSG:2222", "EPSG:2314"])
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_map_in_any_foot_stays_where_it_is(crs, tmp_path):
    rioxarray = pytest.importorskip("rioxarray")
    path = write_tiff(tmp_path / "a.tif", MOVIE[:1], (10, 0, 288e3, 0, -10, 215e3), crs)
    with rioxarray.open_rasterio(path) as theirs:
        expected = theirs.rio.transform_bounds("EPSG:4326")
    assert_allclose(xgsg.read(path).rio.transform_bounds("EPSG:4326"), expected, atol=1e-7, rtol=0)


def test_surfer_grids_start_in_the_south(read_text):
    values = np.array([[1, 2, 1.70141e38], [4, 5, 6.5]])
    contents = [
        "DSAA\n3 2\n10 14\n0 5\n1 6.5\n1 2\n1.70141e+38\n\n4 5\n6.5\n",
        b"DSBB" + struct.pack("<2h6d", 3, 2, 10, 14, 0, 5, 1, 6.5) + values.astype("<f4").tobytes(),
        struct.pack(
            "<4s2i4s3i8d", b"DSRB", 4, 1, b"GRID", 72, 2, 3, 10, 0, 2, 5, 1, 6.5, 0, 1.70141e38
        )
        + struct.pack("<4si6d", b"DATA", 48, *values.flat),
    ]
    for content in contents:
        grid = read_text(content, "a.grd")
        assert_array_equal(grid, [[4, 5, 6.5], [1, 2, nan]])
        assert (grid.x.values.tolist(), grid.y.values.tolist()) == ([10, 12, 14], [5, 0])
        assert "read_warnings" not in grid.attrs


def test_zmap_and_srtm_grids_lie_on_their_nodes(read_text):
    header = "!made here\n@g, GRID, 4\n15, -9999.0, , 4, 1\n3, 2, 0, 10, 0, 40\n0.0, 0.0, 0.0\n@\n"
    columns = "".join("".join(f"{v:15.4f}" for v in c) + "\n" for c in ((1, 2, 3), (4, 5, 6)))
    grid = read_text(header + columns)
    assert_array_equal(grid.T, [[1, 2, 3], [4, 5, 6]])
    assert_allclose([*grid.x, *grid.y], [0, 10, 40, 20, 0])
    tile = read_text(bytes(2 * 1201**2), "N45E006.hgt")
    assert_allclose([tile.x[0], tile.x[-1], tile.y[0], tile.y[-1]], [6, 7, 46, 45])


def test_the_command_line_fits_the_rates_of_a_movie(tmp_path, capsys):
    rng = np.random.default_rng(0)
    heights = -np.cumsum(rng.normal(1, 0.1, (3, 32, 32)) + 2 * (rng.random((3, 32, 32)) < 0.3), 0)
    metadata = {"axes": "TYX", "finterval": 2.0, "unit": "nm"}
    path = str(tmp_path / "a.tif")
    tifffile.imwrite(path, heights.astype("f4"), imagej=True, resolution=(1, 1), metadata=metadata)
    out = str(tmp_path / "fit.nc")
    assert main(["fit", path, "--detrend", "--rate", "--model", "gmix", "-o", out]) == 0
    assert xr.load_dataset(out).sizes["time"] == 2
