"""Does a chunk of a sweep's runs: in lanes where it can, and one at a time where it must."""

import threading
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from compartmentc.diagnostics import CompartmentcError
from compartmentc.diagnostics.progress import stop_if_asked
from compartmentc.ir.expressions import Array
from compartmentc.simulation.schedule import Schedule
from compartmentc.simulation.start import Setting, Start
from compartmentc.simulation.trajectory import Trajectory
from compartmentc.solvers.lanes.batch import Batch, joined_timetables
from compartmentc.solvers.lanes.plan import EVALUATIONS, FIRST_TRACKED, IS_DONE, MOST_LANES
from compartmentc.sweeps.job import STATISTICS, Job, Part, Seen, summed_states

# Rough seconds for an operation in lanes, adaptive or not, and in a run alone, and for setting such a run up.
_SECONDS_IN_LANES, _SECONDS_ALONE, _SECONDS_TO_SET_UP = {True: 3e-11, False: 3e-12}, 5e-10, 1e-4


class Worker:
    """Threads share one. No choice here depends on the size of a chunk, so neither does a run's answer."""

    def __init__(self, job: Job, shares_schedule: bool, most_steps: float = np.inf) -> None:
        self._job, simulator = job, job.simulator
        self.runs_done = 0  # not counting those in lanes, which are quick
        engines = simulator.program.engines
        self._plan, self._turn, self._was_in_python = job.plan, threading.Lock(), False
        self._shares_schedule = shares_schedule
        sums = [summed_states(job.program, each.expr) for each in job.summarised]
        self._in_lanes = [k for k, places in enumerate(sums) if places]
        self._from_rows = [k for k, each in enumerate(job.summarised) if each.tallies]
        self._traced = [k for k, each in enumerate(job.summarised) if not each.tallies]
        self._has_rows = job.gives_rows or job.needs_rows_for(self._from_rows)
        self._batch: Batch | None = None
        if engines.kernels.may_serve and (design := simulator.scheduler.design(self._plan.setup)):
            design = design._replace(
                is_single=False,
                has_rows=self._has_rows,
                tracked=tuple(filter(None, sums)),
                shares_schedule=shares_schedule or not job.task.dt,
            )
            if kernel := engines.kernels.get(design):
                self._batch = Batch(kernel, design, self._plan.setup, most_steps)
        if not self._batch and job.task.engine != "python":
            engines.go_native()
        self.side_by_side = MOST_LANES if self._batch else 1

    @property
    def seconds_for_a_run(self) -> float:
        setup = self._plan.setup
        operations: float = setup.expected_steps * setup.step_operations
        if not self._batch:
            return _SECONDS_ALONE * (operations + 10 * self._job.numbers_in_a_run) + _SECONDS_TO_SET_UP
        return _SECONDS_IN_LANES[setup.is_adaptive] * operations + 1e-9 * self._job.numbers_in_a_run * self._has_rows

    def stop(self) -> None:
        if self._batch:
            self._batch.stop()

    def __call__(self, first: int, stop: int, settings: Sequence[Setting], rows: Array | None = None) -> Part:
        job, runs = self._job, stop - first
        part, starts = job.begin(first, stop, settings, rows, self._has_rows)
        is_done = self._run_in_lanes(part, starts)[:, IS_DONE] != 0
        needs_more = len(self._traced) > len(self._in_lanes)
        for k in range(runs) if needs_more else np.flatnonzero(~is_done).tolist():
            if first + k not in part.failures:
                with part.reporting(k):
                    self._run_alone(part, k, Start(starts.p[k], starts.y0[k]), is_done[k])
        return job.finish(part, starts.p, self._from_rows)

    def rows_of(self, runs: int, settings: Sequence[Setting], patience: float) -> tuple[Array, Array, int]:
        """The rows and the parameters alone, for a caller that has no use for warnings or causes.

        A run that has left the lanes after `patience` evaluations or more is dropped. Their count comes last.
        """
        part, starts = self._job.begin(0, runs, settings, None, True)
        assert part.rows is not None
        results, dropped = self._run_in_lanes(part, starts), 0
        for k in np.flatnonzero(results[:, IS_DONE] == 0).tolist():
            part.rows[k] = np.nan
            if self._batch and results[k, EVALUATIONS] >= patience:
                dropped += 1
            elif k not in part.failures:
                with part.reporting(k):
                    self._run_alone(part, k, Start(starts.p[k], starts.y0[k]), False)
        if part.failures:
            part.rows[list(part.failures)] = np.nan
        return part.rows, starts.p, dropped

    def _run_in_lanes(self, part: Part, starts: Start) -> Array:
        """Gives the results of each run, which say whether it is done."""
        schedules, chosen = self._schedules(part, starts) if self._batch else ([], np.empty(0, dtype=int))
        batch, usable = self._batch, next(filter(None, schedules), None)
        if not (batch and usable):
            return np.zeros((len(starts.p), FIRST_TRACKED))
        # A run without a schedule has failed, and borrows any.
        numbers, places = joined_timetables([(each or usable).timetable for each in schedules])
        inputs = np.concatenate([starts.y0, starts.p, places.take(chosen, axis=0)], axis=1)
        results = batch.run(numbers, inputs, part.rows)
        is_done = results[:, IS_DONE] != 0
        assert part.summary is not None
        part.summary[:, self._in_lanes] = results[:, FIRST_TRACKED:].reshape(len(results), -1, len(STATISTICS))
        for number, schedule in enumerate(schedules):
            if schedule and schedule.warnings and len(runs := np.flatnonzero(is_done & (chosen == number))):
                for diagnostic in schedule.warnings:
                    part.note(Seen(part.first + int(runs[0]), diagnostic, len(runs)))
        return results

    def _schedules(self, part: Part, starts: Start) -> tuple[list[Schedule | None], Any]:
        """The distinct schedules, and which of them each run has."""
        simulator, has_failed = self._job.simulator, np.zeros(len(starts.p), dtype=bool)
        has_failed[[run - part.first for run in part.failures]] = True
        if self._shares_schedule:
            examples, chosen = has_failed.argmin(0, keepdims=True), np.zeros(len(starts.p), dtype=int)
        else:
            keys = np.column_stack([simulator.scheduler.timing_columns(starts.y0, starts.p), has_failed])
            _, examples, chosen = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        schedules: list[Schedule | None] = []
        for number, k in enumerate(examples):
            stop_if_asked()
            try:
                schedules.append(None if has_failed[k] else simulator.schedule(self._plan, starts.y0[k], starts.p[k]))
            except CompartmentcError as error:
                schedules.append(None)
                for run in np.flatnonzero((chosen == number) & ~has_failed).tolist():
                    part.failures[part.first + run] = error.diagnostics[0]
        return schedules, chosen.ravel()

    def _run_alone(self, part: Part, k: int, start: Start, is_done: bool) -> None:
        """A run that is done needs only the peaks that the lanes cannot follow."""
        job, plan = self._job, self._plan
        stop_if_asked()
        if job.task.engine != "python":
            plan.engines.go_native()
        wanted = [j for j in self._traced if not (is_done and j in self._in_lanes)]
        outputs = [job.summarised[j] for j in wanted]
        # Threads that are in Python most of the time only slow each other down.
        with self._turn if self._was_in_python else nullcontext():
            trajectory = Trajectory(job.simulator, plan, start, traced=outputs)
        self._was_in_python = trajectory.method.startswith("solve_ivp") or trajectory.engine == "python"
        if part.rows is not None and not is_done:
            part.rows[k] = trajectory.out.T
        assert part.summary is not None
        for j, output, values in zip(wanted, outputs, trajectory.values(outputs), strict=True):
            highest = trajectory.highest(output)
            part.summary[k, j] = values[-1], highest.value, highest.t
        self.runs_done += 1
