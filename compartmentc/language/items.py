"""One declared name, as it is written."""

from typing import NamedTuple

from lark import Token

from compartmentc.diagnostics import Span
from compartmentc.language.parser import Node, name_in, subtrees

STATE_KINDS = ("compartment", "variable")


class Item(NamedTuple):
    """`form` is "bare" for `x = 1`, "initial" for `x(0) = 1`, "of time" for `let x(t) = 1`, and else empty.

    `span` ends with the value, before any label.
    """

    kind: str
    reference: Node
    value: Node | None
    span: Span
    form: str = ""
    label: Token | None = None

    @property
    def name(self) -> str:
        return name_in(self.reference)


def changed_states(statements: list[Node]) -> dict[str, Node]:
    """The names that have an equation or stand at an end of a flow, each with its first such reference."""
    found: dict[str, Node] = {}
    for statement in statements:
        moves = statement.find_data("term") if statement.data in ("flow", "timed", "triggered") else ()
        for node in [statement] if statement.data == "equation" else moves:
            found.setdefault(name_in(subtrees(node)[0]), subtrees(node)[0])
    return found
