"""Putting panels on a figure.

A *panel* is a function ``panel(axes, result, *, option=...)`` that draws a computed result.
"""

import inspect
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from math import ceil
from string import ascii_lowercase
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xgsg.errors import check_choice, option, unknown
from xgsg.fitting.result import pruned
from xgsg.plot import style
from xgsg.plot.labels import plain, tidy_log_ticks, wrapped
from xgsg.plot.series import LABEL

Panel = Callable[..., None]
# The title of each panel of an overview, and what draws it.
Overview = Mapping[str, Panel]

_FONT_SIZE = 8
_LOOK: Any = {"font.size": _FONT_SIZE, "axes.spines.top": False, "axes.spines.right": False}
_MOST_INSIDE = 5
_SINGLE, _CELL = (4.2, 3.1), (3.1, 2.45)


class ShownOnce(Figure):
    """A figure that a notebook does not show again at the end of the cell that returned it."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        if "inline" in pyplot.get_backend():
            pyplot.close(self)


def draw(
    result: xr.Dataset,
    contents: Callable[[xr.Dataset], tuple[Mapping[str, Panel], Overview]],
    panel: str | None = None,
    ax: Any = None,
    *,
    figsize: tuple[float, float] | None = None,
    label: str | None = None,
    **options: Any,
) -> Any:
    """Draw one named panel and return its Axes, or the overview and return its Figure.

    `contents` gives a result's panels by name, and its overview. Arguments are checked before a
    lazy result is computed. Each option goes to the panels that take it.
    """
    panels, overview = contents(result)
    if panel is not None:
        check_choice("panel", panel, panels)
    chosen = overview if panel is None else {"": panels[panel]}
    _check(chosen, panels, ax, figsize, options)
    result = pruned(result.compute())
    # What a fit's overview shows depends on the models that it turns out to hold.
    chosen = contents(result)[1] if panel is None else chosen
    result = result if label is None else result.assign_attrs({LABEL: label})
    if ax is None:
        figure = _new_figure(result, chosen, figsize, options)
        return figure if panel is None else figure.axes[0]
    _fill(ax, next(iter(chosen.values())), result, options)
    _legend(ax, _entries(ax))
    return ax.figure.figure if panel is None else ax


def _options_of(panel: Panel) -> list[str]:
    parameters = inspect.signature(panel).parameters.values()
    fixed = getattr(panel, "keywords", {})
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY and p.name not in fixed]


def _check(
    chosen: Overview, panels: Mapping[str, Panel], ax: Any, figsize: Any, options: Mapping[str, Any]
) -> None:
    valid = dict.fromkeys(name for panel in chosen.values() for name in _options_of(panel))
    for name in options.keys() - valid:
        raise TypeError(unknown("option of this plot", name, [*valid, "figsize", "label"]))
    if ax is None:
        return
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    if figsize is not None:
        raise ValueError("figsize sizes a new figure, so it cannot go with ax.")
    if len(chosen) > 1:
        raise ValueError(
            f"The overview has {len(chosen)} panels, and ax holds one. Add {option('panel')}, one "
            f"of {', '.join(map(repr, panels))}."
        )


def _new_figure(
    result: xr.Dataset, chosen: Overview, figsize: Any, options: Mapping[str, Any]
) -> Figure:
    count = len(chosen)
    columns = 2 if count == 4 else min(count, 3)
    rows = ceil(count / columns)
    default = _SINGLE if count == 1 else (_CELL[0] * columns, _CELL[1] * rows + 0.6)
    with pyplot.rc_context(_LOOK):
        # The plain constrained layout can push the labels of a map, whose aspect is fixed, outside.
        figure = pyplot.figure(
            figsize=figsize or default, layout="compressed", FigureClass=ShownOnce
        )
        try:
            grid = figure.add_gridspec(rows, columns)
            cells = [figure.add_subplot(grid[place]) for place in range(count)]
            for axes, panel in zip(cells, chosen.values(), strict=True):
                _fill(axes, panel, result, options)
        except BaseException:
            pyplot.close(figure)
            raise
        _annotate(figure, cells, list(chosen), result)
        for axes in figure.axes:
            # Ticks are made when the figure is shown, after this context has ended.
            axes.tick_params(which="both", labelsize=_FONT_SIZE)
    return figure


def _fill(axes: Axes, panel: Panel, result: xr.Dataset, options: Mapping[str, Any]) -> None:
    with np.errstate(all="ignore"):
        panel(axes, result, **{name: options[name] for name in options.keys() & _options_of(panel)})
    if not _is_empty(axes):
        tidy_log_ticks(axes.xaxis)
        tidy_log_ticks(axes.yaxis)


def _is_empty(axes: Axes) -> bool:
    has_points = any(np.size(line.get_xdata()) for line in axes.lines)
    return not (has_points or axes.collections or axes.images or axes.patches)


def _entries(axes: Axes) -> dict[str, Any]:
    """Return the legend's handles by label, notes last. Empty axes show their notes instead."""
    handles = sorted(axes.get_legend_handles_labels()[0], key=lambda h: h.get_gid() == style.NOTE)
    if not _is_empty(axes):
        return {str(handle.get_label()): handle for handle in handles}
    notes = [str(handle.get_label()) for handle in handles if handle.get_gid() == style.NOTE]
    text = "\n".join(notes) or "Nothing to draw"
    axes.set(xscale="linear", yscale="linear")
    axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color="0.35")
    return {}


def _legend(holder: Any, entries: Mapping[str, Any], **placing: Any) -> None:
    if entries and list(entries) not in (["Sample"], ["Estimate"]):
        look = {"framealpha": 0.8, "edgecolor": "none", "fontsize": "small", "handlelength": 1.8}
        if is_full := isinstance(holder, Axes) and holder.get_gid() == style.FULL:
            placing = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.18), "ncols": 2}
        legend = holder.legend(entries.values(), entries.keys(), **look, **placing)
        for text in legend.get_texts():
            text.set_usetex(False)
        if isinstance(holder, Axes) and not is_full:
            _make_room(holder, legend)


def _make_room(axes: Axes, legend: Any) -> None:
    """Extend the y axis upwards if even the best place for the legend hides some data."""
    axes.autoscale_view()
    box = legend.get_window_extent()
    lines = [line for line in axes.lines if line.get_transform() is axes.transData]
    share = box.height / axes.bbox.height + 0.04
    if share < 0.5 and any(box.count_contains(_on_page(axes, line)) for line in lines):
        scale = axes.yaxis.get_transform()
        low, high = scale.transform(np.array(axes.get_ylim()))
        top = scale.inverted().transform(np.array([low + (high - low) / (1 - share)]))[0]
        axes.set_ylim(top=top, auto=None)


def _on_page(axes: Axes, line: Any) -> np.ndarray:
    return axes.transData.transform(np.reshape(line.get_xydata(), (-1, 2)))


def _annotate(
    figure: Figure, cells: Sequence[Axes], titles: Sequence[str], result: xr.Dataset
) -> None:
    """Add titles and legends. What several panels share is explained once, beneath them."""
    entries, columns = [_entries(axes) for axes in cells], max(int(figure.get_figwidth() / 1.6), 1)
    if len(cells) == 1:
        # A long legend would hide the data.
        if len(entries[0]) > _MOST_INSIDE or cells[0].get_gid() == style.FULL:
            _legend(figure, entries[0], loc="outside lower center", ncols=columns)
        else:
            _legend(cells[0], entries[0])
        return
    uses = Counter(label for own in entries for label in own)
    for axes, own in zip(cells, entries, strict=True):
        uses.update(list(own) if axes.get_gid() == style.FULL else [])
    shared = {label: own[label] for own in entries for label in own if uses[label] > 1}
    for axes, own, letter, title in zip(cells, entries, ascii_lowercase, titles, strict=False):
        axes.set_title(f"({letter}) {title}", loc="left", fontsize=_FONT_SIZE + 1, usetex=False)
        _legend(axes, {label: handle for label, handle in own.items() if label not in shared})
    _legend(figure, shared, loc="outside lower center", ncols=columns)
    if (name := result.attrs.get("source_name", "values")) != "values":
        figure.suptitle(wrapped(plain(name), 16 * columns), usetex=False)
