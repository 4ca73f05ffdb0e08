"""Fitting a correlation model to sample correlations."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from xgsg.errors import option, warn
from xgsg.fitting import rows
from xgsg.fitting.flags import Status
from xgsg.fitting.optimiser import least_squares_by_row
from xgsg.fitting.rows import Values
from xgsg.likelihood.forms import ANGLE, LENGTHS, RATIO, VERTICAL, Form, FormCoding, stem
from xgsg.models import Correlation, as_correlation
from xgsg.statistics.results import Variable

# The largest standard errors of a resolved Hurst exponent and of the logarithm of a smoothness.
_EXPONENT_ERRORS = {"hurst": 0.1, "smoothness": 0.5}
_LONG_NAMES = {
    "length_scale": "length scale of the correlation",
    "smoothness": "Matern smoothness",
    "upper": "upper cutoff",
    "lower": "lower cutoff",
    "wavelength": "wavelength of the hole effect",
    "weight": "share of the correlated variance",
    "hurst": "Hurst exponent",
    "nugget": "uncorrelated fraction of the variance",
    "anisotropy_ratio": "minor over major length",
    "anisotropy_angle": "major axis, anticlockwise from +x",
    "anisotropy_vertical_ratio": "vertical over major length",
    "integral_scale": "integral scale of the correlation",
    "correlation_misfit": "mean error of the fitted 1 - rho, relative to the sample variogram",
}


@dataclass(frozen=True)
class Correlogram:
    """Sample correlations, with a row for each frame and a column for each class of pairs.

    Attributes
    ----------
    rho
        NaN where a class is not to be used.
    level
        The sample variogram over the variance, which the noise of `rho` grows with.
    shortest, longest
        For each frame, the range of the lags tried, whether or not they gave a usable rho.
    angle
        Degrees anticlockwise from +x, for anisotropic fits; NaN along z.
    """

    distance: np.ndarray
    rho: np.ndarray
    pairs: np.ndarray
    level: np.ndarray
    shortest: Any
    longest: Any
    angle: np.ndarray | None = None

    @property
    def weights(self) -> np.ndarray:
        """The weights of the residuals: short lags are known best, and matter most."""
        level, reach = np.clip(self.level, 1e-12, 1), self.distance / self.longest[..., None]
        weights = 1 / np.sqrt(level * np.sqrt(reach) * (1 + 100 / self.pairs))
        squares = np.sum((weights * level) ** 2, -1, keepdims=True, where=self.used)
        return np.where(self.used, weights / np.sqrt(squares), 0)

    @property
    def used(self) -> np.ndarray:
        """Whether each class has a correlation."""
        return self.rho == self.rho

    def frame(self, place: Any) -> "Correlogram":
        """Return the used classes of one frame."""
        used = self.used[place]
        columns = (each[place, used] for each in (self.distance, self.rho, self.pairs, self.level))
        distance, rho, pairs, level = columns
        ends = self.shortest[place], self.longest[place]
        angle = None if self.angle is None else self.angle[used]
        return Correlogram(distance, rho, pairs, level, *ends, angle)


@dataclass(frozen=True)
class CorrelationFitter(Form):
    """A form of correlation, with the names and values of its `fixed` parameters."""

    fixed: tuple[tuple[str, float], ...] = ()

    def holding(self, fixed: Mapping[str, float]) -> "CorrelationFitter":
        """Return this fitter with those of some parameters that are its own held, or added."""
        nugget = self.nugget or "nugget" in fixed
        anisotropic = self.anisotropic or any(name.startswith("anisotropy_") for name in fixed)
        fitter = replace(self, nugget=nugget, anisotropic=anisotropic)
        fitter = replace(fitter, ndim=3) if VERTICAL in fixed else fitter
        held = {name: fixed[name] for name in fitter.parameters if name in fixed}
        # Making a model checks the values, with the others at values that suit any.
        suitable = dict.fromkeys(fitter.parameters, 0.3)
        for upper, lower, *_ in (own for own in fitter.own if stem(own[0]) == "upper"):
            suitable |= {lower: 0, upper: 2 * held.get(lower, 0) or 1}
        shares = [held[name] for name in fitter.weights if name in held]
        if shares and (len(shares) == len(fitter.weights) or not sum(shares) < 1):
            raise ValueError("The weights sum to 1, so leave one free and fix the others below 1.")
        fitter.model(suitable | held)
        return replace(fitter, fixed=tuple(held.items()))

    def warn_of_unused(self, given: Any) -> None:
        """Say which parameters of a model object the fit will not keep."""
        if isinstance(given, str | type) or self.table is not None:
            return
        if isinstance(parts := getattr(given, "structures", given), list | tuple):
            if not (self.fixed or all(isinstance(part, str | type) for part in parts)):
                warn(
                    f"Nested correlation objects only choose the form of the model. Give "
                    f"{option('fixed')} to hold any of {', '.join(self.parameters)}, or "
                    f"{option('correlation', list(self.families))} to have them all fitted."
                )
            return
        model = as_correlation(given)
        values = {
            f"anisotropy_{each.name}" if each.name in ("ratio", "angle") else each.name: value
            for each in fields(model)
            if isinstance(value := getattr(model, each.name), float) and value != each.default
        }
        if unused := {name: values[name] for name in values if name not in dict(self.fixed)}:
            warn(
                f"A correlation object only chooses the form of the model, and does not fix "
                f"{', '.join(unused)}. Give {option('fixed', unused)} to hold any of them, or "
                f"{option('correlation', self.name)} to have them fitted without this warning."
            )

    @property
    def attrs(self) -> dict[str, Any]:
        """The attributes that record the model."""
        table = {} if self.table is None else {"correlation_table": list(self.table)}
        return {"correlation": self.name, **table}

    def variables(self, unit: str | None, dims: tuple[str, ...]) -> dict[str, Variable]:
        """Describe what `fit` returns, given the unit of the lags."""
        units = dict.fromkeys(LENGTHS, unit) | {"anisotropy_angle": "degrees"}
        names = (*self.parameters, "integral_scale", "correlation_misfit")
        return {
            name: Variable(_long_name(name), units.get(stem(name), "1"), dims) for name in names
        }

    def complement(self, values: Values, vectors: np.ndarray) -> np.ndarray:
        """Return each frame's 1 - rho at its (..., 3) vector lags; NaN where it has no fit."""
        if self._stretched is not None:
            lengths = values["length_scale"].reshape(-1, *[1] * (vectors.ndim - 2))
            return self._stretched.complement(np.sqrt(np.sum(vectors**2, axis=-1)) / lengths)
        found = np.full(vectors.shape[:-1], np.nan)
        for place in np.flatnonzero(np.isfinite(values["integral_scale"])):
            model = self.model({name: values[name][place] for name in self.parameters})
            lag = dict(zip("xyz", np.moveaxis(vectors[place], -1, 0), strict=True))
            found[place] = model.complement(lag)
        return found

    def fit(self, sample: Correlogram, start: Values | None = None) -> tuple[Values, np.ndarray]:
        """Return each frame's parameters and integral scale, and flags for those left unresolved.

        `start`, the fit of a similar sample, saves the search for a first guess.
        """
        free = len(self.parameters) - len(self.fixed)
        is_fitted = (sample.used.sum(-1) >= max(free, 1)) & (sample.shortest > 0)
        start = start if start is not None and np.isfinite(start["integral_scale"]) else None
        if self._stretched is not None:
            values, status = self._fit_lengths(self._stretched, sample, start)
        else:
            values = {name: np.zeros(is_fitted.size) for name in self.variables(None, ())}
            status = np.zeros(is_fitted.size, int)
            for place in np.flatnonzero(is_fitted):
                found, status[place] = LeastSquares(self, sample.frame(place)).solve(start)
                for name, each in found.items():
                    values[name][place] = each
        values = {name: np.where(is_fitted, each, np.nan) for name, each in values.items()}
        return values, np.where(is_fitted, status, Status.CORRELATION_NOT_FITTED)

    def unresolved(
        self,
        values: Mapping[str, float],
        errors: Mapping[str, float],
        pinned: Collection[str],
        shortest: float,
        longest: float,
    ) -> Status:
        """Flag lengths outside a range, and free parameters at a bound or lost in their errors."""
        ratio, status = values.get(RATIO, 1.0), Status(0)
        for name in self.parameters:
            if name in dict(self.fixed):
                continue
            kind, value, error = stem(name), values[name], errors.get(name, 0)
            tests = {
                Status.LENGTH_UNRESOLVED_SHORT: (
                    kind in ("length_scale", "upper") and value * ratio < shortest
                )
                or (kind == "nugget" and value > 0.98),
                Status.LENGTH_UNRESOLVED_LONG: (kind == "length_scale" and value > longest)
                or (kind in ("wavelength", VERTICAL) and (error > 1 or name in pinned)),
                Status.UPPER_CUTOFF_UNRESOLVED: kind == "upper" and (value > longest or error > 1),
                Status.LOWER_CUTOFF_UNRESOLVED: kind == "lower"
                and (value < shortest / 4 or error > 1 or name in pinned),
                Status.EXPONENT_UNRESOLVED: kind in _EXPONENT_ERRORS
                and (name in pinned or error > _EXPONENT_ERRORS[kind]),
                Status.ANGLE_UNRESOLVED: kind == ANGLE
                and -np.log(ratio) < max(0.1, 2 * errors.get(RATIO, 0)),
            }
            status |= sum(flag for flag, applies in tests.items() if applies)
        return status

    @cached_property
    def _stretched(self) -> Correlation | None:
        """The model of unit length, if a fit can only stretch it."""
        if set(self.parameters) - set(dict(self.fixed)) != {"length_scale"} or self.anisotropic:
            return None
        return self.model(dict(self.fixed) | {"length_scale": 1.0})

    def _fit_lengths(
        self, unit: Correlation, sample: Correlogram, start: Values | None
    ) -> tuple[Values, np.ndarray]:
        """Fit the length alone, for all frames at once."""
        length, misfit = fit_length(unit, sample, start)
        values = {name: np.full(length.size, value) for name, value in self.fixed} | {
            "length_scale": length,
            "integral_scale": length * unit.integral_scale,
            "correlation_misfit": misfit,
        }
        status = (length < sample.shortest) * Status.LENGTH_UNRESOLVED_SHORT
        return values, status | (length > sample.longest) * Status.LENGTH_UNRESOLVED_LONG


def fit_length(
    unit: Correlation, sample: Correlogram, start: Values | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the factor that best stretches a model to each frame, and the misfit that is left."""
    used, longest, weights = sample.used, sample.longest[:, None], sample.weights
    reach = np.where(used, sample.distance / longest, 1)
    target = np.where(used, 1 - sample.rho, 0)

    def residuals(logs: np.ndarray) -> np.ndarray:
        return weights * (unit.complement(reach * np.exp(-logs)[..., None]) - target)

    low, high, guesses = _length_range(np.nan_to_num(np.log(sample.shortest / sample.longest)))
    if start is None:
        guess = rows.at(guesses.T, np.sum(residuals(guesses) ** 2, -1).argmin(0))
    else:
        guess = np.clip(np.nan_to_num(np.log(start["length_scale"] / sample.longest)), low, high)
    logs, errors = least_squares_by_row(residuals, guess, (low, high), *_effort(start))
    return np.exp(logs) * sample.longest, _misfit(errors, weights, sample)


def _long_name(name: str) -> str:
    return _LONG_NAMES.get(name) or f"{_LONG_NAMES[stem(name)]}, structure {name[-1]}"


def _length_range(near: Any) -> tuple[Any, float, np.ndarray]:
    """Return the bounds and first guesses of a length's log, given that of the shortest lag."""
    return near - 4, 9, np.linspace(near - 2, 5, 9)


def _effort(start: Values | None) -> tuple[float, int]:
    """Return a search's tolerance and most steps. Replicates need only beat their own scatter."""
    return (1e-9, 200) if start is None else (1e-3, 25)


def _misfit(residuals: np.ndarray, weights: np.ndarray, sample: Correlogram) -> np.ndarray:
    return rows.mean(np.abs(residuals / weights) / np.maximum(sample.level, 1e-12), sample.used)


class LeastSquares:
    """One frame's least-squares problem."""

    def __init__(self, fitter: CorrelationFitter, sample: Correlogram) -> None:
        self.fitter, self.sample, self.weights = fitter, sample, sample.weights
        self.fixed = dict(fitter.fixed)
        near = np.log(sample.shortest / sample.longest)
        # A power law needs a range to show in: with the lower cutoff among the longest lags, any
        # exponent would fit.
        top = max(near, -np.log(30), np.log(self.fixed.get("lower", 0) / sample.longest + 1e-300))
        top = min(top, np.log(self.fixed.get("upper", np.inf) / sample.longest) - 0.01)
        ranges = {
            "length_scale": _length_range(near),
            "upper": (top + 0.01, max(12, top + 1), np.linspace(top + 0.5, 5, 5)),
            "lower": (min(near, top) - 7, top, [near - 3, near - 0.01]),
            "wavelength": (near + np.log(2), 3, np.arange(near + 1, 1, 0.2)),
            "nugget": (0, 1, [0.01, 0.4]),
            VERTICAL: (-9, 9, [-3.0, 0.0]),
        }
        if fitter.weights:
            ranges["length_scale"] = near - 4, 9, np.linspace(near, 1, 8)
        self.coding = FormCoding(fitter, sample.longest, ranges, self.fixed)
        self.free, self.bounds = self.coding.names, self.coding.bounds

    def solve(self, start: Values | None) -> tuple[dict[str, float], Status]:
        """Return the parameters, and flags for those left unresolved."""
        values, status, errors = self.fixed, Status(0), None
        if self.free:
            guesses = self.best_guesses() if start is None else [self.coding.encode(start)]
            solutions = (self.descend(guess, *_effort(start)) for guess in guesses)
            solution = min(solutions, key=lambda solution: solution.cost)
            values, errors = self.coding.decode(self.coding.in_order(solution.x)), solution.fun
            status = self.unresolved(values, solution)
        errors = self.residuals(np.empty(0)) if errors is None else errors
        return values | {
            "integral_scale": self.fitter.model(values).integral_scale,
            "correlation_misfit": float(_misfit(errors, self.weights, self.sample)),
        }, status

    def best_guesses(self) -> list[np.ndarray]:
        """Return the places that are worth starting from, the best first."""
        guesses = sorted(self.coding.guesses(), key=lambda x: np.sum(self.residuals(x) ** 2))
        return guesses[: 4 if self.fitter.is_rugged else 1]

    def descend(self, guess: np.ndarray, tolerance: float, most_steps: int) -> Any:
        """Return SciPy's solution from one start."""
        return least_squares(
            self.residuals,
            np.clip(guess, *self.bounds),
            bounds=self.bounds,
            ftol=tolerance,
            xtol=tolerance,
            gtol=1e-10,
            max_nfev=most_steps,
        )

    def residuals(self, unknowns: np.ndarray) -> np.ndarray:
        """Return the weighted errors of 1 - rho."""
        model, distance = self.fitter.model(self.coding.decode(unknowns)), self.sample.distance
        if self.sample.angle is not None:
            angle = np.radians(self.sample.angle)
            x, y = np.nan_to_num([np.cos(angle), np.sin(angle)])
            distance = distance * model.distance(x, y, np.isnan(angle) * 1.0)
        return self.weights * (model.complement(distance) - (1 - self.sample.rho))

    def unresolved(self, values: Mapping[str, float], solution: Any) -> Status:
        """Flag lengths outside the lags, and parameters at a bound or lost in the scatter."""
        shortest, longest = self.sample.shortest, self.sample.longest
        freedom = max(solution.fun.size - solution.x.size, 1)
        normal = solution.jac.T @ solution.jac + 1e-14 * np.eye(solution.x.size)
        errors = np.sqrt(np.abs(np.diag(np.linalg.inv(normal))) * 2 * solution.cost / freedom)
        error = dict(zip(self.free, errors, strict=True))
        margins = np.minimum(solution.x - self.bounds[0], self.bounds[1] - solution.x)
        pinned = {name for name, gap in zip(error, margins, strict=True) if gap < 1e-3}
        return self.fitter.unresolved(values, error, pinned, shortest, longest)


def integrate(distance: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """Integrate each row's correlation from 1 at lag zero to where it first reaches 0, or ends."""
    order = np.argsort(np.isnan(rho), axis=-1, kind="stable")
    distance, rho = (np.take_along_axis(each, order, -1) for each in (distance, rho))
    before = np.concatenate([np.ones_like(rho[..., :1]), rho[..., :-1]], -1)
    with np.errstate(invalid="ignore", divide="ignore"):
        widths = np.diff(distance, prepend=0.0) * np.where(rho <= 0, before / (before - rho), 1)
    counts = np.logical_and.accumulate(before > 0, -1) & (rho == rho)
    total = np.sum(widths * (before + np.maximum(rho, 0)) / 2, -1, where=counts)
    return np.where(counts[..., 0], total, np.nan)
