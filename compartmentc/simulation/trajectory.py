"""The numbers of one run. What was not kept, such as incidence or peaks, is found by repeating the run."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from compartmentc.diagnostics import Diagnostic, warn
from compartmentc.ir.expressions import Array, Call, Expr, add, subtract
from compartmentc.ir.functions import slope
from compartmentc.language.outputs import Output
from compartmentc.simulation.columns import evaluate_rows, state_places
from compartmentc.simulation.options import refuse_if_too_big
from compartmentc.simulation.simulator import Plan, Simulator, Solved
from compartmentc.simulation.start import Start
from compartmentc.simulation.tracing import Peak, Trace, highest_among, joined, peaks_among
from compartmentc.solvers.contract import Steps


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
            run, self.method = self._solve(plan, outputs, self._traces, is_repeat=False)
        else:
            run, self.method = simulator.solve(plan, start)
        self.y = run.out[:, : len(start.y0)]
        self.engine = "native" if run.native else "python"
        self.evaluations: int = run.c.evaluations
        self._rough_below = 100 * run.c.filling
        if traced:
            self._finish_traces(self._traces)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_traces": {}}

    def _solve(self, plan: Plan, outputs: Sequence[Output], traces: dict[Expr, Trace], is_repeat: bool) -> Solved:
        program = self.simulator.program
        flows = self._untallied(outputs)
        if flows:
            places = tuple(k for flow in flows for k in np.r_[program.place_of(flow)].tolist())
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
        first = len(self.start.y0)
        for flow in flows:
            stored, shape = program.stored(flow), program.system.definitions[flow].shape
            self._incidence[flow] = (
                solved.run.out[:, first : first + stored.size].reshape(len(solved.run.out), *shape, -1).sum(axis=-1)
            )
            first += stored.size
        return solved

    def _untallied(self, outputs: Sequence[Output]) -> list[str]:
        flows = (flow for output in outputs for _, flow in output.tallies.values())
        return [flow for flow in dict.fromkeys(flows) if flow not in self._incidence]

    def _repeat(self, outputs: Sequence[Output], traces: dict[Expr, Trace]) -> None:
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
        if self._untallied(outputs):
            self._repeat(outputs, {})
        known = {
            name: np.cumsum(self._incidence[flow], axis=0) if kind == "cumulative" else self._incidence[flow]
            for output in outputs
            for name, (kind, flow) in output.tallies.items()
        }
        system, t = self.simulator.program.unfolded, self.task.times
        results = evaluate_rows(system, [output.expr for output in outputs], t, self.y, self.start.p, known)
        for output, result in zip(outputs, results, strict=True):
            if not np.isfinite(result).all():
                when = system.clock.describe(t[np.isfinite(result).reshape(len(t), -1).all(axis=1).argmin()])
                warn(Diagnostic("W514", f"the output `{output.text}` is not a finite number at {when}"))
        return [
            result.transpose(0, *(1 + output.expr.indices.index(axis) for axis in output.axes))
            for output, result in zip(outputs, results, strict=True)
        ]

    def _trace(self, output: Output, finds_zeros: bool = False) -> Trace:
        if traces := self._new_traces([output], finds_zeros):
            self._repeat([], traces)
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
        size = add(Call("abs", (side.expr,)) for side in (one, other))
        gap = Output(
            f"{one.text} - {other.text}", slope(subtract(one.expr, other.expr), size), {**one.tallies, **other.tallies}
        )
        if not gap.tallies:
            return self._trace(gap, finds_zeros=True).crossings()
        clear = [(t, value) for t, value in self._rows(gap) if value]
        return [t for (_, before), (t, after) in pairwise(clear) if before * after < 0]


def _only_column(t: Array, y: Array) -> Array:
    return y[:, 0]
