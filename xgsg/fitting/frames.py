"""The values of a fit as plain arrays, with what is needed to judge them and to speak of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from xgsg.fitting.flags import FEW, Status, names_of
from xgsg.fitting.rows import Values, row
from xgsg.models import FieldModel


@dataclass(frozen=True)
class Frames:
    """Frames of one recipe along a first axis, or a single frame without that axis.

    Attributes
    ----------
    kind
        The `xgsg.fitting.kinds.ModelKind` that fitted them.
    lags
        The labels of the lags.
    units
        The unit of each variable, where known.
    labels
        The name of each frame, such as "time=3".
    """

    values: Values
    kind: Any
    recipe: Mapping[str, Any]
    lags: np.ndarray
    units: Mapping[str, str | None] = field(default_factory=dict)
    labels: Sequence[str] = ()

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def at(self, place: Any) -> "Frames":
        """Return one frame."""
        return replace(self, values=row(self.values, place))

    def has(self, flags: Any, name: str | None = None) -> Any:
        """Tell where any of some flags is raised, by default in the variable of their type."""
        name = name or ("status" if isinstance(flags, Status) else "cautions")
        return self[name] & int(flags) > 0

    @property
    def is_fitted(self) -> bool:
        """Whether a single frame has its parameters."""
        return not np.isnan(self[self.kind.parameters[0]]).all()

    def model(self) -> FieldModel:
        """Return the model of a single frame, or say why it has none."""
        if not self.is_fitted:
            reasons = ", ".join(names_of(Status(int(self["status"]))))
            raise ValueError(f"This frame has no fit ({reasons}). See fit.gsg.summary().")
        return self.kind.to_model(self.values)

    def span(self, chosen: Any) -> str:
        """Name the span of some lags: "lag 2 m" or "lags 2 to 8 m"."""
        labels, unit = np.atleast_1d(self.lags[chosen]), self.unit("lag")
        if labels.size == 1:
            return f"lag {labels[0]:.4g}{unit}"
        return f"lags {labels[0]:.4g} to {labels[-1]:.4g}{unit}"

    def unit(self, name: str) -> str:
        """Return what follows a value of a variable: a space and its unit, or nothing."""
        unit = self.units.get(name)
        return "" if unit in (None, "1") else f" {unit}"

    @cached_property
    def well_sampled(self) -> np.ndarray:
        """Whether each lag has enough pairs to speak of."""
        return (self["pairs"] >= FEW) & np.isfinite(self["excess_kurtosis"])

    @cached_property
    def shares_below(self) -> np.ndarray:
        """The share of the values below each of ``value_edges``."""
        return np.cumsum(self["value_counts"], axis=-1)[..., :-1] / self["count"][..., None]
