"""``xgsg demo``: a measured field beside its twins, and simulated ones of known parameters."""

from argparse import Namespace
from dataclasses import dataclass
from itertools import count
from os.path import lexists
from typing import Any

import numpy as np
import xarray as xr

from xgsg import fitting, surface
from xgsg.cli import console, outputs, reports
from xgsg.extras import require
from xgsg.fitting.checking import check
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
_PINS_APART = 8


@dataclass(frozen=True)
class _Twin:
    """One field simulated from a fit, and the check of several against the data."""

    field: xr.DataArray
    check: xr.Dataset

    @classmethod
    def of(cls, data: xr.DataArray, fit: xr.Dataset) -> "_Twin":
        model = fitting.fitted_model(fit)
        return cls(simulate(model, data, seed=0), check(data, model, realizations=8))

    @property
    def misfit(self) -> float:
        return float(self.check["misfit"])


def demo(options: Namespace) -> None:
    """Fit both examples, print what was found, and save a figure."""
    require("matplotlib", "plot", "The demo")
    overwrite = bool(options.overwrite)
    paths = outputs.checked(
        options.figure or [_name(overwrite)], outputs.FIGURE_SUFFIXES, overwrite
    )
    console.say(
        "1. Measured: the elevation model of the Jacksboro fault, Tennessee, from Matplotlib's\n"
        '   sample data. This is elevation.gsg.detrend().gsg.fit("filtered").\n'
    )
    with console.progress("Fitting"):
        elevation = surface.detrend(jacksboro())
        fits = {"Filtered": fitting.fit(elevation, "filtered"), "GSG": fitting.fit(elevation)}
    console.say(reports.of_fit(fits["Filtered"]))
    with console.progress("Simulating twins"):
        twins = {name: _Twin.of(elevation, fit) for name, fit in fits.items()}
        pins = elevation[::_PINS_APART, ::_PINS_APART].reindex_like(elevation)
        pinned = simulate(fitting.fitted_model(fits["Filtered"]), data=pins, seed=0)
    console.say(
        "\nA twin is a field simulated from a fit. The increments of this fit's twins miss the\n"
        f"landscape's by {twins['Filtered'].misfit:.0%}, and those of the default GSG fit's by "
        f"{twins['GSG'].misfit:.0%}."
    )
    console.say(
        f"\n2. Simulated: a stack of {_SIDE} x {_SIDE} lognormal GSG fields, whose tails grow "
        'heavier.\n   This is stack.gsg.fit(method="pairwise", steps=[1, 2, 4, 8]).\n'
    )
    with console.progress("Simulating and fitting"):
        stack = simulated_stack()
        fitted = fitting.fit(stack, method="pairwise", steps=[1, 2, 4, 8])
    console.say(_side_by_side(fitted))
    with console.progress("Drawing"):
        outputs.save_figure(_figure(elevation, twins, pinned, stack, fitted), paths, overwrite)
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
    elevation: xr.DataArray,
    twins: dict[str, _Twin],
    pinned: xr.DataArray,
    stack: xr.DataArray,
    fitted: xr.Dataset,
) -> Any:
    pyplot = require("matplotlib.pyplot", "plot", "The demo")
    with pyplot.rc_context({"font.size": 9}):
        figure = pyplot.figure(figsize=(15, 6.6), layout="constrained")
        upper, lower = figure.subfigures(2, 1)
        upper.suptitle("Measured: the Jacksboro fault, Tennessee (Matplotlib's sample data)")
        lower.suptitle("Simulated: true and fitted parameters")
        first, second, *others, last = upper.subplots(1, 5)
        _relief(first, elevation, elevation, "Measured, less its trend")
        _relief(second, pinned, elevation, f"Filtered twin through 1 cell in {_PINS_APART**2}")
        for axes, (name, twin) in zip(others, twins.items(), strict=True):
            _relief(axes, twin.field, elevation, f"{name} twin, free: {twin.misfit:.0%} off")
        _quantiles(last, twins)
        first, *others = lower.subplots(1, 4)
        _image(first, stack[-1], "Last frame", cmap="RdBu_r", robust=True)
        for axes, (name, truth) in zip(others, _TRUTH.items(), strict=True):
            axes.plot(fitted["frame"], truth, "k_", markersize=18, label="True")
            axes.margins(x=0.1)
            plot(fitted, "parameter", axes, variable=name, label="Fitted")
    return figure


def _relief(axes: Any, field: xr.DataArray, measured: xr.DataArray, title: str) -> None:
    """Draw a field lit from the north-west, in the colours and the light of the measured one."""
    slopes = [each.differentiate("x") - each.differentiate("y") for each in (field, measured)]
    extent = [bound / 1000 for axis in "xy" for bound in sorted(field[axis].values[[0, -1]])]
    low, high = measured.quantile([0.001, 0.999]).values
    steep = 2.5 * float(slopes[1].std())
    axes.imshow(field, cmap="cividis", vmin=low, vmax=high, extent=extent)
    axes.imshow(slopes[0], cmap="gray", vmin=-steep, vmax=steep, extent=extent, alpha=0.45)
    axes.set(title=title, xlabel="x (km)", ylabel="y (km)")


def _quantiles(axes: Any, twins: dict[str, _Twin]) -> None:
    along_x = (twin.check[["quantile", "simulated"]].sel(direction="x") for twin in twins.values())
    checks = [each.dropna("lag", how="all") for each in along_x]
    shown = [each.sel(level=[0.5, 0.99]).transpose("lag", ...) for each in checks]
    handles = axes.plot(shown[0]["lag"], shown[0]["quantile"], "ko", markersize=4)[:1]
    for each, style in zip(shown, ("C0-", "C1--"), strict=True):
        handles += axes.plot(each["lag"], each["simulated"], style)[:1]
    axes.legend(handles, ["Measured", *(f"{name} twins" for name in twins)], frameon=False)
    axes.set(xscale="log", yscale="log", xlabel="Lag along x (m)", ylabel="Size of increment (m)")
    axes.set_title("Median and 99th percentile")


def _image(axes: Any, field: xr.DataArray, label: str, **look: Any) -> None:
    field.plot.imshow(ax=axes, cbar_kwargs={"label": label, "shrink": 0.8}, **look)
    axes.set(aspect="equal", title="", xlabel="x (m)", ylabel="y (m)")
