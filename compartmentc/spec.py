"""Reads a spec: decode, parse, lower, check."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from compartmentc.checks.conservation import Proof
from compartmentc.checks.findings import all_conserved
from compartmentc.checks.passes import check
from compartmentc.diagnostics import Diagnostic, Fault, Source, Span, SpecError
from compartmentc.formats.files import decode, read_bytes, too_large, with_line_feeds
from compartmentc.ir.limits import MOST_NESTING, MOST_SPEC_BYTES, deep_recursion
from compartmentc.ir.system import System
from compartmentc.language.data_files import DataFiles
from compartmentc.language.lower import lower


@dataclass(frozen=True, eq=False)
class Spec:
    """A spec without errors. `proofs` are those of its `conserve` lines."""

    source: Source
    system: System
    proofs: list[Proof]
    warnings: tuple[Diagnostic, ...]

    @property
    def title(self) -> str:
        return self.system.title or Path(self.source.name).stem

    @cached_property
    def conserved(self) -> list[Proof]:
        with deep_recursion():
            return all_conserved(self.system, self.proofs)

    def __reduce__(self) -> tuple[Any, ...]:
        # Text is the one form that every later release reads.
        return spec_from_text, (self.source.text, self.source.name, Path(), dict(self.system.data))


def spec_from_file(path: Path) -> Spec:
    try:
        text = decode(read_bytes(path, MOST_SPEC_BYTES), str(path))
    except Fault as fault:
        raise SpecError(fault.diagnostic) from None
    return spec_from_text(text, str(path), path.parent)


def spec_from_text(text: str, name: str, folder: Path, stored_data: Mapping[str, Any] | None = None) -> Spec:
    if len(text) > MOST_SPEC_BYTES:
        raise SpecError(too_large(name, MOST_SPEC_BYTES).diagnostic)
    source = Source(name, with_line_feeds(text))
    start, files = Span(source, 0, 0), DataFiles(folder, stored_data)
    try:
        with deep_recursion():
            system, errors, is_whole = lower(source, files)
            found, proofs = check(system, start, is_whole)
    except RecursionError:
        message = f"the nesting in this spec, with its lets written out, is deeper than the limit of {MOST_NESTING}"
        raise SpecError(Diagnostic("E002", message, start)) from None
    diagnostics = sorted(
        dict.fromkeys(errors + files.warnings + found), key=lambda each: each.span.start if each.span else 0
    )
    if any(diagnostic.severity == "error" for diagnostic in diagnostics):
        raise SpecError(diagnostics)
    return Spec(source, system, proofs, tuple(diagnostics))
