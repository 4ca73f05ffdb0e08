"""Small files of each format that this package parses itself."""

import struct

import numpy as np

GWYDDION = """\
# Channel: Height
# Width: 3.00 µm
# Height: 4.00 µm
# Value units: nm
1.5 -2.25 3.5
4.5 NaN 6.75
"""
MATRIX = "1.5 -2.25 3.5 0.5\n4.5 NaN 6.75 8.5\n2.5 7.25 -1.5 9.5\n"
XYZ = "0.0 0.0 1.5\n0.5 0.0 2.5\n0.0 0.25 NaN\n0.5 0.25 4.5\n0.0 0.5 5.5\n0.5 0.5 6.5\n"
CORES = """\
Well Depth[ft] Porosity[%]
Ørn 10.5 21.5
Ørn 11.75 NaN
Ørn 14.25 18.25
Ål 10.25 30.5
Ål 12.5 28.75
"""
GEOEAS = """\
Samples
3
Xlocation in meter
Ylocation in meter
V variable, concentration in ppm
11.5 8.5 0.25
8.25 30.5 NaN
9.5 48.75 224.5
"""
LAS = """\
~Version
VERS. 2.0 : version
WRAP. NO : one line for each depth
~Well
STRT.F 998.75 :
STOP.F 999.75 :
NULL. -999.25 :
WELL. Ørn : name
~Curve
DEPT.F : depth
NPHI.% : porosity
~A
998.75 12.5
999.25 -999.25
999.5 NaN
999.75 999.25
"""
ESRI = """\
ncols 3
nrows 2
xllcorner 100.5
yllcorner 200.5
cellsize 2.5
NODATA_value -1.5
1.25 -1.5 3.5
4.5 NaN 6.123456789012
"""
DEKTAK = (
    "Scan Parameters\nID,0\nStylus,Radius: 2.5 µm\nLength,3.1 um\n\nScan Data\n"
    "Lateral um,Raw Angstrom,\n"
) + "".join(f"{i * 0.15625:.1f},{i * i}.5,,\n" for i in range(20))

TEXTS = {
    "gwyddion": GWYDDION,
    "matrix": MATRIX,
    "xyz": XYZ,
    "cores": CORES,
    "geoeas": GEOEAS,
    "las": LAS,
    "esri": ESRI,
    "dektak": DEKTAK,
}


def movie(channels, version=1, converter=0x40000):
    """An .asd file of 12-bit frames, 60 by 20 nm and 250 ms apart, at 20 nm a volt."""
    kinds = [*channels, b""][:2]
    count, rows, columns = next(iter(channels.values())).shape
    date, name = (2020, 3, 4, 5, 6, 7), b"me"
    if version == 0:
        header = struct.pack("<i2s2s5i4h", 0, *kinds, 0, 32, 2, 3, 1, columns, rows, 60, 20)
        header += struct.pack("<3fIi?i2h6B", 250, 10, 2, converter, 12, 0, 1, 0, *date, 0)
        header += struct.pack("<2f6ih", 0, 0, 0, 0, 0, count, count, 0, 0) + name
        header += struct.pack("<2fi", 3, 4, 1) + b"...c"
    else:
        header = struct.pack("<6i4s4s", version, 170, 32, 932, 2, 0, *kinds)
        header += struct.pack("<8i?i", count, count, 1, 0, columns, rows, 60, 20, 0, 1)
        header += struct.pack("<8i3fi12xiIi", *date, 0, 0, 250, 3, 4, 0, 0, converter, 12)
        header += struct.pack("<6f", 0, 0, 0, 0, 10, 2) + name + b"..."
    frames = (frame for levels in channels.values() for frame in levels)
    return header + b"".join(bytes(32) + np.asarray(frame, "<i2").tobytes() for frame in frames)
