"""Intervals for any kind of model: by a bootstrap, or from its likelihood."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from xgsg.engine.limits import check_memory
from xgsg.errors import check_choice, option, whole_number
from xgsg.fitting import replicates
from xgsg.fitting.batch import Batch
from xgsg.fitting.covariance import LIKELIHOOD
from xgsg.fitting.flags import Status
from xgsg.fitting.kinds import ModelKind
from xgsg.fitting.rows import Values
from xgsg.statistics.results import Variable, labels
from xgsg.statistics.sample import Sample
from xgsg.statistics.survey import Evidence, Plan, even_cuts

INTERVALS = ("pairs", "blocks", "parametric", LIKELIHOOD)
BOUND = {"bound": labels("bound", ["lower", "upper"], "end of the interval")}
MOST_REPLICATES = 100_000
# A simulation's embedding and transforms take about this much for each cell of the field.
BYTES_A_SIMULATED_CELL = 400
# Replicates are estimated in batches of this many, so that their tables never pile up.
_TOGETHER = 50


@dataclass(frozen=True)
class Bootstrap:
    """How to find intervals."""

    interval: str
    confidence: float
    replicates: int
    seed: int

    @classmethod
    def of(
        cls, interval: str | None, confidence: float, replicates: int, seed: int
    ) -> "Bootstrap | None":
        """Check the arguments of a fit; return None if it asks for no interval."""
        if interval is None:
            return None
        check_choice("interval", interval, INTERVALS)
        if not (isinstance(confidence, float) and 0 < confidence < 1):
            raise ValueError(f"confidence is a fraction such as 0.95, not {confidence!r}.")
        least = int(np.ceil(2 / (1 - confidence) - 1 - 1e-9))
        count = whole_number(f"replicates, for a confidence of {confidence},", replicates, least)
        if count > MOST_REPLICATES:
            raise ValueError(
                f"replicates can be at most {MOST_REPLICATES:,}, not {count:,}: each is a whole "
                f"fit. {option('replicates', 999)} already gives the ends to a few percent."
            )
        return cls(interval, confidence, count, seed)

    @property
    def recipe(self) -> dict[str, Any]:
        """What a summary needs to know of each frame's intervals."""
        return {"interval": self.interval, "confidence": self.confidence}

    @property
    def attrs(self) -> dict[str, Any]:
        """The attributes that record these settings. The seed is text, since it may be huge."""
        return self.recipe | {"replicates": self.replicates, "seed": str(self.seed)}

    def variables(
        self, variables: Mapping[str, Variable], names: tuple[str, ...]
    ) -> dict[str, Variable]:
        """Describe ``<name>_interval`` for some of a fit's variables."""
        return {
            f"{name}_interval": replace(
                variables[name],
                long_name=f"{100 * self.confidence:g}% interval of {variables[name].long_name}",
                dims=(*variables[name].dims, "bound"),
            )
            for name in names
        }

    def extended(self, plan: Plan, sample: Sample, kind: ModelKind) -> Plan:
        """Return a plan that also collects what replicates are drawn from."""
        if self.interval == LIKELIHOOD:
            helper = kind.resampling(sample)
            return replace(self, interval=helper).extended(plan, sample, kind) if helper else plan
        if self.interval == "blocks":
            return replace(plan, cuts=even_cuts(sample))
        if self.interval == "pairs":
            return plan.for_pairs()
        request = option("interval", "parametric")
        shape = sample.grid(request).shape
        check_memory(
            BYTES_A_SIMULATED_CELL * int(shape.prod()),
            f"Simulating a frame for {request}",
            f"Use {option('interval', 'blocks')}.",
        )
        return replace(plan, mask_shape=tuple(shape.tolist()))

    def find(self, kind: ModelKind, batch: Batch, values: Values) -> Values:
        """Return ``<name>_interval`` and the status, for a batch of one frame with its values."""
        if self.interval != LIKELIHOOD:
            found = self._resampled(kind, batch, values)
        else:
            helper = "parametric" if batch.plan.mask_shape else "blocks" if batch.plan.cuts else ""
            found = replace(self, interval=helper)._resampled(kind, batch, values) if helper else {}
            found |= kind.profiles(batch.frames[0], values | found, self.confidence)
        is_missing = np.isnan(found.get(f"{kind.parameters[0]}_interval", np.nan)).any()
        return found | {"status": values["status"] | Status.NO_INTERVAL * bool(is_missing)}

    def _resampled(self, kind: ModelKind, batch: Batch, values: Values) -> Values:
        drawn, fits = islice(self._replicates(kind, batch, values), self.replicates), []
        while group := list(islice(drawn, _TOGETHER)):
            replicated = replace(batch, frames=group, start=values)
            fits.append(replicated.increment_statistics() | kind.estimate(replicated))
        found: Values = {}
        truth = kind.truth(values) if fits and self.interval == "parametric" else None
        for name in (name for name in kind.interval_names if fits and name in fits[0]):
            draws = np.concatenate([fit[name] for fit in fits], dtype=float)
            if name.endswith("_angle"):
                draws = values[name] + (draws - values[name] + 90) % 180 - 90
            if truth is not None:
                draws = kind.reflected(name, draws, values[name], truth[name])
            found[f"{name}_interval"] = self._bounds(draws)
        return found

    def _replicates(self, kind: ModelKind, batch: Batch, values: Values) -> Iterator[Evidence]:
        if np.isnan(values[kind.parameters[0]]).any() or values["status"] & Status.NO_SPLIT:
            return iter(())
        (frame,) = batch.frames
        # The histogram tells a frame from others, whose luck it should not share, and is the same
        # whatever the chunks, the unit or the frame's place in a stack.
        rng = np.random.default_rng([self.seed, *frame.tables.values.astype(int).tolist()])
        if self.interval == "parametric":
            model = kind.to_model(values)
            return replicates.from_model(model, batch.plan, frame, kind.streams(rng))
        redrawn = replicates.from_blocks if self.interval == "blocks" else kind.redrawn_pairs
        return (batch.plan.resampled(frame, tables, rng) for tables in redrawn(frame, rng))

    def _bounds(self, draws: np.ndarray) -> np.ndarray:
        """Return quantiles of draws along a new last axis; NaN if over a fifth of them failed."""
        ordered, count = np.sort(draws, axis=0), np.sum(draws == draws, axis=0)
        # The k-th of n ordered draws leaves k / (n + 1) below it. Taking whole ranks copes with
        # infinite draws.
        rank = np.maximum(np.rint((count + 1) * (1 - self.confidence) / 2).astype(int), 1)
        ends = np.take_along_axis(ordered, np.array([rank - 1, count - rank]), axis=0)
        return np.moveaxis(np.where(count >= 0.8 * len(draws), ends, np.nan), 0, -1)
