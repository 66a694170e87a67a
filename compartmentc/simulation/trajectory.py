"""The numbers of one run. What was not kept, such as incidence or peaks, is found by repeating the run."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

from compartmentc.diagnostics import Diagnostic, OptionError, warn
from compartmentc.ir.expressions import Array, Call, Expr, add, subtract
from compartmentc.ir.functions import slope
from compartmentc.ir.system import Flow, Let
from compartmentc.language.outputs import Output
from compartmentc.simulation.columns import (
    evaluate_rows,
    incidence_in,
    output_values,
    state_places,
    tallied_flows,
    tally_places,
)
from compartmentc.simulation.options import refuse_if_too_big
from compartmentc.simulation.simulator import Plan, Simulator, Solved
from compartmentc.simulation.start import Start
from compartmentc.simulation.tracing import Peak, Trace, highest_among, joined, peaks_among
from compartmentc.solvers.contract import Steps, Task

_STORED_OPTIONS = ("method", "start", "until", "times", "dt", "rtol", "atol", "engine")


class Trajectory:
    def __init__(
        self,
        simulator: Simulator,
        plan: Plan,
        start: Start,
        outputs: Sequence[Output] = (),
        traced: Sequence[Output] = (),
    ) -> None:
        """Solves at once. Naming the `outputs` and the `traced` quantities now saves repeating the run for them."""
        self.simulator, self.task, self.start = simulator, plan.task, start
        self._incidence: dict[str, Array] = {}
        self._traces: dict[Expr, Trace] = {}
        if outputs or traced:
            self._traces = self._new_traces(traced)
            solved = self._solve(plan, outputs, self._traces, is_repeat=False)
        else:
            solved = simulator.solve(plan, start)
        self.out, self.method, self.engine, self.evaluations, _, _ = solved
        if traced:
            self._finish_traces(self._traces)

    @property
    def y(self) -> Array:
        return self.out[:, : len(self.start.y0)]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_traces": {}}

    def state(self) -> dict[str, Any]:
        """Text, numbers and arrays alone, which every later release can read."""
        return {
            **self.simulator.state(),
            "options": {name: getattr(self.task, name) for name in _STORED_OPTIONS},
            "p": self.start.p,
            "y0": self.start.y0,
            "y": self.y,
            "incidence": self._incidence,
            "method": self.method,
            "engine": self.engine,
            "evaluations": self.evaluations,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Trajectory":
        self = cls.__new__(cls)
        self.simulator, self.task = Simulator.from_state(state), Task(**state["options"])
        self.start, self.out = Start(state["p"], state["y0"]), state["y"]
        self._incidence, self._traces = dict(state["incidence"]), {}
        self.method, self.engine, self.evaluations = state["method"], state["engine"], state["evaluations"]
        return self

    def _solve(self, plan: Plan, outputs: Sequence[Output], traces: dict[Expr, Trace], is_repeat: bool) -> Solved:
        program = self.simulator.program
        flows = self._untallied(outputs)
        if flows:
            places = tally_places(program, flows)
            refuse_if_too_big(len(self.task.times), len(self.start.y0) + len(places), "give a larger `every`")
            plan = Plan(plan.engines, plan.task._replace(tallied=places), plan.warnings)
        previous: list[Steps] = []

        def read(steps: Steps | None) -> None:
            stretch = joined(previous[0], steps) if previous and steps else steps
            previous[:] = [steps] if steps else []
            for trace in traces.values():
                if stretch:
                    trace.read(stretch)
                else:
                    trace.start_over()

        solved = self.simulator.solve(plan, self.start, read if traces else None, is_repeat)
        self._rough_below = 100 * solved.filling
        self._incidence.update(incidence_in(program, flows, solved.out[:, len(self.start.y0) :]))
        return solved

    def _untallied(self, outputs: Sequence[Output]) -> list[str]:
        return [flow for flow in tallied_flows(outputs) if flow not in self._incidence]

    def _repeat(self, outputs: Sequence[Output], traces: dict[Expr, Trace]) -> None:
        if self.simulator.has_lost_edits:
            message = "this result came from an edited module, and a pickle cannot repeat its run"
            raise OptionError(
                Diagnostic("E501", message, hint="run the module again for incidence, peaks and crossings")
            )
        self._solve(self.simulator.plan_for(self.task), outputs, traces, is_repeat=True)
        self._finish_traces(traces)
        self._traces.update(traces)

    def _evaluate(self, expr: Expr, t: Array, y: Array) -> Array:
        return evaluate_rows(self.simulator.program.unfolded, [expr], t, y, self.start.p, {})[0]

    def _new_traces(self, outputs: Sequence[Output], finds_zeros: bool = False) -> dict[Expr, Trace]:
        traces = {}
        for _, expr, tallies, _ in outputs:
            if not tallies and expr not in self._traces:
                places = state_places(self.simulator.program, expr)
                measure = partial(self._evaluate, expr) if places is None else _only_column
                traces[expr] = Trace(self.task, measure, places, finds_zeros)
        return traces

    def _finish_traces(self, traces: dict[Expr, Trace]) -> None:
        if self.task.times[-1] == self.task.until:
            system, t, y = self.simulator.program.unfolded, self.task.times[-1:], self.y[-1:]
            finals = evaluate_rows(system, list(traces), t, y, self.start.p, {})
            for trace, final in zip(traces.values(), finals, strict=True):
                trace.add_final(float(final[0]))

    def values(self, outputs: Sequence[Output]) -> list[Array]:
        """For each output, an array of rows by its groups."""
        self._warn_if_edited(outputs)
        if self._untallied(outputs):
            self._repeat(outputs, {})
        return output_values(self.simulator.program, outputs, self.task.times, self.y, self.start.p, self._incidence)

    def trace(self, outputs: Sequence[Output], finds_zeros: bool = False) -> None:
        """One repeat serves them all."""
        self._warn_if_edited(outputs)
        if traces := self._new_traces(outputs, finds_zeros):
            self._repeat([], traces)

    def _warn_if_edited(self, outputs: Sequence[Output]) -> None:
        definitions = self.simulator.spec.system.definitions
        for output in outputs if self.simulator.edited else ():
            if any(isinstance(definitions.get(name), Let | Flow) for name in output.expr.names):
                message = f"`{output.text}` is computed from the spec's formulas, without the edits to this module"
                warn(Diagnostic("W512", message, hint="make the change in the spec, and compile it again"))

    def _trace(self, output: Output, finds_zeros: bool = False) -> Trace:
        self.trace([output], finds_zeros)
        return self._traces[output.expr]

    def _rows(self, output: Output) -> list[tuple[float, float]]:
        return list(zip(self.task.times.tolist(), self.values([output])[0].tolist(), strict=True))

    def peaks(self, output: Output) -> list[Peak]:
        if output.tallies:
            return peaks_among(self._rows(output), lambda size: 10 * self.task.rtol * size)
        return self._trace(output).peaks(self._rough_below)

    def highest(self, output: Output) -> Peak:
        return highest_among(self._rows(output)) if output.tallies else self._trace(output).highest()

    def crossings(self, one: Output, other: Output) -> list[float]:
        gap = Output(f"{one.text} - {other.text}", relative_gap(one.expr, other.expr), {**one.tallies, **other.tallies})
        if not gap.tallies:
            return self._trace(gap, finds_zeros=True).crossings()
        clear = [(t, value) for t, value in self._rows(gap) if value]
        return [t for (_, before), (t, after) in pairwise(clear) if before * after < 0]

    def rises(self, gap: Output) -> list[float]:
        """The times at which a quantity within ±1 turns positive."""
        return self._trace(gap, finds_zeros=True).crossings(only_rising=True)


def relative_gap(one: Expr, other: Expr) -> Expr:
    return slope(subtract(one, other), add(Call("abs", (side,)) for side in (one, other)))


def _only_column(t: Array, y: Array) -> Array:
    return y[:, 0]
