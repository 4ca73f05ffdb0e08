"""The arguments of a fit that choose its model, and the recipe that a result keeps of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from xgsg.fitting.correlation import CorrelationFitter


@dataclass(frozen=True)
class Options:
    """What `xgsg.fitting.fit` was asked for, the same for every frame.

    Attributes
    ----------
    model
        A name, or an object that some kind of model accepts.
    fixed
        The parameters to hold, by name.
    own
        The keywords that only some kinds of model take. Their values must fit in JSON.
    """

    model: Any
    method: str | None = None
    correlation: CorrelationFitter = field(default_factory=CorrelationFitter)
    fixed: Mapping[str, float] = field(default_factory=dict)
    own: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0

    @property
    def recipe(self) -> dict[str, Any]:
        """The choices that `from_recipe` reads, without those that are empty."""
        fitter = self.correlation
        choices = {
            "method": self.method,
            "correlation": fitter.name,
            "nugget": fitter.nugget,
            "anisotropic": fitter.anisotropic,
            "ndim": fitter.ndim * fitter.heeds_ndim,
            "fixed": dict(self.fixed),
            "own": dict(self.own),
        }
        return {name: choice for name, choice in choices.items() if choice}

    @classmethod
    def from_recipe(cls, recipe: Mapping[str, Any], table: tuple[float, ...] | None) -> "Options":
        """Return the options of a stored fit, given any table of its correlation."""
        fixed, name = recipe.get("fixed", {}), recipe.get("correlation", "exponential")
        fitter = CorrelationFitter(name, "nugget" in recipe, "anisotropic" in recipe, table)
        fitter = replace(fitter, ndim=recipe.get("ndim", 2))
        own = recipe.get("own", {})
        return cls(recipe["model"], recipe.get("method"), fitter.holding(fixed), fixed, own)
