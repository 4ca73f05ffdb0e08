"""Unevenly spaced coordinates, such as the layers of a flow model, as places on a finer grid."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgsg.geometry.axes import IrregularError, regular_spacing
from xgsg.models.arguments import Floats

# A position may move by this share of the distance to its nearer neighbour.
_SLACK = 0.05
# A grid that needs no moves is taken if it has at most this many times the cells.
_WORTH_EXACTNESS = 3
_MOST_TRIALS, _MOST_CELLS = 4000, 10**6


@dataclass(frozen=True)
class Refinement:
    """An even coordinate that holds the positions of an uneven one, or very nearly.

    Attributes
    ----------
    places
        Where each position of `given` lies in `fine`.
    """

    given: xr.Variable
    fine: xr.Variable
    places: np.ndarray

    @classmethod
    def of(cls, given: xr.Variable) -> "Refinement":
        """Find the coarsest such coordinate for positions that are in order."""
        positions = given.values.astype(float)
        shares = (positions - positions[0]) / (positions[-1] - positions[0])
        gaps = np.diff(shares)
        room = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
        # With the last count, half a step is within every position's slack.
        least, sure = int(1 / gaps.min()), int(np.ceil(0.5 / (_SLACK * gaps.min())))
        if least > _MOST_CELLS:
            raise ValueError(
                f"The smallest step of {given.dims[0]!r} is 1/{least:,} of its span, so an even "
                "grid that holds its positions would be too large. Join the thinnest layers."
            )
        counts = np.unique(np.linspace(least, sure, _MOST_TRIALS).round().astype(int))
        moves = np.array([np.max(np.abs(np.rint(shares * n) / n - shares) / room) for n in counts])
        count = counts[np.argmax(moves <= _SLACK * (1 + 1e-9))]
        exact = counts[(moves < 1e-6) & (counts <= _WORTH_EXACTNESS * count)]
        count = int(exact[0] if exact.size else count)
        fine = np.linspace(positions[0], positions[-1], count + 1)
        places = np.rint(shares * count).astype(int)
        return cls(given, xr.Variable(given.dims, fine, given.attrs), places)

    @property
    def error(self) -> float:
        """The farthest that a position moves."""
        return float(np.abs(self.fine.values[self.places] - self.given.values).max())

    def snapped(self, positions: Floats) -> Floats:
        """Move positions to where their nearest layer is simulated, unless they lie outside."""
        order = np.argsort(self.given.values)
        given, fine = self.given.values[order].astype(float), self.fine.values[self.places[order]]
        nearest = np.searchsorted((given[1:] + given[:-1]) / 2, positions)
        ends = 1.5 * given[[0, -1]] - 0.5 * given[[1, -2]]
        return np.where((positions >= ends[0]) & (positions <= ends[1]), fine[nearest], np.nan)


def refinements(coords: Any) -> dict[Hashable, Refinement]:
    """Return one for each dimension of a grid whose coordinate is in order, but uneven."""
    if isinstance(coords, xr.DataArray | xr.Dataset | xr.Coordinates):
        known = getattr(coords, "coords", coords)
        coords = {dim: known[dim] for dim in coords.dims if dim in known and dim != "realization"}
    found = {}
    for name, given in coords.items() if isinstance(coords, Mapping) else ():
        values = np.asarray(given)
        if values.ndim != 1 or values.dtype.kind not in "iuf" or values.size < 3:
            continue
        steps = np.diff(values.astype(float))
        try:
            if (steps > 0).all() or (steps < 0).all():
                regular_spacing(values, name)
        except IrregularError:
            found[name] = Refinement.of(xr.Variable([name], values, getattr(given, "attrs", None)))
    return found


def refined(coords: Any, found: Mapping[Hashable, Refinement]) -> Any:
    """Return a grid with the fine coordinates in place of the uneven ones."""
    fine = {name: each.fine for name, each in found.items()}
    if not isinstance(coords, xr.DataArray | xr.Dataset | xr.Coordinates):
        return {**coords, **fine}
    sizes = {dim: fine[dim].size if dim in fine else coords.sizes[dim] for dim in coords.dims}
    known = getattr(coords, "coords", coords).variables
    kept = {name: each for name, each in known.items() if not fine.keys() & set(each.dims)}
    blank = xr.DataArray(np.broadcast_to(0.0, tuple(sizes.values())), dims=tuple(sizes))
    blank.attrs, blank.encoding = getattr(coords, "attrs", {}), getattr(coords, "encoding", {})
    return blank.assign_coords(kept | fine)


def snapped(data: Any, found: Mapping[Hashable, Refinement]) -> Any:
    """Return data, or their errors, at the places where their nearest layers are simulated."""
    for name, each in found.items():
        if isinstance(data, xr.DataArray) and name in data.coords:
            moved = (
                data[name].variable.to_base_variable().copy(data=each.snapped(data[name].values))
            )
            data = data.assign_coords({name: moved})
    return data


def picked(fields: xr.DataArray, coords: Any, found: Mapping[Hashable, Refinement]) -> xr.DataArray:
    """Return fields of the fine grid at the positions that were asked for."""
    fields = fields.isel({name: each.places for name, each in found.items()})
    fields = fields.assign_coords({name: each.given for name, each in found.items()})
    others = getattr(coords, "coords", {})
    lost = {name: others[name].variable for name in others if found.keys() & set(others[name].dims)}
    error = max(each.error for each in found.values())
    return fields.assign_coords(lost).assign_attrs(position_error=error)
