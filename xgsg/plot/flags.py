"""CF flags in words."""

import numpy as np
import xarray as xr

from xgsg.fitting.flags import Status, names_of
from xgsg.fitting.result import integers


def flag_names(status: xr.DataArray, mask: int = -1) -> str:
    """Name the CF flags that are set anywhere in a variable."""
    raised = int(np.bitwise_or.reduce(flags(status), axis=None)) & mask
    if status.name == "status":
        # Joined fits keep the attributes of the first, which may lack another's flags.
        names = names_of(Status(raised))
    else:
        masks, meanings = np.atleast_1d(status.attrs["flag_masks"]), status.attrs["flag_meanings"]
        names = [name for bit, name in zip(masks, meanings.split(), strict=True) if raised & bit]
    return ", ".join(names).replace("_", " ").replace("gaussian", "Gaussian")


def flags(status: xr.DataArray) -> np.ndarray:
    """Return flags as integers; masking or joining results turns them into floats with gaps."""
    return integers(status).values
