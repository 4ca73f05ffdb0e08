"""Making a Dataset pass the conformance rules of the CF conventions, without computing it."""

import re
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgsg.geometry.crs import grid_mapping, keep_crs
from xgsg.io.labels import standard_name, storable
from xgsg.statistics.results import CONVENTIONS
from xgsg.units import spelling, unit_of

# The spellings of well logs and instruments that UDUNITS refuses, or would take for another unit.
_UDUNITS = {
    "(?i:g/c3|g/cc|gm/cc|gr/cc|g/cm3)(?<!g/cm3)": "(g cm-3)",
    "(?i:k/m3)|KG/M3": "(kg m-3)",
    "(?i:ohm[-.]?m)": "(ohm m)",
    "(?i:us/f|usec/ft)|US/FT": "(us ft-1)",
    "US/M": "(us m-1)",
    "mD|MD|md": "millidarcy",
    "(?i:p\\.?u\\.?)": "percent",
    "(?i:frac|fraction|dec|decimal)": "1",
    "(?i:deg)": "degree",
    "(?i:us survey foot)": "US_survey_foot",
    "mM": "(mmol L-1)",
    "[u\u00b5\u03bc]M": "(umol L-1)",
    "nM": "(nmol L-1)",
}
_OF_OWN_TYPE = ("flag_masks", "flag_values", "valid_min", "valid_max", "valid_range")
_HORIZONTAL = {"x", "lon", "longitude", "rlon", "easting"}
_FILLS = ("_FillValue", "missing_value")
_REFERENCES = (
    *("bounds", "climatology", "grid_mapping", "coordinates", "ancillary_variables"),
    *("cell_measures", "formula_terms", "geometry"),
)


@lru_cache(maxsize=256)
def udunits(unit: str) -> str | None:
    """Spell a unit so that UDUNITS reads it rightly, or return None if that cannot be done."""
    # UDUNITS has whole powers only, and would take "m^0.5" for half of m^0.
    if re.search(r"\^-?\d*\.\d|\^\(", unit):
        return None
    for form, proper in _UDUNITS.items():
        unit = re.sub(rf"(?<![\w/])(?:{form})(?![\w.])", proper, unit)
    unit = re.sub(r"\((\([^()]*\))\)", r"\1", re.sub(r"^\(([^()]*)\)$", r"\1", unit))
    lengths_spelt = re.sub(r"[^\W\d]+", lambda word: spelling(word[0]) or "", unit)
    return next((each for each in (unit, lengths_spelt) if _parses(each)), None)


def _parses(unit: str) -> bool:
    try:
        import cf_units
    except ImportError:
        # zarr can be written without the extra that brings UDUNITS.
        return True
    try:
        with cf_units.suppress_errors():
            return bool(cf_units.Unit(unit).is_udunits())
    except ValueError:
        return False


def _settle_units(variable: xr.Variable) -> None:
    if (unit := unit_of(variable)) is None:
        return
    variable.attrs["units"] = proper = udunits(unit)
    if proper != unit:
        variable.attrs["original_units"] = unit


def _settle_types(variable: xr.Variable) -> None:
    """Give the attributes that are compared with the values the type that those are stored in."""
    attrs, stored = variable.attrs, variable.dtype
    if "flag_masks" in attrs and stored.kind == "f":
        # Flags become floats where xarray has had to leave gaps among them.
        variable.encoding.update(dtype=(stored := np.dtype("i8")), _FillValue=-1)
    stored = np.dtype("i1") if stored.kind == "b" else stored
    for key in {*_OF_OWN_TYPE, *_FILLS} & set(attrs) if stored.kind in "fiu" else ():
        if np.asarray(attrs[key]).dtype.kind in "fiu":
            with np.errstate(invalid="ignore", over="ignore"):
                attrs[key] = np.asarray(attrs[key]).astype(stored)[()]
    if "missing_value" in attrs:
        # xarray would add NaN as a second mark, and CF wants the two to agree.
        variable.encoding["_FillValue"] = None
    # It must be the exact range, and any selection has made it stale.
    attrs.pop("actual_range", None)


def _drop_dangling(attrs: dict[Any, Any], dataset: xr.Dataset) -> None:
    """Remove the attributes that name variables or dimensions which were left behind."""
    for key in set(_REFERENCES) & set(attrs):
        names = [word for word in str(attrs[key]).split() if not word.endswith(":")]
        if not set(names) <= set(dataset.variables):
            del attrs[key]
    axes = re.findall(r"(\w+):", re.sub(r"\(.*?\)", "", str(attrs.get("cell_methods", ""))))
    if not set(axes) <= {"area", *dataset.dims, *dataset.coords}:
        attrs["original_cell_methods"] = attrs.pop("cell_methods")


def _in_utc(dataset: xr.Dataset) -> xr.Dataset:
    """Store times that have a zone in UTC, which is what CF's times are, and name the zone."""
    for name, variable in dataset.variables.items():
        if isinstance(variable.dtype, pd.DatetimeTZDtype):
            moments = pd.DatetimeIndex(variable.to_index()).tz_convert(None)
            attrs = {**variable.attrs, "time_zone": str(variable.dtype.tz)}
            plain = xr.Variable(variable.dims, moments.to_numpy(), attrs)
            assign = dataset.assign_coords if name in dataset.coords else dataset.assign
            dataset = assign({name: plain})
    return dataset


def _mapped(dataset: xr.Dataset) -> xr.Dataset:
    """Have only fields point to the grid mapping, and name the coordinates that it is for."""
    if grid_mapping(dataset) is None:
        return dataset
    for name, variable in dataset.data_vars.items():
        encoding = dataset.variables[name].encoding
        if variable.ndim < 2 or not set(map(str.lower, map(str, variable.coords))) & _HORIZONTAL:
            encoding.pop("grid_mapping", None)
            continue
        # Unless it is listed here, xarray opens the grid mapping as one more variable.
        encoding["coordinates"] = " ".join(
            str(c) for c in variable.coords if c not in variable.dims
        )
        for dim in {"x", "y"} & set(variable.coords):
            if known := standard_name(dim, unit_of(variable[dim])):
                dataset.variables[dim].attrs.setdefault("standard_name", known)
    return dataset


def conforming(source: xr.Dataset) -> xr.Dataset:
    """Copy a Dataset, with attributes and encodings that netCDF and zarr store as CF asks."""
    dataset = _in_utc(source.drop_encoding()).copy()
    if "xgsg_result" in dataset.attrs:
        dataset.attrs.setdefault("Conventions", CONVENTIONS)
    dataset.attrs = storable(dataset.attrs)
    edges = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    for name, variable in dataset.variables.items():
        _settle_units(variable)
        variable.attrs = storable(variable.attrs)
        _settle_types(variable)
        _drop_dangling(variable.attrs, dataset)
        if variable.dims == (name,) or name in edges:
            variable.attrs = {k: v for k, v in variable.attrs.items() if k not in _FILLS}
            variable.encoding["_FillValue"] = None
    return _mapped(keep_crs(dataset, source))
