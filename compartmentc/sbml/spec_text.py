"""Lays an imported model out as a person would, with the model's own words as comments."""

import html
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from compartmentc.diagnostics import shortened
from compartmentc.diagnostics.record import printable
from compartmentc.ir.system import Definition, System
from compartmentc.ir.text import Printer, number_text
from compartmentc.language.unparse import declaration_text, event_text, movement_text
from compartmentc.sbml.draft import Draft

_WIDTH, _FURTHEST_COMMENT, _LONGEST_NOTES = 116, 72, 900
# After these a statement goes on by itself.
_BREAK = re.compile(r"(?<=[-+;,:]) (?=\S)|(?<= else) |(?<= and) |(?<= or) ")
_NO_SETTINGS = "# SBML does not say how long to run. Give --until, or add a line like `simulate until = 100`."

Line = tuple[str, str]


def spec_text(draft: Draft, system: System, event_comments: Sequence[str]) -> str:
    show = Printer(system.definitions)

    def declared(word: str, definitions: Iterable[Definition]) -> list[Line]:
        return [(f"{word} {declaration_text(d, show)}", draft.quantities[d.name].comment) for d in definitions]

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
        declared("let", system.lets),
        [(f"{flow.name}: {movement_text(flow, show)}", draft.quantities[flow.name].comment) for flow in flows],
        [(f"{flow.name} = {show(flow.value)}", "") for flow in equations],
        [(event_text(event, show), comment) for event, comment in zip(system.events, event_comments, strict=True)],
        [(f"simulate {', '.join(settings)}" if settings else _NO_SETTINGS, "")],
    ]
    blocks = [_preface(draft), *(_laid_out(lines) for lines in paragraphs if lines)]
    return "\n".join("".join(line + "\n" for line in block) for block in blocks)


def _heading(system: System) -> list[Line]:
    # A quoted string has no escapes.
    title, clock = re.sub('["＂]', "'", _one_line(system.title)), system.clock
    lines = [f'model "{title}"'] * bool(title)
    lines += [f"time in {clock.unit}" + (f" from {clock.origin}" if clock.origin else "")] * bool(clock.unit)
    return [(line, "") for line in lines]


def _preface(draft: Draft) -> Iterator[str]:
    model = draft.document.model
    notes = html.unescape(re.sub(r"(?s)<(head|style)\b.*?</\1>|<[^>]*>", " ", model.getNotesString()))
    yield f"# Imported from {_one_line(Path(draft.document.source.name).name)}."
    yield from (f"# {line}" for line in textwrap.wrap(shortened(printable(notes), _LONGEST_NOTES), _WIDTH))


def _one_line(text: str) -> str:
    return shortened(printable(text))


def _laid_out(lines: list[Line]) -> Iterator[str]:
    """A comment stands beside a short statement, and above a long one."""
    column = max((len(code) for code, comment in lines if comment and len(code) <= _FURTHEST_COMMENT), default=0)
    for code, words in lines:
        comment = _one_line(words)
        if comment and len(code) <= column:
            yield f"{code:<{column}}  # {comment}"
        else:
            yield from [f"# {comment}"] * bool(comment)
            yield from _wrapped(code)


def _wrapped(code: str) -> Iterator[str]:
    line, *parts = _BREAK.split(code)
    for part in parts:
        # The line that holds a flow's arrow has to be its first.
        if len(line) + len(part) >= _WIDTH and not (" ->" in part or part.startswith("->")):
            yield line
            line = "   "
        line += f" {part}"
    yield line
