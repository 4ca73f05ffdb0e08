"""The keyword ``by``: which region each cell belongs to."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from xgsg.errors import option, unknown

REGION = "region"
# A field of measurements, given by mistake, would make a region of every cell.
MOST_REGIONS = 10_000
_UNLABELLED = "unlabelled"


@dataclass(frozen=True)
class Regions:
    """The labels of the regions, and each cell's place among them, which is -1 for none."""

    labels: xr.Variable
    codes: xr.Variable

    @classmethod
    def of(cls, array: xr.DataArray, by: Any) -> "Regions":
        """Read the labels that ``by=`` gives the cells of an array."""
        by = _aligned(array, _labelled(array, by))
        labels = _distinct(by)
        if not 0 < len(labels) <= MOST_REGIONS:
            raise ValueError(
                f"{option('by')} has {len(labels):,} different labels, and may have 1 to "
                f"{MOST_REGIONS:,}. Sort measurements into classes first, as with a mask like "
                "da > 0 or with numpy.digitize."
            )
        if isinstance(by.data, dask.array.Array):
            codes = by.data.map_blocks(_codes, labels, meta=np.empty((0,) * by.ndim, np.int16))
        else:
            codes = _codes(by.values, labels)
        attrs = {"long_name": str(by.attrs.get("long_name") or by.name or REGION)}
        values = labels.astype(object) if labels.dtype.kind == "U" else labels
        return cls(xr.Variable(REGION, values, attrs), xr.Variable(by.dims, codes))


def _labelled(array: xr.DataArray, by: Any) -> xr.DataArray:
    if isinstance(by, xr.Dataset) and "label" in by:
        return by["label"]
    if isinstance(by, xr.DataArray):
        return by
    if isinstance(by, str):
        names = list(dict.fromkeys([*array.coords, *array.dims]))
        if by not in names:
            raise ValueError(unknown("coordinate of labels", by, names))
        return array[by]
    if isinstance(by, xr.Dataset) or np.shape(by) != array.shape:
        raise ValueError(
            f"{option('by')} takes labels for the cells: a DataArray, the name of a coordinate, or "
            f"a plain array of the shape {array.shape}. It cannot be this {type(by).__name__}."
        )
    return xr.DataArray(by, dims=array.dims)


def _aligned(array: xr.DataArray, by: xr.DataArray) -> xr.DataArray:
    """Put labels in the order of the array's cells, refusing those of other cells."""
    if not by.ndim or not set(by.dims) <= set(array.dims):
        raise ValueError(
            f"The labels of {option('by')} lie along {by.dims}, and must lie along some of the "
            f"array's dimensions, {array.dims}. Select one set of labels, or rename theirs."
        )
    for dim in by.dims:
        ours, theirs = array.indexes.get(dim), by.indexes.get(dim)
        if ours is None or theirs is None or ours.equals(theirs):
            is_same = by.sizes[dim] == array.sizes[dim]
        elif is_same := ours.equals(theirs[::-1]):
            by = by.isel({dim: slice(None, None, -1)})
        elif is_same := theirs.is_unique and bool(ours.isin(theirs).all()):
            by = by.isel({dim: theirs.get_indexer(ours)})
        if not is_same:
            raise ValueError(
                f"The labels of {option('by')} are not on the array's cells along {dim!r}. Move "
                "them there first, as xarray's reindex_like does to the nearest cell."
            )
    return by


def _distinct(by: xr.DataArray) -> np.ndarray:
    """List the labels. Lazy ones are read only if neither their type nor their flags list them."""
    if by.dtype.kind == "b":
        return np.array([False, True])
    is_lazy = isinstance(by.data, dask.array.Array)
    listed = np.atleast_1d(by.attrs.get("flag_values", []))
    listed = listed[:0] if "flag_masks" in by.attrs else listed
    if listed.size and is_lazy:
        found = [listed]
    elif is_lazy:
        found = list(dask.compute(*map(dask.delayed(_present), by.data.to_delayed().ravel())))
    else:
        found = [_present(by.values), *([listed] if listed.size else [])]
    meanings: dict[Hashable, Any] = dict(
        zip(str(by.attrs.get("flag_meanings", "")).split(), listed, strict=False)
    )
    labels = pd.Index(np.concatenate(found)).unique()
    labels = labels[labels != meanings[_UNLABELLED]] if _UNLABELLED in meanings else labels
    try:
        return np.asarray(labels.sort_values())
    except TypeError:
        raise ValueError(
            f"The labels of {option('by')} mix text and numbers. Convert them with astype(str)."
        ) from None


def _present(labels: np.ndarray) -> np.ndarray:
    found = pd.unique(_plain(np.ma.compressed(labels)))
    return found[~pd.isna(found)]


def _codes(cells: np.ndarray, labels: np.ndarray) -> np.ndarray:
    if cells.dtype.kind == "b":
        codes = np.asarray(cells, np.int16)
    else:
        codes = pd.Index(labels).get_indexer(_plain(np.asarray(cells)).ravel()).astype(np.int16)
    return np.where(np.ma.getmask(cells), np.int16(-1), codes.reshape(cells.shape))


def _plain(labels: np.ndarray) -> np.ndarray:
    """Return labels in a type that pandas takes."""
    if labels.dtype.kind in "SUT":
        return labels.astype(str if labels.dtype.kind == "S" else object).astype(object)
    return labels.astype(labels.dtype.newbyteorder("="), copy=False)
