"""Model: where the stages meet."""

import os
from collections.abc import Mapping, Sequence
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, TypedDict, Unpack

from numpy.typing import NDArray

from compartmentc.diagnostics import Diagnostic, counted, warn
from compartmentc.simulation.result import Result
from compartmentc.simulation.simulator import Simulator
from compartmentc.simulation.trajectory import Trajectory
from compartmentc.spec import Spec, spec_from_file, spec_from_text


class Options(TypedDict, total=False):
    start: float | str | date | None
    until: float | str | date | None
    every: float | str | None
    times: Sequence[float | str | date] | NDArray[Any] | None
    method: str | None
    dt: float | str | None
    rtol: float | None
    atol: float | None
    engine: str | None


def load(path: str | os.PathLike[str]) -> "Model":
    """Read and check a spec. Raises SpecError, which holds all of its errors."""
    return _warned(spec_from_file(Path(path)))


def loads(text: str) -> "Model":
    """Read and check the text of a spec. Files that it names are looked for from the working directory."""
    return _warned(spec_from_text(text, "spec", Path()))


def _warned(spec: Spec) -> "Model":
    for diagnostic in spec.warnings:
        warn(diagnostic)
    return Model(spec)


class Model:
    """A checked model, from `load` or `loads`. It never changes, and threads may share it."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._spec,)

    def __repr__(self) -> str:
        compartments, flows = counted(len(self.compartments), "compartment"), counted(len(self.flows), "flow")
        return f"<Model {self.title!r}: {compartments}, {flows}>"

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self._spec)

    @property
    def title(self) -> str:
        return self._spec.title

    @property
    def compartments(self) -> tuple[str, ...]:
        return tuple(each.name for each in self._spec.system.compartments)

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(each.name for each in self._spec.system.variables)

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(each.name for each in self._spec.system.parameters)

    @property
    def flows(self) -> tuple[str, ...]:
        return tuple(each.name for each in self._spec.system.transfers)

    @property
    def groups(self) -> dict[str, tuple[str, ...]]:
        """The labels of each group, in the order of a result's axes."""
        return {group.name: tuple(group.labels) for group in self._spec.system.groups}

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The spec's warnings."""
        return self._spec.warnings

    def simulate(self, values: Mapping[str, Any] | None = None, **options: Unpack[Options]) -> Result:
        """Run the model. `values` sets parameters and initial values, and an option beats the spec's `simulate` line.

        start, until   The span: numbers, text like "3 years", or dates.
        every, times   The time between rows, or the time of each.
        method         auto, euler, rk2, midpoint, rk4, rk45, or solve_ivp:NAME.
        dt             The step of a fixed-step method.
        rtol, atol     The tolerances of an adaptive one.
        engine         "python" or "native", to force either.
        """
        return simulate(self._simulator, values, options)


def simulate(simulator: Simulator, values: Mapping[str, Any] | None, options: Mapping[str, Any]) -> Result:
    return Result(Trajectory(simulator, simulator.plan(options), simulator.start_from(values)))
