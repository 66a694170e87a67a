"""Does a chunk of stochastic runs."""

import threading
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from compartmentc.diagnostics import CompartmentcError, Diagnostic, OptionError
from compartmentc.diagnostics.progress import stop_if_asked
from compartmentc.ir.expressions import Array
from compartmentc.simulation.faults import shortfall_warnings
from compartmentc.simulation.jump_faults import jump_error, refuse_fractions
from compartmentc.simulation.simulator import no_native_code
from compartmentc.simulation.start import Setting, Start
from compartmentc.solvers.contract import Failure
from compartmentc.solvers.engines import NoNativeCode
from compartmentc.solvers.jumps.driver import JumpRuns
from compartmentc.solvers.jumps.generator import stream_states
from compartmentc.solvers.jumps.record import LARGEST_COUNT
from compartmentc.solvers.jumps.whole_moves import nearly_whole, with_whole_moves
from compartmentc.solvers.run_state import Setup
from compartmentc.sweeps.job import PEAK_TIME, STATISTICS, Job, Part, Seen, summed_states

# Rough seconds for an event, and for a flow in a tau step.
_SECONDS_FOR_AN_EVENT, _SECONDS_FOR_A_DRAW = 3e-8, 5e-8
_ASSUMED_EVENTS = 1000


class StochasticWorker:
    """Threads share one. A run's numbers depend on its seed, its scenario and its replicate alone."""

    side_by_side = 1

    def __init__(self, job: Job, shares_schedule: bool) -> None:
        self._job, self._shares_schedule = job, shares_schedule
        self._program, self._engines = job.simulator.jump_model(job.task)
        self._setup = Setup(self._program.engines.problem, job.task._replace(tallied=()))
        if not self._engines.network.is_transfer[list(job.tallied)].all():
            raise OptionError(Diagnostic("E501", "the equation of a variable moves nobody, so it has no incidence"))
        self._populations = job.program.engines.problem.populations
        sums = [summed_states(job.program, each.expr) for each in job.summarised]
        last = self._populations if self._engines.network.has_variables else job.states
        self._tracked = {k: places for k, places in enumerate(sums) if places and max(places) < last}
        self._from_rows = [k for k in range(len(sums)) if k not in self._tracked]
        self._has_rows = job.gives_rows or job.needs_rows_for(self._from_rows)
        self._memory = threading.local()
        self._done: dict[int, float] = {}
        try:
            self._engines.choose(job.task.engine)
        except NoNativeCode as error:
            raise no_native_code(error) from None

    @property
    def runs_done(self) -> float:
        return sum(list(self._done.values()))

    @property
    def seconds_for_a_run(self) -> float:
        task, flows = self._job.task, len(self._engines.network.is_transfer)
        if task.dt:
            return _SECONDS_FOR_A_DRAW * (1 + flows) * (10 + (task.until - task.start) / task.dt)
        return _SECONDS_FOR_AN_EVENT * _ASSUMED_EVENTS * (1 + flows)

    def stop(self) -> None:
        """The kernel returns often enough by itself."""

    def __call__(self, first: int, stop: int, settings: Sequence[Setting], rows: Array | None = None) -> Part:
        job, count = self._job, stop - first
        part, starts = job.begin(first, stop, settings, rows, self._has_rows)
        counts = starts.y0[:, : self._populations]
        with np.errstate(invalid="ignore"):
            counts[:] = nearly_whole(counts)
            for k in np.flatnonzero(((counts % 1.0 > 0) | (counts >= LARGEST_COUNT)).any(axis=1)).tolist():
                with part.reporting(k):
                    refuse_fractions(job.program, counts[k])
        if not hasattr(self._memory, "runs"):
            self._memory.runs = JumpRuns(self._engines, self._setup, self._job.tallied, list(self._tracked.values()))
        assert job.task.seed is not None
        seeds = stream_states(job.task.seed, *np.divmod(np.arange(first, stop), job.task.runs))
        summary = np.zeros((count, len(self._tracked), len(STATISTICS)))
        self._memory.runs.load(starts.y0, starts.p, seeds, part.rows, summary)
        together = count if self._shares_schedule else job.task.runs
        for _, group in groupby(
            range(count), lambda k: k // together if self._shares_schedule else (first + k) // together
        ):
            self._do_scenario(part, starts, list(group))
        self._done[first] = count
        # The engines agree on the time of an event only to rounding.
        digits = 9 - int(np.log10(job.task.until - job.task.start))
        summary[..., PEAK_TIME] = summary[..., PEAK_TIME] if job.task.dt else summary[..., PEAK_TIME].round(digits)
        assert part.summary is not None
        part.summary[:, list(self._tracked)] = summary
        return job.finish(part, starts.p, self._from_rows)

    def _do_scenario(self, part: Part, starts: Start, members: list[int]) -> None:
        """The runs share a schedule."""
        job, k = self._job, members[0]
        while k <= members[-1] and not (job.stops_at_failure and part.failures and min(part.failures) < part.first + k):
            if part.first + k in part.failures:
                k += 1
                continue
            stop = min((run - part.first for run in part.failures if run > part.first + k), default=members[-1] + 1)
            k = self._do_runs(part, starts, range(k, min(stop, members[-1] + 1)))

    def _do_runs(self, part: Part, starts: Start, wanted: range) -> int:
        """Does one or more of them, and gives the next."""
        job, simulator, runs = self._job, self._job.simulator, self._memory.runs
        k, y0, p = wanted.start, starts.y0[wanted.start], starts.p[wanted.start]

        def report(done: float) -> None:
            self._done[part.first] = done
            stop_if_asked()

        report(k)
        try:
            schedule = simulator.schedule(job.plan, y0, p)
            events = None
            if schedule.events:
                wanted = range(k, k + 1)
                own = [
                    e._replace(fire=with_whole_moves(e.fire, self._populations, runs.random)) for e in schedule.events
                ]
                events = simulator.scheduler.events(schedule._replace(events=own), job.plan.setup, y0, p)
            runs.do(wanted, schedule.stops, events, report)
        except Failure as failure:
            k = runs.j.run
            part.failures[part.first + k] = jump_error(self._program, job.task, failure, starts.y0[k], starts.p[k])
            return int(k) + 1
        except CompartmentcError as error:
            part.failures[part.first + k] = error.diagnostics[0]
            return k + 1
        for diagnostic in (*schedule.warnings, *(shortfall_warnings(job.program, events) if events else ())):
            part.note(Seen(part.first + k, diagnostic, len(wanted)))
        return wanted.stop
