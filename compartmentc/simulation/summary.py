"""What the command line reports about a run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from compartmentc.diagnostics import shortened
from compartmentc.ir.limits import deep_recursion
from compartmentc.ir.text import Printer
from compartmentc.language.outputs import Output
from compartmentc.simulation.tracing import Peak
from compartmentc.simulation.trajectory import Trajectory


class Line(NamedTuple):
    """`highest` may lie at either end of the run; `peaks` are interior."""

    name: str
    final: float
    highest: Peak
    peaks: list[Peak]


class Drift(NamedTuple):
    """How far a conserved sum strayed from where it began, at most."""

    name: str
    start: float
    drift: float


def lines(trajectory: Trajectory, outputs: Sequence[Output]) -> list[Line]:
    pairs = zip(outputs, trajectory.values(outputs), strict=True)
    return [Line(each.text, float(rows[-1]), trajectory.highest(each), trajectory.peaks(each)) for each, rows in pairs]


def drifts(trajectory: Trajectory) -> list[Drift]:
    spec = trajectory.simulator.spec
    show = Printer(spec.system.definitions, brief=True)
    with deep_recursion():
        outputs = [Output(shortened(show(quantity), 80), quantity, {}) for quantity, _ in spec.conserved]
    pairs = zip(outputs, trajectory.values(outputs), strict=True)
    return [Drift(each.text, float(rows[0].sum()), float(np.abs(rows - rows[0]).max())) for each, rows in pairs]
