"""The geometry of instrument files, each written here from its format's description."""

import warnings

import numpy as np
import pytest

pytest.importorskip("SurfaceTopography")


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
