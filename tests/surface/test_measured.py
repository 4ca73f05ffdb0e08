"""Measured stacks, from files to rates."""

import numpy as np
import pytest
import xarray as xr

import xgsg


def prepared(stack):
    return stack.gsg.level_lines("x").gsg.detrend().gsg.despike()


def test_the_artefacts_that_end_a_movie_are_flagged_and_spoil_nothing(data):
    movie = xgsg.read(data / "timelapse/asd_sample_0.asd")
    with pytest.warns(UserWarning, match="flagged 10 of 32 frames.* 22, 23, .* as unmatched"):
        aligned = prepared(movie).gsg.align().compute()
    np.testing.assert_array_equal(aligned["align_status"] != 0, np.arange(32) >= 22)
    rate = aligned.gsg.rate()
    np.testing.assert_array_equal(rate.isnull().all(("x", "y")), np.arange(31) >= 21)
    xr.testing.assert_identical(rate[:21], prepared(movie[:22]).gsg.align().gsg.rate().compute())
    assert aligned.gsg.front_speed()["status"].all()


@pytest.mark.filterwarnings("ignore:.*partial scan")
def test_scans_at_uneven_times_with_height_drift(data):
    scans = xgsg.read_stack(data / "timelapse/fastscan")
    rate = scans.gsg.rate()
    np.testing.assert_array_equal(rate["time_step"], [209, 420])
    # The frames' mean heights are 507.4077, 531.5253 and 577.8839 nm.
    np.testing.assert_allclose(rate.mean(("x", "y")), [-24.1176e-9 / 209, -46.3586e-9 / 420], 1e-4)
    assert abs(prepared(scans).gsg.rate().mean()) < 1e-3 * abs(rate.mean())


def test_scans_that_changed_and_sheared_are_matched_roughly(data):
    scans = prepared(xgsg.read_stack(data / "timelapse/fastscan").compute())
    aligned = scans.gsg.align()
    assert not aligned["align_status"].any()
    # A plain cross-correlation of the band-passed frames peaks at these cells along (y, x).
    cells = [abs(aligned[f"drift_{dim}"].diff("time") / scans[dim].diff(dim)[0]) for dim in "yx"]
    errors = aligned["drift_error"].values[1:]
    assert (abs(np.array(cells) - [[48, 92], [20, 37]]) < 3 * errors).all()
    assert errors[0] < 0.5 < errors[1] < 2


def test_georeferenced_beaches_with_ragged_outlines_do_not_drift(data):
    beach = xgsg.read_stack(data / "timelapse/beach_mar", nodata=-10000, resample="nearest")
    measured = beach[:4].gsg.align(shift="none").compute()
    assert (np.hypot(measured["drift_x"], measured["drift_y"]) < 1).all()
    present = beach.notnull().values
    np.testing.assert_array_equal(beach.gsg.rate().notnull(), present[1:] & present[:-1])
