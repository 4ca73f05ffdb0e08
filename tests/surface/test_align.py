import dask
import numpy as np
import pytest
from scipy.special import ndtr

import xgsg  # noqa: F401
from tests.surface.scenes import (
    SPEEDS,
    crystal,
    measured_drift,
    outside_pit,
    stack,
    texture,
    wander,
)
from xgsg.kernels.shifting import shifted
from xgsg.surface import alignment
from xgsg.surface.alignment import AlignStatus

pytestmark = pytest.mark.filterwarnings("ignore:align.. flagged")
DRIFT = wander(10)
SCENES = {
    "still": {},
    "stripes": {"stripes": 5},
    "spreading pit": {"depth": 30, "stripes": 3},
    "shallow pit": {"depth": 3},
    "creeping pit": {"depth": 300, "speeds": SPEEDS / 40, "start": 30},
}


def assert_drift(aligned, expected):
    np.testing.assert_allclose(measured_drift(aligned), expected, rtol=0, atol=0.1)


@pytest.mark.parametrize("scene", SCENES.values(), ids=SCENES)
def test_known_drift_within_a_tenth_of_a_cell(scene):
    aligned = crystal(DRIFT, **scene).gsg.align()
    assert_drift(aligned, DRIFT)
    assert not aligned["align_status"].any()


def test_gaps_and_a_scanners_bow_do_not_hold_the_frames_still():
    z = crystal(DRIFT)
    z = z + 3 * z.x + 0.01 * (z.y - 40) ** 2 + 100 * z.time
    z = z.where(np.random.default_rng(0).random(z.shape[1:]) > 0.05).where(z.x + z.y > 50)
    assert_drift(z.gsg.align(), DRIFT)


def test_drift_is_in_coordinate_units_and_the_frames_move_back():
    drift = np.array([[0, 0], [-20.4, 25.7]])
    z = crystal(drift, noise=0)
    z = z.assign_coords(x=z.x * 0.5, y=z.y * 2)
    aligned = z.gsg.align()
    np.testing.assert_allclose(measured_drift(aligned), drift * (2, 0.5), atol=0.01)
    assert aligned[1].count() == (128 - 20) * (144 - 26)
    assert (aligned[1] - z[0]).std() < 0.03
    assert z.gsg.align(max_shift=5)["align_status"].all()


def test_whole_shifts_keep_every_height_and_none_only_measures():
    z = crystal([[0, 0], [2.3, -3.8]])
    moved = z.gsg.align(shift="whole")[1]
    np.testing.assert_array_equal(moved, z[1].shift(y=-2, x=4))
    np.testing.assert_array_equal(z.gsg.align(shift="none"), z)


def test_interpolation_is_exact_for_polynomials_and_for_slopes_beside_gaps():
    y, x = np.indices((30, 30)) / 10
    moved = shifted(y**7 * x**3, np.array([0.5, -1.3]))
    np.testing.assert_allclose(moved[5:-5, 6:-5], ((y + 0.05) ** 7 * (x - 0.13) ** 3)[5:-5, 6:-5])
    plane = 3 * y - x
    plane[15, 15] = np.nan
    moved = shifted(plane, np.array([0.3, 0.4]))
    np.testing.assert_allclose(moved[5:-5, 5:-5], plane[5:-5, 5:-5] + 0.05, atol=2e-3)


def test_a_half_cell_shift_leaves_the_documented_share_of_white_noise():
    noise = np.random.default_rng(0).normal(size=(400, 400))
    assert shifted(noise, np.array([0.5, 0.5]))[9:-9, 9:-9].var() == pytest.approx(0.55, abs=0.01)


@pytest.mark.parametrize("bad", [[0], [4], [9], [0, 1], [3, 4, 5]])
def test_bad_frames_are_flagged_and_bridged(bad):
    z, expected = crystal(DRIFT, depth=30), DRIFT.copy()
    z[bad] = np.random.default_rng(0).normal(0, 100, z[bad].shape)
    expected[bad] = np.nan
    aligned = z.gsg.align()
    assert_drift(aligned, expected - expected[~np.isnan(expected[:, 0])][0])
    is_bad = np.isin(np.arange(10), bad)
    np.testing.assert_array_equal(aligned["align_status"], is_bad * AlignStatus.UNMATCHED)
    np.testing.assert_array_equal(aligned.isnull().all(("x", "y")), is_bad)
    np.testing.assert_array_equal(
        aligned.gsg.rate(2)["align_status"] != 0, is_bad[2:] | is_bad[:-2]
    )


@pytest.mark.parametrize("lazy", [False, True])
def test_a_warning_names_the_flagged_frames_in_the_callers_order(lazy):
    z = crystal(DRIFT[:5], (48, 48))
    z[1], z[4] = 0.0, np.random.default_rng(0).normal(size=(48, 48))
    z = z[::-1].chunk(time=2) if lazy else z[::-1]
    with pytest.warns(UserWarning, match=r"2 of 5 .* 3 as blank .* 0 as unmatched .* left empty"):
        z.gsg.align().compute()


def test_a_sheared_noisy_frame_gets_a_rough_match_with_an_error_to_suit():
    z = crystal([[0, 0], [12, -9]], (256, 256), noise=0)
    z[0], z[1] = (texture((256, 256), each, grain=8) for each in ([0, 0], [12, -9]))
    for row in range(256):
        z.values[1, row] = np.roll(z.values[1, row], round((row - 122) / 14))
    z += np.random.default_rng(0).normal(0, 4, z.shape)
    aligned = z.gsg.align()
    assert not aligned["align_status"].any()
    np.testing.assert_allclose(
        measured_drift(aligned)[1], [12, -9], atol=3 * aligned.drift_error[1]
    )


def test_constant_tilted_and_empty_frames_are_blank():
    z = crystal(DRIFT[:5])
    z[1], z[2], z[3] = 7.0, np.nan, 0.1 * z.y + 0.3 * z.x
    aligned = z.gsg.align()
    assert aligned["align_status"].values.tolist() == [0, 1, 1, 1, 0]
    assert_drift(aligned[[0, 4]], DRIFT[[0, 4]])
    assert aligned["align_status"].attrs["flag_meanings"].startswith("blank unmatched")


def test_another_surface_starts_a_run_and_rates_across_runs_are_flagged():
    z = crystal(DRIFT[:6])
    z[2:4] = crystal(DRIFT[2:4], seed=7).values
    aligned = z.gsg.align()
    assert aligned["align_run"].values.tolist() == [0, 0, 1, 1, 0, 0]
    assert aligned["align_status"].values.tolist() == [0, 0, 4, 0, 0, 0]
    assert_drift(aligned[4:], DRIFT[4:6])
    assert aligned.gsg.rate()["align_status"].values.tolist() == [0, 4, 0, 4, 0]


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("growth", [0, 1])
def test_a_pit_on_a_featureless_terrace_anchors_frames_only_if_it_is_still(growth, noise):
    pits = [outside_pit((96, 96), growth * time, DRIFT[time], start=20) for time in range(4)]
    values = np.random.default_rng(0).normal(-10 * ndtr(-np.array(pits) / 0.7), noise)
    aligned = stack(values).gsg.align()
    if growth:
        assert aligned["align_status"][1:].all()
    else:
        assert_drift(aligned, DRIFT[:4])
        assert not aligned["align_status"].any()


def test_a_reference_frame():
    z = crystal(DRIFT[:5])
    assert_drift(z.gsg.align(reference=-2), DRIFT[:5] - DRIFT[3])
    assert_drift(z[::-1].chunk(time=2).gsg.align(reference=1), DRIFT[4::-1] - DRIFT[3])
    assert z[:1].gsg.align()["align_status"] == 0


def test_a_long_stack_is_read_again_and_not_held(monkeypatch):
    monkeypatch.setattr(alignment, "LARGE_SAMPLE", 0)
    z, reads = crystal(DRIFT[:4], (48, 48)), []

    def note(chunk):
        reads.append(1)
        return chunk

    lazy = z.copy(data=z.chunk(time=1).data.map_blocks(note, meta=np.empty((0, 0, 0))))
    np.testing.assert_array_equal(lazy.gsg.align().compute(), z.gsg.align())
    assert len(reads) == 8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shift": "cubic"}, "'fractional'"),
        ({"reference": 2}, "one of 2 frames"),
        ({"max_shift": -1}, "above zero"),
        ({"smoothing": 1e9}, "wider than the frames"),
        ({"bridge": 0.5}, "whole number"),
        ({"dims": ("time", "x")}, "other than time"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        stack(np.zeros((2, 20, 20))).gsg.align(**arguments)


def test_frames_too_small_or_too_large_are_refused():
    with pytest.raises(ValueError, match="at least 16 cells"):
        stack(np.zeros((2, 8, 20))).gsg.align()
    lazy = stack(np.zeros((40, 20, 20))).chunk(x=5)
    for limit, remedy in [("10 kB", "coarsen"), ("100 kB", "fewer frames")]:
        with dask.config.set({"xgsg.memory-limit": limit}), pytest.raises(ValueError, match=remedy):
            lazy.gsg.align()
