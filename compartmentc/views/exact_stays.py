"""What leaves at the end of an exact stay: as a delayed rate where there is one, and in words."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from compartmentc.analysis.stays import ended_at, hazard_of
from compartmentc.ir.expressions import (
    ONE,
    TIME,
    ZERO,
    Applied,
    Call,
    Delayed,
    Expr,
    Input,
    Ref,
    add,
    multiply,
    negate,
    subtract,
)
from compartmentc.ir.system import Flow, System
from compartmentc.ir.text import Printer


class Exit(NamedTuple):
    """There is no `rate` if the chance of lasting the stay changes during a run, or if no flow enters."""

    flow: Flow
    rate: Expr | None
    has_other_outflows: bool

    def words(self, show: Printer) -> str:
        flow, held, length = self.flow, self.flow.origins[0].state.name, show(self.flow.wait)
        share = f"the share {show(flow.share)} of " * (flow.share != ONE)
        text = f"{flow.name} takes {share}those who entered {held} exactly {length} earlier"
        text += f" and have not left {held} by another way." if self.has_other_outflows else "."
        if not flow.is_later_end:
            text += (
                f" Its rate is 0 until that long after the start. Those who start in {held}, or whom an event puts"
                " there, leave all at once."
            )
        return text


def exits_of(system: System, inflow_to: Callable[[str], Expr]) -> Iterator[Exit]:
    """The sums in an inflow must have indices of their own, so that they capture none of a stay's length."""
    for flow in (each for each in system.flows if each.is_exact):
        name, rate = flow.origins[0].state.name, None
        inflow, hazard = inflow_to(name), hazard_of(system, name)
        is_noisy = not system.follows_noise.isdisjoint(hazard.names)
        if inflow != ZERO and system.is_constant(hazard) and not is_noisy:
            surviving = ONE if hazard == ZERO else Call("exp", (negate(multiply((hazard, flow.wait))),))
            rate = ended_at(flow, multiply((surviving, _earlier(system, inflow, flow.wait)))).value
        yield Exit(flow, rate, hazard != ZERO)


def _earlier(system: System, expr: Expr, lag: Expr) -> Expr:
    changing = system.follows_state | system.follows_time | system.follows_noise

    def shifted(node: Expr) -> Expr:
        if changing.isdisjoint(node.names):
            return node
        match node:
            case Ref("t"):
                return subtract(TIME, lag)
            case Delayed(value, inner):
                return Delayed(value, add((inner, lag)))
            case Ref() | Input():
                return Delayed(node, lag)
            case Applied() if "t" in node.names or lag.indices:
                return shifted(node.body)
        return node.map(shifted)

    return shifted(expr)
