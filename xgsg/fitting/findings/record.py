"""What a finding is: a flag, its test, a statement and a remedy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from xgsg.fitting.frames import Frames

# Words about one frame. A function that returns nothing has nothing to say.
Words = str | Callable[[Frames], str | None]


@dataclass(frozen=True)
class Finding:
    """Something that a summary can say of a frame.

    Attributes
    ----------
    flag
        The bit that makes it a reason to take care. A remark has none.
    test
        For a caution, where it applies among frames. The tests of a kind run in order, so each may
        read the cautions before it.
    """

    flag: Any
    statement: Words
    remedy: Words = ""
    test: Callable[[Frames], Any] | None = None

    def words(self, frame: Frames) -> str | None:
        """Return the sentences for a frame, or None if they do not apply to it."""
        if self.flag is not None and not frame.has(self.flag):
            return None
        if not (statement := said(self.statement, frame)):
            return None
        return f"{statement} {said(self.remedy, frame) or ''}".rstrip()


def said(words: Words, frame: Frames) -> str | None:
    """Return what some words say of a frame."""
    return words if isinstance(words, str) else words(frame)


def number(value: float) -> str:
    """Write a figure with three digits, or whole if it is larger."""
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
