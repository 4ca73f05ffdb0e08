"""Writing a zarr store so that a job which is stopped can go on where it was.

The store is laid out first, and each chunk is written and ticked off as it is computed. A chunk of
results covers many frames, so the records of single frames are kept too, until the job is done.
Both live in the group ``xgsg_job``, whose attributes say which job this is.
"""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr
import zarr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from xgsg.engine.journal import journalled
from xgsg.engine.sources import stored_arrays
from xgsg.engine.tasks import keys_of, with_layers
from xgsg.errors import call, option
from xgsg.io.drafts import locked, naming, whole_or_nothing
from xgsg.statistics.results import NEVER_WRITTEN

JOB, UNFINISHED = "xgsg_job", "xgsg_unfinished"


@dataclass(frozen=True)
class Identity:
    """Digests of a job's variables and labels, of its input files, and of all that it computes."""

    layout: str
    inputs: str
    work: str

    @classmethod
    def of(cls, dataset: xr.Dataset) -> "Identity":
        """Identify a lazy result. Dask names an array after its input and every step since."""
        names = sorted(dataset.data_vars, key=str)
        variables = [dataset.variables[name] for name in names]
        layout: list[Any] = [names, *((v.dims, v.shape, v.chunks, v.dtype.str) for v in variables)]
        layout += [dataset.indexes[name].tolist() for name in sorted(dataset.indexes, key=str)]
        work = [v.data.name if _is_lazy(v) else dask.base.tokenize(v.values) for v in variables]
        folders = {each for v in variables if _is_lazy(v) for each in _zarr_folders(v.data.dask)}
        files = [entry for folder in sorted(folders) for entry in _files(folder)]
        parts = layout, files, work
        return cls(*(hashlib.sha256(repr(each).encode()).hexdigest() for each in parts))


def _is_lazy(variable: xr.Variable) -> bool:
    return variable.chunks is not None


def _zarr_folders(graph: HighLevelGraph) -> Iterator[Path]:
    """Yield the zarr arrays on disk that a graph reads. Dask does not notice their changes."""
    for _, stored in stored_arrays(graph):
        while stored is not None and not isinstance(stored, zarr.Array):
            inner = (getattr(stored, name, None) for name in ("array", "_array"))
            stored = next((each for each in inner if each is not None), None)
        if stored is not None and (root := getattr(stored.store, "root", None)) is not None:
            yield Path(root).resolve() / stored.path


def _files(folder: Path) -> Iterator[tuple[str, int, int]]:
    for parent, folders, names in os.walk(folder):
        folders.sort()
        for name in sorted(names):
            status = os.stat(path := os.path.join(parent, name))
            yield path, status.st_size, status.st_mtime_ns


def write_resumably(dataset: xr.Dataset, path: Path, overwrite: bool, force: bool) -> None:
    """Compute and write what a store still lacks of a dataset that has even chunks."""
    identity, dataset = Identity.of(dataset), _with_plain_chunks(dataset)
    earlier = _identity_in(path)
    refusal = _refusal(path, earlier, identity, force)
    if refusal and not overwrite:
        raise FileExistsError(refusal)
    if refusal or earlier is None:
        with whole_or_nothing(path, overwrite) as draft:
            _lay_out(dataset, draft, identity)
            (draft / JOB / "work").mkdir()
    folder, waste = (path.absolute() / JOB / name for name in ("work", "waste"))
    with naming(path):
        if folder.exists():
            with locked(folder / "lock") as is_free:
                if is_free is False:
                    raise OSError(f"Another process is writing {path}. Wait for it, or stop it.")
                if _identity_in(path) != identity:
                    _adopt(dataset, path, identity, folder)
                _missing_chunks(dataset, path.absolute(), folder).compute()
            # In one step, since a folder that was half removed would look like work to do.
            folder.rename(waste)
        shutil.rmtree(waste, ignore_errors=True)
        if UNFINISHED in zarr.open_group(path, mode="r").attrs:
            zarr.open_group(path, mode="r+", use_consolidated=False).attrs.pop(UNFINISHED, None)
            zarr.consolidate_metadata(str(path), zarr_format=2)


def _identity_in(path: Path) -> Identity | None:
    try:
        return Identity(**json.loads((path / JOB / ".zattrs").read_text()))
    except (OSError, ValueError, TypeError):
        return None


def _refusal(path: Path, earlier: Identity | None, now: Identity, force: bool) -> str | None:
    """Say why a job cannot go on in a store, if it cannot."""
    afresh = f"Choose another name, or start afresh with {option('overwrite', True)}."
    if earlier == now or not os.path.lexists(path):
        return None
    if earlier is None:
        return f"{path} exists, and was not begun with {option('resume', True)}. {afresh}"
    if earlier.layout != now.layout:
        return f"{path} was begun with other frames, chunks or options. {afresh}"
    is_same = earlier.inputs == now.inputs
    cause = "The input or the options differ" if is_same else "Its input has changed"
    if not (path / JOB / "work").exists():
        return f"{path} holds a finished job. {cause}. {afresh}"
    if force:
        return None
    return (
        f"Cannot resume {path}. {cause}, and two jobs would be mixed. {afresh} If you only "
        f"repaired or moved the input, or added {call('skip_unreadable')}, keep the finished "
        f"frames with {option('resume', 'force')}."
    )


def _with_plain_chunks(dataset: xr.Dataset) -> xr.Dataset:
    """Compute the lazy variables, such as dates, that only xarray can turn into stored values."""
    dataset = dataset.copy()
    for variable in dataset.variables.values():
        is_plain = variable.dtype.kind in "fiubO" and "dtype" not in variable.encoding
        if _is_lazy(variable) and not is_plain:
            variable.load()
    return dataset


def _blank(variable: xr.Variable) -> Any:
    """Return what a variable holds until it is computed, or None if zarr's own fill will do."""
    if variable.dtype.kind == "O":
        return ""
    is_flags = "flag_masks" in variable.attrs and variable.dtype.kind == "i"
    return max(NEVER_WRITTEN, np.iinfo(variable.dtype).min) if is_flags else None


def _lay_out(dataset: xr.Dataset, path: Path, identity: Identity) -> None:
    """Write a store's metadata, and the values that need no computing."""
    blank = dataset.copy().assign_attrs({UNFINISHED: "Some frames have not been computed yet."})
    for variable in blank.variables.values():
        if _is_lazy(variable):
            variable.encoding["chunks"] = sizes = variable.data.chunksize
            if (value := _blank(variable)) is None:
                # Only the shape matters here, and the real graph is costly to look through.
                variable.data = dask.array.empty(variable.shape, dtype=variable.dtype, chunks=sizes)
            else:
                variable.data = np.full(variable.shape, value, variable.dtype)
    blank.to_zarr(path, compute=False, zarr_format=2, consolidated=True)
    zarr.open_group(path / JOB, mode="w", zarr_format=2).attrs.update(asdict(identity))


def _adopt(dataset: xr.Dataset, path: Path, identity: Identity, folder: Path) -> None:
    """Give a store that another job began this job's labels, keeping its finished chunks."""
    shutil.rmtree(fresh := folder / "fresh", ignore_errors=True)
    _lay_out(dataset, fresh, identity)
    kept = {
        str(name)
        for name, variable in dataset.variables.items()
        if _is_lazy(variable) and _blank(variable) is None and (path / str(name)).exists()
    }
    for array in (each for each in path.iterdir() if each.is_dir()):
        if array.name not in (JOB, *kept):
            shutil.rmtree(folder / "written" / array.name, ignore_errors=True)
            shutil.rmtree(array)
    # The job's identity goes last, so that this is done again if it is cut short.
    for each in sorted(fresh.iterdir(), key=lambda each: each.name == JOB):
        source = each / ".zattrs" if each.name in (JOB, *kept) else each
        source.replace(path / source.relative_to(fresh))


def _missing_chunks(dataset: xr.Dataset, path: Path, folder: Path) -> dask.array.Array:
    """Return an array whose computation writes every chunk that has not been ticked off."""
    lazy = {str(name): each for name, each in dataset.variables.items() if _is_lazy(each)}
    title, tasks = f"xgsg-write-{uuid.uuid4().hex}", {}
    # Flags come after the values that they vouch for.
    for name, variable in sorted(lazy.items(), key=lambda item: "flag_masks" in item[1].attrs):
        (ticks := folder / "written" / name).mkdir(parents=True, exist_ok=True)
        stored = zarr.open_array(path / name, mode="r+", zarr_format=2)
        done, vouched = set(os.listdir(ticks)), _vouched_for(variable, dataset)
        for chunk in keys_of(variable.data):
            if (tick := ticks / "_".join(map(str, ("chunk", *chunk[1:])))).name not in done:
                before = [(f"{title}-{each}", *chunk[1:], *[0] * more) for each, more in vouched]
                waits = [TaskRef(key) for key in before if key in tasks]
                key = (f"{title}-{name}", *chunk[1:])
                tasks[key] = Task(key, _write, stored, chunk[1:], tick, TaskRef(chunk), *waits)
    tasks[title,] = Task((title,), _nothing, *map(TaskRef, tasks))
    graph = journalled(HighLevelGraph.merge(*(each.data.dask for each in lazy.values())), folder)
    graph = with_layers(graph, {title: tasks}, {title: [v.data.name for v in lazy.values()]})
    return dask.array.Array(graph, title, (), meta=np.empty(()))


def _vouched_for(flags: xr.Variable, dataset: xr.Dataset) -> list[tuple[Any, int]]:
    """List the variables that flags describe, with how many more dimensions each has."""
    if "flag_masks" not in flags.attrs:
        return []
    return [
        (name, each.ndim - flags.ndim)
        for name, each in dataset.data_vars.variables.items()
        if each.dims[: flags.ndim] == flags.dims
        if (each.chunks or ())[: flags.ndim] == flags.chunks
    ]


def _write(stored: Any, index: tuple[int, ...], tick: Path, chunk: Any, *waited_for: None) -> None:
    spans = zip(index, stored.chunks, strict=True)
    stored[tuple(slice(at * size, (at + 1) * size) for at, size in spans)] = chunk
    tick.touch()


def _nothing(*waited_for: None) -> np.ndarray:
    return np.empty(())
