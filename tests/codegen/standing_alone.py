"""Modules as `compile` writes them."""

from types import ModuleType

from compartmentc.codegen.module import module_text
from tests.helpers import spec_of


def text_of(text):
    spec = spec_of(text)
    return module_text(spec.system, spec.source)


def compiled(text):
    module = ModuleType("compiled")
    exec(text_of(text), vars(module))
    return module
