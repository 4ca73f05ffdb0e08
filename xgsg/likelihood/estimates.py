"""From a likelihood to the covariance's parameters, their intervals, and what stays unbounded."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xgsg.likelihood.forms import ANGLE, RATIO, VERTICAL, Form, FormCoding, Range
from xgsg.likelihood.innovations import FLOOR, Likelihood, Noise
from xgsg.likelihood.profiles import Profiler
from xgsg.likelihood.surface import Local, Point, Surface, damped

# Beyond this many times the sample's extent, one length looks like any longer one.
LONGEST = 3.0


@dataclass(frozen=True)
class CovarianceFit:
    """A covariance fitted by a likelihood."""

    form: Form
    surface: Surface
    best: Local
    converged: bool

    @cached_property
    def values(self) -> dict[str, float]:
        """The form's parameters, and others in the data's units.

        They are ``integral_scale``, ``location``, the Gaussian field's variance ``sill``, and
        ``white_variance``, that of everything uncorrelated.
        """
        point, likelihood = self.best.point, self.surface.likelihood
        return {name: point.values[name] for name in (*self.form.parameters, "integral_scale")} | {
            "location": likelihood.mean(point.correlation, point.white)[0],
            "sill": point.values["sill"] * likelihood.unit**2,
            "white_variance": point.white * point.variance * likelihood.unit**2,
        }

    @property
    def errors(self) -> dict[str, float]:
        """Rough standard errors of the coding's unknowns, which for lengths are relative."""
        errors = np.sqrt(np.diag(np.linalg.inv(damped(self.best.information))))
        return dict(zip(self.surface.coding.names, errors[1:].tolist(), strict=False))

    @property
    def pinned(self) -> set[str]:
        """The parameters that ended at a bound of the search."""
        margins = np.abs(self.best.point.unknowns - self.surface.bounds).min(axis=0)
        named = zip(self.surface.coding.names, margins[1:], strict=False)
        return {name for name, margin in named if margin < 1e-3}

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, up to a constant of the likelihood."""
        count = np.sum(np.less(*self.surface.bounds))
        return float(self.best.point.deviance + count * np.log(self.surface.likelihood.count))

    def intervals(self, confidence: float) -> dict[str, np.ndarray]:
        """Return those of all the `values` but the last. A length or sill may have no upper end."""
        surface, values = self.surface, self.values
        profiler = Profiler(surface, self.best, confidence)
        found = {name: profiler.interval(name) for name in surface.coding.form.parameters}
        found["sill"] = profiler.interval("sill") * surface.likelihood.unit**2
        if self.form.nugget:
            found["nugget"] = np.full(2, values["nugget"])
        if surface.nugget is None:
            share = 1 - (1 + surface.noise.share) / (1 + profiler.interval("white"))
            found["nugget"] = np.maximum(share, 0)
        if {RATIO, ANGLE} <= set(surface.coding.names) and found[RATIO][1] == 1:
            found[ANGLE] = values[ANGLE] + np.array([-90.0, 90.0])
        # Where the integral scale is a multiple of the one length, so is its interval.
        if self.form.own == (("length_scale",),) and surface.nugget is not None:
            factor = values["integral_scale"] / values["length_scale"]
            found["integral_scale"] = found["length_scale"] * factor
        else:
            found["integral_scale"] = profiler.interval("integral_scale")
        return found | {"location": _location_interval(profiler)}


def estimate(
    likelihood: Likelihood,
    form: Form,
    noise: Noise = Noise(),  # noqa: B008
    fixed: Mapping[str, float] | None = None,
    refine: bool = True,
) -> CovarianceFit | None:
    """Maximise a likelihood over a form; return None if it has too few values or no maximum.

    `fixed` may hold the form's parameters and ``sill``. Without `refine` the likelihood stays as
    given, so that forms can be compared.
    """
    sketch = _surface(likelihood.sketch(), form, noise, dict(fixed or {}))
    if likelihood.count < len(sketch.bounds[0]) + 3 or (rough := _search(sketch)) is None:
        return None
    # Data smoother than the tables of rho are exact would pull the sill down towards their jitter.
    may_dither = refine and not likelihood.is_dithered
    if may_dither and sketch.likelihood.least_variance(rough.correlation, rough.white) < FLOOR:
        return estimate(likelihood.dithered(), form, noise, fixed)
    likelihood = likelihood.final(rough.correlation) if refine else likelihood
    surface = _surface(likelihood, form, noise, dict(fixed or {}))
    start = surface.at(rough.unknowns)
    best, converged = surface.minimise(start) if start else (None, False)
    return None if best is None else CovarianceFit(form, surface, best, converged)


def _surface(likelihood: Likelihood, form: Form, noise: Noise, fixed: dict[str, float]) -> Surface:
    sill, nugget = fixed.pop("sill", None), fixed.pop("nugget", None if form.nugget else 0.0)
    coding = FormCoding(
        replace(form, nugget=False), likelihood.extent, _ranges(likelihood, form), fixed
    )
    return Surface(likelihood, coding, noise, nugget, sill and sill / likelihood.unit**2)


def _ranges(likelihood: Likelihood, form: Form) -> dict[str, Range]:
    x, y, z = likelihood.steps
    is_layered = VERTICAL in form.parameters and min(x, y, z) > 0
    finest = np.sqrt(x * y) if is_layered else likelihood.finest
    near = min(np.log(finest / likelihood.extent), -1.0)
    # The spherical model's likelihood has a minimum wherever its range suits some of the lags.
    guesses = np.arange(near, 0, 0.2) if "spherical" in form.families else np.linspace(near, -1, 4)
    length = near - 4, np.log(LONGEST), guesses
    # Cells are usually shaped like the structures that they are to resolve, or else cubes do.
    flat = np.log(z / finest) if is_layered else 0.0
    return {
        "length_scale": length,
        "upper": (near - 2, *length[1:]),
        "lower": (near - 7, 0, [near - 2, near + 0.3]),
        "wavelength": (near + np.log(2), np.log(4 * LONGEST), np.arange(near + 1, 0.2, 0.35)),
        VERTICAL: (min(flat, 0) - 9, max(flat, 0) + 9, np.unique([flat, flat / 2])),
    }


def _search(surface: Surface) -> Point | None:
    """Descend from the best few of many guesses."""
    coding = surface.coding
    if "lower" not in coding.names:
        is_rugged = coding.form.is_rugged or coding.form.name == "spherical"
        starts = _best_guesses(surface)[: 4 if is_rugged else 1]
    else:
        # A cutoff far below the cells does nothing, so a search that strays there cannot return.
        # The other parameters settle first, with the cutoff held at each of its guesses.
        held = (
            replace(surface, coding=replace(coding, ranges={**coding.ranges, "lower": (x, x, [x])}))
            for x in coding.ranges["lower"][2]
        )
        starts = [end for each in held for end in _descents(each, _best_guesses(each)[:1], 0.3)]
    if not (ends := _descents(surface, starts, 0.01)):
        return None
    unknowns = min(ends, key=lambda end: end.deviance).unknowns.copy()
    own = slice(1, 1 + len(coding.names))
    unknowns[own] = coding.in_order(unknowns[own])
    return surface.at(unknowns)


def _best_guesses(surface: Surface) -> list[Point]:
    whites = [[-6.0], [np.log(surface.noise.share + 0.3)]] if surface.has_white else [[]]
    guesses = (np.r_[0, guess, white] for guess in surface.coding.guesses(100) for white in whites)
    points = (surface.at(np.clip(guess, *surface.bounds)) for guess in guesses)
    return sorted(filter(None, points), key=lambda point: point.deviance)


def _descents(surface: Surface, starts: list[Point], tolerance: float) -> list[Point]:
    return [end.point for start in starts if (end := surface.minimise(start, tolerance)[0])]


def _location_interval(profiler: Profiler) -> np.ndarray:
    """Return the means that any covariance within the other intervals would allow.

    One that uses a share s of the allowed rise in deviance leaves 1 - s to the mean.
    """
    likelihood, ends = profiler.surface.likelihood, []
    best = profiler.best.point
    # Only a larger sill can leave the mean less certain.
    longer = {id(p): (p, share) for p, share in profiler.accepted if p.variance > best.variance}
    for point, share in [(best, 0.0), *longer.values()]:
        mean, variance = point.parts.mean, point.parts.mean_variance
        if np.isnan(mean):
            mean, variance = likelihood.mean(point.correlation, point.white)
        reach = profiler.quantile * np.sqrt((1 - share) * variance * point.variance)
        ends += [mean - reach * likelihood.unit, mean + reach * likelihood.unit]
    return np.array([min(ends), max(ends)])
