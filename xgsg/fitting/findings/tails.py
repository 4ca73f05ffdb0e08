"""Findings on the tails and peaks of the data itself."""

from collections.abc import Callable
from typing import Any

import numpy as np

from xgsg.errors import call, option
from xgsg.fitting import rows
from xgsg.fitting.findings.record import Finding, number
from xgsg.fitting.flags import DOMINANT, Caution, Status
from xgsg.fitting.frames import Frames
from xgsg.statistics.survey import EXTREME

# Modes are sought in this many even bins, smoothed with their neighbours.
_BINS = np.arange(32)
_SMOOTHING = np.maximum(2 - np.abs(_BINS - _BINS[:, None]), 0) / 4


def looks_gaussian(frames: Frames) -> np.ndarray:
    """Tell where the increments have no more kurtosis than chance gives a Gaussian field."""
    used = frames.well_sampled
    noise = 3 * np.sqrt(24 / np.minimum(frames["pairs"], frames["count"][..., None]))
    excess = frames["excess_kurtosis"] - noise
    # Pooling the distances 1 and 1.41 in the first ring adds up to 1/3 on a smooth Gaussian field.
    return (rows.at(excess, used.argmax(-1)) < 0.35) & (rows.median(excess, used) < 0.1)


def has_tails(frames: Frames) -> np.ndarray:
    """Tell where the increments have heavy tails."""
    return frames.well_sampled.any(-1) & ~looks_gaussian(frames)


def _kurtoses(frame: Frames) -> str:
    lags, kurtosis = np.flatnonzero(frame.well_sampled), frame["excess_kurtosis"]
    places = np.unique([lags[0], lags[np.argmax(kurtosis[lags])], lags[-1]])
    quoted = [f"{number(kurtosis[at])} at {frame.span(at)}" for at in places]
    return "excess kurtosis " + ", ".join([*quoted[:-2], " and ".join(quoted[-2:])])


def _gaussianity(frame: Frames) -> str | None:
    if has_tails(frame):
        return f"The field is non-Gaussian: its increments have {_kurtoses(frame)}."
    if not frame.well_sampled.any() or frame.has(Caution.LIGHT_TAILS):
        return None
    return (
        f"The field looks Gaussian: its increments have {_kurtoses(frame)}, so no heavy tails to "
        "speak of. Ordinary geostatistics should serve."
    )


def _has_light_tails(frames: Frames) -> np.ndarray:
    is_light = rows.median(frames["excess_kurtosis"], frames.well_sampled) < -0.5
    return is_light & looks_gaussian(frames) if is_light.any() else is_light


def _unexpected(frames: Frames, found: np.ndarray, test: Callable[[Frames, Any], bool]) -> Any:
    """Clear what a model that fits its frame would lead one to expect."""
    for place in np.flatnonzero(found & ~frames.has(Caution.INCREMENT_MISFIT)):
        for _, model in frames.kind.models(rows.row(frames.values, [place])):
            found[place] = not test(frames.at(place), model)
    return found


def _expects_extremes(frame: Frames, model: Any) -> bool:
    kurtosis, count = frame["marginal_excess_kurtosis"] + 3, frame["extreme_count"]
    score = (frame["extreme_share"] * kurtosis * frame["count"] / count) ** 0.25
    sizes = score * np.sqrt(frame["variance"]) * np.geomspace(1, 30, 40)
    densities = model.pdf(frame["mean"] + sizes) + model.pdf(frame["mean"] - sizes)
    return bool(frame["count"] * np.trapezoid(densities, sizes) > count / 100)


def _extremes(frame: Frames) -> str:
    return (
        f"Extreme values dominate the moments: {frame['extreme_count']:,} of {frame['count']:,} "
        f"lie beyond {EXTREME:g} standard deviations and make up {frame['extreme_share']:.0%} of "
        f"the fourth moment (excess kurtosis {number(frame['marginal_excess_kurtosis'])})."
    )


def _expected_extremes(frame: Frames) -> str | None:
    if not frame.has(Status.EXTREMES_DOMINATE) or frame.has(Caution.OUTLIERS):
        return None
    return f"{_extremes(frame)} The model expects such values."


def _extremes_remedy(frame: Frames) -> str:
    robust = f" If not, {option('method', 'pairwise')} is little moved by them."
    is_fragile = frame.kind.method.startswith("mom_")
    return f"If they are artefacts, use {call('despike')} or mask them." + robust * is_fragile


def _jumps(frames: Frames) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the first lag, the share of its increments that are extreme, and theirs of m4."""
    first = frames.well_sampled.argmax(-1)
    counts, edges = (
        np.take_along_axis(frames[name], first[..., None, None], -2)[..., 0, :]
        for name in ("increment_counts", "increment_edges")
    )
    centres = (edges + np.concatenate([edges[..., 1:], edges[..., -1:]], -1)) / 2
    squares = centres**2 / rows.at(frames["m2"], first)[..., None]
    is_far, total = squares > EXTREME**2, np.maximum(counts.sum(-1), 1)
    # The last bin is open, so the share is found from what the other bins leave unexplained.
    ordinary = np.sum(counts * squares**2, -1, where=~is_far) / total
    share = 1 - ordinary / (rows.at(frames["excess_kurtosis"], first) + 3)
    return first, np.sum(counts, -1, where=is_far) / total, share


def _has_jumps(frames: Frames) -> np.ndarray:
    def expects(frame: Frames, model: Any) -> bool:
        first = frame.well_sampled.argmax()
        size = EXTREME * np.sqrt(frame["m2"][first])
        return bool(2 * model.increment_cdf(-size, frame["distance"][first]) > _jumps(frame)[1] / 5)

    # Half of the fourth moment cannot come from so far out without a kurtosis of its own.
    found = frames.well_sampled.any(-1) & ~frames.has(Status.EXTREMES_DOMINATE)
    found &= np.fmax.reduce(frames["excess_kurtosis"], -1) > 1
    if not found.any():
        return found
    _, far, share = _jumps(frames)
    return _unexpected(frames, found & (far > 0) & (share > DOMINANT), expects)


def _jump_words(frame: Frames) -> str:
    first, far, share = _jumps(frame)
    return (
        f"Extreme jumps dominate the moments at {frame.span(first)}: {far:.2%} of the increments "
        f"make up about {share:.0%} of their fourth moment."
    )


def _modes(frames: Frames) -> np.ndarray:
    """Return the two main modes of the values, or NaN unless a deep valley parts them."""
    below, edges = frames.shares_below, frames["value_edges"]
    ends = rows.interpolate(np.array([0.005, 0.995]), below, edges)
    even = ends[..., :1] + np.diff(ends) * np.linspace(0, 1, _BINS.size + 1)
    shares = rows.interpolate(even, edges, below)
    heights = np.diff(shares) * frames["count"][..., None]
    heights = heights @ _SMOOTHING
    main = heights.argmax(-1)[..., None]
    # The lowest bin between the main peak and each other bin.
    between = (np.minimum(main, _BINS)[..., None] <= _BINS) & (
        np.maximum(main, _BINS)[..., None] >= _BINS
    )
    valleys = np.where(between, heights[..., None, :], np.inf).argmin(-1)
    depths = heights - np.take_along_axis(heights, valleys, -1)
    sides = np.minimum(shares[..., :-1] - shares[..., :1], shares[..., -1:] - shares[..., 1:])
    is_mode = depths > np.maximum(0.4 * heights, 4 * np.sqrt(heights))
    is_mode &= np.take_along_axis(sides, valleys, -1) > 0.04
    peaks = np.sort(np.concatenate([main, (heights * is_mode).argmax(-1)[..., None]], -1))
    centres = np.take_along_axis(even[..., 1:] + even[..., :-1], peaks, -1) / 2
    return np.where(is_mode.any(-1, keepdims=True), centres, np.nan)


def _is_skewed(frames: Frames) -> np.ndarray:
    found = np.abs(frames["marginal_skewness"]) > 1
    found &= ~(frames.has(Status.EXTREMES_DOMINATE) | frames.has(Caution.SECOND_MODE))
    if not found.any():
        return found
    # Heavy tails alone make a sample's skewness erratic, so the bulk must be lopsided too.
    levels = np.array([0.05, 0.5, 0.95])
    low, middle, high = rows.interpolate(levels, frames.shares_below, frames["value_edges"]).T
    return found & (np.abs(high + low - 2 * middle) > 0.25 * (high - low))


GAUSSIANITY = Finding(None, _gaussianity)
EXTREMES = (
    Finding(None, _expected_extremes),
    Finding(
        Caution.OUTLIERS,
        _extremes,
        _extremes_remedy,
        lambda frames: _unexpected(frames, frames.has(Status.EXTREMES_DOMINATE), _expects_extremes),
    ),
)
JUMPS = Finding(Caution.JUMPS, _jump_words, _extremes_remedy, _has_jumps)
# For models whose values are symmetric about one peak.
ONE_PEAK = (
    Finding(
        Caution.LIGHT_TAILS,
        lambda frame: (
            f"The increments have lighter tails than a Gaussian ({_kurtoses(frame)}), which the "
            "model cannot have."
        ),
        "Look for a trend or a periodic pattern.",
        _has_light_tails,
    ),
    Finding(
        Caution.SECOND_MODE,
        lambda frame: (
            "The values have a second mode (peaks near {:.4g} and {:.4g}), and the model has a "
            "single peak.".format(*_modes(frame))
        ),
        lambda frame: f"Try {call('fit', 'gmix')}.",
        lambda frames: ~np.isnan(_modes(frames)[:, 0]),
    ),
    Finding(
        Caution.SKEWED,
        lambda frame: (
            f"The values are skewed ({frame['marginal_skewness']:.2g}), and the model is symmetric."
        ),
        lambda frame: f"Transform them, with a logarithm say, or try {call('fit', 'gmix')}.",
        _is_skewed,
    ),
)
