"""Files that hold several things: groups, LAS 3.0 data sets, workbooks and archives."""

import bz2
import gzip
import lzma
import pickle
import sys
import zipfile
from datetime import datetime

import numpy as np
import pytest
import xarray as xr
import zarr
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

import xgsg
from tests.io import samples
from xgsg.io import ReadError, unpacking
from xgsg.io.backend import Backend

IMAGE = np.arange(12.0).reshape(3, 4) ** 2


def test_hdf5_arrays_are_found_in_any_group(tmp_path):
    with pytest.importorskip("h5py").File(path := tmp_path / "a.h5", "w") as file:
        file["scan/height"] = IMAGE.T
        file["scan/x"], file["scan/y"] = [0, 2, 4, 6], [1, 4, 7]
        file["scan/note"] = "text"
        movie = file.create_dataset(
            "run/a/height", data=[IMAGE, IMAGE], dtype="f2", compression="lzf"
        )
        movie.attrs.update(pixel_size="5 nm", units=np.bytes_("V"), _FillValue=np.float16(4))
    with pytest.raises(ReadError, match="'run/a/height', 'scan/height'"):
        xgsg.read(path)
    scan = xgsg.read(path, "/scan/height")
    assert_array_equal(scan, IMAGE)
    assert (scan.dims, scan.x.values.tolist()) == (("y", "x"), [0, 2, 4, 6])
    movie = pickle.loads(pickle.dumps(xgsg.read(path, "a/height", chunks={"time": 1})))
    assert_array_equal(movie[1], np.where(IMAGE == 4, nan, IMAGE))
    assert (movie.units, movie.x.units, float(movie.x[1])) == ("V", "nm", 5)


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_a_group_inherits_its_coordinates(name, tmp_path):
    root = xr.Dataset(coords={"x": [0, 2, 4, 6], "y": [1, 4, 7]})
    tree = xr.DataTree.from_dict({"/": root, "a/b": xr.Dataset({"k": (("y", "x"), IMAGE)})})
    path = tmp_path / name
    tree.to_netcdf(path) if name == "a.nc" else tree.to_zarr(path, consolidated=False)
    for variable in (None, "K", "a/b/k"):
        assert_array_equal(xgsg.read(path, variable).sel(x=4, y=7), IMAGE[2, 2])


def test_a_bare_zarr_array(tmp_path):
    zarr.save_array(tmp_path / "a.zarr", IMAGE)
    assert_array_equal(xgsg.read(tmp_path / "a.zarr").transpose("y", "x"), IMAGE)


LAS_3 = """\
~Version
VERS. 3.0 :
WRAP. NO :
DLM . COMMA :
~Well
STOP.M 11.0 :
NULL. -999.25 :
~Curve
DEPT.M :
GR.GAPI :
~Core_Parameter
C_TY. plug :
~Core_Definition
CORET.M :
COREB.M :
DESC. : {S}
CPOR.% :
~Core[1] | Core_Definition
5.0,6.0,"sand, fine",21.5
~Core[2] | Core_Definition
7.0,9.0,shale,-999.25
9.0,10.0,,3.5
~Inclinometry_Definition
MD.M :
DEVI.DEG :
~Inclinometry
0,0.5
30,1.5
~Perforations_Definition
PERFT.M :
PERFB.M :
PERFD.SHOTS/M :
~Perforations_Data | Perforations_Definition
2,4,12
~Test_Definition
TSTN. :
TSTT.F :
TSTB.F :
FSIP.KPAA :
~Test | Test_Definition
1,20,30,13243
~Drilling_Definition
DEPT.M :
GR.GAPI :
~Drilling_Data | Drilling_Definition
1,7
~ASCII | Curve
10.0,80
10.5,85
11.0,90
"""


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("variable", "depths", "values"),
    [
        (None, [10, 10.5, 11], [80, 85, 90]),
        ("gr", [10, 10.5, 11], [80, 85, 90]),
        ("Drilling_Data/GR", [1], [7]),
        ("CPOR", [5.5, 8, 9.5], [21.5, nan, 3.5]),
        ("core[2]/CPOR", [8, 9.5], [nan, 3.5]),
        ("DEVI", [0, 30], [0.5, 1.5]),
        ("PERFD", [3], [12]),
        ("FSIP", [25], [13243]),
    ],
)
def test_every_data_set_of_las_3(variable, depths, values, read_text, caplog):
    curve = read_text(LAS_3, "a.las", variable=variable)
    assert_array_equal([curve.depth, curve], [depths, values])
    assert curve.depth.units == ("ft" if variable == "FSIP" else "m")
    assert "truncated" not in curve.attrs.get("read_warnings", "")
    assert not caplog.records


def test_las_3_without_a_log(read_text):
    cores = LAS_3.partition("~Inclinometry_Definition")[0]
    with pytest.warns(UserWarning, match="middle"):
        assert_array_equal(read_text(cores), [21.5, nan, 3.5])


@pytest.mark.filterwarnings("ignore:.*taken")
def test_sheets_of_a_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes on the survey"])
    rows = [["Site 4"], [], ["x", "y", "Zinc (ppm)", "taken"]]
    rows += [[1, 7, 1.234, datetime(2020, 1, 1)], [4, 2, "#N/A", None], [9, 3, 491, "a\nb"]]
    for name, content in (("Samples", rows), ("Grid", IMAGE.tolist())):
        sheet = book.create_sheet(name)
        for row in content:
            sheet.append([None, *row])
    book.save(path := tmp_path / "a.xlsx")
    with pytest.raises(ReadError, match="sheet=: 'Samples', 'Grid'"):
        xgsg.read(path)
    with pytest.warns(UserWarning, match="'Samples' was read"):
        zinc = xgsg.read(path, "zinc")
    assert_array_equal([zinc.x, zinc.y, zinc], [[1, 4, 9], [7, 2, 3], [1.234, nan, 491]])
    assert zinc.units == "ppm"
    assert_array_equal(xgsg.read(path, sheet="grid"), IMAGE)


def test_an_open_document_sheet(tmp_path):
    pytest.importorskip("python_calamine")
    cell = '<table:table-cell office:value-type="float" office:value="{}"/>'
    rows = "".join(
        f"<table:table-row>{''.join(map(cell.format, r))}</table:table-row>" for r in IMAGE
    )
    with zipfile.ZipFile(path := tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{rows}</table:table>')
    assert_array_equal(xgsg.read(path), IMAGE)


@pytest.mark.parametrize("kind", samples.TEXTS)
def test_compressed_text_reads_as_plain_text_does(kind, read_text):
    content = samples.TEXTS[kind].encode()
    for module, suffix in ((gzip, "gz"), (bz2, "bz2"), (lzma, "xz")):
        packed = read_text(module.compress(content), f"data.txt.{suffix}")
        xr.testing.assert_identical(packed.assign_attrs(source_file="data.txt"), read_text(content))


def test_compressed_binary_files_outlive_their_copies(read_text):
    levels = np.arange(30).reshape(5, 2, 3)
    movie = read_text(gzip.compress(samples.movie({b"TP": levels})), "a.asd.gz")
    assert_allclose(movie, 20e-9 * (5 - 10 * levels / 4096))
    stored = bytes(xr.Dataset({"k": (("y", "x"), IMAGE)}).to_netcdf(engine="scipy"))
    assert_array_equal(read_text(gzip.compress(stored), "a.nc.gz", chunks=2), IMAGE)


def test_archives(tmp_path, read_text, monkeypatch):
    crs = pytest.importorskip("rasterio.crs").CRS.from_epsg(32632)
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("dem/a.asc", samples.ESRI)
        archive.writestr("dem/a.prj", crs.to_wkt())
    assert xgsg.read(path).x.units == "m"
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("b.asc", samples.ESRI)
    with pytest.raises(ReadError, match=r"'dem/a.asc', 'b.asc'. Unpack"):
        xgsg.read(path)
    with pytest.raises(ReadError, match="truncated"):
        read_text(gzip.compress(samples.ESRI.encode())[:-12])
    monkeypatch.setattr(unpacking, "MAX_TEXT_BYTES", 10)
    with pytest.raises(ReadError, match="over the limit"):
        read_text(gzip.compress(samples.ESRI.encode()))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.bin", bytes(range(256))),
        ("a.sur", b"\1another program's" * 99),
        ("a.parquet", b"PAR1\x15\0"),
        ("a.001", b"\\*File list\n\\Start context: FOL\n\\*File list end\n"),
        ("a.cur", b"WSxM file copyright UAM\nIV curve file\n[Header end]\n"),
    ],
)
def test_a_foreign_file_is_not_called_damaged(name, content, read_text):
    with pytest.raises(ReadError) as caught:
        read_text(content, name)
    assert "damaged" not in str(caught.value)
    assert "is truncated" not in str(caught.value)


def test_xarray_opens_files_through_the_backend(tmp_path, no_compute):
    (tmp_path / "a.txt").write_text(samples.GWYDDION, encoding="utf-8")
    scan = xr.open_dataarray(tmp_path / "a.txt", engine=Backend, nodata=3.5)
    xr.testing.assert_identical(scan, xgsg.read(tmp_path / "a.txt", nodata=3.5))
    (tmp_path / "a.asd").write_bytes(samples.movie({b"TP": np.arange(30).reshape(5, 2, 3)}))
    with no_compute():
        movie = xr.open_dataset(tmp_path / "a.asd", engine=Backend, chunks={})["height"]
    assert_array_equal(pickle.loads(pickle.dumps(movie))[3], xgsg.read(tmp_path / "a.asd")[3])


def test_netcdf_4_needs_no_h5py(tmp_path, monkeypatch):
    xr.DataArray(np.eye(3), dims=("y", "x"), name="height").to_netcdf(tmp_path / "a.nc")
    monkeypatch.setitem(sys.modules, "h5py", None)
    np.testing.assert_array_equal(xgsg.read(tmp_path / "a.nc"), np.eye(3))
