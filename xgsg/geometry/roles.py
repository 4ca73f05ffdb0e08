"""What each dimension and coordinate stands for, and so which ones lags run over."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from enum import Enum, auto
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xgsg import units
from xgsg.errors import option, unknown, warn

Name = TypeVar("Name", bound=Hashable)

BATCH_NAMES = frozenset({"time", "t", "frame", "realization", "band", "channel", "well"})
_X = r"x|lon|long|longitude|east|easting|col|cols|column|columns"
_Y = r"y|lat|latitude|north|northing|row|rows"
_Z = r"z|depth|height|elevation|altitude|level|layer"
# Seeded simulations depend on the order that these give, so they must not grow.
_PLACES = (_X, _Y, rf"{_Z}|time|t")
_VERTICAL = re.compile(
    rf"(?:{_Z}|lev|lvl|plev|alt|elev|dept|md|tvd(?:ss)?|nz|zz|z[ctw]|bottom_top)s?\d*"
    r"|(?:depth|z)_\w+|\w+_depth|depth[tuvw]"
)
_HORIZONTAL = re.compile(
    rf"(?:\w+_)?n?(?:{_X}|{_Y}|xx|yy|[xy][ctuvhq]|rlon|rlat|xlong|xlat)\d*(?:_\w+)?"
    r"|west_east|south_north|(?:xi|eta)_\w+|(?:in|cross|[ix])?line|width|distance|position"
    r"|along(?:_\w+)?|across(?:_\w+)?|range|azimuth|pixel|trace"
)
_ANONYMOUS = re.compile(r"(?:phony_)?(?:dim|axis)_?\d+|n?[ijk]")
_FRAME = re.compile(
    r"(?:\w+_)?(?:time|date|year|month|season|quarter|week|day|hour|minute|second|step|epoch|frame"
    r"|reali[sz]ation|member|ensemble|run|replicate|repeat|trial|draw|chain|iteration|seed|model"
    r"|scenario|experiment|case|region|zone|basin|site|station|well|hole|borehole|survey|specimen"
    r"|group|class|category|label|component|mode|variable|band|channel|wavelength|frequency"
    r"|quantile|percentile|bin|window|tile|scan|image|file|batch|direction)s?(?:_?(?:id|no|\d+))?"
    r"|dayofyear|dayofweek|weekday|weekofyear|doy|number|ens|lead|concat_dim|time_\w+"
)
_LONGITUDE = re.compile(r"(?:\w+_)?(?:lon|long|longitude)")
_LATITUDE = re.compile(r"(?:\w+_)?(?:lat|latitude)")


class Role(Enum):
    """What a dimension or a coordinate stands for."""

    HORIZONTAL = auto()
    VERTICAL = auto()
    # Named by no one, as dim_0 is: the axis of a bare image or volume.
    ANONYMOUS = auto()
    FRAME = auto()
    UNKNOWN = auto()


SPACE = (Role.HORIZONTAL, Role.VERTICAL)


def role_of(array: xr.DataArray, name: Hashable) -> Role:
    """Judge a dimension or a coordinate by its labels, CF attributes, name and unit."""
    word, coordinate = str(name).lower(), array.coords.variables.get(name)
    attrs = {} if coordinate is None else coordinate.attrs
    unit = None if coordinate is None else units.unit_of(coordinate)
    axis, standard = str(attrs.get("axis")).upper(), str(attrs.get("standard_name"))
    if _is_plainly_batch(array, name) or axis == "T":
        return Role.FRAME
    if axis == "Z" or "positive" in attrs or any(map(_VERTICAL.fullmatch, (word, standard))):
        return Role.VERTICAL
    if axis in ("X", "Y"):
        return Role.HORIZONTAL
    if _FRAME.fullmatch(word) or standard in ("realization", "region"):
        return Role.FRAME
    is_length = units.metres(unit) or units.is_degrees(unit)
    if is_length or any(map(_HORIZONTAL.fullmatch, (word, standard))):
        return Role.HORIZONTAL
    if units.is_time(unit):
        return Role.FRAME
    return Role.ANONYMOUS if _ANONYMOUS.fullmatch(word) else Role.UNKNOWN


def _is_plainly_batch(array: xr.DataArray, dim: Hashable) -> bool:
    has_labels = dim in array.coords and array[dim].dtype.kind not in "iuf"
    return str(dim).lower() in BATCH_NAMES or has_labels


def geographic_unit(name: Hashable, attrs: Mapping[Any, Any]) -> str | None:
    """Return the unit that a name or a standard name implies, if it is longitude or latitude."""
    words = (str(name).lower(), str(attrs.get("standard_name")))
    if any(map(_LONGITUDE.fullmatch, words)):
        return "degrees_east"
    return "degrees_north" if any(map(_LATITUDE.fullmatch, words)) else None


def cartesian_order(dims: Iterable[Name], ranked: bool = False) -> tuple[Name, ...]:
    """Order dimension names as x, y, z, whatever order they come in.

    Familiar names (x, lon, easting, col; y, lat, northing, row; z, depth) take their own place.
    Others fill the free places in reverse alphabetical order, so that ``dim_1`` is x and
    ``dim_0`` is y; or, if `ranked`, in the order given.
    """
    remaining = list(dims) if ranked else sorted(dims, key=str, reverse=True)
    places: list[Name | None] = []
    for role in _PLACES:
        matches = [name for name in remaining if re.fullmatch(role, str(name).lower())]
        places.append(matches[0] if matches else None)
        remaining = [name for name in remaining if name not in matches[:1]]
    filled = [remaining.pop(0) if name is None and remaining else name for name in places]
    return (*(name for name in filled if name is not None), *remaining)


def model_axes(array: xr.DataArray, names: Sequence[Hashable]) -> str:
    """Return which of a model's axes each dimension follows, such as "zx" for a section.

    `names` are in the order (z, y, x), which decides for those that say nothing themselves.
    """
    letters: dict[Hashable, str] = {}
    for letter, pattern in (("x", _X), ("y", _Y), ("z", None)):
        for name in names:
            if pattern is None:
                matches = role_of(array, name) is Role.VERTICAL
            else:
                matches = re.fullmatch(pattern, str(name).lower()) is not None
            if matches and name not in letters and letter not in letters.values():
                letters[name] = letter
    free = [letter for letter in "xyz" if letter not in letters.values()]
    return "".join(letters.get(name) or free.pop(0) for name in names[::-1])[::-1]


def dimension_names(what: str, given: Any, valid: Sequence[Hashable]) -> tuple[Hashable, ...]:
    """Return one name or several as a tuple, checking each against the valid ones."""
    if given is None:
        return ()
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    for name in names:
        if name not in valid:
            raise ValueError(unknown(what, name, valid))
    return tuple(dict.fromkeys(names))


def followed(direction: Any) -> set[Hashable]:
    """Return the dimensions that the keyword ``direction`` names."""
    if isinstance(direction, Mapping):
        return set(direction)
    if isinstance(direction, list | tuple) or np.ndim(direction):
        return set().union(*map(followed, np.asarray(direction, dtype=object).tolist()))
    return {direction} if isinstance(direction, str) else set()


def lag_dimensions(
    array: xr.DataArray, dims: Any = None, pooled: Sequence[Hashable] = (), direction: Any = None
) -> tuple[Hashable, ...]:
    """Return the dimensions that lags run over, ordered as (z, y, x).

    Without `dims` they are those that plausibly are space, and any that `direction` follows. A
    warning names each that had to be guessed.
    """
    if dims is not None:
        names = dimension_names("dimension", dims, array.dims)
    elif array.ndim == 1:
        names = array.dims
    else:
        free = [d for d in array.dims if d not in pooled and not _is_plainly_batch(array, d)]
        names = _spatial(array, free, followed(direction))
    if not 1 <= len(names) <= 3:
        raise ValueError(
            f"Lags run over one to three dimensions, but {len(names)} of {array.dims} were "
            f"selected. Name them with {option('dims')}; the others then get one result each."
            + f" For windows, give the original array {option('window')}."
            * bool(names)
        )
    return cartesian_order(names)[::-1]


def _spatial(
    array: xr.DataArray, free: Sequence[Hashable], wanted: set[Hashable]
) -> tuple[Hashable, ...]:
    roles = {dim: role_of(array, dim) for dim in free}
    plane = [dim for dim in free if roles[dim] is Role.HORIZONTAL]
    names = [dim for dim in free if roles[dim] is not Role.FRAME or dim in wanted] or list(free)
    doubtful = [dim for dim in names if dim not in wanted and array.sizes[dim] > 1]
    apart = [dim for dim in doubtful if dim not in plane and _is_unlike(array, dim, plane)]
    if sum(roles[dim] in SPACE for dim in names) >= 3:
        apart += [dim for dim in names if roles[dim] not in SPACE and dim not in (*apart, *wanted)]
    names = [dim for dim in names if dim not in apart]
    if apart:
        warn(
            f"Lags run over {_listed(names)}. Each index of {_listed(apart)} gets its own result, "
            f"since it is not known to be a distance like theirs. Pass {option('dims', names)} to "
            "confirm this, or name other dimensions."
        )
    plausible = SPACE if plane else (*SPACE, Role.ANONYMOUS)
    guessed = [dim for dim in doubtful if dim in names and roles[dim] not in plausible]
    if guessed and len(names) <= 3:
        others = [dim for dim in names if dim not in guessed]
        instead = f", or {option('dims', others)} for one result at each index of the rest"
        warn(
            f"Lags run over {_listed(names)}, taking {_listed(guessed)} to be space. Pass "
            f"{option('dims', names)} to confirm this{instead if others else ''}."
        )
    return tuple(names)


def _is_unlike(array: xr.DataArray, dim: Hashable, plane: Sequence[Hashable]) -> bool:
    """Tell whether units show a dimension to be no distance, as pressure or model levels are."""
    if not plane:
        return False
    unit, theirs = units.unit_of(array[dim]), units.unit_of(array[plane[0]])
    if unit is not None:
        return unit != theirs and not units.metres(unit)
    theirs = theirs or geographic_unit(plane[0], array[plane[0]].attrs)
    is_unknown = role_of(array, dim) is Role.UNKNOWN
    return units.is_degrees(theirs) or (is_unknown and len(plane) > 1 and theirs is not None)


def _listed(names: Iterable[Hashable]) -> str:
    return ", ".join(map(repr, names))
