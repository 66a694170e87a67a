"""Counts the moves of flows over a window or after a delay, from tallies at more times than the rows."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from compartmentc.diagnostics import Diagnostic, OptionError, warn
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import Array
from compartmentc.ir.groups import shape_of, size_of
from compartmentc.ir.statistics import Count, Tally, is_allowed
from compartmentc.language.outputs import Output
from compartmentc.simulation.columns import LeanEvaluation, incidence_in, tally_places
from compartmentc.simulation.fine_grid import CELLS, Panels, Ticks, moved_between
from compartmentc.simulation.kernels import Outputs
from compartmentc.simulation.plan import Plan
from compartmentc.simulation.program import Program
from compartmentc.simulation.simulator import Simulator
from compartmentc.simulation.start import Start
from compartmentc.solvers.contract import Status, Task
from compartmentc.solvers.kernel import STATUS

FEWEST_PANELS = 64
_MOST_PANELS, _MOST_NUMBERS = 50_000, 4_000_000


class Counter:
    """Of one tally, at the rows `t`. Without a window, each row counts from its time in `since`.

    Moves, arguments and counts are arrays of runs by elements, and then by times or by arguments.
    """

    def __init__(self, program: Program, tally: Tally, ticks: Ticks, t: Array, since: Array | None = None) -> None:
        assert isinstance(tally.of, Count)
        self._program, self.count, self.ticks, self.t = program, tally.of, ticks, t
        self._is_cumulative = tally.kind == "cumulative"
        self._since = np.append(ticks.start, t[:-1]) if since is None or self._is_cumulative else since
        self._moves = LeanEvaluation(program.unfolded, [self.count.moves])
        self._convolution = lru_cache(maxsize=4)(self._new_convolution)

    def arguments(self, p: Array) -> Array:
        evaluate = Evaluator(self._program.unfolded, np.zeros(len(p)), p=p)
        found = [evaluate(each, self.count.indices).reshape(len(p), -1) for each in self.count.arguments.values()]
        return np.stack(found, axis=-1)

    def moves(self, incidence: Mapping[str, Array], p: Array) -> Array:
        """From the incidence of each flow, as runs by times by its groups."""
        known = {f"incidence({flow})": incidence[flow] for flow in self.count.flows}
        times = np.zeros(incidence[self.count.flows[0]].shape[1])
        found = self._moves.evaluator(times, None, p, known)(self.count.moves, self.count.indices)
        return found.reshape(len(p), len(times), -1).swapaxes(1, 2)

    def _kinds(self, arguments: Array) -> Iterator[tuple[Array, Any]]:
        """Each different row of arguments that is allowed, with where it is among the runs and the elements."""
        members: dict[tuple[float, ...], list[int]] = {}
        for k, row in enumerate(arguments.reshape(-1, arguments.shape[-1]).tolist()):
            members.setdefault(tuple(row), []).append(k)
        for values, places in members.items():
            if all(map(is_allowed, self.count.arguments, values)):
                yield np.array(values), np.array(places)

    def _ends(self, values: Array, lag: float = 0.0) -> tuple[Any, Any]:
        since = self._since if self.count.window is None else self.t - values[0]
        return self.ticks(since - lag), self.ticks(self.t - lag)

    def _fixed_ends(self, values: Array) -> tuple[Any, Any]:
        return self._ends(values, values[-1] if self.count.delay else 0.0)

    def ticks_needed(self, arguments: Array) -> list[Any]:
        """For exact counts, which a delay that is not random allows."""
        return [ends for values, _ in self._kinds(arguments) for ends in self._fixed_ends(values)]

    def exact(self, tallied_at: Any, moves: Array, arguments: Array) -> Array:
        series = moves.reshape(-1, moves.shape[-1])
        counts = np.full((len(series), len(self.t)), np.nan)
        for values, places in self._kinds(arguments):
            counts[places] = moved_between(tallied_at, series[places], *self._fixed_ends(values))
        return self._finished(counts, len(moves))

    def _new_convolution(self, panels: Panels, window: float) -> Any:
        # Imported late, since SciPy takes long to load.
        from compartmentc.simulation.reporting_delays import Convolution

        return Convolution(panels, *self._ends(np.array([window])))

    def convolved(self, panels: Panels, cells: Array, arguments: Array) -> Array:
        series, delay, first = cells.reshape(-1, cells.shape[-1]), self.count.delay, int(self.count.window is not None)
        counts = np.full((len(series), len(self.t)), np.nan)
        for values, places in self._kinds(arguments):
            convolution = self._convolution(panels, values[0] if first else 0.0)
            kind, own = (delay.kind, tuple(values[first:])) if delay else ("fixed", (0.0,))
            counts[places] = convolution(series[places], kind, own)
        return self._finished(counts, len(cells))

    def _finished(self, counts: Array, runs: int) -> Array:
        return (counts.cumsum(axis=1) if self._is_cumulative else counts).reshape(runs, -1, len(self.t))

    def by_rows(self, counts: Array) -> Array:
        """As runs by rows by groups."""
        return counts.swapaxes(1, 2).reshape(len(counts), len(self.t), *shape_of(self.count.indices))


class Repeats:
    """Repeats runs to tally them at other times. No run's numbers depend on the others that come with it."""

    def __init__(self, simulator: Simulator, task: Task, starts: Start, is_batch: bool) -> None:
        self._simulator, self._task, self._starts, self._is_batch = simulator, task, starts, is_batch

    def counts(self, counter: Counter, incidence: Mapping[str, Array]) -> Array:
        """`incidence` is that at the task's own rows, which may be all that it takes."""
        p, ticks, rows = self._starts.p, counter.ticks, self._task.times
        arguments, moves = counter.arguments(p), counter.moves(incidence, p)
        counts = np.full((len(p), size_of(counter.count.indices), len(counter.t)), np.nan)
        if not self._is_batch:
            _refuse_bad_arguments(counter.count, arguments)
        sound = np.flatnonzero(~np.isnan(moves).any(axis=(1, 2)))
        if counter.t[-1] == ticks.start:
            counts[sound] = 0.0
        elif counter.count.is_random:
            if self._task.runs:
                message = f"a stochastic run cannot give `{counter.count.text}`: it draws no delay for each move"
                hint = "let the moves wait in a compartment of their own with `after`, and count those that leave it"
                raise OptionError(Diagnostic("E501", message, hint=hint))
            first = Panels.even(ticks, (ticks.end - ticks.start) / FEWEST_PANELS)
            for panels, runs, cells in self.refined(counter, first, sound, max(1e3 * self._task.rtol, 1e-9)):
                counts[runs] = counter.convolved(panels, cells, arguments[runs])
        else:
            for runs in _alike(sound, arguments):
                times = ticks.times_with(rows, *counter.ticks_needed(arguments[runs[0]]))
                if len(times) == len(rows):
                    counts[runs] = counter.exact(ticks(rows), moves[runs], arguments[runs])
                    continue
                if self._task.runs:
                    message = f"in a stochastic run, `{counter.count.text}` must count from one row to another"
                    hint = "give an `every` that divides the window, the delay and the length of the run"
                    raise OptionError(Diagnostic("E501", message, hint=hint))
                for some in self._in_parts(runs, len(times)):
                    counts[some] = counter.exact(ticks(times), self._moves(counter, times, some), arguments[some])
        return counts

    def refined(
        self, counter: Counter, first: Panels, runs: Any, tolerance: float
    ) -> Iterator[tuple[Panels, Any, Array]]:
        """Panels that follow the flow, the runs that they serve, and the moves in their cells."""
        task, ticks, pending = self._task, counter.ticks, [(first, runs)]
        while pending:
            panels, waiting = pending.pop()
            times = ticks.times_with(np.array([ticks.end]), panels.nodes)
            for some in self._in_parts(waiting, CELLS * len(panels)):
                cells = panels.in_cells(ticks(times), self._moves(counter, times, some))
                cuts = panels.cuts_for(cells, max(tolerance, 1e-4) if task.dt else tolerance, task.atol or 0, task.dt)
                for members in _alike(np.arange(len(some)), cuts):
                    if cuts[members[0]].any():
                        if len(finer := panels.cut(cuts[members[0]])) <= _MOST_PANELS:
                            pending.append((finer, some[members]))
                            continue
                        message = f"`{counter.count.text}` is only rough, since its flow changes too often"
                        warn(Diagnostic("W609", message, hint="make the run shorter"))
                    yield panels, some[members], cells[members]

    def _in_parts(self, runs: Any, times: int) -> list[Any]:
        step = max(1, _MOST_NUMBERS // (2 * times * self._simulator.program.n_states))
        return [runs[first : first + step] for first in range(0, len(runs), step)]

    def _moves(self, counter: Counter, times: Array, runs: Any) -> Array:
        simulator, flows, (p, y0) = self._simulator, counter.count.flows, self._starts
        program, p, y0 = simulator.program, p[runs], y0[runs]
        task = self._task._replace(times=times, tallied=tally_places(program, flows))
        rows, left = np.empty((len(p), program.n_states + len(task.tallied), len(times))), np.arange(len(p))
        if self._is_batch:
            left = _solve_together(
                Plan(simulator.kernels, task, (), Outputs(is_batch=True), is_for_sweep=True), p, y0, rows
            )
        alone = Plan(simulator.kernels, task, is_for_sweep=True)
        for k in left:
            rows[k] = simulator.solve(alone, Start(p[k], y0[k]), is_repeat=True).out.T
        return counter.moves(incidence_in(program, flows, rows[:, program.n_states :].swapaxes(1, 2)), p)


def _solve_together(plan: Plan, p: Array, y0: Array, rows: Array) -> Any:
    """Gives the runs that must be done alone."""
    solver = plan.solver(plan.tier)
    if solver.design.scipy or solver.design.problem.not_native:
        return np.arange(len(p))
    status = solver.solve_batch(y0, p, rows)[:, STATUS]
    stiff = np.flatnonzero(status == Status.NEEDS_IMPLICIT)
    if len(stiff) and plan.next_tier(plan.tier, Status.NEEDS_IMPLICIT):
        own = rows[stiff]
        status[stiff] = plan.solver(plan.tier).solve_batch(y0[stiff], p[stiff], own)[:, STATUS]
        rows[stiff] = own
    return np.flatnonzero(status != Status.DONE)


def _alike(runs: Any, keys: Any) -> list[Any]:
    groups: dict[bytes, list[int]] = {}
    for run in runs.tolist():
        groups.setdefault(keys[run].tobytes(), []).append(run)
    return list(map(np.array, groups.values()))


def _refuse_bad_arguments(count: Count, arguments: Array) -> None:
    for name, values in zip(count.arguments, np.moveaxis(arguments, -1, 0), strict=True):
        for value in values.ravel().tolist():
            if not is_allowed(name, value):
                raise OptionError(Diagnostic("E501", count.complaint(name, value)))


def counts_in(
    simulator: Simulator, task: Task, outputs: Sequence[Output], starts: Start, incidence: Mapping[str, Array]
) -> dict[str, Array]:
    """The stand-in names that have a window or a delay. For several runs, all arrays have a first axis for them."""
    wanted = {name: tally for each in outputs for name, tally in each.tallies.items() if isinstance(tally.of, Count)}
    if not wanted:
        return {}
    if not (is_batch := starts.p.ndim == 2):
        starts = Start(starts.p[np.newaxis], starts.y0[np.newaxis])
        incidence = {flow: values[np.newaxis] for flow, values in incidence.items()}
    repeats, ticks, found = Repeats(simulator, task, starts, is_batch), Ticks(task.start, task.times[-1]), {}
    for name, tally in wanted.items():
        counter = Counter(simulator.program, tally, ticks, task.times)
        counts = counter.by_rows(repeats.counts(counter, incidence))
        found[name] = counts if is_batch else counts[0]
    return found
