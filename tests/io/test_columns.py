"""Each column that looks like a position, a date or a hole is used, or is named in a warning."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xgsg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ASSAYS = Path(__file__).parents[3] / "shared" / "faults" / "data" / "assay.csv"
PLACES = [(0, 0), (1, 0), (3.3, 0.4), (7, 5), (2, 9.1)]


def table(heading, rows):
    return heading + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "ends", ["FROM,TO", "depth_from (m),depth_to (m)", "Top_ft,Bottom_ft", "mFrom,mTo"]
)
def test_intervals_lie_at_their_middles(ends, read_text):
    rows = [
        (hole, 2 * i, 2 * i + 2, base + i)
        for hole, base in zip("AB", (0, 90), strict=True)
        for i in range(3)
    ]
    assays = read_text(table(f"BHID,{ends},CU", rows))
    assert_array_equal(assays["depth"], [1, 3, 5] * 2)
    result = assays.gsg.variogram(lag_edges=[0.5, 2.5])
    assert (result["gamma"].item(), result["pairs"].item()) == (0.5, 4)
    with pytest.warns(UserWarning, match="as if all were in one place"):
        assays.gsg.variogram(group=False)
    assert assays.gsg.variogram(coords="depth", group=False, lag_edges=[0, 1])["pairs"] == 3


def test_unequal_intervals_are_told(read_text):
    with pytest.warns(UserWarning, match="from 1 to 5 long"):
        read_text("hole,from,to,cu\nA,0,1,3\nA,1,6,4\nA,6,7,2\n")


@pytest.mark.skipif(not ASSAYS.exists(), reason="the measured files are not in ../shared")
@pytest.mark.filterwarnings("ignore:.*intervals from")
def test_measured_assays_fit():
    assays = xgsg.read(ASSAYS)
    assert (assays.name, assays.size, assays.group_coord) == ("Au", 1882, "bhid")
    assert np.isfinite(assays.gsg.fit()["scale"])


@pytest.mark.parametrize("down", ["z", "depth", "from,to"])
def test_pairs_between_holes_count_the_distance_between_them(down, read_text):
    rows = [
        (hole, x, 0, *[z, z + 1][: down.count(",") + 1], z * x)
        for hole, x in (("A", 0), ("B", 500))
        for z in range(4)
    ]
    cores = read_text(table(f"borehole,x,y,{down},k", rows), variable="k")
    result = cores.gsg.variogram(group=False, lag_edges=[0, 0.5, 1.5, 400, 600])
    assert result["pairs"].values.tolist() == [0, 6, 6, 16]


@pytest.mark.parametrize(
    ("heading", "dates"),
    [
        ("date", ["2024-01-05", "2024-02-01", "2024-07-01"]),
        ("taken", ["2024-01-05T10:00+02:00", "2024-02-01T10:00+02:00", "2024-07-01T10:00Z"]),
        ("time (s)", [0, 10, 45]),
        ("Year", [2001, 2002, 2009]),
        ("year,month", ["2001,1", "2001,2", "2002,1"]),
    ],
)
@pytest.mark.parametrize("places", [PLACES, [(x, y) for y in range(2) for x in range(3)]])
def test_surveys_become_frames(heading, dates, places, read_text):
    rows = [(date, x, y, x * (n + 1) + 100 * n) for n, date in enumerate(dates) for x, y in places]
    surveys = read_text(table(f"{heading},x,y,h", rows[::-1]))
    gamma = surveys.gsg.variogram(lag_edges=[0.5, 1.2], direction="x")["gamma"]
    assert gamma.dims == ("time", "lag")
    assert_allclose(gamma.values.ravel(), [0.5, 2, 4.5])


def test_surveys_of_wells_may_miss_places_and_have_ambiguous_dates(read_text):
    rows = [
        (d, w, z, z * n)
        for n, d in enumerate(["02/01/2024", "01/02/2024"])
        for w in "AB"
        for z in range(3)
    ]
    with pytest.warns(UserWarning, match="order of its rows"):
        surveys = read_text(table("date,well,depth,k", rows[:-1]))
    result = surveys.gsg.variogram(lag_edges=[0.5, 1.5])
    assert result["pairs"].values.tolist() == [[4], [3]]
    assert result["gamma"].values.tolist() == [[0], [0.5]]


@pytest.mark.parametrize(
    ("heading", "labels"), [("date", ["2024-01-01", "2024-02-01"]), ("hole", "AB"), ("BH", "AB")]
)
def test_an_unused_label_is_named_and_its_remedy_works(heading, labels, read_text):
    text = table(f"{heading},x,y,k", [(labels[n > 1], x, y, n) for n, (x, y) in enumerate(PLACES)])
    with pytest.warns(UserWarning, match=f"group='{heading}'"):
        assert read_text(text).gsg.variogram(lag_edges=[0, 99])["pairs"] == 10
    assert read_text(text, group=heading).gsg.variogram(lag_edges=[0, 99])["pairs"] == 1 + 3


@pytest.mark.parametrize(
    ("heading", "named"),
    [("x,y,lon,lat", "'lon', 'lat'"), ("md,tvd,a,b", "'tvd'"), ("depth,XCOLLAR,a,b", "'XCOLLAR'")],
)
def test_an_unused_position_is_named(heading, named, read_text):
    text = table(f"{heading},k", [(x + y, y, x, y, 1) for x, y in PLACES])
    with pytest.warns(UserWarning, match=named):
        read_text(text, variable="k")
    assert read_text(text, variable="k", coords=heading.split(",")[:2]).size == 5


@pytest.mark.parametrize("index", ["index", "", "Unnamed: 0"])
def test_a_profile_may_have_an_index(index, read_text):
    profile = read_text(table(f"{index},x in um,y in um", [(i, i / 2, i * i) for i in range(5)]))
    assert_array_equal(profile, [0, 1, 4, 9, 16])
    assert (profile.dims, profile["x"].units) == (("x",), "um")


@pytest.mark.parametrize(
    ("heading", "unit"),
    [("Cl (mM)", "mM"), ("Cl_uM", "uM"), ("Cl (M)", "M"), ("Elev (M)", "m"), ("GAP_MM", "mm")],
)
def test_concentrations_are_no_lengths(heading, unit, read_text):
    array = read_text(table(f"X (M),Y (M),{heading}", [(x, y, 1) for x, y in PLACES]))
    assert (array.units, array["x"].units) == (unit, "m")


@pytest.mark.parametrize("times", [[0, 1, 2], ["2020-01-01", "2020-01-02", "2020-01-03"]])
def test_wells_read_through_time_stay_apart(times, read_text):
    rows = [
        (well, time, base + n)
        for well, base in [("A", 0), ("B", 90)]
        for n, time in enumerate(times)
    ]
    result = read_text(table("well,date,head", rows)).gsg.variogram(steps=1)
    assert (result["gamma"].item(), result["pairs"].item()) == (0.5, 4)


def test_wells_in_plan_are_surveyed_in_silence(read_text):
    rows = [
        (f"W{n}", x, y, year, x * year) for year in (1, 2, 4) for n, (x, y) in enumerate(PLACES)
    ]
    rates = read_text(table("well,x,y,year,head", rows)).gsg.rate()
    assert rates.gsg.variogram(lag_edges=[0.5, 1.2])["gamma"].values.tolist() == [[0.5], [0.5]]


def test_cores_are_named_only_if_their_depths_overlap(read_text):
    read_text("core,depth,k\nA,0,1\nA,1,2\nB,2,3\nB,3,4\n")
    with pytest.warns(UserWarning, match="group='core'"):
        read_text("core,depth,k\nA,0,1\nA,2,2\nB,1,3\nB,3,4\n")
