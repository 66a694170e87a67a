"""The unit of time, and what SBML has no place for: the calendar and the defaults of a run. Both ways."""

import math
from datetime import date
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from compartmentc.diagnostics import Fault
from compartmentc.ir.clock import SECONDS_IN, Clock
from compartmentc.ir.system import System
from compartmentc.ir.text import number_text
from compartmentc.language.settings import SETTINGS, checked_number, method_named
from compartmentc.sbml.document import Document

_NAMESPACE = "urn:compartmentc:sbml:1"


def annotation(system: System) -> list[Element]:
    attributes = {name: value if isinstance(value, str) else number_text(value) for name, value in system.settings}
    attributes |= {"from": system.clock.origin.isoformat()} if system.clock.origin else {}
    element = Element("annotation")
    SubElement(element, "compartmentc:simulate", {"xmlns:compartmentc": _NAMESPACE, **attributes})
    return [element] if attributes else []


def read_headings(document: Document) -> System:
    """A system with nothing but a title, a clock and settings."""
    model = document.model
    unit, noted = _time_unit(model), _noted(model)
    try:
        origin = date.fromisoformat(noted["from"]) if unit and "from" in noted else None
        settings = [(name, text) for name, text in noted.items() if name in SETTINGS]
        values = [(k, method_named(text) if k == "method" else checked_number(k, float(text))) for k, text in settings]
    except (ValueError, Fault) as error:
        raise document.invalid(model, f"the model's `simulate` annotation cannot be read: {error}") from None
    return System(model.getName() or model.getId(), Clock(unit, origin), settings=tuple(values))


def _noted(model: Any) -> dict[str, str]:
    annotations = model.getAnnotation()
    for child in map(annotations.getChild, range(annotations.getNumChildren())) if annotations else ():
        if child.getURI() == _NAMESPACE:
            return {child.getAttrName(k): child.getAttrValue(k) for k in range(child.getAttributesLength())}
    return {}


def _time_unit(model: Any) -> str | None:
    """Level 2 counts in seconds unless it is told otherwise, but authors seldom mean that, so it is left unsaid."""
    identifier = model.getTimeUnits() if model.getLevel() > 2 else "time"
    definition = model.getUnitDefinition(identifier)
    if definition is None or definition.getNumUnits() != 1:
        return "seconds" if identifier == "second" else None
    unit = definition.getUnit(0)
    if not unit.isSecond() or unit.getExponentAsDouble() != 1 or abs(unit.getScale()) > 30:
        return None
    seconds = unit.getMultiplier() * 10.0 ** unit.getScale()
    return next((name for name, length in SECONDS_IN.items() if math.isclose(seconds, length)), None)
