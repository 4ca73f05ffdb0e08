"""Whether the windows of a map differ by more than sampling would explain.

Fields the size of one window are simulated from the most typical window's model, and fitted as the
windows were. That gives the spread that sampling alone puts on each quantity. A *spread* is the
mean distance from the median, with outliers reined in.
"""

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import xarray as xr

from xgsg.errors import call
from xgsg.fitting import driver, result
from xgsg.fitting.frames import Frames
from xgsg.simulation import simulate
from xgsg.statistics.sample import Sample
from xgsg.statistics.splitting import WINDOWS_ATTRIBUTE

_LEVEL, _DRAWS = 0.05, 2000
# The typical window's model is itself only an estimate, and may be of the wrong form.
_MARGIN = 1.25
# It also lacks the waves that are longer than a window. The margin grows by this much times their
# share of the variance.
_LONG_WAVES = 2.0
_FEWEST_TWINS, _MOST_TWINS, _TWIN_CELLS, _LARGEST_WINDOW = 24, 96, 2**21, 2**20
# Windows with fewer values than this share of the fullest ones' have more error, and are left out.
_FULL = 0.8
_FEWEST_LEVELLED = 8
# A window cannot see the long waves that move its mean, so its model does not have them.
_UNTESTED = ("location", "component_mean", "anisotropy_ratio", "anisotropy_angle")
_OF_LAGS = ("steps", "lags", "lag_edges", "max_lag", "direction", "tolerance", "exclude")


@dataclass(frozen=True)
class Spread:
    """How many times as widely a quantity spreads as sampling makes it, and what that rules out."""

    name: str
    ratio: float
    is_beyond_sampling: bool
    is_beyond_long_waves: bool


class UntestableError(ValueError):
    """The windows cannot be compared; the message says why."""


def sentences(fit: xr.Dataset, groups: Sequence[tuple[np.ndarray, Frames]]) -> Iterator[str]:
    """Yield what the summary of a map says of its windows, and nothing for other fits.

    Where the `groups` have different models, the windows with the commonest are compared.
    """
    record = json.loads(fit.attrs.get(WINDOWS_ATTRIBUTE, "{}"))
    if prod(fit.sizes.get(dim, 1) for dim in record.get("stride", ())) < 2:
        return
    try:
        found = spreads(fit, *max(groups, key=lambda group: group[0].size))
    except UntestableError as reason:
        yield f"The windows were not tested against each other: {reason}"
        return
    yield _conclusion(sorted(found, key=lambda each: -each.ratio))


def _conclusion(found: Sequence[Spread]) -> str:
    if wide := [each for each in found if each.is_beyond_long_waves]:
        return (
            "The windows differ by more than sampling would explain, so one model does not hold "
            f"everywhere. {_listed(wide)}"
        )
    if wide := [each for each in found if each.is_beyond_sampling]:
        return (
            f"It is undecided whether one model holds everywhere. {_listed(wide)} But the windows' "
            "means differ too, and a stationary field with waves longer than a window can do both. "
            f"Larger windows, or {call('detrend')}, leave less to such waves."
        )
    return (
        "Sampling alone can explain the spread between the windows, so a pattern in the map "
        "may be chance. One fit of the whole frame would be more precise."
    )


def _listed(wide: Sequence[Spread]) -> str:
    ratios = ", ".join(f"{each.name} {each.ratio:.1f} times" for each in wide)
    return f"Against fields simulated from a typical window, the spread is: {ratios} as wide."


def spreads(fit: xr.Dataset, places: np.ndarray, frames: Frames) -> list[Spread]:
    """Compare the windows at some places of a computed map."""
    record = json.loads(fit.attrs[WINDOWS_ATTRIBUTE])
    sets = _sets(fit, record["stride"])[places]
    counts = frames["count"]
    is_used = (
        counts >= _FULL * np.quantile(counts[counts > 0], 0.75) if counts.any() else counts > 0
    )
    quantities = {name: each[is_used] for name, each in _quantities(frames).items()}
    apart = _disjoint_share(fit, record) * is_used.sum()
    if apart < 2 or np.bincount(sets[is_used]).max() < 2:
        raise UntestableError("too few are both apart and nearly full.")
    lifts, share = _lifts(frames, is_used, sets[is_used])
    distances = {
        name: _distances(_levelled(each, lifts, sets[is_used]), sets[is_used])
        for name, each in quantities.items()
    }
    twins = _quantities(_twins(fit, record, _typical(frames, is_used, quantities)))
    level = _LEVEL / len(distances)
    found = [
        _compared(name, each, twins[name], apart, level, share) for name, each in distances.items()
    ]
    if not any(found):
        raise UntestableError("too few have estimates.")
    return [each for each in found if each is not None]


def _compared(
    name: str, observed: np.ndarray, twins: np.ndarray, apart: float, level: float, share: float
) -> Spread | None:
    """Weigh the windows' distances against the twins', allowing for the error of both spreads."""
    simulated = _distances(twins, np.zeros(len(twins), np.int64))
    observed, simulated = observed[observed == observed], simulated[simulated == simulated]
    if observed.size < 2 or simulated.size < _FEWEST_TWINS / 2:
        return None
    if not 0 < (cap := 3 * np.quantile(simulated, 0.9, method="lower")) < np.inf:
        return None
    simulated, rng = np.minimum(simulated, cap), np.random.default_rng(0)
    counts = int(min(apart, observed.size, 256)), simulated.size
    ours, theirs = (rng.choice(simulated, (_DRAWS, count)).mean(axis=1) for count in counts)
    chance = np.nanquantile(ours / theirs, 1 - level)
    reined = np.minimum(observed, cap).mean() / simulated.mean()
    whole = observed[observed < np.inf].mean() / simulated.mean()
    return Spread(
        name,
        float(np.fmax(whole, reined)),
        is_beyond_sampling=bool(reined > _MARGIN * chance),
        is_beyond_long_waves=bool(reined > (_MARGIN + _LONG_WAVES * share) * chance),
    )


def _sets(fit: xr.Dataset, strides: Mapping[str, int]) -> np.ndarray:
    """Number the frames so that the windows of one map, as of one time, have one number."""
    shape = [1 if dim in strides else size for dim, size in fit["status"].sizes.items()]
    return np.broadcast_to(np.arange(prod(shape)).reshape(shape), fit["status"].shape).ravel()


def _disjoint_share(fit: xr.Dataset, record: Mapping[str, Mapping[str, int]]) -> float:
    """Return the share of the windows that would cover the same cells without overlapping."""
    share = 1.0
    for dim, stride in record["stride"].items():
        count = fit.sizes.get(dim, 1)
        share *= (1 + (count - 1) * min(stride / record["cells"][dim], 1)) / count
    return share


def _quantities(frames: Frames) -> dict[str, np.ndarray]:
    """Return what is compared, as a row for each window, on scales where errors are alike."""
    kind, shortest = frames.kind, (frames["pairs"] > 0).any(axis=0).argmax()
    found = {"roughness": np.log(frames["gamma"][:, shortest]) / 2}
    for name in kind.parameters:
        is_repeat = name == "integral_scale" and kind.correlation.parameters == ("length_scale",)
        if not (name in _UNTESTED or name in kind.options.fixed or is_repeat):
            found[name] = np.log(frames[name]) if name in kind.positive else frames[name]
    if "anisotropy_ratio" in frames:
        # As a vector, a weak anisotropy is near every other weak one, whatever their angles.
        turn = np.radians(2 * frames["anisotropy_angle"])
        vectors = np.log(frames["anisotropy_ratio"]) * np.array([np.cos(turn), np.sin(turn)])
        found["anisotropy"] = np.moveaxis(vectors, 0, -1)
    return {name: each.reshape(len(each), -1) for name, each in found.items()}


def _lifts(frames: Frames, is_used: np.ndarray, sets: np.ndarray) -> tuple[np.ndarray, float]:
    """Return how far each window's mean lies from its frame's, and that share of the variance."""
    squares = _centred(frames["mean"][is_used], sets) ** 2
    lifts = np.zeros(len(sets))
    for number in np.unique(sets):
        own = sets == number
        lifts[own] = squares[own] / np.median(frames["variance"][is_used][own])
    lifts = np.nan_to_num(lifts, posinf=0)
    return np.log1p(lifts), float(np.mean(lifts) / (1 + np.mean(lifts))) if lifts.size else 0.0


def _centred(values: np.ndarray, sets: np.ndarray) -> np.ndarray:
    return values - (np.bincount(sets, values) / np.bincount(sets))[sets]


def _levelled(rows: np.ndarray, lifts: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """Take out what follows from a window's distance from the mean.

    A stationary product U G is rough where G is far from zero, which one window cannot know.
    """
    is_known = np.isfinite(rows).all(axis=1)
    if is_known.sum() < _FEWEST_LEVELLED:
        return rows
    x = _centred(lifts[is_known], sets[is_known])
    return rows - np.outer(lifts, np.nan_to_num(x @ rows[is_known] / (x @ x)))


def _distances(rows: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """Return each row's distance from the median of its set; NaN if it has no value."""
    distances, is_known = np.full(len(rows), np.nan), (rows == rows).all(axis=1)
    for number in np.unique(sets[is_known]):
        own = is_known & (sets == number)
        steps = np.nan_to_num(rows[own] - np.median(rows[own], axis=0), posinf=np.inf)
        distances[own] = np.linalg.norm(steps, axis=1)
    return distances


def _typical(frames: Frames, is_used: np.ndarray, quantities: Mapping[str, np.ndarray]) -> Frames:
    """Return the window that is nearest the median in every quantity, of those with a model."""
    together = np.zeros(is_used.sum(), np.int64)
    ranks = [_distances(each, together).argsort().argsort() for each in quantities.values()]
    for place in np.flatnonzero(is_used)[np.sum(ranks, axis=0).argsort()]:
        try:
            if frames.at(place).model().is_spatial:
                return frames.at(place)
        except ValueError:
            continue
    raise UntestableError("none has a model that can be simulated.")


def _twins(fit: xr.Dataset, record: Mapping[str, Mapping[str, float]], typical: Frames) -> Frames:
    """Fit fields of a window's model, each with the window's cells and as many of them missing."""
    dims = fit.attrs["lag_dims"].split()
    if not set(dims) <= set(record["cells"]):
        raise UntestableError("their samples are scattered.")
    sizes = {dim: int(record["cells"][dim]) for dim in dims}
    if (cells := prod(sizes.values())) > _LARGEST_WINDOW:
        raise UntestableError("they are too large to simulate quickly. Compare their intervals.")
    spacings = record.get("spacing") or dict.fromkeys(dims, typical.lags[0])
    # The unit only keeps names such as "lon" from being read as degrees.
    coords = {
        dim: xr.DataArray(np.arange(size) * spacings[dim], dims=dim, attrs={"units": "m"})
        for dim, size in sizes.items()
    }
    count = int(np.clip(_TWIN_CELLS // cells, _FEWEST_TWINS, _MOST_TWINS))
    given = json.loads(fit.attrs.get("pair_keywords", "{}"))
    pairs = {name: given[name] for name in _OF_LAGS if name in given} | {"dims": dims}
    if isinstance(pairs.get("direction"), list):
        pairs["direction"] = pairs["direction"][0]
    share = typical["count"] / prod(record["cells"].values())
    try:
        with warnings.catch_warnings(action="ignore"):
            fields = simulate(typical.model(), coords, realizations=count, seed=0).compute()
            fields = fields.where(np.random.default_rng(0).random(fields.shape) < share)
            fitted = driver.run(typical.kind, Sample.of(fields, pairs), pairs)
    except ValueError as error:
        raise UntestableError(f"a typical one cannot be simulated. {error}") from error
    return result.groups(fitted)[0][1]
