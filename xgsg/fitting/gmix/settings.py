"""The choices that a GMIX fit makes the same for every frame."""

from dataclasses import dataclass

import numpy as np

from xgsg.errors import check_choice, whole_number
from xgsg.fitting.correlation import CorrelationFitter

COMPONENTS = "ABCDEFGH"
RULES = ("correlation", "clusters", "runs")


@dataclass(frozen=True)
class Settings:
    """What to fit; `xgsg.fitting.fit` describes each. `rule` is None until the layout is known."""

    components: int
    rule: str | None
    correlation: CorrelationFitter
    starts: int
    max_iterations: int
    assume_split: bool
    seed: int

    @classmethod
    def of(
        cls,
        method: str | None,
        correlation: CorrelationFitter,
        seed: int | None,
        *,
        components: int = 2,
        starts: int = 40,
        max_iterations: int = 10_000,
        assume_split: bool = False,
    ) -> "Settings":
        """Check the arguments of a fit."""
        if method is not None:
            check_choice("method for the indicator's length scale", method, RULES)
        if correlation.anisotropic:
            raise ValueError(
                "A GMIX fit has no anisotropic=. Give a list of directions, such as "
                "direction=[0, 45, 90, 135], for the lengths along each."
            )
        if whole_number("components", components, 2) > len(COMPONENTS):
            raise ValueError(f"components can be at most {len(COMPONENTS)}, not {components}.")
        if seed is None:
            seed = int(np.random.default_rng().integers(2**31))
        return cls(
            int(components),
            method,
            correlation,
            whole_number("starts", starts, 1),
            whole_number("max_iterations", max_iterations, 1),
            bool(assume_split),
            whole_number("seed", seed, 0),
        )

    @property
    def is_spatial(self) -> bool:
        """Whether correlations are fitted, which the model defines for two components only."""
        return self.components == 2

    @property
    def indicator(self) -> CorrelationFitter:
        """The model of the indicator's correlation: exponential, as for a Markov chain."""
        return CorrelationFitter("exponential", self.correlation.nugget)
