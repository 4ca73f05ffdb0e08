"""The work of one task: a frame, or a window of one, as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xgsg.kernels.polynomial import Polynomial
from xgsg.models import FieldModel
from xgsg.models.arguments import Floats
from xgsg.prediction import trends
from xgsg.prediction.folds import Folds
from xgsg.prediction.predictor import Predictor, Question, Trend
from xgsg.prediction.sites import Data, Mesh, Sites
from xgsg.prediction.status import PredictionStatus
from xgsg.simulation.grid import axes_for

Spans = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Layout:
    """Where a frame's values are, along its axes in the order (z, y, x).

    Attributes
    ----------
    axes
        The axis of a model that each is named for, such as "zx".
    spacings
        Those of a grid, whose first cell is at the origin.
    positions, groups
        Those of scattered samples. Groups are independent, and -1 marks a sample without a place.
    order
        That of the trend, if there is one.
    """

    axes: str
    shape: tuple[int, ...]
    spacings: Floats | None = None
    positions: Floats | None = None
    groups: Floats | None = None
    order: int | None = None

    @property
    def whole(self) -> Spans:
        """The window that holds everything."""
        return tuple((0, size) for size in self.shape)


@dataclass(frozen=True)
class Frame:
    """A window of one frame.

    Attributes
    ----------
    noise
        The standard deviation of the measurement errors: one number, or one for each value.
    polynomial
        The trend of a grid, which the whole frame has set.
    """

    layout: Layout
    window: Spans
    model: FieldModel | None
    values: Floats
    noise: Floats | float
    polynomial: Polynomial | None

    @property
    def axes(self) -> str:
        """The axis of the model that each of the frame's follows."""
        if self.model is None or not self.model.is_spatial:
            return self.layout.axes
        return axes_for(self.layout.axes, self.model.gaussian_parts)

    @property
    def mesh(self) -> Mesh:
        """The window of a grid."""
        assert self.layout.spacings is not None
        return Mesh.of(self.values.shape, self.layout.spacings, self.axes)

    @property
    def origin(self) -> Floats | float:
        """The position of the window's first cell."""
        if self.layout.spacings is None:
            return 0.0
        return self.layout.spacings * [start for start, _ in self.window]

    @property
    def is_present(self) -> Floats:
        """Whether each cell has a value, and a known error."""
        return np.isfinite(self.values) & np.isfinite(self.noise)

    def cropped(self, window: Spans) -> "Frame":
        """Return a part of the window."""
        part = within(window, self.window)
        noise = self.noise[part] if isinstance(self.noise, np.ndarray) else self.noise
        return replace(self, window=window, values=self.values[part], noise=noise)

    def sites(self, positions: Floats) -> Sites:
        """Return the sites at positions along the frame's axes."""
        placed = np.zeros((len(positions), 3))
        placed[:, self._columns] = positions - self.origin
        return Sites(placed)

    def data(self, cells: Floats) -> Data:
        """Return the data at some flat indices."""
        positions = self.layout.positions
        sites = self.mesh.sites(cells) if positions is None else self.sites(positions[cells])
        noise = np.broadcast_to(self.noise, self.values.shape).reshape(-1)[cells]
        return Data(sites, self.values.reshape(-1)[cells], noise.astype(float) ** 2)

    def trend(self, cells: Floats) -> Trend:
        """Return the trend, given the flat indices of the data that set that of scattered ones."""
        layout, polynomial = self.layout, self.polynomial
        if layout.positions is not None and layout.order is not None and cells.size:
            polynomial = trends.of_points(layout.positions[cells], self.values[cells], layout.order)
        return partial(_trend_at, polynomial, self._columns, self.origin)

    def members(self) -> list[Floats]:
        """Return the flat indices of the data of each group."""
        cells, groups = np.flatnonzero(self.is_present), self.layout.groups
        if groups is None:
            return [cells]
        cells = cells[np.argsort(groups[cells], kind="stable")]
        return np.split(cells, np.searchsorted(groups[cells], np.arange(groups.max() + 1)))[1:]

    def predictors(self, question: Question) -> list[Predictor]:
        """Return a predictor for each group."""
        members = self.members()
        if members[0].size or len(members) > 1 or self.window == self.layout.whole:
            question = replace(question, is_strict=question.is_strict and len(members) == 1)
            return [Predictor(self.model, self.data(m), self.trend(m), question) for m in members]
        return [self._without_data(question)]

    def _without_data(self, question: Question) -> Predictor:
        """Return the model's own law, for a window whose frame may have data further away."""
        # A datum whose error is vast says nothing.
        site, trend = self.mesh.sites(np.zeros(1, np.int64)), self.trend(np.zeros(0))
        mean, size = (self.model.mean, min(self.model.variance, 1e100)) if self.model else (0, 1)
        data = Data(site, np.zeros(1) + mean + trend(site), np.full(1, 1e16 * size))
        return Predictor(self.model, data, trend, question, PredictionStatus.APPROXIMATE)

    @property
    def _columns(self) -> list[int]:
        return ["xyz".index(axis) for axis in self.axes]


def within(spans: Spans, outer: Spans) -> tuple[slice, ...]:
    """Return the slices that take some spans from an array that holds outer ones."""
    return tuple(slice(a - low, b - low) for (a, b), (low, _) in zip(spans, outer, strict=True))


def _trend_at(
    polynomial: Polynomial | None, columns: list[int], origin: Floats | float, sites: Sites
) -> Floats | float:
    if polynomial is None:
        return 0.0
    return trends.evaluate(polynomial, sites.positions[:, columns] + origin)


@dataclass(frozen=True)
class Prepared:
    """A frame's predictors, which several tasks may share."""

    frame: Frame
    predictors: Sequence[Predictor]

    @classmethod
    def of(cls, frame: Frame, question: Question) -> "Prepared":
        """Solve what depends on the data alone."""
        return cls(frame, frame.predictors(question))

    def answer(self, positions: Floats, groups: Floats | int) -> Floats:
        """Return the table at positions along the frame's axes. NaN or group -1 gets NaN."""
        table = self.predictors[0].question.blank(len(positions), PredictionStatus.NO_DATA)
        groups = np.where(np.isfinite(positions).all(axis=1), groups, -1)
        for group in np.unique(groups[groups >= 0]):
            own = np.flatnonzero(groups == group)
            table[:, own] = self.predictors[group].answer(self.frame.sites(positions[own]))
        return table


def validate(
    frame: Frame, question: Question, folds: Folds, is_wanted: Floats | None = None
) -> Floats:
    """Return the table of the wanted cells, each predicted with its fold left out."""
    labels, table = folds.labels(frame.window).reshape(-1), question.blank(frame.values.size)
    members = frame.members()
    question = replace(question, is_strict=question.is_strict and len(members) == 1)
    for cells in members:
        data, trend, own = frame.data(cells), frame.trend(cells), labels[cells]
        is_tested = folds.is_tested(own) & (is_wanted is None or is_wanted.reshape(-1)[cells])
        if not is_tested.any():
            continue
        if len(data) <= Predictor.MOST_CLOSED and np.ptp(own):
            found = Predictor(frame.model, data, trend, question).leave_out(data, own)
            if found is not None:
                table[:, cells[is_tested]] = found[:, is_tested]
                continue
        rounds = folds.rounds(own)
        for number in np.unique(rounds[is_tested]):
            kept, out = data.take(rounds != number), is_tested & (rounds == number)
            predictor, truths = Predictor(frame.model, kept, trend, question), data.take(out)
            table[:, cells[out]] = predictor.answer(truths.sites, truths)
    return table
