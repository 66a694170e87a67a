"""Does a chunk of a sweep's deterministic runs, side by side in the lanes of the processor's vectors."""

import threading
from collections.abc import Sequence

import numpy as np

from compartmentc.diagnostics.progress import stop_if_asked
from compartmentc.ir.expressions import Array
from compartmentc.simulation.kernels import Outputs, Tier
from compartmentc.simulation.plan import STALLS, Plan
from compartmentc.simulation.simulator import no_native_code
from compartmentc.simulation.start import Setting, Start
from compartmentc.simulation.trajectory import Trajectory
from compartmentc.solvers.contract import Status
from compartmentc.solvers.driver import NO_LIMIT
from compartmentc.solvers.engines import NoNativeCode
from compartmentc.solvers.kernel import FIRST_OBSERVED, STATUS, WARNINGS, n_results, n_stall_numbers
from compartmentc.sweeps.job import STATISTICS, Job, Part

# Rough seconds for an operation in native code with one lane and in plain Python, and for a step of SciPy's.
_SECONDS_NATIVE, _SECONDS_IN_PYTHON, _SECONDS_WITH_SCIPY = 1e-10, 1.5e-7, 0.03


class Worker:
    """Threads share one. No choice here depends on the size of a chunk, so neither does a run's answer."""

    def __init__(self, job: Job, max_steps: int = NO_LIMIT) -> None:
        self.job, self.max_steps, self._turn = job, max_steps, threading.Lock()
        self.runs_done = 0  # only those that were run alone, since the others are quick
        self._from_rows = [k for k, each in enumerate(job.summarised) if each.tallies]
        self._observed = [k for k, each in enumerate(job.summarised) if not each.tallies]
        self._has_rows = job.gives_rows or job.needs_rows_for(self._from_rows)
        outputs = Outputs(tuple(job.summarised[k].expr for k in self._observed), is_batch=True, has_rows=self._has_rows)
        if max_steps == NO_LIMIT:
            self._plan = job.plan.variant(job.tallied, outputs, is_for_sweep=True)
        else:
            self._plan = Plan(job.simulator.kernels, job.task, (), outputs, max_steps, is_for_sweep=True)
        solver = self._plan.solver(self._plan.tier)
        try:
            engine = solver.kernel.python if solver.design.scipy else solver.batch_engine
        except NoNativeCode as error:
            raise no_native_code(error) from None
        self.is_quick, self.side_by_side = engine.name == "native", engine.layout.lanes
        # A run that is repeated alone must have the very same numbers, or a slight warning might not come again.
        alone = job.task._replace(engine="native") if self.is_quick else job.task
        self._alone = Plan(job.simulator.kernels, alone, is_for_sweep=True)
        seconds = _SECONDS_NATIVE / self.side_by_side if self.is_quick else _SECONDS_IN_PYTHON
        self.seconds_for_a_run = _SECONDS_WITH_SCIPY if solver.design.scipy else seconds * solver.expected_operations

    def __call__(self, first: int, stop: int, settings: Sequence[Setting], rows: Array | None = None) -> Part:
        part, starts = self.job.begin(first, stop, settings, rows, self._has_rows)
        results = self._run_in_batches(part, starts)
        is_done, kinds = results[:, STATUS] == Status.DONE, results[:, WARNINGS]
        assert part.summary is not None
        observed = results[:, FIRST_OBSERVED : FIRST_OBSERVED + len(STATISTICS) * len(self._observed)]
        part.summary[:, self._observed] = observed.reshape(len(results), -1, len(STATISTICS))
        # A run alone has the words for a failure or a warning. One speaks for all whose warnings are of one kind.
        for k in np.flatnonzero(~is_done | (kinds < 0)).tolist():
            self._run_alone(part, starts, k, is_done[k])
        for kind in np.unique(kinds[is_done & (kinds > 0)]) if kinds.any() else ():
            alike = np.flatnonzero(is_done & (kinds == kind))
            self._run_alone(part, starts, int(alike[0]), True, len(alike))
        part.fallback = part.fallback or self._plan.solver(self._plan.tier).kernel.refusal
        return self.job.finish(part, starts, self._from_rows)

    def rows_of(self, runs: int, settings: Sequence[Setting], drops_slow: bool) -> tuple[Array, Array, int]:
        """The rows and the parameters alone, for a caller that has no use for warnings or causes.

        Runs that stall are dropped, and with `drops_slow` those that turn to SciPy. Their count comes last.
        """
        part, starts = self.job.begin(0, runs, settings, None, True)
        assert part.rows is not None
        status, dropped = self._run_in_batches(part, starts)[:, STATUS], 0
        for k in np.flatnonzero(status != Status.DONE).tolist():
            part.rows[k] = np.nan
            if status[k] in STALLS or (status[k] == Status.NEEDS_STEP and drops_slow and self.is_quick):
                dropped += 1
            elif status[k] == Status.NEEDS_STEP:
                self._run_alone(part, starts, k, False)
        if part.failures:
            part.rows[list(part.failures)] = np.nan
        return part.rows, starts.p, dropped

    def _run_in_batches(self, part: Part, starts: Start) -> Array:
        """Gives the kernel's results for each run. One that has failed already has the status NEW."""
        self.job.check_timing(part, starts.p)
        tier = self._plan.tier
        if not part.failures:
            return self._solve(tier, starts, part.rows)
        results = np.zeros((len(starts.p), n_results(self._plan.solver(tier).design)))
        results[:, STATUS] = Status.NEW
        sound = np.delete(np.arange(len(results)), [run - part.first for run in part.failures])
        self._solve_some(tier, sound, starts, part.rows, results)
        return results

    def _solve_some(self, tier: Tier, runs: np.ndarray, starts: Start, rows: Array | None, results: Array) -> None:
        p, y0 = starts.p[runs], starts.y0[runs]
        if tier is Tier.SLIDING:
            stalls = results[runs, -n_stall_numbers(self._plan.solver(tier).design) :]
            before, p = p, self._plan.kernels.sliding.parameters(self.job.task, y0, p, stalls)
            gains_a_ramp = (before != p).any(axis=1) if before.shape == p.shape else slice(None)
            runs, p, y0 = runs[gains_a_ramp], p[gains_a_ramp], y0[gains_a_ramp]
        own_rows = None if rows is None else self.job.new_rows(len(runs))
        results[runs] = self._solve(tier, Start(p, y0), own_rows)
        if rows is not None:
            rows[runs] = own_rows

    def _solve(self, tier: Tier, starts: Start, rows: Array | None) -> Array:
        """Runs that need a later tier start over there."""
        solver = self._plan.solver(tier)
        if solver.design.scipy or solver.design.problem.not_native:
            results = np.zeros((len(starts.p), n_results(solver.design)))
            results[:, STATUS] = Status.NEEDS_STEP
            return results
        results = solver.solve_batch(starts.y0, starts.p, rows)
        status = results[:, STATUS].copy()
        for ending in np.unique(status[status != Status.DONE]) if (status != Status.DONE).any() else ():
            if later := self._plan.next_tier(tier, int(ending)):
                self._solve_some(later, np.flatnonzero(status == ending), starts, rows, results)
        return results

    def _run_alone(self, part: Part, starts: Start, k: int, is_done: bool, times: int = 1) -> None:
        """A run that is done gives only its warnings."""
        if part.first + k in part.failures:
            return
        job = self.job
        stop_if_asked()
        outputs = [] if is_done else [job.summarised[j] for j in self._observed]
        # Threads that are in Python most of the time only slow each other down.
        with self._turn, part.reporting(k, times):
            trajectory = Trajectory(job.simulator, self._alone, Start(starts.p[k], starts.y0[k]), traced=outputs)
            part.fallback = part.fallback or trajectory.fallback
            if part.rows is not None and not is_done:
                part.rows[k] = trajectory.out[:, : part.rows.shape[1]].T
            assert part.summary is not None
            for j, output, values in zip(self._observed, outputs, trajectory.values(outputs), strict=False):
                highest = trajectory.highest(output)
                part.summary[k, j] = values[-1], highest.value, highest.t
        self.runs_done += 1
