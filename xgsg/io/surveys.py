"""Rows that visit the same places on several dates, as one frame for each survey."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from xgsg.io.problems import listing, remark

# Places are surveyed again if they have this many visits on average,
_LEAST_VISITS = 1.25
# and a survey covers this share of them. Less is a list of single visits.
_LEAST_COVER = 0.2


def as_dates(cells: Sequence[str] | np.ndarray) -> np.ndarray | None:
    """Parse dates that start with their year, in UTC. Others could be read in two ways."""
    texts = pd.Series(cells, dtype=object)
    if texts[texts != ""].head(50).str.match(r"\d{4}[-/.]\d").all() and (texts != "").any():
        with suppress(ValueError):
            dates = pd.to_datetime(texts, format="ISO8601", utc=True)
            return dates.dt.tz_localize(None).to_numpy()
    return None


def _timings(parts: Sequence[xr.Variable]) -> Iterator[tuple[int, xr.Variable]]:
    """Yield the ways to date the rows, by ever more of the columns, with the number used."""
    for count in range(1, len(parts) + 1):
        if count == 1 and parts[0].dtype.kind == "f":
            yield 1, parts[0]
            continue
        columns = [
            [f"{number:02g}" if number == number else "" for number in part.values.tolist()]
            if part.dtype.kind == "f"
            else part.values
            for part in parts[:count]
        ]
        joint = "-" if parts[0].dtype.kind == "f" else " "
        texts = [joint.join(cells) if all(cells) else "" for cells in zip(*columns, strict=True)]
        if (dates := as_dates(texts)) is None:
            yield count, xr.Variable("sample", np.array([text or None for text in texts], object))
        else:
            yield count, xr.Variable("sample", dates)
            # A survey takes a while, and may stamp each of its rows.
            yield count, xr.Variable("sample", dates.astype("M8[D]").astype(dates.dtype))


def by_survey(
    array: xr.DataArray, keys: Sequence[str], parts: Sequence[xr.Variable]
) -> tuple[xr.DataArray, int]:
    """Arrange samples along (time, sample) if their places were surveyed more than once.

    `keys` are the coordinates that make a place, and `parts` the columns that may date a row. The
    number of those that were used is returned too.
    """
    if not parts:
        return array, 0
    table = pd.DataFrame({key: array[key].values for key in keys})
    places = table.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    best: tuple[int, int, xr.Variable] | None = None
    for count, time in _timings(parts):
        surveys = pd.factorize(time.values)[0]
        visits = len(np.unique(surveys * (places.max() + 1) + places))
        least = max(_LEAST_VISITS, _LEAST_COVER * (surveys.max() + 1)) * (places.max() + 1)
        if (
            places.max()
            and surveys.max() > 0
            and visits >= least
            and (not best or visits > best[0])
        ):
            best = visits, count, time
    return (array, 0) if best is None else (_as_frames(array, places, best[2]), best[1])


def _as_frames(array: xr.DataArray, places: np.ndarray, time: xr.Variable) -> xr.DataArray:
    # Text stays in the file's order, since "02/01" may be either of two dates.
    surveys, labels = pd.factorize(time.values, sort=time.dtype != object)
    if undated := int(np.sum((surveys < 0) & np.isfinite(array.values))):
        remark(f"gives no date in {undated} of its rows, whose values were left out.")
    array, places, surveys = array[surveys >= 0], places[surveys >= 0], surveys[surveys >= 0]
    # A place measured twice in one survey is two samples.
    repeats = pd.Series(places).groupby([places, surveys]).cumcount().to_numpy()
    _, first, samples = np.unique(
        repeats * (places.max() + 1) + places, return_index=True, return_inverse=True
    )
    values = np.full((len(labels), first.size), np.nan)
    values[surveys, samples] = array.values
    coords = {"time": xr.Variable("time", labels, time.attrs)}
    for name, label in array.coords.variables.items():
        if name != "time":
            coords[str(name)] = _spread(label, surveys, samples, values.shape)
    if time.dtype == object:
        remark(f"has the surveys {listing(labels, 3)}, which are taken in the order of its rows.")
    return xr.DataArray(values, coords, ("time", "sample"), array.name, array.attrs)


def _spread(
    label: xr.Variable, surveys: np.ndarray, samples: np.ndarray, shape: tuple[int, ...]
) -> xr.Variable:
    """Lay a column of labels along the samples, the surveys or, if it varies with both, both."""
    codes = pd.factorize(label.values)[0]
    for dim, index in (("sample", samples), ("time", surveys)):
        first = np.unique(index, return_index=True)[1]
        if (codes[first][index] == codes).all():
            return xr.Variable(dim, label.values[first], label.attrs)
    values = np.full(shape, "" if label.dtype == object else np.nan, label.dtype)
    values[surveys, samples] = label.values
    return xr.Variable(("time", "sample"), values, label.attrs)
