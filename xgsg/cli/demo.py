"""``xgsg demo``: a measured field, and simulated ones whose parameters are known."""

from argparse import Namespace
from itertools import count
from os.path import lexists
from typing import Any

import numpy as np
import xarray as xr

from xgsg import fitting, surface
from xgsg.cli import console, outputs, reports
from xgsg.extras import require
from xgsg.models import GSG, Exponential, Lognormal
from xgsg.plot import plot
from xgsg.simulation import simulate
from xgsg.units import describe

# On a sphere of the Earth's mean radius.
_METRES_A_DEGREE = np.radians(6_371_008.8)
# The shape, scale and length scale in metres of each simulated frame.
_TRUTH = {
    "shape": (1.9, 1.8, 1.7, 1.6, 1.5),
    "scale": (1.0, 1.25, 1.5, 1.75, 2.0),
    "length_scale": (3.0, 4.0, 5.0, 6.0, 7.0),
}
_SIDE = 256


def demo(options: Namespace) -> None:
    """Fit both examples, print what was found, and save a figure."""
    require("matplotlib", "plot", "The demo")
    overwrite = bool(options.overwrite)
    paths = outputs.checked(
        options.figure or [_name(overwrite)], outputs.FIGURE_SUFFIXES, overwrite
    )
    console.say(
        "1. Measured: the elevation model of the Jacksboro fault, Tennessee, from Matplotlib's\n"
        '   sample data. This is elevation.gsg.detrend().gsg.fit(correlation="matern").\n'
    )
    with console.progress("Fitting"):
        elevation = jacksboro()
        measured = fitting.fit(surface.detrend(elevation), correlation="matern")
    console.say(reports.of_fit(measured))
    console.say(
        f"\n2. Simulated: a stack of {_SIDE} x {_SIDE} lognormal GSG fields, whose tails grow "
        'heavier.\n   This is stack.gsg.fit(method="pairwise", steps=[1, 2, 4, 8]).\n'
    )
    with console.progress("Simulating and fitting"):
        stack = simulated_stack()
        fitted = fitting.fit(stack, method="pairwise", steps=[1, 2, 4, 8])
    console.say(_side_by_side(fitted))
    with console.progress("Drawing"):
        outputs.save_figure(_figure(elevation, measured, stack, fitted), paths, overwrite)
    console.say(f"\nFigure saved as {', '.join(str(path.absolute()) for path in paths)}")
    console.say("Next, try a file of your own: xgsg fit FILE --detrend --figure fit.png")


def jacksboro() -> xr.DataArray:
    """Return Matplotlib's sample elevation model, in metres east and north of its corner."""
    cbook = require("matplotlib.cbook", "plot", "The demo")
    with np.load(cbook.get_sample_data("jacksboro_fault_dem.npz", asfileobj=False)) as file:
        heights, latitude = file["elevation"], (file["ymin"] + file["ymax"]) / 2
        north = _METRES_A_DEGREE * file["dy"]
        east = _METRES_A_DEGREE * file["dx"] * np.cos(np.radians(latitude))
    coords = {
        # The first row is the northernmost.
        "y": ("y", north * np.arange(heights.shape[0])[::-1], describe("north", "m")),
        "x": ("x", east * np.arange(heights.shape[1]), describe("east", "m")),
    }
    return xr.DataArray(heights, coords, ("y", "x"), "elevation", describe("elevation", "m"))


def simulated_stack() -> xr.DataArray:
    """Return one field for each set of true parameters."""
    coords = {name: np.arange(float(_SIDE)) for name in "yx"}
    frames = [
        simulate(GSG(Lognormal(shape), scale, correlation=Exponential(length)), coords, seed=seed)
        for seed, (shape, scale, length) in enumerate(zip(*_TRUTH.values(), strict=True))
    ]
    stack = xr.concat(frames, "frame").assign_coords(frame=np.arange(len(frames)) + 1)
    for name in coords:
        stack[name].attrs["units"] = "m"
    return stack


def _name(overwrite: bool) -> str:
    """Return the first of xgsg-demo.png, xgsg-demo-2.png and so on that may be written."""
    names = (f"xgsg-demo{f'-{number}' * (number > 1)}.png" for number in count(1))
    return next(name for name in names if overwrite or not lexists(name))


def _side_by_side(fitted: xr.Dataset) -> str:
    columns, headings = {}, {}
    for name, truth in _TRUTH.items():
        columns[f"true {name}"] = fitted[name].copy(data=np.array(truth))
        columns[name], headings[name] = fitted[name].round(3), "fitted"
    return reports.table(xr.Dataset(columns), list(columns), headings)


def _figure(
    elevation: xr.DataArray, measured: xr.Dataset, stack: xr.DataArray, fitted: xr.Dataset
) -> Any:
    pyplot = require("matplotlib.pyplot", "plot", "The demo")
    with pyplot.rc_context({"font.size": 9}):
        figure = pyplot.figure(figsize=(13, 6.6), layout="constrained")
        upper, lower = figure.subfigures(2, 1)
        upper.suptitle("Measured: the Jacksboro fault, Tennessee (Matplotlib's sample data)")
        lower.suptitle("Simulated: true and fitted parameters")
        first, *others = upper.subplots(1, 4)
        _image(first, elevation, "Elevation (m)", cmap="cividis")
        for axes, panel in zip(others, ("increments", "variogram", "shape"), strict=True):
            plot(measured, panel, axes)
        first, *others = lower.subplots(1, 4)
        _image(first, stack[-1], "Last frame", cmap="RdBu_r", robust=True)
        for axes, (name, truth) in zip(others, _TRUTH.items(), strict=True):
            axes.plot(fitted["frame"], truth, "k_", markersize=18, label="True")
            axes.margins(x=0.1)
            plot(fitted, "parameter", axes, variable=name, label="Fitted")
    return figure


def _image(axes: Any, field: xr.DataArray, label: str, **look: Any) -> None:
    field.plot.imshow(ax=axes, cbar_kwargs={"label": label, "shrink": 0.8}, **look)
    axes.set(aspect="equal", title="", xlabel="x (m)", ylabel="y (m)")
