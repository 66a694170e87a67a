"""What each state gains and loses. A rate is computed once, then added and subtracted, so that totals are kept."""

from collections.abc import Mapping
from typing import NamedTuple

from compartmentc.ir.expressions import Expr, Number, Ref, add, multiply, negate
from compartmentc.ir.system import Flow, System


class Scattered(NamedTuple):
    """For each element of the flow, an amount that goes to or from one element of a state."""

    flow: Flow
    state: Ref
    is_loss: bool
    amount: Expr


def balance(system: System, rates: Mapping[str, str]) -> tuple[dict[str, Expr], list[Scattered]]:
    """For each state, the net of the flows that have its own elements; and the rest.

    `rates` gives the name that holds each flow's rate. A flow that it lacks is left out.
    """
    aligned: dict[str, list[Expr]] = {state.name: [] for state in system.states}
    scattered = []
    for flow in system.flows:
        for state, count in flow.changes.items() if flow.name in rates else ():
            amount = multiply((Number(float(abs(count))), Ref(rates[flow.name], flow.ref.subscripts)))
            if state == system.definitions[state.name].ref and set(flow.indices) == set(state.indices):
                aligned[state.name].append(negate(amount) if count < 0 else amount)
            else:
                scattered.append(Scattered(flow, state, count < 0, amount))
    return {name: add(terms) for name, terms in aligned.items()}, scattered
