"""An array's values as its own labels declare them: missing cells, packing and pint units.

The rules are those of the CF conventions (sections 2.5.1 and 8.1) and of netCDF. They judge the
numbers as a file stores them, whether or not xarray has since unpacked those.
"""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xgsg.engine.chunks import map_chunks
from xgsg.engine.sources import naming_failures
from xgsg.errors import warn
from xgsg.units import pint_symbol

_FILLS = ("_FillValue", "missing_value", "fill_value", "nodata", "nodatavals")
_LIMITS = ("valid_range", "valid_min", "valid_max")
_PACKING = ("scale_factor", "add_offset")
# The attributes that describe stored numbers, and are wrong of any others.
STORAGE_ATTRIBUTES = frozenset({*_FILLS, *_LIMITS, *_PACKING, "_Unsigned"})
# What a netCDF cell holds until it is written. Bytes have no default: all their values are data.
DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
# Only rasterio and zarr leave these in an encoding.
_NOT_NETCDF = frozenset({"rasterio_dtype", "compressor", "compressors", "filters"})


@dataclass(frozen=True)
class Declaration:
    """Which stored numbers are missing, and how the others become quantities.

    Attributes
    ----------
    codes, lowest, highest
        The stored numbers that mean "missing", and the range outside which all do.
    scale, offset
        A quantity is ``stored * scale + offset``.
    stored
        The type of the stored numbers.
    is_unpacked
        Whether the array holds the quantities already.
    doubt
        What to warn of if the range removes a value.
    """

    codes: tuple[float, ...]
    lowest: float
    highest: float
    scale: float
    offset: float
    stored: np.dtype
    is_unpacked: bool
    doubt: str | None = None

    @classmethod
    def of(cls, array: xr.DataArray | xr.Variable) -> "Declaration":
        """Read an array's attributes and encoding."""
        encoding = {key: value for key, value in array.encoding.items() if key != "fill_value"}
        said = {**encoding, **array.attrs}
        written = np.dtype(encoding.get("dtype", array.dtype))
        stored = _signed_as_declared(written, said.get("_Unsigned"))
        codes = [
            code
            for source in (array.attrs, encoding)
            for key in _FILLS
            for code in _numbers(source.get(key)).tolist()
        ]
        is_netcdf = "dtype" in encoding and not _NOT_NETCDF & set(encoding)
        if is_netcdf and said.get("_FillValue") is None and written.str[1:] in DEFAULT_FILLS:
            codes.append(DEFAULT_FILLS[written.str[1:]])
        codes = [_as_stored(code, written, stored) for code in codes if np.isfinite(code)]
        scale, offset = (
            float(next(iter(_numbers(said.get(key))), default))
            for key, default in zip(_PACKING, (1, 0), strict=True)
        )
        is_unpacked = not any(key in array.attrs for key in _PACKING)
        found = cls(tuple(codes), -np.inf, np.inf, scale or 1.0, offset, stored, is_unpacked)
        return found._with_limits(_limits(said), written)

    def _with_limits(self, limits: list[Any], written: np.dtype) -> "Declaration":
        given = np.array([limit for limit in limits if limit is not None])
        ends = [end if limit is None else limit for limit, end in zip(limits, _ALL, strict=True)]
        if self._are_quantities(given):
            # Half a step of slack keeps a value that packing rounded past its limit.
            packed = sorted((float(end) - self.offset) / self.scale for end in ends)
            return replace(self, lowest=packed[0] - 0.5, highest=packed[1] + 0.5)
        lowest, highest = (_as_stored(float(end), written, self.stored) for end in ends)
        return replace(self, lowest=min(lowest, highest), highest=max(lowest, highest))

    def _are_quantities(self, limits: np.ndarray) -> bool:
        """Tell whether limits are in unpacked units, as many files give them against CF's rule."""
        if not (self.is_packed and limits.size) or self.stored.kind not in "iu":
            return False
        span = np.iinfo(self.stored)
        packed = (limits - self.offset) / self.scale
        slack = 0.01 * (span.max - span.min)
        fit = ((packed >= span.min - slack) & (packed <= span.max + slack)).all()
        return limits.dtype.kind == "f" and bool(fit or (limits % 1).any())

    @property
    def is_packed(self) -> bool:
        """Whether stored numbers differ from the quantities."""
        return (self.scale, self.offset) != (1, 0)

    @property
    def has_range(self) -> bool:
        """Whether there is a limit to the valid numbers."""
        return (self.lowest, self.highest) != _ALL

    def unsigned(self, values: np.ndarray) -> np.ndarray:
        """Return integers with the sign that ``_Unsigned`` gives them."""
        kinds = values.dtype.kind + self.stored.kind
        is_misread = kinds in ("iu", "ui") and values.itemsize == self.stored.itemsize
        return values.astype(self.stored) if is_misread else values

    def missing(self, values: np.ndarray) -> np.ndarray:
        """Tell which of the array's values are declared missing."""
        numbers, slack = self.unsigned(values), 0.0
        if self.is_packed and self.is_unpacked:
            numbers = (values.astype(float) - self.offset) / self.scale
            # Unpacking rounded each value, to the precision of its own type.
            eps = np.finfo(values.dtype if values.dtype.kind == "f" else float).eps
            slack = 4 * eps * (np.abs(numbers) + abs(self.offset / self.scale))
            slack = np.minimum(slack, 0.5) if self.stored.kind in "iu" else slack
        missing = np.zeros(values.shape, bool)
        with np.errstate(over="ignore", invalid="ignore"):
            for code in self.codes:
                missing |= np.abs(numbers - code) <= slack if np.ndim(slack) else numbers == code
            if self.has_range:
                outside = (numbers < self.lowest - slack) | (numbers > self.highest + slack)
                if self.doubt and (outside & ~missing).any():
                    warn(self.doubt)
                missing |= outside
        return missing

    def quantities(self, values: np.ndarray) -> np.ndarray:
        """Return the array's values unpacked, as floats with NaN where they are missing."""
        missing = np.ma.getmask(values) | self.missing(np.ma.getdata(values))
        values, dtype = self.unsigned(np.ma.getdata(values)), self.dtype_for(values.dtype)
        if self.is_packed and not self.is_unpacked:
            values = values.astype(dtype) * self.scale + self.offset
        values = values.astype(dtype, copy=False)
        return np.where(missing, np.nan, values) if missing.any() else values

    def dtype_for(self, dtype: np.dtype) -> np.dtype:
        """Return the type that `quantities` gives to values of this one."""
        is_kept = dtype.kind == "f" and (self.is_unpacked or not self.is_packed)
        return dtype if is_kept else np.dtype(float)


_ALL = (-np.inf, np.inf)


def _numbers(attribute: Any) -> np.ndarray:
    """Return the numbers in an attribute, which may be text such as "-9999" or "0, 100"."""
    if isinstance(attribute, str | bytes):
        text = attribute if isinstance(attribute, str) else attribute.decode(errors="replace")
        try:
            return np.array([float(word.rstrip("fF")) for word in text.replace(",", " ").split()])
        except ValueError:
            return np.empty(0)
    numbers = np.ravel(attribute)
    if numbers.dtype.kind in "iuf":
        return numbers
    return np.array([number for number in numbers if isinstance(number, int | float)], float)


def _limits(said: Mapping[Any, Any]) -> list[Any]:
    if (both := _numbers(said.get("valid_range"))).size == 2:
        ends = list(both)
    else:
        ends = [next(iter(_numbers(said.get(key))), None) for key in _LIMITS[1:]]
    return [end if end is not None and np.isfinite(end) else None for end in ends]


def _signed_as_declared(dtype: np.dtype, unsigned: Any) -> np.dtype:
    kind = {"true": "u", "false": "i"}.get(str(unsigned).lower())
    return np.dtype(f"{kind}{dtype.itemsize}") if kind and dtype.kind in "iu" else dtype


def _as_stored(number: float, written: np.dtype, stored: np.dtype) -> float:
    """Return the stored number that an attribute stands for."""
    if not np.isfinite(number):
        return number
    if stored.kind == "f":
        return float(stored.type(number)) if abs(number) <= float(np.finfo(stored).max) else number
    if stored.kind != written.kind and not np.iinfo(stored).min <= number <= np.iinfo(stored).max:
        return number + (1 if stored.kind == "u" else -1) * 2 ** (8 * stored.itemsize)
    return number


def as_declared(array: xr.DataArray) -> xr.DataArray:
    """Return plain quantities, with NaN in the cells that the array's labels declare missing.

    Lazy values stay lazy, and will name any chunk that cannot be read. An array that declares
    nothing keeps its values.
    """
    array = naming_failures(without_pint(array))
    if array.dtype.kind not in "iuf":
        return array
    declaration = Declaration.of(array)
    if array.dtype.kind == "f" and "dtype" not in array.encoding:
        declaration = _after_arithmetic(array, declaration)
    changes = declaration.is_packed and not declaration.is_unpacked
    if changes or declaration.codes or declaration.has_range or "_Unsigned" in array.attrs:
        values, dtype = array.data, declaration.dtype_for(array.dtype)
        values = values if isinstance(values, dask.array.Array) else np.asanyarray(values)
        values = map_chunks(
            partial(_quantities, declaration), [values], dtype=dtype, prefix="xgsg-declared"
        )
        array = array.copy(deep=False, data=values)
    elif STORAGE_ATTRIBUTES.isdisjoint(array.attrs):
        return array
    else:
        array = array.copy(deep=False)
    array.attrs = {k: v for k, v in array.attrs.items() if k not in STORAGE_ATTRIBUTES}
    array.encoding = {k: v for k, v in array.encoding.items() if k == "grid_mapping"}
    return array


def _quantities(declaration: Declaration, table: None, values: np.ndarray) -> np.ndarray:
    return declaration.quantities(values)


def _after_arithmetic(array: xr.DataArray, declaration: Declaration) -> Declaration:
    """Distrust the attributes of floats that are not straight from a file.

    xarray's arithmetic keeps attributes and drops the encoding, so these may describe numbers
    that the array no longer holds.
    """
    limits = [key for key in _LIMITS if key in array.attrs]
    kinds = [np.asarray(array.attrs[key]).dtype for key in limits]
    if declaration.is_packed and not declaration.is_unpacked:
        warn(
            "The attributes scale_factor and add_offset were not applied, since these values have "
            "changed since they were read. If they are still packed, unpack them as you open the "
            "file, with mask_and_scale=True; if not, delete the two attributes."
        )
        return replace(declaration, scale=1.0, offset=0.0, lowest=-np.inf, highest=np.inf)
    if any(kind.kind in "iu" and kind.itemsize < 4 for kind in kinds):
        warn(
            f"The attribute {limits[0]} was not applied: it is in a file's stored integers, and "
            "these values have changed since they were read. Open the file with xgsg.read, which "
            "applies it, or delete the attribute."
        )
        return replace(declaration, lowest=-np.inf, highest=np.inf)
    return replace(
        declaration,
        doubt=f"Values beyond the attribute {' or '.join(limits)} were taken as missing. If it "
        "describes them as they were before some conversion, delete it.",
    )


def without_pint(array: xr.DataArray) -> xr.DataArray:
    """Move the units of pint quantities, in the values and the coordinates, to attributes."""
    pint = sys.modules.get("pint")
    if pint is None:
        return array

    def plain(variable: xr.Variable) -> xr.Variable | None:
        if not isinstance(data := variable.data, pint.Quantity):
            return None
        attrs = {**variable.attrs, "units": pint_symbol(data.units)}
        return xr.Variable(variable.dims, data.magnitude, attrs, variable.encoding)

    coords = {name: plain(each) for name, each in array.coords.variables.items()}
    changed = {name: each for name, each in coords.items() if each is not None}
    if changed:
        array = array.drop_vars(list(changed)).assign_coords(changed)
    if (values := plain(array.variable)) is not None:
        array = array.copy(deep=False, data=values.data).assign_attrs(values.attrs)
    return array
