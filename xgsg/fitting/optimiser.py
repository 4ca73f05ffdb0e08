"""Maximum likelihood on histograms, and least squares on many frames at once."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import least_squares

# From parameters to tables of probabilities. Each row of a table is one multinomial.
Model = Callable[[np.ndarray], Sequence[np.ndarray]]

# No bin is less likely than this, so that one stray value cannot outweigh the rest.
FLOOR = 1e-12
_STEP = 1e-6


def _flat(tables: Sequence[np.ndarray]) -> np.ndarray:
    return tables[0].ravel() if len(tables) == 1 else np.concatenate([t.ravel() for t in tables])


def _shares(tables: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return each bin's share of all the counts, and its row's."""
    rows = [np.broadcast_to(table.sum(axis=-1, keepdims=True), table.shape) for table in tables]
    counts = _flat(tables)
    return counts / counts.sum(), _flat(rows) / counts.sum()


def log_probabilities(model: Model, parameters: np.ndarray) -> np.ndarray:
    """Return the log of every bin's probability, flattened."""
    return np.log(np.maximum(_flat(model(parameters)), 0) + FLOOR)


def divergence(tables: Sequence[np.ndarray], logs: np.ndarray) -> float:
    """Return the Kullback-Leibler divergence of tables of counts from some log-probabilities."""
    shares, rows = _shares(tables)
    return float(np.sum(special.kl_div(shares, rows * np.exp(logs))))


def _slopes(model: Model, parameters: np.ndarray, logs: np.ndarray) -> np.ndarray:
    moved = parameters + _STEP * np.eye(parameters.size)
    return np.column_stack([log_probabilities(model, each) - logs for each in moved]) / _STEP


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
            lambda free: self.model(np.append(0.0, free)),
            self.start[1:],
            self.bounds[1:],
            self.precisions and self.precisions[1:],
            self.tolerance,
        )

    def prior(self, tables: Sequence[np.ndarray]) -> np.ndarray:
        """Return the prior's precision matrix, for each count of some tables."""
        return np.diag(self.precisions or [0] * len(self.start)) / _flat(tables).sum()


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
        return log_probabilities(self.problem.model, self.parameters)

    @cached_property
    def _linearised(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        slopes = _slopes(self.problem.model, self.parameters, self.logs)
        return slopes, slopes * np.exp(self.logs)[:, None], _shares(self.tables)[0] @ slopes

    def moved(self, tables: Sequence[np.ndarray]) -> np.ndarray:
        """Return the parameters for similar counts, by one step of Fisher scoring from here."""
        slopes, weighted, score = self._linearised
        shares, rows = _shares(tables)
        if not np.isfinite(shares).all():
            return self.parameters
        information = (weighted.T * rows) @ slopes + self.problem.prior(tables)
        step = np.linalg.lstsq(information, shares @ slopes - score, rcond=1e-12)[0]
        return np.clip(self.parameters + step, *np.transpose(self.problem.bounds))


def maximise(problem: Problem, tables: Sequence[np.ndarray]) -> Optimum:
    """Maximise the likelihood of tables of counts, as least squares on deviance residuals."""
    shares, rows = _shares(tables)
    used, (lowest, highest) = rows > 0, np.array(problem.bounds, dtype=float).T
    shares, rows, pull = shares[used], rows[used], np.sqrt(problem.prior(tables))
    latest: dict[bytes, tuple[np.ndarray, ...]] = {}

    def evaluate(parameters: np.ndarray) -> tuple[np.ndarray, ...]:
        if (key := parameters.tobytes()) not in latest:
            logs = log_probabilities(problem.model, parameters)
            expected = rows * np.exp(logs[used])
            deviance = np.maximum(2 * special.kl_div(shares, expected), 0)
            latest.clear()
            latest[key] = np.sign(expected - shares) * np.sqrt(deviance), expected, logs
        return latest[key]

    def residuals(parameters: np.ndarray) -> np.ndarray:
        return np.append(evaluate(parameters)[0], pull @ parameters)

    def jacobian(parameters: np.ndarray) -> np.ndarray:
        signed, expected, logs = evaluate(parameters)
        close = np.abs(expected - shares) < 1e-4 * expected
        factor = np.where(
            close, np.sqrt(expected), (expected - shares) / np.where(close, 1, signed)
        )
        return np.vstack([factor[:, None] * _slopes(problem.model, parameters, logs)[used], pull])

    solution = least_squares(
        residuals,
        np.clip(problem.start, lowest + 1e-9, highest - 1e-9),
        jacobian,
        bounds=(lowest, highest),
        method="dogbox",
        x_scale="jac",
        ftol=problem.tolerance,
        xtol=1e-8,
        gtol=1e-12,
        max_nfev=100,
    )
    divergence = float(np.sum(solution.fun[: shares.size] ** 2) / 2)
    return Optimum(problem, tables, solution.x, divergence, solution.status > 0)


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
    result depends on the other rows.
    """
    unknown, radius = start, np.where(start == 0, 1, np.abs(start))
    errors, is_moving = residuals(start), np.ones(start.size, bool)
    for _ in range(most_steps):
        nudge = 1.5e-8 * np.maximum(np.abs(unknown), 1)
        slopes = (residuals(unknown + nudge) - errors) / nudge[:, None]
        cost, gradient = np.sum(errors**2, -1) / 2, np.sum(slopes * errors, -1)
        curvature = np.maximum(np.sum(slopes**2, -1), 1e-300)
        tried = np.clip(unknown + np.clip(-gradient / curvature, -radius, radius), *bounds)
        step, new = tried - unknown, residuals(tried)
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
        unknown, errors = (
            np.where(is_taken, tried, unknown),
            np.where(is_taken[:, None], new, errors),
        )
        if not is_moving.any():
            break
    return unknown, errors
