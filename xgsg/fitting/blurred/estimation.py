"""Generalised least squares on the variogram, and on how roughness grows with the level.

U multiplies G, so the increments D of a GSG field are larger where the field lies far from its
centre. With S the sum of a pair's values about the mean, the slope of D^2 on S^2 measures that. A
blur lowers the slope by a known factor and white noise adds nothing to it, which is what tells
the three apart. The variogram's shape over the first few cells gives the footprint and the noise.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from itertools import product
from typing import Any

import numpy as np
from scipy import fft, linalg
from scipy.optimize import OptimizeResult, least_squares

from xgsg.fitting.blurred.plan import BlurredPlan
from xgsg.fitting.correlation import CorrelationFitter, Correlogram, LeastSquares
from xgsg.fitting.flags import FEW, Status
from xgsg.fitting.rows import Values
from xgsg.models import Lognormal, Subordinator
from xgsg.models.blurred import WIDEST
from xgsg.models.footprint import Footprint, Pairs
from xgsg.simulation.lattice import Lattice

# A footprint below this many cells moves under 0.1% of a cell's value to its neighbours.
NARROWEST = 0.25
# Standard errors beyond which a parameter is unresolved: of the spread, of the footprint as a
# share of itself, and of the noise as a share of the semivariance at the first lag.
_LOOSE = {"shape": 0.05, "footprint": 0.1, "noise": 0.1}
# By the number of dimensions, the side of the periodic grid that errors are worked out on.
_PERIOD = {1: 2048, 2: 128, 3: 40}
# The share of the rough covariance that allows for heavy tails, and the factor of the error that
# comes from each offset losing other pairs at the edges.
_ROUGH, _EDGE = 0.01, 4.0
_FEWEST_OFFSETS = 4


@dataclass(frozen=True)
class BlurTargets:
    """What one direction of a frame shows at single offsets, the short ones first.

    Attributes
    ----------
    offsets
        In cells, along x, y and z as far as the grid has them.
    slopes
        That of D^2 on S^2 at each short offset.
    """

    offsets: np.ndarray
    pairs: np.ndarray
    gamma: np.ndarray
    kurtosis: np.ndarray
    slopes: np.ndarray
    variance: float

    @classmethod
    def of(
        cls, plan: BlurredPlan, tables: Any, classes: np.ndarray, ndim: int, variance: float
    ) -> "BlurTargets":
        """Read the offsets of some classes from a frame's tables."""
        pairs, _, squares, _, fourth = tables.single_sums.T
        used = np.isin(plan.owners, classes) & (pairs >= FEW) & (squares > 0)
        short = used & plan.is_short
        level, level_squared, joint = tables.level_sums[short].T / pairs[short]
        return cls(
            plan.singles.offsets[used, ::-1][:, :ndim],
            pairs[used],
            (squares / pairs / 2)[used],
            (fourth / squares * pairs / squares)[used],
            (joint - level * (squares / pairs)[short]) / (level_squared - level**2),
            variance,
        )

    def rough_covariance(self, cell: tuple[float, ...], least: float = 0.0) -> np.ndarray:
        """Return roughly that of the logs of the semivariances, from lags of over `least` cells.

        Increments are alike over patches as wide as their lag. A longer lag shares the error of a
        shorter one, most of all along the same heading.
        """
        lengths = np.linalg.norm(self.offsets * cell, axis=1)
        headings = self.offsets * cell / lengths[:, None]
        patches = np.prod(np.maximum(lengths[:, None] / cell, 1), axis=1)
        own = (self.kurtosis[0] + 1) * np.maximum(patches - least ** len(cell), 0) / self.pairs
        shared = np.minimum.outer(own, own) * (0.3 + 0.7 * (headings @ headings.T) ** 4)
        return shared + np.diag(0.02 * own)

    def covariance(self, cell: tuple[float, ...], spectrum: np.ndarray) -> np.ndarray:
        """Return that of the logs of the semivariances, given the spectrum on a periodic grid.

        The semivariances of a Gaussian field are sums of an exponentially distributed periodogram.
        The rough covariance stands for the lags that are too long for that grid, and a little of
        it for the tails.
        """
        period = 2 * (spectrum.shape[-1] - 1)
        # The autocorrelation of the covariance.
        twice = fft.irfftn(spectrum**2)

        def at(offsets: np.ndarray) -> np.ndarray:
            return twice[*np.moveaxis(offsets % period, -1, 0)] - twice.flat[0]

        first, second = self.offsets[:, None], self.offsets[None]
        joint = (at(first + second) + at(first - second)) / 2 - at(first) - at(second)
        sizes = self.gamma * np.sqrt(self.pairs / (self.kurtosis - 1))
        rough = self.rough_covariance(cell, period / 8) + _ROUGH * self.rough_covariance(cell)
        edges = _EDGE / self.pairs ** (1 + 1 / len(cell))
        return joint / np.outer(sizes, sizes) + rough + np.diag(edges)


class BlurProblem:
    """One frame's least squares.

    The unknowns are those of the correlation, then such as are free of: the square of the spread,
    the footprint in finest cells, and the noise's share of the least semivariance. Unless the
    scale is fixed, it gives the model the variance of the data.
    """

    def __init__(
        self,
        targets: BlurTargets,
        family: Subordinator,
        fitter: CorrelationFitter,
        fixed: Mapping[str, float],
        cell: tuple[float, ...],
    ) -> None:
        self.targets, self.family, self.fixed, self.cell = targets, family, fixed, cell
        self.fitter, self.short = fitter, targets.slopes.size
        self.own = [name for name in _LOOSE if name not in fixed]
        self._inflation = np.ones(targets.gamma.size + self.short)
        # A step in the shape or the noise leaves these as they are.
        self._pairs = lru_cache(maxsize=4)(partial(Pairs, offsets=targets.offsets))

    @property
    def is_solvable(self) -> bool:
        """Whether there are enough offsets, and any known noise leaves a field to fit."""
        free = len(self.own) + len(self.fitter.parameters) - len(self.fitter.fixed)
        has_room = self.fixed.get("noise", 0) ** 2 < self.targets.variance
        return self.targets.gamma.size >= max(free, _FEWEST_OFFSETS) and self.short > 0 and has_room

    def solve(self, start: Values | None) -> Values:
        """Return the parameters and the status. A replicate may `start` from its fit."""
        self._prepare()
        if start is None:
            rough = min((self._search(each, 1e-2) for each in self._guesses()), key=_cost)
            first = self._predict(self._decode(rough.x))[0]
        self._weigh(self.targets.covariance(self.cell, self._spectrum(start or first)))
        solution = self._search(self._encode(start or first), 1e-3)
        # Where the model misses the variogram or the slopes by more than sampling explains, that
        # part must not outvote the other.
        for _ in range(3):
            parts = np.split(solution.fun * self._inflation, [self.targets.gamma.size])
            wanted = np.concatenate([np.full(p.size, max(np.mean(p**2), 1) ** 0.5) for p in parts])
            self._inflation, before = wanted, self._inflation
            solution = self._search(solution.x, 1e-3 if start else 1e-7)
            if np.allclose(wanted, before, rtol=0.2):
                break
        count = len(self._lengths.free)
        ordered = np.append(self._lengths.coding.in_order(solution.x[:count]), solution.x[count:])
        values, gamma, _ = self._predict(self._decode(ordered))
        status = self._unresolved(values, solution)
        if "footprint" in self.own and values["footprint"] < 1.01 * NARROWEST * min(self.cell):
            values["footprint"] = 0.0
        return values | {
            "integral_scale": self.fitter.model(values).integral_scale,
            "correlation_misfit": np.mean(np.abs(gamma / self.targets.gamma - 1)),
            "status": int(status),
        }

    def _prepare(self) -> None:
        targets = self.targets
        distance = np.linalg.norm(targets.offsets * self.cell, axis=1)
        level = targets.gamma / targets.variance
        ends = distance.min(), distance.max()
        self._lengths = LeastSquares(
            self.fitter, Correlogram(distance, 1 - level, targets.pairs, level, *ends)
        )
        widest = min(self.family.widest, 0.99 * self.family.widest_with_moments)
        ranges = {"shape": (0, widest**2), "footprint": (NARROWEST, WIDEST[len(self.cell)])}
        own = np.reshape([ranges.get(name, (0, 1)) for name in self.own], (-1, 2))
        self._bounds = np.hstack([self._lengths.bounds, own.T])
        self._weigh(targets.rough_covariance(self.cell))

    def _weigh(self, covariance: np.ndarray) -> None:
        """Take the covariance of the logs of the semivariances, and from it that of the slopes."""
        targets, short = self.targets, slice(self.short)
        # Slopes are of fourth moments, whose errors grow fast with the tails.
        sizes = (targets.gamma / targets.variance / 2 * targets.kurtosis / 3)[short]
        of_slopes = _whitening(covariance[short, short]) / sizes
        self._whitening = linalg.block_diag(_whitening(covariance), of_slopes)

    def _spectrum(self, values: Values) -> np.ndarray:
        """Return that of a model on a periodic grid, laid out as by rfftn."""
        ndim, subordinator = len(self.cell), self._subordinator(values)
        periods = [_PERIOD[ndim]] * ndim
        spectrum = Lattice(self.fitter.model(values), self.cell, "xyz"[:ndim]).spectrum(periods)
        spectrum = np.maximum(spectrum, 0) + subordinator.moment_excess(2)
        profiles = Footprint(values["footprint"], self.cell).profiles
        spectrum *= np.abs(fft.rfftn(reduce(np.multiply.outer, profiles), periods)) ** 2
        return spectrum * (values["scale"] * subordinator.moment(1)) ** 2 + values["noise"] ** 2

    def _guesses(self) -> list[np.ndarray]:
        """Return the best of a coarse grid for each of a few footprints."""
        tries = {"shape": [0.04, 0.2], "noise": [0.05, 0.5]}
        widths = [0.45, 0.9, 1.8] if "footprint" in self.own else [0.0]
        lengths = self._lengths.best_guesses()[0]
        found = []
        for width in widths:
            grid = product(*(tries.get(name, [width]) for name in self.own))
            guesses = (np.clip([*lengths, *each], *self._bounds) for each in grid)
            found.append(min(guesses, key=lambda each: float(np.sum(self._residuals(each) ** 2))))
        return found

    def _search(self, guess: np.ndarray, tolerance: float) -> Any:
        if not guess.size:
            errors = self._residuals(guess)
            return OptimizeResult(x=guess, fun=errors, cost=0, status=1, jac=errors[:, None][:, :0])
        return least_squares(
            self._residuals,
            np.clip(guess, *self._bounds),
            bounds=tuple(self._bounds),
            x_scale="jac",
            ftol=tolerance,
            max_nfev=100,
        )

    def _units(self) -> dict[str, float]:
        return {"footprint": min(self.cell), "noise": float(self.targets.gamma.min()) ** 0.5}

    def _decode(self, unknowns: np.ndarray) -> dict[str, float]:
        lengths, own = np.split(unknowns, [len(self._lengths.free)])
        values, units = dict(zip(self.own, own.tolist(), strict=True)), self._units()
        for name, value in values.items():
            root = value if name == "footprint" else np.sqrt(value)
            values[name] = self.family.shape_at(root) if name == "shape" else root * units[name]
        return self._lengths.coding.decode(lengths) | values | dict(self.fixed)

    def _encode(self, values: Values) -> np.ndarray:
        units = self._units()
        own = {
            "shape": self.family.spread_at(values["shape"]) ** 2,
            "footprint": values["footprint"] / units["footprint"],
            "noise": (values["noise"] / units["noise"]) ** 2,
        }
        return np.append(self._lengths.coding.encode(values), [own[name] for name in self.own])

    def _subordinator(self, values: Values) -> Subordinator:
        is_limit = self.family.spread_at(values["shape"]) < 1e-4
        return Lognormal(2) if is_limit else self.family.with_shape(float(values["shape"]))

    def _predict(self, values: dict[str, float]) -> tuple[Values, np.ndarray, np.ndarray]:
        """Return the parameters with the scale and the variance, the variogram and the slopes."""
        subordinator = self._subordinator(values)
        blur, noise = Footprint(values["footprint"], self.cell), values["noise"] ** 2
        pairs = self._pairs(blur, self.fitter.model(values))
        excess, mean = subordinator.moment_excess(2), subordinator.moment(1)
        sill = max(self.targets.variance - noise, 1e-6 * noise) / pairs.variance(excess)
        sill = (values["scale"] * mean) ** 2 if "scale" in values else sill
        variance = sill * pairs.variance(excess) + noise
        gamma = sill * np.maximum(pairs.semivariance(excess), 1e-15) + noise
        sums, changes = (
            (sill / variance) ** 2 * pairs.fourth_cumulants(subordinator, sign, self.short)
            for sign in (1, -1)
        )
        # (S + D)^4 + (S - D)^4 is 16 times the sum of the two values' fourth powers.
        joint = (sums[0] - sums[1:] - changes[1:]) / 6
        slopes = joint / (sums[1:] + 2 * (4 - 2 * gamma[: self.short] / variance) ** 2)
        found = {"scale": np.sqrt(sill) / mean, "model_variance": variance}
        return found | values, gamma, slopes

    def _residuals(self, unknowns: np.ndarray) -> np.ndarray:
        _, gamma, slopes = self._predict(self._decode(unknowns))
        errors = np.append(np.log(gamma / self.targets.gamma), slopes - self.targets.slopes)
        return self._whitening @ errors / self._inflation

    def _unresolved(self, values: Values, solution: Any) -> Status:
        """Flag the parameters that are at a bound, or lost in the scatter."""
        count = len(self._lengths.free)
        normal = solution.jac.T @ solution.jac + 1e-8 * np.eye(solution.x.size)
        errors = np.sqrt(np.abs(np.diag(np.linalg.inv(normal))))
        own = dict(zip(self.own, solution.x[count:], strict=True))
        error = dict(zip(self.own, errors[count:], strict=True))
        is_highest = dict(zip(self.own, (solution.x > 0.99 * self._bounds[1])[count:], strict=True))
        status = Status.NOT_CONVERGED * bool(solution.status <= 0 or is_highest.get("shape"))
        if "shape" in own:
            status |= Status.GAUSSIAN_LIMIT * bool(own["shape"] < 1e-6)
            error["shape"] = np.sqrt(own["shape"] + error["shape"]) - np.sqrt(own["shape"])
        if "footprint" in own:
            is_pinned = is_highest["footprint"] or own["footprint"] < 1.01 * NARROWEST
            error["footprint"] = np.inf if is_pinned else error["footprint"] / own["footprint"]
        for name in self.own:
            status |= Status[f"{name.upper()}_UNRESOLVED"] * bool(error[name] > _LOOSE[name])
        if count:
            lengths = OptimizeResult(solution, x=solution.x[:count], jac=solution.jac[:, :count])
            status |= self._lengths.unresolved(values, lengths)
        return Status(status)


def _whitening(covariance: np.ndarray) -> np.ndarray:
    """Return the inverse square root of a covariance that rounding may have left indefinite."""
    sizes = np.sqrt(np.abs(np.diag(covariance)))
    values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    return vectors / np.sqrt(np.maximum(values, max(1e-6, -values[0]))) @ vectors.T / sizes


def _cost(solution: Any) -> float:
    return float(solution.cost)
