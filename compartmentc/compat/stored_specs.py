"""A spec as modules and pickles hold it: its text, its name, its data, and how its equations were read."""

import pickle
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

from compartmentc.codegen.module import FORMAT
from compartmentc.compat.format_1_flows import lower_as
from compartmentc.diagnostics import Diagnostic, SpecError
from compartmentc.language.lower import lower
from compartmentc.spec import Spec, stored_spec

# A pickle may hold thousands of results of one model, which is then read once.
_in_use = WeakValueDictionary[tuple[str, str, str, bytes], Spec]()


def spec_state(spec: Spec) -> dict[str, Any]:
    source, data = spec.source, dict(spec.system.data)
    return {"format": FORMAT, "spec": source.text, "spec_file": source.name, "data": data, "reading": spec.reading}


def spec_from_state(state: Mapping[str, Any]) -> Spec:
    refuse_later_format(state["format"], "pickle", "upgrade compartmentc")
    return read_as(state["reading"], state["spec"], state["spec_file"], state["data"])


def read_as(reading: str, text: str, name: str, data: Mapping[str, Any]) -> Spec:
    """An empty `reading` is that of this release."""
    key = reading, text, name, pickle.dumps(dict(data))
    if (spec := _in_use.get(key)) is None:
        spec = stored_spec(text, name, data, partial(lower_as, reading) if reading else lower)
        spec = _in_use[key] = replace(spec, reading=reading)
    return spec


def refuse_later_format(number: int, what: str, hint: str) -> None:
    if number > FORMAT:
        message = f"this {what} has format {number}, and this compartmentc reads formats up to {FORMAT}"
        raise SpecError(Diagnostic("E003", message, hint=hint))
