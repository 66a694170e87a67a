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
        return curvature_of(self.slope, self.information)


def curvature_of(slopes: Array, informations: Array) -> Array:
    """Toward a bound the cost flattens like exp(z), whose curvature is its slope."""
    extra = np.abs(slopes) + 1e-12 * informations.diagonal(0, -2, -1) + 1e-10
    curvature: Array = informations + extra[..., np.newaxis] * np.eye(slopes.shape[-1])
    return curvature


class Objective:
    def __init__(self, predictor: Predictor, data: Data) -> None:
        self.predictor, self.unknowns, self.data = predictor, predictor.unknowns, data
        task, count = predictor.job.task, len(self.unknowns.each)
        rtols = {False: task.rtol, True: predictor.rough_rtol}
        self._steps = {k: _LEAST_STEP if task.dt else max(_LEAST_STEP, rtol**_STEP_POWER) for k, rtol in rtols.items()}
        self._offsets = np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])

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
        return self._costs(self.arguments(x, is_rough), self.unknowns.log_priors_at(z))

    def with_slope(self, quantity: Quantity, z: Array) -> tuple[float, Array]:
        values = quantity(z + _LEAST_STEP * self._offsets)
        return float(values[0]), _slopes(values, _LEAST_STEP)

    def at_each(self, z: Array, is_rough: bool = False) -> tuple[Array, Array, Array]:
        """The costs, slopes and informations of points in rows, from one sweep."""
        step, (points, count) = self._steps[is_rough], z.shape
        x = self.unknowns.values_at((z + step * self._offsets[:, np.newaxis]).reshape(-1, count))
        arguments = self.arguments(x, is_rough)
        log_priors, prior_slopes, informations = self.unknowns.prior_terms(z)
        costs = self._costs(arguments, 0.0).reshape(-1, points)
        for series, found in zip(self.data.series, arguments, strict=True):
            for values, weights in FAMILIES[series.kind].measures(*found):
                slopes = _slopes(values.reshape(len(costs), points, -1), step)
                slopes *= np.sqrt(weights[:points] if np.ndim(weights) else weights)
                informations += slopes.transpose(1, 0, 2) @ slopes.transpose(1, 2, 0)
        slopes = _slopes(costs, step).T - prior_slopes
        costs[0] -= log_priors
        if (has_failed := ~np.isfinite(costs[0] + informations.sum(axis=(1, 2)))).any():
            costs[0, has_failed], slopes[has_failed], informations[has_failed] = np.inf, 0.0, np.eye(count)
        return costs[0], slopes, informations

    def at(self, z: Array) -> Point:
        costs, slopes, informations = self.at_each(z[np.newaxis])
        return Point(z, float(costs[0]), slopes[0], informations[0])


def _slopes(values: Array, step: float) -> Array:
    """From values at a point, ahead of it and behind it. One side serves where the other has failed."""
    here, (ahead, behind) = values[0], values[1:].reshape(2, -1, *values.shape[1:])
    slopes: Array = (ahead - behind) / (2 * step)
    if np.isfinite(slopes.sum()):
        return slopes
    sided = np.where(np.isfinite(ahead), ahead - here, here - behind) / step
    return np.where(np.isfinite(slopes), slopes, np.where(np.isfinite(sided), sided, 0.0))
