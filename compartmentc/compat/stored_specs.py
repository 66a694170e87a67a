"""A spec as modules and pickles hold it: its text, its name, its data, and how its equations were read."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from compartmentc.codegen.module import FORMAT
from compartmentc.compat.format_1_flows import lower_as
from compartmentc.diagnostics import Diagnostic, SpecError
from compartmentc.spec import Spec, stored_spec


def spec_state(spec: Spec) -> dict[str, Any]:
    source, data = spec.source, dict(spec.system.data)
    return {"format": FORMAT, "spec": source.text, "spec_file": source.name, "data": data, "reading": spec.reading}


def spec_from_state(state: Mapping[str, Any]) -> Spec:
    refuse_later_format(state["format"], "pickle", "upgrade compartmentc")
    return read_as(state["reading"], state["spec"], state["spec_file"], state["data"])


def read_as(reading: str, text: str, name: str, data: Mapping[str, Any]) -> Spec:
    """An empty `reading` is that of this release."""
    if not reading:
        return stored_spec(text, name, data)
    return replace(stored_spec(text, name, data, partial(lower_as, reading)), reading=reading)


def refuse_later_format(number: int, what: str, hint: str) -> None:
    if number > FORMAT:
        message = f"this {what} has format {number}, and this compartmentc reads formats up to {FORMAT}"
        raise SpecError(Diagnostic("E003", message, hint=hint))
