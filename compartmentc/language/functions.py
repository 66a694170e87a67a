"""A spec's own functions. A call is written out, so nothing after the front end needs to know of them."""

from collections.abc import Iterator
from dataclasses import replace

from compartmentc.diagnostics import Diagnostic, Fault, Source, counted, shortened
from compartmentc.ir.inputs import INPUT_KINDS
from compartmentc.ir.ordering import dependency_order
from compartmentc.ir.system import System
from compartmentc.language.calls import BUILT_IN, CALLS, names_read
from compartmentc.language.parser import Node, name_in, parse, span_of, subtrees, tokens_in
from compartmentc.language.scope import FunctionText, Scope, Symbol


def function_text(source: Source, node: Node) -> FunctionText:
    _, *arguments = map(str, tokens_in(node, "NAME"))
    return FunctionText(tuple(arguments), subtrees(node)[0], span_of(source, node))


def declare_function(scope: Scope, node: Node) -> None:
    (name, *arguments), function = tokens_in(node, "NAME"), function_text(scope.source, node)
    if name in (*BUILT_IN, "incidence", "cumulative"):
        raise Fault("E202", f"`{name}` is a built-in function", scope.span(name), "give yours another name")
    for k, argument in enumerate(arguments):
        if argument in arguments[:k]:
            raise Fault("E202", f"`{name}` has two arguments called `{argument}`", scope.span(argument))
    _refuse_arguments_in_doubt(scope, function)
    scope.declare(str(name), Symbol("function", (), scope.span(name)))
    scope.functions[str(name)] = function


def _refuse_arguments_in_doubt(scope: Scope, function: FunctionText) -> None:
    """An argument hides any other name, but brackets and inputs would go on to mean the model's own."""
    for node in function.body.iter_subtrees():
        picks = subtrees(node) if node.data == "reference" else subtrees(node)[:-1] * (node.data == "indexed_call")
        for pick in picks:
            if names := sorted(names_read(pick).intersection(function.arguments)):
                hint = "pick the element where the function is called, and pass its value"
                raise Fault("E214", f"the argument `{names[0]}` cannot be an index", scope.span(pick), hint)
        is_input = node.data == "call" and name_in(node) in INPUT_KINDS
        if is_input and "t" in function.arguments:
            hint = "define it with `let`, and read it earlier as `name(t - lag)`"
            raise Fault("E105", "an input reads the model's time, and not the argument `t`", scope.span(node), hint)


def free_names(function: FunctionText) -> set[str]:
    return names_read(function.body) - set(function.arguments)


def recursive_functions(scope: Scope) -> Iterator[Diagnostic]:
    """Those in a cycle are taken out of the scope."""

    def called(name: str) -> list[str]:
        calls = scope.functions[name].body.find_pred(lambda node: node.data in CALLS)
        return sorted({name_in(call) for call in calls}.intersection(scope.functions))

    cycles: list[list[str]] = []
    dependency_order(list(scope.functions), called, cycles.append)
    for names in cycles:
        message = f"the function `{names[0]}` calls itself: {shortened(' -> '.join([*names, names[0]]))}"
        hint = "a call is written out in full, so write the formula without recursion"
        yield Diagnostic("E203", message, scope.symbols[names[0]].span, hint)
    for name in {name for names in cycles for name in names}:
        del scope.functions[name], scope.symbols[name]
        scope.doubtful_names.add(name)


def check_count(scope: Scope, call: Node) -> None:
    name, given = name_in(call), len(subtrees(call))
    arguments = scope.functions[name].arguments
    if call.data != "call" or given != len(arguments):
        message = f"`{name}` takes {counted(len(arguments), 'argument')}, not {given}"
        raise Fault("E205", message, scope.span(call), f"write `{name}({', '.join(arguments)})`")


def with_functions_of(system: System, scope: Scope) -> Scope:
    """For an expression that is given to a run."""
    functions = {}
    for each in system.functions:
        source = Source(each.span.source.name, each.span.text)
        functions[each.name] = function_text(source, parse(source).statements[0])
    return replace(scope, functions=functions)
