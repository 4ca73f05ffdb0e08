"""Random streams named by what they are for, so that no draw depends on the order of work."""

from typing import Any

import numpy as np


def entropy_of(seed: Any) -> int:
    """Return the whole number from which all of a simulation's streams derive."""
    if seed is None:
        seed = np.random.default_rng()
    if isinstance(seed, np.random.SeedSequence):
        seed = np.random.default_rng(seed)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    if isinstance(seed, str) and seed.isdecimal():
        return int(seed)
    if isinstance(seed, int | np.integer) and not isinstance(seed, bool) and seed >= 0:
        return int(seed)
    raise ValueError(
        f"seed must be a whole number of 0 or more, a NumPy Generator or None; got {seed!r}."
    )


def stream(entropy: int, *name: int) -> np.random.Generator:
    """Return the generator that has a name, such as (realization, purpose, tile row, column)."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(entropy, spawn_key=name)))
