"""Bootstrap intervals of a GSG fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from xgsg.fitting import replicates
from xgsg.fitting.correlation import LENGTHS
from xgsg.fitting.estimation import METHODS, Estimator, Settings, Values, increment_statistics
from xgsg.fitting.replicates import Bootstrap
from xgsg.fitting.status import Status
from xgsg.statistics.survey import Tables

_POSITIVE = {*LENGTHS, "scale", "scale_by_lag", "smoothness", "anisotropy_ratio"}
_RANGES = {"hurst": (0, 1), "nugget": (0, 1), "anisotropy_ratio": (0, 1)}


def names(settings: Settings) -> tuple[str, ...]:
    """Return the variables that get an interval."""
    whole = ("shape", "scale", "location", *settings.correlation.parameters, "integral_scale")
    return (*whole, "shape_by_lag", "scale_by_lag", "rho", "excess_kurtosis")


def find(
    bootstrap: Bootstrap,
    estimator: Estimator,
    values: Values,
    tables: Tables,
    parts: Sequence[Tables],
) -> Values:
    """Return ``<name>_interval`` for each of `names`, and the status."""
    settings = estimator.settings

    def refit(drawn: Tables) -> Values:
        # A simulated field is too unlike the data for one step from its fit, so it starts afresh.
        own = estimator.afresh(tables | drawn) if bootstrap.kind == "parametric" else estimator
        return own.fit(drawn, values) | increment_statistics(drawn["sums"][own.classes])

    drawn = _tables(bootstrap, estimator, values, tables, parts)
    fits = list(map(refit, islice(drawn, bootstrap.replicates)))
    if not fits:
        return {"status": values["status"] | Status.NO_INTERVAL}
    truth = _truth(settings, values) if bootstrap.kind == "parametric" else None
    found = {}
    for name in names(settings):
        draws = np.array([fit[name] for fit in fits], dtype=float)
        if name == "anisotropy_angle":
            draws = values[name] + (draws - values[name] + 90) % 180 - 90
        if truth is not None:
            draws = _reflected(settings, name, draws, values[name], truth[name])
        found[f"{name}_interval"] = bootstrap.bounds(draws)
    is_missing = np.isnan(found["shape_interval"]).any()
    return found | {"status": values["status"] | Status.NO_INTERVAL * bool(is_missing)}


def _tables(
    bootstrap: Bootstrap,
    estimator: Estimator,
    values: Values,
    tables: Tables,
    parts: Sequence[Tables],
) -> Iterator[Tables]:
    rng, settings = bootstrap.generator(tables), estimator.settings
    if np.isnan(values["shape"]):
        return iter(())
    if bootstrap.kind == "blocks":
        return replicates.from_blocks(parts, rng)
    if bootstrap.kind == "pairs":
        return replicates.from_pairs(estimator.survey, tables, rng)
    plan = settings.plan
    if "sizes" not in METHODS[settings.method].histograms:
        plan = replace(plan, size_lags=())
    return replicates.from_model(
        settings.model(values), plan, estimator.survey, tables["mask"], rng
    )


def _truth(settings: Settings, values: Values) -> Values:
    """Return what each estimate aims at in fields simulated from the fit."""
    model = settings.model(values)
    assert model.correlation is not None
    rho = model.correlation(np.nan_to_num(settings.along_major_axis(values)))
    second, fourth = (model.increment_moment(order, rho=rho) for order in (2, 4))
    return values | {
        "shape_by_lag": values["shape"],
        "scale_by_lag": values["scale"],
        "rho": rho,
        "excess_kurtosis": fourth / second / second - 3,
    }


def _reflected(settings: Settings, name: str, draws: np.ndarray, estimate: Any, truth: Any) -> Any:
    """Take each simulated error off the estimate, which corrects a bias and does not double it."""
    family = settings.family
    if name.startswith("shape"):
        spread = family.spread(estimate) - (family.spread(draws) - family.spread(truth))
        return family.shape(np.maximum(spread, 0))
    if name == "excess_kurtosis":
        return (estimate + 3) * (truth + 3) / (draws + 3) - 3
    if name == "rho":
        return 1 - (1 - estimate) * (1 - truth) / np.maximum(1 - draws, 1e-3 * (1 - truth))
    reflected = estimate * truth / draws if name in _POSITIVE else estimate - (draws - truth)
    return np.clip(reflected, *_RANGES.get(name, (-np.inf, np.inf)))
