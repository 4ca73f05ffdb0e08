"""A correlation known by a table, which is how a fit stores a model that is not one of ours."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from xgsg.models.arguments import Floats, positive, store
from xgsg.models.correlations import Correlation

# The logarithms of the table's distances, in integral scales.
_LOG_DISTANCES = np.linspace(-10, 7, 681)


def tabulate(correlation: Correlation) -> tuple[float, ...]:
    """Return ln(1 - rho) at fixed multiples of the integral scale, leaving out any nugget."""
    scale = positive("The correlation's integral scale", correlation._integral_scale())
    with np.errstate(all="ignore"):
        complement = correlation._complement(scale * np.exp(_LOG_DISTANCES))
    return tuple(np.log(np.maximum(complement, 1e-16)).tolist())


@lru_cache(8)
def _interpolant(table: tuple[float, ...]) -> Any:
    from scipy.interpolate import Akima1DInterpolator

    return Akima1DInterpolator(_LOG_DISTANCES, table)


@dataclass(frozen=True, repr=False)
class Tabulated(Correlation):
    """The shape that `tabulate` recorded, stretched to the integral scale `length_scale`."""

    length_scale: float
    table: tuple[float, ...] = field(repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        store(self, length_scale=positive("length_scale", self.length_scale))

    def _correlation(self, distance: Floats) -> Floats:
        return 1 - self._complement(distance)

    def _complement(self, distance: Floats) -> Floats:
        logs = np.log(distance / self.length_scale)
        inside = np.clip(logs, _LOG_DISTANCES[0], _LOG_DISTANCES[-1])
        # Below the table, 1 - rho goes on as the power law that it starts with.
        slope = (self.table[1] - self.table[0]) / (_LOG_DISTANCES[1] - _LOG_DISTANCES[0])
        return np.exp(_interpolant(self.table)(inside) + slope * np.minimum(logs - inside, 0))

    def _integral_scale(self) -> float:
        return self.length_scale
