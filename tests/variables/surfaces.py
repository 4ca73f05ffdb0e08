"""References for the preparation of surfaces, on scenes whose answers are known."""

import numpy as np
import pytest
from scipy import special

from tests.released.cases import field, gaussian, labelled
from tests.surface import scenes
from tests.variables.registry import Between, flag, near, reference


@reference
def detrend():
    y, x = np.indices(field().shape)
    design, values = (
        np.stack([x**i * y**j for i in range(3) for j in range(3 - i)], -1),
        field().values,
    )
    trend = design @ np.linalg.lstsq(design[np.isfinite(values)], values[np.isfinite(values)])[0]
    return field().gsg.detrend(), {"values": near(values - trend, absolute=1e-9)}


@reference
def level_lines():
    return field().gsg.level_lines("x"), {"values": field() - field().median("x")}


@reference
def despike():
    spiked = labelled(np.random.default_rng(0).uniform(size=(20, 24)))
    spiked[4, 7] = 9
    return spiked.gsg.despike(), {"values": spiked.where(spiked < 9)}


@reference
def rate():
    movie = scenes.stack(gaussian(0, (3, 8, 9))).assign_coords(
        time=("time", [0, 2, 7], {"units": "s"})
    )
    loss = -1e-9 * np.diff(movie, axis=0) / np.reshape([2, 5], (2, 1, 1))
    return movie.gsg.rate(), {"values": near(loss, 1e-9), "time_step": [2, 5]}


@reference
def align():
    drift = scenes.wander(25)
    movie = scenes.crystal(drift, (48, 56), noise=0.3)
    movie[-1] = 0
    with pytest.warns(UserWarning, match="blank"):
        aligned = movie.gsg.align(shift="none")
    # Each link's error adds to that of the frame before, and should match the links' real scatter.
    scatter = np.diff(scenes.measured_drift(aligned)[:-1] - drift[:-1], axis=0).std()
    error, blank = scatter * np.sqrt(np.arange(25)), np.append(np.ones(24), np.nan)
    return aligned, {
        "values": movie.values,
        "drift_y": near(drift[:, 0] * blank, absolute=0.15),
        "drift_x": near(drift[:, 1] * blank, absolute=0.15),
        "drift_error": Between(error * blank / 1.5, 1.5 * error * blank),
        "align_status": np.isnan(blank) * flag(aligned["align_status"], "blank"),
        "align_run": -1 * np.isnan(blank),
    }


@reference
def front_speed():
    """A square pit 3 nm deep, whose sides at +x and +y move faster than the others."""
    y, x = np.indices((110, 110)) - 52.3
    beyond = [np.max([x - 2 * t, y - 2 * t, -x - t, -y - t], axis=0) - 35 for t in range(3)]
    movie = scenes.stack(-3 * special.ndtr(-np.array(beyond) / 0.7))
    sides = np.array([[70], [73]]) * np.ones(4)
    expected = {
        "speed": np.tile([2e-9, 2e-9, 1e-9, 1e-9], (2, 1)),
        "mean_speed": [1.5e-9] * 2,
        "obtuse_speed": [2e-9] * 2,
        "acute_speed": [1e-9] * 2,
        "spreading_rate": [1.5e-9] * 2,
        "depth": [1.5] * 2,
    }
    return movie.gsg.front_speed(obtuse=(-45, 135), sectors=4), {
        **{name: near(value, 0.02) for name, value in expected.items()},
        "edge_length": near(sides, 0.03),
        "status": [0, 0],
        "time_step": [1, 1],
    }
