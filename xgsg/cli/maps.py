"""The labels that ``--by`` names."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import xarray as xr

from xgsg.cli.options import READING, keywords
from xgsg.io import read


def with_labels(make: Any, options: Namespace, array: xr.DataArray) -> xr.Dataset:
    """Analyse an array, by region if the options ask for that."""
    if options.by is None:
        return make(array)
    return make(array, by=options.by if options.by in array.coords else _labels(options))


def _labels(options: Namespace) -> xr.DataArray:
    """Read a file of labels, or else that column or channel of the one input."""
    if (path := Path(options.by)).exists():
        return read(path.absolute())
    if len(options.files) > 1 or not (source := Path(options.files[0])).exists():
        raise ValueError(f"--by {options.by} is neither a file nor a coordinate of the inputs.")
    reading: dict[str, Any] = keywords(options, READING) | {
        "variable": options.by,
        "grid": not options.no_grid,
    }
    reading.pop("units", None)
    try:
        return read(source.absolute(), **reading)
    except ValueError as error:
        raise ValueError(f"--by {options.by} is not a file. {error}") from error
