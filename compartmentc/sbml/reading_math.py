"""libSBML's trees as expressions. A call stays a call, and has beside it the body that it stands for."""

import math
from collections.abc import Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

from compartmentc.diagnostics import Diagnostic, Fault, counted
from compartmentc.ir.expressions import ONE, TIME, ZERO, Applied, Call, Delayed, Expr, Input, Number, Ref
from compartmentc.ir.limits import MOST_WRITTEN_OUT
from compartmentc.ir.system import NameMaker, OwnFunction
from compartmentc.ir.text import RESERVED_WORDS
from compartmentc.language.calls import BUILT_IN
from compartmentc.sbml.document import Document
from compartmentc.sbml.operators import NOT_A_NUMBER, OPERATORS, guarded_division, literal, quotient, written_out
from compartmentc.sbml.pieces import Piece, piecewise

MOST_NODES = 1_000_000
# The value that SBML Level 3 fixes, which is not today's.
_AVOGADRO = 6.02214179e23
_PREFIXES = ("AST_FUNCTION_", "AST_RELATIONAL_", "AST_LOGICAL_", "AST_CONSTANT_", "AST_")
_NOT_FOR_FUNCTIONS = {*RESERVED_WORDS, *BUILT_IN, "incidence", "cumulative", "pi"}


class MathReader:
    """`meanings` gives what each id of the model stands for."""

    def __init__(self, document: Document, meanings: Mapping[str, Expr], new_name: NameMaker) -> None:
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
        self._names = {each: new_name(each + "_" * (each in _NOT_FOR_FUNCTIONS)) for each in self._functions}
        self._kept: dict[str, OwnFunction | None] = {}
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
        self._nodes, self._is_writing_out = 0, False
        self.warnings: list[Diagnostic] = []

    def __call__(self, element: Any, local: Mapping[str, Expr] | None = None) -> Expr:
        self._within = [element]
        return self._counted(self._read(element.getMath(), local or {}))

    def functions(self) -> list[OwnFunction]:
        """Those that stay functions. One that nothing calls is left out if a spec cannot say it."""
        for name, function in self._functions.items():
            if name not in self._kept and function.getBody() is not None:
                self._within = [function]
                with suppress(Fault):
                    self._define(name)
        return [kept for name in self._functions if (kept := self._kept.get(name))]

    def _define(self, name: str) -> None:
        """A body that reads more than its arguments is written out instead, as is the guard of an exported 0/0."""
        function, new_name = self._functions[name], NameMaker([*RESERVED_WORDS, *self._names.values(), "pi"])
        ids = _argument_ids(function)
        arguments = [Ref(new_name(each + "_" * (each in RESERVED_WORDS))) for each in ids]
        body = self._read(function.getBody(), dict(zip(ids, arguments, strict=True)))
        is_closed = not _is_too_long(body) and all(
            any(node is each for each in arguments) for node in body.walk() if isinstance(node, Ref | Input | Delayed)
        )
        own = OwnFunction(
            self._names[name], tuple(each.name for each in arguments), body, self._document.span(function)
        )
        is_pieces = self._kinds.get(function.getBody().getType()) == "piecewise"
        self._kept[name] = own if is_closed and not (is_pieces and guarded_division(body) == (*arguments,)) else None

    def _counted(self, expr: Expr) -> Expr:
        """An argument is read once, but written wherever the function uses it."""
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
        if kind == "rate_of":
            raise self._document.unsupported(here, "the function `rateOf`")
        arguments = [self._read(child, local) for child in _children(node, kind)]
        if kind == "function":
            return self._call(node.getName(), arguments)
        if kind == "delay":
            if len(arguments) != 2:
                raise self._document.invalid(here, f"`delay` cannot take {counted(len(arguments), 'argument')}")
            return Delayed(*arguments, span=self._document.span(here))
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
        names = _argument_ids(function)
        if len(names) != len(arguments):
            raise self._document.invalid(
                here, f"`{name}` takes {counted(len(names), 'argument')}, not {len(arguments)}"
            )
        self._within.append(function)
        if name not in self._kept:
            self._define(name)
        is_kept = bool(self._kept[name]) and not self._is_writing_out
        # No call is kept within the body of another, or a nest of them would double in size at each level.
        was_writing_out, self._is_writing_out = self._is_writing_out, self._is_writing_out or is_kept
        values = [written_out(self._counted(each)) for each in arguments] if is_kept else arguments
        try:
            expr = self._read(function.getBody(), dict(zip(names, values, strict=True)))
        finally:
            self._is_writing_out = was_writing_out
        self._within.pop()
        if expr is NOT_A_NUMBER or (
            function.isSetAnnotation() and "sbml.org/annotations" in function.getAnnotationString()
        ):
            message = f"`{name}` stands in for a function of another program, and is read as the file defines it"
            hint = "a NaN is written 0/0, and no comparison with it holds; write in what is meant"
            self.warnings.append(Diagnostic("W704", message, self._document.span(function), hint))
        return Applied(self._names[name], tuple(arguments), expr) if is_kept and not _is_too_long(expr) else expr


def _argument_ids(function: Any) -> list[str]:
    return [function.getArgument(k).getName() for k in range(function.getNumArguments())]


def _is_too_long(body: Expr) -> bool:
    """For a call in a spec, which may count a few more operations for the same formula."""
    return next(islice(body.walk(), MOST_WRITTEN_OUT // 2, None), None) is not None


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
