"""The deviance of a likelihood as a function of unknowns, and the search for its minimum."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xgsg.likelihood.forms import FormCoding
from xgsg.likelihood.innovations import (
    DITHER,
    JITTER,
    Innovations,
    Likelihood,
    Noise,
    Slopes,
    information,
    scores,
)
from xgsg.models import Correlation

_STEP = 1e-5
# No unknown moves further than this at once.
STRIDE = 1.5
WHITE_RANGE = (-20.0, 7.0)


@dataclass(frozen=True)
class Point:
    """One model, with the covariance ``variance * (correlation + white at lag zero)``.

    `deviance` is minus twice the log-likelihood, and `parts` have unit variance under this model.
    `values` holds ``white``, the correlation's parameters, and the `sill` of the Gaussian field.
    """

    unknowns: np.ndarray
    deviance: float
    correlation: Correlation
    white: float
    variance: float
    values: dict[str, float]
    parts: Innovations


@dataclass(frozen=True)
class Local:
    """The quadratic that approximates half the deviance about a point, and nearby points."""

    point: Point
    gradient: np.ndarray
    information: np.ndarray
    slopes: Slopes
    neighbours: list[dict[str, float]]
    steps: np.ndarray


@dataclass(frozen=True)
class Surface:
    """The deviance over the unknowns: the variance, those of the coding, and ln(white).

    The first is the logarithm of the variance over the best one for the others. That makes it
    independent of them, and straightens the ridge along which variance and length grow together.

    Attributes
    ----------
    nugget
        The Gaussian field's own nugget, or None if it is to be fitted.
    sill
        The Gaussian field's variance in the likelihood's units, or None if it is to be fitted.
    """

    likelihood: Likelihood
    coding: FormCoding
    noise: Noise
    nugget: float | None
    sill: float | None = None

    @property
    def has_white(self) -> bool:
        """Whether the white variance is an unknown.

        It is with any noise from U, whose level follows the frame's own mean of G^2. Tying it to
        the sill would tie the sill to the sample variance. The same holds for dither.
        """
        is_dithered = self.likelihood.is_dithered and not self.nugget
        return self.nugget is None or bool(self.noise.share > 0) or is_dithered

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest unknowns."""
        spread = 20.0 * (self.sill is None)
        whites = WHITE_RANGE
        if self.nugget is not None:
            # Far more noise than the model has would be lost from it, and mislead the rest.
            own = (self.nugget + self.noise.share) / (1 - self.nugget)
            whites = WHITE_RANGE[0], np.log(10 * own + 100 * DITHER)
        lower, upper = (
            np.concatenate([[sign * spread], own, [white] * self.has_white])
            for sign, own, white in zip((-1, 1), self.coding.bounds, whites, strict=True)
        )
        return lower, upper

    def at(self, unknowns: np.ndarray) -> Point | None:
        """Return the model that some unknowns stand for, or None if it has no likelihood."""
        values = self.coding.decode(unknowns[1 : len(unknowns) - self.has_white])
        nugget = self.nugget or 0.0
        white = float(np.exp(unknowns[-1])) if self.has_white else nugget / (1 - nugget)
        if self.nugget is None:
            nugget = max(white - self.noise.share - JITTER, 0) / (1 + white)
        correlation = self.coding.form.model(values)
        parts = self.likelihood.innovations(correlation, white)
        if parts is None:
            return None
        squares = float(np.sum(parts.counts * parts.residuals**2))
        variance = squares / parts.freedom * np.exp(unknowns[0])
        variance = variance if self.sill is None else self.sill * (1 - nugget)
        deviance = float(np.sum(parts.counts * parts.log_variances)) + parts.penalty
        deviance += squares / variance + parts.freedom * np.log(variance)
        if not np.isfinite(deviance):
            return None
        values |= {"white": white, "nugget": nugget, "sill": variance / (1 - nugget)}
        values["integral_scale"] = (1 - nugget) * correlation.integral_scale
        parts = replace(parts, residuals=parts.residuals / np.sqrt(variance))
        return Point(unknowns, deviance, correlation, white, variance, values, parts)

    def about(self, point: Point) -> Local | None:
        """Return the gradient and the Fisher information at a point.

        Differences are taken of each part. Those of the deviance itself would be out by the step
        times the number of values.
        """
        parts, size = point.parts, len(point.unknowns)
        steps = np.where(point.unknowns + _STEP > self.bounds[1], -_STEP, _STEP)
        logs, moves = np.zeros((2, size, parts.residuals.size))
        logs[0], others = 1.0, np.zeros(size)
        others[0] = parts.freedom - parts.counts.sum()
        neighbours = [point.values | {"sill": point.values["sill"] * np.exp(steps[0])}]
        for place in range(1, size):
            step = steps[place]
            if (near := self.at(point.unknowns + step * np.eye(size)[place])) is None:
                return None
            growth = np.log(near.variance / point.variance)
            change = near.parts.log_variances - parts.log_variances + growth
            logs[place] = change / step
            moves[place] = (near.parts.residuals * np.exp(change / 2) - parts.residuals) / step
            others[place] = (near.parts.penalty - parts.penalty + others[0] * growth) / step
            neighbours.append(near.values)
        slopes = Slopes(logs, moves)
        gradient = (scores(parts, slopes).sum(axis=1) + others / 2).astype(float)
        return Local(point, gradient, information(parts, slopes), slopes, neighbours, steps)

    def minimise(self, start: Point, tolerance: float = 1e-4) -> tuple[Local | None, bool]:
        """Return the quadratic about the nearest minimum, and whether the search converged."""
        point, local, stride = start, None, STRIDE
        for _ in range(80):
            if (found := self.about(point)) is None:
                return local, False
            local, better = found, None
            while better is None:
                step = self.step(local, stride)
                slope = 2 * float(local.gradient @ step)
                if -slope < tolerance:
                    return local, True
                better = self._along(point, step, slope)
                stride = min(2 * stride, STRIDE) if better else np.abs(step).max() / 8
                if stride < 1e-7:
                    return local, -slope < 1
            if point.deviance - better.deviance < tolerance and -slope < 100 * tolerance:
                return self.about(better) or local, True
            point = better
        return local, False

    def _along(self, point: Point, step: np.ndarray, slope: float) -> Point | None:
        """Return a lower point along a step, stretched if the information misjudged it."""
        if (trial := self.at(point.unknowns + step)) is None:
            return None
        curvature = trial.deviance - point.deviance - slope
        factor = -slope / (2 * curvature) if curvature > 0 else np.inf
        factor = min(max(factor, 0.1), 8, STRIDE / np.abs(step).max())
        if not 0.8 < factor < 1.3:
            other = self.at(np.clip(point.unknowns + factor * step, *self.bounds))
            trial = other if other and other.deviance < trial.deviance else trial
        return trial if trial.deviance < point.deviance else None

    def step(
        self, local: Local, stride: float, along: np.ndarray | None = None, by: float = 0.0
    ) -> np.ndarray:
        """Return the best step within the bounds, optionally one with ``along @ step = by``."""
        lower, upper = (np.clip(end - local.point.unknowns, -stride, stride) for end in self.bounds)
        matrix, gradient = damped(local.information), local.gradient
        if along is not None:
            stiffness = 1e5 / max(along @ np.linalg.solve(matrix, along), 1e-12) + 1e5
            matrix = matrix + stiffness * np.outer(along, along)
            gradient = gradient - stiffness * by * along
        return _box_minimum(matrix, gradient, lower, upper)


def damped(information: np.ndarray) -> np.ndarray:
    """Return an information matrix that has an inverse, though some unknown may do nothing."""
    return information + np.diag(1e-10 * np.diag(information) + 1e-6)


def _box_minimum(
    matrix: np.ndarray, gradient: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Minimise a convex quadratic within a box that holds zero, by the active-set method."""
    step, held = np.zeros(len(gradient)), lower == upper
    for _ in range(4 * len(gradient) + 4):
        free, move = ~held, np.zeros(len(step))
        move[free] = np.linalg.solve(matrix[np.ix_(free, free)], -(gradient + matrix @ step)[free])
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.where(move == 0, np.inf, (np.where(move > 0, upper, lower) - step) / move)
        if room[blocked := room.argmin()] < 1:
            step += room[blocked] * move
            step[blocked], held[blocked] = (upper if move[blocked] > 0 else lower)[blocked], True
            continue
        step += move
        pull = (
            (gradient + matrix @ step) * np.where(step == upper, 1, -1) * (held & (lower < upper))
        )
        if pull.max() <= 0:
            break
        held[pull.argmax()] = False
    return np.clip(step, lower, upper)


def slope_of(local: Local, values: Mapping[str, float], name: str, is_log: bool) -> np.ndarray:
    """Return the gradient of one of the values, or of its logarithm."""
    near = np.array([each[name] for each in local.neighbours])
    return (np.log(near / values[name]) if is_log else near - values[name]) / local.steps
