"""Maximum likelihood on histograms."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.optimize import least_squares

# From parameters to tables of probabilities. Each row of a table is one multinomial.
Model = Callable[[np.ndarray], Sequence[np.ndarray]]

# No bin is less likely than this, so that one stray value cannot outweigh the rest.
FLOOR = 1e-12
_STEP = 1e-6


def _flat(tables: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([table.ravel() for table in tables])


def _shares(tables: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return each bin's share of all the counts, and its row's."""
    rows = [np.broadcast_to(table.sum(axis=-1, keepdims=True), table.shape) for table in tables]
    counts = _flat(tables)
    return counts / counts.sum(), _flat(rows) / counts.sum()


def log_probabilities(model: Model, parameters: np.ndarray) -> np.ndarray:
    """Return the log of every bin's probability, flattened."""
    return np.log(np.maximum(_flat(model(parameters)), 0) + FLOOR)


def _slopes(model: Model, parameters: np.ndarray, logs: np.ndarray) -> np.ndarray:
    moved = parameters + _STEP * np.eye(parameters.size)
    return np.column_stack([log_probabilities(model, each) - logs for each in moved]) / _STEP


@dataclass(frozen=True)
class Optimum:
    """The parameters that make some counts most likely.

    Attributes
    ----------
    divergence
        The Kullback-Leibler divergence of the counts from the model there, in nats.
    """

    model: Model
    tables: Sequence[np.ndarray]
    bounds: np.ndarray
    parameters: np.ndarray
    divergence: float
    converged: bool

    @cached_property
    def logs(self) -> np.ndarray:
        """The log-probability of every bin."""
        return log_probabilities(self.model, self.parameters)

    @cached_property
    def _linearised(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        slopes = _slopes(self.model, self.parameters, self.logs)
        return slopes, slopes * np.exp(self.logs)[:, None], _shares(self.tables)[0] @ slopes

    def moved(self, tables: Sequence[np.ndarray]) -> np.ndarray:
        """Return the parameters for similar counts, by one step of Fisher scoring from here."""
        slopes, weighted, score = self._linearised
        shares, rows = _shares(tables)
        if not np.isfinite(shares).all():
            return self.parameters
        information = (weighted.T * rows) @ slopes
        step = np.linalg.lstsq(information, shares @ slopes - score, rcond=1e-12)[0]
        return np.clip(self.parameters + step, *self.bounds.T)


def maximise(
    model: Model,
    tables: Sequence[np.ndarray],
    start: Sequence[float],
    bounds: Sequence[Sequence],
    tolerance: float = 1e-5,
) -> Optimum:
    """Maximise the likelihood of tables of counts, as least squares on deviance residuals.

    The search ends when a step lowers the divergence by less than the share `tolerance` of it.
    """
    shares, rows = _shares(tables)
    used, limits = rows > 0, np.array(bounds, dtype=float)
    shares, rows = shares[used], rows[used]
    latest: dict[bytes, tuple[np.ndarray, ...]] = {}

    def evaluate(parameters: np.ndarray) -> tuple[np.ndarray, ...]:
        if (key := parameters.tobytes()) not in latest:
            logs = log_probabilities(model, parameters)
            expected = rows * np.exp(logs[used])
            deviance = np.maximum(2 * special.kl_div(shares, expected), 0)
            latest.clear()
            latest[key] = np.sign(expected - shares) * np.sqrt(deviance), expected, logs
        return latest[key]

    def residuals(parameters: np.ndarray) -> np.ndarray:
        return evaluate(parameters)[0]

    def jacobian(parameters: np.ndarray) -> np.ndarray:
        signed, expected, logs = evaluate(parameters)
        close = np.abs(expected - shares) < 1e-4 * expected
        factor = np.where(
            close, np.sqrt(expected), (expected - shares) / np.where(close, 1, signed)
        )
        return factor[:, None] * _slopes(model, parameters, logs)[used]

    solution = least_squares(
        residuals,
        np.clip(start, limits[:, 0] + 1e-9, limits[:, 1] - 1e-9),
        jacobian,
        bounds=(limits[:, 0], limits[:, 1]),
        method="dogbox",
        x_scale="jac",
        ftol=tolerance,
        xtol=1e-8,
        gtol=1e-12,
        max_nfev=60,
    )
    return Optimum(model, tables, limits, solution.x, float(solution.cost), solution.status > 0)


class Solver:
    """Solves each named problem in full once, and after that by one step from the first answer.

    A bootstrap's replicates are close to the data, and one step is as good as many to first order
    (Davidson and MacKinnon's k-step bootstrap) at a hundredth of the cost.
    """

    def __init__(self) -> None:
        self.optima: dict[Hashable, Optimum] = {}

    def solve(
        self,
        name: Hashable,
        model: Model,
        tables: Sequence[np.ndarray],
        start: Sequence[float],
        bounds: Sequence[Sequence],
        tolerance: float = 1e-5,
    ) -> tuple[np.ndarray, bool]:
        """Return the best parameters, and whether the search converged."""
        if name in self.optima and len(self.optima[name].tables) == len(tables):
            return self.optima[name].moved(tables), self.optima[name].converged
        optimum = maximise(model, tables, start, bounds, tolerance)
        self.optima.setdefault(name, optimum)
        return optimum.parameters, optimum.converged
