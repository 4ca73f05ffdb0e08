"""Surfaces whose drift and fronts are known exactly."""

import numpy as np
import xarray as xr
from scipy.special import ndtr

# The outward normals of a rhombic pit, in degrees, and the cells that each side moves a frame.
NORMALS = np.array([20.0, 98.0, 200.0, 278.0])
SPEEDS = np.array([2.0, 2.0, 0.8, 0.8])
OBTUSE = (-31, 149)


def stack(values, spacing=1.0, unit="nm"):
    count, rows, columns = np.shape(values)
    coords = {
        "time": ("time", np.arange(float(count)), {"units": "s"}),
        "y": ("y", np.arange(rows) * spacing, {"units": unit}),
        "x": ("x", np.arange(columns) * spacing, {"units": unit}),
    }
    return xr.DataArray(values, coords, ("time", "y", "x"), "height", {"units": "nm"})


def texture(shape, drift, seed=0, grain=2.0):
    """Unit-variance relief, summed from waves so that it moves without interpolation."""
    random = np.random.default_rng(seed)
    waves = random.normal(0, 1 / grain, (2, 600))
    phases = random.uniform(0, 2 * np.pi, 600)
    down = np.exp(1j * (np.outer(np.arange(shape[0]) - drift[0], waves[0]) + phases))
    across = np.exp(1j * np.outer(waves[1], np.arange(shape[1]) - drift[1]))
    return (down @ across).real / np.sqrt(300)


def outside_pit(shape, time, drift=(0, 0), speeds=SPEEDS, aspect=1.0, start=14.0):
    """How far each cell lies beyond the nearest side of the pit."""
    y, x = np.indices(shape).astype(float)
    y, x = (y - 0.4 * shape[0] - drift[0]) * aspect, x - 0.4 * shape[1] - drift[1]
    sides = [
        x * np.cos(angle) + y * np.sin(angle) - start - speed * time
        for angle, speed in zip(np.radians(NORMALS), speeds, strict=True)
    ]
    return np.max(sides, axis=0)


def wander(count, seed=0):
    steps = np.random.default_rng(seed).normal((0.3, -0.45), 0.6, (count, 2))
    return np.cumsum(steps, axis=0) - steps[0]


def crystal(drift, shape=(128, 144), depth=0.0, noise=0.2, stripes=0.0, seed=0, **pit):
    """A drifting textured terrace, with a spreading pit whose floor has a texture of its own."""
    random, frames = np.random.default_rng(seed + 1000), []
    for time, offset in enumerate(drift):
        frame = texture(shape, offset, seed)
        if depth:
            inside = ndtr(-outside_pit(shape, time, offset, **pit) / 0.7)
            frame += inside * (texture(shape, offset, seed + 1) - depth - frame)
        frame += random.normal(0, noise, shape) + random.normal(0, stripes, (shape[0], 1))
        frames.append(frame)
    return stack(np.array(frames))


def measured_drift(aligned):
    return np.column_stack([aligned["drift_y"], aligned["drift_x"]])
