"""Writes expressions in the syntax of a spec."""

import re
from collections.abc import Mapping
from enum import IntEnum
from typing import Any

from compartmentc.diagnostics import counted
from compartmentc.ir.elements import position_by_label
from compartmentc.ir.expressions import (
    Add,
    Applied,
    Call,
    Choice,
    Compare,
    Conditional,
    Delayed,
    Expr,
    Input,
    Logic,
    Neg,
    Number,
    Position,
    Power,
    Product,
    Ref,
    Sum,
    Table,
)
from compartmentc.ir.groups import Group, Index, Subscript, current_indices, subscripts_of
from compartmentc.ir.inputs import input_text
from compartmentc.ir.system import Definition

RESERVED_WORDS = frozenset(["t", "and", "or", "not", "if", "else", "in", "for", "per", "after"])


class Binding(IntEnum):
    """How tightly an operator holds its operands. The order is the same in a spec and in Python."""

    CONDITIONAL = 0
    OR = 1
    AND = 2
    NOT = 3
    COMPARISON = 4
    SUM = 5
    PRODUCT = 6
    SIGN = 7
    POWER = 8
    ATOM = 9


def number_text(value: float) -> str:
    return re.sub(r"e\+?(-?)0*", r"e\1", repr(float(value)).removesuffix(".0"))


def quoted(text: str) -> str:
    """Quoted text has no escapes, so this takes the first pair of quotes that the text does not hold."""
    for opening, closing, barred in (('"', '"', '"＂'), ("“", "”", "“”"), ("‘", "’", "’")):
        if not any(mark in text for mark in barred):
            return opening + text + closing
    return f"'{text}'"


def label_text(label: str) -> str:
    plain = (label.isidentifier() and label not in RESERVED_WORDS) or re.fullmatch("0|[1-9][0-9]*", label)
    return label if plain else quoted(label)


def element_text(group: Group, position: int) -> str:
    label = str(group.elements[position])
    return label if group.written else label_text(label)


class Printer:
    """`brief` names a table or a long input instead of writing out its numbers."""

    def __init__(self, definitions: Mapping[str, Definition], brief: bool = False) -> None:
        self._definitions = definitions
        self._brief = brief

    def __call__(self, expr: Expr, at_least: int = Binding.CONDITIONAL) -> str:
        text, binding = self._text(expr)
        return text if binding >= at_least else f"({text})"

    def _text(self, expr: Expr) -> tuple[str, int]:
        match expr:
            case Number(value, written):
                return written or number_text(value), Binding.SIGN if value < 0 or " " in written else Binding.ATOM
            case Neg(operand):
                is_product = isinstance(operand, Product)
                return "-" + self(operand, Binding.PRODUCT), Binding.PRODUCT if is_product else Binding.SIGN
            case Add(terms):
                later = [
                    f" - {self(term.operand, Binding.PRODUCT)}"
                    if isinstance(term, Neg)
                    else f" + {self(term, Binding.PRODUCT)}"
                    for term in terms[1:]
                ]
                return self(terms[0], Binding.PRODUCT) + "".join(later), Binding.SUM
            case Product(factors, divisors):
                above = "*".join([self(factor, Binding.SIGN) for factor in factors])
                parts = [above, *[self(divisor, Binding.POWER) for divisor in divisors]]
                # Without spaces, 1/2/2020 would read as a date.
                return (" / " if any(map(str.isdigit, parts[1:-1])) else "/").join(parts), Binding.PRODUCT
            case Power(base, exponent):
                return f"{self(base, Binding.ATOM)}^{self(exponent, Binding.SIGN)}", Binding.POWER
            case Compare(operators, operands) if words := _compared_labels(operands):
                later = [f" {operator} {word}" for operator, word in zip(operators, words[1:], strict=True)]
                return words[0] + "".join(later), Binding.COMPARISON
            case Compare(_, operands):
                later = [f" {operator} {self(right, Binding.SUM)}" for _, operator, right in expr.links]
                return self(operands[0], Binding.SUM) + "".join(later), Binding.COMPARISON
            case Logic("not", (operand,)):
                return f"not {self(operand, Binding.NOT)}", Binding.NOT
            case Logic(operator, operands):
                binding = Binding[operator.upper()]
                return f" {operator} ".join([self(operand, binding + 1) for operand in operands]), binding
            case Conditional(condition, then, otherwise):
                text = f"{self(then, Binding.OR)} if {self(condition, Binding.OR)} else {self(otherwise)}"
                return text, Binding.CONDITIONAL
        return self._atom(expr), Binding.ATOM

    def _atom(self, expr: Expr) -> str:
        match expr:
            case Ref():
                return self._reference(expr)
            case Delayed(value, lag):
                return f"{self(value, Binding.ATOM)}(t - {self(lag, Binding.PRODUCT)})"
            case Position(index):
                return index.name
            case Call(function, arguments) | Applied(function, arguments):
                return f"{function}({', '.join([self(argument) for argument in arguments])})"
            case Sum(over, body) if all(index.is_current for index in over):
                return f"sum({self(body)})"
            case Sum(over, body):
                return f"sum({self(body)}{loops_text(over)})"
            case Choice(_, items):
                return f"[{', '.join([self(item) for item in items])}]"
            case Table(values, (index,)) if values == index.group.values:
                return index.name
            case Table() if self._brief and len(expr.values) > 12:
                return "table(...)"
            case Table():
                return _nested_list(expr.array.tolist())
            case Input():
                return input_text(expr, self, self._brief)
        raise AssertionError(expr)

    def _reference(self, ref: Ref) -> str:
        if not ref.subscripts:
            return ref.name
        groups = [index.group for index in self._definitions[ref.name].indices]
        pairs = list(zip(groups, ref.subscripts, strict=True))
        if len(set(groups)) < len(groups):
            is_bare = ref.subscripts == subscripts_of(current_indices(groups))
            picks = [] if is_bare else [_subscript(*pair) for pair in pairs]
        else:
            picks = [
                (
                    f"{group.name} = "
                    if len(groups) > 1 and not (subscript.index and subscript.index.group == group)
                    else ""
                )
                + _subscript(group, subscript)
                for group, subscript in pairs
                if subscript != Subscript(Index(group.name, group))
            ]
        return f"{ref.name}[{', '.join(picks)}]" if picks else ref.name


def loops_text(indices: tuple[Index, ...]) -> str:
    return "".join(f" for {index.name} in {index.group.name}" for index in indices)


def _subscript(group: Group, subscript: Subscript) -> str:
    index, offset = subscript
    if index is None:
        return element_text(group, offset)
    # In a group with a step, a bare number could also be a difference of values.
    steps = counted(abs(offset), "step").replace(",", "") if group.written else abs(offset)
    return index.name + (f" {'+' if offset > 0 else '-'} {steps}" if offset else "")


def _compared_labels(operands: tuple[Expr, ...]) -> list[str]:
    """The operands as a spec has them, if they are positions in a group that is no plain range."""
    group = next((each.index.group for each in operands if isinstance(each, Position)), None)
    words = []
    for each in operands if group and isinstance(group.elements, tuple) else ():
        assert group
        if isinstance(each, Number) and each.value in range(group.size):
            label = str(group.elements[int(each.value)])
            words.append(label if group.values else quoted(label))
        elif len(each.indices) == 1 and each == position_by_label(each.indices[0], group):
            words.append(each.indices[0].name)
    return words if len(words) == len(operands) else []


def _nested_list(values: Any) -> str:
    return f"[{', '.join(map(_nested_list, values))}]" if isinstance(values, list) else number_text(values)
