"""Models from fits, which must be of the right quantities: others give plausible wrong answers."""

from typing import Any

import xarray as xr

from xgsg.conductivity.formulas import FORMULAS, Formula, is_term_name
from xgsg.conductivity.transforms import LOG_GRAIN_SIZE_NAME, is_percent
from xgsg.fitting import fitted_model
from xgsg.models import GMIX, GSG
from xgsg.units import metres, unit_of


def as_gsg(name: str, given: Any) -> GSG:
    """Return a GSG model as it is, or the model of a fit."""
    return _as_model(name, given, GSG)


def as_input(name: str, given: Any) -> GSG | GMIX:
    """Return a GSG or GMIX model as it is, or the model of a fit."""
    return _as_model(name, given, GSG, GMIX)


def _as_model(name: str, given: Any, *kinds: type) -> Any:
    model = fitted_model(given) if isinstance(given, xr.Dataset) else given
    if not isinstance(model, kinds):
        wanted = " or ".join(f"xgsg.{kind.__name__}" for kind in kinds)
        raise TypeError(
            f"{name} must be an {wanted}, or a fit of one such as da.gsg.fit(); got "
            f"{type(model).__name__}."
        )
    return model


def check_terms(porosity: Any, grains: Any, formula: Formula, grain_size_units: str) -> None:
    """Refuse fits of raw measurements, of another formula's term, or in a contrary unit."""
    if is_term_name(source := _source(porosity)) and source != formula.term_name:
        names = {each.term_name: repr(name) for name, each in FORMULAS.items()}
        remedy = names.get(source or "", " the Formula that made it")
        raise ValueError(f"porosity_term is a fit of the {source}. Pass formula={remedy}.")
    if is_percent(_value_unit(porosity)):
        raise ValueError("porosity_term is a fit of a percentage. Fit porosity_term(porosity).")
    if is_term_name(_source(grains)):
        raise ValueError("log_grain_size is a fit of a porosity term. Are the two fits swapped?")
    if metres(_value_unit(grains)):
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


def _value_unit(fit: Any) -> str | None:
    return _unit(fit, "location") or _unit(fit, "component_mean")


def _unit(fit: Any, name: str) -> str | None:
    return unit_of(fit[name]) if isinstance(fit, xr.Dataset) and name in fit.variables else None
