"""What a phase portrait shows for one set of values: its equilibria, its runs, and the window that holds them."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from compartmentc.analysis.analyser import Analyser
from compartmentc.analysis.field import Field
from compartmentc.analysis.findings import Findings
from compartmentc.analysis.phase_plane import Plane
from compartmentc.analysis.questions import refuse_impossible_values
from compartmentc.diagnostics import ModelWarning, SimulationError
from compartmentc.ir.expressions import Array
from compartmentc.simulation.conditions import onsets
from compartmentc.simulation.figure_options import Look
from compartmentc.simulation.result import Result
from compartmentc.simulation.trajectory import Trajectory

_ROWS = 4000
# Where further runs start, as shares of the window.
_SPREAD = ((0.8, 0.15), (0.55, 0.4), (0.3, 0.6), (0.6, 0.05), (0.12, 0.2), (0.35, 0.05))

Window = list[tuple[float, float]]


class Portrait:
    """`runs` are those that were asked for. `paths` has their points in the plane, and then those of further runs."""

    def __init__(
        self,
        field: Field,
        names: tuple[str, str],
        starts: Sequence[Mapping[str, Any]] | None,
        options: Mapping[str, Any],
    ) -> None:
        refuse_impossible_values(field)
        self.plane, found = (plane := Plane(field, *names)), Findings()
        states = [plane.start_at(values) for values in ([starts] if isinstance(starts, Mapping) else starts) or [{}]]
        Analyser(field, {}, found, uses_algebra=False).analyse()
        self.thresholds = found.thresholds
        self.rests = [each for each in found.equilibria if set(plane.names) <= each.state.keys()]
        self._options = self._with_an_end(options)
        self.runs = [self._run(state) for state in states]
        self.paths = [np.array(plane.point(run.y)) for run in self.runs]
        if not plane.is_determined and (stable := next((each for each in self.rests if each.stable), None)):
            plane.hold_at(stable.state)  # so that the nullclines cross at that equilibrium
        self.is_masked = plane.is_determined and all(
            plane.is_possible(plane.states(*path[:, :1])).all() for path in self.paths
        )

    def _with_an_end(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Without `until`, long enough for the slowest decay or oscillation to show."""
        field = self.plane.field
        options = {name: value for name, value in options.items() if value is not None}
        if "until" not in options and "until" not in dict(field.written.settings):
            paces = [abs(value.real) or abs(value) for each in self.rests for value in each.eigenvalues if value]
            options["until"] = field.t + (20 / min(paces) if paces else 10)
        until = field.original.deterministic_plan(options).task.until
        return {**options, "every": (until - field.t) / _ROWS}

    def _run(self, state: Array) -> Trajectory:
        field = self.plane.field
        return Trajectory(field.original, field.original.deterministic_plan(self._options), field.start_at(state))

    def add_runs(self, window: Window) -> None:
        """From points spread over the window, without those that would stretch it far."""
        plane, (low, high) = self.plane, np.transpose(window)[:, :, np.newaxis]
        for state in plane.states(*(low + np.transpose(_SPREAD) * (high - low))):
            if plane.is_possible(state) or not self.is_masked:
                with suppress(SimulationError), warnings.catch_warnings(action="ignore", category=ModelWarning):
                    run = self._run(np.where(plane.field.is_population, np.maximum(state, 0), state))
                    path = np.array(plane.point(run.y))
                    if (np.abs(path - (low + high) / 2) <= 1.1 * (high - low)).all():
                        self.paths.append(path)

    def marked(self, look: Look) -> Iterator[tuple[int | None, list[Array]]]:
        """Points on the runs that were asked for, each with its condition's number, or None for the peaks of y."""
        for run, path in zip(self.runs, self.paths, strict=False):
            times: dict[int | None, list[float]] = {k: onsets(run, each) for k, each in enumerate(look.conditions)}
            if look.marks_peaks:
                times[None] = [peak.t for peak in Result(run).peaks(self.plane.names[1])]
            for number, at in times.items():
                yield number, [np.interp(at, run.task.times, values) for values in path]


def common_window(portraits: Sequence[Portrait]) -> Window:
    plane, window = portraits[0].plane, []
    for k, (name, places) in enumerate(zip(plane.names, plane.places, strict=True)):
        at_rest = [rest.state[name] for each in portraits for rest in each.rests]
        values = np.concatenate([*(path[k] for each in portraits for path in each.paths), at_rest, [0.0]])
        low, high = values.min(), values.max()
        margin = 0.08 * ((high - low) or plane.field.scale * 10)
        window.append((0.0 if low == 0 and plane.field.is_population[places[0]] else low - margin, high + margin))
    return window
