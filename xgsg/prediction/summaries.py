"""Predictions and cross-validations in plain words."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy import special

from xgsg.errors import call, option
from xgsg.fitting.prose import bullets, columns
from xgsg.prediction.status import FAILURES, PredictionStatus, explain
from xgsg.units import unit_of

# An interval holds if it misses its level by no more than so many standard errors, or if the odds
# of being inside it are within a factor of those that it claims.
_ERRORS, _ODDS = 3.0, 1.33
_FEWEST_FOLDS = 20


def summarise(result: xr.Dataset) -> str:
    """Return the summary of either result. A lazy one is reduced without being held in memory."""
    lines = _of_validation(result) if "coverage" in result else _of_prediction(result)
    return "\n".join(lines)


def _figures(result: xr.Dataset, **more: xr.DataArray) -> xr.Dataset:
    """Count the values that have each flag, and compute other figures in the same pass."""
    # A masked cell has no flags.
    status = result["status"].fillna(0).astype(np.int32)
    counts = {str(flag.name): (status & flag.value > 0).sum() for flag in PredictionStatus}
    counts["failed"] = (status & FAILURES.value > 0).sum()
    return xr.Dataset({name: each.variable for name, each in (counts | more).items()}).compute()


def _cautions(figures: xr.Dataset) -> list[str]:
    counts = {flag: int(figures[flag.name]) for flag in PredictionStatus}
    return [
        f"{count:,} value{'s' * (count > 1)} {'not predicted' if flag & FAILURES else 'flagged'} "
        f"({str(flag.name).lower()}). {explain(flag)}"
        for flag, count in counts.items()
        if count
    ]


def _sized(value: xr.DataArray | float, unit: str | None) -> str:
    return f"{float(value):.3g} {'' if unit in (None, '1') else unit}".rstrip()


def _of_prediction(result: xr.Dataset) -> list[str]:
    spread, unit = result["std"], unit_of(result["std"])
    figures = _figures(
        result,
        known=(spread == 0).sum(),
        predicted=(spread > 0).sum(),
        total=spread.sum(),
        least=spread.where(spread > 0, np.inf).min(),
        most=spread.fillna(0).max(),
    )
    rows = [[name, f"{int(figures[name]):,}"] for name in ("known", "predicted", "failed")]
    if count := int(figures["predicted"]):
        span = f"{float(figures['least']):.3g} to {_sized(figures['most'], unit)}"
        rows.append(["std", f"{_sized(figures['total'] / count, unit)} on average, from {span}"])
    remark = (
        f"The spread is the model's, with its parameters taken as known. {call('cross_validate')} "
        "tells whether it holds for these data."
    )
    return [
        f"Prediction of {result.attrs.get('source_name', 'values')}",
        " x ".join(f"{size:,} along {dim}" for dim, size in spread.sizes.items()) or "One value",
        "",
        *columns(rows),
        *bullets("Found", [remark] * bool(count)),
        *bullets("Take care", _cautions(figures)),
    ]


def pooled_coverage(result: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the coverage of all frames together, and the number of folds behind it."""
    count = result["count"].sum()
    covered = (result["coverage"] * result["count"]).sum(result["count"].dims)
    # The values of one fold err together, so each fold counts as one trial.
    return covered / count.where(count > 0), count / result.attrs.get("fold_size", 1)


def tolerated(levels: np.ndarray, folds: float) -> np.ndarray:
    """Return the least and the greatest coverage with which intervals still hold."""
    sides = np.array([[-1], [1]])
    by_chance = levels + sides * _ERRORS * np.sqrt(levels * (1 - levels) / max(folds, 1))
    by_odds = special.expit(special.logit(levels) + sides * math.log(_ODDS))
    return np.clip(sides * np.maximum(sides * by_chance, sides * by_odds), 0, 1)


def _of_validation(result: xr.Dataset) -> list[str]:
    result = result if "level" in result.dims else result.expand_dims("level")
    coverage, folds = pooled_coverage(result)
    counts, unit = result["count"], unit_of(result["rmse"])
    sums = {name: (result[name] * counts).sum() for name in ("bias", "crps")}
    sums |= {"squares": (result["rmse"] ** 2 * counts).sum(), "count": counts.sum()}
    figures = _figures(result, coverage=coverage, folds=folds, **sums)
    count, frames = int(figures["count"]), f" in {counts.size} frames" * (counts.size > 1)
    lines = [
        f"Cross-validation of {result.attrs.get('source_name', 'values')}",
        f"{count:,} values tested{frames}, leaving out {result.attrs.get('left_out', 'data')}",
    ]
    if not count:
        return lines + bullets("Take care", ["Nothing could be tested.", *_cautions(figures)])
    levels, found = result["level"].values, figures["coverage"].values
    rows = [
        ["bias", _sized(figures["bias"] / count, unit)],
        ["rmse", _sized(math.sqrt(figures["squares"] / count), unit)],
        ["crps", _sized(figures["crps"] / count, unit)],
        *(
            [f"{100 * p:g}% interval", f"covers {c:.1%}"]
            for p, c in zip(levels, found, strict=True)
        ),
    ]
    doubts = list(_doubts(levels, found, float(figures["folds"])))
    verdict = ["The intervals hold: each covers about as often as it claims."] * (not doubts)
    lines += ["", *columns(rows), *bullets("Found", verdict)]
    return lines + bullets("Take care", doubts + _cautions(figures))


def _doubts(levels: np.ndarray, found: np.ndarray, folds: float) -> Iterator[str]:
    low, high = tolerated(levels, folds)
    faults = {"too narrow": levels[found < low], "too wide": levels[found > high]}
    said = [
        f"{fault} at {', '.join(f'{100 * level:g}%' for level in own)}"
        for fault, own in faults.items()
        if own.size
    ]
    if said:
        yield (
            f"The intervals do not hold: they are {', and '.join(said)}. Try another model, such "
            f"as {call('fit', 'filtered')} for a surface whose roughness varies, or give the "
            f"measurement error as {option('noise')}."
        )
    elif folds < _FEWEST_FOLDS:
        yield f"About {folds:.0f} folds are too few to tell whether the intervals hold."
