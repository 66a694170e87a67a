"""Finds out why an adaptive run is crawling: stiffness, or accuracy asked of mere rounding noise."""

import numpy as np

from compartmentc.solvers.run_state import RunState
from compartmentc.solvers.stepper import EPSILON

FIRST_REVIEW, LONGEST_UNREVIEWED = 500, 50_000
# A run with more steps than this still to go is looked into.
MANY_STEPS = 10_000
# Native code does this many operations in less time than SciPy takes for even a short stiff run.
_CHEAP_OPERATIONS = 2.5e8
_POWER_ITERATIONS = 12


def needs_stiff_solver(run: RunState, step: float, steps_to_go: float) -> bool:
    """One of SciPy's steps costs thousands of ours, and on a mildly stiff model it is no longer."""
    return steps_to_go * run.setup.step_operations > _CHEAP_OPERATIONS and is_held_back(run, step)


def is_held_back(run: RunState, step: float) -> bool:
    return step * fastest_rate(run) > 0.5


def fastest_rate(run: RunState) -> float:
    """The size of the Jacobian's largest eigenvalue, by power iteration on relative changes of the state."""
    t, y = run.c.t, run.y.copy()
    scale = np.abs(y) + run.w.floor[: len(y)] / run.c.rtol
    slope = run.slope(t, y)
    direction = np.random.default_rng(0).standard_normal(len(y)) * (y != 0)
    growth = []
    for _ in range(_POWER_ITERATIONS):
        length = np.abs(direction).max()
        if not 0 < length < np.inf:
            return 0.0
        growth.append(length)
        direction = (run.slope(t, y + 1e-7 * scale * direction / length) - slope) / (1e-7 * scale) * (y != 0)
    return float(np.exp(np.log(growth[_POWER_ITERATIONS // 2 :]).mean()))


def excuse_rounding_noise(run: RunState, step: float) -> bool:
    """A state that is the small difference of large terms has no relative accuracy to keep. Give it a floor."""
    c, y = run.c, run.y.copy()
    slope = run.slope(c.t, y)
    shakes = np.random.default_rng(0).integers(-4, 5, (4, len(y)))
    noise = np.max([np.abs(run.slope(c.t, y * (1 + EPSILON * shake)) - slope) for shake in shakes], axis=0)
    floor = run.w.floor[: c.states]
    wanted = np.minimum(0.1 * noise * c.span, 1e-13 * run.w.peak[: c.states].max())
    is_noise = (noise * step > 0.01 * (c.rtol * np.abs(y) + floor)) & (wanted > 2 * floor)
    floor[is_noise] = wanted[is_noise]
    return bool(is_noise.any())
