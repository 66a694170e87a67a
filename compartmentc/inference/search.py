"""Looks for the best fit: many rough descents go side by side, and SciPy finishes the best valleys that they find."""

from typing import NamedTuple

import numpy as np

from compartmentc.inference.descent import descend, polished
from compartmentc.inference.families import FAMILIES
from compartmentc.inference.objective import Objective, Point, curvature_of
from compartmentc.inference.progress import FitProgress
from compartmentc.ir.expressions import Array

# Standard deviations in `z`: from a guess that is nearly right to one that is out a thousandfold.
_WIDTHS, _FAR_WIDTHS = (0.5, 1.0, 2.0, 4.0), (5.0, 10.0)
_ENOUGH_ROUGH, _POOR_SCATTER, _PLAIN = 0.2, 10.0, 1e-3
_MOST_STARTS, _SCATTERED_FOR_EACH, _LEAST_APART = 128, 6, 0.7
_NEAR = 0.02
_MOST_STEPS, _MOST_ROUNDS, _MOST_VALLEYS = 40, 3, 8
# Differences in log-likelihood.
_TIED, _SAME, _WORTH_FINISHING, _ROUGHLY = 1e-5, 0.1, 6.0, 0.02


class Found(NamedTuple):
    """`others` are the bottoms of other valleys. `times` of the `starts` ended as well as the best."""

    best: Point
    has_converged: bool
    others: list[Point]
    times: int
    starts: int


def search(objective: Objective, starts: int | None) -> Found | None:
    """It is the same every time. Unless `starts` is given, it looks again if the best fit is poor or was found once."""
    guess, random = objective.unknowns.guess, np.random.default_rng(0)
    count = starts or min(
        _MOST_STARTS, max(8, 3 * len(guess) ** 2) if objective.predictor.is_quick else 4 + 2 * len(guess)
    )
    # The middle of a finite range is worth a look too, wherever the guess is.
    centres = np.array([guess, np.where([np.isfinite(e.belief[:2]).all() for e in objective.unknowns.each], 0, guess)])
    valleys: list[Point] = []
    ends: list[Point] = []
    with FitProgress("searching") as progress:
        for number in range(1 if starts else _MOST_ROUNDS):
            z, is_rough = _starts(objective, centres, count, 1 + (number == 1), random)
            found = _descend_together(objective, z, is_rough, progress)
            valleys = _finished(objective, found, valleys)
            ends = sorted(ends + found, key=lambda end: end.cost)
            times = sum(end.cost < ends[0].cost + _SAME or np.abs(end.z - ends[0].z).max() < _NEAR for end in ends)
            if times > 1 and (number or not (valleys and _is_poor(objective, valleys[0]))):
                break
            centres = np.array([valleys[0].z if valleys else guess, guess])
    if not valleys:
        return None
    # Of equal fits, as when two rates can change places, the one nearest the guess was meant.
    ties = [each for each in valleys if each.cost < valleys[0].cost + _TIED]
    best = min(ties, key=lambda each: np.abs(each.z - guess).sum())
    return Found(*polished(objective, best), [each for each in valleys if each is not best], times, len(ends))


def _is_poor(objective: Objective, point: Point) -> bool:
    """Many descents can agree on a plain, or on a fit that is no fit."""
    arguments = objective.arguments(objective.unknowns.values_at(point.z[np.newaxis]))
    pairs = zip(objective.data.series, arguments, strict=True)
    scatter = max((FAMILIES[series.kind].residuals(series.values, *found) ** 2).mean() for series, found in pairs)
    return bool(scatter > _POOR_SCATTER or point.information.diagonal().min() < _PLAIN)


def _scattered(objective: Objective, centres: Array, count: int, widths: Array, random: np.random.Generator) -> Array:
    """The first centre comes first."""
    steps = np.resize(widths, count)[:, np.newaxis] * random.standard_normal((count, centres.shape[1]))
    z = centres[random.integers(len(centres), size=count)] + steps
    predictor, task = objective.predictor, objective.predictor.job.task
    for k, each in enumerate(objective.unknowns.each):
        if predictor.simulator.timing.depends_on([each.target.name]):
            # It may be the time of an event, which the data can tell only if it falls among them.
            low, high = max(each.belief.low, task.start), min(each.belief.high, task.until)
            for row in random.permutation(count)[: count // 2] if low < high else ():
                z[row, k] = each.z_near(random.uniform(low, high))
    return np.vstack([centres[0], z])


def _starts(
    objective: Objective, centres: Array, count: int, stretch: float, random: np.random.Generator
) -> tuple[Array, bool]:
    """The guess, and points that fit better than most. The very best alone would all lie in the widest valley."""
    predictor = objective.predictor
    widths = stretch * np.array(_WIDTHS) if predictor.is_quick else np.array(_WIDTHS[:3])
    scattered = count * (_SCATTERED_FOR_EACH if predictor.is_quick else 2)
    z = _scattered(objective, centres, scattered, widths, random)
    costs = objective.costs(z, is_rough=True)
    if predictor.is_quick and np.isfinite(costs).mean() <= _ENOUGH_ROUGH:
        # The guess may be stiff only because it is far out, like 0.5 for the beta of `beta*S*I` in a large town.
        far = _scattered(objective, centres, 4 * scattered, np.array(_FAR_WIDTHS), random)
        far_costs = objective.costs(far, is_rough=True)
        if far_costs.min() < objective.costs(z[:1])[0]:
            z = _scattered(objective, far[[far_costs.argmin()]], scattered, widths, random)
            costs = objective.costs(z, is_rough=True)
    is_rough = predictor.drops_stiff = bool(np.isfinite(costs).mean() > _ENOUGH_ROUGH)
    if not is_rough:
        # The model itself is stiff or long.
        count = min(count, 4 + 2 * z.shape[1])
        z = z[np.argsort(costs, kind="stable")[: 3 * count]]
        costs = objective.costs(z)
    chosen, k = list[int](), 0 if costs[0] < np.inf else int(costs.argmin())
    while len(chosen) < count and costs[k] < np.inf:
        chosen.append(k)
        costs[np.abs(z - z[k]).max(axis=1) < _LEAST_APART] = np.inf
        k = int(costs.argmin())
    return z[chosen], is_rough


def _descend_together(objective: Objective, z: Array, is_rough: bool, progress: FitProgress) -> list[Point]:
    """Fisher's scoring, with each step one sweep. Gives the end that each was bound for, best first."""
    if not len(z):
        return []
    costs, slopes, informations = objective.at_each(z, is_rough)
    reach, is_going, leader = np.full(len(z), 2.0), costs < np.inf, np.arange(len(z))
    for count in range(_MOST_STEPS):
        progress.update(max(count / _MOST_STEPS, 1 - is_going.mean()))
        steps = -np.linalg.solve(curvature_of(slopes, informations), slopes[..., np.newaxis])[..., 0]
        gains, best = -0.5 * (steps * slopes).sum(axis=1), costs.argmin()
        gaps = z - z[best]
        joins = is_going & (costs > costs[best]) & (np.abs(gaps).max(axis=1) < 0.3)
        # Where the best point's own parabola explains the cost, a descent is in its valley.
        rises = 0.5 * ((gaps @ informations[best]) * gaps).sum(axis=1)
        joins &= (costs - costs[best] > 0.5 * rises) & (gains[best] < 1)
        leader[joins] = best
        is_going &= ~joins & (gains > _ROUGHLY) & (reach > 1e-4) & (costs - 30 * gains < costs[best] + 30)
        if not len(going := np.flatnonzero(is_going)):
            break
        lengths = np.abs(steps[going]).max(axis=1)
        trials = z[going] + steps[going] * np.minimum(1, reach[going] / lengths)[:, np.newaxis]
        found = objective.at_each(trials, is_rough)
        is_better = found[0] < costs[going]
        reach[going] = np.where(is_better, np.minimum(3 * reach[going], 2.0), 0.3 * np.minimum(lengths, reach[going]))
        for kept, new in zip((z, costs, slopes, informations), (trials, *found), strict=True):
            kept[going[is_better]] = new[is_better]
    while (leader != leader[leader]).any():
        leader = leader[leader]
    ends = [Point(z[k], costs[k], slopes[k], informations[k]) for k in leader if costs[k] < np.inf]
    return sorted(ends, key=lambda end: end.cost)


def lie_apart(one: Point, other: Point) -> bool:
    gap = other.z - one.z
    return bool(gap @ one.information @ gap + gap @ gap > 2 and np.abs(gap).max() > 1e-3)


def _finished(objective: Objective, ends: list[Point], known: list[Point]) -> list[Point]:
    """The bottoms of the valleys, best first. A rough cost is in doubt by as much as it differs from the true one."""
    valleys, begun, doubt = list(known), list[Point](), 0.0
    for end in ends:
        if len(begun) == _MOST_VALLEYS or end.cost > ends[0].cost + _WORTH_FINISHING + doubt:
            break
        if all(lie_apart(each, end) for each in (*begun, *valleys)):
            begun.append(end)
            bottom = descend(objective.at, end.z)
            doubt = max(doubt, abs(bottom.cost - end.cost))
            if bottom.cost < np.inf:
                valleys.append(bottom)
    return sorted(valleys, key=lambda each: each.cost)
