"""Many runs that advance together, and whose states can be read, set and reordered on the way, as in dust2.

A sweep is the case that goes to the end at once, where `Solver.solve_batch` uses one record for block after block.
"""

import math
from typing import Any

import numpy as np

from compartmentc.diagnostics.progress import stop_if_asked
from compartmentc.native.records import Array, Whole
from compartmentc.solvers.contract import Status, Task
from compartmentc.solvers.driver import set_task
from compartmentc.solvers.engines import NATIVE_BURST, Kernel
from compartmentc.solvers.history import make_room
from compartmentc.solvers.jumps.driver import set_jump_task
from compartmentc.solvers.jumps.network import JumpDesign
from compartmentc.solvers.kernel import n_results

# These stay with the place, and not with the run that is moved there, so that two copies of a run go their own ways.
_OF_THE_PLACE = ("index", "waits", "picks", "n_drawn", "stream", "spare", "has_spare")


class Ensemble:
    """Each run owns its parameters, step size, event state and, given `seeds`, its random stream.

    The kernel is that of a batch without rows. A run that fails stays where it failed, and `status` says why.
    """

    def __init__(self, kernel: Kernel[Any], task: Task, y0: Array, p: Array, seeds: Whole | None = None) -> None:
        self._design, self._n_runs, self._engine = kernel.design, len(y0), kernel.choose(task.engine, math.inf)
        self._layout = layout = self._engine.layout
        self._blocks = [layout.new() for _ in range(0, len(y0), layout.lanes)]
        self._generators = [(set_task if seeds is None else set_jump_task)(block, task) for block in self._blocks]
        width = self._design.n_results if isinstance(self._design, JumpDesign) else n_results(self._design)
        arrays = {
            "all_y0": np.array(y0, order="C"),
            "all_p": np.array(p, order="C"),
            "results": np.empty((len(y0), width)),
        }
        for k, block in enumerate(self._blocks):
            block.attach(**arrays, **({} if seeds is None else {"seeds": np.ascontiguousarray(seeds)}))
            block.first_run, block.n_runs = k * layout.lanes, min((k + 1) * layout.lanes, len(y0))
        self.run_to_time(task.start)

    def run_to_time(self, t: float) -> None:
        """No further than the end of the task. The events that are due at `t` have then fired."""
        for block in self._blocks:
            status = self._layout.own(block, "status").view(np.int64)
            status[status == Status.PAUSED] = Status.RESUMED
            block.pause_at, block.budget = t, 0
            while block.budget <= 0 and block.first_run < block.n_runs:
                stop_if_asked()
                block.budget = 1 + int(NATIVE_BURST / self._design.step_operations)
                self._engine.entries[0](block)

    def _read(self, name: str | None) -> Array:
        """Runs by elements."""
        return np.hstack([self._layout.own(block, name) for block in self._blocks]).T[: self._n_runs]

    def _write(self, name: str | None, values: Array) -> None:
        lanes = self._layout.lanes
        # A lane past the last run is a copy of it.
        padded = values[np.minimum(np.arange(len(self._blocks) * lanes), self._n_runs - 1)]
        for k, block in enumerate(self._blocks):
            self._layout.own(block, name)[: values.shape[1]] = padded[k * lanes : (k + 1) * lanes].T

    @property
    def status(self) -> list[Status]:
        return [Status(each) for each in self._read("status")[:, 0].copy().view(np.int64)]

    def state(self) -> Array:
        """Runs by states, and then by the flows that a deterministic kernel has integrated."""
        return self._read("y")[:, : self._design.n_columns]

    def set_state(self, state: Array) -> None:
        """A condition that this makes true fires when the runs go on."""
        self._write("y", np.asarray(state, dtype=float))

    def reorder(self, sources: Whole) -> None:
        """Run k becomes a copy of run `sources[k]`, as when particles are resampled."""
        kept = {name: self._read(name) for name in _OF_THE_PLACE if name in self._layout.fields}
        self._write(None, self._read(None)[sources])
        for name, values in kept.items():
            self._write(name, values)
        if self._design.problem.delays:
            self._reorder_histories(sources)
        for k, block in enumerate(self._blocks):
            block.first_run, block.is_loaded = k * self._layout.lanes, True

    def _reorder_histories(self, sources: Whole) -> None:
        lanes, capacity = self._layout.lanes, max(block.capacity << block.needs_room for block in self._blocks)
        for block in self._blocks:
            while block.capacity < capacity:
                make_room(block)
        histories = np.concatenate([block.history.reshape(lanes, -1) for block in self._blocks])
        padded = np.asarray(sources)[np.minimum(np.arange(len(histories)), self._n_runs - 1)]
        for k, block in enumerate(self._blocks):
            block.history[:] = histories[padded[k * lanes : (k + 1) * lanes]].ravel()
