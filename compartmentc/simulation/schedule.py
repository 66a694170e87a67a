"""Everything about a run that happens at set times: its breaks and its timed events."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from compartmentc.checks.values import timing_faults
from compartmentc.diagnostics import Diagnostic, OptionError, SimulationError
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import Array, Expr
from compartmentc.ir.groups import shape_of, size_of
from compartmentc.ir.system import Definition, Event, Parameter, State, System
from compartmentc.simulation.breaks import MOST_BREAKS, Breaks
from compartmentc.solvers import events as solver_events
from compartmentc.solvers.grid import snapped, stops_at
from compartmentc.solvers.lanes.batch import Timetable, timetable
from compartmentc.solvers.lanes.plan import Design, Trigger
from compartmentc.solvers.run_state import Setup
from compartmentc.solvers.tableaux import TABLEAUX


class Schedule(NamedTuple):
    stops: Array
    events: list[solver_events.Event]
    warnings: list[Diagnostic]
    timetable: Timetable


class Scheduler:
    def __init__(self, system: System, unfolded: System, module: Mapping[str, Any]) -> None:
        self._system, self._unfolded, self._module = system, unfolded, module
        self._breaks = Breaks(unfolded)
        timing = [expr for event in system.events if event.timed for expr in (event.trigger, event.period) if expr]
        timing += [*self._breaks.expressions, *(flow.wait for flow in system.flows if flow.stages > 1)]
        timing += [expr for node in system.inputs for expr in (*node.times, node.values[0]) if expr.names]
        self._in_p, self._in_y = (self._places(timing, kind) for kind in (Parameter, State))
        self.depends_on_values = bool(len(self._in_p) or len(self._in_y))
        self._triggers, first = [], 0
        for fire, event in zip(module.get("_EVENTS", ()), system.events, strict=True):
            size = 0 if event.timed else size_of(event.trigger.indices)
            conditions = None if event.timed else range(first, first + size)
            self._triggers.append(Trigger(fire, conditions, shape_of(event.trigger.indices), event.is_after_start))
            first += size

    def design(self, setup: Setup) -> Design | None:
        """The kernel that would do one run of this task, if there is a kind for it."""
        task, method = setup.task, setup.method
        if method not in TABLEAUX or task.engine == "python" or task.floors is not None or task.forced_step:
            return None
        events, timing_states = tuple(self._triggers), tuple(self._in_y.tolist())
        return Design(method, not task.dt and task.atol is None, task.tallied, events, timing_states)

    def depends_on(self, names: Iterable[str]) -> bool:
        """Whether setting these can change a run's schedule, also through the defaults that follow them."""
        system = self._system
        roots = [each.ref for each in system.parameters if system.slices[each.name].start in self._in_p]
        pairs = zip(system.states, self._unfolded.states, strict=True)
        roots += [each.ref for each, stored in pairs if self._unfolded.slices[stored.name].start in self._in_y]
        return not {each.name for each in system.needed_by(roots, (Definition,))}.isdisjoint(names)

    def timing_columns(self, y0: Array, p: Array) -> Array:
        """For runs in rows, the values that their schedules depend on."""
        return np.hstack([p[:, self._in_p], y0[:, self._in_y]])

    def _places(self, expressions: list[Expr], kind: type) -> np.ndarray:
        system = self._breaks.system
        slices = [system.slices[each.name] for each in system.needed_by(expressions) if isinstance(each, kind)]
        return np.asarray(np.r_[(*slices, slice(0))])

    def key(self, y: Array, p: Array) -> bytes:
        """Runs with equal keys have the same schedule."""
        return p[self._in_p].tobytes() + y[self._in_y].tobytes() if self.depends_on_values else b""

    def make(self, setup: Setup, y0: Array, p: Array) -> Schedule:
        start, until = setup.task.start, setup.task.until
        evaluate = Evaluator(self._system, start, p=p)
        if faults := list(timing_faults(self._system, evaluate)):
            raise OptionError(faults)
        warnings = list(self._early_starts(evaluate, start, until))
        events = []
        for (fire, conditions, shape, is_after_start), event in zip(self._triggers, self._system.events, strict=True):
            times = _occurrences(event, evaluate, start, until) if event.timed else None
            place = slice(0, 0) if conditions is None else slice(conditions.start, conditions.stop)
            events.append(solver_events.Event(fire, times, place, shape, is_after_start))
            if event.timed and not event.period and (first := evaluate(event.trigger)[0]) < start:
                when = self._system.clock.describe(first)
                message = f"this event falls at {when}, before the run starts, and does not fire"
                warnings.append(
                    Diagnostic("W513", message, event.span, "start earlier, or set its effect as an initial value")
                )
        stops = self._stops(setup, start, y0, p)
        return Schedule(stops, events, warnings, timetable(stops, events, setup.task))

    def _early_starts(self, evaluate: Evaluator, start: float, until: float) -> Iterator[Diagnostic]:
        for node in self._system.inputs:
            first, value = evaluate(node.times[0]).max(), np.abs(evaluate(node.values[0])).max()
            # A file stamped with a time of day still covers that whole day.
            is_late = (
                first >= start + float(self._system.clock.length_of("days"))
                if self._system.clock.origin
                else first > start
            )
            last = evaluate(node.times[-1]).min()
            if node.key and node.kind == "linear" and value and (first > until or first < last < start):
                message = f"the times in this file, {first:g} to {last:g}, lie outside the run, so one value holds"
                yield Diagnostic("W513", message, node.span, "check the unit of its times, and the date after `from`")
            if node.kind == "steps" and is_late and value:
                when = self._system.clock.describe(first)
                message = f"these steps begin at {when}, so their first value, {value:g}, is used before that too"
                yield Diagnostic(
                    "W513", message, node.span, "add a knot at the start of the run, with the value that holds then"
                )

    def _stops(self, setup: Setup, start: float, y: Array, p: Array) -> Array:
        task = setup.task
        return stops_at(self._breaks.find(start, task.until, y, p, not task.dt), task.until - task.start, task.times)

    def events(self, schedule: Schedule, setup: Setup, y0: Array, p: Array) -> solver_events.Events:
        known = y0[self._in_y]

        def stops_if_moved(t: float, y: Array) -> Array | None:
            if np.array_equal(y[self._in_y], known) or t >= setup.task.until:
                return None
            known[:] = y[self._in_y]
            return self._stops(setup, t, y, p)

        return solver_events.Events(schedule.events, setup.task, stops_if_moved)


def _occurrences(event: Event, evaluate: Evaluator, start: float, until: float) -> Array:
    first = float(evaluate(event.trigger)[0])
    times = np.array([first])
    if event.period:
        period = float(evaluate(event.period)[0])
        if (until - first) / period > 2**52 or (until - max(first, start)) / period > MOST_BREAKS:
            message = f"this event would fire more often than the limit of {MOST_BREAKS:,} times"
            raise SimulationError(Diagnostic("E002", message, event.span, "write so frequent a change as a flow"))
        counts = np.arange(
            max(0, math.floor((start - first) / period)), max(0, math.floor((until - first) / period) + 2)
        )
        times = first + counts * period
    times = snapped(times, np.array([start, until]))
    return times[(times >= start) & (times <= until)]
