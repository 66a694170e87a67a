"""Reads an SBML file with libSBML, once a first pass has shown that it is safe to."""

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

from compartmentc.diagnostics import Fault, Source, Span, SpecError, shortened
from compartmentc.formats.extras import import_extra
from compartmentc.formats.files import decode, read_bytes

MOST_SBML_BYTES = 50_000_000
# libSBML recurses in C++, once for each level and for each term of a sum, and would crash the process.
MOST_DEPTH, MOST_TERMS = 1000, 10_000
_CORE = re.compile(r"http://www\.sbml\.org/sbml/level(\d)(/version\d(/core)?)?")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d/(\w+)/version\d+")
_PACKAGES_WITHOUT_MATHS = ("layout", "render", "groups")
# libSBML's numbers for faults in what is not read: metaids, SBO terms, the names of units, annotations and notes.
_HARMLESS = {10307, 10308, 10309, 10311, *range(10401, 10405), *range(10801, 10806)}
_EMPTY_LISTS = {20203, 21103, 21123, 21203}
_MOST_ERRORS = 10


class Document:
    def __init__(self, path: Path) -> None:
        try:
            self.libsbml = import_extra("libsbml", "sbml", "reading SBML", package="python-libsbml")
        except ImportError as error:
            raise Fault("E701", str(error)) from None
        raw = read_bytes(path, MOST_SBML_BYTES)
        if raw.startswith((b"PK\3\4", b"\x1f\x8b")):
            raise Fault("E701", f"{path} is a compressed archive", hint="unpack it, and import the SBML file inside")
        # The text is decoded already, so what it says of its encoding no longer holds.
        text = re.sub(r"\A\s*<\?xml\s[^>]*>", lambda match: re.sub(".", " ", match[0]), decode(raw, str(path)))
        self.source = Source(str(path), text)
        _FirstPass(self).run()
        # The model lives only as long as its document.
        self._document = self.libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>\n{text}')
        self._refuse_errors()
        self.model = self._document.getModel()
        if self.model is None:
            raise self.invalid(self._document, "this file holds no model")

    def _refuse_errors(self) -> None:
        found = [self._document.getError(k) for k in range(self._document.getNumErrors())]
        if errors := list(filter(_matters, found)):
            raise SpecError(self.invalid(each, _cause(each)).diagnostic for each in errors[:_MOST_ERRORS])

    def span(self, element: Any) -> Span:
        return self.tag_at(element.getLine() - 1, element.getColumn())

    def tag_at(self, line: int, column: int) -> Span:
        """The start of the last tag that opens on the line, up to the column."""
        text, starts = self.source.text, self.source.line_starts
        line_start = starts[min(max(line, 1), len(starts)) - 1]
        place = min(line_start + column, len(text))
        start = max(text.rfind("<", line_start, place + 1), line_start)
        tag = re.compile(r"</?[\w:]*").match(text, start)
        return Span(self.source, start, tag.end()) if tag else Span(self.source, place, place)

    def invalid(self, element: Any, message: str, hint: str = "") -> Fault:
        return Fault("E701", message, self.span(element), hint)

    def unsupported(self, element: Any, what: str, hint: str = "") -> Fault:
        return _unsupported(what, self.span(element), hint)


def _unsupported(what: str, span: Span, hint: str = "") -> Fault:
    return Fault("E702", f"{what} cannot be imported", span, hint)


def _matters(error: Any) -> bool:
    is_harmless = error.getErrorId() in _HARMLESS | _EMPTY_LISTS or error.getPackage() in _PACKAGES_WITHOUT_MATHS
    return (error.isError() or error.isFatal()) and not is_harmless


def _cause(error: Any) -> str:
    """libSBML states the rule, then its place in the standard, and last what is wrong here."""
    details = re.split(r"Reference:.*\n", error.getMessage())[-1].strip()
    return f"this is not valid SBML: {shortened(details or error.getShortMessage(), 300)}"


class _FirstPass:
    """Expat loads nothing by itself, and the pass stops at a DOCTYPE, so libSBML never meets an entity."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._parser = expat.ParserCreate(namespace_separator=" ")
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._parser.StartElementHandler = self._open
        self._parser.EndElementHandler = self._close
        self._names: list[str] = []
        # For each open element: its children so far, and the most levels that libSBML will make of any of them.
        self._children, self._levels = [0], [0]

    def run(self) -> None:
        try:
            self._parser.Parse(self._document.source.text, True)
        except expat.ExpatError as error:
            message = f"this is not well-formed XML: {expat.ErrorString(error.code)}"
            hint = "is the file cut short?" if self._names and "element found" in message else ""
            raise Fault("E701", message, self._document.tag_at(error.lineno, error.offset), hint) from None

    @property
    def _here(self) -> Span:
        return self._document.tag_at(self._parser.CurrentLineNumber, self._parser.CurrentColumnNumber)

    def _doctype(self, name: str, *_: object) -> None:
        if name.lower() == "html":
            raise Fault("E701", "this is a web page, not SBML", self._here, "download the model's own .xml file")
        raise Fault("E701", "SBML has no DOCTYPE, and entities are never loaded", self._here, "remove the DOCTYPE")

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        namespace, _, name = tag.rpartition(" ")
        if not self._names:
            self._check_root(namespace, name)
        self._children[-1] += 1
        if len(self._names) >= MOST_DEPTH:
            raise Fault("E002", f"the XML here is nested deeper than the limit of {MOST_DEPTH:,}", self._here)
        for used in (tag, *(key for key, value in attributes.items() if self._names or value not in ("false", "0"))):
            package = _PACKAGE.match(used)
            if package and package[1] not in _PACKAGES_WITHOUT_MATHS and "annotation" not in self._names:
                hint = "flatten the model first, as libSBML and COPASI can" if package[1] == "comp" else ""
                raise _unsupported(f"the package `{package[1]}`", self._here, hint)
        self._names.append(name)
        self._children.append(0)
        self._levels.append(0)

    def _close(self, _: str) -> None:
        levels = self._levels.pop() + self._children.pop() * (self._names.pop() == "apply")
        if levels > MOST_TERMS:
            raise Fault("E002", f"this formula has more terms than the limit of {MOST_TERMS:,}", self._here)
        self._levels[-1] = max(self._levels[-1], levels)

    def _check_root(self, namespace: str, name: str) -> None:
        if name != "sbml":
            raise Fault("E701", f"this is not SBML: its outermost element is `{shortened(name, 40)}`", self._here)
        if not (core := _CORE.fullmatch(namespace)):
            raise Fault("E701", "this is not valid SBML: `sbml` lacks the namespace of a level", self._here)
        if core[1] not in "23":
            raise _unsupported(f"SBML Level {core[1]}", self._here, "convert it to Level 2 or 3")
