"""What is particular to the inputs: functions of time through knots."""

from collections.abc import Callable

from compartmentc.ir.expressions import Expr, Input

INPUT_KINDS = ("steps", "linear", "smooth")


def input_text(node: Input, show: Callable[[Expr], str], brief: bool) -> str:
    if brief and len(node.times) > 6:
        return f"{node.kind}(...)"
    knots = [f"{show(time)}: {show(value)}" for time, value in zip(node.times, node.values, strict=True)]
    return f"{node.kind}({', '.join(knots)})"
