"""Writes expressions as LaTeX. Names and labels are escaped, so none of a spec's text becomes a command."""

import re
import unicodedata
from itertools import pairwise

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
    reindex,
)
from compartmentc.ir.functions import FUNCTIONS
from compartmentc.ir.groups import Group, Index, Subscript, subscripts_of
from compartmentc.ir.system import System
from compartmentc.ir.text import Binding, Printer, number_text

_GREEK = re.compile(
    "alpha|beta|[Gg]amma|[Dd]elta|epsilon|zeta|eta|[Tt]heta|iota|kappa|[Ll]ambda|mu|nu|[Xx]i|[Pp]i|rho|[Ss]igma|tau"
    "|[Uu]psilon|[Pp]hi|chi|[Pp]si|[Oo]mega"
)
_SIGNS = {"<=": r"\leq", ">=": r"\geq", "!=": r"\neq", "==": "=", "and": r"\wedge", "or": r"\vee"}
_FENCES = {"abs": ("|", "|"), "floor": (r"\lfloor ", r"\rfloor"), "ceil": (r"\lceil ", r"\rceil")}
_OPERATORS = {name: each.latex for name, each in FUNCTIONS.items() if each.latex}
_SPELLED = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater", "|": "bar"}
_ESCAPES = {c: rf"\text{name}{{}}" for c, name in _SPELLED.items()} | {c: "\\" + c for c in "&%$#_{}"}
_MOST_LISTED = 8


def text(words: str) -> str:
    return rf"\text{{{''.join(_ESCAPES.get(c, c if c.isprintable() else ' ') for c in words)}}}"


def unescaped(code: str) -> str:
    """The words inside what `text` gave."""
    signs = {escape: sign for sign, escape in _ESCAPES.items()}
    return re.sub("|".join(map(re.escape, signs)), lambda match: signs[match[0]], code)


def _word(word: str) -> str:
    if len(word) == 1 and (full := unicodedata.name(word, "").split())[:1] == ["GREEK"]:
        spelled = full[-1].lower().replace("lamda", "lambda")
        spelled = spelled.title() if "CAPITAL" in full else spelled
        word = spelled if _GREEK.fullmatch(spelled) else word
    if _GREEK.fullmatch(word):
        return "\\" + word
    if not re.fullmatch("[0-9A-Za-z]+", word):
        return text(word)
    return word if len(word) == 1 or word.isdigit() else rf"\mathrm{{{word}}}"


def symbol(name: str, subscripts: list[str] | None = None) -> str:
    """`R0` is R₀, `beta_h` is β with h below, and `S_to_I` stays whole."""
    match = re.fullmatch(r"([^\W\d_]+)(?:([0-9]+)|_([^\W_]+))", name)
    is_split = match and (len(match[1]) == 1 or _GREEK.fullmatch(match[1]))
    stem, below = (match[1], [_word(match[2] or match[3])]) if match and is_split else (name, [])
    below += subscripts or []
    return _word(stem) + (f"_{{{','.join(below)}}}" if below else "")


class LatexPrinter:
    """`inline` keeps to one line and leaves current elements out, as a label in a diagram should."""

    def __init__(self, system: System, inline: bool = False) -> None:
        self._system, self._inline = system, inline

    def __call__(self, expr: Expr, at_least: int = Binding.CONDITIONAL) -> str:
        code, binding = self._code(expr)
        return code if binding >= at_least else self._bracketed(code)

    def _bracketed(self, code: str) -> str:
        return f"({code})" if self._inline else rf"\left({code}\right)"

    def terms(self, expr: Expr) -> list[str]:
        """The parts between which a long line may be broken."""
        first, *later = expr.terms if isinstance(expr, Add) else (expr,)
        signed = [("-", term.operand) if isinstance(term, Neg) else ("+", term) for term in later]
        return [
            self(first, Binding.SUM if later else 0),
            *(f"{sign} {self(term, Binding.PRODUCT)}" for sign, term in signed),
        ]

    def _code(self, expr: Expr) -> tuple[str, int]:
        match expr:
            case Number():
                return self._number(expr)
            case Neg(operand):
                return f"-{self(operand, Binding.PRODUCT)}", Binding.SUM
            case Add():
                return " ".join(self.terms(expr)), Binding.SUM
            case Product(factors, divisors):
                return self._product(factors, divisors), Binding.PRODUCT
            case Power(base, exponent):
                return f"{{{self(base, Binding.ATOM)}}}^{{{self(exponent)}}}", Binding.POWER
            case Sum(over, body):
                # Matplotlib leaves no gap beside a subscript that is wider than its sign.
                gap = r"\;" * self._inline
                signs = "".join(rf"\sum_{{{symbol(index.name)}}}{gap}" for index in over)
                return f"{signs} {self(body, Binding.PRODUCT)}", Binding.SUM if self._inline else Binding.PRODUCT
            case Compare() | Logic():
                return rf"\mathbf{{1}}[{self._condition(expr)}]", Binding.ATOM
            case Conditional(condition, then, Number(0.0)):
                return rf"{self(then, Binding.PRODUCT)} \, \mathbf{{1}}[{self._condition(condition)}]", Binding.PRODUCT
            case Conditional(condition, then, otherwise):
                first, test, second = self(then), self._condition(condition), self(otherwise)
                if self._inline:
                    return rf"{first} \text{{ if }} {test} \text{{ else }} {second}", Binding.CONDITIONAL
                cases = rf"{first} & \text{{if }} {test} \\ {second} & \text{{otherwise}}"
                return rf"\begin{{cases}} {cases} \end{{cases}}", Binding.CONDITIONAL
        return self._atom(expr), Binding.ATOM

    def _number(self, number: Number) -> tuple[str, int]:
        if number.written:
            return (r"\pi", Binding.ATOM) if number.written in ("pi", "π") else (text(number.written), Binding.PRODUCT)
        digits, _, exponent = number_text(number.value).partition("e")
        if exponent:
            return rf"{digits} \times 10^{{{exponent}}}".removeprefix(r"1 \times "), Binding.PRODUCT
        return digits, Binding.SUM if number.value < 0 else Binding.ATOM

    def _product(self, factors: tuple[Expr, ...], divisors: tuple[Expr, ...]) -> str:
        def run(items: tuple[Expr, ...]) -> str:
            parts = [
                self(item, Binding.SUM if item is items[-1] and isinstance(item, Sum) else Binding.SIGN)
                for item in items
            ]
            return parts[0] + "".join(_between(before, part) + part for before, part in pairwise(parts))

        if not divisors:
            return run(factors)
        if self._inline:
            return r"\,/\,".join([run(factors), *(self(divisor, Binding.POWER) for divisor in divisors)])
        above, below = (self(side[0]) if len(side) == 1 else run(side) for side in (factors, divisors))
        return rf"\frac{{{above}}}{{{below}}}"

    def _condition(self, expr: Expr) -> str:
        match expr:
            case Compare(_, operands):
                group = next((each.index.group for each in operands if isinstance(each, Position)), None)
                later = [f" {_SIGNS.get(sign, sign)} {self._operand(right, group)}" for _, sign, right in expr.links]
                return self._operand(operands[0], group) + "".join(later)
            case Logic("not", (operand,)):
                return rf"\neg {self._bracketed(self._condition(operand))}"
            case Logic(operator, operands):
                parts = [
                    self._bracketed(self._condition(each)) if isinstance(each, Logic) else self._condition(each)
                    for each in operands
                ]
                return f" {_SIGNS[operator]} ".join(parts)
        return rf"{self(expr, Binding.SUM)} \neq 0"

    def _operand(self, expr: Expr, group: Group | None) -> str:
        """What is compared with a position in a `group` of labels is shown as a label too."""
        if group and isinstance(group.elements, tuple):
            if isinstance(expr, Number) and expr.value in range(group.size):
                return text(group.elements[int(expr.value)])
            if len(expr.indices) == 1 and expr == position_by_label(expr.indices[0], group):
                return symbol(expr.indices[0].name)
        return self(expr, Binding.SUM)

    def _atom(self, expr: Expr) -> str:
        match expr:
            case Ref(name, subscripts):
                indices = self._system.definitions[name].indices if subscripts else ()
                picks = [_pick(index.group, pick) for index, pick in zip(indices, subscripts, strict=True)]
                is_bare = self._inline and subscripts == subscripts_of(indices)
                return symbol(name, [] if is_bare else picks)
            case Delayed(Input() as node, lag):
                return self._input(node, f"t - {self(lag, Binding.PRODUCT)}")
            case Delayed(value, lag):
                return rf"{self(value, Binding.ATOM)}(t - {self(lag, Binding.PRODUCT)})"
            case Applied(function, arguments):
                return symbol(function) + self._bracketed(", ".join(map(self, arguments)))
            case Position(index):
                return symbol(index.name)
            case Table(values, (index,)) if values == index.group.values:
                return symbol(index.name)
            case Call("sqrt", (argument,)):
                return rf"\sqrt{{{self(argument)}}}"
            case Call("factorial", (argument,)):
                return f"{{{self(argument, Binding.ATOM)}!}}"
            case Call(function, (argument,)) if function in _FENCES:
                return rf"\left{_FENCES[function][0]}{self(argument)}\right{_FENCES[function][1]}"
            case Call(function, arguments):
                return _OPERATORS.get(function, "\\" + function) + self._bracketed(", ".join(map(self, arguments)))
            case Choice(index, items) if len(items) <= _MOST_LISTED:
                return f"{self._bracketed(', '.join(map(self, items)))}_{{{symbol(index.name)}}}"
            case Input():
                return self._input(expr, "t")
        return text(Printer(self._system.definitions, brief=True)(expr))

    def _input(self, node: Input, time: str) -> str:
        picks = {node.over: Subscript(Index(node.over.group.name, node.over.group))} if node.over else {}
        parts = [r"\ldots"]
        if len(node.times) <= _MOST_LISTED:
            knots = zip(node.times, node.values, strict=True)
            parts = [" : ".join(self(reindex(side, picks)) for side in knot) for knot in knots]
        parts += [text("period ") + self(node.period)] if node.period else []
        return rf"\mathrm{{{node.kind}}}" + self._bracketed(f"{time}; {', '.join(parts)}")


def _between(before: str, after: str) -> str:
    """Words and numbers side by side need a dot."""
    is_word = any(part.startswith((r"\mathrm", r"\text")) for part in (before, after))
    return r" \cdot " if is_word or after[0].isdigit() else r" \, "


def _pick(group: Group, subscript: Subscript) -> str:
    (index, offset), elements = subscript, group.elements
    if index is None:
        return text(str(elements[offset])) if 0 <= offset < len(elements) else r"\emptyset"
    # In a group with a step, a bare number could also be a difference of values.
    steps = text(" step" + "s" * (abs(offset) > 1)) * bool(group.written)
    return symbol(index.name.rstrip("'")) + "'" * index.name.count("'") + (f"{offset:+d}{steps}" if offset else "")
