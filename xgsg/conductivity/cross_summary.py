"""A cross-correlation fit in plain words."""

import numpy as np
import xarray as xr

from xgsg.conductivity.cross_status import FEW_VALUES, CrossStatus
from xgsg.fitting import result
from xgsg.fitting.prose import bullets, columns, which
from xgsg.units import unit_of

_PARAMETERS = ("cross_correlation", "value_correlation", "integral_scale")
_CAUTIONS = {
    CrossStatus.NO_DATA: "No two places have values of both fields that vary, so nothing was "
    "estimated.",
    CrossStatus.FEW_VALUES: f"Only {{count:,.0f}} places have both values. With fewer than "
    f"{FEW_VALUES}, a correlation is mostly chance.",
    CrossStatus.BEYOND_ONE: "The cross-correlation comes out at {cross_correlation:.3g}, which is "
    "impossible: the models' tails are too heavy for values that agree this closely. Their "
    "subordinators may be shared. Give the cross-correlation as a number instead.",
    CrossStatus.LENGTH_UNRESOLVED: "The length is not resolved: it lies outside the lags, or the "
    "cross-correlation is too weak to show one. Try other lags, or pass the cross-correlation as a "
    "number, which leaves the length to the two models.",
    CrossStatus.LENGTH_CONSTRAINED: "No fields with these two correlations can have the length "
    "that fits best, so the nearest possible one is given. The plot shows how far it is from the "
    "data; check the lengths of the two models.",
    CrossStatus.INADMISSIBLE: "No length lets fields with these two correlations have a "
    "cross-correlation of {cross_correlation:.3g}, so this fit makes no pair. Fit both fields with "
    "one correlation model, or give a weaker cross-correlation as a number.",
}


def summarise(fit: xr.Dataset) -> str:
    """Return the parameters of one frame or their range over several, and what to distrust."""
    dims, shape = result.frame_dims(fit), fit["status"].shape
    values = {name: fit[name].transpose(*dims).values.ravel() for name in (*_PARAMETERS, "count")}
    status = result.integers(fit["status"]).values.ravel()
    labels = [_label(fit, dict(zip(dims, index, strict=True))) for index in np.ndindex(shape)]
    extent = f"{np.nan_to_num(values['count']).max(initial=0):,.0f} places with both values"
    if len(labels) > 1:
        extent = f"{len(labels)} fits along {' and '.join(map(str, dims))}, each of up to {extent}"
    cautions = []
    for flag, sentence in _CAUTIONS.items():
        if (places := np.flatnonzero(status & flag)).size:
            figures = {name: each[places[0]] for name, each in values.items()}
            where = which([labels[place] for place in places], len(labels))
            cautions.append(where + sentence.format(**figures))
    table = [(name, _entry(values[name], unit_of(fit[name]))) for name in _PARAMETERS]
    title = f"Cross-correlation fit: {fit.attrs['cross_model']} cross model"
    found = bullets("Found", _dilution(values["cross_correlation"], values["value_correlation"]))
    return "\n".join([title, extent, "", *columns(table), *found, *bullets("Take care", cautions)])


def _label(fit: xr.Dataset, places: dict) -> str:
    return ", ".join(f"{dim}={fit.get_index(dim)[place]}" for dim, place in places.items())


def _entry(values: np.ndarray, unit: str | None) -> str:
    known, suffix = values[np.isfinite(values)], "" if unit in (None, "1") else f" {unit}"
    if known.size > 1:
        return f"median {np.median(known):.4g}{suffix}, from {known.min():.4g} to {known.max():.4g}"
    return f"{known[0]:.4g}{suffix}" if known.size else "not estimated"


def _dilution(gaussian: np.ndarray, observed: np.ndarray) -> list[str]:
    known = np.isfinite(observed) & (observed != 0)
    if not known.any() or (factor := np.median(gaussian[known] / observed[known])) < 1.005:
        return []
    return [
        "The two subordinators are independent and dilute the correlation of the values, so that "
        f"of the Gaussian fields, cross_correlation, is {factor:.3g} times as strong."
    ]
