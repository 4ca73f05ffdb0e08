"""Each text format's values, and the same values however the file was saved."""

import json
import re

import numpy as np
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from tests.io import samples
from xgsg.io import ReadError, read, text

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*Windows-1252")


def positions(array):
    return json.loads(array.attrs["position_coords"])


def test_gwyddion_export_is_in_metres_with_its_first_row_on_top(read_text):
    scan = read_text(samples.GWYDDION)
    assert_allclose(scan, np.array([[1.5, -2.25, 3.5], [4.5, nan, 6.75]]) * 1e-9)
    assert_allclose(scan.x, [0, 1e-6, 2e-6])
    assert_allclose(scan.y, [2e-6, 0])
    assert scan.attrs["units"] == scan.x.attrs["units"] == "m"


def test_gwyddion_xyz_and_spip_headers(read_text):
    header = "# Channel: Topography\n# Lateral units: µm\n# Value units: nm\n"
    scan = read_text(header + samples.XYZ)
    assert_allclose([scan[0, 0], scan.x[1]], [1.5e-9, 0.5e-6])
    header = "# x-length = 8\n# y-length = 3\n# z-unit = nm\n# Start of Data:\n"
    scan = read_text(header + samples.MATRIX)
    assert_allclose([scan[0, 0], scan.x[1], scan.y[0]], [1.5e-9, 2e-9, 2e-9])


def test_xyz_rows_in_any_order_become_a_raster(read_text):
    raster = read_text("".join(reversed(samples.XYZ.splitlines(keepends=True)[1:])))
    assert_array_equal(raster, [[nan, 2.5], [nan, 4.5], [5.5, 6.5]])
    assert (raster.dims, raster.y.values.tolist()) == (("y", "x"), [0, 0.25, 0.5])
    assert positions(read_text(samples.XYZ, grid=False)) == ["x", "y"]


def test_cores_name_their_position_and_group(read_text):
    cores = read_text(samples.CORES)
    assert_array_equal(cores, [21.5, nan, 18.25, 30.5, 28.75])
    assert (cores.dims, positions(cores), cores.group_coord) == (("sample",), ["depth"], "well")
    assert (cores.units, cores.depth.units) == ("%", "ft")
    assert cores.well.values.tolist() == ["Ørn"] * 3 + ["Ål"] * 2
    assert not cores.indexes


def test_geoeas_names_give_positions_and_units(read_text):
    points = read_text(samples.GEOEAS, variable="v")
    assert_array_equal([points, points.x], [[0.25, nan, 224.5], [11.5, 8.25, 9.5]])
    assert (points.units, points.y.units) == ("ppm", "m")


def test_las_null_is_missing_but_the_same_depth_and_its_opposite_stay(read_text):
    log = read_text(samples.LAS)
    assert_array_equal(
        [log, log.depth], [[12.5, nan, nan, 999.25], [998.75, 999.25, 999.5, 999.75]]
    )
    assert log.depth.units == "ft"


@pytest.mark.parametrize(
    "changes",
    [
        {"NO :": "YES :", "998.75 12.5": "998.75\n12.5", "999.5 NaN": "999.5\n NaN"},
        {"999.25 -999.25": "999.25-999.25"},
        {"~A\n": "~A DEPT NPHI\n# a comment\n"},
        {"2.0": "1.2", "WELL. Ørn : name": "WELL. WELL : Ørn"},
        {
            "2.0 : version": "3.0 : version\nDLM. COMMA :",
            "~Curve": "~Log_Definition",
            samples.LAS[samples.LAS.index("~A") :]: "~Log_Data | Log_Definition\n"
            "998.75,12.5\n999.25,-999.25\n999.5,\n999.75,999.25\n~Tops_Data\nA,1,2\n",
        },
    ],
)
def test_las_dialects(changes, read_text):
    content = samples.LAS
    for old, new in changes.items():
        content = content.replace(old, new)
    xr.testing.assert_equal(read_text(content), read_text(samples.LAS))


def test_esri_grid_has_cell_centres_and_double_precision(read_text, tmp_path):
    grid = read_text(samples.ESRI)
    assert_array_equal(grid, [[1.25, nan, 3.5], [4.5, nan, 6.123456789012]])
    assert (grid.x.values.tolist(), grid.y.values.tolist()) == (
        [101.75, 104.25, 106.75],
        [204.25, 201.75],
    )
    centred = samples.ESRI.replace("xllcorner 100.5", "XLLCENTER 101.75").replace("3.5\n", "3.5 ")
    xr.testing.assert_identical(read_text(centred), grid)
    crs = pytest.importorskip("rasterio.crs").CRS.from_epsg(4326)
    (tmp_path / "data.prj").write_text(crs.to_wkt(version="WKT1_ESRI"))
    assert read_text(samples.ESRI).x.units == "degrees_east"


def test_dektak_positions_are_even_despite_their_rounding(read_text):
    profile = read_text(samples.DEKTAK)
    assert_allclose(profile, (np.arange(20) ** 2 + 0.5) * 1e-10)
    assert_allclose(np.diff(profile.x), 0.15625e-6, rtol=0.01)
    assert np.ptp(np.diff(profile.x)) < 1e-20


def rows(change):
    """Apply a change to the lines that are rows of numbers, or the headings of the cores."""
    row = r"(?m)^(?:-?\d\S*[ ,].*|(?:Well|Ørn|Ål|Lateral) .*)$"
    return lambda content: re.sub(row, lambda match: change(match[0]), content)


def recut(delimiter):
    return rows(lambda row: row.replace("," if "," in row else " ", delimiter))


def commas(content):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", content)


HABITS = {
    **{
        encoding: lambda content, encoding=encoding: content.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252")
    },
    "crlf": lambda content: content.replace("\n", "\r\n"),
    "cr": lambda content: content.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "dos end mark": lambda content: content + "\x1a",
    "blank rows": lambda content: content.replace("\n", "\n \n"),
    "title": lambda content: "Survey of 3 May 2021, second day\n\n" + content,
    "code fence": lambda content: f"```csv\n{content}```\n",
    "upper case": str.upper,
    "lower case": str.lower,
    "tabs": recut("\t"),
    "semicolons": recut(";"),
    "semicolons and decimal commas": lambda content: commas(recut(";")(content)),
    "tabs and decimal commas": lambda content: commas(recut("\t")(content)),
    "indented": rows(lambda row: f"   {row}  "),
    "typographic minus": lambda content: content.replace("-", "\u2212"),
    **{
        word: lambda content, word=word: content.replace("NaN", word)
        for word in ("NULL", "n/a", "#N/A", "-")
    },
}


@pytest.mark.parametrize("kind", samples.TEXTS)
def test_habits_of_saving_change_nothing(kind, read_text):
    clean = read_text(samples.TEXTS[kind])
    for name, habit in HABITS.items():
        array = read_text(habit(samples.TEXTS[kind]))
        assert array.dims == clean.dims, name
        assert_array_equal(array, clean, name)
        assert array.attrs.get("units") == clean.attrs.get("units"), name
        for key, coord in clean.coords.items():
            assert array[key].attrs.get("units") == coord.attrs.get("units"), name
            if coord.dtype != object:
                assert_array_equal(array[key], coord, name)


@pytest.mark.parametrize(
    "content",
    [
        "x,y,k\n1,7,1200.5\n4,2,\n9,3,0.25\n",
        "x,y,k\n1,7,1200.5\n4,2\n9,3,0.25\n",
        'x,y,k\n1,7,"1,200.5"\n4,2,NA\n9,3,0.25\n',
        'x,y,k\n1,7,"1200,5"\n4,2,NA\n9,3,"0,25"\n',
        "sep=;\nx;y;k\n1;7;1.200,5\n;;\n4;2;\n9;3;0,25\n",
        "x;y;k\n1;7;1\u202f200,5\n4;2;\n9;3;,25\n",
        "Site,North field,\nYear,2020,\n,,\nX,Y,K\n1,7,1200.5\n4,2,\n9,3,0.25\n",
        "2020\nx y k\n------\n1 7 1.2005D+03\n4\t2 nan\n9 3 .25\n",
        "# made with NumPy\n# x y k\n1 7 1200.5\n4 2 nan\n9 3 0.25\n",
        "x (m) y (m) k (mD)\n1 7 1200.5\n4 2 nan\n9 3 0.25\n",
        "x,y,k\nm,m,mD\n1,7,1200.5\n4,2,\n9,3,0.25\n",
        '"x" "y" "k"\n"1" 1 7 1200.5\n"2" 4 2 NA\n"3" 9 3 0.25\n',
        ",x,y,k\n0,1,7,1200.5\n1,4,2,\n2,9,3,0.25\n",
        "k,Northing,Easting,,\n1200.5,7,1,,\n,2,4,,\n0.25,3,9,,\n",
        'x,y,k,note\n1,7,1200.5,"two\nlines; a, b"\n4,2,,5" core\0\n9,3,0.25,\n',
        "x,y,k\n1,7,1200.5\n4,2,\nx,y,k\n9,3,0.25\n",
        "x|y|k\n\uff11|7|1200.5\n4|2|inf\n9|3|0.25\n",
    ],
)
def test_layouts_of_one_table(content, read_text):
    points = read_text(content)
    assert_array_equal([points.x, points.y, points], [[1, 4, 9], [7, 2, 3], [1200.5, nan, 0.25]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("Dear colleague,\nsee you soon.\n", "no rows of numbers"),
        (b"%PDF-1.7\n", "PDF"),
        (b"LASF\0\0", "lidar"),
        (bytes(range(256)), "not text, nor"),
        (b"1 2\n" * 4000 + bytes(512), "binary data"),
        ("x,y,k\n1,2,3\n".encode("utf-16")[:-1], "truncated"),
        ("1,5\n2,25\n", "two columns or one number"),
        ("x\ty\tk\n1\t2\t1,234\n3\t7\t2,345\n", "line 2.*'1,234'.*decimal="),
        ("x;y;k\n1;2;1.234\n3;7;491\n", "'1.234'.*decimal="),
        ("x;y;k\n1;2;0,5\n3;7;0.5\n", "line 2.*decimal comma"),
        ("x,y,k\n1,2,<0.5\n3,7,1\n4,9,2\n", "line 2, column 'k', has '<0.5'"),
        ("depth,k\n1 m,2\n2.5 m,3\n", "line 2, column 'depth', has '1 m'"),
        ("x,y,k\n1,2,3,5\n3,7,1,5\n", "line 2 has 4 cells for 3"),
        ("x,y,k\n1,2,3\n3,7,1\n4,9", "truncated"),
        ("1 2 3 4\n5 6 7\n8 9 1 2\n", "line 2 has 3 cells"),
        ("1 2 3 4\n5 6 7 8\n9 1\n", "truncated"),
        ("<1 2 3 4\n5 6 7 8\n9 1 4 4\n", "line 1.*'<1'"),
        ("x,y,a,b\n1,2,3,4\n3,7,1,5\n", "variable=: 'a', 'b'"),
        ("easting,northing,k\n1,2,\n3,7,\n", "no column of values"),
        (samples.ESRI.replace("nrows 2", "nrows 3"), "truncated"),
        (samples.ESRI.replace("nrows 2", "nrows 999999999999"), "over the limit"),
        (samples.LAS.replace("999.5 NaN", "999.5"), "line 15 has 1 values for 2 curves"),
        (samples.LAS.partition("~A")[0], "no ~A section"),
        ("grid\n1 4 4 1\nk\n1\n2\n3\n", "truncated"),
    ],
)
def test_refusals_name_the_file_and_the_cause(content, message, read_text):
    with pytest.raises(ReadError, match=rf"^data\.txt: .*{message}"):
        read_text(content)


def test_options_settle_what_is_ambiguous(read_text):
    assert_array_equal(read_text("1,5\n2,25\n", decimal=","), [1.5, 2.25])
    assert_array_equal(read_text("1,5\n2,25\n3,7\n", delimiter=","), [5, 25, 7])
    assert_array_equal(read_text("k\n1,5\n2,25\n"), [1.5, 2.25])
    content = "x\ty\tk\n1\t2\t1,234\n3\t7\t2,345\n"
    assert_array_equal(read_text(content, decimal=","), [1.234, 2.345])
    assert_array_equal(read_text(content, decimal="."), [1234, 2345])
    content = "x,y,цинк\n1,2,3\n3,7,1\n".encode("cp1251")
    with pytest.warns(UserWarning, match="encoding="):
        assert_array_equal(read_text(content), [3, 1])
    assert read_text(content, encoding="cp1251").name == "цинк"


def test_size_of_text_is_checked_before_it_is_read(read_text, monkeypatch):
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 10)
    with pytest.raises(ReadError, match="over the limit"):
        read_text(samples.MATRIX)


@pytest.mark.parametrize(
    ("content", "message", "expected"),
    [
        ("x,y,k\n1,2,3\n3,7,1\nTotal,9,4\n", "totals from line 4", [3, 1]),
        (",0,2,4\n10,1,2,3\n15,4,5,7\n", "empty corner", [[1, 2, 3], [4, 5, 7]]),
        ("1 2 3\n4 5 7\n", "taken as a matrix", [[1, 2, 3], [4, 5, 7]]),
        ("u,k\n1,5\n2.5,3\n7,4\n", "took 'u' as positions", [5, 3, 4]),
        ("a,b,k\n0,0,1\n1,0,2\n0,1,3\n1,1,4\n", "took 'a', 'b' as", [[1, 2], [3, 4]]),
        ("# Pixel: 3 nm\n1 2 4 8\n", "spacing=", [1, 2, 4, 8]),
        ("name,k\na,5\nb,3\n", "evenly spaced", [5, 3]),
        ("x,y,k\n1,2,3\n,7,1\n4,9,2\n", "lacks x or y in 1", [3, 1, 2]),
        ("sgsim\n1\nvalue\n1\n2\n3\n", "shape=", [1, 2, 3]),
        (
            samples.LAS.replace("STOP.F 999.75", "STOP.F 2000"),
            "truncated",
            [12.5, nan, nan, 999.25],
        ),
    ],
)
def test_assumptions_are_reported(content, message, expected, read_text):
    with pytest.warns(UserWarning, match=message) as caught:
        array = read_text(content)
    assert_array_equal(array, expected)
    assert caught[0].filename.endswith("conftest.py")
    assert re.search(message, array.attrs["read_warnings"])


def test_missing_rows_at_the_edges_of_a_matrix_are_kept(read_text):
    gap = "NaN NaN NaN NaN\n"
    assert read_text(gap + samples.MATRIX + gap).shape == (5, 4)


def test_listed_grids_run_x_fastest_and_upwards(read_text):
    column = "".join(f"{n}\n" for n in range(12))
    fields = read_text("two fields\n1 3 2 1 0.5 10.0 0.0 1.0 5.0 1.0 2\nk\n" + column)
    assert fields.dims == ("realization", "y", "x")
    assert float(fields[1].sel(x=2.5, y=10)) == 8
    assert read_text("cube (3x2x2)\n1\nk\n" + column).dims == ("z", "y", "x")
    assert_array_equal(read_text(column, shape=(3, 4)), np.arange(12).reshape(3, 4))


@pytest.mark.parametrize(
    ("content", "options", "place", "group"),
    [
        ("well,x,y,k\nA,1,2,3\nB,5,9,4\nC,6,1,4\n", {}, ["x", "y"], None),
        ("well,x,y,depth,k\nA,1,2,3,1\nA,1,2,4,2\nB,5,9,4,3\n", {}, ["depth"], "well"),
        ("hole,x,y,z,k\nA,1,2,3,1\nA,2,4,4,2\nB,5,9,4,3\n", {}, ["x", "y", "z"], "hole"),
        ("x,y,z,k\n1,2,3,1\n2,4,4,2\n5,9,4,3\n", {"variable": "z"}, ["x", "y"], None),
        ("lon,lat,k\n1,2,3\n5,9,4\n6,1,4\n", {}, ["x", "y"], None),
        ("depth,k\n0,1\n1,2\n2.1,3\n", {}, ["depth"], None),
        ("Pit,Top,k\n1,0,1\n1,1,2\n2,0,3\n", {"coords": "Top", "group": "Pit"}, ["Top"], "Pit"),
        ("1 2 3 4\n5 9 4 4\n6 1 4 1\n", {"coords": (2, 1), "variable": 4}, ["x", "y"], None),
    ],
)
def test_positions_and_groups(content, options, place, group, read_text):
    array = read_text(content, **options)
    assert (positions(array), array.attrs.get("group_coord")) == (place, group)
    assert all(array[name].dims == ("sample",) for name in place)


def test_samples_of_unknown_wells_cannot_pair(read_text):
    with pytest.warns(UserWarning, match="in 2 of its rows"):
        cores = read_text("well,depth,k\nA,1,1\nA,2,2\n,3,3\nNULL,4,4\n")
    assert_array_equal(cores.depth, [1, 2, nan, nan])


@pytest.mark.parametrize(("step", "origin"), [(1e-9, 0), (1 / 3, 5e6), (1, -10002)])
def test_grids_are_recognised_at_any_scale_and_jitter_is_not(step, origin, read_text):
    y, x = (origin + step * index.ravel() for index in np.indices((5, 6)))

    def table(x):
        return "x,y,k\n" + "".join(f"{a:.10g},{b:.10g},1\n" for a, b in zip(x, y, strict=True))

    assert_allclose(np.diff(read_text(table(x)).x), [step] * 5, rtol=1e-3)
    assert read_text(table(np.where(x == x.max(), x + 0.3 * step, x))).dims == ("sample",)


def test_repeated_surveys_in_one_table_gain_a_time_dimension(read_text):
    rows = "".join(f"{t},{x},{y},{t + x}\n" for t in (0, 10) for y in (0, 1) for x in (0, 1, 2))
    movie = read_text("time (s),x,y,k\n" + rows)
    assert (movie.dims, movie.time.units) == (("time", "y", "x"), "s")
    assert_array_equal(movie[:, 0], [[0, 1, 2], [10, 11, 12]])


def test_a_table_with_text_columns_can_be_chunked(tmp_path):
    path = tmp_path / "cores.csv"
    path.write_text("well,depth,porosity\nA,1,0.2\nA,2.5,0.3\nB,1,0.25\n")
    lazy = read(path, "porosity", chunks="auto")
    assert lazy.chunks and lazy.compute().identical(read(path, "porosity"))
