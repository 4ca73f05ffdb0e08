"""Which parameters of a filtered fit the data cannot fix."""

import math

import numpy as np

from xgsg.fitting.filtered.estimation import BOUNDS, Estimator
from xgsg.fitting.filtered.parameters import At
from xgsg.fitting.filtered.search import Position
from xgsg.fitting.flags import Status

# Each flag, and the parameters that it speaks of. It is not raised if the user holds them all.
_NAMES = {
    Status.LENGTH_UNRESOLVED_SHORT: {"length_scale"},
    Status.LENGTH_UNRESOLVED_LONG: {"length_scale"},
    Status.EXPONENT_UNRESOLVED: {"smoothness"},
    Status.ANGLE_UNRESOLVED: {"anisotropy_ratio"},
    Status.PATCHINESS_UNRESOLVED: {"patchiness"},
    Status.PATCH_LENGTH_UNRESOLVED: {"patch_length"},
    Status.FEATURES_UNRESOLVED: {"feature_cover", "feature_width"},
}


def leeways(estimator: Estimator, point: Position) -> np.ndarray:
    """Return how far each unknown can move, with the others refitted, and the fit be as good.

    As good means that the quantiles move by no more than chance and a share of their present
    misfit. Unknowns that are not free have 0.
    """
    objective, free = estimator.objective, estimator.free(point.vector)
    _, slopes = objective.slopes(point.vector, free)
    curvature = slopes * objective.weights / objective.softness @ slopes.T
    # No unknown can move by much more than its range, which also bounds those that are held.
    slack = 0.02 * point.loss + 25 / estimator.coding.targets.cells
    leeway = np.zeros(len(At))
    leeway[free] = np.sqrt(np.diag(np.linalg.inv(curvature / (2 * slack) + np.eye(free.size) / 4)))
    return leeway


def unresolved(estimator: Estimator, point: Position) -> Status:
    """Flag the parameters that are loose, at a bound, or too large for the frame."""
    vector, leeway = point.vector, leeways(estimator, point)
    is_pinned = (np.abs(vector - BOUNDS).min(axis=0) < 1e-3) & (leeway > 0)
    is_loose = is_pinned | (leeway > math.log(2))
    long_ground, long_patches, few_features = estimator.excesses(vector[None])[0] > -0.02
    longest = estimator.coding.targets.differences.steps.max()
    long_ground |= vector[At.LENGTH] > math.log(longest / 2)
    is_short = vector[At.LENGTH] < 0
    stretch = math.hypot(vector[At.STRETCH], vector[At.SHEAR])
    tests = {
        Status.LENGTH_UNRESOLVED_SHORT: is_short,
        Status.LENGTH_UNRESOLVED_LONG: long_ground or (is_loose[At.LENGTH] and not is_short),
        Status.EXPONENT_UNRESOLVED: is_loose[At.SMOOTHNESS],
        Status.ANGLE_UNRESOLVED: stretch > 0.1 and is_loose[[At.STRETCH, At.SHEAR]].any(),
        Status.PATCHINESS_UNRESOLVED: leeway[At.PATCHINESS] > 0.5 * vector[At.PATCHINESS]
        or is_pinned[At.PATCHINESS],
        Status.PATCH_LENGTH_UNRESOLVED: long_patches or is_loose[At.PATCH_LENGTH],
        Status.FEATURES_UNRESOLVED: few_features or is_loose[At.COVER : At.ASPECT].any(),
    }
    held = estimator.fixed.keys()
    return Status(sum(flag for flag, found in tests.items() if found and not held >= _NAMES[flag]))
