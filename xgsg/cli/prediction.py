"""``xgsg predict``: fit a model, fill a file's gaps or map its samples, and save the result."""

import math
from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgsg import fitting, surface
from xgsg.cli import commands, console, outputs, sources
from xgsg.cli.options import PREDICTED_MODEL, PREDICTED_PAIRS, PREDICTING, keywords
from xgsg.geometry.layout import arrange
from xgsg.geometry.points import Points
from xgsg.io import read, write
from xgsg.plot import plot
from xgsg.prediction import entry, validation

# Up to this size an array is read whole. A larger one streams to its file, without a summary.
_IN_MEMORY = 2**28
# The cells along the longest side of a map of samples, by its number of dimensions.
_CELLS = {1: 1000, 2: 200, 3: 40}


def predict(options: Namespace) -> None:
    """Run the command."""
    files, overwrite = sources.find_files(options.files), bool(options.overwrite)
    tables = outputs.checked(options.output, outputs.DATA_SUFFIXES, overwrite)
    figures = outputs.checked(options.figure, outputs.FIGURE_SUFFIXES, overwrite)
    checks = [_beside(path) for path in figures if options.cross_validate]
    outputs.checked(map(str, checks), outputs.FIGURE_SUFFIXES, overwrite)
    given = [Path(name) for name in (options.fit, options.at) if name]
    outputs.check_apart([*tables, *figures, *checks], [*files, *given])
    progress = (lambda task: nullcontext()) if options.quiet else console.progress
    say = (lambda text: None) if options.quiet else console.say
    with commands.scheduler(options):
        with progress("Reading"):
            array = _array(files, options)
        if (is_large := array.nbytes > _IN_MEMORY) and (figures or len(tables) != 1):
            raise ValueError("A file this large goes straight to one --output, without --figure.")
        with progress("Fitting"):
            fit = _fit(array, options)
        say(fitting.summary(fit) + "\n")
        settings = _settings(options)
        levels = {} if options.levels is None else {"levels": options.levels}
        with progress("Predicting"):
            result = entry.predict(array, fit, _targets(array, options), **levels, **settings)
            result = result if is_large else result.compute()
            for path in tables:
                write(result, path, overwrite)
        if figures:
            outputs.save_figure(
                plot(_first_frame(result), options.panel).figure, figures, overwrite
            )
        say("" if is_large else fitting.summary(result))
        if options.cross_validate:
            with progress("Cross-validating"):
                tested = validation.cross_validate(array, fit, _left_out(options), **settings)
                tested = tested if is_large else tested.compute()
                text = fitting.summary(tested)
            say("\n" + text)
            if checks:
                outputs.save_figure(plot(tested), checks, overwrite)
    if (saved := [*tables, *figures, *checks]) and not options.quiet:
        console.complain("saved", ", ".join(map(str, saved)))


def _beside(path: Path) -> Path:
    return path.with_name(f"{path.stem}-validation{path.suffix}")


def _array(files: list[Path], options: Namespace) -> xr.DataArray:
    arrays = sources.open_files(files, Namespace(**vars(options), separate=None))
    if "" not in arrays:
        raise ValueError("These files make no stack. Predict them one at a time.")
    array = arrays[""]
    array = (
        sources.lazily(array) if options.scheduler or array.nbytes > _IN_MEMORY else array.load()
    )
    # The trend stays in the data, since the prediction takes it out and puts it back.
    return sources.prepared(array, Namespace(**vars(options) | {"detrend": None}))[0]


def _points(array: xr.DataArray, options: Namespace) -> Points | None:
    """Return the positions of scattered samples, across any holes."""
    layout = arrange(array, {"dims": options.dims, "group": False}).layout
    return layout if isinstance(layout, Points) else None


def _fit(array: xr.DataArray, options: Namespace) -> xr.Dataset:
    settings, pairs = keywords(options, PREDICTED_MODEL), keywords(options, PREDICTED_PAIRS)
    if options.fit is not None:
        if unused := [*settings, *pairs.keys() - {"dims"}]:
            raise ValueError(f"--fit has its model already, so --{unused[0]} would do nothing.")
        path = Path(options.fit).expanduser()
        return xr.load_dataset(path, engine="zarr" if path.is_dir() else None)
    if "model" in settings:
        settings["model"] = commands.model_named(settings["model"])
    elif _points(array, options) is None:
        settings["model"] = "filtered"
    else:
        settings = {"model": "gaussian", "nugget": True} | settings
    if options.detrend is not None:
        together: dict[str, Any] = {} if _points(array, options) is None else {"group": False}
        array = surface.detrend(array, options.detrend, dims=options.dims, **together)
    return fitting.fit(array, **settings, **pairs).compute()


def _settings(options: Namespace) -> dict[str, Any]:
    return keywords(options, PREDICTING) | {"trend": options.detrend, "dims": options.dims}


def _left_out(options: Namespace) -> Any:
    try:
        return float(options.leave_out)
    except (TypeError, ValueError):
        return options.leave_out


def _targets(array: xr.DataArray, options: Namespace) -> Any:
    """Return the places of another file, or a grid over the data, or None for their own cells."""
    if options.at is not None:
        path = Path(options.at).expanduser()
        return pd.read_csv(path) if path.suffix.lower() == ".csv" else read(path).coords
    points = _points(array, options)
    if options.cell is None and points is None:
        return None
    names = (points or arrange(array, {"dims": options.dims}).layout).names
    if any(array[name].dtype.kind not in "iuf" for name in names):
        raise ValueError("A grid cannot be made along dates. Give the targets with --at.")
    ends = {name: (float(array[name].min()), float(array[name].max())) for name in names}
    longest = max(high - low for low, high in ends.values())
    default = float(f"{longest / _CELLS[len(names)]:.1g}")
    cell = default if options.cell is None else options.cell
    if not cell > 0:
        raise ValueError(f"--cell must be a positive size, not {cell:g}.")
    return {
        name: (
            name,
            cell * np.arange(math.floor(a / cell), math.ceil(b / cell) + 1),
            array[name].attrs,
        )
        for name, (a, b) in ends.items()
    }


def _first_frame(result: xr.Dataset) -> xr.Dataset:
    places = result.attrs["lag_dims"].split()
    spanned = {dim for name in places if name in result.coords for dim in result[name].dims}
    return result.isel({dim: 0 for dim in result["mean"].dims if dim not in {*spanned, *places}})
