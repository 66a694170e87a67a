"""Puts the `*` between factors that stand side by side, where nothing else can be meant."""

from dataclasses import replace

from compartmentc.diagnostics import Diagnostic, Edit
from compartmentc.ir.clock import unit_named
from compartmentc.language.calls import BUILT_IN, is_function_elsewhere
from compartmentc.language.mends.words import Place, Words
from compartmentc.language.spelling import is_symbol, known_as, products
from compartmentc.language.statements import after_brackets
from compartmentc.language.tokens import end_of, start_of

# After a number in a definition, these may be units even if the spec has such a name.
_UNIT_SYMBOLS = {"s", "h", "d", "y", "a", "m", "g", "l", "L", "M", "K", "k"}
_SHORT_UNITS = {"sec": "seconds", "min": "minutes", "hr": "hours", "hrs": "hours", "wks": "weeks", "yrs": "years"}
_FORMULAS = ("DERIVATIVE", "DEFINITIONS", "COMPARTMENT", "PARAMETER", "VARIABLE", "LET", "FUNCTION")


def reach_in_doubt(factor: Place, is_tight: bool) -> str:
    """`/` or `^` if a product that begins at `factor` might lie wholly under that sign, as in `a/2b` and `e^kt`."""
    operator = factor.operator_before()
    while operator.at().type == "POWER":
        is_superscript = start_of(operator.at()) == start_of(operator.at(1))
        is_open = factor.at().type == "OPEN"
        if not (is_superscript or is_open) and (is_tight or operator.at(-1) == "e"):
            return "^"
        factor, is_tight = operator.moved(-1).operand_start(), False
        operator = factor.operator_before()
    return "/" if operator.at().type == "SLASH" else ""


def reach_hint(sign: str, factors: list[str]) -> str:
    product, where = "*".join(factors), "divide by" if sign == "/" else "raise to"
    return f"write `{sign}({product})` to {where} all of it, or `{sign}{product}` to {where} `{factors[0]}` alone"


def with_product(words: Words, error: Diagnostic, right: Place) -> Diagnostic:
    """`right` is the token that should follow a `*`."""
    left = right.moved(-1).operand_start()
    if doubt := _doubt(words, right):
        return replace(error, hint=doubt)
    edits = [_star(words, right)]
    # The rest of the statement too, up to the next doubt, so that a long line is not read once for each product.
    for k in range(right.k + 1, len(right.tokens)):
        later = Place(right.tokens, k)
        kinds = later.at(-1).type, later.at().type
        if "FOR" in kinds:
            break
        if kinds in (("NAME", "NAME"), ("CLOSE", "NAME"), ("CLOSE", "OPEN")):
            if _doubt(words, later) or not (later.is_in_rate or left.tokens[0].type in _FORMULAS):
                break
            edits.append(_star(words, later))
    hint = "put a `*` between them" if right.at(-1).type in ("CLOSE", "CLOSE_LIST") else error.hint
    return replace(error, hint=hint, mend=tuple(edits))


def _star(words: Words, right: Place) -> Edit:
    return words.between(right.at(-1), right.at(), "*")


def _doubt(words: Words, right: Place) -> str:
    """A hint, if the two operands may be something other than a product."""
    defined = words.defined.union(right.arguments)
    left = right.moved(-1).operand_start()
    before, after = right.at(-1), right.at()
    first = words.span(left.at(), before).text
    end = right.k + (after.type == "NAME")
    end = after_brackets(right.tokens, end) if right.moved(end - right.k).at().type == "OPEN" else right.k + 1
    second = words.span(after, right.tokens[end - 1]).text
    # A single letter before a name is a coefficient, as in `c V`, whatever it means in R.
    is_function = before.type == "NAME" and len(before) > 1 and is_function_elsewhere(before)
    if is_function and after.type != "OPEN" and before not in defined:
        return f"a function takes brackets, as in `{before}(...)`"
    if "x" in (before, after) and "x" not in defined:
        return "if `x` stands for times, write `*` in its place"
    if before.type == "NUMBER" and after in ("e", "E") and right.at(2).type == "NUMBER" and right.at(1) in ("+", "-"):
        return f"write {before}e{right.at(1)}{right.at(2)} for a power of ten, or `{before}*{after}` for a product"
    if before.type == "NUMBER" and after in _SHORT_UNITS and after not in defined and right.at(1) != "(":
        return f"write the unit out: `{before} {_SHORT_UNITS[after]}`"
    if after.type == "OPEN" and before.type != "NUMBER" and _is_argument(words, left, right):
        return f"write `{first}*{second}` for a product; a function or a delay cannot be written this way"
    if after.type == "NUMBER":
        if before.type == "NAME" and after.isdigit():
            return f"write `{first}^{after}` for a power, `{first}{after}` for one name, or `{first}*{after}`"
        return "put the operator that is meant between them"
    if right.at(1).type == "EQUALS":
        return f"start a new line before `{after}`"
    if after.type == "NAME" and not _is_factor(words, right):
        return f"write `{first}*{after}` if `{after}` is a factor; a unit or a remark goes after a `#`"
    if after.type == "OPEN" and right.at(1).type in ("NAME", "PER") and not _is_factor(words, right.moved(1)):
        return "write a `*` if the bracket is a factor; a unit or a remark goes after a `#`"
    if (
        after.type == "OPEN"
        and right.at(1).type == "NUMBER"
        and right.at(2).type in ("CLOSE", "SLASH")
        and not right.is_in_rate
    ):
        return "write a `*` if the bracket is a factor; a unit or a remark goes after a `#`"
    if sign := reach_in_doubt(left, is_tight=end_of(before) == start_of(after)):
        return reach_hint(sign, [first, second])
    return ""


def _is_argument(words: Words, left: Place, bracket: Place) -> bool:
    """`beta(N)`, `beta(t - 5)` and `(S + I)(t)` may show what a value depends on."""
    is_constant_bracket = left.at().type == "OPEN" and words.varying.isdisjoint(left.tokens[left.k : bracket.k])
    if bracket.at(1).type == "NAME" and bracket.at(2).type == "CLOSE":
        return bracket.at(1) == "t" or (left.at().type == "NAME" and bracket.at(-1).type != "CLOSE")
    return bracket.at(1) == "t" and not is_constant_bracket


def _is_factor(words: Words, place: Place) -> bool:
    name = str(place.at())
    if name in BUILT_IN and place.at(1).type == "OPEN":
        return True
    follows_number = place.at(-1).type == "NUMBER" and place.at(-2).type != "POWER"
    is_amount = follows_number and not place.is_in_rate and place.at(-2).type == "EQUALS"
    if unit_named(name) or (
        is_amount and name in _UNIT_SYMBOLS and place.at(1).type in ("END", "COMMA", "SLASH", "POWER")
    ):
        return False
    known = {*words.defined, *place.arguments, "t", "pi"}
    if known_as(name, known) or (name == "e" and place.at(1).type == "POWER"):
        return True
    if is_amount:
        return False
    heads = [k for k in range(len(name)) if k == 0 or is_symbol(name[:k])]
    return is_symbol(name) or any(products(name[k:], known) for k in heads)
