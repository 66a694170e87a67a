"""Does stochastic runs in short bursts, so that Ctrl-C works, and fires the spec's events between them."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from compartmentc.solvers import kernel
from compartmentc.solvers.contract import Cause, Failure
from compartmentc.solvers.driver import step_failure
from compartmentc.solvers.events import Events
from compartmentc.solvers.grid import grid_terms
from compartmentc.solvers.jumps import record
from compartmentc.solvers.jumps.engines import JumpEngines
from compartmentc.solvers.jumps.generator import attach_generator
from compartmentc.solvers.jumps.kernel import advance_runs
from compartmentc.solvers.jumps.outputs import TRACK_SIZE
from compartmentc.solvers.jumps.record import DRAWS, FINISHED, Jumps
from compartmentc.solvers.run_state import RunState, Setup
from compartmentc.solvers.stepper import EPSILON
from compartmentc.solvers.workspace import ARRIVED, CROSSED, PAUSED, Array

MOST_EVENTS = 200_000_000
_MOST_WINDOWS = 10_000_000
# Nodes computed in one burst.
_NATIVE_BURST, _PYTHON_BURST = 3_000_000, 3_000
# A rate is 0 if it would undo fewer events than this in the whole run.
_NEGLIGIBLE_EVENTS = 1e-6
_CAUSES = {
    record.BAD_RATE: Cause.BAD_RATE,
    record.BELOW_ZERO: Cause.BELOW_ZERO,
    record.TOO_MANY_EVENTS: Cause.TOO_MANY_EVENTS,
    record.TOO_LARGE: Cause.TOO_LARGE,
    record.STALLED: Cause.STALLED,
}


class JumpRuns(RunState):
    """The memory for a chunk of runs, which are done one after another. `rows` are runs by columns by times."""

    def __init__(
        self, engines: JumpEngines, setup: Setup, tallied: tuple[int, ...], tracked: list[tuple[int, ...]]
    ) -> None:
        problem, task = setup.problem, setup.task
        super().__init__(setup, np.zeros(0), np.zeros(0), np.zeros((0, 3)), log_capacity=1)
        self._engines, c = engines, self.c
        c.rows, c.watched, c.frozen, c.longest_step = 0, 0, problem.populations, np.inf
        self.j = j = Jumps(
            is_tau=engines.graph is None,
            conditions=problem.watched[0],
            tallies=len(tallied),
            most_events=MOST_EVENTS,
            most_windows=_MOST_WINDOWS,
            start=task.start,
            until=task.until,
            negligible=_NEGLIGIBLE_EVENTS / c.span,
            shortest=max(1e-12 * c.span, 64 * EPSILON * max(abs(task.start), abs(task.until))),
        )
        engines.network.load(j, tracked)
        if engines.graph:
            engines.graph.load(j, c.states)
        else:
            c.grid_origin, c.grid_step, c.grid_divisor = grid_terms(task.start, task.dt)
        draws = np.zeros(2 * DRAWS)
        j.hold(y=self.y, p=self.w.p, rates=np.zeros(problem.work_size), draws=draws, picks=draws[DRAWS:])
        j.hold(answer=np.zeros(2), truths=np.zeros(j.conditions), watched=np.zeros(c.watch_size))
        j.hold(tallied=tallied, tracks=np.zeros(TRACK_SIZE * len(tracked)))
        j.derivatives, j.watch = problem.derivatives, problem.watch
        j.advance = lambda c: kernel.advance(c, self.w)
        self.random = attach_generator(j)
        self._operations_in_a_node = 1 + problem.operations // (20 * max(1, j.nodes, j.flows))

    def load(self, y0: Array, p: Array, seeds: Array, rows: Array | None, summary: Array) -> None:
        self.j.row_count = 0 if rows is None else rows.shape[-1]
        self.j.hold(starts_y=y0, starts_p=p, seeds=seeds, rows=() if rows is None else rows, summary=summary)

    def watched(self, t: float, y: Array) -> Array:
        self.w.watch(np.float64(t), y, self.w.p, self.w.work, out := np.empty(self.c.watch_size))
        return out

    def do(self, runs: range, stops: Array, events: Events | None, report: Callable[[float], None]) -> None:
        """Only runs without events come several at a time. After a Failure, `j.run` is the run that failed."""
        j, c, until = self.j, self.c, self.j.until
        self.replace_stops(stops)
        j.run, j.stop_run, j.has_begun, j.first_halt = runs.start, runs.stop, False, j.start if events else until
        with np.errstate(all="ignore"):
            while (status := self._burst()) != FINISHED:
                if events and status in (ARRIVED, CROSSED):
                    events.settle(self)
                    c.is_last_leg, c.halt = c.t >= until, min(until, events.next_halt(self))
                    j.is_settled, j.window_end = True, c.t
                elif status in _CAUSES:
                    t = j.time_at_fault if status == record.BAD_RATE else c.t
                    raise Failure(_CAUSES[status], t, self.y, j.flow_at_fault, j.state_at_fault)
                elif status != PAUSED:
                    raise step_failure(self, status)
                report(j.run + (c.t - j.start) / c.span)

    def _burst(self) -> int:
        j, native = self.j, self._engines.choose(self.setup.task.engine)
        j.budget = 1 + (_NATIVE_BURST if native else _PYTHON_BURST) // self._operations_in_a_node
        if not native:
            started = perf_counter()
            status = advance_runs(j, self.c, self.w)
            self._engines.seconds_in_python += perf_counter() - started
            return status
        if not self.native:
            self.use(native.model)
            for name, address in native.addresses.items():
                setattr(j, f"{name}_at", address)
        return int(native.advance_runs(j, self.c))
