"""How a family of subordinators, or the Gaussian, does in `compare`."""

from functools import partial

import numpy as np

from xgsg.fitting.contest import Contest, Scores
from xgsg.fitting.gsg import likelihoods, probabilities
from xgsg.fitting.gsg.likelihoods import SIZE_COMPLEMENT_BOUNDS, Likelihoods
from xgsg.fitting.optimiser import Optimum, Problem, maximise, pointwise
from xgsg.models import Subordinator


def scores(contest: Contest, family: Subordinator, is_gaussian: bool) -> Scores:
    """Fit the values as ml_a does and the pairs as pairwise does; then each lag by rho alone."""
    models = Likelihoods(family, contest.edges)
    problems = models.values(), models.shortest_pairs(contest.pairs, contest.ndim)
    values, pairs = (
        maximise(problem.without_spread() if is_gaussian else problem, tables)
        for problem, tables in zip(problems, ([contest.values], contest.pairs), strict=True)
    )
    squared, log_scale, _, level = np.append([0] * is_gaussian, pairs.parameters)[:4]
    # The Gaussian's increments may take any width, as the sample's variance would give.
    bounds = (-20.0, 20.0) if is_gaussian else SIZE_COMPLEMENT_BOUNDS
    by_lag = contest.by_lag(partial(_fit_sizes, models.logs(squared), log_scale, level, bounds))
    shape = np.nan if is_gaussian else float(family.shape_at(np.sqrt(squared)))
    return Scores(values.divergence, pairs.divergence, by_lag, pairs.logs, shape, pairs.converged)


def _fit_sizes(
    logs: np.ndarray,
    log_scale: float,
    level: float,
    bounds: tuple[float, float],
    counts: np.ndarray,
    edges: np.ndarray,
) -> Optimum:
    edges = edges / np.exp(log_scale)
    problem = Problem(
        pointwise(lambda free: [probabilities.of_sizes(logs, np.exp(free[0]), edges, level)]),
        [likelihoods.rough_size_complement(counts, edges)],
        [bounds],
    )
    return maximise(problem, [counts])
