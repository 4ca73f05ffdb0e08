"""From what ``model=`` may be to a subordinator, which stands for its whole family."""

import json
from typing import Any

import numpy as np

from xgsg.models import Gamma, Lognormal, Pareto, ScipySubordinator, Subordinator, as_subordinator
from xgsg.models.stable import Stable

FAMILIES: dict[str, Subordinator] = {
    each.name: each for each in (Lognormal(2), Pareto(np.inf), Gamma(np.inf))
}
# The stable family has no variance, so it is fitted only when it is asked for.
NAMED = FAMILIES | {Stable.name: Stable(2)}


def is_stable(model: Any) -> bool:
    """Tell whether a name, a subordinator or its class chooses the stable family."""
    return model == Stable.name if isinstance(model, str) else Stable in (model, type(model))


def as_family(model: Any) -> Subordinator:
    """Return the family of a name, a subordinator or its class, or a SciPy distribution."""
    for name, family in NAMED.items():
        if model == name if isinstance(model, str) else type(family) in (model, type(model)):
            return family
    if getattr(model, "numargs", 0) > 1:
        raise ValueError(
            f"{model.name} has the shape parameters {model.shapes}, and a fit varies only the "
            "first. Freeze it with values for all of them."
        )
    if hasattr(model, "numargs"):
        model = model(*[2.0] * model.numargs)
    elif isinstance(model, type) and issubclass(model, Subordinator):
        model = model(2.0)  # type: ignore[call-arg]
    family = as_subordinator(model)
    # This refuses a family whose first parameter is no shape.
    family.spread_at(2.0)
    return family


def family_attrs(family: Subordinator) -> dict[str, str]:
    """Return what `stored_family` needs beside the name."""
    if not isinstance(family, ScipySubordinator):
        return {}
    return {"scipy_parameters": json.dumps(family.with_shape(2.0).distribution.kwds)}


def stored_family(name: str, scipy_parameters: str | None) -> Subordinator:
    """Rebuild a family from what a fit keeps of it."""
    if scipy_parameters is not None:
        from scipy import stats

        if isinstance(found := getattr(stats, name, None), stats.rv_continuous):
            return as_family(found(**json.loads(scipy_parameters)))
    elif name in NAMED:
        return NAMED[name]
    raise ValueError(
        f"This fit used the subordinator {name!r}, which is neither xgsg's nor SciPy's. "
        "Pass it again: fit.gsg.model(subordinator=...)."
    )
