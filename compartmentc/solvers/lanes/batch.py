"""Calls a kernel on arrays: for many runs, or for one with as little as possible around it."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from compartmentc.solvers.contract import Task
from compartmentc.solvers.events import Event
from compartmentc.solvers.grid import snapped
from compartmentc.solvers.lanes.plan import EVALUATIONS, FIRST_TRACKED, IS_DONE, ROW_STRETCH, Design, Settings
from compartmentc.solvers.run_state import Setup
from compartmentc.solvers.workspace import Array, address_of


class Timetable(NamedTuple):
    """A schedule as a kernel reads it. `places` lead to the stops, and to the times of each timed event."""

    numbers: Array
    places: Array


def timetable(stops: Array, events: Sequence[Event], task: Task) -> Timetable:
    times = [np.append(snapped(event.times, task.times), np.inf) for event in events if event.times is not None]
    places = np.cumsum([stops.size, *map(len, times)], dtype=float)
    return Timetable(np.concatenate([stops.ravel(), *times]), np.append(stops.shape[1], places[:-1]))


def joined_timetables(tables: Sequence[Timetable]) -> Timetable:
    """With a row of places for each."""
    offsets = accumulate((len(table.numbers) for table in tables), initial=0)
    places = [table.places + offset for table, offset in zip(tables, offsets, strict=False)]
    return Timetable(np.concatenate([table.numbers for table in tables]), np.array(places))


class Batch:
    def __init__(self, kernel: Any, design: Design, setup: Setup, most_steps: float) -> None:
        c, task = setup.control, setup.task
        self._kernel, self.width = kernel, c.width
        self.results = FIRST_TRACKED + 3 * len(design.tracked)
        grid = (c.grid_origin, c.grid_step, c.grid_divisor)
        self._settings = np.array(
            Settings(most_steps, task.start, task.until, c.rtol, c.atol, c.longest_step, *grid, c.rows)
        )
        self._times = np.concatenate([[-np.inf], task.times, np.full(ROW_STRETCH, np.inf)])
        self._shared = address_of(self._settings), address_of(self._times)
        self._rows = len(task.times)

    def stop(self) -> None:
        """From any thread, and for good."""
        self._settings[0] = 0.0

    def run(self, numbers: Array, inputs: Array, out: Array | None) -> Array:
        """`inputs` has a row for each run, and `out` is runs by states by rows. Gives the results of each."""
        results = np.empty((len(inputs), self.results))
        arrays = (numbers, inputs, results, results if out is None else out)
        self._kernel(*self._shared, *map(address_of, arrays), len(inputs))
        return results

    def run_one(self, table: Timetable, y0: Array, p: Array) -> tuple[Array, int] | None:
        """Rows by states, and the number of evaluations; or None if the run was given up."""
        out = np.empty((self.width + FIRST_TRACKED, self._rows))
        address = address_of(out)
        inputs = y0.tobytes() + p.tobytes() + table.places.tobytes()
        # The results go past the rows, to save a second array.
        end = self.width * self._rows
        self._kernel(*self._shared, address_of(table.numbers), inputs, address + 8 * end, address, 1)
        return (out[: self.width].T, int(out.item(end + EVALUATIONS))) if out.item(end + IS_DONE) else None
