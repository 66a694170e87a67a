"""libSBML's trees as expressions, with each call of a function definition written out."""

import math
from collections.abc import Mapping
from typing import Any

from compartmentc.diagnostics import Diagnostic, Fault, counted
from compartmentc.ir.expressions import ONE, TIME, ZERO, Call, Expr, Number
from compartmentc.sbml.document import Document
from compartmentc.sbml.operators import NOT_A_NUMBER, OPERATORS, literal, quotient
from compartmentc.sbml.pieces import Piece, piecewise

MOST_NODES = 1_000_000
# The value that SBML Level 3 fixes, which is not today's.
_AVOGADRO = 6.02214179e23
_PREFIXES = ("AST_FUNCTION_", "AST_RELATIONAL_", "AST_LOGICAL_", "AST_CONSTANT_", "AST_")


class MathReader:
    """`meanings` gives what each id of the model stands for."""

    def __init__(self, document: Document, meanings: Mapping[str, Expr]) -> None:
        self._document, self._meanings = document, meanings
        self._kinds = {
            value: next(key.removeprefix(prefix) for prefix in _PREFIXES if key.startswith(prefix)).lower()
            for key, value in vars(document.libsbml).items()
            if key.startswith("AST_")
        }
        self._functions: dict[str, Any] = {}
        for each in document.model.getListOfFunctionDefinitions():
            if self._functions.setdefault(each.getId(), each) is not each:
                raise document.invalid(each, f"the id `{each.getId()}` is used twice")
        self._constants = {
            "true": ONE,
            "false": ZERO,
            "pi": Number(math.pi, "π" if "pi" in meanings else "pi"),
            "e": Call("exp", (ONE,)),
            "name_time": TIME,
            "name_avogadro": Number(_AVOGADRO),
        }
        # The element that is being read, and the function definitions that it has entered.
        self._within: list[Any] = []
        self._nodes = 0
        self.warnings: list[Diagnostic] = []

    def __call__(self, element: Any, local: Mapping[str, Expr] | None = None) -> Expr:
        self._within = [element]
        expr = self._read(element.getMath(), local or {})
        # An argument is read once, but written wherever the function uses it.
        for _ in expr.walk():
            self._count()
        return expr

    def _count(self) -> None:
        self._nodes += 1
        if self._nodes > 2 * MOST_NODES:
            message = f"with its functions written out, this model is past the limit of {MOST_NODES:,} terms"
            raise Fault("E002", message, self._document.span(self._within[0]))

    def _read(self, node: Any, local: Mapping[str, Expr]) -> Expr:
        self._count()
        kind, here = self._kinds.get(node.getType(), "unknown"), self._within[-1]
        if node.isNumber():
            return _number(node, kind)
        if kind in self._constants:
            return self._constants[kind]
        if kind == "name":
            return self._meaning(node.getName(), local)
        if kind in ("delay", "rate_of"):
            what = "a delay in a formula" if kind == "delay" else "the function `rateOf`"
            raise self._document.unsupported(here, what)
        arguments = [self._read(child, local) for child in _children(node, kind)]
        if kind == "function":
            return self._call(node.getName(), arguments)
        if kind == "piecewise":
            pieces = list(map(Piece, arguments[::2], arguments[1::2]))
            return piecewise(pieces, arguments[-1] if len(arguments) % 2 else NOT_A_NUMBER)
        if kind not in OPERATORS:
            raise self._document.unsupported(here, f"the MathML element `{node.getName() or kind}`")
        operator = OPERATORS[kind]
        if not operator.fewest_arguments <= len(arguments) <= operator.most_arguments:
            raise self._document.invalid(here, f"`{kind}` cannot take {counted(len(arguments), 'argument')}")
        return operator.apply(*arguments)

    def _meaning(self, name: str, local: Mapping[str, Expr]) -> Expr:
        if name not in local and name not in self._meanings:
            raise self._document.invalid(
                self._within[-1], f"this formula uses `{name}`, which the model does not declare"
            )
        return local[name] if name in local else self._meanings[name]

    def _call(self, name: str, arguments: list[Expr]) -> Expr:
        function, here = self._functions.get(name), self._within[-1]
        if function is None or function.getBody() is None:
            raise self._document.invalid(here, f"this formula calls `{name}`, which the model does not define")
        if any(function is each for each in self._within):
            raise self._document.invalid(function, f"the function `{name}` calls itself")
        names = [function.getArgument(k).getName() for k in range(function.getNumArguments())]
        if len(names) != len(arguments):
            raise self._document.invalid(
                here, f"`{name}` takes {counted(len(names), 'argument')}, not {len(arguments)}"
            )
        self._within.append(function)
        expr = self._read(function.getBody(), dict(zip(names, arguments, strict=True)))
        self._within.pop()
        if expr is NOT_A_NUMBER or (
            function.isSetAnnotation() and "sbml.org/annotations" in function.getAnnotationString()
        ):
            message = f"`{name}` stands in for a function of another program, and is read as the file defines it"
            hint = "a NaN is written 0/0, and no comparison with it holds; write in what is meant"
            self.warnings.append(Diagnostic("W704", message, self._document.span(function), hint))
        return expr


def _number(node: Any, kind: str) -> Expr:
    if kind == "rational":
        return quotient(literal(node.getNumerator()), literal(node.getDenominator()))
    if kind == "real_e" and math.isfinite(node.getMantissa()):
        # libSBML multiplies by a power of ten, which rounds a second time.
        digits, _, exponent = repr(node.getMantissa()).partition("e")
        return literal(float(f"{digits}e{int(exponent or 0) + node.getExponent()}"))
    return literal(node.getValue())


def _children(node: Any, kind: str) -> list[Any]:
    """libSBML nests a long sum or product to the left, two at a time."""
    later: list[Any] = []
    while kind in ("plus", "times") and node.getNumChildren() == 2 and node.getChild(0).getType() == node.getType():
        later.append(node.getChild(1))
        node = node.getChild(0)
    return [*map(node.getChild, range(node.getNumChildren())), *reversed(later)]
