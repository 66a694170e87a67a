"""Lowers `data` and `observe`."""

from dataclasses import replace
from pathlib import Path

from compartmentc.diagnostics import Fault
from compartmentc.formats.table import READ_CHOICES, TIME_OPTIONS, ReadOptions
from compartmentc.ir.data import DataSource, Measure
from compartmentc.ir.expansion import each_element
from compartmentc.ir.expressions import Expr
from compartmentc.ir.groups import Indices, current_indices, element_names, size_of
from compartmentc.ir.statistics import OF_DATA, Distribution, Observation
from compartmentc.ir.system import System
from compartmentc.language.axes import at_elements
from compartmentc.language.expressions import within
from compartmentc.language.literals import read_options
from compartmentc.language.outputs import OutputLowering
from compartmentc.language.parser import Node, name_in, subtrees, tokens_in
from compartmentc.language.scope import Scope
from compartmentc.language.statistics import arguments_of

_MOST_SERIES = 10_000


def lower_source(scope: Scope, node: Node) -> DataSource:
    options = read_options(scope, node, "data", [*READ_CHOICES, *TIME_OPTIONS])
    try:
        ReadOptions(**options).checked()
    except Fault as fault:
        raise Fault("E205", fault.diagnostic.message, scope.span(node), fault.diagnostic.hint) from None
    folder = Path(scope.source.name).parent.absolute()
    return DataSource(str(node.children[1]), tuple(sorted(options.items())), folder, scope.span(node))


def lower_observations(scope: Scope, system: System, node: Node) -> list[Observation]:
    """One for each element of the groups on the left."""
    left, call = subtrees(node)
    column = subtrees(left)[0] if left.data == "rise" else left
    header, indices = str(column.children[0]), _indices(scope, column)
    measure = Measure(header, scope.span(column).text, (), left.data == "rise", _skips_falls(scope, left))
    lowering = OutputLowering(scope, system, indices)
    arguments = [
        _within(
            scope,
            each,
            lowering(each),
            indices,
            scope.span(column).text.partition("[")[0] if indices else measure.written,
        )
        for each in arguments_of(scope, call, OF_DATA, "data")
    ]
    return [
        Observation(
            f"new({name})" if measure.is_new else name,
            Distribution(name_in(call), tuple(at_elements(scope, each, picks) for each in arguments)),
            tuple(lowering.tallies.items()),
            scope.span(node),
            measure=measure._replace(element=tuple((index.group, pick.offset) for index, pick in picks.items())),
        )
        for name, picks in zip(element_names(header, indices), each_element(indices), strict=True)
    ]


def _indices(scope: Scope, column: Node) -> Indices:
    groups = []
    for item in subtrees(column):
        span = scope.span(item)
        name = str(item.children[0]) if len(item.children) == 1 else ""
        owner = next(
            (
                s.groups[0]
                for s in scope.symbols.values()
                if s.kind == "group" and s.groups[0].position_of(name) is not None
            ),
            None,
        )
        if item.data != "reference" or not name or (owner and name not in scope.symbols):
            hint = (
                f'for one element, leave the brackets out and add `where = "{owner.name}={name}"` to the `data` line'
                if owner
                else ""
            )
            raise Fault("E214", "the brackets of an observed column take the names of groups", span, hint)
        groups.append(scope.group(tokens_in(item, "NAME")[0]))
        if groups[-1] in groups[:-1]:
            raise Fault("E214", f"`{name}` comes twice, but a table has only one column of that name", span)
    indices = current_indices(groups)
    if size_of(indices) > _MOST_SERIES:
        message = f"this makes {size_of(indices):,} series, past the limit of {_MOST_SERIES:,}"
        raise Fault("E002", message, scope.span(column))
    return indices


def _skips_falls(scope: Scope, left: Node) -> bool:
    if left.data != "rise":
        return False
    column, *options = subtrees(left)
    written = scope.span(column).text
    if name_in(left) != "new":
        hint = f"write `new({written})` for the rise of a running total, and quote a header that has brackets"
        raise Fault("E205", f"`{name_in(left)}` cannot be applied to an observed column", scope.span(left), hint)
    for option in options:
        [value] = subtrees(option)
        if (name_in(option), value.data, value.children[0]) != ("falls", "string", "missing"):
            hint = f'write `new({written}, falls = "missing")` to pass over the rows in which the total falls'
            raise Fault("E205", '`new` has only the option `falls = "missing"`', scope.span(option), hint)
    return bool(options)


def _within(scope: Scope, node: Node, expr: Expr, indices: Indices, header: str) -> Expr:
    kept = within(scope, node, expr, indices)
    if kept is not expr and all(index.name == index.group.name for index in expr.indices):
        groups, error = ", ".join(index.name for index in dict.fromkeys((*indices, *expr.indices))), scope.errors[-1]
        long = f"if the table has a row for each element, observe `{header}[{groups}]`"
        scope.errors[-1] = replace(error, hint="; ".join(filter(None, (error.hint, long))))
    return kept
