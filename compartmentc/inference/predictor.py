"""Runs a model for many values of the unknowns at once, and gives the arguments of the data's distributions."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from compartmentc.inference.unknowns import Unknowns
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import Array
from compartmentc.ir.statistics import Observation
from compartmentc.simulation.columns import tallies_in
from compartmentc.simulation.simulator import Simulator
from compartmentc.solvers.driver import NO_LIMIT
from compartmentc.sweeps.job import Job, summed_states
from compartmentc.sweeps.worker import Worker

# A rough run may take this many steps, and ten for each row. Wild guesses that need more are not worth their time.
_ROUGH_RTOL, _ROUGH_STEPS = 1e-4, 300
_MOST_NUMBERS = 2_000_000


class Predictor:
    def __init__(
        self, simulator: Simulator, observations: Sequence[Observation], unknowns: Unknowns, options: Mapping[str, Any]
    ) -> None:
        self.simulator, self.unknowns, self.options = simulator, unknowns, dict(options)
        self._observations = observations
        program = simulator.program
        unfolded = dict(zip(program.system.observations, program.unfolded.observations, strict=True))
        self._arguments = [unfolded[each].distribution.arguments for each in observations]
        self._sums = {expr: summed_states(simulator.program, expr) for each in self._arguments for expr in each}
        self._tallies = {name: tally for each in observations for name, tally in each.tallies}
        self.job = Job(simulator, self.options, True, tuple(dict.fromkeys(flow for _, flow in self._tallies.values())))
        self._worker = Worker(self.job)
        # Runs that stall are dropped. So are those that need SciPy's stiff solver, if the model usually does not.
        self.drops_stiff, self.dropped = False, 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Predictor, (self.simulator, self._observations, self.unknowns, self.options)

    @property
    def is_quick(self) -> bool:
        return self._worker.is_quick

    @property
    def rough_rtol(self) -> float:
        return max(self.job.task.rtol, _ROUGH_RTOL)

    @cached_property
    def _rough_worker(self) -> Worker:
        task = self.job.task
        options = self.options if task.dt else {**self.options, "rtol": self.rough_rtol}
        steps = NO_LIMIT if task.dt else _ROUGH_STEPS + 10 * len(task.times)
        return Worker(Job(self.simulator, options, True, self.job.flows), steps)

    def __call__(self, x: Array, is_rough: bool = False) -> list[list[Array]]:
        """For each observation and argument, runs by rows. A run that fails gives NaN."""
        most = max(1, _MOST_NUMBERS // self.job.numbers_in_a_run)
        if len(x) > most:
            parts = [self(x[first : first + most], is_rough) for first in range(0, len(x), most)]
            return [list(map(np.concatenate, zip(*each, strict=True))) for each in zip(*parts, strict=True)]
        worker = self._rough_worker if is_rough else self._worker
        rows, p, dropped = worker.rows_of(len(x), self.unknowns.settings_for(x), is_rough or self.drops_stiff)
        self.dropped += dropped * (not is_rough)
        return self.arguments_from(rows, p)

    def arguments_from(self, rows: Array, p: Array) -> list[list[Array]]:
        """From what the job's runs gave, as runs by states and tallies by times, and from their parameters.

        It runs no model, and is smooth in both, so that its slopes can be found by differences.
        """
        job, t, runs = self.job, self.job.task.times, len(rows)
        found = {expr: rows[:, places].sum(axis=1) for expr, places in self._sums.items() if places}
        if len(found) < len(self._sums):
            y = rows[:, : job.states].swapaxes(1, 2).reshape(runs * len(t), -1)
            evaluate = Evaluator(job.program.unfolded, np.tile(t, runs), y, p.repeat(len(t), axis=0))
            evaluate.known.update(
                tallies_in(job.program, job.flows, self._tallies, rows[:, job.states :].swapaxes(1, 2))
            )
            # What a failed run leaves unchanged, such as a parameter, must not pass for a prediction.
            spoil = 0.0 * rows[:, 0, -1:]
            found |= {expr: evaluate(expr).reshape(runs, -1) + spoil for expr in self._sums if expr not in found}
        return [[found[expr] for expr in each] for each in self._arguments]

    def run_aloud(self, x: Array) -> None:
        """One run that gives its warnings and its error, which the trials keep quiet."""
        start = self.simulator.start_from.one_of(self.unknowns.settings_for(x[np.newaxis]), 0)
        self.simulator.solve(self.simulator.plan(self.options), start)
