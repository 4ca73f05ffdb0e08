"""Three ways to draw tables like those of a sample, for a bootstrap."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xgsg.engine import Block
from xgsg.engine.block import COUNT
from xgsg.engine.tiling import check_memory
from xgsg.errors import check_choice, whole_number
from xgsg.geometry.grid import GridLags
from xgsg.models import GSG
from xgsg.simulation import GaussianSampler
from xgsg.statistics.results import labels
from xgsg.statistics.sample import Sample
from xgsg.statistics.survey import Plan, Survey, Tables, even_cuts

KINDS = ("pairs", "blocks", "parametric")
BLOCKS = 64
FEWEST_BLOCKS = 8
BOUND = {"bound": labels("bound", ["lower", "upper"], "end of the interval")}
# A simulation's embedding and transforms take about this much for each cell of the field.
_BYTES_A_SIMULATED_CELL = 400


@dataclass(frozen=True)
class Bootstrap:
    """How to find intervals."""

    kind: str
    confidence: float
    replicates: int
    seed: int

    @classmethod
    def of(
        cls, kind: str | None, confidence: float, replicates: int, seed: int | None
    ) -> "Bootstrap | None":
        """Check the arguments of a fit; return None if it asks for no interval."""
        if kind is None:
            return None
        check_choice("interval", kind, KINDS)
        if not (isinstance(confidence, float) and 0 < confidence < 1):
            raise ValueError(f"confidence is a fraction such as 0.95, not {confidence!r}.")
        if seed is None:
            seed = int(np.random.default_rng().integers(2**31))
        least = int(np.ceil(2 / (1 - confidence) - 1 - 1e-9))
        count = whole_number(f"replicates, for a confidence of {confidence},", replicates, least)
        return cls(kind, confidence, count, whole_number("seed", seed, 0))

    @property
    def attrs(self) -> dict[str, object]:
        """The attributes that record these settings. The seed is text, since it may be huge."""
        return {
            "interval": self.kind,
            "confidence": self.confidence,
            "replicates": self.replicates,
            "seed": str(self.seed),
        }

    def generator(self, tables: Tables) -> np.random.Generator:
        """Return a sample's own random stream.

        Its histogram tells it from other frames, whose luck it should not share, and is the same
        whatever the chunks, the unit or the frame's place in a stack.
        """
        return np.random.default_rng([self.seed, *tables["values"].astype(int).tolist()])

    def cuts(self, sample: Sample) -> tuple[np.ndarray, ...] | None:
        """Return `Plan.cuts`."""
        return even_cuts(sample, BLOCKS) if self.kind == "blocks" else None

    def mask_shape(self, sample: Sample) -> tuple[int, ...] | None:
        """Return `Plan.mask_shape`, refusing frames too large to simulate."""
        if self.kind != "parametric":
            return None
        shape = sample.grid('interval="parametric"').shape
        check_memory(
            _BYTES_A_SIMULATED_CELL * int(shape.prod()),
            'Simulating a frame for interval="parametric"',
            'Use interval="blocks".',
        )
        return tuple(shape.tolist())

    def bounds(self, draws: np.ndarray) -> np.ndarray:
        """Return quantiles of draws along a new last axis; NaN if over a fifth of them failed."""
        ordered, count = np.sort(draws, axis=0), np.sum(draws == draws, axis=0)
        # The k-th of n ordered draws leaves k / (n + 1) below it. Taking whole ranks copes with
        # infinite draws.
        rank = np.maximum(np.rint((count + 1) * (1 - self.confidence) / 2).astype(int), 1)
        ends = np.take_along_axis(ordered, np.array([rank - 1, count - rank]), axis=0)
        return np.moveaxis(np.where(count >= 0.8 * len(draws), ends, np.nan), 0, -1)


def from_blocks(parts: Sequence[Tables], rng: np.random.Generator) -> Iterator[Tables]:
    """Resample spatial blocks with replacement. Yields nothing if too few hold data."""
    if len(parts) < FEWEST_BLOCKS:
        return
    stacked = {name: np.array([part[name] for part in parts], float) for name in parts[0]}
    while True:
        weights = rng.multinomial(len(parts), np.full(len(parts), 1 / len(parts))).astype(float)
        yield {name: np.einsum("i,i...", weights, table) for name, table in stacked.items()}


def from_pairs(survey: Survey, tables: Tables, rng: np.random.Generator) -> Iterator[Tables]:
    """Resample the values, and each lag's pairs, with replacement as if they were independent.

    Drawing from a fine histogram is the same as drawing from its members, to within a bin.
    """
    marginal, (value_edges, size_edges) = survey.marginal, survey.true_edges(tables)
    outer = np.clip(
        [marginal.minimum, *value_edges, marginal.maximum], marginal.minimum, marginal.maximum
    )
    value_powers = ((outer[1:] + outer[:-1]) / 2 - marginal.centre)[:, None] ** np.arange(5)
    sizes = (size_edges + np.column_stack([size_edges[:, 1:], 1.5 * size_edges[:, -1]])) / 2
    size_powers = sizes[..., None] ** np.array([2, 4])
    reference = np.einsum("cb,cbp->cp", tables["sizes"], size_powers)
    while True:
        drawn = {name: _redrawn(tables[name], 1, rng) for name in ("values", "sizes")}
        drawn |= {
            name: _redrawn(tables[name], 2, rng) for name in ("pairs", "head") if name in tables
        }
        drawn["central"] = tables["central"] + (drawn["values"] - tables["values"]) @ value_powers
        ratios = np.einsum("cb,cbp->cp", drawn["sizes"], size_powers) / reference
        drawn["sums"] = tables["sums"].copy()
        drawn["sums"][:, [2, 4]] *= np.where(tables["sums"][:, COUNT, None] > 0, ratios, 1)
        yield drawn


def _redrawn(counts: np.ndarray, ndim: int, rng: np.random.Generator) -> np.ndarray:
    rows = counts.reshape(*counts.shape[:-ndim], -1)
    totals = rows.sum(axis=-1)
    return rng.multinomial(totals, rows / np.maximum(totals, 1)[..., None]).reshape(counts.shape)


def from_model(
    model: GSG, plan: Plan, survey: Survey, mask: np.ndarray, rng: np.random.Generator
) -> Iterator[Tables]:
    """Simulate fields with the sample's grid and gaps. Yields nothing without a correlation."""
    lags = plan.lag_sets[0]
    assert isinstance(lags, GridLags)
    if model.correlation is None:
        return
    sampler = GaussianSampler(mask.shape, lags.spacings.tolist(), model.correlation, axes="zyx")
    missing = np.arange(mask.max()).reshape(-1, 1, 1, 1) >= mask
    whole = Block((), np.array([(0, size) for size in mask.shape]), np.zeros(3, int), True, survey)
    while True:
        gaussian = np.array([sampler.sample(rng) for _ in missing])
        field = (
            model.location + model.scale * model.subordinator.sample(rng, gaussian.shape) * gaussian
        )
        block = whole.holding(np.where(missing, np.nan, field))
        yield plan.moments(block) | plan.histograms(block, plan.labelled(block))
