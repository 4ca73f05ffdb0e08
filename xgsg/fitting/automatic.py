"""``fit("auto")``: the simplest of several fits that describes each frame."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgsg.errors import call, option
from xgsg.fitting import driver, kinds
from xgsg.fitting.correlation import CorrelationFitter
from xgsg.fitting.findings import NOTICEABLE_MISFIT
from xgsg.fitting.flags import Status
from xgsg.fitting.gsg.families import FAMILIES
from xgsg.fitting.kinds import AUTO, ModelKind
from xgsg.fitting.options import Options
from xgsg.statistics.results import flag_variable, labels
from xgsg.statistics.sample import Sample
from xgsg.units import describe

# A richer model must lower the excess misfit by this much to displace a simpler one.
_MARGIN = 0.01
# The correlations to try, the simplest first: a name, and whether with a nugget and anisotropy.
_CORRELATIONS = (
    ("exponential", False, False),
    ("gaussian", False, False),
    ("spherical", False, False),
    ("matern", False, False),
    ("exponential", False, True),
    ("matern", True, True),
)


def fit_automatically(
    sample: Sample, options: Options, is_correlation_given: bool, pairs: Mapping[str, Any]
) -> xr.Dataset:
    """Fit every candidate, and keep for each frame the simplest that describes it.

    That is the first whose ``excess_misfit`` is too small to notice, or within a margin of the
    least of all. The result has the variables of every candidate, NaN where another was chosen.
    """
    wanted = list(_candidates(options, is_correlation_given))
    # The simplest needs no more than any fit does, so what it refuses is the caller's mistake.
    suited = [(0, kinds.choose(wanted[0][1]))]
    suited += [(tier, kind) for tier, each in wanted[1:] if (kind := _suited(each, sample, pairs))]
    tiers, candidates = zip(*suited, strict=True)
    fits = [driver.run(kind, sample, pairs) for kind in candidates]
    misfit, excess = (
        xr.Variable.concat([fit[name].variable for fit in fits], "candidate").transpose(
            ..., "candidate"
        )
        for name in ("misfit", "excess_misfit")
    )
    rank = xr.apply_ufunc(
        partial(_ranks, np.array(tiers)),
        excess,
        input_core_dims=[["candidate"]],
        output_core_dims=[["candidate"]],
        dask="parallelized",
        output_dtypes=[np.int32],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    found = _chosen(fits, [kind.name for kind in candidates], rank.argmin("candidate"))
    found.coords["candidate"] = labels(
        "candidate", list(map(_name, candidates)), "model, the simplest first"
    )
    for name, variable, long_name in (
        ("candidate_rank", rank, "1 for the chosen model, then the others from the closest"),
        ("candidate_misfit", misfit, "misfit of the candidate"),
        ("candidate_excess_misfit", excess, "excess misfit of the candidate"),
    ):
        found[name] = variable.dims, variable.data, describe(long_name, "1")
    attrs = {
        name: each for name, each in fits[0].attrs.items() if name not in ("method", "correlation")
    }
    return found.assign_attrs(attrs | {"xgsg_result": "auto_fit", "model": AUTO})


def refuse(**given: Any) -> None:
    """Refuse the keywords of a fit that depend on its model, where they are given."""
    for name in (name for name, value in given.items() if value):
        raise ValueError(
            f"{call('fit', AUTO)} takes no {option(name)}, since that depends on the model. Let it "
            "choose first, then fit the model that its summary names."
        )


def _candidates(options: Options, is_correlation_given: bool) -> Iterator[tuple[int, Options]]:
    """Yield the tier and the options of each candidate. Those of one tier are equally simple."""
    given, seed = options.correlation, options.seed
    fitters = [
        CorrelationFitter.of(name, nugget or given.nugget, anisotropic or given.anisotropic)
        for name, nugget, anisotropic in _CORRELATIONS
    ]
    fitters = [given] if is_correlation_given else list(dict.fromkeys(fitters))
    tiers = [[Options("gaussian", None, fitter)] for fitter in fitters]
    # Moments scatter too much under heavy tails to tell the families apart.
    tiers.append([Options(family, "pairwise", fitters[0]) for family in FAMILIES])
    tiers += [[Options("lognormal", None, fitter)] for fitter in fitters[1:]]
    tiers.append([Options("gmix", None, fitters[0], seed=seed)])
    own = CorrelationFitter.of(kinds.find("filtered").default_correlation)
    tiers.append(
        [Options("filtered", None, replace(given, nugget=False) if is_correlation_given else own)]
    )
    return ((tier, each) for tier, members in enumerate(tiers) for each in members)


def _suited(options: Options, sample: Sample, pairs: Mapping[str, Any]) -> ModelKind | None:
    """Return a candidate's kind, or None if it refuses the sample's layout or the pairs."""
    try:
        kind = kinds.choose(options)
        kind.adapted(sample).plan(sample, pairs)
    except ValueError:
        return None
    return kind


def _name(kind: ModelKind) -> str:
    extras = ["nugget"] * kind.correlation.nugget + ["anisotropic"] * kind.correlation.anisotropic
    return ", ".join([kind.model_name, kind.correlation.name, *extras])


def _ranks(tiers: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Return 1 for the chosen candidate, and then the others' places by their excess misfit."""
    # Rounding keeps the last digits, which depend on the chunks, from breaking a tie.
    excess = np.where(np.isnan(excess), np.inf, excess.round(6))
    enough = np.maximum(excess.min(axis=-1, keepdims=True) + _MARGIN, NOTICEABLE_MISFIT)
    rivals = np.where(
        tiers == tiers[np.argmax(excess <= enough, -1, keepdims=True)], excess, np.inf
    )
    chosen = np.argmax(rivals <= rivals.min(axis=-1, keepdims=True) + _MARGIN, -1, keepdims=True)
    order = np.where(np.arange(tiers.size) == chosen, -1, excess)
    return (order.argsort(stable=True).argsort() + 1).astype(np.int32)


def _chosen(fits: Sequence[xr.Dataset], names: Sequence[str], choice: xr.Variable) -> xr.Dataset:
    """Return each frame's values from the fit that is chosen for it.

    Where a kind's variable has other dimensions than one of the same name before it, it is kept as
    ``<kind>_<name>``, which the reader of fits knows.
    """
    sources: dict[Hashable, dict[int, xr.Variable]] = {}
    for place, (fit, kind) in enumerate(zip(fits, names, strict=True)):
        for name, variable in fit.data_vars.variables.items():
            is_unlike = any(each.sizes != variable.sizes for each in sources.get(name, {}).values())
            sources.setdefault(f"{kind}_{name}" if is_unlike else name, {})[place] = variable
    coords = {name: each for fit in fits for name, each in fit.coords.variables.items()}
    found = xr.Dataset({name: _picked(choice, each) for name, each in sources.items()}, coords)
    found["status"].attrs.update(flag_variable("", Status).attrs)
    return found


def _picked(choice: xr.Variable, variables: Mapping[int, xr.Variable]) -> xr.Variable:
    first = next(iter(variables.values()))
    # What does not depend on the direction goes with the choice for the first.
    choice = choice.isel({dim: 0 for dim in choice.dims if dim not in first.dims})
    picked = xr.apply_ufunc(
        partial(_pick, tuple(variables)),
        *variables.values(),
        choice,
        dask="parallelized",
        output_dtypes=[first.dtype],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    return first.copy(data=picked.data)


def _pick(places: Sequence[int], *arrays: np.ndarray) -> np.ndarray:
    *values, choice = arrays
    blank = np.array(np.nan if values[0].dtype.kind == "f" else 0, values[0].dtype)
    return np.select([choice == place for place in places], values, blank)
