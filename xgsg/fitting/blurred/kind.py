"""The GSG model behind a footprint and noise, as a kind."""

# The base class documents what is overridden.
# ruff: noqa: D102

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from xgsg.errors import check_choice, option
from xgsg.fitting import rows
from xgsg.fitting.batch import EACH, Batch
from xgsg.fitting.blurred import findings
from xgsg.fitting.blurred.estimation import BlurProblem, BlurTargets
from xgsg.fitting.blurred.plan import BlurredPlan
from xgsg.fitting.flags import OF_ANY_FIT, Status
from xgsg.fitting.gsg.kind import GSGKind
from xgsg.fitting.kinds import ModelKind
from xgsg.fitting.options import Options
from xgsg.fitting.rows import Values
from xgsg.geometry.axes import common_unit
from xgsg.models import BlurredGSG, Subordinator
from xgsg.models.arguments import checked
from xgsg.models.blurred import check_width
from xgsg.models.footprint import Footprint
from xgsg.statistics.results import Variable
from xgsg.statistics.sample import Sample
from xgsg.statistics.survey import Plan

_FROM_PLAIN = ("shape", "scale", "location", "model_variance")


class BlurredKind(ModelKind):
    """The fit of a `BlurredGSG`, which ``footprint=`` or ``noise=`` makes of a GSG fit."""

    name = "blurred"
    extends = GSGKind
    keywords = ("footprint", "noise")
    flags = (
        OF_ANY_FIT | Status.SHAPE_UNRESOLVED | Status.FOOTPRINT_UNRESOLVED | Status.NOISE_UNRESOLVED
    )
    findings = findings.OF_BLURRED

    def __init__(self, options: Options) -> None:
        # From here on, a keyword that is not fitted is a fixed parameter like any other.
        own, fixed = dict(options.own), dict(options.fixed)
        for name in self.keywords:
            if (given := own.pop(name, False)) is not False and name in fixed:
                raise ValueError(f"Give {name} by {option(name)} or {option('fixed')}, not both.")
            if given is True:
                own[name] = True
            else:
                fixed[name] = checked(name, fixed.get(name, given or 0), 0, math.inf, "[)")
        super().__init__(replace(options, own=own, fixed=fixed))

    @classmethod
    def names(cls) -> tuple[str, ...]:
        return ()

    @cached_property
    def plain(self) -> GSGKind:
        """The kind of the unblurred field."""
        own, fixed = (
            {name: each[name] for name in each if name not in (*self.keywords, "cell")}
            for each in (self.options.own, self.options.fixed)
        )
        return GSGKind(replace(self.options, own=own, fixed=fixed))

    @property
    def family(self) -> Subordinator:
        """A subordinator that stands for the family."""
        return self.plain.family

    @property
    def cell(self) -> tuple[float, ...]:
        """The size of a cell along x, y and z, once the kind is `adapted` to a sample."""
        return tuple(self.options.own["cell"])

    @property
    def model_name(self) -> str:
        return self.plain.model_name

    @property
    def title(self) -> str:
        return "Blurred GSG"

    @property
    def details(self) -> list[str]:
        return [self.plain.details[0], *super().details]

    @property
    def attrs(self) -> dict[str, Any]:
        return {name: each for name, each in self.plain.attrs.items() if name != "method"}

    @property
    def recipe(self) -> dict[str, Any]:
        return super().recipe | {"own": {**self.options.own, **self.plain.recipe["own"]}}

    @property
    def fixable(self) -> tuple[str, ...]:
        return (*self.plain.fixable, *self.keywords)

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*self.plain.parameters, *self.keywords)

    def check(self) -> None:
        if self.options.method is not None:
            raise ValueError(
                f"A fit with {option('footprint')} or {option('noise')} has an estimator of its "
                f"own. Leave out {option('method')}."
            )
        for name in self.options.fixed.keys() - self.keywords - set(self.plain.fixable):
            check_choice("parameter to fix", name, self.fixable)
        self.plain.check()
        shape = self.options.fixed.get("shape")
        is_heavy = shape is not None and self.family.with_shape(shape).moment(4) == math.inf
        if is_heavy or not self.family.widest_with_moments:
            raise ValueError(
                f"{f'At a shape of {shape:g} the' if is_heavy else 'The'} {self.family.name} "
                "subordinator has no fourth moment, "
                f"which a fit with {option('footprint')} or {option('noise')} needs."
            )

    def check_interval(self, interval: str) -> None:
        if interval == "pairs":
            raise ValueError(
                "A blur ties neighbouring pairs together, so this fit does not resample them. Use "
                f"{option('interval', 'blocks')} or {option('interval', 'parametric')}."
            )

    def adapted(self, sample: Sample) -> Self:
        axes = list(sample.grid(f"A fit with {option('footprint')} or {option('noise')}").axes)
        while len(axes) > 1 and axes[0].size == 1:
            del axes[0]
        if thin := [axis.name for axis in axes[1:] if axis.size == 1]:
            raise ValueError(f"Dimension {thin[0]!r} has one cell. Drop it first, with squeeze().")
        if self.correlation.anisotropic and len(axes) != 2:
            raise ValueError(
                f"With {option('footprint')} or {option('noise')}, {option('anisotropic', True)} "
                f"needs two dimensions, and lags run over {len(axes)}."
            )
        common_unit(axes)
        cell = tuple(abs(float(axis.spacing)) for axis in axes[::-1])
        check_width(Footprint(self.options.fixed.get("footprint", 0), cell))
        return type(self)(replace(self.options, own={**self.options.own, "cell": list(cell)}))

    def plan(self, sample: Sample, pairs: Mapping[str, Any]) -> Plan:
        return BlurredPlan(self.plain.plan(sample, pairs).lag_sets[:1])

    def variables(self, sample: Sample, plan: Plan) -> dict[str, Variable]:
        plain, lag_unit = self.plain.variables(sample, plan), plan.lags.unit
        return {
            **{name: plain[name] for name in _FROM_PLAIN},
            **self.correlation.variables(lag_unit, EACH),
            "footprint": Variable("standard deviation of the Gaussian blur", lag_unit, EACH),
            "noise": Variable("standard deviation of the white noise", sample.unit, EACH),
        }

    def estimate(self, batch: Batch) -> Values:
        assert isinstance(batch.plan, BlurredPlan)
        fixed, found = self.options.fixed, []
        for frame, mean, variance in zip(batch.frames, batch.mean, batch.variance, strict=True):
            location = fixed.get("location", mean)
            spread = variance + (mean - location) ** 2
            targets = BlurTargets.of(
                batch.plan, frame.tables, batch.classes, len(self.cell), spread
            )
            problem = BlurProblem(targets, self.family, self.correlation, fixed, self.cell)
            failed = dict.fromkeys(self.parameters, np.nan) | {"status": Status.NO_ADMISSIBLE_LAG}
            is_solvable = problem.is_solvable
            found.append(
                {"location": location, **problem.solve(batch.start)} if is_solvable else failed
            )
        return rows.stacked(found)

    def to_model(self, values: Mapping[str, Any]) -> BlurredGSG:
        footprint, noise = (float(values[name]) for name in self.keywords)
        unblurred = self.plain.to_model(values)
        return BlurredGSG(unblurred, footprint, noise, ndim=len(self.cell), cell=self.cell)

    def curves(self, batch: Batch, values: Values) -> Values:
        """Return the model's variogram, as a mean over the few offsets that stand for each lag."""
        plan, gamma = batch.plan, np.full(values["gamma"].shape, np.nan)
        assert isinstance(plan, BlurredPlan)
        lag = dict(zip("zyx", plan.singles.vectors.T, strict=True))
        for place, model in self.models(values):
            pairs = batch.frames[place].tables.single_sums[:, 0]
            total, count = (
                np.bincount(plan.owners, each, plan.lags.count)
                for each in (pairs * model.variogram(lag), pairs)
            )
            gamma[place] = (total / count)[batch.classes]
        return {"model_gamma": gamma}

    def reflected(self, name: str, draws: np.ndarray, estimate: Any, truth: Any) -> np.ndarray:
        if name in self.keywords:
            return np.sqrt(np.maximum(estimate**2 + truth**2 - draws**2, 0))
        return self.plain.reflected(name, draws, estimate, truth)
