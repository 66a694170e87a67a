"""The memory of one run, and the calls that work on it through either engine."""

from functools import cached_property
from time import perf_counter

import numpy as np

from compartmentc.solvers import kernel
from compartmentc.solvers.contract import Problem, Steps, Task
from compartmentc.solvers.engines import Native, callable_at
from compartmentc.solvers.grid import grid_terms
from compartmentc.solvers.tableaux import TABLEAUX
from compartmentc.solvers.workspace import (
    LOG_HEADER,
    MOST_TERMS,
    Array,
    Control,
    Workspace,
    address_of,
    aligned_copy,
    carve,
    new_arena,
)

_LEAST_WATCHED_STEPS = 100
_LOG_NUMBERS = 1_000_000
_NO_LOG = np.empty((0, 0))


class Setup:
    """What all runs of one task share, so that starting one more takes microseconds."""

    def __init__(self, problem: Problem, task: Task) -> None:
        self.problem, self.task = problem, task
        tableau = TABLEAUX.get(task.method, TABLEAUX["rk45"])
        self.method = "rk45" if task.method == "auto" else task.method
        self.is_adaptive = bool(tableau.error)
        self.degree = len(tableau.dense[0])
        c = Control(
            states=problem.states,
            width=problem.states + len(task.tallied),
            populations=problem.populations,
            parameters=problem.parameters,
            work_size=problem.work_size,
            watch_size=sum(problem.watched),
            # A fixed step is the textbook formula, so it is not cut where a rate switches.
            watched=sum(problem.watched if self.is_adaptive and task.floors is None else problem.watched[:2]),
            stages=len(tableau.nodes),
            degree=self.degree,
            most_degree=self.degree if task.method in TABLEAUX else MOST_TERMS,
            rows=len(task.times),
            is_adaptive=self.is_adaptive,
            is_relative=self.is_adaptive and task.atol is None,
            is_last_leg=True,
            is_restart=True,
            stop=1,
            rtol=task.rtol,
            atol=task.atol or 0.0,
            span=task.until - task.start,
            t=task.start,
            halt=task.until,
            times=address_of(task.times),
        )
        # States that are easy to follow allow steps far too long to follow a condition on them.
        has_conditions = c.watched or task.floors is not None
        c.longest_step = min(task.forced_step or np.inf, c.span / _LEAST_WATCHED_STEPS if has_conditions else np.inf)
        c.h = task.forced_step
        if not self.is_adaptive:
            c.grid_origin, c.grid_step, c.grid_divisor = grid_terms(task.start, task.dt)
        c.log_width = LOG_HEADER + (1 + c.most_degree) * c.states
        self.log_capacity = max(1, _LOG_NUMBERS // c.log_width)
        self.control = c
        self.arena = new_arena(c)
        w = carve(c, self.arena, task.times, _NO_LOG, _NO_LOG, _NO_LOG, None, None)
        for row, values in enumerate((*tableau.coupling, tableau.weights, tableau.nodes, tableau.error)):
            w.tableau[row, : len(values)] = values
        w.dense[: self.degree, : c.stages] = np.transpose(tableau.dense)
        w.tallied[c.states : c.width] = task.tallied
        w.floor[: problem.states] = 0.0 if task.floors is None else task.floors
        # Operations in one step, and what plain Python takes for them and for the rows.
        self.step_operations = c.stages * (problem.operations + c.width * (c.stages + 4) + 40)
        self.step_seconds = 1.5e-7 * self.step_operations
        self.row_seconds = 1e-6 * c.rows * (c.width + 1) * (1 + self.is_adaptive)
        self.expected_steps = 100 if self.is_adaptive else c.span / task.dt


class RunState:
    def __init__(self, setup: Setup, y0: Array, p: Array, stops: Array, log_capacity: int = 0) -> None:
        self.setup = setup
        self.c = c = Control.from_buffer_copy(setup.control)
        self.native: Native | None = None
        self.seconds_in_python = 0.0  # only what native code would save
        self._arena = arena = aligned_copy(setup.arena)
        arena[: len(y0)] = y0
        arena[c.p : c.p + len(p)] = p
        self.out = np.empty((c.rows, c.width))
        self._log = _NO_LOG
        if log_capacity:
            c.log_capacity = log_capacity
            self._log = np.empty((c.log_capacity, c.log_width))
            c.log = address_of(self._log)
        self._stops = stops
        c.arena, c.out, c.stops, c.stop_count = address_of(arena), address_of(self.out), address_of(stops), len(stops)

    @cached_property
    def w(self) -> Workspace:
        """The arrays by name. A plain native run never needs them."""
        native, problem = self.native, self.setup.problem
        functions = (
            (callable_at(native.derivatives), callable_at(native.watch))
            if native
            else (problem.derivatives, problem.watch)
        )
        return carve(self.c, self._arena, self.setup.task.times, self._stops, self.out, self._log, *functions)

    @property
    def y(self) -> Array:
        return self._arena[: self.c.states]

    def use(self, native: Native) -> None:
        self.native = native
        self.c.derivatives, self.c.watch = native.derivatives, native.watch
        self.__dict__.pop("w", None)

    def replace_stops(self, stops: Array) -> None:
        self._stops = stops
        self.c.stops, self.c.stop_count, self.c.stop = address_of(stops), len(stops), 1
        self.__dict__.pop("w", None)

    def advance(self) -> int:
        if self.native:
            return self.native.advance(self.c)
        started = perf_counter()
        with np.errstate(all="ignore"):
            status = kernel.advance(self.c, self.w)
        self.seconds_in_python += perf_counter() - started
        return status

    def between_breaks(self, t: float) -> np.float64:
        return np.float64(min(max(t, self.c.earliest), self.c.latest))

    def slope(self, t: float, y: Array) -> Array:
        """The derivatives. The rates are then in `w.work`."""
        w, out, started = self.w, np.empty(self.c.states), perf_counter()
        w.derivatives(self.between_breaks(t), np.array(y), w.p, w.work, out)
        self.c.evaluations += 1
        self.seconds_in_python += 0.0 if self.native else perf_counter() - started
        return out

    def watched(self, t: float, y: Array) -> Array:
        w, out = self.w, np.empty(self.c.watch_size)
        w.watch(np.float64(t), y, w.p, w.work, out)
        return np.nan_to_num(out[: self.c.watched]) if np.isnan(out).any() else out[: self.c.watched]

    def take_log(self) -> Steps:
        c = self.c
        entries, c.logged = self._log[: c.logged].copy(), 0
        rest = entries[:, LOG_HEADER:].reshape(len(entries), 1 + c.most_degree, c.states)
        return Steps(entries[:, 0], entries[:, 1], entries[:, 2], rest[:, 0], rest[:, 1:])
