"""Fitting a correlation model to sample correlations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from xgsg.errors import unknown
from xgsg.fitting.status import Status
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
    """Sample correlations, one for each class of pairs.

    Attributes
    ----------
    level
        The sample variogram over the variance, which the noise of `rho` grows with.
    shortest, longest
        The range of the lags tried, whether or not they gave a usable rho.
    angle
        Degrees anticlockwise from +x, for anisotropic fits.
    """

    distance: np.ndarray
    rho: np.ndarray
    pairs: np.ndarray
    level: np.ndarray
    shortest: float
    longest: float
    angle: np.ndarray | None = None

    @property
    def weights(self) -> np.ndarray:
        """The weights of the residuals: short lags are known best, and matter most."""
        noise = np.sqrt(np.clip(self.level, 1e-12, 1) * np.sqrt(self.distance / self.longest))
        weights = 1 / (noise * np.sqrt(1 + 100 / self.pairs))
        return weights / np.linalg.norm(weights * np.clip(self.level, 1e-12, 1))


@dataclass(frozen=True)
class CorrelationFitter:
    """One correlation model, and which of its optional parameters are free.

    A model that is not one of ours keeps its shape, as a `table`, and only its length is fitted.
    """

    name: str = "exponential"
    nugget: bool = False
    anisotropic: bool = False
    table: tuple[float, ...] | None = None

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

    @classmethod
    def stored(cls, fit: Any) -> "CorrelationFitter":
        """Return the fitter that made a fit."""
        table = fit.attrs.get("correlation_table")
        table = None if table is None else tuple(map(float, table))
        return cls(fit.attrs["correlation"], "nugget" in fit, "anisotropy_ratio" in fit, table)

    @property
    def attrs(self) -> dict[str, Any]:
        """The attributes that `stored` reads."""
        table = {} if self.table is None else {"correlation_table": list(self.table)}
        return {"correlation": self.name, **table}

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the fitted parameters."""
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

    def fit(
        self, sample: Correlogram, start: Mapping[str, float] | None = None
    ) -> tuple[dict[str, float], Status]:
        """Return the parameters and integral scale, and flags for those left unresolved.

        `start`, the fit of a similar sample, saves the search for a first guess.
        """
        if sample.rho.size < len(self.parameters) or not sample.shortest > 0:
            return dict.fromkeys(self.variables(None, ()), np.nan), Status.CORRELATION_NOT_FITTED
        problem = _Problem(self, sample)
        has_start = start is not None and np.isfinite(start["integral_scale"])
        guess = problem.encode(start) if start and has_start else problem.first_guess()
        # A bootstrap's replicates need only be exact against their own scatter.
        tolerance = 1e-3 if has_start else 1e-9
        solution = least_squares(
            problem.residuals,
            np.clip(guess, *problem.bounds),
            bounds=problem.bounds,
            method="dogbox" if guess.size == 1 else "trf",
            ftol=tolerance,
            xtol=tolerance,
            gtol=1e-10,
            max_nfev=25 if has_start else 200,
        )
        values = problem.decode(solution.x)
        values["integral_scale"] = self.model(values).integral_scale
        errors = np.abs(solution.fun / problem.weights) / np.maximum(sample.level, 1e-12)
        values["correlation_misfit"] = errors.mean()
        return values, problem.unresolved(values, solution)


class _Problem:
    """The least-squares problem, in unknowns of order one whatever the unit of the lags.

    Lengths are logarithms in units of the longest lag. Anisotropy is the vector
    -ln(ratio) (cos 2a, sin 2a), which has no singularity where the field is isotropic.
    """

    def __init__(self, fitter: CorrelationFitter, sample: Correlogram) -> None:
        self.fitter, self.sample, self.weights = fitter, sample, sample.weights
        near = np.log(sample.shortest / sample.longest)
        highest_hurst = 0.5 if fitter.name == "tpv" else 1.0
        # A power law needs a range to show in: with the lower cutoff among the longest lags, any
        # exponent would fit.
        top = max(near, -np.log(30))
        ranges = {
            "length_scale": (near - 4, 9, np.linspace(near - 2, 5, 9)),
            "upper": (top + 0.01, 12, np.linspace(top + 0.5, 5, 5)),
            "lower": (near - 7, top, [near - 3, near - 0.01]),
            "hurst": (0.005, highest_hurst - 1e-3, highest_hurst * np.array([0.3, 0.7])),
            "smoothness": (np.log(0.02), np.log(20), np.log([0.3, 1.5])),
            "nugget": (0, 1, [0.01, 0.4]),
            "anisotropy_ratio": (-4, 4, [0.0]),
            "anisotropy_angle": (-4, 4, [0.0]),
        }
        lower, upper, self.guesses = zip(*(ranges[name] for name in fitter.parameters), strict=True)
        self.bounds = np.array(lower, dtype=float), np.array(upper, dtype=float)

    def first_guess(self) -> np.ndarray:
        guesses = map(np.array, product(*self.guesses))
        return min(guesses, key=lambda guess: float(np.sum(self.residuals(guess) ** 2)))

    def decode(self, unknowns: np.ndarray) -> dict[str, float]:
        values = dict(zip(self.fitter.parameters, unknowns.tolist(), strict=True))
        for name in values.keys() & {*LENGTHS, "smoothness"}:
            values[name] = np.exp(values[name]) * (self.sample.longest if name in LENGTHS else 1)
        if self.fitter.anisotropic:
            vector = complex(*unknowns[-2:])
            values["anisotropy_ratio"] = np.exp(-abs(vector))
            values["anisotropy_angle"] = np.degrees(np.angle(vector)) / 2
            # The unknown lengths are geometric means of the two axes.
            for name in values.keys() & set(LENGTHS):
                values[name] *= np.exp(abs(vector) / 2)
        return values

    def encode(self, values: Mapping[str, float]) -> np.ndarray:
        unknowns = {name: values[name] for name in self.fitter.parameters}
        ratio = unknowns.get("anisotropy_ratio", 1.0)
        for name in unknowns.keys() & {*LENGTHS, "smoothness"}:
            factor = np.sqrt(ratio) / self.sample.longest if name in LENGTHS else 1
            unknowns[name] = np.log(unknowns[name] * factor)
        if self.fitter.anisotropic:
            vector = -np.log(ratio) * np.exp(2j * np.radians(values["anisotropy_angle"]))
            unknowns |= {"anisotropy_ratio": vector.real, "anisotropy_angle": vector.imag}
        return np.array(list(unknowns.values()))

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
        error = dict(zip(self.fitter.parameters, errors, strict=True))
        margins = np.minimum(solution.x - self.bounds[0], self.bounds[1] - solution.x)
        pinned = {name for name, gap in zip(error, margins, strict=True) if gap < 1e-3}
        length = values.get("length_scale", values.get("upper", np.nan))
        ratio = values.get("anisotropy_ratio", 0.0)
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
            Status.ANGLE_UNRESOLVED: ratio > 0
            and -np.log(ratio) < max(0.1, 2 * error["anisotropy_ratio"]),
        }
        return Status(sum(flag for flag, applies in tests.items() if applies))


def integrate(distance: np.ndarray, rho: np.ndarray) -> float:
    """Integrate a sample correlation from 1 at lag zero to where it first reaches 0, or ends."""
    if not rho.size:
        return np.nan
    distance, rho = np.append(0.0, distance), np.append(1.0, rho)
    if (rho <= 0).any():
        end = int(np.argmax(rho <= 0))
        share = rho[end - 1] / (rho[end - 1] - rho[end])
        crossing = distance[end - 1] + share * (distance[end] - distance[end - 1])
        distance, rho = np.append(distance[:end], crossing), np.append(rho[:end], 0.0)
    return float(np.trapezoid(rho, distance))
