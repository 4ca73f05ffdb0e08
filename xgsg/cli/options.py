"""The options of each command. Most are a keyword of the library, with hyphens for underscores."""

from dataclasses import dataclass, field
from typing import Any

from xgsg.cli import values
from xgsg.fitting.gsg.kind import METHODS
from xgsg.statistics.variograms import ESTIMATORS


@dataclass(frozen=True)
class Option:
    """One option: a switch if it has no `metavar`. Left out, it leaves the library's default.

    Attributes
    ----------
    bare
        The value it takes when none follows it.
    more
        Further arguments of ``add_argument``.
    """

    keyword: str
    metavar: str | None
    read: Any
    help: str
    bare: str | None = None
    short: str | None = None
    more: dict[str, Any] = field(default_factory=dict)

    @property
    def flag(self) -> str:
        """How the option is spelt."""
        return "--" + self.keyword.replace("_", "-")


def _switch(keyword: str, help: str, short: str | None = None) -> Option:
    return Option(keyword, None, None, help, short=short)


def _choice(keyword: str, choices: Any, help: str, bare: str | None = None) -> Option:
    return Option(
        keyword, "NAME", str, f"{help}: {', '.join(choices)}", bare, None, {"choices": choices}
    )


def _cells(text: str) -> Any:
    """Read 64, or y=64,x=32."""
    return values.fixed(text) if "=" in text else values.positive_whole(text)


READING = (
    Option("variable", "NAME", values.name, "channel, band, curve or column, or its number"),
    Option("sheet", "NAME", values.name, "sheet of a workbook, or its number"),
    Option("nodata", "LIST", values.nodata, "values that mean missing; 'none' recognises none"),
    Option("spacing", "SIZE", values.spacing, "cell size: 2e-9, or dy,dx, or y=2e-9"),
    Option("coords", "NAMES", values.names, "columns that hold positions, x first"),
    Option("group", "NAMES", values.names, "column that names the well; no pair crosses it"),
    Option("shape", "NY,NX", values.numbers, "size of a grid that is listed as one column"),
    Option("units", "UNIT", values.name, "unit of the values"),
    Option("position_units", "UNIT", values.name, "unit of the positions"),
    Option("format", "NAME", values.name, "format, where it is not recognised"),
    Option("delimiter", "CHAR", values.delimiter, "character between cells, 'tab' or 'space'"),
    Option("decimal", "CHAR", str, "decimal mark"),
    Option("encoding", "NAME", values.name, "code page of a text file"),
    Option("chunks", "SIZES", values.chunks, "Dask chunks: auto, 512 or time=1,y=512"),
)
NO_GRID = _switch("no_grid", "keep rows as samples even if they fill a grid")
STACKING = (
    Option("times", "LIST", values.times, "seconds between frames, or each one's seconds or date"),
    _choice("resample", ("nearest", "linear"), "move frames to the first one's grid"),
)
SEPARATE = _switch("separate", "analyse each file on its own, even if the grids agree")
LOG = _choice("log", ("e", "10"), "take the logarithm of the values, to the base", bare="e")
PREPARATION = (
    _switch("skip_unreadable", "take chunks that cannot be read as missing, and flag their frames"),
    LOG,
    Option("detrend", "ORDER", values.whole, "subtract a polynomial (order 2)", bare="2"),
    Option("level_lines", "DIM", values.name, "remove the offset of each scan line along DIM"),
    _choice("level_method", ("median", "differences", "polynomial"), "for --level-lines"),
    Option("level_order", "ORDER", values.whole, "degree, for --level-method polynomial"),
    Option("despike", "THRESHOLD", values.number, "remove spikes (threshold 3)", bare="3"),
    Option("despike_size", "CELLS", values.whole, "side of the box around each cell (5)"),
    _choice("align", ("fractional", "whole"), "undo drift between frames", bare="fractional"),
    Option("max_shift", "DISTANCE", values.number, "largest drift to look for"),
    Option("rate", "FRAMES", values.whole, "height lost over time, FRAMES apart (1)", bare="1"),
    Option("molar_volume", "M3/MOL", values.number, "gives the rate in mol m-2 s-1"),
)
PAIRS = (
    Option("dims", "NAMES", values.names, "dimensions that lags run over"),
    Option("steps", "LIST", values.numbers, "lags in cells: 1,2,4 or 1:20"),
    Option("lags", "LIST", values.numbers, "lags in coordinate units"),
    Option("lag_edges", "LIST", values.numbers, "edges of distance classes: 0:1500:100"),
    Option("max_lag", "DISTANCE", values.number, "upper end of the default lags"),
    Option(
        "direction",
        "LIST",
        values.directions,
        "dimensions or degrees from +x (x,y or 0,45), or one offset (x=1,y=-1); may be repeated",
        more={"action": "extend"},
    ),
    Option("tolerance", "DEGREES", values.number, "half-angle around a direction (22.5)"),
    Option("exclude", "DIM", values.names, "drop pairs along this dimension"),
    Option("pool", "NAMES", values.names, "batch dimensions to merge into one sample"),
)
MAPPING = (
    Option("window", "CELLS", _cells, "one result for each window: 64, or y=64,x=32"),
    Option("stride", "CELLS", _cells, "from one window to the next (the window's size)"),
    _choice("metric", ("euclidean", "ground"), "ground puts longitude and latitude in metres"),
)
BY = Option("by", "LABELS", values.name, "one result for each label in this file or variable")
FITTING = (
    Option(
        "model",
        "NAME",
        values.name,
        "lognormal (default), pareto, gamma, stable, "
        "gaussian, filtered, gmix, or a name in scipy.stats",
    ),
    Option(
        "method", "NAME", values.name, f"{', '.join(METHODS)}; for gmix runs, correlation, clusters"
    ),
    Option(
        "correlation",
        "NAME",
        values.name,
        "exponential (default), gaussian, spherical, matern, tpv, tpv_gaussian, hole_effect, "
        "or a sum: matern+exponential",
    ),
    _switch("anisotropic", "also fit a ratio and an angle, and in 3-D a vertical ratio"),
    _switch("nugget", "also fit a nugget of the correlation"),
    Option("footprint", "DISTANCE", values.number_or_fitted, "blur; fitted if bare", bare="fit"),
    Option("noise", "SIZE", values.number_or_fitted, "white noise; fitted if bare", bare="fit"),
    Option("fixed", "VALUES", values.fixed, "parameters to hold: shape=1.7,smoothness=1.5"),
    _choice("interval", ("blocks", "parametric", "pairs", "likelihood"), "add intervals"),
    Option("confidence", "LEVEL", values.number, "level of the intervals (0.95)"),
    Option("replicates", "COUNT", values.whole, "size of the bootstrap (199)"),
    Option("seed", "NUMBER", values.whole, "seed of the bootstrap and of the starts (0)"),
    Option(
        "components",
        "COUNT",
        values.whole_or_auto,
        "for gmix, the number of components (2), or auto",
    ),
    Option(
        "subordinator",
        "NAME",
        values.name,
        "for gmix, heavy tails in each component: lognormal, ...",
    ),
    Option("starts", "COUNT", values.whole, "for gmix, the number of random starts (40)"),
    Option("max_iterations", "COUNT", values.whole, "for gmix, the most steps (10000)"),
    _switch("assume_split", "for gmix, give lengths even without a clear split"),
)
COMPARE = _switch("compare", "also weigh the subordinators, the Gaussian and GMIX")
ESTIMATING = (_choice("estimator", ESTIMATORS, "the first by default"),)
PREDICTING = (
    Option("noise", "STD", values.number, "standard deviation of the measurement errors"),
    Option("neighbours", "COUNT", values.whole, "use only so many of the nearest data"),
    Option("draws", "COUNT", values.whole, "for GSG and GMIX, the draws of the hidden fields"),
    Option("halo", "CELLS", values.whole, "how far beyond itself a tile of a large grid sees"),
)
TARGETS = (
    Option("fit", "PATH", values.name, "use a saved fit, and make none"),
    Option("at", "PATH", values.name, "predict on a raster's grid, or at the rows of a .csv"),
    Option("cell", "SIZE", values.number, "predict on a grid with cells of this size"),
    Option("levels", "LIST", values.numbers, "probabilities of the quantiles (0.05,0.5,0.95)"),
    _switch("cross_validate", "also test the intervals on data that are left out"),
    Option("leave_out", "WHAT", values.name, "for that: the side of a block, or a coordinate"),
)
# A prediction needs one model for a frame, and none that is seen through an instrument.
_UNPREDICTED = ("footprint", "noise", "window", "stride", "by", "metric")
PREDICTED_MODEL = tuple(each for each in FITTING if each.keyword not in _UNPREDICTED)
PREDICTED_PAIRS = tuple(each for each in PAIRS if each.keyword not in _UNPREDICTED)
_REPEATED = {"action": "append"}
FIGURE = (
    Option("figure", "PATH", values.name, "draw to .png, .pdf or .svg", None, "-f", _REPEATED),
    _switch("overwrite", "replace files that exist"),
)
OUTPUT = (
    Option(
        "output", "PATH", values.name, "save to .csv, .nc, .zarr or .tif", None, "-o", _REPEATED
    ),
    *FIGURE,
    Option("panel", "NAME", values.name, "draw one panel in place of the overview"),
    _switch("quiet", "print only warnings and errors", "-q"),
)
RESUME = _choice("resume", ("same", "force"), "keep frames in the .zarr, and go on", bare="same")
TRACEBACK = _switch("traceback", "show where an error arose")
RUNNING = (
    Option("scheduler", "ADDRESS", values.name, "Dask scheduler whose workers can see the files"),
    Option("workers", "COUNT", values.positive_whole, "threads to use here (all cores)"),
    TRACEBACK,
)


def _those(group: tuple[Option, ...], *names: str) -> tuple[Option, ...]:
    return tuple(option for option in group if option.keyword in names)


_FIELD_FORMATS = "save to .nc, .zarr, .csv, .tif, .asc (ESRI), .gsf (Gwyddion) or .ref (MODFLOW)"
FIELD_OUTPUT = (
    Option("output", "PATH", values.name, _FIELD_FORMATS, None, "-o", _REPEATED),
    *_those(OUTPUT, "overwrite", "quiet"),
    TRACEBACK,
)
SELECT = Option(
    "select", "FRAME", values.selection, "frame, by position or name: time=0,file=a.gwy"
)
SIMULATING = (
    SELECT,
    Option("like", "FILE", values.name, "file whose grid to copy"),
    Option("shape", "NY,NX", values.numbers, "cells of a new grid, which starts at 0"),
    Option("spacing", "SIZE", values.spacing, "its cell size (the fit's shortest lag)"),
    Option("realizations", "COUNT", values.positive_whole, "number of fields (one)"),
    Option("seed", "NUMBER", values.whole, "seed (a new one, which is printed)"),
    *_those(READING, "chunks"),
)
CONDITIONING = (
    Option(
        "data", "FILE", values.name, "grid with gaps, or samples, for the fields to pass through"
    ),
    Option("noise", "SIZE", values.number, "standard deviation of the data's errors"),
    LOG,
    *_those(READING, "variable", "coords", "nodata"),
)
_OF_FIELDS = {
    "output": FIELD_OUTPUT,
    "preparation, in this order": (*_those(PAIRS, "dims"), *PREPARATION),
    "reading": (*READING, NO_GRID),
    "several files": STACKING,
}
_SHARED = {
    "pairs": PAIRS,
    "preparation, in this order": PREPARATION,
    "reading": (*READING, NO_GRID),
    "several files": (*STACKING, SEPARATE),
    "running": RUNNING,
}
_MAPPED = {"pairs": PAIRS, "maps": (*MAPPING, BY), **_SHARED}
GROUPS: dict[str, dict[str, tuple[Option, ...]]] = {
    "fit": {"model": (*FITTING, COMPARE), "output": (*OUTPUT, RESUME), **_MAPPED},
    "variogram": {"estimator": ESTIMATING, "output": (*OUTPUT, RESUME), **_MAPPED},
    "predict": {
        "prediction": (*TARGETS, *PREDICTING),
        "model (filtered for a grid, gaussian with a nugget for samples)": PREDICTED_MODEL,
        "output": OUTPUT,
        **_SHARED,
        "pairs": PREDICTED_PAIRS,
        "several files": STACKING,
    },
    "prepare": _OF_FIELDS,
    "classify": {
        "mixture": (
            Option("fit", "PATH", values.name, "a saved gmix fit (else one is made)"),
            _switch("spatial", "also use each cell's neighbours"),
            SELECT,
        ),
        **_OF_FIELDS,
    },
    "simulate": {
        "fields": (
            *SIMULATING,
            _switch("transitions", "draw a mixture's patches by transition probabilities"),
        ),
        "conditioning": CONDITIONING,
        "output": FIELD_OUTPUT,
    },
    "plot": {"output": (SELECT, *FIGURE, *_those(OUTPUT, "panel", "quiet"), TRACEBACK)},
    "demo": {"output": (*FIGURE, TRACEBACK)},
}


def keywords(options: Any, group: tuple[Option, ...]) -> dict[str, Any]:
    """Return those of a group's options that were given, by keyword."""
    given = {option.keyword: getattr(options, option.keyword) for option in group}
    return {keyword: value for keyword, value in given.items() if value is not None}
