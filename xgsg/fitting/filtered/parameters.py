"""The vector of unknowns that a search moves, and the parameters that it stands for.

Unknowns are in cells and in the unit of the `Quantiles`, and a change of 1 in any of them changes
the quantiles by a factor of order e at most.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from xgsg.fitting.correlation import CorrelationFitter
from xgsg.fitting.filtered.targets import LEVELS, Quantiles
from xgsg.models import Correlation, Exponential, Features, FilteredGSG

# The ground's size is set at this distance in cells, where the data hold it firmly.
ANCHOR = 4.0


class At(IntEnum):
    """The places in a vector of unknowns."""

    SIZE = 0  # ln of the root of the ground's semivariance at `ANCHOR`
    LENGTH = 1  # ln of the geometric mean of its lengths in the plane
    STRETCH = 2  # with SHEAR, the matrix logarithm of its metric in the plane
    SHEAR = 3
    FLATNESS = 4  # ln of its length in the plane over that along z
    SMOOTHNESS = 5  # ln
    NOISE = 6  # a variance, over the first of `Coding.noise_units`
    LINE_NOISE = 7  # over the second
    PATCHINESS = 8  # squared; 0 for no patches
    PATCH_LENGTH = 9  # ln, measured as LENGTH is
    COVER = 10  # ln; minus infinity for no features
    HEIGHT = 11  # ln
    WIDTH = 12  # ln of the geometric mean of the widths along x and along the last axis
    ASPECT = 13  # ln of the second of these over the first


def metrics(vectors: np.ndarray) -> np.ndarray:
    """Return the 3 x 3 matrices whose quadratic form in an offset is its squared distance."""
    stretch, shear = vectors[..., At.STRETCH], vectors[..., At.SHEAR]
    size = np.hypot(stretch, shear) + 1e-300
    even, odd = np.cosh(size), np.sinh(size) / size
    matrices = np.zeros((*stretch.shape, 3, 3))
    matrices[..., 0, 0], matrices[..., 1, 1] = even + odd * stretch, even - odd * stretch
    matrices[..., 0, 1] = matrices[..., 1, 0] = odd * shear
    matrices[..., 2, 2] = np.exp(2 * vectors[..., At.FLATNESS])
    return matrices


def axes_of(metric: np.ndarray, ndim: int) -> tuple[float, dict[str, float]]:
    """Return the length of a unit distance along a metric's major axis, and its anisotropy."""
    if ndim == 1:
        return float(metric[0, 0] ** -0.5), {}
    (least, most), directions = np.linalg.eigh(metric[:2, :2])
    found = {
        "anisotropy_ratio": math.sqrt(least / most),
        "anisotropy_angle": 90 - (90 - math.degrees(math.atan2(*directions[::-1, 0]))) % 180,
        "anisotropy_vertical_ratio": math.sqrt(least / metric[2, 2]),
    }
    return float(least**-0.5), dict(list(found.items())[:ndim])


def correlation_of(form: CorrelationFitter, values: Mapping[str, Any]) -> Correlation:
    """Return the ground's correlation, given a form without anisotropy."""
    return _oriented(form.model(values), values)


def _oriented(correlation: Correlation, values: Mapping[str, Any]) -> Correlation:
    if "anisotropy_ratio" not in values:
        return correlation
    ratio: Any = float(values["anisotropy_ratio"])
    if "anisotropy_vertical_ratio" in values:
        ratio = ratio, float(values["anisotropy_vertical_ratio"])
    return replace(correlation, ratio=ratio, angle=float(values["anisotropy_angle"]))


def model_of(
    form: CorrelationFitter, values: Mapping[str, Any], cell: tuple[float, ...]
) -> FilteredGSG:
    """Return the model that has a fit's parameters, on cells of some size along x, y and z."""
    patches = features = None
    if values["patchiness"]:
        patches = _oriented(Exponential(float(values["patch_length"])), values)
    if values["feature_cover"]:
        width = float(values["feature_width"])
        last = width * float(values.get("feature_aspect", 1))
        widths = (width,) * (len(cell) - 1) + (last,)
        features = Features(values["feature_cover"], values["feature_height"], widths)
    return FilteredGSG(
        correlation_of(form, values),
        values["scale"],
        values["patchiness"],
        patches,
        location=values["location"],
        noise=values["noise"],
        line_noise=values.get("line_noise", 0.0),
        features=features,
        ndim=len(cell),
        cell=cell,
    )


@dataclass(frozen=True)
class Coding:
    """The map between one frame's unknowns and its parameters in the data's units.

    Attributes
    ----------
    form
        The ground's correlation, without anisotropy.
    cell
        The size of a cell along x, y and z.
    """

    targets: Quantiles
    form: CorrelationFitter
    cell: tuple[float, ...]

    @cached_property
    def noise_units(self) -> np.ndarray:
        """The white noise that would explain the calmest difference, and that across lines."""
        differences = self.targets.differences
        spreads = self.targets.logs - np.log(special.ndtri((1 + LEVELS) / 2))
        variances = np.exp(2 * np.fmin.reduce(spreads, axis=1)) / differences.gains
        least = np.nanmin(variances)
        across = np.fmin.reduce(variances[differences.crossing], initial=np.nan)
        return np.array([least, np.fmax(across, least)])

    def unit_correlation(self, log_smoothness: float) -> Correlation:
        """Return the ground's correlation at a length of 1."""
        return self.form.model({"length_scale": 1.0, "smoothness": math.exp(log_smoothness)})

    def widths(self, vectors: np.ndarray) -> np.ndarray:
        """Return the features' widths in cells, along (vector, axis)."""
        x, last = np.exp(vectors[:, At.WIDTH] + np.outer([-0.5, 0.5], vectors[:, At.ASPECT]))
        # In 3-D they are round in the plane.
        others = [x * self.cell[0] / side for side in self.cell[:-1]]
        return np.column_stack([*others, last])

    def decode(self, vector: np.ndarray) -> dict[str, float]:
        """Return the parameters. Those of a part that the model lacks are NaN."""
        ndim, unit, sizes = self.targets.ndim, self.targets.unit, np.exp(vector)
        major, anisotropy = axes_of(metrics(vector) / self._areas, ndim)
        white, lines = unit * np.sqrt(vector[[At.NOISE, At.LINE_NOISE]] * self.noise_units)
        widths = self.widths(vector[None])[0] * self.cell
        has_features = 1.0 if sizes[At.COVER] else np.nan
        return anisotropy | {
            "scale": unit * sizes[At.SIZE] / self._anchored(vector),
            "length_scale": sizes[At.LENGTH] * major,
            "smoothness": sizes[At.SMOOTHNESS],
            "noise": white,
            "line_noise": lines,
            "patchiness": math.sqrt(vector[At.PATCHINESS]),
            "patch_length": sizes[At.PATCH_LENGTH] * major if vector[At.PATCHINESS] else np.nan,
            "feature_cover": sizes[At.COVER],
            "feature_height": has_features * unit * sizes[At.HEIGHT],
            "feature_width": has_features * widths[0],
            "feature_aspect": has_features * widths[-1] / widths[0],
        }

    def encode(self, values: Mapping[str, Any]) -> np.ndarray:
        """Return the unknowns of some parameters. Those that mean nothing are 0."""
        ndim, unit, vector = self.targets.ndim, self.targets.unit, np.zeros(len(At))
        turn = _oriented(Exponential(1), values).isotropic_map
        metric = turn.T @ turn * self._areas
        squared = math.sqrt(np.linalg.det(metric[:2, :2])) if ndim > 1 else metric[0, 0]
        if ndim > 1:
            odd = np.array([metric[0, 0] - metric[1, 1], 2 * metric[0, 1]]) / (2 * squared)
            size = np.hypot(*odd) + 1e-300
            vector[[At.STRETCH, At.SHEAR]] = odd * np.arcsinh(size) / size
        vector[At.FLATNESS] = math.log(metric[2, 2] / squared) / 2 if ndim == 3 else 0
        lengths = np.array([values["length_scale"], values["patch_length"]])
        vector[[At.LENGTH, At.PATCH_LENGTH]] = np.log(lengths / math.sqrt(squared))
        vector[At.SMOOTHNESS] = math.log(values["smoothness"])
        vector[At.SIZE] = math.log(values["scale"] * self._anchored(vector) / unit)
        noises = np.array([values["noise"], values["line_noise"]])
        vector[[At.NOISE, At.LINE_NOISE]] = (noises / unit) ** 2 / self.noise_units
        x = np.log(values["feature_width"] / self.cell[0])
        last = np.log(values["feature_width"] * values["feature_aspect"] / self.cell[-1])
        vector[At.HEIGHT :] = np.log(abs(values["feature_height"]) / unit), (x + last) / 2, last - x
        vector = np.nan_to_num(vector)
        vector[At.PATCHINESS] = values["patchiness"] ** 2
        cover = values["feature_cover"]
        vector[At.COVER] = math.log(cover) if cover else -math.inf
        return vector

    @property
    def _areas(self) -> np.ndarray:
        sides = [*self.cell, *self.cell[-1:] * 2][:3]
        return np.outer(sides, sides)

    def _anchored(self, vector: np.ndarray) -> float:
        """Return the root of 1 - rho at `ANCHOR`."""
        correlation = self.unit_correlation(vector[At.SMOOTHNESS])
        return math.sqrt(correlation.complement(ANCHOR * math.exp(-vector[At.LENGTH])))
