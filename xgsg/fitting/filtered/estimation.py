"""From quantiles to the simplest filtered model that matches them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from xgsg.fitting.filtered.forward import Forward, pair_weights, typical_area
from xgsg.fitting.filtered.parameters import At, Coding, metrics
from xgsg.fitting.filtered.search import Objective, Position
from xgsg.fitting.filtered.targets import LEVELS

PATCHES = (At.PATCHINESS, At.PATCH_LENGTH)
FEATURES = (At.COVER, At.HEIGHT, At.WIDTH, At.ASPECT)
# By the number of dimensions, the unknowns that mean nothing.
_ABSENT = {
    1: [At.STRETCH, At.SHEAR, At.FLATNESS, At.LINE_NOISE, At.ASPECT],
    2: [At.FLATNESS],
    3: [At.LINE_NOISE],
}
# Where a search starts, and its bounds.
_RANGES = {
    At.SIZE: (0, -9, 5),
    At.LENGTH: (2.3, -1.5, 7),
    At.STRETCH: (0, -3, 3),
    At.SHEAR: (0, -3, 3),
    At.FLATNESS: (0, -4, 4),
    At.SMOOTHNESS: (-0.3, math.log(0.05), math.log(4)),
    At.NOISE: (0.05, 0, 2),
    At.LINE_NOISE: (0.05, 0, 2),
    At.PATCHINESS: (0.15, 0, 4),
    At.PATCH_LENGTH: (2, 0, 6),
    At.COVER: (-math.inf, math.log(1e-5), math.log(0.2)),
    At.HEIGHT: (0, -3, 11),
    At.WIDTH: (0, math.log(0.3), 3.5),
    At.ASPECT: (0, -2.5, 2.5),
}
_START, BOUNDS = np.split(np.transpose([_RANGES[at] for at in At]), [1])
# What searches for features start from: their cover, their width in cells, and their height over
# the largest quantile.
_FEATURE_STARTS = ((0.003, 2.0, 0.6), (0.06, 4.0, 0.33), (0.002, 0.5, 0.65))
# A frame must hold about so many features, or its twins would differ wildly from one another.
_FEWEST_FEATURES = 6
# Patches stronger than this give a variance and a kurtosis that no frame would show, so they must
# earn it: a weak penalty breaks near ties in favour of milder, larger ones.
_STRONG_PATCHINESS = 1.2
_PENALTY_WEIGHTS, _PENALTY_SOFTNESS = [0.1, 0.1, 0.1, 0.004], [0.05] * 4
# Patches that the last search leaves fainter than this must earn their place again.
_FAINT_PATCHINESS = 0.25
# The loss at which second differences count for half as much in the last search.
_POOR_LOSS = 0.03


@dataclass(frozen=True)
class Estimator:
    """The search for one frame's unknowns.

    Attributes
    ----------
    fixed
        The parameters to hold, by name and in the data's units.
    pairs
        The `pair_weights` of a kernel near the answer.
    trust
        The factor on the weights of second differences.
    """

    coding: Coding
    fixed: Mapping[str, float] = field(default_factory=dict)
    pairs: np.ndarray | None = None
    trust: float = 1.0

    def estimate(self) -> "tuple[Estimator, Position]":
        """Fit ever richer models, and keep each part only if it clearly helps."""
        start = _START[0].copy()
        start[_ABSENT[self.coding.targets.ndim]] = 0.0
        # The middle quantiles give a first kernel, which tails of any weight cannot lead astray.
        middle = self._objective(LEVELS <= 0.75)
        centre = middle.descend(_calm(start), self.free(_calm(start)), 8, 0.02)
        start[: At.PATCHINESS] = centre.vector[: At.PATCHINESS]
        near = self._around(start)
        best = near._with_parts(start)
        if best.vector[At.PATCHINESS]:
            near = self._around(best.vector)
        # Second differences sharpen a model that fits. Where none does, they mostly tell of the
        # instrument, and matching them would cost the increments.
        near = replace(near, trust=1 / (1 + (best.loss / _POOR_LOSS) ** 2))
        best = near.descend(best.vector, 30)
        if 0 < best.vector[At.PATCHINESS] < _FAINT_PATCHINESS**2:
            best = near.descend(near._patchy_or_calm(best).vector, 30)
        return near, best

    def descend(self, vector: np.ndarray, steps: int, tolerance: float = 2e-3) -> Position:
        """Improve the unknowns of a model, which keeps the parts that it has."""
        point = self.objective.descend(vector, self.free(vector), steps, tolerance)
        return replace(point, vector=self._held(point.vector[None])[0])

    def free(self, vector: np.ndarray) -> np.ndarray:
        """Return the places of the unknowns that matter, in a model with a vector's parts."""
        idle = [*_ABSENT[self.coding.targets.ndim]]
        idle += () if "smoothness" in self.coding.form.parameters else (At.SMOOTHNESS,)
        idle += () if vector[At.PATCHINESS] else PATCHES
        idle += FEATURES if vector[At.COVER] == -math.inf else ()
        return np.array([at for at in At if at not in idle], int)

    @cached_property
    def objective(self) -> Objective:
        """The mismatch of all the quantiles."""
        return self._objective(LEVELS > 0)

    def excesses(self, vectors: np.ndarray) -> np.ndarray:
        """Return the logs by which the ground, patches and features are too large for the frame.

        Larger ones would leave each simulated field to the luck of a few random numbers.
        """
        targets = self.coding.targets
        spans = np.sqrt(np.diagonal(np.linalg.inv(metrics(vectors)), axis1=1, axis2=2))
        sides = np.minimum(targets.shape, 12 * targets.differences.steps.max())
        room = np.log(np.min(np.maximum(sides, 16) / spans[:, : targets.ndim], axis=1))
        ground = vectors[:, At.LENGTH] - room + np.log(3 + np.exp(vectors[:, At.SMOOTHNESS]))
        patches = np.where(vectors[:, At.PATCHINESS], vectors[:, At.PATCH_LENGTH] - room + 2, -1)
        each = np.log(math.sqrt(math.pi) * self.coding.widths(vectors)).sum(axis=1)
        features = each + math.log(_FEWEST_FEATURES / targets.cells) - vectors[:, At.COVER]
        return np.column_stack([ground, patches, np.where(features < np.inf, features, -1)])

    def _with_parts(self, start: np.ndarray) -> Position:
        """Return the fit with those of the patches and the features that earn their place."""
        best = self._patchy_or_calm(self.descend(start, 10, 0.01))
        # Chance gains more in a small frame, and where a few rough patches make the tails.
        chance = 1 / math.sqrt(self.coding.targets.cells)
        needed = 1.5 * chance + min(5 * best.vector[At.PATCHINESS] * chance, 0.01)
        cover = self.fixed.get("feature_cover")
        if cover == 0 or (best.loss < needed and not cover):
            return best
        tries = [self.descend(each, 4, 0.02) for each in self._feature_starts(start)]
        full = self.descend(min(tries, key=lambda point: point.loss).vector, 10, 0.01)
        return self._patchy_or_calm(full) if cover or best.loss - full.loss > needed else best

    def _patchy_or_calm(self, patchy: Position) -> Position:
        if "patchiness" in self.fixed or self.pairs is None:
            return patchy
        calm = self.descend(_calm(patchy.vector), 5, 0.02)
        # The wider a kernel, the fewer independent increments a frame holds.
        area = typical_area(self.pairs[0])
        needed = (0.2 + 0.12 * math.sqrt(area)) / math.sqrt(self.coding.targets.cells)
        return patchy if calm.loss - patchy.loss > needed + 0.05 * calm.loss else calm

    def _feature_starts(self, start: np.ndarray) -> Iterator[np.ndarray]:
        tallest = math.exp(np.nanmax(self.coding.targets.logs))
        for cover, width, height in _FEATURE_STARTS:
            vector = start.copy()
            vector[At.COVER : At.ASPECT] = np.log([cover, height * tallest, width])
            yield vector

    def _around(self, vector: np.ndarray) -> "Estimator":
        held = self._held(vector[None])[0]
        return replace(self, pairs=pair_weights(self.coding, held, self.coding.targets.differences))

    def _held(self, vectors: np.ndarray) -> np.ndarray:
        """Return the nearest unknowns that have the fixed parameters, and no new part."""
        if not self.fixed:
            return vectors
        held = np.array(
            [self.coding.encode(self.coding.decode(v) | {**self.fixed}) for v in vectors]
        )
        held[vectors[:, At.PATCHINESS] == 0, At.PATCHINESS] = 0
        held[vectors[:, At.COVER] == -math.inf, At.COVER] = -math.inf
        return held

    def _objective(self, levels: np.ndarray) -> Objective:
        targets = self.coding.targets
        forward = Forward(self.coding, targets.differences, self.pairs)
        logs = np.nan_to_num(targets.logs)
        trusts = np.where(targets.differences.orders == 2, self.trust, 1)

        def residuals(vectors: np.ndarray) -> np.ndarray:
            vectors = self._held(vectors)
            misses = (forward(vectors) - logs).reshape(len(vectors), -1)
            strength = vectors[:, [At.PATCHINESS]] - _STRONG_PATCHINESS**2
            return np.hstack([misses, self.excesses(vectors).clip(0), strength.clip(0)])

        weights = np.append(targets.weights * np.outer(trusts, levels), _PENALTY_WEIGHTS)
        return Objective(residuals, weights, BOUNDS, np.append(targets.errors, _PENALTY_SOFTNESS))


def _calm(vector: np.ndarray) -> np.ndarray:
    """Return the same unknowns without patches."""
    return np.where(np.arange(len(At)) == At.PATCHINESS, 0.0, vector)
