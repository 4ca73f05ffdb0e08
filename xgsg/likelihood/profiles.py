"""Intervals from the profile of a likelihood, adjusted where its parts are not independent."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from xgsg.likelihood.forms import ANGLE, LENGTHS, RATIO, VERTICAL, stem
from xgsg.likelihood.surface import STRIDE, Local, Point, Surface, damped, slope_of

# Within this distance in every unknown the deviance is a parabola, and needs no exploring.
_NEAR = 0.04
_LIMITS = {"hurst": (0.0, 1.0), "weight": (0.0, 1.0), RATIO: (0.0, 1.0)}


@dataclass
class Profiler:
    """Finds the ends of intervals about a minimum of the deviance.

    An end is where the least deviance that allows a value exceeds the minimum by a chi-squared
    quantile times c. With H the information and J the score's covariance, c is the sandwich
    variance H^-1 J H^-1 of that value over its plain one, H^-1.

    Attributes
    ----------
    accepted
        Points met on the way that lie inside an interval, each with the share of the allowed
        rise in deviance that it takes.
    """

    surface: Surface
    best: Local
    confidence: float
    accepted: list[tuple[Point, float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        point, surface = self.best.point, self.surface
        self.quantile = float(special.ndtri((1 + self.confidence) / 2))
        free = surface.bounds[0] < surface.bounds[1]
        self.inverse = np.zeros_like(self.best.information)
        self.inverse[np.ix_(free, free)] = np.linalg.inv(
            damped(self.best.information)[np.ix_(free, free)]
        )
        spread = surface.likelihood.score_variance(
            point.correlation, point.white, point.parts, self.best.slopes, surface.noise
        )
        # The damping stands for no data, so it is as good as an exact likelihood.
        damping = damped(self.best.information) - self.best.information
        self.sandwich = self.inverse @ (spread + damping) @ self.inverse

    def interval(self, name: str) -> np.ndarray:
        """Return the interval of one of the values. An open end is the limit of its range."""
        value, is_log = self.best.point.values[name], stem(name) not in ("hurst", ANGLE)
        slope = slope_of(self.best, self.best.point.values, name, is_log)
        if name == ANGLE:
            slope = ((slope * self.best.steps + 90) % 180 - 90) / self.best.steps
        plain, variance = slope @ self.inverse @ slope, slope @ self.sandwich @ slope
        if not plain > 0:
            return np.array([value, value])
        reach = self.quantile * np.sqrt(variance)
        changes = np.array([-reach, reach])
        # Anisotropy rests on the many short waves, and its polar form has no smooth profile.
        is_simple = name in (RATIO, ANGLE, VERTICAL)
        if not is_simple and np.abs(self.inverse @ slope).max() / plain * reach > _NEAR:
            limit = self.quantile * np.sqrt(variance / plain)
            changes = np.array([self._end(name, is_log, sign, limit, reach) for sign in (-1, 1)])
        if name == ANGLE:
            return value + np.clip(changes, -90, 90)
        ends = value * np.exp(np.minimum(changes, 700)) if is_log else value + changes
        ends[changes == np.inf] = np.inf
        return np.clip(ends, *_LIMITS.get(stem(name), (0, np.inf)))

    def _end(self, name: str, is_log: bool, sign: int, limit: float, reach: float) -> float:
        """Return the change of a value at which the root of the deviance's rise is `limit`."""
        surface, local, start = self.surface, self.best, self.best.point
        inside, outside, stride = (0.0, 0.0), (np.inf, np.inf), STRIDE
        for _ in range(40):
            point = local.point
            slope = sign * slope_of(local, point.values, name, is_log)
            now, then = point.values[name], start.values[name]
            gone = sign * (np.log(now / then) if is_log else now - then)
            settle = surface.step(local, stride, slope)
            gain = -float(2 * local.gradient @ settle + settle @ local.information @ settle)
            root = np.sqrt(max(point.deviance - start.deviance - gain, 0))
            target = gone
            if gain < 0.1 + 0.05 * root**2 or point is start:
                if root < limit:
                    self.accepted.append((point, (root / limit) ** 2))
                    if self._is_unbounded(point, name, sign):
                        return sign * np.inf
                last = inside
                inside, outside = (
                    ((gone, root), outside) if root < limit else (inside, (gone, root))
                )
                target = _next_trial(last, inside, outside, limit, reach)
                if abs(root - limit) < 0.02 * limit or outside[0] - inside[0] < 0.01 * inside[0]:
                    return sign * target
            step = surface.step(local, stride, slope, np.clip(target - gone, -stride, stride))
            if root < limit and target > gone and slope @ step < 1e-3 * min(target - gone, stride):
                return sign * np.inf
            trial = surface.at(point.unknowns + step)
            is_worse = trial and target == gone and trial.deviance > point.deviance
            if trial is None or is_worse or (found := surface.about(trial)) is None:
                if (stride := np.abs(step).max() / 3) < 1e-4:
                    break
            else:
                local, stride = found, min(1.5 * stride, STRIDE)
        return sign * outside[0]

    def _is_unbounded(self, point: Point, name: str, sign: int) -> bool:
        """Tell whether a length that the value grows with has reached the end of the search."""
        if sign < 0 or (name != "sill" and stem(name) not in LENGTHS):
            return False
        coding = self.surface.coding
        longest = [own[0] for own in coding.form.own]
        at_end = point.unknowns[1:] > self.surface.bounds[1][1:] - 1e-3
        reached = {each for each, is_so in zip(coding.names, at_end) if is_so}  # noqa: B905
        return bool(reached & set(longest if name in ("sill", "integral_scale") else [name]))


def _next_trial(
    last: tuple[float, float],
    inside: tuple[float, float],
    outside: tuple[float, float],
    limit: float,
    reach: float,
) -> float:
    """Return where the root of the rise should meet its limit, from (change, root) pairs."""
    if outside[0] < np.inf:
        share = (limit - inside[1]) / (outside[1] - inside[1])
        if 0.02 * limit < min(limit - inside[1], outside[1] - limit):
            share = min(max(share, 0.15), 0.85)
        return inside[0] + share * (outside[0] - inside[0])
    if inside[0] <= last[0]:
        return inside[0] + reach
    rate = (inside[1] - last[1]) / (inside[0] - last[0])
    return inside[0] + (limit - inside[1]) / max(rate, 0.1 * limit / max(reach, inside[0]))
