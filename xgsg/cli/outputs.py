"""Saving results and figures, and checking beforehand that they can be saved."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgsg.extras import require
from xgsg.fitting.flags import LagStatus, Status
from xgsg.fitting.result import TABLE_DIMS
from xgsg.io import whole_or_nothing, write
from xgsg.units import unit_of

MAP_SUFFIXES = (".tif", ".tiff")
DATA_SUFFIXES = (".csv", ".nc", ".zarr", *MAP_SUFFIXES)
FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
_DOTS_AN_INCH = 200
# A fit takes about 1.6 kB for each lag of each file.
_MOST_JOINED_LAGS = 200_000


class _OnlyChecking(Exception):
    pass


def comparison_path(path: Path) -> Path:
    """Return where the comparison goes that belongs to a fit's file."""
    return path.with_name(f"{path.stem}-comparison{path.suffix}")


def checked(
    names: Iterable[str] | None, suffixes: Sequence[str], overwrite: bool, compare: bool = False
) -> list[Path]:
    """Return the paths of one kind of output, having made sure that each can be written."""
    paths = list(dict.fromkeys(Path(name).expanduser() for name in names or ()))
    for path in paths:
        if (suffix := path.suffix.lower()) not in suffixes:
            other = "--figure" if suffix in FIGURE_SUFFIXES else "--output"
            hint = f", or use {other}" * (suffix in DATA_SUFFIXES + FIGURE_SUFFIXES)
            raise ValueError(f"Cannot write {str(path)!r}: end it in {', '.join(suffixes)}{hint}.")
        if suffix == ".nc":
            require("netCDF4", "io", "Writing netCDF")
        if suffix in MAP_SUFFIXES and suffixes != FIGURE_SUFFIXES:
            require("rasterio", "io", "Writing GeoTIFF")
        elif suffix in FIGURE_SUFFIXES:
            # No window is opened, so none of the user's toolkits need work.
            require("matplotlib", "plot", "A figure").use("agg")
        for each in (path, comparison_path(path))[: 1 + compare]:
            _try_writing(each, overwrite)
    return paths


def _try_writing(path: Path, overwrite: bool) -> None:
    with suppress(_OnlyChecking), whole_or_nothing(path, overwrite) as draft:
        draft.touch()
        raise _OnlyChecking


def check_apart(targets: Iterable[Path], inputs: Sequence[Path]) -> None:
    """Refuse to write over an input, even with --overwrite."""
    sources = [path.resolve() for path in inputs]
    for target in targets:
        place = target.resolve()
        if any(place.is_relative_to(each) or each.is_relative_to(place) for each in sources):
            raise ValueError(f"Writing {target} would change an input. Choose another name.")


def check_mappable(result: xr.Dataset, path: Path) -> None:
    """Refuse a GeoTIFF of a result that is not a map."""
    if not {"y", "x"} <= set(result.dims):
        raise ValueError(
            f"Cannot write {str(path)!r}: a GeoTIFF holds a result for each place along y and x, "
            "and this is not one. End it in .csv, .nc or .zarr, or use --figure for a picture."
        )


def check_joinable(results: Mapping[str, xr.Dataset], targets: Sequence[Path]) -> None:
    """Refuse to put results in one file if their numbers mean different things."""
    (first, expected), *others = ((name, _meaning(result)) for name, result in results.items())
    for name, found in others:
        for what, ours in expected.items():
            if (theirs := found.get(what, ours)) != ours:
                raise ValueError(
                    f"The results of {first} and {name} cannot share a file, since they differ in "
                    f"{what}: {ours} and {theirs}. Run the files one at a time, or if only a "
                    "unit's spelling differs, give --units or --position-units."
                )
    lags = np.unique(np.concatenate([result["lag"].values for result in results.values()]))
    is_joined = others and any(path.suffix.lower() != ".csv" for path in targets)
    if is_joined and lags.size * len(results) > _MOST_JOINED_LAGS:
        raise ValueError(
            f"These {len(results)} files have {lags.size:,} different lags, too many to line up. "
            "Give them all the same --lag-edges, or save only a .csv."
        )


def _meaning(result: xr.Dataset) -> dict[str, Any]:
    return {
        "dimensions": sorted(map(str, result.dims)),
        **{f"length of {dim}": n for dim, n in result.sizes.items() if dim not in result.coords},
        **{f"unit of {name}": unit_of(result[name]) or "none" for name in result.variables},
    }


def joined(results: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Return the results of separate files along ``file``, with every lag of any of them."""
    if "" in results:
        return results[""]
    parts = [result.reset_coords(drop=True) for result in results.values()]
    blanks: dict[Any, Any] = {name: 0 for name, each in parts[0].items() if each.dtype.kind == "i"}
    blanks |= {"status_by_lag": int(LagStatus.NO_PAIRS), "status": int(Status.NO_DATA), "best": ""}
    names = xr.Variable("file", np.array(list(results), dtype=object), {"long_name": "file"})
    whole = xr.concat(parts, "file", join="outer", fill_value=blanks).assign_coords(file=names)
    if len({part.attrs["source_name"] for part in parts}) > 1:
        whole.attrs["source_name"] = "values"
    return whole


def save(results: Mapping[str, xr.Dataset], path: Path, overwrite: bool) -> None:
    """Save one result, or those of separate files together."""
    if path.suffix.lower() in MAP_SUFFIXES:
        write(_tabular(joined(results)), path, overwrite)
    elif path.suffix.lower() != ".csv":
        write(joined(results), path, overwrite)
    elif "" in results:
        write(_tabular(results[""]), path, overwrite)
    else:
        # One table after another, so that no file has rows for the lags of the others.
        with whole_or_nothing(path, overwrite) as draft:
            tables = []
            for name, result in results.items():
                write(_tabular(joined({name: result})), draft, overwrite=True)
                tables.append(pd.read_csv(draft, dtype=str, keep_default_na=False))
            pd.concat(tables).to_csv(draft, index=False)


def _tabular(result: xr.Dataset) -> xr.Dataset:
    """Leave out the histograms, and make columns of bounds and rules, so that rows are lags."""
    result = result.drop_dims(TABLE_DIMS, errors="ignore")
    for dim in [dim for dim in ("bound", "rule") if dim in result.dims]:
        for name in [str(name) for name, each in result.items() if dim in each.dims]:
            for label in result[dim].values:
                result[f"{name}_{label}"] = result[name].sel({dim: label}, drop=True)
        result = result.drop_dims(dim)
    return result


def save_figure(figure: Any, paths: Iterable[Path], overwrite: bool) -> None:
    """Save a figure under each name, and close it."""
    try:
        for path in paths:
            with whole_or_nothing(path, overwrite) as draft:
                figure.savefig(draft, dpi=_DOTS_AN_INCH)
    finally:
        require("matplotlib.pyplot", "plot", "A figure").close(figure)
