"""Recover the drift, step speeds and rate mixture of a simulated dissolving calcite face.

A rhombic etch pit spreads across a rough terrace, as in the experiment of Siena et al. (2023,
doi:10.1016/j.jhydrol.2022.128849). The microscope adds drift, tilt, bow, stripes and spikes, and
loses one frame. The stack is written to zarr and analysed from there, a few frames in memory at
a time. Run with --quick for a small stack. The figure is saved as dissolving_crystal.png.
"""

import argparse
import tempfile
from pathlib import Path

import dask
import dask.array
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.ndimage import fourier_shift
from scipy.special import ndtr

import xgsg

CELL, DEPTH, INTERVAL, MOLAR_VOLUME = 11.7, 6.0, 390.0, 36.9e-6  # nm, nm, s, m^3/mol
ACUTE, OBTUSE = 0.06, 0.15  # nm/s
# The direction in which each side of the pit advances, in degrees from +x, and its speed.
SIDES = {20: OBTUSE, 122: OBTUSE, 200: ACUTE, 302: ACUTE}
OBTUSE_RANGE = (-19, 161)
APART, LOST_FRAME = 2, 4
TRUE_JUMP = DEPTH * 1e-9 / (MOLAR_VOLUME * APART * INTERVAL)


def beyond_pit(size, frame, drift=(0, 0)):
    """How many nanometres each cell lies outside the pit."""
    y, x = (np.indices((size, size)) - [[[0.33 * size]], [[0.42 * size]]]) * CELL
    y, x = y - drift[0], x - drift[1]
    reach = {angle: 0.1 * size * CELL + speed * INTERVAL * frame for angle, speed in SIDES.items()}
    return np.max(
        [x * np.cos(np.radians(a)) + y * np.sin(np.radians(a)) - reach[a] for a in SIDES], 0
    )


def scan(frame, drift, roughness):
    """One frame as the microscope records it, in nanometres."""
    size, random = roughness.shape[-1], np.random.default_rng(frame)
    stripes = random.normal(0, 0.4, (size, 1))
    if frame == LOST_FRAME:
        return stripes * 10 + random.normal(0, 1, (size, size))
    spectra = fourier_shift(np.fft.fft2(roughness), (0, *drift / CELL))
    terrace, floor = np.fft.ifft2(spectra).real
    inside = ndtr(-beyond_pit(size, frame, drift) / (0.3 * CELL))
    surface = terrace + inside * (floor - DEPTH - terrace)
    y, x = np.indices((size, size)) / size - 0.5
    scanner = 3 * frame + 8 * x - 5 * y + 2 * (x**2 + y**2)
    noise = random.normal(0, 0.05, (size, size)) + 20 * (random.random((size, size)) < 2e-4)
    return surface + scanner + stripes + noise


def write_experiment(path, size, count):
    """Store the stack, and return its true drift along (y, x) in nanometres."""
    steps = np.random.default_rng(0).normal((0.3, -0.4), 0.5, (count, 2)) * CELL
    drift = np.cumsum(steps, axis=0) - steps[0]
    model = xgsg.GSG(xgsg.Lognormal(1.9), scale=0.2, correlation=xgsg.Gaussian(3))
    roughness = xgsg.simulate(model, {"y": size, "x": size}, realizations=2, seed=0).values
    frames = [dask.delayed(scan)(frame, drift[frame], roughness) for frame in range(count)]
    values = dask.array.stack([dask.array.from_delayed(f, (size, size), float) for f in frames])
    coords = {name: (name, np.arange(size) * CELL, {"units": "nm"}) for name in "yx"}
    coords["time"] = ("time", np.arange(count) * INTERVAL / 60, {"units": "min"})
    heights = xr.DataArray(values, coords, ("time", "y", "x"), "height", {"units": "nm"})
    heights.astype("float32").to_zarr(path, consolidated=False)
    return drift


def analyse(raw, path, shift):
    """Return the rate maps, still lazy, with the drift, the step speeds and the mixture fits."""
    clean = raw.gsg.detrend(order=1).gsg.despike()
    # A polynomial fitted across the pit would bend the terrace, so take it from the terrace alone.
    level = clean.gsg.level_lines("x", "polynomial", order=2, where=clean > -0.3 * DEPTH)
    level.gsg.align(shift=shift).to_zarr(path, consolidated=False)

    heights = xr.open_zarr(path, consolidated=False)["height"]
    rate = heights.gsg.rate(APART, MOLAR_VOLUME)
    fronts = heights.gsg.front_speed(APART, obtuse=OBTUSE_RANGE)
    # Cells that straddle a step lie between the two rates, and would drag a Gaussian's mean down.
    fit = rate.gsg.fit("gmix", subordinator="lognormal", exclude="x")
    return rate, *dask.compute(heights.coords.to_dataset(), fronts, fit)


def true_weight(rate):
    """The share of each map's cells that the pit swept over."""
    size = rate.sizes["x"]
    swept = [
        (beyond_pit(size, frame) > 0) & (beyond_pit(size, frame + APART) <= 0)
        for frame in range(rate.sizes["time"])
    ]
    return rate.copy(data=swept).where(rate.notnull()).mean(("x", "y")).compute()


def swept_share(fit):
    """The weight of A by area: a cell that straddles a step counts by how much of it was swept.

    Such a cell's rate is the mean of the two by area, and so is the whole map's. The fit's own
    weight counts it whole.
    """
    swept, terrace = (fit["component_mean"].sel(component=name, drop=True) for name in "AB")
    return (fit["mean"] - terrace) / (swept - terrace)


def report(drift, aligned, fronts, fit, weight):
    error = np.abs([aligned["drift_y"], aligned["drift_x"]] - drift.T) / CELL
    print(f"Frames flagged: {np.flatnonzero(aligned['align_status']).tolist()}; lost: {LOST_FRAME}")
    print(f"Largest error in the drift: {np.nanmax(error):.3f} cells\n")
    jump = fit["component_mean"].sel(component="A") - fit["component_mean"].sel(component="B")
    rows = {
        "acute steps, nm/s": (ACUTE, fronts["acute_speed"] * 1e9),
        "obtuse steps, nm/s": (OBTUSE, fronts["obtuse_speed"] * 1e9),
        "spreading rate, nm/s": ((ACUTE + OBTUSE) / 2, fronts["spreading_rate"] * 1e9),
        "weight of A": (weight.mean(), swept_share(fit)),
        "A less B, mol m-2 s-1": (TRUE_JUMP, jump),
        "share of cells in A": (weight.mean(), fit["weight"].sel(component="A")),
    }
    print(f"{'Mean over time':24}{'true':>11}{'recovered':>11}{'error':>8}")
    for name, (true, found) in rows.items():
        true, found = float(true), float(found.mean())
        print(f"{name:24}{true:11.4g}{found:11.4g}{found / true - 1:8.1%}")
    print("The weight is by area. The share of cells also holds all that straddle a step.")
    print(f"\n{fit.gsg.summary()}")


def compare(axis, time, true, found, label):
    true = xr.DataArray(np.broadcast_to(true, time.shape), {"time": time.values}, "time").dropna(
        "time"
    )
    (line,) = axis.plot(true["time"], true, linewidth=1)
    axis.plot(time, found, "o", color=line.get_color(), markersize=4, label=label)
    axis.set_xlabel("time (min)")
    axis.legend()


def draw(raw, rate, drift, aligned, fronts, fit, weight):
    figure, axes = plt.subplots(2, 3, figsize=(14, 8), layout="constrained")
    figure.suptitle("A dissolving crystal: true values (lines) and recovered ones (dots)")
    raw[-1].plot.imshow(ax=axes[0, 0], robust=True)
    rate[-1].plot.imshow(ax=axes[0, 1], vmin=-0.1 * TRUE_JUMP, vmax=1.1 * TRUE_JUMP, cmap="magma")
    for name, true in zip("yx", drift.T, strict=True):
        compare(axes[0, 2], aligned["time"], true, aligned[f"drift_{name}"], name)
    for name, true in {"obtuse": OBTUSE, "acute": ACUTE}.items():
        compare(axes[1, 0], fronts["time"], true, fronts[f"{name}_speed"] * 1e9, name)
    compare(axes[1, 1], fit["time"], weight, swept_share(fit), "A")
    for name, true in {"A": TRUE_JUMP, "B": 0.0}.items():
        compare(axes[1, 2], fit["time"], true, fit["component_mean"].sel(component=name), name)
    titles = ["Last frame, as recorded", "Last rate map", "Drift (nm)", "Step speed (nm/s)"]
    titles += ["Weight of the swept component", "Mean rate (mol m-2 s-1)"]
    for axis, title in zip(axes.flat, titles, strict=True):
        axis.set_title(title)
    axes[1, 0].set_ylim(0, 1.2 * OBTUSE)
    figure.savefig("dissolving_crystal.png", dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use 6 frames of 128 x 128 cells")
    # Steps this sharp ring when interpolated, so whole cells suit the mixture better.
    parser.add_argument("--shift", choices=["whole", "fractional"], default="whole")
    options = parser.parse_args()
    size, count = (128, 6) if options.quick else (512, 20)
    with tempfile.TemporaryDirectory() as folder:
        drift = write_experiment(Path(folder, "raw.zarr"), size, count)
        raw = xr.open_zarr(Path(folder, "raw.zarr"), consolidated=False)["height"]
        rate, aligned, fronts, fit = analyse(raw, Path(folder, "aligned.zarr"), options.shift)
        weight = true_weight(rate)
        report(drift, aligned, fronts, fit, weight)
        draw(raw, rate, drift, aligned, fronts, fit, weight)


if __name__ == "__main__":
    main()
