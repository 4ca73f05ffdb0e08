"""What one frame of a GSG fit shows, as plain sentences with what to try next."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from xgsg.fitting.estimation import DOMINANT
from xgsg.fitting.status import FEW, LagStatus, Status
from xgsg.statistics.survey import EXTREME


@dataclass(frozen=True)
class Finding:
    """A statement. Frames whose findings share a `topic` are reported together."""

    topic: str
    text: str
    is_caution: bool = True


@dataclass(frozen=True)
class Frame:
    """One frame's values, with what is needed to speak of them."""

    values: Mapping[str, Any]
    attrs: Mapping[str, Any]
    lag_unit: str | None
    spread: Callable[[Any], Any] | None = None

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def lags(self, chosen: np.ndarray) -> str:
        """Name the span of some lags: "lag 2 m" or "lags 2 to 8 m"."""
        labels, unit = self["lag"][chosen], f" {self.lag_unit}" if self.lag_unit else ""
        if labels.size == 1:
            return f"lag {labels[0]:.4g}{unit}"
        return f"lags {labels[0]:.4g} to {labels[-1]:.4g}{unit}"

    @property
    def well_sampled(self) -> np.ndarray:
        """The indices of the lags with enough pairs to speak of."""
        return np.flatnonzero((self["pairs"] >= FEW) & np.isfinite(self["excess_kurtosis"]))


NOT_FITTED = {
    Status.NO_DATA: "Every cell is missing, so nothing was fitted.",
    Status.CONSTANT: "All values are equal, so nothing was fitted.",
    Status.OUT_OF_RANGE: "The fourth powers of the values do not fit in float64, so nothing was "
    "fitted. Rescale the data, or mask a no-data value.",
}
_FLAGS = {
    Status.FEW_VALUES: f"There are fewer than {FEW} values, or only a handful of levels: too few "
    "to tell anything about tails. Small frames can be merged with pool=.",
    Status.NO_ADMISSIBLE_LAG: "No lag gave an admissible solution. Try longer lags, or "
    "method='pairwise'.",
    Status.NOT_CONVERGED: "The search did not settle inside the range of the parameters, so they "
    "mean little. Look at fit.gsg.plot(), and try compare().",
    Status.CORRELATION_NOT_FITTED: "Too few lags have a usable rho to fit the correlation. Ask for "
    "more lags, or a simpler correlation model.",
    Status.LENGTH_UNRESOLVED_SHORT: "The correlation length is unresolved: it is below the "
    "shortest lag, as in white noise. Only finer sampling can measure it.",
    Status.LENGTH_UNRESOLVED_LONG: "The correlation length is unresolved: it is beyond the longest "
    "lag. Raise max_lag, detrend, or try correlation='tpv'.",
    Status.LOWER_CUTOFF_UNRESOLVED: "The lower cutoff is unresolved by these lags.",
    Status.UPPER_CUTOFF_UNRESOLVED: "The upper cutoff is unresolved, and the integral scale with "
    "it: the variogram does not level off within these lags. Raise max_lag if the data allows.",
    Status.EXPONENT_UNRESOLVED: "The correlation's exponent is unresolved, or at the end of its "
    "range. For Hurst exponents from 0.5 up, use correlation='tpv_gaussian'.",
    Status.ANGLE_UNRESOLVED: "The field is close to isotropic, so the angle is unresolved.",
    Status.NO_INTERVAL: "No interval could be found: too few blocks hold data, or too many "
    "replicates had no fit. Try another kind.",
}


def of_gsg_fit(frame: Frame) -> Iterator[Finding]:
    """Yield everything worth saying about one frame."""
    status = Status(int(frame["status"]))
    for flag in status:
        if flag in NOT_FITTED:
            yield Finding(str(flag.name), NOT_FITTED[flag])
            return
    of_data = (gaussianity, _steadiness, _rho_beyond_one, extremes, trend, _modes)
    for question in (*of_data, _marginal_misfit, _variogram_misfit, _correlation_misfit):
        yield from question(frame)
    yield from (Finding(str(flag.name), _FLAGS[flag]) for flag in status if flag in _FLAGS)


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"


def _looks_gaussian(frame: Frame) -> bool:
    lags = frame.well_sampled
    if not lags.size:
        return False
    noise = 3 * np.sqrt(24 / np.minimum(frame["pairs"][lags], frame["count"]))
    excess = frame["excess_kurtosis"][lags] - noise
    # Pooling the distances 1 and 1.41 in the first ring adds up to 1/3 on a smooth Gaussian field.
    return bool(excess[0] < 0.35 and np.median(excess) < 0.1)


def gaussianity(frame: Frame) -> Iterator[Finding]:
    """Say whether the increments have heavy tails."""
    lags = frame.well_sampled
    if not lags.size:
        return
    peak = lags[np.argmax(frame["excess_kurtosis"][lags])]
    quoted = [
        f"{_number(frame['excess_kurtosis'][at])} at {frame.lags(at[None])}"
        for at in np.unique([lags[0], peak, lags[-1]])
    ]
    kurtosis = ", ".join([*quoted[:-2], " and ".join(quoted[-2:])])
    if not _looks_gaussian(frame):
        text = f"The field is non-Gaussian: its increments have excess kurtosis {kurtosis}."
        yield Finding("non-Gaussian", text, False)
    elif np.median(frame["excess_kurtosis"][lags]) < -0.5:
        yield Finding(
            "light tails",
            f"The increments have lighter tails than a Gaussian (excess kurtosis {kurtosis}), "
            "which the GSG model cannot have. Look for a trend or a periodic pattern.",
        )
    else:
        yield Finding(
            "Gaussian",
            f"The field looks Gaussian: its increments have excess kurtosis {kurtosis}, so no "
            "heavy tails to speak of. Ordinary geostatistics should serve.",
            False,
        )


def _steadiness(frame: Frame) -> Iterator[Finding]:
    assert frame.spread is not None
    flags = frame["status_by_lag"]
    used = np.flatnonzero(
        (flags & ~LagStatus.GAUSSIAN_LIMIT == 0) & ~np.isnan(frame["shape_by_lag"])
    )
    if used.size < 3 or _looks_gaussian(frame):
        return
    shapes = frame["shape_by_lag"][used]
    spreads, headline = frame.spread(shapes), frame.spread(frame["shape"])
    agrees = np.abs(spreads - headline) <= max(0.03, 0.25 * headline)
    runs = [
        list(run) for key, run in groupby(used, dict(zip(used, agrees, strict=True)).get) if key
    ]
    longest = np.array(max(runs, key=len, default=[]), dtype=int)
    span = f"{shapes.min():.3g} to {shapes.max():.3g}"
    if agrees.mean() >= 0.8:
        most = "" if agrees.all() else "most of "
        yield Finding("steady", f"The shape holds over {most}{frame.lags(used)} ({span}).", False)
    else:
        where = f"only over {frame.lags(longest)}" if longest.size > 2 else "over no range of lags"
        yield Finding(
            "drifting",
            f"The shape drifts with lag ({span}); the fitted one holds {where}. The model wants "
            "one shape at all lags, so choose the lags that matter to you, and try compare().",
        )
    if (light := (flags[used] & LagStatus.GAUSSIAN_LIMIT) > 0).any():
        text = f"At {light.sum()} of {used.size} usable lags, tails are no heavier than Gaussian."
        yield Finding("Gaussian lags", text, False)


def _rho_beyond_one(frame: Frame) -> Iterator[Finding]:
    beyond = (frame["status_by_lag"] & LagStatus.RHO_BEYOND_ONE) > 0
    verb = "exceeds" if np.any(frame["rho"] > 1) else "is pressed against"
    if (high := beyond & (frame["rho"] > 0)).any():
        advice = "Try another method." if high[-1] else "Start from a longer lag."
        yield Finding(
            "rho above 1",
            f"rho {verb} 1 at {high.sum()} of {high.size} lags ({frame.lags(high)}), which are "
            "left out of the fit over lags. The data is smoother there than the model's nugget "
            f"allows: an instrument averages, or extreme cells inflate the nugget. {advice}",
        )
    if (low := beyond & (frame["rho"] < 0)).any():
        yield Finding(
            "rho below -1",
            f"rho is below -1 at {low.sum()} of {low.size} lags ({frame.lags(low)}), which are "
            "left out. The field is not stationary that far: detrend it, or lower max_lag.",
        )


def extremes(frame: Frame) -> Iterator[Finding]:
    """Say whether a few values, or a few increments, make up the fourth moment."""
    advice = "If they are artefacts, use despike() or mask them."
    if str(frame.attrs.get("method")).startswith("mom"):
        advice += " If not, method='pairwise' is little moved by them."
    if frame["extreme_share"] > DOMINANT:
        yield Finding(
            "extreme values",
            f"Extreme values dominate the moments: {frame['extreme_count']:,} of "
            f"{frame['count']:,} lie beyond {EXTREME:g} standard deviations and make up "
            f"{frame['extreme_share']:.0%} of the fourth moment (excess kurtosis "
            f"{_number(frame['marginal_excess_kurtosis'])}). {advice}",
        )
    elif (first := frame.well_sampled[:1]).size:
        counts, edges = frame["increment_counts"][first[0]], frame["increment_edges"][first[0]]
        sizes = np.append((edges[1:] + edges[:-1]) / 2, edges[-1]) / np.sqrt(frame["m2"][first[0]])
        far = sizes > EXTREME
        # The last bin is open, so the share is found from what the other bins leave unexplained.
        ordinary = counts[~far] @ sizes[~far] ** 4 / max(counts.sum(), 1)
        share = 1 - ordinary / (frame["excess_kurtosis"][first[0]] + 3)
        if share > DOMINANT and counts[far].any():
            yield Finding(
                "extreme increments",
                f"Extreme jumps dominate the moments at {frame.lags(first)}: "
                f"{counts[far].sum() / counts.sum():.2%} of the increments make up about "
                f"{share:.0%} of their fourth moment. {advice}",
            )


def trend(frame: Frame) -> Iterator[Finding]:
    """Say whether a trend is left."""
    if frame["trend_share"] > 0.3:
        yield Finding(
            "trend",
            f"A quadratic trend accounts for {frame['trend_share']:.0%} of the variance, and the "
            "model assumes none. Unless it is part of the field, detrend() first.",
        )


def second_mode(counts: np.ndarray, edges: np.ndarray) -> tuple[float, float] | None:
    """Return the two main modes of a histogram of values, if a deep valley parts them."""
    below = np.cumsum(counts)[:-1] / counts.sum()
    low, high = np.interp([0.005, 0.995], below, edges)
    if not high > low:
        return None
    even = np.linspace(low, high, 33)
    masses = np.diff(np.interp(even, edges, below)) * counts.sum()
    heights = np.convolve(masses, [0.25, 0.5, 0.25], "same")
    main = int(heights.argmax())
    for other in np.argsort(-heights):
        start, stop = sorted((main, other))
        valley = start + int(heights[start : stop + 1].argmin())
        lesser = min(masses[:valley].sum(), masses[valley + 1 :].sum()) / counts.sum()
        depth = heights[other] - heights[valley]
        if depth > max(0.4 * heights[other], 4 * np.sqrt(heights[other])) and lesser > 0.04:
            centres = (even[1:] + even[:-1]) / 2
            return centres[start], centres[stop]
    return None


def _modes(frame: Frame) -> Iterator[Finding]:
    if modes := second_mode(frame["value_counts"], frame["value_edges"]):
        yield Finding(
            "second mode",
            f"The values have a second mode (peaks near {modes[0]:.4g} and {modes[1]:.4g}), and "
            "a GSG field has a single peak. Try fit('gmix').",
        )
    elif abs(frame["marginal_skewness"]) > 1 and frame["extreme_share"] <= DOMINANT:
        # Heavy tails alone make a sample's skewness erratic, so the bulk must be lopsided too.
        below = np.cumsum(frame["value_counts"])[:-1] / frame["count"]
        low, middle, high = np.interp([0.05, 0.5, 0.95], below, frame["value_edges"])
        if abs(high + low - 2 * middle) > 0.25 * (high - low):
            yield Finding(
                "skewed",
                f"The values are skewed ({frame['marginal_skewness']:.2g}), and the GSG model is "
                "symmetric. Transform them, with a logarithm say, or try fit('gmix').",
            )


def _variogram_misfit(frame: Frame) -> Iterator[Finding]:
    lags = frame.well_sampled
    ratios = np.nan_to_num(frame["model_gamma"][lags] / frame["gamma"][lags], nan=1, posinf=1)
    if (ratios > 2).any():
        yield Finding(
            "variogram misfit",
            f"The model's variogram is up to {_number(ratios.max())} times the data's at "
            f"{frame.lags(lags[ratios > 2])}, so fields simulated from it will be too rough there.",
        )


def _marginal_misfit(frame: Frame) -> Iterator[Finding]:
    has_tails = frame.well_sampled.size and not _looks_gaussian(frame)
    if has_tails and frame["status"] & Status.GAUSSIAN_LIMIT:
        yield Finding(
            "limit despite tails",
            "The fitted shape is the Gaussian limit, so the model lacks the heavy tails that some "
            "lags have. Fit those lags alone, or try another method.",
        )
    if (apart := abs(frame["location"] - frame["mean"]) / np.sqrt(frame["variance"])) > 0.6:
        yield Finding(
            "location",
            f"The location lies {apart:.2g} standard deviations from the mean. That is natural if "
            "the frame spans few correlation lengths; otherwise the values are not symmetric, and "
            "method='ml_b' is safer.",
        )
    ratio = frame["model_variance"] / frame["variance"]
    if (ratio > 2 or ratio < 0.5) and frame["extreme_share"] <= DOMINANT:
        size = "infinite" if np.isinf(ratio) else f"{ratio:.2g} times the data's"
        yield Finding(
            "variance misfit",
            f"The model's variance is {size}, so it does not describe the values as a whole. See "
            "fit.gsg.plot() before simulating from it; method='mom_b' keeps the variance.",
        )


def _correlation_misfit(frame: Frame) -> Iterator[Finding]:
    is_noise = frame["status"] & Status.LENGTH_UNRESOLVED_SHORT
    if frame["correlation_misfit"] > 0.25 and not is_noise:
        others = "'matern' or 'tpv'" if frame.attrs["correlation"] == "exponential" else "another"
        yield Finding(
            "correlation misfit",
            f"The {frame.attrs['correlation']} correlation misses 1 - rho by "
            f"{frame['correlation_misfit']:.0%} on average. Try {others} as correlation=.",
        )
