"""The choices that a GMIX fit makes the same for every frame."""

from dataclasses import dataclass
from typing import Any

from xgsg.errors import check_choice, whole_number
from xgsg.models import Subordinator

COMPONENTS = "ABCDEFGH"
RULES = ("correlation", "clusters", "runs")
AUTO, MOST_CHOSEN = "auto", 6
_MOST_STARTS = 10_000


@dataclass(frozen=True)
class MixtureSettings:
    """How to split the values; `xgsg.fitting.fit` describes each."""

    seed: int
    components: Any = 2
    starts: int = 40
    max_iterations: int = 10_000
    assume_split: bool = False
    family: Subordinator | None = None

    def __post_init__(self) -> None:
        if isinstance(self.components, str):
            check_choice("number of components, if not a whole number,", self.components, [AUTO])
        for name, least in (("components", 2), ("starts", 1), ("max_iterations", 1)):
            if name != "components" or self.components != AUTO:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if self.starts > _MOST_STARTS:
            raise ValueError(f"starts can be at most {_MOST_STARTS:,}; the default of 40 is ample.")
        if self.most > len(COMPONENTS):
            raise ValueError(f"components can be at most {len(COMPONENTS)}, not {self.components}.")

    @property
    def most(self) -> int:
        """The most components that a frame may have."""
        return MOST_CHOSEN if self.components == AUTO else int(self.components)
