"""Runs several methods on one grid, and measures each against a tight reference."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from compartmentc.diagnostics import Diagnostic, ModelWarning, OptionError, SimulationError
from compartmentc.ir.expressions import Array
from compartmentc.simulation.simulator import Simulator
from compartmentc.simulation.start import Start
from compartmentc.simulation.trajectory import Trajectory
from compartmentc.solvers.contract import Task

_USUAL_METHODS = ("euler", "rk2", "rk4", "ode45")
_REFERENCE_RTOL = 1e-12
# Errors below this share of the largest value are too near the reference's own to show an order.
_NOISE = 1e-10
_FEWEST_STEPS, _MOST_HALVINGS = 16, 10
# Implicit methods need their tolerance to solve each step, and two of them change their order as they go.
_WITHOUT_ORDER = ("solve_ivp:Radau", "solve_ivp:BDF", "solve_ivp:LSODA")
_DEFAULT_STEPS = 100


@dataclass(frozen=True)
class Score:
    """`error` is the largest in any compartment and row. `evaluations` counts the calls of the model's rates."""

    method: str
    error: float | None = None
    evaluations: int | None = None
    order: float | None = None
    failure: str | None = None


class Compared(NamedTuple):
    dt: float
    reference: Trajectory
    runs: dict[str, Trajectory]
    scores: list[Score]


def compare_methods(
    simulator: Simulator, start: Start, methods: str | Sequence[str] | None, options: Mapping[str, Any]
) -> Compared:
    options = {name: value for name, value in options.items() if value is not None}
    methods = [name.strip() for name in methods.split(",")] if isinstance(methods, str) else methods
    methods = _USUAL_METHODS if methods is None else methods
    if "method" in options or not methods:
        raise OptionError(Diagnostic("E501", "a comparison takes one or more `methods`", hint="like euler,rk4,ode45"))
    if "dt" not in options and "dt" not in dict(simulator.spec.system.settings):
        whole = simulator.plan({**options, "method": "auto"}).task
        options["dt"] = (whole.until - whole.start) / _DEFAULT_STEPS
    grid = simulator.plan({**options, "method": "euler"}).task
    tasks = {
        name: simulator.deterministic_plan({**options, "method": name}).task._replace(times=grid.times)
        for name in methods
    }
    reference = Trajectory(
        simulator, simulator.plan_for(grid._replace(method="auto", dt=0.0, rtol=_REFERENCE_RTOL, atol=None)), start
    )
    compared = Compared(grid.dt, reference, {}, [])
    for name, task in tasks.items():
        try:
            run = compared.runs[name] = Trajectory(simulator, simulator.plan_for(task), start)
        except SimulationError as error:
            compared.scores.append(Score(name, failure=error.diagnostics[0].message))
            continue
        compared.scores.append(
            Score(name, float(errors(run, reference).max()), run.evaluations, _order(task, reference, grid.dt))
        )
    return compared


def errors(run: Trajectory, reference: Trajectory) -> Array:
    """For each row, the largest in any state."""
    return np.asarray(np.abs(own_states(run) - own_states(reference)).max(axis=1))


def own_states(run: Trajectory) -> Array:
    """Without those that the solver adds for delays."""
    program = run.simulator.program
    return run.y[:, : program.place_of(program.system.states[-1].name).stop]


def _order(task: Task, reference: Trajectory, dt: float) -> float | None:
    """How fast the error falls as the step is halved, once that has settled. An adaptive step is held fixed for it."""
    if task.method in _WITHOUT_ORDER:
        return None
    simulator, span = reference.simulator, task.until - task.start
    found: list[float] = []
    orders: list[float] = []
    # On a fine grid a good method's error is mere rounding, so the halving starts from a longer step.
    longest = max(0, math.floor(math.log2(span / dt / _FEWEST_STEPS)))
    for step in (dt * 2.0**k for k in range(longest, longest - _MOST_HALVINGS, -1)):
        fixed = task._replace(dt=step) if task.dt else task._replace(forced_step=step, atol=1e100)
        try:
            with warnings.catch_warnings(action="ignore", category=ModelWarning):
                error = errors(Trajectory(simulator, simulator.plan_for(fixed), reference.start), reference).max()
        except SimulationError:
            found = []
            continue
        if error <= _NOISE * np.abs(own_states(reference)).max():
            break
        found.append(error)
        orders += [math.log2(found[-2] / error)] if len(found) > 1 else []
        if len(orders) > 1 and abs(orders[-1] - orders[-2]) < 0.05 < orders[-1] and step <= dt:
            break
    return orders[-1] if orders else None
