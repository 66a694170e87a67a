"""Expressions as MathML."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element

from compartmentc.ir.expressions import (
    ONE,
    ZERO,
    Add,
    Applied,
    Call,
    Compare,
    Conditional,
    Delayed,
    Expr,
    Input,
    Logic,
    Neg,
    Number,
    Power,
    Product,
    Ref,
    add,
    multiply,
    subtract,
)
from compartmentc.ir.functions import FUNCTIONS
from compartmentc.ir.system import System
from compartmentc.ir.text import number_text
from compartmentc.sbml.operators import RELATIONS, is_condition, quotient, zero_guarded
from compartmentc.sbml.pieces import Piece, pieces_of
from compartmentc.sbml.writing_functions import Lambda

_MATHML = "http://www.w3.org/1998/Math/MathML"
_TIME = {"encoding": "text", "definitionURL": "http://www.sbml.org/sbml/symbols/time"}
_DELAY = {"encoding": "text", "definitionURL": "http://www.sbml.org/sbml/symbols/delay"}
_HALF = Number(0.5)
_NAMES = {own: name for name, own in RELATIONS.items()} | {own: f.mathml for own, f in FUNCTIONS.items() if f.mathml}


def node(tag: str, *children: Element, text: str | None = None, **attributes: str) -> Element:
    element = Element(tag, attributes)
    element.extend(children)
    element.text = text
    return element


def _apply(operator: str, *arguments: Element) -> Element:
    return node("apply", node(_NAMES.get(operator, operator)), *arguments)


def _number(value: float) -> Element:
    digits, _, exponent = number_text(value).partition("e")
    if not exponent:
        return node("cn", text=digits)
    separator = node("sep")
    separator.tail = exponent
    return node("cn", separator, text=digits, type="e-notation")


class MathWriter:
    """`ratio` is the id of the function that divides by a population. SBML's own 0/0 is NaN."""

    def __init__(self, system: System, ratio: str) -> None:
        self._populations, self._ratio = system.follows_compartments, ratio
        self._divides = False

    def __call__(self, expr: Expr, is_condition: bool = False) -> Element:
        return node("math", self._truth(expr) if is_condition else self._value(expr), xmlns=_MATHML)

    def function_definitions(self, lambdas: Iterable[Lambda]) -> list[Element]:
        """The spec's own, after any that the formulas need. Ask for them last."""
        own = [self._definition(each.name, each.arguments, each.body, each.populations) for each in lambdas]
        above, below = Ref("above"), Ref("below")
        ratio = self._definition(self._ratio, ("above", "below"), zero_guarded(above, below, quotient(above, below)))
        ratio.set("name", "Division in which 0/0 is 0")
        return [ratio] * self._divides + own

    def _definition(
        self, name: str, arguments: tuple[str, ...], body: Expr, populations: frozenset[str] = frozenset()
    ) -> Element:
        outside, self._populations = self._populations, populations
        written = self._truth(body) if is_condition(body) else self._value(body)
        self._populations = outside
        bound = [node("bvar", node("ci", text=each)) for each in arguments]
        return node("functionDefinition", node("math", node("lambda", *bound, written), xmlns=_MATHML), id=name)

    def _call(self, call: Applied) -> Element:
        return node("apply", node("ci", text=call.function), *map(self._value, call.arguments))

    def _value(self, expr: Expr) -> Element:
        match expr:
            case Number(value, written):
                return node("pi") if written in ("pi", "π") else _number(value)
            case Ref(name):
                return node("csymbol", text="time", **_TIME) if name == "t" else node("ci", text=name)
            case Add((first, Neg(second))):
                return _apply("minus", self._value(first), self._value(second))
            case Neg() | Add() | Power():
                operator = {Neg: "minus", Add: "plus", Power: "power"}[type(expr)]
                return _apply(operator, *map(self._value, expr.children))
            case Product(factors, divisors):
                return self._product(factors, divisors)
            case Call("mod", (dividend, divisor)):
                return self._value(
                    subtract(dividend, multiply((divisor, Call("floor", (quotient(dividend, divisor),)))))
                )
            case Call("round", (x,)):
                up, down = Call("floor", (add((x, _HALF)),)), Call("ceil", (subtract(x, _HALF),))
                return self._value(Conditional(Compare((">=",), (x, ZERO)), up, down))
            case Call(function, arguments):
                return _apply(function, *map(self._value, arguments))
            case Input(_, _, values):
                return self._pieces(pieces_of(expr), self._value(values[-1]))
            case Delayed(value, lag):
                return node("apply", node("csymbol", text="delay", **_DELAY), self._value(value), self._value(lag))
            case Applied() if not is_condition(expr):
                return self._call(expr)
            case Compare() | Logic() | Applied():
                return self._pieces([Piece(ONE, expr)], _number(0))
        pieces = []
        while isinstance(expr, Conditional):
            pieces.append(Piece(expr.then, expr.condition))
            expr = expr.otherwise
        assert pieces, expr
        return self._pieces(pieces, self._value(expr))

    def _pieces(self, pieces: list[Piece], otherwise: Element) -> Element:
        written = [node("piece", self._value(value), self._truth(condition)) for value, condition in pieces]
        return node("piecewise", *written, node("otherwise", otherwise)) if pieces else otherwise

    def _product(self, factors: tuple[Expr, ...], divisors: tuple[Expr, ...]) -> Element:
        found = _apply("times", *map(self._value, factors)) if factors[1:] else self._value(factors[0])
        populations = [each for each in divisors if not self._populations.isdisjoint(each.names)]
        for divisor in (each for each in divisors if each not in populations):
            found = _apply("divide", found, self._value(divisor))
        for divisor in populations:
            found, self._divides = node("apply", node("ci", text=self._ratio), found, self._value(divisor)), True
        return found

    def _truth(self, expr: Expr) -> Element:
        """Many programs keep conditions and numbers apart."""
        if isinstance(expr, Compare):
            links = [_apply(sign, self._value(left), self._value(right)) for left, sign, right in expr.links]
            return _apply("and", *links) if links[1:] else links[0]
        if isinstance(expr, Logic):
            return _apply(expr.operator, *map(self._truth, expr.operands))
        if isinstance(expr, Applied) and is_condition(expr):
            return self._call(expr)
        return _apply("neq", self._value(expr), _number(0))
