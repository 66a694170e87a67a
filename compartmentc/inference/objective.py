"""The cost of a point: minus its log-likelihood and log priors, with the slope and the curvature of that."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from compartmentc.inference.data import Data
from compartmentc.inference.families import FAMILIES
from compartmentc.inference.predictor import Predictor
from compartmentc.ir.expressions import Array

# Central differences err by step² from the curve and by noise/step from the solver, whose noise is well below `rtol`.
_LEAST_STEP, _STEP_POWER = 1e-5, 0.625

# Gives a number for each row of `z`.
Quantity = Callable[[Array], Array]


class Point(NamedTuple):
    """`information` is Fisher's, which needs only first derivatives and is never negative."""

    z: Array
    cost: float
    slope: Array
    information: Array

    @property
    def curvature(self) -> Array:
        """Toward a bound the cost flattens like exp(z), whose curvature is its slope."""
        extra = np.abs(self.slope) + 1e-12 * self.information.diagonal() + 1e-10
        curvature: Array = self.information + np.diag(extra)
        return curvature


class Objective:
    def __init__(self, predictor: Predictor, data: Data) -> None:
        self.predictor, self.unknowns, self.data = predictor, predictor.unknowns, data
        task, count = predictor.job.task, len(self.unknowns.each)
        self._step = _LEAST_STEP if task.dt else max(_LEAST_STEP, task.rtol**_STEP_POWER)
        self._offsets = self._step * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])

    def arguments(self, x: Array, is_rough: bool = False) -> list[list[Array]]:
        """For each series and argument, runs by observations."""
        pairs = zip(self.data.series, self.predictor(x, is_rough), strict=True)
        return [[each[:, series.rows] for each in found] for series, found in pairs]

    def log_densities(self, arguments: list[list[Array]]) -> list[Array]:
        pairs = zip(self.data.series, arguments, strict=True)
        return [FAMILIES[series.kind].log_density(series.values, *found) for series, found in pairs]

    def _costs(self, arguments: list[list[Array]], log_priors: Any) -> Array:
        costs = -log_priors - sum(each.sum(axis=1) for each in self.log_densities(arguments))
        return np.where(np.isfinite(costs), costs, np.inf)

    def costs(self, z: Array, is_rough: bool = False) -> Array:
        """A point whose run fails costs infinitely much."""
        x = self.unknowns.values_at(z)
        return self._costs(self.arguments(x, is_rough), self.unknowns.log_priors(x))

    def _slopes(self, values: Array) -> Array:
        """From values at the offsets. One side serves where the other has failed."""
        here, (ahead, behind) = values[0], values[1:].reshape(2, -1, *values.shape[1:])
        slopes: Array = (ahead - behind) / (2 * self._step)
        if np.isfinite(slopes).all():
            return slopes
        sided = np.where(np.isfinite(ahead), ahead - here, here - behind) / self._step
        return np.where(np.isfinite(slopes), slopes, np.where(np.isfinite(sided), sided, 0.0))

    def with_slope(self, quantity: Quantity, z: Array) -> tuple[float, Array]:
        values = quantity(z + self._offsets)
        return float(values[0]), self._slopes(values)

    def at(self, z: Array) -> Point:
        x = self.unknowns.values_at(z + self._offsets)
        arguments, log_priors = self.arguments(x), self.unknowns.log_priors(x)
        costs, information = self._costs(arguments, log_priors), np.zeros((len(z), len(z)))
        for series, found in zip(self.data.series, arguments, strict=True):
            for values, weights in FAMILIES[series.kind].measures(*found):
                slopes = self._slopes(values) * np.sqrt(weights[0] if np.ndim(weights) else weights)
                information += slopes @ slopes.T
        if self.unknowns.has_priors:
            bends = (2 * log_priors[0] - log_priors[1:].reshape(2, -1).sum(axis=0)) / self._step**2
            information += np.diag(np.where(bends > 0, bends, 0.0))
        if not (costs[0] < np.inf and np.isfinite(information).all()):
            return Point(z, np.inf, np.zeros(len(z)), np.eye(len(z)))
        return Point(z, float(costs[0]), self._slopes(costs), information)
