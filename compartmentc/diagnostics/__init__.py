"""What can go wrong, where, and how it is shown."""

from compartmentc.diagnostics.errors import (
    CompartmentcError,
    ModelWarning,
    OptionError,
    SimulationError,
    SpecError,
    warn,
)
from compartmentc.diagnostics.record import Diagnostic, Edit, Fault, Note, Source, Span
from compartmentc.diagnostics.wording import aligned, counted, did_you_mean, listed, shortened

__all__ = [
    "CompartmentcError",
    "Diagnostic",
    "Edit",
    "Fault",
    "ModelWarning",
    "Note",
    "OptionError",
    "SimulationError",
    "Source",
    "Span",
    "SpecError",
    "aligned",
    "counted",
    "did_you_mean",
    "listed",
    "shortened",
    "warn",
]
