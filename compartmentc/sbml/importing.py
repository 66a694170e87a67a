"""From an SBML file to a checked spec."""

from dataclasses import replace
from pathlib import Path

from compartmentc.diagnostics import Diagnostic, Fault, SpecError, shortened
from compartmentc.diagnostics.recursion import deep_recursion
from compartmentc.ir.limits import MOST_NESTING
from compartmentc.sbml.assembly import assemble
from compartmentc.sbml.document import Document
from compartmentc.sbml.draft import Draft
from compartmentc.sbml.headings import read_headings
from compartmentc.sbml.quantities import declare
from compartmentc.sbml.reactions import read_reactions
from compartmentc.sbml.reading_delays import Delays
from compartmentc.sbml.reading_events import read_events
from compartmentc.sbml.spec_text import spec_text
from compartmentc.sbml.starts import name_starting_values
from compartmentc.sbml.tidying import tidied
from compartmentc.sbml.unsupported import unsupported_parts
from compartmentc.spec import Spec, spec_from_text


def imported(path: Path, spec_name: str) -> tuple[Spec, list[Diagnostic]]:
    """The spec, and the warnings about the SBML file. Raises SpecError."""
    try:
        with deep_recursion():
            text, warnings = _translated(Document(path))
    except Fault as fault:
        raise SpecError(fault.diagnostic) from None
    except RecursionError:
        message = f"with its functions written out, {path} is nested deeper than the limit of {MOST_NESTING}"
        raise SpecError(Diagnostic("E002", message)) from None
    try:
        return spec_from_text(text, spec_name, Path()), warnings
    except SpecError as error:
        raise SpecError(_not_a_spec(path, each) for each in error.diagnostics if each.severity == "error") from None


def _translated(document: Document) -> tuple[str, list[Diagnostic]]:
    if refusals := [fault.diagnostic for fault in unsupported_parts(document)]:
        raise SpecError(refusals)
    headings = read_headings(document)
    draft, read = declare(document)
    reactions = read_reactions(draft, read)
    draft.refuse_cycles()
    delays = Delays(draft, start := headings.start)
    delays.rewrite_quantities()
    events = read_events(draft, lambda element: delays(read(element), element), start)
    name_starting_values(draft, start)
    system = assemble(draft, reactions, [each.event for each in events])
    system = tidied(draft, replace(system, functions=tuple(read.functions())))
    system = replace(system, title=headings.title, clock=headings.clock, settings=headings.settings)
    _warn_of_gaps(draft)
    text = spec_text(draft, system, [each.comment for each in events])
    return text, list(dict.fromkeys(read.warnings + draft.warnings))


def _warn_of_gaps(draft: Draft) -> None:
    document = draft.document
    for constraint in document.model.getListOfConstraints():
        hint = "it changes no number; ask for its condition as a column to see whether it holds"
        draft.warnings.append(Diagnostic("W704", "this constraint is left out", document.span(constraint), hint))
    for each in draft.quantities.values():
        if not (each.start or each.formula):
            message = f"the model gives no value for `{each.name}`, so a run must set it"
            draft.warnings.append(Diagnostic("W704", message, document.span(each.element), "or add it to the spec"))


def _not_a_spec(path: Path, error: Diagnostic) -> Diagnostic:
    """The spec is never written, so its place is given in words."""
    line = error.span.source.text.split("\n")[error.span.line - 1] if error.span else ""
    hint = f"the spec would have said `{shortened(line, 100)}`" if line else ""
    return Diagnostic(
        "E002" if error.code == "E002" else "E702", f"{path} cannot be imported: {error.message}", hint=hint
    )
