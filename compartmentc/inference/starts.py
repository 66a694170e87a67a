"""Chooses where descents begin, from runs alone, which cost far less than slopes."""

import numpy as np

from compartmentc.inference.objective import Objective
from compartmentc.ir.expressions import Array

# Standard deviations in `z`: from a guess that is nearly right to one that is out a thousandfold.
_WIDTHS, _FAR_WIDTHS = (0.5, 1.0, 2.0, 4.0), (5.0, 10.0)
_ENOUGH_ROUGH, _SCATTERED_FOR_EACH, _LEAST_APART = 0.2, 6, 0.7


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


def starting_points(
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
