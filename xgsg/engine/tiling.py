"""Cutting a sample into tiles, and finding the pieces of chunks that each tile needs."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, product
from math import prod

# How far partners lie before and after a cell, along each axis of a sample.
Halo = Sequence[tuple[int, int]]
Span = tuple[int, int]

# Kernels work on about this many cells at once, however large the chunks: enough for halos to
# cost little, and few enough for a block's spectra to stay small.
WORKING_CELLS = 2**20
# With halos this long on several axes, it takes twice as many.
_LONG_HALO = 64


@dataclass(frozen=True)
class Tile:
    """The cells whose pairs a task handles, and the window that also holds their partners."""

    core: tuple[Span, ...]
    window: tuple[Span, ...]

    @property
    def window_shape(self) -> tuple[int, ...]:
        """The shape of the window."""
        return tuple(stop - start for start, stop in self.window)


def make_tiles(cuts: Sequence[Sequence[int]], halo: Halo, limits: Sequence[Span]) -> list[Tile]:
    """Return the tiles between cuts, with windows that stay within limits."""
    return [
        Tile(
            core,
            tuple(
                (max(start - before, low), min(stop + after, high))
                for (start, stop), (before, after), (low, high) in zip(
                    core, halo, limits, strict=True
                )
            ),
        )
        for core in product(*map(pairwise, cuts))
    ]


def working_tiles(tile: Tile, halo: Halo) -> list[Tile]:
    """Split a tile towards `WORKING_CELLS`, but not so far that halos outweigh cores."""
    sizes = [stop - start for start, stop in tile.core]
    counts = [1] * len(sizes)
    cells = WORKING_CELLS * (2 if sum(max(reach) >= _LONG_HALO for reach in halo) > 1 else 1)
    while prod(sizes) > cells * prod(counts):
        # Beyond eight times the working size, memory matters more than repeated work.
        least = 2 if prod(sizes) <= 8 * WORKING_CELLS * prod(counts) else 0.5
        room = [
            size / (count + 1) / (least * (before + after) + 1)
            for size, count, (before, after) in zip(sizes, counts, halo, strict=True)
        ]
        # The kernels want long rows, so the last axis gives way only when it is very long.
        room[-1] = min(room[-1], sizes[-1] / (counts[-1] + 1) / 256)
        if max(room) < 1:
            break
        counts[room.index(max(room))] += 1
    # A late cut across one axis can make earlier ones needless, and each costs a halo.
    for axis in range(len(counts)):
        others = prod(counts) // counts[axis]
        counts[axis] = min(counts[axis], max(-(-prod(sizes) // (cells * others)), 1))
    cuts = [
        [start + size * index // count for index in range(count + 1)]
        for (start, _), size, count in zip(tile.core, sizes, counts, strict=True)
    ]
    return make_tiles(cuts, halo, tile.window)


def boundaries(chunks: Sequence[int]) -> list[int]:
    """Return where chunks start, and where the last one stops."""
    return [0, *accumulate(chunks)]


def block_cuts(chunks: Sequence[Sequence[int]], halo: Halo) -> list[list[int]]:
    """Cut at chunk boundaries, joining small chunks until they are as long as the halo.

    Otherwise every block would depend on hundreds of chunks, and the graph grow with the lags.
    """
    side = WORKING_CELLS ** (1 / max(sum(any(reach) for reach in halo), 1))
    cuts = []
    for sizes, reach in zip(chunks, halo, strict=True):
        kept, (*inner, end) = [0], boundaries(sizes)
        for place in inner:
            if place - kept[-1] >= min(max(*reach, 1), side) and place < end:
                kept.append(place)
        cuts.append([*kept, end])
    return cuts


def seam_cuts(chunks: Sequence[Sequence[int]], halo: Halo) -> list[list[int]] | None:
    """Cut a halo's width either side of chunk boundaries; None if the chunks are too small.

    A chunk's interior then needs no other chunk, and the seams between need only thin strips. So
    a chunk can be dropped as soon as it is read, not held until its neighbours are.
    """
    cuts = []
    for sizes, (before, after) in zip(chunks, halo, strict=True):
        if min(sizes[:-1], default=2 * (before + after)) < 2 * (before + after):
            return None
        _, *inner, end = boundaries(sizes)
        places = {min(place + shift, end) for place in inner for shift in (-after, before)}
        cuts.append(sorted(places | {0, end}))
    return cuts


def pieces(edges: Sequence[int], span: Span) -> list[tuple[int, slice, slice]]:
    """Return each chunk that a span crosses, the slice of it needed, and where that goes."""
    start, stop = span
    found = []
    for index in range(bisect_right(edges, start) - 1, bisect_left(edges, stop)):
        low, high = max(edges[index], start), min(edges[index + 1], stop)
        source = slice(low - edges[index], high - edges[index])
        found.append((index, source, slice(low - start, high - start)))
    return found
