"""What each name of a spec stands for."""

from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from lark import Token

from compartmentc.diagnostics import Diagnostic, Fault, Note, Source, Span, did_you_mean, listed
from compartmentc.ir.clock import Clock, unit_named
from compartmentc.ir.functions import FUNCTIONS
from compartmentc.ir.groups import Group, Index
from compartmentc.ir.system import Let, State, System
from compartmentc.language.data_files import DataFiles
from compartmentc.language.parser import Node, span_of
from compartmentc.language.spelling import products

_MOST_HINTS = 50


class Symbol(NamedTuple):
    kind: str
    groups: tuple[Group, ...]
    span: Span | None


class FunctionText(NamedTuple):
    arguments: tuple[str, ...]
    body: Node
    span: Span


_TIME = Symbol("let", (), None)


class AlreadyReported(Exception):
    """A statement cannot go on because of an error in another one."""


@dataclass
class Scope:
    source: Source
    files: DataFiles | None = None
    clock: Clock = field(default_factory=Clock)
    symbols: dict[str, Symbol] = field(default_factory=dict)
    doubtful_names: set[str] = field(default_factory=set)
    errors: list[Diagnostic] = field(default_factory=list)
    functions: dict[str, FunctionText] = field(default_factory=dict)
    keeps_calls: bool = False
    warnings: list[Diagnostic] = field(default_factory=list)
    # An index may read a let, and needs its formula at once.
    let_named: Callable[[str], Let | None] = lambda _: None
    # Of one statement: the names that it gives to its axes, and the kind and name of what it declares.
    axes: Mapping[str, Index] = field(default_factory=dict)
    declared: tuple[str, str] | None = None

    def span(self, node: Node | Token) -> Span:
        return span_of(self.source, node)

    def declare(self, name: str, symbol: Symbol) -> None:
        if name == "t":
            hint = "give the times of a run as `simulate until = 100`, and anything else another name"
            raise Fault("E202", "`t` is the time, and cannot be declared", symbol.span, hint)
        if earlier := self.symbols.get(name):
            notes = (Note(earlier.span, f"first declared here, as a {earlier.kind}"),) if earlier.span else ()
            raise Fault("E202", f"`{name}` is declared twice", symbol.span, "rename or remove one of them", notes)
        self.symbols[name] = symbol

    def lookup(self, name: str, span: Span, *kinds: str) -> Symbol:
        """The symbol, which must be of one of `kinds` if any are given."""
        symbol = self.symbols.get(name)
        if symbol is None and name in self.doubtful_names:
            raise AlreadyReported
        if symbol is None:
            raise self.undeclared(name, span, *kinds)
        if kinds and symbol.kind not in kinds:
            notes = (Note(symbol.span, "declared here"),) if symbol.span and symbol.span.source is span.source else ()
            raise Fault("E204", f"`{name}` is a {symbol.kind}, not a {' or '.join(kinds)}", span, notes=notes)
        return symbol

    def undeclared(self, name: str, span: Span, *kinds: str) -> Fault:
        hint = self._hint(name, kinds) if len(self.errors) < _MOST_HINTS else ""
        return Fault("E201", f"`{name}` is not declared", span, hint)

    def group(self, name: Token) -> Group:
        return self.lookup(str(name), self.span(name), "group").groups[0]

    def _hint(self, name: str, kinds: tuple[str, ...]) -> str:
        known = [other for other, symbol in self.symbols.items() if not kinds or symbol.kind in kinds]
        near = did_you_mean(name, known)
        if kinds:
            return near or f"declare it: `{kinds[0]} {name}{' = ...' if kinds[0] == 'group' else ''}`"
        if ways := [way for way in products(name, ChainMap(self.symbols, {"t": _TIME})) if len(way) > 1]:
            return "a `*` may be missing: write " + listed((f"`{'*'.join(way)}`" for way in ways), "or")
        for symbol in self.symbols.values():
            if (
                symbol.kind == "group"
                and isinstance(symbol.groups[0].elements, tuple)
                and name in symbol.groups[0].positions
            ):
                return (
                    f"a label counts only inside brackets, as in `S[{name}]`, or in `{symbol.groups[0].name} == {name}`"
                )
        compartments = [other for other, symbol in self.symbols.items() if symbol.kind == "compartment"]
        if name == "N" and 1 < len(compartments) < 12:
            return f"for the total, add `let N = {' + '.join(compartments)}`"
        if name == "e" or name in FUNCTIONS:
            return f"write `{'exp' if name == 'e' else name}(x)`"
        if unit_named(name) and not near:
            return f"a unit follows a number, as in `5 {unit_named(name)}` or `0.1 per {name.removesuffix('s')}`"
        return near or f"declare it, as in `parameter {name} = ...`"


def symbols_of(system: System) -> dict[str, Symbol]:
    symbols = {group.name: Symbol("group", (group,), None) for group in system.groups}
    symbols |= {each.name: Symbol("function", (), each.span) for each in system.functions}
    for name, definition in system.definitions.items():
        kind = definition.word
        if isinstance(definition, State):
            kind = "compartment" if definition.is_compartment else "variable"
        symbols[name] = Symbol(kind, tuple(index.group for index in definition.indices), definition.span)
    return symbols
