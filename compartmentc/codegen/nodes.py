"""Writes `_node`, which computes one element of one let or flow: its value, or its range within a window of time."""

from collections.abc import Sequence
from functools import reduce

from compartmentc.codegen.flat import FlatPrinter, decoded
from compartmentc.ir.expressions import (
    TIME,
    Add,
    Call,
    Choice,
    Compare,
    Conditional,
    Expr,
    Input,
    Logic,
    Neg,
    Power,
    Product,
    Ref,
    Sum,
)
from compartmentc.ir.system import Definition, System

_FUNCTIONS = {"min": "minimum", "max": "maximum", "abs": "absolute"}
# The functions of ranges are known to the code by this and their own names.
RANGE_PREFIX = "_range_"


class NodeWriter:
    """Node k has its highest value in `work[k]`, and its lowest in `work[nodes + k]`. No knot lies in a window."""

    def __init__(self, system: System, show: FlatPrinter, drifting: frozenset[str], nodes: int) -> None:
        self._system, self._show, self._drifting, self._nodes = system, show, drifting, nodes
        self._lines: list[str] = []
        self._depth = self._ranges = 0

    def text(self, formulas: Sequence[Definition]) -> str:
        self._lines = ["def _node(t, y, p, work, out):", "    _k = int(t)"]
        if formulas:
            self._branch(formulas, 1)
        return "\n".join(self._lines) + "\n"

    def _line(self, code: str) -> None:
        self._lines.append("    " * self._depth + code)

    def _branch(self, formulas: Sequence[Definition], depth: int) -> None:
        self._depth, middle = depth, len(formulas) // 2
        if not middle:
            self._compute(formulas[0])
            return
        self._line(f"if _k < {self._show.starts[formulas[middle].name]}:")
        self._branch(formulas[:middle], depth + 1)
        self._depth = depth
        self._line("else:")
        self._branch(formulas[middle:], depth + 1)

    def _compute(self, formula: Definition) -> None:
        show, value = self._show, formula.value
        subscripts = decoded(f"_k - {show.starts[formula.name]}", formula.shape)
        for index, subscript in zip(formula.indices, subscripts, strict=True):
            self._line(f"{show.loop_variable(index)} = {subscript}")
        drifts, depth = formula.name in self._drifting, self._depth
        if not isinstance(value, Sum):
            self._line(f"out[0], out[1] = {self._range(value)}" if drifts else f"out[0] = out[1] = {show(value)}")
            return
        total = self._new_range("between", "0.0", "0.0") if drifts else "total"
        self._line("total = 0.0")
        for index in value.over:
            self._line(f"for {show.loop_variable(index)} in range({index.group.size}):")
            self._depth += 1
        if drifts:
            self._line(f"{total} = {RANGE_PREFIX}plus({total}, {self._range(value.body)})")
        else:
            self._line(f"total += {show(value.body)}")
        self._depth = depth
        self._line(f"out[0], out[1] = {total}" if drifts else "out[0] = out[1] = total")

    def _named(self, code: str) -> str:
        self._ranges += 1
        self._line(f"_r{self._ranges} = {code}")
        return f"_r{self._ranges}"

    def _new_range(self, function: str, *arguments: str) -> str:
        return self._named(f"{RANGE_PREFIX}{function}({', '.join(arguments)})")

    def _folded(self, function: str, ranges: Sequence[str]) -> str:
        return reduce(lambda left, right: self._new_range(function, left, right), ranges)

    def _range(self, expr: Expr) -> str:
        if self._drifting.isdisjoint(expr.names):
            value = self._named(self._show(expr))
            return self._new_range("between", value, value)
        if isinstance(expr, Ref):
            return self._named(f"({self._ends(expr, self._nodes)}, {self._ends(expr, 0)})")
        if isinstance(expr, Input):
            return self._new_range("between", *(self._input_at(expr, offset) for offset in (self._nodes, 0)))
        return self._combined(expr, [self._range(child) for child in expr.children])

    def _ends(self, ref: Ref, offset: int) -> str:
        place = self._show.place(ref.name, ref.subscripts, offset + self._show.starts[ref.name])
        inside = self._show.inside_group(ref.subscripts)
        return f"work[{place}] if {inside} else 0.0" if inside else f"work[{place}]"

    def _input_at(self, expr: Input, offset: int) -> str:
        self._line(f"t = {self._ends(TIME, offset)}")
        return self._named(self._show(expr))

    def _combined(self, expr: Expr, parts: list[str]) -> str:
        match expr:
            case Neg():
                return self._new_range("negative", *parts)
            case Add():
                return self._folded("plus", parts)
            case Product(factors, divisors):
                found = self._folded("times", parts[: len(factors)])
                for divisor, part in zip(divisors, parts[len(factors) :], strict=True):
                    is_plain = self._system.follows_compartments.isdisjoint(divisor.names)
                    found = self._new_range("over" if is_plain else "over_population", found, part)
                return found
            case Power():
                return self._new_range("power", *parts)
            case Call(function):
                name = _FUNCTIONS.get(function, function)
                return self._folded(name, parts) if len(parts) > 1 else self._new_range(name, *parts)
            case Compare(operators):
                links = [self._compared(operator, *parts[k : k + 2]) for k, operator in enumerate(operators)]
                return self._folded("minimum", links)
            case Logic(operator):
                denials = [self._new_range("is_false", part) for part in parts]
                denied = self._folded("maximum" if operator == "and" else "minimum", denials)
                return denied if operator == "not" else self._new_range("is_false", denied)
            case Conditional():
                return self._new_range("choose", *parts)
            case Choice(index):
                return self._named(f"({', '.join(parts)},)[{self._show.loop_variable(index)}]")
        raise AssertionError(expr)

    def _compared(self, operator: str, left: str, right: str) -> str:
        sides = (right, left) if operator in (">", "<=") else (left, right)
        found = self._new_range("equal" if operator in ("==", "!=") else "below", *sides)
        return self._new_range("is_false", found) if operator in ("<=", ">=", "!=") else found
