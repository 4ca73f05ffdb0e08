"""Bootstrap intervals of a GMIX fit."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from scipy import special

from xgsg.engine.block import COUNT, Block
from xgsg.fitting import replicates
from xgsg.fitting.correlation import LENGTHS
from xgsg.fitting.estimation import Values
from xgsg.fitting.gmix.estimation import marginal_values, spatial_values
from xgsg.fitting.gmix.mixture import Mixture
from xgsg.fitting.gmix.model import has_correlations, model_of
from xgsg.fitting.gmix.settings import Settings
from xgsg.fitting.gmix.status import MixtureStatus
from xgsg.fitting.gmix.tables import Passes, Split
from xgsg.fitting.gmix.variables import parameter_names
from xgsg.fitting.replicates import Bootstrap
from xgsg.simulation import GaussianSampler
from xgsg.simulation.realizations import Realizer
from xgsg.simulation.streams import stream
from xgsg.statistics.survey import Tables

Replicate = tuple[Mixture, Tables]
_POSITIVE = {*LENGTHS, "component_variance", "indicator_length_scale", "smoothness"}


def names(settings: Settings) -> tuple[str, ...]:
    """Return the variables that get an interval."""
    return parameter_names(settings.correlation.parameters if settings.is_spatial else None)


def added(
    bootstrap: Bootstrap,
    passes: Passes,
    split: Split,
    tables: Tables,
    parts: Sequence[Tables],
    rows: list[Values],
) -> list[Values]:
    """Return each direction's values with ``<name>_interval`` for each of `names`."""
    is_parametric, rng = bootstrap.kind == "parametric", bootstrap.generator(tables)
    drawn: Iterator[Replicate]
    if not split.has_labels:
        drawn = iter(())
    elif is_parametric:
        drawn = _simulated(passes, split, rows[0], int(rng.integers(2**63)))
    elif bootstrap.kind == "blocks":
        drawn = _refitted(passes, split, tables, replicates.from_blocks(parts, rng), rng)
    else:
        drawn = _refitted(passes, split, tables, _from_pairs(tables, rng), rng)
    fits = [
        [
            spatial_values(passes, mixture, each, direction, row)
            if "within" in each
            else marginal_values(mixture)
            for direction, row in enumerate(rows)
        ]
        for mixture, each in islice(drawn, bootstrap.replicates)
    ]
    results = []
    for direction, row in enumerate(rows):
        found = {}
        for name in names(passes.settings) if fits else ():
            draws = np.array([fit[direction][name] for fit in fits], dtype=float)
            if is_parametric:
                draws = _reflected(name, draws, row[name], rows[0][name])
            found[f"{name}_interval"] = bootstrap.bounds(draws)
        is_missing = np.isnan(found.get("weight_interval", np.nan)).any()
        results.append(
            row | found | {"status": row["status"] | MixtureStatus.NO_INTERVAL * bool(is_missing)}
        )
    return results


def _refitted(
    passes: Passes,
    split: Split,
    tables: Tables,
    resampled: Iterator[Tables],
    rng: np.random.Generator,
) -> Iterator[Replicate]:
    """Refit the mixture to resampled tables. Cells keep the labels of the original fit."""
    assert split.mixture is not None
    for drawn in resampled:
        if "clusters" in tables:
            # A cluster can span blocks, so clusters are resampled as independent objects.
            count, total, squares = tables["clusters"]
            drawn["clusters"] = np.array([count, _redrawn_sum(count, total, squares, rng), squares])
        yield split.histogram(drawn["fine"]).follow(split.mixture, passes.settings), drawn


def _redrawn_sum(count: Any, total: Any, squares: Any, rng: np.random.Generator) -> Any:
    """Draw the sum of `count` positive terms resampled, from a gamma of its mean and variance."""
    relative = np.nan_to_num(squares / total / total - 1 / count, posinf=0, neginf=0)
    relative = np.maximum(relative, 1e-12)
    return total * rng.gamma(1 / relative, relative)


def _from_pairs(tables: Tables, rng: np.random.Generator) -> Iterator[Tables]:
    """Resample the values, and each lag's pairs, as if they were independent."""
    counts = tables["fine"][:, 0]
    while True:
        factors = rng.multinomial(int(counts.sum()), counts / counts.sum()) / np.maximum(counts, 1)
        drawn = {"fine": tables["fine"] * factors[:, None], "sums": tables["sums"]}
        if "within" in tables:
            within, pairs = tables["within"], tables["sums"][:, COUNT]
            kept = within[..., COUNT]
            shares = np.vstack([kept, pairs - kept.sum(axis=0)]) / np.maximum(pairs, 1)
            factors = rng.multinomial(pairs.astype(int), shares.T).T[:2] / np.maximum(kept, 1)
            drawn["within"] = within * factors[..., None]
            drawn["within"][..., 2] = factors * _redrawn_sum(
                kept, within[..., 2], within[..., 4], rng
            )
            cells = tables["cells"]
            drawn["cells"] = rng.multinomial(cells.sum(), cells / cells.sum())
        yield drawn


def _simulated(passes: Passes, split: Split, values: Values, seed: int) -> Iterator[Replicate]:
    """Fit fields drawn from one direction's model, with the sample's grid and gaps."""
    assert split.mixture is not None
    if not has_correlations(values) or passes.spacings is None:
        return
    settings, mask = passes.settings, split.tables["mask"]
    model = model_of(values, settings.correlation, str(settings.rule))
    samplers = tuple(
        GaussianSampler(mask.shape, passes.spacings.tolist(), part, axes="zyx")
        for part in model.gaussian_parts
    )
    realizer = Realizer(model, samplers, partial(stream, seed))
    spans = [(0, size) for size in mask.shape]
    missing = np.arange(mask.max()).reshape(-1, 1, 1, 1) >= mask
    whole, first = Block((), np.array(spans), np.zeros(3, int), True), 0
    while True:
        fields = realizer.block([(first, first + len(missing)), *spans])
        block, first = whole.holding(np.where(missing, np.nan, fields)), first + len(missing)
        tables = passes.unlabelled(block, split.survey)
        mixture = split.histogram(tables["fine"]).follow(split.mixture, settings)
        members = passes.members(block, mixture)
        if settings.rule == "clusters":
            tables |= passes.clusters(members, mixture)
        yield mixture, tables | passes.within(members)


def _reflected(name: str, draws: np.ndarray, estimate: Any, truth: Any) -> Any:
    """Take each simulated error off the estimate, which corrects a bias and does not double it."""
    if name == "weight":
        return special.expit(special.logit(estimate) + special.logit(truth) - special.logit(draws))
    if name in _POSITIVE:
        return estimate * (truth / draws)
    reflected = estimate - (draws - truth)
    return reflected if name == "component_mean" else np.clip(reflected, 0, 1)
