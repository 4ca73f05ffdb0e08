"""Power sums of increments at offsets along several axes, by FFT, with a bound on their error.

`xgsg.kernels.expansion` gives the formula, and `xgsg.kernels.slabs` the kernels. Only the axes that
some offset moves along are transformed. Each place on the others is a *slab*, and slabs add up.
Arguments are those of `xgsg.kernels.routes`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from math import ceil, log2, prod

import numpy as np

from xgsg.kernels import slabs
from xgsg.kernels.expansion import ROUNDING, norms
from xgsg.kernels.lanes import LANES, POINT
from xgsg.kernels.memory import aligned_empty
from xgsg.kernels.slabs import STAGES, Ending, Layout, Scratch, Shared, SlabAxis, Terms, terms_of
from xgsg.kernels.threads import in_threads
from xgsg.kernels.transforms import fast_length, planned, spectrum_of_ones, unit_roots
from xgsg.kernels.values import frozen, packed

_CELLS_WORTH_A_THREAD = 2**16


@dataclass(frozen=True)
class _Span:
    """Along one axis: the cells of the first points, those of their partners, and the shifts."""

    first: range
    second: range
    shifts: range

    @classmethod
    def of(cls, start: int, stop: int, size: int, steps: np.ndarray) -> "_Span":
        low, high = int(steps.min()), int(steps.max())
        second = range(max(start + min(low, 0), 0), min(stop + max(high, 0), size))
        return cls(range(start, stop), second, range(low, high + 1))

    @property
    def cells(self) -> int:
        """How many cells a transform needs to avoid wrapping around."""
        ahead = self.first.stop + max(self.shifts[-1], 0) - self.second.start
        behind = self.second.stop - self.first.start - min(self.shifts[0], 0)
        return max(ahead, behind, len(self.shifts))

    @property
    def overlaps(self) -> np.ndarray:
        """How many first points have a partner, at each shift."""
        shifts = np.array(self.shifts, float)
        stops = np.minimum(self.first.stop, self.second.stop - shifts)
        return np.maximum(stops - np.maximum(self.first.start, self.second.start - shifts), 0)

    def planned(self, is_real: bool) -> tuple[SlabAxis, np.ndarray]:
        """Return how to transform the axis, and each side's spectrum of ones."""
        length = fast_length(ceil(self.cells / (1 + is_real)))
        origin = self.second.start
        spans = tuple(
            (each.start - origin, each.stop - origin) for each in (self.second, self.first)
        )
        kept = planned(length).roots.argsort()[np.array(self.shifts) % length]
        masks = np.array([spectrum_of_ones(*each, length, is_real) for each in spans])
        return SlabAxis(length, planned(length, is_real).steps, spans, frozen(kept)), masks


_ONE_CELL = _Span(range(1), range(1), range(1))


@dataclass(frozen=True, eq=False)
class SpectralPlan:
    """The parts of a window to correlate, along (z, y, x), and the `axes` that are transformed."""

    axes: tuple[int, ...]
    spans: tuple[_Span, ...]
    layers: int
    offsets: np.ndarray

    @property
    def is_mirrored(self) -> bool:
        """Whether first points and partners are the same cells."""
        return all(span.first == span.second for span in self.spans)

    @cached_property
    def slab(self) -> tuple[_Span, ...]:
        """The spans along a slab's outer, middle and inner axes."""
        outer, *middle, inner = (self.spans[axis] for axis in self.axes)
        return outer, *(middle or [_ONE_CELL]), inner

    @cached_property
    def slabs(self) -> int:
        """The number of slabs in a sample."""
        others = (len(span.first) for axis, span in enumerate(self.spans) if axis not in self.axes)
        return self.layers * prod(others)

    @cached_property
    def cells(self) -> int:
        """The number of cells in a slab's transform."""
        return prod(span.cells for span in self.slab)

    def transformed_cells(self, orders: Sequence[int], complete: bool) -> float:
        """Return the number of cells that go through a transform."""
        forward = (max(orders) + (not complete)) * (1 if self.is_mirrored else 2)
        outer, middle, inner = (span.cells for span in self.slab)
        cells = ceil(outer / POINT) * POINT * middle * ceil(inner / LANES) * LANES
        return (forward + (len(orders) + (not complete)) / 2) * self.slabs * cells

    @cached_property
    def layout(self) -> Layout:
        """What the kernels need to know."""
        axes, masks = zip(*map(_Span.planned, self.slab, (True, False, False)), strict=True)
        rows, columns = (planned(each.length).roots for each in axes[1:])
        ordered = np.add.outer(rows * columns.size, columns).ravel()
        bands = np.pad(masks[0], [(0, 0), (0, -axes[0].length % LANES)]).reshape(2, -1, LANES)
        outer_masks = np.concatenate([bands.real, bands.imag], axis=-1).reshape(2, -1)
        band_masks = (masks[1][:, :, None] * masks[2][:, None]).reshape(2, -1)
        return Layout(*axes, *map(frozen, (ordered, outer_masks, band_masks)))

    @cached_property
    def ending(self) -> Ending:
        """What their last stage needs to know."""
        outer, length = self.layout.outer, self.layout.outer.length
        factors = unit_roots(np.array(self.slab[0].shifts), length) / (
            length * self.layout.ordered.size
        )
        return Ending(
            planned(length, True).roots, planned(length).steps, outer.kept, frozen(factors)
        )

    @cached_property
    def strips(self) -> int:
        """How many points hold the shifts along the middle and inner axes."""
        return ceil(prod(len(span.shifts) for span in self.slab[1:]) / LANES)

    @cached_property
    def places(self) -> np.ndarray:
        """Where each offset lies in one order's flattened sums."""
        outer, *others = self.axes
        places = np.zeros(len(self.offsets), np.int64)
        for axis in others:
            places *= len(self.spans[axis].shifts)
            places += self.offsets[:, axis] - self.spans[axis].shifts[0]
        return places + (self.offsets[:, outer] - self.slab[0].shifts[0]) * (self.strips * LANES)

    @cached_property
    def overlaps(self) -> np.ndarray:
        """The number of pairs at each offset, when no cell is missing."""
        spans = ((self.spans[axis], self.offsets[:, axis]) for axis in self.axes)
        counts = (span.overlaps.take(steps - span.shifts[0]) for span, steps in spans)
        return reduce(np.multiply, counts) * self.slabs


def make_plan(shape: tuple[int, ...], core: np.ndarray, offsets: np.ndarray) -> SpectralPlan | None:
    """Plan the transforms of a window of this shape; None unless offsets move along two axes."""
    spans = tuple(map(_Span.of, *core.T.tolist(), shape[1:], offsets.T))
    axes = tuple(axis for axis, span in enumerate(spans) if span.shifts != range(1))
    return SpectralPlan(axes, spans, shape[0], offsets) if len(axes) > 1 else None


def power_sums(
    windows: np.ndarray, plan: SpectralPlan, orders: Sequence[int], complete: bool, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each sample's sums of D^0 and of D^order at each offset, and bounds on their error."""
    terms = terms_of(tuple(orders), complete, plan.is_mirrored)
    part = windows[:, :, *(slice(span.second.start, span.second.stop) for span in plan.spans)]
    moved = np.moveaxis(part, [axis + 2 for axis in plan.axes], range(-len(plan.axes), 0))
    cells = packed(moved).reshape(-1, *(len(span.second) for span in plan.slab))
    found, scales, squares = _correlate(cells, len(windows), plan, terms, threads)
    sums = np.zeros((5, len(windows), len(plan.offsets)))
    for row, order in enumerate(terms.orders):
        found[:, row].reshape(len(windows), -1).take(plan.places, 1, sums[order], "clip")
    sums[0] = plan.overlaps if complete else np.rint(sums[0])
    if complete:
        squares[..., 0] = cells[0].size
    sizes = norms(squares[:, int(not plan.is_mirrored)], squares[:, 0]) * scales ** np.arange(5)
    sizes[:, terms.powers :] = 0
    # Equal slabs round the same way each time, so their sum's error grows with their number.
    roundings = 4 + log2(plan.cells) + plan.slabs
    errors = sizes.reshape(len(windows), -1, 5).sum(axis=1, keepdims=True) * roundings * ROUNDING
    return sums.transpose(1, 2, 0), errors


def _correlate(
    cells: np.ndarray, samples: int, plan: SpectralPlan, terms: Terms, threads: int
) -> tuple[np.ndarray, ...]:
    """Return the sums by sample, order and shift, and each slab's scale and sums of squares."""
    scaling, run = (
        np.empty((len(cells), 2)),
        partial(slabs.run, cells, plan.layout, plan.ending, terms),
    )
    threads = max(min(threads, cells.size // _CELLS_WORTH_A_THREAD), 1)
    scratches = [_scratch(plan, terms, len(cells)) for _ in range(threads)]
    # Threads share the stages of a large slab, and otherwise take whole slabs.
    if threads > 1 and plan.cells >= threads * _CELLS_WORTH_A_THREAD:
        spaces = [_shared(plan, terms, samples, scaling)]

        def take_part(step: int, share: int) -> None:
            run(spaces[0], scratches[share], (step, step + 1), (share, threads))

        for step in range(len(cells) * STAGES):
            in_threads(partial(take_part, step), range(threads), threads)
    else:
        ends = [len(cells) * share // threads * STAGES for share in range(threads + 1)]

        def take_slabs(share: int) -> Shared:
            own = _shared(plan, terms, samples, scaling)
            run(own, scratches[share], (ends[share], ends[share + 1]), (0, 1))
            return own

        spaces = in_threads(take_slabs, range(threads), threads)
    squares = reduce(np.add, (each.squares for each in scratches))
    return reduce(np.add, (each.sums for each in spaces)), scaling[:, 1:], squares


def _shared(plan: SpectralPlan, terms: Terms, samples: int, scaling: np.ndarray) -> Shared:
    outer, middle, inner = plan.slab
    frequencies, orders = ceil(plan.layout.outer.length / LANES) * LANES, terms.orders.size
    # One more point keeps the strips of a band out of the same cache sets.
    strips = len(middle.second), ceil(len(inner.second) / LANES), (frequencies + 1) * POINT
    return Shared(
        aligned_empty((terms.planes, *strips)),
        aligned_empty((orders, plan.strips, frequencies, POINT)),
        scaling,
        np.zeros((samples, orders, len(outer.shifts), plan.strips * LANES)),
    )


def _scratch(plan: SpectralPlan, terms: Terms, count: int) -> Scratch:
    size = plan.layout.ordered.size
    lengths = plan.layout.outer.length, terms.planes * size + LANES, size, plan.strips * LANES
    cells, band, totals, picked = (aligned_empty((length * POINT,)) for length in lengths)
    # Lanes beyond the last shift are computed too, and stray denormals would be slow.
    picked[-LANES * POINT :] = 0
    return Scratch(cells, band, totals, picked, np.zeros((count, 2, 5)))
