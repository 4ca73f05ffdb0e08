"""`xgsg.read` as an xarray backend: ``xr.open_dataarray("scan.gwy", engine="xgsg")``."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendEntrypoint

from xgsg.io.lazy import Key, in_file
from xgsg.io.reading import read

# Suffixes that no other backend claims, for which the engine need not be named.
_OWN_SUFFIXES = (".gwy", ".gsf", ".sxm", ".asd", ".spm", ".ibw", ".x3p", ".gslib")


def _part(values: Any, key: Key) -> np.ndarray:
    return np.asarray(values[key].compute(scheduler="synchronous"))


class Backend(BackendEntrypoint):
    """Opens one variable of any file that `xgsg.read` takes, with the same keywords."""

    description = "Scans, movies, rasters, well logs and tables, through xgsg.read"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(
        self, filename_or_obj: Any, *, drop_variables: Any = None, **options: Any
    ) -> xr.Dataset:
        """Read a file, leaving it to xarray to chunk what is lazy."""
        array = read(filename_or_obj, **options)
        if array.chunks is not None:
            chunks = {dim: sizes[0] for dim, sizes in array.chunksizes.items()}
            values = in_file(partial(_part, array.data), array.shape, array.dtype)
            array = array.copy(deep=False, data=values)
            array.encoding["preferred_chunks"] = chunks
        name = f"{array.name}_value" if array.name in array.coords else array.name
        return array.to_dataset(name=name).drop_vars(drop_variables or (), errors="ignore")

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        """Tell whether a file has the suffix of a format that only this backend reads."""
        is_path = isinstance(filename_or_obj, str | os.PathLike)
        return is_path and Path(filename_or_obj).suffix.lower() in _OWN_SUFFIXES
