"""A comparison of models in plain words."""

from collections import Counter

import numpy as np
import xarray as xr

from xgsg.fitting import result
from xgsg.fitting.comparison import UNDECIDED
from xgsg.fitting.flags import Status, names_of
from xgsg.fitting.prose import bullets, columns


def summarise(comparison: xr.Dataset) -> str:
    """Return the divergences of one frame with their errors, or the choices made in several."""
    if "model" not in comparison.dims:
        raise ValueError("A summary needs the models. Select them with a list: sel(model=[...]).")
    title = f"Comparison of models for {comparison.attrs.get('source_name', 'values')}"
    dims, shape = comparison["status"].dims, comparison["status"].shape
    frames = [comparison.isel(dict(zip(dims, index, strict=True))) for index in np.ndindex(shape)]
    if len(frames) == 1:
        return "\n".join([title, *_of_one(frames[0])])
    wins = Counter(_choice(frame) for frame in frames).most_common()
    lines = [title, f"{len(frames)} frames along {' and '.join(map(str, dims))}"]
    return "\n".join(lines + bullets("Best model", (f"{name}: {count}" for name, count in wins)))


def _choice(frame: xr.Dataset) -> str:
    best, models = frame["best"].item(), frame["model"].values
    if not (isinstance(best, str) and best):
        reasons = names_of(Status(int(result.integers(frame["status"]))))
        return f"nothing could be compared ({', '.join(reasons)})"
    contenders = models[frame["contender"].values == 1] if "contender" in frame else []
    return f"{UNDECIDED} between {' and '.join(contenders)}" if len(contenders) > 1 else best


def _of_one(frame: xr.Dataset) -> list[str]:
    lines, choice = [f"Best model: {_choice(frame)}"], _choice(frame)
    if frame["kl_pairs"].isnull().all():
        return lines
    table = [["model", "pairs", "standard error", "values", "increments (median)", "shape"]]
    increments = (
        frame["kl_increments"].transpose("model", ...).values.reshape(frame.sizes["model"], -1)
    )
    for place, model in enumerate(frame["model"].values):
        own, known = frame.isel(model=place), increments[place][~np.isnan(increments[place])]
        typical = np.median(known) if known.size else np.nan
        cells = (
            own["kl_pairs"],
            own["kl_pairs_error"] or np.nan,
            own["kl_marginal"],
            typical,
            own["shape"],
        )
        table.append([model, *("-" if np.isnan(cell) else f"{float(cell):.4g}" for cell in cells)])
    found = [
        "These are Kullback-Leibler divergences in nats, so smaller is better. The choice rests on "
        "the pairs, and falls on the simplest model that no other beats beyond noise. The standard "
        "error is that of the difference from the chosen model, which may still fit badly."
    ]
    cautions = []
    if choice.startswith(UNDECIDED):
        cautions.append(
            f"The choice is {choice}: their difference is within its error. More data, or a "
            "frame that is more uniform, would tell them apart."
        )
    if result.integers(frame["status"]) & int(Status.NOT_CONVERGED):
        cautions.append("The search for the best model's parameters did not settle.")
    return [*lines, "", *columns(table), *bullets("Found", found), *bullets("Take care", cautions)]
