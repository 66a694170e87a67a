"""Mends for slips of punctuation."""

import re
from dataclasses import replace

from compartmentc.diagnostics import Diagnostic, Edit, Span
from compartmentc.language.calls import BUILT_IN, standard_function
from compartmentc.language.mends.products import with_product
from compartmentc.language.mends.words import Place, Words
from compartmentc.language.statements import OPERAND_ENDS, after_brackets
from compartmentc.language.tokens import end_of, start_of


def with_syntax_mend(words: Words, error: Diagnostic) -> Diagnostic:
    span = error.span
    place = words.places.get(span.start) if span else None
    if not span or not place:
        return error
    if error.code == "E102":
        return _number(words, error, span, place)
    if error.code == "E103" and "`*` is missing" in error.message:
        return with_product(words, error, _second_factor(place, span))
    if error.code == "E205" and "the word `function`" in error.message:
        return _function_line(words, error, place)
    if error.code == "E205" and place.at(1).type == "OPEN" and place.at() not in words.defined:
        standard = standard_function(place.at())
        if standard and standard != place.at():
            return replace(error, mend=(Edit(words.span(place.at()), standard),))
    if error.code == "E219":
        return _equation_number(error, span, place)
    if error.code == "E101" and place.k == 0 and place.at().type in ("PLUS", "MINUS"):
        return _continuation(words, error, place)
    is_next_item = place.at(-1).type in ("NUMBER", "STRING") and place.at(1).type in ("EQUALS", "OPEN")
    if error.message.startswith("a comma is missing") and is_next_item and span.start > end_of(place.at(-1)):
        return replace(error, mend=(words.between(place.at(-1), place.at(), ", "),))
    return error


def _function_line(words: Words, error: Diagnostic, place: Place) -> Diagnostic:
    """`hill(x, k) = ...` gets its word, and a line of its own. `S(n) = ...` is more likely a difference equation."""
    tokens, name = place.tokens, place.at()
    end = place.k
    while end < len(tokens) and tokens[end].type != "COMMA":
        end = after_brackets(tokens, end)
    inside = tokens[place.k + 2 : after_brackets(tokens, place.k + 1) - 1]
    arguments, body = inside[::2], tokens[place.k + len(inside) + 4 : end]
    is_plain = (
        place.at(1).type == "OPEN" and all(each == "," for each in inside[1::2]) and tokens[end - 1].type != "STRING"
    )
    is_formula = body and name not in (*words.states, *body, *BUILT_IN) and any(each in body for each in arguments)
    if not (is_plain and is_formula and tokens[0].type in ("DEFINITIONS", "LET", "PARAMETER")):
        return error
    before = Span(words.source, start_of(tokens[0] if place.k == 1 else place.at(-1)), start_of(name))
    edits = [Edit(before, "\n" * (place.k > 1) + "function ")]
    if end + 1 < len(tokens):
        edits.append(Edit(Span(words.source, start_of(tokens[end]), start_of(tokens[end + 1])), f"\n{tokens[0]} "))
    return error if any("#" in edit.span.text for edit in edits) else replace(error, mend=tuple(edits))


def _equation_number(error: Diagnostic, span: Span, place: Place) -> Diagnostic:
    """The `(3)` of `dR/dt = gamma*I (3)`."""
    number = re.search(r" +(\([1-9][0-9]*(\.[0-9]+)?\))$", span.text)
    if not number or span.end != end_of(place.tokens[-1]) or place.tokens[0].type != "DERIVATIVE":
        return error
    edit = Edit(span._replace(start=span.start + number.start()), f"  # {number[1]}")
    return replace(error, hint=f"if `{number[1]}` numbers the equation, put it after a `#`", mend=(edit,))


def _second_factor(first: Place, span: Span) -> Place:
    """The span covers the two tokens that touch, or a whole call."""
    place = first.moved(1)
    if first.at(1).type == "OPEN_LIST":
        while place.at().type != "END" and (place.at(-1).type, place.at().type) != ("CLOSE_LIST", "OPEN"):
            place = place.moved(1)
    while start_of(place.at()) == start_of(first.at()):
        place = place.moved(1)
    return place


def _number(words: Words, error: Diagnostic, span: Span, place: Place) -> Diagnostic:
    text = span.text.replace("，", ",")
    if re.fullmatch(r"[1-9][0-9]{0,2}((,[0-9]{3}){2,}(\.[0-9]+)?|,[0-9]{3}\.[0-9]+|([_\s][0-9]{3})+)", text):
        return replace(error, mend=(Edit(span, re.sub(r"[,_\s]", "", text)),))
    if not re.fullmatch(r"[0-9]+,[0-9]+([eE][-+]?[0-9]+)?", text) or re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", text):
        return error
    is_pair = [place.at(k).type for k in (-2, -1, 3, 4)] == ["EQUALS", "OPEN", "CLOSE", "END"]
    is_list = place.at(-1).type in ("AT", "IN") or (place.tokens[0].type in ("GROUP", "NAME") and not place.is_in_rate)
    if is_pair or is_list:
        return replace(error, hint=f"write {text.replace(',', '.')} if this is one number; only one can stand here")
    if other := words.number_in_doubt:
        return replace(error, hint=f"{error.hint}; and look at `{other.text}` on line {other.line} too")
    return replace(error, mend=(Edit(span, text.replace(",", ".")),))


def _continuation(words: Words, error: Diagnostic, place: Place) -> Diagnostic:
    """Print starts the second line of a long equation with the operator, where a spec ends the first line with it."""
    above = words.statement_above.get(start_of(place.at()))
    if not above or above[-1].type not in OPERAND_ENDS or any(each in ("=", "->", ":") for each in place.tokens):
        return error
    sign, last = place.at(), above[-1]
    is_next_line = words.span(sign).line == words.span(last).line + 1
    is_term = any(each.type == "STAR" or each[-1:] in words.defined or each in words.defined for each in place.tokens)
    if not (
        is_next_line and is_term and len(place.tokens) > 1 and above[0].type in ("DERIVATIVE", "DEFINITIONS", "LET")
    ):
        return error
    end = Span(words.source, end_of(last), end_of(last))
    start = Span(words.source, start_of(sign), start_of(place.at(1)))
    return replace(error, mend=(Edit(end, f" {sign}"), Edit(start, "")))
