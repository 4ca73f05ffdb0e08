"""Which model describes the data best."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xgsg.errors import unknown
from xgsg.fitting import likelihoods
from xgsg.fitting.candidates import Mixture, Subordinated
from xgsg.fitting.estimation import Values, is_scant, why_unfit
from xgsg.fitting.families import FAMILIES, Family, as_family
from xgsg.fitting.gsg import EACH, stack_directions
from xgsg.fitting.likelihood_methods import head_tables
from xgsg.fitting.optimiser import Optimum
from xgsg.fitting.replicates import BLOCKS
from xgsg.fitting.status import FEW, Status
from xgsg.geometry.keywords import PairKeywords
from xgsg.statistics import survey
from xgsg.statistics.moments import counted
from xgsg.statistics.results import Variable, flag_variable, labels, pair_variables
from xgsg.statistics.sample import Sample
from xgsg.statistics.survey import Plan, Survey, Tables

MODELS = (*FAMILIES, "gaussian", "gmix")
_SIZE_OFFSETS = 16
# A richer model must gain this many standard errors, and this many nats: the probabilities of
# the bins are no more exact than that.
_STANDARD_ERRORS, _LEAST_GAIN = 3.0, 1e-4
_BY_MODEL = (*EACH, "model")
_VARIABLES = {
    "best": Variable("the simplest model that no other beats beyond noise", None, EACH, np.int32),
    "kl_pairs": Variable("divergence of pairs at the shortest lag", "1", _BY_MODEL),
    "kl_pairs_error": Variable("standard error of kl_pairs less the best's", "1", _BY_MODEL),
    "kl_marginal": Variable("divergence of the values", "1", _BY_MODEL),
    "kl_increments": Variable("divergence of the increments", "1", (*_BY_MODEL, "lag")),
    "shape": Variable("shape of the subordinator, from the pairs", "1", _BY_MODEL),
    "status": flag_variable("what to distrust in the comparison", Status, EACH),
}


def compare(
    array: xr.DataArray, models: Sequence[Any] = MODELS, **pairs: Unpack[PairKeywords]
) -> xr.Dataset:
    r"""Weigh the subordinators, the Gaussian and GMIX against each other, frame by frame.

    Each is judged by the Kullback-Leibler divergence :math:`\sum p \ln(p/q)` of the sample's bin
    frequencies p from the model's q (Siena et al. 2020). Smaller is better.

    The choice rests on pairs at the shortest lag. The histogram of the values of one correlated
    field is lumpy by chance, and would favour whichever model has most parameters.

    Parameters
    ----------
    models
        Names, and any positive SciPy distributions to try as subordinators.
    **pairs
        Which pairs to use, as for `moments`.

    Returns
    -------
    xarray.Dataset
        Along ``model``: ``kl_marginal``, of its best fit to the values; ``kl_pairs``, of its best
        fit to a pair's second value given the first, with ``shape``; and along ``lag`` too,
        ``kl_increments``, with the parameters of that pair fit and each lag's best correlation.
        ``best`` names the simplest model (the Gaussian, then a subordinator, then GMIX) that no
        richer one beats by three standard errors, found from 64 blocks of the frame. It is empty
        where ``status`` says that nothing could be compared.
    """
    families = _families(models)
    sample = Sample.of(array, pairs)
    lags = sample.lags(pairs)
    plan = Plan(
        (lags,),
        (lags.thinned(_SIZE_OFFSETS),),
        head=lags.shortest(survey.HEAD_OFFSETS),
        cuts=survey.even_cuts(sample, BLOCKS),
    )
    variables = _VARIABLES | pair_variables(lags)
    sizes = {"model": len(families), "lag": lags.labels.size}
    result = sample.dataset(
        "comparison",
        variables,
        plan.collect,
        partial(_finish, plan, families, variables, sizes),
        lags=lags,
        given=plan.survey(sample),
        coords={"model": labels("model", list(families), "model")},
    )
    result["best"] = xr.apply_ufunc(
        partial(_named, (*families, "")),
        result["best"],
        dask="parallelized",
        output_dtypes=[object],
        keep_attrs=True,
    )
    return result


def _families(models: Any) -> dict[str, Family | None]:
    """Return the subordinator family of each model by name, None for those that have none."""
    families: dict[str, Family | None] = {}
    for model in models if isinstance(models, list | tuple) else [models]:
        if not isinstance(model, str):
            family = as_family(model)
            families[family.name] = family
        elif model in MODELS:
            families[model] = FAMILIES.get(model)
        else:
            raise ValueError(unknown("model", model, MODELS))
    if not families:
        raise ValueError(f"models is empty. Choose from {', '.join(map(repr, MODELS))}.")
    return families


def _named(names: tuple[str, ...], indices: np.ndarray) -> np.ndarray:
    return np.array(np.array(names, object)[indices], object)


def _finish(
    plan: Plan,
    families: Mapping[str, Family | None],
    variables: Mapping[str, Variable],
    sizes: Mapping[str, int],
    merged: dict[Any, Any],
    found: Survey,
) -> Values:
    tables, parts = survey.whole_and_parts(merged, found)
    lags, rows = plan.lag_sets[0], []
    for direction, classes in enumerate(np.arange(lags.count).reshape(lags.shape)):
        values: Values = counted(tables["sums"][classes]) | {"best": len(families)}
        has_pairs = bool(head_tables(tables, direction, classes))
        lacking = Status.FEW_VALUES * is_scant(tables) | Status.NO_ADMISSIBLE_LAG * (not has_pairs)
        if reason := why_unfit(found.marginal) or lacking:
            rows.append(values | {"status": int(reason)})
        else:
            rows.append(values | _compare(families, found, tables, parts, direction, classes))
    return stack_directions(rows, variables, sizes)


def _compare(
    families: Mapping[str, Family | None],
    found: Survey,
    tables: Tables,
    parts: Sequence[Tables],
    direction: int,
    classes: np.ndarray,
) -> Values:
    value_edges, size_edges = found.true_edges(tables)
    edges = (value_edges - found.centre) / found.width
    candidates = [
        Mixture(edges) if name == "gmix" else Subordinated(family, edges, found.ndim)
        for name, family in families.items()
    ]
    used = tables["head"][direction].sum(axis=(1, 2)) >= FEW
    head = likelihoods.symmetrised(tables["head"][direction, used])
    marginals = [candidate.fit_values(tables["values"]) for candidate in candidates]
    joints = [
        each.fit_pairs(list(head), fit) for each, fit in zip(candidates, marginals, strict=True)
    ]
    increments = np.full((len(candidates), classes.size), np.nan)
    for place, index in enumerate(classes):
        if (counts := tables["sizes"][index]).any():
            last = likelihoods.last_size_bin(counts)
            bins = likelihoods.coarsened(counts, size_edges[index] / found.width, last)
            fits = (
                each.fit_sizes(*bins, fit) for each, fit in zip(candidates, joints, strict=True)
            )
            increments[:, place] = [fit.divergence for fit in fits]
    blocks = np.array(
        [likelihoods.symmetrised(part["head"][direction, used]).ravel() for part in parts]
    )
    best = _choose([candidate.complexity for candidate in candidates], joints, blocks)
    return {
        "best": best,
        "kl_pairs": [fit.divergence for fit in joints],
        "kl_pairs_error": [_standard_error(fit, joints[best], blocks) for fit in joints],
        "kl_marginal": [fit.divergence for fit in marginals],
        "kl_increments": increments,
        "shape": [each.shape(fit) for each, fit in zip(candidates, joints, strict=True)],
        "status": Status.NOT_CONVERGED * (not joints[best].converged),
    }


def _choose(complexities: Sequence[int], fits: Sequence[Optimum], blocks: np.ndarray) -> int:
    """Go up through the tiers of complexity, moving only for a gain beyond noise."""
    best, *challengers = (
        min((fit.divergence, at) for at, fit in enumerate(fits) if complexities[at] == tier)[1]
        for tier in sorted(set(complexities))
    )
    for other in challengers:
        noise = _STANDARD_ERRORS * _standard_error(fits[best], fits[other], blocks)
        if fits[best].divergence - fits[other].divergence > max(noise, _LEAST_GAIN):
            best = other
    return best


def _standard_error(first: Optimum, second: Optimum, blocks: np.ndarray) -> float:
    """Return that of the difference of two divergences, from the counts of each block."""
    counts, difference = blocks.sum(axis=0), first.logs - second.logs
    difference = difference - counts @ difference / counts.sum()
    # Few blocks give a poor estimate, so it is never taken below that of independent pairs, each
    # of which is counted twice.
    variance = max(np.sum((blocks @ difference) ** 2), 2 * counts @ difference**2)
    return float(np.sqrt(variance) / counts.sum())
