"""What one frame of a GMIX fit shows, as plain sentences with what to try next."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from xgsg.fitting import findings
from xgsg.fitting.correlation import CorrelationFitter
from xgsg.fitting.findings import Finding, Frame
from xgsg.fitting.gmix.status import MixtureStatus as Flag
from xgsg.fitting.gmix.variables import parameter_names
from xgsg.fitting.status import FEW

_ODD_RATIO, _FEWEST_FRAMES = 4, 3
_CORRELATION_FLAGS = {
    Flag.CORRELATION_NOT_FITTED: "The correlation of {} could not be fitted: too few lags have "
    f"{FEW} pairs. Ask for more or wider lags, or merge frames with pool=.",
    Flag.LENGTH_UNRESOLVED_SHORT: "The length scale of {} is unresolved: it is below the shortest "
    "lag, as in white noise. If noise hides a longer one, try nugget=True.",
    Flag.LENGTH_UNRESOLVED_LONG: "The length scale of {} is unresolved: it is beyond the longest "
    "lag. Raise max_lag if the frame allows.",
    Flag.LOWER_CUTOFF_UNRESOLVED: "The lower cutoff of {} is unresolved by these lags.",
    Flag.UPPER_CUTOFF_UNRESOLVED: "The upper cutoff of {} is unresolved by these lags.",
    Flag.EXPONENT_UNRESOLVED: "The exponent of the correlation of {} is unresolved.",
}


def headline(fit: xr.Dataset) -> tuple[str, tuple[str, ...]]:
    """Return the title of a summary, and the variables of its table."""
    if "component" not in fit.dims:
        raise ValueError("A summary needs all the components. Summarise before selecting one.")
    title = f"GMIX fit of {fit.attrs['source_name']}: {fit.sizes['component']} components"
    if "rho" not in fit:
        return title, (*parameter_names(None), "bic")
    names = parameter_names(CorrelationFitter.stored(fit).parameters)
    return f"{title}, indicator by {fit.attrs['method']}", names


def relative_spread(fit: xr.Dataset) -> xr.DataArray:
    """Return each frame's standard deviation over the median of all frames'.

    A fit does not store it, since the fit of one frame must not wait for the others.
    """
    spread = fit["variance"] ** 0.5
    usable = spread.values[spread.values > 0]
    return spread / (np.median(usable) if usable.size >= _FEWEST_FRAMES else np.nan)


def is_odd(ratio: Any) -> Any:
    """Tell whether a `relative_spread` marks a frame as unlike the rest of its stack."""
    return (ratio > _ODD_RATIO) | (ratio < 1 / _ODD_RATIO)


def of_gmix_fit(frame: Frame) -> Iterator[Finding]:
    """Yield everything worth saying about one frame, which holds its `relative_spread`."""
    status = Flag(int(frame["status"]))
    for reason, sentence in findings.NOT_FITTED.items():
        if status & int(reason):
            yield Finding(str(reason.name), sentence)
            return
    if is_odd(frame["relative_spread"]):
        yield Finding(
            "odd frame",
            f"The frame is unlike the others: its values spread {frame['relative_spread']:.3g} "
            "times as widely as the median frame's. Look at it; if it is an artefact, drop it.",
        )
    if not status & (Flag.NO_SPLIT | Flag.ONE_MODE):
        yield _split(frame)
    for flag in status:
        # Nothing pins down a second component that is not there, so that search may well go on.
        is_expected = flag == Flag.NOT_CONVERGED and status & Flag.ONE_MODE
        if not is_expected and (text := _caution(frame, flag)):
            yield Finding(str(flag.name), text)
    if status & Flag.EXTREMES_DOMINATE:
        yield from findings.extremes(frame)
    yield from findings.trend(frame)
    if "rho" in frame.values and not status & Flag.NO_SPLIT:
        yield from _correlations(frame)
        yield from _rules(frame)


def _split(frame: Frame) -> Finding:
    shares = ", ".join(
        f"{name} {weight:.0%}"
        for name, weight in zip(frame["component"], frame["weight"], strict=True)
    )
    text = (
        f"A valley splits the values into components ({shares}). About "
        f"{frame['weight'] @ frame['mislabelled']:.2%} of the cells get the wrong label."
    )
    return Finding("split", text, False)


def _caution(frame: Frame, flag: Flag) -> str | None:
    if flag == Flag.FEW_VALUES:
        return f"There are fewer than {FEW} values, too few to split. Merge frames with pool=."
    if flag == Flag.NO_INTERVAL:
        return (
            "No interval could be found: there is no split, too few blocks hold data, or there "
            "are no correlations to simulate from."
        )
    if np.isnan(frame["weight"]).any():
        return None
    rarest, narrowest = frame["weight"].argmin(), frame["component_variance"].argmin()
    names, means = frame["component"], frame["component_mean"]
    spread, worst = np.sqrt(frame["component_variance"][narrowest]), frame["mislabelled"].argmax()
    return {
        Flag.NOT_CONVERGED: "Expectation-maximisation had not settled when it was stopped, so the "
        "parameters mean little. Raise max_iterations, or ask for fewer components.",
        Flag.NO_SPLIT: "The values are not split, so there are no labels and no length scales. If "
        "you know that the components are real, pass assume_split=True.",
        Flag.ONE_MODE: "The values show one mode: no valley deeper than chance parts the fitted "
        "components. They describe the shape of the density, and are no evidence of separate "
        "populations. For heavy tails, try fit('lognormal').",
        Flag.VANISHING_COMPONENT: f"Component {names[rarest]} all but vanishes: it holds "
        f"{frame['weight'][rarest] * frame['count']:,.0f} of {frame['count']:,} values, near "
        f"{means[rarest]:.4g}. If they are artefacts, use despike() or mask them.",
        Flag.REPEATED_VALUE: f"The single value {frame['repeated_value']:.6g} makes up much of a "
        "component. If it is a fill value or the end of the instrument's range, mask it.",
        Flag.QUANTISED: f"The values are quantised in steps of {frame['value_step']:.3g}, which "
        f"is coarse for component {names[narrowest]} (standard deviation {spread:.3g}). Rounding "
        "inflates the variances, shortens the lengths, and makes each level look like a mode.",
        Flag.OVERLAP: f"The components overlap: about {frame['mislabelled'][worst]:.0%} of "
        f"{names[worst]} gets the wrong label, which distorts the length scales.",
        Flag.POOR_FIT: "The mixture fits the values poorly: its distribution function is off by "
        f"up to {frame['marginal_misfit']:.2f}. Look at fit.gsg.plot(), and compare the bic of "
        f"components={len(names) + 1}.",
    }.get(flag)


def _correlations(frame: Frame) -> Iterator[Finding]:
    subjects = ("component A", "component B", "the indicator")
    statuses = (*frame["component_status"], frame["indicator_status"])
    for flag, text in _CORRELATION_FLAGS.items():
        named = [name for name, each in zip(subjects, statuses, strict=True) if each & int(flag)]
        if named:
            yield Finding(f"{flag.name} {named}", text.format(" and of ".join(named)))
    is_poor = (frame["correlation_misfit"] > 0.25) & (frame["component_status"] == 0)
    if is_poor.any():
        remedy = "another correlation=" if "nugget" in frame.values else "nugget=True"
        yield Finding(
            "correlation misfit",
            f"The {frame.attrs['correlation']} correlation misses 1 - rho within "
            f"{' and '.join(frame['component'][is_poor])} by up to "
            f"{frame['correlation_misfit'][is_poor].max():.0%} on average. Try {remedy}.",
        )


def _rules(frame: Frame) -> Iterator[Finding]:
    lengths = dict(zip(frame["rule"], frame["indicator_length_by_rule"], strict=True))
    runs, fitted = lengths["runs"], lengths["correlation"]
    if (runs < fitted / 2 or runs > fitted * 2) and not frame["indicator_status"]:
        unit = f" {frame.lag_unit}" if frame.lag_unit else ""
        advice = "Stray labels cut runs short: try method='correlation' with nugget=True."
        yield Finding(
            "rules disagree",
            f"The indicator's correlation is not exponential: runs give a length of {runs:.3g}"
            f"{unit} and the correlation {fitted:.3g}{unit}. "
            + (advice if runs < fitted else "The pattern is more regular than the model's."),
        )
