"""Reads an SBML file with libSBML, once a first pass has shown that it is safe to."""

import re
from pathlib import Path
from typing import Any

from compartmentc.diagnostics import Fault, Source, Span, SpecError, shortened
from compartmentc.formats.extras import import_extra
from compartmentc.formats.files import decode, read_bytes
from compartmentc.sbml.first_pass import PACKAGES_WITHOUT_MATHS, FirstPass, refusal, tag_at

MOST_SBML_BYTES = 50_000_000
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
        FirstPass(self.source).run()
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
        """libSBML was given one more line."""
        return tag_at(self.source, element.getLine() - 1, element.getColumn())

    def invalid(self, element: Any, message: str, hint: str = "") -> Fault:
        return Fault("E701", message, self.span(element), hint)

    def unsupported(self, element: Any, what: str, hint: str = "") -> Fault:
        return refusal(what, self.span(element), hint)


def _matters(error: Any) -> bool:
    is_harmless = error.getErrorId() in _HARMLESS | _EMPTY_LISTS or error.getPackage() in PACKAGES_WITHOUT_MATHS
    return (error.isError() or error.isFatal()) and not is_harmless


def _cause(error: Any) -> str:
    """libSBML states the rule, then its place in the standard, and last what is wrong here."""
    details = re.split(r"Reference:.*\n", error.getMessage())[-1].strip()
    return f"this is not valid SBML: {shortened(details or error.getShortMessage(), 300)}"
