"""What a program can read from a result, in a form that is small enough to keep."""

import numpy as np
import xarray as xr

MOST_VALUES = 32
# These are for people to read, and may be reworded.
PROSE = {"long_name", "comment", "history"}


def digest(result):
    """Return the type and attributes of a result, and a digest of each of its variables."""
    is_array = isinstance(result, xr.DataArray)
    dataset = result.to_dataset(name="values") if is_array else result
    return {
        "type": f"DataArray named {result.name}" if is_array else "Dataset",
        "attrs": _attributes(dataset.attrs),
        "variables": {
            str(name): _variable(each) | {"is_coordinate": name in dataset.coords}
            for name, each in dataset.variables.items()
        },
    }


def _variable(variable):
    values = variable.values.ravel()
    places = np.linspace(0, values.size - 1, min(values.size, MOST_VALUES)).astype(int)
    found = {
        "dims": list(variable.dims),
        "shape": list(variable.shape),
        "dtype": "text" if values.dtype.kind in "OUT" else str(values.dtype),
        "attrs": _attributes(variable.attrs),
        "values": values[places].tolist(),
    }
    if values.size > MOST_VALUES and values.dtype.kind in "fiub":
        # Uneven weights notice values that change places.
        known, weights = np.isfinite(values), 1.5 + np.sin(np.arange(values.size))
        found["checksum"] = [int(known.sum()), float(np.abs(values[known]) @ weights[known])]
    return found


def _attributes(attrs):
    found = {name: np.asarray(each).tolist() for name, each in attrs.items() if name not in PROSE}
    if "(" in str(found.get("model")):
        # A model's repr grows with its optional fields.
        found["model"] = found["model"].partition("(")[0]
    meanings = found.pop("flag_meanings", "").split()
    for numbers in {"flag_masks", "flag_values"} & set(found):
        pairs = zip(meanings, found.pop(numbers), strict=True)
        found |= {f"{numbers} of {meaning}": number for meaning, number in pairs}
    return found
