"""Measuring and undoing the sideways drift between frames."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from enum import IntFlag
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr

from xgsg.engine.frames import compare_frames, map_frames, whole_frames
from xgsg.engine.graph import LARGE_SAMPLE
from xgsg.engine.rereading import read_again
from xgsg.engine.tasks import RESULTS, is_lazy
from xgsg.errors import call, check_choice, option, warn, whole_number
from xgsg.geometry.axes import Axis, common_unit
from xgsg.kernels import registration
from xgsg.kernels.shifting import shifted
from xgsg.statistics.results import flag_variable
from xgsg.statistics.sample import Sample
from xgsg.surface import stack
from xgsg.surface.arguments import positive_number
from xgsg.surface.detrending import like
from xgsg.units import describe

STATUS, RUN = "align_status", "align_run"
_FAN_IN, _LISTED = 4, 10
# Which of a frame's candidates it matched (-1 for none), and its offset from that one.
_LINK = np.dtype([("partner", int), ("offset", float, 2), ("error", float), ("status", np.int32)])
_DRIFT = np.dtype([("offset", float, 2), ("error", float), ("status", np.int32), ("run", np.int32)])


class AlignStatus(IntFlag):
    """Why a frame's drift is unknown or in doubt."""

    BLANK = 1
    UNMATCHED = 2
    RESTARTED = 4
    UNANCHORED = 8


MEANINGS = {
    AlignStatus.BLANK: "without texture",
    AlignStatus.UNMATCHED: "sharing no texture with other frames",
    AlignStatus.RESTARTED: "matching later frames but no earlier one",
    AlignStatus.UNANCHORED: "matched only by features that changed",
}


def align(
    array: xr.DataArray,
    *,
    shift: str = "fractional",
    reference: int | None = None,
    max_shift: float | None = None,
    bridge: int = 3,
    smoothing: float = 1.0,
    dim: Hashable | None = None,
    dims: Any = None,
) -> xr.DataArray:
    """Measure each frame's sideways drift, move it back, and flag frames that match no other.

    Drift is read from the fine texture that two frames share. Cells that changed between them,
    such as those a step swept over, are left out, so over half of the surface must keep its
    texture from one frame to the next. Height drift, tilt and stripes do not matter. Rotation and
    stretching are not corrected: frames that they distort get a rough match, which shows in
    ``drift_error``. A warning names any flagged frames when the drift is computed.

    Parameters
    ----------
    shift
        "fractional" interpolates, which registers frames best, but smooths noise at the scale of
        a cell and rings beside sharp steps. "whole" moves frames by whole cells, which keeps
        every height and increment, but leaves up to half a cell of drift. "none" only measures.
    reference
        The position of one frame to match all others with, so that errors do not add up. By
        default each frame is matched with the one before, which suits a changing surface.
    max_shift
        The largest displacement to look for between two matched frames, in coordinate units. By
        default a quarter of each side. On a lattice, keep it under half the period.
    bridge
        How many bad frames in a row a match may reach across.
    smoothing
        The sigma, in cells, of the Gaussian that quietens noise before matching. It is
        doubled, up to twice, for frames that match poorly.
    dim, dims
        The dimension of time and the two of a frame, if they cannot be told by name.

    Returns
    -------
    xarray.DataArray
        The frames as float64, NaN where they have left the field of view, with these coordinates:

        ``drift_<dim>``
            How far features had moved since the first good frame (or the reference), in
            coordinate units, towards increasing coordinates.
        ``drift_error``
            A rough standard error of that drift, in cells.
        ``align_status``
            CF flags. ``blank`` (no texture) and ``unmatched`` frames have NaN drift, and are NaN
            themselves unless ``shift="none"``. A ``restarted`` frame matches later frames but no
            earlier one, and takes the last known drift. An ``unanchored`` one was matched only
            by features that changed, whose own movement counts as drift.
        ``align_run``
            The same number for frames that are registered with each other; -1 for bad frames.

    Notes
    -----
    Frames cut into chunks are joined, and refused if 16 float64 copies of one exceed the Dask
    setting ``xgsg.memory-limit``: 4096 x 4096 cells by default. Any part of a lazy result needs
    the drift of the whole stack, so store it before using it piece by piece.

    Examples
    --------
    >>> rough = xgsg.GSG(xgsg.Lognormal(2), correlation=xgsg.Gaussian(2))
    >>> scene = xgsg.simulate(rough, {"y": 48, "x": 51}, seed=0).values
    >>> movie = xr.DataArray([scene[:, 3:], scene[:, :-3]], dims=("time", "y", "x"))
    >>> movie.gsg.align()["drift_x"].values.round(1).tolist()
    [0.0, 3.0]
    """
    check_choice("shift", shift, ("fractional", "whole", "none"))
    smoothing = positive_number("smoothing", smoothing)
    clock = stack.Clock.of(array, dim)
    sample = stack.surface_sample(clock.forwards(array), dims, "align", clock.dim)
    grid_axes = sample.grid("align").axes
    reference = _reference_position(reference, clock)
    groups = _candidates(clock.times.size, reference, whole_number("bridge", bridge, 0))
    link = partial(_link, _search(grid_axes, max_shift, smoothing))

    frames = whole_frames(sample.field.arrays[0])
    textures = map_frames(partial(registration.texture, smoothing), frames, dtype=np.complex64)
    chain = partial(_chain_all, groups, reference, clock.descending, shift != "none")
    drift = _drift(compare_frames(link, textures, groups, _LINK), chain)
    if is_lazy(frames) and frames.nbytes > LARGE_SAMPLE and shift != "none":
        frames = read_again(frames, drift)
    if shift == "none":
        values = map_frames(np.asarray, frames)
    else:
        values = map_frames(partial(_move, shift == "whole"), frames, given=drift)
    result = like(array, sample.restore(values)).assign_coords(_coordinates(sample, drift))
    return stack.evenly_chunked(clock.forwards(result).transpose(*array.dims))


def _reference_position(reference: Any, clock: stack.Clock) -> int | None:
    if reference is None:
        return None
    count = clock.times.size
    if whole_number("reference", reference, -count) >= count:
        raise ValueError(f"reference={reference} is not the position of one of {count} frames.")
    return (-1 - int(reference) if clock.descending else int(reference)) % count


def _candidates(count: int, reference: int | None, bridge: int) -> list[tuple[int, ...]]:
    """List each frame, followed by those to match it with, the most promising first."""
    if reference is not None:
        return [(time,) if time == reference else (time, reference) for time in range(count)]
    return [tuple(range(time, max(time - bridge - 2, -1), -1)) for time in range(count)]


def _search(axes: Sequence[Axis], max_shift: Any, smoothing: float) -> registration.Search:
    sizes = np.array([axis.size for axis in axes])
    if smoothing > sizes.max():
        raise ValueError(
            f"{option('smoothing', smoothing, of='align')} is wider than the frames. It is in "
            "cells, and seldom needs to be above 4."
        )
    if max_shift is None:
        return registration.Search(sizes / 4, smoothing)
    common_unit(axes)
    cells = positive_number("max_shift", max_shift) / np.array([axis.spacing for axis in axes])
    return registration.Search(np.minimum(cells.round(6), (sizes - 1) // 2), smoothing)


def _link(search: registration.Search, textures: list[np.ndarray]) -> tuple[Any, ...]:
    if np.isnan(textures[0]).all():
        return -1, np.nan, np.nan, AlignStatus.BLANK
    # A sharp match with any candidate is better than a rough one with the nearest.
    for each in (search, replace(search, is_rough=True)):
        for partner, other in enumerate(textures[1:], 1):
            if found := registration.match(other, textures[0], each):
                status = 0 if found.is_anchored else AlignStatus.UNANCHORED
                return partner, found.offset, found.error, status
    return -1, np.nan, np.nan, 0


def _drift(links: Any, chain: Any) -> Any:
    if not is_lazy(links):
        return chain(links)
    # Joined in one go, links would come last in Dask's order, and every frame wait for them.
    joined = links
    while joined.numblocks[-1] > 1:
        joined = joined.rechunk({links.ndim - 1: _FAN_IN * joined.chunksize[-1]}, method="tasks")
    name = f"{RESULTS}-{dask.base.tokenize(links, chain)}"
    meta = np.empty((0,) * links.ndim, _DRIFT)
    return joined.map_blocks(chain, name=name, meta=meta)


def _chain_all(
    groups: list[tuple[int, ...]], reference: int | None, descending: bool, moves: bool, links: Any
) -> np.ndarray:
    drift = np.empty(links.shape, _DRIFT)
    for index in np.ndindex(links.shape[:-1]):
        drift[index] = _chain(groups, reference, links[index])
    if drift["status"].any():
        warn(explain(drift["status"][..., :: -1 if descending else 1], moves))
    return drift


def explain(status: np.ndarray, moves: bool = True) -> str:
    """Say which frames `align` flagged and why, given their flags with time as the last axis."""
    parts = []
    for flag, meaning in MEANINGS.items():
        places = np.unique(np.nonzero(status & flag)[-1])
        if places.size:
            listed = ", ".join(map(str, places[:_LISTED])) + ", ..." * (places.size > _LISTED)
            parts.append(f"{listed} as {str(flag.name).lower()} ({meaning})")
    text = (
        f"{call('align')} flagged {np.count_nonzero(status)} of {status.size} frames, counting "
        f"from 0: {'; '.join(parts)}."
    )
    if moves and (status & (AlignStatus.BLANK | AlignStatus.UNMATCHED)).any():
        text += (
            " Blank and unmatched frames are left empty (NaN). If they had moved far, set "
            f"{option('max_shift')} higher."
        )
    return text


def _chain(groups: list[tuple[int, ...]], reference: int | None, links: np.ndarray) -> np.ndarray:
    """Add up the offsets between matched frames into the drift of each."""
    partners = {t: groups[t][place] for t, place in enumerate(links["partner"]) if place >= 0}
    origins = set(partners.values()) if reference is None and len(links) > 1 else {reference or 0}
    drift, last, runs = np.zeros(len(links), _DRIFT), np.zeros(2), 0
    for time in sorted(range(len(links)), key=lambda time: time != reference):
        status = links["status"][time]
        if time in partners:
            partner = drift[partners[time]]
            last = partner["offset"] + links["offset"][time]
            error = np.hypot(partner["error"], links["error"][time])
            drift[time] = last, error, status, partner["run"]
        elif time in origins and not status:
            drift[time] = last, 0.0, AlignStatus.RESTARTED if runs else 0, runs
            runs += 1
        else:
            drift[time] = np.nan, np.nan, status or AlignStatus.UNMATCHED, -1
    return drift


def _move(whole: bool, frame: np.ndarray, drift: np.void) -> np.ndarray:
    if np.isnan(offset := drift["offset"]).any():
        return np.full(frame.shape, np.nan)
    return shifted(frame, np.rint(offset) if whole else offset)


def _coordinates(sample: Sample, drift: Any) -> dict[str, xr.Variable]:
    flags = flag_variable("status of the alignment", AlignStatus)
    columns = {
        f"drift_{axis.name}": (
            drift["offset"][..., place] * axis.spacing,
            describe(f"drift along {axis.name}", axis.unit),
        )
        for place, axis in enumerate(sample.grid("align").axes)
    }
    columns["drift_error"] = drift["error"], describe("standard error of the drift in cells", "1")
    columns[STATUS] = drift["status"], describe(flags.long_name, flags.unit) | dict(flags.attrs)
    columns[RUN] = drift["run"], describe("run of frames registered with each other", "1")
    return {name: xr.Variable(sample.batch_dims, *column) for name, column in columns.items()}
