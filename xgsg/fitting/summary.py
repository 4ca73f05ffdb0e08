"""A result in plain words."""

from collections.abc import Iterator
from importlib import import_module

import numpy as np
import xarray as xr

from xgsg.display import Summary
from xgsg.fitting import result, stationarity
from xgsg.fitting.findings import UNFITTED, Finding
from xgsg.fitting.flags import NOT_FITTED, Caution
from xgsg.fitting.frames import Frames
from xgsg.fitting.prose import bullets, columns, which

# These may be larger than memory, so their summaries compute only what they need.
_FIELDS = ("prediction", "cross_validation")
# For each result that is not a fit, the module whose `summarise` gives its summary.
_MODULES = {
    "mean_error": "xgsg.prediction.means",
    "spectrum": "xgsg.fitting.spectrum_summary",
    "correlation_ranking": "xgsg.fitting.ranking",
    "check": "xgsg.fitting.check_summary",
    "comparison": "xgsg.fitting.comparison_summary",
    "cross_fit": "xgsg.conductivity.cross_summary",
    **dict.fromkeys(_FIELDS, "xgsg.prediction.summaries"),
}
_ODD_RATIO, _FEWEST_FRAMES = 4, 3


def summary(fit: xr.Dataset) -> str:
    """Say in plain words what a result found, what to distrust, and what to try next.

    For several frames it gives the median and range of each parameter, and the frames that each
    finding applies to. A lazy result is computed, so call ``compute()`` first to keep it.

    Examples
    --------
    >>> truth = xgsg.GSG(xgsg.Lognormal(1.6), correlation=xgsg.Exponential(4))
    >>> field = xgsg.simulate(truth, {"y": 100, "x": 100}, seed=0)
    >>> print(field.gsg.fit(steps=[1, 2, 4, 8]).gsg.summary())
    GSG fit of ...
    10,000 values; 4 lags over y and x, 1 to 8
    ...
    """
    if (name := result.require(fit, "fit", *_MODULES)) != "fit":
        summarise = import_module(_MODULES[name]).summarise
        return Summary(summarise(fit if name in _FIELDS else fit.compute()))
    if "lag" not in fit.dims:
        raise ValueError("A summary needs the lags. Summarise the fit before selecting one.")
    if "component" in fit.coords and "component" not in fit.dims:
        raise ValueError("A summary needs all the components. Summarise before selecting one.")
    fit = result.migrated(fit.compute())
    with np.errstate(all="ignore"):
        groups = result.groups(fit)
        windows = list(stationarity.sentences(fit, groups))
        parts = [_of_frames(fit, f, windows * (len(groups) == 1)) for _, f in groups]
    if windows and len(groups) > 1:
        parts.append("\n".join(bullets("Windows", windows)[1:]))
    return Summary("\n\n".join([*parts, *_ranking(fit)]))


def _of_frames(fit: xr.Dataset, frames: Frames, windows: list[str]) -> str:
    kind, source = frames.kind, fit.attrs.get("source_name", "values")
    title = f"{kind.title} fit of {source}: {', '.join(kind.details)}".removesuffix(": ")
    lines = [title, _extent(fit, frames), "", *columns(list(_table(frames)))]
    said: dict[tuple[bool, Finding, str], tuple[str, list[str]]] = {}
    for place, label in enumerate(frames.labels):
        frame = frames.at(place)
        for finding in UNFITTED if frame.has(NOT_FITTED) else kind.findings:
            if text := finding.words(frame):
                # A remark may have several forms, which its first words tell apart.
                form = "" if finding.flag else " ".join(text.split()[:3])
                said.setdefault((bool(finding.flag), finding, form), (text, []))[1].append(label)
    count = len(frames.labels)
    found, cautions = (
        [which(labels, count) + text for key, (text, labels) in said.items() if key[0] == wanted]
        for wanted in (False, True)
    )
    # Windows that differ are what a map is for, and not artefacts to drop.
    odd = () if windows else _odd_frames(frames)
    lines += bullets("Found", [*windows, *found, *odd]) + bullets("Take care", cautions)
    return "\n".join(lines)


def _ranking(fit: xr.Dataset) -> Iterator[str]:
    """Yield the table of an automatic fit's candidates: of one frame, or medians over several."""
    if "candidate" not in fit.dims or fit["candidate_misfit"].isnull().all():
        return
    names = ("candidate_rank", "candidate_excess_misfit", "candidate_misfit")
    known = fit["candidate_misfit"].notnull().any("candidate")
    table = fit[list(names)].where(known).to_dataframe()[list(names)]
    wins = (table["candidate_rank"] == 1).groupby("candidate").sum()
    medians = table.groupby("candidate").median().assign(wins=-wins)
    lines = [["model, correlation", "excess misfit", "misfit", ""]]
    for name, (_, *misfits, _) in medians.sort_values(["wins", "candidate_rank"]).iterrows():
        chosen = "chosen" + f" in {wins[name]} of {known.size}" * (known.size > 1)
        figures = ["no fit" if np.isnan(each) else f"{each:.1%}" for each in misfits]
        lines.append([str(name), *figures, chosen * bool(wins[name])])
    heading = "Ranking: the simplest model that describes the increments, then the closest"
    yield "\n".join([heading, *columns(lines)])


def _extent(fit: xr.Dataset, frames: Frames) -> str:
    lags, count = frames.lags, len(frames.labels)
    cells = f"{frames['count'].max():,} values"
    if count > 1:
        along = " and ".join(map(str, result.frame_dims(fit)))
        cells = f"{count} fits along {along}, each of up to {cells}"
    elif fit["status"].size > 1:
        cells = f"At {frames.labels[0]}: {cells}"
    span = f"{lags[0]:.4g} to {lags[-1]:.4g}" if lags.size > 1 else f"{lags[0]:.4g}"
    over = f" over {' and '.join(dims)}" if (dims := fit.attrs.get("lag_dims", "").split()) else ""
    return f"{cells}; {lags.size} lag{'s' * (lags.size > 1)}{over}, {span}{frames.unit('lag')}"


def _table(frames: Frames) -> Iterator[tuple[str, str]]:
    """Yield a row for each parameter, or for each of its components."""
    for name in frames.kind.parameters:
        if frames[name].ndim == 1:
            yield name, _entry(frames, name, ())
        for place in range(frames[name].shape[1]) if frames[name].ndim > 1 else ():
            # A fit that chooses its number of components has room for more.
            needed = place + 1 + name.startswith("indicator_")
            if needed <= max(np.max(frames.values.get("component_count", needed)), 2):
                yield f"{name} {chr(ord('A') + place)}", _entry(frames, name, (place,))


def _entry(frames: Frames, name: str, place: tuple[int, ...]) -> str:
    values, unit = frames[name][:, *place], frames.unit(name)
    if not (known := values[values == values]).size:
        return "not estimated"
    if name == "location":
        # The mean of detrended values is zero but for rounding.
        known = np.where(known**2 < 1e-20 * np.nanmedian(frames["variance"]), 0.0, known)
    text = f"{known[0]:.4g}{unit}"
    if name in frames.kind.options.fixed:
        return f"{text}  (fixed)"
    if known.size > 1:
        return f"median {np.median(known):.4g}{unit}, from {known.min():.4g} to {known.max():.4g}"
    if values.size > 1:
        return f"{text}, in the one frame that has it"
    if "interval" in frames.recipe and f"{name}_interval" in frames:
        low, high = frames[f"{name}_interval"][0, *place]
        level = f"{100 * frames.recipe['confidence']:g}% {frames.recipe['interval']} interval"
        doubt = "; see below" * bool(frames.has(Caution.NARROW_INTERVAL)[0])
        text += f"  ({level} {low:.4g} to {high:.4g}{doubt})"
    return text


def relative_spread(variance: np.ndarray) -> np.ndarray:
    """Return each frame's standard deviation over the median of all frames'.

    A fit does not store it, since the fit of one frame must not wait for the others.
    """
    usable = np.sqrt(variance[variance > 0])
    return np.sqrt(variance) / (np.median(usable) if usable.size >= _FEWEST_FRAMES else np.nan)


def _odd_frames(frames: Frames) -> Iterator[str]:
    ratios = relative_spread(frames["variance"])
    odd = np.flatnonzero(
        (ratios > _ODD_RATIO) | ((ratios < 1 / _ODD_RATIO) & (ratios > 0))
    ).tolist()
    if odd:
        yield (
            f"{which([frames.labels[place] for place in odd], ratios.size)}The frame is unlike the "
            f"others: its values spread {ratios[odd[0]]:.3g} times as widely as the median "
            "frame's. Look at it; if it is an artefact, drop it."
        )
