"""Finds the undeclared names in a statement that an earlier error cut short."""

from collections.abc import Iterator
from contextlib import suppress

from compartmentc.diagnostics import Fault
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


def _references(node: Node) -> Iterator[tuple[Node, tuple[str, ...]]]:
    """Brackets are left out, since they hold labels."""
    for child in subtrees(node):
        if child.data == "reference":
            yield child, ("compartment",) if node.data == "term" else ()
        else:
            yield from _references(child)
