"""What a fit of any model can show, as data: a flag, its test, a statement and a remedy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xgsg.errors import call, option
from xgsg.fitting import rows
from xgsg.fitting.flags import DOMINANT, FEW, OF_CORRELATION, Caution, Status
from xgsg.fitting.frames import Frames
from xgsg.statistics.survey import EXTREME

# Words about one frame. A function that returns nothing has nothing to say.
Words = str | Callable[[Frames], str | None]

# The misfit beyond sampling error that earns a caution, and the one that spoils an interval.
LARGE_MISFIT, NOTICEABLE_MISFIT = 0.12, 0.03
_SOME_TREND, _LARGE_TREND = 0.3, 0.45
# Modes are sought in this many even bins, smoothed with their neighbours.
_BINS = np.arange(32)
_SMOOTHING = np.maximum(2 - np.abs(_BINS - _BINS[:, None]), 0) / 4


@dataclass(frozen=True)
class Finding:
    """Something that a summary can say of a frame.

    Attributes
    ----------
    flag
        The bit that makes it a reason to take care. A remark has none.
    test
        For a caution, where it applies among frames. The tests of a kind run in order, so each may
        read the cautions before it.
    """

    flag: Any
    statement: Words
    remedy: Words = ""
    test: Callable[[Frames], Any] | None = None

    def words(self, frame: Frames) -> str | None:
        """Return the sentences for a frame, or None if they do not apply to it."""
        if self.flag is not None and not frame.has(self.flag):
            return None
        if not (statement := _said(self.statement, frame)):
            return None
        return f"{statement} {_said(self.remedy, frame) or ''}".rstrip()


def _said(words: Words, frame: Frames) -> str | None:
    return words if isinstance(words, str) else words(frame)


def number(value: float) -> str:
    """Write a figure with three digits, or whole if it is larger."""
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"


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


def misfits_at_all(frames: Frames) -> np.ndarray:
    """Tell where the increments are missed by more than sampling explains, or cannot be judged."""
    return ~(frames["excess_misfit"] <= NOTICEABLE_MISFIT)


def _misfit(frame: Frames) -> str:
    worst = int(np.nanargmax(frame["misfit_by_lag"]))
    return (
        f"The model does not describe the increments: their quantiles are off by "
        f"{frame['misfit']:.0%} overall, and by {frame['misfit_by_lag'][worst]:.0%} at "
        f"{frame.span(worst)}. Fields simulated from it will not resemble the data."
    )


def _misfit_remedy(frame: Frames) -> str:
    if "candidate_rank" in frame:
        return f"No other model came closer; {call('check')} shows where it fails."
    return f"{call('fit', 'auto')} looks for a model that does."


def _small_misfit(frame: Frames) -> str | None:
    if frame.has(Caution.INCREMENT_MISFIT) or np.isnan(frame["misfit"]):
        return None
    return f"The model's quantiles of the increments are within {frame['misfit']:.0%}, typically."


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


def _roughness(frames: Frames) -> np.ndarray:
    ratios = frames["model_gamma"] / frames["gamma"]
    return np.where(frames.well_sampled & (ratios < np.inf), ratios, 1)


def _has_narrow_interval(frames: Frames) -> np.ndarray:
    """Tell where the studies of docs/accuracy.md, or the misfit, speak against the intervals."""
    interval = frames.recipe.get("interval")
    if interval is None:
        return np.zeros(len(frames["status"]), bool)
    is_doubtful = (frames["excess_misfit"] > NOTICEABLE_MISFIT) | _lacks_room(frames)
    return ~frames.has(Status.NO_INTERVAL) & (is_doubtful | (interval == "pairs"))


def _lacks_room(frames: Frames) -> np.ndarray:
    """Tell where a frame spans too few correlation lengths for its bootstrap."""
    # A block is an eighth of a square frame, and must span many lengths itself.
    needed = {"blocks": 100, "parametric": 30}.get(frames.recipe["interval"], 0)
    shortest = np.fmin.reduce(np.where(frames["pairs"] > 0, frames.lags, np.nan), axis=-1)
    side = shortest * frames["count"] ** (1 / frames.recipe.get("ndim", 2))
    return side < needed * frames.values.get("integral_scale", np.inf)


def _narrow_interval(frame: Frames) -> str:
    if frame.recipe["interval"] == "pairs":
        return "The intervals are far too narrow: they take overlapping pairs as independent."
    reasons = []
    if frame["excess_misfit"] > NOTICEABLE_MISFIT:
        reasons.append(
            "The intervals allow for sampling alone, and the model misses the increments by more "
            "than sampling explains, so the true values may lie well outside them."
        )
    if _lacks_room(frame):
        reasons.append(
            "The intervals of the scale and the lengths are too narrow: the frame spans too few "
            "correlation lengths for this bootstrap."
        )
    return " ".join(reasons)


def _open_ends(frames: Frames) -> dict[str, np.ndarray]:
    """Tell, for each parameter, where a likelihood leaves its interval without an upper end."""
    if frames.recipe.get("interval") != "likelihood":
        return {}
    shape = (*np.shape(frames["status"]), -1)
    # An infinite shape is the Gaussian limit, and so a proper end.
    names = (name for name in frames.kind.parameters if name != "shape")
    return {name: np.isinf(frames[f"{name}_interval"]).reshape(shape).any(-1) for name in names}


def _open_interval(frame: Frames) -> str:
    names = ", ".join(name for name, is_open in _open_ends(frame).items() if is_open)
    return (
        f"The data sets no upper bound on {names}: a frame this small looks the same under a far "
        "longer correlation."
    )


def _by_method(with_lags: Words, by_likelihood: Words) -> Words:
    return lambda frame: _said(
        by_likelihood if frame.kind.method == "whittle" else with_lags, frame
    )


def _has_trend(frames: Frames) -> np.ndarray:
    # A stationary field of a few correlation lengths has a trend by chance, and then still fits.
    is_doubtful = frames.has(Caution.INCREMENT_MISFIT) | frames.has(OF_CORRELATION)
    return frames["trend_share"] > np.where(is_doubtful, _SOME_TREND, _LARGE_TREND)


def _trend(frame: Frames) -> str:
    return f"A quadratic trend accounts for {frame['trend_share']:.0%} of the variance"


def _chance_trend(frame: Frames) -> str | None:
    if frame.has(Caution.TREND) or not frame["trend_share"] > _SOME_TREND:
        return None
    return f"{_trend(frame)}, as it may by chance. If it is real, {call('detrend')} first."


def _no_data(frame: Frames) -> str:
    if np.isnan(frame["value_edges"]).all():
        return "The fit holds nothing here: the frame was masked, or never written by its job."
    return f"Every cell is missing, so nothing was fitted. {_earlier_flags(frame) or ''}".rstrip()


def _earlier_flags(frame: Frames) -> str | None:
    flags = frame["earlier_flags"].removesuffix("; ")
    return flags and f"An earlier step flagged the frame: {flags}."


GAUSSIANITY = Finding(None, _gaussianity)
MISFIT = (
    Finding(None, _earlier_flags),
    Finding(None, _small_misfit),
    Finding(
        Caution.INCREMENT_MISFIT,
        _misfit,
        _misfit_remedy,
        lambda frames: frames["excess_misfit"] > LARGE_MISFIT,
    ),
)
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
TREND = (
    Finding(None, _chance_trend),
    Finding(
        Caution.TREND,
        lambda frame: f"{_trend(frame)}, and the model assumes none.",
        lambda frame: f"Unless it is part of the field, {call('detrend')} first.",
        _has_trend,
    ),
)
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
VARIOGRAM = Finding(
    Caution.VARIOGRAM_MISFIT,
    lambda frame: (
        f"The model's variogram is up to {number(_roughness(frame).max())} times the data's at "
        f"{frame.span(_roughness(frame) > 2)}, so fields simulated from it will be too rough there."
    ),
    test=lambda frames: _roughness(frames).max(-1) > 2,
)
INTERVALS = (
    Finding(
        Caution.OPEN_INTERVAL,
        _open_interval,
        "Quote the lower ends. Variance over length, which governs kriging, is still well known.",
        lambda frames: np.any([frames["status"] < 0, *_open_ends(frames).values()], axis=0),
    ),
    Finding(Caution.NARROW_INTERVAL, _narrow_interval, test=_has_narrow_interval),
    Finding(
        Status.NO_INTERVAL,
        "No interval could be found: there is no fit to replicate, too few blocks hold data, or "
        "too many replicates had no fit.",
        "Try another kind.",
    ),
)
UNFITTED = (
    Finding(Status.NO_DATA, _no_data),
    Finding(Status.CONSTANT, "All values are equal, so nothing was fitted."),
    Finding(
        Status.OUT_OF_RANGE,
        "The fourth powers of the values do not fit in float64, so nothing was fitted.",
        "Rescale the data, or mask a no-data value.",
    ),
)
SEARCH = (
    Finding(
        Status.FEW_VALUES,
        f"There are fewer than {FEW} values, or only a handful of levels: too few to tell "
        "anything about tails.",
        lambda frame: f"Small frames can be merged with {option('pool')}.",
    ),
    Finding(Status.NO_ADMISSIBLE_LAG, "No lag gave an admissible solution.", "Try longer lags."),
    Finding(
        Status.NOT_CONVERGED,
        "The search did not settle inside the range of the parameters, so they mean little.",
        lambda frame: f"Look at the plot, and try {call('compare')}.",
    ),
)


def _of_parts(flag: Status, statement: Words, remedy: Words = "") -> Finding:
    """Make a finding about a correlation, which names the parts of a mixture that it concerns."""

    def words(frame: Frames) -> str:
        text = _said(statement, frame) or ""
        if "component" not in frame.kind.dims:
            return text.format("")
        parts = [f"component {'ABCDEFGH'[at]}" for at in range(len(frame["component_status"]))]
        raised = np.append(frame.has(flag, "component_status"), frame.has(flag, "indicator_status"))
        named = np.array([*parts, "the indicator"])[raised]
        return text.format(" of " + " and of ".join(named))

    return Finding(flag, words, remedy)


CORRELATION = (
    _of_parts(
        Status.CORRELATION_NOT_FITTED,
        _by_method(
            "Too few lags have a usable rho to fit the correlation{}.",
            "Too few values vary, at different places, for a likelihood of the correlation.",
        ),
        _by_method("Ask for more or wider lags, or a simpler correlation model.", ""),
    ),
    _of_parts(
        Status.LENGTH_UNRESOLVED_SHORT,
        "The correlation length{} is unresolved: it is below the shortest lag, as in white noise.",
        lambda frame: (
            "Only finer sampling can measure it. If noise hides a longer one, try "
            f"{option('nugget', True)}."
        ),
    ),
    _of_parts(
        Status.LENGTH_UNRESOLVED_LONG,
        _by_method(
            "The correlation length{} is unresolved: it is beyond the longest lag.",
            "The correlation length is unresolved, and the scale with it: it is over half the "
            "frame's diagonal. A surface that is smoother than its model also gives this.",
        ),
        _by_method(
            lambda frame: (
                f"Raise {option('max_lag')}, use {call('detrend')}, or try "
                f"{option('correlation', 'tpv')}."
            ),
            lambda frame: f"Use {call('detrend')}, or see {call('rank_correlations')}.",
        ),
    ),
    _of_parts(Status.LOWER_CUTOFF_UNRESOLVED, "The lower cutoff{} is unresolved by these lags."),
    _of_parts(
        Status.UPPER_CUTOFF_UNRESOLVED,
        "The upper cutoff{} is unresolved, and the integral scale with it: the variogram does not "
        "level off within these lags.",
        _by_method(lambda frame: f"Raise {option('max_lag')} if the data allows.", ""),
    ),
    _of_parts(
        Status.EXPONENT_UNRESOLVED,
        "The exponent of the correlation{} is unresolved, or at the end of its range.",
        lambda frame: (
            f"For Hurst exponents from 0.5 up, use {option('correlation', 'tpv_gaussian')}."
            * (frame.kind.correlation.name == "tpv")
        ),
    ),
    Finding(
        Status.ANGLE_UNRESOLVED, "The field is close to isotropic, so the angle is unresolved."
    ),
)
COMMON = (GAUSSIANITY, *MISFIT, *EXTREMES, *TREND, *SEARCH, *CORRELATION, *INTERVALS)
