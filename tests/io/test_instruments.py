"""The geometry of instrument files, each written here from its format's description."""

import re
import struct
import warnings
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xgsg
from xgsg.io import ReadError

library = pytest.importorskip("SurfaceTopography")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# As it is seen, top row first.
IMAGE = np.arange(12.0).reshape(3, 4) ** 2


def assert_lies(scan, values, x, y):
    """Check the image, and the lowest position and the step along each axis, all in nanometres."""
    seen = scan.sortby("y", ascending=False)
    assert_allclose(seen * 1e9, values, rtol=1e-6)
    assert_allclose(seen.x * 1e9, x[0] + x[1] * np.arange(4), rtol=1e-6, atol=1e-6)
    assert_allclose(seen.y[::-1] * 1e9, y[0] + y[1] * np.arange(3), rtol=1e-6, atol=1e-6)
    assert scan.units == scan.x.units == scan.y.units == "m"


def nanoscope(levels, planned, aspect="1:1"):
    """A scan that is 100 nm wide, at 1 nm a level."""
    lines, samples = levels.shape
    header = rf"""\*File list
\Version: 0x08150307
\*Scanner list
\@Sens. Zsens: V 1 nm/V
\*Ciao scan list
\Samps/line: {samples}
\Lines: {planned}
\Aspect Ratio: {aspect}
\*Ciao image list
\Data offset: 1024
\Data length: {2 * levels.size}
\Bytes/pixel: 2
\Samps/line: {samples}
\Number of lines: {lines}
\Scan Size: 100 100 nm
\@2:Image Data: S [Height] "Height"
\@2:Z scale: V [Sens. Zsens] (1 V/LSB) 65536 V
\*File list end
"""
    return header.encode().ljust(1024, b"\0") + levels.astype("<i2").tobytes()


@pytest.mark.parametrize(
    ("lines", "planned", "aspect", "pitch", "partial"),
    [
        (11, 11, "1:1", 100 / 11, False),
        (11, 16, "1:1", 100 / 16, True),
        (8, 16, "1:1", 100 / 16, True),
        (5, 8, "1:1", 100 / 8, True),
        (4, 4, "4:1", 25 / 4, False),
        (4, 16, "4:1", 25 / 4, False),
        (3, 4, "4:1", 25 / 4, True),
    ],
)
def test_nanoscope_lines_span_what_the_settings_say(
    read_text, lines, planned, aspect, pitch, partial
):
    levels = np.arange(lines * 16).reshape(lines, 16)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scan = read_text(nanoscope(levels, planned, aspect), "scan.001")
    np.testing.assert_allclose(scan.sortby("y") * 1e9, levels, atol=1e-9)
    np.testing.assert_allclose(np.diff(scan.y) * 1e9, -pitch)
    np.testing.assert_allclose(np.diff(scan.x) * 1e9, 100 / 16)
    assert ("captured after" in scan.attrs.get("read_warnings", "")) == partial


def serialised(kind, components, old=False):
    """A Gwyddion object. Version 1 tags the components of its container by GLib's types."""
    body = b""
    for name, value in components.items():
        if isinstance(value, np.ndarray):
            tag, packed = b"D", struct.pack("<I", value.size) + value.astype("<f8").tobytes()
        elif isinstance(value, str):
            tag, packed = b"s", value.encode("latin-1" if value == "µm" else "utf-8") + b"\0"
        elif isinstance(value, bytes):
            tag, packed = b"o", value
        else:
            tag = b"i" if isinstance(value, int) else b"d"
            packed = struct.pack("<" + tag.decode(), value)
        glib = struct.pack("<i", {b"s": 64, b"o": 80}.get(tag, 24))
        body += (glib + name.encode() + b"\0" if old else name.encode() + b"\0" + tag) + packed
    return kind + b"\0" + struct.pack("<I", len(body)) + body


def data_field(values, lateral="m", vertical="m", **more):
    units = {
        f"si_unit_{axis}": serialised(b"GwySIUnit", {"unitstr": unit})
        for axis, unit in (("xy", lateral), ("z", vertical))
    }
    sizes = {"xres": 4, "yres": 3, "xreal": 8e-9, "yreal": 15e-9}
    return serialised(b"GwyDataField", {**sizes, **more, **units, "data": values})


def test_gwyddion_1_keeps_metres_whatever_unit_it_shows(read_text):
    components = {"/0/n": 3, "/0/data": data_field(IMAGE * 1e-9, "µm", "nm"), "/filename": "a"}
    content = b"GWYO" + serialised(b"GwyContainer", components, old=True)
    assert_lies(read_text(content, "a.gwy"), IMAGE, (0, 2), (0, 5))
    with pytest.raises(ReadError, match="truncated"):
        read_text(content[:-30], "a.gwy")


def test_gwyddion_channels_offsets_and_masks(read_text):
    components = {
        "/0/data": data_field(-IMAGE, vertical="deg"),
        "/0/data/title": "Phase",
        "/1/data": data_field(IMAGE * 1e-9, xoff=7e-9, yoff=-1e-9),
        "/1/mask": data_field(1.0 * (IMAGE > 90)),
    }
    content = b"GWYP" + serialised(b"GwyContainer", components)
    with pytest.warns(UserWarning, match="mask over 2 of its 12.*nodata=False"):
        assert_array_equal(read_text(content).isnull(), IMAGE > 90)
    assert_lies(read_text(content, variable=1, nodata=False), IMAGE, (7, 2), (-1, 5))
    assert_array_equal(read_text(content, variable="phase"), -IMAGE)


def nanonis(direction, centre="1E-8 0", angle=0):
    header = (
        ":NANONIS_VERSION:\n2\n:REC_DATE:\n 01.02.2020\n:REC_TIME:\n10:00:00\n:SCAN_PIXELS:\n 4 3\n"
        f":SCAN_RANGE:\n 8E-9 15E-9\n:SCAN_OFFSET:\n {centre}\n:SCAN_ANGLE:\n {angle}\n"
        f":SCAN_DIR:\n{direction}\n:COMMENT:\n\n:DATA_INFO:\n\tChannel\tName\tUnit\tDirection\n"
        "\t0\tCurrent\tA\tforward\n\t14\tZ\tm\tboth\n\n:SCANIT_END:\n\n\n\x1a\x04"
    )
    lines = IMAGE[::-1] if direction == "up" else IMAGE
    return (
        header.encode() + np.array([-lines, lines * 1e-9, lines[:, ::-1] * 2e-9], ">f4").tobytes()
    )


@pytest.mark.parametrize("direction", ["up", "down"])
def test_nanonis_lines_are_stored_as_they_were_scanned(direction, read_text):
    content = nanonis(direction)
    assert_lies(read_text(content), IMAGE, (6, 2), (-7.5, 5))
    assert_lies(read_text(content, variable="z backward"), 2 * IMAGE, (6, 2), (-7.5, 5))
    current = read_text(content, variable="Current")
    assert_array_equal(current, -IMAGE)
    assert (current.units, current.acquisition_time) == ("A", "2020-02-01T10:00:00")
    with pytest.warns(UserWarning, match="30 degrees .'SCAN_ANGLE'"):
        read_text(nanonis(direction, angle=30))


def test_frames_that_follow_a_drifting_sample_still_stack(tmp_path):
    for number, centre in enumerate(["1E-8 0", "1.2E-8 0"]):
        (tmp_path / f"{number}.sxm").write_bytes(nanonis("up", centre))
    with pytest.warns(UserWarning, match="another origin"):
        assert_lies(xgsg.read_stack(tmp_path)[1], IMAGE, (6, 2), (-7.5, 5))
    placed = xgsg.read_stack(tmp_path, resample="nearest")
    assert_allclose(placed[1, :, 1:] * 1e9, IMAGE[:, :-1], rtol=1e-6)


@pytest.mark.parametrize(("kind", "dtype"), [("", "<i2"), ("Image Data Type: double", "<f8")])
def test_wsxm_starts_at_the_bottom_right(kind, dtype, read_text):
    header = (
        "WSxM file copyright UAM\nSxM Image file\nImage header size: 1\n[Control]\n"
        f"  X Amplitude: 80 Å\n  Y Amplitude: 15 nm\n[General Info]\n  {kind}\n"
        "  Number of columns: 4\n  Number of rows: 3\n  Z Amplitude: 121 nm\n[Header end]\n"
    )
    stored = (IMAGE if kind else 7 * IMAGE)[::-1, ::-1].astype(dtype)
    content = header.replace("\n", "\r\n").encode("latin-1") + stored.tobytes()
    assert_lies(read_text(content, "a.ch1"), IMAGE, (0, 2), (0, 5))


@pytest.mark.parametrize(
    ("comment", "per_nanometre"),
    [(b"\0", 1e-6), (b"Created by TrueMap v6\r\n\0", 1e-6), (b"Exported by surfalize\r\n\0", 1e-3)],
)
def test_truemap_is_in_millimetres(comment, per_nanometre, read_text):
    grid = struct.pack("<2I4f", 4, 3, *np.multiply([8, 15, 3, 0], per_nanometre))
    heights = np.where(IMAGE == 4, -1e10, IMAGE * per_nanometre).astype("<f4")
    content = b"Binary TrueMap Data File v2.0\r\n\0" + comment + grid + heights.tobytes()
    assert_lies(read_text(content), np.where(IMAGE == 4, np.nan, IMAGE), (3, 2), (0, 5))


def test_nanofocus_pixels_are_in_nanometres(read_text):
    header = bytearray(3468)
    struct.pack_into("<2d", header, 16, 0, 65.534)
    struct.pack_into("<2I2d", header, 1368, 4, 3, 2, 5)
    content = bytes(header) + IMAGE.astype("<u2").tobytes()
    assert_lies(read_text(content, "a.nms"), IMAGE, (0, 2), (0, 5))


def test_iso_formats_are_right_handed(read_text, tmp_path):
    text = "aISO-1.0\nNumPoints = 4\nNumProfiles = 3\nXscale = 2e-9\nYscale = 5e-9\nZscale = 1e-9\n"
    text += "DataType = 7\n*\n" + " ".join(map(str, IMAGE[::-1].ravel())) + "\n*\n"
    assert_lies(read_text(text), IMAGE, (0, 2), (0, 5))
    library.Topography(IMAGE[::-1].T, (8, 15), unit="nm").to_x3p(str(tmp_path / "a.x3p"))
    with (
        zipfile.ZipFile(tmp_path / "a.x3p") as old,
        zipfile.ZipFile(tmp_path / "b.x3p", "w") as new,
    ):
        for name in old.namelist():
            content = old.read(name)
            if name == "main.xml":
                content = re.sub(
                    rb"(?s)(<CY>.*?)(<Offset>.*?</Offset>\s*)?</CY>",
                    rb"\1<Offset>4e-8</Offset></CY>",
                    content,
                )
            new.writestr(name, content)
    assert_lies(xgsg.read(tmp_path / "b.x3p"), IMAGE, (0, 2), (40, 5))


def test_origins_of_other_formats(read_text):
    header = "fileformat = bcrf\nxpixels = 4\nypixels = 3\nxlength = 8\nylength = 15\nxoffset = 3\n"
    content = (header + "intelmode = 1\n").encode().ljust(2048) + IMAGE.astype("<f4").tobytes()
    assert_lies(read_text(content, "a.bcrf"), IMAGE, (3, 2), (0, 5))
    content = b"OmniSurf3D" + struct.pack("<6i4d", 1, 1, 0, 0, 4, 3, 2e-3, 5e-3, 3e-3, 1e-3)
    assert_lies(read_text(content + (IMAGE / 1e3).astype("<f4").tobytes()), IMAGE, (3, 2), (1, 5))
