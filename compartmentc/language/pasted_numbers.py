"""Finds numbers that print lays out in a way that plain text reads as other arithmetic."""

import re
from collections.abc import Iterator

from compartmentc.diagnostics import Diagnostic, Source, Span
from compartmentc.ir.clock import unit_named
from compartmentc.language.parser import Node, span_of
from compartmentc.language.tokens import start_of, tokenize

_NUMBER = r"(?<![\w.])([0-9]+(?:\.[0-9]+)?)"
_LOST_EXPONENT = re.compile(rf"(?:{_NUMBER} ?[×·⋅*] ?10[-−–]|(?<== )10[−–])([0-9]{{1,2}})(?![\w.])")
_RANGE = re.compile(rf"(?<== )(?!10–){_NUMBER}–[0-9][0-9.]*")
_INVERSE_UNIT = re.compile(rf"{_NUMBER} ?([A-Za-z]+) ?(?:(?:\^|\*\*)\(?[-−–]1\)?|⁻¹|[−–]1)(?![\w.])")


def pasted_numbers(source: Source, statements: list[Node]) -> Iterator[Diagnostic]:
    """These are valid arithmetic, so they only warn, except in a bare assignment."""
    if not any(pattern.search(source.text) for pattern in (_LOST_EXPONENT, _RANGE, _INVERSE_UNIT)):
        return
    for statement in statements:
        span, code = span_of(source, statement), "E105" if statement.data == "definitions" else "W108"
        numbers = {start_of(each) for each in tokenize(span.text) if each.type == "NUMBER"}
        for match, message, hint in _slips(span.text):
            if match.start() in numbers:
                yield Diagnostic(
                    code, message, Span(source, span.start + match.start(), span.start + match.end()), hint
                )


def _slips(text: str) -> Iterator[tuple[re.Match[str], str, str]]:
    for match in _LOST_EXPONENT.finditer(text):
        hint = f"write {match[1] or 1}e-{match[2]} for a power of ten, or put spaces around the minus"
        yield match, f"`{match[0]}` would subtract {match[2]}", hint
    for match in _RANGE.finditer(text):
        yield match, f"`{match[0]}` would be a subtraction", "give one value, or put spaces around the minus"
    for match in _INVERSE_UNIT.finditer(text):
        if unit := unit_named(match[2]):
            hint = f"write `{match[1]} per {unit.removesuffix('s')}` if only the unit is inverted"
            yield match, f"the -1 in `{match[0]}` would apply to the number too", hint
