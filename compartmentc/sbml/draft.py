"""A model on its way from SBML to a spec: what is known of each name, before its kind is settled."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from compartmentc.diagnostics import Diagnostic, shortened
from compartmentc.ir.expressions import Expr, Ref
from compartmentc.ir.ordering import dependency_order
from compartmentc.ir.system import NameMaker
from compartmentc.sbml.document import Document


@dataclass
class Quantity:
    """In `start`, names mean their values at the start. It beats `formula` there, which holds at all times."""

    name: str
    element: Any
    label: str = ""
    comment: str = ""
    start: Expr | None = None
    formula: Expr | None = None
    slope: Expr | None = None
    is_assigned: bool = False
    # Whether it is the amount of a species, and so a population unless it may go negative.
    is_amount: bool = False

    @property
    def is_state(self) -> bool:
        return self.slope is not None or self.is_assigned

    @property
    def ref(self) -> Ref:
        return Ref(self.name)

    def remark(self, words: str) -> None:
        self.comment = f"{self.comment}; {words}" if self.comment else words


@dataclass
class Draft:
    document: Document
    new_name: NameMaker
    by_id: dict[str, Quantity] = field(default_factory=dict)
    quantities: dict[str, Quantity] = field(default_factory=dict)
    # For each concentration, the size of its compartment.
    sizes: dict[str, Ref] = field(default_factory=dict)
    # For each concentration that is not itself a state or a constant, the amount that is.
    amounts: dict[str, Quantity] = field(default_factory=dict)
    warnings: list[Diagnostic] = field(default_factory=list)

    def add(self, wish: str, element: Any, label: str = "", **known: Any) -> Quantity:
        """A name that is no id of the model."""
        quantity = Quantity(self.new_name(wish), element, label, **known)
        self.quantities[quantity.name] = quantity
        return quantity

    def target(self, element: Any, identifier: str) -> Quantity:
        if identifier not in self.by_id or self.by_id[identifier].element.getElementName() == "reaction":
            message = f"this sets `{identifier}`, which is no compartment, species or parameter of the model"
            raise self.document.invalid(element, message)
        return self.by_id[identifier]

    def reads(self, expressions: Iterable[Expr]) -> set[str]:
        """The names that the expressions use, also through formulas."""
        return set(dependency_order((name for expr in expressions for name in expr.names), self._uses))

    def _uses(self, name: str) -> frozenset[str]:
        formula = self.quantities[name].formula if name != "t" else None
        return formula.names if formula else frozenset()

    def varying(self) -> set[str]:
        """Every name that `varies`, in one pass."""
        found = {"t", *(name for name, quantity in self.quantities.items() if quantity.is_state)}
        for name in dependency_order(self.quantities, self._uses):
            if not found.isdisjoint(self._uses(name)):
                found.add(name)
        return found

    def varies(self, expr: Expr) -> bool:
        return any(name == "t" or self.quantities[name].is_state for name in self.reads([expr]))

    def refuse_cycles(self) -> None:
        def refuse(names: list[str]) -> None:
            message = f"`{names[0]}` depends on itself: {shortened(' -> '.join([*names, names[0]]))}"
            raise self.document.invalid(self.quantities[names[0]].element, message)

        all_ = self.quantities
        for values in ({k: q.formula for k, q in all_.items()}, {k: q.start or q.formula for k, q in all_.items()}):
            uses = {name: sorted(value.names - {"t"}) if value else [] for name, value in values.items()}
            dependency_order(uses, uses.__getitem__, refuse)


def label_of(element: Any) -> str:
    """The element's name, if it says more than its id."""
    name = str(element.getName())
    return "" if list(filter(str.isalnum, name)) == list(filter(str.isalnum, element.getId())) else name
