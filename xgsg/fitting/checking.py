"""``da.gsg.check``: the data's increments beside those of fields simulated from a fit."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack
from zlib import crc32

import dask.array
import numpy as np
import xarray as xr

from xgsg.engine.limits import check_memory
from xgsg.errors import whole_number
from xgsg.fitting import driver, result, verdict
from xgsg.fitting.batch import why_unfit
from xgsg.fitting.flags import NOT_FITTED, Caution, Status
from xgsg.fitting.frames import Frames
from xgsg.fitting.intervals import BOUND, BYTES_A_SIMULATED_CELL, MOST_REPLICATES
from xgsg.fitting.rows import Values, stacked
from xgsg.geometry.grid import Grid
from xgsg.geometry.keywords import PairKeywords
from xgsg.models import FieldModel
from xgsg.simulation.realizations import realizer_of
from xgsg.simulation.streams import entropy_of, stream
from xgsg.statistics.first_pass import Survey
from xgsg.statistics.results import ALONG_LAG, Variable, flag_variable, labels, pair_variables
from xgsg.statistics.sample import Sample
from xgsg.statistics.survey import Plan, PowerSums, Tables
from xgsg.units import describe

SIGNIFICANCE = 0.05
_CHOOSING_LAGS = ("steps", "lags", "lag_edges", "max_lag")
_CHOOSING_PAIRS = (*_CHOOSING_LAGS, "direction", "tolerance", "exclude")
_LONGEST_STEP, _CELLS_AT_ONCE = 64, 2**22
_MASK_DIMS = ("mask_z", "mask_y", "mask_x")
_OF_FRAME = ["mask", "variance", "signature"]
_FLAGS = NOT_FITTED | Status.FEW_VALUES | Status.NOT_CONVERGED | Status.CORRELATION_NOT_FITTED


def check(
    array: xr.DataArray,
    fit: xr.Dataset | FieldModel,
    realizations: int = 39,
    seed: Any = 0,
    **pairs: Unpack[PairKeywords],
) -> xr.Dataset:
    r"""Compare the data's increments with those of fields simulated from a fit or a model.

    The fields have the data's grid and gaps. Each, and the data, is scored by how far the logs of
    its quantiles of abs(D) lie from the others', in their standard deviations. The p-value is the
    share of all that score at least as badly as the data.

    A fit suits the data that it came from better than a true model would. So if the fit is of this
    very frame, each field is fitted in the same way and measured from its own fit. That keeps the
    test at its nominal rate, and costs a fit for each realization; a model object costs none.

    Parameters
    ----------
    fit
        A fit, whose frames are matched to the array's, or a model object.
    realizations
        The number of fields. The least possible p-value is 1 / (realizations + 1).
    seed
        A whole number or a NumPy generator.
    **pairs
        Which pairs to use, as for `moments`. By default they lie along each axis, at the lags that
        the fit was asked for, or else at 1, 2, 4 and up to 64 cells.

    Returns
    -------
    xarray.Dataset
        Along ``direction``, ``lag`` and ``level``: ``quantile``, the data's; ``simulated``, the
        geometric mean of the fields'; and ``band``, which holds 95% of the fields'. For each frame,
        ``misfit``, the typical relative difference between the first two; ``p_value``;
        ``cautions``, raised where that is 0.05 or less; and ``status``.

    Examples
    --------
    >>> import xgsg
    >>> model = xgsg.GSG(xgsg.Lognormal(1.5), correlation=xgsg.Exponential(4))
    >>> field = xgsg.simulate(model, {"y": 64, "x": 64}, seed=0)
    >>> field.gsg.check(field.gsg.fit("gaussian"))["p_value"].item()
    0.025
    """
    count = whole_number("realizations", realizations, 2)
    if count > MOST_REPLICATES:
        raise ValueError(f"realizations can be at most {MOST_REPLICATES:,}, not {count:,}.")
    frames, fitted_pairs = _frames_and_pairs(fit)
    sample = Sample.of(array, {**fitted_pairs, **pairs})
    grid = sample.grid("Simulating the data's twins")
    check_memory(
        BYTES_A_SIMULATED_CELL * int(grid.shape.prod()),
        "Simulating a frame",
        "Check a part of it, or read the fit's own misfit.",
    )
    lags = sample.lags(_checked_pairs(grid, fitted_pairs, pairs))
    plan = Plan((lags,), (lags,), mask_shape=tuple(grid.shape.tolist()))
    found = _measured(sample, plan)
    frames = result.matched(frames, found["status"])
    own = {name: fitted_pairs[name] for name in fitted_pairs.keys() & _CHOOSING_PAIRS}
    twins = _Twins(grid, replace(plan, mask_shape=None), own, count, entropy_of(seed))
    attrs = {"realizations": count, "seed": str(twins.entropy)}
    return _tested(found, frames, twins, sample.unit).assign_attrs(attrs)


def _frames_and_pairs(fit: Any) -> tuple[xr.DataArray, dict[str, Any]]:
    """Return each frame of a fit, or the model, and the keywords that chose the fit's pairs."""
    if isinstance(fit, FieldModel):
        # This refuses a model without correlations at the call.
        _ = fit.gaussian_parts
        return result.models(fit), {}
    frames = result.each_frame(fit)
    if "direction" in frames.dims:
        raise ValueError(
            "This fit has a model for each direction. Select one, as in fit.isel(direction=0), or "
            "fit all directions together."
        )
    pairs = json.loads(fit.attrs.get("pair_keywords", "{}"))
    if "direction" in fit.coords and isinstance(pairs.get("direction"), list):
        pairs["direction"] = fit["direction"].item()
    return frames, pairs


def _checked_pairs(grid: Grid, fitted: Mapping[str, Any], given: Mapping[str, Any]) -> Values:
    """Return the keywords of the pairs to check: the caller's, else the fit's, else defaults."""
    excluded = np.atleast_1d(given.get("exclude", fitted.get("exclude")) or []).tolist()
    spanned = [axis for axis in grid.axes[::-1] if axis.size > 1] or grid.axes
    longest = min(max(min(axis.size for axis in spanned) // 3, 1), _LONGEST_STEP)
    pairs = {"direction": [axis.name for axis in spanned if axis.name not in excluded] or None}
    pairs |= {name: each for name, each in {**fitted, **given}.items() if each is not None}
    chosen = next((each for each in (given, fitted) if each.keys() & _CHOOSING_LAGS), None)
    default = {"steps": 2 ** np.arange(int(np.log2(longest)) + 1)}
    lags = {name: each for name, each in (chosen or default).items() if name in _CHOOSING_LAGS}
    return {name: each for name, each in pairs.items() if name not in _CHOOSING_LAGS} | lags


def _measured(sample: Sample, plan: Plan) -> xr.Dataset:
    """Return each frame's quantiles of abs(D), and what it takes to simulate its twins."""
    variables = pair_variables(plan.lags) | {
        "quantile": Variable("quantile of absolute increments", sample.unit, (*ALONG_LAG, "level")),
        "status": flag_variable("why there is no check", _FLAGS),
        "variance": Variable("variance of the values", None),
        "signature": Variable("checksum of the histogram of the values", "1", (), np.int64),
    }
    if plan.mask_shape is not None:
        variables["mask"] = Variable("number of cells present", "1", _MASK_DIMS, np.int32)
    return sample.dataset(
        "check",
        variables,
        plan.collect,
        partial(_finish, plan),
        lags=plan.lags,
        given=plan.earlier_passes(sample),
        coords={"level": labels("level", verdict.LEVELS, "probability below the quantile", "1")},
        sizes=dict(zip(_MASK_DIMS, plan.mask_shape or (), strict=False)),
    )


def _finish(plan: Plan, tables: Tables, found: Survey) -> Values:
    sums = PowerSums(found.sums)
    return {
        "pairs": sums.pairs,
        "distance": sums.distance,
        "quantile": np.exp(verdict.log_quantiles(tables.sizes, found.true_edges(tables)[1])),
        "status": why_unfit(found),
        "variance": found.marginal.moments[2],
        # This tells a frame from others, whose luck it should not share, in any chunks or unit.
        "signature": crc32(tables.values.astype("<i8").tobytes()),
        "mask": tables.mask,
    }


def _tested(found: xr.Dataset, frames: xr.DataArray, twins: "_Twins", unit: Any) -> xr.Dataset:
    own = [dim for dim in (*ALONG_LAG, "level") if dim in found.dims]
    variables = {
        "simulated": Variable("typical quantile of the simulated fields", unit, tuple(own)),
        "band": Variable("range of 95% of the simulated quantiles", unit, (*own, "bound")),
        "misfit": Variable("typical relative error of the simulated quantiles", "1"),
        "p_value": Variable("share of the fields that are at least as unusual as the data", "1"),
        "cautions": flag_variable("whether the test rejects the model", Caution.INCREMENT_MISFIT),
        "status": flag_variable("why there is no check", _FLAGS),
    }
    fits, status = frames.variable.set_dims(found["status"].sizes), found["status"]
    if status.chunks is not None and fits.chunks is None:
        # Dask cannot choose chunks for objects by itself.
        fits = fits.copy(data=dask.array.from_array(fits.data, status.chunks, name=False))
    outputs = xr.apply_ufunc(
        partial(_test_each, twins, [each.dtype for each in variables.values()], len(own)),
        *(found[name].variable for name in ("quantile", *_OF_FRAME, "status")),
        fits,
        input_core_dims=[own, list(_MASK_DIMS), [], [], [], []],
        output_core_dims=[list(each.dims) for each in variables.values()],
        dask="parallelized",
        output_dtypes=[each.dtype for each in variables.values()],
        dask_gufunc_kwargs={"output_sizes": {"bound": 2}, "allow_rechunk": True},
        keep_attrs=False,
    )
    for variable, output in zip(variables.values(), outputs, strict=True):
        output.attrs = describe(variable.long_name, variable.unit) | dict(variable.attrs)
    found = found.drop_vars(_OF_FRAME).assign_coords(BOUND)
    return found.assign(dict(zip(variables, outputs, strict=True)))


def _test_each(
    twins: "_Twins", dtypes: Sequence[Any], ndim: int, quantiles: np.ndarray, *others: Any
) -> tuple[np.ndarray, ...]:
    others = tuple(map(np.asarray, others))
    shape, own = quantiles.shape[:-ndim], quantiles.shape[-ndim:]
    with np.errstate(all="ignore"):
        tests = [
            twins.test(np.log(quantiles[at]).ravel(), *(each[at] for each in others))
            for at in np.ndindex(shape)
        ]
    shapes = (own, (*own, 2), (), (), (), ())
    return tuple(
        np.reshape(np.array(each, dtype), shape + end)
        for each, dtype, end in zip(zip(*tests, strict=True), dtypes, shapes, strict=True)
    )


@dataclass(frozen=True)
class _Twins:
    """Simulates fields like a frame, and ranks the frame among them.

    Attributes
    ----------
    fitted_pairs
        The keywords that chose the pairs of the fit.
    """

    grid: Grid
    plan: Plan
    fitted_pairs: Mapping[str, Any]
    count: int
    entropy: int

    def test(
        self,
        logs: np.ndarray,
        mask: np.ndarray,
        variance: float,
        signature: int,
        status: int,
        fit: Any,
    ) -> tuple[Any, ...]:
        """Return one frame's typical quantiles, band, misfit, p-value, cautions and status."""
        is_fit = isinstance(fit, Frames)
        model: Any = (fit.model() if fit.is_fitted else None) if is_fit else fit
        if not status and (model is None or not model.is_spatial):
            status = Status.NOT_CONVERGED if model is None else Status.CORRELATION_NOT_FITTED
        if status := status or Status.FEW_VALUES * bool(np.isnan(logs).all()):
            return np.nan * logs, np.full((logs.size, 2), np.nan), np.nan, np.nan, 0, status
        is_own = (
            is_fit and fit["count"] == mask.sum() and abs(fit["variance"] / variance - 1) < 1e-6
        )
        drawn, expected = (
            [],
            [self._expected(replace(fit, values=stacked([fit.values])))] if is_own else [],
        )
        for fields in self._fields(model, mask, int(signature)):
            quantiles = _measured(self._sample(fields, {}), self.plan)["quantile"].values
            drawn.append(np.log(quantiles).reshape(len(fields), -1))
            expected += [self._expected(self._refitted(fit, fields))] if is_own else []
        simulated = np.vstack(drawn)
        residuals = np.vstack([logs, simulated]) - (np.vstack(expected) if is_own else 0)
        p_value, centre = _rank(residuals), simulated.mean(axis=0)
        rank = max(round((self.count + 1) * SIGNIFICANCE / 2), 1)
        band = np.exp(np.sort(simulated, axis=0)[[rank - 1, -rank]].T)
        cautions = Caution.INCREMENT_MISFIT * (p_value <= SIGNIFICANCE)
        status = Status.NOT_CONVERGED * bool(np.isnan(p_value))
        return np.exp(centre), band, verdict.typical(logs - centre, 1), p_value, cautions, status

    def _fields(self, model: FieldModel, mask: np.ndarray, signature: int) -> Iterator[np.ndarray]:
        """Yield a few (realization, layer, z, y, x) fields at a time, with the frame's gaps."""
        spacings = (self.grid.ratios * self.grid.finest).tolist()
        streams = partial(stream, self.entropy, signature)
        realizer = realizer_of(model, streams, shape=mask.shape, spacings=spacings, axes="zyx")
        missing = np.arange(mask.max()).reshape(-1, 1, 1, 1) >= mask
        step, layers = max(_CELLS_AT_ONCE // missing.size, 1), len(missing)
        for first in range(0, self.count, step):
            span = first * layers, min(first + step, self.count) * layers
            fields = realizer.block([span, *((0, size) for size in mask.shape)])
            yield np.where(missing, np.nan, fields.reshape(-1, *missing.shape))

    def _sample(self, fields: np.ndarray, pairs: Mapping[str, Any]) -> Sample:
        axes, names = self.grid.axes, list(self.grid.names)
        coords = {axis.name: axis.spacing * np.arange(axis.size) for axis in axes}
        values = fields.reshape(*fields.shape[:2], *fields.shape[-len(axes) :])
        array = xr.DataArray(values, coords, ("twin", "twin_layer", *names))
        return Sample.of(array, {**pairs, "dims": names, "pool": "twin_layer"})

    def _refitted(self, fit: Frames, fields: np.ndarray) -> Frames:
        fits = driver.run(fit.kind, self._sample(fields, self.fitted_pairs), self.fitted_pairs)
        return result.groups(fits, fit.kind.options.model)[0][1]

    def _expected(self, frames: Frames) -> np.ndarray:
        """Return the logs of the quantiles that each of some fits gives the checked lags."""
        probed, labels = self.plan.probed, self.plan.lags.labels
        first = [verdict.probed_vectors(probed, at, labels)[:, 0] for at in range(probed.shape[0])]
        count = len(frames["status"])
        vectors = np.broadcast_to(np.vstack(first)[:, None], (count, probed.count, 1, 3))
        quantiles = frames.kind.size_quantiles(frames.values, verdict.LEVELS, vectors)
        return np.log(quantiles).reshape(count, -1)


def _rank(residuals: np.ndarray) -> float:
    """Return the share of the rows that are at least as unusual as the first, which is one."""
    residuals = residuals[:, np.isfinite(residuals[0])]
    residuals = residuals[np.isfinite(residuals).all(axis=1)]
    if len(residuals) < 3 or not residuals.size:
        return np.nan
    # The data helps to set the mean and the spread, so that under the model all rows are alike.
    scores = np.nansum(((residuals - residuals.mean(0)) / residuals.std(0)) ** 2, axis=1)
    return float(np.mean(scores >= scores[0]))
