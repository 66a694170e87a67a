"""Where stochastic runs are probably not what was meant."""

from collections.abc import Iterator

import numpy as np

from compartmentc.analysis.field import Field
from compartmentc.checks.algebra import is_zero
from compartmentc.checks.weighted_sums import WeightedSum
from compartmentc.diagnostics import Diagnostic, shortened
from compartmentc.ir.joint_flows import with_joint_flows
from compartmentc.ir.limits import deep_recursion
from compartmentc.ir.text import Printer
from compartmentc.simulation.simulator import Simulator
from compartmentc.simulation.start import Start
from compartmentc.solvers.contract import Task
from compartmentc.spec import Spec

# A step of this share of a stay makes the stay an eighth too long.
_LONGEST_SHARE = 0.25


@deep_recursion()
def wandering_sums(spec: Spec) -> list[Diagnostic]:
    """Terms of equations that balance, but were not paired, keep a sum only on average."""
    system = with_joint_flows(spec.system)[0]
    lone = [flow for flow in system.transfers if flow.from_equation and not (flow.origins and flow.targets)]
    for quantity, _ in spec.conserved if lone else ():
        weighted = WeightedSum(system, quantity)
        if leak := next((f for f in lone if not is_zero(system, weighted.change(f.changes, f.indices, f.value))), None):
            name = shortened(Printer(system.definitions, brief=True)(quantity), 60)
            message = (
                f"the equations conserve `{name}`, but in stochastic runs it wanders: `{leak.name}` fires by itself"
            )
            return [
                Diagnostic("W517", message, leak.span, "if the same individuals leave and arrive, write that as a flow")
            ]
    return []


def coarse_steps(simulator: Simulator, start: Start, task: Task) -> Iterator[Diagnostic]:
    """Judged at the start, with someone in every compartment."""
    field = Field(simulator, start, task.start)
    populations = simulator.program.engines.problem.populations
    y = start.y0.copy()
    y[:populations] = np.maximum(y[:populations], 1.0)
    with np.errstate(all="ignore"):
        leaving = -field.stoichiometry.minimum(0) @ np.maximum(np.nan_to_num(field.rates(y[np.newaxis])[0]), 0)
    hazards = leaving[:populations] / y[:populations]
    if populations and (fastest := hazards.max()) * task.dt > _LONGEST_SHARE:
        state, name = simulator.program.state_at(int(hazards.argmax()))
        place = f"`{name}`" if simulator.program.stored(state.name) is state else f"a stage of `{name}`"
        message = (
            f"a step of {task.dt:g} is long beside the stay of {1 / fastest:.3g} in {place}, so the runs are biased"
        )
        yield Diagnostic("W518", message, state.span, f"give a `dt` of about {0.05 / fastest:.1g}, or use `gillespie`")
