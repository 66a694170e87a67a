"""Does stochastic runs in short bursts, so that Ctrl-C works."""

from collections.abc import Callable

import numpy as np

from compartmentc.native.records import Array, Whole
from compartmentc.solvers.contract import Failure, Status, Task
from compartmentc.solvers.driver import failure_of, set_task
from compartmentc.solvers.engines import Kernel
from compartmentc.solvers.jumps.generator import attach_generator
from compartmentc.solvers.jumps.run import JumpRun
from compartmentc.solvers.run import EPSILON

MOST_EVENTS = 200_000_000
# Nodes computed in one burst, and the operations of plain Python that one of them is worth.
_NATIVE_BURST, _PYTHON_BURST, _OPERATIONS_FOR_A_NODE = 3_000_000, 3_000, 60
# A rate is 0 if it would undo fewer events than this in the whole run.
_NEGLIGIBLE_EVENTS = 1e-6
_OWN_CAUSES = (Status.BAD_RATE, Status.BELOW_ZERO, Status.TOO_MANY_EVENTS, Status.TOO_LARGE, Status.STALLED)


def set_jump_task(run: JumpRun, task: Task) -> np.random.SFC64:
    """Gives the run's generator, which must be kept for as long as the record is."""
    set_task(run, task)
    run.most_events, run.negligible = MOST_EVENTS, _NEGLIGIBLE_EVENTS / run.span
    run.shortest_window = max(1e-12 * run.span, 64 * EPSILON * max(abs(task.start), abs(task.until)))
    if graph := run.model.graph:
        run.attach(reader_starts=graph.readers.starts, readers=graph.readers.places)
        run.queue_ends[:] = graph.level_starts
    return attach_generator(run)


class JumpRuns:
    """The memory for a chunk of runs, which are done one after another."""

    def __init__(self, kernel: Kernel[JumpRun], task: Task) -> None:
        self._kernel, self._engine = kernel, task.engine
        self.run = run = kernel.python.layout.new()
        design, self._generator = run.model, set_jump_task(run, task)
        self._size_of_a_node = 1 + design.problem.operations // (20 * max(1, design.n_nodes, design.n_flows))

    def load(self, y0: Array, p: Array, seeds: Whole, rows: Array | None) -> tuple[Array, Array]:
        """`rows` are runs by columns by times. Gives the arrays that will hold the tracks and the shortfalls."""
        n_tracked, n_events = len(self.run.model.tracked), self.run.model.problem.events.number
        results = np.full((len(y0), self.run.model.n_results), np.inf)
        self.run.attach(all_y0=np.ascontiguousarray(y0), all_p=np.ascontiguousarray(p), seeds=seeds, results=results)
        self.run.attach(rows=np.empty(0) if rows is None else rows)
        tracks, shortfalls = np.split(results, [3 * n_tracked], axis=1)
        return tracks.reshape(len(y0), n_tracked, 3), shortfalls.reshape(len(y0), n_events, 4)

    def do(self, runs: range, report: Callable[[float], None]) -> None:
        """After a Failure, `run.first_run` is the run that failed."""
        run, kernel = self.run, self._kernel
        run.first_run, run.n_runs, run.is_loaded = runs.start, runs.stop, False
        while run.first_run < runs.stop:
            # Work that has taken a while is expected to take several times as long.
            engine = kernel.choose(self._engine, 3 * kernel.operations_in_python)
            burst = _NATIVE_BURST if engine is kernel.native else _PYTHON_BURST
            run.budget = budget = 1 + burst // self._size_of_a_node
            engine.entries[0](run)
            if engine is not kernel.native and not self._engine:
                kernel.operations_in_python += (budget - run.budget) * self._size_of_a_node * _OPERATIONS_FOR_A_NODE
            if run.status in _OWN_CAUSES:
                t = run.time_at_fault if run.status == Status.BAD_RATE else run.t
                raise Failure(
                    Status(run.status), t, run.y[: run.model.problem.n_states], run.at_fault, run.state_at_fault
                )
            if run.status >= Status.NOT_FINITE:
                raise failure_of(run)
            report(run.first_run + run.is_loaded * (run.t - run.start) / run.span)
