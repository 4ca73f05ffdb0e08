"""Opening a saved result, and ``xgsg plot``, which draws one."""

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from xgsg import fitting
from xgsg.cli import console, outputs
from xgsg.cli.wording import CommandWording
from xgsg.errors import unknown, worded_as
from xgsg.fitting import result as results
from xgsg.plot import plot as draw


def only_file(options: Namespace) -> Path:
    """Return the saved result that a command was given."""
    if len(options.files) > 1:
        raise ValueError(f"{options.command} takes one saved result, not {len(options.files)}.")
    return Path(options.files[0]).expanduser()


def open_result(path: Path, selection: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Load a result, and choose frames of it by position or by a label of text."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {str(path)!r}.")
    found = xr.Dataset()
    if path.is_dir() or path.suffix.lower() == ".nc":
        found = xr.load_dataset(path, engine="zarr" if path.is_dir() else "netcdf4")
    if "xgsg_result" not in found.attrs and "recipe" not in found:
        raise ValueError(
            f"{path} is not a saved result. Make one with 'xgsg fit FILE -o fit.nc'; only .nc and "
            ".zarr keep everything."
        )
    for dim, choice in (selection or {}).items():
        found = found.isel({dim: _position(found, dim, choice)})
    return found


def _position(result: xr.Dataset, dim: str, choice: Any) -> int:
    if dim not in result.dims:
        raise ValueError(unknown("dimension in --select", dim, result.dims))
    size, labels = result.sizes[dim], [str(label) for label in result.get_index(dim)]
    if isinstance(choice, str) and choice in labels:
        return labels.index(choice)
    if isinstance(choice, str) or not -size <= choice < size:
        raise ValueError(
            f"{dim} has no {choice!r}. Give a position from 0 to {size - 1}, or a label of text."
        )
    return choice


def single_fit(path: Path, selection: Mapping[str, Any] | None) -> xr.Dataset:
    """Load a fit, which must be of one frame once some are selected."""
    fit = open_result(path, selection)
    results.require(fit, "fit")
    if several := [dim for dim in results.frame_dims(fit) if fit.sizes[dim] > 1]:
        first = ",".join(f"{dim}=0" for dim in several)
        raise ValueError(f"{path} holds {fit['status'].size} fits. Choose one: --select {first}.")
    return fit


def summary(result: xr.Dataset) -> str:
    """Return a summary, whose remedies are for the command that makes fits."""
    with worded_as(CommandWording("fit")):
        return fitting.summary(result)


def plot(options: Namespace) -> None:
    """Draw a saved result, and print its summary if it is a fit."""
    path, overwrite = only_file(options), bool(options.overwrite)
    result = open_result(path, options.select)
    names = options.figure or [f"{path.stem}.png"]
    figures = outputs.checked(names, outputs.FIGURE_SUFFIXES, overwrite)
    outputs.check_apart(figures, [path])
    outputs.save_figure(draw(result, options.panel).figure, figures, overwrite)
    if not options.quiet:
        if results.name_of(result) in ("fit", "comparison"):
            console.say(summary(result))
        console.complain("saved", ", ".join(map(str, figures)))
