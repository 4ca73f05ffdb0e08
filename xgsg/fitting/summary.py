"""A fit in plain words."""

import textwrap
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import xarray as xr

from xgsg.fitting import findings, stored
from xgsg.fitting.correlation import CorrelationFitter
from xgsg.fitting.families import FAMILIES, stored_family
from xgsg.fitting.findings import Finding, Frame
from xgsg.fitting.gmix.findings import headline, of_gmix_fit, relative_spread
from xgsg.units import unit_of

_WIDTH = 96
_NAMED_FRAMES = 4


class Summary(str):
    """Text that a notebook or a prompt shows as it would be printed."""

    def __repr__(self) -> str:
        return str(self)


def summary(fit: xr.Dataset) -> str:
    """Say in plain words what a fit found, what to distrust, and what to try next.

    For several frames it gives the median and range of each parameter, and the frames that each
    finding applies to. A lazy fit is computed, so call ``compute()`` first to keep the result.
    """
    kind = stored.kind_of(fit, "gsg_fit", "gmix_fit")
    fit = fit.compute()
    if kind == "gmix_fit":
        fit = fit.assign(relative_spread=relative_spread(fit))
        return compose(fit, *headline(fit), of_gmix_fit)
    model = fit.attrs["model"]
    is_known = model in FAMILIES or "scipy_parameters" in fit.attrs
    spread = stored_family(fit.attrs).spread if is_known else np.log
    names = ["shape", "scale", "location", *CorrelationFitter.stored(fit).parameters]
    title = f"GSG fit of {fit.attrs['source_name']}: {model} subordinator, {fit.attrs['method']}"
    return compose(fit, title, [*names, "integral_scale"], findings.of_gsg_fit, spread)


def compose(
    fit: xr.Dataset,
    title: str,
    names: Sequence[str],
    examine: Callable[[Frame], Iterator[Finding]],
    spread: Callable | None = None,
) -> Summary:
    """Put together a title, a table of some variables, and what `examine` finds in each frame."""
    if "lag" not in fit.dims:
        raise ValueError("A summary needs the lags. Summarise the fit before selecting one.")
    lag_unit, count = unit_of(fit["lag"]), fit["status"].size
    by_topic: dict[str, tuple[Finding, list[str]]] = {}
    for label, values in stored.frames(fit):
        for finding in examine(Frame(values, fit.attrs, lag_unit, spread)):
            by_topic.setdefault(finding.topic, (finding, []))[1].append(label)
    if "correlation" in fit.attrs:
        title += f", {fit.attrs['correlation']} correlation"
    lines = [title, _extent(fit), ""]
    lines += _table(fit, names)
    for heading, is_caution in (("Found", False), ("Take care", True)):
        entries = [entry for entry in by_topic.values() if entry[0].is_caution == is_caution]
        lines += ["", heading] if entries else []
        for finding, labels in entries:
            text = finding.text if count == 1 else f"{_which(labels, count)}: {finding.text}"
            lines += textwrap.wrap(text, _WIDTH, initial_indent="- ", subsequent_indent="  ")
    return Summary("\n".join(lines))


def _extent(fit: xr.Dataset) -> str:
    lags, counts, unit = fit["lag"].values, fit["count"].values, unit_of(fit["lag"])
    cells = f"{counts.max():,} values"
    if fit["status"].size > 1:
        along = " and ".join(map(str, fit["status"].dims))
        cells = f"{fit['status'].size} fits along {along}, each of up to {cells}"
    span = f"{lags[0]:.4g} to {lags[-1]:.4g}" if lags.size > 1 else f"{lags[0]:.4g}"
    return f"{cells}; {lags.size} lag{'s' * (lags.size > 1)}, {span} {unit or ''}".rstrip()


def _table(fit: xr.Dataset, names: Sequence[str]) -> list[str]:
    """Return a row for each variable, or for each of its components."""
    rows = {}
    for name in names:
        if "component" not in fit[name].dims:
            rows[name] = _entry(fit, name)
            continue
        for component in fit["component"].values:
            rows[f"{name} {component}"] = _entry(fit.sel(component=component), name)
    width = max(map(len, rows)) + 2
    return [f"  {name:<{width}}{entry}" for name, entry in rows.items()]


def _entry(fit: xr.Dataset, name: str) -> str:
    values, unit = fit[name].values.ravel(), unit_of(fit[name])
    suffix, known = "" if unit in (None, "1") else f" {unit}", values[values == values]
    if not known.size:
        return "not estimated"
    if name == "location":
        # The mean of detrended values is zero but for rounding.
        known = np.where(
            np.abs(known) < 1e-10 * np.sqrt(fit["variance"].median().item()), 0.0, known
        )
    if known.size > 1:
        return f"median {np.median(known):.4g}{suffix}, from {known.min():.4g} to {known.max():.4g}"
    text = f"{known[0]:.4g}{suffix}"
    if values.size > 1:
        return f"{text}, in the one frame that has it"
    if f"{name}_interval" in fit:
        low, high = fit[f"{name}_interval"].values.ravel()
        level = f"{100 * fit.attrs['confidence']:g}% {fit.attrs['interval']} interval"
        text += f"  ({level} {low:.4g} to {high:.4g})"
    return text


def _which(labels: list[str], count: int) -> str:
    """Say which frames a finding applies to. Its figures are those of the first."""
    if len(labels) == 1:
        return f"At {labels[0]}"
    if len(labels) == count:
        return f"In all {count}, as at {labels[0]}"
    others = "; ".join(labels[1:_NAMED_FRAMES]) + "; ..." * (len(labels) > _NAMED_FRAMES)
    return f"In {len(labels)} of {count}, as at {labels[0]} (also {others})"
