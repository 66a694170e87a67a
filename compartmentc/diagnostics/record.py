"""A diagnostic, the place that it points at, and its text."""

import re
import unicodedata
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

_EXCERPT_WIDTH = 110


@dataclass(frozen=True, eq=False)
class Source:
    """A named text whose lines end in a line feed."""

    name: str
    text: str

    @cached_property
    def line_starts(self) -> list[int]:
        return [0, *(match.end() for match in re.finditer("\n", self.text))]

    def __repr__(self) -> str:
        return f"Source({self.name!r})"


class Span(NamedTuple):
    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        return bisect_right(self.source.line_starts, self.start)

    @property
    def column(self) -> int:
        return self.start - self.source.line_starts[self.line - 1] + 1

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    def to(self, last: "Span") -> "Span":
        return Span(self.source, self.start, last.end)


class Note(NamedTuple):
    """A second place that helps to explain a diagnostic."""

    span: Span
    text: str


class Edit(NamedTuple):
    """New text for a span. An empty span inserts it."""

    span: Span
    text: str


@dataclass(frozen=True)
class Diagnostic:
    """An error or a warning. `str()` gives it as the command line prints it.

    `mend` holds the edits that put it right, where the text has exactly one reading. They are made all or none.
    """

    code: str
    message: str
    span: Span | None = None
    hint: str = ""
    notes: tuple[Note, ...] = ()
    mend: tuple[Edit, ...] = ()

    @property
    def severity(self) -> str:
        return "warning" if self.code.startswith("W") else "error"

    @property
    def file(self) -> str | None:
        return self.span.source.name if self.span else None

    @property
    def line(self) -> int | None:
        return self.span.line if self.span else None

    @property
    def column(self) -> int | None:
        return self.span.column if self.span else None

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}:{self.column}: " if self.span else ""
        marks = [(self.span, "^", "")] if self.span else []
        marks += [(note.span, "-", note.text) for note in self.notes]
        gutter = max((len(str(span.line)) for span, _, _ in marks), default=0) + 1
        lines = [f"{place}{self.severity}[{self.code}]: {self.message}"]
        for span, sign, label in marks:
            excerpt, indent, width = _excerpt(span)
            lines.append(f"{span.line:>{gutter}} | {excerpt}".rstrip())
            lines.append(f"{'':>{gutter}} | {' ' * indent}{sign * width} {label}".rstrip())
        if self.hint:
            first, *block = self.hint.split("\n")
            lines.append(f"{'':>{gutter}} = hint: {first}")
            lines += [f"{'':>{gutter}}     {line}" for line in block]
        if self.mend:
            lines.append(f"{'':>{gutter}} = note: `compartmentc fix` can mend this")
        return "\n".join(map(printable, lines))


class Fault(Exception):
    """Abandons one statement or one reading. Whoever catches it keeps the diagnostic and goes on."""

    def __init__(
        self, code: str, message: str, span: Span | None = None, hint: str = "", notes: tuple[Note, ...] = ()
    ) -> None:
        super().__init__(message)
        self.diagnostic = Diagnostic(code, message, span, hint, notes)


def printable(text: str) -> str:
    """Control characters in users' text must not drive the terminal."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)


def _excerpt(span: Span) -> tuple[str, int, int]:
    """The span's first line, cut to a readable width, with the indent and the width of its mark."""
    text = span.source.text
    line_start = span.start - span.column + 1
    line_end = text.find("\n", span.start)
    line_end = len(text) if line_end < 0 else line_end
    first = line_start if span.start - line_start < _EXCERPT_WIDTH - 20 else span.start - _EXCERPT_WIDTH // 2
    last = min(line_end, first + _EXCERPT_WIDTH)
    before = ("..." if first > line_start else "") + text[first : span.start]
    excerpt = before + text[span.start : last] + ("..." if last < line_end else "")
    return excerpt, _width(before), max(1, _width(text[span.start : min(span.end, last)]))


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)
