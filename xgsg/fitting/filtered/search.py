"""Robust least squares within bounds, for a function that takes many vectors at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_STEP = 1e-4
_TRIED_DAMPINGS = np.array([0.1, 1.0, 10.0])


@dataclass(frozen=True)
class Position:
    """A vector of parameters, and where a search that reached it stands."""

    vector: np.ndarray
    loss: float
    settled: bool = False
    damping: float = 0.03


@dataclass(frozen=True)
class Objective:
    """The weighted sum of sqrt(r^2 + softness^2) - softness over residuals r.

    That is their squares while they are small and their sizes beyond, so that a few quantiles that
    the model cannot reach do not spoil the rest.
    """

    residuals: Callable[[np.ndarray], np.ndarray]
    weights: np.ndarray
    bounds: np.ndarray
    softness: np.ndarray

    def losses(self, vectors: np.ndarray) -> np.ndarray:
        """Return the loss of each vector."""
        return (np.hypot(self.residuals(vectors), self.softness) - self.softness) @ self.weights

    def slopes(self, vector: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the residuals, and their derivatives along (free parameter, residual)."""
        moved = np.tile(vector, (free.size + 1, 1))
        moved[np.arange(1, free.size + 1), free] += _STEP
        residuals = self.residuals(moved)
        return residuals[0], (residuals[1:] - residuals[0]) / _STEP

    def descend(
        self, vector: np.ndarray, free: np.ndarray, steps: int, tolerance: float = 2e-3
    ) -> Position:
        """Take Levenberg-Marquardt steps until they gain less than a share of the loss."""
        vector = vector.copy()
        vector[free] = np.clip(vector[free], *self.bounds[:, free])
        point = Position(vector, float(self.losses(vector[None])[0]), not free.size)
        for _ in range(steps):
            if point.settled:
                break
            point = self._step(point, free, tolerance)
        return point

    def _step(self, point: Position, free: np.ndarray, tolerance: float) -> Position:
        residuals, slopes = self.slopes(point.vector, free)
        weighted = slopes * self.weights / np.hypot(residuals, self.softness)
        gradient, curvature = weighted @ residuals, weighted @ slopes.T
        low, high = self.bounds[:, free] - point.vector[free]
        moving = ~np.where(gradient > 0, low >= -1e-9, high <= 1e-9)
        curvature *= np.outer(moving, moving)
        damping = point.damping
        for _ in range(3):
            dampings = damping * _TRIED_DAMPINGS
            systems = curvature + dampings[:, None, None] * np.eye(free.size)
            steps = np.linalg.solve(systems, -(gradient * moving)[None, :, None])[..., 0]
            steps /= np.maximum(np.abs(steps).max(axis=1, keepdims=True) / 1.5, 1)
            trials = np.tile(point.vector, (len(steps), 1))
            trials[:, free] += np.clip(steps, low, high)
            losses = self.losses(trials)
            best = int(np.argmin(np.nan_to_num(losses, nan=np.inf)))
            if losses[best] < point.loss:
                settled = point.loss - losses[best] < tolerance * point.loss + 1e-6
                return Position(
                    trials[best], float(losses[best]), settled, max(dampings[best], 1e-5)
                )
            damping *= 300
        return Position(point.vector, point.loss, True)
