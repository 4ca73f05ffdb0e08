"""The choices that a GMIX fit makes the same for every frame."""

from dataclasses import dataclass

from xgsg.errors import whole_number

COMPONENTS = "ABCDEFGH"
RULES = ("correlation", "clusters", "runs")
_MOST_STARTS = 10_000


@dataclass(frozen=True)
class MixtureSettings:
    """How to split the values; `xgsg.fitting.fit` describes each."""

    seed: int
    components: int = 2
    starts: int = 40
    max_iterations: int = 10_000
    assume_split: bool = False

    def __post_init__(self) -> None:
        for name, least in (("components", 2), ("starts", 1), ("max_iterations", 1)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if self.starts > _MOST_STARTS:
            raise ValueError(f"starts can be at most {_MOST_STARTS:,}; the default of 40 is ample.")
        if self.components > len(COMPONENTS):
            raise ValueError(f"components can be at most {len(COMPONENTS)}, not {self.components}.")

    @property
    def is_spatial(self) -> bool:
        """Whether correlations are fitted, which the model defines for two components only."""
        return self.components == 2
