"""Lowers the inputs: functions of time through knots."""

from collections.abc import Callable

import numpy as np

from compartmentc.diagnostics import Fault
from compartmentc.ir.expressions import Expr, Input, Number
from compartmentc.language.literals import file_request
from compartmentc.language.parser import Node, name_in, subtrees
from compartmentc.language.scope import Scope


def lower_input(scope: Scope, node: Node, lower: Callable[[Node], Expr]) -> Expr:
    kind, arguments, span = name_in(node), subtrees(node), scope.span(node)
    if arguments and arguments[0].data == "string":
        request, clock = file_request(scope, node), scope.clock
        assert scope.files
        series = scope.files.read(request, request.key(), lambda table: np.array(table.series(request.column, clock)))
        times, values = (tuple(map(Number, side)) for side in series.tolist())
        return Input(kind, times, values, request.key(), span=span)
    odd = next((argument for argument in arguments if argument.data != "knot"), None)
    if odd or not arguments:
        hint = f'write `{kind}(0: 1, 30: 0.5)`, or `{kind}("file.csv", "column")`'
        raise Fault("E205", f"`{kind}` takes `time: value` pairs", scope.span(odd) if odd else span, hint)
    knots = [[lower(side) for side in subtrees(argument)] for argument in arguments]
    return Input(kind, tuple(time for time, _ in knots), tuple(value for _, value in knots), span=span)
