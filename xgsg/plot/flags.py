"""CF flags in words."""

import numpy as np
import xarray as xr


def flag_names(status: xr.DataArray, mask: int = -1) -> str:
    """Name the CF flags that are set anywhere in a variable."""
    raised = int(np.bitwise_or.reduce(flags(status), axis=None)) & mask
    masks, meanings = np.atleast_1d(status.attrs["flag_masks"]), status.attrs["flag_meanings"]
    names = [name for bit, name in zip(masks, meanings.split(), strict=True) if raised & int(bit)]
    return ", ".join(names).replace("_", " ").replace("gaussian", "Gaussian")


def flags(status: xr.DataArray) -> np.ndarray:
    """Return flags as integers; joining results turns them into floats with gaps."""
    return np.nan_to_num(status.values).astype(np.int64)
