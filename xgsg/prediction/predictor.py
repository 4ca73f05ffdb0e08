"""One frame's data and model, and the table of what they predict."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from xgsg.models import FieldModel
from xgsg.models.arguments import Floats
from xgsg.prediction.choice import correlations_of, posterior_of
from xgsg.prediction.kriging import MOST_DIRECT
from xgsg.prediction.laws import Law
from xgsg.prediction.posteriors import Effort, GaussianPosterior, Posterior
from xgsg.prediction.sites import Data, Sites
from xgsg.prediction.solvers import DirectSolver
from xgsg.prediction.status import PredictionError, PredictionStatus

# The rows of a table of answers. From `REST` on come the quantiles, or else the probability below
# the truth and its score.
MEAN, STD, STATUS, REST = range(4)

Trend = Callable[[Sites], Floats | float]


@dataclass(frozen=True)
class Question:
    """What is asked at each target.

    Attributes
    ----------
    levels
        Those of the quantiles, or None for the scores of values that were left out.
    is_strict
        Whether a failure is an error, and not a flag.
    """

    levels: tuple[float, ...] | None
    effort: Effort = field(default_factory=Effort)
    is_strict: bool = False

    @property
    def rows(self) -> int:
        """The height of a table of answers."""
        return REST + (2 if self.levels is None else len(self.levels))

    def blank(self, size: int, status: int = 0) -> Floats:
        """Return a table without answers."""
        table = np.full((self.rows, size), np.nan)
        table[STATUS] = status
        return table

    def known(self, values: Floats) -> Floats:
        """Return the table for cells of which some have exact values, and the others NaN."""
        table = np.empty((self.rows, *values.shape))
        table[:] = np.nan if self.levels is None else values
        table[STD], table[STATUS] = 0 * table[MEAN], 0
        return table


class Predictor:
    """Answers a question at any targets, from one frame's data. All answers carry `status`."""

    # Beyond this many data, `leave_out` has no closed form.
    MOST_CLOSED = MOST_DIRECT

    def __init__(
        self,
        model: FieldModel | None,
        data: Data,
        trend: Trend,
        question: Question,
        status: int = 0,
    ) -> None:
        self.question, self._trend, self._status = question, trend, int(status)
        self.posterior: Posterior | None = None
        try:
            if not len(data):
                raise PredictionError(PredictionStatus.NO_DATA)
            if model is None or not model.is_spatial:
                raise PredictionError(PredictionStatus.NO_MODEL)
            self.data = data if data.sites.mesh else data.merged(_has_nugget(model))
            residuals = replace(self.data, values=self.data.values - trend(self.data.sites))
            if np.median(np.abs(residuals.values - model.mean)) > 4 * _spread(model, data):
                self._status |= PredictionStatus.UNLIKE_MODEL.value if len(data) > 2 else 0
            self.posterior = posterior_of(model, residuals, question.effort)
        except PredictionError as error:
            self._status = self._flag(error)

    def answer(self, targets: Sites, truths: Data | None = None) -> Floats:
        """Return the table for some targets, given their `truths` if scores are asked for."""
        table = self.question.blank(len(targets), self._status)
        if self.posterior is None:
            return table
        own = self.data.sites.find(targets)
        is_known = (own >= 0) & (self.data.noise[own] == 0)
        table[:, is_known] = self.question.known(self.data.values[own[is_known]])
        wanted = np.flatnonzero(~is_known)
        try:
            for some, law in self.posterior.laws(targets.take(wanted)) if wanted.size else ():
                some = wanted[some]
                table[:, some] = self._rows(law, targets.take(some), truths and truths.take(some))
        except PredictionError as error:
            table[:, wanted] = self.question.blank(wanted.size, self._flag(error))
        return table

    def leave_out(self, data: Data, folds: Floats) -> Floats | None:
        """Return the scores of each fold given all the others, if they have a closed form.

        With P the inverse of the data's covariance, a fold's errors are its part of P y, times the
        inverse of its block of P. That inverse is also their covariance.
        """
        posterior = self.posterior
        if not isinstance(posterior, GaussianPosterior):
            return None
        if not (posterior.is_normal and posterior.kriging.is_direct):
            return None
        solver, own = posterior.kriging.solver, self.data.sites.find(data.sites)
        assert isinstance(solver, DirectSolver)
        factor, weights = solver.inverse_factor(), solver.solve(posterior.values)
        means, variances = posterior.values.copy(), -posterior.kriging.noise
        labels = np.empty(len(self.data), np.int64)
        labels[own] = folds
        order = np.argsort(labels, kind="stable")
        for fold in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
            covariance = np.linalg.inv(np.einsum("ij,ik->jk", factor[:, fold], factor[:, fold]))
            means[fold] -= covariance @ weights[fold]
            variances[fold] += np.diag(covariance)
        law = posterior.law(means[own], np.maximum(variances[own], 0), np.zeros(own.size, np.int32))
        return self._rows(law, data.sites, data)

    def _rows(self, law: Law, targets: Sites, truths: Data | None) -> Floats:
        trend = self._trend(targets)
        if truths is None:
            rest = trend + law.quantiles(np.array(self.question.levels, float))
        else:
            law = law.with_noise(truths.noise)
            rest = law.scores(truths.values - trend)
        return np.vstack([trend + law.mean, np.sqrt(law.variance), law.status | self._status, rest])

    def _flag(self, error: PredictionError) -> int:
        if self.question.is_strict:
            raise error
        return error.flag.value


def _spread(model: FieldModel, data: Data) -> float:
    return math.sqrt(model.variance + float(data.noise.max()))


def _has_nugget(model: FieldModel) -> bool:
    """Tell whether a model expects two samples from one place to differ."""
    parts = correlations_of(model)
    return bool(getattr(model, "noise", 0) or any(part.total_nugget for part in parts))
