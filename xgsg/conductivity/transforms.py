"""From measured porosity and grain size to conductivity, and to the two fields that model it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgsg.conductivity.formulas import SILT_TO_GRAVEL, WATER_VISCOSITY, Formula, as_formula
from xgsg.errors import warn
from xgsg.geometry.crs import keep_crs
from xgsg.geometry.layout import LAYOUT_ATTRIBUTES
from xgsg.models.arguments import Floats, elementwise
from xgsg.statistics.declared import as_declared
from xgsg.units import describe, metres, unit_of

LOG_GRAIN_SIZE_NAME = "natural logarithm of d10 in metres"

# Well logs give porosity in porosity units, plain or for limestone, sandstone or dolomite.
_PERCENT = {"%", "percent", "pct", "perc", "vol%", "%vol", "pu", "lpu", "spu", "dpu"}
_FRACTION = {"1", "-", "fraction", "frac", "dec", "decp", "decimal", "cfcf", "dimensionless"}


def porosity_term(
    porosity: Any = None,
    formula: str | Formula = "terzaghi",
    *,
    units: str | None = None,
    uniformity: Any = None,
) -> Any:
    """Return B, the term through which porosity phi enters K = beta (g / nu) (1 + B)^n d10^2.

    Fit a GSG model to B to describe porosity to `LogConductivity`.

    Parameters
    ----------
    porosity
        A DataArray, lazy or not, an array or a number.
    formula
        See `hydraulic_conductivity`.
    units
        "fraction" or "%". By default the array's ``units`` attribute, or else a fraction.
    uniformity
        d60 / d10, which Beyer's formula takes in place of porosity.

    Returns
    -------
    B, labelled as the input is. Where porosity is outside the formula's range it is NaN, with a
    warning; for lazy input the warning comes when the values are computed.

    Examples
    --------
    >>> print(round(xgsg.conductivity.porosity_term(30, "hazen", units="%"), 3))
    0.4
    """
    chosen = as_formula(formula)
    source, base = _base(chosen, porosity, uniformity, units)
    term = _apply(lambda values: base(values) - 1, source)
    return _labelled(term, "porosity_term", chosen.term_name, "1", source)


def log_grain_size(d10: Any, *, units: str | None = None) -> Any:
    """Return C = ln d10, with d10 converted to metres.

    Parameters
    ----------
    d10
        The diameter that 10% of the grains by weight are finer than.
    units
        A length such as "mm". By default the array's ``units`` attribute; one of them is needed.

    Returns
    -------
    C, labelled as the input is. Where d10 is not positive it is NaN, with a warning.

    Examples
    --------
    >>> print(round(xgsg.conductivity.log_grain_size(1, units="mm"), 3))
    -6.908
    """
    size = _metres_in(d10, units, "units")
    logarithm = _apply(lambda values: np.log(_grain_size(values, size)), d10)
    return _labelled(logarithm, "log_grain_size", LOG_GRAIN_SIZE_NAME, "1", d10)


def hydraulic_conductivity(
    porosity: Any = None,
    d10: Any = None,
    formula: str | Formula = "terzaghi",
    *,
    porosity_units: str | None = None,
    d10_units: str | None = None,
    uniformity: Any = None,
    beta: float | None = None,
    viscosity: float = WATER_VISCOSITY,
) -> Any:
    """Return the hydraulic conductivity K = beta (g / nu) (1 + B)^n d10^2, in metres a second.

    ===============  =======  ==============================  =  ================
    formula          beta     1 + B                           n  defined for
    ===============  =======  ==============================  =  ================
    "terzaghi"       8.4e-3   (phi - 0.13) / (1 - phi)^(1/3)  2  0.13 < phi < 1
    "kozeny-carman"  8.3e-3   phi^(3/2) / (1 - phi)           2  0 < phi < 1
    "hazen"          6e-4     1 + 10 (phi - 0.26)             1  0.16 < phi < 1
    "beyer"          6e-4     log10(500 / Cu)                 1  1 <= Cu < 500
    ===============  =======  ==============================  =  ================

    Parameters
    ----------
    porosity, d10
        DataArrays with the same coordinates, lazy or not, or arrays or numbers. They broadcast.
    formula
        A name from the table, or a `Formula` of your own.
    porosity_units, d10_units
        As `units` in `porosity_term` and `log_grain_size`.
    uniformity
        Cu = d60 / d10, which Beyer's formula takes in place of porosity.
    beta
        Replaces the formula's constant. Terzaghi's runs from 6.1e-3 for rough grains to 10.7e-3
        for smooth ones, and the default is midway.
    viscosity
        The fluid's kinematic viscosity nu, in square metres a second.

    Returns
    -------
    K, labelled as the inputs are. Where the formula is not defined it is NaN, with a warning; for
    lazy input the warning comes when the values are computed.

    Examples
    --------
    >>> k = xgsg.conductivity.hydraulic_conductivity(0.26, 0.2, "hazen", d10_units="mm")
    >>> print(f"{k:.3g} m/s")
    0.000235 m/s
    """
    chosen = as_formula(formula)
    coefficient = chosen.coefficient(beta, viscosity)
    source, base = _base(chosen, porosity, uniformity, porosity_units)
    size = _metres_in(d10, d10_units, "d10_units")
    _check_same_places(source, d10)
    first = _apply(lambda values: coefficient * base(values) ** chosen.exponent, source)
    second = _apply(lambda values: _grain_size(values, size, chosen) ** chosen.grain_exponent, d10)
    long_name = f"hydraulic conductivity by the {chosen.title} formula"
    return _labelled(first * second, "hydraulic_conductivity", long_name, "m s-1", source, d10)


def _apply(function: Callable[[Floats], Floats], values: Any) -> Any:
    if isinstance(values, xr.Dataset):
        raise TypeError(f"Choose one variable of the Dataset: {', '.join(map(repr, values))}.")
    kind = np.dtype(values.dtype if hasattr(values, "dtype") else np.asarray(values).dtype).kind
    if kind not in "iuf":
        raise TypeError("Porosity, uniformity and d10 must be real numbers; convert them first.")
    return elementwise(function, _declared(values))


def _declared(values: Any) -> Any:
    return as_declared(values) if isinstance(values, xr.DataArray) else values


def _labelled(result: Any, name: str, long_name: str, unit: str, *sources: Any) -> Any:
    if isinstance(result, xr.DataArray):
        known = {key: value for each in sources for key, value in _attributes(each).items()}
        layout = {key: known[key] for key in LAYOUT_ATTRIBUTES if key in known}
        result.name, result.attrs = name, describe(long_name, unit) | layout
        for each in sources:
            result = keep_crs(result, each) if isinstance(each, xr.DataArray) else result
    return result


def _attributes(values: Any) -> dict[Any, Any]:
    return values.attrs if isinstance(values, xr.DataArray) else {}


def _declared_unit(values: Any, given: str | None) -> str | None:
    return (
        unit_of(_declared(values)) if given is None and isinstance(values, xr.DataArray) else given
    )


def _check_same_places(first: Any, second: Any) -> None:
    """Refuse labels that arithmetic would quietly cut down to those in common."""
    if isinstance(first, xr.DataArray) and isinstance(second, xr.DataArray):
        for dim, index in first.indexes.items():
            if dim in second.indexes and len(index.symmetric_difference(second.indexes[dim])):
                raise ValueError(
                    f"The two arrays have different coordinates along {dim!r}. Put them on one "
                    "grid first, with xr.align or d10.interp_like(porosity)."
                )


def _base(
    formula: Formula, porosity: Any, uniformity: Any, units: str | None
) -> tuple[Any, Callable[[Floats], Floats]]:
    """Return the input that a formula takes, and the function that turns it into 1 + B."""
    if formula.argument == "uniformity":
        if uniformity is None:
            raise TypeError(
                f"The {formula.title} formula takes uniformity=d60 / d10 in place of porosity."
            )
        return uniformity, partial(_checked_base, formula, 1.0)
    if porosity is None or uniformity is not None:
        raise TypeError(
            f'The {formula.title} formula takes porosity; uniformity= is for formula="beyer".'
        )
    return porosity, partial(_checked_base, formula, _whole(_declared_unit(porosity, units)))


def _plain(unit: object) -> str:
    return str(unit).lower().replace(".", "").replace(" ", "")


def is_percent(unit: str | None) -> bool:
    """Tell whether a unit is hundredths."""
    return _plain(unit) in _PERCENT


def _whole(unit: str | None) -> float:
    """Return the number that stands for a porosity of one."""
    name = "1" if unit is None else _plain(unit)
    above, slash, below = name.partition("/")
    if name in _FRACTION or (slash and above == below) or name in ("m3m-3", "cm3cm-3"):
        return 1.0
    if is_percent(unit):
        return 100.0
    raise ValueError(
        f"{unit!r} is not a known unit of porosity. If the values are porosities, give their "
        'units as "fraction" or "%".'
    )


def _checked_base(formula: Formula, whole: float, values: Floats) -> Floats:
    values = np.where(np.isfinite(values), values / whole, np.nan)
    low, high = formula.limits
    outside = (values <= low) | (values >= high)
    if outside.any():
        warn(
            f"{outside.sum():,} of {np.isfinite(values).sum():,} {formula.argument} values are "
            f"outside the range of the {formula.title} formula, {low:g} to {high:g}, and became "
            f"NaN.{_unit_hint(values, whole) if formula.argument == 'porosity' else ''}"
        )
    known, base = np.isfinite(values) & ~outside, np.full(values.shape, np.nan)
    if known.any():
        base[known] = formula.base(values[known])
    if (undefined := known & ~((base > 0) & (base < np.inf))).any():
        warn(
            f"The base of the {formula.title} formula is not a positive number for "
            f"{undefined.sum():,} {formula.argument} values, which became NaN. Check its limits."
        )
    return np.where(undefined, np.nan, base)


def _unit_hint(porosity: Floats, whole: float) -> str:
    typical = np.nanmedian(porosity)
    if whole == 1 and 1 < typical <= 100:
        return (
            f" With a median of {typical:.3g}, they look like a percentage: if so, give their "
            'units as "%".'
        )
    if whole == 100 and 0 < np.nanmax(porosity) <= 0.01:
        return ' They were read as percent, but none exceeds 1: are their units "fraction"?'
    return ""


def _metres_in(d10: Any, units: str | None, keyword: str) -> float:
    if d10 is None:
        raise TypeError("d10, the grain size, is needed.")
    unit = _declared_unit(d10, units)
    if (size := metres(unit)) is None:
        problem = "d10 has no units" if unit is None else f"The unit of d10, {unit!r}, is no length"
        raise ValueError(
            f'{problem}. Pass {keyword}="mm", say, or set its units attribute: taking millimetres '
            "for metres would make K a million times too large."
        )
    return size


def _grain_size(values: Floats, size: float, formula: Formula | None = None) -> Floats:
    """Return d10 in metres, warning of values that are impossible or unlikely."""
    values = np.where(np.isfinite(values), values * size, np.nan)
    if impossible := np.count_nonzero(values <= 0):
        warn(f"{impossible:,} values of d10 are not positive, and became NaN.")
        values[values <= 0] = np.nan
    low, high = SILT_TO_GRAVEL if formula is None else formula.grain_sizes
    unusual = np.count_nonzero((values < low * (1 - 1e-9)) | (values > high * (1 + 1e-9)))
    if 2 * unusual > np.isfinite(values).sum():
        warn(
            f"Most values of d10 (median {1e3 * np.nanmedian(values):.3g} mm) lie outside "
            f"{1e3 * low:g} to {1e3 * high:g} mm, where the formula is used. Check their units."
        )
    return values
