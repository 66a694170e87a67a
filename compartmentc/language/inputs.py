"""Lowers the inputs: functions of time through knots."""

from typing import Protocol

import numpy as np

from compartmentc.diagnostics import Fault, did_you_mean, listed
from compartmentc.formats.series import read_series
from compartmentc.ir.expressions import FAULTY, Expr, Input, Number, reindex
from compartmentc.ir.groups import Index, Indices, Subscript
from compartmentc.ir.inputs import knot_index
from compartmentc.language.calls import names_read
from compartmentc.language.literals import file_request
from compartmentc.language.parser import Node, name_in, subtrees
from compartmentc.language.scope import Scope


class _Lowering(Protocol):
    # Those of the statement's left side.
    _indices: Indices

    def __call__(self, node: Node) -> Expr: ...


def lower_input(scope: Scope, node: Node, lower: _Lowering) -> Expr:
    kind, span = name_in(node), scope.span(node)
    periods = [each for each in subtrees(node) if each.data == "option" and name_in(each) == "period"]
    arguments = [each for each in subtrees(node) if not any(each is option for option in periods)]
    if len(periods) > 1:
        raise Fault("E205", f"`{kind}` has one period", scope.span(periods[1]), "add two inputs, each with its own")
    period = lower(subtrees(periods[0])[0]) if periods else None
    if arguments and arguments[0].data == "string":
        request, clock = file_request(scope, node, ("period",)), scope.clock
        assert scope.files
        series = scope.files.read(
            request, request.key(), lambda table: np.array(read_series(table, request.column, clock))
        )
        times, values = (tuple(map(Number, side)) for side in series.tolist())
        return Input(kind, times, values, request.key(), period, span=span)
    _refuse_all_but_knots(scope, node, arguments)
    times, values = zip(*([lower(side) for side in subtrees(argument)] for argument in arguments), strict=True)
    if len(times) == 1 and FAULTY.name in times[0].names | values[0].names:
        return FAULTY
    index = _group_of_knots(scope, arguments, times, lower._indices)
    if not index:
        return Input(kind, times, values, period=period, span=span)
    if index not in values[0].indices:
        message = f"this value does not run over `{index.name}`, so it is the same at every knot"
        hint = f"give the knots their values, as in `parameter level[{index.name}] = [...]`"
        raise Fault("E213", message, scope.span(subtrees(arguments[0])[1]), hint)
    over = knot_index(index.group)
    time, value = (reindex(each, {index: Subscript(over)}) for each in (*times, *values))
    return Input(kind, (time,), (value,), period=period, over=over, span=span)


def _refuse_all_but_knots(scope: Scope, node: Node, arguments: list[Node]) -> None:
    kind, odd = name_in(node), next((argument for argument in arguments if argument.data != "knot"), None)
    if odd and odd.data == "option":
        hint = did_you_mean(name_in(odd), ["period"]) or "to make it repeat, write `period = ...`"
        raise Fault("E205", f"`{kind}` has no option `{name_in(odd)}`", scope.span(odd), hint)
    if odd or not arguments:
        hint = f'write `{kind}(0: 1, 30: 0.5)`, or `{kind}("file.csv", "column")`'
        raise Fault("E205", f"`{kind}` takes `time: value` pairs", scope.span(odd or node), hint)


def _group_of_knots(scope: Scope, knots: list[Node], times: tuple[Expr, ...], left: Indices) -> Index | None:
    """A time may also run over the groups of the left side, and then each of their elements has knots of its own."""
    for knot, time in zip(knots, times, strict=True):
        node = subtrees(knot)[0]
        named = [index for index in time.indices if index.is_current and index.name in names_read(node)]
        lacking = [index for index in time.indices if index.is_current and index not in left]
        both = [index for index in named if index in lacking]
        if len(knots) > 1 and both:
            message = f"the knots from `{both[0].name}` cannot be mixed with others"
            raise Fault("E205", message, scope.span(knot), "let one group hold all the times")
        found = (both or lacking or named) if len(knots) == 1 else []
        if len(found) > 1:
            message = f"the knots could run over {listed((f'`{index.name}`' for index in found), 'or')}"
            raise Fault("E105", message, scope.span(node), "name the other group on the left, as in `let x[group] =`")
        if found:
            return found[0]
    return None
