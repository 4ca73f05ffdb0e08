"""Which model describes the data best."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xgsg.engine import Block
from xgsg.fitting import driver, kinds, result
from xgsg.fitting.batch import EACH, Batch, why_unfit
from xgsg.fitting.contest import Contest, Scores, coarsened, last_size_bin, symmetrised
from xgsg.fitting.flags import FEW, OF_ANY_FIT, Caution, Status
from xgsg.fitting.kinds import ModelKind
from xgsg.fitting.rows import Values
from xgsg.geometry.grid import GridLags
from xgsg.geometry.keywords import PairKeywords
from xgsg.statistics import survey
from xgsg.statistics.first_pass import Survey
from xgsg.statistics.results import Variable, flag_variable, labels, pair_variables
from xgsg.statistics.sample import Sample
from xgsg.statistics.survey import Plan, Tables

MODELS = ("lognormal", "pareto", "gamma", "gaussian", "gmix")
UNDECIDED = "undecided"
_SIZE_OFFSETS = 16
# A richer model must gain this many standard errors, and this many nats: the probabilities of
# the bins are no more exact than that.
_STANDARD_ERRORS, _LEAST_GAIN = 3.0, 1e-4
# A gain of this many nats would matter, whether or not the frame can prove it.
_LARGE_GAIN = 0.02
_BY_MODEL = (*EACH, "model")
_VARIABLES = {
    "best": Variable("the simplest model that no other beats beyond noise", None, EACH, np.int32),
    "kl_pairs": Variable("divergence of pairs at the shortest lag", "1", _BY_MODEL),
    "kl_pairs_error": Variable("standard error of kl_pairs less the best's", "1", _BY_MODEL),
    "kl_marginal": Variable("divergence of the values", "1", _BY_MODEL),
    "kl_increments": Variable("divergence of the increments", "1", (*_BY_MODEL, "lag")),
    "shape": Variable("shape of the subordinator, from the pairs", "1", _BY_MODEL),
    "contender": Variable(
        "1 for the models that the data cannot choose between", "1", _BY_MODEL, np.int8
    ),
    "status": flag_variable("what to distrust in the comparison", OF_ANY_FIT, EACH),
    "cautions": flag_variable("whether the choice is open", Caution.UNDECIDED, EACH),
}


def compare(
    array: xr.DataArray, models: Sequence[Any] = MODELS, **pairs: Unpack[PairKeywords]
) -> xr.Dataset:
    r"""Weigh the subordinators, the Gaussian, GMIX and any other models, frame by frame.

    Each is judged by the Kullback-Leibler divergence :math:`\sum p \ln(p/q)` of the sample's bin
    frequencies p from the model's q (Siena et al. 2020). Smaller is better.

    The choice rests on pairs at the shortest lag. The histogram of the values of one correlated
    field is lumpy by chance, and would favour whichever model has most parameters.

    Parameters
    ----------
    models
        Anything that `fit` takes as its model. A subordinator is judged as ``method="pairwise"``
        fits it, GMIX with the weights, means and variances that `fit` gives, and any other model
        just as `fit` gives it.
    **pairs
        Which pairs to use, as for `moments`.

    Returns
    -------
    xarray.Dataset
        Along ``model``: ``kl_marginal``, of the values; ``kl_pairs``, of a pair's second value
        given the first, with ``kl_pairs_error`` and ``shape``; and along ``lag`` too,
        ``kl_increments``. ``best`` names the simplest model that no richer one beats by three
        standard errors, found from 64 blocks of the frame. It is "undecided" where a richer one is
        much closer and yet within noise, and empty where ``status`` says that nothing could be
        compared. ``contender`` marks the models that the data cannot choose between.

    Examples
    --------
    >>> import xgsg
    >>> model = xgsg.GSG(xgsg.Gamma(2), correlation=xgsg.Exponential(5))
    >>> field = xgsg.simulate(model, {"y": 128, "x": 128}, seed=0)
    >>> field.gsg.compare(["gaussian", "lognormal", "gamma"], steps=1)["best"].item()
    'gamma'
    """
    models = models if isinstance(models, list | tuple) else [models]
    chosen = {kind.model_name: kind for kind in map(kinds.default, models)}
    if not chosen:
        raise ValueError(f"models is empty. Choose from {', '.join(map(repr, MODELS))}.")
    sample = Sample.of(array, pairs)
    lags = sample.lags(pairs)
    head, cuts = lags.shortest(survey.HEAD_OFFSETS), survey.even_cuts(sample)
    plan = Plan((lags,), (lags.thinned(_SIZE_OFFSETS),), head=head, cuts=cuts)
    variables = _VARIABLES | pair_variables(lags)
    found = sample.dataset(
        "comparison",
        variables,
        partial(_collect, plan),
        partial(_finish, plan, list(chosen.values()), variables),
        lags=lags,
        given=_entrants(plan, sample, chosen, pairs),
        together=1,
        coords={"model": labels("model", list(chosen), "model")},
    )
    found["best"] = xr.apply_ufunc(
        partial(_named, (*chosen, "", UNDECIDED)),
        found["best"],
        dask="parallelized",
        output_dtypes=[object],
        keep_attrs=True,
    )
    return found


@dataclass(frozen=True)
class _Entrants:
    """A frame's survey, and for each kind that is fitted first, its model in each direction."""

    survey: Survey
    models: Mapping[str, np.ndarray]


def _entrants(
    plan: Plan, sample: Sample, chosen: Mapping[str, ModelKind], pairs: Mapping[str, Any]
) -> Any:
    names = [name for name, kind in chosen.items() if kind.is_fitted_to_compare]
    fitted = [result.models(driver.run(chosen[name], sample, pairs)).variable for name in names]
    own = ["direction"] * (plan.lags.directions is not None)
    return xr.apply_ufunc(
        partial(_entered, names),
        xr.Variable(sample.batch_dims, plan.earlier_passes(sample)),
        *fitted,
        input_core_dims=[[], *[own] * len(names)],
        dask="parallelized",
        output_dtypes=[object],
        dask_gufunc_kwargs={"allow_rechunk": True},
    ).data


def _entered(names: Sequence[str], surveys: Any, *models: np.ndarray) -> np.ndarray:
    entrants = np.empty(np.shape(surveys), object)
    for index in np.ndindex(entrants.shape):
        own = (np.atleast_1d(each[index]) for each in models)
        entrants[index] = _Entrants(surveys[index], dict(zip(names, own, strict=True)))
    return entrants


def _named(names: tuple[str, ...], indices: np.ndarray) -> np.ndarray:
    return np.array(np.array(names, object)[indices], object)


def _collect(plan: Plan, block: Block) -> Tables:
    return plan.collect(replace(block, given=block.given.survey))


def _finish(
    plan: Plan,
    chosen: Sequence[ModelKind],
    variables: Mapping[str, Variable],
    tables: Sequence[Tables],
    entrants: Sequence[_Entrants],
) -> Values:
    frame, directions = plan.evidence(tables[0], entrants[0].survey), []
    for direction in range(plan.lags.shape[0]):
        batch = Batch(plan, [frame], direction)
        found = {"pairs": batch.sums.pairs, "distance": batch.sums.distance, "best": len(chosen)}
        used = frame.tables.head[direction].sum(axis=(1, 2)) >= FEW
        lacking = batch.status[0] & Status.FEW_VALUES | Status.NO_ADMISSIBLE_LAG * (not used.any())
        found["status"] = why_unfit(frame.survey) or lacking
        if not found["status"]:
            found |= _compare(chosen, entrants[0].models, batch, used)
        values = driver.blank(variables, {"model": len(chosen), "lag": plan.lags.labels.size}, 1)
        for name, each in found.items():
            values[name][:] = each
        directions.append(values)
    return driver.joined(directions, variables)


def _contest(batch: Batch, used: np.ndarray) -> Contest:
    """Gather the histograms of a batch's one frame; `used` picks its shortest offsets."""
    found, tables, head = batch.frames[0].survey, batch.frames[0].tables, batch.plan.head
    value_edges, size_edges = found.true_edges(tables)
    offsets, spacings = np.array([[0, 0, 1]]), np.full(3, batch.sums.distance[0, 0])
    if isinstance(head, GridLags):
        starts = head.starts[:-1].reshape(head.shape)[batch.direction, used]
        offsets, spacings = head.offsets[starts], head.spacings
    histograms = zip(tables.sizes[batch.classes], size_edges[batch.classes], strict=True)
    return Contest(
        found.centre,
        found.width,
        found.ndim,
        (value_edges - found.centre) / found.width,
        tables.values,
        list(symmetrised(tables.head[batch.direction, used])),
        offsets,
        spacings,
        [coarsened(each, edges / found.width, last_size_bin(each)) for each, edges in histograms],
        batch.sums.distance[0],
    )


def _compare(
    chosen: Sequence[ModelKind], models: Mapping[str, np.ndarray], batch: Batch, used: np.ndarray
) -> Values:
    contest, direction = _contest(batch, used), batch.direction
    nothing = Scores(np.nan, np.nan, np.nan * contest.distances, np.nan * np.ravel(contest.pairs))
    scores = [
        kind.scores(contest, models[name][direction] if name in models else None) or nothing
        for kind, name in ((kind, kind.model_name) for kind in chosen)
    ]
    if all(each is nothing for each in scores):
        return {"status": Status.NOT_CONVERGED}
    parts = batch.frames[0].parts
    blocks = np.array([symmetrised(part.head[direction, used]).ravel() for part in parts])
    complexity = np.array([kind.complexity for kind in chosen])
    best = _choose(complexity, scores, blocks)
    errors = np.array([_standard_error(each, scores[best], blocks) for each in scores])
    gains = scores[best].pairs - np.array([each.pairs for each in scores])
    is_rival = (complexity == complexity[best]) & (-gains <= 2 * errors)
    is_richer = (complexity > complexity[best]) & (gains > _LARGE_GAIN) & (gains > errors)
    return {
        "best": len(chosen) + 1 if is_richer.any() else best,
        "contender": is_rival | is_richer,
        "cautions": Caution.UNDECIDED * bool(np.sum(is_rival | is_richer) > 1),
        "kl_pairs": [each.pairs for each in scores],
        "kl_pairs_error": errors,
        "kl_marginal": [each.values for each in scores],
        "kl_increments": [each.increments for each in scores],
        "shape": [each.shape for each in scores],
        "status": Status.NOT_CONVERGED * (not scores[best].converged),
    }


def _choose(complexity: np.ndarray, scores: Sequence[Scores], blocks: np.ndarray) -> int:
    """Go up through the tiers of complexity, moving only for a gain beyond noise."""
    divergences = np.array([each.pairs for each in scores])
    tiers = (complexity == tier for tier in np.unique(complexity[divergences == divergences]))
    best, *challengers = (int(np.nanargmin(np.where(tier, divergences, np.nan))) for tier in tiers)
    for other in challengers:
        noise = _STANDARD_ERRORS * _standard_error(scores[best], scores[other], blocks)
        if divergences[best] - divergences[other] > max(noise, _LEAST_GAIN):
            best = other
    return best


def _standard_error(first: Scores, second: Scores, blocks: np.ndarray) -> float:
    """Return that of the difference of two divergences, from the counts of each block."""
    counts, difference = blocks.sum(axis=0), first.pair_logs - second.pair_logs
    difference = difference - counts @ difference / counts.sum()
    # Few blocks give a poor estimate, so it is never taken below that of independent pairs, each
    # of which is counted twice.
    variance = max(np.sum((blocks @ difference) ** 2), 2 * counts @ difference**2)
    return float(np.sqrt(variance) / counts.sum())
