"""An array's coordinate reference system (CRS): where it is, and what it does to distances.

A CRS is kept as CF and rioxarray keep it: in the attributes of a scalar coordinate, the *grid
mapping*, which the array names in its encoding. pyproj interprets it, where that is installed.
"""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xgsg import units

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)

_DEFAULT_NAME = "spatial_ref"
_MARKS = ("crs_wkt", "spatial_ref", "grid_mapping_name")
_GEOGRAPHIC = re.compile(r"\s*(GEOGCS|GEOGCRS|EPSG:4326$|OGC:CRS84$|\+proj=longlat)", re.IGNORECASE)


def grid_mapping(labelled: xr.DataArray | xr.Dataset) -> Hashable | None:
    """Return the name of the coordinate that holds the CRS, if there is one."""
    found = [
        name
        for name, each in labelled.coords.variables.items()
        if not each.ndim and any(mark in each.attrs for mark in _MARKS)
    ]
    holders = [labelled, *(labelled.values() if isinstance(labelled, xr.Dataset) else ())]
    for holder in holders if len(found) > 1 else ():
        if (name := named_mapping(holder)) in found:
            return name
    return found[0] if found else None


def named_mapping(labelled: Any) -> str | None:
    """Return the grid mapping that an array names: the first, of a list such as "crs: x y"."""
    named = labelled.encoding.get("grid_mapping") or labelled.attrs.get("grid_mapping")
    return named.split(":")[0].strip() if isinstance(named, str) else None


def keep_crs(result: Labelled, source: xr.DataArray | xr.Dataset) -> Labelled:
    """Give the CRS of `source` to a result, where rioxarray looks for it.

    A CRS that is only in the attribute ``crs`` gains a grid mapping named ``spatial_ref``.
    """
    if (name := grid_mapping(source)) is not None:
        # A map of windows brings its own, whose GeoTransform is that of its cells.
        mapping = (result if name in result.coords else source).coords.variables[name]
    elif (text := source.attrs.get("crs")) and (attrs := _mapping_attributes(str(text))):
        name, mapping = _DEFAULT_NAME, xr.Variable((), np.int32(0), attrs)
    else:
        return result
    result = result.assign_coords({name: mapping}).copy(deep=False)
    if isinstance(result, xr.DataArray):
        variables = [result.variable]
    else:
        variables = [result.variables[each] for each in result.data_vars]
    for variable in variables:
        # xarray refuses to save the name from both places at once.
        variable.attrs.pop("grid_mapping", None)
        variable.encoding["grid_mapping"] = name
    return result


def _mapping_attributes(text: str) -> dict[str, Any]:
    if (crs := _parsed(text)) is None:
        return {"spatial_ref": text} if re.match(r"\w+:\d+$|\w+\[|\+proj", text) else {}
    return {**crs.to_cf(), "spatial_ref": crs.to_wkt()}


@lru_cache(maxsize=32)
def _parsed(text: str) -> Any:
    try:
        import pyproj
    except ImportError:
        return None
    try:
        return pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        return None


def _from_parameters(attrs: dict[Any, Any]) -> str:
    """Return the text of a CRS that a grid mapping gives only as CF's parameters."""
    if str(attrs.get("grid_mapping_name")).endswith("latitude_longitude"):
        return "OGC:CRS84"
    try:
        import pyproj

        return pyproj.CRS.from_cf(attrs).to_wkt()
    except (ImportError, KeyError, ValueError, RuntimeError):
        return ""


@dataclass(frozen=True)
class Reference:
    """A CRS, as text that PROJ understands."""

    text: str

    @classmethod
    def of(cls, array: xr.DataArray) -> "Reference | None":
        """Find an array's CRS, in its grid mapping or its attribute ``crs``."""
        if (name := grid_mapping(array)) is None:
            text = array.attrs.get("crs")
        else:
            attrs = array.coords.variables[name].attrs
            text = attrs.get("crs_wkt") or attrs.get("spatial_ref") or _from_parameters(attrs)
        return cls(str(text)) if text else None

    @property
    def unit(self) -> str | None:
        """The unit of x and y."""
        if (crs := _parsed(self.text)) is None:
            return "degrees" if _GEOGRAPHIC.match(self.text) else None
        if crs.is_geographic:
            return "degrees"
        name = crs.axis_info[0].unit_name.replace(" ", "_") if crs.axis_info else None
        return units.spelling(name) if units.metres(name) else None

    def scales(self, x: np.ndarray, y: np.ndarray, unit: str | None) -> tuple[float, float]:
        """Return the least and the greatest map length of a unit of ground, at some places."""
        own = units.metres(self.unit)
        if not own or not _parsed(self.text).is_projected:
            return 1.0, 1.0
        factor = (units.metres(unit) or own) / own
        return _scales(self.text, tuple(x * factor), tuple(y * factor))


@lru_cache(maxsize=32)
def _scales(text: str, x: tuple[float, ...], y: tuple[float, ...]) -> tuple[float, float]:
    """Measure the axes of Tissot's ellipse, which is what a small circle on the ground becomes."""
    import pyproj

    try:
        projection = pyproj.Proj(_parsed(text))
        factors = projection.get_factors(*projection(np.array(x), np.array(y), inverse=True))
    except RuntimeError:
        return 1.0, 1.0
    found = np.append(factors.tissot_semiminor, factors.tissot_semimajor)
    found = found[np.isfinite(found)]
    return (float(found.min()), float(found.max())) if found.size else (1.0, 1.0)
