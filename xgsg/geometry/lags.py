"""Classes of pairs, one for each direction and lag."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xgsg.geometry.axes import Axis, common_unit, warn_unless_on_ground
from xgsg.geometry.keywords import Direction, PairRequest

Reach = tuple[tuple[int, int], ...]
NO_REACH: Reach = ((0, 0),) * 3


@dataclass(frozen=True)
class Lags:
    """The labels of a set of classes. Class ``d * len(labels) + l`` is lag l of direction d.

    Attributes
    ----------
    labels
        Nominal distances, joined over the directions.
    directions
        The directions' labels, or None when results have no such dimension.
    signed
        For each direction, whether its pairs have a first and a second point. If not, a
        statistic must not depend on which is which.
    """

    labels: np.ndarray
    directions: tuple[str | float, ...] | None
    signed: np.ndarray
    unit: str | None

    @property
    def shape(self) -> tuple[int, int]:
        """The number of directions and of lags."""
        return self.signed.size, self.labels.size

    @property
    def count(self) -> int:
        """The number of classes."""
        return self.signed.size * self.labels.size

    @property
    def signed_classes(self) -> np.ndarray:
        """`signed`, for each class."""
        return np.repeat(self.signed, self.labels.size)

    @property
    def reach(self) -> Reach:
        """How many cells before and after a first point its partners lie, along (z, y, x)."""
        raise NotImplementedError

    def thinned(self, most: int) -> "Lags":
        """Return these classes with at most `most` offsets each, where they have offsets."""
        return self

    def shortest(self, most: int) -> "Lags":
        """Return the first class of each direction, split into up to `most` single offsets."""
        raise NotImplementedError


def joint_reach(*lag_sets: Lags | None) -> Reach:
    """Return the reach that covers several sets of classes."""
    reaches = [NO_REACH, *(lags.reach for lags in lag_sets if lags is not None)]
    return tuple((int(before), int(after)) for before, after in np.max(reaches, axis=0))


def tidy(values: np.ndarray) -> np.ndarray:
    """Round labels to 12 digits, so that 3 * 0.1 can be selected as 0.3."""
    return np.array([float(f"{value:.12g}") for value in values.tolist()])


def is_signed(direction: Direction, request: PairRequest) -> bool:
    """Tell whether a direction distinguishes a pair's first point from its second."""
    return direction.offset is not None or (direction.angle is not None and request.tolerance < 90)


def lag_unit(axes: Sequence[Axis], request: PairRequest) -> str | None:
    """Return the unit of the lags, checking that no direction mixes two."""
    spans = []
    for direction in request.directions:
        moves = direction.offset or [axis.size > 1 for axis in axes]
        spans.append([axis for axis, move in zip(axes, moves, strict=True) if move])
    found = {common_unit(span) for span in spans}
    warn_unless_on_ground([axis for axis in axes if any(axis in span for span in spans)])
    return found.pop() if len(found) == 1 else None


def direction_labels(request: PairRequest) -> tuple[str | float, ...] | None:
    """Return the labels of the ``direction`` dimension: angles, or text if any is not one."""
    labels = tuple(direction.label for direction in request.directions)
    if any(isinstance(label, str) for label in labels):
        labels = tuple(label if isinstance(label, str) else f"{label:g}" for label in labels)
    return labels if request.listed else None


def heading(angle: float) -> np.ndarray:
    """Return the unit vector (z, y, x) at an angle in degrees anticlockwise from +x."""
    return np.array([0.0, np.sin(np.radians(angle)), np.cos(np.radians(angle))])
