"""Looks for the best fit: scatters many rough runs, and descends from the best of them that lie apart."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from compartmentc.diagnostics.progress import Progress
from compartmentc.inference.descent import descend, polished
from compartmentc.inference.objective import Objective, Point
from compartmentc.ir.expressions import Array

# Standard deviations in `z`: from a guess that is nearly right to one that is out a thousandfold.
_WIDTHS, _NEAR_WIDTHS = (0.5, 1.0, 2.0, 4.0), (0.3, 0.6, 1.2)
_QUICK_POINTS, _SLOW_POINTS, _MOST_POINTS = 64, 6, 1024
_LEAST_APART, _SAME_COST, _ROUGHLY = 0.7, 0.01, 1e-4


class Found(NamedTuple):
    """`others` are the ends of all descents, and `times` how many of them were as good as the best."""

    best: Point
    has_converged: bool
    others: list[Point]
    times: int


def search(objective: Objective, starts: int | None) -> Found | None:
    """Unless `starts` is given, it goes on until enough descents agree. The search is the same every time."""
    count = len(objective.unknowns.guess)
    fewest, most = (starts, starts) if starts else (max(3, 2 * count - 1), 8 + 4 * count)
    ends: list[Point] = []
    times, best = 0, None

    def is_known(point: Point) -> bool:
        """Within a standard error of the best, it could only end there."""
        return best is not None and point.cost > best.cost > point.cost - 0.5 and _distance(best, point) < 1

    with Progress("searching") as progress:
        for z in _starts(objective, most):
            progress.update(len(ends) / most)
            end = descend(objective.at, z, _ROUGHLY, is_known)
            if end.cost == np.inf:
                continue
            ends.append(end)
            if best is None or end.cost < best.cost - _SAME_COST:
                best, times = end, 1
            elif is_known(end) or end.cost < best.cost + _SAME_COST:
                times += 1
            if len(ends) >= fewest and 2 * times > min(len(ends), 6):
                break
    return Found(*polished(objective, best), ends, times) if best else None


def _distance(centre: Point, other: Point) -> float:
    gap = other.z - centre.z
    return float(gap @ centre.information @ gap + gap @ gap)


def _starts(objective: Objective, most: int) -> Iterator[Array]:
    guess, random = objective.unknowns.guess, np.random.default_rng(0)
    is_quick = objective.predictor.is_quick
    count = max(4 * most if is_quick else most, len(guess) * (_QUICK_POINTS if is_quick else _SLOW_POINTS))
    count = min(count, max(_MOST_POINTS, 4 * most))

    def scattered(centres: Array, widths: tuple[float, ...]) -> Array:
        steps = np.resize(widths, count)[:, np.newaxis] * random.standard_normal((count, len(guess)))
        points: Array = centres[random.integers(len(centres), size=count)] + steps
        return points

    # The middle of a finite range is worth a look too, wherever the guess is.
    middle = np.where([np.isfinite(each.belief[:2]).all() for each in objective.unknowns.each], 0.0, guess)
    z = np.vstack([guess, scattered(np.array([guess, middle]), _WIDTHS if is_quick else _WIDTHS[:3])])
    costs = objective.costs(z, is_rough=True)
    is_rough = bool(np.isfinite(costs).sum() > len(guess))
    if not is_rough:
        # The model itself is stiff or long, and not just the wild guesses.
        count = max(most, _SLOW_POINTS * len(guess))
        z = z[: count + 1]
        costs = objective.costs(z)
    for widths in (_WIDTHS, _NEAR_WIDTHS) if is_quick and is_rough else (_NEAR_WIDTHS,):
        more = scattered(z[_best_apart(z, costs, 4) or [0]], widths)
        z, costs = np.vstack([z, more]), np.append(costs, objective.costs(more, is_rough))
    first, *others = z[_best_apart(z, costs, most) or [0]]
    yield from [first, guess, *others][:most]


def _best_apart(z: Array, costs: Array, count: int) -> list[int]:
    costs, chosen = costs.copy(), list[int]()
    while len(chosen) < count and costs[k := int(costs.argmin())] < np.inf:
        chosen.append(k)
        costs[np.abs(z - z[k]).max(axis=1) < _LEAST_APART] = np.inf
    return chosen
