"""Prints what a run found, for people or as JSON."""

import json
import math
from collections.abc import Sequence

from compartmentc.diagnostics import aligned, counted
from compartmentc.diagnostics.record import printable
from compartmentc.language.outputs import Output
from compartmentc.simulation import summary
from compartmentc.simulation.trajectory import Trajectory
from compartmentc.solvers.contract import Task
from compartmentc.spec import Spec

_MOST_DRIFTS = 10


def print_heading(spec: Spec, task: Task, method: str, lead: str = "") -> None:
    clock = spec.system.clock
    accuracy = (
        f"dt = {task.dt:.6g}" if task.dt else f"rtol = {task.rtol:g}" + (f", atol = {task.atol:g}" if task.atol else "")
    )
    if task.runs:
        accuracy = f"{accuracy} and " * bool(task.dt) + f"seed {task.seed}"
    print(printable(spec.title))
    unit = f" {clock.unit}" if clock.unit else ""
    print(f"{lead}t = {task.start:g} to {task.until:g}{unit}, by {method} with {accuracy}\n")


def print_summary(trajectory: Trajectory, outputs: Sequence[Output]) -> None:
    print_heading(trajectory.simulator.spec, trajectory.task, trajectory.method)
    clock = trajectory.simulator.spec.system.clock
    rows = [["", "final", "peak", "peak time", *(["peak date"] if clock.origin else [])]]
    for name, final, highest, _ in summary.lines(trajectory, outputs):
        moment = clock.moment_of(highest.t) if math.isfinite(highest.t) else None
        dates = [str(moment.date()) if moment else ""] if clock.origin else []
        rows.append([name, brief_number(final), brief_number(highest.value), f"{highest.t:.6g}", *dates])
    print(*map(printable, aligned(rows)), "", sep="\n")
    drifts = summary.drifts(trajectory)
    for name, start, drift in drifts[:_MOST_DRIFTS]:
        print(printable(f"{name} starts at {start:.10g} and drifts by at most {drift:.2g}"))
    if rest := drifts[_MOST_DRIFTS:]:
        print(f"{counted(len(rest), 'more conserved sum')}: drift at most {max(each.drift for each in rest):.2g}")


def brief_number(value: float) -> str:
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:.6g}"


def json_number(value: float) -> float | None:
    return value if math.isfinite(value) else None


def print_json(trajectory: Trajectory, outputs: Sequence[Output]) -> None:
    lines = summary.lines(trajectory, outputs)
    document = {
        "method": trajectory.method,
        "final": {line.name: json_number(line.final) for line in lines},
        "peaks": {line.name: [{"t": t, "value": json_number(value)} for t, value in line.peaks] for line in lines},
        "drift": {each.name: json_number(each.drift) for each in summary.drifts(trajectory)},
    }
    print(json.dumps(document, indent=2, ensure_ascii=False))
