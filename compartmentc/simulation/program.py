"""A generated module, described in the terms that the solvers use."""

from collections.abc import Mapping
from functools import cached_property, partial
from pathlib import Path
from types import ModuleType
from typing import Any

from compartmentc.codegen.hoisting import hoisted
from compartmentc.codegen.matrix_products import operands
from compartmentc.codegen.module import module_text
from compartmentc.diagnostics import Source
from compartmentc.ir.expressions import Number
from compartmentc.ir.groups import element_name, size_of
from compartmentc.ir.limits import deep_recursion
from compartmentc.ir.stages import unfold_stages
from compartmentc.ir.system import Definition, Flow, Let, System, total_size
from compartmentc.solvers.contract import Problem
from compartmentc.solvers.engines import Engines

_BLAS_SPEED_UP = 100


def module_in_memory(system: System, source: Source) -> dict[str, Any]:
    module = ModuleType("generated")
    with deep_recursion():
        text = vars(module)["__source__"] = module_text(system, source, stands_alone=False)
        exec(compile(text, f"<generated from {source.name}>", "exec"), vars(module))
    return vars(module)


def _source_of(module: Mapping[str, Any]) -> str:
    """Raises ValueError if a module's file no longer holds the functions that were imported from it."""
    if "__source__" in module:
        return str(module["__source__"])
    text = Path(module["__file__"]).read_text(encoding="utf-8")
    compiled = compile(text, module["__file__"], "exec").co_consts
    functions = (module["_derivatives"], module.get("_watch"), *module.get("_EVENTS", ()))
    if not all(function.__code__ in compiled for function in functions if function):
        raise ValueError("the module has changed")
    return text


def _work_in(system: System) -> tuple[int, int]:
    """Roughly, the operations in one call of the derivatives and the length of their code."""
    operations = length = 1
    for each in system.needed_by(flow.ref for flow in system.flows):
        if not isinstance(each, Let | Flow):
            continue
        # A table of knots is searched, not computed.
        sizes = [size_of(node.indices) for node in each.value.walk() if not isinstance(node, Number)]
        length += len(sizes)
        operations += sum(sizes) // (_BLAS_SPEED_UP if operands(each.value, each.indices) else 1)
    return operations, length


class Program:
    def __init__(self, system: System, module: Mapping[str, Any]) -> None:
        self.system, self.module = system, module
        with deep_recursion():
            self.unfolded, self._stored_as = unfold_stages(system)

    @cached_property
    def engines(self) -> Engines:
        unfolded, module = self.unfolded, self.module
        with deep_recursion():
            operations, code_size = _work_in(hoisted(unfolded) if unfolded.groups else unfolded)
        problem = Problem(
            module["_derivatives"],
            module["_differential"],
            module.get("_watch"),
            states=total_size(unfolded.states),
            populations=total_size(unfolded.compartments),
            parameters=total_size(unfolded.parameters),
            work_size=module["_WORK_SIZE"],
            watched=module.get("_WATCHED", (0, 0, 0)),
            operations=operations,
            code_size=code_size,
            source=partial(_source_of, module),
        )
        return Engines(problem)

    def stored(self, name: str) -> Definition:
        """The state or flow that holds a name's numbers. It has further axes where there are stages."""
        return self.unfolded.definitions[self._stored_as.get(name, name)]

    def place_of(self, name: str) -> slice:
        return self.unfolded.slices[self.stored(name).name]

    def state_at(self, place: int) -> tuple[Definition, str]:
        """The declared state that an element of `y` belongs to, and that element's name."""
        state = next(each for each in self.system.states if place < self.place_of(each.name).stop)
        stages = self.stored(state.name).size // state.size
        return state, element_name(state.name, state.indices, (place - self.place_of(state.name).start) // stages)
