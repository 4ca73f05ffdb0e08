"""Sobol indices and densities of the statistics of log conductivity.

`scipy.stats` is imported on use, since it would slow down the import of the package.
"""

from typing import Any

import numpy as np
import xarray as xr

from xgsg.conductivity.directions import stretches, stretches_by_name
from xgsg.conductivity.parameters import Parameter, draw, parameters_of, varying
from xgsg.conductivity.problem import Combination
from xgsg.conductivity.response import Response
from xgsg.engine.limits import check_result
from xgsg.errors import option, warn, whole_number
from xgsg.models.arguments import Floats, checked
from xgsg.simulation.streams import entropy_of, stream
from xgsg.statistics.results import CONVENTIONS, FORMAT_VERSION, labels
from xgsg.units import describe, power, unit_of

# SciPy's own bootstrap draws on the global random state, and treats Sobol points as independent.
_SCRAMBLINGS = 16
# Densities span the draws but for this share at each end, where a few may lie very far out.
_BINS, _LEFT_OUT = 50, 0.001
_OUTPUTS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "variance": (0, ()),
    "covariance": (slice(2, None), ("lag",)),
    "integral_scale": (1, ()),
}


def analyse(
    problem: Combination,
    lags: Any,
    uncertainty: Any,
    direction: Any,
    samples: int,
    confidence: float,
    seed: Any,
) -> xr.Dataset:
    """Do the work of `LogConductivity.sensitivity`."""
    samples = whole_number("samples", samples, 256)
    if samples & (samples - 1):
        raise ValueError(f"samples must be a power of two, such as 8192; got {samples}.")
    confidence, entropy = checked("confidence", confidence, 0, 1), entropy_of(seed)
    unit = unit_of(lags) if isinstance(lags, xr.DataArray) else None
    lags, parameters = _checked_lags(problem, lags, direction), parameters_of(problem)
    check_result(
        32 * samples * len(parameters) * (np.size(lags) + 2),
        f"The outputs for {samples:,} samples",
        f"Lower {option('samples')}, or give fewer lags.",
    )
    varied = varying(
        draw(parameters, uncertainty, np.tile([1e-3, 0.5, 0.99], (len(parameters), 1)))
    )
    draws = draw(parameters, uncertainty, _uniform(varied, samples, entropy))
    response = Response(problem, draws, lags, direction)
    if response.has_inadmissible(draws):
        warn(
            "Some of the draws have a cross-correlation that no fields with their "
            "lengths can have. They are kept, since the indices need independent parameters; "
            "narrow the uncertainty of the lengths or of cross_correlation to avoid them."
        )
    first, second = np.split(draws, 2, axis=1)
    outputs = response(first), response(second)
    mixed = np.array([outputs[0]] * len(parameters))
    for row in np.flatnonzero(varied):
        swapped = first.copy()
        swapped[row] = second[row]
        mixed[row] = response(swapped)

    ends = (1 + confidence * np.array([-1, 1])) / 2
    result = _dataset(*_indices(*outputs, mixed, ends), np.quantile(np.hstack(outputs), ends, 1).T)
    result = result.assign(_nominal(problem, lags, direction) | _inputs(parameters, draws))
    result = result.merge(_densities(np.hstack(outputs)))
    for name in ("integral_scale", "integral_scale_range", "integral_scale_bin_center"):
        result[name].attrs = describe(result[name].long_name, unit)
    density = result["integral_scale_density"]
    density.attrs = describe(density.long_name, power(unit, -1))
    result.attrs = {
        "Conventions": CONVENTIONS,
        "xgsg_result": "sensitivity",
        "xgsg_format_version": FORMAT_VERSION,
        "samples": samples,
        "confidence": confidence,
        "seed": str(entropy),
    }
    return result.assign_coords(
        parameter=labels("parameter", [each.name for each in parameters], "uncertain parameter"),
        lag=labels("lag", lags, "lag", unit),
        bound=labels("bound", ["lower", "upper"], "end of the interval"),
    )


def _checked_lags(problem: Combination, lags: Any, direction: Any) -> Floats:
    if lags is None:
        models = list(problem.inputs.correlations.values())
        lengths = [each.integral_scale for each in models]
        longest = np.max(lengths / stretches(models, direction)) or 1.0
        return longest * np.array([0.05, 0.1, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2, 2.5, 3])
    values = np.atleast_1d(np.asarray(lags))
    is_numeric = values.dtype.kind in "iuf" and values.ndim == 1 and values.size
    if not (is_numeric and np.isfinite(values).all() and values.min() > 0):
        raise ValueError(
            f"lags must be a list of positive distances; got {lags!r}. Lag zero is the variance, "
            "and direction= sets their direction."
        )
    return np.unique(values.astype(float))


def _uniform(varied: Floats, samples: int, entropy: int) -> Floats:
    """Return two base samples side by side, each made of all the scramblings in turn."""
    from scipy.stats import qmc

    # The sequence is most even in its first dimensions, so fixed parameters are given none.
    engines = (
        qmc.Sobol(2 * int(varied.sum()), bits=52, rng=stream(entropy, number))
        for number in range(_SCRAMBLINGS)
    )
    points = np.vstack([engine.random(samples // _SCRAMBLINGS) for engine in engines]).T
    uniform = np.full((varied.size, 2 * samples), 0.5)
    uniform[varied] = np.hstack([points[::2], points[1::2]])
    return uniform


def _is_constant(outputs: Floats) -> Floats:
    """Tell which rows move only by rounding, and so have no indices and no density."""
    return np.ptp(outputs, axis=1) <= 1e-12 * np.abs(outputs).max(axis=1)


def _indices(first: Floats, second: Floats, mixed: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Return the indices along (kind, output, parameter), and their intervals."""
    from scipy import stats

    both = np.hstack([first, second])
    # No output's unit may reach the estimator.
    spread, is_constant = np.ptp(both, axis=1, keepdims=True), _is_constant(both)[:, None]
    first, second, mixed = (
        part / np.where(is_constant, 1, spread) for part in (first, second, mixed)
    )

    def estimate(part: slice) -> Floats:
        values: Any = {"f_A": first[:, part], "f_B": second[:, part], "f_AB": mixed[..., part]}
        result = stats.sobol_indices(func=values, n=values["f_A"].shape[1])
        return np.where(is_constant, np.nan, [result.first_order, result.total_order])

    size = first.shape[1] // _SCRAMBLINGS
    each = [estimate(slice(start, start + size)) for start in range(0, first.shape[1], size)]
    indices, error = estimate(slice(None)), np.std(each, axis=0, ddof=1) / np.sqrt(_SCRAMBLINGS)
    return indices, indices[..., None] + error[..., None] * stats.t.ppf(ends, _SCRAMBLINGS - 1)


def _dataset(indices: Floats, intervals: Floats, ranges: Floats) -> xr.Dataset:
    variables = {}
    for output, (rows, dims) in _OUTPUTS.items():
        title = f"the {output.replace('_', ' ')} of ln K"
        for kind, word in enumerate(("first_order", "total")):
            name, long_name = f"{output}_{word}", f"{word.replace('_', '-')} Sobol index of {title}"
            variables[name] = ((*dims, "parameter"), indices[kind, rows], describe(long_name, "1"))
            variables[f"{name}_interval"] = (
                (*dims, "parameter", "bound"),
                intervals[kind, rows],
                describe(f"confidence interval of the {long_name}", "1"),
            )
        about = describe(f"central range of {title} over the draws", "1")
        variables[f"{output}_range"] = ((*dims, "bound"), ranges[rows], about)
    return xr.Dataset(variables)


def _densities(outputs: Floats) -> xr.Dataset:
    """Return a histogram of each row of outputs, as a share of all the draws for each unit."""
    centres, densities = np.full((2, len(outputs), _BINS), np.nan)
    spans = np.quantile(outputs, [_LEFT_OUT, 1 - _LEFT_OUT], axis=1).T
    for row in np.flatnonzero(~_is_constant(spans)):
        counts, edges = np.histogram(outputs[row], _BINS, spans[row])
        centres[row] = (edges[1:] + edges[:-1]) / 2
        densities[row] = counts / (outputs.shape[1] * np.diff(edges))
    result = xr.Dataset()
    for output, (rows, dims) in _OUTPUTS.items():
        title, along = f"{output.replace('_', ' ')} of ln K", (*dims, "bin")
        about = describe(f"probability density of the {title} over the draws", "1")
        result[f"{output}_density"] = (along, densities[rows], about)
        result.coords[f"{output}_bin_center"] = (along, centres[rows], describe(title, "1"))
    return result


def _nominal(problem: Combination, lags: Floats, direction: Any) -> dict[str, Any]:
    models, moments = problem.inputs.correlations, problem.moments
    stretched = stretches_by_name(models, direction)
    rho = {name: model(lags * stretched[name]) for name, model in models.items()}
    return {
        "variance": ((), moments.variance, describe("variance of ln K", "1")),
        "covariance": ("lag", moments.covariance(rho), describe("covariance of ln K", "1")),
        "integral_scale": (
            (),
            problem.integral_scale(direction),
            describe("integral scale of ln K", None),
        ),
    }


def _inputs(parameters: list[Parameter], draws: Floats) -> dict[str, Any]:
    spreads = [
        row.std() if varies else 0.0 for row, varies in zip(draws, varying(draws), strict=True)
    ]
    values = [parameter.value for parameter in parameters]
    return {
        "parameter_value": ("parameter", values, describe("value in the model", None)),
        "parameter_spread": ("parameter", spreads, describe("standard deviation of draws", None)),
    }
