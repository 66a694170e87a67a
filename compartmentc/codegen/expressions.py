"""Writes expressions as Python with NumPy's arithmetic, in which 1/0 is infinite and no error."""

import math
from dataclasses import dataclass, field

import numpy as np

from compartmentc.codegen import literals
from compartmentc.codegen.names import Names
from compartmentc.ir.expressions import (
    ZERO,
    Add,
    Call,
    Choice,
    Compare,
    Conditional,
    Expr,
    Input,
    Logic,
    Neg,
    Number,
    Position,
    Power,
    Product,
    Ref,
    Table,
)
from compartmentc.ir.functions import ARC_SPELLINGS
from compartmentc.ir.groups import Index, Subscript, Subscripts, subscripts_of
from compartmentc.ir.inputs import NEXT_KNOT
from compartmentc.ir.system import System
from compartmentc.ir.text import Binding

# Python's compiler recurses once for each operator, so a longer run is bracketed in parts.
_LONGEST_RUN = 40
_MOST_INLINE_KNOTS = 12
_NUMPY_NAMES = {"min": "minimum", "max": "maximum", **ARC_SPELLINGS}
_HELPERS = ("slope", "factorial", "checked_share", "round")
_HIGHEST_WHOLE_POWER = 4

Code = tuple[str, int]


@dataclass
class Shared:
    """What the functions of one module have in common."""

    names: Names
    helpers: set[str] = field(default_factory=set)
    constants: dict[str, str] = field(default_factory=dict)

    def helper(self, name: str) -> str:
        self.helpers.add(name)
        return name


class PythonPrinter:
    def __init__(self, system: System, shared: Shared) -> None:
        self._system = system
        self.shared = shared
        self.owner = "data"
        # Python's own floats raise on 1/0 and turn complex on a root of -1, where NumPy's give inf and NaN.
        self._plain_floats: set[str] = set()
        for formula in system.formulas:
            if not formula.indices and self._may_be_plain(formula.value):
                self._plain_floats.add(formula.name)

    def __call__(self, expr: Expr, at_least: int = Binding.CONDITIONAL) -> str:
        return _bracketed(self._code(expr), at_least)

    def loop_variable(self, index: Index) -> str:
        wish = f"other_{index.group.name}" if index.name.endswith("'") else index.name.partition(" ")[0]
        return self.shared.names.of(("loop", index.name), wish)

    def position(self, subscript: Subscript) -> str:
        index, offset = subscript
        if index is None:
            return str(offset)
        return self.loop_variable(index) + (f" {'+' if offset > 0 else '-'} {abs(offset)}" if offset else "")

    def element(self, array: str, subscripts: Subscripts) -> str:
        return f"{array}[{', '.join(map(self.position, subscripts))}]" if subscripts else array

    def flat_place(self, shape: tuple[int, ...], subscripts: Subscripts, start: int) -> str:
        """Where an element lies in a flat array, if the first lies at `start`."""
        parts = []
        for axis, (index, offset) in enumerate(subscripts):
            stride = math.prod(shape[axis + 1 :])
            start += stride * offset
            if index:
                parts.append(f"{stride} * " * (stride > 1) + self.loop_variable(index))
        return " + ".join([str(start)] * bool(start or not parts) + parts)

    def inside_group(self, subscripts: Subscripts) -> str:
        """The condition, if any is needed, for shifted subscripts to stay within their groups."""
        return " and ".join(
            f"{self.loop_variable(index)} {f'< {index.group.size - offset}' if offset > 0 else f'>= {-offset}'}"
            for index, offset in dict.fromkeys(subscripts)
            if index and offset
        )

    def table_name(self, table: Table) -> str:
        return self._constant(table.key, table.array)

    def _constant(self, key: str, values: np.ndarray) -> str:
        identity = ("constant", key or (values.shape, values.tobytes()))
        name = self.shared.names.of(identity, f"{self.owner.upper()}_TABLE" if self.owner.isascii() else "TABLE")
        if name not in self.shared.constants:
            self.shared.constants[name] = f"DATA[{literals.string(key)}]" if key else literals.array(values)
        return name

    def _may_be_plain(self, expr: Expr) -> bool:
        match expr:
            case Ref(name, subscripts):
                return name in self._plain_floats or any(pick.offset for pick in subscripts)
            case Call(function):
                return function in _HELPERS
            case Table():
                return False
            case Neg() | Add() | Power():
                return all(self._may_be_plain(child) for child in expr.children)
            case Product(_, divisors):
                return any(map(self.is_population, divisors)) or all(self._may_be_plain(c) for c in expr.children)
        return True

    def is_population(self, expr: Expr) -> bool:
        return not self._system.follows_compartments.isdisjoint(expr.names)

    def _code(self, expr: Expr) -> Code:
        match expr:
            case Number(value, written):
                return "np.pi" if written in ("pi", "π") else repr(value), Binding.SIGN if value < 0 else Binding.ATOM
            case Ref(name, subscripts):
                return self._reference(name, subscripts)
            case Position(index):
                first, loop = index.group.first_number, self.loop_variable(index)
                return (f"{loop} + {float(first)}", Binding.SUM) if first else (f"float({loop})", Binding.ATOM)
            case Table():
                return self.element(self.table_name(expr), subscripts_of(expr.axes)), Binding.ATOM
            case Choice(index, items):
                return f"{self._tuple(items)}[{self.loop_variable(index)}]", Binding.ATOM
            case Input():
                return self._input(expr), Binding.ATOM
            case Neg(operand):
                text, binding = self._code(operand)
                is_bare = binding >= Binding.PRODUCT and not text.startswith("-")
                return (f"-{text}", min(binding, Binding.SIGN)) if is_bare else (f"-({text})", Binding.SIGN)
            case Add(terms):
                later = [
                    f"- {self(term.operand, Binding.PRODUCT)}"
                    if isinstance(term, Neg)
                    else f"+ {self(term, Binding.PRODUCT)}"
                    for term in terms[1:]
                ]
                return _run([self(terms[0], Binding.PRODUCT), *later], "+"), Binding.SUM
            case Product():
                return self._product(expr)
            case Power():
                return self._power(expr)
            case Call(function, arguments):
                return self._call(function, arguments), Binding.ATOM
            case Compare() | Logic():
                return f"1.0 if {self.condition(expr, Binding.OR)} else 0.0", Binding.CONDITIONAL
            case Conditional(condition, then, otherwise):
                test = self.condition(condition, Binding.OR)
                return f"{self(then, Binding.OR)} if {test} else {self(otherwise)}", Binding.CONDITIONAL
        raise AssertionError(expr)

    def condition(self, expr: Expr, at_least: int = Binding.CONDITIONAL) -> str:
        match expr:
            case Compare(_, operands):
                later = [f" {operator} {self(right, Binding.SUM)}" for _, operator, right in expr.links]
                code: Code = self(operands[0], Binding.SUM) + "".join(later), Binding.COMPARISON
            case Logic("not", (operand,)):
                code = f"not {self.condition(operand, Binding.SUM)}", Binding.NOT
            case Logic(operator, operands):
                tests = [self.condition(operand, Binding.NOT) for operand in operands]
                code = f" {operator} ".join(tests), Binding[operator.upper()]
            case _:
                code = f"{self(expr, Binding.SUM)} != 0.0", Binding.COMPARISON
        return _bracketed(code, at_least)

    def _reference(self, name: str, subscripts: Subscripts) -> Code:
        text = self.element("t" if name == "t" else self.shared.names.of(name), subscripts)
        inside = self.inside_group(subscripts)
        return (f"{text} if {inside} else 0.0", Binding.CONDITIONAL) if inside else (text, Binding.ATOM)

    def _tuple(self, items: tuple[Expr, ...]) -> str:
        return f"({', '.join([self(item) for item in items])}{',' * (len(items) == 1)})"

    def _input(self, expr: Input) -> str:
        if expr.is_plain:
            return f"{self.shared.helper(f'_{expr.kind}')}(t, {self.knots(expr)})"
        function = self.shared.helper("_next_knot" if expr.kind == NEXT_KNOT else "_input")
        kind = f"{literals.string(expr.kind)}, " * (expr.kind != NEXT_KNOT)
        lag = "" if expr.lag == ZERO else f", lag={self(expr.lag)}"
        return f"{function}({kind}t, {self.knots(expr)}{lag})"

    def knots(self, expr: Input) -> str:
        """As arguments: the times, the values if it has any, and the period if it has one."""
        sides, table = [side for side in (expr.times, expr.values) if side], self.knot_table(expr)
        codes = [f"{table}[{k}]" if table else self._sequence(side, expr.over) for k, side in enumerate(sides)]
        return ", ".join(codes) + (f", {self(expr.period)}" if expr.period else "")

    def _sequence(self, side: tuple[Expr, ...], over: Index | None) -> str:
        if not over:
            return self._tuple(side)
        [each] = side
        if isinstance(each, Table) and each.axes == (over,):
            return self.table_name(each)
        if isinstance(each, Ref) and each.subscripts == (Subscript(over),):
            return self.shared.names.of(each.name)
        return f"{self.shared.helper('_Knots')}({over.group.size}, lambda {self.loop_variable(over)}: {self(each)})"

    def knot_table(self, expr: Input) -> str:
        """The name of the constant that holds an input's times and values, unless they are written inline."""
        knots = (*expr.times, *expr.values)
        numbers = [each.value for each in knots if isinstance(each, Number)]
        if len(numbers) == len(knots) and (expr.key or len(expr.times) > _MOST_INLINE_KNOTS):
            return self._constant(expr.key, np.reshape(numbers, (-1, len(expr.times))))
        return ""

    def _product(self, expr: Product) -> Code:
        first, *others = [self(factor, Binding.SIGN) for factor in expr.factors]
        parts = [first, *(f"* {other}" for other in others)]
        is_plain = all(self._may_be_plain(factor) for factor in expr.factors)
        for divisor in expr.divisors:
            if self.is_population(divisor):
                continue
            if is_plain and self._may_be_plain(divisor) and not (isinstance(divisor, Number) and divisor.value):
                parts, is_plain = [f"np.divide({_run(parts, '*')}, {self(divisor)})"], False
            else:
                parts.append(f"/ {self(divisor, Binding.POWER)}")
        for divisor in filter(self.is_population, expr.divisors):
            parts = [f"{self.shared.helper('_ratio')}({_run(parts, '*')}, {self(divisor)})"]
        return _run(parts, "*"), Binding.PRODUCT if len(parts) > 1 else Binding.ATOM

    def _power(self, expr: Power) -> Code:
        base, exponent = expr.base, expr.exponent
        if self._may_be_plain(base) and self._may_be_plain(exponent):
            return f"np.power({self(base)}, {self(exponent)})", Binding.ATOM
        if isinstance(exponent, Number) and exponent.value in range(_HIGHEST_WHOLE_POWER + 1):
            return f"{self(base, Binding.ATOM)}**{int(exponent.value)}", Binding.POWER
        return f"{self(base, Binding.ATOM)} ** {self(exponent, Binding.SIGN)}", Binding.POWER

    def _call(self, function: str, arguments: tuple[Expr, ...]) -> str:
        is_helper = function in _HELPERS
        name = self.shared.helper(f"_{function}") if is_helper else f"np.{_NUMPY_NAMES.get(function, function)}"
        texts = [self(argument) for argument in arguments]
        while len(texts) > 2:
            pairs = [f"{name}({a}, {b})" for a, b in zip(texts[::2], texts[1::2], strict=False)]
            texts = pairs + texts[2 * len(pairs) :]
        return texts[0] if function in ("min", "max") and len(texts) == 1 else f"{name}({', '.join(texts)})"


def _bracketed(code: Code, at_least: int) -> str:
    text, binding = code
    return text if binding >= at_least else f"({text})"


def _run(parts: list[str], operator: str) -> str:
    """Join a first operand and later ones that start with their operator."""
    while len(parts) > _LONGEST_RUN:
        runs = [" ".join(parts[k : k + _LONGEST_RUN]) for k in range(0, len(parts), _LONGEST_RUN)]
        openings = {"+": "", "*": "", "-": "-", "/": "1.0 / "}
        parts = [f"({runs[0]})", *(f"{operator} ({openings[run[0]]}{run[2:]})" for run in runs[1:])]
    return " ".join(parts)
