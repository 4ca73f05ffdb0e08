"""Fitting a correlation model to sample correlations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from xgsg.errors import option, unknown, warn
from xgsg.fitting import rows
from xgsg.fitting.flags import Status
from xgsg.fitting.optimiser import least_squares_by_row
from xgsg.fitting.rows import Values
from xgsg.models import TPV, Correlation, Exponential, Gaussian, Matern, Spherical, as_correlation
from xgsg.models.tabulated import Tabulated, tabulate
from xgsg.statistics.results import Variable

_MODELS: dict[str, tuple[Callable[..., Correlation], tuple[str, ...]]] = {
    "exponential": (Exponential, ("length_scale",)),
    "gaussian": (Gaussian, ("length_scale",)),
    "spherical": (Spherical, ("length_scale",)),
    "matern": (Matern, ("length_scale", "smoothness")),
    "tpv": (TPV, ("upper", "lower", "hurst")),
    "tpv_gaussian": (lambda **values: TPV(modes="gaussian", **values), ("upper", "lower", "hurst")),
}
_GSTOOLS_NAMES = {"tplexponential": "tpv", "tplgaussian": "tpv_gaussian"}
LENGTHS = ("length_scale", "lower", "upper", "integral_scale")
_LONG_NAMES = {
    "length_scale": "length scale of the correlation",
    "smoothness": "Matern smoothness",
    "upper": "upper cutoff",
    "lower": "lower cutoff",
    "hurst": "Hurst exponent",
    "nugget": "uncorrelated fraction of the variance",
    "anisotropy_ratio": "minor over major length",
    "anisotropy_angle": "major axis, anticlockwise from +x",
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
        Degrees anticlockwise from +x, for anisotropic fits.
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
class CorrelationFitter:
    """One correlation model, and which of its optional parameters are free.

    A model that is not one of ours keeps its shape, as a `table`, and only its length is fitted.
    `fixed` holds the names and values of the parameters that are not.
    """

    name: str = "exponential"
    nugget: bool = False
    anisotropic: bool = False
    table: tuple[float, ...] | None = None
    fixed: tuple[tuple[str, float], ...] = ()

    @classmethod
    def of(cls, model: Any, nugget: bool = False, anisotropic: bool = False) -> "CorrelationFitter":
        """Take a name, or a correlation model or its class, xgsg's or GSTools'."""
        name = model
        if not isinstance(model, str):
            name = (model if isinstance(model, type) else type(model)).__name__
            name = "tpv_gaussian" if getattr(model, "modes", None) == "gaussian" else name
        name = _GSTOOLS_NAMES.get(name.lower(), name.lower())
        if name in _MODELS:
            return cls(name, bool(nugget), bool(anisotropic))
        if isinstance(model, str | type):
            raise ValueError(unknown("correlation", model, _MODELS))
        return cls(name, bool(nugget), bool(anisotropic), tabulate(as_correlation(model)))

    def holding(self, fixed: Mapping[str, float]) -> "CorrelationFitter":
        """Return this fitter with those of some parameters that are its own held, or added."""
        nugget = self.nugget or "nugget" in fixed
        anisotropic = self.anisotropic or any(name.startswith("anisotropy_") for name in fixed)
        fitter = replace(self, nugget=nugget, anisotropic=anisotropic)
        held = {name: fixed[name] for name in fitter.parameters if name in fixed}
        # Making a model checks the values, with the others at values that suit any.
        upper = 2 * held.get("lower", 0) or 1
        suitable = dict.fromkeys(fitter.parameters, 0.3) | {"lower": 0, "upper": upper}
        fitter.model(suitable | held)
        return replace(fitter, fixed=tuple(held.items()))

    def warn_of_unused(self, given: Any) -> None:
        """Say which parameters of a model object the fit will not keep."""
        if isinstance(given, str | type) or self.table is not None:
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

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters."""
        own = _MODELS[self.name][1] if self.table is None else ("length_scale",)
        anisotropy = ("anisotropy_ratio", "anisotropy_angle")
        return own + ("nugget",) * self.nugget + anisotropy * self.anisotropic

    def variables(self, unit: str | None, dims: tuple[str, ...]) -> dict[str, Variable]:
        """Describe what `fit` returns, given the unit of the lags."""
        units = dict.fromkeys(LENGTHS, unit) | {"anisotropy_angle": "degrees"}
        names = (*self.parameters, "integral_scale", "correlation_misfit")
        return {name: Variable(_LONG_NAMES[name], units.get(name, "1"), dims) for name in names}

    def model(self, values: Mapping[Any, Any]) -> Correlation:
        """Return the model that has these parameters."""
        arguments = {
            name.removeprefix("anisotropy_"): float(values[name]) for name in self.parameters
        }
        if self.table is not None:
            return Tabulated(table=self.table, **arguments)
        return _MODELS[self.name][0](**arguments)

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
                found, status[place] = _Problem(self, sample.frame(place)).solve(start)
                for name, each in found.items():
                    values[name][place] = each
        values = {name: np.where(is_fitted, each, np.nan) for name, each in values.items()}
        return values, np.where(is_fitted, status, Status.CORRELATION_NOT_FITTED)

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


def _length_range(near: Any) -> tuple[Any, float, np.ndarray]:
    """Return the bounds and first guesses of a length's log, given that of the shortest lag."""
    return near - 4, 9, np.linspace(near - 2, 5, 9)


def _effort(start: Values | None) -> tuple[float, int]:
    """Return a search's tolerance and most steps. Replicates need only beat their own scatter."""
    return (1e-9, 200) if start is None else (1e-3, 25)


def _misfit(residuals: np.ndarray, weights: np.ndarray, sample: Correlogram) -> np.ndarray:
    return rows.mean(np.abs(residuals / weights) / np.maximum(sample.level, 1e-12), sample.used)


class _Problem:
    """One frame's least-squares problem, in unknowns of order one whatever the unit of the lags.

    Lengths are logarithms in units of the longest lag. Anisotropy is the vector
    -ln(ratio) (cos 2a, sin 2a), which has no singularity where the field is isotropic. If the ratio
    or the angle is fixed, the other's unknown is that vector's length or its direction.
    """

    def __init__(self, fitter: CorrelationFitter, sample: Correlogram) -> None:
        self.fitter, self.sample, self.weights = fitter, sample, sample.weights
        self.fixed = dict(fitter.fixed)
        self.free = [name for name in fitter.parameters if name not in self.fixed]
        self.is_vector = {"anisotropy_ratio", "anisotropy_angle"} <= set(self.free)
        near = np.log(sample.shortest / sample.longest)
        highest_hurst = 0.5 if fitter.name == "tpv" else 1.0
        # A power law needs a range to show in: with the lower cutoff among the longest lags, any
        # exponent would fit.
        top = max(near, -np.log(30), np.log(self.fixed.get("lower", 0) / sample.longest + 1e-300))
        top = min(top, np.log(self.fixed.get("upper", np.inf) / sample.longest) - 0.01)
        ranges = {
            "length_scale": _length_range(near),
            "upper": (top + 0.01, max(12, top + 1), np.linspace(top + 0.5, 5, 5)),
            "lower": (min(near, top) - 7, top, [near - 3, near - 0.01]),
            "hurst": (0.005, highest_hurst - 1e-3, highest_hurst * np.array([0.3, 0.7])),
            "smoothness": (np.log(0.02), np.log(20), np.log([0.3, 1.5])),
            "nugget": (0, 1, [0.01, 0.4]),
            "anisotropy_ratio": (-4, 4, [0.0]),
            "anisotropy_angle": (-7, 7, [-2.0, 0.0, 2.0]) if not self.is_vector else (-4, 4, [0.0]),
        }
        self.guesses = [ranges[name][2] for name in self.free]
        self.bounds = np.array([ranges[name][:2] for name in self.free], float).reshape(-1, 2).T

    def solve(self, start: Values | None) -> tuple[dict[str, float], Status]:
        values, status, errors = self.fixed, Status(0), None
        if self.free:
            tolerance, most_steps = _effort(start)
            solution = least_squares(
                self.residuals,
                np.clip(self.first_guess() if start is None else self.encode(start), *self.bounds),
                bounds=tuple(self.bounds),
                ftol=tolerance,
                xtol=tolerance,
                gtol=1e-10,
                max_nfev=most_steps,
            )
            values, errors = self.decode(solution.x), solution.fun
            status = self.unresolved(values, solution)
        errors = self.residuals(np.empty(0)) if errors is None else errors
        return values | {
            "integral_scale": self.fitter.model(values).integral_scale,
            "correlation_misfit": float(_misfit(errors, self.weights, self.sample)),
        }, status

    def first_guess(self) -> np.ndarray:
        guesses = (np.clip(guess, *self.bounds) for guess in product(*self.guesses))
        return min(guesses, key=lambda guess: float(np.sum(self.residuals(guess) ** 2)))

    def decode(self, unknowns: np.ndarray) -> dict[str, float]:
        values = dict(zip(self.free, unknowns.tolist(), strict=True))
        for name in values.keys() & {*LENGTHS, "smoothness"}:
            values[name] = np.exp(values[name]) * (self.sample.longest if name in LENGTHS else 1)
        if self.is_vector:
            vector = complex(*unknowns[-2:])
            values["anisotropy_ratio"], values["anisotropy_angle"] = abs(vector), np.angle(vector)
            # Unknown lengths are geometric means of the two axes, unless a fixed one bounds them.
            for name in (
                values.keys() & set(LENGTHS) if self.fixed.keys().isdisjoint(LENGTHS) else ()
            ):
                values[name] *= np.exp(abs(vector) / 2)
        if "anisotropy_ratio" in values:
            values["anisotropy_ratio"] = np.exp(-values["anisotropy_ratio"])
        if "anisotropy_angle" in values:
            values["anisotropy_angle"] = (
                90 - (90 - np.degrees(values["anisotropy_angle"]) / 2) % 180
            )
        return values | self.fixed

    def encode(self, values: Mapping[str, float]) -> np.ndarray:
        unknowns = {name: values[name] for name in self.free}
        ratio, angle = values.get("anisotropy_ratio", 1.0), values.get("anisotropy_angle", 0.0)
        mean_axis = (
            np.sqrt(ratio) if self.is_vector and self.fixed.keys().isdisjoint(LENGTHS) else 1
        )
        for name in unknowns.keys() & {*LENGTHS, "smoothness"}:
            factor = mean_axis / self.sample.longest if name in LENGTHS else 1
            unknowns[name] = np.log(unknowns[name] * factor)
        parts = -np.log(ratio), 2 * np.radians(angle)
        if self.is_vector:
            parts = parts[0] * np.cos(parts[1]), parts[0] * np.sin(parts[1])
        unknowns |= dict(zip(("anisotropy_ratio", "anisotropy_angle"), parts, strict=True))
        return np.array([unknowns[name] for name in self.free])

    def residuals(self, unknowns: np.ndarray) -> np.ndarray:
        model, distance = self.fitter.model(self.decode(unknowns)), self.sample.distance
        if self.sample.angle is not None:
            angle = np.radians(self.sample.angle)
            distance = distance * model.distance(np.cos(angle), np.sin(angle))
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
        ratio, values = values.get("anisotropy_ratio", 0.0), {n: values[n] for n in self.free}
        length = values.get("length_scale", values.get("upper", np.nan))
        tests = {
            Status.LENGTH_UNRESOLVED_SHORT: length * (ratio or 1) < shortest
            or values.get("nugget", 0) > 0.98,
            Status.LENGTH_UNRESOLVED_LONG: values.get("length_scale", 0) > longest,
            Status.UPPER_CUTOFF_UNRESOLVED: values.get("upper", 0) > longest
            or error.get("upper", 0) > 1,
            Status.LOWER_CUTOFF_UNRESOLVED: values.get("lower", np.inf) < shortest / 4
            or error.get("lower", 0) > 1
            or "lower" in pinned,
            Status.EXPONENT_UNRESOLVED: bool(pinned & {"hurst", "smoothness"})
            or error.get("hurst", 0) > 0.1
            or error.get("smoothness", 0) > 0.5,
            Status.ANGLE_UNRESOLVED: "anisotropy_angle" in values
            and -np.log(ratio) < max(0.1, 2 * error.get("anisotropy_ratio", 0)),
        }
        return Status(sum(flag for flag, applies in tests.items() if applies))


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
