"""Checks that fits are of the right quantities; the wrong ones give plausible wrong answers."""

from typing import Any

import xarray as xr

from xgsg.conductivity.formulas import FORMULAS, Formula
from xgsg.conductivity.transforms import LOG_GRAIN_SIZE_NAME, is_percent
from xgsg.units import metres, unit_of


def check_terms(porosity: Any, grains: Any, formula: Formula, grain_size_units: str) -> None:
    """Refuse fits of raw measurements, of another formula's term, or in a contrary unit."""
    for name, other in FORMULAS.items():
        if _source(porosity) == other.term_name and other is not formula:
            raise ValueError(
                f"porosity_term is a fit of the {other.term_name}. Pass formula={name!r}."
            )
    if is_percent(_unit(porosity, "location")):
        raise ValueError("porosity_term is a fit of a percentage. Fit porosity_term(porosity).")
    if _source(grains) in [each.term_name for each in FORMULAS.values()]:
        raise ValueError("log_grain_size is a fit of a porosity term. Are the two fits swapped?")
    if metres(_unit(grains, "location")):
        raise ValueError("log_grain_size is a fit of a length. Fit log_grain_size(d10).")
    if _source(grains) == LOG_GRAIN_SIZE_NAME and metres(grain_size_units) != 1:
        raise ValueError("log_grain_size() has converted to metres. Leave grain_size_units out.")


def check_lag_units(*fits: Any) -> None:
    """Refuse fits whose lengths are in different units, since models forget theirs."""
    units = {metres(unit) or unit: unit for fit in fits if (unit := _unit(fit, "lag"))}
    if len(units) > 1:
        raise ValueError(
            f"The fits have lags in {' and '.join(units.values())}. Convert the coordinates of "
            "the data to one unit, and fit again."
        )


def _source(fit: Any) -> str | None:
    return fit.attrs.get("source_name") if isinstance(fit, xr.Dataset) else None


def _unit(fit: Any, name: str) -> str | None:
    return unit_of(fit[name]) if isinstance(fit, xr.Dataset) and name in fit.variables else None
