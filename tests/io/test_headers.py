"""The geometry that the header of a text file states is applied, or its line is named."""

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from tests.io.test_text import HABITS
from xgsg.io import ReadError

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*DeeSse")

LEVELS = np.arange(12).reshape(3, 4) ** 2


def rows(values, delimiter=" "):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in values)


# Each is of heights in nanometres, on cells of 2 by 5 nm.
DIALECTS = {
    "steps": "# dx = 2 nm\n# dy = 5 nm\n# z unit = nm\n" + rows(LEVELS),
    "one line": "dx=2e-9 dy=5e-9\nUnits: m\n" + rows(LEVELS * 1e-9),
    "a pair": "Pixel size (nm): 2 x 5\nZ scale: 0.5 nm/count\n" + rows(2 * LEVELS),
    "scan size": "% Scan size: 8 x 15 nm, height unit: Angstrom\n" + rows(10 * LEVELS),
    "cells": '"X Calibration","0.002","um"\n"Y Calibration","5","nm"\n"Unit","nm"\n\n"Height"\n'
    + rows(LEVELS, ","),
    "spip": "# x-pixels = 4\n# y-pixels = 3\n# x-length = 8\n# y-length = 15\n# x-offset = 0\n"
    "# Bit2nm = 0.25\n# Start of Data:\n" + rows(4 * LEVELS),
    "nova": "NX = 4\nNY = 3\nScale X = 2\nScale Y = 5\nUnit X = nm\nUnit Data = nm\n"
    + rows(LEVELS.reshape(12, 1)),
    "factor": "x pixel size = 2 nm\ny pixel size = 5 nm\nheight conversion factor (-> m) = 1e-10\n"
    + rows(10 * LEVELS),
    "an offset": "x step 2 nm\ny step 5 nm\nz factor 2\nz offset -1\nz unit: nm\n"
    + rows((LEVELS + 1) / 2),
    "bottom first": "x_spacing_nm: 2\ny_spacing_nm: 5\nz units: nm\norigin: lower left\n"
    + rows(LEVELS[::-1]),
    "wsxm": "WSxM file copyright UAM\nWSxM ASCII Matrix file\nX Amplitude: 8 nm\n"
    "Y Amplitude: 15 nm\nZ Amplitude: 121 nm\n\n" + rows(LEVELS[::-1, ::-1]),
    "bruker": '"\\*File list"\n"\\Scan Size: 8 15 nm"\n"\\Samps/line: 4"\n"\\Number of lines: 3"\n'
    "Height(nm)\n" + rows(LEVELS[::-1].reshape(12, 1)),
    "two channels": "# Channel: Phase\n# Width: 8 nm\n# Height: 15 nm\n# Value units: deg\n"
    + rows(-LEVELS)
    + "\n# Channel: Topography\n# Width: 8 nm\n# Height: 15 nm\n# Value units: nm\n"
    + rows(LEVELS),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects_of_one_scan(dialect, read_text):
    scan = read_text(DIALECTS[dialect]).sortby("y", ascending=False)
    assert_allclose(scan * 1e9, LEVELS, atol=1e-9)
    assert_allclose([*scan.x * 1e9, *scan.y * 1e9], [0, 2, 4, 6, 10, 5, 0])
    assert scan.units == scan.x.units == scan.y.units == "m"


@pytest.mark.parametrize(
    "header",
    [
        "north: 26\nsouth: 20\neast: 18\nwest: 10\nrows: 3\ncols: 4\nnull: 4\n",
        "# cell size: 2\n# x0: 11\n# y0: 21\n# nodata: 4\n",
    ],
)
def test_origins_and_declared_gaps(header, read_text):
    grid = read_text(header + rows(LEVELS))
    assert_array_equal(grid, np.where(LEVELS == 4, nan, LEVELS))
    assert_array_equal([*grid.x, *grid.y], [11, 13, 15, 17, 25, 23, 21])


@pytest.mark.parametrize(
    "line",
    [
        "Rotation: 30",
        "Scale factor = 2",
        "Z scale: 20 nm",
        "Y direction: up",
        "xmax: 9",
        "25 m apart",
    ],
)
def test_a_line_that_is_not_used_is_named(line, read_text):
    with pytest.warns(UserWarning, match=f"did not use the header's '# {line}'."):
        array = read_text(f"# Operator: 7\n# cell size: 2\n# {line}\n" + rows(LEVELS + 0.5))
    assert_array_equal(array, LEVELS + 0.5)


@pytest.mark.parametrize("dialect", ["a pair", "spip", "wsxm", "two channels"])
def test_habits_of_saving_change_no_geometry(dialect, read_text):
    clean = read_text(DIALECTS[dialect])
    for name, habit in HABITS.items():
        scan = read_text(habit(DIALECTS[dialect]))
        assert_array_equal([*scan.values.flat, *scan.x], [*clean.values.flat, *clean.x], name)


def test_a_header_in_cells_and_a_mistyped_first_row(read_text):
    content = "Pixel size, 2, um\n" + rows(LEVELS + 0.5, ", ")
    assert_allclose(read_text(content).x[1], 2e-6)
    with pytest.raises(ReadError, match=r"line 2.*'about 0\.5'"):
        read_text(content.replace("0.5", "about 0.5", 1))


def test_wsxm_columns(read_text):
    top = "WSxM file copyright UAM\nWSxM ASCII XYZ file\nX[nm]\t\tY[nm]\t\tZ[nm]\n\n"
    assert_array_equal(read_text(top + "0\t0\t1\n1\t0\t2\n0\t1\t3\n1\t1\t4\n"), [[1, 2], [3, 4]])


def test_columns_under_such_a_header_stay_columns(read_text):
    log = read_text("# step: 0.5 m\ndepth,a,b,c\n0,1,2,3\n0.5,4,5,6\n1,7,8,9\n", variable="b")
    assert_array_equal(log, [2, 5, 8])
    with pytest.warns(UserWarning, match="did not use.*z factor"):
        read_text("# z factor: 2\nx,y,z\n0,0,1\n1,0,2\n0,1,3\n1,1,4\n")


@pytest.mark.parametrize(
    ("header", "x", "y"),
    [
        ("a section\ngrid\n4 3\n10.0 20.0\n2.0 5.0\n1\n", [10, 12], [20, 25]),
        ("a block\ngrid\n4 3 1\n10 20 0\n2 5 1\n1\n", [10, 12], [20, 25]),
        ("4 3 1 2.0 5.0 1.0 9.0 17.5 0.0\n1\n", [10, 12], [20, 25]),
        ("nx=4 ny=3 xmn=10 ymn=20 xsiz=2 ysiz=5\n1\n", [10, 12], [20, 25]),
        ("image (4x3)\n1\n", [0, 1], [0, 1]),
        ("4 3\n1\n", [0, 1], [0, 1]),
        ("image\n1 4 3\n", [0, 1], [0, 1]),
    ],
)
def test_grids_of_gslib_and_its_kin(header, x, y, read_text):
    grid = read_text(header + "k\n" + rows(LEVELS.reshape(12, 1)))
    assert_array_equal(grid, LEVELS)
    assert_array_equal([grid.x[:2], grid.y[:2]], [x, y])
