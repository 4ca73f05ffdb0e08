"""Tables, and how those of two blocks merge."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import reduce
from typing import Any, Self

import numpy as np

from xgsg.kernels.values import central_sums


def merge(tables: Iterable[Any]) -> Any:
    """Merge tables: dicts and tuples part by part, and anything else with ``+``."""
    return reduce(_add, tables)


def _add(first: Any, second: Any) -> Any:
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, dict):
        shared = {key: _add(first[key], second[key]) for key in first.keys() & second.keys()}
        return first | second | shared
    if isinstance(first, tuple):
        return tuple(map(_add, first, second))
    return first + second


@dataclass(frozen=True)
class Record:
    """Named tables, which merge field by field. None stands for one that was not collected."""

    def __add__(self, other: Self) -> Self:
        names = (each.name for each in fields(self))
        return type(self)(**{n: _add(getattr(self, n), getattr(other, n)) for n in names})


@dataclass(frozen=True)
class Largest:
    """An array that merges by taking the larger of each entry."""

    values: np.ndarray

    def __add__(self, other: "Largest") -> "Largest":
        return Largest(np.maximum(self.values, other.values))


@dataclass(frozen=True)
class Marginal:
    """The count, range and first four moments of values.

    Sums of powers are kept about a `centre` near the mean and moved when tables merge. Raw powers
    would lose everything when the mean dwarfs the spread.
    """

    centre: float
    sums: np.ndarray
    minimum: float = np.inf
    maximum: float = -np.inf

    @classmethod
    def of(cls, values: np.ndarray) -> "Marginal":
        """Summarise the values of an array that are not NaN."""
        return cls.of_rows(values.reshape(1, -1))[0]

    @classmethod
    def of_rows(cls, rows: np.ndarray) -> list["Marginal"]:
        """Summarise each row."""
        lowest = np.fmin.reduce(rows, axis=1, initial=np.inf)
        highest = np.fmax.reduce(rows, axis=1, initial=-np.inf)
        centres = np.where(lowest == highest, lowest, np.nan)
        sums = central_sums(rows, centres)
        return list(map(cls, centres.tolist(), sums, lowest.tolist(), highest.tolist()))

    def __add__(self, other: "Marginal") -> "Marginal":
        if not (self.count and other.count):
            return self if self.count else other
        share = other.count / (self.count + other.count)
        centre = self.centre + (other.centre - self.centre) * share
        return Marginal(
            centre,
            self._moved(self.centre - centre) + other._moved(other.centre - centre),
            min(self.minimum, other.minimum),
            max(self.maximum, other.maximum),
        )

    def _moved(self, shift: float) -> np.ndarray:
        """Return the sums of the powers of value - centre + shift."""
        # Python's own floats are quicker for so few, and overflow without a warning.
        (s0, s1, s2, s3, s4), d = self.sums.tolist(), float(shift)
        return np.array(
            [
                s0,
                s1 + d * s0,
                s2 + d * (2 * s1 + d * s0),
                s3 + d * (3 * s2 + d * (3 * s1 + d * s0)),
                s4 + d * (4 * s3 + d * (6 * s2 + d * (4 * s1 + d * s0))),
            ]
        )

    @property
    def count(self) -> float:
        """The number of values."""
        return float(self.sums[0])

    @property
    def mean(self) -> float:
        """Their mean, or NaN if there are none."""
        return self.centre + self.sums[1] / self.count if self.count else np.nan

    @property
    def variance(self) -> float:
        """Their variance, or NaN if there are none."""
        count, total, squares = self.sums[:3].tolist()
        return (squares - total / count * total) / count if count else np.nan

    @property
    def moments(self) -> np.ndarray:
        """Their central moments of orders 0 to 4, or NaN if there are none."""
        if not self.count:
            return np.full(5, np.nan)
        return self._moved(-self.sums[1] / self.count) / self.count
