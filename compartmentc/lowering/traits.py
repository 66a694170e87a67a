"""What the choice of a method and of an engine needs to know of a system."""

from compartmentc.diagnostics.recursion import deep_recursion
from compartmentc.ir.expressions import Call, Compare, Conditional, Expr, Input, Logic, Number, Power
from compartmentc.ir.functions import Trait, has_trait
from compartmentc.ir.groups import size_of
from compartmentc.ir.system import Flow, Let, System
from compartmentc.passes.hoisting import hoisted
from compartmentc.passes.matrix_products import operands

_BLAS_SPEED_UP = 100


def is_smooth(node: Expr) -> bool:
    """As a function of its children."""
    return not isinstance(node, Compare | Logic | Conditional | Input) and not has_trait(
        node, Trait.CORNER | Trait.JUMPS
    )


def has_corners(system: System) -> bool:
    """Whether a rate has a corner or an edge in the states, where its derivatives jump or have no bound."""
    for node in system.nodes_under([flow.ref for flow in system.flows]):
        is_root = isinstance(node, Power) and not (isinstance(node.exponent, Number) and node.exponent.value % 1 == 0)
        has_edge = is_root or (isinstance(node, Call) and node.function == "sqrt") or not is_smooth(node)
        inner = (
            node.children[:1]
            if isinstance(node, Conditional | Power)
            else ()
            if isinstance(node, Input)
            else node.children
        )
        if has_edge and any(not system.follows_flowing_state.isdisjoint(child.names) for child in inner):
            return True
    return False


@deep_recursion()
def work_in(system: System) -> tuple[int, int]:
    """Roughly, the operations in one call of the right-hand side and the length of its code."""
    system, operations, length = hoisted(system) if system.groups else system, 1, 1
    for each in system.needed_by(flow.ref for flow in system.flows):
        if isinstance(each, Let | Flow):
            # A table of knots is searched, not computed.
            sizes = [size_of(node.indices) for node in each.value.walk() if not isinstance(node, Number)]
            length += len(sizes)
            operations += sum(sizes) // (_BLAS_SPEED_UP if operands(each.value, each.indices) else 1)
    return operations, length
