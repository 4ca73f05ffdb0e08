"""Where a surface changes: maps of roughness and anisotropy, and tail weight down a well log.

    python examples/maps.py [--dem FILE] [--log FILE --curve NAME] [--figures FOLDER] [--quick]

By default it reads the Vinschgau elevation model and the well F03-02 from ../shared/data. Without
them it maps Matplotlib's sample elevation model, and leaves the log out.
"""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib import cbook, pyplot

import xgsg

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def elevation(path):
    if path.exists():
        return xgsg.read(path).rename("elevation").assign_attrs(long_name="elevation", units="m")
    print(f"{path.name} is not here, so this is Matplotlib's sample, with lags in cells.\n")
    heights = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"]
    return xr.DataArray(heights[::-1], dims=("y", "x"), name="elevation", attrs={"units": "m"})


def map_terrain(height, stride):
    """Roughness is the typical step between neighbours; valleys show as anisotropy."""
    maps = height.gsg.fit(
        "gaussian", correlation="matern", anisotropic=True, window=32, stride=stride
    )
    # A window that is mostly outside the survey says little.
    maps = maps.where(maps["count"] > 0.6 * 32**2)
    maps["roughness"] = np.sqrt(maps["m2"].isel(lag=0, drop=True)).assign_attrs(units="m")
    print(maps.gsg.summary(), end="\n\n")
    figure, axes = pyplot.subplots(1, 3, figsize=(14, 3.8), layout="constrained")
    height.plot(ax=axes[0], cmap="terrain", rasterized=True)
    axes[0].set(aspect="equal", title="Elevation")
    axes[0].locator_params(nbins=4)
    maps.gsg.plot("map", axes[1], variable="roughness").set_title("Roughness")
    maps.gsg.plot("ellipses", axes[2]).set_title("Anisotropy")
    return figure


def map_log(curve, stride):
    """The further the shape falls below 2, the heavier the tails of the log's increments."""
    (depth,) = curve.dims
    maps = curve.dropna(depth).gsg.fit(window=600, stride=stride)
    print(maps.gsg.summary())
    figure, axes = pyplot.subplots(1, 3, figsize=(9, 6), layout="constrained")
    curve.plot(ax=axes[0], y=depth, linewidth=0.3)
    for each, name in zip(axes[1:], ("shape", "scale"), strict=True):
        maps.gsg.plot("map", each, variable=name)
    for each in axes:
        each.set_ylim(float(curve[depth].max()), float(curve[depth].min()))
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--dem", type=Path, default=DATA / "dem" / "elev_vinschgau.tif")
    parser.add_argument("--log", type=Path, default=DATA / "las" / "F03-02.las")
    parser.add_argument("--curve", default="GR")
    parser.add_argument("--figures", type=Path, help="folder to save the figures in")
    parser.add_argument("--quick", action="store_true", help="fewer windows")
    options = parser.parse_args()
    figures = {"terrain": map_terrain(elevation(options.dem), 64 if options.quick else 12)}
    if options.log.exists():
        curve = xgsg.read(options.log, variable=options.curve)
        figures["log"] = map_log(curve, 1200 if options.quick else 150)
    for name, figure in figures.items():
        if options.figures:
            figure.savefig(options.figures / f"{name}.png", dpi=110)
        pyplot.close(figure)


if __name__ == "__main__":
    main()
