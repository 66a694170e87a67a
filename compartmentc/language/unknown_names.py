"""Finds the undeclared names in a statement that an earlier error cut short."""

from collections.abc import Iterator
from contextlib import suppress

from compartmentc.diagnostics import Fault
from compartmentc.language.calls import BUILT_IN, misplaced_call
from compartmentc.language.parser import Node, name_in, subtrees
from compartmentc.language.scope import AlreadyReported, Scope


def report_unknown_names(scope: Scope, statements: list[Node]) -> None:
    reported = {error.span for error in scope.errors}
    for statement in statements:
        known = {"t", "pi", "π", *(name_in(loop) for loop in statement.find_data("loop"))}
        for reference, kinds in _references(statement):
            if name_in(reference) not in known and scope.span(reference) not in reported:
                try:
                    with suppress(AlreadyReported):
                        scope.lookup(name_in(reference), scope.span(reference), *kinds)
                except Fault as fault:
                    scope.errors.append(fault.diagnostic)
        for call in statement.find_data("call"):
            is_unknown = name_in(call) not in (*BUILT_IN, *known) and name_in(call) not in scope.symbols
            if is_unknown and isinstance(error := misplaced_call(scope, call), Fault):
                scope.errors += [error.diagnostic] if error.diagnostic.span not in reported else []


def _references(node: Node) -> Iterator[tuple[Node, tuple[str, ...]]]:
    """Brackets are left out, since they hold labels."""
    for child in subtrees(node):
        if child.data == "reference":
            yield child, ("compartment",) if node.data == "term" else ()
        else:
            yield from _references(child)
