"""A correlation that swings below zero, for ripples, beds and other nearly periodic fields."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from xgsg.models.arguments import Floats, positive, store
from xgsg.models.correlations import Correlation

_ORDERS = np.arange(1, 9)


@dataclass(frozen=True, repr=False)
class HoleEffect(Correlation):
    """A damped wave, rho = exp(-h / l) W(2 pi h / wavelength).

    W is the correlation of plane waves of one wavelength that run in all directions of `ndim`
    dimensions: cos(x) on a line, the Bessel function J0(x) in a plane, and sin(x) / x in space.
    Both factors are valid correlations there, so their product is for any two lengths. The fewer
    the dimensions, the deeper the first hole can be: -1, -0.40 and -0.22.

    Parameters
    ----------
    length_scale
        l, the distance over which the waves lose their phase.
    wavelength
        The distance between crests.
    ndim
        The most dimensions that the field may have: 1, 2 or 3.
    ratio, angle, nugget
        See `Correlation`.

    Examples
    --------
    >>> beds = xgsg.HoleEffect(length_scale=20, wavelength=4, ndim=1)
    >>> beds([2, 4]).round(2).tolist()
    [-0.9, 0.82]
    """

    length_scale: float
    wavelength: float
    ndim: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ndim not in (1, 2, 3):
            raise ValueError(f"ndim must be 1, 2 or 3; got {self.ndim!r}.")
        store(
            self,
            length_scale=positive("length_scale", self.length_scale),
            wavelength=positive("wavelength", self.wavelength),
            ndim=int(self.ndim),
        )

    @property
    def max_ndim(self) -> int:  # noqa: D102
        return self.ndim

    def _wave(self, phase: Floats) -> Floats:
        if self.ndim == 3:
            return np.sinc(phase / math.pi)
        return special.j0(phase) if self.ndim == 2 else np.cos(phase)

    def _correlation(self, distance: Floats) -> Floats:
        wave = self._wave(2 * math.pi * distance / self.wavelength)
        return np.exp(distance / -self.length_scale) * wave

    def _complement(self, distance: Floats) -> Floats:
        phase = 2 * math.pi * distance / self.wavelength
        fallen, small = 1 - self._wave(phase), phase < 0.5
        # All three waves are the series 0F1(; ndim / 2; -x^2 / 4), which starts with 1.
        series = 1 / (special.poch(self.ndim / 2, _ORDERS) * special.factorial(_ORDERS))
        fallen[small] = -np.polyval([*series[::-1], 0], -(phase[small] ** 2) / 4)
        decay = distance / -self.length_scale
        return np.exp(decay) * fallen - np.expm1(decay)

    def _integral_scale(self) -> float:
        turns = 2 * math.pi * self.length_scale / self.wavelength
        factors = 1 / (1 + turns**2), 1 / math.hypot(1, turns), math.atan(turns) / turns
        return self.length_scale * factors[self.ndim - 1]
