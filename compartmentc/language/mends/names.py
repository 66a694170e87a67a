"""Mends for undeclared names."""

from dataclasses import replace

from compartmentc.diagnostics import Diagnostic, Edit, Span, listed
from compartmentc.language.lookalikes import initial_names
from compartmentc.language.mends.products import reach_hint, reach_in_doubt, with_product
from compartmentc.language.mends.verdicts import is_factor_of_bracket, verdicts
from compartmentc.language.mends.words import Place, Words
from compartmentc.language.parser import Node
from compartmentc.language.scope import Scope
from compartmentc.language.statements import after_brackets
from compartmentc.language.tokens import end_of, start_of

_REMINDERS = {
    "compartment": "without an initial value, a compartment starts empty",
    "parameter": "without a value here, each run must be given one",
}


class UndeclaredNames:
    def __init__(self, scope: Scope, words: Words, statements: list[Node]) -> None:
        self._scope, self._words = scope, words
        self._verdicts = verdicts(scope, words, statements)
        first = next((each for each in statements if each.data in ("flow", "equation")), None)
        # A statement that could not be read might hold the declaration.
        self._block = self._declarations() if first and len(statements) == len(words.statements) else []
        self._insertion = (_above(scope.span(first), self._block),) if first and self._block else ()

    def mended(self, errors: list[Diagnostic]) -> list[Diagnostic]:
        """A spec that declares no compartment yet gets one error for all the names that it must declare."""
        errors = [self._mended(error) for error in errors]
        missing = [error for error in errors if self._insertion and error.mend is self._insertion]
        if len(missing) < 2 or any(symbol.kind == "compartment" for symbol in self._scope.symbols.values()):
            return errors
        first = min(missing, key=lambda error: error.span.start if error.span else 0)
        names = [f"`{name}`" for name, verdict in self._verdicts.items() if verdict.kind]
        message = f"{listed(names)} {'are' if len(names) > 1 else 'is'} not declared"
        lead = f"add {'these lines' if len(self._block) > 1 else 'this line'}, and fill in the values"
        merged = replace(first, message=message, hint="\n".join([lead, *self._block]))
        return [merged, *(error for error in errors if error.mend is not self._insertion)]

    def _mended(self, error: Diagnostic) -> Diagnostic:
        place = self._words.places.get(error.span.start) if error.span and error.code in ("E201", "E205") else None
        if not place or error.mend or (verdict := self._verdicts.get(name := str(place.at()))) is None:
            return error
        if name == "e" and place.at(1).type == "POWER":
            return self._exponential(error, place)
        if verdict.factors:
            return self._respelt(place, verdict.factors)
        if error.code == "E205":
            return self._before_bracket(error, place)
        if verdict.kind:
            hint = f"declare it: `{verdict.kind} {name} = ...`"
            if verdict.kind == "parameter" and name == "N" and len(self._words.states) in range(2, 12):
                total = " + ".join(sorted(self._words.states, key=self._words.first_uses.__getitem__))
                hint = f"add `let N = {total}` if it is the total, or `parameter N = ...` if it is a constant"
            return replace(error, hint=hint, mend=self._insertion)
        return replace(error, hint=verdict.hint or error.hint)

    def _respelt(self, place: Place, factors: tuple[str, ...]) -> Diagnostic:
        span, product = self._words.span(place.at()), "*".join(factors)
        error = Diagnostic("E201", f"`{place.at()}` is not declared", span)
        if len(factors) > 1 and (sign := reach_in_doubt(place, is_tight=True)):
            return replace(error, hint=reach_hint(sign, list(factors)))
        hint = "a `*` may be missing: " * (len(factors) > 1) + f"write `{product}`"
        return replace(error, hint=hint, mend=(Edit(span, product),))

    def _before_bracket(self, error: Diagnostic, place: Place) -> Diagnostic:
        name = str(place.at())
        if not is_factor_of_bracket(place):
            return error
        product = Diagnostic("E103", f"a `*` is missing between `{name}` and `(`", error.span, f"write `{name}*(...)`")
        return with_product(self._words, product, place.moved(1))

    def _exponential(self, error: Diagnostic, place: Place) -> Diagnostic:
        """In `e^-k*t`, the `t` may be meant as part of the exponent."""
        source, first = self._words.source, place.moved(2)
        before = Span(source, start_of(place.at()), start_of(first.at()))
        if first.at().type == "OPEN":
            last = Place(place.tokens, after_brackets(place.tokens, first.k) - 1)
            mend: tuple[Edit, ...] = (Edit(before, "exp"),)
            is_whole = last.at(1).type != "POWER"
        else:
            last = first.moved(first.at().type == "MINUS")
            mend = (Edit(before, "exp("), Edit(Span(source, end_of(last.at()), end_of(last.at())), ")"))
            is_whole = last.at().type in ("NAME", "NUMBER") and last.at(1).type in ("END", "PLUS", "MINUS", "CLOSE")
        is_superscript = start_of(place.at(1)) == start_of(first.at())
        is_plain = is_whole and not is_superscript and "\n" not in before.text
        return replace(error, hint="write `exp(...)`, with the whole exponent in the brackets", mend=mend * is_plain)

    def _declarations(self) -> list[str]:
        items: dict[str, list[str]] = {kind: [] for kind in _REMINDERS}
        for name, verdict in self._verdicts.items():
            starts = initial_names(name, self._scope.symbols) if verdict.kind == "compartment" else []
            has_start = len(starts) == 1 and starts[0] not in ("R0", "R_0")
            items.get(verdict.kind, []).append(f"{name} = {starts[0]}" if has_start else name)
        return [f"{kind} {', '.join(names)}  # {_REMINDERS[kind]}" for kind, names in items.items() if names]


def _above(statement: Span, block: list[str]) -> Edit:
    """Inserts lines above a statement and the comments on it, but below the comments that head the file."""
    source, top = statement.source, statement.line - 1
    while top > 0 and source.text[source.line_starts[top - 1] : source.line_starts[top]].lstrip().startswith("#"):
        top -= 1
    start = source.line_starts[top or statement.line - 1]
    return Edit(Span(source, start, start), "\n".join(block) + "\n\n")
