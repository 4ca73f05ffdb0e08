"""``xgsg prepare``, ``classify`` and ``simulate``: the commands that save fields."""

import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xgsg import fitting, simulation
from xgsg.cli import console, outputs, saved, sources
from xgsg.cli.logarithm import logarithm
from xgsg.io import read, write
from xgsg.units import describe, metres, unit_of

# These formats hold one field each.
_ONE_FIELD = (".asc", ".gsf", ".ref")


def prepare(options: Namespace) -> None:
    """Save the files' values after any preparation, such as levelling or a rate."""
    files = sources.find_files(options.files)
    targets = _targets(options, files)
    with _progress(options, "Preparing"):
        array = _prepared(files, options)
        _write(array, targets, options)
    _report(_extent(array), targets, options)


def classify(options: Namespace) -> None:
    """Save the component of a mixture that each cell belongs to."""
    files, given = sources.find_files(options.files), _paths(options.fit)
    targets = _targets(options, [*files, *given])
    with _progress(options, "Classifying"):
        array = _prepared(files, options)
        if given:
            fit = saved.open_result(given[0], options.select)
        else:
            fit = fitting.fit(array, "gmix", dims=options.dims).compute()
        if "component" not in fit.dims:
            raise ValueError(f"{options.fit} is not a mixture. Fit one with --model gmix.")
        if "file" in fit.dims and "time" in array.dims and "file" in array.coords:
            # The frames of an undated stack are saved under their files' names.
            array = array.swap_dims(time="file")
        labels = array.gsg.classify(fit, spatial=bool(options.spatial))
        for path in targets:
            has_room = path.suffix.lower() not in _ONE_FIELD
            _write(labels if has_room else labels["label"], [path], options)
    _report(saved.summary(fit), targets, options)


def simulate(options: Namespace) -> None:
    """Save fields drawn from a saved fit."""
    path = saved.only_file(options)
    targets = _targets(options, [path, *_paths(options.like, options.data)])
    fit = saved.single_fit(path, options.select)
    with _progress(options, "Simulating"):
        data = None if options.data is None else _data(fit, options)
        more: dict[str, Any] = {} if options.noise is None else {"noise": options.noise}
        more |= {"method": "transitions"} if options.transitions else {}
        model, grid = fitting.fitted_model(fit), _grid(fit, data, options)
        fields = simulation.simulate(
            model, grid, options.realizations, options.seed, options.chunks, data, **more
        )
        title = f"simulated {fit.attrs.get('source_name', 'values')}"
        fields = fields.assign_attrs(describe(title, unit_of(fit["mean"])))
        _write(fields, targets, options)
    _report(f"{_extent(fields)}\n--seed {fields.attrs['seed']} repeats it.", targets, options)


def _paths(*names: str | None) -> list[Path]:
    return [Path(name).expanduser() for name in names if name is not None]


def _targets(options: Namespace, inputs: Sequence[Path]) -> list[Path]:
    if not options.output:
        raise ValueError(f"{options.command} saves a field. Name its file, as in -o field.tif.")
    paths = outputs.checked(
        options.output, (*outputs.DATA_SUFFIXES, *_ONE_FIELD), bool(options.overwrite)
    )
    outputs.check_apart(paths, inputs)
    return paths


def _progress(options: Namespace, task: str) -> AbstractContextManager[None]:
    return nullcontext() if options.quiet else console.progress(task)


def _prepared(files: Sequence[Path], options: Namespace) -> xr.DataArray:
    arrays = sources.open_files(files, Namespace(**vars(options), separate=None, pool=None))
    if "" not in arrays:
        raise ValueError("These files make no stack. Run them one at a time, or add --resample.")
    # Flagged frames are reported once, with all their numbers.
    warnings.filterwarnings("ignore", ".*align.* flagged")
    array, alignment = sources.prepared(arrays[""], options)
    sources.warn_of_alignment(None if alignment is None else alignment.compute(), "")
    return array


def _data(fit: xr.Dataset, options: Namespace) -> xr.DataArray:
    reading = {name: getattr(options, name) for name in ("variable", "coords", "nodata")}
    data = read(_paths(options.data)[0], **reading)
    data = data if options.log is None else logarithm(data, options.log)
    ours, theirs = unit_of(data), unit_of(fit["mean"])
    if ours and theirs and ours != theirs:
        raise ValueError(
            f"{options.data} is in {ours} and the fit in {theirs}. Give the data the preparation "
            "that the fit had, with --log or 'xgsg prepare'."
        )
    _check_positions(data, fit, options.data)
    return data


def _grid(fit: xr.Dataset, data: xr.DataArray | None, options: Namespace) -> Any:
    """Return another file's grid, a new one, or None for that of the data."""
    dims = fit.attrs.get("lag_dims", "").split()
    if options.like is not None:
        like = read(_paths(options.like)[0])
        _check_positions(like, fit, options.like)
        extra = [dim for dim in like.dims if dim not in dims] if set(dims) <= set(like.dims) else []
        return like.isel(dict.fromkeys(extra, 0), drop=True) if dims else like
    if options.shape is None:
        if data is None or "position_coords" in data.attrs:
            raise ValueError("simulate needs a grid: --like FILE, or --shape 200,300.")
        return None
    if not (len(options.shape) <= 3 and all(n == int(n) and n > 0 for n in options.shape)):
        raise ValueError("--shape takes one to three numbers of cells, as in 200,300.")
    dims = dims if len(dims) == len(options.shape) else list("zyx"[-len(options.shape) :])
    # Samples name x first, but a grid's last dimension is x.
    dims = sorted(dims, reverse=True) if set(dims) <= set("xyz") else dims
    spacing = float(fit["lag"][0]) if options.spacing is None else options.spacing
    steps: Any = (
        [spacing.get(dim) for dim in dims] if isinstance(spacing, dict) else np.ravel(spacing)
    )
    if len(steps) not in (1, len(dims)) or not all(step and step > 0 for step in steps):
        raise ValueError(f"--spacing takes one positive size, or one for each of {','.join(dims)}.")
    sizes = zip(dims, options.shape, np.broadcast_to(steps, len(dims)), strict=True)
    unit = unit_of(fit["lag"])
    return {
        dim: xr.DataArray(step * np.arange(float(count)), dims=dim, attrs=describe(dim, unit))
        for dim, count, step in sizes
    }


def _check_positions(array: xr.DataArray, fit: xr.Dataset, name: str) -> None:
    """Refuse places in another unit than the fit's lengths, since a model forgets its own."""
    wanted = unit_of(fit["lag"])
    for dim in set(fit.attrs.get("lag_dims", "").split()) & set(array.coords):
        unit = unit_of(array[dim])
        if unit and wanted and (metres(unit) or unit) != (metres(wanted) or wanted):
            raise ValueError(
                f"The positions of {name} are in {unit} and the fit's lengths in {wanted}. Convert "
                "one of them."
            )


def _write(field: xr.DataArray | xr.Dataset, targets: Sequence[Path], options: Namespace) -> None:
    for path in targets:
        write(field, path, bool(options.overwrite))


def _extent(field: xr.DataArray) -> str:
    title, unit = field.attrs.get("long_name", field.name or "values"), unit_of(field)
    sizes = " x ".join(f"{size:,} {dim}" for dim, size in field.sizes.items())
    return f"{title}{'' if unit in (None, '1') else f' ({unit})'}: {sizes}"


def _report(text: str, targets: Sequence[Path], options: Namespace) -> None:
    if not options.quiet:
        console.say(text)
        console.complain("saved", ", ".join(map(str, targets)))
