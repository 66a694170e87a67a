"""Lays an imported model out as a person would, with the model's own words as labels and comments."""

import html
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from compartmentc.diagnostics import shortened
from compartmentc.diagnostics.record import printable
from compartmentc.ir.expressions import Expr
from compartmentc.ir.system import Definition, Flow, OwnFunction, System
from compartmentc.ir.text import Printer, number_text, quoted
from compartmentc.language.unparse import declaration_text, event_text, movement_text
from compartmentc.sbml.draft import Draft

_WIDTH, _FURTHEST_COMMENT, _LONGEST_NOTES = 116, 72, 900
# After these a statement goes on by itself.
_BREAK = re.compile(r"(?<=[-+;,:]) (?=\S)|(?<= else) |(?<= and) |(?<= or) ")
_NO_SETTINGS = "# SBML does not say how long to run. Give --until, or add a line like `simulate until = 100`."


class Line(NamedTuple):
    code: str
    comment: str = ""
    label: str = ""


def spec_text(draft: Draft, system: System, event_comments: Sequence[str]) -> str:
    show = Printer(system.definitions)

    def declared(word: str, definitions: Iterable[Definition]) -> list[Line]:
        known = [(each, draft.quantities[each.name]) for each in definitions]
        return [Line(f"{word} {declaration_text(each, show)}", own.comment, own.label) for each, own in known]

    def defined(function: OwnFunction, body: Expr) -> Line:
        return Line(f"function {function.name}({', '.join(function.arguments)}) = {show(body)}")

    def moved(flow: Flow) -> Line:
        own = draft.quantities[flow.name]
        return Line(f"{flow.name}: {movement_text(flow, show)}", "; ".join(filter(None, (own.label, own.comment))))

    flows = [flow for flow in system.flows if not flow.from_equation]
    equations = [flow for flow in system.flows if flow.from_equation]
    settings = [
        f"{name} = {value if isinstance(value, str) else number_text(value)}" for name, value in system.settings
    ]
    paragraphs = [
        _heading(system),
        declared("compartment", system.compartments),
        declared("variable", system.variables),
        declared("parameter", system.parameters),
        [defined(each, each.body) for each in system.functions if each.body],
        declared("let", system.lets),
        list(map(moved, flows)),
        [Line(f"{flow.name} = {show(flow.value)}") for flow in equations],
        [Line(event_text(event, show), comment) for event, comment in zip(system.events, event_comments, strict=True)],
        [Line(f"simulate {', '.join(settings)}" if settings else _NO_SETTINGS)],
    ]
    blocks = [_preface(draft), *(_laid_out(lines) for lines in paragraphs if lines)]
    return "\n".join("".join(line + "\n" for line in block) for block in blocks)


def _heading(system: System) -> list[Line]:
    # A quoted string has no escapes.
    title, clock = re.sub('["＂]', "'", _one_line(system.title)), system.clock
    lines = [f'model "{title}"'] * bool(title)
    lines += [f"time in {clock.unit}" + (f" from {clock.origin}" if clock.origin else "")] * bool(clock.unit)
    return list(map(Line, lines))


def _preface(draft: Draft) -> Iterator[str]:
    model = draft.document.model
    notes = html.unescape(re.sub(r"(?s)<(head|style)\b.*?</\1>|<[^>]*>", " ", model.getNotesString()))
    yield f"# Imported from {_one_line(Path(draft.document.source.name).name)}."
    yield from (f"# {line}" for line in textwrap.wrap(shortened(printable(notes), _LONGEST_NOTES), _WIDTH))


def _one_line(text: str) -> str:
    return shortened(printable(text))


def _laid_out(lines: list[Line]) -> Iterator[str]:
    """A comment stands beside a short statement, and above a long one."""
    widths = [len(line.code + _label_suffix(line.label)) for line in lines if line.comment]
    column = max((width for width in widths if width <= _FURTHEST_COMMENT), default=0)
    for code, words, label in lines:
        comment, suffix = _one_line(words), _label_suffix(label)
        if comment and len(code + suffix) <= column:
            yield f"{code + suffix:<{column}}  # {comment}"
        else:
            yield from [f"# {comment}"] * bool(comment)
            *first, last = _wrapped(code)
            yield from (*first, last + suffix)


def _label_suffix(label: str) -> str:
    words = _one_line(label)
    # Quoted text has no escapes, so one kind of quote must be left to enclose it.
    words = re.sub("[“”]", '"', words) if re.search('["＂]', words) else words
    return f" {quoted(words)}" if words else ""


def _wrapped(code: str) -> Iterator[str]:
    line, *parts = _BREAK.split(code)
    for part in parts:
        # The line that holds a flow's arrow has to be its first.
        if len(line) + len(part) >= _WIDTH and not (" ->" in part or part.startswith("->")):
            yield line
            line = "   "
        line += f" {part}"
    yield line
