"""Fires events: those at set times, and those whose condition turns true."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from compartmentc.solvers.contract import Cause, Failure, Task
from compartmentc.solvers.grid import snapped
from compartmentc.solvers.run_state import RunState
from compartmentc.solvers.stepper import enter_segment
from compartmentc.solvers.workspace import Array

# More firings than this, of one event within this share of the run, count as endless.
MOST_FIRINGS = 100
WINDOW = 1e-3
SAME_TIME = 8 * np.finfo(float).eps


class Event(NamedTuple):
    """Either `times`, or a `place` among the watched conditions, which `shape` arranges by group."""

    fire: Callable[..., None]
    times: Array | None
    place: slice
    shape: tuple[int, ...]
    is_after_start: bool


class Shortfall(NamedTuple):
    t: float
    state: int
    wanted: float
    held: float


class Events:
    def __init__(self, events: list[Event], task: Task, find_stops: Callable[[float, Array], Array | None]) -> None:
        """`find_stops` gives new breaks when an event has changed a variable that they depend on."""
        self._events = [e._replace(times=None if e.times is None else snapped(e.times, task.times)) for e in events]
        self._find_stops = find_stops
        self._fired = [0] * len(events)
        conditions = max((event.place.stop for event in events), default=0)
        self._was_true = np.zeros(conditions, dtype=bool)
        for event in events:
            self._was_true[event.place] = event.is_after_start
        self._firings = np.zeros(conditions, dtype=int)
        # By chance, a count may cross a threshold many times in a moment.
        self._window_length = 0.0 if task.runs else WINDOW * (task.until - task.start)
        self._window_end = task.start
        self.shortfalls: dict[int, Shortfall] = {}

    def next_halt(self, run: RunState) -> float:
        """Conditions on time change at breaks, so a model that has conditions halts at each."""
        halts = [self._next_time(k) for k in range(len(self._events))]
        return min([*halts, float(run.w.stops[run.c.stop, 1])] if len(self._was_true) else halts)

    def _next_time(self, k: int) -> float:
        times = self._events[k].times
        return math.inf if times is None or self._fired[k] == len(times) else float(times[self._fired[k]])

    def would_fire(self, watched: Array) -> bool:
        """Also takes note of conditions that have turned false."""
        is_true = watched[: len(self._was_true)] != 0
        self._was_true &= is_true
        return bool((is_true & ~self._was_true).any())

    def settle(self, run: RunState) -> None:
        """Fire all that is due now, in the order written, and then all that this sets off."""
        c = run.c
        due = [self._next_time(k) <= c.t + SAME_TIME * abs(c.t) for k in range(len(self._events))]
        pending = np.zeros_like(self._was_true)
        just_after = False
        while True:
            enter_segment(c, run.w)
            if len(pending):
                is_true = run.watched(run.between_breaks(c.t) if just_after else c.t, run.y)[: len(pending)] != 0
                pending |= is_true & ~self._was_true
                self._was_true = is_true
            k = next((k for k, event in enumerate(self._events) if due[k] or pending[event.place].any()), None)
            if k is None and (just_after or run.between_breaks(c.t) == c.t):
                return
            if k is None:
                just_after = True
                continue
            event = self._events[k]
            where = pending[event.place].copy()
            pending[event.place], due[k] = False, False
            self._fired[k] += 1
            self._count(run, k, where)
            self._fire(run, k, where.reshape(event.shape) if event.times is None else None)

    def _count(self, run: RunState, k: int, where: Any) -> None:
        if run.c.t > self._window_end:
            self._window_end = run.c.t + self._window_length
            self._firings[:] = 0
        self._firings[self._events[k].place] += where
        if self._firings.max(initial=0) > MOST_FIRINGS:
            busy = [j for j, e in enumerate(self._events) if self._firings[e.place].max(initial=0) > MOST_FIRINGS // 2]
            raise Failure(Cause.EVENTS_CHASE, run.c.t, run.y, k, busy)

    def _fire(self, run: RunState, k: int, where: Any) -> None:
        c, after = run.c, run.y.copy()
        short: list[tuple[int, float, float]] = []
        try:
            self._events[k].fire(np.float64(c.t), run.y, run.w.p, where, after, short)
        except ValueError as error:
            raise Failure(Cause.BAD_EVENT, c.t, run.y, k, str(error)) from None
        if not np.isfinite(after).all():
            raise Failure(Cause.BAD_EVENT, c.t, after, k)
        for state, wanted, held in short:
            if wanted - held > 1e-12 * wanted:
                self.shortfalls.setdefault(k, Shortfall(c.t, state, float(wanted), float(held)))
        run.y[:] = after
        c.has_slope, c.is_restart = False, True
        if (stops := self._find_stops(c.t, run.y)) is not None:
            run.replace_stops(stops)
