"""A weighted sum of correlation models."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xgsg.models.arguments import Floats, checked, elementwise, store
from xgsg.models.correlations import Correlation, vector_lag
from xgsg.models.gstools_bridge import as_correlation


@dataclass(frozen=True, repr=False)
class Nested(Correlation):
    """A sum of structures, rho = w_1 rho_1 + w_2 rho_2 + ..., for variation at several scales.

    Each structure may have its own anisotropy and nugget. A lag given as a distance runs along
    the first structure's major axis.

    Parameters
    ----------
    structures
        Correlation models, ours or those of GSTools.
    weights
        Each structure's part of the variance, equal by default. They are scaled to sum to 1, so
        partial sills will do.
    ratio, angle
        One anisotropy for all the structures, which must then be isotropic themselves.
    nugget
        See `Correlation`. The weights share what it leaves.

    Examples
    --------
    >>> model = xgsg.Nested([xgsg.Spherical(10), xgsg.Exponential(100)], weights=[3, 1])
    >>> model.weights, model.integral_scale
    ((0.75, 0.25), 27.8125)
    """

    structures: Sequence[Correlation]
    weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.structures, list | tuple) or not self.structures:
            raise TypeError(
                "Nested takes a list of correlation models, as in xgsg.Nested([xgsg.Spherical(10), "
                f"xgsg.Exponential(100)], weights=[0.7, 0.3]); got {self.structures!r}."
            )
        structures = tuple(map(as_correlation, self.structures))
        store(self, structures=structures, weights=_shares(self.weights, len(structures)))
        if self._is_stretched and not all(map(_is_isotropic, structures)):
            raise ValueError(
                "Give ratio and angle either to Nested, for all its structures, or to the "
                "structures themselves, not to both."
            )

    @property
    def _is_stretched(self) -> bool:
        return bool(np.any(np.not_equal(self.ratio, 1)) or np.any(self.angle))

    @cached_property
    def _parts(self) -> list[tuple[float, Correlation]]:
        """The plain structures with their own anisotropy, and their shares before the nugget."""
        parts = []
        for weight, structure in zip(self.weights or (), self.structures, strict=True):
            if self._is_stretched:
                structure = replace(structure, ratio=self.ratio, angle=self.angle)
            inner = structure._parts if isinstance(structure, Nested) else [(1.0, structure)]
            own = structure.nugget if isinstance(structure, Nested) else 0.0
            parts += [(weight * share, _with_more_nugget(part, own)) for share, part in inner]
        return parts

    @cached_property
    def _stretches(self) -> list[float]:
        """The distance that each part sees in a unit lag along the first one's major axis."""
        major = self._parts[0][1].isotropic_map[0]
        return [float(np.linalg.norm(part.isotropic_map @ major)) for _, part in self._parts]

    @cached_property
    def terms(self) -> tuple[tuple[float, Correlation], ...]:  # noqa: D102
        first = self._parts[0][1]
        if all(np.allclose(_metric(part), _metric(first), 1e-12, 1e-12) for _, part in self._parts):
            return ((1.0, self),)
        return tuple((share, _with_more_nugget(part, self.nugget)) for share, part in self._parts)

    @property
    def isotropic_map(self) -> Floats:
        """The anisotropy that all the structures share. See `terms` for those that share none."""
        if len(self.terms) > 1:
            raise ValueError(
                f"The structures of {self!r} differ in anisotropy, and this needs them to share "
                "one. Give ratio and angle to Nested itself."
            )
        return self._parts[0][1].isotropic_map

    @property
    def total_nugget(self) -> float:  # noqa: D102
        own = sum(share * part.nugget for share, part in self._parts)
        return self.nugget + (1 - self.nugget) * own

    @property
    def max_ndim(self) -> int:  # noqa: D102
        return min(part.max_ndim for _, part in self._parts)

    def __call__(self, lag: Any) -> Any:
        """Return rho at a distance along the first structure's major axis, or at a vector lag."""
        return self.at(*vector_lag(lag)) if isinstance(lag, Mapping) else super().__call__(lag)

    def at(self, x: Any, y: Any = 0.0, z: Any = 0.0) -> Any:  # noqa: D102
        if len(self.terms) == 1:
            return super().at(x, y, z)
        return elementwise(lambda *lag: sum(w * term.at(*lag) for w, term in self.terms), x, y, z)

    def complement(self, lag: Any) -> Any:  # noqa: D102
        if len(self.terms) == 1 or not isinstance(lag, Mapping):
            return super().complement(lag)

        def total(*vector: Floats) -> Any:
            return sum(w * term.complement(term.distance(*vector)) for w, term in self.terms)

        return elementwise(total, *vector_lag(lag))

    def _as_distance(self, lag: Any) -> Any:
        # With several terms this serves only to tell a lag from zero.
        return self._parts[0][1]._as_distance(lag)

    def _correlation(self, distance: Floats) -> Floats:
        parts = zip(self._parts, self._stretches, strict=True)
        return np.sum([w * part(distance * stretch) for (w, part), stretch in parts], axis=0)

    def _complement(self, distance: Floats) -> Floats:
        parts = zip(self._parts, self._stretches, strict=True)
        return np.sum([w * part.complement(distance * each) for (w, part), each in parts], axis=0)

    def _integral_scale(self) -> float:
        parts = zip(self._parts, self._stretches, strict=True)
        return sum(w * part.integral_scale / stretch for (w, part), stretch in parts)


def _shares(weights: Any, count: int) -> tuple[float, ...]:
    if weights is None:
        return (1 / count,) * count
    if np.shape(weights) != (count,):
        raise ValueError(f"Give one weight for each of the {count} structures; got {weights!r}.")
    sizes = [checked("Each weight", weight, 0, math.inf, "[)") for weight in weights]
    if not (total := math.fsum(sizes)):
        raise ValueError("The weights are all zero. At least one structure must have some.")
    # Shares that sum to 1 already are kept, so that a copy equals its original.
    return tuple(sizes if abs(total - 1) < 1e-14 else (size / total for size in sizes))


def _with_more_nugget(model: Correlation, nugget: float) -> Correlation:
    return replace(model, nugget=nugget + (1 - nugget) * model.nugget) if nugget else model


def _metric(model: Correlation) -> Floats:
    return model.isotropic_map.T @ model.isotropic_map


def _is_isotropic(model: Correlation) -> bool:
    return all(np.allclose(_metric(term), np.eye(3), 0, 1e-12) for _, term in model.terms)
