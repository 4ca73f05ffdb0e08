"""Maximum likelihood on histograms, and least squares on many frames at once."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from xgsg.kernels import deviance
from xgsg.kernels.deviance import FLOOR, STEP
from xgsg.kernels.dogleg import dogleg

# From rows of parameters to rows of probabilities: some tables, flattened and joined. Each row of
# a table is one multinomial.
Model = Callable[[np.ndarray], np.ndarray]

_MOST_TRIALS = 100


def pointwise(tables_at: Callable[[np.ndarray], Sequence[np.ndarray]]) -> Model:
    """Make a model of a function from one set of parameters to its tables of probabilities."""
    return lambda points: np.array([_flat(tables_at(each)) for each in points])


def _flat(tables: Sequence[np.ndarray]) -> np.ndarray:
    return tables[0].ravel() if len(tables) == 1 else np.concatenate([t.ravel() for t in tables])


def _shares(tables: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return each bin's share of all the counts, and its row's."""
    counts = _flat(tables)
    unit = 1 / counts.sum()
    rows = [(table.sum(axis=-1) * unit).repeat(table.shape[-1]) for table in tables]
    return counts * unit, _flat(rows)


@cache
def _nudges(count: int) -> np.ndarray:
    """Return no step, then a small one along each parameter.

    The last parameter comes first, since a model can keep most of its work when only that changes.
    """
    return STEP * np.eye(count + 1, count, -1)[:, ::-1].copy()


def divergence(tables: Sequence[np.ndarray], logs: np.ndarray) -> float:
    """Return the Kullback-Leibler divergence of tables of counts from some log-probabilities."""
    shares, rows = _shares(tables)
    return float(np.sum(special.kl_div(shares, rows * np.exp(logs))))


@dataclass(frozen=True)
class Problem:
    """A model with a start and (low, high) bounds for its parameters.

    Attributes
    ----------
    precisions
        Those of normal priors about zero, in units of counts; 0 for none.
    tolerance
        The search ends when a step lowers the divergence by less than this share of it.
    """

    model: Model
    start: Sequence[float]
    bounds: Sequence[Sequence[float]]
    precisions: Sequence[float] | None = None
    tolerance: float = 1e-5

    def without_spread(self) -> "Problem":
        """Return this problem with its first parameter held at zero."""
        return Problem(
            lambda free: self.model(np.insert(free, 0, 0.0, axis=1)),
            self.start[1:],
            self.bounds[1:],
            self.precisions and self.precisions[1:],
            self.tolerance,
        )

    def prior(self, tables: Sequence[np.ndarray]) -> np.ndarray:
        """Return the prior's precisions, for each count of some tables."""
        if self.precisions is None:
            return np.zeros(len(self.start))
        return np.array(self.precisions) / _flat(tables).sum()


@dataclass(frozen=True)
class Optimum:
    """The parameters that make some counts most likely.

    Attributes
    ----------
    divergence
        The Kullback-Leibler divergence of the counts from the model there, in nats.
    """

    problem: Problem
    tables: Sequence[np.ndarray]
    parameters: np.ndarray
    divergence: float
    converged: bool

    @cached_property
    def logs(self) -> np.ndarray:
        """The log-probability of every bin."""
        return np.log(np.maximum(self.problem.model(self.parameters[None])[0], 0) + FLOOR)

    @cached_property
    def _linearised(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        near = self.problem.model(self.parameters + _nudges(self.parameters.size))
        slopes = deviance.log_slopes(near[0], near[1:])
        return slopes, np.maximum(near[0], 0) + FLOOR, _shares(self.tables)[0]

    def moved(self, tables: Sequence[np.ndarray]) -> np.ndarray:
        """Return the parameters for similar counts, by one step of Fisher scoring from here."""
        slopes, probabilities, own = self._linearised
        shares, rows = _shares(tables)
        if not np.isfinite(shares).all():
            return self.parameters
        score, information = deviance.normal_equations(slopes, shares - own, rows * probabilities)
        information += np.diag(self.problem.prior(tables))
        step = np.linalg.lstsq(information, score, rcond=1e-12)[0]
        return np.clip(self.parameters + step, *np.transpose(self.problem.bounds))


class _Trial(NamedTuple):
    """A model at some parameters, and what `deviance.cost` makes of it."""

    parameters: np.ndarray
    probabilities: np.ndarray
    parts: np.ndarray
    divergence: float
    cost: float


class _Objective:
    """What `maximise` lowers, for one problem and its counts."""

    def __init__(self, problem: Problem, tables: Sequence[np.ndarray]) -> None:
        self.model, self.nudges = problem.model, _nudges(len(problem.start))
        self.counts = *_shares(tables), problem.prior(tables)

    def start(self, parameters: np.ndarray) -> tuple[_Trial, tuple[np.ndarray, np.ndarray]]:
        """Return `at` and `quadratic` together, from one call of the model."""
        near = self.model(parameters + self.nudges)
        trial = _Trial(parameters, near[0], *deviance.cost(*self.counts, parameters, near[0]))
        return trial, deviance.quadratic(*self.counts, *trial[:3], near[1:])

    def at(self, parameters: np.ndarray) -> _Trial:
        """Try some parameters."""
        found = self.model(parameters[None])[0]
        return _Trial(parameters, found, *deviance.cost(*self.counts, parameters, found))

    def quadratic(self, trial: _Trial) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and the curvature of the cost."""
        moved = self.model(trial.parameters + self.nudges[1:])
        return deviance.quadratic(*self.counts, *trial[:3], moved)


def maximise(problem: Problem, tables: Sequence[np.ndarray]) -> Optimum:
    """Maximise the likelihood of tables of counts, as least squares on deviance residuals.

    The steps are those of SciPy's ``least_squares(method="dogbox", x_scale="jac")``, which spends
    more time on each than these models do. They stay in a box, whose sides are a `radius` over the
    steepest that the residuals have been along each parameter.
    """
    objective, bounds = _Objective(problem, tables), np.array(problem.bounds, float)
    start = np.minimum(np.maximum(problem.start, bounds[:, 0] + 1e-9), bounds[:, 1] - 1e-9)
    best, quadratic = objective.start(start)
    steepness = np.sqrt(quadratic[1].diagonal())
    steepness[steepness == 0] = 1
    radius, converged = np.abs(start * steepness).max() or 1.0, False
    for _ in range(_MOST_TRIALS - 1):
        parameters, promised, is_held = dogleg(
            best.parameters, *quadratic, radius / steepness, bounds
        )
        if math.isnan(promised):
            return Optimum(problem, tables, best.parameters, best.divergence, False)
        tried, step = objective.at(parameters), parameters - best.parameters
        gain = best.cost - tried.cost
        converged = 0 < promised / 4 < gain < problem.tolerance * best.cost or (
            math.hypot(*step) < 1e-8 * (1e-8 + math.hypot(*best.parameters))
        )
        best = tried if gain > 0 else best
        if converged:
            break
        if not gain > max(promised / 4, 0):
            radius = np.abs(step * steepness).max() / 4
        elif is_held and gain > 0.75 * promised:
            radius *= 2
        if best is tried:
            quadratic = objective.quadratic(best)
            steepness = np.maximum(steepness, np.sqrt(quadratic[1].diagonal()))
    return Optimum(problem, tables, best.parameters, best.divergence, converged)


class Solver:
    """Solves each named problem in full once, and after that by one step from the first answer.

    A bootstrap's replicates are close to the data, and one step is as good as many to first order
    (Davidson and MacKinnon's k-step bootstrap) at a hundredth of the cost.
    """

    def __init__(self) -> None:
        self.optima: dict[Hashable, Optimum] = {}

    def solve(self, name: Hashable, problem: Problem, tables: Sequence[np.ndarray]) -> Optimum:
        """Return the optimum of a problem. That of a replicate has only its parameters updated."""
        known = self.optima.get(name)
        if known is not None and len(known.tables) == len(tables):
            return replace(known, parameters=known.moved(tables))
        optimum = maximise(problem, tables)
        self.optima.setdefault(name, optimum)
        return optimum


def least_squares_by_row(
    residuals: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    bounds: tuple[Any, Any],
    tolerance: float,
    most_steps: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise each row's sum of squares over its own single unknown; return it and the residuals.

    Every row takes Gauss-Newton steps in a trust region of its own, and stops by itself, so that no
    result depends on the other rows. `residuals` must take further axes before that of the rows.
    """

    def with_slopes(unknown: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # A one-sided difference would turn the rounding of the data into errors of 1e-8.
        nudge = 1e-4 * np.maximum(np.abs(unknown), 1)
        before, errors, after = residuals(unknown + np.outer((-1, 0, 1), nudge))
        return errors, (after - before) / (2 * nudge[:, None])

    unknown, radius = start, np.where(start == 0, 1, np.abs(start))
    (errors, slopes), is_moving = with_slopes(start), np.ones(start.size, bool)
    for _ in range(most_steps):
        cost, gradient = np.sum(errors**2, -1) / 2, np.sum(slopes * errors, -1)
        curvature = np.maximum(np.sum(slopes**2, -1), 1e-300)
        tried = np.clip(unknown + np.clip(-gradient / curvature, -radius, radius), *bounds)
        step, (new, new_slopes) = tried - unknown, with_slopes(tried)
        gain = cost - np.sum(new**2, -1) / 2
        quality = gain / np.maximum(-step * (gradient + curvature * step / 2), 1e-300)
        is_held = np.abs(gradient) >= radius * curvature
        radius = np.where(
            quality < 0.25, np.abs(step) / 4, radius * (1 + is_held * (quality > 0.75))
        )
        is_moving &= np.abs(gradient) >= 1e-10
        is_taken = is_moving & (gain > 0)
        is_moving &= np.abs(step) >= tolerance * (tolerance + np.abs(unknown))
        is_moving &= ~((gain < tolerance * cost) & (quality > 0.25))
        unknown = np.where(is_taken, tried, unknown)
        errors, slopes = np.where(is_taken[:, None], (new, new_slopes), (errors, slopes))
        if not is_moving.any():
            break
    return unknown, errors
