import numpy as np
import pytest

import xgsg  # noqa: F401
from tests.surface.scenes import NORMALS, OBTUSE, SPEEDS, crystal, outside_pit, stack, wander
from xgsg.surface.spreading import FrontStatus

SHAPE = (128, 144)


def assert_speeds(found, expected):
    np.testing.assert_allclose(found * 1e9, np.broadcast_to(expected, found.shape), rtol=0.05)


def assert_rhombus(result):
    assert_speeds(result["speed"].sel(orientation=NORMALS, method="nearest"), SPEEDS)
    assert_speeds(result["obtuse_speed"], 2.0)
    assert_speeds(result["acute_speed"], 0.8)
    assert_speeds(result["spreading_rate"], 1.4)
    assert not result["status"].any()


def test_a_rough_striped_drifting_pit_within_five_per_cent():
    z = crystal(wander(8), depth=30, stripes=0.3)
    result = (z + 50 * z.time).gsg.align().gsg.front_speed(4, obtuse=OBTUSE)
    assert_rhombus(result)
    assert result["speed"].attrs["units"] == "m s-1"
    np.testing.assert_allclose(result["depth"], 15, rtol=0.05)


def test_a_pixelated_edge_with_oblong_cells_uneven_times_and_gaps():
    times = np.array([0, 3, 8, 10.5])
    z = stack([-1.0 * (outside_pit(SHAPE, time, aspect=1.5) < 0) for time in times])
    z = z.assign_coords(time=z.time.copy(data=times), y=z.y.copy(data=z.y * 1.5))
    z = z.where(np.random.default_rng(0).random(z.shape) > 0.03)
    assert_rhombus(z.gsg.front_speed(2, acute=OBTUSE[::-1]))
    # Moves of one or two cells are too short for 5%: a staircase only fixes part of a cell.
    speeds = z.gsg.front_speed()["speed"].sel(orientation=NORMALS, method="nearest") * 1e9
    assert (abs(speeds - SPEEDS) * speeds["time_step"] < 0.2 * 1.5).all()


@pytest.mark.parametrize("depth", [None, 2.0])
def test_a_deepening_pit_with_sloping_walls(depth):
    z = stack([np.minimum(outside_pit(SHAPE, time, start=25), 0) for time in range(4)])
    assert_rhombus(z.gsg.front_speed(obtuse=OBTUSE, depth=depth))


@pytest.mark.parametrize("speed", [1.5, -0.4])
def test_a_disc_moves_alike_in_every_direction(speed):
    y, x = np.indices(SHAPE)
    z = stack([np.tanh(np.hypot(y - 60, x - 70) - 40 - speed * time) for time in range(2)])
    result = z.gsg.front_speed(sectors=8)
    assert_speeds(result["speed"], speed)
    assert_speeds(result["mean_speed"], speed)
    np.testing.assert_allclose(result["edge_length"], 2 * np.pi * 40 / 8, rtol=0.05)


def test_without_obtuse_steps_in_view_there_is_no_spreading_rate():
    z = crystal(np.zeros((5, 2)), depth=30, start=25).isel(x=slice(52), y=slice(48))
    result = z.gsg.front_speed(4, obtuse=OBTUSE)
    assert_speeds(result["acute_speed"], 0.8)
    assert result["status"] == FrontStatus.NO_OBTUSE_STEPS
    assert result["spreading_rate"].isnull()


def test_pairs_with_a_bad_frame_are_flagged_and_the_rest_untouched():
    z = crystal(np.zeros((8, 2)), depth=30)
    expected = z.gsg.front_speed()
    z[2], z[3], z[7] = 7.0, np.nan, crystal(np.zeros((1, 2)))[0].values
    result = z.gsg.front_speed()
    assert result["status"].values.tolist() == [0, 1, 1, 1, 0, 0, FrontStatus.NO_FRONT]
    np.testing.assert_array_equal(result["speed"], expected["speed"].where(result["status"] == 0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"acute": 90}, "two different angles"),
        ({"acute": (0, 360)}, "two different angles"),
        ({"acute": (0, 180), "obtuse": (170, 350)}, "overlap"),
        ({"depth": -1}, "above zero"),
        ({"frames": 2}, "at least 3 frames"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        stack(np.zeros((2, 20, 20))).gsg.front_speed(**arguments)
