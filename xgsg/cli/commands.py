"""``xgsg fit`` and ``xgsg variogram``: read, prepare, analyse, save and print."""

import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import dask
import xarray as xr

from xgsg import fitting, statistics
from xgsg.cli import console, outputs, reports, sources
from xgsg.cli.maps import with_labels
from xgsg.cli.options import ESTIMATING, FITTING, MAPPING, PAIRS, keywords
from xgsg.extras import require
from xgsg.fitting.comparison import MODELS
from xgsg.fitting.kinds import model_names
from xgsg.io import write
from xgsg.plot import plot

_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class _Analysis:
    """One result to make of each array, how to report it, and how to name its files."""

    make: Callable[[xr.DataArray], xr.Dataset]
    report: Callable[[xr.Dataset], str]
    panel: str | None = None
    path: Callable[[Path], Path] = Path


def fit(options: Namespace) -> None:
    """Fit a model to the files, and compare the models if asked to."""
    pairs, settings = keywords(options, (*PAIRS, *MAPPING)), keywords(options, FITTING)
    if "model" in settings:
        settings["model"] = model_named(settings["model"])
    analyses = [_Analysis(partial(fitting.fit, **settings, **pairs), reports.of_fit, options.panel)]
    if options.compare:
        own = [] if settings.get("model", MODELS[0]) in MODELS else [settings["model"]]
        compare = partial(fitting.compare, models=[*MODELS, *own], **pairs)
        analyses.append(_Analysis(compare, reports.of_comparison, path=outputs.comparison_path))
    _run(options, "Fitting", analyses)


def variogram(options: Namespace) -> None:
    """Compute the sample variogram of the files."""
    make = partial(statistics.variogram, **keywords(options, (*ESTIMATING, *PAIRS, *MAPPING)))
    _run(options, "Pairing", [_Analysis(make, reports.of_variogram, options.panel)])


def model_named(name: str) -> Any:
    """Return a name, or the SciPy distribution that it stands for."""
    if name.lower() in model_names():
        return name.lower()
    from scipy import stats

    found = getattr(stats, name, None)
    return found if isinstance(found, stats.rv_continuous) else name


def _run(options: Namespace, verb: str, analyses: Sequence[_Analysis]) -> None:
    files, overwrite = sources.find_files(options.files), bool(options.overwrite)
    analyses = [replace(each, make=partial(with_labels, each.make, options)) for each in analyses]
    compare = len(analyses) > 1
    store = _store_to_resume(options)
    others = [name for name in options.output or () if Path(name).expanduser() != store]
    tables = outputs.checked(others, outputs.DATA_SUFFIXES, overwrite, compare)
    figures = outputs.checked(options.figure, outputs.FIGURE_SUFFIXES, overwrite, compare)
    targets = [each.path(path) for each in analyses for path in (*tables, *figures)]
    targets += [each.path(store) for each in analyses] if store else []
    outputs.check_apart(targets, files)
    progress = (lambda task: nullcontext()) if options.quiet else console.progress
    with scheduler(options):
        with progress("Reading"):
            arrays = sources.open_files(files, options)
        maps = [path for path in tables if path.suffix.lower() in outputs.MAP_SUFFIXES]
        _rehearse(arrays, analyses, options, targets, maps)
        if store is None:
            results = _computed(arrays, analyses, options, verb, progress)
        else:
            with progress(verb):
                results = [{"": _resumed(arrays, each, options, store)} for each in analyses]
    # Files come first, since a closed pipe ends the run; a full disk still leaves the report.
    try:
        with progress("Saving"):
            _save(analyses, results, tables, figures, overwrite)
    finally:
        if not options.quiet:
            console.say(_report(analyses, results))
    if targets and not options.quiet:
        console.complain("saved", ", ".join(map(str, targets)))


def _computed(
    arrays: Mapping[str, xr.DataArray],
    analyses: Sequence[_Analysis],
    options: Namespace,
    verb: str,
    progress: Callable[[str], AbstractContextManager[Any]],
) -> list[dict[str, xr.Dataset]]:
    """Return each analysis of each array."""
    # This is said after the work instead, with the file's name, even if a cluster did the work.
    warnings.filterwarnings("ignore", ".*align.* flagged")
    results: list[dict[str, xr.Dataset]] = [{} for _ in analyses]
    for number, (name, array) in enumerate(arrays.items(), 1):
        task = f"{verb} {name} ({number} of {len(arrays)})" if name else verb
        with progress(task), _concerning(name):
            # Only lazy arrays go to a cluster.
            array = sources.lazily(array) if options.scheduler else array
            array, alignment = sources.prepared(array, options)
            alignment, *made = dask.compute(alignment, *(each.make(array) for each in analyses))
        sources.warn_of_alignment(alignment, name)
        for found, result in zip(results, made, strict=True):
            found[name] = _by_file(result)
    return results


def _store_to_resume(options: Namespace) -> Path | None:
    if options.resume is None:
        return None
    paths = (Path(name).expanduser() for name in options.output or ())
    if (store := next((path for path in paths if path.suffix.lower() == ".zarr"), None)) is None:
        raise ValueError("--resume keeps frames in a zarr store. Add one, as in -o fits.zarr.")
    return store


def _resumed(
    arrays: Mapping[str, xr.DataArray], analysis: _Analysis, options: Namespace, store: Path
) -> xr.Dataset:
    """Add what it lacks to the store of an analysis, and return the whole result."""
    if "" not in arrays:
        raise ValueError(
            "--resume needs one stack, and these files are analysed each on its own. Put them on "
            "one grid with --resample, or give each file a command of its own."
        )
    result = analysis.make(sources.prepared(sources.in_frames(arrays[""]), options)[0])
    resume: Any = "force" if options.resume == "force" else True
    write(_by_file(result), analysis.path(store), bool(options.overwrite), resume=resume)
    return xr.load_dataset(analysis.path(store), engine="zarr")


def _rehearse(
    arrays: Mapping[str, xr.DataArray],
    analyses: Sequence[_Analysis],
    options: Namespace,
    targets: Sequence[Path],
    maps: Sequence[Path],
) -> None:
    """Build the results lazily, so that a mistake is found before the work and not after it."""
    if len(arrays) == 1 and options.panel is None and not maps:
        return
    drafts = {}
    for name, array in arrays.items():
        with _concerning(name):
            drafts[name] = analyses[0].make(sources.prepared(sources.lazily(array), options)[0])
    if targets:
        outputs.check_joinable(drafts, targets)
    for path in maps:
        outputs.check_mappable(next(iter(drafts.values())), path)
    if options.panel is not None:
        # A plot checks its arguments before it computes anything.
        with suppress(_ReadyToCompute), dask.config.set(scheduler=_stop):
            plot(next(iter(drafts.values())), options.panel)


class _ReadyToCompute(Exception):
    pass


def _stop(*graph: Any, **settings: Any) -> None:
    raise _ReadyToCompute


@contextmanager
def _concerning(name: str) -> Iterator[None]:
    """Say which of several files a refusal is about."""
    try:
        yield
    except ValueError as error:
        if not name:
            raise
        raise ValueError(f"{name}: {error}") from error


def scheduler(options: Namespace) -> AbstractContextManager[Any]:
    """Return the context in which Dask works as the options say."""
    if options.scheduler is None:
        return dask.config.set({"num_workers": options.workers} if options.workers else {})
    distributed = require("distributed", "cluster", "--scheduler")
    try:
        client = distributed.Client(options.scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise OSError(f"No Dask scheduler answers at {options.scheduler}: {error}.") from error
    if not client.nthreads():
        console.complain("warning", "The scheduler has no workers yet; waiting for one.")
    return client


def _by_file(result: xr.Dataset) -> xr.Dataset:
    """Label frames by their files where nothing dates them."""
    is_undated = "file" in result.coords and "time" in result.dims and "time" not in result.coords
    if is_undated and len(set(result["file"].values)) == result.sizes["time"]:
        return result.swap_dims(time="file")
    return result


def _save(
    analyses: Sequence[_Analysis],
    results: Sequence[Mapping[str, xr.Dataset]],
    tables: Sequence[Path],
    figures: Sequence[Path],
    overwrite: bool,
) -> None:
    for analysis, found in zip(analyses, results, strict=True):
        for path in tables:
            outputs.save(found, analysis.path(path), overwrite)
    for analysis, found in zip(analyses, results, strict=True) if figures else ():
        figure = plot(outputs.joined(found), analysis.panel).figure
        outputs.save_figure(figure, map(analysis.path, figures), overwrite)


def _report(analyses: Sequence[_Analysis], results: Sequence[Mapping[str, xr.Dataset]]) -> str:
    parts = []
    for name in results[0]:
        parts += [f"== {name} =="] * bool(name)
        parts += [each.report(found[name]) for each, found in zip(analyses, results, strict=True)]
    return "\n\n".join(parts)
