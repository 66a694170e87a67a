"""A term of an equation may change its sign, as `r*N*(1 - N/K)` does. A stochastic run needs a flow for each way."""

from dataclasses import replace

from compartmentc.ir.expressions import ZERO, Call, Expr, Neg, Number, negate
from compartmentc.ir.functions import Trait, has_trait
from compartmentc.ir.system import Flow, NameMaker, System


def is_signed_function(node: Expr) -> bool:
    return has_trait(node, Trait.SIGNED)


def may_reverse(system: System, flow: Flow) -> bool:
    def is_signed(node: Expr) -> bool:
        return is_signed_function(node) or isinstance(node, Neg) or (isinstance(node, Number) and node.value < 0)

    return flow.from_equation and any(map(is_signed, system.nodes_under([flow.value])))


def with_reverse_flows(system: System) -> tuple[System, dict[str, str]]:
    """The new flows come last. Also gives the name of each, by the flow that it undoes."""
    new_name = NameMaker(system.definitions)
    names = {flow.name: new_name(f"{flow.name}_back") for flow in system.transfers if may_reverse(system, flow)}
    forward = [replace(f, value=Call("max", (f.value, ZERO))) if f.name in names else f for f in system.flows]
    backward = [
        replace(f, name=names[f.name], value=Call("max", (negate(f.value), ZERO)), origins=f.targets, targets=f.origins)
        for f in system.flows
        if f.name in names
    ]
    return (replace(system, flows=(*forward, *backward)) if names else system), names
